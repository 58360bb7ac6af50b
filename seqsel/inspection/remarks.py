"""Keep what replications showed besides their values: those passed over, and how they ended."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from statistics import fmean

from seqsel.adapters.replications import Replications
from seqsel.core.requests import LeastRun, Remark
from seqsel.core.settings import Name
from seqsel.inspection.watching import FIRST_WATCHED, Watching
from seqsel.instruments import CannotMatch, Watch, clocks, pending
from seqsel.support.arrays import Indices
from seqsel.support.text import listing


class Remarks:
    """The remarks of one run. Those on unused observations stay out, so workers change nothing."""

    def __init__(self, systems: Mapping[int, object], names: Sequence[Name]) -> None:
        replicating = {
            key: system for key, system in systems.items() if isinstance(system, Replications)
        }
        self._skipping = {key for key, system in replicating.items() if system.missing == "skip"}
        self.expected = set(replicating)
        """The systems that may yet send a remark."""
        self._names = names
        self._missing: Counter[int] = Counter()
        self._early: dict[int, dict[int, Remark]] = defaultdict(dict)
        """On each system's first replications, by position."""
        self.sources: dict[int, set[str]] = defaultdict(set)
        """Where each system's observations drew matched numbers."""

    def add(self, system: int, position: int, remark: Remark) -> None:
        """Take in the remark on one observation of a system."""
        self._missing[system] += remark.missing
        if remark.sources:
            self.sources[system].update(remark.sources)
        if position < pending.READ:
            self._early[system][position] = remark

    def reach(self, system: int, count: int) -> None:
        """Note that the remarks on a system's first `count` observations have all been added."""
        if count >= pending.READ and system not in self._skipping:
            self.expected.discard(system)

    def as_if_serial(
        self, system: int, position: int, remark: Remark, watching: Watching
    ) -> Remark:
        """Return a remark as a run without workers would have made it.

        A worker that has not seen a system's first replications watches more, to be safe.
        """
        watch = watching.at(position, self._first(system))
        if watch is Watch.SEEDS:
            return remark
        if watch is Watch.NOTHING:
            return Remark(missing=remark.missing, starts=remark.starts)
        if watch is Watch.TIMEOUTS:
            return replace(remark, left={}, draws=0)
        return replace(remark, draws=0)

    def check_starts(self, system: int, remark: Remark) -> None:
        """Refuse to go on matching a generator that has started alike in two replications."""
        for earlier in self._early[system].values():
            if not set(earlier.starts).isdisjoint(remark.starts):
                raise CannotMatch(
                    f"A generator of {self._names[system]} had the same seed in two replications, "
                    "so those very numbers are part of the model."
                )

    def on_first(self, system: int) -> Remark:
        """Return the remark on a system's first replication."""
        return self._early[system].get(0, Remark())

    def closings(self, system: int, watching: Watching) -> list[Remark]:
        """Return the remarks on those of a system's SimPy runs whose queues were counted."""
        first = self._first(system)
        early = self._early[system].items()
        counted = (remark for at, remark in early if watching.at(at, first) >= Watch.QUEUES)
        return [remark for remark in counted if remark.events]

    def least_run(self, systems: Sequence[int]) -> LeastRun | None:
        """Return the work in a replication of `systems`, and what their clocks ask to wait for."""
        work = []
        readings = []
        for system in systems:
            work += [max(remark.events, remark.draws) for remark in self._first(system)]
            early = self._early[system].values()
            reading = pending.combined([remark for remark in early if remark.timeouts])
            if reading is not None:
                readings.append(reading)
        work = [amount for amount in work if amount > 0]
        if not work:
            return None
        least = LeastRun(observations=0, reason="")
        if readings:
            least = clocks.least_run(readings, 0, len(self._names))
        return replace(least, work=fmean(work))

    def missing(self, used: Indices) -> tuple[str, int]:
        """Return an account of the replications without a value, and their number."""
        counts = {system: self._missing[system] for system in sorted(self._skipping)}
        total = sum(counts.values())
        if not total:
            return "", 0
        most_first = sorted(counts, key=lambda system: -counts[system])
        clauses = [
            f"{counts[system]:,} of {counts[system] + used[system]:,} for {self._names[system]}"
            for system in most_first
        ]
        text = (
            f"Replications without a value were passed over: {listing(clauses)}. "
            "The means are of those that had one."
        )
        return text, total

    def _first(self, system: int) -> list[Remark]:
        early = self._early[system]
        return [early[position] for position in range(FIRST_WATCHED) if position in early]
