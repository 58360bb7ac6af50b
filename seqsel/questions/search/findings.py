"""What a search has found so far, and the estimates that follow from it."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from seqsel.core.settings import Settings
from seqsel.questions.search.confirmation import Confirmation
from seqsel.questions.search.exploration import Exploration
from seqsel.questions.search.races import Race, Races
from seqsel.questions.search.samples import Samples, half_widths
from seqsel.questions.search.space import Design, Space
from seqsel.store.store import Store
from seqsel.support.arrays import Floats

_MOST_FOR_A_STEP = 32


class Estimate(NamedTuple):
    """Of the objective, and then of what each limit tests. NaN if there is none."""

    means: Floats
    half_widths: Floats

    def intervals(self) -> Floats:
        """Return a row for each mean, with the low and the high of an even-sided interval."""
        return np.array(
            [self.means, self.means - self.half_widths, self.means + self.half_widths]
        ).T


@dataclass
class Findings:
    """The parts of one search. A space that `is_whole` is raced without being explored."""

    space: Space
    settings: Settings
    samples: Samples
    exploration: Exploration
    races: Races
    is_whole: bool
    finalists: list[Design] = field(default_factory=list)
    confirmation: Confirmation | None = None
    closing: Race | None = None
    """The race that took the last of a budget, if the others could not go on with it."""
    warnings: list[str] = field(default_factory=list)
    store: Store | None = None
    _steps: dict[Design, Estimate] = field(default_factory=dict)

    @property
    def has_costs(self) -> bool:
        """Whether the objective is known without simulating."""
        return self.settings.costs is not None

    @property
    def observations(self) -> int:
        """The total so far."""
        return self.samples.observations + self.races.observations

    @property
    def delta(self) -> float | None:
        """The delta of the last race, or else that of the exploration."""
        if self.races.done:
            return self.races.done[-1].result.settings.delta
        return self.exploration.judge.delta

    @property
    def reused(self) -> int:
        """How many of the observations came from a store."""
        return self.samples.reused + sum(race.result.reused for race in self.races.done)

    @property
    def leader(self) -> Design | None:
        """The best design so far."""
        if self.closing is not None and self.closing.result.survivors:
            return self.closing.design(self.closing.result.survivors[0])
        if self.confirmation is not None and self.confirmation.leader not in self.space.failed:
            return self._unless_dropped(self.confirmation.leader)
        if self.is_whole and self.races.done:
            race = self.races.done[0]
            if race.winner is not None or race.result.leader is None:
                return race.winner
            return race.design(race.result.leader)
        return self.exploration.judge.leader

    def last_race(self, design: Design | None) -> Race | None:
        """Return the last race that a design was entered for."""
        return next((race for race in reversed(self.races.done) if design in race.field), None)

    def visited(self) -> dict[Design, int]:
        """Return the observations of each design that has any."""
        counts = {
            design: len(table) * self.samples.length
            for design, table in self.samples.series.items()
        }
        for race in self.races.every_one:
            for design, count in zip(race.field, race.counts, strict=True):
                counts[design] = counts.get(design, 0) + count
        visited = {design: count for design, count in counts.items() if count}
        return visited | {design: counts.get(design, 0) for design in self.space.failed}

    def raced(self) -> dict[Design, Estimate]:
        """Return the estimates that rest on fresh seeds, each from the design's last race."""
        estimates = {}
        for race in self.races.done:
            run = race.result._snapshot
            columns = [(run.mean_array, run.bounds.half_widths())]
            columns += [(tested.means, tested.half_widths) for tested in run.limit_estimates]
            means, halves = np.array(columns).transpose(1, 2, 0)
            for place in np.flatnonzero(run.counted > 0).tolist():
                design = race.field[place]
                if design not in self.space.failed:
                    estimates[design] = self._with_cost(design, means[place], halves[place])
        return estimates

    def explored(self, design: Design) -> Estimate:
        """Return the estimates of the exploration, which favour whatever it chose."""
        means = np.full(len(self.settings.estimands), math.nan)
        size = self.samples.size(design)
        if size:
            [means], _ = self.samples.estimates([design], size)
        return self._with_cost(design, means, np.full(len(means), math.inf))

    def beside(self, design: Design, leader: Design, figures: Floats) -> Floats:
        """Return the leader's `figures` plus a design's differences on the samples that both have.

        Designs with few samples all have the same few seeds, whose luck would move them together.
        The result is NaN where there is no difference to take.
        """
        size = min(self.samples.size(design), self.samples.size(leader))
        if not size:
            return np.full(len(figures), math.nan)
        (own, leaders), _ = self.samples.estimates([design, leader], size)
        return np.asarray(figures + (own - leaders))

    def measure_steps(self) -> None:
        """Set a step in each option against the pick, on the seeds of the exploration."""
        assert self.leader is not None
        others = self.space.poll(self.leader, 1, partners=1)
        size = min(self.exploration.judge.size, _MOST_FOR_A_STEP)
        means, errors = self.samples.estimates([self.leader, *others], size)
        levels = self.raced()[self.leader].means + means[1:] - means[0]
        halves = half_widths(errors[1:] - errors[0], self.settings.confidence)
        self._steps = {
            design: self._with_cost(design, levels[row], halves[row])
            for row, design in enumerate(others)
        }

    def steps(self) -> dict[Design, Estimate]:
        """Return the estimates of designs that are a step from the pick."""
        if not (self.is_whole and self.races.done):
            return self._steps
        pick = self.races.done[0].winner
        if pick is None:
            return self._steps
        raced = self.raced()
        near = self.space.poll(pick, 1, partners=1)
        return {design: raced.get(design) or self.explored(design) for design in near}

    def _unless_dropped(self, leader: Design) -> Design:
        """Return the leader or, if a race that was stopped had dropped it, that race's own."""
        for race in self.races.done[-1:]:
            run = race.result._snapshot
            was_dropped = self.space.name(leader) in run.dropped
            if was_dropped and not run.is_decided and run.leader is not None:
                return race.design(run.leader)
        return leader

    def _with_cost(self, design: Design, means: Floats, halves: Floats) -> Estimate:
        if self.has_costs:
            [means[0]] = self.space.costs([design])
            halves[0] = 0.0
        return Estimate(means, halves)
