"""The state of a run, kept from its observations and events alone.

A live run and the replay of a trace fill a ledger in the same way. That is why a replay needs
neither the model nor the procedure.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from seqsel.core.events import (
    DeltaFixed,
    Elimination,
    Event,
    OwnVariances,
    Status,
    Stop,
    VarianceUpdate,
    Warmup,
)
from seqsel.core.metric_totals import MetricTotals
from seqsel.core.paths import PathLog, Paths
from seqsel.core.presence import Presence
from seqsel.core.settings import Settings
from seqsel.core.spreads import Spreads
from seqsel.stats.diagnostics import ratio
from seqsel.stats.sums import Sums, running_sums
from seqsel.support.arrays import Flags, Floats, Indices

# A larger field would fill memory with one row of means for each of thousands of eliminations.
_MAX_PINNED_SYSTEMS = 256


class Journal(Protocol):
    """Is told all that enters a ledger, in order."""

    def add_part(self, system: int, values: Floats) -> None: ...
    def end_stage(self) -> None: ...
    def add_stages(self, systems: Sequence[int], block: Floats) -> None: ...
    def add_variances(self, own: OwnVariances) -> None: ...
    def record(self, event: Event, outside: bool) -> None: ...


class Ledger:
    """The counts, the means, the survivors and the events of one run, as they stand."""

    def __init__(self, settings: Settings, procedure: str) -> None:
        k = len(settings.names)
        self.settings = settings
        self.procedure = procedure
        self.journal: Journal | None = None
        self.events: list[Event] = []
        self.stage = 0
        self.steps = 0
        """How many stages are complete, where a first stage counts as one."""
        self.total = 0
        self.reused = 0
        """How many of those came from a store."""
        self.stop: Stop | None = None
        self.variances: VarianceUpdate | None = None
        self.alive = np.ones(k, dtype=bool)
        self.counts = np.zeros(k, dtype=np.intp)
        self.dropped = np.full(k, settings.warmup or 0, dtype=np.intp)
        self._sums = Sums(np.zeros(k))
        self._weights = np.zeros(k)
        """The total count of the objective, which is one for each plain observation."""
        self.metrics = MetricTotals(settings)
        self.spreads = Spreads(settings)
        self.presence = Presence(settings)
        self.options: Sequence[Mapping[str, Any]] = ()
        """Each system's options in a grid, if any came from one."""
        self.own_variances: list[OwnVariances] = []
        self._log = PathLog(k)
        self._pinned_step = 0

    @property
    def status(self) -> Status:
        """Whether the run has stopped, and why."""
        if self.stop is None:
            return "running"
        return self.stop.status

    def add_part(self, system: int, values: Floats) -> Floats:
        """Count one system's part of a stage of fixed size; return what is past its warm-up."""
        if self.journal:
            self.journal.add_part(system, values)
        counted = int(self.counts[system] - self.dropped[system])
        self.counts[system] += len(values)
        self.total += len(values)
        self.stop = None
        values = values[max(0, -counted) :]
        if len(values):
            rows = np.array([system])
            self._add_objective(rows, np.array([counted <= 0]), values[None])
            self.metrics.add(rows, max(counted, 0), values[None])
            self.spreads.add(system, max(counted, 0), values)
            self.presence.add(system, values)
        return values

    def end_stage(self) -> None:
        """Close a stage of fixed size."""
        if self.journal:
            self.journal.end_stage()
        self.stage = max(self.stage, int((self.counts - self.dropped).max()))
        self.steps += 1
        self._keep_means(self._log.sample)

    def add_stages(self, systems: Sequence[int], block: Floats) -> None:
        """Count a block with a row for each of `systems` and a column for each stage."""
        if self.journal:
            self.journal.add_stages(systems, block)
        rows = np.array(systems, dtype=np.intp)
        width = block.shape[1]
        # After a stage of unequal parts, the systems' counts differ from the stage.
        counted = self.counts[rows] - self.dropped[rows]
        start = int(counted.max())
        self.metrics.add(rows, start, block)
        sums, weights = self._add_objective(rows, counted == 0, block)
        due = self._log.due(start + 1, start + width)
        if due:
            kept = np.s_[:, due.start - start - 1 :: due.step]
            means = self._sums.origins[rows, None] + sums[kept] / _or_nan(weights[kept])
            self._log.add(np.arange(due.start, due.stop, due.step), rows, means)
        self.counts[rows] += width
        self.total += block.size
        self.stage = max(self.stage, start + width)
        self.steps += width
        self.stop = None

    def add_variances(self, own: OwnVariances) -> None:
        """Take account of new estimates. Earlier ones for just the same systems are void."""
        if self.journal:
            self.journal.add_variances(own)
        own = replace(own, systems=list(own.systems))
        if self.own_variances and self.own_variances[-1].systems == own.systems:
            self.own_variances.pop()
        self.own_variances.append(own)

    def record(self, event: Event, outside: bool = False) -> None:
        """Take account of an event; an `outside` one is no decision of the procedure."""
        if self.journal:
            self.journal.record(event, outside)
        self.events.append(event)
        if isinstance(event, Elimination):
            self._pin()
            self.alive[self.settings.index[event.system]] = False
        elif isinstance(event, VarianceUpdate):
            self.variances = event
            self.stage = max(self.stage, event.stage)
            self._keep_means(self._log.sample)
        elif isinstance(event, Warmup):
            self._cut(event)
        elif isinstance(event, DeltaFixed):
            self.settings = replace(self.settings, delta=event.delta)
        elif isinstance(event, Stop):
            self.stop = event
            self._pin()

    def means(self) -> Floats:
        """Return each system's mean after warm-up, or NaN if it has none yet."""
        return self._sums.origins + self._sums.totals / _or_nan(self._weights)

    def _add_objective(self, rows: Indices, are_new: Flags, block: Floats) -> tuple[Floats, Floats]:
        """Add a block; return the sums and the total counts after each of its stages."""
        totals = self.settings.estimand.values(block)
        counts = self.settings.estimand.counts(block)
        origins = self._sums.origins
        if counts is None:
            # Each observation counts once, which spares most of the arithmetic.
            if are_new.any():
                origins[rows[are_new]] = totals[are_new, 0]
            distances = totals - origins[rows, None]
            weights = self._weights[rows, None] + np.arange(1.0, block.shape[1] + 1)
        else:
            if are_new.any():
                origins[rows[are_new]] = ratio(totals[are_new, 0], counts[are_new, 0])
            distances = totals - origins[rows, None] * counts
            weights = running_sums(self._weights[rows], counts.copy())
        sums = running_sums(self._sums.totals[rows], distances)
        self._sums.totals[rows] = sums[:, -1]
        self._weights[rows] = weights[:, -1]
        return sums, weights

    def _cut(self, warmup: Warmup) -> None:
        """Leave out a warm-up that the procedure has found, and go on from the means after it."""
        rows = np.array([self.settings.index[name] for name in warmup.systems], dtype=np.intp)
        self.dropped[rows] = (self.settings.warmup or 0) + warmup.dropped
        self._sums.origins[rows] = warmup.means
        self._sums.totals[rows] = 0.0
        self.metrics.cut(rows, warmup.dropped)
        self.spreads.cut(rows, warmup.dropped)
        counted = self.counts - self.dropped
        totals = self.metrics.totals().get(self.settings.estimand)
        if totals is None:
            self._weights[rows] = counted[rows]
        else:
            self._weights[rows] = totals.counts[rows]
        self.stage = int(counted.max())
        if self.variances is None and len(rows) >= np.count_nonzero(self.counts[self.alive]):
            # All were cut before any screening, so the paths so far are of the warm-up alone.
            self._log = PathLog(len(self.alive))
            self._pinned_step = 0
        self._pin()

    def _pin(self) -> None:
        """Keep this stage's means in the paths for good, unless that has been done."""
        if self._pinned_step != self.steps:
            self._pinned_step = self.steps
            self._keep_means(self._log.pin)

    def _keep_means(self, keep: Callable[[int, Indices, Floats], None]) -> None:
        """Call `keep` with the stage, the survivors that have a mean, and those means."""
        counted = self.counts - self.dropped
        rows = (self.alive & (counted > 0)).nonzero()[0]
        if len(rows) > _MAX_PINNED_SYSTEMS:
            return
        stages = counted[rows]
        means = self.means()
        if len(rows) and self.settings.objective.is_simulated:
            keep(int(stages.max()), rows, means[rows])
            return
        # Designs that are tested each on its own are drawn against their own counts.
        for stage in set(stages.tolist()):
            at_stage = rows[stages == stage]
            keep(stage, at_stage, means[at_stage])

    def paths(self) -> Paths:
        """Return the running means so far."""
        return self._log.paths()


def _or_nan(counts: Floats) -> Floats:
    return np.where(counts > 0, counts, np.nan)
