"""The systems that have no mean to judge: they serve nobody, or their own queues only grow."""

import math
from collections.abc import Iterator

from seqsel.core.events import BACKLOG, DRIFT, NO_VALUES, Elimination
from seqsel.core.requests import LeastRun
from seqsel.procedures.auto.evidence import Evidence
from seqsel.support.text import label


def without_a_mean(evidence: Evidence, least: LeastRun | None) -> dict[int, Elimination]:
    """Return their eliminations, by position."""
    dropped: dict[int, Elimination] = {}
    for position, limit, sign, reason in [*_overloaded(evidence, least), *_empty(evidence)][::-1]:
        dropped[position] = Elimination(
            stage=evidence.length,
            system=evidence.names[position],
            by=None,
            mean=math.nan if sign == NO_VALUES else float(evidence.objective.means[position]),
            by_mean=math.nan,
            allowance=0.0,
            basis={DRIFT: 0.0, sign: 1.0},
            reason=reason,
            limit=limit,
        )
    return dropped


_Finding = tuple[int, int | None, str, str]
"""A position, the limit that is missed, the sign for the basis, and a clause."""


def _overloaded(evidence: Evidence, least: LeastRun | None) -> Iterator[_Finding]:
    for system, clause in least.overloaded if least else ():
        if system in evidence.systems:
            limit = 0 if evidence.limits else None
            yield evidence.systems.index(system), limit, BACKLOG, f"it is overloaded: {clause}"


def _empty(evidence: Evidence) -> Iterator[_Finding]:
    tested = [(number, each.tested) for number, each in enumerate(evidence.limits)]
    for limit, output in [*tested, (None, evidence.objective)]:
        name, runs = output.estimand.per or output.estimand.metric, output.iid
        for position in output.counts_nothing().nonzero()[0].tolist():
            how = "no" if output.lowest[position] == math.inf else "next to no"
            reason = (
                f"it had {how} {'value' if name is None else label(repr(name))} to count in "
                f"{output.length:,} {'runs' if runs else 'observations'}"
            )
            yield position, limit, NO_VALUES, reason
