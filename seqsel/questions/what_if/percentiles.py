"""Percentiles of all the values of one metric, with intervals for them and their differences.

The share of values below a percentile is a ratio of totals, whose variance Auto's rules give. The
interval for that share is carried over to the values through their distribution (Woodruff 1952).
To first order, a percentile's error is that of the share times the slope of the quantile function.
So matched runs give a difference, as for a mean.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from seqsel.core import samples, tuning
from seqsel.core.estimands import Estimand
from seqsel.procedures.auto.first_stage import Output
from seqsel.procedures.auto.variances import Variances
from seqsel.stats.histogram import Histogram
from seqsel.support.arrays import Floats, Indices

_MOST_PERIODS = 2 * tuning.FINE_BATCHES
# An interval lies on a step if an error in the share that is so much smaller would not halve it.
_MUCH_SMALLER = 8


@dataclass(frozen=True)
class Percentile:
    """One percentile of one scenario."""

    value: float = math.nan
    half: float = math.inf
    """The half-width of its interval: the longer of the two sides."""
    deviation: float = 0.0
    """What one observation's standard deviation is to a mean."""
    is_on_step: bool = False
    """Whether its interval spans a jump in the distribution, which more runs may never close."""
    is_smooth: bool = False
    """Whether its error is nearly in proportion to that of the share."""
    errors: Floats = field(default_factory=lambda: np.zeros(0))
    """For each period, a term whose mean is its error to first order."""
    spacing: float = 0.0
    """How far one more value on either side would move it."""
    rounding: float = 0.0
    """How far the bins may have moved it."""


class Percentiles:
    """A histogram for each running scenario, whose periods are equal stretches of observations."""

    def __init__(self, scenarios: int, iid: bool, confidence: float) -> None:
        self._histograms = [Histogram()] * scenarios
        self._iid = iid
        self._confidence = confidence
        self._seen = 0
        self._start = 0
        """The observation with which the first period begins."""
        self._period = 1

    def add(self, block: Floats, estimand: Estimand) -> None:
        """Append a block of whole observations, with a row for each scenario."""
        positions = self._seen + np.arange(block.shape[1]) - self._start
        self._seen += block.shape[1]
        while self._seen - self._start > _MOST_PERIODS * self._period:
            self._histograms = [each.in_pairs() for each in self._histograms]
            self._period *= 2
        for row, observations in enumerate(block):
            values, weights = samples.weighted(observations, estimand.metric or "", estimand.per)
            periods = np.repeat(positions // self._period, values.shape[1])
            histogram = self._histograms[row]
            self._histograms[row] = histogram.plus(values.ravel(), weights.ravel(), periods)

    def keep(self, positions: Indices) -> None:
        """Forget all scenarios but those at `positions`."""
        self._histograms = [self._histograms[position] for position in positions]

    def cut(self, start: int) -> None:
        """Leave out each period that begins before the observation `start`."""
        dropped = max(0, math.ceil((start - self._start) / self._period))
        self._histograms = [each.since(dropped) for each in self._histograms]
        self._start += dropped * self._period

    def estimate(self, row: int, p: float, factor: float) -> Percentile:
        """Return a `p`-quantile. The `factor` on its variance is NaN if unknown."""
        histogram = self._histograms[row]
        if not histogram.counts.any():
            return Percentile()
        value = histogram.quantile(p)
        periods = len(histogram.by_period)
        if math.isnan(factor) or periods < self._least_periods:
            return Percentile(value)
        terms, variance, df = self._share_below(histogram, value, p)
        error = math.sqrt(variance * factor)
        reach = self._t(df, together=1) * error
        if reach >= min(p, 1 - p):
            return Percentile(value)
        half = _reach_in_values(histogram, p, reach)
        slope = half / reach
        rounding = histogram.error_at(p)
        narrowest = _reach_in_values(histogram, p, reach / _MUCH_SMALLER) + rounding
        deviation = min(error * math.sqrt(self._seen - self._start), math.sqrt(p * (1 - p)))
        return Percentile(
            value=value,
            half=half + rounding,
            deviation=slope * deviation,
            is_on_step=2 * narrowest > half + rounding > 0,
            is_smooth=not _has_common_value(histogram, p, reach),
            errors=slope * terms,
            spacing=slope / float(histogram.counts.sum()),
            rounding=rounding,
        )

    def difference_half(
        self, one: Percentile, other: Percentile, factor: float, together: int
    ) -> float:
        """Return the half-width for a difference, which is one of so many that hold `together`."""
        if math.isinf(one.half + other.half):
            return math.inf
        variance, df = self._variance_of_mean(one.errors - other.errors)
        t = self._t(df, together)
        if not (one.is_smooth and other.is_smooth):
            # Either may be a whole step off, however alike their runs are.
            return math.hypot(one.half, other.half) * t / self._t(df, together=1)
        # Matched values that lie near the percentile may yet fall on different sides of it.
        variance += one.spacing**2 + other.spacing**2
        return t * math.sqrt(variance * factor) + one.rounding + other.rounding

    @property
    def _least_periods(self) -> int:
        if self._iid:
            return 2
        return tuning.SHORT_BATCHES

    def _share_below(
        self, histogram: Histogram, value: float, p: float
    ) -> tuple[Floats, float, int]:
        """Return each period's term of the share below `value`, its variance, and that one's df."""
        counts = histogram.by_period.sum(axis=1)
        # A run that has yet to show its rare values is no surer than independent values would be.
        variance = p * (1 - p) / float(counts.sum())
        # The two differ if many have just this value.
        for inclusive in (False, True):
            below = histogram.below(value, inclusive)
            share = float(below.sum() / counts.sum())
            terms = (below - share * counts) / counts.mean()
            seen, df = self._variance_of_mean(terms)
            if 0 < share < 1:
                variance = max(variance, seen * p * (1 - p) / (share * (1 - share)))
        return terms, variance, df

    def _variance_of_mean(self, terms: Floats) -> tuple[float, int]:
        series = Output(Estimand(), terms[None], self._iid, 0.0)
        series.ready[:] = True
        seen = Variances(series)
        return float(seen.for_either_side()[0]) / len(terms), seen.df

    def _t(self, df: int, together: int) -> float:
        from scipy.special import stdtrit  # Slow to import, and `select` needs none of SciPy.

        return float(stdtrit(df, 1 - (1 - self._confidence) / together / 2))


def _reach_in_values(histogram: Histogram, p: float, reach: float) -> float:
    """Return how far the `p`-quantile moves if the share is off by `reach`, the worse way."""
    value = histogram.quantile(p)
    return max(histogram.quantile(p + reach) - value, value - histogram.quantile(p - reach))


def _has_common_value(histogram: Histogram, p: float, reach: float) -> bool:
    """Whether one value that recurs makes up much of the interval around the `p`-quantile."""
    inside = slice(histogram.bin_at(p - reach), histogram.bin_at(p + reach) + 1)
    is_one_value = histogram.lows[inside] == histogram.highs[inside]
    largest = histogram.counts[inside][is_one_value].max(initial=0.0)
    return bool(largest > max(1.0, reach * histogram.counts.sum() / 2))
