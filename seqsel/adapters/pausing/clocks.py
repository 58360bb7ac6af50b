"""Read from a paused SimPy model how long it must run to show its slow side.

The next breakdown or shift change already waits in the event queue, before the output shows it.
"""

import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import simpy
from simpy.resources.base import Get, Put

from seqsel.adapters.pausing.simpy_internals import delay_of, events_of, generator_of, scheduled
from seqsel.core.events import NEVER
from seqsel.core.requests import LeastRun
from seqsel.stats import checkpoints

TIMEOUTS = 10
"""How many of its longest timeout a model runs for."""
FLOOR_EVENTS = 300_000
"""About a second's work, for all the systems together."""
MOST_EVENTS, MOST_EVENTS_EACH = 10_000_000, 1_000_000
"""No timeout is waited for beyond the first in all or, if that is more, the second a system."""


@dataclass(frozen=True)
class Reading:
    """A model as it stood when it had given `since` observations."""

    since: int
    events_each: float
    """Events for each observation."""
    pace: float
    """Observations for each unit of simulated time."""
    timeouts: dict[str, float]
    """The longest that each process has been seen to wait."""
    wording: str = "whose next event is {} away"
    repeats: int = TIMEOUTS
    """How many of each to run for."""
    affordable: int = 0
    """So many observations may be waited for, however many events they take."""


class Clocks:
    """Readings at fixed counts of observations, so that they do not depend on who draws ahead."""

    def __init__(self) -> None:
        self.readings: list[Reading] = []
        self.due = NEVER
        """The count at which to read next, while an adapter runs the model."""
        self._start: tuple[int, float] | None = None

    def read(self, env: simpy.Environment | None, drawn: int) -> None:
        """Take a reading, now that `drawn` has reached `due`."""
        since, self.due = self.due, checkpoints.at_or_after(drawn + 1)
        if env is None or not (queue := scheduled(env)):
            return
        if self._start is None or env.now < self._start[1]:
            self._start = drawn, env.now
        timeouts = dict(self.readings[-1].timeouts) if self.readings else {}
        for waiter, delay in _waits(env):
            timeouts[waiter] = max(timeouts.get(waiter, 0.0), delay)
        # Windows of time go by while the clock stands at the last event.
        elapsed = (env.now - self._start[1]) or (env.peek() - self._start[1])
        pace = (drawn - self._start[0]) / elapsed if elapsed else 0.0
        events = max(number for _, _, number, _ in queue)
        self.readings.append(Reading(since, max(1.0, events / drawn), pace, timeouts))


def _waits(env: simpy.Environment) -> Iterator[tuple[str, float]]:
    for *_, event in scheduled(env):
        if isinstance(event, simpy.Timeout):
            yield from ((waiter, float(delay_of(event))) for waiter in waiters(event))


def waiters(event: Any) -> Iterator[str]:
    """Name each process that waits for `event`, and say where."""
    for callback in event.callbacks or ():
        owner = getattr(callback, "__self__", None)
        if isinstance(owner, simpy.events.Condition):
            # Patience in a queue runs out only after a wait, and the output shows those.
            is_patience = any(isinstance(other, Put | Get) for other in events_of(owner))
            if owner is not event and not (owner.triggered or is_patience):
                yield from waiters(owner)
        elif isinstance(owner, simpy.Process):
            yield from _place_of(generator_of(owner))
        else:
            yield f"`{getattr(callback, '__name__', 'a callback')}`"


def _place_of(generator: Any) -> Iterator[str]:
    """Name the innermost function and line at which a generator waits, unless it has ended."""
    while hasattr(getattr(generator, "gi_yieldfrom", None), "gi_frame"):
        generator = generator.gi_yieldfrom
    if frame := getattr(generator, "gi_frame", None):
        code = frame.f_code
        yield f"`{code.co_name}` ({os.path.basename(code.co_filename)}:{frame.f_lineno})"


def least_run(
    readings: Sequence[Reading], floor_share: float, k: int, cycles: dict[str, float]
) -> LeastRun:
    """Combine the readings of some of `k` systems, which owe `floor_share` of the floor."""
    floor = FLOOR_EVENTS * floor_share / sum(reading.events_each for reading in readings)
    least, reason, warning = floor, "any slow swing, such as a daily cycle, to show", ""
    cap = max(MOST_EVENTS // k, MOST_EVENTS_EACH)
    # Once a cycle has shown, its swings keep the race going.
    turns = (replace(r, timeouts=cycles, wording="a cycle of {}", repeats=2) for r in readings)
    for reading in (*readings, *(turns if cycles else ())):
        most = max(cap / reading.events_each, reading.affordable)
        for waiter, delay in reading.timeouts.items():
            once = delay * reading.pace if delay < math.inf else math.inf
            what = f"{waiter}, {reading.wording.format(_written(delay))}"
            if min(TIMEOUTS, reading.repeats) * once > most:
                warning = (
                    f"Auto waits for at most {_rounded(most):,} observations of a system, which is "
                    f"too few for {what}. If that event matters, give Auto an n0 that spans "
                    f"{TIMEOUTS} of them."
                )
            # What cannot come even once is not worth any wait.
            if once <= most and (wanted := min(reading.repeats * once, most)) > least:
                least, reason = wanted, what
    return LeastRun(
        observations=_rounded(least), reason=reason, warning=warning, is_floor=least == floor
    )


def _written(delay: float) -> str:
    return f"{delay:,.0f}" if 100 <= delay < 1e9 else f"{delay:.3g}"


def _rounded(count: float) -> int:
    # Two digits keep the answer from changing at every reading.
    return int(float(f"{count:.2g}"))
