"""Rinott's constant, Dunnett's, and those for comparison with a standard.

Each is a quantile of the largest of several differences between systems. They are computed by
quadrature, and not looked up in tables, so any number of systems and any confidence will do.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Literal, NamedTuple, get_args

import numpy as np

from seqsel.constants import arguments
from seqsel.constants.quadrature import any_exceeds, normal_rule, quantile, variance_rule
from seqsel.errors import InputError
from seqsel.support import checks
from seqsel.support.arrays import Floats

Case = Literal["A", "B", "C", "D"]


class _Rule(NamedTuple):
    """A quadrature rule over the quantities that all the differences share."""

    weights: Floats
    """The probability of each node."""
    chance: Callable[[float], Floats]
    """Given a limit, this returns the chance at each node that one difference exceeds it."""


def rinott(*, k: int, df: float, confidence: float) -> float:
    """Return Rinott's h for selecting the best of `k` systems, the best one included.

    `df` is the degrees of freedom of each system's variance estimate: n0 - 1 for i.i.d. data.
    """
    k = arguments.count("k", k, 2)
    df = arguments.degrees(df)
    confidence = arguments.level("confidence", confidence)
    return _largest(_separate_variances, df, k - 1, confidence)


def dunnett(*, dimensions: int, df: float, confidence: float) -> float:
    """Return the one-sided quantile of the largest of `dimensions` t variables, correlation 1/2.

    Comparing k systems with the best takes k - 1 dimensions. `df` may be `math.inf`; Bechhofer's
    constant for k systems is √2 times that value.
    """
    dimensions = arguments.count("dimensions", dimensions, 1)
    df = arguments.degrees(df)
    confidence = arguments.level("confidence", confidence)
    return _largest(_pooled_variance, df, dimensions, confidence)


def standard(
    *,
    case: Case,
    k: int,
    n0: int,
    confidence: float,
    retain_confidence: float | None = None,
    zone_ratio: float = 1.0,
) -> tuple[float, float]:
    """Return (h, g) for comparing `k` alternatives with a standard (Nelson and Goldsman 2001).

    `k` does not count the standard, so there are k + 1 systems in all. The cases are:

    - "A": the standard's mean is known, and the alternatives are independent.
    - "B": its mean is unknown, and all systems are independent.
    - "C": common random numbers, with a covariance matrix that satisfies sphericity.
    - "D": common random numbers, with any covariance matrix.

    A system needs (g S / δ)² observations, and an alternative must beat the standard's mean by
    c = δ h / g to replace it.

    The last two arguments give the paper's extension (section 7). The standard is retained with
    probability `retain_confidence` when it leads by δ0. An alternative is selected with
    probability `confidence` when it leads the others by δ1 and the standard by δ2. Pass
    `zone_ratio` = (δ0 + δ2) / δ1, take (g S / δ1)² observations, and use c = δ1 h / g - δ0.
    """
    checks.one_of("case", case, get_args(Case))
    confidence = arguments.level("confidence", confidence)
    if retain_confidence is None:
        retain_confidence = confidence
    if not 1e-6 <= checks.positive("zone_ratio", zone_ratio) <= 1e6:
        raise InputError(f"zone_ratio must lie between 1e-6 and 1e6, not {zone_ratio!r}")
    return _standard(
        case,
        arguments.count("k", k, 1),
        checks.whole_number("n0", n0, 2) - 1,
        confidence,
        arguments.level("retain_confidence", retain_confidence),
        float(zone_ratio),
    )


def _separate_variances(df: float) -> _Rule:
    """Return the rule for Rinott's constant, where each system has a variance estimate of its own.

    The best system is in every difference, so the rule integrates over that one's estimate.
    """
    from scipy.special import ndtr

    variances, weights = variance_rule(df)
    precision = 1 / np.sqrt(1 / variances[:, None] + 1 / variances)
    return _Rule(weights, lambda limit: ndtr(-limit * precision) @ weights)


def _pooled_variance(df: float) -> _Rule:
    """Return the rule for differences that share a mean and a pooled variance, as Dunnett's do."""
    from scipy.special import ndtr

    variances, variance_weights = variance_rule(df)
    shared, shared_weights = normal_rule(0.1)
    scale = np.sqrt(2 * variances)[:, None]
    weights = np.outer(variance_weights, shared_weights)
    return _Rule(weights, lambda limit: ndtr(shared - limit * scale))


@lru_cache(maxsize=2048)
def _largest(rule: Callable[[float], _Rule], df: float, count: int, confidence: float) -> float:
    """Return the `confidence` quantile of the largest of `count` differences."""
    weights, chance = rule(df)
    return quantile(lambda limit: any_exceeds(weights, [(chance(limit), count)]), confidence)


@lru_cache(maxsize=1024)
def _standard(
    case: Case, k: int, df: int, confidence: float, retain: float, zone_ratio: float
) -> tuple[float, float]:
    """Solve first for the h that retains the standard, then for the g that selects the best."""
    from scipy.special import ndtr, stdtr

    def t_tail(limit: float) -> float:
        return float(stdtr(df, -limit))

    if case == "D":
        # Bonferroni's inequality holds for any covariances, so the tails are simply added.
        h = quantile(lambda h: k * t_tail(h), retain)
        g = quantile(lambda g: t_tail(zone_ratio * g - h) + (k - 1) * t_tail(g), confidence)
        return h, g

    if case == "C":
        rule = _pooled_variance
        rule_df = k * df
    else:
        rule = _separate_variances
        rule_df = df
    weights, chance = rule(rule_df)
    variances, _ = variance_rule(df)
    deviations = np.sqrt(variances)
    # Case A's known mean adds no variance, and leaves the k differences from it independent.
    if case == "A":
        h = quantile(lambda h: any_exceeds(np.ones(1), [(np.array([t_tail(h)]), k)]), retain)
    else:
        h = _largest(rule, rule_df, k, retain)

    def best_loses(g: float) -> float:
        """Return the chance that the best alternative loses to the standard or to another."""
        limit = zone_ratio * g - h
        if case == "A":
            to_standard = ndtr(-limit * deviations)
        else:
            to_standard = chance(limit)
        return any_exceeds(weights, [(to_standard, 1), (chance(g), k - 1)])

    return h, quantile(best_loses, confidence, near=h)
