"""Count those whom a replication leaves waiting, from the requests and events that it made.

A mean wait that counts only those who were served flatters a design that serves few. Those who are
left may be processes that wait for a resource or an event, or jobs that lie in a store.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import simpy
from simpy.resources.base import Get
from simpy.resources.resource import Request

from seqsel.instruments.environments import queues, waiting
from seqsel.instruments.environments.queue_search import Search
from seqsel.instruments.environments.simpy_internals import clock, time_of
from seqsel.instruments.environments.times import as_number

Made = tuple[Any, Any, Any]
"""An event, the time at which it was made, and the process that made it.

There is one for every request of a watched run, for which a named tuple would be too slow.
"""


class _Arrivals(NamedTuple):
    """The times at which customers came to one place."""

    place: str
    left: list[float]
    served: list[float]


def left_waiting(
    env: simpy.Environment, start: float, made: Iterable[Made]
) -> dict[str, list[int]]:
    """Return by place how many are left, how many of those were passed over, and of how many."""
    counts: dict[str, list[int]] = {}
    long_ago = queues.LONG_AGO * (time_of(env) - start)
    for entries in _by_queue(env, made):
        for arrivals in (*_processes(entries, start), *_jobs(entries, env, start)):
            latest_served = max(arrivals.served, default=start)
            overtaken = [time for time in arrivals.left if latest_served - time > long_ago]
            left, passed_over, everyone = counts.get(arrivals.place, (0, 0, 0))
            left += len(arrivals.left)
            passed_over += len(overtaken)
            everyone += len(arrivals.left) + len(arrivals.served)
            counts[arrivals.place] = [left, passed_over, everyone]
    return counts


def _by_queue(env: simpy.Environment, made: Iterable[Made]) -> Iterable[list[Made]]:
    """Group the events of one environment by their class, and by any resource that they have."""
    groups: dict[object, list[Made]] = defaultdict(list)
    for entry in made:
        event, _, _ = entry
        if event.env is env:
            # A user's resource may be a dataclass, which cannot be hashed.
            groups[type(event), id(getattr(event, "resource", None))].append(entry)
    return groups.values()


def _processes(entries: list[Made], start: float) -> Iterator[_Arrivals]:
    """Yield the arrivals at one queue, if any customers' processes are still waiting in it."""
    pending = [(event, time) for event, time, _ in entries if not event.triggered]
    if not pending:
        return
    # A server that waits for work, or a machine for repair, began at once or has been here before.
    regulars = {id(maker) for event, _, maker in entries if event.triggered}
    left = []
    last_process = None
    for event, time in pending:
        if not (as_number(time) > start or isinstance(event, Request)):
            continue
        process = next(waiting.processes_behind(event), None)
        if process and id(process) not in regulars and waiting.awaited(process) is event:
            left.append(as_number(time))
            last_process = process
    if last_process is not None:
        served = [as_number(time) for event, time, _ in entries if event.triggered]
        yield _Arrivals(waiting.place_of(last_process), left, served)


def _jobs(entries: list[Made], env: simpy.Environment, start: float) -> Iterator[_Arrivals]:
    """Yield the arrivals of jobs in a store or a container, if a live process takes from it."""
    last, _, taker = entries[-1]
    if not (isinstance(last, Get) and taker and taker.is_alive):
        return
    now = clock(env)
    times = [queues.arrival_of(item, now) for item in _items_in(last.resource, env)]
    left = [time for time in times if time != 0]
    # If none has come in the second half of the run, they are stock and not jobs.
    if max(left, default=0) > (start + time_of(env)) / 2:
        served = [queues.arrival_of(get.value, now) for get, _, _ in entries if get.triggered]
        yield _Arrivals(f"the queue of {waiting.place_of(taker, at_its_start=True)}", left, served)


def _items_in(resource: Any, env: simpy.Environment) -> Any:
    """Return a store's items. A container only counts, so a list as long as its level is sought."""
    level = getattr(resource, "level", 0)
    if not level:
        return getattr(resource, "items", [])
    for held in Search(env).lists.values():
        if len(held.items) == level:
            return held.items
    return []
