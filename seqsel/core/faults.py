"""Say what is wrong with something that a system gave in place of an observation.

Each function returns the end of a sentence, which names the likely slip and its cure. They are
called only once a value has been refused, so they may take their time over it.
"""

import difflib
import math
import reprlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from seqsel.core import records
from seqsel.core.nesting import ARRAY, CURES, LARGE, PICK_THE_FIELD, LeftOut, inside, why_no_metric
from seqsel.core.records import Wanted
from seqsel.core.usable import (
    LARGEST,
    SCALAR_TYPES,
    TIMES,
    is_missing,
    metrics_of,
    number_or_nan,
    numbers_of,
)
from seqsel.support.text import listing


def table_problem(output: Any) -> str:
    """Say why a system's whole `output` is not one series, if it has several rows and columns."""
    shape = getattr(output, "shape", None)
    if not isinstance(shape, tuple):
        return ""
    long_axes = [length for length in shape if length > 1]
    if len(long_axes) < 2:
        return ""
    return (
        f"a table of shape {shape}, whose columns would be pooled into one series. Pass the "
        "column that counts, such as data[:, 0]. If it is one series, row after row, pass "
        "data.ravel()."
    )


def of_record(item: Any, wanted: Wanted) -> str:
    """Finish a sentence that begins "Observation 3 of system 'a'", where a record was due."""
    entries = records.entries_of(item, wanted)
    if entries is None:
        return _of_no_record(item, wanted)
    fields = numbers_of(entries)
    offer = "It has no number."
    if fields:
        offer = f"Its numbers are: {listing(list(map(repr, fields)))}."
    for name in records.named(records.spelt_out(wanted, metrics_of(entries))):
        if name in fields:
            continue
        if name in entries:
            return f"has a {name!r} that is {of_field(name, entries[name])}"
        close = difflib.get_close_matches(name, fields, n=1)
        if close:
            offer += f" Did you mean {close[0]!r}?"
        return f"has no metric {name!r}. {offer}"
    return f"is a record. {offer} Say which counts, with metric= in select() and in each Limit."


def _of_no_record(item: Any, wanted: Wanted) -> str:
    if not abs(number_or_nan(item)) <= LARGEST:
        return f"is {of_number(item)}"
    named = records.named(wanted)
    if not named:
        return "is a plain number, where those before it were records."
    return (
        f"is a plain number, with no metric {named[0]!r}. Leave that name out, or have the system "
        "give a record such as a dict."
    )


def of_customer(name: str, value: Any) -> str:
    """Say what one of the customers in a field is, where one number was due."""
    if _is_sequence(value):
        return f"a row of values, not a number. {PICK_THE_FIELD}."
    return of_field(name, value)


def _is_sequence(value: Any) -> bool:
    return isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0


def of_field(name: str, value: Any) -> str:
    """Say what a field of a record is, where one number was due."""
    if value is None:
        return "None, not a number."
    if isinstance(value, LeftOut):
        return f"no metric, since {CURES[value.kind]}."
    inner = inside(value, level=1)
    if inner:
        example, *_ = numbers_of(inner) or inner
        dotted = f"{name}.{example}"
        return (
            f"several metrics: {listing(list(map(repr, inner)))}. Name one, as in "
            f"{dotted!r} or, for a script, `{name}[{example!r}]`."
        )
    # The largest of some rows is the one with the latest time.
    if why_no_metric(value) == ARRAY:
        return f"no metric, since {CURES[ARRAY]}."
    if _is_sequence(value):
        return (
            f"a sequence, not a number. Reduce it to one, such as `max({name})`. Only the result "
            "of a replication may hold all of its customers."
        )
    if isinstance(value, float) and math.isinf(value):
        return "infinite. For a service level, record a true-or-false field such as `in_time`."
    if inner is None and why_no_metric(value) == LARGE:
        return f"no metric, since {CURES[LARGE]}."
    return of_number(value)


def of_number(item: Any) -> str:
    """Say what `item` is, where one number was due."""
    if item is None:
        return "None, not a number. Does the model lack a `return`, or yield nothing?"
    if is_missing(item):
        shown = repr(item)
        if isinstance(item, float | np.floating):
            shown = "NaN"
        return f"{shown}, a missing value, such as the mean of an empty list."
    if isinstance(item, TIMES):
        return (
            f"a time ({item}), not a number. Give it in the unit that delta is in, as with "
            "`wait.total_seconds() / 60` or `waits / numpy.timedelta64(1, 'm')`."
        )
    if type(item) in SCALAR_TYPES:
        return f"{reprlib.repr(item)}; observations must be finite, and within ±{LARGEST:g}."
    if getattr(item, "ndim", 0):
        return f"an array of shape {np.shape(item)}, not a number or a 1-D block."
    return _of_object(item)


def _of_object(item: Any) -> str:
    if type(item).__module__.startswith("simpy"):
        return (
            "a SimPy event. A system yields observations, not events: start the process with "
            "env.process(...), then `yield from seqsel.observe(env, outputs)`."
        )
    if isinstance(item, Iterator):
        return "an iterator, not a number. Write `yield from` in place of `yield`."
    shown = f"{reprlib.repr(item)} ({type(item).__name__}), not a number."
    which = "Say which value counts, with metric= in observe() or replications()."
    if isinstance(item, tuple):
        return f"{shown} {which} {PICK_THE_FIELD}."
    if isinstance(item, Mapping) or hasattr(item, "__dict__"):
        return f"{shown} {which}"
    return f"{shown} Give a number or, to count a kind of outcome, true or false."
