"""What the debugger shows, as plain text."""

import math
import traceback
from collections.abc import Sequence
from typing import NamedTuple

import simpy

from seqsel.core.events import Elimination, Event, Note, Stop, VarianceUpdate
from seqsel.core.settings import Name
from seqsel.errors import ModelError, SeqselError
from seqsel.instruments import times
from seqsel.present.formulas import Numbers, basis_rows
from seqsel.present.history import History
from seqsel.present.question import question_of
from seqsel.present.summary import limit_columns
from seqsel.snapshot import Snapshot
from seqsel.stats.boundaries import CURVE
from seqsel.support.text import Column, by_row, label, number, percent, table, wrapped

_MOST_EVENTS = 20
_MOST_UPDATES = 3
_MOST_ROWS = 30
_INDENT = "    "


def introduction(run: Snapshot) -> str:
    """Say what question is being answered."""
    settings = run.settings
    facts = [f"{len(settings.names):,} systems", f"goal {question_of(run).goal}"]
    facts += [f"limit {limit}" for limit in settings.limits]
    if settings.delta is not None:
        facts += [f"delta {number(settings.delta)}", f"confidence {percent(settings.confidence)}"]
    elif settings.relative_delta is not None:
        facts.append(f"delta {percent(settings.relative_delta)} of the leader's mean")
    if settings.seed is not None:
        facts.append(f"seed {settings.seed}")
    return f"{', '.join(facts)}.\n{label(run.procedure)}"


def position(run: Snapshot) -> str:
    """Say in a line where the run stands."""
    question = question_of(run)
    used = f"{run.total:,} observations"
    if not run.total:
        return "Before the first stage."
    if run.is_decided:
        return f"The run ended{question.ended_at} after {used}."
    ahead = ""
    if run.leader is not None:
        ahead = f", {label(run.leader)} {question.leader_verb}"
    left = f"{len(run.survivors):,} of {len(run.means):,} systems left"
    return f"Stage {run.stage:,}: {left}{ahead}; {used}."


def digest(events: Sequence[Event]) -> str:
    """List the events of one move. Of many, leave out routine ones, but never a warning."""
    notable = _notable(events)
    earlier_warnings = [event for event in notable[:-_MOST_EVENTS] if _is_warning(event)]
    shown = earlier_warnings + notable[-_MOST_EVENTS:]
    lines = list(map(_line, shown))
    hidden = len(events) - len(shown)
    if hidden:
        lines.insert(0, f"({hidden:,} more events are not shown; `events` lists them all.)")
    return wrapped(lines, _INDENT)


def _notable(events: Sequence[Event]) -> list[Event]:
    """Leave out systems that were not needed, and variance updates that say little."""
    updates = [event for event in events if isinstance(event, VarianceUpdate)]

    def is_notable(event: Event) -> bool:
        if isinstance(event, VarianceUpdate):
            is_superseded = len(updates) > _MOST_UPDATES and event is not updates[-1]
            return len(event.systems) > 1 and not is_superseded
        return event.stage > 0 or not isinstance(event, Elimination)

    return list(filter(is_notable, events))


def log(events: Sequence[Event]) -> str:
    """List events, with the numbers behind the procedure's choices."""
    lines = []
    for event in events:
        stage = ""
        if isinstance(event, Note | VarianceUpdate):
            stage = f"Stage {event.stage:,}: "
        lines.append(wrapped([stage + _line(event)], _INDENT))
        if isinstance(event, Note | Stop) and event.basis:
            lines.append(Numbers(basis_rows(event.basis)).as_text())
    return "\n".join(lines)


def contenders(run: Snapshot, everyone: bool) -> str:
    """Tabulate the survivors with their nearest threats, and then the systems that are out."""
    order = History(run).order
    names = order
    if not everyone:
        begun = [name for name in order if run.observations[name]]
        names = (begun or order)[:_MOST_ROWS]
    text = table(*by_row(_columns(run, names)))
    hidden = len(order) - len(names)
    if hidden:
        text += f"\n({hidden:,} more; `table all` shows them.)"
    return text


class _Row(NamedTuple):
    """The cells of one system in the table of contenders."""

    system: str
    mean: str
    observations: str
    margin: str
    remark: str


def _columns(run: Snapshot, names: list[Name]) -> list[Column]:
    threats = run.threats([name for name in names if name not in run.dropped])
    rows = [_row(run, name, threats.get(name)) for name in names]
    columns = [
        Column("system", [row.system for row in rows], "<"),
        Column("mean", [row.mean for row in rows]),
        Column("observations", [row.observations for row in rows]),
    ]
    last_heading = ""
    if threats:
        columns.append(Column("margin", [row.margin for row in rows]))
        last_heading = "nearest threat"
    columns += limit_columns(run, names)
    columns.append(Column(last_heading, [row.remark for row in rows], "<"))
    return columns


def _row(run: Snapshot, name: Name, threat: tuple[Name, float] | None) -> _Row:
    mean = "-"
    if not math.isnan(run.means[name]):
        mean = number(run.means[name], run.settings.delta)
    remark = _outcome(run, name)
    margin_cell = ""
    if threat:
        rival, margin = threat
        margin_cell = number(margin)
        remark = remark or label(rival)
    return _Row(label(name), mean, f"{run.observations[name]:,}", margin_cell, remark)


def _outcome(run: Snapshot, name: Name) -> str:
    """Say what has become of a system, or nothing while it is in contention."""
    event = run.dropped.get(name)
    if event is None:
        if name == run.best:
            return "(selected)"
        return ""
    if not event.stage:
        return "(not needed)"
    parts = [f"out at stage {event.stage:,}"]
    if event.by is not None and not event.reason:
        parts.append(f"by {label(event.by)}")
    if event.formula == CURVE:
        parts.append("on the curve")
    return f"({', '.join(parts)})"


def environment(name: Name, paused: simpy.Environment) -> str:
    """Say where a system's simulation is paused."""
    now = times.written(times.as_number(paused.now), paused.now, 10)
    due = times.written(times.as_number(paused.peek()), paused.now, 10)
    then = f"its next event is at {due}"
    if due == "inf":
        then = "nothing is scheduled"
    return f"{label(name)} is paused at time {now}; {then}."


def failure(error: SeqselError) -> str:
    """Word an error, with the line at which a model raised it."""
    lines = f"Error: {error}".splitlines()
    cause = None
    if isinstance(error, ModelError):
        cause = error.__cause__
    # SimPy raises a copy of what a process raised, and the original has the line.
    while cause is not None and type(cause.__cause__) is type(cause):
        cause = cause.__cause__
    if cause is not None and not isinstance(cause, SeqselError):
        lines += "".join(traceback.format_tb(cause.__traceback__)[-1:]).splitlines()
    return "\n".join(map(label, lines))


def _is_warning(event: Event) -> bool:
    return isinstance(event, Note) and event.warning


def _line(event: Event) -> str:
    if _is_warning(event):
        return f"Warning: {event}"
    return str(event)
