"""All that seqsel reads of SimPy's private attributes, which any release may change."""

from operator import attrgetter
from typing import Any

import numpy as np
import simpy
from simpy.events import Condition

from seqsel.instruments.environments.times import as_number

core: Any = simpy.core
"""`Environment.step` starts by calling the `heappop` of this module."""
RESUME_CODE = simpy.Process._resume.__code__
"""The code that calls a process's generator."""
clock = attrgetter("_now")
"""Returns an environment's time sooner than its property `now`, and while it is being built."""


def time_of(env: simpy.Environment) -> float:
    """Return an environment's time as a plain number."""
    now = env._now
    if type(now) is float:
        return now
    return as_number(now)


def scheduled(env: simpy.Environment) -> list[tuple[Any, Any, int, Any]]:
    """Return the time, priority, serial number and event of all that is scheduled, as a heap."""
    return env._queue


def next_serial_number(env: simpy.Environment) -> int:
    """Return how many events have been scheduled. This uses up a number."""
    return next(env._eid)


def delay_of(timeout: simpy.Timeout) -> float:
    """Return the whole length of a timeout, as a plain number."""
    delay: Any = timeout._delay
    now = clock(timeout.env)
    if not isinstance(now, np.datetime64 | np.timedelta64):
        return as_number(delay)
    if isinstance(delay, int | np.integer) and not isinstance(delay, np.timedelta64):
        # Added to such a clock, a plain 5 is five of its unit.
        unit: Any = np.datetime_data(now.dtype)
        delay = np.timedelta64(int(delay), unit)
    return as_number(now + delay - now)


def generator_of(process: simpy.Process) -> Any:
    """Return the generator that a process runs."""
    return process._generator


def events_of(condition: Condition) -> tuple[simpy.Event, ...]:
    """Return the events that a condition waits for."""
    return condition._events
