"""Judge whether those whom a model leaves waiting put its output in doubt, and say so.

Output usually counts only those who were served, so a design that serves few can look good. In one
long run the sign of that is a queue that grows steadily. In replications it is a queue that is left
at closing time, or customers whom later ones have overtaken.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import fmean, stdev

import numpy as np

from seqsel.adapters import left_out
from seqsel.core.requests import Remark
from seqsel.core.settings import Settings
from seqsel.instruments import Reading

RUNS_COUNTED = 8
"""A backlog at closing is judged on so many replications."""
_STEPS = 8
"""Growth is judged over so many steps between readings, which is two doublings of the run."""
_LEAST_LENGTH = 50
# The t statistics of a queue's growth at which to warn, and to distrust the output altogether.
_T_TO_WARN = 5.0
_T_TO_DROP = 8.0
# Steady growth adds twice as much in the second doubling as in the first.
_NOT_LEVELLING = 1.4
# At closing, what matters: so many in an average run, who are also this share of all.
_LEFT = 5
_LEFT_SHARE = 0.1
_PASSED_OVER = 0.5
_PASSED_OVER_SHARE = 0.005


@dataclass(frozen=True)
class Backlog:
    """Where a system leaves how many waiting, as a clause, and what to do about it."""

    clause: str
    advice: str
    is_overload: bool = False
    """Whether they are the very customers that the output is of, so that it cannot be trusted."""


def is_of_waits(settings: Settings) -> bool:
    """Whether what decides may be a wait or a share. More of anything else may be throughput."""
    if settings.objective.is_simulated and settings.goal == "min":
        return True
    return any(
        limit.at_least is None or limit.share is not None or 0 < limit.at_least <= 1
        for limit in settings.limits
    )


def in_one_run(readings: Sequence[Reading], of_waits: bool) -> Backlog | None:
    """Return the worst backlog that grows, as of the last of a system's `readings`."""
    if len(readings) <= _STEPS:
        return None
    queues = readings[-1].queues
    longest_first = sorted(queues, key=lambda name: -queues[name].length)
    backlogs = []
    for name in longest_first:
        backlog = _in_queue(readings, name, of_waits)
        if backlog is not None:
            backlogs.append(backlog)
    # This is the longest that is an overload, or else the longest.
    return max(backlogs, key=lambda backlog: backlog.is_overload, default=None)


def _in_queue(readings: Sequence[Reading], name: str, of_waits: bool) -> Backlog | None:
    """Return the backlog in one queue, if that grows and the output does not show it."""
    last = readings[-1]
    queue = last.queues[name]
    growth = _growth(readings[-_STEPS - 1 :], name)
    if growth < _T_TO_WARN:
        return None
    # Only `observe` has records. Windows of time say nothing of who is served.
    with_records = [reading for reading in readings if reading.records]
    sightings = [reading.queues[name] for reading in with_records if name in reading.queues]
    passes_over = any(sighting.passes_over for sighting in sightings)
    outputs = len([sighting for sighting in sightings[-_STEPS:] if sighting.gives_output])
    # If all output comes from a queue that is served in turn, it shows what that does to it.
    has_unseen_waits = of_waits and queue.of_processes and outputs < _STEPS
    if not (passes_over or has_unseen_waits):
        return None
    counts_everyone = not any(left_out.causes(last.records))
    is_overload = passes_over and counts_everyone and outputs > _STEPS / 2 and growth >= _T_TO_DROP
    return Backlog(
        f"{queue.length:,} were waiting in {queue.place} after {last.since:,} observations, and "
        "their number grows steadily",
        "Output that counts only those who are served flatters this design. Unless that backlog "
        "is meant, leave the design out, or give it more capacity.",
        is_overload,
    )


def _growth(readings: Sequence[Reading], name: str) -> float:
    """Return the t statistic of a queue's growth, or 0 if it is short or levels off."""
    lengths = [_length(reading, name) for reading in readings]
    first, middle, last = lengths[:: _STEPS // 2]
    if last < _LEAST_LENGTH or not 0 < _NOT_LEVELLING * (middle - first) <= last - middle:
        return 0.0
    rates = []
    for earlier, later in pairwise(readings):
        increase = _length(later, name) - _length(earlier, name)
        rates.append(increase / (later.since - earlier.since))
    spread = stdev(rates)
    if spread == 0:
        return math.inf
    return fmean(rates) * math.sqrt(_STEPS) / spread


def _length(reading: Reading, name: str) -> int:
    """Return the length of a queue. A reading leaves out those that are short."""
    if name not in reading.queues:
        return 0
    return reading.queues[name].length


def is_suspected(remarks: Sequence[Remark], of_waits: bool) -> bool:
    """Whether any of a few replications ends so that more must be counted."""
    for remark in remarks:
        for left, passed_over, everyone in remark.left.values():
            if passed_over or (of_waits and left >= max(_LEFT, _LEFT_SHARE * everyone) / 2):
                return True
    return False


def at_closing(remarks: Sequence[Remark], of_waits: bool) -> Backlog | None:
    """Return the largest backlog that matters at the end of a system's first replications."""
    if len(remarks) < RUNS_COUNTED:
        return None
    remarks = remarks[:RUNS_COUNTED]
    totals: Counter[str] = Counter()
    for remark in remarks:
        for place, (left, _, _) in remark.left.items():
            totals[place] += left
    for place, _ in totals.most_common():
        backlog = _at_place(remarks, place, of_waits)
        if backlog is not None:
            return backlog
    return None


def _at_place(remarks: Sequence[Remark], place: str, of_waits: bool) -> Backlog | None:
    """Return the backlog at one place, if many are left there or some were long passed over."""
    counts = np.array([remark.left[place] for remark in remarks if place in remark.left])
    left_by_run, passed_over_by_run, everyone_by_run = counts.T
    left = left_by_run.sum() / len(remarks)
    passed_over = passed_over_by_run.sum() / len(remarks)
    # How many came is known only of the runs that left some.
    everyone = everyone_by_run.mean()
    are_many = of_waits and left >= max(_LEFT, _LEFT_SHARE * everyone)
    if not are_many and passed_over < max(_PASSED_OVER, _PASSED_OVER_SHARE * everyone):
        return None
    how_many = f"{left:,.0f}"
    if left < 10:
        how_many = f"{left:,.1f}"
    clause = (
        f"an average replication ends with {how_many} of {everyone:,.0f} still waiting in {place}"
    )
    if not are_many:
        clause += ", some of them long passed over"
    return Backlog(
        clause,
        "A result that counts only those who were served flatters this design. Stop the arrivals "
        "at closing time and let env.run() go on until all are served, or count those left too.",
    )
