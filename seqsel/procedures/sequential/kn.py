"""KN, KN+ and KN++ as published (Kim and Nelson 2001; Goldsman, Kim, Marshall and Nelson 2002).

All three take a first stage, and estimate from it the variance of the difference of each pair. Then
they take one observation of each survivor at a time, and drop any system that trails another by too
much. That loop is `Race`. They differ only in how they estimate the variances: KN from independent
observations, KN+ from batches of one long run, and KN++ again and again as the run grows.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import get_args

import numpy as np

from seqsel.core.estimands import Estimand
from seqsel.core.events import Stop
from seqsel.core.limits import Limit
from seqsel.core.requests import Steps
from seqsel.core.settings import Settings
from seqsel.procedures import relative_delta
from seqsel.procedures.base import (
    DERIVED,
    MEASURED,
    Procedure,
    sample,
    settle_first_stage,
    warn_if_correlated,
)
from seqsel.procedures.sequential import cheapest_first, limited
from seqsel.procedures.sequential.cumulative import CumulativeSums
from seqsel.procedures.sequential.race import Race
from seqsel.procedures.sequential.rule import Estimate, Standing, VarianceRule
from seqsel.stats import batching, estimators
from seqsel.stats.batching import Batching
from seqsel.stats.estimators import Estimator
from seqsel.stats.pairs import pair_variances
from seqsel.support import checks
from seqsel.support.arrays import Floats, Indices

_NORMAL = "proved for KN on independent, normally distributed observations"
_ASYMPTOTIC = (
    "proved for {} only as delta shrinks to zero, on output in steady state; "
    "on queues, short batches can make the probability much lower"
)


@dataclass(frozen=True)
class KN(Procedure):
    """Sequential screening for i.i.d. normal observations, after a first stage of `n0`.

    With limits it is the procedure of Andradóttir and Kim (2010).
    """

    n0: int = 20
    _takes_limits = True

    def __post_init__(self) -> None:
        settle_first_stage(self)

    def _steps(self, settings: Settings, budget: int | None) -> Steps[Stop]:
        return cheapest_first.decide(settings, range(len(settings.names)), self._race)

    def _race(self, settings: Settings, systems: Sequence[int]) -> Steps[Stop]:
        data = yield from sample(systems, self.n0, whole=True)
        objective = settings.estimand.values(data)
        yield from warn_if_correlated(settings, objective, instead="Auto, or replications")
        if settings.objective.is_simulated:
            settings = yield from relative_delta.from_first_stage(settings, data)
        # The sample variance is the batch-means estimator with batches of one.
        of_limits = [_tested_variances(limit, data) for limit in settings.limits]
        rule = _FirstStageOnly(objective, 1, "bm", of_limits)
        grounds = _NORMAL
        if settings.limits:
            # The limits' part was built from summaries of its paper, whose proof may not cover it.
            grounds = MEASURED
        standing = Standing.after(settings, systems, data)
        return (yield from limited.race(settings, standing, rule, grounds).run())


@dataclass(frozen=True)
class KNPlus(Procedure):
    """KN for one long run, with variances from first-stage batches of `m0` (default n0 // 10)."""

    n0: int = 2000
    m0: int = DERIVED
    estimator: Estimator = "obm"

    def __post_init__(self) -> None:
        settle_first_stage(self, default_batches=10)

    def _steps(self, settings: Settings, budget: int | None) -> Steps[Stop]:
        everyone = range(len(settings.names))
        data = yield from sample(everyone, self.n0)
        settings = yield from relative_delta.from_first_stage(settings, data)
        rule = _FirstStageOnly(data, self.m0, self.estimator)
        standing = Standing.after(settings, everyone, data)
        race = Race(settings, standing, rule, _ASYMPTOTIC.format("KN+"))
        del data
        return (yield from race.run())


@dataclass(frozen=True)
class KNPlusPlus(Procedure):
    """KN+ with variances renewed along a batching sequence from `m0` (default n0 // 4)."""

    n0: int = 2000
    m0: int = DERIVED
    estimator: Estimator = "obm"
    batching: Batching = "sqrt"

    def __post_init__(self) -> None:
        settle_first_stage(self, default_batches=4)
        checks.one_of("batching", self.batching, get_args(Batching))

    def _steps(self, settings: Settings, budget: int | None) -> Steps[Stop]:
        everyone = range(len(settings.names))
        data = yield from sample(everyone, self.n0)
        settings = yield from relative_delta.from_first_stage(settings, data)
        updates = batching.updates(self.n0, self.m0, self.batching)
        rule = _Renewed(settings.estimand, data, updates, self.estimator)
        standing = Standing.after(settings, everyone, data)
        race = Race(settings, standing, rule, _ASYMPTOTIC.format("KN++"))
        del data
        return (yield from race.run())


def _estimate(sums: Floats, batch_size: int, estimator: Estimator) -> Estimate:
    """Estimate the variances of the systems and of their pairs, from cumulative sums."""
    n = sums.shape[-1] - 1
    terms = estimators.terms(sums, batch_size, estimator)
    name: str = estimator
    if batch_size == 1:
        name = "sample variance"
    if estimator == "obm":
        batches = n - batch_size + 1
    else:
        batches = n // batch_size
    return Estimate(
        variances=pair_variances(terms),
        own=np.einsum("ij,ij->i", terms, terms),
        estimator=name,
        batch_size=batch_size,
        batches=batches,
        df=estimators.degrees_of_freedom(n, batch_size, estimator),
    )


def _tested_variances(limit: Limit, data: Floats) -> Floats:
    """Return each system's sample variance of the series that a limit tests."""
    sums = estimators.cumulative(limit._estimand.values(data))
    return np.maximum(_estimate(sums, 1, "bm").own, limited.least_variance(limit))


class _FirstStageOnly(VarianceRule):
    """The rule of KN and KN+: the variances of the first stage stand for the whole race."""

    def __init__(
        self, data: Floats, batch_size: int, estimator: Estimator, of_limits: Sequence[Floats] = ()
    ) -> None:
        estimate = _estimate(estimators.cumulative(data), batch_size, estimator)
        self._unused = [replace(estimate, of_limits=of_limits)]

    def estimate(self, stage: int) -> Estimate:
        # Handing it over for good releases the first stage's terms.
        return self._unused.pop()


class _Renewed(VarianceRule):
    """The rule of KN++: estimate again at each of `updates`, a stage and its batch size."""

    def __init__(
        self,
        estimand: Estimand,
        data: Floats,
        updates: Iterator[tuple[int, int]],
        estimator: Estimator,
    ) -> None:
        self._estimand = estimand
        self._cumulative = CumulativeSums(data)
        self._updates = updates
        self._estimator: Estimator = estimator
        _, self._batch_size = next(updates)

    def estimate(self, stage: int) -> Estimate:
        estimate = _estimate(self._cumulative.sums, self._batch_size, self._estimator)
        next_update, self._batch_size = next(self._updates)
        return replace(estimate, next_update=next_update)

    def add(self, block: Floats) -> None:
        self._cumulative.extend(self._estimand.values(block))

    def keep(self, positions: Indices) -> None:
        self._cumulative.keep(positions)
