"""Keep what replications showed besides their values: those passed over, and how they ended."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from statistics import fmean

from seqsel.adapters.replications import Replications
from seqsel.core.requests import LeastRun, Remark
from seqsel.core.settings import Name
from seqsel.instruments.environments import clocks, pending
from seqsel.support.arrays import Indices
from seqsel.support.text import listing


class Remarks:
    """Takes only those on observations that were used, so that workers change nothing."""

    def __init__(self, systems: Mapping[int, object], names: Sequence[Name]) -> None:
        replicating = {key: s for key, s in systems.items() if isinstance(s, Replications)}
        self._skipping = {key for key, system in replicating.items() if system.missing == "skip"}
        self.expected = set(replicating)
        """The systems that may yet have any."""
        self._names = names
        self._missing: Counter[int] = Counter()
        self.first: dict[int, list[Remark]] = defaultdict(list)
        """On those of each system's first replications that ran a SimPy environment."""
        self._work: dict[int, list[int]] = defaultdict(list)
        self.sources: dict[int, set[str]] = defaultdict(set)
        """Where each system's observations drew matched numbers."""

    def add(self, system: int, remarks: Iterable[Remark], count: int) -> None:
        """Take in new remarks on the first `count` replications of a system."""
        for remark in remarks:
            self._missing[system] += remark.missing
            if remark.sources:
                self.sources[system].update(remark.sources)
            if work := max(remark.events, remark.draws):
                self._work[system].append(work)
            if remark.events:
                self.first[system].append(remark)
        if count >= pending.READ and system not in self._skipping:
            self.expected.discard(system)

    def least_run(self, systems: Sequence[int]) -> LeastRun | None:
        """Return the work in a replication of `systems`, and what their clocks ask to wait for."""
        if not (work := [each for system in systems for each in self._work.get(system, ())]):
            return None
        first = (self.first.get(system, ()) for system in systems)
        found = (pending.combined([r for r in remarks if r.timeouts]) for remarks in first)
        least = LeastRun(observations=0, reason="")
        if readings := list(filter(None, found)):
            least = clocks.least_run(readings, 0, len(self._names))
        return replace(least, work=fmean(work))

    def missing(self, used: Indices) -> tuple[str, int]:
        """Return an account of the replications without a value, and their number."""
        counts = {system: self._missing[system] for system in sorted(self._skipping)}
        each = [
            f"{n:,} of {n + used[system]:,} for {self._names[system]}"
            for system, n in sorted(counts.items(), key=lambda pair: -pair[1])
        ]
        total = sum(counts.values())
        text = (
            f"Replications without a value were passed over: {listing(each)}. "
            "The means are of those that had one."
        )
        return text if total else "", total
