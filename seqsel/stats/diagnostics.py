"""Correlation, drift and start-up transients, from a row of batch means for each series."""

import numpy as np

from seqsel.support.arrays import Flags, Floats

# A stationary series drifts less than a random walk, which passes this about once in 50,000.
DRIFT_THRESHOLD = 6.0
_TRANSIENT_THRESHOLD = 4.0


def correlation(means: Floats) -> Floats:
    """Return the lag-1 correlation of each row, or 0 for a constant one."""
    centred = means - means[:, :1]
    centred -= centred.mean(axis=1, keepdims=True)
    products = np.einsum("ij,ij->i", centred[:, 1:], centred[:, :-1])
    return ratio(products, np.einsum("ij,ij->i", centred, centred))


def drift(means: Floats) -> Floats:
    """Return the t statistic of each row's steps from one batch to the next.

    It is 0 for a row that has levelled off, and at least the threshold for one that never turns.
    """
    steps = np.diff(means)
    count = steps.shape[1]
    slope = steps.mean(axis=1)
    error = np.maximum(steps.std(axis=1, ddof=1) / count**0.5, 1e-6 * np.abs(slope))
    size = np.abs(ratio(slope, error))
    direction = np.sign(slope)
    # Explosive growth has a small t statistic, since its last step dwarfs the others.
    never_turns = (steps * direction[:, None] > 0).all(axis=1)
    size[never_turns] = np.maximum(size[never_turns], DRIFT_THRESHOLD)
    goes_on = steps[:, count // 2 :].mean(axis=1) * direction > np.abs(slope) / 2
    size[~goes_on] = 0.0
    statistic: Floats = size * direction
    return statistic


def starts_apart(means: Floats) -> Flags:
    """Say which rows begin at another level than that of their second half."""
    tail = means[:, means.shape[1] // 2 :]
    counts = np.arange(1, 3)
    excess = np.cumsum(means[:, :2] - tail.mean(axis=1, keepdims=True), axis=1)
    errors = tail.std(axis=1, ddof=1, keepdims=True) * np.sqrt(counts + counts**2 / tail.shape[1])
    apart: Flags = np.asarray((np.abs(excess) > _TRANSIENT_THRESHOLD * errors).any(axis=1))
    return apart


def ratio(above: Floats, below: Floats) -> Floats:
    """Return `above` over `below`, or 0 wherever `below` is not positive."""
    quotient: Floats = np.divide(above, below, out=np.zeros_like(above), where=below > 0)
    return quotient
