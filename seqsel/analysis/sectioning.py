"""Intervals for a steady-state quantile, by sectioning (Asmussen and Glynn 2007)."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from seqsel.analysis.inputs import as_runs, as_series, runs_without_warmup
from seqsel.analysis.interval import Interval, t_interval
from seqsel.analysis.sufficiency import is_short
from seqsel.support import checks
from seqsel.support.arrays import Floats

# A quantile needs longer batches than a mean does, so there are half as many.
_BATCHES = 10
_LEAST_IN_TAIL = 10


def steady_state_quantile(x: ArrayLike, p: float, *, confidence: float = 0.95) -> Interval:
    """Return an interval for the `p` quantile of one run, whose warm-up is already removed.

    The estimate is the quantile of the whole run, and its error is judged by how far the quantiles
    of ten batches lie from it. A warning says when they are too short for that tail.
    """
    series = as_series(x, f"a series of {_BATCHES} batches", least=2 * _BATCHES)
    m = len(series) // _BATCHES
    batches = list(series[: _BATCHES * m].reshape(_BATCHES, m))
    interval = _sectioned(series, batches, p, confidence, "batches")
    above = (series > interval.estimate).astype(np.float64)
    if not interval.warnings and (is_short(series) or is_short(above)):
        warning = _too_short("batches", p, "the output's memory is long against them")
        interval = replace(interval, warnings=(warning,))
    return replace(interval, batch_size=m)


def quantile_of_runs(
    runs: Iterable[ArrayLike], p: float, *, warmup: int, confidence: float
) -> Interval:
    """Do the same with independent runs, less a `warmup` each, in the place of batches."""
    kept = runs_without_warmup(as_runs(runs, least_runs=2), warmup)
    return replace(_sectioned(np.concatenate(kept), kept, p, confidence, "runs"), warmup=warmup)


def _sectioned(
    whole: Floats, sections: list[Floats], p: float, confidence: float, kind: str
) -> Interval:
    p, b = checks.probability("p", p), len(sections)
    estimate = sample_quantile(whole, p)
    squares = sum((sample_quantile(section, p) - estimate) ** 2 for section in sections)

    needed = math.ceil(round(_LEAST_IN_TAIL / min(p, 1 - p), 6))
    # Correlated output visits its tail in bursts, so even a long section may never get there.
    absent = sum(s.max() < estimate or s.min() > estimate for s in sections)
    warnings: tuple[str, ...] = ()
    if min(map(len, sections)) < needed:
        reason = f"each needs {needed:,} observations, even of independent output"
        warnings = (_too_short(kind, p, reason),)
    elif absent:
        warnings = (_too_short(kind, p, f"{absent:,} of the {b:,} never reach it"),)
    return t_interval(
        estimate,
        squares / (b * (b - 1)),
        df=b - 1,
        confidence=confidence,
        method=f"the {p} quantile, by sectioning into {b:,} {kind}",
        observations=len(whole),
        warnings=warnings,
    )


def sample_quantile(values: Floats, p: float) -> float:
    """Return the smallest of `values` that at least a share `p` of them do not exceed."""
    # Rounding keeps 100 * 0.07, which is just above 7 in floating point, from becoming 8.
    rank = max(1, math.ceil(round(len(values) * p, 9)))
    return float(np.partition(values, rank - 1)[rank - 1])


def _too_short(kind: str, p: float, reason: str) -> str:
    return (
        f"The {kind} are too short for the {p} quantile: {reason}. The interval may well miss it. "
        "Simulate several times as long."
    )
