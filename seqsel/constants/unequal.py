"""Dunnett's quantiles for samples of unequal size, which Hsu's intervals need."""

import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from seqsel.constants.quadrature import any_exceeds, normal_rule, quantile, variance_rule
from seqsel.constants.quantiles import dunnett
from seqsel.support.arrays import Floats

# The work grows with the square of the number of different sizes.
_MOST_SIZES = 24


class _Bracket(NamedTuple):
    """A sample size, rounded down and rounded up."""

    down: float
    up: float


def hsu(sizes: Sequence[int], df: float, confidence: float) -> Floats:
    """Return each system's one-sided quantile for its differences from all the others.

    Past `_MOST_SIZES` different sizes, the quantiles are too large: by up to 2% where the sizes
    span a factor of 40.
    """
    by_size = _by_size(tuple(sorted(sizes)), df, confidence)
    return np.array([by_size[size] for size in sizes])


@lru_cache(maxsize=1024)
def _by_size(sizes: tuple[int, ...], df: float, confidence: float) -> dict[int, float]:
    """Return the quantile for a system of each size. `sizes` must be sorted."""
    equal = dunnett(dimensions=len(sizes) - 1, df=df, confidence=confidence)
    if sizes[0] == sizes[-1] or len(sizes) == 2:
        return dict.fromkeys(sizes, equal)

    # Rounding a system's own size up and the others' down lowers every correlation, and by
    # Slepian's inequality that can only raise the quantile.
    brackets = _brackets(sizes)
    rounded_down = Counter(brackets[size].down for size in sizes)
    quantiles = {}
    for bracket in set(brackets.values()):
        others = rounded_down - Counter([bracket.down])
        quantiles[bracket] = _against(bracket.up, others, df, confidence, near=equal)
    return {size: quantiles[bracket] for size, bracket in brackets.items()}


def _brackets(sizes: tuple[int, ...]) -> dict[int, _Bracket]:
    """Round the sorted `sizes` to a geometric grid, unless so few differ that there is no need."""
    if len(set(sizes)) <= _MOST_SIZES:
        return {size: _Bracket(float(size), float(size)) for size in sizes}
    edges = np.geomspace(sizes[0], sizes[-1], _MOST_SIZES + 1).tolist()
    brackets = {}
    for size in sizes:
        upper = bisect_left(edges, size, 1, _MOST_SIZES)
        brackets[size] = _Bracket(edges[upper - 1], edges[upper])
    return brackets


def _against(
    size: float, others: Counter[float], df: float, confidence: float, near: float
) -> float:
    """Return the quantile for a system of this `size`. `others` counts its rivals by size."""
    from scipy.special import ndtr

    variances, variance_weights = variance_rule(df)
    # A much larger sample is all but certain, so its chance turns sharply with this one's mean.
    sharpness = math.sqrt(max(max(others) / size, 1) * (1 + math.log(others.total())))
    shared, shared_weights = normal_rule(max(0.6 / sharpness, 0.002))
    weights = np.outer(variance_weights, shared_weights)
    deviations = np.sqrt(variances)[:, None]

    def tail(limit: float) -> float:
        def chance(ratio: float) -> Floats:
            scaled = shared * math.sqrt(ratio) - limit * math.sqrt(1 + ratio) * deviations
            return np.asarray(ndtr(scaled))

        return any_exceeds(weights, ((chance(n / size), count) for n, count in others.items()))

    return quantile(tail, confidence, near)
