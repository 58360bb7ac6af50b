"""Turn a pandas frame or a 2-D array into a table, without importing pandas."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from seqsel.errors import InputError
from seqsel.tables.choices import Choices
from seqsel.tables.headings import says
from seqsel.tables.table import MOST_LABELS, SPACES, TEXT, Column, Table

# These are NumPy's kinds of floats, signed and unsigned integers, and booleans.
_NUMERIC = "fiub"


def as_table(data: Any, choices: Choices) -> Table:
    """Return the columns of a frame, or those of an array under the names 0, 1, ..."""
    if not data.size:
        raise InputError("The table is empty")
    if choices == Choices(kind="system") and _is_pivot_of_systems_by_runs(data):
        data = data.T
    lines = np.arange(len(data)) + 1
    if isinstance(data, np.ndarray):
        columns = [_column(name, cells) for name, cells in enumerate(data.T)]
        return Table(columns, lines, choices, has_header=False)
    named_series = [*_index_levels(data.index), *data.items()]
    columns = [_column(name, _cells(series)) for name, series in named_series]
    return Table(columns, lines, choices)


def _is_pivot_of_systems_by_runs(data: Any) -> bool:
    """Whether the names of a frame's two axes show a system in each row, a run in each column."""
    if not hasattr(data, "columns") or data.index.name is None:
        return False
    return says(data.index.name) in ("", "scenario") and says(data.columns.name) == "run"


def _index_levels(index: Any) -> list[tuple[Hashable, Any]]:
    """Return the named levels of an index that may hold the systems' names, as after a groupby."""
    if index.nlevels == 1 and not index.has_duplicates:
        return []
    return [
        (name, index.get_level_values(level))
        for level, name in enumerate(index.names)
        if name is not None
    ]


def _cells(series: Any) -> Any:
    """Return a pandas series as an array, with NaN for a missing number and "" for other gaps."""
    if series.dtype.kind not in _NUMERIC:
        return np.where(series.isna(), "", np.array(series.astype(object)))
    if series.hasnans:
        return series.to_numpy(dtype=float, na_value=np.nan)
    return np.asarray(series)


def _column(name: Hashable, cells: Any) -> Column:
    if isinstance(cells, np.ma.MaskedArray):
        cells = np.ma.filled(cells.astype(float), np.nan)
    column = Column(name=name, numbers=np.full(len(cells), np.nan), forms=np.zeros(len(cells), "B"))
    if cells.dtype.kind in _NUMERIC:
        column.numbers[:] = cells
        # A glance at the start spares a measured column from being sorted in full.
        if len(np.unique(cells[: 2 * MOST_LABELS])) > MOST_LABELS:
            return column
        distinct, codes = np.unique(cells, return_inverse=True)
        labels = distinct.tolist()
        if np.isnan(distinct[-1]):  # All NaNs count as one value, which is sorted last.
            labels[-1] = ""
    else:
        labels, codes = _read_objects(column, cells.tolist())
    if len(labels) <= MOST_LABELS:
        column.labels = labels
        column.codes = codes.astype(np.int16)
    return column


def _read_objects(column: Column, items: list[Any]) -> tuple[list[Any], Any]:
    """Fill `column` from cells of any type; return the different ones, and each cell's code."""
    code_of_label: dict[Any, int] = {}
    codes = []
    for row, item in enumerate(items):
        if hasattr(item, "__float__") and not np.ndim(item):
            column.numbers[row] = float(item)
        elif item is None:
            item = ""
        elif isinstance(item, str) or not isinstance(item, Hashable):
            item = str(item).translate(SPACES).strip()
        if item != "" and not hasattr(item, "__float__"):
            column.forms[row] = TEXT
            if not column.examples["text"]:
                column.examples["text"] = str(item)
        codes.append(code_of_label.setdefault(item, len(code_of_label)))
    return list(code_of_label), np.array(codes)
