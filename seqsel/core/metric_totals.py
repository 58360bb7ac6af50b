"""The means of all the metrics, and of the shares that limits test, whether or not they decide."""

from collections.abc import Hashable

import numpy as np

from seqsel.core import records
from seqsel.core.settings import Settings
from seqsel.stats import checkpoints
from seqsel.stats.sums import running_sums
from seqsel.support.arrays import Floats, Indices


class MetricTotals:
    """By system and metric, the total and the count of the values. A share goes by its `Limit`."""

    def __init__(self, settings: Settings) -> None:
        self._shares = [limit for limit in settings.limits if limit.share is not None]
        self._columns: dict[Hashable, int] = {}
        self._totals = np.zeros((len(settings.names), 0, 2))
        # A warm-up is found only afterwards, and ends at a checkpoint.
        self._may_be_cut = settings.warmup is None and not settings.iid
        self._marks: dict[int, Floats] = {}
        self._warmup = self._totals

    def add(self, rows: Indices, counted: int, block: Floats) -> None:
        """Take in a block with a row for each of `rows`, which have had `counted` so far."""
        if block.dtype.names is None and not self._shares:
            return
        series: dict[Hashable, Floats] = {**records.columns(block)}  # type: ignore[dict-item]
        series |= {limit: limit._estimand.values(block) for limit in self._shares}
        columns = [self._columns.setdefault(key, len(self._columns)) for key in series]
        at = np.ix_(rows, np.array(columns))
        self._totals = self._widened(self._totals)
        table = np.stack(list(series.values()), axis=1)
        present = ~np.isnan(table)
        sums = running_sums(self._totals[at], np.stack([np.where(present, table, 0), present], 2))
        mark = checkpoints.at_or_after(counted + 1)
        while self._may_be_cut and mark <= counted + block.shape[1]:
            then = self._marks[mark] = self._widened(self._marks.get(mark, self._totals[:, :0]))
            then[rows] = self._totals[rows]
            then[at] = sums[..., mark - counted - 1]
            mark = checkpoints.at_or_after(mark + 1)
        self._totals[at] = sums[..., -1]

    def cut(self, rows: Indices, dropped: int) -> None:
        """Leave out the first `dropped` observations of `rows`."""
        if self._columns:
            self._warmup = self._widened(self._warmup).copy()
            self._warmup[rows] = self._widened(self._marks[dropped])[rows]

    def means(self) -> dict[Hashable, Floats]:
        """Return each system's mean of each metric; NaN if it has no value."""
        if not self._columns:
            return {}
        totals, counts = (self._totals - self._widened(self._warmup)).transpose(2, 1, 0)
        means = totals / np.where(counts > 0, counts, np.nan)
        return dict(zip(self._columns, means, strict=True))

    def _widened(self, totals: Floats) -> Floats:
        if lacking := len(self._columns) - totals.shape[1]:
            return np.concatenate([totals, np.zeros((len(totals), lacking, 2))], axis=1)
        return totals
