"""The totals and counts of all the metrics, and of all that decides.

A result gives the mean of every metric, but the observations are not kept. So each estimand has a
running total and count. These are copied at every checkpoint, which lets a warm-up that is found
later be taken off again.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from seqsel.core import counters, records
from seqsel.core.estimands import LACKING, POOLED, Estimand
from seqsel.core.settings import Settings
from seqsel.stats import checkpoints
from seqsel.stats.sums import running_sums
from seqsel.support.arrays import Floats, Indices

_SUMMED_PARTS = (records.part_name("", LACKING), records.part_name("", POOLED), counters.ZERO)


class Totals(NamedTuple):
    """Each system's total and count of one estimand."""

    totals: Floats
    counts: Floats

    @property
    def means(self) -> Floats:
        """Each system's mean, or NaN if it has no value."""
        return self.totals / np.where(self.counts > 0, self.counts, np.nan)


class MetricTotals:
    """A table of totals and counts, with a row for each system and a column for each estimand.

    It stays empty for plain numbers, whose mean the ledger has, unless a share is tested.
    """

    def __init__(self, settings: Settings) -> None:
        self._deciding = settings.estimands
        self._has_shares = any(estimand.within for estimand in self._deciding)
        self._columns: dict[Estimand, int] = {}
        self._totals = np.zeros((len(settings.names), 0, 2))
        # A warm-up is found only afterwards, and ends at a checkpoint.
        self._may_be_cut = settings.warmup is None and not settings.iid
        self._marks: dict[int, Floats] = {}
        """The table as it stood at each checkpoint."""
        self._warmup = self._totals
        """The part of the table that belongs to warm-ups."""

    def add(self, rows: Indices, counted: int, block: Floats) -> None:
        """Take in a block with a row for each of `rows`, which have had `counted` so far."""
        if block.dtype.names is None and not (self._has_shares or self._columns):
            return
        estimands = dict.fromkeys([*self._deciding, *_estimands_in(block)])
        columns = [self._columns.setdefault(key, len(self._columns)) for key in estimands]
        at = np.ix_(rows, np.array(columns))
        self._totals = self._widened(self._totals)
        sums = running_sums(self._totals[at], _table(list(estimands), block))
        mark = checkpoints.at_or_after(counted + 1)
        while self._may_be_cut and mark <= counted + block.shape[1]:
            at_mark = self._widened(self._marks.get(mark, self._totals[:, :0]))
            at_mark[rows] = self._totals[rows]
            at_mark[at] = sums[..., mark - counted - 1]
            self._marks[mark] = at_mark
            mark = checkpoints.at_or_after(mark + 1)
        self._totals[at] = sums[..., -1]

    def cut(self, rows: Indices, dropped: int) -> None:
        """Leave out the first `dropped` observations of `rows`."""
        if dropped in self._marks:
            self._warmup = self._widened(self._warmup).copy()
            self._warmup[rows] = self._widened(self._marks[dropped])[rows]

    def totals(self) -> dict[Estimand, Totals]:
        """Return them as they stand, after the warm-up."""
        table = (self._totals - self._widened(self._warmup)).transpose(1, 2, 0)
        totals = {key: Totals(*rows) for key, rows in zip(self._columns, table, strict=True)}
        zeros = counters.zeros_among(key.metric for key in totals if key.metric)
        if not zeros:
            return totals
        # A key of a `Counter` also counts, as a zero, in the runs that lacked it.
        for key in totals:
            zero = counters.zero_for(key.metric or records.UNNAMED, zeros)
            if zero is not None and key == Estimand(key.metric):
                counts = np.maximum(totals[key].counts, totals[Estimand(zero)].counts)
                totals[key] = Totals(totals[key].totals, counts)
        return totals

    def _widened(self, totals: Floats) -> Floats:
        """Return a table with columns of zeros for the estimands that have come since."""
        lacking = len(self._columns) - totals.shape[1]
        if lacking:
            return np.concatenate([totals, np.zeros((len(totals), lacking, 2))], axis=1)
        return totals


def _estimands_in(block: Floats) -> Iterator[Estimand]:
    for name in block.dtype.names or [records.UNNAMED]:
        if not records.is_part(name) or name.endswith(_SUMMED_PARTS):
            yield Estimand(name)


def _table(estimands: list[Estimand], block: Floats) -> Floats:
    """Return totals and counts by system, estimand, which of the two, and stage."""
    table = np.empty((len(block), len(estimands), 2, block.shape[1]))
    for column, estimand in enumerate(estimands):
        counts = estimand.counts(block)
        table[:, column, 0] = estimand.values(block)
        if counts is None:
            table[:, column, 1] = 1.0
        else:
            table[:, column, 1] = counts
    return np.where(np.isnan(table[:, :, :1]), 0.0, table)
