"""A race's boundary, and how far each survivor stands from it.

A survivor's margin is how much further it may fall behind a rival before it is dropped. Margins are
worked out from a run's events and means alone, so a replay shows the same ones as the live run.
"""

import math
from collections.abc import Sequence

import numpy as np

from seqsel.core.events import Event, VarianceUpdate
from seqsel.core.settings import Settings
from seqsel.stats.boundaries import Boundary
from seqsel.support.arrays import Floats, Indices


def eta(k: int, df: float, confidence: float, crn: bool) -> float:
    """Return η. Common random numbers call for Bonferroni's split of the error among pairs."""
    if crn:
        beta = (1 - confidence) / (k - 1)
    else:
        beta = -math.expm1(math.log(confidence) / (k - 1))
    return math.expm1(-2 / df * math.log(2 * beta)) / 2


def boundary(settings: Settings, curve_share: float, df: float, first_stage: int) -> Boundary:
    """Return the boundary of a pair whose variance has `df` degrees of freedom."""
    # The best must pass each limit, and each other system needs one error to win.
    k = len(settings.names) + len(settings.limits)
    for_curve = curve_share * (1 - settings.confidence)
    constant = eta(k, df, settings.confidence + for_curve, bool(settings.crn or settings.limits))
    return Boundary(
        delta=settings.delta or 1.0,  # Without a delta no pair is screened, and any will do.
        df=df,
        eta=constant,
        h2=2 * constant * df,
        curve_error=for_curve / (k - 1),
        first_stage=first_stage,
    )


def updates_of(events: Sequence[Event]) -> list[VarianceUpdate]:
    """Return the variance updates among `events` that set any allowance."""
    return [
        event for event in events if isinstance(event, VarianceUpdate) and len(event.systems) > 1
    ]


class Margins:
    """The allowances that one variance update sets. Systems are positions in `settings.names`."""

    def __init__(self, update: VarianceUpdate, settings: Settings) -> None:
        self.update = update
        self._sign = settings.sign
        self._systems = np.array([settings.index[name] for name in update.systems], dtype=np.intp)
        self._rivals = np.array([settings.index[name] for name in update.rivals], dtype=np.intp)
        # Each system's row and column in the update's table, or -1 if it has none.
        self._row = np.full(len(settings.names), -1, dtype=np.intp)
        self._column = np.full(len(settings.names), -1, dtype=np.intp)
        self._row[self._systems] = np.arange(len(self._systems))
        self._column[self._rivals] = np.arange(len(self._rivals))

    def variances(self, systems: Indices, rivals: Indices) -> Floats:
        """Return the estimates of the pairs that the two broadcast to; NaN if not recorded."""

        def recorded(first: Indices, second: Indices) -> Floats:
            rows = self._row[first]
            columns = self._column[second]
            is_absent = (rows < 0) | (columns < 0)
            return np.where(is_absent, np.nan, self.update.variances[rows, columns])

        direct = recorded(systems, rivals)
        return np.where(np.isnan(direct), recorded(rivals, systems), direct)

    def variance(self, system: int, rival: int) -> float:
        """Return one pair's estimate; NaN if it was not recorded."""
        return float(self.variances(np.array([system]), np.array([rival]))[0])

    def threats(
        self, systems: Indices, survivors: Indices, means: Floats, stage: int
    ) -> tuple[Indices, Floats]:
        """Return the survivor nearest to dropping each of `systems`, and the margin left.

        The margin is infinite if no pair of that system and another survivor was recorded.
        """
        # Most pairs of a huge field are not recorded, so only a leader is set against everyone.
        leading = self._column[systems] >= 0
        groups = [(leading, survivors), (~leading, survivors[self._column[survivors] >= 0])]
        nearest = systems.copy()
        least = np.full(len(systems), np.inf)
        for chosen, rivals in groups:
            if chosen.any() and len(rivals):
                rows = systems[chosen, None]
                allowances = np.maximum(self.update.width(self.variances(rows, rivals), stage), 0)
                margins = allowances - self._sign * (means[rivals] - means[rows])
                margins[np.isnan(margins) | (rows == rivals)] = np.inf
                nearest[chosen] = rivals[margins.argmin(axis=1)]
                least[chosen] = margins.min(axis=1)
        return nearest, least
