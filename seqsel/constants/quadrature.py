"""Quadrature rules, and the search that turns a tail probability into a quantile.

Every constant is a quantile of the largest of several variables that are independent once a few
shared quantities are given. A rule holds values of those quantities, and their probabilities.
All are trapezoid rules, which converge geometrically on smooth densities with thin tails.
"""

import math
from collections.abc import Callable, Iterable
from functools import cache

import numpy as np

from seqsel.support.arrays import Floats

# The probability that a rule leaves out at each end.
_NEGLECTED = 1e-17


def variance_rule(df: float) -> tuple[Floats, Floats]:
    """Return nodes and weights for a chi-squared variable divided by its `df`."""
    from scipy import special

    if df > 1e12:
        return np.ones(1), np.ones(1)
    shape = df / 2
    low = math.log(special.gammaincinv(shape, _NEGLECTED) / shape)
    high = math.log(special.gammainccinv(shape, _NEGLECTED) / shape)
    # On the log scale even one degree of freedom, whose density has a pole at zero, is smooth.
    logs = np.arange(low, high, min(0.2, 0.5 / math.sqrt(shape)))
    weights = np.exp(shape * (logs - np.expm1(logs)))
    return np.exp(logs), weights / weights.sum()


def normal_rule(step: float) -> tuple[Floats, Floats]:
    """Return nodes `step` apart, and weights, for a standard normal variable."""
    nodes = np.arange(-8.5, 8.5, step, dtype=float)
    weights = np.exp(-(nodes**2) / 2)
    return nodes, weights / weights.sum()


def any_exceeds(weights: Floats, groups: Iterable[tuple[Floats, int]]) -> float:
    """Return the probability that at least one variable exceeds its limit.

    Each group holds one variable's chance of doing so at every node, and how many are like it.
    """
    log_none_exceeds = np.zeros_like(weights)
    with np.errstate(divide="ignore"):
        for chance, count in groups:
            if count:
                log_none_exceeds += count * np.log1p(-np.minimum(chance, 1))
    return float((weights * -np.expm1(log_none_exceeds)).sum())


def quantile(tail: Callable[[float], float], confidence: float, near: float = 2.5) -> float:
    """Return the point at which the falling function `tail` equals 1 - `confidence`."""
    from scipy import optimize

    # On these scales a heavy tail is nearly a straight line, so few evaluations are needed.
    @cache
    def excess(point: float) -> float:
        return math.log(max(tail(math.sinh(point)), 1e-300) / (1 - confidence))

    # Walk towards the root in steps that double, until one step passes it.
    start = math.asinh(near)
    step = math.copysign(0.1, excess(start))
    while excess(start) * excess(start + step) > 0:
        start += step
        step *= 2
    return math.sinh(optimize.brentq(excess, start, start + step, xtol=1e-10))
