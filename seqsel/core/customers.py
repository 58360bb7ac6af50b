"""Reduce a run's customers to totals and counts, and let a lacking value count for nothing.

A mean over all customers is not the mean of the runs' means, since busy runs have more customers.
So each list in a run's result becomes its total, with its count in a hidden field beside it. The
record that results has a fixed size, however many customers the run had.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from seqsel.core import counters, faults, nesting, records, samples
from seqsel.core.columns import (
    Totals,
    are_customers,
    are_numbers,
    columns_of,
    is_column,
    numbers_in,
)
from seqsel.core.estimands import COUNT, LACKING, POOLED, SKIPS
from seqsel.core.records import UNNAMED, Record, part_name
from seqsel.core.settings import Settings
from seqsel.core.usable import (
    LARGEST,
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


def totalled(result: Any, settings: Settings, skips: bool, position: int = 0) -> Any:
    """Return one run's result as a `Record` of totals and counts, if it needs to be one.

    Any other result is returned as it is, to be read or refused as any observation is. With
    `skips`, a value that is lacking counts for nothing; without, it raises `ObservationError`.
    For a `what_if` the record also holds a sample of the customers, by the run's `position`.
    """
    if type(result) is Record or (type(result) is float and not skips):
        return result
    entries = _entries(result, settings, skips)
    if entries is None:
        return result
    entries = _with_all_that_decide(entries, settings, skips)
    if entries is None:
        return result
    deciding = _deciding_names(entries, settings)
    fields: dict[str, float] = {}
    for name, value in entries.items():
        # A gap in a nested log that nobody has asked for gets a warning, and stops nothing.
        may_lack = skips or (name not in settings.wanted and "." in name)
        fields |= _fields(name, value, settings, decides=name in deciding, skips=may_lack)
        if name in fields and is_column(value) and settings.study and settings.study.keeps(name):
            fields |= samples.fields_of(name, _usable_values(value), position)
    if skips and settings.study is not None:
        fields[SKIPS] = 0.0
    return Record.of(fields)


def _deciding_names(entries: Mapping[str, Any], settings: Settings) -> set[str]:
    """Return the names of the entries that the answer rests on, which must therefore be usable."""
    deciding = set()
    for name in records.spelt_out(settings.wanted, _metrics(entries)):
        if name:
            deciding.add(name)
        else:
            deciding.add(next(iter(entries)))  # No name stands for the only entry.
    if settings.study is not None:
        deciding.update(filter(settings.study.keeps, _metrics(entries)))
    return deciding


def _usable_values(column: Any) -> Floats:
    if isinstance(column, Totals):
        return column.outline
    numbers = numbers_in(column)
    return numbers[np.abs(numbers) <= LARGEST]


def _entries(result: Any, settings: Settings, skips: bool) -> Mapping[Any, Any] | None:
    """Return, by name, each value or column of a result that is more than a plain record."""
    if are_customers(result):
        return _flattened(columns_of(result, settings.wanted), settings)
    entries = records.entries_of(result, settings.wanted)
    if entries is None:
        return _single_value(result, settings, skips)
    flat = _flattened(entries, settings)
    has_parts = any(type(value) is Quotient or are_customers(value) for value in entries.values())
    if skips or has_parts or flat is not entries:
        return flat
    return None


def _flattened(entries: Mapping[Any, Any], settings: Settings) -> Mapping[Any, Any]:
    """Return the flat entries, unless what decides is then lost, and is to be refused by name."""
    flat = nesting.flattened(entries, settings.wanted, takes_lists=True)
    if flat is entries:
        return entries
    names = list(map(str, entries))
    lost = [name for name in settings.wanted if name in names and name not in flat]
    if not all(_may_be_nested(name, settings) for name in lost):
        return entries
    if not all(map(records.is_part, flat)):
        return flat
    if counters.zeros_among(flat):
        return {UNNAMED: [], **flat}
    return entries


def _may_be_nested(name: str | None, settings: Settings) -> bool:
    """Whether a name may stand for all the metrics of a record, and need not be one number."""
    study = settings.study
    if study is None or name not in study.metrics:
        return False
    numbers = {*study.per, *study.per.values(), *map(study.base_of, study.precision)}
    for limit in settings.limits:
        numbers.update(records.named((limit.metric, limit.per)))
    return name not in numbers


def _single_value(result: Any, settings: Settings, skips: bool) -> Mapping[Any, Any] | None:
    """Return the entries of a result that is no record, or None if it needs no count."""
    if skips and is_missing(result):
        return {name or UNNAMED: result for name in settings.wanted}
    needs_count = skips or type(result) is Quotient
    if needs_count and not any(settings.wanted):
        return {UNNAMED: result}
    return None


def _with_all_that_decide(
    given: Mapping[Any, Any], settings: Settings, skips: bool
) -> dict[str, Any] | None:
    """Return the entries with the objective first, or None if a metric that decides is absent."""
    entries = {str(name) or "''": value for name, value in given.items()}
    named = [
        name for name in records.named(settings.wanted) if not _is_nested(name, entries, settings)
    ]
    absent = [name for name in named if name not in entries]
    if absent:
        if list(entries) == [UNNAMED]:
            raise ObservationError(
                f"holds plain numbers, with no metric {absent[0]!r}. Leave that name out, or give "
                "a record such as a dict for each customer."
            )
        if not skips:
            return None
    if None not in settings.wanted:
        ordered = dict.fromkeys(named) | entries
        if not ordered:
            return {UNNAMED: None}
        return ordered
    only = _only_metric(entries)
    if only is None:
        return None
    return {only: entries[only]}


def _is_nested(name: str, entries: Mapping[str, Any], settings: Settings) -> bool:
    """Whether a name stands for a record whose own metrics are among the flat `entries`."""
    return _may_be_nested(name, settings) and any(key.startswith(f"{name}.") for key in entries)


def _metrics(entries: Mapping[str, Any]) -> Iterator[str]:
    """Yield the names of the single numbers, and then those of the columns of numbers."""
    for name in metrics_of(entries):
        if not records.is_part(name):
            yield name
    for name, value in entries.items():
        if is_column(value) and are_numbers(value):
            yield name


def _only_metric(entries: Mapping[str, Any]) -> str | None:
    """Return the one metric of a result. A single number goes before a list, which may be a log."""
    numbers = [name for name, value in entries.items() if abs(number_or_nan(value)) <= LARGEST]
    lists = [name for name, value in entries.items() if are_customers(value) and are_numbers(value)]
    candidates = numbers or lists
    if not candidates:
        candidates = [name for name, value in entries.items() if is_missing(value)]
    if not candidates:
        candidates = list(entries)
    if len(candidates) == 1:
        return candidates[0]
    return None


def _fields(
    name: str, value: Any, settings: Settings, decides: bool, skips: bool
) -> dict[str, float]:
    """Return the fields that stand for one entry. One that decides nothing need not be usable."""
    if isinstance(value, Totals):
        return {name: value.total, part_name(name, COUNT): float(value.count)}
    is_many = is_column(value)
    if is_many:
        column = value
    else:
        number = number_or_nan(value)
        if abs(number) <= LARGEST:
            return {name: number} | _pooled(name, value)
        column = [value]
    numbers = numbers_in(column)
    usable = np.abs(numbers) <= LARGEST
    present = numbers[usable]
    fields = {name: float(present.sum()), part_name(name, COUNT): float(len(present))}
    if not decides:
        if len(present):
            return fields
        return {}
    if not usable.all():
        _check(name, column, usable, skips, is_many)
        fields[part_name(name, LACKING)] = float(len(numbers) - len(present))
    for estimand in settings.estimands:
        if estimand.within and estimand.metric in (None, name):
            inside = estimand.is_within(present).sum()
            fields[part_name(name, estimand.part_within)] = float(inside)
    return fields


def _pooled(name: str, value: Any) -> dict[str, float]:
    """Return the hidden fields for the numerator and the denominator of a `Quotient`."""
    if type(value) is not Quotient or not 0 < value.denominator <= LARGEST:
        return {}
    pooled = part_name(name, POOLED)
    return {pooled: value * value.denominator, part_name(pooled, COUNT): value.denominator}


def _check(name: str, column: Any, usable: Flags, skips: bool, is_many: bool) -> None:
    """Refuse the first value that is no number, unless it is missing and may be skipped."""
    for position, (item, is_usable) in enumerate(zip(column, usable, strict=True)):
        if is_usable or (skips and is_missing(item)):
            continue
        subject = "is one"
        describe = faults.of_field
        if is_many:
            subject = f"has a customer, number {position + 1:,},"
            describe = faults.of_customer
        field = f"whose {name!r}"
        if name == UNNAMED:
            field = "that"
        error = ObservationError(f"{subject} {field} is {describe(name, item)}")
        error.missing = is_missing(item)
        error.infinity = infinity_among([item])
        raise error
