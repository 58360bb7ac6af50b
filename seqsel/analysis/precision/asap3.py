"""ASAP3 (Steiger, Lada, Wilson, Joines, Alexopoulos and Goldsman 2005).

Batch means become normal sooner than they become independent. So batches grow only until their
means look normal and are moderately correlated, and the interval is widened for that correlation.
"""

import math
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import replace
from statistics import NormalDist
from typing import Any

import numpy as np

from seqsel.analysis import sufficiency
from seqsel.analysis.interval import Interval, t_interval
from seqsel.analysis.precision.drawing import Sample
from seqsel.analysis.precision.target import Target
from seqsel.errors import InputError, SeqselError
from seqsel.stats.estimators import means_of_batches
from seqsel.support import checks
from seqsel.support.arrays import Floats

_FIRST_BATCHES, _FIRST_SIZE, _MOST_BATCHES = 256, 16, 1504
_FIRST_RUN = _FIRST_BATCHES * _FIRST_SIZE
_DROPPED = 4
_LARGEST_PHI, _PHI_LEVEL = 0.8, 0.01
# The upper tail of log(1 - W) for 32 normal vectors of four, fitted to 20,000 simulated samples.
_NULL = NormalDist(-2.67, 0.394)
# Equal values may hide a rare event, so they count only after this many.
_PATIENCE_WITH_CONSTANTS = 30_000


def asap(
    system: Callable[[np.random.Generator], Iterable[Any]] | Iterable[Any],
    *,
    relative: float | None = None,
    absolute: float | None = None,
    confidence: float = 0.95,
    seed: int | None = None,
    budget: int | None = None,
) -> Interval:
    """Extend one run of `system` until its steady-state mean is within `relative` or `absolute`.

    The arguments are those of `run_to_precision`. With no precision, return the first interval
    that passes ASAP3's tests. If the `budget` (ten million) or the output ends first, raise an
    `InputError` whose `result` is the interval so far.
    """
    target = Target.of(absolute, relative)
    confidence = checks.probability("confidence", confidence)
    budget = checks.whole_number("budget", 10_000_000 if budget is None else budget, _FIRST_RUN)
    with closing(Sample(system, seed, budget)) as sample:
        run = _Run(sample, target, confidence)
        try:
            return run.finish()
        except SeqselError as error:
            error.result = run.interval
            raise


class _Run:
    """One run in `k` batches of size `m`, and what the last look at them showed."""

    def __init__(self, sample: Sample, target: Target, confidence: float) -> None:
        self.sample, self.target, self.confidence = sample, target, confidence
        self.k, self.m = _FIRST_BATCHES, _FIRST_SIZE
        self.is_normal, self.tests = False, 0
        self.interval: Interval | None = None

    def finish(self) -> Interval:
        while True:
            obstacle = self.sample.extend(self.k * self.m)
            if len(values := self.sample.values()) < _FIRST_RUN:
                raise InputError(f"{obstacle}, short of the {_FIRST_RUN:,} that ASAP3 starts with")
            interval, phi = self._look(values)
            if not interval.half_width and (obstacle or len(values) >= _PATIENCE_WITH_CONSTANTS):
                return interval
            # The arcsine of an estimate of φ is nearly normal, with variance 1 / batches.
            margin = NormalDist().inv_cdf(1 - _PHI_LEVEL) / math.sqrt(self.k - _DROPPED)
            accepted = math.sin(math.asin(_LARGEST_PHI) - margin)
            settled = self.is_normal and phi <= accepted
            if settled and interval.half_width <= self.target.around(interval.estimate):
                return interval
            if obstacle:
                raise InputError(f"{obstacle}, and {self.target.shortfall(interval, settled)}")
            self._plan(interval, phi, accepted)

    def _look(self, values: Floats) -> tuple[Interval, float]:
        # A run that was cut short gets a last look, in fewer batches or else in shorter ones.
        self.k = max(_FIRST_BATCHES, len(values) // self.m)
        self.m = len(values) // self.k
        run = values[: self.k * self.m]
        means = means_of_batches(run - run[-1], self.m)
        if not self.is_normal:
            self.is_normal = normality(means) > 0.1 * math.exp(-0.18421 * self.tests**2)
            self.tests += 1
        interval, phi = _adjusted_interval(run, means[_DROPPED:], self.m, self.confidence)
        self.interval = replace(interval, seed=self.sample.seed)
        return self.interval, phi

    def _plan(self, interval: Interval, phi: float, accepted: float) -> None:
        """Choose the next batches: for normality, else for less correlation, else for precision."""
        if not self.is_normal:
            self.m = int(math.sqrt(2) * self.m)
        elif phi > accepted:
            self.m = _lengthened(self.m, math.log(accepted) / math.log(phi))
        else:
            self.target.refuse_mean_near_zero(interval, self.sample.budget)
            wanted = max(self.target.around(interval.estimate), interval.half_width / 1e6)
            factor = (interval.half_width / wanted) ** 2
            if (needed := math.ceil(factor * (self.k - _DROPPED)) + _DROPPED) <= _MOST_BATCHES:
                self.k = max(needed, self.k + 1)
            else:
                self.m = _lengthened(self.m, factor)


def normality(means: Floats) -> float:
    """Return the p-value of Malkovich and Afifi's Shapiro-Wilk test, on spaced groups of four."""
    from scipy.stats import shapiro

    groups = means[:_FIRST_BATCHES].reshape(-1, 8)[:, 4:]
    if not np.ptp(groups, axis=0).all():
        return 0.0
    centred = groups - groups.mean(axis=0)
    products = centred @ np.linalg.pinv(centred)
    # The univariate test is made in the direction of the group that lies farthest out.
    w = float(shapiro(products[products.diagonal().argmax()]).statistic)
    return math.erfc(_NULL.zscore(math.log(max(1 - w, 1e-16))) / math.sqrt(2)) / 2


def _adjusted_interval(
    run: Floats, means: Floats, m: int, confidence: float
) -> tuple[Interval, float]:
    """Return the inverted Cornish-Fisher interval, and the φ of an AR(1) fit to the `means`."""
    kept, k = run[_DROPPED * m :], len(means)
    centred = means - means.mean()
    squares = float(centred @ centred) if np.ptp(means) else 0.0
    phi = float(centred[1:] @ centred[:-1]) / squares if squares else 0.0

    # The t ratio is taken for Student's, stretched as the correlation stretches the mean's error.
    lags = np.arange(1, k)
    inflation = 1 + 2 * float((1 - lags / k) @ phi**lags)
    kappa2 = inflation * (k - 1) / (k - 3)
    kappa4 = 6 * kappa2**2 / (k - 5)
    z = -NormalDist().inv_cdf((1 - confidence) / 2)
    quantile = ((1 + kappa2) / 2 - kappa4 / 8) * z + kappa4 / 24 * z**3

    variance = squares / (k * (k - 1))
    plain = t_interval(
        kept.mean(),
        variance,
        df=k - 1,
        confidence=confidence,
        method="ASAP3",
        observations=len(kept),
        warmup=_DROPPED * m,
        batch_size=m,
        warnings=sufficiency.run_warnings(kept),
    )
    # The expansion turns back on itself where φ is near 1, which only an unfinished run shows.
    reach = max(quantile, math.sqrt(kappa2) * z) * math.sqrt(variance)
    return replace(plain, low=plain.estimate - reach, high=plain.estimate + reach), phi


def _lengthened(m: int, factor: float) -> int:
    return math.ceil(m * min(max(math.sqrt(2), factor), 4))
