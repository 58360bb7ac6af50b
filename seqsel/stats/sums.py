"""Running sums that are the same to the last bit, however the data were cut into blocks."""

import numpy as np

from seqsel.support.arrays import Floats, Indices

Rows = Indices | slice
_ALL = slice(None)


def running_sums(start: Floats | float, values: Floats) -> Floats:
    """Overwrite `values` with their running sums from `start`, along the last axis."""
    values[..., 0] += start
    sums: Floats = np.add.accumulate(values, axis=-1, out=values)
    return sums


class Sums:
    """For each series, the total of its distances from an origin.

    With an origin near the data a large offset costs no digits, a constant series sums to exactly
    zero, and sums of whole numbers are exact, so that ties stay ties.
    """

    def __init__(self, origins: Floats, totals: Floats | None = None) -> None:
        self.origins = origins.copy()
        if totals is None:
            totals = np.zeros_like(origins)
        self.totals: Floats = totals

    @staticmethod
    def of(rows: Floats, origin: float) -> "Sums":
        """Return the sums of some rows, all from one origin."""
        sums = Sums(np.full(len(rows), origin))
        sums.add(rows)
        return sums

    def above(self, origin: float, count: int) -> Floats:
        """Return the totals of `count` values, as distances from another origin."""
        return self.totals + (self.origins - origin) * count

    def along(self, block: Floats, rows: Rows = _ALL) -> Floats:
        """Return the totals after each column of `block`, and leave them as they are."""
        return running_sums(self.totals[rows], block - self.origins[rows][..., None])

    def add(self, block: Floats, rows: Rows = _ALL) -> Floats:
        """Add `block`; return the totals after each of its columns."""
        sums = self.along(block, rows)
        self.totals[rows] = sums[..., -1]
        return sums

    def keep(self, positions: Indices) -> None:
        """Forget all series but those at `positions`."""
        self.origins = self.origins[positions]
        self.totals = self.totals[positions]
