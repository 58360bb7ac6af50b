"""What a race asks of a procedure, and the answers.

The sequential procedures share one loop, `Race`, and differ in how they estimate variances. Each
gives the race a `VarianceRule`. The rule answers with plain values and never touches the race, so
that each of the two can be read without the other.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from seqsel.core.estimands import Estimand
from seqsel.core.events import NEVER, OwnVariances, Stop
from seqsel.core.requests import Steps
from seqsel.core.settings import Settings
from seqsel.procedures.sequential.misses import Miss
from seqsel.stats.pairs import PairVariances
from seqsel.stats.sums import Sums
from seqsel.support.arrays import Flags, Floats, Indices


@dataclass(frozen=True)
class Standing:
    """The survivors, and their sums at a stage."""

    systems: Sequence[int]
    stage: int
    objective: Sums
    tested: Sequence[Sums]
    """For each limit, the sums of the series that it tests."""
    delta: float | None
    misses: Sequence[Miss] = ()
    """The misses of the systems that the rule itself has dropped for a limit."""

    @classmethod
    def after(cls, settings: Settings, systems: Iterable[int], first_stage: Floats) -> "Standing":
        """Return the standing after a first stage, which has a row for each of `systems`."""
        objective = settings.estimand.values(first_stage)
        leader = np.argmax(settings.sign * objective.sum(axis=1))
        origin = objective[leader, 0]
        tested = [
            Sums.of(limit._estimand.values(first_stage), limit._target) for limit in settings.limits
        ]
        sums = Sums.of(objective, origin)
        return cls(list(systems), first_stage.shape[1], sums, tested, settings.delta)


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """The variances of the survivors, and how they were found. Infinite ones are not screened."""

    variances: PairVariances
    own: Floats
    """The variance of each survivor's objective."""
    of_limits: Sequence[Floats] = ()
    """For each limit, the variance of each survivor's tested series."""
    plain: Floats | None = None
    """If `own` and `of_limits` were raised for safety, their columns as they were estimated."""
    skews: Floats | None = None
    """The skewness of the same means, if the rule estimates it."""
    estimator: str
    batch_size: int
    batches: int
    df: float
    next_update: int = NEVER
    """The stage at which to estimate again."""
    may_pass: Flags | bool = True
    """By survivor and limit: whether the output has shown enough to be found to meet it."""

    def for_intervals(self, systems: Sequence[int], first_stage: int, leader: int) -> OwnVariances:
        """Return what the intervals and the forecast need. `leader` is a position in `systems`."""
        plain = self.plain
        if plain is None:
            plain = np.column_stack([self.own, *self.of_limits])
        to_leader = self.variances(np.arange(len(systems)), np.array([leader]))[:, 0]
        to_decide = np.column_stack([to_leader, *self.of_limits])
        return OwnVariances(systems, plain, self.df, first_stage, self.skews, to_decide)


class VarianceRule(ABC):
    """The part in which the sequential procedures differ."""

    curve_share = 0.0
    """The share of the error that goes to the curved boundary."""

    @abstractmethod
    def estimate(self, stage: int) -> Estimate:
        """Estimate the variances: at the first stage, then at each `next_update`."""

    def is_stale(self, stage: int) -> bool:
        """Whether to estimate again before acting at `stage`."""
        return False

    def review(self, accepted: Flags) -> Steps[Standing | Stop | None]:
        """Ahead of each estimate, perhaps sample on or drop systems, and say where that led.

        `accepted` says which survivors are known to meet all limits.
        """
        yield from ()
        return None

    def series(self, estimand: Estimand, block: Floats) -> Floats:
        """Return the series that the race is to sum, for some of the survivors' next stages."""
        return estimand.values(block)

    def add(self, block: Floats) -> None:  # noqa: B027
        """Take in the survivors' next stages, if later estimates need them."""

    def keep(self, positions: Indices) -> None:  # noqa: B027
        """Forget all systems but those at `positions`."""
