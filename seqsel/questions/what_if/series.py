"""One metric of every running scenario: its intervals, and how far they are from tight enough.

A series keeps the batches of Auto's `Output`, and turns them into a `CELL` for each scenario. A
cell's "need" is how many times its present length the scenario must run, so at 1 or less it is
precise. With a baseline it is the interval of the difference that must be tight, and without one
that of the mean.
"""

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
from seqsel.questions.what_if.percentiles import Percentiles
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
# A percentile may lie just where its distribution jumps, and then no run is long enough.
_PATIENCE_ON_A_STEP_IN_RUNS = 4000
_PATIENCE_ON_A_STEP = 250_000
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Metric(Estimand):
    """An estimand to which an observation that lacks its field adds nothing."""

    def values(self, observations: Floats) -> Floats:
        absent = self.absent(observations)
        if absent.all():
            return np.zeros(absent.shape)
        return np.where(absent, 0.0, super().values(observations))

    def counts(self, observations: Floats) -> Floats | None:
        absent = self.absent(observations)
        counts = super().counts(observations)
        if not absent.any():
            return counts
        if counts is None:
            return np.where(absent, 0.0, 1.0)
        return np.where(absent, 0.0, counts)

    def absent(self, observations: Floats) -> Flags:
        """Say which observations lack the field."""
        if self.metric not in (None, *(observations.dtype.names or [UNNAMED])):
            return np.ones(observations.shape, dtype=bool)
        return np.asarray(np.isnan(records.column(observations, self.metric)))


class Series(Output):
    """The output of a metric, or of what a `limit` tests."""

    estimand: Metric

    def __init__(
        self, settings: Settings, metric: Metric, opening: Floats, limit: Limit | None = None
    ) -> None:
        super().__init__(metric, opening, settings.iid, 0.0)
        assert settings.study is not None
        self._settings = settings
        self._study: Study = settings.study
        self.limit = limit
        self._percentiles: Percentiles | None = None
        if self._study.percentiles and limit is None:
            self._percentiles = Percentiles(len(opening), settings.iid, settings.confidence)
            self._percentiles.add(opening, metric)
        self.is_set_aside = False
        """Whether it has no steady state in any scenario, and so gets no figures."""
        self.was_steady = False
        self._settled = self.ready.copy()
        self._tally = self._tallied(opening)
        self._least_deviation = 0.0
        self.jump = 0.0
        """The range of the quietest scenario that has varied. A constant one may yet do as much."""

    @property
    def is_named(self) -> bool:
        """Whether a precision was asked of this very series: of its mean, or a percentile."""
        return bool(self.limit) or any(map(self._study.precision_of, self.figures))

    @property
    def figures(self) -> list[str]:
        """The names of its mean and of its percentiles, each of which is a column of the table."""
        if self.limit:
            return [str(self.limit)]
        metric = self.estimand.metric or ""
        return [metric, *self._study.percentile_names(metric)]

    @property
    def decides(self) -> bool:
        """Whether the run waits for any of its figures."""
        return any(map(self.waits_for, self.figures))

    def waits_for(self, figure: str) -> bool:
        """Whether the run waits for one of its `figures`."""
        has_values = bool((self.lowest < np.inf).any())
        is_named = bool(self.limit or self._study.precision_of(figure))
        is_asked = is_named or (EVERY in self._study.precision and has_values)
        return is_asked and not self.is_set_aside

    def extend(self, block: Floats) -> None:
        """Append a block of whole observations."""
        self.add(self.estimand.values(block), self.estimand.counts(block))
        self._tally = self._tally + self._tallied(block)
        if self._percentiles:
            self._percentiles.add(block, self.estimand)

    def keep(self, positions: Indices) -> None:
        super().keep(positions)
        self._settled = self._settled[positions]
        self._tally = self._tally[:, positions]
        if self._percentiles:
            self._percentiles.keep(positions)

    def cut(self, start: int) -> None:
        super().cut(start)
        if self._percentiles:
            self._percentiles.cut(start)

    def admit(self, baseline: int | None, longest_warmup: int) -> int:
        """Mark the scenarios whose variance can be told; return where their warm-up ends."""
        paired_with = None
        if self._settings.crn:
            paired_with = baseline
        assessment = self.assess(paired_with, longest_warmup)
        self._settled = (assessment.correlations <= tuning.SETTLED) & self.counting()[0]
        newly_settled = self._settled & ~self.ready
        self.ready = self.ready | self._settled
        return int(np.where(newly_settled, assessment.warmups, 0).max())

    def unsteady(self, patience: int) -> Flags:
        """Say which scenarios show no steady state. Growth must have lasted for `patience`."""
        unsteady = np.zeros(len(self.ready), dtype=bool)
        trends = stability.trends_of(self, -1.0)
        if trends is None:
            return unsteady
        if self.length >= patience:
            unsteady |= trends.drifts_below(np.inf)
        if self.length >= tuning.STOP_DRIFTING_AFTER:
            unsteady |= np.abs(trends.drifts) >= DRIFT_THRESHOLD
        if self.length >= tuning.DROP_WANDERING_AFTER:
            unsteady |= trends.wanders
        return unsteady

    def columns(self, baseline: int | None) -> list[Any]:
        """Return, for each of its `figures`, a `CELL` for each scenario."""
        columns = [self._mean_cells(baseline)]
        for figure, percentile in zip(self.figures[1:], self._study.percentiles, strict=False):
            columns.append(self._percentile_cells(figure, percentile / 100, baseline))
        for figure, cells in zip(self.figures, columns, strict=True):
            if baseline is not None:
                cells["difference"] = cells["mean"] - cells["mean"][baseline]
            cells["need"][self.counts_nothing()] = 0.0
            if not self.waits_for(figure):
                cells["need"] = 0.0
        return columns

    @property
    def _may_have_intervals(self) -> bool:
        if self.is_set_aside:
            return False
        if self.iid:
            return self.length >= 2
        return self.length >= tuning.FINE_BATCHES

    @property
    def _factors(self) -> Floats:
        """What each scenario's variance is raised by; NaN while it cannot be told."""
        return np.where(self._settled, variances.short_run_factor(self), np.nan)

    def _cells_without_intervals(self) -> Any:
        cells: Any = np.full(len(self.ready), np.nan, CELL)
        has_values = (self.counting()[1] > 0) & (not self.is_set_aside)
        cells["mean"] = np.where(has_values, self.means, np.nan)
        cells["observations"] = self.length
        cells["count"] = self.mean_counts * self.length
        cells["lacking"] = ratio(self._tally[0], self._tally.sum(axis=0))
        cells["half"] = cells["difference_half"] = cells["need"] = np.inf
        return cells

    def _percentile_cells(self, figure: str, p: float, baseline: int | None) -> Any:
        assert self._percentiles is not None
        cells = self._cells_without_intervals()
        factors = self._factors
        if not self._may_have_intervals:
            factors[:] = np.nan
        estimates = [
            self._percentiles.estimate(row, p, factor) for row, factor in enumerate(factors)
        ]
        cells["mean"] = np.where(
            np.isnan(cells["mean"]), np.nan, [estimate.value for estimate in estimates]
        )
        cells["half"] = [estimate.half for estimate in estimates]
        spread = np.array([estimate.deviation for estimate in estimates])
        is_on_step = np.array([estimate.is_on_step for estimate in estimates])
        if baseline is not None and not self.counts_nothing()[baseline]:
            together = len(self._settings.names) - 1
            for row, factor in enumerate(np.maximum(factors, factors[baseline])):
                half = self._percentiles.difference_half(
                    estimates[row], estimates[baseline], factor, together
                )
                cells["difference_half"][row] = half
            cells["difference_half"][baseline] = 0.0
            is_on_step |= is_on_step[baseline]
        self._add_needs(cells, figure, np.nan_to_num(cells["mean"]), spread, baseline)
        patience = _PATIENCE_ON_A_STEP
        if self.iid:
            patience = _PATIENCE_ON_A_STEP_IN_RUNS
        gives_up = is_on_step & np.isfinite(cells["need"])
        cells["need"][gives_up] = np.minimum(cells["need"][gives_up], patience / self.length)
        return cells

    def _mean_cells(self, baseline: int | None) -> Any:
        cells = self._cells_without_intervals()
        if not self._may_have_intervals:
            return cells
        varies = self.ranges > _ROUNDING * np.abs(self.means)
        if varies.any():
            self.jump = float(self.ranges[varies].min())
        jump = self.jump
        if self.estimand.within is not None:
            jump = max(jump, 1.0)  # One customer moves a count by 1, even if none has yet.
        seen = variances.Variances(self, jump)
        factors = self._factors
        cells["half"] = self._half_widths(seen.for_either_side() * factors, seen.df, 1)
        # Of a ratio, the first can be the larger by far, and of correlated output the second.
        spread = np.minimum(
            self.deviations / np.minimum(self.mean_counts, 1) ** 0.5, seen.plain**0.5
        )
        if varies.any():
            self._least_deviation = spread[varies].min()
        spread = np.where(varies, spread, self._least_deviation)
        if baseline is not None and not self.counts_nothing()[baseline]:
            paired = self._paired_variances(baseline) * np.maximum(factors, factors[baseline])
            together = len(self._settings.names) - 1
            cells["difference_half"] = self._half_widths(paired, seen.df, together)
        enough = self._add_needs(cells, self.estimand.metric or "", self.means, spread, baseline)
        self.resolution = float(enough.min())
        return cells

    def _add_needs(
        self, cells: Any, figure: str, values: Floats, spread: Floats, baseline: int | None
    ) -> Floats:
        """Say how much longer each scenario must run; return the half-widths that are enough."""
        half = cells["half"]
        size = np.abs(values)
        if baseline is not None and not self.counts_nothing()[baseline]:
            half = cells["difference_half"]
            size = np.maximum(size[baseline], np.abs(values - values[baseline]))
            spread = np.maximum(spread, spread[baseline])
        asked = self._study.precision_of(figure)
        width, share = asked or self._study.precision.get(EVERY, [0.0, DEFAULT_SHARE])
        enough = width + share * np.maximum(size, self._least_size(bool(asked)) * spread)
        cells["precision"] = enough
        asks_for_share = not width and self.waits_for(figure)
        cells["is_coarse"] = (half > share * size) & (half <= enough) & asks_for_share
        if self.limit:
            distances = np.abs(self.means - self.limit._target)
            cells["precision"] = self.limit.tolerance
            cells["is_coarse"] = 0
            half = cells["half"]
            enough = np.maximum(self.limit.tolerance, _SHARE_OF_DISTANCE * distances)
        cells["need"] = ratio(half, enough) ** 2
        cells["need"][half == np.inf] = np.inf
        mature_at = np.maximum(self.mature_at, 0)
        if baseline is not None:
            mature_at = np.maximum(self.mature_at, self.mature_at[baseline])
        cells["need"] = np.maximum(cells["need"], _PAST_MATURITY * mature_at / self.length)
        return np.asarray(enough)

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
        """Return the half-widths of t intervals, of which so many must hold `together`."""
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
        paired = np.where(is_still, jumps**2 / self.length, seen)
        paired[baseline] = 0.0
        return paired

    def _tallied(self, block: Floats) -> Floats:
        """Return two rows: how many values each scenario lacks in a block, and how many it has."""

        def part(metric: str | None, which: str) -> Floats:
            values = records.part(block, metric, which)
            if values is None:
                return np.full(block.shape, np.nan)
            return values

        name = self.estimand.metric
        absent = self.estimand.absent(block)
        # A run without customers has no fields, and lacks nothing.
        is_empty = (part(UNNAMED, COUNT) == 0) & np.isnan(part(UNNAMED, LACKING))
        lacking = np.nan_to_num(part(name, LACKING))
        lacking[absent & ~is_empty] += 1
        present = np.where(absent, 0.0, np.nan_to_num(part(name, COUNT), nan=1.0))
        return np.array([lacking.sum(axis=1), present.sum(axis=1)])
