"""By how much the systems that were refused missed their limits, and the verdict if all were."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from seqsel.core.events import Stop
from seqsel.core.limits import Limit
from seqsel.core.settings import Name, Settings
from seqsel.procedures.base import promised
from seqsel.support.text import label, number

_TOLERANCES = "tolerances missed by"
_NONE_MEETS = (
    "no system meets all the limits with the tolerance to spare, but one may meet them narrowly"
)


class Miss(NamedTuple):
    """A system's worst miss, in tolerances and in words. Misses sort with the nearest first."""

    tolerances: float
    text: str

    @classmethod
    def of(cls, name: Name, estimates: Iterable[tuple[Limit, float]]) -> "Miss":
        """Return the worst miss of a system that has these estimates for some limits."""
        shortfalls = {limit: limit._sign * (limit._target - mean) for limit, mean in estimates}
        limit = max(shortfalls, key=lambda limit: shortfalls[limit] / limit.tolerance)
        shortfall = shortfalls[limit]
        size = float(f"{shortfall:.2g}")
        if limit.share is None:
            by = number(size)
        else:
            by = f"{number(100 * size)} percentage points"
        text = f"{label(name)} came nearest: it missed {limit} by about {by}."
        return cls(float(shortfall / limit.tolerance), text)

    @classmethod
    def behind(cls, stop: Stop) -> "Miss":
        """Return the nearest miss of a race that ended with no system left."""
        return cls(stop.basis[_TOLERANCES], stop.text)


def infeasible(settings: Settings, stage: int, misses: Iterable[Miss], grounds: str) -> Stop:
    """Return the verdict that no system meets the limits."""
    nearest = min(misses, default=Miss(math.inf, ""))
    return Stop(
        stage=stage,
        status="infeasible",
        headline="No system meets the limits.",
        text=nearest.text,
        basis={_TOLERANCES: nearest.tolerances},
        promise=promised(settings.confidence, _NONE_MEETS, grounds),
    )
