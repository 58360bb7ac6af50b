"""Intervals for a steady-state mean, from one run whose warm-up is already removed.

The estimate is always the mean of all the observations. The few that do not fill a last batch are
left out of the variance only.
"""

import math
from typing import Literal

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
    series, b, m = _batched(x, batches)
    variance = variance_parameter(series[: b * m], m, "bm")
    return batched_interval(series, variance, b - 1, m, confidence, "batch means")


def overlapping_batch_means(
    x: ArrayLike, *, batches: Batches = 20, confidence: float = 0.95
) -> Interval:
    """Return the interval from every window as long as one of `batches` batches."""
    series, b, m = _batched(x, batches)
    df = estimators.degrees_of_freedom(b * m, m, "obm")
    variance = variance_parameter(series, m, "obm")
    return batched_interval(series, variance, df, m, confidence, "overlapping batch means")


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
    series, b, m = _batched(x, batches, fewest=1, smallest=2)
    if weights == "quadratic":
        variance = variance_parameter(series[: b * m], m, "area")
    else:
        areas = (series[: b * m] - series[0]).reshape(b, m) @ ((m - 1) / 2 - np.arange(m))
        variance = 12 * float(np.square(areas).mean()) / (m**3 - m)
    method = f"standardized time series, {weights} weights"
    return batched_interval(series, variance, b, m, confidence, method)


def _batched(
    x: ArrayLike, batches: Batches, fewest: int = 2, smallest: int = 1
) -> tuple[Floats, int, int]:
    """Return the series, its number of batches and their size."""
    if isinstance(batches, str):
        if batches != "sqrt":
            raise InputError(f'batches must be a whole number or "sqrt", not {batches!r}')
        series = as_series(x, least=4)
        return series, math.isqrt(len(series)), math.isqrt(len(series))
    b = checks.whole_number("batches", batches, fewest)
    series = as_series(x, f"a series of {b:,} batches", least=b * smallest)
    return series, b, len(series) // b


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
