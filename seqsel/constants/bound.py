"""Procedure (g, h) Bound (Nelson and Goldsman 2001, section 4).

The constants for a comparison with a standard are quantiles of the largest of several differences.
This procedure simulates that largest difference, and takes an order statistic that is a little too
high, so that an error of the simulation is very unlikely to break the guarantee.
"""

import math
from typing import Literal

import numpy as np

from seqsel.constants import arguments
from seqsel.errors import InputError
from seqsel.support import checks
from seqsel.support.arrays import Floats

_MOST_VARIATES = 200_000_000
_BLOCK = 500_000


def standard_bound(
    *,
    case: Literal["A", "B", "C"],
    k: int,
    n0: int,
    confidence: float,
    draws: int = 20_000,
    beta: float = 0.01,
    seed: int | None = None,
) -> tuple[float, float]:
    """Return upper confidence bounds on the (h, g) of `standard`, found by simulation.

    `k` counts the alternatives and not the standard. The chance that either bound falls below
    its constant is at most `beta`. Case D needs no simulation.
    """
    checks.one_of("case", case, "ABC")
    k = arguments.count("k", k, 1)
    df = checks.whole_number("n0", n0, 2) - 1
    draws = checks.whole_number("draws", draws, 1)
    if draws * k > _MOST_VARIATES:
        raise InputError(f"draws times k must be at most {_MOST_VARIATES:,}, not {draws * k:,}")
    confidence = arguments.level("confidence", confidence)
    beta_for_each_bound = checks.probability("beta", beta) / 2
    u = rank(draws, confidence, beta_for_each_bound)
    if seed is not None:
        seed = checks.whole_number("seed", seed, 0)
    rng = np.random.default_rng(seed)

    def differences(rows: int, from_standard: bool) -> Floats:
        """Draw `rows` of k standardized differences.

        They compare each alternative with the standard if `from_standard` is set. Otherwise they
        compare the standard, which comes first, and the other alternatives with the best one.
        """
        normals = rng.standard_normal((rows, k))
        if case == "C":
            pooled = rng.chisquare(k * df, (rows, 1)) / (k * df)
            return (normals + rng.standard_normal((rows, 1))) / np.sqrt(2 * pooled)
        own = df / rng.chisquare(df, (rows, k))
        shared = df / rng.chisquare(df, (rows, 1))
        # A known mean adds no variance.
        if case == "A" and from_standard:
            shared[:] = 0
        elif case == "A":
            own[:, 0] = 0
        return normals * np.sqrt(own + shared)

    def order_statistic(shift: Floats, *, from_standard: bool) -> float:
        """Return the u-th smallest of all the draws of the largest shifted difference."""
        block_rows = math.ceil(_BLOCK / k)
        sizes = [min(block_rows, draws - done) for done in range(0, draws, block_rows)]
        largest = [(differences(rows, from_standard) + shift).max(axis=1) for rows in sizes]
        return float(np.partition(np.concatenate(largest), u - 1)[u - 1])

    h = order_statistic(np.zeros(k), from_standard=True)
    # The best alternative must beat the standard by a margin, and the others by none.
    margins = np.zeros(k)
    margins[0] = h
    g = order_statistic(margins, from_standard=False)
    return h, g


def rank(draws: int, confidence: float, beta: float) -> int:
    """Return the paper's u, the rank of the order statistic to use.

    It is the lowest that falls below the `confidence` quantile with a chance of at most `beta`.
    """
    from scipy import stats

    u = int(stats.binom.isf(beta, draws, confidence)) + 1
    if u > draws:
        needed = math.ceil(math.log(beta) / math.log(confidence))
        raise InputError(f"{draws:,} draws cannot bound this quantile: it takes {needed:,} or more")
    return u
