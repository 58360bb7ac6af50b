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
    merit = f"the largest {objective}"
    if settings.goal == "min":
        merit = f"the smallest {objective}"
    if settings.limits:
        merit += " within the limits"
    if figure:
        merit += f": {figure}"
    return f"Selected: {pick} ({merit})."


def undecided(status: str) -> str:
    """Word the status of a run that has no verdict."""
    if status == "running":
        return "still running"
    return f"stopped ({status})"


def headline(run: Snapshot) -> str:
    """Say in a sentence who won, or that nobody has."""
    if run.stop.headline:
        return label(run.stop.headline)
    left = len(run.survivors)
    systems = f"{len(run.means)} systems"
    if run.status != "selected":
        text = f"No winner: {undecided(run.status)}, with {left} of {systems} in contention."
        if run.leader is not None:
            text += f" {question_of(run).standing()}."
        return text
    if run.best is None:
        return f"Selected a subset of {left} from {systems}: {listing(run.survivors)}."
    pick = label(run.best)
    if run.tie:
        pick += ", in a tie"
    figure = ""
    if not math.isnan(run.means[run.best]):
        figure = with_interval(run.means[run.best], *run.mean_intervals[run.best])
    return selected(pick, run.settings, question_of(run).objective, figure)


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
    standing = "in contention"
    if run.status == "selected":
        standing = "selected"
    losers = {event.system: _outcome_of(event) for event in run.eliminations}
    return dict.fromkeys(run.survivors, standing) | losers


def _outcome_of(event: Elimination) -> str:
    if not event.stage or "cost" in event.basis:
        return "not needed"
    if event.limit is None:
        return "out"
    if abs(event.basis.get(DRIFT_T, 0)) >= DRIFT_THRESHOLD or BACKLOG in event.basis:
        return "overloaded"
    return "misses"


def limit_columns(run: Snapshot, names: Sequence[Name]) -> list[Column]:
    """Return a column for each limit, with the estimates of some systems."""
    places = run.places(names)
    return [Column(str(tested.limit), tested.figures(places)) for tested in run.limit_estimates]


def ranked(run: Snapshot) -> list[Name]:
    """Return the survivors from the best down, then the others from the last dropped back."""
    unreached = question_of(run).unreached
    sign = run.settings.sign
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
    return [f"{label(event.system)}: {event.why}." for event in events if _needs_words(event)]


def _needs_words(event: Elimination) -> bool:
    if not event.reason or "cost" in event.basis:
        return False
    return event.limit is None or BACKLOG in event.basis or NO_VALUES in event.basis


def _footnotes(run: Snapshot, table: Table) -> list[str]:
    lines = [question_of(run).accuracy(), _on_rough_figures(table)]
    if run.best_or_leader is not None:
        lines += what_was_counted(run, run.best_or_leader)
    lines += _not_shown(run)
    lines += [_other_means(run), label(run.stop.intervals_of)]
    lines += map(str, _notes(run))
    lines += [_facts(run), *on_reuse(run.reused)]
    return [line for line in lines if line]


def _on_rough_figures(table: Table) -> str:
    for row in table.rows:
        if any(ROUGH in cell for cell in row):
            return "A rough figure has no interval: too little was seen, and it may be far off."
    return ""


def _not_shown(run: Snapshot) -> Iterator[str]:
    unreached = len(question_of(run).unreached)
    if unreached:
        yield f"Not simulated: {unreached:,} of the {len(run.means):,} systems."
    hidden = len(run.means) - unreached - _MAX_ROWS
    if hidden > 0:
        yield f"{hidden:,} more systems are not shown; to_dict() or --json has them all."


def _other_means(run: Snapshot) -> str:
    """List the pick's means of the metrics that decide nothing. They have no intervals."""
    metrics = run.metrics.get(run.best, {})
    deciding = {str(estimand) for estimand in run.settings.estimands}
    others = [name for name in metrics if name not in deciding]
    if not others or len(metrics) == 1:
        return ""
    figures = [f"{label(name)} {plus_minus(metrics[name], math.inf)}" for name in others]
    return f"Other means of {label(run.best)}: {listing(figures)}."


def _notes(run: Snapshot) -> list[Note]:
    """Return the notes on the input and, of an undecided run, on what it was waiting for."""
    waiting = [note for note in run.remarks if note.basis.get(LEAST_RUN, 0) > run.stage]
    latest = [note for note in run.remarks if note.kind != SOURCES][-1:]
    causes = []
    if not run.is_decided:
        causes = waiting[-1:] + latest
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
