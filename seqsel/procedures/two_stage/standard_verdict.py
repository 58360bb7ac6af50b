"""Step 5 of a comparison with a standard: the choice, its intervals, and the words for them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from seqsel.core.events import Elimination, Stop
from seqsel.core.limits import quantity
from seqsel.core.requests import Steps
from seqsel.core.settings import Name
from seqsel.procedures.base import promised
from seqsel.procedures.tally import Tally
from seqsel.procedures.two_stage.second_stage import (
    Intervals,
    describe_mcb,
    mcb_bounds,
    word_for_best,
)
from seqsel.support.arrays import Floats
from seqsel.support.text import label, number, percent, with_interval

_MAY_BE_CORRELATED = (
    "Caution: the observations were taken to be independent, and a short sample can hide a "
    "correlation. If they come from one long run, give a batch_size."
)


@dataclass(frozen=True, kw_only=True)
class Terms:
    """All that is settled before the first observation."""

    standard: int | None
    """The standard's position among the systems; None if it is the `known_mean`."""
    known_mean: float
    case: str
    h: float
    g: float
    delta: float
    retain_delta: float
    replace_delta: float
    retain_confidence: float

    @property
    def error(self) -> float:
        """How far chance may flatter an alternative against the standard."""
        return self.delta * self.h / self.g

    @property
    def c(self) -> float:
        """The lead over the standard's sample mean that an alternative must exceed."""
        return self.error - self.retain_delta


class _Decision(NamedTuple):
    """The pick, which is None if a known mean is retained, and the sentence that announces it."""

    best: Name
    headline: str


def decide(
    tally: Tally, terms: Terms, variances: Floats, basis: Mapping[str, float]
) -> Steps[Stop]:
    """Retain the standard unless the best alternative leads it by more than c."""
    choice = _Choice(tally, terms, _bases(tally, terms, variances, basis))
    challenger, *others = choice.alternatives
    if choice.leads[challenger] <= terms.c:
        decision = yield from choice.retain()
        intervals, meaning = _one_sided(tally, terms, choice.alternatives, choice.to_beat)
    else:
        decision = yield from choice.replace()
        intervals, meaning = _with_the_best(tally, terms)

    who = "The alternative"
    if others:
        who += f" with the {word_for_best(tally.settings)} mean"
    caution = ""
    if tally.batch_size == 1 and not tally.settings.iid:
        caution = _MAY_BE_CORRELATED
    return Stop(
        stage=tally.stage,
        status="selected",
        best=decision.best,
        tie=tally.tie,
        headline=decision.headline,
        text=f"{who}, {choice.names[challenger]}, {choice.standing(challenger, choice.title)}. "
        f"It takes a lead of more than {number(terms.c)} to replace the standard.",
        promise=_promise(tally, terms, several=bool(others)),
        caution=caution,
        intervals=intervals,
        intervals_of=meaning,
        basis={**basis, "standard_mean": choice.to_beat},
    )


def _bases(
    tally: Tally, terms: Terms, variances: Floats, basis: Mapping[str, float]
) -> dict[int, dict[str, float]]:
    """Return, for each system, the numbers that its elimination would rest on."""
    if terms.case in ("A", "B"):
        key = "own_variance"
    else:
        key = "variance"
    return {
        system: {**basis, key: float(variances[system]), "observations": int(count)}
        for system, count in enumerate(tally.counts)
    }


class _Choice:
    """The alternatives against the standard, and the two ways in which that can end."""

    def __init__(self, tally: Tally, terms: Terms, bases: dict[int, dict[str, float]]) -> None:
        self.tally = tally
        self.terms = terms
        self.bases = bases
        self.names = tally.settings.names
        # `to_beat` is the standard's mean, and `title` is what a sentence calls the standard.
        standard = terms.standard
        if standard is None:
            self.to_beat = terms.known_mean
            self.title = f"the known mean {number(self.to_beat, terms.delta)}"
        else:
            self.to_beat = float(tally.means[standard])
            self.title = label(self.names[standard])
        self.alternatives = tally.ranked(i for i in range(len(self.names)) if i != standard)
        self.leads = (tally.settings.sign * (tally.means - self.to_beat)).tolist()

    def retain(self) -> Steps[_Decision]:
        """Drop every alternative, the worst first."""
        standard = self.terms.standard
        for system in reversed(self.alternatives):
            reason = f"it {self.standing(system, self.title)}"
            if self.leads[system] >= 0:
                reason += f", short of the {number(self.terms.c)} needed"
            yield self._dropped(system, standard, reason)
        retained = "Standard retained: no alternative is clearly better than"
        if standard is None:
            return _Decision(None, f"{retained} {self.title}.")
        return _Decision(self.names[standard], f"{retained} {self._with_mean(standard)}.")

    def replace(self) -> Steps[_Decision]:
        """Drop all but the best alternative, and the standard last."""
        winner = self.alternatives[0]
        standard = self.terms.standard
        yield from self.tally.keep_best(self.alternatives, self.bases)
        if standard is None:
            replaced = self.title
        else:
            lead = f"{label(self.names[winner])} {self.standing(winner, 'it')}"
            reason = f"{lead}, more than the {number(self.terms.c)} needed to replace it"
            yield self._dropped(standard, winner, reason)
            replaced = f"the standard, {self._with_mean(standard)}"
        yield from self.tally.warn_of_tie()
        pick = self._with_mean(winner)
        if self.tally.tie:
            pick += ", in a tie,"
        return _Decision(self.names[winner], f"Selected: {pick} in place of {replaced}.")

    def standing(self, system: int, rival: str) -> str:
        """Say by how much a system led or trailed the standard, which is called `rival`."""
        lead = self.leads[system]
        if lead == 0:
            return f"was level with {rival}"
        amount = number(abs(lead), abs(lead - self.terms.c))
        if lead > 0:
            return f"led {rival} by {amount}"
        return f"trailed {rival} by {amount}"

    def _with_mean(self, system: int) -> str:
        """Name a system, with its mean and that mean's interval."""
        mean = with_interval(float(self.tally.means[system]), *self.tally.interval(system))
        return f"{label(self.names[system])} ({quantity(self.tally.settings.estimand)} {mean})"

    def _dropped(self, system: int, by: int | None, reason: str) -> Elimination:
        """Return the elimination of a system by another or, if `by` is None, by the known mean."""
        if by is None:
            rival = None
            rival_mean = self.to_beat
        else:
            rival = self.names[by]
            rival_mean = float(self.tally.means[by])
        allowance = 0.0
        if system == self.terms.standard:
            allowance = self.terms.c
        return Elimination(
            stage=self.tally.stage,
            system=self.names[system],
            by=rival,
            mean=float(self.tally.means[system]),
            by_mean=rival_mean,
            allowance=allowance,
            basis=self.bases[system],
            reason=reason,
        )


def _one_sided(
    tally: Tally, terms: Terms, systems: list[int], to_beat: float
) -> tuple[Intervals, str]:
    """Return the paper's bounds (4), on each mean less the standard's, and what they mean."""
    intervals = []
    for system in sorted(systems):
        name = tally.settings.names[system]
        gap = float(tally.means[system]) - to_beat
        if tally.settings.goal == "max":
            intervals.append((name, gap - terms.error, math.inf))
        else:
            intervals.append((name, -math.inf, gap + terms.error))
    meaning = (
        "The intervals are for each mean less the standard's: they limit how much worse an "
        "alternative can be. They hold all together with probability "
        f"{percent(terms.retain_confidence)} or more."
    )
    return tuple(intervals), meaning


def _with_the_best(tally: Tally, terms: Terms) -> tuple[Intervals, str]:
    """Return the paper's MCB intervals (5), and what they mean."""
    settings = tally.settings
    means = tally.means
    among = ""
    if terms.standard is None:
        means = np.append(means, terms.known_mean)
        among = " and the known mean"
    # With one indifference zone this is delta. Separate zones may earn only a wider interval.
    width = max(terms.delta, terms.error, terms.replace_delta - terms.c)
    bounds = mcb_bounds(means, settings.sign, width)
    confidence = min(settings.confidence, terms.retain_confidence)
    intervals = tuple((name, *bounds[i]) for i, name in enumerate(settings.names))
    return intervals, f"{describe_mcb(settings, confidence, among)}."


def _promise(tally: Tally, terms: Terms, several: bool) -> str:
    """Word both guarantees. `several` says whether there is more than one alternative."""
    unbeaten = "no alternative is better"
    if terms.retain_delta:
        unbeaten = f"it is best by {number(terms.retain_delta)} or more"
    lead = f"better than the standard by {number(terms.replace_delta)} or more"
    if several and terms.replace_delta == terms.delta:
        lead = f"best of all by {number(terms.delta)} or more"
    elif several:
        lead += f", and than the other alternatives by {number(terms.delta)} or more,"
    chance = ""
    confidence = tally.settings.confidence
    if confidence != terms.retain_confidence:
        chance = f" with probability at least {percent(confidence)}"
    claim = (
        f"the standard is retained if {unbeaten}, and an alternative that is {lead} is "
        f"picked{chance}, but a smaller lead may be missed"
    )
    data = "observations"
    if tally.batch_size > 1:
        data = f"means of batches of {tally.batch_size:,} observations"
    grounds = f"proved for case {terms.case} on independent, normally distributed {data}"
    if terms.case == "C":
        grounds += " whose covariances are spherical"
    return promised(terms.retain_confidence, claim, grounds)
