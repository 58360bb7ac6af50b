"""Read from the timeouts that replications leave pending how many of them are needed.

A breakdown that comes in one shift of fifty is waiting in the event queue of the other forty-nine.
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
# What has come this often in those replications is in their output, and needs no wait.
_COMMON = 4
_CROWD = 4


def combined(remarks: Sequence[Remark]) -> clocks.Reading | None:
    """Return one system's reading, if its replications left the timeout of a rare event pending."""
    waiters = dict.fromkeys(waiter for remark in remarks for waiter in remark.timeouts)
    rarities = {waiter: _rarity(remarks, waiter) for waiter in waiters}
    if not (rarities := {waiter: runs for waiter, runs in rarities.items() if runs < NEVER}):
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
    return max(by_mean, worn) if may_wear_out or worn >= NEVER else by_mean
