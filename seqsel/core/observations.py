"""The one place where what a system gives is turned into arrays of observations.

A system may give numbers or records, singly or in blocks. The usual forms are converted as a whole,
and the rest item by item. A bad item is not refused at once, since the race may end before it is
needed: its error is returned beside the observations that came ahead of it.
"""

from collections.abc import Collection
from typing import Any

import numpy as np

from seqsel.core import counters, faults, nesting, records
from seqsel.core.records import EVERY, ONLY, Record, Wanted, spelt_out
from seqsel.core.settings import Name
from seqsel.core.usable import (
    LARGEST,
    all_usable,
    infinity_among,
    is_missing,
    metrics_of,
    number_or_nan,
    numbers_of,
)
from seqsel.errors import ObservationError
from seqsel.support.arrays import Floats

NOTHING: Floats = np.empty(0)


def read(
    item: Any, system: Name, before: int, wanted: Wanted = ONLY
) -> tuple[Floats, ObservationError | None]:
    """Return the observations in `item`: a number, a record, or a 1-D block of either.

    If one is bad, return those ahead of it and an error to raise should it ever be needed.
    `before` is how many observations `system` has given so far.
    """
    values = _usable_array(item, wanted)
    if values is not None:
        return values, None
    if _is_block(item):
        items = item
    else:
        items = [item]
    if len(items) and (any(wanted) or records.entries_of(next(iter(items))) is not None):
        return _read_records(items, system, before, wanted)
    return read_each(items, system, before)


def read_each(items: Any, system: Name, before: int) -> tuple[Floats, ObservationError | None]:
    """Do as `read` does, for a list or 1-D array each of whose items must be one number."""
    if isinstance(items, np.ma.MaskedArray) and items.dtype.kind not in "mM":
        items = np.ma.filled(items.astype(float), np.nan)
    elif not isinstance(items, list):
        items = np.asarray(items)
    if isinstance(items, np.ndarray) and items.dtype.kind in "fiub":
        values = items.astype(float)
    elif set(map(type, items)) <= {float, np.float64}:
        values = np.array(items, dtype=float)
    else:
        values = np.array(list(map(number_or_nan, items)), dtype=float)
    if all_usable(values):
        return values, None
    bad = int(np.argmin(np.abs(values) <= LARGEST))
    fault = faults.of_number(items[bad])
    error = ObservationError(
        f"Observation {before + bad + 1} of system {system!r} is {fault}", system
    )
    error.missing = is_missing(items[bad])
    error.infinity = infinity_among([items[bad]])
    return values[:bad], error


def as_record(item: Any, wanted: Wanted) -> Any:
    """Return the numbers of a record, as they are now; or `item` itself if it will not do."""
    objective = wanted[0]
    if objective and type(item) is dict and _is_usable_dict(item, wanted):
        record = Record(item[objective])
        record.fields = {objective: 0.0, **item}
        return record
    if objective == EVERY and type(item) is dict and item and _is_usable_dict(item, wanted[1:]):
        return Record.of(item.copy())
    if type(item) is Record:
        return item
    entries = records.entries_of(item, wanted)
    if entries is None:
        return item
    flat = nesting.flattened(entries, wanted, takes_lists=False)
    fields = numbers_of(flat)
    metrics = list(fields)
    if flat is not entries:
        metrics = [name for name in fields if not records.is_part(name)]
    if not metrics and counters.zeros_among(fields):
        return Record.of({records.UNNAMED: np.nan} | fields)
    if not _has_all(metrics, spelt_out(wanted, metrics_of(flat))):
        return item
    first = objective or metrics[0]
    return Record.of({first: 0.0} | fields)  # The placeholder only puts that field first.


def lacking(item: Any, wanted: Wanted) -> list[bool]:
    """Say for each metric that decides whether `item` lacks a value for it."""
    if type(item) is float:
        return [is_missing(item)]
    entries = records.entries_of(item, wanted)
    if entries is None:
        return [is_missing(item)]
    entries = nesting.flattened(entries, wanted, takes_lists=True)
    wanted = spelt_out(wanted, metrics_of(entries))
    if not any(wanted):
        return [not numbers_of(entries) and any(map(is_missing, entries.values()))]
    return [is_missing(entries.get(name)) for name in wanted]


def _deciding_values(item: Any, wanted: Wanted) -> list[Any]:
    entries = records.entries_of(item, wanted)
    if entries is None:
        return [item]
    if not any(wanted):
        return list(entries.values())
    return [entries.get(name) for name in wanted]


def _is_block(item: Any) -> bool:
    is_series = isinstance(item, list) or (hasattr(item, "__array__") and np.ndim(item) == 1)
    return is_series and records.entries_of(item) is None


def _has_all(names: Collection[str], wanted: Wanted) -> bool:
    """Whether each wanted metric is among `names`. One without a name must be the only one."""
    for name in wanted:
        if name and name not in names:
            return False
        if not name and len(names) != 1:
            return False
    return True


def _is_usable_dict(item: dict[Any, Any], wanted: Wanted) -> bool:
    """Whether `item` is the usual record, which needs no conversion: floats under plain names."""
    for name, value in item.items():
        if not (type(value) is float and abs(value) <= LARGEST and type(name) is str and name):
            return False
    return all(map(item.__contains__, wanted))


def _usable_array(item: Any, wanted: Wanted) -> Floats | None:
    """Convert a 1-D array as a whole, if nothing in it calls for a closer look."""
    if type(item) is not np.ndarray or item.ndim != 1:
        return None
    if item.dtype.names:
        return _usable_records(item, wanted)
    if item.dtype == float and not any(wanted) and all_usable(item):
        return item.copy()
    return None


def _usable_records(block: Any, wanted: Wanted) -> Floats | None:
    """Convert a structured array as a whole, with the objective first, if all of it is usable."""
    names = [name for name in block.dtype.names if block.dtype[name].kind in "fiub"]
    if not _has_all(names, spelt_out(wanted, names)):
        return None
    if EVERY in wanted and any(block.dtype[name].kind in "mMV" for name in block.dtype.names):
        return None  # Each is read alone, so that what is left out is named.
    names.sort(key=lambda name: name != wanted[0])
    values: Floats = block[names].astype(records.dtype_of(tuple(names)))
    if all_usable(values.view(float)):
        return values
    return None


def _read_records(
    items: Any, system: Name, before: int, wanted: Wanted
) -> tuple[Floats, ObservationError | None]:
    if set(map(type, items)) == {Record}:
        return records.to_array(items), None
    taken: list[float] = []
    for item in items:
        record = as_record(item, wanted)
        if type(record) is not Record:
            fault = faults.of_record(item, wanted)
            error = ObservationError(
                f"Observation {before + len(taken) + 1} of system {system!r} {fault}", system
            )
            error.missing = any(lacking(item, wanted))
            error.infinity = infinity_among(_deciding_values(item, wanted))
            return records.to_array(taken), error
        taken.append(record)
    return records.to_array(taken), None
