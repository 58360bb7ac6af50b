"""What a run estimates of each system: a total over a count, both summed over all observations.

A plain number is a total with a count of one. Any other count travels in a hidden field of the
observation, as do the other parts of a metric that `core/customers.py` works out.
"""

from dataclasses import dataclass

import numpy as np

from seqsel.core import records
from seqsel.support.arrays import Floats

COUNT = "count"
"""How many values a metric's total is of."""
LACKING = "lacking"
"""How many more had no value for it."""
POOLED = "pooled"
"""For a metric that is itself a quotient: its numerator, whose count is the denominator."""
SKIPS = records.part_name("", "skips")
"""The field that says that values may be missing by the user's leave."""


@dataclass(frozen=True)
class Estimand:
    """One quantity that is estimated of each system.

    It is the mean of a metric's values, the share of them `within` a range, or the metric's total
    `per` the total of another.
    """

    metric: str | None = None
    """None stands for the only one."""
    within: tuple[float, float] | None = None
    per: str | None = None

    def __str__(self) -> str:
        return " per ".join(records.named((self.metric, self.per)))

    @property
    def part_within(self) -> str:
        """The part of the metric that says how many of a run's customers lie in the range."""
        return f"within {self.within}"

    def values(self, observations: Floats) -> Floats:
        """Return each one's total, for an array of observations of any shape."""
        values = records.column(observations, self.metric)
        if self.within is None:
            return values
        counted = records.part(observations, self.metric, self.part_within)
        inside = self.is_within(values).astype(float)
        if counted is None:
            return inside
        return np.where(np.isnan(counted), inside, counted)

    def counts(self, observations: Floats) -> Floats | None:
        """Return each one's count, or None where it is plain that they are all one."""
        if self.per is not None:
            return records.column(observations, self.per)
        counts = records.part(observations, self.metric, COUNT)
        if counts is None:
            return None
        return np.nan_to_num(counts, nan=1.0)

    def is_within(self, values: Floats) -> Floats:
        """Say which of some values lie in the range."""
        assert self.within is not None
        return np.asarray((self.within[0] <= values) & (values <= self.within[1]))
