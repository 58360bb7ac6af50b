"""Name the systems, and check that they are systems, before anything is simulated."""

import inspect
import itertools
from collections import defaultdict
from collections.abc import (
    Callable,
    Iterable,
    Iterator,
    Mapping,
    Sized,
)
from functools import partial
from typing import Any

import numpy as np

from seqsel.adapters.replications import Replications
from seqsel.core.faults import table_problem
from seqsel.core.settings import MAX_SYSTEMS, Name, check_field_size, plain_name
from seqsel.errors import InputError

System = Callable[[np.random.Generator], Iterable[Any]] | Iterable[Any]
Systems = Mapping[Any, System] | Iterable[System]


def by_name(systems: Systems) -> dict[Name, System]:
    """Return the systems by name; those of a sequence are named 0, 1, ..."""
    if isinstance(systems, Sized):
        check_field_size(len(systems))
    if hasattr(systems, "items"):
        named = {plain_name(name): system for name, system in systems.items()}
    elif isinstance(systems, Iterable) and not isinstance(systems, str):
        named = dict(enumerate(itertools.islice(systems, MAX_SYSTEMS + 1)))
    else:
        raise InputError(
            f"systems must map names to systems, or list them, not {systems!r}. "
            "To vary one model, use seqsel.grid(model, option=[...])."
        )

    owners: dict[int, Name] = {}
    fitting: set[object] = set()
    for name, system in named.items():
        if callable(system):
            _check_call(name, system, fitting)
        else:
            _check_iterable(name, system, owners)
    return named


def _check_iterable(name: Name, system: object, owners: dict[int, Name]) -> None:
    """Refuse what cannot give observations. `owners` remembers whose each iterator is."""
    if isinstance(system, str | bytes | Mapping) or not isinstance(system, Iterable):
        raise InputError(
            f"System {name!r} is {system!r}. A system is a function of a random generator "
            "that yields observations, replications(fn), or an iterable of numbers."
        )
    problem = table_problem(system)
    if problem:
        raise InputError(f"System {name!r} is {problem}")
    if isinstance(system, Iterator):
        owner = owners.setdefault(id(system), name)
        if owner != name:
            raise InputError(
                f"Systems {owner!r} and {name!r} are one and the same iterator, and would "
                "take turns at its output. Give each its own."
            )
    if inspect.isgenerator(system) and system.gi_frame is None:
        raise InputError(
            f"System {name!r} is a generator that is already used up or closed, perhaps by "
            "an earlier run. Make a new one, or pass the function that makes it."
        )


def options_of(system: System) -> Mapping[str, Any]:
    """Return the options that `grid` gave a system."""
    if isinstance(system, Replications):
        return system.options
    return getattr(system, "_grid_options", {})


def can_restart(system: System) -> bool:
    """Whether `system` can be run again from its start."""
    return callable(system) or not isinstance(system, Iterator)


def _check_call(name: Name, system: Callable[..., Any], fitting: set[object]) -> None:
    """Refuse a function that cannot be called as it will be.

    Signatures are slow to read, so `fitting` remembers the shapes of call that have passed.
    """
    function = system
    arguments: tuple[Any, ...] = ()
    options: Mapping[str, Any] = {}
    first = "a numpy random generator"
    if isinstance(system, Replications):
        function = system.function
        options = system.options
        first = "a seed"
    elif isinstance(system, partial):
        function = system.func
        arguments = system.args
        options = system.keywords
    code = getattr(function, "__code__", None) or getattr(type(function).__call__, "__code__", None)
    shape = (code or id(function), len(arguments), *options)
    if shape in fitting:
        return
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return
    try:
        signature.bind(*arguments, None, **options)
    except TypeError as error:
        called = getattr(function, "__name__", "its function")
        then = ""
        if options:
            then = f" and then {', '.join(options)}"
        raise InputError(
            f"System {name!r} is called with {first} as its first argument{then}, "
            f"which does not fit {called}{signature}: {error}. The function needs a first "
            "parameter for that, even if it does not use it."
        ) from None
    fitting.add(shape)


def twins(systems: Mapping[Name, System]) -> list[Name]:
    """Return systems that a loop made from one lambda, so that all see its last values."""
    alike: dict[object, dict[object, Name]] = defaultdict(dict)
    for name, system in systems.items():
        function: Any = system
        if isinstance(system, Replications) and not system.options:
            function = system.function
        if inspect.isfunction(function) and not (function.__defaults__ or function.__kwdefaults__):
            cells = tuple(map(id, function.__closure__ or ()))
            if cells or _reads_plain_global(function):
                alike[id(function.__code__), cells].setdefault(function, name)
    for names in alike.values():
        if len(names) > 1:
            return list(names.values())
    return []


def _reads_plain_global(function: Any) -> bool:
    values = map(function.__globals__.get, function.__code__.co_names)
    return any(isinstance(value, int | float | str) for value in values)
