"""Put a result into plain words, for a terminal or a notebook."""

import math
from collections.abc import Iterator, Sequence

from seqsel.core.events import (
    BACKLOG,
    DRIFT_T,
    LEAST_RUN,
    MISSING,
    NO_VALUES,
    SOURCES,
    DeltaFixed,
    Elimination,
    Note,
)
from seqsel.core.settings import Name, Settings
from seqsel.present.counts import on_reuse, what_was_counted
from seqsel.present.matching import random_numbers
from seqsel.present.question import question_of
from seqsel.snapshot import Snapshot
from seqsel.stats.diagnostics import DRIFT_THRESHOLD
from seqsel.support import markup
from seqsel.support.text import (
    ROUGH,
    Column,
    by_row,
    encodable,
    label,
    listing,
    number,
    table,
    with_interval,
    wrapped,
)

_MAX_ROWS = 60


def selected(pick: str, settings: Settings, objective: str, figure: str) -> str:
    """Name the pick, what it is best at, and its figure for that."""
    way = "smallest" if settings.goal == "min" else "largest"
    within = " within the limits" if settings.limits else ""
    return f"Selected: {pick} (the {way} {objective}{within}{figure and f': {figure}'})."


def undecided(status: str) -> str:
    """Word the status of a run that has no verdict."""
    return "still running" if status == "running" else f"stopped ({status})"


def headline(run: Snapshot) -> str:
    """Say in a sentence who won, or that nobody has."""
    k, left = len(run.means), run.survivors
    if run.stop.headline:
        return label(run.stop.headline)
    if run.status == "selected" and run.best is None:
        return f"Selected a subset of {len(left)} from {k} systems: {listing(left)}."
    if run.status == "selected":
        mean = run.means[run.best]
        figure = "" if math.isnan(mean) else with_interval(mean, *run.mean_intervals[run.best])
        pick = label(run.best) + ", in a tie" * run.tie
        return selected(pick, run.settings, question_of(run).objective, figure)
    state = undecided(run.status)
    leader = "" if run.leader is None else f" {question_of(run).standing()}."
    return f"No winner: {state}, with {len(left)} of {k} systems in contention.{leader}"


def verdict(run: Snapshot) -> list[str]:
    """Return the paragraphs that qualify the headline."""
    lines = run.stop.text, *run.stop.promise.splitlines(), run.stop.caution
    return [label(line) for line in lines if line]


def outcomes(run: Snapshot) -> dict[Name, str]:
    """Say in a word or two what became of each system."""
    found = dict.fromkeys(
        run.survivors, "selected" if run.status == "selected" else "in contention"
    )
    for event in run.eliminations:
        if not event.stage or "cost" in event.basis:
            found[event.system] = "not needed"
        elif event.limit is None:
            found[event.system] = "out"
        else:
            drifts = abs(event.basis.get(DRIFT_T, 0)) >= DRIFT_THRESHOLD
            found[event.system] = "overloaded" if drifts or BACKLOG in event.basis else "misses"
    return found


def limit_columns(run: Snapshot, names: Sequence[Name]) -> list[Column]:
    """Return a column for each limit, with the estimates of some systems."""
    return [
        Column(str(each.limit), each.figures(run.places(names))) for each in run.limit_estimates
    ]


def _shown(run: Snapshot) -> list[Name]:
    """Return the survivors from the best down, then the others from the last dropped back."""
    unreached, sign = question_of(run).unreached, run.settings.sign
    survivors = [name for name in run.survivors if name not in unreached]
    survivors.sort(key=lambda name: (name != run.best, -sign * run.means[name]))
    return [*survivors, *(e.system for e in run.eliminations[::-1] if e.stage)][:_MAX_ROWS]


def _columns(run: Snapshot) -> list[Column]:
    names, outcome = _shown(run), outcomes(run)
    columns = [
        Column("system", map(label, names), "<"),
        Column("observations", [f"{run.observations[name]:,}" for name in names]),
        Column("outcome", [outcome[name] for name in names], "<"),
    ]
    columns = question_of(run).with_objective(columns, names) + limit_columns(run, names)
    if run.intervals:
        ends = (", ".join(map(number, run.intervals.get(name, ()))) for name in names)
        columns.append(Column("interval", [text and f"[{text}]" for text in ends]))
    return columns


def _reasons(run: Snapshot) -> list[str]:
    """Say why systems went, where the table cannot."""
    events = [run.dropped[name] for name in _shown(run) if name in run.dropped]
    return [f"{label(e.system)}: {e.why}." for e in events if _needs_words(e)]


def _needs_words(event: Elimination) -> bool:
    return (
        bool(event.reason)
        and "cost" not in event.basis
        and (event.limit is None or bool({BACKLOG, NO_VALUES} & {*event.basis}))
    )


def _footnotes(run: Snapshot) -> list[str]:
    pick = run.leader if run.best is None else run.best
    counted = [] if pick is None else what_was_counted(run, pick)
    lines = *counted, *_left_out(run), _other_means(run), label(run.stop.intervals_of), *_notes(run)
    said = map(str, filter(None, [question_of(run).accuracy(), _on_rough_figures(run), *lines]))
    return [*said, _facts(run), *on_reuse(run.reused)]


def _on_rough_figures(run: Snapshot) -> str:
    for column in _columns(run):
        if any(ROUGH in cell for cell in column.cells):
            return "A rough figure has no interval: too little was seen, and it may be far off."
    return ""


def _left_out(run: Snapshot) -> Iterator[str]:
    if unreached := len(question_of(run).unreached):
        yield f"Not simulated: {unreached:,} of the {len(run.means):,} systems."
    if (hidden := len(run.means) - unreached - _MAX_ROWS) > 0:
        yield f"{hidden:,} more systems are not shown; to_dict() or --json has them all."


def _other_means(run: Snapshot) -> str:
    metrics, deciding = (
        run.metrics.get(run.best, {}),
        {str(each) for each in run.settings.estimands},
    )
    others = [f"{label(name)} {number(x)}" for name, x in metrics.items() if name not in deciding]
    has_others = others and len(metrics) > 1
    return f"Other means of {label(run.best)}: {listing(others)}." if has_others else ""


def _notes(run: Snapshot) -> list[Note]:
    """Return the notes on the input and, of an undecided run, on what it was waiting for."""
    waiting = [note for note in run.remarks if note.basis.get(LEAST_RUN, 0) > run.stage]
    latest = [note for note in run.remarks if note.kind != SOURCES][-1:]
    causes = [] if run.is_decided else waiting[-1:] + latest
    return [
        note
        for note in run.remarks
        if note in causes or isinstance(note, DeltaFixed) or set(note.basis) <= {MISSING}
    ]


def _facts(run: Snapshot) -> str:
    facts = [f"{run.total:,} observations", label(run.procedure), *question_of(run).facts]
    if run.settings.crn:
        facts.append(random_numbers(run.settings, run.remarks))
    if run.seed is not None:
        facts.append(f"seed {run.seed}")
    return "; ".join(facts) + "."


def as_text(run: Snapshot) -> str:
    """Return the summary as plain text."""
    parts = [
        wrapped([headline(run)]),
        wrapped(verdict(run)),
        table(*by_row(_columns(run))),
        wrapped(_reasons(run), indent="  "),
        wrapped(f"Warning: {warning}" for warning in run.warnings),
        wrapped(_footnotes(run)),
    ]
    return encodable("\n\n".join(part for part in parts if part))


def as_html(run: Snapshot) -> str:
    """Return the summary as HTML."""
    return markup.for_notebook(
        markup.paragraphs([headline(run)], "strong"),
        markup.paragraphs(verdict(run)),
        markup.table(*by_row(_columns(run))),
        markup.paragraphs(_reasons(run)),
        markup.paragraphs([f"Warning: {warning}" for warning in run.warnings], "strong"),
        markup.paragraphs(_footnotes(run), "small"),
    )
