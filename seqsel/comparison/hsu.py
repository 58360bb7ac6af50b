"""Hsu's simultaneous intervals (Goldsman and Nelson 1990, equation 2)."""

import numpy as np

from seqsel.constants.unequal import hsu
from seqsel.support.arrays import Flags, Floats


def allowances(sizes: list[int], variance: float, df: int, confidence: float) -> Floats:
    """Return, at [i, j], by how much j may seem to lead i if i is in truth the best."""
    shares = 1 / np.array(sizes)
    errors: Floats = np.sqrt(variance * (shares[:, None] + shares))
    return hsu(sizes, df, confidence)[:, None] * errors


def intervals(means: Floats, allowance: Floats) -> tuple[Floats, Floats, Flags]:
    """Return bounds on each mean less the largest of the others, and who could be the largest."""
    leads = means[:, None] - means
    others = ~np.eye(len(means), dtype=bool)
    high = np.min(leads + allowance, axis=1, where=others, initial=np.inf).clip(min=0)
    # Without variance there is no allowance, and the leaders would rule each other out.
    could_be_best = (high > 0) | (means == means.max())
    low = np.min(leads - allowance.T, axis=1, where=others & could_be_best, initial=0)
    return low, high, could_be_best
