"""Flatten the records inside a record, and mark whatever cannot be a metric.

`{"delay": {"urgent": 3}}` has the metric "delay.urgent". What is no number leaves a hidden field
behind that says why, so that its name reaches the result by the same road as the numbers.
"""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from seqsel.core import columns, counters, records
from seqsel.core.records import EVERY, ONLY, Wanted
from seqsel.core.usable import SCALAR_TYPES, TIMES, is_missing, number_or_nan

MOST_KEYS = 64
MOST_LEVELS = 4
"""A record with more keys, or deeper, is likely a log or the model itself."""
TIME = "a time"
ARRAY = "an array"
LIST = "a list"
LARGE = "too large"
OTHER = "no number"
MEASUREMENTS = (TIME, ARRAY, LIST, LARGE)
"""The kinds of what is left out that may well hold results, as a label does not."""
_LEFT_OUT = records.part_name("", "left out: ")
PICK_THE_FIELD = "From rows such as (time, wait), pick the field, as in `[row[1] for row in log]`"
CURES = {
    TIME: "a time has no unit. Give a number, as with `wait.total_seconds() / 60`",
    ARRAY: (
        "a tuple or an array of several dimensions could mean many things. Give a dict of named "
        f"numbers, one number such as its sum, or a flat list of customers. {PICK_THE_FIELD}"
    ),
    LIST: ("only a replication may hold a list of customers. Give one number, such as its sum"),
    LARGE: (
        f"a record inside another is read only if it has up to {MOST_KEYS} keys, none of "
        f"them floats, and lies up to {MOST_LEVELS} deep. Give its values as a list"
    ),
    OTHER: "only numbers are metrics. To count a kind of outcome, give true or false",
}
"""For each kind, why it is no metric and what to give in its place."""


@dataclass(frozen=True)
class LeftOut:
    """Stands for a value that a store did not keep."""

    kind: str


def flattened(entries: Mapping[Any, Any], wanted: Wanted, takes_lists: bool) -> Mapping[Any, Any]:
    """Return a record's entries, with those of the records inside it that are `wanted`.

    Args:
        takes_lists: Whether an entry may be a list of customers, as it may in a replication.
    """
    if None in wanted:
        return entries
    if not isinstance(entries, Counter) and _are_numbers(entries, wanted):
        return entries
    return dict(_Walk(wanted, takes_lists).entries(entries, "", EVERY in wanted, level=0))


def inside(value: Any, level: int) -> Mapping[Any, Any] | None:
    """Return the entries of a value that lies so many records deep, if it is to be flattened."""
    entries = _entries_of(value)
    if entries is None or level > MOST_LEVELS or len(entries) > MOST_KEYS:
        return None
    # Keys that are floats are times, and would be new metrics in every run.
    if any(isinstance(key, float) for key in entries):
        return None
    return entries


def why_no_metric(value: Any, takes_lists: bool = True) -> str:
    """Return the kind of a value that cannot be a metric, or nothing if it can."""
    if isinstance(value, LeftOut):
        return value.kind
    if _entries_of(value) is not None:
        return LARGE
    if columns.is_column(value):
        if not columns.are_numbers(value):
            return _kind_of(columns.first_of(value))
        if not takes_lists:
            return LIST
        return ""
    if is_missing(value) or not math.isnan(number_or_nan(value)):
        return ""
    return _kind_of(value)


def left_out_as(field: str) -> tuple[str, str]:
    """Return the name and the kind of what a hidden field marks. The kind is empty if nothing."""
    name, _, kind = field.partition(_LEFT_OUT)
    return name, kind


def _are_numbers(entries: Mapping[Any, Any], wanted: Wanted) -> bool:
    """Whether all that is wanted is there as plain numbers, as it is in nearly every record."""
    if EVERY in wanted:
        return SCALAR_TYPES.issuperset(map(type, entries.values()))
    return SCALAR_TYPES.issuperset(map(type, map(entries.get, wanted)))


def _entries_of(value: Any) -> Mapping[Any, Any] | None:
    if isinstance(value, LeftOut | columns.Totals | str) or type(value) in SCALAR_TYPES:
        return None
    if not columns.are_customers(value):
        return records.entries_of(value)
    if columns.have_fields(value, ONLY):
        return columns.columns_of(value, ONLY)
    return None


def _kind_of(value: Any) -> str:
    if isinstance(value, TIMES):
        return TIME
    if isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0:
        return ARRAY
    return OTHER


class _Walk:
    """A walk through a record and the records inside it, which gives each value a dotted name."""

    def __init__(self, wanted: Wanted, takes_lists: bool) -> None:
        self._named = records.named(wanted)
        self._takes_lists = takes_lists

    def entries(
        self, record: Mapping[Any, Any], prefix: str, wants_all: bool, level: int
    ) -> Iterator[tuple[str, Any]]:
        """Yield the flat entries of a record, whose names all start with `prefix`."""
        for key, value in record.items():
            name = f"{prefix}{key}"
            is_named = name in self._named
            is_wanted = wants_all or is_named
            if type(value) in SCALAR_TYPES or not (is_wanted or self._named_in(f"{name}.")):
                yield name, value
                continue
            inner = None
            if self._takes_lists or not columns.are_customers(value):
                inner = inside(value, level + 1)
            if inner is not None:
                yield from self.entries(inner, f"{name}.", is_wanted, level + 1)
                continue
            kind = why_no_metric(value, self._takes_lists)
            if kind and not is_named:
                yield f"{name}{_LEFT_OUT}{kind}", 0.0
            else:
                yield name, value
        if isinstance(record, Counter):
            yield from self._absent_keys(record, prefix)

    def _absent_keys(self, counter: Counter[Any], prefix: str) -> Iterator[tuple[str, float]]:
        """Yield a zero for each wanted key that a `Counter` lacks, and one for all other keys."""
        present = {f"{prefix}{key}" for key in counter}
        for name in self._named_in(prefix):
            if name not in present:
                yield name, 0.0
        yield prefix + counters.ZERO, 0.0

    def _named_in(self, prefix: str) -> list[str]:
        return [name for name in self._named if name.startswith(prefix)]
