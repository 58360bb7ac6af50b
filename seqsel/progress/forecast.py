"""Forecast how many more observations a run will ask for.

A race ends when its gaps outgrow their allowances, and the gaps are known only roughly. So the
forecast draws many sets of true means and variances that fit what has been seen, works out where
the race would end for each, and gives the range of those ends. It says nothing until the
procedure's own variances and least run are known, since a handful of runs can be off a hundredfold.
"""

import math
from typing import NamedTuple

import numpy as np

from seqsel.core import tuning
from seqsel.core.engine import Engine
from seqsel.core.events import LEAST_FIRST_STAGE, LEAST_RUN, Estimates, Note
from seqsel.core.ledger import Ledger
from seqsel.core.margins import boundary
from seqsel.core.requests import Take
from seqsel.stats.boundaries import Boundary
from seqsel.support.arrays import Floats, Indices

_DRAWS = 400
_QUANTILES = (0.04, 0.5, 0.96)
_MOST_SYSTEMS = 250
"""Of a larger field, so many are looked at, evenly spread from the leader down."""
# The standard deviation of the logarithm of a stopping time, for a known gap and variance.
_SPREAD_OF_ENDS = 0.4
# That of a variance's logarithm, times the root of its degrees of freedom. For normal output it
# would be 1.4. Differences have long tails, which also make most early estimates too low.
_DOUBT_OF_A_VARIANCE = 2.5
# The doubt in what a `what_if` of long runs needs. It stays, since their batches stay as few.
_DOUBT_IN_ONE_RUN = 0.7
# A design that `cheapest` has yet to reach is taken to need this many times the run of the last.
_UNTESTED = 2.0


class Outlook(NamedTuple):
    """A range and its middle. `most` is infinite if there is no ground for an upper end."""

    least: float
    likely: float
    most: float


def observations_to_come(engine: Engine, widening: float = 1.0) -> Outlook | None:
    """Return the outlook, were delta or the precision `widening` times what it is."""
    ledger = engine.ledger
    owed = sum(engine.owed.values())
    if ledger.settings.study is not None:
        outlook = to_precision(latest_look(ledger), ledger, widening)
    elif any(each.to_decide is not None for each in ledger.own_variances):
        outlook = _of_race(ledger, widening)
    else:
        return _within_budget(_of_fixed_stage(engine, owed, widening), engine)
    if outlook is None:
        return None
    return _within_budget(Outlook(*(max(owed, count) for count in outlook)), engine)


def latest_look(ledger: Ledger) -> Estimates | None:
    """Return the latest figures of a `what_if`."""
    if ledger.settings.study is None:
        return None
    return next((event for event in reversed(ledger.events) if isinstance(event, Estimates)), None)


def to_precision(
    look: Estimates | None, ledger: Ledger, widening: float = 1.0, without: int | None = None
) -> Outlook | None:
    """Return the outlook of a `what_if`, perhaps `without` the metric in one column."""
    if look is None or look.stage < min(tuning.FIRST_REPLICATIONS, look.least_run):
        return None
    needs = look.cells["need"] / widening**2
    if without is not None:
        needs[:, without] = 0.0
    needs = needs.max(axis=1)
    # A need that is the least run's is certain. Any other rests on a variance, which leans high.
    least_run = look.least_run / look.stage
    needs[needs * widening**2 <= least_run * (1 + 1e-9)] = 0.0
    is_known = np.isfinite(needs)
    needs[~is_known] = 0.0
    doubt = math.sqrt(tuning.FIRST_REPLICATIONS / look.stage)
    if not ledger.settings.iid:
        doubt = _DOUBT_IN_ONE_RUN
    counts = []
    for factor in (1 / (1 + 2 * doubt), 1.0, 1 + doubt):
        ends = np.maximum(needs * factor, max(least_run, 1.0))
        if ledger.settings.study and ledger.settings.study.baseline is not None:
            ends = _with_baseline(ends, look, ledger)
        counts.append(look.stage * float((ends - 1).sum()))
    since_look = ledger.counts[[ledger.settings.index[name] for name in look.systems]]
    done = float((since_look - since_look.min()).sum())
    least, likely, most = (max(0.0, count - done) for count in counts)
    if not is_known.all():
        most = math.inf
    return Outlook(least, likely, most)


def _with_baseline(ends: Floats, look: Estimates, ledger: Ledger) -> Floats:
    """Let the baseline run for as long as any other scenario."""
    assert ledger.settings.study is not None
    places = [ledger.settings.index[name] for name in look.systems]
    is_baseline = np.array(places) == ledger.settings.study.baseline
    return np.where(is_baseline, ends.max(), ends)


def _within_budget(outlook: Outlook, engine: Engine) -> Outlook:
    if engine.budget is None:
        return outlook
    left = engine.budget - engine.ledger.total
    return Outlook(*(min(count, left) for count in outlook))


def _of_fixed_stage(engine: Engine, owed: int, widening: float) -> Outlook:
    """A first stage is the same for all systems, and more follows. A second goes with 1/delta²."""
    request = engine.request
    if isinstance(request, Take) and (request.summed or len(set(request.counts.values())) > 1):
        count = owed / widening**2
        return Outlook(count, count, count)
    return Outlook(owed, owed, math.inf)


def _of_race(ledger: Ledger, widening: float) -> Outlook | None:
    systems, variances = _contenders(ledger)
    least = _least_run(ledger)
    stages = (ledger.counts - ledger.dropped)[systems]
    if not len(systems) or stages.max() < min(tuning.FIRST_REPLICATIONS, least):
        return None
    weight = 1.0
    if len(systems) > _MOST_SYSTEMS:
        ranking = np.argsort(-ledger.settings.sign * ledger.means()[systems])
        chosen = ranking[np.linspace(0, len(systems) - 1, _MOST_SYSTEMS).astype(int)]
        weight = len(systems) / _MOST_SYSTEMS
        systems = systems[chosen]
        variances = variances[chosen]
        stages = stages[chosen]
    is_known = np.isfinite(variances).all()
    race = _DrawnRace(ledger, systems, np.nan_to_num(variances, posinf=0.0), stages, widening)
    ends = race.ends(least)
    totals = weight * np.maximum(ends - stages, 0).sum(axis=1) + race.untested(ends)
    outlook = Outlook(*np.quantile(totals, _QUANTILES).tolist())
    if is_known and race.has_a_pick_in_sight():
        return outlook
    return outlook._replace(most=math.inf)


def _contenders(ledger: Ledger) -> tuple[Indices, Floats]:
    """Return the systems that are being simulated, and the variances that will decide for them."""
    latest: dict[int, Floats] = {}
    for own in ledger.own_variances:
        if own.to_decide is None:
            continue
        # Side by side, those that the latest estimate lacks are paused or out.
        if ledger.settings.objective.is_simulated:
            latest.clear()
        rows = np.where(np.isfinite(own.variances), own.to_decide, np.inf)
        latest.update(zip(own.systems, rows, strict=True))
    systems = [system for system in latest if ledger.alive[system]]
    return np.array(systems, dtype=np.intp), np.array([latest[system] for system in systems])


def _least_run(ledger: Ledger) -> float:
    """Return the least run that was announced last, if any was."""
    first_stage = 0.0
    least_run = 0.0
    for event in ledger.events:
        if isinstance(event, Note):
            first_stage = event.basis.get(LEAST_FIRST_STAGE, first_stage)
            least_run = event.basis.get(LEAST_RUN, least_run)
    return max(first_stage, least_run)


class _DrawnRace:
    """The rest of a race, for many drawn truths. Arrays have a row a draw and a column a system."""

    def __init__(
        self, ledger: Ledger, systems: Indices, variances: Floats, stages: Indices, widening: float
    ) -> None:
        self._ledger = ledger
        self._systems = systems
        self._stages = np.maximum(stages, 1)
        self._widening = widening
        # The same draws at every look keep the forecast from flickering.
        self._rng = np.random.default_rng(0)
        self._shape = (_DRAWS, len(systems))
        self._variances = variances
        self._misses_at, self._meets_at = self._tests_of_limits()
        self._is_feasible = np.isinf(self._misses_at)

    def ends(self, least: float) -> Floats:
        """Return the stage at which each system would stop."""
        settings = self._ledger.settings
        if settings.objective.is_simulated:
            merits = settings.sign * self._drawn(self._ledger.means(), 0)
        else:
            merits = -np.broadcast_to(np.array(settings.costs)[self._systems], self._shape)
        best = np.where(self._is_feasible, merits, -np.inf).argmax(axis=1, keepdims=True)
        has_best = self._is_feasible.any(axis=1, keepdims=True)
        gaps = np.take_along_axis(merits, best, axis=1) - merits
        accepted_at = np.take_along_axis(self._meets_at, best, axis=1)
        beaten_at = np.zeros(self._shape)
        if settings.objective.is_simulated:
            paired = np.maximum(self._variances[:, 0], self._variances[best, 0])
            beaten_at = self._decided_at(gaps, paired, self._delta())
        beaten_at = np.where(has_best & (gaps >= 0), np.maximum(beaten_at, accepted_at), np.inf)
        is_best = has_best & (np.arange(len(self._systems)) == best)
        ends = np.where(is_best, accepted_at, np.minimum(beaten_at, self._misses_at))
        if settings.objective.is_simulated:
            # The pick runs for as long as its last rival.
            ends = np.where(is_best, ends.max(axis=1, keepdims=True), ends)
        return np.maximum(ends, least)

    def untested(self, ends: Floats) -> Floats:
        """Return what further designs would take, in the draws in which all of these miss."""
        ledger = self._ledger
        if ledger.settings.objective.is_simulated or ledger.counts[ledger.alive].all():
            return np.zeros(_DRAWS)
        return np.where(self._is_feasible.any(axis=1), 0.0, _UNTESTED * ends.min(axis=1))

    def has_a_pick_in_sight(self) -> bool:
        """Whether the end can be told. `cheapest` may have any number of designs still to try."""
        ledger = self._ledger
        if ledger.settings.objective.is_simulated or ledger.counts[ledger.alive].all():
            return True
        return bool(self._is_feasible.any(axis=1).mean() > 0.5)

    def _tests_of_limits(self) -> tuple[Floats, Floats]:
        """Return when each system would first miss a limit, and when it would have met them all."""
        misses_at = np.full(self._shape, np.inf)
        meets_at = np.zeros(self._shape)
        totals = self._ledger.metrics.totals()
        for column, limit in enumerate(self._ledger.settings.limits, start=1):
            means = self._ledger.means()
            if limit._estimand in totals:
                means = totals[limit._estimand].means
            spare = limit._sign * (self._drawn(means, column) - limit._target)
            ends = self._decided_at(spare, self._variances[:, column], limit.tolerance)
            misses_at = np.where(spare < 0, np.minimum(misses_at, ends), misses_at)
            meets_at = np.maximum(meets_at, ends)
        return misses_at, meets_at

    def _drawn(self, means: Floats, column: int) -> Floats:
        errors = np.sqrt(self._variances[:, column] / self._stages)
        return np.nan_to_num(means[self._systems]) + errors * self._rng.normal(size=self._shape)

    def _decided_at(self, gaps: Floats, variances: Floats, delta: float) -> Floats:
        """Return the stage at which each gap would outgrow its allowance."""
        edge = self._boundary()
        gaps = np.abs(gaps)
        ends = edge.h2 * variances / (delta * (2 * gaps + delta))
        if edge.curve_error:
            z = edge.edges(int(self._stages.max()))[1].basis["z"]
            ends = np.minimum(ends, z**2 * variances / (gaps + delta) ** 2)
        # The luck of the variance's estimate is the same for all pairs, that of the race is not.
        doubt = _DOUBT_OF_A_VARIANCE / math.sqrt(min(edge.df, self._stages.max()))
        luck = self._rng.normal(doubt / 2, doubt, (_DRAWS, 1))
        return np.asarray(ends * np.exp(luck + self._rng.normal(0, _SPREAD_OF_ENDS, self._shape)))

    def _delta(self) -> float:
        settings = self._ledger.settings
        delta = settings.delta
        if delta is None:
            leading = np.nanmax(settings.sign * self._ledger.means()[self._systems])
            delta = (settings.relative_delta or 0.0) * abs(float(leading))
        return self._widening * delta or math.ulp(1.0)

    def _boundary(self) -> Boundary:
        if self._ledger.variances is not None:
            return self._ledger.variances._boundary
        # Only Auto estimates variances before it screens.
        df = self._ledger.own_variances[-1].df
        if self._ledger.settings.iid:
            df = tuning.FINE_BATCHES - 1
        return boundary(self._ledger.settings, tuning.CURVE_SHARE, df, int(self._stages.max()))
