"""ASAP3 (Steiger, Lada, Wilson, Joines, Alexopoulos and Goldsman 2005).

Batch means become normal sooner than they become independent. So batches grow only until their
means look normal and are moderately correlated, and the interval is widened for that correlation.
"""

import math
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import replace
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from seqsel.analysis import sufficiency
from seqsel.analysis.interval import Interval, t_interval
from seqsel.analysis.precision.drawing import Sample
from seqsel.analysis.precision.target import Target
from seqsel.errors import InputError, SeqselError
from seqsel.stats.estimators import means_of_batches
from seqsel.support import checks
from seqsel.support.arrays import Floats

_FIRST_BATCHES = 256
_FIRST_SIZE = 16
_MOST_BATCHES = 1504
_FIRST_RUN = _FIRST_BATCHES * _FIRST_SIZE
_DEFAULT_BUDGET = 10_000_000
# So many batches at the start are dropped as the warm-up.
_DROPPED = 4
# φ is the correlation of successive batch means. A test at this level must show it below 0.8.
_LARGEST_PHI = 0.8
_PHI_LEVEL = 0.01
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
    if budget is None:
        budget = _DEFAULT_BUDGET
    budget = checks.whole_number("budget", budget, _FIRST_RUN)
    with closing(Sample(system, seed, budget)) as sample:
        run = _Run(sample, target, confidence)
        try:
            return run.finish()
        except SeqselError as error:
            error.result = run.interval
            raise


class _Look(NamedTuple):
    """The interval from the batches so far, and the φ of an AR(1) fit to their means."""

    interval: Interval
    phi: float


class _Run:
    """One run, how it is batched, and what the last look at its batches showed."""

    def __init__(self, sample: Sample, target: Target, confidence: float) -> None:
        self.sample = sample
        self.target = target
        self.confidence = confidence
        self.batches = _FIRST_BATCHES
        self.batch_size = _FIRST_SIZE
        self.is_normal = False
        self.normality_tests = 0
        self.interval: Interval | None = None

    def finish(self) -> Interval:
        """Extend the run until the batch means pass both tests and the precision is met."""
        while True:
            obstacle = self.sample.extend(self.batches * self.batch_size)
            values = self.sample.values()
            if len(values) < _FIRST_RUN:
                raise InputError(f"{obstacle}, short of the {_FIRST_RUN:,} that ASAP3 starts with")
            interval, phi = self._look(values)
            if not interval.half_width and (obstacle or len(values) >= _PATIENCE_WITH_CONSTANTS):
                return interval
            settled = self.is_normal and phi <= self._accepted_phi()
            if settled and interval.half_width <= self.target.around(interval.estimate):
                return interval
            if obstacle:
                raise InputError(f"{obstacle}, and {self.target.shortfall(interval, settled)}")
            self._plan(interval, phi)

    def _look(self, values: Floats) -> _Look:
        """Batch the `values`, test them for normality until they once pass, and estimate."""
        # A run that was cut short gets a last look, in fewer batches or else in shorter ones.
        self.batches = max(_FIRST_BATCHES, len(values) // self.batch_size)
        self.batch_size = len(values) // self.batches
        run = values[: self.batches * self.batch_size]
        means = means_of_batches(run - run[-1], self.batch_size)
        if not self.is_normal:
            # The paper lowers the level with each test, so that batches do not grow without end.
            level = 0.1 * math.exp(-0.18421 * self.normality_tests**2)
            self.is_normal = normality(means) > level
            self.normality_tests += 1
        interval, phi = _adjusted_interval(run, means[_DROPPED:], self.batch_size, self.confidence)
        self.interval = replace(interval, seed=self.sample.seed)
        return _Look(self.interval, phi)

    def _accepted_phi(self) -> float:
        """Return the largest estimate of φ that passes the test of correlation."""
        # The arcsine of an estimate of φ is nearly normal, with variance 1 / batches.
        margin = NormalDist().inv_cdf(1 - _PHI_LEVEL) / math.sqrt(self.batches - _DROPPED)
        return math.sin(math.asin(_LARGEST_PHI) - margin)

    def _plan(self, interval: Interval, phi: float) -> None:
        """Choose the next batches: for normality, else for less correlation, else for precision."""
        accepted = self._accepted_phi()
        if not self.is_normal:
            self.batch_size = int(math.sqrt(2) * self.batch_size)
        elif phi > accepted:
            self.batch_size = _lengthened(self.batch_size, math.log(accepted) / math.log(phi))
        else:
            self._plan_for_precision(interval)

    def _plan_for_precision(self, interval: Interval) -> None:
        """Add as many batches as the precision takes, or lengthen them if that is too many."""
        self.target.refuse_mean_near_zero(interval, self.sample.budget)
        wanted = max(self.target.around(interval.estimate), interval.half_width / 1e6)
        factor = (interval.half_width / wanted) ** 2
        needed = math.ceil(factor * (self.batches - _DROPPED)) + _DROPPED
        if needed <= _MOST_BATCHES:
            self.batches = max(needed, self.batches + 1)
        else:
            self.batch_size = _lengthened(self.batch_size, factor)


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


def _adjusted_interval(run: Floats, means: Floats, batch_size: int, confidence: float) -> _Look:
    """Return the inverted Cornish-Fisher interval, from the batch `means` after the warm-up."""
    warmup = _DROPPED * batch_size
    kept = run[warmup:]
    k = len(means)
    centred = means - means.mean()
    squares = 0.0
    if np.ptp(means):
        squares = float(centred @ centred)
    phi = 0.0
    if squares:
        phi = float(centred[1:] @ centred[:-1]) / squares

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
        warmup=warmup,
        batch_size=batch_size,
        warnings=sufficiency.run_warnings(kept),
    )
    # The expansion turns back on itself where φ is near 1, which only an unfinished run shows.
    half_width = max(quantile, math.sqrt(kappa2) * z) * math.sqrt(variance)
    adjusted = replace(plain, low=plain.estimate - half_width, high=plain.estimate + half_width)
    return _Look(adjusted, phi)


def _lengthened(batch_size: int, factor: float) -> int:
    """Multiply `batch_size` by `factor`, but by no less than √2 and no more than 4."""
    return math.ceil(batch_size * min(max(math.sqrt(2), factor), 4))
