"""Rinott's constant, Dunnett's, and those for comparison with a standard."""

from collections.abc import Callable
from functools import lru_cache
from typing import Literal, get_args

import numpy as np

from seqsel.constants import arguments
from seqsel.constants.quadrature import any_exceeds, normal_rule, quantile, variance_rule
from seqsel.errors import InputError
from seqsel.support import checks
from seqsel.support.arrays import Floats

Case = Literal["A", "B", "C", "D"]
_Rule = tuple[Floats, Callable[[float], Floats]]
"""The weight of each node, and the chance there that one difference exceeds a limit."""


def rinott(*, k: int, df: float, confidence: float) -> float:
    """Return Rinott's h for selecting the best of `k` systems, the best one included.

    `df` is the degrees of freedom of each system's variance estimate: n0 - 1 for i.i.d. data.
    """
    k, df = arguments.count("k", k, 2), arguments.degrees(df)
    return _largest(_separate_variances, df, k - 1, arguments.level("confidence", confidence))


def dunnett(*, dimensions: int, df: float, confidence: float) -> float:
    """Return the one-sided quantile of the largest of `dimensions` t variables, correlation 1/2.

    Comparing k systems with the best takes k - 1 dimensions. `df` may be `math.inf`; Bechhofer's
    constant for k systems is √2 times that value.
    """
    dimensions, df = arguments.count("dimensions", dimensions, 1), arguments.degrees(df)
    return _largest(_pooled_variance, df, dimensions, arguments.level("confidence", confidence))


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
    """Return the rule for differences that share one system's variance estimate, as Rinott's do."""
    from scipy.special import ndtr

    variances, weights = variance_rule(df)
    precision = 1 / np.sqrt(1 / variances[:, None] + 1 / variances)
    return weights, lambda limit: ndtr(-limit * precision) @ weights


def _pooled_variance(df: float) -> _Rule:
    """Return the rule for differences that share a mean and a pooled variance, as Dunnett's do."""
    from scipy.special import ndtr

    variances, variance_weights = variance_rule(df)
    shared, shared_weights = normal_rule(0.1)
    scale = np.sqrt(2 * variances)[:, None]
    return np.outer(variance_weights, shared_weights), lambda limit: ndtr(shared - limit * scale)


@lru_cache(maxsize=2048)
def _largest(rule: Callable[[float], _Rule], df: float, count: int, confidence: float) -> float:
    weights, chance = rule(df)
    return quantile(lambda limit: any_exceeds(weights, [(chance(limit), count)]), confidence)


@lru_cache(maxsize=1024)
def _standard(
    case: Case, k: int, df: int, confidence: float, retain: float, zone_ratio: float
) -> tuple[float, float]:
    from scipy.special import ndtr, stdtr

    def t_tail(limit: float) -> float:
        return float(stdtr(df, -limit))

    if case == "D":
        h = quantile(lambda h: k * t_tail(h), retain)
        return h, quantile(lambda g: t_tail(zone_ratio * g - h) + (k - 1) * t_tail(g), confidence)

    rule, rule_df = (_pooled_variance, k * df) if case == "C" else (_separate_variances, df)
    weights, chance = rule(rule_df)
    deviations = np.sqrt(variance_rule(df)[0])
    # Case A's known mean adds no variance, and leaves the k differences from it independent.
    if case == "A":
        h = quantile(lambda h: any_exceeds(np.ones(1), [(np.array([t_tail(h)]), k)]), retain)
    else:
        h = _largest(rule, rule_df, k, retain)

    def best_loses(g: float) -> float:
        limit = zone_ratio * g - h
        to_standard = ndtr(-limit * deviations) if case == "A" else chance(limit)
        return any_exceeds(weights, [(to_standard, 1), (chance(g), k - 1)])

    return h, quantile(best_loses, confidence, near=h)
