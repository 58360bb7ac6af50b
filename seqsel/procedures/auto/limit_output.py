"""What Auto makes of the output that a limit tests."""

from collections.abc import Iterator, Sequence

import numpy as np

from seqsel.core.estimands import Estimand
from seqsel.core.events import Elimination, Stop
from seqsel.core.limits import Limit
from seqsel.core.settings import Name
from seqsel.procedures.auto import variances
from seqsel.procedures.auto.first_stage import LEAST_BURSTS, LEAST_UNUSUAL, Output, watch
from seqsel.procedures.auto.stability import STOP_WANDERING_AFTER, Trends, may_be_unstable
from seqsel.procedures.sequential.limited import least_variance
from seqsel.stats.diagnostics import ratio
from seqsel.support.arrays import Flags, Floats

_MOST_RAISED = 9.0


class LimitOutput:
    """The series that is `tested`, and the `metric` itself, which differs from it for a share.

    While a queue fills, nobody may be late yet; it is the waits that show it.
    """

    def __init__(self, limit: Limit, opening: Floats, iid: bool) -> None:
        self.limit = limit
        self.metric = self.tested = Output(limit._estimand, opening, iid, limit.tolerance)
        if limit.share is not None and not iid:
            self.metric = Output(Estimand(limit.metric), opening, iid, 0.0)

    @property
    def seems_met(self) -> Flags:
        """Which systems' means are on the good side."""
        spare = self.limit._sign * (self.tested.means - self.limit._target)
        return np.asarray((spare >= 0) & (self.tested.lowest < np.inf))

    def doubts(self) -> Iterator[str]:
        """Yield the warnings that the pick's output calls for."""
        limit = self.limit
        if self._is_out_of_reach:
            yield (
                f"The limit {limit} cannot be missed by values from 0 to 1, as these were. If "
                f"it means {limit._bound:g}%, write {limit._bound / 100:g}."
            )
        if self._keeps_growing:
            yield (
                f"The pick met {limit}, but the mean of those values grew all through the run. "
                "It may be overloaded, with a class of low priority that is left waiting and "
                "so is never counted. A limit on the mean too would rule that out."
            )

    @property
    def _is_out_of_reach(self) -> bool:
        """Whether the values run from exactly 0 to 1, under a limit that suits percentages."""
        limit, tested = self.limit, self.tested
        is_flag = (tested.lowest == 0).all() and (tested.highest == 1).all()
        return bool(is_flag and limit.share is None and 2 <= (limit.at_most or 0) <= 100)

    @property
    def _keeps_growing(self) -> bool:
        """Whether, behind a share that the pick meets, its metric has grown past the bound."""
        if self.metric is self.tested or self.limit.at_most is None:
            return False
        quarters = self.metric.batches(4)[1][0] + self.metric.origins[0]
        grows = (np.diff(quarters) > 0).all() and quarters[-1] > 2 * abs(quarters[0])
        return bool(grows and quarters[-1] > self.limit.at_most)

    def variances(self) -> Floats:
        """Return the variances to test with; infinite for a system that is not yet fit for it."""
        is_share, tested = self.limit.share is not None, self.tested
        own = variances.estimate(tested, least_jump=float(is_share)).own
        if self.metric is not tested:
            # Few late customers say little of how they bunch, so the metric's memory counts too.
            of_metric = variances.estimate(self.metric, least_jump=0.0).own
            memory = np.maximum(
                ratio(own, tested.deviations**2), ratio(of_metric, self.metric.deviations**2)
            )
            own = np.maximum(own, least_variance(self.limit) * memory)
        elif not is_share:
            # A busy queue also slows down: its variance goes with the fourth power of its mean.
            own *= np.minimum(self._stretch() ** (2 if tested.iid else 4), _MOST_RAISED)
        own *= np.maximum(*map(variances.short_run_factor, (tested, self.metric)))
        return np.maximum(own, least_variance(self.limit) / tested.mean_counts)

    def _stretch(self) -> Floats:
        """Return how much wider each series would be, were its mean just past the limit.

        A run of waits whose mean is low by chance has a low variance too.
        """
        tested, limit = self.tested, self.limit
        means = tested.means
        room = np.where(means < limit._target, means - tested.lowest, tested.highest - means)
        way = np.abs(means - limit._target) + limit.tolerance
        return np.asarray(1 + way / np.maximum(room, way / _MOST_RAISED))

    def may_pass(self) -> Flags:
        """Say which systems have shown enough of what could break the limit, or had the time to."""
        tested = self.tested
        waited = tested.length >= watch(self.limit.tolerance, 100 if tested.iid else 10_000)
        events, bursts, quiet = tested.events()
        if tested.iid:
            return (events >= LEAST_UNUSUAL) | waited | (self.limit.share is not None)
        return (~self.metric.memoryless & (~quiet | (bursts >= LEAST_BURSTS))) | waited

    def unstable(self, number: int, names: Sequence[Name]) -> dict[int, Elimination] | Stop:
        """Return those that are past the limit with no steady state, or a stop if none can tell."""
        limit, metric, n = self.limit, self.metric, self.metric.length
        if not may_be_unstable(metric):
            return {}
        sign = 1.0 if limit.at_most is None else -1.0
        trends, level = Trends(metric, sign), sign * limit._bound
        drifting = trends.drifts_below(level)
        if limit.share is None:
            level -= limit.tolerance
            beyond = trends.plainly_below(level) | trends.long_below(level)
        else:
            # A share that has fallen to nothing stands still, while the metric wanders on.
            shares, least = Trends(self.tested, 1.0), limit.share - limit.tolerance
            shares.wanders = trends.wanders
            beyond = shares.plainly_below(least) | shares.long_below(least)
            beyond |= trends.plainly_below(level) & (shares.quarters.max(axis=1) < least)
        failed = {}
        for position in (drifting | beyond).nonzero()[0].tolist():
            mean = float(self.tested.means[position])
            how = "is far past the limit and shows no steady state yet, as if overloaded or nearly"
            if drifting[position]:
                how = f"is overloaded, with no steady state: its output {trends.in_words(position)}"
            failed[position] = Elimination(
                stage=n,
                system=names[position],
                by=None,
                mean=mean,
                by_mean=limit._target,
                allowance=0.0,
                basis=trends.evidence(position),
                reason=f"it {how}. So far {limit._finding(mean, np.inf)}",
                limit=number,
            )
        if n >= STOP_WANDERING_AFTER and trends.wanders.any() and not failed:
            return trends.stop(
                slowest := int(trends.wanders.argmax()),
                f"{names[slowest]} shows no steady state: after {n:,} observations its output "
                f"still wanders, and it may meet the limit {limit}.",
            )
        return failed
