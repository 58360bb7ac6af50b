"""Which values can serve as the numbers of an observation."""

import datetime
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from seqsel.support.arrays import Floats

# Squares of sums of anything smaller cannot overflow.
LARGEST = 1e100
SCALAR_TYPES = frozenset(
    {float, int, bool, np.float64, np.float32, np.int64, np.int32, np.intp, np.bool_}
)
TIMES = (np.timedelta64, np.datetime64, datetime.timedelta, datetime.date)
"""NumPy's turn into a count of nanoseconds, or of whatever their unit is, if asked for a float."""


def is_missing(item: Any) -> bool:
    """Whether `item` is None, NaN, or one of NumPy's and pandas' marks for no value."""
    if isinstance(item, float | np.floating):
        return bool(item != item)
    return item is None or type(item).__name__ in ("NAType", "NaTType", "MaskedConstant")


def all_usable(values: Floats) -> bool:
    """Whether all `values` are finite, and small enough to square."""
    return not values.size or bool(np.maximum.reduce(np.abs(values), None) <= LARGEST)


def number_or_nan(item: Any) -> float:
    """Return `item` as a float, or NaN if it is not one real number."""
    if (
        item is None
        or isinstance(item, (str, bytes, np.complexfloating, *TIMES))
        or getattr(item, "ndim", 0) > 0
    ):
        return np.nan
    if isinstance(item, np.ndarray) and item.dtype.kind in "mM":
        return np.nan
    try:
        return float(item)
    except (TypeError, ValueError, OverflowError):
        return np.nan


def metrics_of(entries: Mapping[Any, Any]) -> Iterator[str]:
    """Yield the names of the entries that are numbers, usable or not, or that are missing."""
    for name, value in entries.items():
        if is_missing(value) or not np.isnan(number_or_nan(value)):
            yield str(name) or "''"


def numbers_of(entries: Mapping[Any, Any]) -> dict[str, float]:
    """Return those of a record's `entries` that are usable numbers."""
    numbers = {}
    for name, value in entries.items():
        if type(value) is not float:
            value = number_or_nan(value)
        if abs(value) <= LARGEST:
            numbers[str(name) or "''"] = value
    return numbers


def infinity_among(items: Iterable[Any]) -> float:
    """Return the first of some items that is infinite, or else 0."""
    for item in items:
        number = number_or_nan(item)
        if math.isinf(number):
            return number
    return 0.0
