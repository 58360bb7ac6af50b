"""Auto, the default: KN's screening, with the choices that the papers leave to the user."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from seqsel.core import records, tuning
from seqsel.core.events import LEAST_FIRST_STAGE, Elimination, Note, Stop
from seqsel.core.observations import NOTHING
from seqsel.core.requests import Past, Stages, Steps, Take
from seqsel.core.settings import Settings
from seqsel.procedures.auto.cautions import qualified
from seqsel.procedures.auto.evidence import Evidence
from seqsel.procedures.auto.least_run import Wait, first_replications
from seqsel.procedures.auto.opening import Opening
from seqsel.procedures.auto.rule import AutoRule
from seqsel.procedures.base import MEASURED, Procedure, stacked
from seqsel.procedures.sequential import cheapest_first, limited
from seqsel.procedures.sequential.misses import Miss, infeasible
from seqsel.support import checks

_DEFAULT_DELTA = 0.01


@dataclass(frozen=True, repr=False)
class Auto(Procedure):
    """Sequential screening that finds its own warm-up, first stage and batch sizes.

    `n0` gives every system a first stage of at least that length, in place of the least run that
    Auto works out. Give it if there are swings or rare events that no clock shows.
    """

    n0: int = 0
    _takes_limits = _takes_ratios = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "n0", checks.whole_number("n0", self.n0, 0))

    def __repr__(self) -> str:
        if self.n0:
            return f"Auto(n0={self.n0})"
        return "Auto()"

    def _completed(self, settings: Settings) -> Settings:
        if settings.objective.is_simulated and not (settings.delta or settings.relative_delta):
            return replace(settings, relative_delta=_DEFAULT_DELTA)
        return settings

    def _steps(self, settings: Settings, budget: int | None) -> Steps[Stop]:
        least = max(first_length(settings, self.n0), self.n0)
        unit = "observations"
        if settings.iid:
            unit = "replications"
        # This comes first so that a run which is cut short says what it was waiting for.
        yield Note(
            stage=0,
            text=f"Before any verdict, Auto takes at least {least:,} {unit} of each contender.",
            basis={LEAST_FIRST_STAGE: least},
        )
        return (yield from self._decide(settings, range(len(settings.names)), Past()))

    def _take_over(self, settings: Settings, past: Past) -> Steps[Stop]:
        misses = []
        for event in past.events:
            if not isinstance(event, Elimination) or event.limit is None:
                continue
            if math.isfinite(event.by_mean):
                misses.append(Miss.of(event.system, [(settings.limits[event.limit], event.mean)]))
        if not past.observations:
            return infeasible(settings, past.events[-1].stage, misses, MEASURED)
        stop = yield from self._decide(settings, list(past.observations), past)
        if stop.status != "infeasible":
            return stop
        return infeasible(settings, stop.stage, [Miss.behind(stop), *misses], MEASURED)

    def _decide(self, settings: Settings, systems: Sequence[int], past: Past) -> Steps[Stop]:
        race = partial(self._race, past)
        return cheapest_first.decide(settings, systems, race, tuning.DESIGNS_AT_ONCE)

    def _race(self, past: Past, settings: Settings, systems: Sequence[int]) -> Steps[Stop]:
        wait = Wait(settings, self.n0)
        misses: list[Miss] = []
        if settings.iid and not self.n0:
            runs = {system: past.observations.get(system, NOTHING) for system in systems}
            evidence, misses = yield from Opening(settings, wait, _is_decided).run(runs)
        else:
            evidence = yield from first_evidence(settings, systems, past, self.n0)
        if evidence is None:
            return infeasible(settings, tuning.HANDFUL, misses, MEASURED)
        rule = AutoRule(settings, evidence, wait, _is_decided, misses)
        stop = yield from limited.race(settings, rule.standing, rule, MEASURED, past.events).run()
        if stop.status != "selected":
            return stop
        return (yield from qualified(stop, evidence, wait))


def first_length(settings: Settings, n0: int) -> int:
    """Return the fewest observations that a variance is estimated from."""
    if settings.iid:
        return first_replications(n0)
    return tuning.FINE_BATCHES


def first_evidence(
    settings: Settings, systems: Sequence[int], past: Past, n0: int
) -> Steps[Evidence]:
    """Take the first observations or, in a run that is taken over, bring all to one length."""
    recorded = {system: past.observations.get(system, NOTHING) for system in systems}
    warmup = max(past.warmups.get(system, 0) for system in systems)
    longest = max(map(len, recorded.values()))
    length = max(2 * warmup, first_length(settings, n0), longest)
    if longest:
        # One more of each starts their sources, whose clocks can then be read.
        length += 1
    taken = yield Take({i: length - len(recorded[i]) for i in systems}, whole=True)
    data = stacked([records.joined([recorded[i], taken[i]]) for i in systems])
    evidence = Evidence(settings, systems, data[:, : warmup or length])
    if warmup:
        evidence.cut(warmup)
        evidence.add(data[:, warmup:])
    return evidence


def _is_decided(settings: Settings, evidence: Evidence, wait: Wait, can_go_on: bool) -> bool:
    """Whether a new race on `evidence`, which it uses up, would end but for the least run."""
    rule = AutoRule(settings, evidence, replace(wait, was_cut_short=True), _is_decided)
    steps = limited.race(settings, rule.standing, rule, MEASURED).run()
    try:
        while not isinstance(next(steps), Take | Stages):
            pass
    except StopIteration as finished:
        # A refusal on so little would stand when the budget is raised.
        status = finished.value.status
        return bool(status == "selected" or (status == "infeasible" and not can_go_on))
    return False
