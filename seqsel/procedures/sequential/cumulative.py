"""The survivors' observations, kept for variance estimates that are renewed."""

import numpy as np

from seqsel.stats.sums import Sums
from seqsel.support.arrays import Floats, Indices

_GROWTH = 1.1


class CumulativeSums(Sums):
    """Cumulative sums with a row for each survivor: 8 to 9 bytes for each observation."""

    def __init__(self, first_stage: Floats) -> None:
        # Taking off the first value makes the mean of a constant series exact.
        means = first_stage[:, 0] + (first_stage - first_stage[:, :1]).mean(axis=1)
        super().__init__(means)
        self._store = np.zeros((len(first_stage), 1))
        self.length = 0
        self.extend(first_stage)

    @property
    def sums(self) -> Floats:
        """The sums of each system's first 0, 1, ..., `length` centred observations."""
        return self._store[:, : self.length + 1]

    def extend(self, block: Floats) -> None:
        """Append a block of stages."""
        start = self.length + 1
        end = start + block.shape[1]
        if end > self._store.shape[1]:
            larger = np.empty((len(block), int(end * _GROWTH)))
            larger[:, :start] = self.sums
            self._store = larger
        self._store[:, start:end] = self.add(block)
        self.length = end - 1

    def keep(self, positions: Indices) -> None:
        """Release all rows but those at `positions`."""
        super().keep(positions)
        self._store = self._store[positions]
