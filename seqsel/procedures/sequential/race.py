"""The fully sequential loop that KN, KN+, KN++ and Auto share.

1. Estimate the variance of each pair's difference, whenever the procedure's rule says so.
2. Screen: drop each system whose mean trails another's by more than the allowance W.
3. Stop if few enough are left. Otherwise take one more observation of each survivor, and repeat.

W shrinks to zero at a stage called the bound, so the race ends there at the latest. Stages are
asked for in blocks, but a block is cut at its first decision, so its size changes no result.
"""

import math
from dataclasses import replace

import numpy as np

from seqsel.core.events import NEVER, Elimination, Note, Stop, VarianceUpdate
from seqsel.core.margins import boundary
from seqsel.core.requests import Stages, Steps
from seqsel.core.settings import Name, Settings
from seqsel.procedures.base import promise
from seqsel.procedures.sequential.rule import Estimate, Standing, VarianceRule
from seqsel.procedures.sequential.screen import SMALL_FIELD, Screen
from seqsel.stats.boundaries import Boundary
from seqsel.support.arrays import Flags, Floats, Indices


class Race:
    """Screens some systems from a `standing` on. `grounds` says what the promise rests on."""

    def __init__(
        self, settings: Settings, standing: Standing, rule: VarianceRule, grounds: str
    ) -> None:
        self._settings = settings
        self._rule = rule
        self._grounds = grounds
        self._screen = Screen(standing.systems, settings.sign)
        self._screen.move_to(standing.stage, standing.objective)
        self._first_stage = 0
        """The stage at which screening began, once it has."""
        self._has_warned = False
        self._tie = False

    def run(self) -> Steps[Stop]:
        """Go on to the verdict."""
        screen = self._screen
        rule = self._rule
        next_update = screen.stage
        while True:
            if screen.stage == next_update:
                update = yield from self._update_variances()
                if isinstance(update, Stop):
                    return update
                next_update = update

            if self._is_due():
                if rule.is_stale(screen.stage):
                    next_update = screen.stage
                    continue
                yield from self._decide()
                if self._is_over:
                    return self._verdict()

            end = next_update
            if self._bound > screen.stage:
                end = min(end, self._bound)
            stages = min(end - screen.stage, screen.worthwhile_stages())
            block = yield Stages(screen.systems, stages, self)
            self._advance(block)
            rule.add(block)

    def scan(self, block: Floats) -> int:
        """Return the number of stages up to the first decision, or all if there is none."""
        return self._screen.scan(self._objective(block))

    @property
    def _names(self) -> list[Name]:
        return [self._settings.names[system] for system in self._screen.systems]

    @property
    def _accepted(self) -> Flags:
        """Which survivors are known to meet all limits."""
        return np.ones(len(self._screen.systems), dtype=bool)

    @property
    def _is_over(self) -> bool:
        return len(self._screen.systems) <= self._settings.subset and bool(self._accepted.all())

    def _objective(self, block: Floats) -> Floats:
        return self._rule.series(self._settings.estimand, block)

    def _update_variances(self) -> Steps[int | Stop]:
        """Ask the rule; return the stage at which to ask again, unless the race has ended."""
        answer = yield from self._rule.review(self._accepted)
        if isinstance(answer, Stop):
            return answer
        if answer is not None:
            self._move_to(answer)
        if self._is_over:
            return self._verdict()
        if not self._first_stage:
            self._first_stage = self._screen.stage
        estimate = self._rule.estimate(self._screen.stage)
        yield from self._put_in_force(estimate)
        return estimate.next_update

    def _move_to(self, standing: Standing) -> None:
        """Catch up with a rule that has taken observations or dropped systems on its own."""
        if len(standing.systems) < len(self._screen.systems):
            self._keep(np.isin(self._screen.systems, standing.systems).nonzero()[0])
        if standing.delta != self._settings.delta:
            self._settings = replace(self._settings, delta=standing.delta)
        self._screen.move_to(standing.stage, standing.objective)

    def _advance(self, block: Floats) -> None:
        self._screen.advance(self._objective(block))

    def _keep(self, positions: Indices) -> None:
        self._screen.keep(positions)

    def _drop(self, eliminations: dict[int, Elimination]) -> Steps[None]:
        """Take out the systems at these positions, for these reasons."""
        if eliminations:
            kept = np.delete(np.arange(len(self._screen.systems)), list(eliminations))
            self._keep(kept)
            self._rule.keep(kept)
            yield from eliminations.values()

    def _put_in_force(self, estimate: Estimate) -> Steps[None]:
        """Set the allowances and the bound from new variances, and report them."""
        screen = self._screen
        leader = int(screen.sums.argmax())
        self._own = estimate.for_intervals(screen.systems, self._first_stage, leader)
        yield self._own
        edge = boundary(self._settings, self._rule.curve_share, estimate.df, self._first_stage)
        largest_variance = screen.set_variances(estimate.variances, edge)
        last_stage = edge.h2 * largest_variance / edge.delta**2
        self._bound = max(screen.stage, math.floor(min(last_stage, NEVER)) + 1)
        self._update = self._update_event(estimate, edge)
        yield self._update

    def _update_event(self, estimate: Estimate, edge: Boundary) -> VarianceUpdate:
        """Return the event that records the variances now in force."""
        screen = self._screen
        names = self._names
        is_screened = np.isfinite(estimate.own)
        rows = is_screened.nonzero()[0]
        # The event lives as long as the result, so a large field records only its leaders' columns.
        most_rivals = max(2, SMALL_FIELD**2 // len(names))
        ranking = screen.ranking()
        rivals = np.sort(ranking[is_screened[ranking]][:most_rivals])
        bound = self._bound
        if self._settings.limits:
            bound = NEVER  # The test of a limit may outlast those of all pairs.
        return VarianceUpdate(
            stage=screen.stage,
            estimator=estimate.estimator,
            batch_size=estimate.batch_size,
            batches=estimate.batches,
            bound=bound,
            systems=tuple(names[position] for position in rows.tolist()),
            rivals=tuple(names[position] for position in rivals.tolist()),
            variances=screen.variances(rows, rivals),
            **vars(edge),
        )

    def _is_due(self) -> bool:
        """Whether there is anything to decide at this stage."""
        self._beaten = self._screen.beaten()
        return bool(self._beaten) or self._screen.stage >= self._bound

    def _decide(self) -> Steps[None]:
        yield from self._eliminate(self._eliminations(self._beaten))
        if not self._is_over and self._screen.stage >= self._bound:
            yield from self._break_tie()

    def _eliminate(self, eliminations: dict[int, Elimination]) -> Steps[None]:
        """Drop these systems, and warn once if that rests on a variance of zero."""
        yield from self._drop(eliminations)
        for event in eliminations.values():
            if event.basis["variance"] == 0 and not self._has_warned:
                self._has_warned = True
                yield Note(
                    stage=event.stage,
                    text=f"{event.system} was dropped on a variance estimate of zero: its "
                    f"difference from {event.by} did not vary in {self._update.stage:,} "
                    "observations. That is sound if the difference is never random, but not if it "
                    "hangs on rare events, or if the model fixes its own seed.",
                    warning=True,
                )

    def _eliminations(
        self, beaten: list[tuple[int, int]], reason: str = ""
    ) -> dict[int, Elimination]:
        """Return an event for each pair of a loser and its winner, by the loser's position."""
        screen = self._screen
        names = self._settings.names
        losers_to: dict[int, list[int]] = {}
        for loser, winner in beaten:
            losers_to.setdefault(winner, []).append(loser)
        variances: dict[int, float] = {}
        for winner, losers in losers_to.items():
            column = screen.variances(np.array(losers), np.array([winner]))
            variances.update(zip(losers, column[:, 0].tolist(), strict=True))
        eliminations = {}
        for loser, winner in beaten:
            allowance, formula, basis = self._update._working(variances[loser], screen.stage)
            eliminations[loser] = Elimination(
                stage=screen.stage,
                system=names[screen.systems[loser]],
                by=names[screen.systems[winner]],
                mean=screen.mean(loser),
                by_mean=screen.mean(winner),
                allowance=allowance,
                basis=basis,
                formula=formula,
                reason=reason,
            )
        return eliminations

    def _break_tie(self) -> Steps[None]:
        """At the bound every allowance is zero, so all who are left have the same mean."""
        ranking = self._screen.ranking().tolist()
        beaten = [(loser, ranking[0]) for loser in ranking[self._settings.subset :]]
        reason = "it was tied with the pick at the stopping bound, and comes later in the list"
        yield from self._drop(self._eliminations(beaten, reason))
        yield Note(
            stage=self._screen.stage,
            text=f"It was a tie: {len(ranking)} systems had exactly the same mean at the stopping "
            "bound, and the order of the list decided.",
            warning=True,
        )
        self._tie = True

    def _verdict(self) -> Stop:
        names = self._names
        best = None
        if len(names) == 1:
            best = names[0]
        return Stop(
            stage=self._screen.stage,
            status="selected",
            best=best,
            tie=self._tie,
            promise=promise(self._settings, self._grounds),
        )
