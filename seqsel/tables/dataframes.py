"""Turn a pandas frame or a 2-D array into a table, without importing pandas."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from seqsel.errors import InputError
from seqsel.tables.choices import Choices
from seqsel.tables.headings import says
from seqsel.tables.table import MOST_LABELS, SPACES, Column, Table


def as_table(data: Any, choices: Choices) -> Table:
    """Return the columns of a frame, or those of an array under the names 0, 1, ..."""
    if not data.size:
        raise InputError("The table is empty")
    if choices == Choices(kind="system") and hasattr(data, "columns"):
        # A pivot names both of its axes.
        has_systems = data.index.name is not None and says(data.index.name) in ("", "scenario")
        data = data.T if has_systems and says(data.columns.name) == "run" else data
    lines = np.arange(len(data)) + 1
    if isinstance(data, np.ndarray):
        columns = [_column(name, cells) for name, cells in enumerate(data.T)]
        return Table(columns, lines, choices, has_header=False)
    # A level of the index may hold the systems' names, as it does after a groupby.
    names = data.index.names if data.index.nlevels > 1 or data.index.has_duplicates else []
    levels = [(x, data.index.get_level_values(i)) for i, x in enumerate(names) if x is not None]
    columns = [_column(name, _cells(series)) for name, series in (*levels, *data.items())]
    return Table(columns, lines, choices)


def _cells(series: Any) -> Any:
    if series.dtype.kind not in "fiub":
        return np.where(series.isna(), "", np.array(series.astype(object)))
    return series.to_numpy(dtype=float, na_value=np.nan) if series.hasnans else np.asarray(series)


def _column(name: Hashable, cells: Any) -> Column:
    if isinstance(cells, np.ma.MaskedArray):
        cells = np.ma.filled(cells.astype(float), np.nan)
    column = Column(name=name, numbers=np.full(len(cells), np.nan), forms=np.zeros(len(cells), "B"))
    if cells.dtype.kind in "fiub":
        column.numbers[:] = cells
        # A glance at the start spares a measured column from being sorted in full.
        if len(np.unique(cells[: 2 * MOST_LABELS])) > MOST_LABELS:
            return column
        distinct, codes = np.unique(cells, return_inverse=True)
        labels = ["" if x != x else x for x in distinct.tolist()]
    else:
        labels, codes = _read_objects(column, cells.tolist())
    if len(labels) <= MOST_LABELS:
        column.labels, column.codes = labels, codes.astype(np.int16)
    return column


def _read_objects(column: Column, items: list[Any]) -> tuple[list[Any], Any]:
    """Fill `column` from cells of any type; return the different ones, and each cell's code."""
    labels, codes = dict[Any, int](), []
    for row, item in enumerate(items):
        if hasattr(item, "__float__") and not np.ndim(item):
            column.numbers[row] = float(item)
        elif isinstance(item, str | None) or not isinstance(item, Hashable):
            item = "" if item is None else str(item).translate(SPACES).strip()
        if item != "" and not hasattr(item, "__float__"):
            column.forms[row], column.examples["text"] = 1, column.examples["text"] or str(item)
        codes.append(labels.setdefault(item, len(labels)))
    return list(labels), np.array(codes)
