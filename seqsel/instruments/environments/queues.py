"""Describe the long queues of a paused model: processes that wait, and lists of jobs.

Besides its length, what matters of a queue is whether later arrivals go first. If they do, the
output may look steady while some customers are never served.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import simpy

from seqsel.instruments.environments.queue_search import SHORTEST, Search, attributes_of
from seqsel.instruments.environments.simpy_internals import time_of
from seqsel.instruments.environments.times import as_number
from seqsel.instruments.environments.waiting import awaited, place_of

LONG_AGO = 0.1
"""One is passed over if another, who came later by this share of the run, has been served."""
_SAMPLED_AT_AN_END = 8
Samples = dict[str, list[tuple[int, Any]]]
"""Some items of each list, with their positions, by the list's name."""


@dataclass(frozen=True)
class Queue:
    """Those who wait at one place."""

    place: str
    length: int
    of_processes: bool
    passes_over: bool = False
    """Whether later arrivals were seen to go first."""
    gives_output: bool = False
    """Whether it is a resource's, and the latest observation came as one of them took a turn."""


def read(env: simpy.Environment, samples: Samples, start: float) -> dict[str, Queue]:
    """Return the long queues by a lasting name, and renew the `samples` of the last reading."""
    search = Search(env)
    now = time_of(env)
    queues = {}
    for line, processes in search.waiting.items():
        length = len(processes) + search.unmet[line]
        if length >= SHORTEST:
            queue = _of_processes(processes[0], length)
            queues[queue.place] = queue
    for name, (process, items) in search.lists.items():
        ends = [*range(_SAMPLED_AT_AN_END), *range(len(items) - _SAMPLED_AT_AN_END, len(items))]
        arrivals = (arrival_of(items[position], env.now) for position in reversed(ends))
        if all(arrival <= (start + now) / 2 for arrival in arrivals):
            continue  # No job has come lately, or these are no jobs.
        overtaken_by = _overtaken_by(samples.get(name, []), items, env.now)
        passes_over = overtaken_by > LONG_AGO * (now - start)
        samples[name] = [(position, items[position]) for position in ends]
        place = f"`{name}` of {place_of(process, at_its_start=True)}"
        queues[name] = Queue(place, len(items), of_processes=False, passes_over=passes_over)
    return queues


def _of_processes(first: Any, length: int) -> Queue:
    """Describe the queue of `length` processes that wait where the `first` does."""
    place = place_of(first)
    resource = getattr(awaited(first), "resource", None)
    if not isinstance(resource, simpy.Resource):
        return Queue(place, length, of_processes=True)
    users: list[Any] = resource.users
    turns = [user for user in users if user.usage_since == first.env.now]
    if len(users) < resource.capacity:
        # With a place free and a queue, somebody has just left, and the head of the queue is next.
        turns = list(resource.queue[:1])
    gives_output = any(turn.proc and turn.proc.name == first.name for turn in turns)
    passes_over = _passes_over(resource, [*users, *turns])
    return Queue(
        place, length, of_processes=True, passes_over=passes_over, gives_output=gives_output
    )


def _passes_over(resource: Any, served: list[Any]) -> bool:
    """Whether one of those `served` came later than one who waits. Only priorities allow that."""
    latest = max((as_number(getattr(request, "time", 0)) for request in served), default=0)
    if not latest:
        return False
    return any(as_number(getattr(request, "time", 0)) < latest for request in resource.queue)


def _overtaken_by(sample: list[tuple[int, Any]], items: Any, now: Any) -> float:
    """Compare a list with an earlier `sample` of it, to see whether its jobs leave in turn.

    Returns:
        How much later the latest job that has gone had come than the earliest that is still there.
    """
    if all(position < len(items) and items[position] is item for position, item in sample):
        return 0
    present = set(map(id, items))
    stayed = [arrival_of(item, now) for _, item in sample if id(item) in present]
    gone = [arrival_of(item, now) for _, item in sample if id(item) not in present]
    return max(gone, default=0) - min(stayed, default=as_number(now))


def arrival_of(item: Any, now: Any, depth: int = 2) -> float:
    """Return when a job came, taken as the latest past time that it carries. Without one, 0."""
    if isinstance(item, float | type(now)):
        time = as_number(item)
        if 0 < time <= as_number(now):
            return time
        return 0
    if not depth:
        return 0
    return max((arrival_of(part, now, depth - 1) for part in _values_in(item)), default=0)


def _values_in(item: Any) -> Iterable[Any]:
    if isinstance(item, tuple | list):
        return item
    if isinstance(item, dict):
        return item.values()
    return attributes_of(item).values()
