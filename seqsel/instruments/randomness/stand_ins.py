"""Put the stand-ins for `random` and `numpy.random` in place while a model runs.

They replace names in those two modules, and the same names where the user's modules have imported
them. What a model has stored anywhere else is out of reach, and draws from the common seed.
"""

import random
import sys
from collections.abc import Iterable
from types import BuiltinMethodType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import numpy as np
import simpy

from seqsel.instruments.origins import Origins
from seqsel.instruments.patches import Patches
from seqsel.instruments.randomness import numpy_generators, python_generators
from seqsel.instruments.randomness.streams import Streams, running
from seqsel.instruments.state import containers
from seqsel.instruments.state.reach import Reach

_FUNCTIONS = {random: python_generators.FUNCTIONS, np.random: numpy_generators.FUNCTIONS}
_MAKERS = {np.random: numpy_generators.MAKERS}
_SEEDERS = {"random": python_generators.SEEDERS, "numpy": numpy_generators.SEEDERS}
_GLOBALS = (python_generators.GLOBAL, numpy_generators.GLOBAL)
_plain_seed = random.Random.seed
_plain_process_init = simpy.Process.__init__


class _Place(NamedTuple):
    """The names in one namespace that are to be replaced."""

    namespace: dict[str, Any]
    originals: dict[str, Any]
    stand_ins: dict[str, Any]


def _by_original(tables: dict[ModuleType, dict[str, Any]]) -> dict[Any, Any]:
    stand_ins = {}
    for module, table in tables.items():
        for name, stand_in in table.items():
            stand_ins[getattr(module, name)] = stand_in
    return stand_ins


_FOR_FUNCTIONS = _by_original(_FUNCTIONS)
_FOR_MAKERS = _by_original(_MAKERS)
_ORIGINALS = {id(new): old for old, new in (_FOR_FUNCTIONS | _FOR_MAKERS).items()}
_CALLABLES = {BuiltinMethodType, FunctionType, MethodType, *map(type, _ORIGINALS.values())}


class StandIns:
    """Knows where some systems, of which `reach` is the walk, find their random numbers."""

    def __init__(self, reach: Reach, may_draw_globally: bool) -> None:
        # numba knows the functions of both modules by their identity, as it compiles.
        self._meets_numba = reach.meets_package("numba")
        self._follows_globals = may_draw_globally and not self._meets_numba
        self.left_alone = frozenset(_seeded_out_of_sight(reach))
        """The libraries whose generators must not be split."""
        self._namespaces = [vars(random), vars(np.random), *reach.namespaces]
        self._modules = set(sys.modules)
        self._places: dict[bool, list[_Place]] = {}
        """What to replace, by whether the names that make generators are replaced too."""

    def expect_global_draws(self) -> None:
        """Follow the global generators after all, since a system has turned out to use them."""
        self._follows_globals = not self._meets_numba
        self._places.clear()

    def follow_globals(self, streams: Streams) -> None:
        """Follow the global generators, which have just been seeded."""
        if self._follows_globals:
            for stand_in in _GLOBALS:
                follower = streams.follow_ours(stand_in.kind, stand_in.generator, stand_in.family)
                streams.of_globals[stand_in.kind.library] = follower

    def install(self, streams: Streams, patches: Patches) -> None:
        """Make this thread's draws go to `streams`, until the `patches` are undone."""
        self._meet_new_modules()
        patches.on_exit(self._meet_new_modules)
        patches.on_exit(setattr, running, "streams", running.streams)
        running.streams = streams
        with_makers = streams.follows_new_generators
        if with_makers not in self._places:
            self._places[with_makers] = list(self._find_places(with_makers))
        for place in self._places[with_makers]:
            patches.swap_names(*place)
        if simpy.Process.__init__ is _plain_process_init:
            patches.set_attribute(simpy.Process, "__init__", _start_process)
        if with_makers and random.Random.seed is _plain_seed:
            patches.on_exit(python_generators.release, streams)
            patches.set_attribute(random.Random, "seed", python_generators.seed)

    def _meet_new_modules(self) -> None:
        """Treat the user's modules that a run has imported like the others, and restore the rest.

        A module that is imported while the stand-ins are in place would keep them for good.
        """
        if len(sys.modules) == len(self._modules):
            return
        new = sys.modules.keys() - self._modules
        self._modules = set(sys.modules)
        origins = Origins()
        for module_name in new:
            namespace = getattr(sys.modules.get(module_name), "__dict__", {})
            for name, value in list(namespace.items()):
                if id(value) in _ORIGINALS and isinstance(namespace, dict):
                    namespace[name] = _ORIGINALS[id(value)]
            if namespace and origins.is_users(module_name):
                self._namespaces.append(namespace)
                self._places.clear()

    def _find_places(self, with_makers: bool) -> Iterable[_Place]:
        stand_ins: dict[Any, Any] = {}
        if self._follows_globals:
            stand_ins |= _FOR_FUNCTIONS
        if with_makers:
            stand_ins |= _FOR_MAKERS
        for namespace in self._namespaces:
            originals = {}
            for name, value in list(namespace.items()):
                # A worker's copy of `random.random` is equal to the original, but another object.
                if type(value) in _CALLABLES and _is_among(value, stand_ins):
                    originals[name] = value
            if originals:
                replacements = {name: stand_ins[value] for name, value in originals.items()}
                yield _Place(namespace, originals, replacements)


def _is_among(value: object, things: Iterable[object]) -> bool:
    try:
        return value in things
    except TypeError:  # It is a method of something that cannot be hashed.
        return False


def _seeded_out_of_sight(reach: Reach) -> Iterable[str]:
    """Yield the libraries of which the model has stored a way to seed, as in a default argument."""
    for node in reach.nodes.values():
        is_module = isinstance(getattr(node.place, "thing", None), ModuleType)
        if is_module or isinstance(node.place, containers.Global):
            continue
        stored = [thing for _, thing in node.links if type(thing) in _CALLABLES]
        for library, seeders in _SEEDERS.items():
            if any(thing in seeders for thing in stored):
                yield library


def _start_process(process: simpy.Process, env: simpy.Environment, generator: Any) -> None:
    _plain_process_init(process, env, generator)
    streams = running.streams
    if streams is not None:
        streams.sources.add_process(env, generator)
