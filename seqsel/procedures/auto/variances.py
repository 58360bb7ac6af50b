"""Auto's variances. Errors come from estimates that happen to be low, so these lean upwards."""

import math
from typing import NamedTuple

import numpy as np

from seqsel.core import tuning
from seqsel.procedures.auto.first_stage import Output
from seqsel.stats import estimators
from seqsel.stats.diagnostics import ratio
from seqsel.stats.pairs import PairVariances, pair_variances
from seqsel.support.arrays import Floats, Indices


class Variances(NamedTuple):
    """Of one series of each survivor. Its own are infinite until a system is ready."""

    pairs: PairVariances
    own: Floats
    plain_pairs: PairVariances
    plain: Floats
    """As estimated. The first two are raised for events that have not been seen."""
    estimator: str
    batches: int
    df: int


def estimate(output: Output, least_jump: float = 0.0) -> Variances:
    """Estimate from all the output so far. A constant system may yet move by `least_jump`."""
    n, k = output.length, len(output.ready)
    edges, means = output.batches(tuning.FINE_BATCHES)
    sizes = np.diff(edges)
    # A last row of zeros stands for a constant: against it, a system has its own variance.
    deviations = np.zeros((k + 1, b := len(sizes)))
    deviations[:k] = (means - output.totals[:, None] / n) * sizes
    terms = deviations / np.sqrt(sizes * (b - 1))
    if output.iid:
        plain, batches, df = pair_variances(terms), b, b - 1
        estimator = "sample variance" if b == n else "bm"
    else:
        estimator, batches = "obm", tuning.LONG_BATCHES
        short = _circular_obm(deviations, tuning.SHORT_BATCHES, n)
        plain = _extrapolated(short, _circular_obm(deviations, batches, n))
        df = estimators.degrees_of_freedom(batches, 1, "obm")
    jumps = np.where(output.ranges > 0, output.ranges, least_jump)
    jumps = np.append(jumps / np.minimum(output.mean_counts, 1.0), 0.0)
    raised = _with_unseen_events(plain, terms, jumps, output)

    def own(pairs: PairVariances) -> Floats:
        return np.where(output.ready, pairs(np.arange(k), np.array([k]))[:, 0], np.inf)

    return Variances(raised, own(raised), plain, own(plain), estimator, batches, df)


def short_run_factor(output: Output) -> Floats:
    """Return the factor for each system's variance, while its first stage may have been a lull."""
    return np.asarray(np.maximum(1.0, output.mature_at / output.length) ** 2)


def to_screen_with(seen: PairVariances, output: Output, closes_in_time: float) -> PairVariances:
    """Raise the variances that the output shows for a short run, and for a queue yet to form."""
    factors, ready, memoryless = short_run_factor(output), output.ready, output.memoryless

    def between(rows: Indices, columns: Indices) -> Floats:
        variances = seen(rows, columns)
        hidden = np.minimum(tuning.MOST_HIDDEN * variances, closes_in_time)
        hidden *= memoryless[rows, None] & memoryless[columns]
        variances *= np.maximum(factors[rows, None], factors[columns])
        np.maximum(variances, hidden, out=variances)
        variances[~(ready[rows, None] & ready[columns])] = np.inf
        return variances

    return between


def _with_unseen_events(
    seen: PairVariances, terms: Floats, jumps: Floats, output: Output
) -> PairVariances:
    """Raise the variances that rest on few events, or on none."""
    squares = np.square(terms)
    own = squares.sum(axis=1)
    # Over `own`, this is 1/e for a variance made up of e equal events, and 3/b for b normal
    # terms. Only the excess over that counts.
    excess = np.einsum("ij,ij->i", squares, ratio(squares, own[:, None]))
    excess = np.maximum(excess - 3 * own / terms.shape[1], 0.0)
    more_events = tuning.MORE_EVENTS_IN_RUNS if output.iid else tuning.MORE_EVENTS
    weight = 1 / output.length if output.length < tuning.LONGEST_WATCH else 0.0

    def between(rows: Indices, columns: Indices) -> Floats:
        one_event = ratio(excess[rows, None] + excess[columns], own[rows, None] + own[columns])
        variances = seen(rows, columns) * (1 + more_events * one_event)
        # Under common random numbers a difference is mostly small, or none, and now and then jumps.
        return np.maximum(variances, _one_jump(jumps, rows, columns) * weight, out=variances)

    return between


def _one_jump(jumps: Floats, rows: Indices, columns: Indices) -> Floats:
    larger: Floats = np.maximum(jumps[rows, None], jumps[columns])
    return np.where(rows[:, None] != columns, np.square(larger), 0.0)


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
        return floor + tuning.EXTRAPOLATION * np.maximum(long(rows, columns) - floor, 0.0)

    return between
