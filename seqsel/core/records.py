"""Observations that are records of named numbers.

They travel as any others do, in 1-D arrays, whose items then have a float field for each name.
NaN stands for a number that a record lacks.
"""

import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from itertools import chain
from numbers import Number
from typing import Any, cast

import numpy as np

from seqsel.support.arrays import Floats

Wanted = tuple[str | None, ...]
"""The metrics that decide, with the objective first. None stands for the only one."""
ONLY: Wanted = (None,)
EVERY = ""
"""Among the metrics that decide, this stands for all that an observation has."""
UNNAMED = "mean"
"""The name of a plain number among named ones."""
_SEPARATOR = "\x1f"


class Record(float):
    """One record outside an array. As a float it is its first field, which is the objective."""

    __slots__ = ("fields",)
    fields: dict[str, float]

    @classmethod
    def of(cls, fields: dict[str, float]) -> "Record":
        """Return the record with these fields."""
        record = cls(next(iter(fields.values())))
        record.fields = fields
        return record


def named(wanted: Wanted) -> list[str]:
    """Return the metrics that are wanted by name, without the marks for the only one or for all."""
    return [name for name in wanted if name]


def spelt_out(wanted: Wanted, names: Iterable[str]) -> Wanted:
    """Return `wanted` with an observation's own `names` in place of `EVERY`."""
    if EVERY not in wanted:
        return wanted
    distinct = dict.fromkeys([*names, *wanted])
    metrics = tuple(name for name in distinct if name != EVERY and not is_part(name))
    if not metrics:
        return ONLY
    return metrics


def entries_of(item: Any, wanted: Wanted = ONLY) -> Mapping[Any, Any] | None:
    """Return all that `item` holds by name, if it is a record."""
    if isinstance(item, Mapping):
        return item
    if isinstance(item, Record):
        return item.fields
    if isinstance(item, np.void) and item.dtype.names:
        return dict(zip(item.dtype.names, item.item(), strict=True))
    if hasattr(item, "iloc"):
        if _is_pandas_row(item):
            return dict(item.items())
        return None
    names = _attribute_names(item, wanted)
    if not names:
        return None
    # A metric may be a property.
    names += [name for name in wanted if name and hasattr(item, name)]
    return {name: getattr(item, name) for name in names}


def _is_pandas_row(item: Any) -> bool:
    return item.ndim == 1 and len(item) > 0 and all(isinstance(key, str) for key in item.index)


def _attribute_names(item: Any, wanted: Wanted) -> list[str]:
    """Return the fields of a dataclass, a named tuple or, if a metric is named, any object."""
    if dataclasses.is_dataclass(item):
        return [field.name for field in dataclasses.fields(item)]
    if isinstance(item, tuple):
        return list(getattr(item, "_fields", ()))
    if (
        wanted[0] is not None
        and hasattr(item, "__dict__")
        and not isinstance(item, Number | np.ndarray)
    ):
        return [name for name in vars(item) if not name.startswith("_")]
    return []


def to_array(items: Sequence[float]) -> Floats:
    """Return numbers or `Record`s as an array."""
    if Record not in set(map(type, items)):
        return np.array(items, dtype=float)
    rows = []
    for item in items:
        if isinstance(item, Record):
            rows.append(item.fields)
        else:
            rows.append({UNNAMED: item})
    # A layout is the names of a row's fields, in their order. As a rule all rows have the same.
    layouts = dict.fromkeys(map(tuple, rows))
    names = _distinct_names(layouts)
    if len(layouts) == 1:
        numbers = chain.from_iterable(map(dict.values, rows))
        table = np.fromiter(numbers, float).reshape(len(rows), len(names))
    else:
        table = np.array([_in_order(row, names) for row in rows])
    return np.asarray(table.view(dtype_of(names))[:, 0])


def _distinct_names(layouts: Iterable[Iterable[str]]) -> tuple[str, ...]:
    """Return each name once, in the order in which they first come."""
    return tuple(dict.fromkeys(chain.from_iterable(layouts)))


def _in_order(row: Mapping[str, float], names: tuple[str, ...]) -> list[float]:
    return [row.get(name, math.nan) for name in names]


def joined(parts: Sequence[Floats]) -> Floats:
    """Concatenate arrays, whatever fields each has."""
    if len({part.dtype for part in parts}) > 1:
        # An empty part adds no fields, but one must stay if all are empty.
        parts = [part for part in parts if len(part)] or parts[:1]
        if any(part.dtype.names for part in parts):
            names = _distinct_names(map(columns, parts))
            parts = [widened(part, names) for part in parts]
    return np.concatenate(parts)


def columns(values: Floats) -> dict[str, Floats]:
    """Return each metric of an array, of any shape."""
    if not values.dtype.names:
        return {UNNAMED: values}
    return {name: cast(Any, values)[name] for name in values.dtype.names}


def column(values: Floats, metric: str | None = None) -> Floats:
    """Return one metric of an array or, without a name, the first that each item has."""
    if values.dtype.names is None:
        return values
    if metric is not None:
        return np.asarray(cast(Any, values)[metric])
    return _first_of([cast(Any, values)[name] for name in metric_names(values)])


def metric_names(values: Floats) -> tuple[str, ...]:
    """Return the names of an array's fields, but for the hidden ones."""
    return _metric_names(values.dtype)


@lru_cache(maxsize=256)
def _metric_names(dtype: Any) -> tuple[str, ...]:
    return tuple(name for name in dtype.names or [UNNAMED] if not is_part(name))


def part_name(metric: str, part: str) -> str:
    """Return the name of a hidden field that holds some part of a metric, such as its count."""
    return f"{metric}{_SEPARATOR}{part}"


def is_part(name: object) -> bool:
    """Whether a field is a hidden one."""
    return isinstance(name, str) and _SEPARATOR in name


def part(values: Floats, metric: str | None, which: str) -> Floats | None:
    """Return a hidden field of an array, if it has that field."""
    fields = values.dtype.fields
    if fields is None:
        return None
    if metric is None:
        metrics = metric_names(values)
    else:
        metrics = (metric,)
    candidates = []
    for name in metrics:
        field = part_name(name, which)
        if field in fields:
            candidates.append(cast(Any, values)[field])
    if not candidates:
        return None
    return _first_of(candidates)


def _first_of(candidates: list[Floats]) -> Floats:
    """Return, for each item, the first of the candidates' numbers that is not NaN."""
    first, *others = candidates
    if np.isnan(first).any():
        for other in others:
            first = np.where(np.isnan(first), other, first)
    return first


@lru_cache(maxsize=64)
def dtype_of(names: tuple[str, ...]) -> Any:
    """Return the type of an array with these fields."""
    return np.dtype([(name, "<f8") for name in names])


def widened(values: Floats, names: tuple[str, ...]) -> Floats:
    """Return a copy of an array with these fields, which include its own."""
    wider: Any = np.full(values.shape, np.nan, dtype_of(names))
    for name, numbers in columns(values).items():
        wider[name] = numbers
    return np.asarray(wider)
