"""Keep what replications showed besides their values: those passed over, and how they ended."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence

from seqsel.adapters.pausing import clocks, pending
from seqsel.adapters.replications import Replications
from seqsel.core.requests import Remark
from seqsel.core.settings import Name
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
        self.sources: dict[int, set[str]] = defaultdict(set)
        """Where each system's observations drew matched numbers."""

    def add(self, system: int, remarks: Iterable[Remark], count: int) -> None:
        """Take in new remarks on the first `count` replications of a system."""
        for remark in remarks:
            self._missing[system] += remark.missing
            if remark.sources:
                self.sources[system].update(remark.sources)
            if remark.events:
                self.first[system].append(remark)
        if count >= pending.READ and system not in self._skipping:
            self.expected.discard(system)

    def readings(self, systems: Iterable[int]) -> list[clocks.Reading]:
        """Return the clocks of those of `systems` that have any to wait for."""
        found = (
            pending.combined([r for r in self.first.get(i, ()) if r.timeouts]) for i in systems
        )
        return [reading for reading in found if reading is not None]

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
