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
        self.estimand, self.iid, self.resolution = estimand, iid, resolution
        self.ready = np.zeros(len(opening), dtype=bool)
        """Which systems are past their first stage."""
        self.mature_at = np.full(len(opening), 0.0 if iid else tuning.SHORT_SERIES)
        first = self.batches(self.length)[1][:, : tuning.FINE_BATCHES]
        self.memoryless = (diagnostics.correlation(first) <= tuning.SETTLED) & (not iid)
        """Which looked independent at first, as output does until a queue forms."""
        self._was_unsettled = self.ready.copy()

    def keep(self, positions: Indices) -> None:
        super().keep(positions)
        self.ready, self.mature_at = self.ready[positions], self.mature_at[positions]
        self.memoryless, self._was_unsettled = (
            self.memoryless[positions],
            self._was_unsettled[positions],
        )

    def assess(self, leader: int | None, longest_warmup: int) -> Assessment:
        """Look at each series and, given a `leader`, at its distance from that one's."""
        k = len(self.ready)
        warmups, correlations = np.full(k, self.start), np.zeros(k)
        if self.iid:
            return Assessment(warmups, correlations)
        if longest_warmup > self.start and not self.ready.all():
            # MSER finds something to cut in most stationary series, so it is asked only about
            # those that plainly start out of line.
            suspects = diagnostics.starts_apart(
                self._rows(tuning.COARSE_BATCHES, leader)
            ).nonzero()[0]
            suspects = suspects[~self.ready[suspects % k]]
            if len(suspects):
                series, (edges, _) = (
                    self._rows(tuning.FINE_BATCHES, leader),
                    self.batches(tuning.FINE_BATCHES),
                )
                for row in suspects.tolist():
                    edge = int(edges[mser(series[row], batch_size=1)])
                    if self.start < edge <= longest_warmup:
                        warmups[row % k] = max(warmups[row % k], checkpoints.at_or_after(edge))
        for start in set(warmups.tolist()):
            found = self._correlations(leader, start).reshape(-1, k).max(axis=0)
            correlations[warmups == start] = found[warmups == start]

        unsettled = correlations > tuning.SETTLED
        self.mature_at[unsettled | self._was_unsettled] = max(
            tuning.SHORT_SERIES, tuning.MATURITY * self.length
        )
        self._was_unsettled = unsettled & ~self.ready
        return Assessment(warmups, correlations)

    def counts_nothing(self) -> Flags:
        """Say which systems have gone so long with next to nothing to count that none will come."""
        is_clear, batches = self.counting()
        patience = tuning.LONGEST_GAP_IN_RUNS if self.iid else tuning.LONGEST_GAP
        return np.asarray(~is_clear & (self.length >= patience * (1 + batches)))

    def is_calm(self, means: Floats) -> Flags:
        """Say which rows of batch means have moved too little, for long enough, to matter."""
        calm: Flags = np.ptp(means, axis=1) < tuning.CALM * self.resolution
        return calm & (self.length >= tuning.SHORT_SERIES)

    def events(self) -> tuple[Indices, Indices, Flags]:
        """Count each system's unusual batches and their bursts; say which are mostly constant."""
        _, means = self.batches(tuning.FINE_BATCHES)
        usual = np.sort(means)[:, means.shape[1] // 2, None]
        eventful = (
            np.abs(means - usual)
            > (_ROUNDING * self.ranges + _ROUNDING**1.5 * np.abs(self.origins))[:, None]
        )
        bursts = (eventful[:, 1:] & ~eventful[:, :-1]).sum(axis=1)
        return eventful.sum(axis=1), bursts, eventful.mean(axis=1) < 0.5

    def has_varied(self, leader: int, delta: float | None) -> bool:
        """Whether the systems have shown events enough between them, or had the time to."""
        if self.length >= watch(delta, tuning.WATCH_IN_RUNS if self.iid else tuning.WATCH):
            return True
        events, bursts, quiet = self.events()
        # Within one run events come in bursts, and the first few are seldom the large ones.
        if not self.iid and quiet[leader] and quiet.sum() > 1:
            return bool(bursts[quiet].sum() >= tuning.LEAST_BURSTS)
        return bool(events.sum() >= tuning.LEAST_UNUSUAL)

    def _rows(self, batches: int, leader: int | None, start: int = 0) -> Floats:
        _, means = self.batches(batches, start)
        return means if leader is None else np.concatenate([means, means - means[leader]])

    def _correlations(self, leader: int | None, start: int) -> Floats:
        series = self._rows(tuning.FINE_BATCHES, leader, start)
        correlations, calm = diagnostics.correlation(series), self.is_calm(series)
        if calm.any():
            # A slow drift is calm at first, but will not stay so.
            drifts = diagnostics.drift(self._rows(tuning.COARSE_BATCHES, leader, start))
            correlations[calm & (np.abs(drifts) < diagnostics.DRIFT_THRESHOLD)] = 0.0
        return correlations


def watch(delta: float | None, least: int) -> int:
    """Return how long to wait for output to vary."""
    return max(
        least, math.ceil(min(tuning.UNIT_EVENTS / delta, tuning.LONGEST_WATCH)) if delta else 0
    )
