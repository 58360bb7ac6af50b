"""Copy an option for one run of a script, in terms of the modules that this run has imported."""

import importlib
import io
import pickle
import sys
from contextlib import suppress
from enum import Enum
from operator import attrgetter
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from seqsel.instruments.state.containers import ATOMS, RANDOM_TYPES


class Option(pickle.Pickler):
    """Packs a value before the user's modules are hidden, to be unpacked among the fresh ones."""

    def __init__(self, value: Any) -> None:
        self.value, self._packed = value, io.BytesIO()
        super().__init__(self._packed, protocol=5)
        self.kept: set[str] = set()
        """The packages that cannot start afresh, since it holds something of theirs as it is."""
        self._shared: list[Any] = []
        self._callers: dict[str, ModuleType] = {}
        try:
            self.dump(value)
        except Exception:
            self._packed.truncate(0)
            self.kept.update(map(_package, [value, *self._shared]))

    def __reduce__(self) -> tuple[Any, ...]:
        return Option, (self.value,)

    def persistent_id(self, thing: Any) -> int | None:
        """Return a number for what is not to be copied."""
        if type(thing) in ATOMS:
            return None
        if isinstance(thing, type | FunctionType) and _has_a_name(thing):
            self._callers = self._callers or dict(sys.modules)
        elif isinstance(thing, type | FunctionType | ModuleType) or _is_one_of_a_kind(thing):
            self.kept.add(_package(thing))
        elif not (isinstance(thing, np.ndarray) and not thing.flags.writeable):
            return None
        self._shared.append(thing)
        return len(self._shared) - 1

    def copy(self) -> Any:
        """Return a new copy, or the value itself if it can have none."""
        if not (packed := self._packed.getvalue()):
            return self.value
        return _Unpacker(packed, list(map(self._afresh, self._shared))).load()

    def _afresh(self, thing: Any) -> Any:
        """Return the class or function that the script knows by the name of `thing`."""
        if (package := _package(thing)) not in sys.modules:
            # Should the script import it later, it must find the one that `thing` is from.
            callers = self._callers.items()
            sys.modules.update({n: m for n, m in callers if n.partition(".")[0] == package})
        elif package not in (*self.kept, "__main__") and isinstance(thing, type | FunctionType):
            with suppress(ImportError, AttributeError):
                return attrgetter(thing.__qualname__)(importlib.import_module(thing.__module__))
        return thing


class _Unpacker(pickle.Unpickler):
    def __init__(self, packed: bytes, shared: list[Any]) -> None:
        super().__init__(io.BytesIO(packed))
        self._shared = shared

    def persistent_load(self, number: int) -> Any:
        return self._shared[number]


def _package(thing: Any) -> str:
    name = thing.__name__ if isinstance(thing, ModuleType) else getattr(thing, "__module__", "")
    return str(name).partition(".")[0]


def _has_a_name(thing: Any) -> bool:
    """A lambda has none, and a wrapper only borrows that of the function inside it."""
    return "<" not in (
        thing.__qualname__ if isinstance(thing, type) else thing.__code__.co_qualname
    )


def _is_one_of_a_kind(thing: Any) -> bool:
    """A copy of a generator would repeat its numbers, and one of `plant.FAST` would not be that."""
    if isinstance(thing, RANDOM_TYPES):
        return True
    kind: Any = type(thing)
    if kind.__eq__ is not object.__eq__ or kind.__module__ == "__main__" or issubclass(kind, Enum):
        return False
    home = getattr(sys.modules.get(kind.__module__), "__dict__", {})
    return any(thing is each for each in home.values())
