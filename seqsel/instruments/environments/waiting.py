"""Tell which processes wait for an event, what holds a process up, and where in its code."""

import os
from collections.abc import Iterator
from typing import Any

import simpy
from simpy.resources.base import Get, Put

from seqsel.instruments.environments.simpy_internals import events_of, generator_of


def processes_behind(event: simpy.Event) -> Iterator[simpy.Process]:
    """Yield the processes that wait for `event`, alone or among others."""
    for callback in event.callbacks or ():
        owner = getattr(callback, "__self__", None)
        if isinstance(owner, simpy.Process):
            yield owner
        elif isinstance(owner, simpy.events.Condition) and not (owner is event or owner.triggered):
            yield from processes_behind(owner)


def awaited(process: simpy.Process) -> simpy.Event | None:
    """Return the request or plain event that holds a process up. A stay or a service is neither."""
    target = process.target
    if isinstance(target, simpy.events.Condition):
        for request in requests_in(target):
            if not request.triggered:
                return request
        return None
    if isinstance(target, simpy.Process) or target.triggered:
        return None
    return target


def requests_in(condition: simpy.events.Condition) -> Iterator[simpy.Event]:
    """Yield the requests that a condition still depends on. SimPy nests `a & b & c` in pairs."""
    for event in events_of(condition):
        if isinstance(event, Put | Get):
            yield event
        elif isinstance(event, simpy.events.Condition) and not event.triggered:
            yield from requests_in(event)


def _frame_of(process: simpy.Process) -> Any:
    """Return the frame in which a process waits, inside any `yield from`, unless it has ended."""
    generator = generator_of(process)
    while hasattr(getattr(generator, "gi_yieldfrom", None), "gi_frame"):
        generator = generator.gi_yieldfrom
    return getattr(generator, "gi_frame", None)


def line_of(process: simpy.Process) -> object:
    """Return a key that all processes which wait at one line of code have in common."""
    frame = _frame_of(process)
    if frame is None:
        return None
    return id(frame.f_code), frame.f_lineno


def place_of(process: simpy.Process, at_its_start: bool = False) -> str:
    """Name the innermost function and line at which a process waits, unless it has ended."""
    frame = _frame_of(process)
    if frame is None:
        return ""
    code = frame.f_code
    line = frame.f_lineno
    if at_its_start:
        line = code.co_firstlineno
    return f"`{code.co_name}` ({os.path.basename(code.co_filename)}:{line})"
