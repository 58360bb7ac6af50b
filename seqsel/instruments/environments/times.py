"""Read any clock that SimPy can run as a plain number. Dates and durations count in seconds."""

import math
from typing import Any

import numpy as np

DATE = "a date (datetime64)"
DURATION = "a duration (timedelta64)"
NUMBER = "a plain number"
_EPOCH = np.datetime64(0, "s")
_SECOND = np.timedelta64(1, "s")


def as_number(time: Any) -> float:
    """Return a time or a delay as a number, or NaN if it is none."""
    if isinstance(time, (float, int)):
        return time
    time = _scalar(time)
    if isinstance(time, np.datetime64):
        time = time - _EPOCH
    try:
        if isinstance(time, np.timedelta64):
            return float(time / _SECOND)
        return float(time.__float__())  # `float(time)` alone would read text too.
    except (AttributeError, TypeError, ValueError):
        return math.nan


def kind_of(time: Any) -> str:
    """Say whether a time is a `DATE`, a `DURATION` or a `NUMBER`."""
    time = _scalar(time)
    if isinstance(time, np.datetime64):
        return DATE
    if isinstance(time, np.timedelta64):
        return DURATION
    return NUMBER


def written(time: float, clock: Any, digits: int = 6) -> str:
    """Write a `time` from `as_number` for a message, as a date if the `clock` shows one."""
    if kind_of(clock) == DATE and math.isfinite(time):
        return str(_EPOCH + round(time) * _SECOND)
    return f"{time:.{digits}g}"


def _scalar(time: Any) -> Any:
    """Unwrap an array of one item, which a clock becomes after a delay drawn with `size=1`."""
    if isinstance(time, np.ndarray) and time.size == 1:
        return time.flat[0]
    return time
