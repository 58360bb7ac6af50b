"""Where a move forwards stops early.

A run is fastest when it takes many stages in one block. So a breakpoint is not looked at after
every stage: it says how many stages may pass before it could be hit, and is looked at then.
"""

import math
import sys
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from seqsel.core.events import Elimination, Event, VarianceUpdate
from seqsel.core.ledger import Ledger
from seqsel.core.margins import Margins, updates_of
from seqsel.core.settings import Name
from seqsel.selection import Selection
from seqsel.support.text import label, number


class Breakpoint(ABC):
    """A condition that is looked at between blocks of stages. Every event ends a block."""

    def start(self, ledger: Ledger) -> None:  # noqa: B027
        """Note where a move starts."""

    def stages_to_spare(self, ledger: Ledger) -> int:
        """Return how many stages may pass before the next look."""
        return sys.maxsize

    @abstractmethod
    def is_hit(self, ledger: Ledger, events: Sequence[Event]) -> bool:
        """Whether the last block of stages, which brought `events`, met the condition."""


@dataclass
class OnElimination(Breakpoint):
    """Is hit when `system` is dropped or, if that is None, when any system is."""

    system: Name = None

    def is_hit(self, ledger: Ledger, events: Sequence[Event]) -> bool:
        dropped = [event.system for event in events if isinstance(event, Elimination)]
        if self.system is None:
            return bool(dropped)
        return self.system in dropped

    def __str__(self) -> str:
        if self.system is None:
            return "when any system is dropped"
        return f"when {label(self.system)} is dropped"


class OnUpdate(Breakpoint):
    def is_hit(self, ledger: Ledger, events: Sequence[Event]) -> bool:
        return any(isinstance(event, VarianceUpdate) for event in events)

    def __str__(self) -> str:
        return "at each variance update"


@dataclass
class AfterSteps(Breakpoint):
    count: int
    _target: int = 0

    def start(self, ledger: Ledger) -> None:
        self._target = ledger.steps + self.count

    def stages_to_spare(self, ledger: Ledger) -> int:
        return self._target - ledger.steps

    def is_hit(self, ledger: Ledger, events: Sequence[Event]) -> bool:
        return ledger.steps >= self._target


@dataclass
class AtStage(Breakpoint):
    stage: int
    _previous: int = 0

    def start(self, ledger: Ledger) -> None:
        self._previous = ledger.stage

    def stages_to_spare(self, ledger: Ledger) -> int:
        if ledger.stage < self.stage:
            return self.stage - ledger.stage
        return sys.maxsize

    def is_hit(self, ledger: Ledger, events: Sequence[Event]) -> bool:
        previous = self._previous
        self._previous = ledger.stage
        return previous < self.stage <= ledger.stage

    def __str__(self) -> str:
        return f"at stage {self.stage:,}"


@dataclass
class OnMargin(Breakpoint):
    """Is hit when a margin falls below `least`, and not again while it stays there."""

    least: float
    system: Name = None
    _margins: Margins | None = None
    _safe: set[int] = field(default_factory=set)
    """The watched systems whose margin was at least `least` at the last look."""

    def start(self, ledger: Ledger) -> None:
        self._read_update(ledger)
        self._safe = self._above(ledger)

    def stages_to_spare(self, ledger: Ledger) -> int:
        can_fall = self.system is None or ledger.alive[ledger.settings.index[self.system]]
        if self._margins is not None and can_fall:
            return 1
        return sys.maxsize

    def is_hit(self, ledger: Ledger, events: Sequence[Event]) -> bool:
        if events:
            self._read_update(ledger)
        safe_before = self._safe
        self._safe = self._above(ledger)
        return self._margins is not None and bool(safe_before - self._safe)

    def _read_update(self, ledger: Ledger) -> None:
        """Take the variances of the latest update, without which there are no margins."""
        updates = updates_of(ledger.events)
        self._margins = None
        if updates:
            self._margins = Margins(updates[-1], ledger.settings)

    def _above(self, ledger: Ledger) -> set[int]:
        """Return the watched survivors whose margin is at least `least`."""
        survivors = ledger.alive.nonzero()[0]
        watched = survivors
        if self.system is not None:
            watched = survivors[survivors == ledger.settings.index[self.system]]
        margins = np.full(len(watched), math.inf)
        if self._margins is not None:
            _, margins = self._margins.threats(watched, survivors, ledger.means(), ledger.stage)
        return set(watched[margins >= self.least].tolist())

    def __str__(self) -> str:
        whose = "any margin"
        if self.system is not None:
            whose = f"the margin of {label(self.system)}"
        return f"when {whose} falls below {number(self.least)}"


def run_to(selection: Selection, breakpoints: Sequence[Breakpoint]) -> list[Breakpoint]:
    """Go on until the run stops or some of `breakpoints` are hit; return those."""
    for point in breakpoints:
        point.start(selection._ledger)
    seen = len(selection._ledger.events)
    hit: list[Breakpoint] = []

    def stages_to_go() -> int:
        nonlocal seen
        # The ledger is another one once a replay catches up with its live run.
        ledger = selection._ledger
        events = ledger.events[seen:]
        seen = len(ledger.events)
        if not hit:
            hit.extend(point for point in breakpoints if point.is_hit(ledger, events))
        if hit:
            return 0
        return min((point.stages_to_spare(ledger) for point in breakpoints), default=sys.maxsize)

    selection._move(stages_to_go)
    # A run that ends does not ask again.
    stages_to_go()
    return hit
