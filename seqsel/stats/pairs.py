"""Variance estimates for the differenced series of all pairs of systems at once.

The variance of a difference is the two systems' own variances less twice their covariance. So one
matrix product serves all pairs, and no differenced series need be formed.
"""

from collections.abc import Callable

import numpy as np

from seqsel.support.arrays import Floats, Indices

PairVariances = Callable[[Indices, Indices], Floats]
"""Given the positions of some systems and of some rivals, returns the matrix for those pairs."""

# Below this share of the two systems' own variances, too few digits survive the subtraction.
_CANCELLATION = 1e-4


def pair_variances(terms: Floats) -> PairVariances:
    """Return the pairs' variances, from each system's row of `estimators.terms`."""
    own = np.einsum("ij,ij->i", terms, terms)

    def between(rows: Indices, columns: Indices) -> Floats:
        left = _rows_at(rows, terms)
        right = _rows_at(columns, terms)
        scale = own[rows, None] + own[columns]
        variances: Floats = scale - 2 * (left @ right.T)
        doubtful = variances < _CANCELLATION * scale
        same = rows[:, None] == columns
        variances[same] = 0.0
        # Near-identical systems under common random numbers: difference first, then square.
        doubtful &= ~same
        for row in doubtful.any(axis=1).nonzero()[0]:
            differences = right[doubtful[row]] - left[row]
            variances[row, doubtful[row]] = np.einsum("ij,ij->i", differences, differences)
        return variances

    return between


def _rows_at(positions: Indices, terms: Floats) -> Floats:
    """Return some rows of `terms`, without a copy if they are all of them, in order."""
    if len(positions) == len(terms) and (positions[1:] > positions[:-1]).all():
        return terms
    return terms[positions]
