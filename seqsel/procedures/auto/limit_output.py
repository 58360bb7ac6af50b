"""What Auto makes of the output that a limit tests."""

import numpy as np

from seqsel.core import tuning
from seqsel.core.estimands import Estimand
from seqsel.core.limits import Limit
from seqsel.procedures.auto.first_stage import Output, watch
from seqsel.procedures.auto.variances import Variances, short_run_factor
from seqsel.procedures.sequential.limited import least_variance
from seqsel.stats.diagnostics import ratio
from seqsel.support.arrays import Flags, Floats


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

    @property
    def doubt(self) -> str:
        """A warning, if the values run from exactly 0 to 1 under a limit that suits percentages."""
        limit = self.limit
        tested = self.tested
        is_flag = (tested.lowest == 0).all() and (tested.highest == 1).all()
        if not (is_flag and limit.share is None and 2 <= (limit.at_most or 0) <= 100):
            return ""
        return (
            f"The limit {limit} cannot be missed by values from 0 to 1, as these were. If it means "
            f"{limit._bound:g}%, write {limit._bound / 100:g}."
        )

    def variances(self) -> tuple[Floats, Variances]:
        """Return the variances to test with, and the estimates that they were raised from."""
        limit = self.limit
        tested = self.tested
        seen = Variances(tested, least_jump=float(limit.share is not None))
        own = seen.against(limit._target, limit.tolerance)
        if self.metric is not tested:
            # Few late customers say little of how they bunch, so the metric's memory counts too.
            of_metric = ratio(Variances(self.metric).for_either_side(), self.metric.deviations**2)
            memory = np.maximum(ratio(seen.for_either_side(), tested.deviations**2), of_metric)
            own = np.maximum(own, least_variance(limit) * memory)
        own *= np.maximum(short_run_factor(tested), short_run_factor(self.metric))
        return np.maximum(own, least_variance(limit) / tested.mean_counts), seen

    def may_pass(self) -> Flags:
        """Say which systems have shown enough of what could break the limit, or had the time to."""
        tested = self.tested
        events, bursts, quiet = tested.events()
        if tested.iid:
            waited = tested.length >= watch(self.limit.tolerance, 0)
            return (events >= tuning.LEAST_UNUSUAL) | waited | (self.limit.share is not None)
        waited = tested.length >= watch(self.limit.tolerance, tuning.WATCH)
        return (~self.metric.memoryless & (~quiet | (bursts >= tuning.LEAST_BURSTS))) | waited
