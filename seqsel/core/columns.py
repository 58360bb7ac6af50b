"""A run's customers, as columns of numbers.

A replication may return its customers as a list, an array or a data frame, of plain numbers or of
records. All of these become one column for each field here, so that later steps know one form only.
"""

from collections import Counter, deque
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from seqsel.core import records
from seqsel.core.records import UNNAMED, Wanted
from seqsel.core.usable import SCALAR_TYPES, is_missing, number_or_nan
from seqsel.support.arrays import Floats


@dataclass(frozen=True, slots=True, eq=False)
class Totals:
    """Stands for a list of usable numbers that was too long for a store to keep."""

    total: float
    count: int
    outline: Floats


def are_customers(item: Any) -> bool:
    """Whether `item` is many values or records. A plain tuple is not: it may hold two measures."""
    if isinstance(item, list | deque | Totals) or hasattr(item, "columns"):
        return True
    return getattr(item, "ndim", 0) == 1 and records.entries_of(item) is None


def is_column(item: Any) -> bool:
    """Whether `item` is customers, but no table of them."""
    return are_customers(item) and not hasattr(item, "columns")


def columns_of(customers: Any, wanted: Wanted) -> Mapping[Any, Any]:
    """Return each field of some customers. Plain numbers are one column, which is `UNNAMED`."""
    if hasattr(customers, "columns"):
        columns = {name: np.asarray(column) for name, column in customers.items()}
        if len(customers) == 1:
            return {name: column[0] for name, column in columns.items()}
        return columns
    if isinstance(customers, Totals):
        return {UNNAMED: customers}
    if not len(customers):
        return {name or UNNAMED: [] for name in wanted}
    if not have_fields(customers, wanted):
        return {UNNAMED: customers}
    if _field_names(customers):
        return {name: customers[name] for name in _field_names(customers)}
    return _columns_of_records(customers, wanted)


def _columns_of_records(customers: Any, wanted: Wanted) -> dict[Any, list[Any]]:
    """Return a column for each field that any customer has, with the wanted ones first."""
    rows = [records.entries_of(customer, wanted) or {} for customer in customers]
    names: dict[Any, None] = {}
    for row in rows:
        names.update(dict.fromkeys(row))
    named = records.named(wanted)
    # A dotted name may be that of a field of a field.
    first = [name for name in named if name in names or name.partition(".")[0] not in names]
    names = dict.fromkeys(first) | names
    absent = None
    if all(isinstance(customer, Counter) for customer in customers):
        absent = 0
    columns = {}
    for name in names:
        columns[name] = [row.get(name, absent) for row in rows]
    return columns


def have_fields(customers: Any, wanted: Wanted) -> bool:
    """Whether some customers are records."""
    if hasattr(customers, "columns") or _field_names(customers):
        return True
    first = first_of(customers)
    return type(first) not in SCALAR_TYPES and records.entries_of(first, wanted) is not None


def first_of(column: Any) -> Any:
    """Return the first value that is not missing, if there is one."""
    if isinstance(column, Totals):
        return column.outline[0]
    for value in column:
        if not is_missing(value):
            return value
    return None


def are_numbers(column: Any) -> bool:
    """Whether a column has any number, or is empty."""
    if isinstance(column, Totals):
        return True
    return not len(column) or not np.isnan(numbers_in(column)).all()


def numbers_in(column: Any) -> Floats:
    """Return a column as floats, with NaN for all that is no number."""
    if isinstance(column, np.ndarray) and column.dtype.kind in "fiub":
        return np.ma.filled(column.astype(float), np.nan)
    if set(map(type, column)) <= SCALAR_TYPES:
        return np.array(list(column), dtype=float)
    return np.array(list(map(number_or_nan, column)), dtype=float)


def _field_names(customers: Any) -> tuple[str, ...]:
    """Return the fields of a structured array. Anything else has none."""
    dtype = getattr(customers, "dtype", None)
    return getattr(dtype, "names", None) or ()
