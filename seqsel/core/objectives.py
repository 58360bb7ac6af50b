"""What makes one system better than another, among those that meet the limits."""

from dataclasses import dataclass
from typing import ClassVar

from seqsel.support.text import number


@dataclass(frozen=True)
class BestMean:
    """The objective is simulated, so all systems are raced at once, to within a delta."""

    is_simulated: ClassVar[bool] = True

    def better(self, delta: float | None) -> str:
        """Say how a rival would have to differ from the pick to break the promise."""
        if delta:
            return f"better by {number(delta)}"
        return "better"


@dataclass(frozen=True)
class LeastCost:
    """The objective is known, so each system is only tested against the limits, cheapest first."""

    costs: tuple[float, ...]
    is_simulated: ClassVar[bool] = False

    @property
    def is_of_value(self) -> bool:
        """Whether the costs are negated, so that the question is the most that can be had."""
        return max(self.costs) <= 0 and min(self.costs) < 0

    def better(self, delta: float | None) -> str:
        """Say how a rival would have to differ from the pick to break the promise."""
        if self.is_of_value:
            return "of higher value"
        return "cheaper"


Objective = BestMean | LeastCost
