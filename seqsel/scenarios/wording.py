"""A `what_if` in words: a paragraph, the tables, and what the figures are over."""

import math
import re
from collections.abc import Iterator, Sequence
from itertools import compress
from typing import Any

import numpy as np

from seqsel.core.events import MISSING, SOURCES, Warmup
from seqsel.present.counts import on_reuse
from seqsel.present.matching import random_numbers
from seqsel.procedures.base import MEASURED
from seqsel.scenarios.table import Table
from seqsel.support import markup, text
from seqsel.support.arrays import Flags, Floats
from seqsel.support.text import label, listing, named_systems, number, percent, plus_minus

MOST_SCENARIOS, MOST_METRICS = 60, 24
"""To print or draw."""
_SCENARIOS_TOLD, _METRICS_TOLD = 3, 4
_WIDTH, _WIDEST_NAME = 79, 36
# The share of the precision by which two ways of averaging must differ to be worth a remark.
_NOTICEABLE = 0.5
_STANDINGS = {"meets": "met by", "misses": "missed by", "borderline": "too near to call for"}
_BETWEEN_OPTIONS = re.compile(r", (?=[\w.]+=)")
_Rows = Sequence[Sequence[str]]


def as_text(table: Table) -> str:
    """Return the result as plain text."""
    parts = [
        text.wrapped([" ".join(paragraph(table))]),
        *(min(_in_blocks(x), _in_blocks(_turned(x)), key=_height) for x in _tables(table)),
        text.wrapped(f"Warning: {warning}" for warning in table.warnings()),
        text.wrapped([_small_print(table)]),
    ]
    return text.encodable("\n\n".join(filter(None, parts)))


def as_html(table: Table, opening: bool = True) -> str:
    """Return the result as HTML, with or without its `opening` paragraph and warnings."""
    tables = (max(rows, _turned(rows), key=len) for rows in _tables(table))
    return markup.for_notebook(
        markup.paragraphs([" ".join(paragraph(table))] * opening),
        *(markup.table(rows, "<" + ">" * (len(rows[0]) - 1)) for rows in tables),
        markup.paragraphs([f"Warning: {x}" for x in table.warnings() if opening], "strong"),
        markup.paragraphs([_small_print(table)], "small"),
    )


def paragraph(table: Table) -> list[str]:
    """Return the sentences that a manager needs."""
    sentences, stop = [], table.stop
    if stop.status != "done":
        state = "Still running" if stop.status == "running" else f"Stopped early ({stop.status})"
        sentences.append(f"{state}. {label(stop.text)}".strip())
    rows = [row for row in table.compared if row not in table.overloaded]
    if table.baseline is None:
        sentences += _ranges(table)
    elif rows and table.metrics:
        spread = np.linspace(0, len(rows) - 1, min(len(rows), _SCENARIOS_TOLD)).astype(int)
        sentences += [changes(table, rows[place]) for place in spread]
    sentences += [_against_limit(table, name) for name in table.metrics if name in table.limits]
    if overloaded := [table.names[row] for row in table.overloaded]:
        sentences.append(f"Overloaded, with no steady state: {named_systems(overloaded)}.")
    return list(filter(None, sentences))


def figure(table: Table, row: int, column: int, which: str) -> str:
    """Write a "mean" or a "difference" with its interval."""
    cell = table.cells[row, column]
    value, half = cell[which], cell["half" if which == "mean" else "difference_half"]
    if math.isnan(value):
        return "overloaded" if row in table.overloaded else "no value"
    limit = table.limits.get(table.metrics[column])
    scale, unit = (100, "%") if limit and limit.share else (1, "")
    written = plus_minus(scale * value, scale * half, unit) + " ± ?" * math.isinf(half)
    return "+" * bool(which == "difference" and value > 0) + written + "*" * bool(cell["need"] > 1)


def _plain_columns(table: Table) -> list[int]:
    return [column for column, name in enumerate(table.metrics) if name not in table.limits]


def changes(table: Table, row: int) -> str:
    """Say how one scenario differs from the baseline, with its largest changes first."""
    assert table.baseline is not None
    cells, verdicts = table.cells[row], table.verdicts()[row]
    with np.errstate(all="ignore"):
        sizes = np.nan_to_num(np.abs(cells["difference"] / table.cells["mean"][table.baseline]))
    order = [
        x
        for x in sorted(_plain_columns(table), key=lambda x: -sizes[x])
        if not np.isnan(cells["difference"][x])
    ]
    moved = [column for column in order if verdicts[column] in ("higher", "lower")]
    clauses = [f"{label(table.titles[x])} to {_change(cells[x])}" for x in moved[:_METRICS_TOLD]]
    if more := len(moved[_METRICS_TOLD:]):
        clauses.append(f"{more:,} more to change")
    if same := [table.titles[column] for column in order if verdicts[column] == "same"]:
        clauses.append(f"no change in {_few(same)}")
    unknown = [table.titles[column] for column in order if verdicts[column] == "open"]
    opening = f"With {_in_place_of(table, row, table.baseline)}, "
    if not clauses:
        return f"{opening}it is not yet known what changes."
    return (
        f"{opening}expect {_joined(clauses)}."
        + f" The change in {_few(unknown)} is unsure." * bool(unknown)
    )


def _change(cell: Any) -> str:
    size, half = abs(cell["difference"]), cell["difference_half"]
    centre, low, high = (plus_minus(x, half).split()[0] for x in (size, size - half, size + half))
    way = "rise" if cell["difference"] > 0 else "fall"
    return f"{way} by {centre}" + f" ({low} to {high})" * bool(half)


def _in_place_of(table: Table, row: int, baseline: int) -> str:
    """Name a scenario and the baseline by the options in which they differ."""
    ours, theirs = (_BETWEEN_OPTIONS.split(label(table.names[x])) for x in (row, baseline))
    if len(ours) == len(theirs) and ours != theirs:
        changed = [mine != other for mine, other in zip(ours, theirs, strict=True)]
        ours, theirs = list(compress(ours, changed)), list(compress(theirs, changed))
    key, sign, value = theirs[0].partition("=")
    is_one_option = len(theirs) == 1 and sign and ours[0].startswith(key + sign)
    return f"{', '.join(ours)} in place of {value if is_one_option else ', '.join(theirs)}"


def _ranges(table: Table) -> Iterator[str]:
    """Say between what the first few metrics lie."""
    means = table.cells["mean"]
    known = [column for column in _plain_columns(table) if not np.isnan(means[:, column]).all()]
    for column in known[:_METRICS_TOLD]:
        ends = [int(pick(means[:, column])) for pick in (np.nanargmin, np.nanargmax)]
        low, high = (
            f"{figure(table, x, column, 'mean')} with {label(table.names[x])}" for x in ends
        )
        span = f"be {figure(table, ends[0], column, 'mean')}"
        span = span if ends[0] == ends[1] else f"go from {low} to {high}"
        yield f"Expect {label(table.titles[column])} to {span}."


def _against_limit(table: Table, limit: str) -> str:
    standings = list(zip(table.names, table.standings(limit), strict=True))
    groups = {
        words: [name for name, x in standings if x == key] for key, words in _STANDINGS.items()
    }
    clauses = [f"{words} {named_systems(names)}" for words, names in groups.items() if names]
    return f"The limit {limit} is {_joined(clauses)}." if clauses else ""


def _few(titles: list[str]) -> str:
    return (
        " or ".join(map(label, titles))
        if len(titles) < _METRICS_TOLD
        else f"{len(titles):,} metrics"
    )


def _joined(clauses: list[str]) -> str:
    return ", and ".join(filter(None, [", ".join(clauses[:-1]), *clauses[-1:]]))


def _tables(table: Table) -> Iterator[_Rows]:
    """Yield the differences and then the means, with a row for each scenario."""
    if not table.metrics:
        return
    if table.baseline is not None:
        yield _rows(table, "difference", "change", table.compared)
    means = _rows(table, "mean", "mean", range(len(table.names)))
    known = [["cost", *map(number, table.study.costs)]] * bool(table.study.costs)
    counts = ["runs" if table.settings.iid else "observations", *map("{:,}".format, table.counts)]
    yield [[*row, *more] for row, *more in zip(means, *known, counts, strict=False)]


def _rows(table: Table, which: str, corner: str, rows: Sequence[int]) -> _Rows:
    columns = range(len(table.metrics))[:MOST_METRICS]
    return [[corner, *map(label, table.titles[:MOST_METRICS])]] + [
        [label(table.names[row]), *(figure(table, row, column, which) for column in columns)]
        for row in rows[:MOST_SCENARIOS]
    ]


def _turned(rows: _Rows) -> _Rows:
    return list(zip(*rows, strict=True))


def _height(block: str) -> int:
    return block.count("\n")


def _in_blocks(rows: _Rows) -> str:
    """Lay out a table, in as many blocks of columns as it takes to fit."""
    first, *columns = ([text.shortened(cell, _WIDEST_NAME) for cell in x] for x in _turned(rows))
    blocks = [[first]]
    for column in columns:
        if sum(max(map(len, each)) + 2 for each in [*blocks[-1], column]) - 2 > _WIDTH:
            blocks.append([first])
        blocks[-1].append(column)
    return "\n\n".join(text.table(_turned([*x]), "<" + ">" * (len(x) - 1)) for x in blocks)


def _small_print(table: Table) -> str:
    return " ".join([*footnotes(table), *on_reuse(table.reused)])


def footnotes(table: Table) -> Iterator[str]:
    """Yield what qualifies the figures."""
    settings, cells = table.settings, table.cells
    together = "; the changes in one metric hold together" * (table.baseline is not None)
    yield f"Each mean holds at {percent(settings.confidence)} confidence{together} ({MEASURED})."
    if together and len({*cells["observations"][:, :1].ravel().tolist()}) > 1:
        yield "Changes are over the runs that both had, so need not match the means."
    if (cells["need"] > 1).any():
        yield "A figure with * is not yet precise."
    if len(table.names) > MOST_SCENARIOS or len(table.metrics) > MOST_METRICS:
        yield f"Not all is shown: to_frame() or --csv has all {cells.size:,} figures."
    yield from _odd_metrics(table)
    yield from _what_was_counted(table)
    yield from [str(note) for note in table.notes if isinstance(note, Warmup)][-1:]
    yield from (
        str(x)
        for x in table.notes
        if not x.warning and x.kind in ("", MISSING, SOURCES) and set(x.basis) <= {MISSING}
    )
    total = f"{sum(table.counts):,} observations"
    facts = [total, random_numbers(settings, table.notes), f"seed {settings.seed}"]
    yield "; ".join(filter(None, facts)) + "."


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
    for column in _plain_columns(table):
        alike.setdefault("; ".join(_remarks(table, column)), []).append(table.titles[column])
    return (f"For {listing(titles)}: {remarks}." for remarks, titles in alike.items() if remarks)


def _remarks(table: Table, column: int) -> Iterator[str]:
    cells, per = table.cells[:, column], table.study.per.get(table.metrics[column])
    known, lacks = ~np.isnan(cells["mean"]), cells["lacking"] > 0
    if known.any() and (
        per or not np.allclose(cells["count"][known], cells["observations"][known])
    ):
        what = label(per or ("values" if lacks.any() else "customers"))
        yield f"each mean is over all of a scenario's {_span(cells['count'][known], 3)} {what}"
    if lacks.any():
        share = _span(100 * cells["lacking"][lacks], 2, "%")
        yield f"{share} had no value, and were passed over, in {_who(table, lacks)}"
    gaps = np.abs(table.pooled.get(column, cells["mean"]) - cells["mean"])
    if not per and (differs := gaps > _NOTICEABLE * cells["precision"]).any():
        yield (
            f"each run counts equally, whatever its size, and in {_who(table, differs)} the ratio "
            "of the totals differs. For that, give the list itself as the metric, or use per"
        )


def _span(values: Floats, digits: int, unit: str = "") -> str:
    ends = (float(f"{end:.{digits}g}") for end in (values.min(), values.max()))
    return " to ".join(dict.fromkeys(f"{end:,.15g}{unit}" for end in ends))


def _who(table: Table, flags: Flags) -> str:
    return (
        "every scenario"
        if flags.all()
        else named_systems([table.names[x] for x in flags.nonzero()[0]])
    )
