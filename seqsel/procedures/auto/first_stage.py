"""When a system's output is fit to be screened, and how much of it is warm-up."""

import math
from dataclasses import dataclass

import numpy as np

from seqsel.analysis.warmup import mser
from seqsel.core import tuning
from seqsel.core.estimands import Estimand
from seqsel.procedures.auto.batch_sums import BatchSums
from seqsel.stats import checkpoints, diagnostics
from seqsel.support.arrays import Flags, Floats, Indices

_ROUNDING = 1e-9


@dataclass(frozen=True)
class Assessment:
    """Where each system's warm-up would end, and how correlated its batches are from there."""

    warmups: Indices
    correlations: Floats


class Output(BatchSums):
    """One series of each survivor. Differences below `resolution` do not matter in it."""

    def __init__(self, estimand: Estimand, opening: Floats, iid: bool, resolution: float) -> None:
        super().__init__(estimand.values(opening), estimand.counts(opening))
        self.estimand = estimand
        self.iid = iid
        self.resolution = resolution
        self.ready = np.zeros(len(opening), dtype=bool)
        """Which systems are past their first stage."""
        self.mature_at = np.zeros(len(opening))
        """The length until which each one's variance is raised, in case it has been in a lull."""
        if not iid:
            self.mature_at[:] = tuning.SHORT_SERIES
        first = self.batches(self.length)[1][:, : tuning.FINE_BATCHES]
        self.memoryless = (diagnostics.correlation(first) <= tuning.SETTLED) & (not iid)
        """Which looked independent at first, as output does until a queue forms."""
        self._was_unsettled = self.ready.copy()

    def keep(self, positions: Indices) -> None:
        super().keep(positions)
        self.ready = self.ready[positions]
        self.mature_at = self.mature_at[positions]
        self.memoryless = self.memoryless[positions]
        self._was_unsettled = self._was_unsettled[positions]

    def assess(self, leader: int | None, longest_warmup: int) -> Assessment:
        """Look at each series and, given a `leader`, at its distance from that one's."""
        k = len(self.ready)
        correlations = np.zeros(k)
        if self.iid:
            return Assessment(np.full(k, self.start), correlations)
        warmups = self._warmups(leader, longest_warmup)
        for start in set(warmups.tolist()):
            found = self._correlations(leader, start).reshape(-1, k).max(axis=0)
            correlations[warmups == start] = found[warmups == start]

        unsettled = correlations > tuning.SETTLED
        self.mature_at[unsettled | self._was_unsettled] = max(
            tuning.SHORT_SERIES, tuning.MATURITY * self.length
        )
        self._was_unsettled = unsettled & ~self.ready
        return Assessment(warmups, correlations)

    def _warmups(self, leader: int | None, longest: int) -> Indices:
        """Return where each system's warm-up should end. One that is ready keeps what it has."""
        k = len(self.ready)
        warmups = np.full(k, self.start)
        if longest <= self.start or self.ready.all():
            return warmups
        # MSER finds something to cut in most stationary series, so it is asked only about those
        # that plainly start out of line.
        coarse = self._rows(tuning.COARSE_BATCHES, leader)
        suspects = np.flatnonzero(diagnostics.starts_apart(coarse))
        suspects = suspects[~self.ready[suspects % k]]
        if not len(suspects):
            return warmups
        fine = self._rows(tuning.FINE_BATCHES, leader)
        edges, _ = self.batches(tuning.FINE_BATCHES)
        for row in suspects.tolist():
            system = row % k
            edge = int(edges[mser(fine[row], batch_size=1)])
            if self.start < edge <= longest:
                warmups[system] = max(warmups[system], checkpoints.at_or_after(edge))
        return warmups

    def counts_nothing(self) -> Flags:
        """Say which systems have gone so long with next to nothing to count that none will come."""
        is_clear, batches = self.counting()
        patience = tuning.LONGEST_GAP
        if self.iid:
            patience = tuning.LONGEST_GAP_IN_RUNS
        return np.asarray(~is_clear & (self.length >= patience * (1 + batches)))

    def is_calm(self, means: Floats) -> Flags:
        """Say which rows of batch means have moved too little, for long enough, to matter."""
        calm: Flags = np.ptp(means, axis=1) < tuning.CALM * self.resolution
        return calm & (self.length >= tuning.SHORT_SERIES)

    def events(self) -> tuple[Indices, Indices, Flags]:
        """Count each system's unusual batches and their bursts; say which are mostly constant."""
        _, means = self.batches(tuning.FINE_BATCHES)
        usual = np.sort(means)[:, means.shape[1] // 2, None]
        rounding = _ROUNDING * self.ranges + _ROUNDING**1.5 * np.abs(self.origins)
        eventful = np.abs(means - usual) > rounding[:, None]
        bursts = (eventful[:, 1:] & ~eventful[:, :-1]).sum(axis=1)
        return eventful.sum(axis=1), bursts, eventful.mean(axis=1) < 0.5

    def has_varied(self, leader: int, delta: float | None) -> bool:
        """Whether the systems have shown events enough between them, or had the time to."""
        least = tuning.WATCH
        if self.iid:
            least = tuning.WATCH_IN_RUNS
        if self.length >= watch(delta, least):
            return True
        events, bursts, quiet = self.events()
        # Within one run events come in bursts, and the first few are seldom the large ones.
        if not self.iid and quiet[leader] and quiet.sum() > 1:
            return bool(bursts[quiet].sum() >= tuning.LEAST_BURSTS)
        return bool(events.sum() >= tuning.LEAST_UNUSUAL)

    def _rows(self, batches: int, leader: int | None, start: int = 0) -> Floats:
        """Return each system's batch means and then, given a `leader`, its distances from that."""
        _, means = self.batches(batches, start)
        if leader is None:
            return means
        return np.concatenate([means, means - means[leader]])

    def _correlations(self, leader: int | None, start: int) -> Floats:
        series = self._rows(tuning.FINE_BATCHES, leader, start)
        correlations = diagnostics.correlation(series)
        calm = self.is_calm(series)
        if calm.any():
            # A slow drift is calm at first, but will not stay so.
            drifts = diagnostics.drift(self._rows(tuning.COARSE_BATCHES, leader, start))
            correlations[calm & (np.abs(drifts) < diagnostics.DRIFT_THRESHOLD)] = 0.0
        return correlations


def watch(delta: float | None, least: int) -> int:
    """Return how long to wait for output to vary."""
    if not delta:
        return least
    return max(least, math.ceil(min(tuning.UNIT_EVENTS / delta, tuning.LONGEST_WATCH)))
