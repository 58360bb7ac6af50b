"""Draw checked observations from one system."""

import secrets
from array import array
from collections.abc import Generator, Iterable, Mapping
from contextlib import suppress
from typing import TypeGuard

import numpy as np

from seqsel.core import faults, observations, records
from seqsel.errors import InputError, ModelError, ObservationError
from seqsel.support import checks
from seqsel.support.arrays import Floats

_MOST_EMPTY_BLOCKS = 100_000


class Sample:
    """What one system has given so far, within a `budget`."""

    def __init__(self, system: object, seed: int | None, budget: int) -> None:
        if seed is None:
            seed = secrets.randbits(32)
        else:
            seed = checks.whole_number("seed", seed, 0)
        if not callable(system) and not _is_output(system):
            raise InputError(
                "A system is a function of a random generator that yields observations, "
                f"replications(fn), or an iterable of numbers, not {system!r:.60}"
            )
        self.seed: int | None = None  # No seed reproduces output that was passed ready-made.
        if callable(system):
            self.seed = seed
        self.budget = budget
        self._blocks = _blocks(system, seed)
        self._drawn = array("d")
        self._size = 0

    def close(self) -> None:
        self._blocks.close()

    def values(self) -> Floats:
        """Return the observations that were asked for, or as many of them as came."""
        return np.array(self._drawn[: self._size])

    def extend(self, size: int) -> str:
        """Draw until there are `size` observations. Return why there can be no more, or else ""."""
        self._size = min(size, self.budget)
        while len(self._drawn) < self._size:
            block = next(self._blocks, None)
            if block is None:
                return f"The output ended after {len(self._drawn):,} observations"
            self._drawn.frombytes(block.tobytes())
        if size >= self.budget:
            return f"The budget of {self.budget:,} observations is spent"
        return ""


def _blocks(system: object, seed: int) -> Generator[Floats, None, None]:
    """Yield the system's observations, an item at a time. A system started here is closed here."""
    name = getattr(system, "__name__", type(system).__name__)
    count = 0
    empty_in_a_row = 0
    output: object = None
    try:
        if callable(system):
            output = system(np.random.default_rng(seed))
        else:
            output = system
        for item in _items(output):
            values, error = observations.read(item, name, count)
            count += len(values)
            yield records.column(values)
            if error is not None:
                raise error
            if len(values):
                empty_in_a_row = 0
            else:
                empty_in_a_row += 1
            if empty_in_a_row > _MOST_EMPTY_BLOCKS:
                raise ModelError("It yields one empty block after another, and no observation.")
    except ObservationError:
        raise
    except Exception as error:
        if isinstance(error, ModelError):
            cause = str(error)
        else:
            cause = f"{type(error).__name__}: {error}"
        message = f"System {name!r} failed at observation {count + 1:,}. {cause}"
        raise ModelError(message, name) from error
    finally:
        if callable(system):
            # How a model tidies up must not cost the answer.
            with suppress(Exception):
                if hasattr(output, "close"):
                    output.close()


def _items(output: object) -> Iterable[object]:
    """Return the items of a system's output, each an observation or a block of them."""
    if not _is_output(output):
        raise ModelError(
            f"It returned {output!r:.60}, but must yield observations. For a function that "
            "returns one result, use seqsel.replications(fn)."
        )
    problem = faults.table_problem(output)
    if problem:
        raise ModelError(f"It is {problem}")
    if getattr(output, "ndim", None) == 1:
        return [output]  # An array is read much faster as one block.
    return output


def _is_output(output: object) -> TypeGuard[Iterable[object]]:
    return isinstance(output, Iterable) and not isinstance(output, str | bytes | Mapping)
