"""`time_average` and `throughput`: one observation for each window of simulated time.

A level, such as the length of a queue, changes only at events. So time is cut into spans between
one event and the next, and the sum of level times length over a window's spans is exact.
"""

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

_LOOK = (0.0, False)
"""A span of no length, after which the model may have changed although no time has passed."""
_NOT_BEGUN = (-1.0, False)
"""A span of negative length says that no window has begun, so all before it is to be forgotten."""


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
    readers = [_reader("level", one_level) for one_level in level.values()]
    names = list(level)

    def read_all() -> Any:
        return np.array([read() for read in readers], dtype=float)

    def by_name(means: Any) -> dict[str, float]:
        return dict(zip(names, means.tolist(), strict=True))

    return simulation.observations(_averages(windows, read_all, by_name))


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
        """Yield each span's length and whether it ends a window, or `_LOOK` or `_NOT_BEGUN`."""
        simulation = self._simulation
        env: Any = None
        idle = 0  # Events in a row at which the clock has not moved.
        closed = 0  # Windows of the present environment.
        closed_before = 0  # Windows of the environments that the model ran before it.
        with simulation.pauses() as pauses:
            for _ in pauses:
                if simulation.env is not env:
                    env = simulation.env
                    closed_before += closed
                    closed = 0
                    start = max(simulation.start, simulation.after)
                    reached = start
                    end = start + self.every
                    yield _NOT_BEGUN
                now = time_of(env)
                if now < start:
                    yield _NOT_BEGUN
                if simulation.run_is_over:
                    # The pause before the last event has closed every window up to now.
                    simulation.horizon = closed_before + closed
                    next_event = now
                else:
                    next_event = env.peek()
                    if type(next_event) is not float:
                        next_event = times.as_number(next_event)
                if not reached < next_event < math.inf:
                    if next_event <= now or next_event == math.inf:
                        idle += 1
                    else:
                        idle = 0
                    if idle > self._patience:
                        raise simulation.stalled(self._patience, "Its clock is standing still.")
                    yield _LOOK
                    continue
                idle = 0
                while next_event >= end:
                    yield end - reached, True
                    closed += 1
                    reached = end
                    # Multiplying, not adding, keeps rounding errors from piling up.
                    end = start + (closed + 1) * self.every
                yield next_event - reached, False
                reached = next_event


def _averages(
    windows: _Windows, level: Callable[[], Any], finish: Callable[[Any], Any]
) -> Generator[Any, None, None]:
    """Yield the mean level of each window, as `finish` turns it into an observation."""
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
    """Yield how much the counter has grown in each window."""
    base = 0.0  # The count at the start of the window.
    last = 0.0
    with closing(windows.spans()) as spans:
        for length, ends_window in spans:
            count = counter()
            if length < 0:
                base = count
            elif count == 0 and last > 0:
                base -= last  # The counter was reset, and what it had counted still counts.
            last = count
            if ends_window:
                yield count - base
                base = count


def _reader(role: str, level: Any) -> Callable[[], float]:
    """Return a function that reads a level or a counter. `role` is its name in an error."""
    if isinstance(level, BaseResource):
        return lambda: _level_of(level)
    if not callable(level):
        raise InputError(
            f"{role} must be a function that returns the current value, such as "
            f"`lambda: model.{role}`, not the value itself ({level!r})"
        )

    def read() -> float:
        value: float = level()
        if type(value) in (int, float):
            return value
        return _level_of(value)

    return read


def _level_of(thing: Any) -> float:
    if isinstance(thing, simpy.Resource):
        return len(thing.queue)
    if isinstance(thing, simpy.Container):
        return times.as_number(thing.level)
    if isinstance(thing, simpy.Store):
        return len(thing.items)
    if not hasattr(thing, "__float__") or times.kind_of(thing) != times.NUMBER:
        message = f"The level must be a number or a SimPy resource, not {thing!r}."
        if isinstance(thing, Mapping):
            message += " For several, give a dict with a function for each."
        raise InputError(message)
    if isinstance(thing, np.ndarray):
        return float(thing.item())
    return float(thing)
