"""Digest all the code and data that some things reach, so that a later process can tell a change.

The digest comes in named parts, such as `RATE`, `Clinic.arrive` or `PARAMS['beds']`, so that a
change can be named and a log can be left out. Nothing in it depends on where a function stands in
its file, on that file's name, or on anything that the code does not refer to. A library is known by
its version alone.
"""

import hashlib
import random
import sys
import warnings
from collections import deque
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from types import BuiltinFunctionType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from seqsel.instruments.origins import Origins
from seqsel.instruments.state import usage
from seqsel.instruments.state.containers import MISSING, SAMPLE, Variables
from seqsel.instruments.state.reach import GLOBAL_GENERATORS, Reach
from seqsel.instruments.state.texts import Span, Texts, digest_of
from seqsel.instruments.syntax import names_in

MOST_OBJECTS = 2_000_000
"""Past so many, the rest are known by their types alone."""
EMPTY = "empty"
"""The digest of a container that holds nothing."""
_MOST_NESTED = 60
_PLAIN = frozenset({type(None), bool, int, float, complex, str, bytes, range, type(...)})
_CONTAINERS = (list, tuple, deque, set, frozenset, dict)


class Fingerprint(NamedTuple):
    """What some things could reach at one moment."""

    parts: dict[str, str]
    """Digests by name. A variable that is None, or holds a part of a SimPy run, has none."""
    spans: list[Span]
    """Where the code stands."""


@dataclass(frozen=True)
class Mentions:
    """How a model's code uses names. A process without its source text can be sent this."""

    usage: usage.Usage
    names: frozenset[str]

    @classmethod
    def of(cls, system: object, known: dict[object, "Mentions"]) -> "Mentions":
        """Analyse a system's code. Systems that reach the same code share an entry of `known`."""
        reached = Reach({0: system}).code
        key = frozenset(reached)
        if key not in known:
            names: set[str] = set()
            for code in reached:
                names |= names_in(code).everything
            known[key] = cls(usage.analyse(reached), frozenset(names))
        return known[key]

    def is_log(self, name: str, value: object) -> bool:
        """Whether the code adds to a variable, and never reads it."""
        if name not in self.usage.filled:
            return False
        if isinstance(value, list | deque | set | dict):
            return name not in self.usage.read
        return type(value) in _PLAIN and not self.usage.reads_variable(name)

    def may_use(self, name: str) -> bool:
        """Whether the code may use something of this name that is in a module."""
        return name in self.names or self.usage.reads_variable(name)


def of_function(function: Any, mentions: Mentions) -> Fingerprint:
    """Return the fingerprint of a function's code and globals, without defaults and closure."""
    walk = _Walk(mentions)
    name = getattr(function, "__qualname__", type(function).__qualname__)
    if walk.is_users_function(function):
        walk.parts[name] = walk.code_and_globals(function)
    else:
        walk.add(name, function)
    return walk.finished()


def of_values(values: Mapping[str, Any], mentions: Mentions) -> Fingerprint:
    """Return the fingerprint of some named values, such as a design's options."""
    walk = _Walk(mentions)
    for name, value in values.items():
        walk.add_variable(name, name, value)
    return walk.finished()


class _Walk:
    """Makes one fingerprint. Variables wait in a queue, and digesting one may add others."""

    def __init__(self, mentions: Mentions) -> None:
        self.parts: dict[str, str] = {}
        self._mentions = mentions
        self._origins = Origins()
        self._texts = Texts()
        self._pending: deque[tuple[str, Any]] = deque()
        self._names: set[str] = set()
        self._visited: set[object] = set()
        """The variables, classes and modules that have been added."""
        self._first_names: dict[int, str] = {}
        self._digests: dict[int, str] = {}
        self._alive: list[Any] = []
        """Kept, so that no address is used again for another object."""
        self._depth = 0

    def finished(self) -> Fingerprint:
        """Digest all that has been added, and all that it leads to."""
        with warnings.catch_warnings(action="ignore"):
            while self._pending:
                self._digest_variable(*self._pending.popleft())
        return Fingerprint(self._texts.parts | self.parts, self._texts.spans)

    def add(self, name: str, value: Any) -> None:
        """Have a value digested as a part of its own. A second of one name gets a number."""
        unique = name
        count = 1
        while unique in self._names:
            count += 1
            unique = f"{name} ({count})"
        self._names.add(unique)
        self._pending.append((unique, value))

    def add_variable(self, name: str, known_as: str, value: Any) -> None:
        """Add a variable that the code knows by its own name, unless it is a log."""
        if not self._mentions.is_log(known_as, value):
            self.add(name, value)

    def is_users_function(self, thing: Any) -> bool:
        """Whether a thing is a function in the user's code, whatever it claims to wrap."""
        return type(thing) is FunctionType and self._is_users(thing.__globals__.get("__name__"))

    def code_and_globals(self, function: FunctionType) -> str:
        """Return the digest of a function's code, and add the global variables that it uses."""
        code = function.__code__
        namespace = function.__globals__
        for name in sorted(names_in(code).outer):
            is_modules_own = name.startswith("__") and name.endswith("__")
            if name in namespace and not is_modules_own and self._is_new(id(namespace), name):
                self.add_variable(name, name, namespace[name])
        for module in self._texts.add_imports_in(code, namespace.get("__package__")):
            self._digest(sys.modules.get(module))
        digest = self._code(code)
        self._texts.add_span(code, digest)
        return digest

    def _is_new(self, *key: object) -> bool:
        is_new = key not in self._visited
        self._visited.add(key)
        return is_new

    def _is_users(self, module: object) -> bool:
        return isinstance(module, str | None) and self._origins.is_users(module)

    def _digest_variable(self, name: str, value: Any) -> None:
        """Give a variable its part. The entries of a dict or an object get parts of their own."""
        if value is None or value is MISSING or _is_of_a_run(value):
            return
        is_object = self._is_users_object(value) and not isinstance(value, _CONTAINERS)
        if not is_object and not _has_named_entries(value):
            self.parts[name] = self._digest(value)
        elif id(value) in self._first_names:
            self.parts[name] = digest_of("the same as", self._first_names[id(value)])
        elif is_object:
            self._first_names[id(value)] = name
            self.parts[name] = digest_of(self._digest(type(value)), self._contents(value))
            for attribute, held in Variables(value).values().items():
                self.add_variable(f"{name}.{attribute}", attribute, held)
        else:
            self._first_names[id(value)] = name
            self.parts[name] = digest_of(type(value).__name__, *value)
            for key, held in value.items():
                self.add(f"{name}[{key!r}]", held)

    def _is_users_object(self, value: Any) -> bool:
        return not isinstance(value, type | ModuleType) and self._is_users(type(value).__module__)

    def _digest(self, value: Any) -> str:
        """Return the digest of a value as a whole."""
        if type(value) in _PLAIN:
            return digest_of(value)
        if isinstance(value, np.generic) and value.dtype.kind in "fiub":
            return digest_of(value.item())
        if id(value) in self._digests:
            return self._digests[id(value)]
        stand_in = type(value).__qualname__
        if self._depth > _MOST_NESTED or len(self._alive) > MOST_OBJECTS or _is_of_a_run(value):
            return stand_in
        self._alive.append(value)
        self._digests[id(value)] = stand_in  # For a circle of references.
        self._depth += 1
        try:
            self._digests[id(value)] = self._code_or_data(value)
        finally:
            self._depth -= 1
        return self._digests[id(value)]

    def _digest_all(self, values: Iterable[Any]) -> str:
        values = list(values)
        if set(map(type, values)) <= _PLAIN:
            return digest_of(values)
        return digest_of(*map(self._digest, values))

    def _code_or_data(self, value: Any) -> str:
        if isinstance(value, CodeType):
            return self._code(value)
        if isinstance(value, ModuleType):
            return self._module(value)
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, MethodType):
            return self._digest_all([value.__func__, value.__self__])
        if isinstance(value, BuiltinFunctionType):
            return self._digest_all([value.__qualname__, value.__self__])
        if isinstance(value, partial):
            return self._digest_all([value.func, value.args, value.keywords])
        if isinstance(value, property):
            return self._digest_all([value.fget, value.fset])
        if self._is_users_object(value):
            return self._digest_all([type(value), self._contents(value), Variables(value).values()])
        return self._library_object(value)

    def _code(self, code: CodeType) -> str:
        constants = list(code.co_consts)
        if "__firstlineno__" in code.co_names:
            # From Python 3.13 on, the body of a class holds the number of its first line.
            constants = [constant for constant in constants if constant != code.co_firstlineno]
        # Matched numbers go by the lines of a function, counted from its first.
        lines = [line - code.co_firstlineno for _, _, line in code.co_lines() if line]
        names = (code.co_name, code.co_names, code.co_varnames, code.co_freevars)
        steps = (code.co_code, code.co_exceptiontable, code.co_argcount)
        return digest_of(names, steps, lines, self._digest_all(constants))

    def _module(self, module: ModuleType) -> str:
        if not self._is_users(module.__name__):
            self._texts.add_library(module.__name__)
            return digest_of(module.__name__)
        own_name = module.__name__.rpartition(".")[2]
        for name, value in sorted(Variables(module).values().items()):
            if self._mentions.may_use(name) and self._is_new(id(vars(module)), name):
                self.add_variable(f"{own_name}.{name}", name, value)
        return "module"

    def _class(self, kind: type) -> str:
        if not self._is_users(kind.__module__):
            self._texts.add_library(str(kind.__module__))
            return digest_of(kind.__qualname__)
        for name, value in Variables(kind).values().items():
            if name != "_abc_impl":
                self.add_variable(f"{kind.__name__}.{name}", name, value)
        return self._digest_all([kind.__name__, *kind.__bases__])

    def _function(self, function: FunctionType) -> str:
        if self.is_users_function(function):
            held = defaults_and_closure(function) | Variables(function).values()
            for name, value in held.items():
                self.add_variable(f"{function.__name__}.{name}", name, value)
            return self.code_and_globals(function)
        self._texts.add_library(str(function.__globals__.get("__name__")))
        wrapped = getattr(function, "__wrapped__", None) or defaults_and_closure(function)
        return self._digest_all([function.__qualname__, wrapped])

    def _library_object(self, value: Any) -> str:
        if any(value is generator for generator in GLOBAL_GENERATORS):
            return "a global generator"  # It is seeded before each run.
        contents = self._contents(value)
        if contents is not None:
            return contents
        kind = self._digest(type(value))
        with suppress(Exception):
            # A cached, compiled or static function is known by the function that it wraps.
            wrapped = getattr(value, "__wrapped__", None) or getattr(value, "func", None)
            if isinstance(wrapped, FunctionType):
                return self._digest_all([kind, wrapped])
        with suppress(Exception):
            return self._digest_all([kind, *_as_pickle_would_see(value)])
        return kind

    def _contents(self, value: Any) -> str | None:
        """Return the digest of what is in a container, an array, a table or a generator."""
        if isinstance(value, _CONTAINERS) and not len(value):
            return EMPTY
        if isinstance(value, dict):
            return digest_of(self._digest_all(value), self._digest_all(value.values()))
        if isinstance(value, set | frozenset):
            return digest_of(sorted(map(self._digest, value)))
        if isinstance(value, _CONTAINERS):
            return self._digest_all(value)
        if isinstance(value, np.ndarray):
            return self._array(value)
        if isinstance(value, random.Random) and not isinstance(value, random.SystemRandom):
            return digest_of(value.getstate())
        if isinstance(value, int | float | str):
            return digest_of(format(value))
        if type(value).__module__.startswith("pandas") and hasattr(type(value), "to_numpy"):
            self._texts.add_library("pandas")
            labels = [np.asarray(axis) for axis in getattr(value, "axes", ())]
            return self._digest_all([*labels, value.to_numpy()])
        return None

    def _array(self, array: Any) -> str:
        if array.dtype.hasobject:
            return digest_of(array.shape, self._digest_all(array.flat))
        data = hashlib.sha256(array.tobytes()).hexdigest()
        return digest_of(array.shape, str(array.dtype), data)


def defaults_and_closure(function: FunctionType) -> dict[str, Any]:
    """Return the values that a function carries with it, by name."""
    code = function.__code__
    defaults = function.__defaults__ or ()
    parameters = code.co_varnames[code.co_argcount - len(defaults) : code.co_argcount]
    held = dict(zip(parameters, defaults, strict=False)) | (function.__kwdefaults__ or {})
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # The cell is empty.
            held[name] = cell.cell_contents
    return held


def _has_named_entries(value: Any) -> bool:
    if not isinstance(value, dict) or not 0 < len(value) <= SAMPLE:
        return False
    return set(map(type, value)) == {str}


def _is_of_a_run(value: Any) -> bool:
    """Whether a thing is one of SimPy's, which an earlier run has left behind."""
    return str(type(value).__module__).startswith("simpy.")


def _as_pickle_would_see(value: Any) -> list[Any]:
    reduced = value.__reduce_ex__(4)
    if isinstance(reduced, str):
        return [reduced]
    # After the arguments may come a state, an iterator of items, and one of a dict's entries.
    _, arguments, *rest = reduced
    state = rest[:1]
    items = [list(iterator) for iterator in rest[1:3] if iterator is not None]
    return [arguments, *state, *items]
