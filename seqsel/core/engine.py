"""Run a procedure's coroutine: hand it observations, keep the ledger, and mind the budget.

The engine does not know where observations come from. It shows what the procedure is waiting for,
and a driver delivers that from models, from a user's own loop or from a trace. A fixed warm-up and
the budget are dealt with here, so that the procedures need not repeat them.
"""

from bisect import bisect_right
from collections.abc import Callable, Iterable
from typing import Any, Protocol

import numpy as np

from seqsel.core import records
from seqsel.core.events import CUT_SHORT, Event, Note, OwnVariances, Status, Stop
from seqsel.core.ledger import Ledger
from seqsel.core.limits import quantity
from seqsel.core.requests import AskLeastRun, LeastRun, Past, Stages, Steps, Take
from seqsel.core.settings import Settings
from seqsel.errors import InputError
from seqsel.stats.sums import running_sums
from seqsel.support import checks
from seqsel.support.arrays import Floats

Answers = Callable[[AskLeastRun], LeastRun | None]
"""Says how long some systems should run, if whoever supplies their observations can tell."""


def no_answers(question: AskLeastRun) -> None:
    """Answer for a supplier that knows nothing of its models."""


class Decider(Protocol):
    """What the engine needs of a `Procedure`, which is a dataclass of its options."""

    @property
    def _name(self) -> str: ...
    @property
    def _takes_ratios(self) -> bool: ...
    def _completed(self, settings: Settings) -> Settings: ...
    def _check(self, settings: Settings, budget: int | None) -> None: ...
    def _steps(self, settings: Settings, budget: int | None) -> Steps[Stop]: ...
    def _take_over(self, settings: Settings, past: Past) -> Steps[Stop] | None: ...


class Engine:
    """The core that `Controller` and `Selection` both drive. It does no I/O.

    Its driver meets each `request` by delivering observations. When the procedure has a `verdict`,
    the driver adds any notes of its own on the models, and then calls `conclude`.
    """

    def __init__(self, settings: Settings, procedure: Decider, budget: int | None) -> None:
        self.procedure = procedure
        self.budget = budget
        self.start(settings)

    def start(self, settings: Settings) -> None:
        """Begin at stage 0 with a new ledger, whatever has gone before."""
        settings = self.procedure._completed(settings)
        self.procedure._check(settings, self.budget)
        self.ledger = Ledger(settings, repr(self.procedure))
        self.request: Take | Stages | None = None
        """What the procedure is waiting for; None once it has decided."""
        self.verdict: Stop | None = None
        """What it has decided, until that is recorded."""
        self.owed: dict[int, int] = {}
        """For a `Take`, how many observations are still missing, warm-up included."""
        self.has_asked = False
        self._sizes: dict[int, int] = {}
        """For a `Take`, how many observations each system gives in all, warm-up included."""
        self._deferred: Stages | None = None
        """A request that waits while a `Take` runs its systems through their warm-up."""
        self._received: dict[int, Any] = {}
        """For a `Take`, each system's parts so far or, if it is summed, their total."""
        for limit in settings.limits:
            if limit._remark:
                self.note(limit._remark)
        self._steps = self.procedure._steps(settings, self.budget)
        self._resume(None, no_answers)

    @property
    def is_over(self) -> bool:
        """Whether the verdict has been recorded."""
        return self.request is None and self.verdict is None

    @property
    def budget(self) -> int | None:
        """The cap on the total of observations."""
        return self._budget

    @budget.setter
    def budget(self, budget: int | None) -> None:
        if isinstance(budget, float) and budget.is_integer():
            budget = int(budget)
        if budget is not None:
            budget = checks.whole_number("budget", budget, 1)
        self._budget = budget

    def affordable_parts(self) -> dict[int, int]:
        """Return as much of what is `owed` as the budget allows, shared out evenly."""
        missing = sum(self.owed.values())
        if self.budget is None or self.ledger.total + missing <= self.budget:
            return dict(self.owed)
        share = self._largest_share(self.budget - self.ledger.total, missing)
        parts = {}
        for system, owed in self.owed.items():
            beyond_share = max(0, self._sizes[system] - share)
            if owed > beyond_share:
                parts[system] = owed - beyond_share
        if self.ledger.total + sum(parts.values()) > self.budget:
            return {}
        return parts

    def _largest_share(self, unspent: int, missing: int) -> int:
        """Return the most observations of this stage that the budget lets any one system have."""
        # The share is worked out for the stage as a whole, so that it does not depend on the
        # order in which the parts have come in.
        sizes = self._sizes.values()
        allowed = unspent + sum(sizes) - missing

        def cost(share: int) -> int:
            return sum(min(size, share) for size in sizes)

        return bisect_right(range(1, max(sizes)), allowed, key=cost)

    def affordable_stages(self, request: Stages) -> int:
        """Return how many of the stages asked for the budget allows."""
        if self.budget is None:
            return request.limit
        return max(0, min(request.limit, (self.budget - self.ledger.total) // len(request.systems)))

    def check(self, observations: Floats) -> None:
        """Refuse observations that make a ratio of totals, unless the procedure takes those."""
        if observations.dtype.names is None or self.procedure._takes_ratios:
            return
        for estimand in self.ledger.settings.estimands:
            counts = estimand.counts(observations)
            if counts is not None and (counts != 1).any():
                raise InputError(
                    f"{type(self.procedure).__name__} cannot estimate a ratio of totals, which "
                    f"{quantity(estimand)} is when a run has several values or none. Use Auto, or "
                    "give one value in each observation."
                )

    def deliver_part(
        self, system: int, values: Floats, answers: Answers = no_answers
    ) -> list[Event]:
        """Hand over some of what one system owes to a `Take`; return the events that follow."""
        assert isinstance(self.request, Take)
        self.check(values)
        counted = self.ledger.add_part(system, values)
        if not self.request.whole:
            counted = self.ledger.settings.estimand.values(counted)
        if not self.request.summed:
            if counted.size:
                self._received[system].append(counted)
        elif len(counted):
            self._received[system] = float(running_sums(self._received[system], counted.copy())[-1])
        self.owed[system] -= len(values)
        if not self.owed[system]:
            del self.owed[system]
        if self.owed:
            return []
        self.ledger.end_stage()
        return self._resume(self._collect(self.request), answers)

    def deliver_stages(self, block: Floats, answers: Answers = no_answers) -> list[Event]:
        """Hand over a block that answers a `Stages` request; return the events that follow."""
        assert isinstance(self.request, Stages)
        self.check(block)
        self.ledger.add_stages(self.request.systems, block)
        return self._resume(block, answers)

    def note(self, text: str, warning: bool = False, kind: str = "", **basis: float) -> None:
        """Record, once, something that the procedure cannot know."""
        if not any(isinstance(event, Note) and event.text == text for event in self.ledger.events):
            note = Note(stage=self.ledger.stage, text=text, basis=basis, warning=warning, kind=kind)
            self.ledger.record(note, outside=True)

    def take_over(self, ledger: Ledger, steps: Steps[Stop]) -> None:
        """Go on from another `ledger` by other `steps`."""
        self.ledger = ledger
        self._steps = steps
        self._deferred = None
        self.owed = {}
        self.verdict = None
        self._resume(None, no_answers)

    def cut_short(
        self, by_budget: bool = False, answers: Answers = no_answers
    ) -> list[Event] | None:
        """End a `Take` that cannot be filled, if what has come suffices; return what follows."""
        take = self.request
        if not isinstance(take, Take) or not take.suffices:
            return None
        taken = self._collect(take)
        if not take.suffices(taken, by_budget):
            return None
        text = "The budget or the output ended early, but what had come was enough to decide on."
        if self.ledger.settings.study is not None:
            text = "The budget, the time or the output ran out, so the table is of what had come."
        self.ledger.record(Note(stage=self.ledger.stage, text=text, kind=CUT_SHORT), outside=True)
        self.owed = {}
        return self._resume(taken, answers)

    def conclude(self) -> list[Event]:
        """Record the verdict, if there is one; return it."""
        verdict = self.verdict
        if verdict is None:
            return []
        self.verdict = None
        self.ledger.record(verdict)
        return [verdict]

    def stop(self, status: Status, text: str) -> None:
        """Stop undecided. The request stands, so the run can go on if its cause is lifted."""
        stop = Stop(stage=self.ledger.stage, status=status, text=text)
        if stop != self.ledger.stop:
            self.ledger.record(stop, outside=True)

    def why_unaffordable(self) -> str:
        """Say that the budget cannot pay for the next observations."""
        short = ""
        if self.owed:
            short = f", {sum(self.owed.values()):,} short of completing a stage"
        return f"The budget of {self.budget:,} observations is spent{short}. Raise it to go on."

    def _collect(self, request: Take) -> dict[int, Any]:
        """Return the reply to a `Take`, from what has been received for it."""
        if request.summed:
            return self._received
        return {system: _in_one_array(parts) for system, parts in self._received.items()}

    def _resume(self, reply: object, answers: Answers) -> list[Event]:
        """Run the procedure until it needs observations or has decided; return its new events."""
        first_new = len(self.ledger.events)
        self.request = self._deferred
        self._deferred = None
        self._received = {}
        try:
            while self.request is None:
                step = self._steps.send(reply)
                reply = None
                if isinstance(step, Event):
                    self.ledger.record(step)
                elif isinstance(step, OwnVariances):
                    self.ledger.add_variances(step)
                elif isinstance(step, AskLeastRun):
                    reply = answers(step)
                    self.has_asked = True
                elif isinstance(step, Stages):
                    self.request = self._after_warmup(step)
                else:
                    self._begin(step, [i for i, count in step.counts.items() if count > 0])
                    if self.owed:
                        self.request = step
                    else:
                        reply = self._collect(step)
        except StopIteration as finished:
            self.verdict = finished.value
        return self.ledger.events[first_new:]

    def _after_warmup(self, stages: Stages) -> Take | Stages:
        """Return `stages`, or first a `Take` of the warm-up that some of its systems still owe."""
        if self.ledger.settings.warmup:
            cold = (self.ledger.counts < self.ledger.dropped).tolist()
            take = Take({system: 0 for system in stages.systems if cold[system]})
            if take.counts:
                self._begin(take, take.counts)
                self._deferred = stages
                return take
        return stages

    def _begin(self, take: Take, systems: Iterable[int]) -> None:
        """Work out what `systems` owe to a `Take`."""
        # A system runs through its warm-up when it is first asked for observations.
        warmup = np.maximum(self.ledger.dropped - self.ledger.counts, 0).tolist()
        self._sizes = {i: int(take.counts[i]) + warmup[i] for i in systems}
        self.owed = dict(self._sizes)
        if take.summed:
            self._received = dict.fromkeys(take.counts, 0.0)
        else:
            self._received = {system: [] for system in take.counts}


def _in_one_array(parts: list[Floats]) -> Floats:
    if not parts:
        return np.empty(0)
    if len(parts) == 1:
        return parts[0]
    return records.joined(parts)
