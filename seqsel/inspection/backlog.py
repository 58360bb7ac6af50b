"""Judge whether those whom a model leaves waiting put its output in doubt, and say so."""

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
_T_TO_WARN, _T_TO_DROP = 5.0, 8.0
# Steady growth adds twice as much in the second doubling as in the first.
_NOT_LEVELLING = 1.4
# At closing, what matters: so many in an average run, who are also this share of all.
_LEFT, _LEFT_SHARE = 5, 0.1
_PASSED_OVER, _PASSED_OVER_SHARE = 0.5, 0.005


@dataclass(frozen=True)
class Backlog:
    """Where a system leaves how many waiting, as a clause, and what to do about it."""

    clause: str
    advice: str
    is_overload: bool = False
    """Whether they are the very customers that the output is of, so that it cannot be trusted."""


def is_of_waits(settings: Settings) -> bool:
    """Whether what decides may be a wait or a share. More of anything else may be throughput."""
    return (settings.objective.is_simulated and settings.goal == "min") or any(
        limit.at_least is None or limit.share is not None or 0 < limit.at_least <= 1
        for limit in settings.limits
    )


def in_one_run(readings: Sequence[Reading], of_waits: bool) -> Backlog | None:
    """Return the worst backlog that grows, as of the last of a system's `readings`."""
    if len(readings) <= _STEPS:
        return None
    queues = readings[-1].queues
    longest_first = sorted(queues, key=lambda name: -queues[name].length)
    found = filter(None, (_in_queue(readings, name, of_waits) for name in longest_first))
    return max(found, key=lambda backlog: backlog.is_overload, default=None)


def _in_queue(readings: Sequence[Reading], name: str, of_waits: bool) -> Backlog | None:
    last, queue = readings[-1], readings[-1].queues[name]
    if (growth := _growth(readings[-_STEPS - 1 :], name)) < _T_TO_WARN:
        return None
    # Only `observe` has records. Windows of time say nothing of who is served.
    seen = [each.queues[name] for each in readings if name in each.queues and each.records]
    is_hidden = any(each.passes_over for each in seen)
    outputs = sum(each.gives_output for each in seen[-_STEPS:])
    # If all output comes from a queue that is served in turn, it shows what that does to it.
    if not (is_hidden or (of_waits and queue.of_processes and outputs < _STEPS)):
        return None
    is_of_all = not any(left_out.causes(last.records))
    return Backlog(
        f"{queue.length:,} were waiting in {queue.place} after {last.since:,} observations, and "
        "their number grows steadily",
        "Output that counts only those who are served flatters this design. Unless that backlog "
        "is meant, leave the design out, or give it more capacity.",
        is_overload=all([is_hidden, is_of_all, outputs > _STEPS / 2, growth >= _T_TO_DROP]),
    )


def _growth(readings: Sequence[Reading], name: str) -> float:
    """Return the t statistic of a queue's growth, or 0 if it is short or levels off."""
    counts = [each.since for each in readings]
    lengths = [each.queues[name].length if name in each.queues else 0 for each in readings]
    first, middle, last = lengths[:: _STEPS // 2]
    if last < _LEAST_LENGTH or not 0 < _NOT_LEVELLING * (middle - first) <= last - middle:
        return 0.0
    rates = [(b - a) / (n - m) for (m, a), (n, b) in pairwise(zip(counts, lengths, strict=True))]
    return fmean(rates) * math.sqrt(_STEPS) / spread if (spread := stdev(rates)) else math.inf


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
        totals.update({place: counts[0] for place, counts in remark.left.items()})
    found = (_at_place(remarks, place, of_waits) for place, _ in totals.most_common())
    return next(filter(None, found), None)


def _at_place(remarks: Sequence[Remark], place: str, of_waits: bool) -> Backlog | None:
    counts = np.array([remark.left[place] for remark in remarks if place in remark.left])
    left, passed_over, _ = counts.sum(axis=0) / len(remarks)
    everyone = counts[:, 2].mean()
    are_many = of_waits and left >= max(_LEFT, _LEFT_SHARE * everyone)
    if not are_many and passed_over < max(_PASSED_OVER, _PASSED_OVER_SHARE * everyone):
        return None
    return Backlog(
        f"an average replication ends with {left:,.{int(left < 10)}f} of {everyone:,.0f} still "
        f"waiting in {place}{'' if are_many else ', some of them long passed over'}",
        "A result that counts only those who were served flatters this design. Stop the arrivals "
        "at closing time and let env.run() go on until all are served, or count those left too.",
    )
