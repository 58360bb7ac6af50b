"""Run a system's first replication again, to see whether those between have left anything behind.

A user's function may count or log its calls, so it is called again only if there is cause.
"""

import copy
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from seqsel.core.settings import Name, Settings
from seqsel.instruments.randomness.streams import Streams
from seqsel.instruments.state.containers import (
    ATOMS,
    CACHED_FUNCTION,
    Place,
    Progression,
    Randomness,
)
from seqsel.instruments.state.guard import Guard
from seqsel.instruments.state.reach import GLOBAL_GENERATORS, Reach
from seqsel.instruments.state.snapshots import Snapshot

WARNING = (
    "Its first replication gave another result when it was run again with the same seed. If a run "
    "leaves something behind (in an option, a library that it patches, a threading.local, what a "
    "cached function returned, or a file), the runs are not independent and the promise does not "
    "hold: set that afresh in each run. If it only has randomness that the seed does not reach, "
    "the result stands, but cannot be reproduced."
)
_DUE_AFTER = (5, 25, 125, 625)
"""One worker makes all of the first five. By the later counts, other systems have had a turn."""
_MOST_SYSTEMS = 4
_MOST_STEPS = 3000

Outcome = tuple[tuple[float, ...], Streams]
"""The numbers of a replication that decide, and how it drew its random ones."""


def is_chosen(name: Name, settings: Settings | None) -> bool:
    """Whether a system is one of the few, evenly spread among those compared, that are checked."""
    if settings is None or not (last := len(settings.names) - 1):
        return False
    places = (i * last // (_MOST_SYSTEMS - 1) for i in range(_MOST_SYSTEMS))
    return any(settings.names[place] == name for place in places)


def is_blind(snapshot: Snapshot) -> bool:
    """Whether a function can reach something whose contents cannot be watched."""
    held = (type(value) for _, value in snapshot.held.values())
    return any(issubclass(kind, CACHED_FUNCTION | threading.local) for kind in held)


class Repeats:
    """Compares the first replication of one system with its repeats."""

    def __init__(self, function: Any, options: Mapping[str, Any], hides_state: bool) -> None:
        self._function, self._options, self._hides_state = function, options, hides_state
        self._places = {name: _remembered(value) for name, value in options.items()}
        self._first: tuple[int, tuple[float, ...], set[object]] | None = None
        self._can_tell = False

    def add(self, seed: int, value: tuple[float, ...], streams: Streams) -> None:
        """Take in one of the first replications."""
        self._first = self._first or (seed, value, {*streams.seedings.values()})
        # With no generator in sight, the randomness is not the seed's.
        self._can_tell = bool(self._first[1] and (streams.draws or streams.seedings))

    def differs(self, count: int, again: Callable[[int, Mapping[str, Any]], Outcome]) -> bool:
        """Whether a repeat is due after `count` replications, and gives another result."""
        if count not in _DUE_AFTER or not (self._first and self._can_tell):
            return False
        changed = [name for name in self._options if self._has_changed(name)]
        if not (self._hides_state or changed) or self._is_meant_to_move_on():
            return False
        (seed, value, seedings), self._can_tell = self._first, False
        # An error tells nothing: a run may refuse to write its seed's file twice.
        with suppress(Exception, SystemExit):
            repeat, streams = again(seed, self._with_copies(changed))
            # A generator that has another seed this time, as default_rng() does, explains it.
            if seedings.issuperset(streams.seedings.values()):
                self._can_tell = bool(repeat) and np.allclose(repeat, value, 1e-9, 0, True)
                return not self._can_tell
        return False

    def _has_changed(self, name: str) -> bool:
        # What a function has changed, such as its log, a copy of it would change too.
        return not callable(self._options[name]) and any(p.changes() for p in self._places[name])

    def _with_copies(self, changed: list[str]) -> dict[str, Any]:
        memo = {id(generator): generator for generator in GLOBAL_GENERATORS}
        return {**self._options, **copy.deepcopy({n: self._options[n] for n in changed}, memo)}

    def _is_meant_to_move_on(self) -> bool:
        """Whether it has its own generator or counter, which a repeat would put out of step."""
        places = (place for places in self._places.values() for place in places)
        if any(isinstance(place, Randomness | Progression) for place in places):
            return True
        return bool(Guard(Reach({0: self._function}), [0]).carrying_over())


def _remembered(option: Any) -> list[Place]:
    nodes = {} if type(option) in ATOMS else Reach({0: {"option": option}}, _MOST_STEPS).nodes
    places = [node.place for node in nodes.values() if node.place]
    for place in places:
        place.remember()
    return places
