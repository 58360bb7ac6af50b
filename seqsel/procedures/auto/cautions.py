"""What must be said beside a pick of Auto's."""

from dataclasses import replace

from seqsel.core.events import Note, Stop
from seqsel.core.requests import Steps
from seqsel.procedures.auto.evidence import Evidence
from seqsel.procedures.auto.least_run import Wait

# A run without clocks that is shorter than this gets a caution.
_BRIEF = 2000


def qualified(stop: Stop, evidence: Evidence, wait: Wait) -> Steps[Stop]:
    """Yield the warnings that a pick calls for, and return its stop with any caution."""
    has_varied = evidence.least_jump or evidence.objective.ranges.any()
    if evidence.first_stage and not (has_varied or evidence.limits):
        yield Note(
            stage=stop.stage,
            text=f"No output varied in {stop.stage:,} observations of each system, so all were "
            "taken to be constant. If an event too rare to have shown up would change them, "
            "do not rely on this result.",
            warning=True,
        )
        return replace(
            stop, promise="", caution="Nothing is promised, since no randomness was seen."
        )
    for text in filter(None, [*(each.doubt for each in evidence.limits), _too_short(wait)]):
        yield Note(stage=stop.stage, text=text, warning=True)
    return replace(stop, caution=_caution(evidence, wait))


def _too_short(wait: Wait) -> str:
    if not (wait.was_cut_short and wait.least_run) or wait.least_run.is_floor:
        return ""
    return (
        f"The run was too short for {wait.least_run.reason}. If that event matters, start again "
        "with a larger budget or longer output."
    )


def _caution(evidence: Evidence, wait: Wait) -> str:
    """Say what so short a run could have missed."""
    if wait.was_cut_short and wait.least_run:
        return (
            f"Caution: the budget or the output ended after {evidence.objective.seen:,} "
            f"observations of each system, short of the {wait.least_run.observations:,} that Auto "
            f"wanted for {wait.least_run.reason}. If so short a run could miss a rare event or a "
            "slow swing, the promise does not hold."
        )
    if wait.n0 or wait.least_run or evidence.length >= _BRIEF:
        return ""
    return (
        f"Caution: the pick rests on only {evidence.length:,} observations. If so short a run "
        "could miss a rare event or a slow swing, such as a breakdown or a queue that has yet to "
        f"form, the promise does not hold: check with Auto(n0={5 * _BRIEF})."
    )
