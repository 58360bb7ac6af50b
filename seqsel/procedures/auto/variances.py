"""Auto's variances.

Wrong decisions come from estimates that happen to be low. So an estimate is raised before it
decides anything, for the events that the output has had too few of, or none.
"""

import math
from functools import cached_property

import numpy as np

from seqsel.core import tuning
from seqsel.procedures.auto.first_stage import Output
from seqsel.stats import estimators, skew
from seqsel.stats.diagnostics import ratio
from seqsel.stats.pairs import PairVariances, pair_variances
from seqsel.support.arrays import Floats, Indices


class Variances:
    """Of one series of each survivor, from all of its output so far.

    A system that has been constant may yet move by `least_jump`. A system's own variances are
    infinite until it is ready.
    """

    def __init__(self, output: Output, least_jump: float = 0.0) -> None:
        self._iid = output.iid
        self._length = output.length
        self._ready = output.ready.copy()
        edges, means = output.batches(tuning.FINE_BATCHES)
        sizes = np.diff(edges)
        # A last row of zeros stands for a constant: against it, a system has its own variance.
        self._means = np.append(output.means, 0.0)
        deviations = np.zeros((len(self._means), len(sizes)))
        deviations[:-1] = (means - output.totals[:, None] / output.length) * sizes
        self._terms = deviations / np.sqrt(sizes * (len(sizes) - 1))
        jumps = np.where(output.ranges > 0, output.ranges, least_jump)
        self._jumps = np.append(jumps / np.minimum(output.mean_counts, 1.0), 0.0)

        if output.iid:
            self.batches = len(sizes)
            self.df = self.batches - 1
            self.estimator = "bm"
            if self.batches == output.length:
                self.estimator = "sample variance"
            self.plain_pairs = pair_variances(self._terms)
        else:
            self.batches = tuning.LONG_BATCHES
            self.df = estimators.degrees_of_freedom(self.batches, 1, "obm")
            self.estimator = "obm"
            short = _circular_obm(deviations, tuning.SHORT_BATCHES, output.length)
            long = _circular_obm(deviations, self.batches, output.length)
            self.plain_pairs = _extrapolated(short, long)

    @cached_property
    def plain(self) -> Floats:
        """Each system's own, as estimated."""
        return self._own(self.plain_pairs)

    @cached_property
    def skews(self) -> Floats:
        """The skewness of each system's mean."""
        terms = self._terms[:-1]
        # Correlated batches count for fewer, and a mean of fewer is more skewed.
        memory = ratio(np.where(self._ready, self.plain, 0.0), np.square(terms).sum(axis=1))
        return np.clip(skew.of_means(terms) * np.sqrt(np.maximum(memory, 1.0)), -1.0, 1.0)

    def for_either_side(self) -> Floats:
        """Return each system's own, raised for a figure that may be wrong in either direction."""
        return self._own(self._with_one_jump(self._with_more_events(), self._jumps))

    def between_rivals(self, delta: float) -> PairVariances:
        """Return those of the pairs, raised for a race in which the leader may be `delta` worse."""
        if not self._iid:
            return self._with_one_jump(self._with_more_events(), self._jumps)
        skews = skew.of_differences(self._terms)

        def between(rows: Indices, columns: Indices) -> Floats:
            gaps = self._means[rows, None] - self._means[columns]
            variances = self.plain_pairs(rows, columns)
            return self._raised_for_skew(variances, skews(rows, columns), gaps, delta)

        # A bad day that one contender has had may yet befall any other.
        return self._with_one_jump(between, np.full(len(self._jumps), self._jumps.max()))

    def against(self, level: float, tolerance: float) -> Floats:
        """Return each system's own, raised in case its mean is `tolerance` across `level`."""
        plain = np.where(self._ready, self.plain, 0.0)
        gaps = self._means[:-1] - level
        raised = self._raised_for_skew(plain, self.skews, gaps, tolerance)
        if self._iid:
            return np.maximum(raised, self._own(self._with_one_jump(self.plain_pairs, self._jumps)))
        return np.maximum(raised, self.for_either_side())

    def _raised_for_skew(
        self, variances: Floats, skews: Floats, gaps: Floats, margin: float
    ) -> Floats:
        """Return the variances that there would be if each gap were `margin` the other way."""
        shifts = -gaps - np.sign(gaps) * margin
        distances = ratio(shifts, np.sqrt(variances / self._length))
        return variances * skew.widening(skews, distances) ** 2

    def _with_more_events(self) -> PairVariances:
        """Raise the variances that rest on few events, as the kurtosis counts them."""
        squares = np.square(self._terms)
        own = squares.sum(axis=1)
        # Over `own`, this is 1/e for a variance made up of e equal events, and 3/b for b normal
        # terms. Only the excess over that counts.
        excess = np.einsum("ij,ij->i", squares, ratio(squares, own[:, None]))
        excess = np.maximum(excess - 3 * own / squares.shape[1], 0.0)
        more_events = tuning.MORE_EVENTS
        if self._iid:
            more_events = tuning.MORE_EVENTS_IN_RUNS

        def between(rows: Indices, columns: Indices) -> Floats:
            one_event = ratio(excess[rows, None] + excess[columns], own[rows, None] + own[columns])
            return self.plain_pairs(rows, columns) * (1 + more_events * one_event)

        return between

    def _with_one_jump(self, seen: PairVariances, jumps: Floats) -> PairVariances:
        """Raise variances to what one jump across the whole range of the output would give.

        Under common random numbers a difference is mostly small, or none, and now and then jumps.
        """
        if self._length >= tuning.LONGEST_WATCH:
            return seen

        def between(rows: Indices, columns: Indices) -> Floats:
            least = _one_jump(jumps, rows, columns) / self._length
            return np.maximum(seen(rows, columns), least)

        return between

    def _own(self, pairs: PairVariances) -> Floats:
        k = len(self._ready)
        return np.where(self._ready, pairs(np.arange(k), np.array([k]))[:, 0], np.inf)


def short_run_factor(output: Output) -> Floats:
    """Return the factor for each system's variance, while its first stage may have been a lull."""
    return np.asarray(np.maximum(1.0, output.mature_at / output.length) ** 2)


def to_screen_with(seen: PairVariances, output: Output, closes_in_time: float) -> PairVariances:
    """Raise the variances that the output shows for a short run, and for a queue yet to form."""
    factors = short_run_factor(output)
    ready = output.ready
    memoryless = output.memoryless

    def between(rows: Indices, columns: Indices) -> Floats:
        variances = seen(rows, columns)
        hidden = np.minimum(tuning.MOST_HIDDEN * variances, closes_in_time)
        hidden *= memoryless[rows, None] & memoryless[columns]
        variances *= np.maximum(factors[rows, None], factors[columns])
        np.maximum(variances, hidden, out=variances)
        variances[~(ready[rows, None] & ready[columns])] = np.inf
        return variances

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
