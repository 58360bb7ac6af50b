"""`time_average` and `throughput`: one observation for each window of simulated time."""

import math
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import closing
from typing import Any

import numpy as np
import simpy
from simpy.resources.base import BaseResource

from seqsel.adapters.simulation import PATIENCE, Model, Simulation
from seqsel.errors import InputError
from seqsel.instruments import time_of, times
from seqsel.support import checks

Level = Callable[[], float | BaseResource[Any, Any]] | BaseResource[Any, Any]


def time_average(
    model: Model,
    level: Level | Mapping[str, Level],
    *,
    every: float,
    after: float = -math.inf,
    extend: bool = False,
    cycle: float | None = None,
    patience: int = PATIENCE,
) -> Iterator[Any]:
    """Return an iterator of the exact time-weighted mean of `level` over successive windows.

    Args:
        model: A `simpy.Environment`, or a function without arguments that builds and runs one.
        level: A function that returns the current level. Or a `Resource` (the length of its
            queue), a `Container` (its level) or a `Store` (its items), or a function returning one.
            A mapping of these gives a dict for each window.
        every: The length of a window, in simulated time.
        after: Start the first window at this simulated time.
        extend: Run on past the last `until` of a model that runs itself, while it stays the same.
        cycle: The length of a day, week or year that the model works out from its clock. `Auto`
            then runs it for two of them at least.
        patience: Raise an error after this many events at one instant.
    """
    simulation = Simulation(model, after, extend, cycle)
    windows = _Windows(simulation, every, patience)
    if not isinstance(level, Mapping):
        return simulation.observations(_averages(windows, _reader("level", level), float))
    readers = [_reader("level", each) for each in level.values()]
    names = list(level)
    return simulation.observations(
        _averages(
            windows,
            lambda: np.array([read() for read in readers], dtype=float),
            lambda means: dict(zip(names, means.tolist(), strict=True)),
        )
    )


def throughput(
    model: Model,
    counter: Callable[[], float],
    *,
    every: float,
    after: float = -math.inf,
    extend: bool = False,
    cycle: float | None = None,
    patience: int = PATIENCE,
) -> Iterator[float]:
    """Return an iterator of how much `counter()` grows in successive windows.

    A counter that falls to zero has been reset, as at the end of a warm-up, and counts on from
    there. The other arguments are those of `time_average`.
    """
    simulation = Simulation(model, after, extend, cycle)
    windows = _Windows(simulation, every, patience)
    return simulation.observations(_increases(windows, _reader("counter", counter)))


class _Windows:
    """Cuts a simulation into spans in which nothing happens, and none crosses a window's end."""

    def __init__(self, simulation: Simulation, every: float, patience: int) -> None:
        self._simulation = simulation
        self.every = simulation.length("every", every)
        self._patience = checks.whole_number("patience", patience, 1)

    def spans(self) -> Generator[tuple[float, bool], None, None]:
        """Yield each span's length, and whether it ends a window.

        A length of zero only invites a look at the model. A negative one says that no window
        has begun yet, so that all before it is to be forgotten.
        """
        simulation, idle, given, closed = self._simulation, 0, 0, 0
        env: Any = None
        with simulation.pauses() as pauses:
            for _ in pauses:
                if simulation.env is not env:
                    env = simulation.env
                    start = reached = max(simulation.start, simulation.after)
                    given, closed, end = given + closed, 0, start + self.every
                    yield -1.0, False
                if (now := time_of(env)) < start:
                    yield -1.0, False
                if simulation.run_is_over:
                    # The pause before the last event has closed every window up to now.
                    simulation.horizon, upto = given + closed, now
                elif type(upto := env.peek()) is not float:
                    upto = times.as_number(upto)
                if not reached < upto < math.inf:
                    idle = idle + 1 if upto <= now or upto == math.inf else 0
                    if idle > self._patience:
                        raise simulation.stalled(self._patience, "Its clock is standing still.")
                    yield 0.0, False
                    continue
                idle = 0
                while upto >= end:
                    yield end - reached, True
                    closed += 1
                    # Multiplying, not adding, keeps rounding errors from piling up.
                    reached, end = end, start + (closed + 1) * self.every
                yield upto - reached, False
                reached = upto


def _averages(
    windows: _Windows, level: Callable[[], Any], finish: Callable[[Any], Any]
) -> Generator[Any, None, None]:
    area = 0.0
    with closing(windows.spans()) as spans:
        for length, ends_window in spans:
            if length > 0 or ends_window:
                area += level() * length
            elif length < 0:
                area = 0.0
            if ends_window:
                yield finish(area / windows.every)
                area = 0.0


def _increases(windows: _Windows, counter: Callable[[], float]) -> Generator[float, None, None]:
    base = last = 0.0
    with closing(windows.spans()) as spans:
        for length, ends_window in spans:
            count = counter()
            if length < 0:
                base = count
            elif count == 0 < last:
                base -= last
            last = count
            if ends_window:
                yield count - base
                base = count


def _reader(role: str, level: Any) -> Callable[[], float]:
    if isinstance(level, BaseResource):
        return lambda: _level_of(level)
    if not callable(level):
        raise InputError(
            f"{role} must be a function that returns the current value, such as "
            f"`lambda: model.{role}`, not the value itself ({level!r})"
        )

    def read() -> float:
        value = level()
        return value if type(value) in (int, float) else _level_of(value)

    return read


def _level_of(thing: Any) -> float:
    if isinstance(thing, simpy.Resource):
        return len(thing.queue)
    if isinstance(thing, simpy.Container):
        return times.as_number(thing.level)
    if isinstance(thing, simpy.Store):
        return len(thing.items)
    if not hasattr(thing, "__float__") or times.kind_of(thing) != times.NUMBER:
        several = " For several, give a dict with a function for each." * isinstance(thing, Mapping)
        raise InputError(f"The level must be a number or a SimPy resource, not {thing!r}.{several}")
    return float(thing.item() if isinstance(thing, np.ndarray) else thing)
