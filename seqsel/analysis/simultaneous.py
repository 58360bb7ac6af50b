"""Intervals for several measures that hold all at once."""

from collections.abc import Callable, Hashable
from dataclasses import replace

from seqsel.analysis.inputs import named
from seqsel.analysis.interval import Interval
from seqsel.analysis.replicated import replication_interval
from seqsel.errors import InputError
from seqsel.support import checks
from seqsel.tables.choices import Choices


def bonferroni(
    measures: object,
    *,
    confidence: float = 0.95,
    method: Callable[..., Interval] = replication_interval,
) -> dict[Hashable, Interval]:
    """Return an interval for each measure, such that all hold together with `confidence`.

    `measures` is a mapping, a frame or an array with a column for each; they may be correlated.
    `method` makes each interval: pass `batch_means` for the outputs of one run.
    """
    alpha = 1 - checks.probability("confidence", confidence)
    if not callable(method):
        raise InputError(f"method must be a function such as batch_means, not {method!r}")
    found = named(measures, Choices(kind="measure"))
    if not found.series:
        raise InputError("There are no measures")
    intervals = {}
    for name, values in found.series.items():
        try:
            interval = method(values, confidence=1 - alpha / len(found.series))
        except InputError as error:
            raise InputError(f"Measure {name!r}: {error}") from None
        intervals[name] = replace(interval, warnings=(*interval.warnings, *found.notes))
    return intervals
