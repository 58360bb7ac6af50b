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
        self._lull_factors = short_run_factor(output)
        edges, means = output.batches(tuning.FINE_BATCHES)
        sizes = np.diff(edges)
        # A last row of zeros stands for a constant: against it, a system has its own variance.
        self._against_constant = np.arange(len(means)), np.array([len(means)])
        self._means = np.append(output.means, 0.0)
        deviations = np.zeros((len(self._means), len(sizes)))
        deviations[:-1] = (means - output.totals[:, None] / output.length) * sizes
        self._terms = deviations / np.sqrt(sizes * (len(sizes) - 1))
        jumps = np.where(output.ranges > 0, output.ranges, least_jump)
        self._jumps = jumps / np.minimum(output.mean_counts, 1.0)
        self._batch_pairs = pair_variances(self._terms)

        if output.iid:
            self.batches = len(sizes)
            self.df = self.batches - 1
            self.estimator = "bm"
            if self.batches == output.length:
                self.estimator = "sample variance"
            self.plain_pairs = self._batch_pairs
        else:
            self.batches = tuning.LONG_BATCHES
            self.df = estimators.degrees_of_freedom(self.batches, 1, "obm")
            self.estimator = "obm"
            short = _circular_obm(deviations, tuning.SHORT_BATCHES, output.length)
            long = _circular_obm(deviations, self.batches, output.length)
            self.plain_pairs = _larger(short, long)

    @cached_property
    def plain(self) -> Floats:
        """Each system's own, as estimated."""
        own = self.plain_pairs(*self._against_constant)[:, 0]
        return np.where(self._ready, own, np.inf)

    @property
    def for_intervals(self) -> Floats:
        """Each system's own, raised only while one long run may have been in a lull so far."""
        return self.plain * self._lull_factors

    @cached_property
    def skews(self) -> Floats:
        """The skewness of each system's mean."""
        plain = self.plain_pairs(*self._against_constant)
        return self._pair_skews(*self._against_constant, plain)[:, 0]

    def between_rivals(self, delta: float) -> PairVariances:
        """Return those of the pairs, raised for a race in which the leader may be `delta` worse."""
        # A bad day that one contender has had may yet befall any other.
        least = self._one_jump(self._jumps.max())

        def between(rows: Indices, columns: Indices) -> Floats:
            gaps = self._means[rows, None] - self._means[columns]
            raised = self._raised(rows, columns, gaps, delta)
            return np.where(rows[:, None] == columns, 0.0, np.maximum(raised, least))

        return between

    def against(self, level: float, tolerance: float) -> Floats:
        """Return each system's own, raised in case its mean is `tolerance` across `level`."""
        gaps = self._means[:-1, None] - level
        raised = self._raised(*self._against_constant, gaps, tolerance)[:, 0]
        return np.where(self._ready, np.maximum(raised, self._one_jump(self._jumps)), np.inf)

    def for_either_side(self) -> Floats:
        """Return each system's own, raised for an interval that is as long on both sides."""
        one_event = self._one_event(*self._against_constant)[:, 0]
        more_events = tuning.MORE_EVENTS
        if self._iid:
            more_events = tuning.MORE_EVENTS_IN_RUNS
        return np.maximum(self.plain * (1 + more_events * one_event), self._one_jump(self._jumps))

    def _raised(self, rows: Indices, columns: Indices, gaps: Floats, margin: float) -> Floats:
        """Return the variances that there might be, were each gap `margin` the other way."""
        plain = self.plain_pairs(rows, columns)
        shifts = -gaps - np.sign(gaps) * margin
        distances = ratio(shifts, np.sqrt(plain / self._length))
        for_skew = skew.widening(self._pair_skews(rows, columns, plain), distances) ** 2
        # Where both have rare events their skews cancel, yet either may have had too few.
        for_events = 1 + tuning.MORE_EVENTS * self._one_event(rows, columns)
        return np.asarray(plain * np.maximum(for_skew, for_events))

    def _one_event(self, rows: Indices, columns: Indices) -> Floats:
        """Return the share of each pair's variance that one event makes up, by the kurtosis."""
        own, excess = self._lumps
        return ratio(excess[rows, None] + excess[columns], own[rows, None] + own[columns])

    @cached_property
    def _lumps(self) -> tuple[Floats, Floats]:
        squares = np.square(self._terms)
        own = squares.sum(axis=1)
        # Over `own`, this is 1/e for a variance made up of e equal events, and 3/b for b normal
        # terms. Only the excess over that counts.
        largest = np.einsum("ij,ij->i", squares, ratio(squares, own[:, None]))
        return own, np.maximum(largest - 3 * own / squares.shape[1], 0.0)

    @cached_property
    def _batch_skews(self) -> skew.PairSkews:
        return skew.of_differences(self._terms)

    def _pair_skews(self, rows: Indices, columns: Indices, plain: Floats) -> Floats:
        """Return the skewness of each pair's mean difference, given its `plain` variance."""
        skews = self._batch_skews(rows, columns)
        if self._iid:
            return skews
        # Correlated batches count for fewer, and a mean of fewer is more skewed.
        memory = ratio(plain, self._batch_pairs(rows, columns))
        return np.clip(skews * np.sqrt(np.maximum(memory, 1.0)), -1.0, 1.0)

    def _one_jump(self, jumps: Floats) -> Floats:
        """Return the variance that one observation would give, were it `jumps` from the others.

        Under common random numbers a difference is mostly small, or none, and now and then jumps.
        """
        if self._length >= tuning.LONGEST_WATCH:
            return np.zeros_like(jumps)
        return np.square(jumps) / self._length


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


def _larger(first: PairVariances, second: PairVariances) -> PairVariances:
    def between(rows: Indices, columns: Indices) -> Floats:
        return np.maximum(first(rows, columns), second(rows, columns))

    return between
