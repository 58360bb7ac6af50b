"""What `what_if` asks, and what is known of each scenario and metric."""

from dataclasses import dataclass, field

from seqsel.core.records import EVERY, UNNAMED, Wanted, dtype_of
from seqsel.support.checks import Default

VALUE = "value"
"""What `what_if` calls a plain number."""
DEFAULT_SHARE = 0.05
DEFAULT_PRECISION = Default("5%")

CELL = dtype_of(
    (
        "mean",
        "half",  # Of the mean's interval; infinite while the variance is not known.
        "difference",  # From the baseline, over the observations that both have had.
        "difference_half",
        "precision",  # The half-width that was asked for, in the metric's units.
        "need",  # How many times as long the run must be. At 1 or less, it is long enough.
        "is_coarse",  # Whether the mean is so near zero that a share of it was not insisted on.
        "observations",  # After warm-up.
        "count",  # What the total is divided by: the customers, or a ratio's denominator.
        "lacking",  # The share of the values that were missing.
    )
)


@dataclass(frozen=True)
class Study:
    """The arguments of `what_if` that `select` lacks, as plain data that a trace can hold."""

    baseline: int | None
    metrics: list[str]
    """Those to keep; all of them if it is empty."""
    per: dict[str, str]
    precision: dict[str, list[float]]
    """A half-width and a share, of which one is zero, by metric or for `EVERY` one."""
    costs: list[float]
    has_default_precision: bool = False
    """If so, no metric holds the run up for digits that nobody has asked for."""
    percentiles: list[float] = field(default_factory=list)
    """Each adds a metric for every other, from 1 to 99.9."""

    def percentile_names(self, metric: str) -> list[str]:
        """Return what a metric's percentiles are called."""
        return [f"{metric} p{percentile:g}" for percentile in self.percentiles]

    def base_of(self, name: str) -> str:
        """Return the metric of which `name` is a percentile, or else `name` itself."""
        metric = name.rpartition(" ")[0]
        if name in self.percentile_names(metric):
            return metric
        return name

    @property
    def wanted(self) -> Wanted:
        """The metrics that each observation must have."""
        named = [*self.metrics, *self.per, *self.per.values(), *map(self.base_of, self.precision)]
        by_name = tuple(name for name in named if name not in (EVERY, VALUE))
        if all(metric == VALUE for metric in self.metrics):
            return (EVERY, *by_name)
        return by_name

    def keeps(self, field: str) -> bool:
        """Whether a field of the observations is a metric of the table."""
        if not self.metrics or self._name(field, self.metrics) in self.metrics:
            return True
        return any(field.startswith(f"{metric}.") for metric in self.metrics)

    def precision_of(self, field: str) -> list[float] | None:
        """Return the precision that was asked of one metric by name, if any."""
        return self.precision.get(self._name(field, list(self.precision)))

    def _name(self, field: str, given: list[str]) -> str:
        """Return what the user calls a field: "value" for a plain number, unless `given` has it."""
        if self.base_of(field) == UNNAMED and field not in given:
            return VALUE + field.removeprefix(UNNAMED)
        return field
