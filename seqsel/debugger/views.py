"""What the debugger shows, as plain text."""

import math
import traceback
from collections.abc import Sequence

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
    question, used = question_of(run), f"{run.total:,} observations"
    if not run.total:
        return "Before the first stage."
    if run.is_decided:
        return f"The run ended{question.ended_at} after {used}."
    ahead = "" if run.leader is None else f", {label(run.leader)} {question.leader_verb}"
    left = f"{len(run.survivors):,} of {len(run.means):,} systems left"
    return f"Stage {run.stage:,}: {left}{ahead}; {used}."


def digest(events: Sequence[Event]) -> str:
    """List the events of one move. Of many, leave out routine ones, but never a warning."""
    notable = _notable(events)
    shown = [*filter(_is_warning, notable[:-_MOST_EVENTS]), *notable[-_MOST_EVENTS:]]
    lines = list(map(_line, shown))
    if hidden := len(events) - len(shown):
        lines.insert(0, f"({hidden:,} more events are not shown; `events` lists them all.)")
    return wrapped(lines, _INDENT)


def _notable(events: Sequence[Event]) -> list[Event]:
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
        stage = f"Stage {event.stage:,}: " if isinstance(event, Note | VarianceUpdate) else ""
        lines.append(wrapped([stage + _line(event)], _INDENT))
        if isinstance(event, Note | Stop) and event.basis:
            lines.append(Numbers(basis_rows(event.basis)).as_text())
    return "\n".join(lines)


def contenders(run: Snapshot, everyone: bool) -> str:
    """Tabulate the survivors with their nearest threats, and then the systems that are out."""
    order = History(run).order
    begun = [name for name in order if run.observations[name]] or order
    names = order if everyone else begun[:_MOST_ROWS]
    text = table(*by_row(_columns(run, names)))
    if hidden := len(order) - len(names):
        text += f"\n({hidden:,} more; `table all` shows them.)"
    return text


def _columns(run: Snapshot, names: list[Name]) -> list[Column]:
    threats = run.threats([name for name in names if name not in run.dropped])
    rows = [_row(run, name, threats.get(name)) for name in names]
    system, mean, count, margin, remark = zip(*rows, strict=True)
    return [
        Column("system", system, "<"),
        Column("mean", mean),
        Column("observations", count),
        *([Column("margin", margin)] if threats else []),
        *limit_columns(run, names),
        Column("nearest threat" if threats else "", remark, "<"),
    ]


def _row(run: Snapshot, name: Name, threat: tuple[Name, float] | None) -> list[str]:
    mean = "-" if math.isnan(run.means[name]) else number(run.means[name], run.settings.delta)
    rival, margin = (label(threat[0]), number(threat[1])) if threat else ("", "")
    return [label(name), mean, f"{run.observations[name]:,}", margin, _outcome(run, name) or rival]


def _outcome(run: Snapshot, name: Name) -> str:
    if (event := run.dropped.get(name)) is None:
        return "(selected)" if name == run.best else ""
    if not event.stage:
        return "(not needed)"
    by = "" if event.by is None or event.reason else f", by {label(event.by)}"
    return f"(out at stage {event.stage:,}{by}{', on the curve' * (event.formula == CURVE)})"


def environment(name: Name, paused: simpy.Environment) -> str:
    """Say where a system's simulation is paused."""
    now, due = (
        times.written(times.as_number(time), paused.now, 10) for time in (paused.now, paused.peek())
    )
    then = "nothing is scheduled" if due == "inf" else f"its next event is at {due}"
    return f"{label(name)} is paused at time {now}; {then}."


def failure(error: SeqselError) -> str:
    """Word an error, with the line at which a model raised it."""
    lines = f"Error: {error}".splitlines()
    cause = error.__cause__ if isinstance(error, ModelError) else None
    # SimPy raises a copy of what a process raised, and the original has the line.
    while cause is not None and type(cause.__cause__) is type(cause):
        cause = cause.__cause__
    if cause is not None and not isinstance(cause, SeqselError):
        lines += "".join(traceback.format_tb(cause.__traceback__)[-1:]).splitlines()
    return "\n".join(map(label, lines))


def _is_warning(event: Event) -> bool:
    return isinstance(event, Note) and event.warning


def _line(event: Event) -> str:
    return f"Warning: {event}" if _is_warning(event) else str(event)
