"""Find out whether output must be batched, and how long the batches must be."""

import math
from collections.abc import Iterable

import numpy as np

from seqsel.analysis.independence import von_neumann
from seqsel.core.events import Note
from seqsel.core.requests import Steps
from seqsel.procedures.tally import Tally
from seqsel.stats.estimators import means_of_batches
from seqsel.support.arrays import Floats

_PROBE = 256
_TESTED_BATCHES = 64
# In standard errors. It takes strong evidence to start batching, and little to go on doubling.
_START, _GO_ON = 2.5, 1.0
# Batches that just pass the test are still a little correlated.
_SAFETY = 4
_LONGEST, _MOST_IN_ALL = 1 << 20, 1 << 25


def batched_first_stage(
    tally: Tally, first_stage: Floats, sizes: Floats
) -> Steps[tuple[Floats, int] | None]:
    """If the output is correlated, return a longer first stage and its batch size.

    The evidence comes from observations that are due anyway, by the `sizes` planned, so output
    that is independent costs nothing more.
    """
    (k, batches), crn = first_stage.shape, bool(tally.settings.crn)
    rows = yield from _grow(tally, list(first_stage), np.minimum(sizes, _PROBE))
    if _evidence(rows, crn) <= _START:
        return None

    n = max(_PROBE, batches)
    while True:
        rows = yield from _grow(tally, rows, [n] * k)
        tested = n // _TESTED_BATCHES
        settled = _evidence(means_of_batches(np.array(rows), tested), crn) <= _GO_ON
        if settled or 2 * n > min(_LONGEST, _MOST_IN_ALL // k):
            break
        n *= 2

    batch_size = max(_SAFETY * tested * settled, math.ceil(n / batches))
    doubt = (
        " They may still be correlated, and then the promise does not hold. Check that every "
        "system reaches a steady state, and give a warmup and a larger batch_size."
    )
    yield Note(
        stage=tally.stage,
        text="Successive observations are correlated, so the sizes are planned afresh, with "
        f"means of batches of {batch_size:,} as the observations.{'' if settled else doubt}",
        basis={"batch_size": batch_size},
        warning=not settled,
    )
    rows = yield from _grow(tally, rows, [batches * batch_size] * k)
    return np.array(rows), batch_size


def _grow(tally: Tally, rows: list[Floats], lengths: Iterable[float]) -> Steps[list[Floats]]:
    owed = {i: int(n) - len(rows[i]) for i, n in enumerate(lengths) if n > len(rows[i])}
    taken = yield from tally.take(owed)
    return [np.concatenate([row, taken[i]]) if i in taken else row for i, row in enumerate(rows)]


def _evidence(rows: Iterable[Floats], crn: bool) -> float:
    """Return von Neumann's statistic, pooled over the systems, in standard errors."""
    varied = [row for row in rows if len(row) > 2 and np.ptp(row) > 0]
    if not varied:
        return 0.0
    lengths = np.array([len(row) for row in varied], dtype=float)
    precisions = (lengths**2 - 1) / (lengths - 2)
    pooled = precisions @ [von_neumann(row).statistic for row in varied]
    # Under common random numbers the systems may all be telling the same story.
    return float(pooled / (np.sqrt(precisions).sum() if crn else math.sqrt(precisions.sum())))
