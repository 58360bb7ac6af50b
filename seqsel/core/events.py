"""What happens during a selection, in the user's own names, sign and units.

A trace stores these, so a field may be added with a default but never renamed or removed.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property, reduce
from typing import Any, Literal, NamedTuple, TypeVar

import numpy as np

from seqsel.core.settings import Name
from seqsel.stats.boundaries import Boundary
from seqsel.support.arrays import Floats
from seqsel.support.text import encodable, label, number

Status = Literal[
    "selected",
    "running",
    "budget",
    "exhausted",
    "interrupted",
    "unstable",
    "infeasible",
    "done",
    "timeout",
]

_Numbers = TypeVar("_Numbers", float, Floats)

SOURCES = "sources"
"""The kind of the note that lists the sources of matched numbers, and the key of their count."""
DRIFT = "drift per observation"
"""In the basis of an elimination, the sign that the system had no steady state."""
BACKLOG = "backlog grows"
"""Beside it, the sign that the model's own queues showed that, whatever its output did."""
NO_VALUES = "nothing to count"
"""In the basis of an elimination, the sign that it had no value for a metric that decides."""
DRIFT_T = "t statistic of the drift"
LEAST_RUN = "least run"
LEAST_FIRST_STAGE = "least first stage"
"""Further keys of a basis that a summary goes by. Traces store them, so they never change."""
CUT_SHORT = "cut short"
"""The kind of a note that a stage ended early."""
MISSING = "missing"
"""The kind of a note that some runs had no value."""
CAVEAT = "caveat"
"""The kind of a note that a model's way of running is in doubt."""
NEVER = 2**62
"""A stage that no run reaches."""


class Working(NamedTuple):
    """An allowance W, with the formula and the numbers that it was computed from."""

    allowance: float
    formula: str
    basis: dict[str, float]


@dataclass(frozen=True, kw_only=True)
class Event:
    """Base of all events. `stage` is the paper's r: observations per system, after warm-up."""

    stage: int


@dataclass(frozen=True, kw_only=True)
class VarianceUpdate(Event):
    """The variances of the pairs' differences were estimated, which sets the allowances."""

    estimator: str
    batch_size: int
    batches: int
    df: float
    eta: float
    h2: float
    delta: float
    bound: int
    """The stage at which every allowance is zero and the run must end, unless updated again."""
    systems: tuple[Name, ...]
    """The survivors, but for any whose output is not yet fit to be screened."""
    rivals: tuple[Name, ...]
    """The same as `systems`, except in a field of hundreds, where it is the leading few."""
    variances: Floats = field(repr=False, compare=False)
    """A row for each of `systems` and a column for each of `rivals`."""
    curve_error: float = 0.0
    """The error that each pair spends on the curve; zero if there is only the triangle."""
    first_stage: int = 1
    """The stage that the curve is fitted to."""

    def width(self, variance: _Numbers, stage: int) -> _Numbers:
        """Return W at `stage` for pairs with this `variance`, before it is floored at zero."""
        widths = [edge.width(variance) for edge in self._boundary.edges(stage)]
        return reduce(np.minimum, widths)  # type: ignore[no-any-return]

    def basis(self, variance: float) -> dict[str, float]:
        """Return what W is computed from at this stage, for a pair with this `variance`."""
        return self._working(variance, self.stage).basis

    def _working(self, variance: float, stage: int) -> Working:
        """Return W, and the formula and the numbers of the boundary that sets it."""
        edge = self._boundary.nearest(variance, stage)
        batching = {"variance": variance, "batch_size": self.batch_size, "batches": self.batches}
        return Working(max(0.0, edge.width(variance)), edge.formula, batching | edge.basis)

    @cached_property
    def _boundary(self) -> Boundary:
        return Boundary(
            delta=self.delta,
            df=self.df,
            eta=self.eta,
            h2=self.h2,
            curve_error=self.curve_error,
            first_stage=self.first_stage,
        )

    def __str__(self) -> str:
        end = ""
        if self.bound < NEVER:
            end = f", and the run ends by stage {self.bound:,}"
        return encodable(
            f"Variances estimated ({label(self.estimator)}, m = {self.batch_size:,}, "
            f"b = {self.batches:,}, d = {number(self.df)}): h² = {number(self.h2)}{end}."
        )


@dataclass(frozen=True, kw_only=True)
class Elimination(Event):
    """`system` was dropped, as a rule because its mean trailed that of `by` by more than W."""

    system: Name
    by: Name
    """None if it lost to no system that was simulated."""
    mean: float
    by_mean: float
    allowance: float
    """W: how far the mean could have trailed without being dropped."""
    basis: Mapping[str, float] = field(default_factory=dict)
    """The numbers that W, or the `reason`, was computed from."""
    formula: str = ""
    """W in terms of `basis` and `stage`, whose names stand in braces."""
    reason: str = ""
    """Why the system was dropped, as a clause, if it was not for trailing by more than W."""
    limit: int | None = None
    """Which of the limits it missed, if it did: `mean` is then its estimate, against `by_mean`."""

    @property
    def gap(self) -> float:
        """The distance between the two means."""
        return abs(self.mean - self.by_mean)

    @property
    def why(self) -> str:
        """Why the system was dropped, as a clause."""
        if self.reason:
            return label(self.reason)
        trailed = f"it trailed {label(self.by)} by "
        if not self.allowance:
            return f"{trailed}{number(self.gap)}, with no allowance left for chance"
        excess = abs(self.gap - self.allowance)
        return (
            f"{trailed}{number(self.gap, excess)}, "
            f"more than the {number(self.allowance, excess)} allowed for chance"
        )

    def __eq__(self, other: object) -> bool:
        if type(other) is not type(self):
            return False
        for part in fields(self):
            ours = getattr(self, part.name)
            theirs = getattr(other, part.name)
            # A system that was never simulated has NaN for its means, and only NaN is not itself.
            are_both_nan = ours != ours and theirs != theirs
            if ours != theirs and not are_both_nan:
                return False
        return True

    def __str__(self) -> str:
        if self.stage:
            when = f"was dropped at stage {self.stage:,}"
        else:
            when = "was never simulated"
        return f"{label(self.system)} {when}: {self.why}."


@dataclass(frozen=True, kw_only=True)
class Note(Event):
    """A choice that was made along the way or, as a `warning`, what weakens the promise."""

    text: str
    basis: Mapping[str, float] = field(default_factory=dict)
    """The numbers behind it."""
    warning: bool = False
    kind: str = ""
    """A tag for programs to go by, where they need one. Unlike the text, it is never reworded."""

    def __str__(self) -> str:
        return label(self.text)


@dataclass(frozen=True, kw_only=True)
class Warmup(Note):
    """The first `dropped` observations of `systems` no longer count; `means` are of the rest."""

    dropped: int
    systems: tuple[Name, ...]
    means: tuple[float, ...]


@dataclass(frozen=True, kw_only=True)
class LimitMet(Note):
    """`system` was found to meet one of the limits."""

    system: Name
    limit: int


@dataclass(frozen=True, kw_only=True)
class DeltaFixed(Note):
    """A delta that was given as a share of the leader's mean is `delta` from here on."""

    delta: float


@dataclass(frozen=True, kw_only=True)
class Estimates(Event):
    """The figures of the scenarios of a `what_if` that were running. Later ones replace them."""

    systems: tuple[Name, ...]
    metrics: tuple[str, ...]
    least_run: int
    """The stage before which none of them stops."""
    cells: Any = field(repr=False, compare=False)
    """A `study.CELL` for each of `systems` and `metrics`."""

    @property
    def needs(self) -> Floats:
        """How many times as long each system's run must be; infinite if that cannot yet be told."""
        return np.asarray(self.cells["need"].max(axis=1))

    def __str__(self) -> str:
        return f"At stage {self.stage:,}, {(self.needs > 1).sum():,} scenarios are not yet precise."


@dataclass(frozen=True, kw_only=True)
class Stop(Event):
    """The run stopped. After "budget", "timeout" and "interrupted" it can go on."""

    status: Status
    text: str = ""
    """Why it stopped undecided, or what to know about the choice."""
    best: Name = None
    tie: bool = False
    promise: str = ""
    """What is promised about the choice, on what assumptions, and what is not."""
    intervals: tuple[tuple[Name, float, float], ...] = ()
    """Simultaneous confidence intervals, as (system, low, high)."""
    intervals_of: str = ""
    """What the intervals are intervals of."""
    basis: Mapping[str, float] = field(default_factory=dict)
    """The numbers behind the choice."""
    headline: str = ""
    """The decision in a sentence, where "Selected: `best`" would mislead."""
    caution: str = ""
    """Why the promise may not hold for this run. Before trace format 3 it is part of `promise`."""

    def __str__(self) -> str:
        if self.status not in ("selected", "infeasible", "done"):
            return f"Stopped undecided at stage {self.stage:,}. {label(self.text)}"
        if self.headline:
            return f"{label(self.headline)} {label(self.text)}".rstrip()
        if self.best is None:
            chosen = "a subset"
        else:
            chosen = label(self.best)
        return f"Selected {chosen} at stage {self.stage:,}. {label(self.text)}".rstrip()


@dataclass(frozen=True, eq=False)
class OwnVariances:
    """Some systems' own variance parameters. They decide nothing, and give the intervals."""

    systems: Sequence[int]
    variances: Floats
    """A row for each system, and a column for each series. Infinite if it is not yet known."""
    df: float
    first_stage: int
    skews: Floats | None = None
    """The skewness of the same means, if the procedure estimates it."""
    to_decide: Floats | None = None
    """For the forecast: the variances that decide, against the leader and against each limit.

    A trace does not keep these.
    """
