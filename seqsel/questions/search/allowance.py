"""What a search may still spend, by its budget or its timeout, and what it keeps back to close."""

import math
from dataclasses import dataclass

from seqsel.runtime.deadline import Deadline

LEAST_RUNS = 3
"""Of each finalist in a closing race."""
_SHARE_KEPT_BACK = 1 / 7
_MOST_KEPT_BACK = 200
"""Replications."""


@dataclass
class Allowance:
    """Counts time in observations, at the pace that the model has shown."""

    budget: int | None
    deadline: Deadline
    replicates: bool
    seconds_each: float = 0.0
    """By the clock, for an observation; 0 until that is known."""

    def left(self, spent: int, keeping_back: bool = False) -> float:
        """Return how many more observations there can be, after so many were `spent`."""
        return min(self._by_budget(spent, keeping_back), self._by_time(keeping_back))

    def for_a_race(self, spent: int, keeping_back: bool) -> tuple[int | None, Deadline]:
        """Return the budget and the deadline of the next race."""
        budget = None
        if self.budget is not None:
            budget = int(self._by_budget(spent, keeping_back))
        seconds = self._by_time(keeping_back) * self.seconds_each
        if keeping_back and math.isfinite(seconds):
            return budget, Deadline(seconds)
        return budget, self.deadline

    def status(self, spent: int) -> str:
        """Say which of the two has run out."""
        if self._by_time(keeping_back=True) < self._by_budget(spent, keeping_back=True):
            return "timeout"
        return "budget"

    def _by_budget(self, spent: int, keeping_back: bool) -> float:
        if self.budget is None:
            return math.inf
        if keeping_back:
            spent += self._kept_back(self.budget)
        return self.budget - spent

    def _by_time(self, keeping_back: bool) -> float:
        if self.deadline.left <= 0:
            return 0
        if not self.seconds_each or math.isinf(self.deadline.seconds):
            return math.inf
        left = self.deadline.left // self.seconds_each
        if keeping_back:
            left -= self._kept_back(self.deadline.seconds / self.seconds_each)
        return left

    def _kept_back(self, whole: float) -> int:
        share = int(_SHARE_KEPT_BACK * whole)
        if not self.replicates:
            return share
        if share < LEAST_RUNS:
            return 0
        return min(share, _MOST_KEPT_BACK)
