"""Count those whom a replication leaves waiting, from the requests and events that it made."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import simpy
from simpy.resources.base import Get
from simpy.resources.resource import Request

from seqsel.instruments.environments import queues
from seqsel.instruments.environments.simpy_internals import clock, time_of
from seqsel.instruments.environments.times import as_number

Made = tuple[Any, Any, Any]
"""An event, the time at which it was made, and the process that made it."""
_Times = tuple[str, list[float], list[float]]
"""A place, when those came who are left there, and when those came who were served."""


def left_waiting(
    env: simpy.Environment, start: float, made: Iterable[Made]
) -> dict[str, list[int]]:
    """Return by place how many are left, how many of those were passed over, and of how many."""
    kinds: dict[object, list[Made]] = defaultdict(list)
    for entry in made:
        event = entry[0]
        if event.env is env:
            # A user's resource may be a dataclass, which cannot be hashed.
            kinds[type(event), id(getattr(event, "resource", None))].append(entry)
    found: dict[str, list[int]] = {}
    long_ago = queues.LONG_AGO * (time_of(env) - start)
    for entries in kinds.values():
        for place, left, served in (*_processes(entries, start), *_jobs(entries, env, start)):
            latest = max(served, default=start)
            counts = len(left), sum(latest - t > long_ago for t in left), len(left) + len(served)
            found[place] = [a + b for a, b in zip(found.get(place, (0, 0, 0)), counts, strict=True)]
    return found


def _processes(entries: list[Made], start: float) -> Iterator[_Times]:
    if not (pending := [entry for entry in entries if not entry[0].triggered]):
        return
    # A server that waits for work, or a machine for repair, began at once or has been here before.
    regulars = {id(maker) for event, _, maker in entries if event.triggered}
    left = [
        (process, as_number(time))
        for event, time, _ in pending
        if as_number(time) > start or isinstance(event, Request)
        if (process := next(queues.processes_behind(event), None)) and id(process) not in regulars
        if queues.awaited(process) is event
    ]
    if left:
        served = [as_number(time) for event, time, _ in entries if event.triggered]
        yield queues.place_of(left[-1][0]), [time for _, time in left], served


def _jobs(entries: list[Made], env: simpy.Environment, start: float) -> Iterator[_Times]:
    """Yield the jobs in a store that a live process takes from, or that a container counts."""
    last, _, taker = entries[-1]
    if not (isinstance(last, Get) and taker and taker.is_alive):
        return
    items, now = getattr(last.resource, "items", []), clock(env)
    if level := getattr(last.resource, "level", 0):
        lists = queues.Search(env).lists.values()
        items = next((each for _, each in lists if len(each) == level), [])
    left = [time for item in items if (time := queues.arrival_of(item, now))]
    if max(left, default=0) > (start + time_of(env)) / 2:
        served = [queues.arrival_of(get.value, now) for get, _, _ in entries if get.triggered]
        yield f"the queue of {queues.place_of(taker, at_its_start=True)}", left, served
