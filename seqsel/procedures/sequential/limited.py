"""Race and test limits at the same time (Andradóttir and Kim 2010; Batur and Kim 2010).

A limit is tested as a pair is, against a constant and with the tolerance for delta. A system is
dropped for its objective only by one that meets all limits. A loss to one that is still undecided
is remembered, and counts once that one is accepted.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from seqsel.core.bounds import margins_of
from seqsel.core.events import Elimination, Event, LimitMet, Stop, VarianceUpdate
from seqsel.core.limits import Limit
from seqsel.core.requests import Steps
from seqsel.core.settings import Settings
from seqsel.procedures.base import promised
from seqsel.procedures.sequential.misses import Miss, infeasible
from seqsel.procedures.sequential.race import Race
from seqsel.procedures.sequential.rule import Estimate, Standing, VarianceRule
from seqsel.stats import boundaries
from seqsel.stats.sums import Sums
from seqsel.support.arrays import Flags, Floats, Indices


def race(
    settings: Settings,
    standing: Standing,
    rule: VarianceRule,
    grounds: str,
    earlier: Iterable[Event] = (),
) -> Race:
    """Return the kind of race that the settings call for. Limits that were met `earlier` stand."""
    if settings.limits:
        return LimitedRace(settings, standing, rule, grounds, earlier)
    return Race(settings, standing, rule, grounds)


def claim_with_limits(settings: Settings, rival: str = "system") -> str:
    """Word what is promised of a pick under limits, and where that ends."""
    return (
        f"the pick meets the limits, and no {rival} that meets them is "
        f"{settings.objective.better(settings.delta)}, but a system within the tolerance of a "
        "limit may be judged either way"
    )


def least_variance(limit: Limit) -> float:
    """Return the variance that independent observations have if they just miss a limit on a share.

    With it, a first stage in which nobody is late is no proof that the limit is met.
    """
    if limit.share is None:
        return 0.0
    share = limit.share - limit.tolerance
    return share * (1 - share)


class _AtLoss(NamedTuple):
    """How things stood when some pairs were decided, kept to explain those losses later."""

    update: VarianceUpdate
    means: dict[int, float]


class LimitedRace(Race):
    """A race in which a system must also be found to meet every limit before it can win.

    Arrays here have a row for each survivor, and a column for each limit or each survivor.
    """

    def __init__(
        self,
        settings: Settings,
        standing: Standing,
        rule: VarianceRule,
        grounds: str,
        earlier: Iterable[Event],
    ) -> None:
        super().__init__(settings, standing, rule, grounds)
        k = len(standing.systems)
        self._limits = settings.limits
        self._signs = np.array([limit._sign for limit in self._limits])
        self._sums = self._above_targets(standing)
        self._met = np.zeros(self._sums.totals.shape, dtype=bool)
        for event in earlier:
            if isinstance(event, LimitMet) and event.system in self._names:
                self._met[self._names.index(event.system), event.limit] = True
        self._may_pass = self._met.copy()
        self._variances = np.full(self._met.shape, np.inf)
        self._pair_variances = np.zeros((k, k))
        self._lost_at = np.zeros((k, k), dtype=np.intp)
        """The stage at which the row's system lost to the column's, or zero if it has not."""
        self._variance_at_loss = np.zeros((k, k))
        self._at_loss: dict[int, _AtLoss] = {}
        self._misses: set[Miss] = set()

    def scan(self, block: Floats) -> int:
        """Return the number of stages up to the first decision on a pair or on a limit."""
        width: int = block.shape[1]
        if len(block) > 1:
            width = super().scan(block)
        spare = self._signs[:, None] * self._sums.along(self._tested(block[:, :width]))
        passes, fails = self._outcomes(spare, self._screen.stage + np.arange(1, width + 1))
        decided = (passes | fails).any(axis=(0, 1))
        if decided.any():
            return int(decided.argmax()) + 1
        return width

    @property
    def _accepted(self) -> Flags:
        return np.asarray(self._met.all(axis=1))

    def _tested(self, block: Floats) -> Floats:
        """Return a block's series by survivor, limit and stage."""
        estimands = self._settings.estimands[1:]
        return np.stack([self._rule.series(estimand, block) for estimand in estimands], axis=1)

    def _above_targets(self, standing: Standing) -> Sums:
        """Return the sums of the tested series, each as distances from its limit's target."""
        targets = [limit._target for limit in self._limits]
        totals = [
            sums.above(target, standing.stage)
            for sums, target in zip(standing.tested, targets, strict=True)
        ]
        return Sums(np.tile(targets, (len(standing.systems), 1)), np.column_stack(totals))

    def _move_to(self, standing: Standing) -> None:
        super()._move_to(standing)
        self._sums = self._above_targets(standing)
        self._misses.update(standing.misses)

    def _advance(self, block: Floats) -> None:
        super()._advance(block)
        self._sums.add(self._tested(block))

    def _keep(self, positions: Indices) -> None:
        super()._keep(positions)
        self._sums.keep(positions)
        self._met = self._met[positions]
        self._may_pass = self._may_pass[positions]
        self._variances = self._variances[positions]
        pairs = np.ix_(positions, positions)
        self._pair_variances = self._pair_variances[pairs]
        self._variance_at_loss = self._variance_at_loss[pairs]
        self._lost_at = self._lost_at[pairs]

    def _put_in_force(self, estimate: Estimate) -> Steps[None]:
        yield from super()._put_in_force(estimate)
        self._variances = np.column_stack(estimate.of_limits)
        self._may_pass[:] = estimate.may_pass
        of_pairs = self._update._boundary
        self._boundaries = [replace(of_pairs, delta=limit.tolerance) for limit in self._limits]
        everyone = np.arange(len(self._met))
        self._pair_variances = self._screen.variances(everyone, everyone)
        self._close_decided_pairs()

    def _close_decided_pairs(self) -> None:
        """Stop screening the pairs in which one has lost, by giving them an infinite variance."""
        is_decided = (self._lost_at > 0) | (self._lost_at.T > 0)
        table = np.where(is_decided, np.inf, self._pair_variances)
        self._screen.set_variances(
            lambda rows, columns: table[rows[:, None], columns], self._update._boundary
        )

    def _room(self, stages: Indices) -> Floats:
        """Return how far a sum must be from zero to decide, by survivor, limit and stage."""
        rooms = [
            boundary.room(variances[:, None], stages)
            for boundary, variances in zip(self._boundaries, self._variances.T, strict=True)
        ]
        return np.stack(rooms, axis=1)

    def _outcomes(self, spare: Floats, stages: Indices) -> tuple[Flags, Flags]:
        """Say which open tests are passed and failed, given the sums on their good side."""
        room = self._room(stages)
        is_open = ~self._met[..., None]
        passes = is_open & self._may_pass[..., None] & (spare >= room)
        fails = is_open & (spare < -room)
        return passes, fails

    def _is_due(self) -> bool:
        spare = (self._signs * self._sums.totals)[..., None]
        self._passes, self._fails = self._outcomes(spare, np.array([self._screen.stage]))
        self._beaten = []
        if len(self._met) > 1:
            self._beaten = self._screen.beaten()
        return bool(self._beaten or (self._passes | self._fails).any()) or self._is_tied()

    def _is_tied(self) -> bool:
        """Whether several systems that meet all limits are left at the stopping bound."""
        return len(self._met) > 1 and self._screen.stage >= self._bound and bool(self._met.all())

    def _decide(self) -> Steps[None]:
        if self._beaten:
            self._remember_losses()
        yield from self._settle_limits()
        yield from self._eliminate(self._losses_that_count())
        if self._is_tied():
            yield from self._break_tie()

    def _losses_that_count(self) -> dict[int, Elimination]:
        """Return the eliminations of those that have lost to a system that meets all limits."""
        # From the worst up, and each by one that is still in, so that a cycle leaves one standing.
        may_eliminate = self._accepted
        eliminations = {}
        for loser in self._screen.ranking()[::-1].tolist():
            winners = (self._lost_at[loser] > 0) & may_eliminate
            if winners.any():
                winner = int(np.where(winners, self._screen.sums, -np.inf).argmax())
                eliminations[loser] = self._loss(loser, winner)
                may_eliminate[loser] = False
        return eliminations

    def _settle_limits(self) -> Steps[None]:
        """Drop each system that has failed a limit, and note the limits that others have met."""
        names = self._names
        failed: dict[int, Elimination] = {}
        for position, column, _ in zip(*self._fails.nonzero(), strict=True):
            failed.setdefault(int(position), self._test(position, column))
        for position, column, _ in zip(*self._passes.nonzero(), strict=True):
            if position not in failed:
                self._met[position, column] = True
                test = self._test(position, column)
                yield LimitMet(
                    stage=test.stage,
                    text=f"{names[position]} meets a limit: {test.reason}.",
                    basis=test.basis,
                    system=names[position],
                    limit=int(column),
                )
        for position in failed:
            means = self._sums.origins[position] + self._sums.totals[position] / self._screen.stage
            self._misses.add(Miss.of(names[position], zip(self._limits, means, strict=True)))
        yield from self._drop(failed)

    def _remember_losses(self) -> None:
        """Record the pairs that are decided at this stage, and stop screening them."""
        screen = self._screen
        lost = screen.losses()
        self._lost_at[lost] = screen.stage
        self._variance_at_loss[lost] = self._pair_variances[lost]
        involved = np.flatnonzero((lost | lost.T).any(axis=1)).tolist()
        means = {screen.systems[position]: screen.mean(position) for position in involved}
        self._at_loss[screen.stage] = _AtLoss(self._update, means)
        self._close_decided_pairs()

    def _loss(self, loser: int, winner: int) -> Elimination:
        """Return the elimination for a remembered loss, with the figures of the stage it had."""
        stage = int(self._lost_at[loser, winner])
        systems = self._screen.systems
        update, means = self._at_loss[stage]
        variance = float(self._variance_at_loss[loser, winner])
        allowance, formula, basis = update._working(variance, stage)
        event = Elimination(
            stage=self._screen.stage,
            system=self._settings.names[systems[loser]],
            by=self._settings.names[systems[winner]],
            mean=means[systems[loser]],
            by_mean=means[systems[winner]],
            allowance=allowance,
            basis=basis,
            formula=formula,
        )
        if stage == event.stage:
            return event
        reason = f"at stage {stage:,} {event.why}, and that system has now met the limits"
        return replace(event, basis={**basis, "stage": stage}, reason=reason)

    def _test(self, position: int, column: int) -> Elimination:
        """Return one test as it stands, in the form that its failure takes."""
        stage = self._screen.stage
        limit = self._limits[column]
        boundary = self._boundaries[column]
        variance = float(self._variances[position, column])
        mean = limit._target + float(self._sums.totals[position, column]) / stage
        edge = boundary.nearest(variance, stage)
        system = self._screen.systems[position]
        below, above = margins_of(self._own, system, 1 + column, stage, self._settings.confidence)
        reason = limit._finding(mean, mean - below, mean + above)
        misses = limit._sign * (limit._target - mean) > 0
        interval_holds_target = -below < limit._target - mean < above
        if misses and interval_holds_target:
            reason += ", so it does not meet that with the tolerance to spare"
        basis = {"own_variance": variance, **edge.basis}
        basis["tolerance"] = basis.pop("delta")
        return Elimination(
            stage=stage,
            system=self._settings.names[system],
            by=None,
            mean=mean,
            by_mean=limit._target,
            allowance=max(0.0, edge.width(variance)),
            basis=basis,
            formula=boundaries.for_limit(edge.formula),
            reason=reason,
            limit=int(column),
        )

    def _verdict(self) -> Stop:
        settings = self._settings
        stage = self._screen.stage
        if not self._screen.systems:
            return infeasible(settings, stage, self._misses, self._grounds)
        return Stop(
            stage=stage,
            status="selected",
            best=self._names[0],
            tie=self._tie,
            promise=promised(settings.confidence, claim_with_limits(settings), self._grounds),
        )
