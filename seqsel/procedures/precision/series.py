"""One metric of every running scenario: its intervals, and how far they are from tight enough."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from seqsel.core import records, tuning
from seqsel.core.estimands import COUNT, LACKING, Estimand
from seqsel.core.limits import Limit
from seqsel.core.records import EVERY, UNNAMED
from seqsel.core.settings import Settings
from seqsel.core.study import CELL, DEFAULT_SHARE, Study
from seqsel.procedures.auto import stability, variances
from seqsel.procedures.auto.first_stage import Output
from seqsel.stats.diagnostics import DRIFT_THRESHOLD, ratio
from seqsel.support.arrays import Flags, Floats, Indices

# No run reaches a share of a mean of zero. So a mean counts as at least so many standard deviations
# of one observation, which ends 5% by about 6,000 replications. One long run's observations are
# cheaper, and a metric that is named is worth more of them.
_LEAST_SIZE_IN_RUNS = 0.5
_LEAST_SIZE = 0.2
_LEAST_SIZE_IF_NAMED = 0.1
# By default, a figure need not be finer than a quarter of what one replication differs from the
# next, or a twenty-fifth of what one customer does in a long run. Else the smallest and rarest
# wait in the model would set the run's length.
_DEFAULT_LEAST_SIZE_IN_RUNS = 0.25 / DEFAULT_SHARE
_DEFAULT_LEAST_SIZE = 0.04 / DEFAULT_SHARE
# Far from a limit, a half-width of this share of the distance to it is tight enough.
_SHARE_OF_DISTANCE = 0.25
# A queue that has only just settled is skewed: a run without a long wait has a low mean and a low
# variance too. So one long run lasts so many times as long as Auto's variances take to mature.
_PAST_MATURITY = 4
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Metric(Estimand):
    """An estimand to which an observation that lacks its field adds nothing."""

    def values(self, observations: Floats) -> Floats:
        absent = self.absent(observations)
        return np.where(absent, 0.0, 0.0 if absent.all() else super().values(observations))

    def counts(self, observations: Floats) -> Floats | None:
        absent, counts = self.absent(observations), super().counts(observations)
        return np.where(absent, 0.0, 1.0 if counts is None else counts) if absent.any() else counts

    def absent(self, observations: Floats) -> Flags:
        """Say which observations lack the field."""
        if self.metric not in (None, *(observations.dtype.names or [UNNAMED])):
            return np.ones(observations.shape, dtype=bool)
        return np.asarray(np.isnan(records.column(observations, self.metric)))


class Series(Output):
    """The output of a metric, or of what a `limit` tests."""

    estimand: Metric

    def __init__(self, settings: Settings, metric: Metric, opening: Floats) -> None:
        super().__init__(metric, opening, settings.iid, 0.0)
        assert settings.study is not None
        self._settings = settings
        self._study: Study = settings.study
        self.limit: Limit | None = None
        self.is_set_aside = self.was_steady = False
        self._settled = self.ready.copy()
        self._tally = self._tallied(opening)
        self.jump = self._least_deviation = 0.0
        """The range of the quietest scenario that has varied. A constant one may yet do as much."""

    @property
    def is_named(self) -> bool:
        """Whether a precision was asked of this very series."""
        return bool(self.limit or self._study.precision_of(self.estimand.metric or ""))

    @property
    def decides(self) -> bool:
        """Whether the run waits for it."""
        has_values = bool((self.lowest < np.inf).any())
        is_asked = self.is_named or (EVERY in self._study.precision and has_values)
        return is_asked and not self.is_set_aside

    def extend(self, block: Floats) -> None:
        """Append a block of whole observations."""
        self.add(self.estimand.values(block), self.estimand.counts(block))
        self._tally = self._tally + self._tallied(block)

    def keep(self, positions: Indices) -> None:
        super().keep(positions)
        self._settled, self._tally = self._settled[positions], self._tally[:, positions]

    def admit(self, baseline: int | None, longest_warmup: int) -> int:
        """Mark the scenarios whose variance can be told; return where their warm-up ends."""
        found = self.assess(baseline if self._settings.crn else None, longest_warmup)
        self._settled = (found.correlations <= tuning.SETTLED) & self.counting()[0]
        fresh, self.ready = self._settled & ~self.ready, self.ready | self._settled
        return int((found.warmups * fresh).max())

    def unsteady(self, patience: int) -> Flags:
        """Say which scenarios show no steady state. Growth must have lasted for `patience`."""
        if (trends := stability.trends_of(self, -1.0)) is None:
            return np.zeros(len(self.ready), dtype=bool)
        n, drifts = self.length, np.abs(trends.drifts) >= DRIFT_THRESHOLD
        return np.asarray(
            (trends.drifts_below(np.inf) & (n >= patience))
            | (drifts & (n >= tuning.STOP_DRIFTING_AFTER))
            | (trends.wanders & (n >= tuning.DROP_WANDERING_AFTER))
        )

    def cells(self, baseline: int | None) -> Any:
        """Return a `CELL` for each scenario."""
        cells: Any = np.full(len(self.ready), np.nan, CELL)
        has_values = (self.counting()[1] > 0) & (not self.is_set_aside)
        cells["mean"] = np.where(has_values, self.means, np.nan)
        cells["observations"], cells["count"] = self.length, self.mean_counts * self.length
        cells["lacking"] = ratio(self._tally[0], self._tally.sum(axis=0))
        cells["half"] = cells["difference_half"] = cells["need"] = np.inf
        if baseline is not None:
            cells["difference"] = cells["mean"] - cells["mean"][baseline]
        if self.length >= (2 if self.iid else tuning.FINE_BATCHES) and not self.is_set_aside:
            self._add_intervals(cells, baseline)
        cells["need"][self.counts_nothing() | (not self.decides)] = 0.0
        return cells

    def _add_intervals(self, cells: Any, baseline: int | None) -> None:
        varies = self.ranges > _ROUNDING * np.abs(self.means)
        self.jump = float(self.ranges[varies].min()) if varies.any() else self.jump
        is_share = self.estimand.within is not None
        seen = variances.Variances(self, max(self.jump, float(is_share)))
        factors = np.where(self._settled, variances.short_run_factor(self), np.nan)
        cells["half"] = half = self._half_widths(seen.for_either_side() * factors, seen.df, 1)
        # Of a ratio, the first can be the larger by far, and of correlated output the second.
        spread = np.minimum(
            self.deviations / np.minimum(self.mean_counts, 1) ** 0.5, seen.plain**0.5
        )
        self._least_deviation = spread[varies].min() if varies.any() else self._least_deviation
        size, spread = np.abs(self.means), np.where(varies, spread, self._least_deviation)
        if baseline is not None and not self.counts_nothing()[baseline]:
            paired = self._paired_variances(baseline) * np.maximum(factors, factors[baseline])
            half = self._half_widths(paired, seen.df, len(self._settings.names) - 1)
            cells["difference_half"] = half
            size = np.maximum(size[baseline], np.abs(self.means - self.means[baseline]))
            spread = np.maximum(spread, spread[baseline])
        self._add_needs(cells, half, size, spread)
        mature_at = np.maximum(self.mature_at, 0 if baseline is None else self.mature_at[baseline])
        cells["need"] = np.maximum(cells["need"], _PAST_MATURITY * mature_at / self.length)

    def _add_needs(self, cells: Any, half: Floats, size: Floats, spread: Floats) -> None:
        asked = self._study.precision_of(self.estimand.metric or "")
        width, share = asked or self._study.precision.get(EVERY, [0.0, DEFAULT_SHARE])
        enough = width + share * np.maximum(size, self._least_size(bool(asked)) * spread)
        cells["precision"] = enough
        cells["is_coarse"] = (half > share * size) & (half <= enough) & (not width) & self.decides
        if self.limit:
            distances = np.abs(self.means - self.limit._target)
            cells["precision"], cells["is_coarse"], half = self.limit.tolerance, 0, cells["half"]
            enough = np.maximum(self.limit.tolerance, _SHARE_OF_DISTANCE * distances)
        cells["need"] = ratio(half, enough) ** 2
        cells["need"][half == np.inf] = np.inf
        self.resolution = float(enough.min())

    def _least_size(self, is_named: bool) -> float:
        """Return the standard deviations that a mean counts as at least, for a share of it."""
        if is_named:
            return _LEAST_SIZE_IF_NAMED
        if self._study.has_default_precision and self.iid:
            return _DEFAULT_LEAST_SIZE_IN_RUNS
        if self._study.has_default_precision:
            return _DEFAULT_LEAST_SIZE
        if self.iid:
            return _LEAST_SIZE_IN_RUNS
        return _LEAST_SIZE

    def _half_widths(self, variance: Floats, df: int, together: int) -> Floats:
        from scipy.special import stdtrit  # Slow to import, and `select` needs none of SciPy.

        t = stdtrit(df, 1 - (1 - self._settings.confidence) / together / 2)
        half = np.where(np.isnan(variance), np.inf, t * np.sqrt(variance / self.length))
        return np.where(half > _ROUNDING * np.abs(self.means), half, 0.0)

    def _paired_variances(self, baseline: int) -> Floats:
        """Treat each difference as a series of its own, whose rare events are allowed for."""
        edges, means = self.batches(tuning.FINE_BATCHES)
        deviations = (means - self.totals[:, None] / self.length) * np.sqrt(np.diff(edges))
        differences = Output(Estimand(), deviations - deviations[baseline], self.iid, 0.0)
        differences.ready[:] = True
        # One that has never varied may yet do so, by as much as its scenarios have.
        jumps = np.maximum(np.maximum(self.ranges, self.ranges[baseline]), self.jump)
        is_still = differences.ranges <= _ROUNDING**0.5 * jumps
        seen = variances.Variances(differences).for_either_side()
        found = np.where(is_still, jumps**2 / self.length, seen)
        found[baseline] = 0.0
        return found

    def _tallied(self, block: Floats) -> Floats:
        """Return how many values each scenario lacks in a block, and how many it has."""

        def part(metric: str | None, which: str) -> Floats:
            found = records.part(block, metric, which)
            return np.full(block.shape, np.nan) if found is None else found

        name, absent = self.estimand.metric, self.estimand.absent(block)
        # A run without customers has no fields, and lacks nothing.
        is_empty = (part(UNNAMED, COUNT) == 0) & np.isnan(part(UNNAMED, LACKING))
        lacking = np.nan_to_num(part(name, LACKING)) + (absent & ~is_empty)
        present = np.nan_to_num(part(name, COUNT), nan=1.0) * ~absent
        return np.array([lacking.sum(axis=1), present.sum(axis=1)])
