"""Read any clock that SimPy can run as a plain number. Dates and durations count in seconds."""

import math
from typing import Any

import numpy as np

DATE, DURATION, NUMBER = "a date (datetime64)", "a duration (timedelta64)", "a plain number"
_EPOCH, _SECOND = np.datetime64(0, "s"), np.timedelta64(1, "s")


def as_number(time: Any) -> float:
    """Return a time or a delay as a number, or NaN if it is none."""
    if isinstance(time, (float, int)):
        return time
    if isinstance(time := _scalar(time), np.datetime64):
        time = time - _EPOCH
    try:
        return float(time / _SECOND if isinstance(time, np.timedelta64) else time.__float__())
    except (AttributeError, TypeError, ValueError):
        return math.nan


def kind_of(time: Any) -> str:
    """Say whether a time is a `DATE`, a `DURATION` or a `NUMBER`."""
    return {np.datetime64: DATE, np.timedelta64: DURATION}.get(type(_scalar(time)), NUMBER)


def written(time: float, clock: Any, digits: int = 6) -> str:
    """Write a `time` from `as_number` for a message, as a date if the `clock` shows one."""
    is_date = kind_of(clock) == DATE and math.isfinite(time)
    return str(_EPOCH + round(time) * _SECOND) if is_date else f"{time:.{digits}g}"


def _scalar(time: Any) -> Any:
    return time.flat[0] if isinstance(time, np.ndarray) and time.size == 1 else time
