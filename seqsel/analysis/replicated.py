"""Intervals from independent replications."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from seqsel.analysis.independence import is_correlated
from seqsel.analysis.inputs import as_runs, as_series, runs_without_warmup
from seqsel.analysis.interval import Interval, t_interval
from seqsel.analysis.sectioning import sample_quantile
from seqsel.analysis.sufficiency import rare_event_warnings
from seqsel.errors import InputError
from seqsel.support import checks
from seqsel.support.arrays import Floats


def replication_interval(y: ArrayLike, *, confidence: float = 0.95) -> Interval:
    """Return the t interval for the mean of `y`, which holds one result from each replication."""
    results = as_series(y, "the replications")
    return t_interval(
        results.mean(),
        float(np.var(results - results[0], ddof=1)) / len(results),
        df=len(results) - 1,
        confidence=confidence,
        method="independent replications",
        observations=len(results),
        warnings=_correlation_warnings(results) + rare_event_warnings(results, "replications"),
    )


def replication_deletion(
    runs: Iterable[ArrayLike], *, warmup: int, confidence: float = 0.95
) -> Interval:
    """Return an interval for a steady-state mean, from independent runs less a `warmup` each.

    More runs narrow the interval but leave any start-up bias in it: only a longer warm-up or
    longer runs reduce that.
    """
    warmup = checks.whole_number("warmup", warmup, 0)
    kept = runs_without_warmup(as_runs(runs, least_runs=2), warmup)
    return replace(
        replication_interval([run.mean() for run in kept], confidence=confidence),
        method=f"the means of {len(kept):,} replications",
        observations=sum(map(len, kept)),
        warmup=warmup,
    )


def quantile_interval(y: ArrayLike, *, p: float, confidence: float = 0.95) -> Interval:
    """Return an interval for the `p` quantile of a replication's result, whatever its distribution.

    The ends are order statistics, each of which misses with at most half the allowed chance.
    """
    from scipy import stats

    results = as_series(y, "the replications")
    p = checks.probability("p", p)
    confidence = checks.probability("confidence", confidence)
    n = len(results)
    tail = (1 - confidence) / 2
    # The number of results below the true quantile is binomial. Ranks count from 1.
    low_rank = int(stats.binom.ppf(tail, n, p))
    high_rank = int(stats.binom.isf(tail, n, p)) + 1
    if low_rank < 1 or high_rank > n:
        needed = max(n + 1, math.ceil(math.log(tail) / math.log1p(-min(p, 1 - p))))
        raise InputError(
            f"{n:,} replications cannot bound the {p:g} quantile with confidence {confidence:g}: "
            f"that takes {needed:,} or more"
        )
    ordered = np.sort(results)
    return Interval(
        estimate=sample_quantile(ordered, p),
        low=float(ordered[low_rank - 1]),
        high=float(ordered[high_rank - 1]),
        confidence=confidence,
        method=f"the {p:g} quantile of independent replications",
        observations=n,
        warnings=_correlation_warnings(results),
    )


def _correlation_warnings(results: Floats) -> tuple[str, ...]:
    if not is_correlated(results, 0.005):
        return ()
    return (
        "Successive values are correlated, which replications are not unless they were sorted. "
        "If they come from one run, this interval is too narrow: use batch means.",
    )
