"""Stop at the first t interval that is narrow enough (Chow and Robbins; Law and Kelton)."""

import math
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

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
    fewest, usual, most = (5, 10, 100_000) if iid else (2 * _TESTED_BATCHES, 1000, 10_000_000)
    n0 = checks.whole_number("n0", usual if n0 is None else n0, fewest)
    budget = checks.whole_number("budget", max(most, n0) if budget is None else budget, n0)
    rule = _StoppingRule(target, confidence, n0, iid)
    with closing(Sample(system, seed, budget)) as sample:
        try:
            return rule.follow(sample)
        except SeqselError as error:
            if len(values := sample.values()) >= fewest:
                error.result = replace(rule.look(values)[0], seed=sample.seed)
            raise


@dataclass(frozen=True)
class _StoppingRule:
    target: Target
    confidence: float
    n0: int
    iid: bool

    def follow(self, sample: Sample) -> Interval:
        size = self.n0
        while True:
            obstacle = sample.extend(size)
            if len(values := sample.values()) < self.n0:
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
            size += max(1, size // (100 if self.iid else 4))

    def look(self, values: Floats) -> tuple[Interval, bool, bool]:
        """Return the interval, whether the run has settled, and whether it has varied enough."""
        if self.iid:
            interval, settled = replication_interval(values, confidence=self.confidence), True
        else:
            interval, settled = _run(values, self.confidence)
        if not interval.half_width:
            return interval, settled, len(values) >= _PATIENCE_WITH_CONSTANTS * self.n0
        units = values if self.iid else sufficiency.fine_means(values[interval.warmup :])
        if (events := sufficiency.events(units)) is None:
            return interval, settled, True
        # Stopping when the variance looks small favours the samples that missed the large events.
        reach = interval.half_width * math.sqrt(sufficiency.unseen_events(units))
        interval = replace(interval, low=interval.estimate - reach, high=interval.estimate + reach)
        # By then an event that adds 1, and shifts the mean by `absolute`, would have come 20 times.
        wait = max(_PATIENCE_WITH_EVENTS * self.n0, 20 / (self.target.absolute or math.inf))
        return interval, settled, events >= sufficiency.EVENTS_FOR_INTERVAL or len(values) >= wait


def _run(values: Floats, confidence: float) -> tuple[Interval, bool]:
    """Return the interval from one run, and whether the run is long enough to believe it."""
    interval = analyze_run(values, "bm", None, confidence)
    kept = values[interval.warmup :]
    small_batches = means_of_batches(kept, len(kept) // _TESTED_BATCHES)
    settled = interval.warmup < len(values) / 4 and not is_correlated(small_batches, 0.1)
    return interval, settled
