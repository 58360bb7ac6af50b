"""Find the queues of a paused model: processes that wait, and lists of jobs that are taken from.

SimPy keeps no register of either, so they are searched for in what the scheduled processes hold.
"""

import gc
import os
import sys
from collections import Counter, defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass
from types import CodeType, FunctionType, GeneratorType, MethodType, ModuleType
from typing import Any

import simpy
from simpy.resources.base import BaseResource, Get, Put

from seqsel.instruments.environments.simpy_internals import (
    events_of,
    generator_of,
    scheduled,
    time_of,
)
from seqsel.instruments.environments.times import as_number

LONG_AGO = 0.1
"""One is passed over if another, who came later by this share of the run, has been served."""
_SHORTEST = 16
_DEPTH = 6
# A collection is left after so many items in a row without a waiter, so a long log costs nothing.
_MOST_MISSES = 20
_SEARCHED_AT_A_PLACE = 4
_SAMPLED_AT_AN_END = 8
_SAMPLED_IN_A_QUEUE = 8
_PLAIN = frozenset({float, int, bool, str, type(None), ModuleType})
_LIBRARIES = sys.stdlib_module_names | {"simpy", "numpy", "scipy", "pandas"}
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
    search, now = Search(env), time_of(env)
    found = {}
    for line, processes in search.waiting.items():
        length = len(processes) + search.unmet[line]
        if length >= _SHORTEST:
            queue = _of_processes(processes[0], length)
            found[queue.place] = queue
    for name, (process, items) in search.lists.items():
        ends = [*range(_SAMPLED_AT_AN_END), *range(len(items) - _SAMPLED_AT_AN_END, len(items))]
        arrivals = (arrival_of(items[position], env.now) for position in reversed(ends))
        if all(arrival <= (start + now) / 2 for arrival in arrivals):
            continue  # No job has come lately, or these are no jobs.
        passes_over = _overtaken_by(samples.get(name, []), items, env.now) > LONG_AGO * (
            now - start
        )
        samples[name] = [(position, items[position]) for position in ends]
        place = f"`{name}` of {place_of(process, at_its_start=True)}"
        found[name] = Queue(place, len(items), False, passes_over)
    return found


def _of_processes(first: Any, length: int) -> Queue:
    place = place_of(first)
    resource = getattr(awaited(first), "resource", None)
    if not isinstance(resource, simpy.Resource):
        return Queue(place, length, True)
    users: list[Any] = resource.users
    turns = [user for user in users if user.usage_since == first.env.now]
    if len(users) < resource.capacity:
        # With a place free and a queue, somebody has just left, and the head of the queue is next.
        turns = list(resource.queue[:1])
    gives_output = any(turn.proc and turn.proc.name == first.name for turn in turns)
    return Queue(place, length, True, _passes_over(resource, [*users, *turns]), gives_output)


def _passes_over(resource: Any, served: list[Any]) -> bool:
    """Whether one of those `served` came later than one who waits. Only priorities allow that."""
    latest = max((as_number(getattr(request, "time", 0)) for request in served), default=0)
    if not latest:
        return False
    return any(as_number(getattr(request, "time", 0)) < latest for request in resource.queue)


def _overtaken_by(sample: list[tuple[int, Any]], items: Any, now: Any) -> float:
    """Return how much later than one who is still there another came, who has gone."""
    if all(position < len(items) and items[position] is item for position, item in sample):
        return 0
    present = set(map(id, items))
    stayed = [arrival_of(item, now) for _, item in sample if id(item) in present]
    gone = [arrival_of(item, now) for _, item in sample if id(item) not in present]
    return max(gone, default=0) - min(stayed, default=as_number(now))


def arrival_of(item: Any, now: Any, depth: int = 2) -> float:
    """Return the latest past time that an item carries, or 0: a job has one, and stock need not."""
    if isinstance(item, float | type(now)):
        return time if 0 < (time := as_number(item)) <= as_number(now) else 0
    if not depth:
        return 0
    fields = item if isinstance(item, dict) else _attributes(item)
    parts = item if isinstance(item, tuple | list) else fields.values()
    return max((arrival_of(part, now, depth - 1) for part in parts), default=0)


class Search:
    """The `waiting` processes by line, and the longest of the `lists` of each name."""

    def __init__(self, env: simpy.Environment) -> None:
        self.waiting: dict[object, list[simpy.Process]] = defaultdict(list)
        self.unmet: Counter[object] = Counter()
        """How many more wait at each line, in long queues of which only a sample was looked at."""
        self._sampled: set[object] = set()
        self.lists: dict[str, tuple[simpy.Process, Any]] = {}
        self._env = env
        self._depths = {id(scheduled(env)): _DEPTH}
        self._met: dict[object, set[int]] = defaultdict(set)
        self._holders: list[simpy.Process] = []
        for *_, event in scheduled(env):
            self._meet(event)
        for process in self._holders:
            self._holder = process
            self._visit("", generator_of(process), _DEPTH)

    def _meet(self, event: simpy.Event) -> bool:
        """Take in the processes that wait for an event, and return whether it holds any up."""
        processes = list(processes_behind(event)) if event.env is self._env else []
        for process in processes:
            line = _line_of(process)
            met = self._met[line]
            if id(process) in met:
                continue
            met.add(id(process))
            if len(met) <= _SEARCHED_AT_A_PLACE:
                self._holders.append(process)
            request = awaited(process)
            if request is not None and _queue_of(request) not in self._sampled:
                self.waiting[line].append(process)
        return bool(processes) and not event.triggered

    def _meet_queue(self, queue: list[Any]) -> None:
        """Take in a resource's queue. If a sample shows that all in it are alike, that will do."""
        if not queue or _queue_of(queue[0]) in self._sampled:
            return
        sample = queue[:: 1 + len(queue) // _SAMPLED_IN_A_QUEUE]
        lines = set(map(self._line_if_new, sample))
        if len(lines) != 1 or None in lines:
            sample = queue
        for event in sample:
            self._meet(event)
        if len(sample) < len(queue):
            self.unmet[lines.pop()] += len(queue) - len(sample)
            self._sampled.add(_queue_of(queue[0]))

    def _line_if_new(self, request: simpy.Event) -> object:
        """Return where a request holds up just one process, which has not been met."""
        processes = list(processes_behind(request))
        if len(processes) != 1 or request.env is not self._env:
            return None
        line = _line_of(processes[0])
        if id(processes[0]) in self._met[line] or awaited(processes[0]) is not request:
            return None
        return line

    def _visit(self, name: str, thing: Any, depth: int) -> bool:
        """Search `thing`, and return whether that was of any use."""
        if issubclass(kind := type(thing), simpy.Event):
            return self._meet(thing)
        if kind in _PLAIN or self._depths.get(id(thing), 0) >= depth:
            return False
        if kind is dict and _PLAIN.issuperset(map(type, thing.values())):
            return False  # This is the usual record, of which a model has thousands.
        self._depths[id(thing)] = depth
        if issubclass(kind, BaseResource):
            self._meet_queue(list(thing.put_queue))
            self._meet_queue(list(thing.get_queue))
            self._visit(name, getattr(thing, "items", None), _DEPTH)
            return True
        if issubclass(kind, list | deque | tuple | set | dict):
            return self._visit_items(name, thing, depth)
        parts = [(key, part) for key, part in _parts(thing).items() if type(part) not in _PLAIN]
        return sum(self._visit(key, part, depth - 1) for key, part in parts) > 0

    def _visit_items(self, name: str, items: Any, depth: int) -> bool:
        longest = len(self.lists[name][1]) if name in self.lists else _SHORTEST - 1
        if isinstance(items, list | deque) and len(items) > longest:
            self.lists[name] = self._holder, items
        values: Any = items.values() if isinstance(items, dict) else items
        last_found = 0
        for count, item in enumerate(values if isinstance(items, set) else reversed(values), 1):
            if type(item) not in _PLAIN and self._visit(name, item, depth - 1):
                last_found = count
            elif count - last_found >= _MOST_MISSES:
                break
        return last_found > 0


def _parts(thing: Any) -> dict[str, Any]:
    """Return by name what the model's code can get at through `thing`."""
    kind = type(thing)
    if kind is GeneratorType and (frame := thing.gi_frame):
        return {**_named(frame.f_code, frame.f_globals), **frame.f_locals, "": thing.gi_yieldfrom}
    if kind is MethodType:
        return {"self": thing.__self__}
    if issubclass(kind, simpy.Environment):
        # Once its `__dict__` has been asked for, CPython runs every later event more slowly.
        return {"env": tuple(gc.get_referents(thing))}
    is_code = kind is FunctionType or issubclass(kind, type)
    if is_code and str(thing.__module__).partition(".")[0] in _LIBRARIES:
        return {}
    if kind is FunctionType:
        return _named(thing.__code__, thing.__globals__) | dict(_closure(thing))
    return _attributes(thing)


def _named(code: CodeType, names: dict[str, Any]) -> dict[str, Any]:
    return {name: names[name] for name in code.co_names if name in names}


def _closure(function: FunctionType) -> Iterator[tuple[str, Any]]:
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        try:
            yield name, cell.cell_contents
        except ValueError:  # It has yet to be assigned.
            continue


def _attributes(thing: Any) -> dict[str, Any]:
    try:
        return dict(object.__getattribute__(thing, "__dict__"))
    except (AttributeError, TypeError):
        slots = getattr(type(thing), "__slots__", ())
        return {slot: getattr(thing, slot, None) for slot in slots}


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
        return next((each for each in requests_in(target) if not each.triggered), None)
    return None if isinstance(target, simpy.Process) or target.triggered else target


def requests_in(condition: simpy.events.Condition) -> Iterator[simpy.Event]:
    """Yield the requests that a condition still depends on. SimPy nests `a & b & c` in pairs."""
    for event in events_of(condition):
        if isinstance(event, Put | Get):
            yield event
        elif isinstance(event, simpy.events.Condition) and not event.triggered:
            yield from requests_in(event)


def _frame_of(process: simpy.Process) -> Any:
    generator = generator_of(process)
    while hasattr(getattr(generator, "gi_yieldfrom", None), "gi_frame"):
        generator = generator.gi_yieldfrom
    return getattr(generator, "gi_frame", None)


def _queue_of(request: simpy.Event) -> object:
    return id(getattr(request, "resource", None)), isinstance(request, Put)


def _line_of(process: simpy.Process) -> object:
    frame = _frame_of(process)
    return frame and (id(frame.f_code), frame.f_lineno)


def place_of(process: simpy.Process, at_its_start: bool = False) -> str:
    """Name the innermost function and line at which a process waits, unless it has ended."""
    if not (frame := _frame_of(process)):
        return ""
    code = frame.f_code
    line = code.co_firstlineno if at_its_start else frame.f_lineno
    return f"`{code.co_name}` ({os.path.basename(code.co_filename)}:{line})"
