"""Recognise the rows that sum up others, such as a total or a mean at the foot of a sheet.

Taken for an observation, such a row would distort the mean or the variance. One that is labelled,
or that lacks a run number, is passed over. One that shows only in its values is asked about, and
only if an observation would seldom fit so well by luck.
"""

import math
from collections.abc import Sequence
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from seqsel.support.arrays import Flags, Floats
from seqsel.tables.headings import BOOKKEEPING, says
from seqsel.tables.rounding import SAMPLE_SIZE, rounding_error
from seqsel.tables.table import PLAIN, TEXT, Column, Table, listed

_MOST_SUMMARY_ROWS = 4
# A row counts as a summary if independent values fit as well with less than this chance.
_MOST_LUCK = 5e-3


class Summary(NamedTuple):
    """A row that holds the "sum" or the "mean" of those above. The last row is 1 `from_end`."""

    from_end: int
    kind: str


def drop_summaries(table: Table) -> None:
    """Pass over the rows that plainly sum up others, with a note."""
    summaries = np.zeros(len(table.lines), bool)
    for column in table.columns:
        if says(column.name) in (*BOOKKEEPING, "run?", "scenario") or column is table.columns[0]:
            summaries |= _labelled(column)
        if says(column.name) in ("run", "run?") and not column.is_text:
            summaries |= _unnumbered(table, column)
    if summaries.any() and not summaries.all():
        lines = listed(table.lines[summaries].tolist())
        table.keep(~summaries, f"Passed over summary rows: {lines}.")


def _labelled(column: Column) -> Flags:
    """Say which rows are called "Total", "Mean" or the like."""
    first_text = column.examples["text"]
    if column.codes is None or not first_text:
        # Without labels, the first cell of text has to speak for all the others.
        if says(first_text) == "summary":
            return np.asarray(column.forms == TEXT)
        return np.zeros(len(column.forms), bool)
    is_summary = np.array([says(label) == "summary" for label in column.labels])
    if column.is_text and says(column.name) not in BOOKKEEPING:
        # A system may well be called "Max", but then it has as many rows as the others.
        has_one_row = np.bincount(column.codes) == 1
        others_have_more = len(column.labels) < len(column.codes)
        is_summary &= has_one_row & others_have_more
    return np.asarray(is_summary[column.codes])


def _unnumbered(table: Table, run: Column) -> Flags:
    """Say which rows have no run number, if each block of them starts with a mean or a sum."""
    is_blank: Flags = np.isnan(run.numbers) & (run.forms == PLAIN)
    # Numbered and blank blocks take turns, so every other pair of edges holds numbered rows.
    edges = np.flatnonzero(np.diff(is_blank, prepend=True)).tolist()
    numbered_blocks = list(pairwise(edges))[::2]
    if numbered_blocks and not is_blank[0]:
        for column, kind in product(table.columns, ("mean", "sum")):
            if _sums_up_each_block(column.numbers, numbered_blocks, kind):
                return is_blank
    return np.zeros_like(is_blank)


def _sums_up_each_block(numbers: Floats, blocks: list[tuple[int, int]], kind: str) -> bool:
    """Whether the number after each block is its mean or its sum, as `kind` says."""
    if not any(np.ptp(numbers[start:end]) > 0 for start, end in blocks):
        return False
    return all(
        end - start > 1 and _luck(numbers[start:end], numbers[end], kind) is not None
        for start, end in blocks
    )


def summary_row(series: Sequence[Floats]) -> Summary | None:
    """Find the first of the last few rows that sums up the values above it, if there is one."""
    farthest = min(_MOST_SUMMARY_ROWS, min(map(len, series)) - 3)
    for from_end, kind in product(range(farthest, 0, -1), ("sum", "mean")):
        chances = [_luck(values[:-from_end], values[-from_end], kind) for values in series]
        fits = [chance for chance in chances if chance is not None]
        misfits = len(series) - len(fits)
        # One column may be summed up in another way, as a ratio is.
        enough_fit = misfits == 0 or (misfits == 1 and len(fits) > 1)
        if enough_fit and math.prod(fits) * len(series) ** misfits < _MOST_LUCK:
            return Summary(from_end, kind)
    return None


def _luck(above: Floats, last: float, kind: str) -> float | None:
    """Return the chance that an observation is as near as `last` to the sum or mean of `above`.

    Return None if `last` is not that sum or mean, to within rounding.
    """
    mean = float(above.mean())
    scale = 1
    if kind == "sum":
        scale = len(above)
    error_above = rounding_error(above[:SAMPLE_SIZE])
    # A whole number may be exact, so its own digits say nothing about its rounding.
    if last % 1:
        slack = rounding_error(np.array([last]))
    else:
        slack = error_above
    # The rounding errors of many values mostly cancel.
    slack += scale * error_above * min(1, 2 / math.sqrt(len(above)))
    if not abs(last - scale * mean) <= slack:
        return None

    spread = float(above.std(ddof=1))
    if not spread:
        # Every observation is the same, so one either always fits or never does.
        if abs(last - mean) <= slack:
            return 1.0
        return 0.0
    # Output is often skewed, so this allows for tails that are heavier than normal.
    return min(1.0, slack / spread) * math.exp(-max(abs(last - mean) - slack, 0) / spread)
