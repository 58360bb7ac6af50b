"""All that seqsel reads of SimPy's private attributes, which any release may change."""

from operator import attrgetter
from typing import Any

import simpy
from simpy.events import Condition

core: Any = simpy.core
"""`Environment.step` starts by calling the `heappop` of this module."""
clock = attrgetter("_now")
"""Returns an environment's time sooner than its property `now`, and while it is being built."""


def scheduled(env: simpy.Environment) -> list[tuple[Any, Any, int, Any]]:
    """Return the time, priority, serial number and event of all that is scheduled, as a heap."""
    return env._queue


def next_serial_number(env: simpy.Environment) -> int:
    """Return how many events have been scheduled. This uses up a number."""
    return next(env._eid)


def delay_of(timeout: simpy.Timeout) -> Any:
    """Return the whole length of a timeout."""
    return timeout._delay


def generator_of(process: simpy.Process) -> Any:
    """Return the generator that a process runs."""
    return process._generator


def events_of(condition: Condition) -> tuple[simpy.Event, ...]:
    """Return the events that a condition waits for."""
    return condition._events
