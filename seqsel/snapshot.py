"""A run at one moment, as plain data, with the estimates that follow from it."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from seqsel.core.bounds import Bounds
from seqsel.core.estimands import Estimand
from seqsel.core.events import (
    Elimination,
    Event,
    LimitMet,
    Note,
    OwnVariances,
    Status,
    Stop,
    VarianceUpdate,
)
from seqsel.core.ledger import Ledger
from seqsel.core.limits import Limit
from seqsel.core.margins import Margins, updates_of
from seqsel.core.metric_totals import Totals
from seqsel.core.paths import Paths
from seqsel.core.records import UNNAMED, is_part
from seqsel.core.settings import Name, Settings
from seqsel.support.arrays import Floats, Indices


@dataclass(frozen=True, kw_only=True, repr=False)
class ResultFields:
    """What a `Snapshot` shares with the public `Result`. A name that is added here is released."""

    status: Status
    best: Name
    """The selected system; None unless one was selected."""
    leader: Name
    """The survivor with the best mean so far. This is no decision."""
    survivors: list[Name]
    means: dict[Name, float]
    """Means after warm-up. Those of dropped systems rest on fewer observations."""
    observations: dict[Name, int]
    """How many observations of each system were used, warm-up included."""
    eliminations: list[Elimination]
    warnings: list[str]
    """What weakens the promise."""
    seed: int | None
    stage: int
    tie: bool
    """Whether `best` was picked from systems whose means were exactly equal."""
    intervals: dict[Name, tuple[float, float]]
    """Simultaneous confidence intervals, from the procedures that earn them."""
    procedure: str
    settings: Settings
    events: list[Event] = field(compare=False)
    surplus: int = field(compare=False)
    """Observations that no decision used: those drawn ahead, and those made as checks."""
    reused: int = field(default=0, compare=False)
    """How many of the observations came from the store."""


class LimitEstimates(NamedTuple):
    """Every system's estimate of what a limit tests, and the ends of its interval."""

    limit: Limit
    means: Floats
    lows: Floats
    highs: Floats

    @property
    def half_widths(self) -> Floats:
        """The longer side of each interval."""
        longer = np.maximum(self.means - self.lows, self.highs - self.means)
        return np.where(np.isnan(longer), np.inf, longer)

    def figures(self, places: Indices) -> list[str]:
        """Write the estimates of the systems at `places`."""
        return [self.limit._figure(self.means[i], self.lows[i], self.highs[i]) for i in places]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Snapshot(ResultFields):
    """All that is shown of a run is made from this. `Result` documents what it passes on."""

    stop: Stop
    total: int
    mean_array: Floats
    updates: list[VarianceUpdate]
    paths: Paths
    totals: Mapping[Estimand, Totals]
    grid: Sequence[Mapping[str, Any]]
    counted: Indices
    """Each system's observations after warm-up."""
    own_variances: tuple[OwnVariances, ...]

    @classmethod
    def of(cls, ledger: Ledger, surplus: int = 0) -> Self:
        """Return the ledger's present state, which stays as it is when the run goes on."""
        settings = ledger.settings
        names = settings.names
        events = ledger.events
        means = ledger.means().tolist()
        stop = ledger.stop or Stop(stage=ledger.stage, status="running")
        return cls(
            status=stop.status,
            best=stop.best,
            leader=leader_of(ledger),
            survivors=[names[system] for system in ledger.alive.nonzero()[0]],
            means=dict(zip(names, map(with_one_nan, means), strict=True)),
            observations=dict(zip(names, ledger.counts.tolist(), strict=True)),
            eliminations=[event for event in events if isinstance(event, Elimination)],
            warnings=[str(event) for event in events if isinstance(event, Note) and event.warning],
            seed=settings.seed,
            stage=ledger.stage,
            tie=stop.tie,
            intervals={name: (low, high) for name, low, high in stop.intervals},
            procedure=ledger.procedure,
            settings=settings,
            events=list(events),
            surplus=surplus,
            reused=ledger.reused,
            stop=stop,
            total=ledger.total,
            mean_array=np.array(means),
            updates=updates_of(events),
            paths=ledger.paths(),
            totals=ledger.metrics.totals(),
            grid=ledger.options,
            counted=ledger.counts - ledger.dropped,
            own_variances=tuple(ledger.own_variances),
        )

    def places(self, names: Sequence[Name]) -> Indices:
        """Return the positions of some systems in `settings.names`."""
        return np.array([self.settings.index[name] for name in names], dtype=np.intp)

    @property
    def is_decided(self) -> bool:
        return self.status in ("selected", "infeasible")

    @property
    def best_or_leader(self) -> Name:
        """The pick or, until there is one, the leader."""
        if self.best is None:
            return self.leader
        return self.best

    @cached_property
    def dropped(self) -> dict[Name, Elimination]:
        return {event.system: event for event in self.eliminations}

    @cached_property
    def remarks(self) -> list[Note]:
        """The notes that are not warnings."""
        return [event for event in self.events if isinstance(event, Note) and not event.warning]

    def update_at(self, stage: float) -> VarianceUpdate | None:
        """Return the variance update that was in force at `stage`."""
        return next((update for update in self.updates[::-1] if update.stage <= stage), None)

    @cached_property
    def bounds(self) -> Bounds:
        return Bounds(self.settings, self.counted, self.own_variances)

    @cached_property
    def metric_names(self) -> list[str]:
        """The metrics that some system has a value for or, if there are none, all of them."""
        names = [key.metric for key in self.totals if key.metric and key == Estimand(key.metric)]
        names = [name for name in names if not is_part(name)]
        with_values = [name for name in names if self.totals[Estimand(name)].counts.any()]
        return with_values or names

    @property
    def first_metric(self) -> str:
        """The metric that is meant where the question names none."""
        if self.metric_names:
            return self.metric_names[0]
        return UNNAMED

    @cached_property
    def metrics(self) -> dict[Name, dict[str, float]]:
        ratios = [estimand for estimand in self.settings.estimands if estimand.per]
        columns = {}
        for estimand in [*map(Estimand, self.metric_names), *ratios]:
            if estimand in self.totals:
                columns[str(estimand)] = self.totals[estimand].means.tolist()
        objective = str(self.settings.estimand)
        if objective:
            columns[objective] = list(self.means.values())
        elif len(columns) <= 1:
            # The objective has no name, so it is the only metric that there is.
            [metric] = list(columns) or [UNNAMED]
            columns[metric] = list(self.means.values())
        by_system = {}
        for place, name in enumerate(self.means):
            row = {metric: means[place] for metric, means in columns.items()}
            by_system[name] = {metric: mean for metric, mean in row.items() if not math.isnan(mean)}
        return by_system

    @cached_property
    def mean_intervals(self) -> dict[Name, tuple[float, float]]:
        # A mean that a limit tests has that test's interval, so that one figure stands for it.
        objective, *tested = self.settings.estimands
        series = 0
        if objective in tested:
            series = 1 + tested.index(objective)
        lows, highs = self.bounds.ends(np.array(list(self.means.values())), series)
        intervals = zip(lows.tolist(), highs.tolist(), strict=True)
        return dict(zip(self.means, intervals, strict=True))

    @cached_property
    def within(self) -> float:
        if self.best_or_leader is None:
            return math.inf
        if not self.settings.objective.is_simulated:
            if self.best is None:
                return math.inf
            return 0.0
        place = self.settings.index[self.best_or_leader]
        survivors = self.places(self.survivors)
        update = self.update_at(math.inf)
        return self.bounds.within(place, survivors, self.mean_array, update, self.eliminations)

    @cached_property
    def limit_estimates(self) -> list[LimitEstimates]:
        estimates = []
        for number, limit in enumerate(self.settings.limits, start=1):
            means = self.mean_array
            if limit._estimand in self.totals:
                means = self.totals[limit._estimand].means
            estimates.append(LimitEstimates(limit, means, *self.bounds.ends(means, number)))
        return estimates

    def threats(self, names: Sequence[Name]) -> dict[Name, tuple[Name, float]]:
        """Return the rival nearest to dropping each of some survivors, and the margin, if known."""
        if not self.updates:
            return {}
        rivals, margins = Margins(self.updates[-1], self.settings).threats(
            self.places(names), self.places(self.survivors), self.mean_array, self.stage
        )
        return {
            name: (self.settings.names[rival], margin)
            for name, rival, margin in zip(names, rivals.tolist(), margins.tolist(), strict=True)
            if margin < math.inf
        }


def with_one_nan(mean: float) -> float:
    """Return one and the same NaN for every missing mean, so that equal results compare equal."""
    if math.isnan(mean):
        return math.nan
    return mean


def leader_of(ledger: Ledger) -> Name:
    """Return the survivor with the best mean or cost, or None if none has been observed."""
    settings = ledger.settings
    objectives = ledger.means()
    observed: list[int] = np.flatnonzero(ledger.alive & ~np.isnan(objectives)).tolist()
    if not observed:
        return None
    if settings.costs:
        objectives = np.array(settings.costs)
    merits = settings.sign * objectives[observed]
    if settings.limits:
        # A system that meets the limits leads one that may not.
        notes = [event for event in ledger.events if isinstance(event, LimitMet)]
        met = Counter(settings.index[note.system] for note in notes)
        meets_all = np.array([met[place] == len(settings.limits) for place in observed])
        if meets_all.any():
            merits[~meets_all] = -np.inf
    return settings.names[observed[merits.argmax()]]
