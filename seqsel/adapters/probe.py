"""A side channel from an adapter, deep inside a user's generator, to whoever draws from it."""

from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field

import simpy

from seqsel.core.records import ONLY, Wanted
from seqsel.core.requests import Remark
from seqsel.core.settings import Settings
from seqsel.instruments.environments.clocks import Clocks
from seqsel.instruments.state import snapshots


@dataclass
class Probe:
    """What an adapter knows about its model."""

    wanted: Wanted = ONLY
    """For the adapter to know: the metrics that decide."""
    settings: Settings | None = None
    """For the adapter to know: the question, if a run draws from it."""
    may_draw_globally: bool = True
    """For the adapter to know: if not, it must leave the global generators alone."""
    drawn: Callable[[], int] = int
    """Tells how many observations have been drawn from the system so far."""
    environment: simpy.Environment | None = None
    ending: str = ""
    """Why the output ended, and what to do about it."""
    discarded: int = 0
    """How many observations had been given when the model first threw some of them away."""
    horizon: int = 0
    """How many observations had been given when the model's own run ended; 0 if it has not."""
    remarks: dict[int, Remark] = field(default_factory=dict)
    """By the position of a replication, for those that have any."""
    warnings: list[str] = field(default_factory=list)
    warned_after: dict[str, int] = field(default_factory=dict)
    """For those warnings that may arise in a surplus: how many observations came before."""
    clocks: Clocks = field(default_factory=Clocks)
    is_exploring: bool = False
    """For the adapter to know: nothing is promised of this run, so it need not wait as long."""
    skips_missing: bool = False
    """Whether a field that a record lacks is to count for nothing, in that field alone."""
    sources: dict[str, int] = field(default_factory=dict)
    """Where matched numbers are drawn, and how many observations came before the first there."""

    def add_source(self, place: str, after: int) -> None:
        """Note that a matched number was drawn at `place`, `after` so many observations."""
        self.sources[place] = min(after, self.sources.get(place, after))

    def warn(self, text: str) -> None:
        """Add a warning that counts only if the observation under way is used."""
        self.warnings.append(text)
        self.warned_after[text] = self.drawn()

    def warnings_within(self, used: int) -> list[str]:
        """Return the warnings that the first `used` observations give cause for."""
        return [text for text in self.warnings if self.warned_after.get(text, -1) < used]


opening: ContextVar[Probe | None] = ContextVar("opening", default=None)
"""The probe of the system that is being started."""


def current() -> Probe:
    """Return the probe of the system that is being started, or one that nobody reads."""
    return opening.get() or Probe()


def with_snapshot(observations: Iterator[float]) -> Iterator[float]:
    """Return an adapter's iterator, after taking a snapshot if it is made ahead of a run."""
    if opening.get() is None:
        snapshots.of_iterators[observations] = snapshots.Snapshot(observations)
    return observations
