"""What a run estimates of each system."""

from dataclasses import dataclass

from seqsel.core import records
from seqsel.support.arrays import Floats


@dataclass(frozen=True)
class Estimand:
    """The mean of a metric or, given a range, the share of its values that lie `within` that."""

    metric: str | None = None
    """None stands for the only one."""
    within: tuple[float, float] | None = None

    def values(self, observations: Floats) -> Floats:
        """Return the series whose mean this is, for an array of observations of any shape."""
        values = records.column(observations, self.metric)
        if self.within is None:
            return values
        low, high = self.within
        return ((low <= values) & (values <= high)).astype(float)
