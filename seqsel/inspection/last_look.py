"""Check the pick before the verdict: run it once more, watched.

Its first replication must come out as it did at the start, or else the runs since have left
something behind. If its watched runs hint at a backlog, more are made, until there are enough to
judge by.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from seqsel.core.requests import Remark
from seqsel.inspection import backlog
from seqsel.inspection.extra_calls import ExtraCalls, Outcome
from seqsel.inspection.findings import Findings
from seqsel.inspection.first_look import is_unseeded
from seqsel.inspection.results import Numbers, agree
from seqsel.instruments import Watch


@dataclass(frozen=True)
class LastLook:
    """What the check of one design has shown."""

    differs: bool
    """Whether its first replication has come out otherwise, for no reason that is in sight."""
    closings: Sequence[Remark]
    """On those of its first replications whose queues have been counted."""


def last_look(
    calls: ExtraCalls, findings: Findings, first: Remark, numbers: Numbers, known: Sequence[Remark]
) -> LastLook:
    """Check a design, and leave its generators, counters and options as they were.

    Args:
        first: The remark on its first replication, which gave `numbers`.
        known: The closings that the race has counted.
    """
    is_matched = calls.settings.crn == "matched"
    # A generator or a counter has moved on since, and is meant to.
    can_differ = findings.repeats and not calls.state.may_carry_over
    seed = calls.seeds.at(0, first.missing)
    try:
        again = calls.watched(seed, findings.watch, is_matched)
        differs = can_differ and _differs(again, numbers)
        if differs and is_unseeded(calls, seed, again, is_matched):
            differs = False
        return LastLook(differs, _closings(calls, findings, known, again))
    finally:
        calls.state.rewind()


def _differs(again: Outcome, numbers: Numbers) -> bool:
    # An error tells nothing: a run may refuse to write its seed's file twice.
    return bool(again.numbers and numbers) and not agree(again.numbers, numbers)


def _closings(
    calls: ExtraCalls, findings: Findings, known: Sequence[Remark], again: Outcome
) -> list[Remark]:
    closings = list(known)
    if not closings and again.remark is not None and again.remark.events:
        closings.append(again.remark)
    of_waits = backlog.is_of_waits(calls.settings)
    if findings.watch < Watch.QUEUES or not backlog.is_suspected(closings, of_waits):
        return closings
    for position in range(len(closings), backlog.RUNS_COUNTED):
        seed = calls.seeds.at(position)
        remark = calls.watched(seed, Watch.QUEUES, calls.settings.crn == "matched").remark
        if remark is not None:
            closings.append(remark)
    return closings
