"""The arithmetic of screening: the survivors' sums, and who trails whom by too much.

Everything is in terms of sums, signed so that larger is better. Multiplied by r, the paper's
rule drops system i when for some l

    margin(i, l) = sum(i) - sum(l) + room(i, l) < 0,    room = r × W.

The shortcuts here only skip stages and pairs at which no margin can be negative.
"""

from collections.abc import Sequence

import numpy as np

from seqsel.stats.boundaries import Boundary
from seqsel.stats.pairs import PairVariances
from seqsel.stats.sums import Sums, running_sums
from seqsel.support.arrays import Flags, Floats, Indices

# Up to here all pairs are looked at whenever a margin may have run out. A larger field goes a
# stage at a time, and looks only at the systems whose own margin may have run out.
SMALL_FIELD = 256
# Up to here the variances of all pairs are held in memory.
_MAX_TABLED = 2048
_PAIRS_AT_ONCE = 1 << 20
_MOST_SCANNED = 1 << 17
_FRONT_RUNNERS = 16
_ROUNDING = 2.0**-48


class Screen:
    """The systems still in contention. Positions count among them, not among all systems."""

    def __init__(self, systems: Sequence[int], sign: float) -> None:
        self.systems = list(systems)
        self.stage = 0
        self.sums = np.zeros(len(systems))
        self._sign = sign
        self._origin = 0.0
        """What is taken off every observation before it is summed."""
        self._rows = np.arange(len(systems))
        """Each survivor's position at the time when the variances were set."""
        self._slack = np.full(len(systems), -np.inf)
        """In a large field, a lower bound on each survivor's least margin."""
        self._table: Floats | None = None
        """The variances of all pairs of survivors, once they have been needed."""
        self._pace = 0
        """How many stages to scan at once, to judge by the latest blocks."""

    def move_to(self, stage: int, sums: Sums) -> None:
        """Go on from `stage`, at which the survivors have these sums."""
        if self.systems:
            # An observation of the leader as the origin keeps the digits that matter, whatever
            # the offset, and keeps sums of whole numbers exact, so that ties stay ties.
            leader = np.argmax(self._sign * (sums.origins + sums.totals / stage))
            self._origin = float(sums.origins[leader])
        self.stage = stage
        self.sums = self._sign * sums.above(self._origin, stage)

    def mean(self, position: int) -> float:
        """Return a system's mean, in the user's sign."""
        return self._origin + self._sign * float(self.sums[position]) / self.stage

    def set_variances(self, variances: PairVariances, boundary: Boundary) -> float:
        """Put new estimates in force; return the largest, or in a huge field a bound on it."""
        everyone = np.arange(len(self.systems))
        if len(everyone) <= _MAX_TABLED:
            table = variances(everyone, everyone)
            largest = float(table.max())
            self._variances: PairVariances = lambda rows, columns: table[rows[:, None], columns]
        else:
            # The triangle inequality, through the leader, spares a pass over all pairs.
            largest = 4 * float(variances(everyone, self.ranking()[:1]).max())
            self._variances = variances
        self._rows = everyone
        self._boundary = boundary
        self._table = None
        self._slack = np.full(len(everyone), -np.inf)
        return largest

    def variances(self, rows: Indices, columns: Indices) -> Floats:
        """Return the estimates in force for some pairs."""
        return self._variances(self._rows[rows], self._rows[columns])

    def ranking(self) -> Indices:
        """Return the positions from the best mean to the worst; ties keep their order."""
        return np.argsort(-self.sums, kind="stable")

    def advance(self, block: Floats) -> None:
        """Add a block of stages."""
        sums = self._sums_along(block)[:, -1].copy()
        if len(sums) > SMALL_FIELD:
            gains = sums - self.sums
            self._slack += gains - gains.max() - block.shape[1] * self._boundary.slope
        self.sums = sums
        self.stage += block.shape[1]
        # Eliminations come in spells, and scanning far past the next one is wasted.
        self._pace = max(3 * block.shape[1], self._pace // 2)

    def beaten(self) -> list[tuple[int, int]]:
        """Return each system that trails another by too much, with the best such rival."""
        if len(self.systems) > SMALL_FIELD:
            return self._beaten_in_crowd()
        losses = self.losses()
        beaten = []
        for loser in np.flatnonzero(losses.any(axis=1)).tolist():
            winner = int(np.where(losses[loser], self.sums, -np.inf).argmax())
            beaten.append((loser, winner))
        return beaten

    def losses(self) -> Flags:
        """Say for each pair whether the first trails the second by too much."""
        return self._margins(self.sums, self.stage) < 0

    def keep(self, kept: Indices) -> None:
        """Take out all systems but those at these positions."""
        self.systems = [self.systems[position] for position in kept.tolist()]
        self.sums = self.sums[kept]
        self._rows = self._rows[kept]
        self._slack = self._slack[kept]
        if self._table is not None:
            self._table = self._table.take(kept, axis=0).take(kept, axis=1)

    def worthwhile_stages(self) -> int:
        """Return how many stages are worth scanning at once."""
        k = len(self.systems)
        if k > SMALL_FIELD:
            return 1
        if k == 1:
            return _MOST_SCANNED
        by_pace = min(self._pace, self.stage // 2)
        fewest = max(2048 // k, 32)
        return min(max(by_pace, fewest), _MOST_SCANNED // k)

    def scan(self, block: Floats) -> int:
        """Return the number of stages up to the first elimination, or all if there is none."""
        width: int = block.shape[1]
        if width == 1:
            return 1
        sums = self._sums_along(block)
        rows, columns = self._pairs_at_risk(sums)
        if not len(rows):
            return width
        variances = self._all_variances()[rows, columns, None]
        chunk = max(1, _PAIRS_AT_ONCE // len(rows))
        for start in range(0, width, chunk):
            part = sums[:, start : start + chunk]
            stages = np.arange(part.shape[1]) + (self.stage + start + 1)
            margins = part[rows] - part[columns] + self._boundary.room(variances, stages)
            fallen = margins.min(axis=0) < 0
            if fallen.any():
                return start + int(fallen.argmax()) + 1
        return width

    def _pairs_at_risk(self, sums: Floats) -> tuple[Indices, Indices]:
        """Return the rows and columns of the pairs whose margin may run out along these sums."""
        # What all systems do in common, as under common random numbers, moves no margin.
        relative = sums - sums.sum(axis=0) / len(sums)
        lowest = relative.min(axis=1)
        highest = relative.max(axis=1)
        # At worst, one system is at its lowest when its rival is at its highest and room is least.
        last_stage = self.stage + sums.shape[1]
        floor = self._boundary.room(self._all_variances(), last_stage, since=self.stage)
        floor -= highest
        rounding = _ROUNDING * (highest.max() - lowest.min() + np.abs(sums[0]).max())
        at_risk = floor <= (rounding - lowest)[:, None]
        return np.divmod(np.flatnonzero(at_risk), len(sums))

    def _sums_along(self, block: Floats) -> Floats:
        """Return the survivors' sums after each stage of a block."""
        if self._sign > 0:
            gains = block - self._origin
        else:
            gains = self._origin - block
        return running_sums(self.sums, gains)

    def _all_variances(self) -> Floats:
        if self._table is None:
            self._table = self._variances(self._rows, self._rows)
            np.fill_diagonal(self._table, np.inf)
        return self._table

    def _margins(self, sums: Floats, stage: int) -> Floats:
        return sums[:, None] - sums + self._boundary.room(self._all_variances(), stage)

    def _beaten_in_crowd(self) -> list[tuple[int, int]]:
        """Look only at systems whose slack, a lower bound on their least margin, is used up."""
        rounding = _ROUNDING * self.stage * float(np.abs(self.sums).max())
        suspects = (self._slack <= rounding).nonzero()[0]
        ranking = self.ranking()
        beaten: dict[int, int] = {}
        # Most losers lose to a front runner, which spares comparing them with all the rest.
        for rivals in (ranking[:_FRONT_RUNNERS], ranking):
            chunk = max(1, _PAIRS_AT_ONCE // len(rivals))
            for start in range(0, len(suspects), chunk):
                rows = suspects[start : start + chunk]
                room = self._boundary.room(self.variances(rows, rivals), self.stage)
                room[rows[:, None] == rivals] = np.inf
                margins = self.sums[rows, None] - self.sums[rivals] + room
                self._slack[rows] = margins.min(axis=1)
                lost = self._slack[rows] < 0
                winners = rivals[(margins[lost] < 0).argmax(axis=1)]
                beaten.update(zip(rows[lost].tolist(), winners.tolist(), strict=True))
            suspects = suspects[self._slack[suspects] >= 0]
        return sorted(beaten.items())
