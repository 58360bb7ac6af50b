"""The outcome of a selection, or its state so far, and the ways to look at it."""

import os
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any, cast

from seqsel.core.events import Elimination
from seqsel.core.ledger import Ledger
from seqsel.core.limits import Limit
from seqsel.core.settings import Name
from seqsel.present import spreadsheet, summary
from seqsel.present.document import Section
from seqsel.present.explanation import Explanation, explain
from seqsel.present.report import canvas, page, stepper
from seqsel.present.report.designs import Designs
from seqsel.present.report.race import Race
from seqsel.questions.what_if.result import WhatIf
from seqsel.snapshot import ResultFields, Snapshot
from seqsel.support import extras
from seqsel.support.plain import as_json

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from pandas import DataFrame

_SHARED_FIELDS = [member.name for member in fields(ResultFields)]


@dataclass(frozen=True, kw_only=True, repr=False)
class Result(ResultFields):
    """Who won, what is promised, and why each other system went. Print it to read that."""

    _snapshot: Snapshot = field(compare=False)

    @classmethod
    def _of(cls, ledger: Ledger, surplus: int = 0) -> "Result":
        """Return the result that a ledger holds.

        `load` and `resume` may be given the trace of a `what_if`, and then this is a `WhatIf`.
        """
        if ledger.settings.study is not None:
            return cast(Result, WhatIf._of(ledger))
        snapshot = Snapshot.of(ledger, surplus)
        return cls(**_named(snapshot, *_SHARED_FIELDS), _snapshot=snapshot)

    def __post_init__(self) -> None:
        # What `dataclasses.replace` changes must change in what is shown too.
        shared = _named(self, *_SHARED_FIELDS)
        object.__setattr__(self, "_snapshot", replace(self._snapshot, **shared))

    @property
    def options(self) -> dict[str, Any] | None:
        """The pick's options, if there is a pick and it came from `grid`."""
        if self.best is None or not self._snapshot.grid:
            return None
        return dict(self._snapshot.grid[self.settings.index[self.best]]) or None

    @property
    def metrics(self) -> dict[Name, dict[str, float]]:
        """By system, then by metric: the mean after warm-up. A plain number is named "mean"."""
        return self._snapshot.metrics

    @property
    def mean_intervals(self) -> dict[Name, tuple[float, float]]:
        """For each system's mean, at the run's confidence and whenever the run stopped.

        An interval is infinite until the system's variance can be estimated.
        """
        return self._snapshot.mean_intervals

    @property
    def within(self) -> float:
        """At the run's confidence, the most by which the pick or leader is worse than the best.

        It holds whenever the run stopped, and is infinite while it is too early to say.
        """
        return self._snapshot.within

    def to_frame(self) -> "DataFrame":
        """Return a pandas frame with a row for each system: its options, metrics and outcome."""
        pandas = extras.require("pandas", extra="pandas", purpose="to_frame()")
        frame: DataFrame = pandas.DataFrame(self._columns()).set_index("system")
        return frame

    def _columns(self) -> dict[str, list[Any]]:
        return spreadsheet.columns(self._snapshot)

    def explain(self, name: Name) -> Explanation:
        """Say why a system is out, or how close it is to going, with the arithmetic."""
        return explain(self._snapshot, name)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write the run as one HTML page that works offline."""
        document = summary.document(self._snapshot)
        if not self.stage:
            page.write(document, path)
            return
        section = Section("Each design", Designs(self._snapshot).pictures())
        appendix = stepper.as_html(Race(self._snapshot))
        page.write(replace(document, sections=[section]), path, appendix)

    def plot(self, system: Name = None, rival: Name = None) -> "Figure":
        """Draw each design, the timeline, the running means and a pair chosen as in `plot_pair`."""
        race = Race(self._snapshot)
        pictures = [*Designs(self._snapshot).pictures(), race.timeline(), race.means()]
        if race.has_pairs:
            pictures.append(race.pair(system, rival))
        return canvas.figure(pictures, summary.headline(self._snapshot))

    def plot_designs(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw each design's mean and interval."""
        return canvas.on_axes(Designs(self._snapshot).means(), ax)

    def plot_limits(self, limit: Limit | str | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw who meets a limit and who misses it.

        Of several limits, name one by itself or its text. Otherwise each design is drawn against
        the one that is tightest for it.
        """
        return canvas.on_axes(Designs(self._snapshot).limits(limit), ax)

    def plot_timeline(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw who was dropped when, and by whom."""
        return canvas.on_axes(Race(self._snapshot).timeline(), ax)

    def plot_means(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the running means."""
        return canvas.on_axes(Race(self._snapshot).means(), ax)

    def plot_pair(
        self, system: Name = None, rival: Name = None, *, ax: "Axes | None" = None
    ) -> "Axes":
        """Draw a pair's summed difference inside its continuation region.

        `system` is by default the runner-up, and `rival` the one that dropped it or leads it.
        """
        return canvas.on_axes(Race(self._snapshot).pair(system, rival), ax)

    def to_dict(self) -> dict[str, Any]:
        """Return plain data that JSON can hold. Names that serve as keys become strings."""
        stop = self._snapshot.stop
        content = {
            **_named(self, "status", "best", "leader", "survivors", "tie"),
            "message": stop.text,
            "promise": f"{stop.promise}\n{stop.caution}".strip(),
            "basis": dict(stop.basis),
            **_named(self, "options", "means", "metrics", "mean_intervals", "within"),
            "observations": self.observations,
            "eliminations": list(map(_elimination_as_dict, self.eliminations)),
            "intervals": self.intervals,
            "intervals_of": stop.intervals_of,
            "warnings": self.warnings,
            "notes": list(map(str, self._snapshot.remarks)),
            **_named(self, "stage", "surplus", "reused", "procedure"),
            "limits": [limit._as_dict() for limit in self.settings.limits],
            **_named(self.settings, "seed", "delta", "goal", "metric", "per", "confidence"),
            **_named(self.settings, "crn", "subset", "warmup"),
        }
        return dict(as_json(content))

    def __str__(self) -> str:
        return summary.document(self._snapshot).as_text()

    def __repr__(self) -> str:
        return (
            f"<Result {self.status}: best={self.best!r}, {len(self.survivors)} of "
            f"{len(self.means)} systems left at stage {self.stage}>"
        )

    def _repr_html_(self) -> str:
        return summary.document(self._snapshot).as_html()


def _elimination_as_dict(event: Elimination) -> dict[str, Any]:
    names = [member.name for member in fields(Elimination)]
    reported = [name for name in names if name not in ("formula", "limit")]
    return _named(event, *reported) | {"reason": event.why}


def _named(source: object, *names: str) -> dict[str, Any]:
    """Return some attributes of `source`, by name."""
    return {name: getattr(source, name) for name in names}
