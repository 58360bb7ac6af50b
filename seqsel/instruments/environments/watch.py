"""Note the SimPy environments that a watched replication makes, and read how each ends.

SimPy keeps no register of environments or of requests, so their constructors are wrapped for the
length of the run. Nothing is added to the objects themselves.
"""

import math
import threading
from collections import deque
from operator import itemgetter
from typing import Any

import simpy
from simpy.resources.resource import Release

from seqsel.core.requests import Remark
from seqsel.instruments.environments import clocks, closing, pending
from seqsel.instruments.environments.simpy_internals import (
    clock,
    delay_of,
    next_serial_number,
    scheduled,
    time_of,
)
from seqsel.instruments.environments.times import as_number
from seqsel.instruments.patches import Patches

_MOST_KEPT = 16
_MOST_EVENTS = 50_000
_INTERRUPTED = "a timeout that was interrupted"


class EnvironmentWatch:
    """Watches the environments that this thread makes, until the `patches` are undone.

    If it `counts_queues` it notes events as well, which can make a run a third slower.
    """

    def __init__(self, patches: Patches, counts_queues: bool) -> None:
        self._thread = threading.get_ident()
        self._is_on = True
        self._environments: deque[tuple[simpy.Environment, float]] = deque(maxlen=_MOST_KEPT)
        self._events: deque[closing.Made] = deque(maxlen=_MOST_EVENTS)
        # A model may put a wrapper of its own round one of ours, which then stays but is idle.
        patches.on_exit(setattr, self, "_is_on", False)
        self._note_environments(patches)
        if counts_queues:
            self._note_events(patches)

    def remark(self) -> Remark:
        """Return what the last few environments were left with, and let go of them."""
        remark = Remark()
        for env, start in self._environments:
            duration = float(time_of(env) - start)
            if 0 < duration < math.inf:
                remark.events += next_serial_number(env)
                remark.left |= closing.left_waiting(env, start, self._events)
                _add_timeouts(remark, env, start, duration)
        self._environments.clear()
        self._events.clear()
        return remark

    def _note_environments(self, patches: Patches) -> None:
        plain = simpy.Environment.__init__

        def initialise(env: simpy.Environment, *arguments: Any, **options: Any) -> None:
            plain(env, *arguments, **options)
            if self._is_on and threading.get_ident() == self._thread:
                self._environments.append((env, time_of(env)))

        patches.set_attribute(simpy.Environment, "__init__", initialise)

    def _note_events(self, patches: Patches) -> None:
        plain = simpy.Event.__init__

        def initialise(event: simpy.Event, env: simpy.Environment) -> None:
            # Timeouts and processes do not come this way, so these are what can be queued for.
            plain(event, env)
            if self._is_on and type(event) is not Release:
                self._events.append((event, clock(env), env.active_process))

        patches.set_attribute(simpy.Event, "__init__", initialise)


def _add_timeouts(remark: Remark, env: simpy.Environment, start: float, duration: float) -> None:
    """Add the pending timeouts that are longer than the whole run."""
    by_serial_number = sorted(scheduled(env), key=itemgetter(2))
    for due, _, number, event in by_serial_number:
        if not isinstance(event, simpy.Timeout):
            continue
        delay = delay_of(event)
        if not duration < delay < pending.NEVER * duration:
            continue
        if not math.isclose(as_number(due), start + delay, rel_tol=1e-14):
            # It began during the run, so its number is another in each.
            number = pending.BEGAN_LATER
        waiters = [_INTERRUPTED]
        if event.callbacks:
            waiters = list(clocks.waiters(event))
        for waiter in waiters:
            remark.waiting[waiter] = remark.waiting.get(waiter, 0) + 1
            if remark.waiting[waiter] <= _MOST_KEPT:
                remark.timeouts.setdefault(waiter, []).append([number, float(delay) / duration])
