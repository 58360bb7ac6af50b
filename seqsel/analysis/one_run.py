"""The whole analysis of one run: first its warm-up, then an interval."""

from collections.abc import Callable
from dataclasses import replace

from seqsel.analysis.dynamic_batching import abatch, lbatch
from seqsel.analysis.inputs import as_series, without_warmup
from seqsel.analysis.interval import Interval
from seqsel.analysis.steady_state import (
    batch_means,
    overlapping_batch_means,
    standardized_time_series,
)
from seqsel.analysis.warmup import mser
from seqsel.support.arrays import Floats

METHODS: dict[str, Callable[..., Interval]] = {
    "bm": batch_means,
    "obm": overlapping_batch_means,
    "area": standardized_time_series,
    "lbatch": lbatch,
    "abatch": abatch,
}


def analyze_run(
    series: Floats, method: str | Callable[..., Interval], warmup: int | None, confidence: float
) -> Interval:
    """Return the interval by `method` after a `warmup`, which MSER chooses if it is None."""
    doubts: tuple[str, ...] = ()
    if warmup is None:
        # MSER may drop half, and the rest must still make 20 batches.
        warmup = mser(as_series(series, "one run", least=40))
        if warmup > 0.4 * len(series):
            doubts = (
                "The warm-up takes nearly half of the run, so the run may not have settled, or the "
                "system may have no steady state. Use a longer run.",
            )
    if isinstance(method, str):
        method = METHODS[method]
    interval = method(without_warmup(series, warmup, "the run"), confidence=confidence)
    return replace(interval, warmup=warmup, warnings=(*doubts, *interval.warnings))
