"""The precision that is asked for."""

import math
from dataclasses import dataclass
from typing import Self

from seqsel.analysis.interval import Interval
from seqsel.errors import InputError
from seqsel.support import checks
from seqsel.support.text import number

# A mean is given up as too near zero only if one this many half-widths farther out would be too.
_BENEFIT_OF_DOUBT = 2


@dataclass(frozen=True)
class Target:
    """The largest absolute and relative errors that will do. One that was not given is zero."""

    absolute: float
    relative: float

    @classmethod
    def of(cls, absolute: float | None, relative: float | None) -> Self:
        """Check a user's arguments."""
        checked_absolute = 0.0
        if absolute is not None:
            checked_absolute = checks.positive("absolute", absolute)
        checked_relative = 0.0
        if relative is not None:
            checked_relative = checks.probability("relative", relative, 0.05)
        return cls(checked_absolute, checked_relative)

    def around(self, mean: float) -> float:
        """Return the half-width that is good enough; any is, if no precision was asked for."""
        if not (self.absolute or self.relative):
            return math.inf
        # Dividing by 1 + γ makes the error relative to the true mean, and not to its estimate.
        return max(self.absolute, abs(mean) * self.relative / (1 + self.relative))

    def shortfall(self, interval: Interval, settled: bool) -> str:
        """Say, as a clause, why `interval` will not do."""
        state = f"the mean is {_plus_minus(interval)}"
        if not settled:
            return (
                f"the run has not settled: {state}, but it still drifts or its batches correlate."
            )
        return f"{state}, where ± {number(self.around(interval.estimate))} is wanted."

    def refuse_mean_near_zero(self, interval: Interval, budget: int) -> None:
        """Give up early on a relative precision that the budget cannot buy."""
        if self.absolute or not interval.half_width or 0 not in interval:
            return
        farthest = abs(interval.estimate) + _BENEFIT_OF_DOUBT * interval.half_width
        if interval.half_width * math.sqrt(interval.observations / budget) > self.around(farthest):
            raise InputError(
                f"The mean, {_plus_minus(interval)}, is too near zero for a relative precision of "
                f"{self.relative:g} within {budget:,} observations. Give absolute= instead."
            )


def _plus_minus(interval: Interval) -> str:
    return f"{number(interval.estimate)} ± {number(interval.half_width)}"
