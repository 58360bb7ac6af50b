"""Confidence bounds on means and gaps that hold whenever a run stops, from its record alone.

A mean's interval reaches further on the side of a long tail. It is infinite if too little has been
seen to tell, and such a figure is shown as "rough".
"""

import math
from collections.abc import Sequence

import numpy as np

from seqsel.core.events import DRIFT, Elimination, OwnVariances, VarianceUpdate
from seqsel.core.margins import Margins
from seqsel.core.settings import Settings
from seqsel.stats import boundaries, skew
from seqsel.support.arrays import Floats, Indices


class Bounds:
    """The intervals of one moment of a run. A bound that is not known is infinite.

    `counted` is each system's number of observations after warm-up, and `own` holds the variance
    estimates in the order in which they were made.
    """

    def __init__(self, settings: Settings, counted: Indices, own: Sequence[OwnVariances]) -> None:
        k = len(settings.names)
        self._settings = settings
        self._counted = np.maximum(counted, 1)
        series = max((estimates.variances.shape[1] for estimates in own), default=1)
        self._variances = np.full((k, series), np.inf)
        self._skews = np.zeros((k, series))
        self._df = np.ones(k)
        self._first_stage = np.ones(k)
        for estimates in own:
            rows = list(estimates.systems)
            self._variances[rows] = estimates.variances
            if estimates.skews is not None:
                self._skews[rows] = estimates.skews
            self._df[rows] = estimates.df
            self._first_stage[rows] = estimates.first_stage
        self._variances[counted <= 0] = np.inf

    @property
    def own_variances(self) -> Floats:
        """Each system's variance parameter, for the objective."""
        return self._variances[:, 0]

    def ends(self, means: Floats, series: int = 0) -> tuple[Floats, Floats]:
        """Return the ends of the intervals of a series' `means`, at the run's confidence."""
        below, above = self._margins(series)
        is_known = np.isfinite(below) & np.isfinite(means)
        lows = np.where(is_known, means - below, -np.inf)
        highs = np.where(is_known, means + above, np.inf)
        return lows, highs

    def half_widths(self, series: int = 0) -> Floats:
        """Return the longer side of each system's interval."""
        return np.maximum(*self._margins(series))

    def _margins(self, series: int) -> tuple[Floats, Floats]:
        column = min(series, self._variances.shape[1] - 1)
        errors = np.sqrt(self._variances[:, column] / self._counted)
        z = self._z(np.arange(len(errors)), (1 - self._settings.confidence) / 2)
        return skew.margins(_unless_still(errors), z, self._skews[:, column])

    def gap_half_widths(self, falls: Sequence[Elimination]) -> Floats:
        """Return the half-width of the interval for each loser's gap to its rival."""
        losers, errors = self._gap_errors(falls)
        return self._z(losers, (1 - self._settings.confidence) / 2) * errors

    def within(
        self,
        leader: int,
        survivors: Indices,
        means: Floats,
        update: VarianceUpdate | None,
        falls: Sequence[Elimination],
    ) -> float:
        """Return the most by which `leader` is worse than the best, at the run's confidence."""
        settings = self._settings
        rivals = survivors[survivors != leader]
        # Only the best system's bounds must hold, whichever of the others it is set against.
        error = (1 - settings.confidence) / max(1, len(settings.names) - 1)
        errors = self._from_own(rivals, np.array([leader]), self._counted[[leader]])
        if update is not None:
            paired = Margins(update, settings).variances(rivals, np.array([leader]))
            errors = np.where(np.isnan(paired), errors, np.sqrt(paired / self._counted[rivals]))
        leads = settings.sign * (means[rivals] - means[leader]) + self._z(rivals, error) * errors
        ahead = np.zeros(len(means))
        ahead[rivals] = np.maximum(np.nan_to_num(leads, nan=np.inf, posinf=np.inf), 0.0)

        # A loser may be ahead of its rival, by as much as that one may be ahead of the leader.
        falls = [fall for fall in falls[::-1] if fall.by is not None and DRIFT not in fall.basis]
        losers, errors = self._gap_errors(falls)
        for fall, loser, doubt in zip(falls, losers, self._z(losers, error) * errors, strict=True):
            lead = settings.sign * (fall.mean - fall.by_mean) + doubt
            if lead > 0:
                ahead[loser] = lead + ahead[settings.index[fall.by]]
        return float(ahead.max())

    def _z(self, systems: Indices, error: float) -> Floats:
        """Return how many standard errors each system's bound lies from its estimate."""
        stages = self._counted[systems]
        first_stages = self._first_stage[systems]
        z: Floats = boundaries.anytime_z(stages, first_stages, error, self._df[systems])
        return z

    def _gap_errors(self, falls: Sequence[Elimination]) -> tuple[Indices, Floats]:
        """Return the losers' positions, and the standard error of each one's gap to its rival."""
        index = self._settings.index
        losers = np.array([index[fall.system] for fall in falls], dtype=np.intp)
        rivals = np.array([index.get(fall.by, 0) for fall in falls], dtype=np.intp)
        # A screen on the first stage used no more of the rival than that.
        used = np.minimum(self._counted[rivals], [fall.basis.get("n0", math.inf) for fall in falls])
        errors = self._from_own(losers, rivals, used)
        for position, fall in enumerate(falls):
            if fall.by is None or DRIFT in fall.basis:
                errors[position] = math.inf
            elif fall.formula in boundaries.NAMES and np.isfinite(errors[position]):
                errors[position] = math.sqrt(
                    fall.basis["variance"] / fall.basis.get("stage", fall.stage)
                )
        return losers, errors

    def _from_own(self, systems: Indices, rivals: Indices, rivals_used: Indices) -> Floats:
        """Return the standard errors of some differences, from the systems' own variances."""
        first = np.sqrt(self._variances[systems, 0] / self._counted[systems])
        second = np.sqrt(self._variances[rivals, 0] / rivals_used)
        if self._settings.crn:
            # Nothing is known of the correlation, so the worst is allowed for.
            return _unless_still(first + second)
        return _unless_still(np.hypot(first, second))


def margins_of(
    own: OwnVariances, system: int, series: int, count: int, confidence: float
) -> tuple[float, float]:
    """Return how far one interval of `Bounds` reaches below its mean, and above it."""
    row = list(own.systems).index(system)
    error = np.sqrt(own.variances[row, series] / count)
    z = boundaries.anytime_z(count, own.first_stage, (1 - confidence) / 2, own.df)
    skewness = np.zeros(())
    if own.skews is not None:
        skewness = own.skews[row, series]
    below, above = skew.margins(_unless_still(error), z, skewness)
    return float(below), float(above)


def _unless_still(errors: Floats) -> Floats:
    """Make an error of zero unknown: output that has not varied yet may hang on rare events."""
    return np.where(errors == 0, np.inf, errors)
