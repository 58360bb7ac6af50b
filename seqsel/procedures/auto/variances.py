"""Auto's variances. Errors come from estimates that happen to be low, so these lean upwards."""

import math

import numpy as np

from seqsel.procedures.auto.first_stage import LONGEST_WATCH, Output
from seqsel.procedures.sequential.rule import Estimate
from seqsel.stats import estimators
from seqsel.stats.diagnostics import FINE_BATCHES, ratio
from seqsel.stats.pairs import PairVariances, pair_variances
from seqsel.support.arrays import Floats, Indices

LONG_BATCHES = 16
SHORT_BATCHES = 64
# The margins were chosen by experiment; benchmarks/battery.py is their test.
EXTRAPOLATION = 1.5
KURTOSIS_WEIGHT = 4.0
# Until its queue forms, a ward's lengths of stay look independent, and give no hint of how long
# that will take. A close race between such series is kept open for this many stages, but its
# variance is raised by no more than this factor. benchmarks/blind_spots.py is their test.
OPEN_FOR = 20_000
MOST_HIDDEN = 16.0
# A pair's variance below this share of a squared range is rounding, not randomness.
_ROUNDING = 1e-12


def estimate(output: Output, least_jump: float) -> Estimate:
    """Estimate from all the output so far. A constant system may yet move by `least_jump`."""
    n, k = output.length, len(output.ready)
    edges, means = output.batches(FINE_BATCHES)
    sizes = np.diff(edges)
    # A last row of zeros stands for a constant: against it, a system has its own variance.
    deviations = np.zeros((k + 1, b := len(sizes)))
    deviations[:k] = (means - output.totals[:, None] / n) * sizes
    terms = deviations / np.sqrt(sizes * (b - 1))
    if output.iid:
        variances, batches, df = pair_variances(terms), b, b - 1
        estimator = "sample variance" if b == n else "bm"
    else:
        short = _circular_obm(deviations, SHORT_BATCHES, n)
        variances = _extrapolated(short, _circular_obm(deviations, LONG_BATCHES, n))
        estimator, batches = "obm", LONG_BATCHES
        df = estimators.degrees_of_freedom(LONG_BATCHES, 1, "obm")
    jumps = np.where(output.ranges > 0, output.ranges, least_jump)
    jumps = np.append(jumps / np.minimum(output.mean_counts, 1.0), 0.0)
    variances = _with_unseen_events(variances, terms, jumps, n)
    own = variances(np.arange(k), np.array([k]))[:, 0]
    own[~output.ready] = np.inf
    return Estimate(
        variances=variances,
        own=own,
        estimator=f"{estimator}, raised for safety",
        batch_size=round(n / batches),
        batches=batches,
        df=df,
    )


def short_run_factor(output: Output) -> Floats:
    """Return the factor for each system's variance, while its first stage may have been a lull."""
    return np.asarray(np.maximum(1.0, output.mature_at / output.length) ** 2)


def to_screen_with(seen: PairVariances, output: Output, closes_in_time: float) -> PairVariances:
    """Raise the variances that the output shows for a short run, and for a queue yet to form."""
    factors, ready, memoryless = short_run_factor(output), output.ready, output.memoryless

    def between(rows: Indices, columns: Indices) -> Floats:
        variances = seen(rows, columns)
        hidden = np.minimum(MOST_HIDDEN * variances, closes_in_time)
        hidden *= memoryless[rows, None] & memoryless[columns]
        variances *= np.maximum(factors[rows, None], factors[columns])
        np.maximum(variances, hidden, out=variances)
        variances[~(ready[rows, None] & ready[columns])] = np.inf
        return variances

    return between


def _with_unseen_events(seen: PairVariances, terms: Floats, jumps: Floats, n: int) -> PairVariances:
    """Raise the variances that rest on few events, or on none."""
    squares = np.square(terms)
    own = squares.sum(axis=1)
    # Over `own`, this is 1/e for a variance made up of e equal events, and 3/b for b normal
    # terms. Only the excess over that counts.
    excess = np.einsum("ij,ij->i", squares, ratio(squares, own[:, None]))
    excess = np.maximum(excess - 3 * own / terms.shape[1], 0.0)
    weight = 1 / n if n < LONGEST_WATCH else 0.0

    def between(rows: Indices, columns: Indices) -> Floats:
        variances = seen(rows, columns)
        variances *= 1 + KURTOSIS_WEIGHT * ratio(
            excess[rows, None] + excess[columns], own[rows, None] + own[columns]
        )
        # A difference that has never varied is treated as if it had jumped once.
        jump = np.maximum(jumps[rows, None], jumps[columns]) ** 2
        still = (variances <= _ROUNDING * jump) & (rows[:, None] != columns)
        variances[still] += jump[still] * weight
        return variances

    return between


def _circular_obm(deviations: Floats, batches: int, n: int) -> PairVariances:
    """Return overlapping batch means that wrap round, from totals of deviations from the mean.

    Plain OBM gives little weight to the two ends. Yet what is left of a warm-up lies at one, and
    the swing that is about to cause an elimination lies at the other.
    """
    b = deviations.shape[1]
    width = b // batches
    sums = np.cumsum(np.concatenate([deviations, deviations[:, :width]], axis=1), axis=1)
    windows = sums[:, width:] - sums[:, :-width]
    return pair_variances(windows / math.sqrt(n * width * (1 - width / b)))


def _extrapolated(short: PairVariances, long: PairVariances) -> PairVariances:
    """Take the larger estimate; if it still rises with the batch size, follow it further."""

    def between(rows: Indices, columns: Indices) -> Floats:
        floor = short(rows, columns)
        return floor + EXTRAPOLATION * np.maximum(long(rows, columns) - floor, 0.0)

    return between
