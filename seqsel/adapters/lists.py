"""Find what is new in a list that may be emptied, replaced, or built afresh at each look.

A model appends its results to a list, and seqsel reads each item as soon as it is there. Models do
more than append, though: they clear the list after a warm-up, trim it, or fill in a record later.
So the reader remembers the last item that it read, to tell whether the list is still the same one.
It also keeps copies of recent records, and now and then audits them for a value that has changed.
"""

import copy
import reprlib
from collections.abc import Callable, Collection
from numbers import Real
from typing import Any

from seqsel.adapters.left_out import LeftOut
from seqsel.adapters.metric import Metric, value_of
from seqsel.core.records import Wanted, spelt_out
from seqsel.core.usable import SCALAR_TYPES, is_missing, metrics_of
from seqsel.errors import InputError, ModelError

Test = Callable[[Any], object] | None
_LEAST_AUDITED = 512
_PASSED_OVER = object()
"""Stands in for the value of a record for which `where=` does not hold."""


def check_list(items: object) -> None:
    """Refuse what cannot be watched as a list."""
    if isinstance(items, str | dict) or not hasattr(items, "__getitem__"):
        raise InputError(
            "outputs must be the list that the model appends to, or a function that returns it, "
            f"not {type(items).__name__}. For a level use time_average(), and for a counter "
            "throughput()."
        )
    if getattr(items, "maxlen", None) is not None:
        raise InputError("outputs cannot be a deque with a maxlen: new items would go unnoticed")


class ListReader:
    """Reads each item of a model's list once. The arguments are those of `observe`."""

    def __init__(self, metric: Metric, ready: Test, where: Test, skips: bool = False) -> None:
        self._metric = metric
        self._ready = ready
        self._where = where
        self.skips = skips
        """Whether missing values are passed over."""
        self.left_out: LeftOut | None = None
        self.items: Any = []
        """The list as it was last looked at."""
        self.seen = 0
        """How many of its items have been read."""
        self.last: Any = None
        """The last item that was read. While it stays in its place, the list has only grown."""
        self.kept: int | None = None
        """If the last `read` found that old items had been thrown away: how many were kept."""
        self._next_audit = 1
        self._first: Any = None
        # What the latest items held when they were read, and the values that they gave.
        self._copies: list[Any] = []
        self._values: list[Any] = []

    @property
    def plain_kinds(self) -> Collection[type]:
        """The types of item that are their own value, so that a caller may take them itself.

        They are dicts if the last item was one, and otherwise numbers. There are none if an item
        needs a test or a metric. The caller reports what it has taken with `took`.
        """
        if self.skips or not self.seen:
            return ()
        if self._metric is not None or self._ready is not None or self._where is not None:
            return ()
        if type(self.last) is dict:
            return (dict,)
        return SCALAR_TYPES

    def skip(self, items: Any, count: int | None = None) -> None:
        """Count all that `items` holds as old, or the first `count`."""
        if items is not self.items:
            check_list(items)
        if count is None:
            count = len(items)
        self.items = items
        self.seen = count
        if count:
            self._first = _at(items, 0)
            self.last = _at(items, count - 1)

    def took(self, items: list[Any], copies: list[Any]) -> None:
        """Count the next `items` as read: the caller took them, and `copies` of what they held."""
        self.seen += len(items)
        self.last = items[-1]
        self._copies += copies
        self._values += items

    def read(self, items: Any, run_is_over: bool) -> list[Any]:
        """Return the values of the new items that count."""
        start = self.seen
        values = []
        self.kept = None
        is_replaced = items is not self.items
        if is_replaced:
            check_list(items)
        continues = self._continues(items)
        if not continues:
            if is_replaced:
                # The old list may have gained items before the model replaced it.
                values = self._values_of(self._ready_from(self.items, start))
            start = self._start_afresh(items, run_is_over)
        fresh = self._ready_from(items, start)
        if continues and start and fresh:
            self.items = items
            self.seen = start + len(fresh)
            self.last = fresh[-1]
        else:
            self.skip(items, start + len(fresh))
        fresh_values = self._values_of(fresh)
        if run_is_over:
            self._copies = []
            self._values = []
        elif self._ready is None:
            self._copies += map(_contents, fresh)
            self._values += fresh_values
        values = [value for value in values + fresh_values if value is not _PASSED_OVER]
        if self.skips:
            return [value for value in values if not is_missing(value)]
        return values

    def audit_if_due(self, wanted: Wanted) -> None:
        """Refuse a model that changes a value after it has been read: it was not final.

        The gap between audits and their reach both grow with the list, so each item is looked at
        a few times, and any delay is covered in the end.
        """
        if self.seen < self._next_audit:
            return
        items = self.items
        copies = self._copies
        start = self.seen - len(copies)
        if type(items) is list:
            records = items[start : self.seen]
        else:
            records = [_at(items, position) for position in range(start, self.seen)]
        if not _alike(_views(records), copies):
            for offset, record in enumerate(records):
                # A metric may read the clock too, so the record itself must have changed as well.
                contents = _contents(record)
                if not _alike(contents, copies[offset]):
                    self._check_value(record, offset, wanted)
                    copies[offset] = contents
        reach = max(_LEAST_AUDITED, self.seen // 4)
        del copies[:-reach], self._values[:-reach]
        self._next_audit = self.seen + 1 + self.seen // 8

    def _check_value(self, record: Any, offset: int, wanted: Wanted) -> None:
        """Raise if a record that has changed gives another value than it did."""
        number = self.seen - len(self._copies) + offset + 1
        value = self._value(record)
        if not _alike(value, self._values[offset]):
            raise _changed(number, self._values[offset], value)
        if value is not record:
            return
        # The whole record is the value, so only its copy shows what it held when it was read.
        contents = _contents(record)
        if not isinstance(contents, dict):
            return
        for name in _deciding_fields(contents, wanted):
            before = self._copies[offset].get(name)
            if not _alike(before, contents.get(name)):
                raise _changed(number, before, contents.get(name))

    def _start_afresh(self, items: Any, run_is_over: bool) -> int:
        """Return where the new items start, in a list that is no longer the one that was read."""
        if run_is_over:
            # What a model makes of its list once its run is over holds nothing new.
            start = len(items)
            was_trimmed = 0 < start < self.seen and _alike(_at(items, -1), self.last)
            if was_trimmed:
                self.kept = start
        else:
            start = self._carried_over(items)
            self.kept = start
        self._copies = []
        self._values = []
        self._next_audit = 1
        return start

    def _values_of(self, records: list[Any]) -> list[Any]:
        """Return the value of each record, and count those that are left out."""
        values = list(map(self._value, records))
        if self.left_out and (self._where is not None or self.skips):
            for record, value in zip(records, values, strict=True):
                counts = value is not _PASSED_OVER
                self.left_out.add(counts, value)
                if self._where is not None:
                    self.left_out.watch_flags(record, counts)
        return values

    def _value(self, record: Any) -> Any:
        if self._where is not None and not self._where(record):
            return _PASSED_OVER
        if self.skips and (is_missing(record) or _lacks(record, self._metric)):
            return None
        return value_of(record, self._metric)

    def _ready_from(self, items: Any, start: int) -> list[Any]:
        """Return the items from `start` on, up to the first that is not complete yet."""
        if self._ready is None and type(items) is list:
            return items[start:]
        records = []
        for position in range(start, len(items)):
            record = _at(items, position)
            if self._ready is not None and not self._ready(record):
                break
            records.append(record)
        return records

    def _continues(self, items: Any) -> bool:
        """Whether `items` still starts with the items that have been read."""
        if not self.seen:
            return True
        if len(items) < self.seen:
            return False
        if type(items) is list and items[self.seen - 1] is self.last:
            return True
        # A table's rows are new objects at each look, and are filled in over time.
        return hasattr(items, "iloc") or _alike(_at(items, self.seen - 1), self.last)

    def _carried_over(self, items: Any) -> int:
        """Return how many old items a trimmed list still starts with."""
        if 2 < self.seen <= len(items) and _alike(_at(items, 0), self._first):
            raise _changed(self.seen, self.last, _at(items, self.seen - 1))
        # Python shares small ints and zeros, so those prove nothing by being the same object.
        if isinstance(self.last, int) or (isinstance(self.last, float) and not self.last):
            return 0
        for position in range(len(items)):
            if _at(items, position) is self.last:
                return position + 1
        return 0


def _lacks(record: Any, metric: Metric) -> bool:
    """Whether `metric` names a key or attribute that the record does not have."""
    if not isinstance(metric, str):
        return False
    if hasattr(record, "keys"):
        return metric not in record
    return not hasattr(record, metric)


def _at(items: Any, position: int) -> Any:
    """Return an item of a sequence, or a row of a pandas table."""
    if type(items) is list:
        return items[position]
    return getattr(items, "iloc", items)[position]


def _deciding_fields(contents: dict[Any, Any], wanted: Wanted) -> list[Any]:
    """Return the fields that the question names or, if it names none, the record's only number."""
    named = [name for name in spelt_out(wanted, metrics_of(contents)) if name]
    if named:
        return named
    numeric = [name for name, value in contents.items() if isinstance(value, Real)]
    if len(numeric) == 1:
        return numeric
    return []


def _views(records: list[Any]) -> list[Any]:
    """Return what equals the `_contents` of the usual kinds of record, without a copy of each."""
    try:
        return list(map(vars, records))
    except TypeError:
        return records


def _contents(record: Any) -> Any:
    """Return a shallow copy of what a record holds: a dict of its fields, if it has any."""
    if type(record) is dict:
        return record.copy()
    if type(record) in (float, int, tuple):
        return record
    if hasattr(record, "keys"):
        return dict(record)
    if hasattr(record, "__dict__"):
        return dict(record.__dict__)
    slots = getattr(record, "__slots__", None)
    if slots:
        return {slot: getattr(record, slot, None) for slot in slots}
    return copy.copy(record)


def _alike(one: Any, other: Any) -> bool:
    """Whether two things are known to be equal. Two NaNs are."""
    try:
        return one is other or bool(one == other) or (one != one and other != other)
    except Exception:  # Arrays and pandas.NA have no truth value, and a record may refuse to tell.
        return False


def _shown(value: Any) -> str:
    if value is _PASSED_OVER:
        return "not counting"
    return reprlib.repr(value)


def _changed(number: int, before: Any, now: Any) -> ModelError:
    return ModelError(
        f"Item {number} of its list changed from {_shown(before)} to {_shown(now)} "
        "after it had been read. Items are read as soon as they are appended. If the model fills "
        "them in later, give observe() the list of records, a metric=, and a test of when one is "
        "complete, such as `ready=lambda patient: patient.has_left`."
    )
