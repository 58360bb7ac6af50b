"""A run as it unfolded: who lasted how long, their running means, and the path of any pair."""

import math
from collections.abc import Sequence

import numpy as np

from seqsel.core.events import Elimination, Event, VarianceUpdate, Warmup
from seqsel.core.margins import Margins
from seqsel.core.settings import Name
from seqsel.errors import InputError
from seqsel.present.question import question_of
from seqsel.snapshot import Snapshot
from seqsel.support import checks
from seqsel.support.arrays import Floats, Indices


class History:
    """What the pictures are drawn from."""

    def __init__(self, run: Snapshot) -> None:
        self.run = run
        self.question = question_of(run)
        self.events = _placed(run.events, self.question.side_by_side)
        """Each event, with the stage at which it is drawn."""
        self.dropped_at = {
            event.system: stage for stage, event in self.events if isinstance(event, Elimination)
        }
        self.order = sorted(run.settings.names, key=self._rank)
        """The systems, from the winner to the first that was dropped."""
        self.drawn = [
            name for name in self.order if self.question.side_by_side or self.last_stage(name)
        ]
        """The `order`, without the systems whose turn has not come."""

    def last_stage(self, name: Name) -> int:
        """Return the last stage that a system took part in."""
        if name in self.dropped_at:
            return self.dropped_at[name]
        return self.question.stage_of(name)

    def dropped_by(self, name: Name) -> Name:
        """Return who dropped a system, or None if no other did."""
        if name in self.run.dropped:
            return self.run.dropped[name].by
        return None

    def rival_of(self, name: Name) -> Name:
        """Return who dropped a system or leads it; for the first in `order`, the second."""
        if self.dropped_by(name) is not None:
            return self.dropped_by(name)
        if name == self.order[0]:
            return self.order[1]
        return self.order[0]

    def choose_pair(self, system: Name, rival: Name) -> tuple[Name, Name]:
        """Look up two names, either of which may be None for the most telling choice."""
        names = self.run.settings.names
        if len(names) < 2:
            raise InputError("A pair needs two systems, and this run has one")
        if rival is not None:
            rival = checks.look_up("system", rival, names)
        if system is None:
            system = self.order[1]
            if system == rival:
                system = self.order[0]
        system = checks.look_up("system", system, names)
        if rival == system:
            raise InputError(f"A pair needs two different systems, not {str(system)!r} twice")
        if rival is None:
            rival = self.rival_of(system)
        return system, rival

    def means(self, names: Sequence[Name]) -> tuple[Indices, Floats]:
        """Return stages, and a row of exact running means for each name; NaN where unknown."""
        run = self.run
        rows = {name: row for row, name in enumerate(names)}
        known, paths = run.paths.table(run.places(names))
        ends = np.array([self.last_stage(name) for name in names])
        stages = np.union1d(known, ends[ends > 0]).astype(np.intp)
        means = np.full((len(names), len(stages)), np.nan)
        means[:, np.searchsorted(stages, known)] = paths
        means[stages > ends[:, None]] = np.nan
        # A huge field keeps no means at an elimination, but the event has the two that count.
        for name, row in rows.items():
            if ends[row]:
                column = np.searchsorted(stages, ends[row])
                means[row, column] = run.means[name]
                loss = run.dropped.get(name)
                if loss and loss.by in rows and np.isnan(means[rows[loss.by], column]):
                    means[rows[loss.by], column] = loss.by_mean
        return stages, means

    def pair(self, system: Name, rival: Name) -> tuple[Indices, Floats]:
        """Return the stages at which both means are known, and the two rows of them."""
        stages, means = self.means([system, rival])
        both = ~np.isnan(means).any(axis=0)
        return stages[both], means[:, both]

    def region(self, system: Name, rival: Name) -> tuple[Floats, Floats]:
        """Return the upper edge of a pair's continuation region, r × W, in two parts.

        The first is for as long as both were in, and the second from there until the region
        closes. Each has a row of stages and a row of heights.
        """
        settings = self.run.settings
        last = min(self.last_stage(system), self.last_stage(rival))
        updates = [update for update in self.run.updates if update.stage <= last]
        # Each update is in force until the next.
        ends = [*(update.stage for update in updates), last][1:]
        pair = settings.index[system], settings.index[rival]
        sides = [np.empty((2, 0))]
        onward = np.empty((2, 0))
        for update, end in zip(updates, ends, strict=True):
            variance = Margins(update, settings).variance(*pair)
            if math.isnan(variance):
                continue
            stages = np.linspace(update.stage, end, 2 + 64 // len(updates)).astype(np.intp)
            sides.append(_edge(update, variance, stages))
            if update is updates[-1]:
                onward = _edge(update, variance, _onward_stages(update, end))
        still_open = np.count_nonzero(onward[1] > 0)
        return np.hstack(sides), onward[:, : still_open + 1]

    def _rank(self, name: Name) -> tuple[float, ...]:
        return name != self.run.best, *self.question.rank(name, self.last_stage(name))


def _onward_stages(update: VarianceUpdate, start: int) -> Indices:
    """Return stages from `start` to where all regions have closed, for drawing them."""
    end = min(max(update.bound, start), 10_000 * start)
    return np.unique(np.geomspace(start, end, 150).round().astype(np.intp))


def _edge(update: VarianceUpdate, variance: float, stages: Indices) -> Floats:
    return np.array([stages, update._boundary.room(np.array(variance), stages)])


def _placed(events: Sequence[Event], side_by_side: bool) -> list[tuple[int, Event]]:
    """Return each event with the stage at which it is drawn.

    When a warm-up is cut from the first stage, the stages are counted afresh. The events that came
    before the cut are then drawn at the stage of the cut.
    """
    stages = [event.stage for event in events]
    for position, event in enumerate(events):
        if isinstance(event, VarianceUpdate):
            break
        if side_by_side and isinstance(event, Warmup):
            stages[:position] = [event.stage] * position
    return list(zip(stages, events, strict=True))
