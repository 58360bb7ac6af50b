"""Warnings for the assumptions of a comparison that its data seem to break."""

import math
from collections.abc import Hashable
from itertools import compress

import numpy as np

from seqsel.analysis import batch_means, mser
from seqsel.analysis.independence import is_correlated
from seqsel.analysis.sufficiency import is_short
from seqsel.comparison.bmev import FEWEST_BATCHES, LEVEL
from seqsel.support.arrays import Floats
from seqsel.support.text import number
from seqsel.tables.table import listed

NO_VARIATION = "No variation was seen, so the intervals say nothing about rare events."
_UNBATCHED = (
    f"There are fewer than {FEWEST_BATCHES} observations of {{}}: too few to batch, so they were "
    "taken as independent. That is right for replications, but not for one run."
)
_CORRELATED_BATCHES = (
    "The batch means of {} fail the test of independence even at the fewest batches, so the "
    "intervals are likely too narrow. Use longer runs."
)
_SHORT = (
    "The run of {} is too short for output that is so correlated, and the intervals are likely "
    "too narrow. Use longer runs."
)
_TRANSIENT = "The start of {} differs enough from the rest to shift the mean. Drop a warm-up."


def replication_warnings(series: dict[Hashable, Floats]) -> list[str]:
    """Warn of systems whose replications are correlated, as the values of one run would be."""
    level = LEVEL / 5 / len(series)
    return _about(
        [name for name, values in series.items() if is_correlated(values, level)],
        "Successive values of {} are correlated, which replications are not unless they were "
        "sorted. If they come from one run, the intervals are too narrow: use batching (BMEV).",
    )


def run_warnings(series: dict[Hashable, Floats], correlated: list[bool]) -> list[str]:
    """Warn of long runs that batch means do not suit. `correlated` has a flag for each system."""
    unbatched = [name for name, values in series.items() if len(values) < FEWEST_BATCHES]
    failed = list(compress(series, correlated))
    short = [name for name, values in series.items() if name not in failed and is_short(values)]
    transient = [name for name, values in series.items() if _has_transient(values)]
    return [
        *_about(unbatched, _UNBATCHED),
        *_about(failed, _CORRELATED_BATCHES),
        *_about(short, _SHORT),
        *_about(transient, _TRANSIENT),
    ]


def _has_transient(values: Floats) -> bool:
    """Whether dropping MSER's warm-up moves the mean by more than chance would."""
    if len(values) < 5 * FEWEST_BATCHES:
        return False
    warmup = mser(values)
    if not warmup:
        return False
    return values.mean() not in batch_means(values[warmup:], confidence=0.99)


def variance_warnings(
    names: list[Hashable], variances: Floats, dfs: Floats, pooled: float
) -> list[str]:
    """Apply Bartlett's test of equal variances."""
    from scipy.special import chdtrc

    if not pooled:
        return [NO_VARIATION]
    if variances.min() > 0:
        k = len(names)
        correction = 1 + ((1 / dfs).sum() - 1 / dfs.sum()) / (3 * (k - 1))
        statistic = dfs @ (math.log(pooled) - np.log(variances)) / correction
        if chdtrc(k - 1, max(statistic, 0)) >= LEVEL:
            return []
    least = int(variances.argmin())
    most = int(variances.argmax())
    return [
        f"The variances are unequal (Bartlett's test at 5%), from {number(variances[least])} for "
        f"{names[least]!r} to {number(variances[most])} for {names[most]!r}. The intervals pool "
        "them, so they are too narrow for the noisier systems and too wide for the others."
    ]


def _about(names: list[Hashable], warning: str) -> list[str]:
    """Return `warning` with the `names` filled in, or no warning if there are none."""
    if not names:
        return []
    return [warning.format(listed(names))]
