"""Read from a paused SimPy model how long it must run to show its slow side.

The next breakdown or shift change already waits in the event queue, before the output shows it.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import simpy

from seqsel.core.requests import LeastRun
from seqsel.core.tuning import CYCLES, FLOOR_EVENTS, MOST_EVENTS, MOST_EVENTS_EACH, TIMEOUTS
from seqsel.instruments.environments import queues, times, waiting
from seqsel.instruments.environments.queues import Queue
from seqsel.instruments.environments.simpy_internals import delay_of, scheduled, time_of
from seqsel.stats import checkpoints

_QUEUES_FROM = 64
"""No queue is looked for before so many observations."""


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
    """How a message describes one of the `timeouts`, with a place for its length."""
    repeats: int = TIMEOUTS
    """How many times over the run is to last each of the `timeouts`."""
    affordable: int = 0
    """So many observations may be waited for, however many events they take."""
    cycle: float = 0.0
    """The length of the model's cycle, if the user has stated one."""
    queues: dict[str, Queue] = field(default_factory=dict)
    records: dict[str, int] = field(default_factory=dict)
    """Empty unless `observe` runs the model. Then, how many records it had left out for each
    cause, and under "" how many it had looked at for that."""


class Clocks:
    """Readings at fixed counts of observations, so that they do not depend on who draws ahead.

    There are four in each doubling of the run. Unless it `looks_inside`, a reading has only the
    model's pace, and neither its timeouts nor its queues.
    """

    def __init__(self, cycle: float = 0.0, looks_inside: bool = True) -> None:
        self.readings: list[Reading] = []
        self.due = 1
        """The count at which to read next."""
        self.failure = ""
        """Why it has stopped looking inside the model, if it has."""
        self.failed_at = 0
        self._cycle = cycle
        self._looks_inside = looks_inside
        self._start: tuple[int, float] | None = None
        """The count of observations and the time at the first reading of this environment."""
        self._samples: queues.Samples = {}

    def read(self, env: simpy.Environment | None, drawn: int, records: Mapping[str, int]) -> None:
        """Take a reading, now that `drawn` has reached `due`."""
        since = self.due
        self.due = checkpoints.at_or_after(drawn + 1)
        if env is None or not scheduled(env):
            return
        now = time_of(env)
        if self._start is None or now < self._start[1]:
            self._start = drawn, now
        first_drawn, start = self._start
        # Windows of time go by while the clock stands at the last event.
        elapsed = now - start
        if not elapsed:
            elapsed = times.as_number(env.peek()) - start
        pace = 0.0
        if elapsed:
            pace = (drawn - first_drawn) / elapsed
        events = max(number for _, _, number, _ in scheduled(env))
        events_each = max(1.0, events / drawn)
        reading = Reading(since, events_each, pace, {}, cycle=self._cycle, records=dict(records))
        if self._looks_inside:
            try:
                reading = self._with_insides(reading, env, start)
            except Exception as error:
                self._looks_inside = False
                self.failure = f"{type(error).__name__}: {error}"
                self.failed_at = drawn - 1
        self.readings.append(reading)

    def _with_insides(self, reading: Reading, env: simpy.Environment, start: float) -> Reading:
        """Add the longest timeouts so far to a reading and, if they are due, the queues."""
        timeouts: dict[str, float] = {}
        if self.readings:
            timeouts.update(self.readings[-1].timeouts)
        for waiter, delay in _waits(env):
            timeouts[waiter] = max(timeouts.get(waiter, 0.0), delay)
        if not self._are_queues_due(reading.since):
            return replace(reading, timeouts=timeouts)
        if times.kind_of(env.now) != times.DATE:
            start = 0
        return replace(reading, timeouts=timeouts, queues=queues.read(env, self._samples, start))

    def _are_queues_due(self, since: int) -> bool:
        """Whether to search for queues. Until one is long, that is done once in each doubling."""
        has_any = bool(self.readings and self.readings[-1].queues)
        is_power_of_two = since.bit_count() == 1
        return has_any or (since >= _QUEUES_FROM and is_power_of_two)


def _waits(env: simpy.Environment) -> Iterator[tuple[str, float]]:
    for *_, event in scheduled(env):
        if isinstance(event, simpy.Timeout):
            for waiter in waiters(event):
                yield waiter, float(delay_of(event))


def waiters(event: Any) -> Iterator[str]:
    """Name each process that waits for `event`, and say where."""
    for callback in event.callbacks or ():
        owner = getattr(callback, "__self__", None)
        if isinstance(owner, simpy.events.Condition):
            # Patience in a queue runs out only after a wait, and the output shows those.
            is_patience = next(waiting.requests_in(owner), None) is not None
            if owner is not event and not (owner.triggered or is_patience):
                yield from waiters(owner)
        elif isinstance(owner, simpy.Process):
            place = waiting.place_of(owner)
            if place:
                yield place
        else:
            yield f"`{getattr(callback, '__name__', 'a callback')}`"


def least_run(readings: Sequence[Reading], floor_share: float, k: int) -> LeastRun:
    """Return how many observations the systems with these readings must give before a verdict.

    That is enough for a floor of events, and for each slow timeout to come several times, as far as
    that can be afforded.

    Args:
        floor_share: The share of the floor that these systems owe.
        k: How many systems there are in all.
    """
    floor = FLOOR_EVENTS * floor_share / sum(reading.events_each for reading in readings)
    least = floor
    reason = "any slow swing, such as a daily cycle, to show"
    warning = ""
    most_events = max(MOST_EVENTS // k, MOST_EVENTS_EACH)
    cycles = [_cycle_of(reading) for reading in readings if reading.cycle]
    for reading in (*readings, *cycles):
        most = max(most_events / reading.events_each, reading.affordable)
        for waiter, delay in reading.timeouts.items():
            once = math.inf  # The observations that go by during one such timeout.
            if delay < math.inf:
                once = delay * reading.pace
            what = f"{waiter}, {reading.wording.format(_written(delay))}"
            if min(TIMEOUTS, reading.repeats) * once > most:
                warning = (
                    f"Auto waits for at most {_rounded(most):,} observations of a system, which is "
                    f"too few for {what}. If that event matters, give Auto an n0 that spans "
                    f"{TIMEOUTS} of them."
                )
            # What cannot come even once is not worth any wait.
            wanted = min(reading.repeats * once, most)
            if once <= most and wanted > least:
                least = wanted
                reason = what
    return LeastRun(
        observations=_rounded(least), reason=reason, warning=warning, is_floor=least == floor
    )


def _written(delay: float) -> str:
    if 100 <= delay < 1e9:
        return f"{delay:,.0f}"
    return f"{delay:.3g}"


def _cycle_of(reading: Reading) -> Reading:
    """Return a reading in which the stated cycle is the only timeout."""
    timeouts = {"the stated cycle": reading.cycle}
    return replace(reading, timeouts=timeouts, wording="which lasts {}", repeats=CYCLES)


def _rounded(count: float) -> int:
    # Two digits keep the answer from changing at every reading.
    return int(float(f"{count:.2g}"))
