"""Every metric of the scenarios that are still running, all of one length."""

import copy
from typing import Any

import numpy as np

from seqsel.core import counters, records, samples, tuning
from seqsel.core.events import Estimates
from seqsel.core.settings import Settings
from seqsel.core.study import VALUE, Study
from seqsel.errors import InputError
from seqsel.procedures.auto.evidence import Evidence
from seqsel.questions.what_if.series import Metric, Series
from seqsel.support import checks
from seqsel.support.arrays import Floats

MOST_CELLS = 100_000
"""Scenarios times metrics. Each takes up to 8 kB."""
MOST_CELLS_WITH_PERCENTILES = 1000
"""Each takes up to 1 MB."""


class Scenarios(Evidence):
    """The series of all metrics, which are found as the observations come.

    A metric may first appear late in a run, and must then start with a past in which it had no
    values. It copies that past from the `objective`, which here is a series that never has any.
    """

    objective: Series

    def __init__(self, settings: Settings, study: Study) -> None:
        self._settings = settings
        self._study = study
        self.systems = list(range(len(settings.names)))
        self.names = list(settings.names)
        self.limits = []
        self.outputs = []
        self.metrics: dict[str, Series] = {}
        self._zeros: dict[str, Series] = {}
        """For each `Counter`, a series of zeros, which is the past of a key that appears late."""
        self._sampled: set[str] = set()

    @property
    def baseline(self) -> int | None:
        """The baseline's position among the running scenarios, if it is one of them."""
        baseline = self._study.baseline
        if baseline in self.systems:
            return self.systems.index(baseline)
        return None

    @property
    def width(self) -> int:
        """About how many numbers one observation holds."""
        return max(1, len(self.metrics)) + samples.SIZE * len(self._sampled)

    def add(self, block: Floats) -> None:
        """Append a block of stages."""
        known = [name for name, series in self.metrics.items() if not series.limit]
        block = counters.filled(block, known)
        names = records.metric_names(block)
        self._sampled.update(name for name in names if samples.is_sampled(block, name))
        fields = [name for name in names if self._is_new(name)]
        self._check_room(fields)
        zeros = [zero for zero in counters.zeros_in(block) if zero not in self._zeros]
        found = {name: Metric(name, per=self._study.per.get(name)) for name in fields}
        if self.outputs:
            self._zeros |= {zero: self._latecomer(Metric(zero)) for zero in zeros}
            self.metrics |= {key: self._latecomer(metric) for key, metric in found.items()}
            for series in (self.objective, *self.metrics.values(), *self._zeros.values()):
                series.extend(block)
        else:
            self._begin(found, block)
            self._zeros = {zero: Series(self._settings, Metric(zero), block) for zero in zeros}
        self.outputs = [self.objective, *self.metrics.values(), *self._zeros.values()]

    def admit(self, longest_warmup: int) -> int:
        """Mark the series whose variances can be told; return where the warm-up ends."""
        if not self._settings.iid and self.length < tuning.FINE_BATCHES:
            return 0
        baseline = self.baseline
        warmups = [series.admit(baseline, longest_warmup) for series in self.metrics.values()]
        return max(warmups, default=0)

    def estimates(self, owed: int) -> Estimates:
        """Return the figures as they stand, with `owed` observations of the least run to come."""
        columns: dict[str, Any] = {}
        waits: dict[str, bool] = {}
        for series in self.metrics.values():
            columns.update(zip(series.figures, series.columns(self.baseline), strict=True))
            waits.update((figure, series.waits_for(figure)) for figure in series.figures)
        cells = np.column_stack(list(columns.values()))
        decides = np.array(list(waits.values()))
        if not decides.any():
            decides[:] = True  # Until there is anything to count, all wait.
        least = np.where(decides, 1 + owed / self.length, 0.0)
        cells["need"] = np.maximum(cells["need"], least)
        return Estimates(
            stage=self.length,
            systems=tuple(self.names),
            metrics=tuple(columns),
            least_run=self.length + owed,
            cells=cells,
        )

    def _check_room(self, fields: list[str]) -> None:
        """Refuse new metrics that are too many, or whose names are those of percentiles."""
        names = [*self.metrics, *fields]
        most = MOST_CELLS
        if self._study.percentiles:
            most = MOST_CELLS_WITH_PERCENTILES
        if len(names) * len(self.systems) > most:
            raise InputError(
                f"{len(self.systems):,} scenarios with {len(names):,} metrics are too many: "
                f"{most:,} pairs at most. Name those that matter with metric=."
            )
        for name in names:
            base = self._study.base_of(name)
            if base != name and base in names:
                raise InputError(
                    f"The model has a metric {name!r}, which is the name for a percentile of "
                    f"{base!r}. Rename it."
                )

    def _latecomer(self, metric: Metric) -> Series:
        """Return the series of a metric that the observations so far have lacked."""
        zero = counters.zero_for(metric.metric or "", self._zeros)
        series = copy.deepcopy(self._zeros.get(zero or "", self.objective))
        series.estimand = metric
        return series

    def _is_new(self, field: str) -> bool:
        return field not in self.metrics and self._study.keeps(field)

    def _begin(self, found: dict[str, Metric], block: Floats) -> None:
        settings = self._settings
        self.objective = Series(settings, Metric(records.part_name("", "blank")), block)
        self.metrics = {key: Series(settings, metric, block) for key, metric in found.items()}
        for limit in settings.limits:
            tested = Metric(**vars(limit._estimand))
            self.metrics[str(limit)] = Series(settings, tested, block, limit)
        named = {*self._study.metrics, *map(self._study.base_of, self._study.precision)}
        if VALUE in named and not {VALUE, records.UNNAMED} & found.keys():
            checks.look_up("metric", VALUE, records.metric_names(block))
