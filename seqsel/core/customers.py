"""Reduce a run's customers to totals and counts, and let a lacking value count for nothing."""

from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from seqsel.core import faults, records, samples
from seqsel.core.estimands import COUNT, LACKING, POOLED
from seqsel.core.records import UNNAMED, Record, part_name
from seqsel.core.settings import Settings
from seqsel.core.usable import (
    LARGEST,
    SCALAR_TYPES,
    infinity_among,
    is_missing,
    metrics_of,
    number_or_nan,
)
from seqsel.errors import ObservationError
from seqsel.support.arrays import Flags, Floats


class Quotient(float):
    """A run's metric that is one of its totals over another, the `denominator`."""

    denominator: float = 0.0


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


def totalled(result: Any, settings: Settings, skips: bool, position: int = 0) -> Any:
    """Return one run's result as a `Record` of totals and counts, if it needs to be one.

    Any other result is returned as it is, to be read or refused as any observation is. With
    `skips`, a value that is lacking counts for nothing; without, it raises `ObservationError`.
    For a `what_if` the record also holds a sample of the customers, by the run's `position`.
    """
    if type(result) is Record or (type(result) is float and not skips):
        return result
    if (entries := _entries(result, settings, skips)) is None:
        return result
    entries = _with_all_that_decide(entries, settings, skips)
    if entries is None:
        return result
    wanted = records.spelt_out(settings.wanted, _metrics(entries))
    deciding = {name or next(iter(entries)) for name in wanted}
    fields: dict[str, float] = {}
    for name, value in entries.items():
        fields |= _fields(name, value, settings if name in deciding else None, skips)
        if name in fields and _is_column(value) and settings.study and settings.study.keeps(name):
            fields |= samples.fields_of(name, _usable_values(value), position)
    return Record.of(fields)


def _is_column(value: Any) -> bool:
    return are_customers(value) and not hasattr(value, "columns")


def _usable_values(column: Any) -> Floats:
    if isinstance(column, Totals):
        return column.outline
    numbers = _numbers(column)
    return numbers[np.abs(numbers) <= LARGEST]


def _entries(result: Any, settings: Settings, skips: bool) -> Mapping[Any, Any] | None:
    """Return, by name, each value or column of a result that is more than a plain record."""
    if hasattr(result, "columns"):
        return _columns_of_table(result)
    if are_customers(result):
        return _columns(result, settings)
    if (entries := records.entries_of(result, settings.wanted)) is None:
        return _single_value(result, settings, skips)
    has_parts = any(type(x) is Quotient or are_customers(x) for x in entries.values())
    return entries if skips or has_parts else None


def _columns_of_table(table: Any) -> Mapping[Any, Any]:
    columns = {name: np.asarray(column) for name, column in table.items()}
    return {name: x[0] for name, x in columns.items()} if len(table) == 1 else columns


def _single_value(result: Any, settings: Settings, skips: bool) -> Mapping[Any, Any] | None:
    if skips and is_missing(result):
        return {name or UNNAMED: result for name in settings.wanted}
    needs_count = skips or type(result) is Quotient
    return {UNNAMED: result} if needs_count and not any(settings.wanted) else None


def _columns(customers: Any, settings: Settings) -> Mapping[Any, Any]:
    if isinstance(customers, Totals):
        return {UNNAMED: customers}
    if not len(customers):
        return {name or UNNAMED: [] for name in settings.wanted}
    if names := getattr(getattr(customers, "dtype", None), "names", None):
        return {name: customers[name] for name in names}
    first = next((each for each in customers if not is_missing(each)), None)
    if type(first) in SCALAR_TYPES or records.entries_of(first, settings.wanted) is None:
        return {UNNAMED: customers}
    rows = [records.entries_of(customer, settings.wanted) or {} for customer in customers]
    names = dict.fromkeys([*filter(None, settings.wanted), *(name for row in rows for name in row)])
    return {name: [row.get(name) for row in rows] for name in names}


def _with_all_that_decide(
    given: Mapping[Any, Any], settings: Settings, skips: bool
) -> dict[str, Any] | None:
    """Return the entries with the objective first, or None if a metric that decides is absent."""
    entries = {str(name) or "''": value for name, value in given.items()}
    named = list(filter(None, settings.wanted))
    if absent := [name for name in named if name not in entries]:
        if list(entries) == [UNNAMED]:
            raise ObservationError(
                f"holds plain numbers, with no metric {absent[0]!r}. Leave that name out, or give "
                "a record such as a dict for each customer."
            )
        if not skips:
            return None
    if None not in settings.wanted:
        return dict.fromkeys(named) | entries or {UNNAMED: None}
    only = _only_metric(entries)
    return None if only is None else {only: entries[only]}


def _metrics(entries: Mapping[str, Any]) -> Iterator[str]:
    yield from metrics_of(entries)
    columns = {name: x for name, x in entries.items() if not hasattr(x, "columns")}
    yield from (name for name, x in columns.items() if are_customers(x) and _are_numbers(x))


def _only_metric(metrics: Mapping[str, Any]) -> str | None:
    """Return the one metric of a result. A single number goes before a list, which may be a log."""
    numbers = [name for name, value in metrics.items() if abs(number_or_nan(value)) <= LARGEST]
    lists = [name for name, x in metrics.items() if are_customers(x) and _are_numbers(x)]
    found = numbers or lists or [name for name, value in metrics.items() if is_missing(value)]
    found = found or list(metrics)
    return found[0] if len(found) == 1 else None


def _are_numbers(column: Any) -> bool:
    if isinstance(column, Totals):
        return True
    return not len(column) or not np.isnan(_numbers(column)).all()


def _numbers(column: Any) -> Floats:
    """Return a column as floats, with NaN for all that is no number."""
    if isinstance(column, np.ndarray) and column.dtype.kind in "fiub":
        return np.ma.filled(column.astype(float), np.nan)
    is_plain = set(map(type, column)) <= SCALAR_TYPES
    return np.array(list(column if is_plain else map(number_or_nan, column)), dtype=float)


def _fields(name: str, value: Any, deciding: Settings | None, skips: bool) -> dict[str, float]:
    """Return the fields that stand for one entry. One that decides nothing need not be usable."""
    if isinstance(value, Totals):
        return {name: value.total, part_name(name, COUNT): float(value.count)}
    is_column = _is_column(value)
    if not is_column and abs(number := number_or_nan(value)) <= LARGEST:
        return {name: number} | _pooled(name, value)
    column = value if is_column else [value]
    numbers = _numbers(column)
    usable = np.abs(numbers) <= LARGEST
    present = numbers[usable]
    fields = {name: float(present.sum()), part_name(name, COUNT): float(len(present))}
    if deciding is None:
        return fields if len(present) else {}
    if not usable.all():
        _check(name, column, usable, skips, is_column)
        fields[part_name(name, LACKING)] = float(len(numbers) - len(present))
    for estimand in deciding.estimands:
        if estimand.within and estimand.metric in (None, name):
            inside = estimand.is_within(present).sum()
            fields[part_name(name, estimand.part_within)] = float(inside)
    return fields


def _pooled(name: str, value: Any) -> dict[str, float]:
    if type(value) is not Quotient or not 0 < value.denominator <= LARGEST:
        return {}
    pooled = part_name(name, POOLED)
    return {pooled: value * value.denominator, part_name(pooled, COUNT): value.denominator}


def _check(name: str, column: Any, usable: Flags, skips: bool, is_column: bool) -> None:
    """Refuse the first value that is no number, unless it is missing and may be skipped."""
    for position, (item, is_usable) in enumerate(zip(column, usable, strict=True)):
        if not is_usable and not (skips and is_missing(item)):
            whose = f"has a customer, number {position + 1:,}," if is_column else "is one"
            what = "that" if name == UNNAMED else f"whose {name!r}"
            error = ObservationError(f"{whose} {what} is {faults.of_field(name, item)}")
            error.missing = is_missing(item)
            error.infinity = infinity_among([item])
            raise error
