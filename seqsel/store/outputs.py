"""Turn what a model returned into plain fields, and back. Nothing is pickled.

Numbers, text, lists and arrays of them, dicts, lists of dicts and plain frames come back as they
were, and are called whole. Of anything else, such as a dataclass, the fields that seqsel can read
are kept, and come back in a dict. A record inside another is one field. Of what cannot be a metric,
only the kind is kept, so that it is named as it would be without a store.
"""

import base64
import json
import math
import struct
from collections import Counter, deque
from collections.abc import Iterable, Mapping, Sequence
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from seqsel.core import nesting, records, samples
from seqsel.core.columns import Totals, is_column
from seqsel.core.customers import Quotient
from seqsel.core.samples import MOST_CUSTOMERS
from seqsel.core.usable import LARGEST, SCALAR_TYPES, is_missing, number_or_nan
from seqsel.support import extras
from seqsel.support.arrays import Floats

NESTED, LEFT_OUT = "json record", "left out"
_LARGEST_EXACT = 2**53
_IN_JSON = frozenset({float, int, bool, str, type(None), np.float64})
_NUMBER_TYPES = {"float": float, "int": int, "bool": bool}
_ONE_FLOAT = struct.Struct("<d")


class Field(NamedTuple):
    """One value of a result, or one value for each of its customers."""

    name: str
    kind: str
    """As the manual lists them, such as "int" or "float list"."""
    value: float | None
    """The number, or the mean of the customers; None if there is none."""
    customers: int | None = None
    data: bytes | None = None


class Output(NamedTuple):
    """A model's result, or the value of one of a script's expressions."""

    shape: str
    """One of "value", "tuple", "dict", "counter", "rows" and "frame"."""
    is_whole: bool
    fields: tuple[Field, ...]

    @property
    def has_totals(self) -> bool:
        """Whether any list was too long to be kept."""
        if any(field.kind == "totals" for field in self.fields):
            return True
        return any(inner_of(field).has_totals for field in self.fields if field.kind == NESTED)

    @property
    def names(self) -> set[str]:
        """Those of the metrics that it can give."""
        names = {field.name for field in self.fields if field.kind != LEFT_OUT}
        for field in self.fields:
            if field.kind == NESTED:
                names.update(f"{field.name}.{name}" for name in inner_of(field).names)
        return names


def output_of(result: Any, named: Sequence[str] = ()) -> Output | None:
    """Return all that can be kept of a result, or None if nothing can.

    Args:
        named: Metrics to look for, which an object may have as properties.
    """
    output = _output_of(result, (records.EVERY, *named), level=0)
    if output is None or all(field.kind == LEFT_OUT for field in output.fields):
        return None
    return output


def _output_of(result: Any, wanted: records.Wanted, level: int) -> Output | None:
    """Return None if a metric cannot be kept, as a very long list with gaps cannot."""
    shape, entries, is_whole = _taken_apart(result, wanted)
    fields = {}
    for name, value in entries.items():
        field, is_exact = _field(str(name), value)
        if field is None:
            field, is_exact = _other_field(str(name), value, level)
        if field is None:
            return None
        is_whole = is_whole and is_exact and type(name) is str
        fields[field.name] = field
    return Output(shape, is_whole, tuple(fields.values()))


def _other_field(name: str, value: Any, level: int) -> tuple[Field | None, bool]:
    """Do as `_field` does, for a nested record or for what cannot be a metric."""
    if nesting.inside(value, level + 1) is None:
        kind = nesting.why_no_metric(value)
        if not kind:
            return None, False
        return Field(name, LEFT_OUT, None, data=kind.encode()), False
    inner = _output_of(value, records.ONLY, level + 1)
    if inner is None:
        return None, False
    rows = []
    for field in inner.fields:
        data = None
        if field.data is not None:
            data = base64.b64encode(field.data).decode()
        rows.append([*field[:-1], data])
    return Field(name, NESTED, None, data=json.dumps([inner.shape, rows]).encode()), inner.is_whole


def inner_of(field: Field) -> Output:
    """Return the record that a nested field holds."""
    assert field.data is not None
    shape, rows = json.loads(field.data)
    fields = []
    for name, kind, value, customers, data in rows:
        if data is not None:
            data = base64.b64decode(data)
        fields.append(Field(name, kind, value, customers, data))
    return Output(shape, False, tuple(fields))


def restored(output: Output) -> Any:
    """Return the result that an output was made from, as far as it was kept."""
    values = {field.name: value_of(field) for field in output.fields}
    if output.shape == "value":
        return values[""]
    if output.shape == "tuple":
        return tuple(values.values())
    if output.shape == "counter":
        return Counter(values)
    has_stand_ins = any(isinstance(x, Totals | nesting.LeftOut | dict) for x in values.values())
    if output.shape == "dict" or has_stand_ins:
        return values
    if output.shape == "rows":
        return [dict(zip(values, row, strict=True)) for row in zip(*values.values(), strict=True)]
    pandas = extras.require("pandas", extra="pandas", purpose="a stored frame")
    return pandas.DataFrame(values)


def columns_of(output: Output) -> dict[str, Any]:
    """Return the columns of some rows. They add up as the rows do, in a fraction of the time."""
    columns = {}
    for field in output.fields:
        if field.kind == "float list":
            field = field._replace(kind="float array")
        columns[field.name] = value_of(field)
    return columns


def value_of(field: Field) -> Any:
    """Return the value that a field was made from."""
    number = math.nan
    if field.value is not None:
        number = field.value
    if field.data is None:
        return _NUMBER_TYPES[field.kind](number)
    if field.kind in ("json", "json list"):
        return json.loads(field.data)
    if field.kind == NESTED:
        return restored(inner_of(field))
    if field.kind == LEFT_OUT:
        return nesting.LeftOut(field.data.decode())
    if field.kind == "totals":
        numbers = np.frombuffer(field.data, "<f8")
        return Totals(float(numbers[0]), field.customers or 0, numbers[1:])
    if field.kind == "quotient":
        quotient = Quotient(number)
        quotient.denominator = _ONE_FLOAT.unpack(field.data)[0]
        return quotient
    number_type, container = field.kind.split()
    array: Any = np.frombuffer(field.data, "<f8").astype(_NUMBER_TYPES[number_type])
    if container == "list":
        return array.tolist()
    return array


def _taken_apart(result: Any, wanted: records.Wanted) -> tuple[str, Mapping[Any, Any], bool]:
    """Return a result's shape, its entries by name, and whether those are all that there is."""
    kind = type(result)
    if kind is dict:
        return "dict", result, True
    if isinstance(result, Counter):
        return "counter", result, kind is Counter
    if kind is tuple:
        return "tuple", {str(position): item for position, item in enumerate(result)}, True
    if hasattr(result, "columns") and hasattr(result, "iloc"):
        return _frame_taken_apart(result)
    if isinstance(result, np.ndarray) and result.ndim == 1 and result.dtype.names:
        columns: Any = result
        return "rows", {name: columns[name] for name in result.dtype.names}, False
    if isinstance(result, list | deque) and _holds_records(result, wanted):
        return _rows_taken_apart(result, wanted)
    entries = records.entries_of(result, wanted)
    if entries is not None and not is_missing(result):
        return "dict", entries, False
    return "value", {"": result}, True


def _frame_taken_apart(frame: Any) -> tuple[str, Mapping[Any, Any], bool]:
    columns = {name: np.asarray(column) for name, column in frame.items()}
    has_plain_index = type(frame.index).__name__ == "RangeIndex" and frame.index.start == 0
    has_plain_types = all(isinstance(dtype, np.dtype) or dtype == "str" for dtype in frame.dtypes)
    is_whole = has_plain_index and frame.index.step == 1 and has_plain_types
    for name, column in columns.items():
        if column.dtype == object:
            columns[name] = column.tolist()
    return "frame", columns, is_whole and frame.columns.is_unique


def _holds_records(items: Iterable[Any], wanted: records.Wanted) -> bool:
    first = next((item for item in items if not is_missing(item)), None)
    return type(first) not in SCALAR_TYPES and records.entries_of(first, wanted) is not None


def _rows_taken_apart(rows: Any, wanted: records.Wanted) -> tuple[str, Mapping[Any, Any], bool]:
    if type(rows) is list and set(map(type, rows)) == {dict} and len(set(map(len, rows))) == 1:
        try:
            return "rows", {name: list(map(itemgetter(name), rows)) for name in rows[0]}, True
        except KeyError:
            pass  # Some have other keys than the first.
    entries = [records.entries_of(row, wanted) or {} for row in rows]
    names: dict[Any, None] = {}
    for each in entries:
        names |= dict.fromkeys(each)
    absent = None
    if all(isinstance(row, Counter) for row in rows):
        absent = 0
    return "rows", {name: [each.get(name, absent) for each in entries] for name in names}, False


def _field(name: str, value: Any) -> tuple[Field | None, bool]:
    """Return a value as a field if it can be one, and whether it will come back as it is."""
    kind = type(value)
    if kind in (float, np.float64):
        return Field(name, "float", _known(value)), True
    if kind in (bool, np.bool_):
        return Field(name, "bool", float(value)), True
    if kind in (int, np.int64) and abs(value) < _LARGEST_EXACT:
        return Field(name, "int", float(value)), True
    if kind is Quotient:
        return Field(name, "quotient", _known(value), data=_ONE_FLOAT.pack(value.denominator)), True
    if kind in _IN_JSON:
        return Field(name, "json", None, data=json.dumps(value).encode()), True
    if is_column(value):
        return _column(name, value)
    number = number_or_nan(value)
    if is_missing(value) or not math.isnan(number):
        return Field(name, "float", _known(number)), False
    return None, False


def _column(name: str, items: Any) -> tuple[Field | None, bool]:
    if hasattr(items, "iloc"):
        return _column(name, np.asarray(items))[0], False
    if type(items) is np.ndarray and items.dtype.kind in "fiub":
        kind = {"f": "float", "b": "bool"}.get(items.dtype.kind, "int")
        field, is_exact = _numbers(name, f"{kind} array", items.astype("<f8"))
        return field, is_exact and items.dtype in (np.float64, np.int64, np.bool_)
    types = set(map(type, items))
    is_list = type(items) is list
    if types <= SCALAR_TYPES:
        try:
            numbers = np.fromiter(items, "<f8", len(items))
        except OverflowError:
            return None, False
        field, is_exact = _numbers(name, f"{_number_type(types)} list", numbers)
        return field, is_exact and is_list
    if len(items) > MOST_CUSTOMERS:
        return None, False
    if types <= _IN_JSON:
        return _in_json(name, list(items)), is_list
    plain = list(map(_plain_item, items))
    if ... in plain:
        return None, False
    return _in_json(name, plain), False


def _number_type(types: set[type]) -> str:
    if types and types <= {bool, np.bool_}:
        return "bool"
    if types and types <= {int, np.int64, np.int32}:
        return "int"
    return "float"


def _numbers(name: str, kind: str, numbers: Floats) -> tuple[Field | None, bool]:
    count = len(numbers)
    if count > MOST_CUSTOMERS:
        if not (np.abs(numbers) <= LARGEST).all():
            return None, False
        total = float(numbers.sum())
        data = _ONE_FLOAT.pack(total) + samples.outline(numbers).tobytes()
        return Field(name, "totals", total / count, count, data), False
    if kind.startswith("int") and np.abs(numbers).max(initial=0) >= _LARGEST_EXACT:
        return Field(name, "float list", _mean(numbers), count, numbers.tobytes()), False
    return Field(name, kind, _mean(numbers), count, numbers.tobytes()), True


def _in_json(name: str, items: list[Any]) -> Field:
    numbers = np.array([item for item in items if isinstance(item, int | float)], dtype=float)
    return Field(name, "json list", _mean(numbers), len(items), json.dumps(items).encode())


def _plain_item(item: Any) -> Any:
    """Return one customer's value as JSON can hold it, or else an ellipsis."""
    if is_missing(item):
        return None
    if isinstance(item, str):
        return str(item)
    number = number_or_nan(item)
    if math.isnan(number):
        return ...
    return number


def _mean(numbers: Floats) -> float | None:
    """Return the mean of those that are not missing."""
    with np.errstate(all="ignore"):
        total = float(numbers.sum())
        if math.isnan(total):
            numbers = numbers[~np.isnan(numbers)]
            total = float(numbers.sum())
    if not len(numbers):
        return None
    return _known(total / len(numbers))


def _known(number: float) -> float | None:
    """Return a number as SQLite will give it back, which knows no NaN and no negative zero."""
    if math.isnan(number):
        return None
    return float(number) + 0.0
