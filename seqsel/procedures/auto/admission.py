"""Admit each system to the race once its output is fit to be screened."""

from typing import NamedTuple

import numpy as np

from seqsel.core import tuning
from seqsel.core.events import Note
from seqsel.core.requests import Steps
from seqsel.core.settings import Settings
from seqsel.procedures.auto.evidence import Evidence
from seqsel.procedures.auto.first_stage import Assessment, Output
from seqsel.support.arrays import Flags, Indices
from seqsel.support.text import listing


class Admitted(NamedTuple):
    """The outcome of one look."""

    more: int = 0
    """By how much the first stage must grow before anything can be screened."""
    warmups: Indices | None = None
    """If the output was judged: where the warm-up of each newly admitted system ends."""


class Admission:
    """Marks the series of `evidence` that are ready, and says once why any had to wait."""

    def __init__(self, evidence: Evidence) -> None:
        self._evidence = evidence
        self._judged_at = 0
        self._said: set[str] = set()

    def look(self, settings: Settings, longest_warmup: int) -> Steps[Admitted]:
        """Judge the output as it stands."""
        evidence = self._evidence
        found = self._assess(settings, longest_warmup)
        yield from self._note_relapse(found[evidence.objective])
        # Looking more often would only catch more lulls.
        if evidence.first_stage and evidence.length < self._judged_at * tuning.GROWTH:
            return Admitted()

        fit = {}
        for output, assessment in found.items():
            has_settled = assessment.correlations <= tuning.SETTLED
            fit[output] = has_settled & output.counting()[0] & ~output.ready
        for limit in evidence.limits:
            fit[limit.tested] &= fit[limit.metric] | limit.metric.ready
        more = yield from self._growth(settings, found, fit)
        if more:
            return Admitted(more)
        self._judged_at = evidence.length
        for each in found:
            each.ready = each.ready | fit[each]
        return Admitted(warmups=np.max([found[each].warmups * fit[each] for each in found], 0))

    def _assess(self, settings: Settings, longest_warmup: int) -> dict[Output, Assessment]:
        evidence = self._evidence
        objective = evidence.objective
        leader = evidence.leader
        if not evidence.first_stage:
            for each in evidence.outputs:
                each.ready[:] = False
        if settings.relative_delta and settings.delta is None:
            objective.resolution = settings.relative_delta * abs(objective.means[leader])
        paired_with = {}
        if settings.crn:
            paired_with[objective] = leader
        return {x: x.assess(paired_with.get(x), longest_warmup) for x in evidence.outputs}

    def _growth(
        self, settings: Settings, found: dict[Output, Assessment], fit: dict[Output, Flags]
    ) -> Steps[int]:
        """Return by how much the first stage must grow, and keep an unfit objective out of it."""
        evidence = self._evidence
        objective = evidence.objective
        more = 0
        if evidence.limits and len(evidence.systems) == 1:
            more = _step(evidence.length, max(each.correlations.max() for each in found.values()))
        elif not objective.ready.any():
            more = yield from self._shortfall(settings, found[objective])
            if more:
                fit[objective][:] = False
        can_begin = evidence.first_stage or any(fit[x.tested].any() for x in evidence.limits)
        if can_begin:
            return 0
        return more

    def _shortfall(self, settings: Settings, found: Assessment) -> Steps[int]:
        """Return by how much the objective must grow before the leader and a rival can be raced."""
        objective = self._evidence.objective
        leader = self._evidence.leader
        n = self._evidence.length
        fit = found.correlations <= tuning.SETTLED
        grew = f"The first stage grew past {n:,}: the output"
        if not objective.has_varied(leader, settings.delta):
            text = f"{grew} had hardly varied yet, and rare events might be still to come."
            yield from self._once("constant", text, {"events": int(objective.events()[0].sum())})
            return _step(n, 0.0)
        counts = objective.counting()[0]
        if not counts[leader] or counts.sum() < min(2, len(fit)):
            text = f"{grew} had too few values yet."
            yield from self._once("few", text, {"systems with enough values": int(counts.sum())})
            return _step(n, 0.0)
        if fit[leader] and fit.sum() >= min(2, len(fit)):
            return 0
        slow = leader
        if fit[leader]:
            slow = int(np.where(fit, 1, found.correlations).argmin())
        text = f"{grew} of {self._evidence.names[slow]} was too correlated to tell its variance."
        yield from self._once("correlated", text, _basis(found.correlations[slow]))
        return _step(n, found.correlations[slow])

    def _note_relapse(self, found: Assessment) -> Steps[None]:
        evidence = self._evidence
        relapsed = evidence.objective.ready & (found.correlations > tuning.SETTLED)
        if relapsed.any():
            text = (
                f"By stage {evidence.length:,} the output of {evidence.names[relapsed.argmax()]} "
                "showed slower swings than at first. The variance of such output is raised until "
                "it settles."
            )
            yield from self._once("relapse", text, _basis(found.correlations.max()))

    def _once(self, cause: str, text: str, basis: dict[str, float]) -> Steps[None]:
        if cause not in self._said:
            self._said.add(cause)
            yield Note(stage=self._evidence.length, text=text, basis=basis)


def notes_on_first_stage(settings: Settings, evidence: Evidence) -> Steps[None]:
    """Say that the first stage has ended, and what is odd about it."""
    output = evidence.objective
    names = evidence.names
    n = evidence.length
    text = "The first stage"
    if not settings.objective.is_simulated:
        text += f" of {names[0]}"
    text += f" ended at {n:,}"
    late = [names[position] for position in np.flatnonzero(~output.ready)]
    if late and not evidence.limits:
        text += f", but for {listing(late)}, whose output has yet to settle"
    yield Note(stage=n, text=f"{text}.", basis={"first stage": n})
    if output.ranges.any() and not evidence.limits:
        yield from _point_out_twin(settings, evidence)
    if output.memoryless.sum() > 1:
        doubtful = listing([names[position] for position in output.memoryless.nonzero()[0]])
        yield Note(
            stage=n,
            text=f"At first the output of {doubtful} looked independent, as it does before a "
            f"queue forms. So their variances are raised, up to {tuning.MOST_HIDDEN:.0f} "
            f"times, to keep a close race open until stage {tuning.OPEN_FOR:,}. If it truly "
            "is independent, iid=True costs less.",
            basis={"largest factor": tuning.MOST_HIDDEN, "stages kept open": tuning.OPEN_FOR},
        )


def _point_out_twin(settings: Settings, evidence: Evidence) -> Steps[None]:
    """Point out a system whose output is the leader's, but for a constant."""
    output = evidence.objective
    leader = evidence.leader
    _, means = output.batches(tuning.FINE_BATCHES)
    jump = output.ranges[leader]
    alike = np.ptp(means - means[leader], axis=1) <= 1e-9 * jump
    alike[leader] = False
    if not alike.any():
        return
    text = (
        f"The difference between {evidence.names[leader]} and {evidence.names[alike.argmax()]} "
        "had not varied yet, so it was watched for rare events before either was dropped."
    )
    is_suspicious = bool(jump) and not settings.crn
    if is_suspicious:
        text += " They should be independent: does the model fix its own seed?"
    basis = {"observations without a change": output.length}
    yield Note(stage=output.length, text=text, basis=basis, warning=is_suspicious)


def _step(length: int, correlation: float) -> int:
    """Return how far to go before the next look: farther for output that is far from settled."""
    if correlation > tuning.WANDERING:
        return length
    return max(1, int(length * (tuning.GROWTH - 1)))


def _basis(correlation: float) -> dict[str, float]:
    return {"lag-1 correlation of batch means": float(correlation), "most allowed": tuning.SETTLED}
