"""Which fields the observations of a `what_if` have had, and what to say of those left out."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from seqsel.core import counters, nesting, records
from seqsel.core.estimands import LACKING, SKIPS
from seqsel.core.settings import Settings
from seqsel.support.arrays import Floats
from seqsel.support.text import listing, named_systems


class Presence:
    """Counts, for each system, the observations that had each field."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._observations = np.zeros(len(settings.names), dtype=int)
        self._having: dict[str, np.ndarray] = {}

    @property
    def metrics(self) -> list[str]:
        """The fields that are not hidden."""
        return [name for name in self._having if not records.is_part(name)]

    def add(self, system: int, observations: Floats) -> None:
        """Take in some of a system's observations."""
        if self._settings.study is None:
            return
        self._observations[system] += len(observations)
        names = observations.dtype.names or (records.UNNAMED,)
        table = np.ascontiguousarray(observations).view(float).reshape(len(observations), -1)
        for name, count in zip(names, (~np.isnan(table)).sum(axis=0).tolist(), strict=True):
            if not count or (records.is_part(name) and name[-1].isdigit()):
                continue  # Those that end in a number are a sample of the customers.
            if name not in self._having:
                self._having[name] = np.zeros_like(self._observations)
            self._having[name][system] += count

    def left_out(self) -> Iterator[tuple[str, bool]]:
        """Yield a sentence on each kind of entry that is no metric, and whether it is a warning."""
        by_kind: dict[str, list[str]] = defaultdict(list)
        for name, kind in map(nesting.left_out_as, self._having):
            if kind in nesting.MEASUREMENTS or (kind and name not in self._having):
                by_kind[kind].append(repr(name))
        for kind, names in sorted(by_kind.items()):
            text = f"Left out: {listing(sorted(names))}, since {nesting.CURES[kind]}."
            yield text, kind in nesting.MEASUREMENTS

    def sometimes_absent(self) -> Iterator[str]:
        """Yield a warning on the metrics that only some observations of one system have."""
        study = self._settings.study
        alike: dict[str, list[str]] = defaultdict(list)
        for metric in sorted(self.metrics):
            if study is None or metric == records.UNNAMED or not study.keeps(metric):
                continue
            systems = [self._settings.names[system] for system in self._lacking(metric)]
            if systems:
                alike[named_systems(systems)].append(repr(metric))
        for systems_named, metrics in alike.items():
            yield (
                f"In {systems_named}, some runs or customers have no {listing(metrics)}, so those "
                "figures are of the rest. If that stands for zero, give a 0, or use a "
                'collections.Counter. If it is meant, say so with missing="skip".'
            )

    def _lacking(self, metric: str) -> list[int]:
        """Return the systems that have a metric in some observations, and lack it unexplained."""
        # A run without customers has one empty list in place of their fields.
        if any(name.startswith(f"{metric}.") for name in self._having):
            return []
        excuses = {records.UNNAMED}
        excuses.update(name for name in self._having if metric.startswith(f"{name}."))
        zero = counters.zero_for(metric, counters.zeros_among(self._having))
        if zero is not None:
            excuses.add(zero)
        has_it = self._count(metric)
        is_absent = has_it + sum(map(self._count, excuses)) < self._observations
        is_missing = self._count(records.part_name(metric, LACKING)) > 0
        is_meant = self._count(SKIPS) > 0
        return list(np.flatnonzero((has_it > 0) & (is_absent | is_missing) & ~is_meant))

    def _count(self, field: str) -> np.ndarray:
        return self._having.get(field, np.zeros_like(self._observations))
