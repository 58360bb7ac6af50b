"""Search a paused model for the processes that wait, and for its long lists.

SimPy keeps no register of either. The search starts from the processes that wait for a scheduled
event, and goes on through their variables to the resources and lists that they hold. It is done
many times in a run, so it looks only at samples of what is long.
"""

import gc
import sys
from collections import Counter, defaultdict, deque
from collections.abc import Iterator
from types import CodeType, FunctionType, GeneratorType, MethodType, ModuleType
from typing import Any, NamedTuple

import simpy
from simpy.resources.base import BaseResource, Put

from seqsel.instruments.environments.simpy_internals import generator_of, scheduled
from seqsel.instruments.environments.waiting import awaited, line_of, processes_behind

SHORTEST = 16
"""A shorter queue or list is of no interest."""
_DEPTH = 6
"""How many references are followed from a process."""
_MOST_MISSES = 20
"""A collection is left after so many items in a row without a waiter, so a log costs nothing."""
_SEARCHED_AT_A_PLACE = 4
"""Processes that wait at one line hold much the same, so only so many of them are searched."""
_SAMPLED_IN_A_QUEUE = 8
_PLAIN = frozenset({float, int, bool, str, type(None), ModuleType})
_LIBRARIES = sys.stdlib_module_names | {"simpy", "numpy", "scipy", "pandas"}


class HeldList(NamedTuple):
    """A list or a deque, and the process through which it was found."""

    holder: simpy.Process
    items: Any


class Search:
    """One search of a model, which is made as this is built."""

    def __init__(self, env: simpy.Environment) -> None:
        self.waiting: dict[object, list[simpy.Process]] = defaultdict(list)
        """The processes that are held up, by the line of code at which they wait."""
        self.unmet: Counter[object] = Counter()
        """How many more wait at each line, in long queues of which only a sample was looked at."""
        self._sampled: set[object] = set()
        """The queues that only a sample was taken from."""
        self.lists: dict[str, HeldList] = {}
        """The longest list of each name."""
        self._env = env
        self._depths = {id(scheduled(env)): _DEPTH}
        """How deep each thing has been searched. SimPy's own event queue counts as done."""
        self._met: dict[object, set[int]] = defaultdict(set)
        self._holders: list[simpy.Process] = []
        """The processes whose variables are searched. The search adds to them as it goes."""
        for *_, event in scheduled(env):
            self._meet(event)
        for process in self._holders:
            self._holder = process
            self._visit("", generator_of(process), _DEPTH)

    def _meet(self, event: simpy.Event) -> bool:
        """Take in the processes that wait for an event, and return whether it holds any up."""
        if event.env is not self._env:
            return False
        processes = list(processes_behind(event))
        for process in processes:
            line = line_of(process)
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
        """Return the line at which a request holds up a single process that is new, or None."""
        processes = list(processes_behind(request))
        if len(processes) != 1 or request.env is not self._env:
            return None
        line = line_of(processes[0])
        if id(processes[0]) in self._met[line] or awaited(processes[0]) is not request:
            return None
        return line

    def _visit(self, name: str, thing: Any, depth: int) -> bool:
        """Search `thing`, and return whether it led to a resource or to a process that waits."""
        kind = type(thing)
        if issubclass(kind, simpy.Event):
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
        was_useful = False
        for key, part in _parts(thing).items():
            if type(part) not in _PLAIN and self._visit(key, part, depth - 1):
                was_useful = True
        return was_useful

    def _visit_items(self, name: str, items: Any, depth: int) -> bool:
        """Note a collection if it is a long list, and search its items from the newest on."""
        longest = SHORTEST - 1
        if name in self.lists:
            longest = len(self.lists[name].items)
        if isinstance(items, list | deque) and len(items) > longest:
            self.lists[name] = HeldList(self._holder, items)
        last_found = 0
        for count, item in enumerate(_newest_first(items), 1):
            if type(item) not in _PLAIN and self._visit(name, item, depth - 1):
                last_found = count
            elif count - last_found >= _MOST_MISSES:
                break
        return last_found > 0


def _newest_first(items: Any) -> Any:
    if isinstance(items, dict):
        return reversed(items.values())
    if isinstance(items, set):
        return items
    return reversed(items)


def _parts(thing: Any) -> dict[str, Any]:
    """Return by name what the model's code can get at through `thing`."""
    kind = type(thing)
    if kind is GeneratorType and thing.gi_frame:
        frame = thing.gi_frame
        return {
            **_globals_used(frame.f_code, frame.f_globals),
            **frame.f_locals,
            "": thing.gi_yieldfrom,
        }
    if kind is MethodType:
        return {"self": thing.__self__}
    if issubclass(kind, simpy.Environment):
        # Once its `__dict__` has been asked for, CPython runs every later event more slowly.
        return {"env": tuple(gc.get_referents(thing))}
    is_code = kind is FunctionType or issubclass(kind, type)
    if is_code and str(thing.__module__).partition(".")[0] in _LIBRARIES:
        return {}
    if kind is FunctionType:
        return _globals_used(thing.__code__, thing.__globals__) | dict(_closure(thing))
    return attributes_of(thing)


def _globals_used(code: CodeType, names: dict[str, Any]) -> dict[str, Any]:
    return {name: names[name] for name in code.co_names if name in names}


def _closure(function: FunctionType) -> Iterator[tuple[str, Any]]:
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        try:
            yield name, cell.cell_contents
        except ValueError:  # It has yet to be assigned.
            continue


def attributes_of(thing: Any) -> dict[str, Any]:
    """Return what is in an object's `__dict__`, or else in its slots."""
    try:
        return dict(object.__getattribute__(thing, "__dict__"))
    except (AttributeError, TypeError):
        slots = getattr(type(thing), "__slots__", ())
        return {slot: getattr(thing, slot, None) for slot in slots}


def _queue_of(request: simpy.Event) -> object:
    """Return a key for the queue that a request is in. A resource has one to put and one to get."""
    return id(getattr(request, "resource", None)), isinstance(request, Put)
