"""Set aside and bring back the state of the global `random` and `numpy.random`."""

import pickle
import random
from array import array
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from seqsel.instruments.turns import turn

# NumPy documents get_bit_generator and set_bit_generator, but its type stubs leave them out.
_numpy: Any = np.random
_usual_bits = _numpy.get_bit_generator()
if type(_usual_bits) is not np.random.MT19937:
    _usual_bits = np.random.MT19937()


class State(NamedTuple):
    """The state of both generators, in about 5 kB."""

    python: tuple[int, "array[int]", float | None]
    bits: np.random.BitGenerator
    """The one behind `numpy.random`, since a model may set another."""
    numpy: dict[str, Any]


def seed(value: int) -> None:
    """Seed both generators. They expand a seed differently, so their streams are unrelated."""
    random.seed(value)
    if _numpy.get_bit_generator() is not _usual_bits:
        _numpy.set_bit_generator(_usual_bits)
    np.random.seed(value)


def take() -> State:
    """Return the present state."""
    version, words, spare_normal = random.getstate()
    python = version, array("I", words), spare_normal
    return State(python, _numpy.get_bit_generator(), _numpy.get_state(legacy=False))


def put(state: State) -> None:
    """Bring back a state that `take` returned."""
    version, words, spare_normal = state.python
    random.setstate((version, tuple(words), spare_normal))
    _numpy.set_bit_generator(state.bits)
    numpy = state.numpy
    if isinstance(state.bits, np.random.MT19937):
        # NumPy reads the words one by one, which is several times as fast from a list.
        numpy = numpy | {"state": numpy["state"] | {"key": numpy["state"]["key"].tolist()}}
    _numpy.set_state(numpy)


def mark() -> object:
    """Return a value that changes with any use of either generator."""
    numpy = _numpy.get_state(legacy=False)
    if numpy["bit_generator"] == "MT19937":
        return random.getstate(), numpy["state"].pop("key").tobytes(), numpy
    return random.getstate(), pickle.dumps(numpy)


@contextmanager
def preserved() -> Iterator[None]:
    """Leave the caller's state as it was, whatever happens inside."""
    with turn:
        callers = take()
        try:
            yield
        finally:
            put(callers)
