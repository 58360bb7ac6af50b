"""The distribution of each metric in each scenario of a `what_if`, for its pictures.

Values are counted in lots of a fixed size, so that the bins do not depend on how the observations
were cut into blocks. Nothing is changed in place, so a result can keep a moment without a copy.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from seqsel.core import counters, records, samples
from seqsel.core.settings import Settings
from seqsel.stats import checkpoints
from seqsel.stats.histogram import Histogram
from seqsel.support.arrays import Floats, Indices

MOST_SCENARIOS = 100
"""More than a picture shows."""
_LOT = 4096


@dataclass(frozen=True, eq=False)
class Distribution:
    """The distribution of one metric in one scenario, after the warm-up."""

    _histogram: Histogram
    is_of_runs: bool
    """Whether each run gave one number. Otherwise it is of all customers."""

    @property
    def values(self) -> Floats:
        """The centres of the bins, rising. They are not evenly spaced."""
        return self._histogram.values[self._histogram.counts > 0]

    @property
    def counts(self) -> Floats:
        """How many values lie in each bin."""
        return self._histogram.counts[self._histogram.counts > 0]

    def quantile(self, p: float) -> float:
        """Return the least value that a share `p` of all values do not exceed."""
        return self._histogram.quantile(p)


@dataclass(frozen=True, eq=False)
class Spread:
    """The values so far of one metric in one scenario: those counted, and those that wait."""

    counted: Histogram = field(default_factory=Histogram)
    waiting: tuple[Floats, ...] = ()
    """Less than a lot, in blocks with a row each for values, weights and periods."""
    length: int = 0
    """How many values are waiting."""
    is_of_runs: bool = True
    first_period: int = 0

    def plus(self, block: Floats) -> "Spread":
        """Return it with one more block."""
        waiting = (*self.waiting, block)
        length = self.length + block.shape[1]
        counted = self.counted
        if length >= _LOT:
            joined = np.hstack(waiting)
            *lots, rest = np.hsplit(joined, range(_LOT, length + 1, _LOT))
            for lot in lots:
                counted = _with(counted, lot)
            waiting = (rest.copy(),)
        return replace(self, counted=counted, waiting=waiting, length=length % _LOT)

    def distribution(self) -> Distribution | None:
        """Return it as it stands, if it has any values."""
        histogram = _with(self.counted, np.hstack(self.waiting)).since(self.first_period)
        if not histogram.counts.any():
            return None
        return Distribution(histogram, self.is_of_runs)


class Spreads:
    """The spread of each metric in each system. It keeps nothing except in a `what_if`."""

    def __init__(self, settings: Settings) -> None:
        self._study = settings.study
        if len(settings.names) > MOST_SCENARIOS:
            self._study = None
        self._iid = settings.iid
        self._may_be_cut = settings.warmup is None and not settings.iid
        self._checkpoints = [1]
        """The ends of the periods. A warm-up is found only afterwards, and ends at one."""
        self.by_cell: dict[tuple[int, str], Spread] = {}

    def add(self, system: int, counted: int, observations: Floats) -> None:
        """Take in the observations of a system that has had `counted` so far."""
        if self._study is None:
            return
        periods = self._periods(counted + np.arange(len(observations)))
        zeros = counters.zeros_in(observations)
        if zeros:
            known = [metric for row, metric in self.by_cell if row == system]
            observations = counters.filled(observations, known)
        for metric in [*filter(self._study.keeps, records.metric_names(observations)), *zeros]:
            per = self._study.per.get(metric)
            values, weights = samples.weighted(observations, metric, per)
            block = np.stack([values, weights, np.broadcast_to(periods[:, None], values.shape)])
            spread = spread_of(self.by_cell, system, metric) or Spread(is_of_runs=self._iid)
            if values.shape[1] > 1:
                spread = replace(spread, is_of_runs=False)
            self.by_cell[system, metric] = spread.plus(block[:, weights > 0])

    def cut(self, rows: Indices, dropped: int) -> None:
        """Leave out the first `dropped` observations of `rows`."""
        first_period = int(self._periods(np.array([dropped]))[0])
        for (system, metric), spread in self.by_cell.items():
            if system in rows:
                self.by_cell[system, metric] = replace(spread, first_period=first_period)

    def _periods(self, positions: Indices) -> Indices:
        """Return the period in which each of some observations lies, by its position."""
        while self._may_be_cut and self._checkpoints[-1] <= positions[-1]:
            self._checkpoints.append(checkpoints.at_or_after(self._checkpoints[-1] + 1))
        return np.searchsorted(self._checkpoints[:-1], positions, side="right")


def spread_of(by_cell: dict[tuple[int, str], Spread], system: int, metric: str) -> Spread | None:
    """Return a metric's spread. A key that a system's `Counter` has never had is all zeros."""
    if (system, metric) in by_cell:
        return by_cell[system, metric]
    zeros = counters.zeros_among(name for row, name in by_cell if row == system)
    zero = counters.zero_for(metric, zeros)
    if zero is None:
        return None
    return by_cell[system, zero]


def _with(histogram: Histogram, block: Floats) -> Histogram:
    values, weights, periods = block
    return histogram.plus(values, weights, periods.astype(np.intp))
