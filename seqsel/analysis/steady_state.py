"""Intervals for a steady-state mean, from one run whose warm-up is already removed.

The estimate is always the mean of all the observations. The few that do not fill a last batch are
left out of the variance only.
"""

import math
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from seqsel.analysis.independence import is_correlated
from seqsel.analysis.inputs import as_series
from seqsel.analysis.interval import Interval, t_interval
from seqsel.analysis.sufficiency import run_warnings
from seqsel.errors import InputError
from seqsel.stats import estimators
from seqsel.stats.estimators import Estimator, means_of_batches
from seqsel.support import checks
from seqsel.support.arrays import Floats

Batches = int | Literal["sqrt"]


class _Batched(NamedTuple):
    """A series, with the number and the size of the batches that it is to be cut into."""

    series: Floats
    batches: int
    size: int


def variance_parameter(x: ArrayLike, batch_size: int, estimator: Estimator = "bm") -> float:
    """Estimate the limit of n times the variance of the mean of n observations.

    `estimator` is "bm" (batch means), "obm" (overlapping batch means) or "area" (standardized
    time series with quadratic weights).
    """
    series = as_series(x)
    estimators.check_batching(len(series), batch_size, estimator)
    return float(estimators.estimate(series, int(batch_size), estimator))


def batch_means(x: ArrayLike, *, batches: Batches = 20, confidence: float = 0.95) -> Interval:
    """Return the batch-means interval, with a fixed number of `batches` or the "sqrt" rule."""
    series, count, size = _batched(x, batches)
    variance = variance_parameter(series[: count * size], size, "bm")
    return batched_interval(series, variance, count - 1, size, confidence, "batch means")


def overlapping_batch_means(
    x: ArrayLike, *, batches: Batches = 20, confidence: float = 0.95
) -> Interval:
    """Return the interval from every window as long as one of `batches` batches."""
    series, count, size = _batched(x, batches)
    df = estimators.degrees_of_freedom(count * size, size, "obm")
    variance = variance_parameter(series, size, "obm")
    return batched_interval(series, variance, df, size, confidence, "overlapping batch means")


def standardized_time_series(
    x: ArrayLike,
    *,
    batches: Batches = 20,
    weights: Literal["constant", "quadratic"] = "quadratic",
    confidence: float = 0.95,
) -> Interval:
    """Return the interval from the area under each batch's standardized time series.

    "constant" weights are Schruben's. "quadratic" weights remove his estimator's leading bias.
    """
    checks.one_of("weights", weights, ("constant", "quadratic"))
    series, count, size = _batched(x, batches, fewest=1, smallest=2)
    if weights == "quadratic":
        variance = variance_parameter(series[: count * size], size, "area")
    else:
        by_batch = (series[: count * size] - series[0]).reshape(count, size)
        areas = by_batch @ ((size - 1) / 2 - np.arange(size))
        variance = 12 * float(np.square(areas).mean()) / (size**3 - size)
    method = f"standardized time series, {weights} weights"
    return batched_interval(series, variance, count, size, confidence, method)


def _batched(x: ArrayLike, batches: Batches, fewest: int = 2, smallest: int = 1) -> _Batched:
    """Check that `x` can be cut into `batches`: `fewest` or more, each `smallest` or longer."""
    if isinstance(batches, str):
        if batches != "sqrt":
            raise InputError(f'batches must be a whole number or "sqrt", not {batches!r}')
        series = as_series(x, least=4)
        root = math.isqrt(len(series))
        return _Batched(series, batches=root, size=root)
    count = checks.whole_number("batches", batches, fewest)
    series = as_series(x, f"a series of {count:,} batches", least=count * smallest)
    return _Batched(series, batches=count, size=len(series) // count)


def batched_interval(
    series: Floats, variance: float, df: int, batch_size: int, confidence: float, method: str
) -> Interval:
    """Return the interval for the mean of `series`, given its `variance` parameter."""
    warnings = run_warnings(series)
    if not warnings and is_correlated(means_of_batches(series, batch_size), 0.05):
        warnings = (
            "The batch means are correlated (von Neumann's test at 5%), so the interval is likely "
            "too narrow. Use a longer run or fewer batches, and check that the warm-up is over.",
        )
    return t_interval(
        series.mean(),
        variance / len(series),
        df=df,
        confidence=confidence,
        method=method,
        observations=len(series),
        batch_size=batch_size,
        warnings=warnings,
    )
