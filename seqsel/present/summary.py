"""Put a result into plain words, and a table."""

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
from seqsel.core.limits import Limit
from seqsel.core.settings import Name, Settings
from seqsel.present.counts import on_reuse, what_was_counted
from seqsel.present.document import Document, Paragraphs, Table
from seqsel.present.matching import random_numbers
from seqsel.present.names import Names
from seqsel.present.question import question_of
from seqsel.snapshot import Snapshot
from seqsel.stats.diagnostics import DRIFT_THRESHOLD
from seqsel.support.text import (
    ROUGH,
    Column,
    by_row,
    ends_of,
    label,
    listing,
    number,
    plus_minus,
    with_interval,
)

_MAX_ROWS = 60


def document(run: Snapshot) -> Document:
    """Return all that is said of a run."""
    names = ranked(run)[:_MAX_ROWS]
    headings = Names(run.settings.names).columns(run.places(names).tolist(), "system")
    figures = _columns(run, names)
    table = Table(*by_row(headings + figures), heading_columns=len(headings))
    return Document(
        answer=[headline(run)],
        promise=[*verdict(run), *on_tolerances(run.settings.limits)],
        body=[table, Paragraphs(_reasons(run, names), indent="  ")],
        warnings=run.warnings,
        footnotes=_footnotes(run, table),
    )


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


def tolerance_of(limit: Limit) -> str:
    """Write a limit's tolerance, with its unit if it is a share."""
    if limit.share is None:
        return number(limit.tolerance)
    points = number(100 * limit.tolerance)
    if points == "1":
        return "1 percentage point"
    return f"{points} percentage points"


def on_tolerances(limits: Sequence[Limit]) -> list[str]:
    """Return a sentence on how near to each limit is too near to tell, if there are limits."""
    if not limits:
        return []
    if len(limits) == 1:
        return [f"The limit's tolerance is {tolerance_of(limits[0])}."]
    clauses = [f"{tolerance_of(limit)} for {limit}" for limit in limits]
    return [f"The tolerance is {'; '.join(clauses)}."]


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


def ranked(run: Snapshot) -> list[Name]:
    """Return the survivors from the best down, then the others from the last dropped back."""
    unreached, sign = question_of(run).unreached, run.settings.sign
    survivors = [name for name in run.survivors if name not in unreached]
    survivors.sort(key=lambda name: (name != run.best, -sign * run.means[name]))
    return [*survivors, *(event.system for event in run.eliminations[::-1] if event.stage)]


def _columns(run: Snapshot, names: list[Name]) -> list[Column]:
    outcome = outcomes(run)
    columns = [
        Column("observations", [f"{run.observations[name]:,}" for name in names]),
        Column("outcome", [outcome[name] for name in names], "<"),
    ]
    columns = question_of(run).with_objective(columns, names) + limit_columns(run, names)
    if run.intervals:
        written = {name: f"[{', '.join(ends_of(*ends))}]" for name, ends in run.intervals.items()}
        columns.append(Column("interval", [written.get(name, "") for name in names]))
    return columns


def _reasons(run: Snapshot, names: list[Name]) -> list[str]:
    """Say why systems went, where the table cannot."""
    events = [run.dropped[name] for name in names if name in run.dropped]
    return [f"{label(e.system)}: {e.why}." for e in events if _needs_words(e)]


def _needs_words(event: Elimination) -> bool:
    return (
        bool(event.reason)
        and "cost" not in event.basis
        and (event.limit is None or bool({BACKLOG, NO_VALUES} & {*event.basis}))
    )


def _footnotes(run: Snapshot, table: Table) -> list[str]:
    pick = run.leader if run.best is None else run.best
    counted = [] if pick is None else what_was_counted(run, pick)
    lines = *counted, *_left_out(run), _other_means(run), label(run.stop.intervals_of), *_notes(run)
    said = map(str, filter(None, [question_of(run).accuracy(), _on_rough_figures(table), *lines]))
    return [*said, _facts(run), *on_reuse(run.reused)]


def _on_rough_figures(table: Table) -> str:
    for row in table.rows:
        if any(ROUGH in cell for cell in row):
            return "A rough figure has no interval: too little was seen, and it may be far off."
    return ""


def _left_out(run: Snapshot) -> Iterator[str]:
    if unreached := len(question_of(run).unreached):
        yield f"Not simulated: {unreached:,} of the {len(run.means):,} systems."
    if (hidden := len(run.means) - unreached - _MAX_ROWS) > 0:
        yield f"{hidden:,} more systems are not shown; to_dict() or --json has them all."


def _other_means(run: Snapshot) -> str:
    """No variance is kept of a metric that decides nothing, so these are rough."""
    metrics = run.metrics.get(run.best, {})
    deciding = {str(each) for each in run.settings.estimands}
    others = [name for name in metrics if name not in deciding]
    if not others or len(metrics) == 1:
        return ""
    figures = [f"{label(name)} {plus_minus(metrics[name], math.inf)}" for name in others]
    return f"Other means of {label(run.best)}: {listing(figures)}."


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
