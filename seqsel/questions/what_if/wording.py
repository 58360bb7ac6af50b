"""A `what_if` as a document: the opening paragraph, the tables, and what the figures are over."""

from collections.abc import Iterator
from itertools import compress

import numpy as np

from seqsel.core.events import MISSING, SOURCES, Warmup
from seqsel.present import document
from seqsel.present.counts import noun_for_counted, on_reuse
from seqsel.present.matching import random_numbers
from seqsel.present.names import Names, shortened
from seqsel.procedures.base import MEASURED
from seqsel.questions.what_if import figures, opening
from seqsel.questions.what_if.figures import MOST_METRICS, MOST_SCENARIOS
from seqsel.questions.what_if.table import Table
from seqsel.support.arrays import Flags, Floats
from seqsel.support.text import Column, by_row, label, listing, number, percent

_WIDEST_TITLE = 36
# The share of the precision by which two ways of averaging must differ to be worth a remark.
_NOTICEABLE = 0.5


def document_of(table: Table) -> document.Document:
    """Return all that is said of a study."""
    return document.Document(
        answer=opening.paragraph(table) or ["There are no figures to compare."],
        body=list(_tables(table)),
        warnings=table.warnings(),
        footnotes=[" ".join([*footnotes(table), *on_reuse(table.reused)])],
    )


def _tables(table: Table) -> Iterator[document.Table]:
    """Yield the differences and then the means, with a row for each scenario."""
    if not table.metrics:
        return
    names = Names(table.names)
    rows = figures.shown_rows(table)
    if table.baseline is not None:
        compared = [row for row in rows if row != table.baseline]
        title = f"Changes from {names.full[table.baseline]}:"
        yield _matrix(title, names, compared, _columns(table, "difference", compared))
    columns = _columns(table, "mean", rows)
    if table.study.costs:
        columns.append(Column("cost", [number(table.study.costs[row]) for row in rows]))
    counted = "observations"
    if table.settings.iid:
        counted = "runs"
    columns.append(Column(counted, [f"{table.counts[row]:,}" for row in rows]))
    yield _matrix("Means:", names, rows, columns)


def _matrix(title: str, names: Names, rows: list[int], columns: list[Column]) -> document.Table:
    headings = names.columns(rows, "scenario")
    cells, align = by_row(headings + columns)
    return document.Table(cells, align, title, heading_columns=len(headings), is_matrix=True)


def _columns(table: Table, which: str, rows: list[int]) -> list[Column]:
    shown = figures.shown_columns(table)
    titles = shortened([label(table.titles[column]) for column in shown], _WIDEST_TITLE)
    columns = []
    for title, column in zip(titles, shown, strict=True):
        texts = figures.written(table, column, which)
        columns.append(Column(title, [texts[row] for row in rows]))
    return columns


def footnotes(table: Table) -> Iterator[str]:
    """Yield what qualifies the figures."""
    settings = table.settings
    cells = table.cells
    promise = f"Each mean holds at {percent(settings.confidence)} confidence"
    if table.baseline is not None:
        promise += "; the changes in one metric hold together"
    yield f"{promise} ({MEASURED})."
    run_lengths = set(cells["observations"][:, :1].ravel().tolist())
    if table.baseline is not None and len(run_lengths) > 1:
        yield "Changes are over the runs that both had, so need not match the means."
    if (cells["need"] > 1).any():
        yield "A figure with * is not yet precise."
    if len(table.names) > MOST_SCENARIOS or len(table.metrics) > MOST_METRICS:
        yield f"Not all is shown: to_frame() or --csv has all {cells.size:,} figures."
        if table.baseline is not None:
            yield "Those that changed most are kept."
    yield from _odd_metrics(table)
    yield from _what_was_counted(table)
    yield from _notes(table)
    facts = [f"{sum(table.counts):,} observations"]
    if settings.crn:
        facts.append(random_numbers(settings, table.notes))
    facts.append(f"seed {settings.seed}")
    yield "; ".join(facts) + "."


def _notes(table: Table) -> Iterator[str]:
    """Yield the last note on the warm-up, and then those on the model and its output."""
    warmups = [note for note in table.notes if isinstance(note, Warmup)]
    if warmups:
        yield str(warmups[-1])
    for note in table.notes:
        is_on_the_model = note.kind in ("", MISSING, SOURCES) and set(note.basis) <= {MISSING}
        if is_on_the_model and not note.warning:
            yield str(note)


def _odd_metrics(table: Table) -> Iterator[str]:
    cells = table.cells
    is_zero = (cells["mean"] == 0) & (cells["half"] == 0)
    are_zero = is_zero.any(axis=0) & (is_zero | np.isnan(cells["mean"])).all(axis=0)
    are_coarse = (cells["is_coarse"] == 1).any(axis=0)
    groups = {
        "Too small beside their noise for a share to be reached (name them in precision)": [
            *compress(table.titles, are_coarse)
        ],
        "Zero throughout, though a rarer event may not have shown": [
            *compress(table.titles, are_zero)
        ],
        "Without a value in any scenario": table.without_values,
    }
    return (f"{words}: {listing(titles)}." for words, titles in groups.items() if titles)


def _what_was_counted(table: Table) -> Iterator[str]:
    """Say once for all scenarios, and for all metrics that are alike, what a mean is over."""
    alike: dict[str, list[str]] = {}
    for column in figures.plain_columns(table):
        alike.setdefault("; ".join(_remarks(table, column)), []).append(table.titles[column])
    return (f"For {listing(titles)}: {remarks}." for remarks, titles in alike.items() if remarks)


def _remarks(table: Table, column: int) -> Iterator[str]:
    """Yield a clause for each way in which a mean is not simply that of all observations."""
    cells = table.cells[:, column]
    per = table.per(column)
    known = cells[~np.isnan(cells["mean"])]
    lacks = cells["lacking"] > 0
    if len(known) and per and table.is_percentile(column):
        unit = "observation"
        if table.settings.iid:
            unit = "run"
        yield (
            f"it is of each {unit}'s own ratio, over a scenario's "
            f"{_span(known['observations'], 3)} {unit}s, less any with no {label(per)}"
        )
    elif len(known) and (per or not np.allclose(known["count"], known["observations"])):
        what = noun_for_counted(per, bool(lacks.any()))
        yield f"each mean is over all of a scenario's {_span(known['count'], 3)} {what}"
    if lacks.any():
        share = _span(100 * cells["lacking"][lacks], 2, "%")
        yield f"{share} had no value, and were passed over, in {_who(table, lacks)}"
    gaps = np.abs(table.pooled.get(column, cells["mean"]) - cells["mean"])
    differs = gaps > _NOTICEABLE * cells["precision"]
    if not per and differs.any():
        yield (
            f"each run counts equally, whatever its size, and in {_who(table, differs)} the ratio "
            "of the totals differs. For that, give the list itself as the metric, or use per"
        )


def _span(values: Floats, digits: int, unit: str = "") -> str:
    ends = (float(f"{end:.{digits}g}") for end in (values.min(), values.max()))
    return " to ".join(dict.fromkeys(f"{end:,.15g}{unit}" for end in ends))


def _who(table: Table, flags: Flags) -> str:
    if flags.all():
        return "every scenario"
    return Names(table.names).listed(np.flatnonzero(flags).tolist())
