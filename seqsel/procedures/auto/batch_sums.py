"""The course of the survivors' output, in memory that does not grow with the run."""

import numpy as np

from seqsel.stats.sums import Sums, running_sums
from seqsel.support.arrays import Floats, Indices

_CAPACITY = 512


class BatchSums:
    """Cumulative sums at every `step`-th observation. When the store is full, the step doubles.

    Of the observations `seen`, those before `start` are warm-up.
    """

    def __init__(self, opening: Floats) -> None:
        self._sums = Sums(opening[:, -1])
        self.seen, self.start, self._step = 0, 0, 1
        self.first = opening[:, 0].copy()
        self.lowest, self.highest = self.first.copy(), self.first.copy()
        self._squares, self._at_start = np.zeros((2, len(opening)))
        self._store = np.zeros((len(opening), _CAPACITY + 1))
        self.add(opening)

    @property
    def length(self) -> int:
        """How many observations count."""
        return self.seen - self.start

    @property
    def origins(self) -> Floats:
        """What each system's sums and batch means are distances from."""
        return self._sums.origins

    @property
    def totals(self) -> Floats:
        """Each system's sum after the warm-up."""
        return self._sums.totals - self._at_start

    @property
    def sums(self) -> Sums:
        """Each system's sum after the warm-up, with its origin."""
        return Sums(self.origins, self.totals)

    @property
    def means(self) -> Floats:
        """Each system's mean after the warm-up."""
        return self.origins + self.totals / self.length

    @property
    def ranges(self) -> Floats:
        """The distance between each system's extremes, warm-up included."""
        return self.highest - self.lowest

    @property
    def deviations(self) -> Floats:
        """The standard deviation of each system's observations, warm-up included."""
        variances = self._squares / self.seen - (self._sums.totals / self.seen) ** 2
        return np.sqrt(np.maximum(variances, 0.0))

    def add(self, block: Floats) -> None:
        """Append a block of stages."""
        np.minimum(self.lowest, block.min(axis=1), out=self.lowest)
        np.maximum(self.highest, block.max(axis=1), out=self.highest)
        self._squares = running_sums(self._squares, (block - self.origins[:, None]) ** 2)[
            :, -1
        ].copy()
        sums = self._sums.add(block)
        before, self.seen = self.seen, self.seen + block.shape[1]
        while self.seen // self._step > _CAPACITY:
            self._store[:, : _CAPACITY // 2 + 1] = self._store[:, ::2].copy()
            self._step *= 2
        first = before // self._step + 1
        due = sums[:, first * self._step - before - 1 :: self._step]
        self._store[:, first : first + due.shape[1]] = due

    def keep(self, positions: Indices) -> None:
        """Release all systems but those at `positions`."""
        self._sums.keep(positions)
        for name in ("first", "lowest", "highest", "_squares", "_at_start", "_store"):
            setattr(self, name, getattr(self, name)[positions])

    def cut(self, start: int) -> None:
        """End the warm-up at `start`: now, or at the checkpoint that follows a batch's edge."""
        at_start = self._sums.totals if start == self.seen else self._store[:, start // self._step]
        self.start, self._at_start = start, at_start.copy()

    def batches(self, count: int, start: int = 0) -> tuple[Indices, Floats]:
        """Cut what follows the warm-up and `start` into up to `count` batches of nearly one size.

        Return their edges, and each system's batch means less its origin.
        """
        first, last = max(start, self.start) // self._step, self.seen // self._step
        count = min(count, last - first)
        columns = first + np.arange(count + 1) * (last - first) // count
        edges, sums = columns * self._step, self._store[:, columns]
        if start <= self.start:
            edges[0], sums[:, 0] = self.start, self._at_start
        edges[-1], sums[:, -1] = self.seen, self._sums.totals
        return edges, (sums[:, 1:] - sums[:, :-1]) / (edges[1:] - edges[:-1])
