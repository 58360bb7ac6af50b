"""The pictures of a `what_if`: each metric's changes, its means and its distribution."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from seqsel.core.spreads import MOST_SCENARIOS, Distribution
from seqsel.errors import InputError
from seqsel.present.document import Picture, Section
from seqsel.present.names import Names
from seqsel.present.report import canvas, charts
from seqsel.present.report.canvas import BLACK, BLUE, RED
from seqsel.present.report.charts import Estimates
from seqsel.questions.what_if import figures
from seqsel.questions.what_if.table import Table
from seqsel.support import checks
from seqsel.support.text import label, percent

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BINS = 40
# The kept bins are uneven, so even ones are filled from evenly spaced quantiles. These leave out
# the outer half percent on each side, where one stray value would flatten the picture.
_SHARES = np.linspace(0.005, 0.995, 199)
_SHARES_BETWEEN = np.linspace(0.005, 0.995, 1981)
_ON_THE_SPREAD = "The shape is a histogram, without the outer 0.5% on each side."


class Pictures:
    """Each is of one column of the table."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._names = Names(table.names)
        self._rows = figures.shown_rows(table)
        self._intervals = f"{percent(table.settings.confidence)} intervals"

    def column_of(self, metric: object) -> int:
        """Look up a metric, or a limit. None stands for the only metric."""
        metrics = self._table.metrics
        if not metrics:
            raise InputError(canvas.NOTHING_YET)
        if metric is not None:
            return metrics.index(checks.look_up("metric", metric, metrics))
        plain = figures.plain_columns(self._table)
        if len(plain) != 1:
            raise InputError(f"Name the metric to draw, such as {metrics[0]!r}")
        return plain[0]

    def sections(self) -> list[Section]:
        """Return all that suit the study, for each metric that has a value."""
        table = self._table
        has_value = ~np.isnan(table.cells["mean"]).all(axis=0)
        columns = [column for column in figures.shown_columns(table) if has_value[column]]
        limits = [column for column in columns if table.metrics[column] in table.limits]
        sections = [Section("Against the limits", list(map(self._means_in_rows, limits)))]
        if table.baseline is not None:
            title = f"Changes from {self._names.full[table.baseline]}"
            sections.append(Section(title, list(map(self.changes, columns))))
        means = [self.means(column) for column in columns if column not in limits]
        means += filter(None, map(self._means_along, limits))
        sections.append(Section(f"Means, with {self._intervals}", means))
        spread = [column for column in columns if self._distributions(column)]
        sections.append(Section("The spread", list(map(self.spread, spread))))
        maps = [charts.heat_map(self._estimates(column, "mean")) for column in columns]
        sections.append(Section("Means over the grid", list(filter(None, maps))))
        return sections

    def changes(self, column: int) -> Picture:
        """Draw each scenario's difference from the baseline."""
        table = self._table
        if table.baseline is None:
            raise InputError("There are no changes without a baseline that is not overloaded")
        estimates = self._estimates(column, "difference")
        verdicts = table.verdicts()[:, column].tolist()
        estimates = replace(estimates, level=0.0, standings=verdicts)
        rows = [row for row in self._rows if row != table.baseline]
        axis_title = f"change from {self._names.mention(table.baseline)}"
        return self._of_some(charts.intervals(estimates, rows, axis_title))

    def means(self, column: int) -> Picture:
        """Draw the means against any costs, or else along the options."""
        return self._means_along(column) or self._means_in_rows(column)

    def _means_along(self, column: int) -> Picture | None:
        estimates = self._estimates(column, "mean")
        if self._table.study.costs:
            return charts.against_cost(estimates, self._table.study.costs)
        return charts.curves(estimates)

    def spread(self, column: int) -> Picture:
        """Draw each scenario's distribution, with its mean and the bound of any limit."""
        distributions = self._distributions(column)
        if not distributions:
            raise InputError(
                f"No distribution of {self._table.metrics[column]!r} is kept. A limit or a "
                f"percentile has none, nor has a study of over {MOST_SCENARIOS} scenarios."
            )
        draw = partial(self._draw_spread, column, distributions)
        height = 0.3 + charts.height_of_rows(len(self._rows)) + 0.15 * min(len(self._rows), 8)
        title = label(self._table.titles[column])
        return self._of_some(Picture(title, draw, height, _ON_THE_SPREAD))

    def _draw_spread(self, column: int, distributions: dict[int, Distribution], ax: "Axes") -> None:
        estimates = self._estimates(column, "mean")
        quantiles = {row: list(map(x.quantile, _SHARES)) for row, x in distributions.items()}
        edges = np.histogram_bin_edges(np.array(list(quantiles.values())), _BINS)
        for place, row in enumerate(self._rows):
            if row not in distributions:
                continue
            counts, _ = np.histogram(np.interp(_SHARES_BETWEEN, _SHARES, quantiles[row]), edges)
            floor = place + 0.25
            tops = floor - 0.7 * counts / counts.max()
            shape = ax.stairs(tops, edges, baseline=floor, fill=True, color="#a9cde6")
            ends = [distributions[row].quantile(share) for share in (0.05, 0.95)]
            [middle] = ax.plot(ends, [floor, floor], "|-", color=BLUE, linewidth=1, markersize=5)
        places = range(len(self._rows))
        ax.hlines(places, *charts.ends(estimates, self._rows), color=RED, linewidth=2)
        [means] = ax.plot(estimates.means[self._rows], places, "o", color=RED, markersize=4)
        entries = [(means, "mean"), (middle, "5% to 95%"), (shape, "all values")]
        lines = [
            ax.axvline(x, color=BLACK, linestyle="--", linewidth=1) for x in self._bounds(column)
        ]
        entries += [(line, "target") for line in lines[:1]]
        axis_title = "each value"
        if all(each.is_of_runs for each in distributions.values()):
            axis_title = "each run"
        charts.label_rows(estimates, self._rows, axis_title, ax)
        canvas.legend(ax, entries)

    def _bounds(self, column: int) -> list[float]:
        """Return those that the limits set on a metric's mean or on its values."""
        table = self._table
        metric = table.metrics[column]
        bounds = []
        for limit in table.limits.values():
            if limit.metric in (None, metric) and limit.per == table.study.per.get(metric):
                bounds += [bound for bound in (limit.at_least, limit.at_most) if bound is not None]
        return bounds

    def _distributions(self, column: int) -> dict[int, Distribution]:
        found = {row: self._table.distribution(row, column) for row in self._rows}
        return {row: each for row, each in found.items() if each is not None}

    def _means_in_rows(self, column: int) -> Picture:
        estimates = self._estimates(column, "mean")
        return self._of_some(charts.intervals(estimates, self._rows, self._intervals))

    def _of_some(self, picture: Picture) -> Picture:
        if len(self._rows) == len(self._table.names):
            return picture
        some = f"{len(self._rows)} of {len(self._table.names):,} scenarios"
        return picture._replace(title=f"{picture.title} ({some})")

    def _estimates(self, column: int, which: str) -> Estimates:
        table = self._table
        lows, highs = table.ends(which)
        limit = table.limits.get(table.metrics[column])
        standings = [""] * len(table.names)
        if limit is not None:
            standings = table.standings(table.metrics[column])
        elif table.baseline is not None:
            standings[table.baseline] = "baseline"
        return Estimates(
            title=label(table.titles[column]),
            names=self._names,
            means=table.cells[which][:, column],
            lows=lows[:, column],
            highs=highs[:, column],
            texts=figures.written(table, column, which),
            standings=standings,
            limit=limit,
            marked=table.baseline,
            marked_as="baseline",
        )
