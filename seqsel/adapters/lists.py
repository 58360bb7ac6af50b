"""Find what is new in a list that may be emptied, replaced, or built afresh at each look."""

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
    """Has `seen` so many of `items`, of which the `last` shows whether it is still that list."""

    def __init__(self, metric: Metric, ready: Test, where: Test, skips: bool = False) -> None:
        self._metric, self._ready, self._where, self.skips = metric, ready, where, skips
        self.left_out: LeftOut | None = None
        self.items: Any = []
        self.seen = 0
        self.last: Any = None
        self.kept: int | None = None
        """If the last `read` found that old items had been thrown away: how many were kept."""
        self._next_audit = 1
        self._first: Any = None
        # What the latest items held when they were read, and the values that they gave.
        self._copies: list[Any] = []
        self._values: list[Any] = []

    @property
    def plain_kinds(self) -> Collection[type]:
        """The types of item, like the last, that are their own value and may be left to `took`."""
        if self.skips or not (self.seen and self._metric is self._ready is self._where is None):
            return ()
        return (dict,) if type(self.last) is dict else SCALAR_TYPES

    def skip(self, items: Any, count: int | None = None) -> None:
        """Count all that `items` holds as old, or the first `count`."""
        if items is not self.items:
            check_list(items)
        self.items, self.seen = items, len(items) if count is None else count
        if self.seen:
            self._first, self.last = _at(items, 0), _at(items, self.seen - 1)

    def took(self, items: list[Any], copies: list[Any]) -> None:
        """Count the next `items` as read: the caller took them, and `copies` of what they held."""
        self.seen, self.last = self.seen + len(items), items[-1]
        self._copies += copies
        self._values += items

    def read(self, items: Any, run_is_over: bool) -> list[Any]:
        """Return the values of the new items that count."""
        start, values, self.kept = self.seen, [], None
        is_replaced = items is not self.items
        if is_replaced:
            check_list(items)
        continues = self._continues(items)
        if not continues:
            values = self._values_of(self._ready_from(self.items, start) if is_replaced else [])
            start = self._start_afresh(items, run_is_over)
        fresh = self._ready_from(items, start)
        if continues and start and fresh:
            self.items, self.seen, self.last = items, start + len(fresh), fresh[-1]
        else:
            self.skip(items, start + len(fresh))
        fresh_values = self._values_of(fresh)
        if run_is_over:
            self._copies, self._values = [], []
        elif self._ready is None:
            self._copies += map(_contents, fresh)
            self._values += fresh_values
        values = [value for value in values + fresh_values if value is not _PASSED_OVER]
        return [value for value in values if not is_missing(value)] if self.skips else values

    def audit_if_due(self, wanted: Wanted) -> None:
        """Refuse a model that changes a value after it has been read: it was not final.

        The gap between audits and their reach both grow with the list, so each item is looked at
        a few times, and any delay is covered in the end.
        """
        if self.seen < self._next_audit:
            return
        items, copies, start = self.items, self._copies, self.seen - len(self._copies)
        if type(items) is list:
            records = items[start : self.seen]
        else:
            records = [_at(items, position) for position in range(start, self.seen)]
        if not _alike(_views(records), copies):
            for offset, record in enumerate(records):
                # A metric may read the clock too, so the record itself must have changed as well.
                if not _alike(contents := _contents(record), copies[offset]):
                    self._check_value(record, offset, wanted)
                    copies[offset] = contents
        reach = max(_LEAST_AUDITED, self.seen // 4)
        del copies[:-reach], self._values[:-reach]
        self._next_audit = self.seen + 1 + self.seen // 8

    def _check_value(self, record: Any, offset: int, wanted: Wanted) -> None:
        """Raise if a record that has changed gives another value than it did."""
        number = self.seen - len(self._copies) + offset + 1
        if not _alike(now := self._value(record), self._values[offset]):
            raise _changed(number, self._values[offset], now)
        if now is record and isinstance(contents := _contents(record), dict):
            # The whole record is the value, and has changed along with itself.
            wanted = spelt_out(wanted, metrics_of(contents))
            for name in filter(None, wanted) if any(wanted) else _only_number(contents):
                if not _alike(then := self._copies[offset].get(name), contents.get(name)):
                    raise _changed(number, then, contents.get(name))

    def _start_afresh(self, items: Any, run_is_over: bool) -> int:
        """Return where the new items start, in a list that is no longer the one that was read."""
        # What a model makes of its list once its run is over holds nothing new.
        start = len(items) if run_is_over else self._carried_over(items)
        if not run_is_over or (0 < start < self.seen and _alike(_at(items, -1), self.last)):
            self.kept = start
        self._copies, self._values, self._next_audit = [], [], 1
        return start

    def _values_of(self, records: list[Any]) -> list[Any]:
        values = list(map(self._value, records))
        if self.left_out and (self._where is not None or self.skips):
            for record, value in zip(records, values, strict=True):
                self.left_out.add(counts := value is not _PASSED_OVER, value)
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
        return next((i + 1 for i in range(len(items)) if _at(items, i) is self.last), 0)


def _lacks(record: Any, metric: Metric) -> bool:
    if not isinstance(metric, str):
        return False
    return metric not in record if hasattr(record, "keys") else not hasattr(record, metric)


def _at(items: Any, position: int) -> Any:
    return items[position] if type(items) is list else getattr(items, "iloc", items)[position]


def _only_number(contents: dict[Any, Any]) -> list[Any]:
    names = [name for name, value in contents.items() if isinstance(value, Real)]
    return names if len(names) == 1 else []


def _views(records: list[Any]) -> list[Any]:
    """Return what equals the `_contents` of the usual kinds of record, without a copy of each."""
    try:
        return list(map(vars, records))
    except TypeError:
        return records


def _contents(record: Any) -> Any:
    if type(record) is dict:
        return record.copy()
    if type(record) in (float, int, tuple):
        return record
    if hasattr(record, "keys"):
        return dict(record)
    if hasattr(record, "__dict__"):
        return dict(record.__dict__)
    slots = getattr(record, "__slots__", None)
    return {slot: getattr(record, slot, None) for slot in slots} if slots else copy.copy(record)


def _alike(one: Any, other: Any) -> bool:
    try:
        return one is other or bool(one == other) or (one != one and other != other)
    except Exception:  # Arrays and pandas.NA have no truth value, and a record may refuse to tell.
        return False


def _changed(number: int, before: Any, now: Any) -> ModelError:
    before, now = ("not counting" if v is _PASSED_OVER else reprlib.repr(v) for v in (before, now))
    return ModelError(
        f"Item {number} of its list changed from {before} to {now} "
        "after it had been read. Items are read as soon as they are appended. If the model fills "
        "them in later, give observe() the list of records, a metric=, and a test of when one is "
        "complete, such as `ready=lambda patient: patient.has_left`."
    )
