"""Intervals for a steady-state quantile, by sectioning (Asmussen and Glynn 2007).

The quantile of a short section is biased, so the sections' quantiles are not averaged. The estimate
comes from all the data, and the sections serve only to judge its error.
"""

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
    size = len(series) // _BATCHES
    batches = list(series[: _BATCHES * size].reshape(_BATCHES, size))
    interval = _sectioned(series, batches, p, confidence, "batches")
    above = (series > interval.estimate).astype(np.float64)
    if not interval.warnings and (is_short(series) or is_short(above)):
        warning = _too_short("batches", p, "the output's memory is long against them")
        interval = replace(interval, warnings=(warning,))
    return replace(interval, batch_size=size)


def quantile_of_runs(
    runs: Iterable[ArrayLike], p: float, *, warmup: int, confidence: float
) -> Interval:
    """Return an interval for the `p` quantile, with each run after its `warmup` as a section."""
    kept = runs_without_warmup(as_runs(runs, least_runs=2), warmup)
    return replace(_sectioned(np.concatenate(kept), kept, p, confidence, "runs"), warmup=warmup)


def _sectioned(
    whole: Floats, sections: list[Floats], p: float, confidence: float, kind: str
) -> Interval:
    """Return the interval for the quantile of `whole`. `kind` is the word for its `sections`."""
    p = checks.probability("p", p)
    count = len(sections)
    estimate = sample_quantile(whole, p)
    squares = sum((sample_quantile(section, p) - estimate) ** 2 for section in sections)

    needed = math.ceil(round(_LEAST_IN_TAIL / min(p, 1 - p), 6))
    # Correlated output visits its tail in bursts, so even a long section may never get there.
    absent = sum(section.max() < estimate or section.min() > estimate for section in sections)
    warnings: tuple[str, ...] = ()
    if min(map(len, sections)) < needed:
        reason = f"each needs {needed:,} observations, even of independent output"
        warnings = (_too_short(kind, p, reason),)
    elif absent:
        warnings = (_too_short(kind, p, f"{absent:,} of the {count:,} never reach it"),)
    return t_interval(
        estimate,
        squares / (count * (count - 1)),
        df=count - 1,
        confidence=confidence,
        method=f"the {p} quantile, by sectioning into {count:,} {kind}",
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
