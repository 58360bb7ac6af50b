"""The kinds of place where a model can keep state: how to see a change there, and undo it.

A `Place` wraps one thing, such as a list, a random generator or an object's attributes. It looks
only one level deep, since whatever the thing holds gets a place of its own.
"""

import inspect
import operator
import random
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache
from itertools import count, islice
from types import CellType, ModuleType
from typing import Any

import numpy as np

ATOMS = frozenset({type(None), bool, int, float, complex, str, bytes, range, np.float64, np.int64})
"""The types of values that cannot change, and hold nothing that can."""
MISSING = object()
"""Stands for the value of a variable that is not set."""
SAMPLE = 1000
"""Of a larger container, only the length and about this many items are looked at."""
_MOST_COPIED = 200_000
"""A change to a container with more items than this cannot be undone."""
_BYTES_TO_MOVE = 400_000
CACHED_FUNCTION = type(cache(bool))
RANDOM_TYPES = (random.Random, np.random.RandomState, np.random.Generator)


def same(before: Any, now: Any) -> bool:
    """Whether a variable still holds the same object, or an equal plain value."""
    return before is now or (type(before) in ATOMS and type(before) is type(now) and before == now)


class Place(ABC):
    """Remembers what something held, to compare later."""

    def __init__(self, thing: Any) -> None:
        self.thing = thing
        self._before: Any = None
        self._saved: Any = None

    def remember(self) -> None:
        """Take the present state as the one to compare with."""
        self._before = self._look()
        if self._size() <= _MOST_COPIED:
            self._saved = self.save()
        else:
            self._saved = None

    def changes(self) -> list[str | None]:
        """Return the names of the variables that have changed; None stands for the contents."""
        if self._is_unchanged():
            return []
        return [None]

    def undo(self) -> bool:
        """Bring the remembered state back; return whether that could be done."""
        if self._saved is None:
            return False
        self.load(self._saved)
        return not self.changes()

    def save(self) -> Any:
        """Return a shallow copy of all that it holds, or None if there can be none."""
        return self._look()

    @abstractmethod
    def load(self, saved: Any) -> None:
        """Make it hold what `save` returned, which stays fit to be loaded again."""

    def _is_unchanged(self) -> bool:
        return bool(self._before == self._look())

    def _size(self) -> int:
        """Return how many items `save` would copy."""
        return 0

    @abstractmethod
    def _look(self) -> Any:
        """Return enough of the present state to tell a change by."""


class Variables(Place):
    """Named values. `thing` is the module, class or instance that has them as attributes."""

    def __init__(self, thing: Any, private_too: bool = True) -> None:
        super().__init__(thing)
        self._hidden_prefix = "_"
        if private_too:
            self._hidden_prefix = "__"

    def values(self) -> dict[str, Any]:
        """Return the variables by name. A class's special methods are among them."""
        variables = dict(getattr(self.thing, "__dict__", ()))
        for kind in type(self.thing).__mro__[:-1]:
            slots = vars(kind).get("__slots__", ())
            if isinstance(slots, str):
                slots = [slots]
            for slot in slots:
                variables[slot] = getattr(self.thing, slot, MISSING)
        is_class = isinstance(self.thing, type)
        return {
            name: value
            for name, value in variables.items()
            if not str(name).startswith(self._hidden_prefix) or (is_class and _is_method(value))
        }

    def changes(self) -> list[str | None]:
        return [*self._differing(self._before)]

    def load(self, saved: Any) -> None:
        for name in self._differing(saved):
            with suppress(AttributeError, TypeError, KeyError, ValueError):
                self.assign(name, saved.get(name, MISSING))

    def _differing(self, before: dict[str, Any]) -> list[str]:
        now = self.values()
        return [
            name
            for name in before | now
            if not same(before.get(name, MISSING), now.get(name, MISSING))
        ]

    def _look(self) -> Any:
        return self.values()

    def written(self, name: str) -> str:
        """Return a variable as the user's code would write it."""
        if isinstance(self.thing, type | ModuleType):
            return f"`{self.thing.__name__}.{name}`"
        return f"`{type(self.thing).__name__}.{name}`"

    def assign(self, name: str, value: Any) -> None:
        """Set a variable, or delete it if `value` is `MISSING`."""
        if value is MISSING:
            delattr(self.thing, name)
        else:
            setattr(self.thing, name, value)


class Entries(Variables):
    """The entries of a dict whose keys are text."""

    def values(self) -> dict[str, Any]:
        return {key: value for key, value in self.thing.items() if isinstance(key, str)}

    def written(self, name: str) -> str:
        return f"`[{name!r}]`"

    def assign(self, name: str, value: Any) -> None:
        if value is MISSING:
            self.thing.pop(name, None)
        else:
            self.thing[name] = value


class Global(Entries):
    """One global variable. `thing` is the dict of its module."""

    def __init__(self, namespace: dict[str, Any], name: str) -> None:
        super().__init__(namespace)
        self._name = name

    def values(self) -> dict[str, Any]:
        return {self._name: self.thing.get(self._name, MISSING)}

    def written(self, name: str) -> str:
        return f"`{name}`"


class Enclosed(Variables):
    """A variable of an enclosing function. `thing` is its cell."""

    def __init__(self, cell: CellType, name: str) -> None:
        super().__init__(cell)
        self._name = name

    def values(self) -> dict[str, Any]:
        try:
            return {self._name: self.thing.cell_contents}
        except ValueError:
            return {self._name: MISSING}

    def written(self, name: str) -> str:
        return f"`{name}`"

    def assign(self, name: str, value: Any) -> None:
        super().assign("cell_contents", value)


class Items(Place):
    """The contents of a list, deque, set or dict."""

    def sample(self) -> list[Any]:
        """Return the items, or a sample of them; of a dict, the keys and then the values."""
        thing = self.thing
        if isinstance(thing, list):
            return thing[:: 1 + len(thing) // SAMPLE]
        if isinstance(thing, Mapping):
            return [*islice(thing, SAMPLE), *islice(thing.values(), SAMPLE)]
        return list(islice(thing, SAMPLE))

    def save(self) -> Any:
        if isinstance(self.thing, dict):
            return dict(self.thing)
        return list(self.thing)

    def load(self, saved: Any) -> None:
        self.thing.clear()
        if isinstance(self.thing, list | deque):
            self.thing.extend(saved)
        else:
            self.thing.update(saved)

    def _is_unchanged(self) -> bool:
        length, sample = self._before
        return length == len(self.thing) and all(map(same, sample, self.sample()))

    def _size(self) -> int:
        return len(self.thing)

    def _look(self) -> Any:
        return len(self.thing), self.sample()


class Array(Place):
    """A NumPy array, or a pandas frame or series."""

    def save(self) -> Any:
        return self.thing.copy()

    def load(self, saved: Any) -> None:
        if isinstance(self.thing, np.ndarray):
            self.thing[...] = saved
        else:
            self.thing.__init__(saved.copy())

    def _size(self) -> int:
        return int(self.thing.size)

    def _look(self) -> Any:
        table = self.thing
        if isinstance(table, np.ndarray):
            return table.shape, table.flat[:: 1 + table.size // SAMPLE].tobytes()
        rows = table.iloc[:: 1 + table.size // SAMPLE].to_numpy()
        if rows.dtype == object:
            return table.shape, repr(rows.tolist())
        return table.shape, rows.tobytes()


class Randomness(Place):
    """A random number generator."""

    def _is_unchanged(self) -> bool:
        return bool(_plain(self._before) == _plain(self._look()))

    def move(self) -> None:
        """Draw from it, and go further than any run is likely to."""
        if isinstance(self.thing, random.Random):
            self.thing.getrandbits(8 * _BYTES_TO_MOVE)
        else:
            self.thing.bytes(_BYTES_TO_MOVE)

    def load(self, saved: Any) -> None:
        if isinstance(self.thing, random.Random):
            self.thing.setstate(saved)
        elif isinstance(self.thing, np.random.RandomState):
            self.thing.set_state(saved)
        else:
            state, _ = saved
            self.thing.bit_generator.state = state

    def _look(self) -> Any:
        if isinstance(self.thing, random.Random):
            return self.thing.getstate()
        if isinstance(self.thing, np.random.RandomState):
            return self.thing.get_state(legacy=False)
        bits = self.thing.bit_generator
        return bits.state, getattr(bits.seed_seq, "n_children_spawned", 0)


class Progression(Place):
    """An iterator. One that shows nothing of where it stands is taken to have moved."""

    def _is_unchanged(self) -> bool:
        now = self._look()
        if now is None or len(now) != len(self._before):
            return False
        return all(map(same, self._before, now))

    def save(self) -> None:
        return None

    def load(self, saved: Any) -> None:
        raise TypeError("An iterator cannot be wound back")

    def _look(self) -> list[Any] | None:
        iterator: Iterator[Any] = self.thing
        if inspect.isgenerator(iterator):
            frame = iterator.gi_frame
            if frame is None:
                return []
            return [frame.f_lasti, *frame.f_locals.values()]
        if isinstance(iterator, count):
            return [repr(iterator)]
        left = operator.length_hint(iterator, -1)
        if left < 0:
            return None
        return [left]


class Cache(Place):
    """What `functools.lru_cache` holds. That cannot be copied, so every version starts empty."""

    def load(self, saved: Any) -> None:
        self.thing.cache_clear()

    def _look(self) -> None:
        return None


def _is_method(value: Any) -> bool:
    return inspect.isfunction(value) or isinstance(value, staticmethod | classmethod)


def _plain(state: Any) -> Any:
    """Return a generator's state without arrays, which cannot be compared with ==."""
    if isinstance(state, dict):
        return list(map(_plain, state.values()))
    if isinstance(state, tuple) and isinstance(state[0], dict):
        return list(map(_plain, state))
    if isinstance(state, np.ndarray):
        return state.tobytes()
    return state
