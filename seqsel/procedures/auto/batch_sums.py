"""The course of the survivors' output, in memory that does not grow with the run.

A ratio of totals, R = ΣY/ΣN, is seen through the series R + (Y − R·N)/N̄, which has R for its mean
and, by the delta method, R's variance. Where every N is one, that is the series of Y itself.
"""

import numpy as np

from seqsel.core import tuning
from seqsel.stats.diagnostics import ratio
from seqsel.stats.sums import Sums, running_sums
from seqsel.support.arrays import Flags, Floats, Indices

_CAPACITY = 512


class _Cumulative:
    """Cumulative sums at every `step`-th observation. When the store is full, the step doubles.

    Of the observations `seen`, those before `start` are warm-up.
    """

    def __init__(self, rows: int, seen: int = 0, start: int = 0, step: int = 1) -> None:
        self.seen = seen
        self.start = start
        self.step = step
        self.last, self._at_start = np.zeros((2, rows))
        self._store = np.zeros((rows, _CAPACITY + 1))

    @property
    def totals(self) -> Floats:
        return self.last - self._at_start

    def add(self, block: Floats) -> None:
        sums = running_sums(self.last, block)
        before = self.seen
        self.seen += block.shape[1]
        self.last = sums[:, -1].copy()
        while self.seen // self.step > _CAPACITY:
            self._store[:, : _CAPACITY // 2 + 1] = self._store[:, ::2].copy()
            self.step *= 2
        first = before // self.step + 1
        due = sums[:, first * self.step - before - 1 :: self.step]
        self._store[:, first : first + due.shape[1]] = due

    def keep(self, positions: Indices) -> None:
        self.last = self.last[positions]
        self._at_start = self._at_start[positions]
        self._store = self._store[positions]

    def cut(self, start: int) -> None:
        self.start = start
        if start == self.seen:
            self._at_start = self.last.copy()
        else:
            self._at_start = self._store[:, start // self.step].copy()

    def batches(self, count: int, start: int) -> tuple[Indices, Floats]:
        first = max(start, self.start) // self.step
        last = self.seen // self.step
        count = min(count, last - first)
        columns = first + np.arange(count + 1) * (last - first) // count
        edges = columns * self.step
        sums = self._store[:, columns]
        if start <= self.start:
            edges[0] = self.start
            sums[:, 0] = self._at_start
        edges[-1] = self.seen
        sums[:, -1] = self.last
        return edges, (sums[:, 1:] - sums[:, :-1]) / (edges[1:] - edges[:-1])


class BatchSums:
    """One series of each survivor. Its sums and batch means are distances from its `origins`."""

    def __init__(self, totals: Floats, counts: Floats | None = None) -> None:
        k = len(totals)
        self.origins = totals[:, -1].copy()
        self.first = totals[:, 0].copy()
        if counts is not None:
            self.origins = ratio(totals.sum(axis=1), counts.sum(axis=1))
            self.first = np.where(counts[:, 0] > 0, ratio(self.first, counts[:, 0]), self.origins)
        self.lowest = np.full(k, np.inf)
        self.highest = np.full(k, -np.inf)
        self._squares = np.zeros(k)
        self._totals = _Cumulative(k)
        self._beyond_one: _Cumulative | None = None
        """The sums of N − 1, once any N may differ from one."""
        self._fixed = np.column_stack([self.origins, np.ones(k)])
        self.add(totals, counts)

    @property
    def seen(self) -> int:
        """How many observations there have been."""
        return self._totals.seen

    @property
    def start(self) -> int:
        """How many of them are warm-up."""
        return self._totals.start

    @property
    def length(self) -> int:
        """How many observations count."""
        return self.seen - self.start

    @property
    def mean_counts(self) -> Floats:
        """N̄; one for a system that has counted nothing."""
        if self._beyond_one is None:
            return np.ones(len(self.origins))
        means = 1 + self._beyond_one.totals / self.length
        return np.where(means > 1e-9 / self.length, means, 1.0)

    @property
    def totals(self) -> Floats:
        """Each system's sum after the warm-up."""
        return self._totals.totals / self.mean_counts

    @property
    def sums(self) -> Sums:
        """The same, with its origin."""
        return Sums(self.origins, self.totals)

    @property
    def means(self) -> Floats:
        """Each system's mean after the warm-up."""
        return self.origins + self.totals / self.length

    @property
    def ranges(self) -> Floats:
        """The distance between each system's extremes, warm-up included."""
        return np.asarray(np.maximum(self.highest - self.lowest, 0.0))

    @property
    def deviations(self) -> Floats:
        """The standard deviation of each system's observations, warm-up included."""
        count = np.full(len(self.origins), float(self.seen))
        if self._beyond_one is not None:
            count += self._beyond_one.last
        variances = ratio(self._squares, count) - ratio(self._totals.last, count) ** 2
        deviations: Floats = np.sqrt(np.maximum(variances, 0.0))
        return deviations

    def counting(self) -> tuple[Flags, Indices]:
        """Say which systems have an N̄ that is clearly above zero, and in how many batches any N."""
        if self._beyond_one is None:
            k = len(self.origins)
            return np.ones(k, dtype=bool), np.full(k, tuning.FINE_BATCHES)
        counts = 1 + self._beyond_one.batches(tuning.FINE_BATCHES, 0)[1]
        counts[np.abs(counts) < 1e-9] = 0.0
        errors = counts.std(axis=1) / counts.shape[1] ** 0.5
        return np.asarray(counts.mean(axis=1) > tuning.CLEARLY * errors), (counts > 0).sum(axis=1)

    def add(self, totals: Floats, counts: Floats | None = None) -> None:
        """Append a block of stages."""
        origins = self.origins[:, None]
        kept = self._totals
        if counts is not None and self._beyond_one is None:
            self._beyond_one = _Cumulative(len(totals), kept.seen, kept.start, kept.step)
        if self._beyond_one is None:
            values = totals
            distances = totals - origins
            squares = distances**2
        else:
            if counts is None:
                counts = np.ones_like(totals)
            values = totals / np.where(counts > 0, counts, np.nan)
            distances = totals - origins * counts
            squares = np.nan_to_num((values - origins) ** 2) * counts
            self._beyond_one.add(counts - 1)
        np.fmin(self.lowest, np.fmin.reduce(values, axis=1), out=self.lowest)
        np.fmax(self.highest, np.fmax.reduce(values, axis=1), out=self.highest)
        self._squares = running_sums(self._squares, squares)[:, -1].copy()
        kept.add(distances)

    def keep(self, positions: Indices) -> None:
        """Release all systems but those at `positions`."""
        for sums in filter(None, (self._totals, self._beyond_one)):
            sums.keep(positions)
        for name in ("origins", "first", "lowest", "highest", "_squares", "_fixed"):
            setattr(self, name, getattr(self, name)[positions])

    def cut(self, start: int) -> None:
        """End the warm-up at `start`: now, or at the checkpoint that follows a batch's edge."""
        for sums in filter(None, (self._totals, self._beyond_one)):
            sums.cut(start)

    def batches(self, count: int, start: int = 0) -> tuple[Indices, Floats]:
        """Cut what follows the warm-up and `start` into up to `count` batches of nearly one size.

        Return their edges, and each system's batch means less its origin.
        """
        edges, means = self._totals.batches(count, start)
        if self._beyond_one is None:
            return edges, means
        counts = 1 + self._beyond_one.batches(count, start)[1]
        above = self.totals / self.length
        return edges, _linearised(means, counts, above, self.mean_counts)

    def fix(self) -> None:
        """Take R and N̄ as they now are for the stages that `series` will be given."""
        self._fixed = np.column_stack([self.means, self.mean_counts])

    def series(self, totals: Floats, counts: Floats | None) -> Floats:
        """Return the series for a block of stages that is still to be added."""
        if counts is None and self._beyond_one is None:
            return totals
        if counts is None:
            return _linearised(totals, 1.0, *self._fixed.T)
        return _linearised(totals, counts, *self._fixed.T)


def _linearised(
    totals: Floats, counts: Floats | float, means: Floats, mean_counts: Floats
) -> Floats:
    # In this form, counts of one leave the totals as they are to the last bit.
    scale = mean_counts[:, None]
    return totals / scale + means[:, None] * (1 - counts / scale)
