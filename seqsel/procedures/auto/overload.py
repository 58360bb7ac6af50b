"""The systems that have no mean to judge: they serve nobody, or their own queues only grow."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from seqsel.core.events import BACKLOG, DRIFT, NO_VALUES, Elimination
from seqsel.core.requests import LeastRun
from seqsel.procedures.auto.evidence import Evidence
from seqsel.procedures.auto.first_stage import Output
from seqsel.support.text import label


class _Finding(NamedTuple):
    position: int
    limit: int | None
    """The limit that it misses for this, if any."""
    sign: str
    """The key in an elimination's basis that tells this kind of finding."""
    reason: str


def without_a_mean(evidence: Evidence, least: LeastRun | None) -> dict[int, Elimination]:
    """Return their eliminations, by position. Of two findings on one system, the first counts."""
    dropped: dict[int, Elimination] = {}
    for finding in reversed([*_overloaded(evidence, least), *_empty(evidence)]):
        mean = float(evidence.objective.means[finding.position])
        if finding.sign == NO_VALUES:
            mean = math.nan
        dropped[finding.position] = Elimination(
            stage=evidence.length,
            system=evidence.names[finding.position],
            by=None,
            mean=mean,
            by_mean=math.nan,
            allowance=0.0,
            basis={DRIFT: 0.0, finding.sign: 1.0},
            reason=finding.reason,
            limit=finding.limit,
        )
    return dropped


def _overloaded(evidence: Evidence, least: LeastRun | None) -> Iterator[_Finding]:
    if least is None:
        return
    limit = None
    if evidence.limits:
        limit = 0
    for system, clause in least.overloaded:
        if system in evidence.systems:
            position = evidence.systems.index(system)
            yield _Finding(position, limit, BACKLOG, f"it is overloaded: {clause}")


def _empty(evidence: Evidence) -> Iterator[_Finding]:
    tested = [(number, each.tested) for number, each in enumerate(evidence.limits)]
    for limit, output in [*tested, (None, evidence.objective)]:
        for position in output.counts_nothing().nonzero()[0].tolist():
            yield _Finding(position, limit, NO_VALUES, _why_empty(output, position))


def _why_empty(output: Output, position: int) -> str:
    amount = "next to no"
    if output.lowest[position] == math.inf:
        amount = "no"
    counted = "value"
    name = output.estimand.per or output.estimand.metric
    if name is not None:
        counted = label(repr(name))
    unit = "observations"
    if output.iid:
        unit = "runs"
    return f"it had {amount} {counted} to count in {output.length:,} {unit}"
