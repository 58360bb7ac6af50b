"""The figures of a `what_if`, gathered from a ledger, and the verdicts that follow from them."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from seqsel.core.estimands import POOLED, Estimand
from seqsel.core.events import Elimination, Estimates, Note, Stop
from seqsel.core.ledger import Ledger
from seqsel.core.records import UNNAMED, part_name
from seqsel.core.settings import Name
from seqsel.core.spreads import Distribution, spread_of
from seqsel.core.study import CELL, VALUE, Study
from seqsel.support.arrays import Floats
from seqsel.support.text import label, merged

_ROUNDING = 1e-12


class Table:
    """`cells` has a row for each scenario and a column for each metric, then for each limit."""

    def __init__(self, ledger: Ledger) -> None:
        self.settings, self.names = ledger.settings, ledger.settings.names
        assert self.settings.study is not None
        self.study: Study = self.settings.study
        self.grid, self.counts = ledger.options, ledger.counts.tolist()
        self.reused = ledger.reused
        self.stop = ledger.stop or Stop(stage=ledger.stage, status="running")
        self.notes = [event for event in ledger.events if isinstance(event, Note)]
        falls = [event for event in ledger.events if isinstance(event, Elimination)]
        self.overloaded = {self.settings.index[event.system]: event.why for event in falls}
        self.limits = {str(limit): limit for limit in self.settings.limits}
        found, cells = self._gathered(ledger)
        shown = self._shown(found, cells)
        fields, self.cells = [found[column] for column in shown], cells[:, shown]
        self.without_values = self._without_values(found, fields)
        self.metrics = self._named(fields)
        self.titles = [str(Estimand(name, per=self.study.per.get(name))) for name in self.metrics]
        self.pooled = _pooled(ledger, fields)
        """For a metric that is a quotient in each run: the ratio of the totals."""
        self._fields = fields
        self._spreads = dict(ledger.spreads.by_cell)

    @property
    def baseline(self) -> int | None:
        """Its row, unless there is none or it is overloaded."""
        return None if self.study.baseline in self.overloaded else self.study.baseline

    @property
    def compared(self) -> list[int]:
        """The rows that were to be set against a baseline."""
        base = self.study.baseline
        return [row for row in range(len(self.names)) if base not in (None, row)]

    def is_percentile(self, column: int) -> bool:
        """Whether a column is a percentile of another."""
        base = self.study.base_of(self._fields[column])
        return base != self._fields[column] and base in self._fields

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
        centres, halves = (
            self.cells[figure],
            self.cells["half" if figure == "mean" else f"{figure}_half"],
        )
        low, high = centres - halves, centres + halves
        return np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)

    def verdicts(self) -> Any:
        """Say how each mean stands against the baseline's."""
        (low, high), cells = self.ends("difference"), self.cells
        noise = _ROUNDING * np.abs(cells["mean"])
        is_small = np.maximum(-low, high) <= 2 * cells["precision"] + noise
        return np.select(
            [low > noise, high < -noise, is_small], ["higher", "lower", "same"], "open"
        )

    def standings(self, limit: str) -> list[str]:
        """Say how each scenario stands against a limit."""
        column, each = self.metrics.index(limit), self.limits[limit]
        cells = self.cells[:, column]
        spare, half = each._sign * (cells["mean"] - each._target), cells["half"]
        misses = (spare < -half) | np.isin(range(len(cells)), list(self.overloaded))
        cases = [misses, spare >= half, half <= each.tolerance]
        return list(np.select(cases, ["misses", "meets", "borderline"], "open").tolist())

    def warnings(self) -> list[str]:
        """Return what weakens the figures."""
        found = [str(note) for note in self.notes if note.warning]
        names, cells = self.names, self.cells
        texts = [(names[row], f"{names[row]}: {why}.") for row, why in self.overloaded.items()]
        is_done = (cells["need"] <= 1).all(axis=1, keepdims=True)
        why = "too few values" if self.settings.iid else "too few values, or no steady state yet"
        texts += [
            (names[row], f"{names[row]} has no interval for {self.titles[column]!r}: it had {why}.")
            for row, column in np.argwhere(
                is_done & np.isinf(cells["half"]) & ~np.isnan(cells["mean"])
            )
        ]
        texts += self._on_steps()
        if self.study.baseline in self.overloaded:
            found.append("The baseline is overloaded, so there are means but no differences.")
        if self.stop.status == "done" and not (cells["half"] > 0)[np.isfinite(cells["half"])].any():
            found.append(
                "No output varied. If it hangs on rarer events, these figures are no guide."
            )
        return found + [label(text) for text in merged(texts).values()]

    def columns(self) -> dict[str, list[Any]]:
        """Return it by column, with a row for each scenario and metric."""
        figures = {title: values.ravel().tolist() for title, values in self._figures().items()}
        known: dict[str, Any] = {"system": self.names}
        known |= {"cost": self.study.costs} if self.study.costs else {}
        for key in dict.fromkeys(key for options in self.grid for key in options):
            is_taken = key in (*figures, *known, "metric")
            known[key + " (option)" * is_taken] = [options.get(key) for options in self.grid]
        repeated = {title: [x for x in xs for _ in self.metrics] for title, xs in known.items()}
        return repeated | {"metric": self.metrics * len(self.names)} | figures

    def _without_values(self, found: Sequence[str], shown: list[str]) -> list[str]:
        """Return the metrics that are not shown, but for lists of records that were empty."""
        names = {self.study.base_of(field) for field in found if field not in shown} - {UNNAMED}
        return sorted(x for x in names if not any(field.startswith(f"{x}.") for field in shown))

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
        cells, k, m = self.cells, len(self.names), len(self.metrics)
        lows, highs = (np.where(np.isinf(x), np.nan, x) for x in self.ends("mean"))
        figures: dict[str, Any] = {"mean": cells["mean"], "low": lows, "high": highs}
        if self.study.baseline is not None:
            lows, highs = (np.where(np.isinf(x), np.nan, x) for x in self.ends("difference"))
            figures |= {"difference": cells["difference"], "difference_low": lows}
            figures |= {"difference_high": highs, "verdict": self.verdicts().astype(object)}
            figures["verdict"][self.study.baseline] = "baseline"
        if self.limits:
            each = [self.standings(x) if x in self.limits else [""] * k for x in self.metrics]
            figures["limit"] = np.transpose(each)
        return figures | {
            "precise": (cells["need"] <= 1) & np.isfinite(cells["half"]),
            "overloaded": np.isin(range(k), list(self.overloaded)).repeat(m),
            "observations": np.repeat(self.counts, m),
        }

    def _gathered(self, ledger: Ledger) -> tuple[Sequence[str], Any]:
        looks = [event for event in ledger.events if isinstance(event, Estimates)]
        # Metrics are only ever added, and at the end.
        fields = max((look.metrics for look in looks), key=len, default=())
        cells: Any = np.full((len(self.names), len(fields)), math.nan, CELL)
        cells["half"] = cells["difference_half"] = math.inf
        cells["need"], blank = 0.0, cells[0].copy()
        for look in looks:
            cells[[self.settings.index[x] for x in look.systems], : len(look.metrics)] = look.cells
        cells[list(self.overloaded)] = blank
        if self.baseline is None:
            cells["difference"] = math.nan
        return fields, cells

    def _shown(self, fields: Sequence[str], cells: Any) -> list[int]:
        """Return the metrics' columns and then the limits'. An empty run may show a false one."""
        is_blank = np.isnan(cells["mean"]).all(axis=0)
        bases = list(map(self.study.base_of, fields))
        is_false = is_blank & ((cells["lacking"] == 1).any(axis=0) | np.isin(bases, UNNAMED))
        kept = [i for i, x in enumerate(bases) if not is_false[i] or x in self.settings.wanted]
        return sorted(kept or range(len(fields)), key=lambda i: fields[i] in self.limits)


def _pooled(ledger: Ledger, fields: list[str]) -> dict[int, Floats]:
    totals = ledger.metrics.totals()
    pooled = (totals.get(Estimand(part_name(field, POOLED))) for field in fields)
    return {column: each.means for column, each in enumerate(pooled) if each}
