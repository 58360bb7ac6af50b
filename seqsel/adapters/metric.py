"""Pick the value that counts out of a record."""

import ast
import math
import statistics
from collections import Counter, deque
from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from types import CodeType
from typing import Any

import numpy as np

from seqsel.core.columns import are_customers
from seqsel.core.customers import Quotient
from seqsel.core.usable import number_or_nan
from seqsel.errors import InputError, ModelError, SeqselError
from seqsel.support import checks

Metric = str | int | Callable[[Any], float] | None
_AVERAGES: dict[str, Any] = {"mean": statistics.fmean, "median": statistics.median}


@dataclass(frozen=True)
class Expression:
    """A Python expression, as a function of the names that it may use. It can be pickled."""

    text: str

    def __post_init__(self) -> None:
        try:
            _compiled(self.text)
        except (SyntaxError, ValueError) as error:
            reason = getattr(error, "msg", error)
            raise InputError(f"{self.text!r} is not a Python expression: {reason}") from None

    def __call__(self, names: Mapping[str, Any]) -> Any:
        # As globals, the names are seen inside a comprehension too.
        scope = _AVERAGES | {name: names[name] for name in names}
        try:
            return eval(_compiled(self.text), scope)
        except (statistics.StatisticsError, ZeroDivisionError):
            return math.nan  # An average of nothing is a missing value.
        except Exception as error:
            reason = f"{type(error).__name__}: {error}"
            if isinstance(error, NameError) and error.name and error.name in self.text:
                known = [name for name in names if not name.startswith("__")]
                try:
                    checks.look_up("top-level name", error.name, known)
                except InputError as unknown:
                    raise InputError(f"Cannot work out `{self.text}`. {unknown}") from None
            raise ModelError(f"Cannot work out `{self.text}`. {reason}") from None

    def measure(self, names: Mapping[str, Any]) -> Any:
        """Return its value, which knows its denominator if it is a quotient or a mean."""
        value = self(names)
        divisor = _denominator(self.text)
        if divisor is None or not isinstance(value, float):
            return value
        quotient = Quotient(value)
        with suppress(SeqselError):
            quotient.denominator = number_or_nan(Expression(divisor)(names))
        return quotient


@lru_cache(maxsize=256)
def _denominator(text: str) -> str | None:
    """Return what an expression divides by, give or take constant factors."""
    node = ast.parse(text.strip(), mode="eval").body
    while True:
        match node:
            case ast.BinOp(inner, _, ast.Constant()) | ast.BinOp(
                ast.Constant(), ast.Mult() | ast.Sub(), inner
            ):
                node = inner
            case ast.BinOp(_, ast.Div(), divisor):
                return ast.unparse(divisor)
            case ast.Call(
                ast.Name("mean") | ast.Attribute(attr="mean"),
                [ast.Name() | ast.Attribute() as values],
            ):
                return f"len({ast.unparse(values)})"
            case _:
                return None


@lru_cache(maxsize=256)
def _compiled(text: str) -> CodeType:
    return compile(text.strip(), "<expression>", "eval")


def check_metric(metric: object) -> None:
    """Refuse a metric that cannot pick one value."""
    if not (callable(metric) or isinstance(metric, Hashable)):
        raise InputError(
            f"metric must be one key, attribute or function, not {metric!r}. Systems are ranked by "
            "one measure at a time: to weigh several, give a function that combines them."
        )


def picked(record: Any, metric: Metric) -> Any:
    """Return the entry or attribute `metric` of `record`, or the function `metric` of it."""
    if metric is None:
        return record
    if callable(metric):
        return metric(record)
    return _entry(record, metric)


def result_of(result: Any, metric: Metric) -> Any:
    """Return what `metric` picks from the result of a whole run: one value, or its customers."""
    if isinstance(metric, str) and isinstance(result, list | deque):
        return _column(result, metric)
    value = picked(result, metric)
    is_one_cell = hasattr(value, "iloc") and value.ndim == 1 and value.size == 1
    if are_customers(value) and not is_one_cell:
        return value
    return value_of(value, None)


def _column(customers: Any, metric: str) -> list[Any]:
    """Return a field of each customer, with None for a customer who lacks it."""
    if all(isinstance(customer, Counter) for customer in customers):
        return [_entry(customer, metric) for customer in customers]
    values = []
    for customer in customers:
        if hasattr(customer, "keys"):
            values.append(customer.get(metric))
        else:
            values.append(getattr(customer, metric, None))
    if any(value is not None for value in values):
        return values
    # Nobody has a value, so the name may be misspelt. If it is, `_entry` says so.
    return [_entry(customer, metric) for customer in customers]


def value_of(record: Any, metric: Metric) -> Any:
    """Return what `metric` picks from `record`, as one observation."""
    value = picked(record, metric)
    if type(value) is float:
        return value
    if hasattr(value, "keys") and not isinstance(value, Mapping):
        # A pandas column of one row is its value. Any other row or table is a record.
        if value.size == 1:
            return np.asarray(value).flat[0]
        return dict(value.items())
    # One record is one observation: as a tuple, a list of values cannot pass for a block.
    if isinstance(value, list) or getattr(value, "ndim", 0) > 0:
        return tuple(value)
    return value


def _entry(record: Any, metric: str | int) -> Any:
    """Return a record's entry or attribute. What a `Counter` has not counted is zero."""
    if isinstance(record, Counter):
        for key, count in record.items():
            if str(key) == str(metric):
                return count
        return 0
    if hasattr(record, "keys"):
        if metric in record:
            return record[metric]
        return record[_match(metric, record.keys())]
    if isinstance(metric, int):
        return record[metric]
    if hasattr(record, metric):
        return getattr(record, metric)
    fields = getattr(record, "_fields", None) or getattr(record, "__dict__", ())
    return getattr(record, _match(metric, fields, type(record).__name__))


def _match(metric: str | int, fields: Any, kind: str = "record") -> Any:
    """Return the field that `metric` stands for, or raise an error that suggests the nearest."""
    if not list(fields):
        raise InputError(f"metric={metric!r} names a field, but this {kind} has none")
    return checks.look_up("metric", metric, fields)
