"""How a `what_if` writes a figure, how large a change is, and which metrics there is room for."""

import math

import numpy as np

from seqsel.questions.what_if.table import Table
from seqsel.support.arrays import Flags, Floats
from seqsel.support.text import with_interval

MOST_SCENARIOS = 60
MOST_METRICS = 24
"""To print or draw."""
# A mean is clearly not zero if it is this many half-widths away.
_CLEAR = 2


def written(table: Table, column: int, which: str) -> list[str]:
    """Write each scenario's "mean" or "difference" with its interval."""
    lows, highs = (ends[:, column] for ends in table.ends(which))
    limit = table.limits.get(table.metrics[column])
    scale = 1
    unit = ""
    if limit is not None and limit.share is not None:
        scale = 100
        unit = "%"
    texts = []
    for row, cell in enumerate(table.cells[:, column]):
        text = with_interval(scale * cell[which], scale * lows[row], scale * highs[row], unit)
        if which == "difference" and cell[which] > 0:
            text = f"+{text}"
        if cell["need"] > 1:
            text += "*"
        if row in table.overloaded:
            text = "overloaded"
        elif math.isnan(cell[which]):
            text = "no value"
        texts.append(text)
    return texts


def plain_columns(table: Table) -> list[int]:
    """Return the columns that are not of a limit."""
    return [column for column, name in enumerate(table.metrics) if name not in table.limits]


def has_clear_baseline(table: Table) -> Flags:
    """Say for each metric whether the baseline is far enough from zero for a percent."""
    cells = table.cells[table.baseline]
    return np.asarray(np.abs(cells["mean"]) > _CLEAR * cells["half"])


def effects(table: Table) -> Floats:
    """Return the size of each change that is sure, and zero for the others.

    It is a share of the baseline or, where that may be zero, of the metric's largest mean.
    """
    if table.baseline is None:
        return np.zeros(table.cells.shape)
    means = np.nan_to_num(np.abs(table.cells["mean"]))
    scales = np.where(has_clear_baseline(table), means[table.baseline], means.max(axis=0))
    sizes = np.abs(table.cells["difference"]) / np.where(scales > 0, scales, 1.0)
    return np.where(np.isin(table.verdicts(), ["higher", "lower"]), sizes, 0.0)


def shown_columns(table: Table) -> list[int]:
    """Return the columns in order. Of too many, keep the limits and those that changed most."""
    largest = effects(table).max(axis=0)
    columns = list(range(len(table.metrics)))
    columns.sort(key=lambda column: (table.metrics[column] not in table.limits, -largest[column]))
    return sorted(columns[:MOST_METRICS])


def shown_rows(table: Table) -> list[int]:
    """Return the rows in order. Of too many, keep the baseline and those that changed most."""
    largest = effects(table).max(axis=1, initial=0.0)
    rows = list(range(len(table.names)))
    rows.sort(key=lambda row: (row != table.study.baseline, -largest[row]))
    return sorted(rows[:MOST_SCENARIOS])
