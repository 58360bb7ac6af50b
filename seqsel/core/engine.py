"""Run a procedure's coroutine: hand it observations, keep the ledger, and mind the budget."""

from bisect import bisect_right
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from seqsel.core import records
from seqsel.core.events import (
    CAVEAT,
    CUT_SHORT,
    MISSING,
    SOURCES,
    Event,
    Note,
    OwnVariances,
    Status,
    Stop,
)
from seqsel.core.ledger import Ledger
from seqsel.core.limits import quantity
from seqsel.core.requests import AskLeastRun, LeastRun, Past, Stages, Steps, Take
from seqsel.core.settings import Name, Settings
from seqsel.errors import InputError
from seqsel.stats.sums import running_sums
from seqsel.support import checks
from seqsel.support.arrays import Floats
from seqsel.support.text import listing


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
    """The core that `Controller` and `Selection` both drive. It does no I/O."""

    def __init__(self, settings: Settings, procedure: Decider, budget: int | None) -> None:
        self.procedure, settings = procedure, procedure._completed(settings)
        self.budget = budget
        self.procedure._check(settings, self.budget)
        self.ledger = Ledger(settings, repr(self.procedure))
        self.request: Take | Stages | None = None
        """What the procedure is waiting for; None once the run is over."""
        self.owed: dict[int, int] = {}
        """For a `Take`, how many observations are still missing, warm-up included."""
        self.caveats: Callable[[], list[str]] = list
        """Gives the warnings that whoever supplies the observations has for a verdict."""
        self.missing: Callable[[], tuple[str, int]] = lambda: ("", 0)
        """Gives their account of the replications that had no value, and their number."""
        self.sources: Callable[[Name], list[str]] = lambda name: []
        """Gives the places at which a system has drawn matched random numbers."""
        self.least_run: Callable[[AskLeastRun], LeastRun | None] = lambda question: None
        """Answers an `AskLeastRun`, for whoever supplies the observations."""
        self.has_asked = False
        self._sizes: dict[int, int] = {}
        self._deferred: Stages | None = None
        self._received: dict[int, Any] = {}
        for remark in filter(None, (limit._remark for limit in settings.limits)):
            self.note(remark)
        self._steps = self.procedure._steps(settings, self.budget)
        self._resume(None)

    @property
    def budget(self) -> int | None:
        """The cap on the total of observations."""
        return self._budget

    @budget.setter
    def budget(self, budget: int | None) -> None:
        if isinstance(budget, float) and budget.is_integer():
            budget = int(budget)
        self._budget = None if budget is None else checks.whole_number("budget", budget, 1)

    def affordable_parts(self) -> dict[int, int]:
        """Return as much of what is `owed` as the budget allows, shared out evenly."""
        missing = sum(self.owed.values())
        if self.budget is None or self.ledger.total + missing <= self.budget:
            return dict(self.owed)
        # The share is worked out for the stage as a whole, so that it does not depend on the
        # order in which the parts have come in.
        sizes = self._sizes.values()
        allowed = self.budget - self.ledger.total + sum(sizes) - missing
        shares = range(1, max(sizes))
        share = bisect_right(shares, allowed, key=lambda cap: sum(min(n, cap) for n in sizes))
        parts = {i: n - max(0, self._sizes[i] - share) for i, n in self.owed.items()}
        parts = {system: count for system, count in parts.items() if count > 0}
        return parts if self.ledger.total + sum(parts.values()) <= self.budget else {}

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
            if (counts := estimand.counts(observations)) is not None and (counts != 1).any():
                raise InputError(
                    f"{type(self.procedure).__name__} cannot estimate a ratio of totals, which "
                    f"{quantity(estimand)} is when a run has several values or none. Use Auto, or "
                    "give one value in each observation."
                )

    def deliver_part(self, system: int, values: Floats) -> list[Event]:
        """Hand over some of what one system owes to a `Take`; return the events that follow."""
        assert isinstance(self.request, Take)
        self.check(values)
        counted = self.ledger.add_part(system, values)
        if not self.request.whole:
            counted = self.ledger.settings.estimand.values(counted)
        if not self.request.summed:
            self._received[system] += [counted] * bool(counted.size)
        elif len(counted):
            self._received[system] = float(running_sums(self._received[system], counted.copy())[-1])
        self.owed[system] -= len(values)
        if not self.owed[system]:
            del self.owed[system]
        if self.owed:
            return []
        self.ledger.end_stage()
        return self._resume(self._collect(self.request))

    def deliver_stages(self, block: Floats) -> list[Event]:
        """Hand over a block that answers a `Stages` request; return the events that follow."""
        assert isinstance(self.request, Stages)
        self.check(block)
        self.ledger.add_stages(self.request.systems, block)
        return self._resume(block)

    def note(self, text: str, warning: bool = False, kind: str = "", **basis: float) -> None:
        """Record, once, something that the procedure cannot know."""
        if not any(isinstance(e, Note) and e.text == text for e in self.ledger.events):
            note = Note(stage=self.ledger.stage, text=text, basis=basis, warning=warning, kind=kind)
            self.ledger.record(note, outside=True)

    def take_over(self, ledger: Ledger, steps: Steps[Stop]) -> None:
        """Go on from another `ledger` by other `steps`."""
        self.ledger, self._steps, self._deferred, self.owed = ledger, steps, None, {}
        self._resume(None)

    def cut_short(self, by_budget: bool = False) -> list[Event] | None:
        """End a `Take` that cannot be filled, if what has come suffices; return what follows."""
        take = self.request
        if not isinstance(take, Take) or not take.suffices:
            return None
        if not take.suffices(taken := self._collect(take), by_budget):
            return None
        text = "The budget or the output ended early, but what had come was enough to decide on."
        self.ledger.record(Note(stage=self.ledger.stage, text=text, kind=CUT_SHORT), outside=True)
        self.owed = {}
        return self._resume(taken)

    def stop(self, status: Status, text: str) -> None:
        """Stop undecided. The request stands, so the run can go on if its cause is lifted."""
        stop = Stop(stage=self.ledger.stage, status=status, text=text)
        if status != "exhausted":
            # The counts are not final, so they get no note of their own.
            stop = replace(stop, text=f"{text} {self.missing()[0]}".rstrip())
        if stop != self.ledger.stop:
            self._finish(stop, outside=True)

    def stop_for_budget(self) -> None:
        """Stop because the budget cannot pay for the next observations."""
        short = f", {sum(self.owed.values()):,} short of completing a stage" if self.owed else ""
        self.stop(
            "budget",
            f"The budget of {self.budget:,} observations is spent{short}. Raise it to go on.",
        )

    def finish_again(self) -> None:
        """Record the verdict anew, after what the supplier of the observations has to say."""
        stop = self.ledger.events.pop()
        assert isinstance(stop, Stop)
        self._finish(stop, outside=False)

    def _note_missing(self) -> None:
        """Record the final account of the replications that had no value."""
        account, count = self.missing()
        if account:
            self.note(account, warning=False, kind=MISSING, missing=count)

    def _finish(self, stop: Stop, outside: bool) -> None:
        for caveat in self.caveats():
            self.note(caveat, warning=True, kind=CAVEAT)
        if stop.status not in ("budget", "interrupted"):
            self._note_missing()
        if stop.best is not None and (places := self.sources(stop.best)):
            text = f"Random numbers were matched for each source that was found: {listing(places)}."
            self.note(text, warning=False, kind=SOURCES, **{SOURCES: len(places)})
        self.ledger.record(stop, outside)

    def _collect(self, request: Take) -> dict[int, Any]:
        received = self._received
        if request.summed:
            return received
        return {
            system: parts[0] if len(parts) == 1 else records.joined(parts or [np.empty(0)])
            for system, parts in received.items()
        }

    def _resume(self, reply: object) -> list[Event]:
        first_new = len(self.ledger.events)
        self.request, self._deferred, self._received = self._deferred, None, {}
        try:
            while self.request is None:
                step, reply = self._steps.send(reply), None
                if isinstance(step, Event):
                    self.ledger.record(step)
                elif isinstance(step, OwnVariances):
                    self.ledger.add_variances(step)
                elif isinstance(step, AskLeastRun):
                    reply, self.has_asked = self.least_run(step), True
                elif isinstance(step, Stages):
                    self.request = self._after_warmup(step)
                elif self._begin(step, [i for i, n in step.counts.items() if n > 0]):
                    self.request = step
                else:
                    reply = self._collect(step)
        except StopIteration as finished:
            self._finish(finished.value, outside=False)
        return self.ledger.events[first_new:]

    def _after_warmup(self, stages: Stages) -> Take | Stages:
        """Return `stages`, or first a `Take` of the warm-up that some of its systems still owe."""
        if self.ledger.settings.warmup:
            cold = (self.ledger.counts < self.ledger.dropped).tolist()
            take = Take({system: 0 for system in stages.systems if cold[system]})
            if take.counts and self._begin(take, take.counts):
                self._deferred = stages
                return take
        return stages

    def _begin(self, take: Take, systems: Iterable[int]) -> bool:
        """Work out what a `Take` needs of `systems`; return whether it needs anything."""
        # A system runs through its warm-up when it is first asked for observations.
        warmup = np.maximum(self.ledger.dropped - self.ledger.counts, 0).tolist()
        self._sizes = {i: int(take.counts[i]) + warmup[i] for i in systems}
        self.owed = dict(self._sizes)
        self._received = {system: 0.0 if take.summed else [] for system in take.counts}
        return bool(self.owed)
