"""Auto, the default: KN's screening, with the choices that the papers leave to the user."""

import copy
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

from seqsel.core import records
from seqsel.core.events import Elimination, Note, Stop
from seqsel.core.requests import FIRST_REPLICATIONS, Past, Stages, Steps, Take
from seqsel.core.settings import Settings
from seqsel.procedures.auto.evidence import Evidence
from seqsel.procedures.auto.least_run import Wait
from seqsel.procedures.auto.rule import AutoRule
from seqsel.procedures.base import Procedure, sample, stacked
from seqsel.procedures.sequential import cheapest_first, limited
from seqsel.procedures.sequential.misses import Miss, infeasible
from seqsel.stats.diagnostics import FINE_BATCHES
from seqsel.support import checks
from seqsel.support.arrays import Floats

_GROUNDS = "For Auto this is measured, not proved."
_BRIEF = 2000


@dataclass(frozen=True, repr=False)
class Auto(Procedure):
    """Sequential screening that finds its own warm-up, first stage and batch sizes.

    `n0` makes the first stage at least that long, in place of the least run that Auto reads from a
    SimPy model's clocks. Give it if there are swings or rare events that no clock shows.
    """

    n0: int = 0
    _takes_limits = _takes_ratios = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "n0", checks.whole_number("n0", self.n0, 0))

    def __repr__(self) -> str:
        return f"Auto(n0={self.n0})" if self.n0 else "Auto()"

    def _completed(self, settings: Settings) -> Settings:
        if settings.objective.is_simulated and not (settings.delta or settings.relative_delta):
            return replace(settings, relative_delta=0.01)
        return settings

    def _steps(self, settings: Settings, budget: int | None) -> Steps[Stop]:
        least = max(_opening(settings), self.n0)
        # This comes first so that a run which is cut short says what it was waiting for.
        yield Note(
            stage=0,
            text=f"Before any is dropped, Auto takes at least {least:,} "
            f"{'replications' if settings.iid else 'observations'} of each system.",
            basis={"least first stage": least},
        )
        everyone = range(len(settings.names))
        return (yield from cheapest_first.decide(settings, everyone, partial(self._race, Past())))

    def _take_over(self, settings: Settings, past: Past) -> Steps[Stop]:
        misses = [
            Miss.of(event.system, [(settings.limits[event.limit], event.mean)])
            for event in past.events
            if isinstance(event, Elimination)
            and event.limit is not None
            and math.isfinite(event.by_mean)
        ]
        if not past.observations:
            return infeasible(settings, past.events[-1].stage, misses, _GROUNDS)
        race = partial(self._race, past)
        stop = yield from cheapest_first.decide(settings, past.observations, race)
        if stop.status != "infeasible":
            return stop
        return infeasible(settings, stop.stage, [Miss.behind(stop), *misses], _GROUNDS)

    def _race(self, past: Past, settings: Settings, systems: Sequence[int]) -> Steps[Stop]:
        evidence = yield from _first_evidence(settings, systems, past)
        rule = AutoRule(settings, evidence, Wait(settings, self.n0), _is_decided)
        stop = yield from limited.race(settings, rule.standing, rule, _GROUNDS, past.events).run()
        if stop.status != "selected":
            return stop
        has_varied = evidence.least_jump or evidence.objective.ranges.any()
        if evidence.first_stage and not (has_varied or settings.limits):
            yield Note(
                stage=stop.stage,
                text=f"No output varied in {stop.stage:,} observations of each system, so all were "
                "taken to be constant. If they hang on rarer events, this result is no guide.",
                warning=True,
            )
            return replace(stop, promise="Nothing is promised, since no randomness was seen.")
        for text in _doubts(evidence, rule.wait):
            yield Note(stage=stop.stage, text=text, warning=True)
        caution = self._caution(evidence, rule.wait, stop.stage)
        return replace(stop, promise=f"{stop.promise}\n{caution}".strip())

    def _caution(self, evidence: Evidence, wait: Wait, n: int) -> str:
        """Say what so short a run could have missed. It stands beside the promise."""
        settings = wait.settings
        if wait.was_cut_short and wait.least_run:
            return (
                f"Caution: the budget or the output ended after {evidence.objective.seen:,} "
                f"observations of each system, short of the {wait.least_run.observations:,} that "
                f"Auto wanted for {wait.least_run.reason}. If so short a run could miss a rare "
                "event or a slow swing, the promise does not hold."
            )
        if settings.iid:
            rarity = float(f"{n / -math.log1p(-settings.confidence):.2g}")
            return (
                f"Caution: {n:,} replications could have missed an outcome that is rarer than "
                f"1 in {rarity:,.0f}. If one would change the pick, check with Auto(n0={10 * n})."
            )
        if self.n0 or wait.least_run or n >= _BRIEF:
            return ""
        return (
            f"Caution: the pick rests on only {n:,} observations. If so short a run could miss a "
            "rare event or a slow swing, such as a breakdown or a queue that has yet to form, the "
            f"promise does not hold: check with Auto(n0={5 * _BRIEF})."
        )


def _opening(settings: Settings) -> int:
    return FIRST_REPLICATIONS if settings.iid else FINE_BATCHES


def _first_evidence(settings: Settings, systems: Sequence[int], past: Past) -> Steps[Evidence]:
    """Take the opening stage or, in a run that is taken over, bring `systems` to one length."""
    recorded = [past.observations.get(system, ()) for system in systems]
    if not any(map(len, recorded)):
        opening = yield from sample(systems, _opening(settings), whole=True)
        return Evidence(settings, systems, opening)
    warmup = max(past.warmups[system] for system in systems)
    # One more of each starts their sources, whose clocks can then be read.
    length = max(2 * warmup, _opening(settings), *map(len, recorded)) + 1
    taken = yield Take({i: length - len(past.observations[i]) for i in systems}, whole=True)
    data = stacked([records.joined([past.observations[i], taken[i]]) for i in systems])
    evidence = Evidence(settings, systems, data[:, : warmup or length])
    if warmup:
        evidence.cut(warmup)
        evidence.add(data[:, warmup:])
    return evidence


def _is_decided(rule: AutoRule, taken: dict[int, Floats], can_go_on: bool) -> bool:
    """Whether a new race on the evidence so far, with `taken`, would end but for the least run."""
    evidence = copy.deepcopy(rule.evidence)
    evidence.add_parts(taken)
    trial = AutoRule(rule.settings, evidence, replace(rule.wait, was_cut_short=True), _is_decided)
    steps = limited.race(rule.settings, trial.standing, trial, _GROUNDS).run()
    try:
        while not isinstance(next(steps), Take | Stages):
            pass
    except StopIteration as finished:
        # A refusal on so little would stand when the budget is raised.
        status = finished.value.status
        return bool(status == "selected" or (status == "infeasible" and not can_go_on))
    return False


def _doubts(evidence: Evidence, wait: Wait) -> Iterator[str]:
    """Yield the warnings that the pick calls for."""
    for each in evidence.limits:
        yield from each.doubts()
    if wait.was_cut_short and wait.least_run and not wait.least_run.is_floor:
        yield (
            f"The run was too short for {wait.least_run.reason}. If that event matters, "
            "start again with a larger budget or longer output."
        )
