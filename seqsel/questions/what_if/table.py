"""The figures of a `what_if`, gathered from a ledger, and the verdicts that follow from them."""

import math
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any

import numpy as np

from seqsel.core.estimands import POOLED, Estimand
from seqsel.core.events import Elimination, Estimates, Note, Stop
from seqsel.core.ledger import Ledger
from seqsel.core.records import UNNAMED, part_name
from seqsel.core.settings import Name
from seqsel.core.spreads import Distribution, spread_of
from seqsel.core.study import CELL, VALUE, Study
from seqsel.support.arrays import Flags, Floats
from seqsel.support.text import label, merged

_ROUNDING = 1e-12


class Table:
    """`cells` has a row for each scenario and a column for each metric, then for each limit."""

    def __init__(self, ledger: Ledger) -> None:
        self.settings = ledger.settings
        self.names = ledger.settings.names
        assert self.settings.study is not None
        self.study: Study = self.settings.study
        self.grid = ledger.options
        self.counts = ledger.counts.tolist()
        self.reused = ledger.reused
        self.stop = ledger.stop or Stop(stage=ledger.stage, status="running")
        self.notes = [event for event in ledger.events if isinstance(event, Note)]
        falls = [event for event in ledger.events if isinstance(event, Elimination)]
        self.overloaded = {self.settings.index[event.system]: event.why for event in falls}
        self.limits = {str(limit): limit for limit in self.settings.limits}
        all_fields, cells = self._gathered(ledger)
        shown = self._shown(all_fields, cells)
        fields = [all_fields[column] for column in shown]
        self.cells = cells[:, shown]
        self.without_values = self._without_values(all_fields, fields)
        self.metrics = self._named(fields)
        self._fields = fields
        self.titles = list(map(self._title, range(len(fields))))
        self.pooled = _pooled(ledger, fields)
        """For a metric that is a quotient in each run: the ratio of the totals."""
        self._spreads = dict(ledger.spreads.by_cell)

    @property
    def baseline(self) -> int | None:
        """The baseline's row, unless there is none or it is overloaded."""
        if self.study.baseline in self.overloaded:
            return None
        return self.study.baseline

    @property
    def compared(self) -> list[int]:
        """The rows that were to be set against a baseline."""
        base = self.study.baseline
        return [row for row in range(len(self.names)) if base not in (None, row)]

    def is_percentile(self, column: int) -> bool:
        """Whether a column is a percentile of another."""
        base = self.study.base_of(self._fields[column])
        return base != self._fields[column] and base in self._fields

    def per(self, column: int) -> str | None:
        """Return the denominator of a column's metric, or of the one whose percentile it is."""
        metric = self.metrics[column]
        if self.is_percentile(column):
            metric = self.study.base_of(metric)
        return self.study.per.get(metric)

    def distribution(self, row: int, column: int) -> Distribution | None:
        """Return that of a metric in a scenario. A limit has none, nor has a percentile."""
        if self.metrics[column] in self.limits or self.is_percentile(column):
            return None
        spread = spread_of(self._spreads, row, self._fields[column])
        if spread is None or math.isnan(self.cells["mean"][row, column]):
            return None
        return spread.distribution()

    def ends(self, figure: str) -> tuple[Floats, Floats]:
        """Return the ends of the intervals of each "mean" or "difference"."""
        halves = self.cells["half"]
        if figure == "difference":
            halves = self.cells["difference_half"]
        low = self.cells[figure] - halves
        high = self.cells[figure] + halves
        return np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)

    def verdicts(self) -> Any:
        """Say how each mean stands against the baseline's."""
        low, high = self.ends("difference")
        cells = self.cells
        noise = _ROUNDING * np.abs(cells["mean"])
        is_small = np.maximum(-low, high) <= 2 * cells["precision"] + noise
        return np.select(
            [low > noise, high < -noise, is_small], ["higher", "lower", "same"], "open"
        )

    def standings(self, title: str) -> list[str]:
        """Say how each scenario stands against the limit with that `title`."""
        limit = self.limits[title]
        cells = self.cells[:, self.metrics.index(title)]
        spare = limit._sign * (cells["mean"] - limit._target)
        half = cells["half"]
        misses = (spare < -half) | self._is_overloaded()
        cases = [misses, spare >= half, half <= limit.tolerance]
        return list(np.select(cases, ["misses", "meets", "borderline"], "open").tolist())

    def warnings(self) -> list[str]:
        """Return what weakens the figures."""
        warnings = [str(note) for note in self.notes if note.warning]
        if self.study.baseline in self.overloaded:
            warnings.append("The baseline is overloaded, so there are means but no differences.")
        halves = self.cells["half"]
        has_varied = (np.isfinite(halves) & (halves > 0)).any()
        if self.stop.status == "done" and not has_varied:
            warnings.append(
                "No output varied. If it hangs on rarer events, these figures are no guide."
            )
        by_scenario = [*self._on_overloads(), *self._on_missing_intervals(), *self._on_steps()]
        return warnings + [label(text) for text in merged(by_scenario).values()]

    def columns(self) -> dict[str, list[Any]]:
        """Return the table by column, with a row for each scenario and metric."""
        figures = {title: values.ravel().tolist() for title, values in self._figures().items()}
        known: dict[str, Any] = {"system": self.names}
        if self.study.costs:
            known["cost"] = self.study.costs
        for option in dict.fromkeys(chain.from_iterable(self.grid)):
            title = option
            if option in (*figures, *known, "metric"):
                title += " (option)"
            known[title] = [options.get(option) for options in self.grid]
        repeated = {title: _repeated(values, len(self.metrics)) for title, values in known.items()}
        return repeated | {"metric": self.metrics * len(self.names)} | figures

    def _title(self, column: int) -> str:
        name = self.metrics[column]
        per = self.per(column)
        if per and self.is_percentile(column):
            metric, _, percentile = name.rpartition(" ")
            return f"({Estimand(metric, per=per)}) {percentile}"
        return str(Estimand(name, per=per))

    def _is_overloaded(self) -> Flags:
        return np.isin(range(len(self.names)), list(self.overloaded))

    def _on_overloads(self) -> Iterator[tuple[Name, str]]:
        for row, why in self.overloaded.items():
            yield self.names[row], f"{self.names[row]}: {why}."

    def _on_missing_intervals(self) -> Iterator[tuple[Name, str]]:
        """Yield a warning for each mean of a finished scenario that has no interval."""
        cells = self.cells
        why = "too few values"
        if not self.settings.iid:
            why += ", or no steady state yet"
        is_done = (cells["need"] <= 1).all(axis=1, keepdims=True)
        lacks_interval = np.isinf(cells["half"]) & ~np.isnan(cells["mean"])
        for row, column in np.argwhere(is_done & lacks_interval):
            name = self.names[row]
            yield name, f"{name} has no interval for {self.titles[column]!r}: it had {why}."

    def _without_values(self, fields: Sequence[str], shown: list[str]) -> list[str]:
        """Return the metrics that are not shown, but for lists of records that were empty."""
        hidden = {self.study.base_of(field) for field in fields if field not in shown} - {UNNAMED}
        names = []
        for name in sorted(hidden):
            if not any(field.startswith(f"{name}.") for field in shown):
                names.append(name)
        return names

    def _named(self, fields: list[str]) -> list[str]:
        """Return what the columns are called, which for a plain number is `VALUE`."""
        plain = [UNNAMED, *self.study.percentile_names(UNNAMED)]
        if [field for field in fields if field not in self.limits] != plain:
            return fields
        return [VALUE, *self.study.percentile_names(VALUE), *fields[len(plain) :]]

    def _on_steps(self) -> Iterator[tuple[Name, str]]:
        """Yield a warning for each percentile that was given up on."""
        halves = self.cells["half"]
        if self.baseline is not None:
            halves = self.cells["difference_half"]
        needs = self.cells["need"]
        is_given_up = (needs > 0) & (needs <= 1) & (halves > self.cells["precision"])
        for row, column in np.argwhere(is_given_up & np.isfinite(halves)):
            if self.is_percentile(column):
                name = self.names[row]
                reason = "it lies where the values jump, so more runs may never narrow it"
                yield name, f"{name}: {self.titles[column]!r} is less precise than asked: {reason}."

    def _figures(self) -> dict[str, Any]:
        """Return the arrays of `columns`, each with a value for each scenario and metric."""
        cells = self.cells
        figures: dict[str, Any] = {"mean": cells["mean"]}
        figures["low"], figures["high"] = map(_nan_if_infinite, self.ends("mean"))
        if self.study.baseline is not None:
            lows, highs = self.ends("difference")
            figures["difference"] = cells["difference"]
            figures["difference_low"] = _nan_if_infinite(lows)
            figures["difference_high"] = _nan_if_infinite(highs)
            figures["verdict"] = self.verdicts().astype(object)
            figures["verdict"][self.study.baseline] = "baseline"
        if self.limits:
            figures["limit"] = np.full(cells.shape, "", dtype=object)
            for column, metric in enumerate(self.metrics):
                if metric in self.limits:
                    figures["limit"][:, column] = self.standings(metric)
        return figures | {
            "precise": (cells["need"] <= 1) & np.isfinite(cells["half"]),
            "overloaded": self._is_overloaded().repeat(len(self.metrics)),
            "observations": np.repeat(self.counts, len(self.metrics)),
        }

    def _gathered(self, ledger: Ledger) -> tuple[Sequence[str], Any]:
        """Return the names of all fields, and each scenario's cells as of its last look."""
        looks = [event for event in ledger.events if isinstance(event, Estimates)]
        # Metrics are only ever added, and at the end.
        fields = max((look.metrics for look in looks), key=len, default=())
        cells: Any = np.full((len(self.names), len(fields)), math.nan, CELL)
        cells["half"] = cells["difference_half"] = math.inf
        cells["need"] = 0.0
        blank = cells[0].copy()
        for look in looks:
            rows = [self.settings.index[name] for name in look.systems]
            cells[rows, : len(look.metrics)] = look.cells
        cells[list(self.overloaded)] = blank
        if self.baseline is None:
            cells["difference"] = math.nan
        return fields, cells

    def _shown(self, fields: Sequence[str], cells: Any) -> list[int]:
        """Return the columns to show: those of the metrics, and then those of the limits.

        A run without customers can leave a field that is no metric. It has no value anywhere, and
        is shown only if it was asked for or there is nothing else.
        """
        is_blank = np.isnan(cells["mean"]).all(axis=0)
        bases = list(map(self.study.base_of, fields))
        is_no_metric = is_blank & ((cells["lacking"] == 1).any(axis=0) | np.isin(bases, UNNAMED))
        is_wanted = [base in self.settings.wanted for base in bases]
        columns = range(len(fields))
        kept = [column for column in columns if is_wanted[column] or not is_no_metric[column]]
        return sorted(kept or columns, key=lambda column: fields[column] in self.limits)


def _pooled(ledger: Ledger, fields: list[str]) -> dict[int, Floats]:
    all_totals = ledger.metrics.totals()
    pooled = [all_totals.get(Estimand(part_name(field, POOLED))) for field in fields]
    return {column: totals.means for column, totals in enumerate(pooled) if totals}


def _nan_if_infinite(values: Floats) -> Floats:
    return np.where(np.isinf(values), np.nan, values)


def _repeated(values: Sequence[Any], times: int) -> list[Any]:
    repeated = []
    for value in values:
        repeated += [value] * times
    return repeated
