"""Stop at the first t interval that is narrow enough (Chow and Robbins; Law and Kelton).

Such a rule tends to stop when the variance happens to look small. So it also waits until a long run
has settled, and until output that is mostly one value has shown enough of its rare events.
"""

import math
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from seqsel.analysis import sufficiency
from seqsel.analysis.independence import is_correlated
from seqsel.analysis.interval import Interval
from seqsel.analysis.one_run import analyze_run
from seqsel.analysis.precision.drawing import Sample
from seqsel.analysis.precision.target import Target
from seqsel.analysis.replicated import replication_interval
from seqsel.errors import InputError, SeqselError
from seqsel.stats.estimators import means_of_batches
from seqsel.support import checks
from seqsel.support.arrays import Floats

# If the means of this many batches pass as independent, the 20 longer ones surely are.
_TESTED_BATCHES = 80
# Equal values at the start may hide a rare event, so they count only after this many times n0.
_PATIENCE_WITH_CONSTANTS = 30
# Once an event has come, more are awaited for at least this many times n0.
_PATIENCE_WITH_EVENTS = 100


class _Sizes(NamedTuple):
    """The limit and the defaults for one kind of output, in observations."""

    least_n0: int
    n0: int
    budget: int


_FOR_REPLICATIONS = _Sizes(least_n0=5, n0=10, budget=100_000)
_FOR_ONE_RUN = _Sizes(least_n0=2 * _TESTED_BATCHES, n0=1000, budget=10_000_000)


def run_to_precision(
    system: Callable[[np.random.Generator], Iterable[Any]] | Iterable[Any],
    *,
    iid: bool,
    absolute: float | None = None,
    relative: float | None = None,
    confidence: float = 0.95,
    n0: int | None = None,
    budget: int | None = None,
    seed: int | None = None,
) -> Interval:
    """Draw from `system` until the error of its mean is within `absolute` or `relative`.

    If that cannot be reached, raise an `InputError` whose `result` is the interval so far.

    Args:
        system: A function of a random generator that returns an iterable, or an iterable.
        iid: True if each observation is an independent replication. False for one long run,
            which has its warm-up removed by MSER and is then analysed by batch means.
        absolute: The largest acceptable half-width (Chow and Robbins).
        relative: The largest acceptable error as a share of the mean, such as 0.05 (Law and
            Kelton). With both, the run ends when either is met.
        n0: How many observations to take before the first look: 10 if `iid`, else 1,000.
        budget: The most observations to take: 100,000 if `iid`, else ten million.
    """
    if iid not in (True, False):
        raise InputError(f"iid must be True or False, not {iid!r}")
    if absolute is None and relative is None:
        raise InputError("Give a precision: absolute= (a half-width) or relative= (such as 0.05)")
    target = Target.of(absolute, relative)
    confidence = checks.probability("confidence", confidence)
    if iid:
        sizes = _FOR_REPLICATIONS
    else:
        sizes = _FOR_ONE_RUN
    if n0 is None:
        n0 = sizes.n0
    n0 = checks.whole_number("n0", n0, sizes.least_n0)
    if budget is None:
        budget = max(sizes.budget, n0)
    budget = checks.whole_number("budget", budget, n0)

    rule = _StoppingRule(target, confidence, n0, iid)
    with closing(Sample(system, seed, budget)) as sample:
        try:
            return rule.follow(sample)
        except SeqselError as error:
            values = sample.values()
            if len(values) >= sizes.least_n0:
                error.result = replace(rule.look(values).interval, seed=sample.seed)
            raise


class _Look(NamedTuple):
    """The interval from the observations so far, and whether it can be believed."""

    interval: Interval
    settled: bool
    """Whether the warm-up is over and the batches are independent. Replications always are."""
    varied: bool
    """Whether the output has varied enough to show its variance, or has had time enough to."""


@dataclass(frozen=True)
class _StoppingRule:
    target: Target
    confidence: float
    n0: int
    iid: bool

    def follow(self, sample: Sample) -> Interval:
        """Extend `sample` until its interval can be believed and is narrow enough."""
        size = self.n0
        while True:
            obstacle = sample.extend(size)
            values = sample.values()
            if len(values) < self.n0:
                raise InputError(f"{obstacle}, short of the first n0 = {self.n0:,}")
            interval, settled, varied = self.look(values)
            if settled and (varied or obstacle):
                if interval.half_width <= self.target.around(interval.estimate):
                    return replace(interval, seed=sample.seed)
                if not obstacle:
                    self.target.refuse_mean_near_zero(interval, sample.budget)
            if obstacle:
                raise InputError(f"{obstacle}, and {self.target.shortfall(interval, settled)}")
            # Looks grow apart, so that they cost time in proportion to the observations.
            if self.iid:
                size += max(1, size // 100)
            else:
                size += max(1, size // 4)

    def look(self, values: Floats) -> _Look:
        """Return the interval from `values`, widened if it rests on a few rare events."""
        if self.iid:
            interval = replication_interval(values, confidence=self.confidence)
            settled = True
        else:
            interval, settled = _interval_from_one_run(values, self.confidence)
        if not interval.half_width:
            return _Look(
                interval, settled, varied=len(values) >= _PATIENCE_WITH_CONSTANTS * self.n0
            )

        if self.iid:
            units = values
        else:
            units = sufficiency.fine_means(values[interval.warmup :])
        events = sufficiency.events(units)
        if events is None:
            return _Look(interval, settled, varied=True)
        # Stopping when the variance looks small favours the samples that missed the large events.
        half_width = interval.half_width * math.sqrt(sufficiency.unseen_events(units))
        estimate = interval.estimate
        widened = replace(interval, low=estimate - half_width, high=estimate + half_width)
        varied = events >= sufficiency.EVENTS_FOR_INTERVAL or len(values) >= self._longest_wait()
        return _Look(widened, settled, varied)

    def _longest_wait(self) -> float:
        """Return the number of observations after which more rare events are not awaited."""
        wait = _PATIENCE_WITH_EVENTS * self.n0
        if not self.target.absolute:
            return wait
        # By then an event that adds 1, and shifts the mean by `absolute`, would have come 20 times.
        return max(wait, 20 / self.target.absolute)


def _interval_from_one_run(values: Floats, confidence: float) -> tuple[Interval, bool]:
    """Return the interval, and whether the run is long enough to believe it."""
    interval = analyze_run(values, "bm", None, confidence)
    kept = values[interval.warmup :]
    small_batches = means_of_batches(kept, len(kept) // _TESTED_BATCHES)
    settled = interval.warmup < len(values) / 4 and not is_correlated(small_batches, 0.1)
    return interval, settled
