"""What `what_if` returns."""

import os
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any

from seqsel.core.events import Status
from seqsel.core.ledger import Ledger
from seqsel.core.limits import Limit
from seqsel.core.settings import Name
from seqsel.present.document import Picture
from seqsel.present.explanation import Explanation
from seqsel.present.report import canvas, page
from seqsel.questions.what_if import opening, wording
from seqsel.questions.what_if.explanation import explain
from seqsel.questions.what_if.pictures import Pictures
from seqsel.questions.what_if.table import Table
from seqsel.snapshot import with_one_nan
from seqsel.support import extras
from seqsel.support.plain import as_json

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from pandas import DataFrame

_Interval = tuple[float, float]


@dataclass(frozen=True, kw_only=True, repr=False)
class WhatIf:
    """Every metric of every scenario, by system and then by metric. Print it to read that."""

    status: Status
    """It is "done" once all is as precise as was asked. The others are as for `Result`."""
    baseline: Name
    means: dict[Name, dict[str, float]]
    intervals: dict[Name, dict[str, _Interval]]
    """Of the means, each at the run's confidence. Infinite where no variance is known."""
    differences: dict[Name, dict[str, _Interval]]
    """Each other scenario less the baseline. Those of one metric hold together."""
    verdicts: dict[Name, dict[str, str]]
    """Against the baseline: "higher", "lower", "same" or "open"."""
    limits: dict[Name, dict[str, str]]
    """By the text of each limit: "meets", "misses", "borderline" or "open"."""
    overloaded: list[Name]
    observations: dict[Name, int]
    """How many of each scenario were used, warm-up included."""
    warnings: list[str]
    seed: int | None
    reused: int = field(default=0, compare=False)
    """How many of the observations came from the store."""
    _table: Table = field(compare=False)

    @classmethod
    def _of(cls, ledger: Ledger) -> "WhatIf":
        table = Table(ledger)
        names = table.names
        everyone = range(len(names))
        baseline = None
        if table.study.baseline is not None:
            baseline = names[table.study.baseline]

        def by_name(rows: Any, values: Any) -> dict[Name, dict[str, Any]]:
            return {names[row]: dict(zip(table.metrics, values[row], strict=True)) for row in rows}

        def intervals(figure: str) -> list[Any]:
            lows, highs = table.ends(figure)
            return list(map(zip, lows.tolist(), highs.tolist()))

        means = [list(map(with_one_nan, row)) for row in table.cells["mean"].tolist()]
        limits: dict[Name, dict[str, str]] = {name: {} for name in names}
        for metric in table.metrics:
            if metric in table.limits:
                for name, standing in zip(names, table.standings(metric), strict=True):
                    limits[name][metric] = standing
        return cls(
            status=table.stop.status,
            baseline=baseline,
            means=by_name(everyone, means),
            intervals=by_name(everyone, intervals("mean")),
            differences=by_name(table.compared, intervals("difference")),
            verdicts=by_name(table.compared, table.verdicts().tolist()),
            limits=limits,
            overloaded=[names[row] for row in table.overloaded],
            observations=dict(zip(names, table.counts, strict=True)),
            warnings=table.warnings(),
            seed=table.settings.seed,
            reused=table.reused,
            _table=table,
        )

    def explain(self, name: Name = None) -> Explanation:
        """Say how a scenario stands, which sources of randomness were matched, and what that saved.

        Without a `name`, say so of the whole study.
        """
        return explain(self._table, name)

    def to_frame(self) -> "DataFrame":
        """Return a pandas frame with a row for each scenario and metric."""
        pandas = extras.require("pandas", extra="pandas", purpose="to_frame()")
        frame: DataFrame = pandas.DataFrame(self._columns())
        return frame

    def _columns(self) -> dict[str, list[Any]]:
        return self._table.columns()

    def to_dict(self) -> dict[str, Any]:
        """Return plain data that JSON can hold. Names that serve as keys become strings."""
        table = self._table
        public = [member.name for member in fields(self) if member.compare]
        content = {name: getattr(self, name) for name in public} | {
            "message": " ".join(opening.paragraph(table)),
            "per": table.study.per,
            "notes": list(wording.footnotes(table)),
            "reused": self.reused,
            "confidence": table.settings.confidence,
            "crn": table.settings.crn,
        }
        return dict(as_json(content))

    def plot(self) -> "Figure":
        """Draw each metric's differences, its means and its spread."""
        pictures: list[Picture] = []
        for section in Pictures(self._table).sections():
            pictures += section.pictures
        return canvas.figure(pictures)

    def plot_changes(
        self, metric: Limit | str | None = None, *, ax: "Axes | None" = None
    ) -> "Axes":
        """Draw each scenario's difference from the baseline, in a metric or in what a limit tests.

        If there is only one metric, it need not be named.
        """
        pictures = Pictures(self._table)
        return canvas.on_axes(pictures.changes(pictures.column_of(metric)), ax)

    def plot_means(self, metric: Limit | str | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the means along the options or, if there are costs, against those."""
        pictures = Pictures(self._table)
        return canvas.on_axes(pictures.means(pictures.column_of(metric)), ax)

    def plot_spread(self, metric: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw each scenario's distribution, with its mean, that mean's interval and any target."""
        pictures = Pictures(self._table)
        return canvas.on_axes(pictures.spread(pictures.column_of(metric)), ax)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write the result as one HTML page that works offline."""
        sections = Pictures(self._table).sections()
        page.write(replace(wording.document_of(self._table), sections=sections), path)

    def __str__(self) -> str:
        return wording.document_of(self._table).as_text()

    def __repr__(self) -> str:
        size = f"{len(self.means)} scenarios, {len(self._table.metrics)} metrics"
        return f"<WhatIf {self.status}: {size}>"

    def _repr_html_(self) -> str:
        return wording.document_of(self._table).as_html()
