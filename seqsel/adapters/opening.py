"""How an adapter, deep inside a user's generator, learns of the run that draws from it.

The user's code stands between the two, so nothing can be passed as an argument. While a system
gives its first observation, a context variable holds its `Opening`.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from seqsel.core.records import ONLY, Wanted
from seqsel.core.settings import Settings
from seqsel.instruments import snapshots


def _ignore(simulation: object) -> None: ...


def _none_drawn() -> int:
    return 0


@dataclass(frozen=True)
class Opening:
    """What an adapter is told. By default, that no run draws from it."""

    settings: Settings | None = None
    is_exploring: bool = False
    """Whether nothing is promised of this run, so that it need not wait as long."""
    drawn: Callable[[], int] = _none_drawn
    """Tells how many observations have been drawn from the system so far."""
    enrol: Callable[[Any], None] = _ignore
    """Takes the adapter's `Simulation`, to be asked later what it has seen."""

    @property
    def wanted(self) -> Wanted:
        """The metrics that decide."""
        if self.settings is None:
            return ONLY
        return self.settings.wanted


ALONE = Opening()
"""For an adapter that is used by itself, or inside a replication."""
_current: ContextVar[Opening | None] = ContextVar("opening", default=None)


def current() -> Opening:
    """Return the opening of the system that is being started."""
    return _current.get() or ALONE


@contextmanager
def told(opening: Opening) -> Iterator[None]:
    """Give `opening` to any adapter that starts meanwhile."""
    token = _current.set(opening)
    try:
        yield
    finally:
        _current.reset(token)


def with_snapshot(observations: Iterator[float]) -> Iterator[float]:
    """Return an adapter's iterator, after taking a snapshot if it is made ahead of a run."""
    if _current.get() is None:
        snapshots.of_iterators[observations] = snapshots.Snapshot(observations)
    return observations
