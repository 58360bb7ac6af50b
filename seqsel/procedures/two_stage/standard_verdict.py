"""Step 5 of a comparison with a standard: the choice, its intervals, and the words for them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from seqsel.core.events import Elimination, Stop
from seqsel.core.limits import quantity
from seqsel.core.requests import Steps
from seqsel.core.settings import Name
from seqsel.procedures.base import promised
from seqsel.procedures.tally import Tally
from seqsel.procedures.two_stage.second_stage import Intervals, describe_mcb, mcb_bounds
from seqsel.support.arrays import Floats
from seqsel.support.text import label, number, percent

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


def decide(
    tally: Tally, terms: Terms, variances: Floats, basis: Mapping[str, float]
) -> Steps[Stop]:
    """Drop all but the choice, and return the verdict."""
    variance = "own_variance" if terms.case in ("A", "B") else "variance"
    bases = {
        i: {**basis, variance: float(variances[i]), "observations": int(count)}
        for i, count in enumerate(tally.counts)
    }
    choice = _Choice(tally, terms, bases)
    first, *others = choice.alternatives
    if choice.leads[first] <= terms.c:
        best, headline = yield from choice.retain()
        intervals, meaning = _one_sided(tally, terms, choice.alternatives, choice.to_beat)
    else:
        best, headline = yield from choice.replace()
        intervals, meaning = _with_the_best(tally, terms)
    way = "smallest" if tally.settings.goal == "min" else "largest"
    who = f"The alternative with the {way} mean" if others else "The alternative"
    return Stop(
        stage=tally.stage,
        status="selected",
        best=best,
        tie=tally.tie,
        headline=headline,
        text=f"{who}, {choice.names[first]}, {choice.standing(first, choice.title)}. "
        f"It takes a lead of more than {number(terms.c)} to replace the standard.",
        promise=_promise(tally, terms, several=bool(others)),
        caution=_MAY_BE_CORRELATED * (tally.batch_size == 1 and not tally.settings.iid),
        intervals=intervals,
        intervals_of=meaning,
        basis={**basis, "standard_mean": choice.to_beat},
    )


class _Choice:
    """The alternatives against the standard. Each outcome returns the pick and a headline."""

    def __init__(self, tally: Tally, terms: Terms, bases: dict[int, dict[str, float]]) -> None:
        self.tally, self.terms, self.bases, self.names = tally, terms, bases, tally.settings.names
        if (standard := terms.standard) is None:
            self.to_beat = terms.known_mean
            self.title = f"the known mean {number(self.to_beat, terms.delta)}"
        else:
            self.to_beat, self.title = float(tally.means[standard]), label(self.names[standard])
        self.alternatives = tally.ranked(i for i in range(len(self.names)) if i != standard)
        self.leads = (tally.settings.sign * (tally.means - self.to_beat)).tolist()

    def retain(self) -> Steps[tuple[Name, str]]:
        standard = self.terms.standard
        for i in reversed(self.alternatives):
            short = f", short of the {number(self.terms.c)} needed" if self.leads[i] >= 0 else ""
            yield self._dropped(i, standard, f"it {self.standing(i, self.title)}{short}")
        best = None if standard is None else self.names[standard]
        title = self.title if standard is None else self._with_mean(standard)
        return best, f"Standard retained: no alternative is clearly better than {title}."

    def replace(self) -> Steps[tuple[Name, str]]:
        tally, first, replaced = self.tally, self.alternatives[0], self.title
        yield from tally.keep_best(self.alternatives, self.bases)
        if (standard := self.terms.standard) is not None:
            beat = f"{label(self.names[first])} {self.standing(first, 'it')}"
            why = f"{beat}, more than the {number(self.terms.c)} needed to replace it"
            yield self._dropped(standard, first, why)
            replaced = f"the standard, {self._with_mean(standard)}"
        yield from tally.warn_of_tie()
        tie = ", in a tie," if tally.tie else ""
        return self.names[first], f"Selected: {self._with_mean(first)}{tie} in place of {replaced}."

    def _with_mean(self, system: int) -> str:
        mean = number(self.tally.means[system], self.terms.delta)
        return f"{label(self.names[system])} ({quantity(self.tally.settings.estimand)} {mean})"

    def standing(self, system: int, rival: str) -> str:
        if not (lead := self.leads[system]):
            return f"was level with {rival}"
        amount = number(abs(lead), abs(lead - self.terms.c))
        return f"{'led' if lead > 0 else 'trailed'} {rival} by {amount}"

    def _dropped(self, system: int, by: int | None, reason: str) -> Elimination:
        return Elimination(
            stage=self.tally.stage,
            system=self.names[system],
            by=None if by is None else self.names[by],
            mean=float(self.tally.means[system]),
            by_mean=self.to_beat if by is None else float(self.tally.means[by]),
            allowance=self.terms.c if system == self.terms.standard else 0.0,
            basis=self.bases[system],
            reason=reason,
        )


def _one_sided(
    tally: Tally, terms: Terms, systems: list[int], to_beat: float
) -> tuple[Intervals, str]:
    """Return the paper's bounds (4), turned round to be on each mean less the standard's."""
    settings = tally.settings
    gaps = ((settings.names[i], float(tally.means[i]) - to_beat) for i in sorted(systems))
    intervals = tuple(
        (name, gap - terms.error, math.inf)
        if settings.goal == "max"
        else (name, -math.inf, gap + terms.error)
        for name, gap in gaps
    )
    return intervals, (
        "The intervals are for each mean less the standard's: they limit how much worse an "
        "alternative can be. They hold all together with probability "
        f"{percent(terms.retain_confidence)} or more."
    )


def _with_the_best(tally: Tally, terms: Terms) -> tuple[Intervals, str]:
    """Return the paper's MCB intervals (5)."""
    settings, known = tally.settings, terms.standard is None
    means = np.append(tally.means, terms.known_mean) if known else tally.means
    # With one indifference zone this is delta. Separate zones may earn only a wider interval.
    width = max(terms.delta, terms.error, terms.replace_delta - terms.c)
    bounds = mcb_bounds(means, settings.sign, width)
    confidence = min(settings.confidence, terms.retain_confidence)
    intervals = tuple((name, *bounds[i]) for i, name in enumerate(settings.names))
    return intervals, describe_mcb(
        settings, confidence, " and the known mean" if known else ""
    ) + "."


def _promise(tally: Tally, terms: Terms, several: bool) -> str:
    unbeaten = "no alternative is better"
    if terms.retain_delta:
        unbeaten = f"it is best by {number(terms.retain_delta)} or more"
    lead = f"better than the standard by {number(terms.replace_delta)} or more"
    if several and terms.replace_delta == terms.delta:
        lead = f"best of all by {number(terms.delta)} or more"
    elif several:
        lead += f", and than the other alternatives by {number(terms.delta)} or more,"
    chance = ""
    if (confidence := tally.settings.confidence) != terms.retain_confidence:
        chance = f" with probability at least {percent(confidence)}"
    claim = (
        f"the standard is retained if {unbeaten}, and an alternative that is {lead} is "
        f"picked{chance}, but a smaller lead may be missed"
    )
    data = "observations"
    if tally.batch_size > 1:
        data = f"means of batches of {tally.batch_size:,} observations"
    spherical = " whose covariances are spherical" * (terms.case == "C")
    grounds = f"proved for case {terms.case} on independent, normally distributed {data}{spherical}"
    return promised(terms.retain_confidence, claim, grounds)
