"""What `what_if` returns."""

import math
import os
from dataclasses import dataclass, field, fields
from html import escape
from typing import TYPE_CHECKING, Any

from seqsel.core.events import Status
from seqsel.core.ledger import Ledger
from seqsel.core.settings import Name
from seqsel.present.explanation import Explanation
from seqsel.present.report import drawing, page
from seqsel.scenarios import wording
from seqsel.scenarios.explanation import explain
from seqsel.scenarios.pictures import pictures
from seqsel.scenarios.table import Table
from seqsel.support import extras, markup
from seqsel.support.plain import as_json

if TYPE_CHECKING:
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
        names, everyone, base = table.names, range(len(table.names)), table.study.baseline

        def by_name(rows: Any, values: Any) -> dict[Name, dict[str, Any]]:
            return {names[i]: dict(zip(table.metrics, values[i], strict=True)) for i in rows}

        def intervals(figure: str) -> list[Any]:
            lows, highs = table.ends(figure)
            return list(map(zip, lows.tolist(), highs.tolist()))

        # With one and the same NaN for each missing mean, equal results compare equal.
        means = [[x if x == x else math.nan for x in row] for row in table.cells["mean"].tolist()]
        limits = {name: table.standings(name) for name in table.metrics if name in table.limits}
        return cls(
            status=table.stop.status,
            baseline=None if base is None else names[base],
            means=by_name(everyone, means),
            intervals=by_name(everyone, intervals("mean")),
            differences=by_name(table.compared, intervals("difference")),
            verdicts=by_name(table.compared, table.verdicts().tolist()),
            limits={names[i]: {key: x[i] for key, x in limits.items()} for i in everyone},
            overloaded=[names[i] for i in table.overloaded],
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
        table, settings = self._table, self._table.settings
        content = {each.name: getattr(self, each.name) for each in fields(self) if each.compare}
        content |= {"message": " ".join(wording.paragraph(table)), "per": table.study.per}
        content |= {"notes": list(wording.footnotes(table)), "reused": self.reused}
        return dict(as_json(content | {"confidence": settings.confidence, "crn": settings.crn}))

    def plot(self) -> "Figure":
        """Draw each metric's differences, and its means against the options or the cost."""
        return drawing.figure([x for group in pictures(self._table).values() for x in group])

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write the result as one HTML page that works offline."""
        groups = pictures(self._table).items()
        page.save(
            path,
            "scenarios.html",
            paragraph=markup.paragraphs(wording.paragraph(self._table)),
            warnings="".join(f'<p class="warning">Warning: {escape(x)}</p>' for x in self.warnings),
            pictures="".join(drawing.section(title, group) for title, group in groups),
            tables=wording.as_html(self._table, opening=False),
        )

    def __str__(self) -> str:
        return wording.as_text(self._table)

    def __repr__(self) -> str:
        size = f"{len(self.means)} scenarios, {len(self._table.metrics)} metrics"
        return f"<WhatIf {self.status}: {size}>"

    def _repr_html_(self) -> str:
        return wording.as_html(self._table)
