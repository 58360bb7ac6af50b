"""Copy an option for one run of a script.

Each run imports the user's modules afresh, so an option such as `Rule.FIFO` must become the member
of that run's `Rule`, or it would equal nothing there. So an option is pickled before the modules
are hidden, and unpickled among the new ones. Classes, functions and what must not be copied stay
out of the pickle, and are looked up again or shared.
"""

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
        self.value = value
        self._packed = io.BytesIO()
        super().__init__(self._packed, protocol=5)
        self.kept: set[str] = set()
        """The packages that cannot start afresh, since it holds something of theirs as it is."""
        self._shared: list[Any] = []
        """What was left out of the pickle, in the order of its persistent ids."""
        self._callers_modules: dict[str, ModuleType] = {}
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
            if not self._callers_modules:
                self._callers_modules = dict(sys.modules)
        elif isinstance(thing, type | FunctionType | ModuleType) or _is_one_of_a_kind(thing):
            self.kept.add(_package(thing))
        elif not _is_read_only_array(thing):
            return None
        self._shared.append(thing)
        return len(self._shared) - 1

    def copy(self) -> Any:
        """Return a new copy, or the value itself if it can have none."""
        packed = self._packed.getvalue()
        if not packed:
            return self.value
        return _Unpacker(packed, list(map(self._afresh, self._shared))).load()

    def _afresh(self, thing: Any) -> Any:
        """Return the class or function that the script knows by the name of `thing`."""
        package = _package(thing)
        if package not in sys.modules:
            # Should the script import it later, it must find the one that `thing` is from.
            for name, module in self._callers_modules.items():
                if name.partition(".")[0] == package:
                    sys.modules[name] = module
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
    if isinstance(thing, ModuleType):
        module = thing.__name__
    else:
        module = getattr(thing, "__module__", "")
    return str(module).partition(".")[0]


def _has_a_name(thing: type | FunctionType) -> bool:
    """Whether a class or a function can be looked up in its module, as a lambda cannot."""
    if isinstance(thing, type):
        return "<" not in thing.__qualname__
    # A wrapper borrows the name of the function inside it, but its code keeps its own.
    return "<" not in thing.__code__.co_qualname


def _is_read_only_array(thing: Any) -> bool:
    return isinstance(thing, np.ndarray) and not thing.flags.writeable


def _is_one_of_a_kind(thing: Any) -> bool:
    """Whether a copy could not take the thing's place.

    A copy of a random generator would repeat its numbers. A copy of a module's own object, such as
    `plant.FAST`, would not equal the original if its class compares by identity.
    """
    if isinstance(thing, RANDOM_TYPES):
        return True
    kind: Any = type(thing)
    if kind.__eq__ is not object.__eq__ or kind.__module__ == "__main__" or issubclass(kind, Enum):
        return False
    home = getattr(sys.modules.get(kind.__module__), "__dict__", {})
    return any(thing is value for value in home.values())
