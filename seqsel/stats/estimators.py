"""Estimators of the variance parameter (Goldsman, Kim, Marshall and Nelson 2002, section 2.3).

Each estimator is a sum of squares of terms that are linear in the data. The terms of a
differenced series are therefore the differences of the terms, and one row of terms for each
system serves all pairs. The terms come from cumulative sums, which a long run can keep in place
of its observations.
"""

import math
from typing import Literal, get_args

import numpy as np

from seqsel.errors import InputError
from seqsel.support import checks
from seqsel.support.arrays import Floats

Estimator = Literal["bm", "obm", "area"]


def check_batching(n: int, batch_size: int, estimator: Estimator) -> None:
    """Refuse a batch size that leaves `n` observations no degree of freedom."""
    checks.one_of("estimator", estimator, get_args(Estimator))
    if estimator == "area":
        smallest = 2  # A batch of one has no area under its standardized time series.
        needed = "one batch"
    else:
        smallest = 1
        needed = "two batches"
    checks.whole_number("the batch size", batch_size, smallest)
    if degrees_of_freedom(n, batch_size, estimator) < 1:
        raise InputError(
            f"The {estimator!r} estimator needs at least {needed}, but {n} observations "
            f"make {n // batch_size} of size {batch_size}. Use a smaller batch size."
        )


def degrees_of_freedom(n: int, batch_size: int, estimator: Estimator) -> int:
    """Return the paper's d."""
    batches = n // batch_size
    if estimator == "obm":
        return 3 * (batches - 1) // 2
    if estimator == "area":
        return batches
    return batches - 1


def means_of_batches(data: Floats, batch_size: int) -> Floats:
    """Return the means of successive whole batches, along the last axis."""
    batches = data.shape[-1] // batch_size
    whole = data[..., : batches * batch_size].reshape(*data.shape[:-1], batches, batch_size)
    means: Floats = whole.mean(axis=-1)
    return means


def cumulative(data: Floats) -> Floats:
    """Return the sums of the first 0, 1, ..., n centred values, along the last axis."""
    sums = np.zeros((*data.shape[:-1], data.shape[-1] + 1))
    # Taking off the first value makes a constant series exactly zero; its mean may not.
    centred = data - data[..., :1]
    centred -= centred.mean(axis=-1, keepdims=True)
    np.cumsum(centred, axis=-1, out=sums[..., 1:])
    return sums


def terms(sums: Floats, batch_size: int, estimator: Estimator) -> Floats:
    """Return the terms whose squares add up to the estimate, from `cumulative` sums."""
    if estimator == "obm":
        return _overlapping_batch_terms(sums, batch_size)
    if estimator == "bm":
        return _batch_terms(sums, batch_size)
    return _area_terms(sums, batch_size)


def _overlapping_batch_terms(sums: Floats, m: int) -> Floats:
    """Return the scaled deviations of all windows of `m` successive observations."""
    n = sums.shape[-1] - 1
    windows: Floats = sums[..., m:] - sums[..., :-m]
    windows -= (sums[..., -1:] - sums[..., :1]) * (m / n)
    windows *= math.sqrt(n / (m * (n - m + 1) * (n - m)))
    return windows


def _batch_terms(sums: Floats, m: int) -> Floats:
    """Return the scaled deviations of the b whole batches of `m` observations."""
    b = (sums.shape[-1] - 1) // m
    totals = np.diff(sums[..., : b * m + 1 : m])
    deviations: Floats = totals - totals.mean(axis=-1, keepdims=True)
    return deviations / math.sqrt(m * (b - 1))


def _area_terms(sums: Floats, m: int) -> Floats:
    """Return the weighted area under the standardized time series of each of the b batches."""
    b = (sums.shape[-1] - 1) // m
    edges = sums[..., : b * m + 1 : m]
    totals = np.diff(edges)
    t = np.arange(1, m + 1) / m
    weights = math.sqrt(840) * (3 * t**2 - 3 * t + 0.5)
    within = sums[..., 1 : b * m + 1].reshape(*sums.shape[:-1], b, m)
    areas: Floats = totals * (weights @ t) + edges[..., :-1] * weights.sum() - within @ weights
    return areas / math.sqrt(m**3 * b)


def estimate(data: Floats, batch_size: int, estimator: Estimator) -> Floats:
    """Return the estimate for each series along the last axis of `data`."""
    squares: Floats = np.square(terms(cumulative(data), batch_size, estimator)).sum(axis=-1)
    return squares
