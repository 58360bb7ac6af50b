"""Allow for a long tail, in the direction in which it lies.

If output has rare bad days, a run that has had too few of them has a low mean, and a low variance
too. So the estimated variance is too small just when the mean is most misleading. A score test
cures that by using the variance that the output would have if its true mean lay where the doubt
is. To first order, the standard error grows towards the tail by the skewness times the distance.

Skewness here is that of the mean, which is that of one observation over the root of their number.
"""

import math
from collections.abc import Callable

import numpy as np

from seqsel.stats.diagnostics import ratio
from seqsel.support.arrays import Floats, Indices

WEIGHT = 1.5
"""First order gives 0.5. But the skewness that has been seen is too low for the same reason."""
FARTHEST = 4.0
"""In standard errors. A gap that is wider than this is not in doubt, so it raises nothing more."""

PairSkews = Callable[[Indices, Indices], Floats]
"""Given the positions of some systems and of some rivals, returns the matrix for those pairs."""


def of_means(terms: Floats) -> Floats:
    """Return the skewness of each row's mean. `terms` are independent deviations from it."""
    squares = np.square(terms)
    cubes = np.einsum("ij,ij->i", squares, terms)
    return _beyond_noise(ratio(cubes, squares.sum(axis=1) ** 1.5), terms.shape[1])


def of_differences(terms: Floats) -> PairSkews:
    """Return the skewness of each system's mean less each rival's."""
    # What all rows have in common cancels in a difference, and would only cost digits.
    terms = terms - terms.mean(axis=0)
    squares = np.square(terms)
    second = squares.sum(axis=1)
    third = np.einsum("ij,ij->i", squares, terms)

    def between(rows: Indices, columns: Indices) -> Floats:
        variances = second[rows, None] + second[columns] - 2 * (terms[rows] @ terms[columns].T)
        mixed = terms[rows] @ squares[columns].T - squares[rows] @ terms[columns].T
        cubes = third[rows, None] - third[columns] + 3 * mixed
        skews = ratio(cubes, np.maximum(variances, 0.0) ** 1.5)
        return _beyond_noise(skews, terms.shape[1])

    return between


def widening(skews: Floats, distances: Floats) -> Floats:
    """Return the factor on a standard error if the true mean is `distances` such errors higher."""
    reach = np.clip(distances, -FARTHEST, FARTHEST)
    return np.asarray(1 + WEIGHT * np.maximum(skews * reach, 0.0))


def margins(errors: Floats, z: Floats, skews: Floats) -> tuple[Floats, Floats]:
    """Return how far intervals of `z` standard errors reach below their means, and above them."""
    below = z * errors * widening(skews, -z)
    above = z * errors * widening(skews, z)
    return below, above


def _beyond_noise(skews: Floats, count: int) -> Floats:
    """Shrink each skewness by its standard error, so that normal output is seldom widened."""
    noise = math.sqrt(6) / count
    return np.asarray(np.sign(skews) * np.clip(np.abs(skews) - noise, 0.0, 1.0))
