"""Run the races that the objective calls for: one among all systems, or one for each design.

Where costs are known, designs are tested from the cheapest up. While one seems to miss the limits,
the next will probably be needed, so it may start. A slow refusal then holds up nothing else, and
workers have several designs to run. All of this goes by counts, so workers change no decision.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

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
        self._settings, self.system, self._steps = settings, system, race(settings, [system])
        self.request: Take | Stages | None = None
        self.stop: Stop | None = None
        self.count, self.seems_to_miss = 0, False
        self._spare, self._held = np.zeros(len(settings.limits)), NOTHING

    def resume(self, reply: object = None) -> Steps[None]:
        """Run on to the next request, and pass on all that comes before it."""
        try:
            while not isinstance(step := self._steps.send(reply), Take | Stages):
                # A new estimate comes at the same count however the stages were cut into blocks.
                if isinstance(step, OwnVariances):
                    self.seems_to_miss = bool((self._spare < 0).any())
                reply = yield step
        except StopIteration as finished:
            self.request, self.stop = None, finished.value
            return
        self.request = step
        if isinstance(step, Take):
            self.seems_to_miss = bool((self._spare < 0).any())

    @property
    def owed(self) -> int:
        """How many more observations its request can take."""
        assert self.request is not None
        if isinstance(self.request, Stages):
            return min(self.request.limit, 1 + self.count // _LOOKS)
        return self.request.counts[self.system] - len(self._held)

    def suffices(self, values: Floats, can_go_on: bool) -> bool:
        """Whether it can end on these, which are fewer than it asked for."""
        test = self.request.suffices if isinstance(self.request, Take) else None
        return bool(test and test({self.system: records.joined([self._held, values])}, can_go_on))

    def receive(self, values: Floats, is_last: bool = False) -> Steps[None]:
        """Take in observations, and go on if that answers the request."""
        self.count += len(values)
        for column, limit in enumerate(self._settings.limits if len(values) else ()):
            counts = limit._estimand.counts(values)
            spare = limit._estimand.values(values) - limit._target * (
                1 if counts is None else counts
            )
            self._spare[column] = running_sums(self._spare[column], limit._sign * spare)[-1]
        if isinstance(self.request, Stages):
            return (yield from self.resume(values[None]))
        self._held = records.joined([self._held, values])
        if is_last or not self.owed:
            values, self._held = self._held, NOTHING
            yield from self.resume({self.system: values})
        return None


def decide(
    settings: Settings, systems: Iterable[int], race: Racing, at_once: int = 1
) -> Steps[Stop]:
    """Return the verdict on `systems`. Of designs with known costs, so many may run `at_once`."""
    if not isinstance(objective := settings.objective, LeastCost):
        return (yield from race(settings, list(systems)))
    waiting = sorted(systems, key=objective.costs.__getitem__)[::-1]
    tests, failures = list[_Test](), list[Stop]()
    while tests or waiting:
        if tests and (stop := tests[0].stop):
            if stop.status != "selected":
                return stop
            return (yield from _pick(settings, objective, tests, waiting, stop))
        running = _worth_running(tests)
        if waiting and len(running) < at_once and all(map(_may_fail, tests)):
            tests.append(_Test(settings, waiting.pop(), race))
            yield from tests[-1].resume()
        else:
            yield from _simulate(running)
        failures += [test.stop for test in tests if test.stop and test.stop.status == "infeasible"]
        tests = [test for test in tests if not test.stop or test.stop.status != "infeasible"]
    return min(failures, key=Miss.behind)


def _may_fail(test: _Test) -> bool:
    return test.seems_to_miss and test.stop is None


def _worth_running(tests: list[_Test]) -> list[_Test]:
    """Return the open tests up to the first that seems to end the search."""
    last = next((place for place, test in enumerate(tests) if not _may_fail(test)), len(tests))
    return [test for test in tests[: last + 1] if test.stop is None]


def _simulate(tests: list[_Test]) -> Steps[None]:
    """Take one stage, in which each design has at most half as many as the one before."""
    first, *others = tests
    if not others and isinstance(first.request, Stages):
        return (yield from first.receive((yield first.request)[0]))
    sizes = {
        test: min(test.owed, math.ceil(first.owed / 2**place)) for place, test in enumerate(tests)
    }

    def suffices(taken: dict[int, Floats], can_go_on: bool) -> bool:
        short = (test for test in tests if len(taken[test.system]) < sizes[test])
        return all(test.suffices(taken[test.system], can_go_on) for test in short)

    counts = {test.system: size for test, size in sizes.items()}
    taken = yield Take(counts, whole=True, suffices=suffices)
    for test in tests:
        yield from test.receive(taken[test.system], is_last=len(taken[test.system]) < sizes[test])
    return None


def _pick(
    settings: Settings, objective: LeastCost, tests: list[_Test], waiting: list[int], stop: Stop
) -> Steps[Stop]:
    """Drop all but the first of `tests`, which has met the limits."""
    pick, cost = label(settings.names[tests[0].system]), objective.costs[tests[0].system]
    counts = dict.fromkeys(waiting, 0) | {test.system: test.count for test in tests[:0:-1]}
    verb, worse, best, amount = "costs", "more", "cheapest", f"cost {number(cost)}"
    if objective.is_of_value:
        verb, worse, best, amount = "is worth", "less", "largest", f"value {number(-cost)}"
    for other, count in counts.items():
        how = f"{worse} than" if objective.costs[other] > cost else "as much as"
        yield Elimination(
            stage=count,
            system=settings.names[other],
            by=None,
            mean=math.nan,
            by_mean=math.nan,
            allowance=0.0,
            basis={"cost": objective.costs[other]},
            reason=f"it {verb} {how} {pick}, which meets the limits",
        )
    headline = f"Selected: {pick}, the {best} that meets the limits ({amount})."
    return replace(stop, headline=headline)
