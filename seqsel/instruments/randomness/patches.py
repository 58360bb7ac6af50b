"""Put the hooks in place while a model's code runs, and take them out again."""

import inspect
import random
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np
import simpy

from seqsel.instruments.origins import home_of
from seqsel.instruments.randomness import numpy_hooks, python_hooks
from seqsel.instruments.randomness.streams import Streams, active
from seqsel.instruments.turns import turn

Aliases = Sequence[tuple[dict[str, Any], str]]
"""Where a model keeps what has a stand-in under a name of its own, after `from ... import`."""

_STAND_INS: dict[ModuleType, dict[str, Any]] = {
    random: python_hooks.STAND_INS,
    np.random: numpy_hooks.STAND_INS,
}
_ORIGINALS = {name: getattr(module, name) for module, each in _STAND_INS.items() for name in each}
_BY_ORIGINAL = {_ORIGINALS[n]: new for each in _STAND_INS.values() for n, new in each.items()}
_KINDS = set(map(type, _BY_ORIGINAL))
_plain_init = simpy.Process.__init__


def aliases_in(namespaces: Iterable[dict[str, Any]]) -> Aliases:
    """Return the aliases among some modules' globals."""
    return [
        (namespace, name)
        for namespace in namespaces
        for name, value in list(namespace.items())
        if _stand_in_for(value)
    ]


def _stand_in_for(value: object) -> Any:
    # A worker's copy of `random.random` is equal to the original, but another object.
    return _BY_ORIGINAL.get(value) if type(value) in _KINDS else None


def follow_globals(streams: Streams) -> None:
    """Put the global `random` and `numpy.random`, which have just been seeded, on the streams."""
    python_hooks.follow_global(streams)
    numpy_hooks.follow_global(streams)


@contextmanager
def drawing_from(streams: Streams, aliases: Aliases) -> Iterator[None]:
    """Make this thread's draws go to `streams`. All that is patched acts as ever for the others."""
    with turn:
        outer, active.streams = active.streams, streams
        found = [(space, name, space.get(name)) for space, name in aliases]
        renamed = [(*each, new) for each in found if (new := _stand_in_for(each[-1]))]
        try:
            if outer is None:
                _patch()
            for namespace, name, _, stand_in in renamed:
                namespace[name] = stand_in
            python_hooks.set_hooks(streams, on=True)
            numpy_hooks.set_global_hook()
            yield
        finally:
            active.streams = outer
            python_hooks.set_hooks(streams, on=False)
            for namespace, name, original, stand_in in renamed:
                if namespace.get(name) is stand_in:
                    namespace[name] = original
            if outer is None:
                _unpatch()
            else:
                python_hooks.set_hooks(outer, on=True)


def _start_process(process: simpy.Process, env: simpy.Environment, generator: Any) -> None:
    _plain_init(process, env, generator)
    if active.streams is not None:
        active.streams.sources.add_process(env, generator)


def _look_up(module: ModuleType, name: str) -> Any:
    """Serve as a module's `__getattr__`, for the names that have been taken out of it."""
    if name not in _STAND_INS[module]:
        raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")
    # A library that is being imported would keep a stand-in for good.
    code = sys._getframe(1).f_code
    is_import = not code.co_flags & inspect.CO_OPTIMIZED and home_of(code.co_filename) != "user"
    return _ORIGINALS[name] if is_import or active.streams is None else _STAND_INS[module][name]


_METHODS = [
    (random.Random, "seed", random.Random.seed, python_hooks.seed),
    (simpy.Process, "__init__", _plain_init, _start_process),
]


def _patch() -> None:
    """Here and in `_unpatch`, what the user has replaced stays as the user has it."""
    for owner, name, original, stand_in in _METHODS:
        if vars(owner)[name] is original:
            setattr(owner, name, stand_in)
    for module, names in _STAND_INS.items():
        namespace = vars(module)
        namespace["__getattr__"] = partial(_look_up, module)
        for name in names:
            if namespace.get(name) is _ORIGINALS[name]:
                del namespace[name]


def _unpatch() -> None:
    for owner, name, original, stand_in in _METHODS:
        if vars(owner)[name] is stand_in:
            setattr(owner, name, original)
    for module, stand_ins in _STAND_INS.items():
        namespace = vars(module)
        for name, stand_in in stand_ins.items():
            if namespace.get(name, stand_in) is stand_in:
                namespace[name] = _ORIGINALS[name]
        namespace.pop("__getattr__", None)
