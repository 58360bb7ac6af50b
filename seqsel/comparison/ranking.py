"""The outcome of multiple comparisons with the best."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from seqsel.comparison.plot import draw
from seqsel.support import markup
from seqsel.support.checks import Goal
from seqsel.support.text import encodable, label, listing, number, percent, table, wrapped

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
        return self.survivors[0] if len(self.survivors) == 1 else None

    @property
    def leader(self) -> Hashable:
        """The system with the best mean. This is no decision."""
        return self.survivors[0]

    def to_dict(self) -> dict[str, Any]:
        """Return plain data that JSON can hold. Names that serve as keys become strings."""

        def plain(name: Hashable) -> Hashable:
            return name if name is None or isinstance(name, int) else str(name)

        return {
            "best": plain(self.best),
            "leader": plain(self.leader),
            "survivors": list(map(plain, self.survivors)),
            "intervals": {str(name): list(ends) for name, ends in self.intervals.items()},
            **{
                key: {str(name): value for name, value in getattr(self, key).items()}
                for key in ("means", "observations", "batches", "more")
            },
            **{key: getattr(self, key) for key in ("goal", "confidence", "method", "warmup", "df")},
            "paired": self.paired,
            "delta": self.delta,
            "warnings": list(self.warnings),
            "notes": list(self.notes),
        }

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the intervals, best system first, and return the axes. This needs matplotlib."""
        means = {name: self.means[name] for name in _ranked(self)}
        return draw(ax, means, self.intervals, self.survivors, self.goal, self.confidence)

    def __str__(self) -> str:
        parts = [
            wrapped([_headline(self), *_outlook(self)]),
            table(*_rows(self)),
            wrapped(_warnings(self)),
            wrapped(_footnotes(self)),
        ]
        return encodable("\n\n".join(filter(None, parts)))

    def __repr__(self) -> str:
        return (
            f"<Comparison: best={self.best!r}, {len(self.survivors)} of {len(self.means)} systems "
            "could be the best>"
        )

    def _repr_html_(self) -> str:
        return markup.for_notebook(
            markup.paragraphs([_headline(self)], "strong"),
            markup.paragraphs(_outlook(self), "span"),
            markup.table(*_rows(self)),
            markup.paragraphs(_warnings(self), "strong"),
            markup.paragraphs(_footnotes(self), "small"),
        )


_METHODS = {
    "bmev": "batch means with equal variances (BMEV)",
    "bm": "batch means",
    "replications": "independent replications",
}


def _ranked(result: Comparison) -> list[Hashable]:
    return sorted(result.means, key=result.means.__getitem__, reverse=result.goal == "max")


def _headline(result: Comparison) -> str:
    way = "smallest" if result.goal == "min" else "largest"
    terms = f"the {way} mean, with {percent(result.confidence)} confidence"
    if result.best is not None:
        return f"Best: {label(result.best)} ({terms})."
    low, high = result.intervals[result.leader]
    return (
        f"No single best: {listing(result.survivors)} could each have {terms}. "
        f"{label(result.leader)} leads, and is at most "
        f"{number(high if result.goal == 'min' else -low)} worse than the best."
    )


def _outlook(result: Comparison) -> list[str]:
    if result.delta is None:
        return []
    delta, counts = number(result.delta), {count for count in result.more.values() if count}
    if not counts:
        return [f"That settles it: {label(result.leader)} is the best or within {delta} of it."]
    what = "replications" if result.method == "replications" else "observations"
    names = [name for name in _ranked(result) if result.more[name]]
    amount = f"{'About' if len(counts) == 1 else 'Up to about'} {max(counts):,} more {what}"
    return [f"{amount} each of {listing(names)} would settle it to within {delta}."]


def _rows(result: Comparison) -> tuple[list[list[str]], str]:
    counted = ["observations", "batches"] if result.batches else ["observations"]
    rows = [["system", "mean", *counted, "low", "high", "verdict"]]
    survivors = set(result.survivors)
    verdict = "could be the best" if result.best is None else "the best"
    for name in _ranked(result):
        low, high = result.intervals[name]
        mean = number(result.means[name], high - low)
        counts = (f"{getattr(result, key)[name]:,}" for key in counted)
        standing = verdict if name in survivors else "not the best"
        rows.append([label(name), mean, *counts, number(low), number(high), standing])
    return rows, "<" + ">" * (len(rows[0]) - 2) + "<"


def _footnotes(result: Comparison) -> list[str]:
    warmup = f", after a warm-up of {result.warmup:,}" if result.warmup else ""
    basis = f"Hsu's intervals on {_METHODS[result.method]}"
    if result.paired:
        units = "batches" if result.batches else "runs"
        basis = f"Intervals on the differences between paired {units}"
    return [
        "Low and high bound each system's mean less the best of the others' means, all at once.",
        *map(label, result.notes),
        f"{basis}{warmup}; {result.df:,} degrees of freedom.",
    ]


def _warnings(result: Comparison) -> list[str]:
    return [f"Warning: {label(warning)}" for warning in result.warnings]
