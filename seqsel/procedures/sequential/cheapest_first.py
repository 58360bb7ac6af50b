"""Run the races that the objective calls for: one among all systems, or one for each design.

Where costs are known, designs are tested from the cheapest up. While one seems to miss the limits,
the next will probably be needed, so it may start. A slow refusal then holds up nothing else, and
workers have several designs to run. All of this goes by counts, so workers change no decision.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from seqsel.core import records
from seqsel.core.events import Elimination, OwnVariances, Stop
from seqsel.core.objectives import LeastCost
from seqsel.core.observations import NOTHING
from seqsel.core.requests import Stages, Steps, Take
from seqsel.core.settings import Settings
from seqsel.procedures.sequential.misses import Miss
from seqsel.stats.sums import running_sums
from seqsel.support.arrays import Floats
from seqsel.support.text import label, number

Racing = Callable[[Settings, Sequence[int]], Steps[Stop]]
# Beside others, a design is looked at so many times in each doubling of its run.
_LOOKS = 16


class _Test:
    """One design's race against the limits, paused at its next request."""

    def __init__(self, settings: Settings, system: int, race: Racing) -> None:
        self.system = system
        self.request: Take | Stages | None = None
        self.stop: Stop | None = None
        """The race's verdict, once it has one."""
        self.count = 0
        """How many observations the design has had."""
        self.seems_to_miss = False
        """Whether some mean was on the wrong side of its limit at the last look."""
        self._settings = settings
        self._steps = race(settings, [system])
        self._spare = np.zeros(len(settings.limits))
        """For each limit, the total by which the observations are on its good side."""
        self._held = NOTHING
        """The observations that have come for a `Take` that is not yet filled."""

    @property
    def has_failed(self) -> bool:
        """Whether the design has been found to miss a limit."""
        return self.stop is not None and self.stop.status == "infeasible"

    @property
    def may_fail(self) -> bool:
        """Whether the test is still open, and seems to be heading for a refusal."""
        return self.seems_to_miss and self.stop is None

    @property
    def owed(self) -> int:
        """How many more observations its request can take."""
        assert self.request is not None
        if isinstance(self.request, Stages):
            return min(self.request.limit, 1 + self.count // _LOOKS)
        return self.request.counts[self.system] - len(self._held)

    def resume(self, reply: object = None) -> Steps[None]:
        """Run the race on to its next request, and pass on all that it yields before that."""
        try:
            step = self._steps.send(reply)
            while not isinstance(step, Take | Stages):
                # A new estimate comes at the same count however the stages were cut into blocks.
                if isinstance(step, OwnVariances):
                    self._look()
                reply = yield step
                step = self._steps.send(reply)
        except StopIteration as finished:
            self.request = None
            self.stop = finished.value
            return
        self.request = step
        if isinstance(step, Take):
            self._look()

    def suffices(self, values: Floats, can_go_on: bool) -> bool:
        """Whether the race can end on these observations, which are fewer than it asked for."""
        if not isinstance(self.request, Take) or self.request.suffices is None:
            return False
        taken = {self.system: records.joined([self._held, values])}
        return bool(self.request.suffices(taken, can_go_on))

    def receive(self, values: Floats, is_last: bool = False) -> Steps[None]:
        """Take in observations, and go on if that answers the request."""
        self.count += len(values)
        if len(values):
            self._add_to_spare(values)
        if isinstance(self.request, Stages):
            yield from self.resume(values[None])
            return
        self._held = records.joined([self._held, values])
        if is_last or not self.owed:
            taken = {self.system: self._held}
            self._held = NOTHING
            yield from self.resume(taken)

    def _look(self) -> None:
        self.seems_to_miss = bool((self._spare < 0).any())

    def _add_to_spare(self, values: Floats) -> None:
        for column, limit in enumerate(self._settings.limits):
            counts = limit._estimand.counts(values)
            totals = limit._estimand.values(values)
            if counts is None:
                excess = totals - limit._target
            else:
                excess = totals - limit._target * counts
            self._spare[column] = running_sums(self._spare[column], limit._sign * excess)[-1]


def decide(
    settings: Settings, systems: Iterable[int], race: Racing, at_once: int = 1
) -> Steps[Stop]:
    """Return the verdict on `systems`. Of designs with known costs, so many may run `at_once`."""
    objective = settings.objective
    if not isinstance(objective, LeastCost):
        return (yield from race(settings, list(systems)))

    # The cheapest design comes last in `waiting`, from where it is popped, and first in `tests`.
    waiting = sorted(systems, key=lambda system: objective.costs[system])
    waiting.reverse()
    tests: list[_Test] = []
    failures: list[Stop] = []
    while tests or waiting:
        if tests and tests[0].stop is not None:
            stop = tests[0].stop
            if stop.status != "selected":
                return stop
            return (yield from _pick(settings, objective, tests, waiting, stop))
        running = _worth_running(tests)
        if waiting and len(running) < at_once and all(test.may_fail for test in tests):
            tests.append(_Test(settings, waiting.pop(), race))
            yield from tests[-1].resume()
        else:
            yield from _simulate(running)
        failures += [test.stop for test in tests if test.stop and test.has_failed]
        tests = [test for test in tests if not test.has_failed]
    return min(failures, key=Miss.behind)


def _worth_running(tests: list[_Test]) -> list[_Test]:
    """Return the open tests up to the first that seems to end the search."""
    running = []
    for test in tests:
        if test.stop is None:
            running.append(test)
        if not test.may_fail:
            break
    return running


def _simulate(tests: list[_Test]) -> Steps[None]:
    """Take one stage, in which each design has at most half as many as the one before."""
    first, *others = tests
    if not others and isinstance(first.request, Stages):
        block = yield first.request
        yield from first.receive(block[0])
        return

    counts = {}
    for place, test in enumerate(tests):
        counts[test.system] = min(test.owed, math.ceil(first.owed / 2**place))

    def suffices(taken: dict[int, Floats], can_go_on: bool) -> bool:
        for test in tests:
            values = taken[test.system]
            if len(values) < counts[test.system] and not test.suffices(values, can_go_on):
                return False
        return True

    taken = yield Take(counts, whole=True, suffices=suffices)
    for test in tests:
        values = taken[test.system]
        yield from test.receive(values, is_last=len(values) < counts[test.system])


class _Wording(NamedTuple):
    """How to speak of an objective that is a cost, or of one that is a value."""

    worse: str
    level: str
    best: str
    amount: str


def _wording(objective: LeastCost, cost: float) -> _Wording:
    if objective.is_of_value:
        amount = f"value {number(-cost)}"
        return _Wording("is worth less than", "is worth as much as", "largest", amount)
    return _Wording("costs more than", "costs as much as", "cheapest", f"cost {number(cost)}")


def _pick(
    settings: Settings, objective: LeastCost, tests: list[_Test], waiting: list[int], stop: Stop
) -> Steps[Stop]:
    """Drop all but the first of `tests`, which has met the limits. The dearest go first."""
    winner, *dearer = tests
    pick = label(settings.names[winner.system])
    cost = objective.costs[winner.system]
    words = _wording(objective, cost)
    counts = dict.fromkeys(waiting, 0)
    for test in reversed(dearer):
        counts[test.system] = test.count
    for other, count in counts.items():
        if objective.costs[other] > cost:
            comparison = words.worse
        else:
            comparison = words.level
        yield Elimination(
            stage=count,
            system=settings.names[other],
            by=None,
            mean=math.nan,
            by_mean=math.nan,
            allowance=0.0,
            basis={"cost": objective.costs[other]},
            reason=f"it {comparison} {pick}, which meets the limits",
        )
    headline = f"Selected: {pick}, the {words.best} that meets the limits ({words.amount})."
    return replace(stop, headline=headline)
