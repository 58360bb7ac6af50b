"""The outcome of multiple comparisons with the best."""

from __future__ import annotations

import os
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from seqsel.present.document import Document, Picture, Section, Table
from seqsel.present.names import Names
from seqsel.present.report import canvas, charts, page
from seqsel.support.checks import Goal
from seqsel.support.text import (
    Column,
    by_row,
    ends_of,
    label,
    listing,
    number,
    percent,
    rounded_up,
    supported,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, kw_only=True, repr=False)
class Comparison:
    """Which systems could be the best, and how far each is from it. Print it to read that."""

    intervals: dict[Hashable, tuple[float, float]]
    """For each system's mean less the best of the others' means. All hold at once."""
    survivors: list[Hashable]
    """The systems that could be the best, from the best mean to the worst."""
    means: dict[Hashable, float]
    observations: dict[Hashable, int]
    """How many observations each system has, warm-up included."""
    batches: dict[Hashable, int]
    """How many batches each system was cut into; empty for replications."""
    goal: Goal
    confidence: float
    method: str
    warmup: int
    df: int
    """The degrees of freedom of the pooled variance, or of each pair's."""
    paired: bool = False
    delta: float | None = None
    more: dict[Hashable, int] = field(default_factory=dict)
    """Given `delta`: about how many more observations of each system would settle the choice."""
    warnings: list[str]
    """The assumptions that the data seem to break."""
    notes: list[str]
    """What was left out of the data."""

    @property
    def best(self) -> Hashable:
        """The best system, if the data single one out; None otherwise."""
        if len(self.survivors) == 1:
            return self.survivors[0]
        return None

    @property
    def leader(self) -> Hashable:
        """The system with the best mean. This is no decision."""
        return self.survivors[0]

    def to_dict(self) -> dict[str, Any]:
        """Return plain data that JSON can hold. Names that serve as keys become strings."""
        return {
            "best": _plain_name(self.best),
            "leader": _plain_name(self.leader),
            "survivors": [_plain_name(name) for name in self.survivors],
            "intervals": {str(name): list(ends) for name, ends in self.intervals.items()},
            "means": _with_text_keys(self.means),
            "observations": _with_text_keys(self.observations),
            "batches": _with_text_keys(self.batches),
            "more": _with_text_keys(self.more),
            "goal": self.goal,
            "confidence": self.confidence,
            "method": self.method,
            "warmup": self.warmup,
            "df": self.df,
            "paired": self.paired,
            "delta": self.delta,
            "warnings": list(self.warnings),
            "notes": list(self.notes),
        }

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the intervals, best system first, and return the axes."""
        return canvas.on_axes(_picture(self), ax)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write the result as one HTML page that works offline."""
        section = Section("Each system", [_picture(self)])
        page.write(replace(_document(self), sections=[section]), path)

    def __str__(self) -> str:
        return _document(self).as_text()

    def __repr__(self) -> str:
        return (
            f"<Comparison: best={self.best!r}, {len(self.survivors)} of {len(self.means)} systems "
            "could be the best>"
        )

    def _repr_html_(self) -> str:
        return _document(self).as_html()


_METHODS = {
    "bmev": "batch means with equal variances (BMEV)",
    "bm": "batch means",
    "replications": "independent replications",
}


def _plain_name(name: Hashable) -> Hashable:
    if name is None or isinstance(name, int):
        return name
    return str(name)


def _with_text_keys(by_system: Mapping[Hashable, float]) -> dict[str, float]:
    return {str(name): value for name, value in by_system.items()}


def _document(result: Comparison) -> Document:
    return Document(
        answer=[_headline(result), *_outlook(result)],
        body=[_table(result)],
        warnings=result.warnings,
        footnotes=_footnotes(result),
    )


def _picture(result: Comparison) -> Picture:
    names = _ranked(result)
    means = np.array([result.means[name] for name in names])
    leads = means - means[0]
    leads[0] = means[0] - means[1]
    lows, highs = np.array([result.intervals[name] for name in names]).T
    estimates = charts.Estimates(
        title=f"Simultaneous {percent(result.confidence)} intervals",
        names=Names(names),
        means=leads,
        lows=lows,
        highs=highs,
        texts=[" to ".join(ends_of(*result.intervals[name])) for name in names],
        standings=_verdicts(result, names),
        level=0.0,
    )
    way = {"min": "smaller", "max": "larger"}[result.goal]
    axis_title = f"mean less the best of the others ({way} is better)"
    return charts.intervals(estimates, range(len(names)), axis_title)


def _verdicts(result: Comparison, names: list[Hashable]) -> list[str]:
    verdicts = dict.fromkeys(result.survivors, "could be the best")
    if result.best is not None:
        verdicts[result.best] = "the best"
    return [verdicts.get(name, "not the best") for name in names]


def _ranked(result: Comparison) -> list[Hashable]:
    return sorted(result.means, key=result.means.__getitem__, reverse=result.goal == "max")


def _headline(result: Comparison) -> str:
    way = {"min": "smallest", "max": "largest"}[result.goal]
    terms = f"the {way} mean, with {percent(result.confidence)} confidence"
    if result.best is not None:
        return f"Best: {label(result.best)} ({terms})."
    low, high = result.intervals[result.leader]
    shortfall = {"min": high, "max": -low}[result.goal]
    names = list(result.means)
    survivors = Names(names).listed([names.index(name) for name in result.survivors])
    return (
        f"No single best: {survivors} could each have {terms}. "
        f"{label(result.leader)} leads, and is at most "
        f"{rounded_up(shortfall)} worse than the best."
    )


def _outlook(result: Comparison) -> list[str]:
    """Say how much more output would settle the choice, if the user gave a `delta`."""
    if result.delta is None:
        return []
    delta = number(result.delta)
    counts = {count for count in result.more.values() if count}
    if not counts:
        return [f"That settles it: {label(result.leader)} is the best or within {delta} of it."]
    what = "observations"
    if result.method == "replications":
        what = "replications"
    about = "About"
    if len(counts) > 1:
        about = "Up to about"
    amount = f"{about} {max(counts):,} more {what}"
    names = [name for name in _ranked(result) if result.more[name]]
    return [f"{amount} each of {listing(names)} would settle it to within {delta}."]


def _table(result: Comparison) -> Table:
    names = _ranked(result)
    headings = Names(names).columns(range(len(names)), "system")
    means = []
    lows = []
    highs = []
    for name in names:
        low, high = result.intervals[name]
        means.append(supported(result.means[name], (high - low) / 2))
        low_text, high_text = ends_of(low, high)
        lows.append(low_text)
        highs.append(high_text)
    columns = [
        Column("mean", means),
        Column("observations", [f"{result.observations[name]:,}" for name in names]),
    ]
    if result.batches:
        columns.append(Column("batches", [f"{result.batches[name]:,}" for name in names]))
    columns += [Column("low", lows), Column("high", highs)]
    columns.append(Column("verdict", _verdicts(result, names), "<"))
    return Table(*by_row(headings + columns), heading_columns=len(headings))


def _footnotes(result: Comparison) -> list[str]:
    if not result.paired:
        basis = f"Hsu's intervals on {_METHODS[result.method]}"
    elif result.batches:
        basis = "Intervals on the differences between paired batches"
    else:
        basis = "Intervals on the differences between paired runs"
    if result.warmup:
        basis += f", after a warm-up of {result.warmup:,}"
    return [
        "Low and high bound each system's mean less the best of the others' means, all at once.",
        *map(label, result.notes),
        f"{basis}; {result.df:,} degrees of freedom.",
    ]
