"""Every metric of the scenarios that are still running, all of one length."""

import copy

import numpy as np

from seqsel.core import records, samples, tuning
from seqsel.core.events import Estimates
from seqsel.core.settings import Settings
from seqsel.core.study import VALUE, Study
from seqsel.errors import InputError
from seqsel.procedures.auto.evidence import Evidence
from seqsel.procedures.precision.series import Metric, Series
from seqsel.support import checks
from seqsel.support.arrays import Floats

MOST_CELLS = 100_000
"""Scenarios times metrics. Each takes up to 8 kB."""


class Scenarios(Evidence):
    """Metrics are found as they come. The `objective` is a blank one, for a latecomer to copy."""

    objective: Series

    def __init__(self, settings: Settings, study: Study) -> None:
        self._settings, self._study = settings, study
        self.systems, self.names = list(range(len(settings.names))), list(settings.names)
        self.limits, self.outputs = [], []
        self.metrics: dict[str, Series] = {}
        self._sampled: set[str] = set()

    @property
    def baseline(self) -> int | None:
        """Its position, while it runs."""
        baseline = self._study.baseline
        return self.systems.index(baseline) if baseline in self.systems else None

    @property
    def width(self) -> int:
        """About how many numbers one observation holds."""
        return max(1, len(self.metrics)) + samples.SIZE * len(self._sampled)

    def add(self, block: Floats) -> None:
        """Append a block of stages."""
        names = records.metric_names(block)
        self._sampled.update(name for name in names if samples.is_sampled(block, name))
        fields = [x for x in names if self._is_new(x)]
        if (count := len(self.metrics) + len(fields)) * len(self.systems) > MOST_CELLS:
            raise InputError(
                f"{len(self.systems):,} scenarios with {count:,} metrics are too many: "
                f"{MOST_CELLS:,} pairs at most. Name those that matter with metric=."
            )
        found = {name: Metric(name, per=self._study.per.get(name)) for name in fields}
        if self.outputs:
            for key, metric in found.items():
                self.metrics[key] = copy.deepcopy(self.objective)
                self.metrics[key].estimand = metric
            for series in (self.objective, *self.metrics.values()):
                series.extend(block)
        else:
            self._begin(found, block)
        self.outputs = [self.objective, *self.metrics.values()]

    def admit(self, longest_warmup: int) -> int:
        """Mark the series whose variances can be told; return where the warm-up ends."""
        if not self._settings.iid and self.length < tuning.FINE_BATCHES:
            return 0
        baseline = self.baseline
        return max((x.admit(baseline, longest_warmup) for x in self.metrics.values()), default=0)

    def estimates(self, owed: int) -> Estimates:
        """Return the figures as they stand, with `owed` observations of the least run to come."""
        cells = np.column_stack([each.cells(self.baseline) for each in self.metrics.values()])
        decides = np.array([each.decides for each in self.metrics.values()])
        # Until there is anything to count, all wait.
        least = (decides | ~decides.any()) * (1 + owed / self.length)
        cells["need"] = np.maximum(cells["need"], least)
        return Estimates(
            stage=self.length,
            systems=tuple(self.names),
            metrics=tuple(self.metrics),
            least_run=self.length + owed,
            cells=cells,
        )

    def _is_new(self, field: str) -> bool:
        return field not in self.metrics and self._study.keeps(field)

    def _begin(self, found: dict[str, Metric], block: Floats) -> None:
        settings = self._settings
        self.objective = Series(settings, Metric(records.part_name("", "blank")), block)
        self.metrics = {key: Series(settings, metric, block) for key, metric in found.items()}
        for limit in settings.limits:
            series = self.metrics[str(limit)] = Series(
                settings, Metric(**vars(limit._estimand)), block
            )
            series.limit = limit
        named = {*self._study.metrics, *self._study.precision}
        if VALUE in named and not {VALUE, records.UNNAMED} & found.keys():
            checks.look_up("metric", VALUE, records.metric_names(block))
