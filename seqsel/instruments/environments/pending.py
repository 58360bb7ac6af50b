"""Read from the timeouts that replications leave pending how many of them are needed.

A breakdown that comes in one shift of fifty is waiting in the event queue of the other forty-nine.
So the first replications show how rare it is, even if none of them has had one. Delays are measured
in lengths of a run.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import chain
from statistics import fmean, stdev

import numpy as np

from seqsel.core.requests import Remark
from seqsel.core.tuning import FIRST_REPLICATIONS, MOST_REPLICATIONS, PENDING_EVENTS, WEAR_OUT
from seqsel.instruments.environments import clocks

READ = FIRST_REPLICATIONS
"""How many of a system's first replications are read, if they leave such timeouts."""
NEVER = 100_000
"""Models switch a failure off with a mean time of 1e9 or so, which is more runs than this."""
BEGAN_LATER = -1
"""Takes the place of the serial number of a timeout that was not there from the start."""
_COMMON = 4
"""What has come this often in those replications is in their output, and needs no wait."""
_CROWD = 4
"""More processes than this at one place are taken for customers, if they came during the run."""


def combined(remarks: Sequence[Remark]) -> clocks.Reading | None:
    """Return one system's reading, if its replications left the timeout of a rare event pending."""
    waiters = dict.fromkeys(waiter for remark in remarks for waiter in remark.timeouts)
    rarities = {waiter: _rarity(remarks, waiter) for waiter in waiters}
    rarities = {waiter: runs for waiter, runs in rarities.items() if runs < NEVER}
    if not rarities:
        return None
    return clocks.Reading(
        since=READ,
        events_each=fmean(remark.events for remark in remarks),
        pace=1,
        timeouts=rarities,
        wording="which may come only once in {} replications",
        repeats=PENDING_EVENTS,
        affordable=MOST_REPLICATIONS,
    )


def _rarity(remarks: Sequence[Remark], waiter: str) -> float:
    """Return how many replications it takes to see the slowest kind of event at a place once.

    That is infinity if there is nothing to wait for: the event is common, or too little is known.
    """
    # A process is known from run to run by the serial number of its first timeout.
    logs_by_process: dict[float, list[float]] = defaultdict(list)
    for remark in remarks:
        for number, delay in remark.timeouts.get(waiter, ()):
            logs_by_process[number].append(math.log(delay))
    # Machines of one class may differ. One whose first timeout is gone has had its event.
    from_start = [logs for number, logs in logs_by_process.items() if number != BEGAN_LATER]
    slowest = _slowest(from_start)
    if slowest:
        still_waiting = len(max(slowest, key=fmean))
        log_delays = list(chain.from_iterable(slowest))
    else:
        still_waiting = sum(map(len, from_start))
        log_delays = list(chain.from_iterable(logs_by_process.values()))
    if 0 < still_waiting <= READ - _COMMON:
        return math.inf
    if 2 * len(log_delays) < READ or stdev(log_delays) == 0:
        return math.inf
    # A remark counts all who wait, but has the delays of only some.
    waiting = sum(remark.waiting.get(waiter, 0) for remark in remarks)
    each_stands_for = waiting / sum(map(len, logs_by_process.values()))
    count = len(log_delays) * each_stands_for / READ
    # A crowd that came during the run is of patients or jobs, whose stays do not wear out.
    return _runs_to_an_event(log_delays, count, may_wear_out=bool(slowest) or count <= _CROWD)


def _slowest(processes: list[list[float]]) -> list[list[float]]:
    """Return the processes whose delays are near the longest, of those that waited in most runs.

    Each process is given as the logarithms of its delays.
    """
    regular = [logs for logs in processes if 2 * len(logs) >= READ]
    longest = max(map(fmean, regular), default=0.0)
    return [logs for logs in regular if fmean(logs) > longest - 1]


def _runs_to_an_event(log_delays: list[float], count: float, may_wear_out: bool) -> float:
    """Return how many replications it takes until one of `count` such processes has its event."""
    # Wear-out makes an early failure rarer than the mean life suggests, so Weibull's law is fitted
    # too. It also shows what no run can reach.
    shape = math.pi / math.sqrt(6) / stdev(log_delays)
    by_weibull = math.exp(min(shape * fmean(log_delays) + np.euler_gamma, 100)) * WEAR_OUT / count
    by_mean = fmean(map(math.exp, log_delays)) / count
    if may_wear_out or by_weibull >= NEVER:
        return max(by_mean, by_weibull)
    return by_mean
