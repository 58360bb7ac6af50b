"""Counts of any number of values, in a bounded number of bins that follow the data.

Each distinct value has a bin of its own until there are too many. Then neighbours are merged by
rank, into bins that hold at most about a tenth of the nearer tail. So neither the unit nor the
origin matters, and a value that is common, such as a wait of zero, stays exact. The counts are kept
by period, so that a warm-up can be left out afterwards, and periods can serve as batches.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from seqsel.support.arrays import Floats, Indices

MOST_BINS = 448
_CUTS = 1 / (1 + np.exp(-np.linspace(-8, 8, 161)))
"""The shares of all values across which no bins are merged."""
_GAPS_KEPT = 32
_ROUNDING = 1e-12
_nothing = partial(np.zeros, 0)


@dataclass(frozen=True, eq=False)
class Histogram:
    """Bins in rising order, each from the least to the greatest of its values."""

    lows: Floats = field(default_factory=_nothing)
    highs: Floats = field(default_factory=_nothing)
    masses: Floats = field(default_factory=_nothing)
    """How many values each bin has ever had, in periods that were dropped too."""
    sums: Floats = field(default_factory=_nothing)
    """The sum of all the values that each bin has ever had."""
    by_period: Floats = field(default_factory=partial(np.zeros, (0, 0)))
    """The counts, with a row for each period."""

    @cached_property
    def counts(self) -> Floats:
        """How many values lie in each bin."""
        return np.asarray(self.by_period.sum(axis=0))

    @property
    def values(self) -> Floats:
        """The mean of each bin's values."""
        return np.asarray(np.clip(self.sums / self.masses, self.lows, self.highs))

    def plus(self, values: Floats, weights: Floats, periods: Indices) -> "Histogram":
        """Return the histogram with more values, each of which counts `weights` times."""
        rows = max(len(self.by_period), int(periods.max(initial=-1)) + 1)
        has_weight = weights > 0
        values = values[has_weight]
        weights = weights[has_weight]
        periods = periods[has_weight]
        lows, highs = self._bins_with(values, weights)
        # The bin that each old bin goes into, and the bin of each new value.
        old = np.searchsorted(highs, self.lows)
        new = np.searchsorted(highs, values)
        size = len(lows)
        by_period = np.bincount(periods * size + new, weights, rows * size).astype(float)
        by_period = by_period.reshape(rows, size)
        if len(old):
            targets, starts = np.unique(old, return_index=True)
            by_period[: len(self.by_period), targets] += np.add.reduceat(self.by_period, starts, 1)
        bins = np.concatenate([old, new])
        masses = np.bincount(bins, np.concatenate([self.masses, weights]), size)
        sums = np.bincount(bins, np.concatenate([self.sums, values * weights]), size)
        return Histogram(lows, highs, masses.astype(float), sums.astype(float), by_period)

    def since(self, period: int) -> "Histogram":
        """Return the histogram without the periods before this one."""
        return replace(self, by_period=self.by_period[period:])

    def in_pairs(self) -> "Histogram":
        """Return the histogram with periods that are twice as long."""
        starts = np.arange(0, len(self.by_period), 2)
        return replace(self, by_period=np.add.reduceat(self.by_period, starts, 0))

    def bin_at(self, share: float) -> int:
        """Return the first bin up to which at least `share` of the values lie."""
        totals = np.cumsum(self.counts)
        rank = np.clip(share - _ROUNDING, _ROUNDING, 1.0) * totals[-1]
        return int(np.searchsorted(totals, rank))

    def quantile(self, p: float) -> float:
        """Return the least value that a share `p` of all values do not exceed."""
        at = self.bin_at(p)
        into = (p * self.counts.sum() - self.counts[:at].sum()) / self.counts[at]
        return float(self.lows[at] + np.clip(into, 0, 1) * (self.highs[at] - self.lows[at]))

    def error_at(self, share: float) -> float:
        """Return about how far a quantile may be off because its bin is not evenly filled."""
        at = self.bin_at(share)
        return 1.5 * abs(float(self.values[at] - (self.lows[at] + self.highs[at]) / 2))

    def below(self, value: float, inclusive: bool) -> Floats:
        """Return how many values of each period lie below `value` or, if `inclusive`, at it."""
        widths = self.highs - self.lows
        shares = np.clip(value - self.lows, 0, widths) / np.where(widths > 0, widths, 1.0)
        shares[self.highs < value] = 1.0
        if inclusive:
            shares[self.highs == value] = 1.0
        return np.asarray((self.by_period * shares).sum(axis=1))

    def _bins_with(self, values: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """Return the ends of bins that hold these values too."""
        size = len(self.lows)
        places = np.searchsorted(self.highs, values)
        is_inside = np.append(self.lows, np.inf)[places] <= values
        if is_inside.all():
            return self.lows, self.highs
        masses = self.masses + np.bincount(places[is_inside], weights[is_inside], size)
        fresh, which = np.unique(values[~is_inside], return_inverse=True)
        lows = np.concatenate([self.lows, fresh])
        order = np.argsort(lows, kind="stable")
        lows = lows[order]
        highs = np.concatenate([self.highs, fresh])[order]
        if len(lows) <= MOST_BINS:
            return lows, highs
        fresh_masses = np.bincount(which, weights[~is_inside])
        return _merged(lows, highs, np.concatenate([masses, fresh_masses])[order].astype(float))


def _merged(lows: Floats, highs: Floats, masses: Floats) -> tuple[Floats, Floats]:
    """Merge neighbours that lie between the same two cuts, unless a wide gap parts them."""
    shares = np.concatenate([[0.0], np.cumsum(masses)]) / masses.sum()
    cells = np.searchsorted(_CUTS, shares)
    joins = cells[:-2] == cells[2:]
    # A bin across the gap between two kinds of customer would put values where there are none.
    cell_masses = np.diff(_CUTS, prepend=0.0, append=1.0)[cells[1:-1]]
    harm = np.where(joins, (lows[1:] - highs[:-1]) * cell_masses, 0.0)
    joins[np.argsort(harm, kind="stable")[-_GAPS_KEPT:]] = False
    return lows[np.append(True, ~joins)], highs[np.append(~joins, True)]
