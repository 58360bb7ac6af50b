"""Batch means with equal variances (Goldsman and Nelson 1990, section 4).

Hsu's intervals assume that all systems have one variance. The variance of a batch mean depends on
the size of its batch, so each system gets the number of batches that brings the variances closest.
"""

from collections.abc import Collection, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from seqsel.analysis.independence import von_neumann
from seqsel.stats import estimators
from seqsel.support.arrays import Floats

FEWEST_BATCHES = 20
_CEILINGS = (40, 30, FEWEST_BATCHES)
LEVEL = 0.05


class _Move(NamedTuple):
    """When the centre passes `midpoint`, the value of this `rank` becomes a system's nearest."""

    midpoint: float
    system: int
    rank: int


class Batcher:
    """Cuts one series into any number of batches, whose sizes differ by one at most.

    No observation is left over, so the overall mean is the same for every number of batches.
    """

    def __init__(self, series: Floats) -> None:
        self._sums = estimators.cumulative(series)
        self.length = len(series)

    def deviations(self, batches: int) -> Floats:
        """Return each batch mean less the overall mean, scaled to a batch of average size."""
        edges = np.arange(batches + 1) * self.length // batches
        scales = np.sqrt(np.diff(edges) * self.length / batches)
        scaled: Floats = np.diff(self._sums[edges]) / scales
        return scaled

    def variance(self, batches: int) -> float:
        """Return the paper's S²(m): the sample variance of the batch means."""
        return float(np.square(self.deviations(batches)).sum()) / (batches - 1)


def batch_counts(runs: Collection[Floats], even_out: bool) -> tuple[list[int], list[bool]]:
    """Return each run's number of batches, and whether its batch means are correlated."""
    allowed_counts = []
    variances = []
    correlated = []
    for batcher in map(Batcher, runs):
        most, is_correlated = most_batches(batcher, len(runs))
        fewest = min(FEWEST_BATCHES, most)
        allowed = [fewest]
        if even_out:
            allowed = list(range(fewest, most + 1))
        allowed_counts.append(allowed)
        variances.append([batcher.variance(count) for count in allowed])
        correlated.append(is_correlated)
    picks = most_even(variances)
    counts = [allowed[pick] for allowed, pick in zip(allowed_counts, picks, strict=True)]
    return counts, correlated


def most_batches(batcher: Batcher, systems: int) -> tuple[int, bool]:
    """Return the most batches whose means pass as independent, or the fewest if none pass.

    The second value says whether the means are so clearly correlated that the user must be warned.
    """
    p_values = []
    for ceiling in _CEILINGS:
        batches = min(ceiling, batcher.length)
        if batches <= 2:
            return batches, False  # These are too few to test.
        p_value = von_neumann(batcher.deviations(batches)).p_value
        if p_value >= LEVEL:
            return batches, False
        p_values.append(p_value)
    # Among many systems one is bound to fail by chance, so a warning takes stronger evidence.
    return batches, min(p_values) < LEVEL / systems


def most_even(options: Sequence[Sequence[float]]) -> list[int]:
    """Pick one value from each list so that their sum of squared deviations is least.

    This solves the paper's problem (7) exactly, without its branch and bound. At the optimum,
    every pick is the value nearest to the mean of the picks, or swapping it would do better. So
    it is enough to slide a centre along the line and try each set of nearest values. That set
    changes only where the centre passes midway between two values of one list.
    """
    # The scale keeps the squares of large variances from overflowing.
    scale = max(map(max, options)) or 1.0
    ranked = [sorted(range(len(values)), key=values.__getitem__) for values in options]
    moves = []
    for system, values in enumerate(options):
        for rank, (low, high) in enumerate(pairwise(ranked[system]), 1):
            moves.append(_Move((values[low] + values[high]) / 2, system, rank))

    picks = [order[0] for order in ranked]
    picked = np.array([values[pick] for values, pick in zip(options, picks, strict=True)]) / scale
    best_picks = picks.copy()
    least_spread = picked.var()
    for _, system, rank in sorted(moves):
        picks[system] = ranked[system][rank]
        picked[system] = options[system][picks[system]] / scale
        spread = picked.var()
        if spread <= least_spread:
            best_picks = picks.copy()
            least_spread = spread
    return best_picks
