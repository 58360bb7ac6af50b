"""Walk from each system to all the state that its code can reach.

The walk follows a function to the globals, closure and defaults that it uses, an object to its
attributes and class, and a container to its items. It goes only a few steps into a library's
objects. Each thing that it meets becomes a `Node`, which knows the systems that reach it.
"""

import gc
import io
import random
import sys
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, repeat
from types import BuiltinMethodType, CodeType, FunctionType, GeneratorType, MethodType, ModuleType
from typing import Any

import numpy as np

from seqsel.instruments.origins import Origins
from seqsel.instruments.state import containers
from seqsel.instruments.state.containers import Place
from seqsel.instruments.syntax import names_in

LIBRARY = "*"
"""Stands for the name by which a library knows something: it is always taken to be read."""
GLOBAL_GENERATORS = (random.random.__self__, np.random.random.__self__)  # type: ignore[attr-defined]
"""These are not shared, because each system has its own state of them."""
_MAX_LIBRARY_DEPTH = 3
_SEEN_IN_FULL = ("simpy", "seqsel")
"""The objects of these libraries hold the user's own, so the walk goes all the way through."""
_DESCRIPTORS = (property, staticmethod, classmethod)
_STANDARD_HOLDERS = ("argparse", "collections", "queue", "types")

_Link = tuple[str | None, Any]
"""A thing, and the name that it goes by; an item has none, and goes by that of its container."""
_Contents = tuple[Place | None, list[_Link]]
"""Where a thing keeps state, if it does, and what it leads to."""


@dataclass(eq=False)
class Node:
    """One thing that was reached."""

    thing: Any
    place: Place | None
    links: list[_Link]
    in_library: bool = False
    """Whether it is an instance of a library's class, of which only a part can be seen."""
    owners: list[int] = field(default_factory=list)
    """The systems that reach it, or the first two of them."""
    names: dict[str, None] = field(default_factory=dict)
    containers: set["Node"] = field(default_factory=set)
    """The things that hold it without giving it a name."""

    @property
    def is_shared(self) -> bool:
        """Whether two systems or more reach it."""
        return len(self.owners) > 1

    def all_names(self) -> list[str]:
        """Return its names, and those of the containers that it is in."""
        nodes = [self]
        for node in nodes:  # The list grows, by the containers of those in it.
            nodes += [container for container in node.containers if container not in nodes]
        return [name for node in nodes for name in node.names]


class Reach:
    """The state, the user's code and the user's modules that some systems can reach."""

    def __init__(self, systems: Mapping[int, Any], steps_each: int = 200_000) -> None:
        self.systems = set(systems)
        self.nodes: dict[int, Node] = {}
        self.code: dict[CodeType, None] = {}
        self.modules: dict[str, ModuleType] = {}
        """The user's modules that are reached as objects, so that all in them is reached."""
        self.meets_global_generator = False
        self.is_complete = True
        """Whether every walk ended before its steps ran out."""
        self._is_users_by_module: dict[str | None, bool] = {}
        self._origins = Origins()
        self._variables: dict[tuple[int, str], Place] = {}
        self._ignored = set(map(id, GLOBAL_GENERATORS))
        for owner, system in systems.items():
            if not isinstance(system, list | tuple | np.ndarray):
                self._walk(owner, system, steps_each)

    def _walk(self, owner: int, system: Any, steps: int) -> None:
        """Visit what one system reaches, the nearest first, for at most so many `steps`."""
        # Each entry has a holder, a link from it, and how many libraries' objects led there.
        pending: deque[tuple[Node | None, _Link, int]] = deque([(None, (LIBRARY, system), 0)])
        for _ in range(steps):
            if not pending:
                return
            holder, (name, thing), depth = pending.popleft()
            if id(thing) in self._ignored:
                self.meets_global_generator = True
                continue
            node = self._visit(thing, name, holder)
            # A second owner makes a thing shared, and a third adds nothing: the walk stays linear.
            if owner in node.owners or node.is_shared:
                continue
            node.owners.append(owner)
            if node.in_library and _package(thing) not in _SEEN_IN_FULL:
                depth += 1
            if depth <= _MAX_LIBRARY_DEPTH:
                pending.extend((node, link, depth) for link in node.links)
        self.is_complete = False

    def _visit(self, thing: Any, name: str | None, holder: Node | None) -> Node:
        node = self.nodes.get(id(thing))
        if node is None:
            node = self._node(thing)
            self.nodes[id(thing)] = node
        if name is not None:
            node.names[name] = None
        elif holder is not None:
            node.containers.add(holder)
        return node

    def _node(self, thing: Any) -> Node:
        place, links = _data(thing) or self._code_contents(thing)
        node = Node(thing, place, links)
        own_class = not isinstance(thing, type | ModuleType | Place) and self._is_users(type(thing))
        if own_class:
            # Even a subclass of list has methods and attributes of its own.
            node.links += [(None, type(thing)), (None, containers.Variables(thing))]
        elif node.place is None and not node.links and _holds_state(thing):
            private_too = _package(thing) in _SEEN_IN_FULL
            node.place = containers.Variables(thing, private_too)
            node.in_library = True
            node.links = [(LIBRARY, value) for value in node.place.values().values()]
        node.links = [
            (name, held) for name, held in node.links if type(held) not in containers.ATOMS
        ]
        return node

    def _code_contents(self, thing: Any) -> _Contents:
        """Return what is in a class, a module, an iterator or a callable."""
        kind = type(thing)
        if issubclass(kind, type | ModuleType):
            return None, self._namespace(thing)
        if kind is GeneratorType:
            return containers.Progression(thing), self._frame(thing)
        if issubclass(kind, Iterator) and kind.__module__ in ("builtins", "itertools"):
            held = []
            if not isinstance(thing, io.IOBase):
                held = gc.get_referents(thing)
            return containers.Progression(thing), [(LIBRARY, item) for item in held]
        return None, self._callable(thing)

    def _namespace(self, thing: type | ModuleType) -> list[_Link]:
        if not self._is_users(thing):
            return []
        if isinstance(thing, ModuleType):
            self.modules[thing.__name__] = thing
        return _unnamed(
            [containers.Variables(thing), *getattr(thing, "__bases__", ()), type(thing)]
        )

    def _frame(self, generator: Any) -> list[_Link]:
        function = function_of(generator)
        if function is None:
            return []
        links: list[_Link] = [(None, function)]
        is_users = self._is_users(function)
        for name, value in generator.gi_frame.f_locals.items():
            if is_users:
                links.append((name, value))
            else:
                links.append((LIBRARY, value))
        # The iterator of a loop that is under way has no name.
        for held in gc.get_referents(generator):
            if issubclass(type(held), Iterator):
                links.append((LIBRARY, held))
        return links

    def _callable(self, thing: Any) -> list[_Link]:
        kind = type(thing)
        if kind is FunctionType:
            return self._function(thing)
        if kind is MethodType:
            return [(None, thing.__func__), (LIBRARY, thing.__self__)]
        if kind is BuiltinMethodType:
            if thing.__name__ == "append":
                return [(None, thing.__self__)]  # To append to a list is not to read it.
            return [(LIBRARY, thing.__self__)]
        if issubclass(kind, partial):
            return self._partial(thing)
        if issubclass(kind, _DESCRIPTORS) or kind.__module__ == "functools":
            wrapped = ("fget", "fset", "__wrapped__", "func")
            return [(None, getattr(thing, name, None)) for name in wrapped]
        return []

    def _partial(self, call: "partial[Any]") -> list[_Link]:
        """Return a partial's function and arguments, each under the name of its parameter."""
        parameters: tuple[str, ...] = ()
        if self._is_users(call.func) and hasattr(call.func, "__code__"):
            code = call.func.__code__
            parameters = code.co_varnames[: code.co_argcount]
        positional = parameters
        if type(call.func) is MethodType:
            positional = parameters[1:]
        links: list[_Link] = [(None, call.func)]
        links += zip(chain(positional, repeat(LIBRARY)), call.args, strict=False)
        for keyword, value in call.keywords.items():
            if keyword in parameters:
                links.append((keyword, value))
            else:
                links.append((LIBRARY, value))
        return links

    def _function(self, function: FunctionType) -> list[_Link]:
        """Return what the user's function uses. Of a library's, only the closure is followed."""
        code = function.__code__
        namespace = function.__globals__
        cells = zip(code.co_freevars, function.__closure__ or (), strict=True)
        enclosed = [self._variable(containers.Enclosed(cell, name), name) for name, cell in cells]
        # A decorator's wrapper claims the module of what it wraps, so go by its globals.
        if not self.is_users_module(namespace.get("__name__")):
            return [(LIBRARY, value) for cell in enclosed for value in cell.values().values()]
        self.code[code] = None
        names = names_in(code).outer
        used = [self._variable(containers.Global(namespace, name), name) for name in names]
        # A name that is no global may be that of a module which the function imports.
        imported = [sys.modules.get(name) for name in names if name not in namespace]
        held = (*enclosed, *used, *imported, containers.Variables(function))
        return _unnamed(held) + _defaults(function)

    def _variable(self, place: containers.Variables, name: str) -> Any:
        """Return one and the same place for a variable, whichever function uses it."""
        return self._variables.setdefault((id(place.thing), name), place)

    def _is_users(self, thing: Any) -> bool:
        if isinstance(thing, ModuleType):
            name = getattr(thing, "__name__", None)
        else:
            name = getattr(thing, "__module__", None)
        # In a metaclass that is written in C, it is a descriptor.
        return isinstance(name, str | None) and self.is_users_module(name)

    def is_users_module(self, name: str | None) -> bool:
        """Whether the module of this name is the user's."""
        if name not in self._is_users_by_module:
            self._is_users_by_module[name] = self._origins.is_users(name)
        return self._is_users_by_module[name]

    def meets_package(self, package: str) -> bool:
        """Whether a package, or anything that it has made, is reached."""
        return any(_home_package(node.thing) == package for node in self.nodes.values())

    @property
    def shares_a_generator(self) -> bool:
        """Whether two systems or more reach one random generator, other than the global ones."""
        nodes = self.nodes.values()
        return any(node.is_shared and type(node.place) is containers.Randomness for node in nodes)

    @property
    def namespaces(self) -> list[dict[str, Any]]:
        """The globals of all the user's functions and modules that are reached."""
        by_address = {id(vars(module)): vars(module) for module in self.modules.values()}
        for place in self._variables.values():
            if type(place) is containers.Global:
                by_address[id(place.thing)] = place.thing
        return list(by_address.values())

    @property
    def module_names(self) -> set[str]:
        """The names of all the user's modules that anything reached comes from."""
        modules = self._is_users_by_module.items()
        return {name for name, is_users in modules if name and is_users}


def function_of(generator: Any) -> FunctionType | None:
    """Return the function whose call made a generator, unless the generator has ended."""
    if generator.gi_frame is None:
        return None
    for held in gc.get_referents(generator):
        if isinstance(held, FunctionType) and held.__code__ is generator.gi_code:
            return held
    return None


def _data(thing: Any) -> _Contents | None:
    """Return what is in a container, an array or a random generator; None for anything else."""
    kind = type(thing)
    if isinstance(thing, containers.Variables):
        return thing, list(thing.values().items())
    if issubclass(kind, list | dict | set | deque):
        items = containers.Items(thing)
        return items, _unnamed(items.sample())
    if issubclass(kind, tuple | frozenset):
        named: list[_Link] = list(zip(getattr(kind, "_fields", ()), thing, strict=False))
        return None, named + _unnamed(list(thing)[: containers.SAMPLE])
    if issubclass(kind, np.ndarray) or (_package(thing) == "pandas" and hasattr(kind, "iloc")):
        return containers.Array(thing), []
    if issubclass(kind, containers.RANDOM_TYPES) and not issubclass(kind, random.SystemRandom):
        return containers.Randomness(thing), []
    return None


def _unnamed(things: Iterable[Any]) -> list[_Link]:
    return [(None, thing) for thing in things]


def _defaults(function: FunctionType) -> list[_Link]:
    parameters = function.__code__.co_varnames[: function.__code__.co_argcount]
    # The defaults belong to the last parameters.
    positional = zip(reversed(parameters), reversed(function.__defaults__ or ()), strict=False)
    return [*positional, *(function.__kwdefaults__ or {}).items()]


def _package(thing: Any) -> str:
    """Return the package that a thing's class is from."""
    return str(type(thing).__module__).partition(".")[0]


def _home_package(thing: Any) -> str:
    """Return the package of a module or a function, or else that of the thing's class."""
    if isinstance(thing, ModuleType):
        return thing.__name__.partition(".")[0]
    if isinstance(thing, FunctionType):
        return str(thing.__globals__.get("__name__")).partition(".")[0]
    return _package(thing)


def _holds_state(thing: Any) -> bool:
    """Whether a library's object is worth a look. Loggers, paths and the like are not."""
    package = _package(thing)
    is_plumbing = package in sys.stdlib_module_names and package not in _STANDARD_HOLDERS
    return not is_plumbing and not isinstance(thing, type) and hasattr(thing, "__dict__")
