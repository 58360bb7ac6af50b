"""Read from the timeouts that replications leave pending how many of them are needed.

A breakdown that comes in one shift of fifty is waiting in the event queue of the other forty-nine.
"""

import math
import threading
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain
from operator import itemgetter
from statistics import fmean, stdev
from typing import Any

import numpy as np
import simpy
from simpy.resources.resource import Release

from seqsel.core.requests import Remark
from seqsel.core.tuning import FIRST_REPLICATIONS, MOST_REPLICATIONS, PENDING_EVENTS, WEAR_OUT
from seqsel.instruments.environments import clocks, closing
from seqsel.instruments.environments.simpy_internals import (
    clock,
    delay_of,
    next_serial_number,
    scheduled,
    time_of,
)
from seqsel.instruments.environments.times import as_number

READ = FIRST_REPLICATIONS
"""How many of a system's first replications are read."""
# Models switch a failure off with a mean time of 1e9 or so.
_NEVER = 100_000
_MOST_KEPT = 16
_MOST_EVENTS = 50_000
_INTERRUPTED = "a timeout that was interrupted"
# What has come this often in those replications is in their output, and needs no wait.
_COMMON = 4
_CROWD = 4


@contextmanager
def read_into(remark: Remark, position: int = 0) -> Iterator[None]:
    """Fill in `remark` from the last few environments that this thread makes meanwhile."""
    init, init_event = simpy.Environment.__init__, simpy.Event.__init__
    thread = threading.get_ident()
    made: deque[tuple[simpy.Environment, float]] = deque(maxlen=_MOST_KEPT)
    events: deque[closing.Made] = deque(maxlen=_MOST_EVENTS)

    def noting(env: simpy.Environment, *arguments: Any, **options: Any) -> None:
        init(env, *arguments, **options)
        if threading.get_ident() == thread:
            made.append((env, time_of(env)))

    def noting_event(event: simpy.Event, env: simpy.Environment) -> None:
        # Timeouts and processes do not come this way, so these are what can be queued for.
        init_event(event, env)
        if thread and type(event) is not Release:
            events.append((event, clock(env), env.active_process))

    try:
        wrapper = noting_event if position < closing.READ else init_event
        with _initialising(simpy.Environment, noting), _initialising(simpy.Event, wrapper):
            yield
        for env, start in made:
            _read(env, start, events, remark)
    finally:
        thread = 0
        events.clear()


@contextmanager
def _initialising(kind: Any, wrapper: Callable[..., None]) -> Iterator[None]:
    init, kind.__init__ = kind.__init__, wrapper
    try:
        yield
    finally:
        # A model may have put a wrapper of its own round this one, which is idle from now on.
        if kind.__init__ is wrapper:
            kind.__init__ = init


def _read(
    env: simpy.Environment, start: float, made: Iterable[closing.Made], remark: Remark
) -> None:
    duration = float(time_of(env) - start)
    if not 0 < duration < math.inf:
        return
    remark.events += next_serial_number(env)
    remark.left |= closing.left_waiting(env, start, made)
    for due, _, number, event in sorted(scheduled(env), key=itemgetter(2)):
        if (
            isinstance(event, simpy.Timeout)
            and duration < (delay := delay_of(event)) < _NEVER * duration
        ):
            is_from_start = math.isclose(as_number(due), start + delay, rel_tol=1e-14)
            pair = [number if is_from_start else -1, float(delay) / duration]
            for waiter in clocks.waiters(event) if event.callbacks else [_INTERRUPTED]:
                remark.waiting[waiter] = remark.waiting.get(waiter, 0) + 1
                if remark.waiting[waiter] <= _MOST_KEPT:
                    remark.timeouts.setdefault(waiter, []).append(pair)


def combined(remarks: Sequence[Remark]) -> clocks.Reading | None:
    """Return one system's reading, if its replications left the timeout of a rare event pending."""
    waiters = dict.fromkeys(waiter for remark in remarks for waiter in remark.timeouts)
    rarities = {waiter: _rarity(remarks, waiter) for waiter in waiters}
    if not (rarities := {waiter: runs for waiter, runs in rarities.items() if runs < _NEVER}):
        return None
    events = fmean(remark.events for remark in remarks)
    wording = "which may come only once in {} replications"
    return clocks.Reading(READ, events, 1, rarities, wording, PENDING_EVENTS, MOST_REPLICATIONS)


def _rarity(remarks: Sequence[Remark], waiter: str) -> float:
    """Return the replications to one event of the slowest kind at a place; infinity for no wait."""
    processes: dict[float, list[float]] = defaultdict(list)
    for remark in remarks:
        for number, delay in remark.timeouts.get(waiter, ()):
            processes[number].append(math.log(delay))
    # Machines of one class may differ. One whose first timeout is gone has had its event.
    from_start = [logs for number, logs in processes.items() if number >= 0]
    slowest = _slowest(from_start)
    still_waiting = len(max(slowest, key=fmean)) if slowest else sum(map(len, from_start))
    if 0 < still_waiting <= READ - _COMMON:
        return math.inf
    logs = list(chain(*slowest or processes.values()))
    if 2 * len(logs) < READ or not stdev(logs):
        return math.inf
    waiting = sum(remark.waiting.get(waiter, 0) for remark in remarks)
    each_stands_for = waiting / sum(map(len, processes.values()))
    count = len(logs) * each_stands_for / READ
    # A crowd that came during the run is of patients or jobs, whose stays do not wear out.
    return _runs_to_an_event(logs, count, may_wear_out=bool(slowest) or count <= _CROWD)


def _slowest(processes: list[list[float]]) -> list[list[float]]:
    """Of those that waited in most runs, return the ones whose log delays are near the longest."""
    regular = [logs for logs in processes if 2 * len(logs) >= READ]
    longest = max(map(fmean, regular), default=0.0)
    return [logs for logs in regular if fmean(logs) > longest - 1]


def _runs_to_an_event(logs: list[float], count: float, may_wear_out: bool) -> float:
    """Return the replications to one event among `count` processes with these log delays."""
    # Wear-out makes an early failure rarer than the mean life suggests, so Weibull's law is fitted
    # too. It also shows what no run can reach.
    shape = math.pi / math.sqrt(6) / stdev(logs)
    worn = math.exp(min(shape * fmean(logs) + np.euler_gamma, 100)) * WEAR_OUT / count
    by_mean = fmean(map(math.exp, logs)) / count
    return max(by_mean, worn) if may_wear_out or worn >= _NEVER else by_mean
