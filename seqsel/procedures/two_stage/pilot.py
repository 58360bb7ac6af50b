"""Find out whether output must be batched, and how long the batches must be.

A comparison with a standard needs independent observations. If von Neumann's test finds them
correlated, the run is doubled until the means of its batches pass that test. Means of longer
batches still then serve as the observations.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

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
_START = 2.5
_GO_ON = 1.0
# Batches that just pass the test are still a little correlated.
_SAFETY = 4
# The doubling ends before one system, or all of them together, would have more observations.
_LONGEST = 1 << 20
_MOST_IN_ALL = 1 << 25
_DOUBT = (
    " They may still be correlated, and then the promise does not hold. Check that every "
    "system reaches a steady state, and give a warmup and a larger batch_size."
)


class Batched(NamedTuple):
    """A first stage with a row for each system, and the size of the batches to cut it into."""

    data: Floats
    batch_size: int


def batched_first_stage(tally: Tally, first_stage: Floats, sizes: Floats) -> Steps[Batched | None]:
    """If the output is correlated, return a longer first stage and its batch size.

    The evidence comes from observations that are due anyway, by the `sizes` planned, so output
    that is independent costs nothing more.
    """
    k, batches = first_stage.shape
    crn = bool(tally.settings.crn)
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

    batch_size = math.ceil(n / batches)
    if settled:
        batch_size = max(_SAFETY * tested, batch_size)
    text = (
        "Successive observations are correlated, so the sizes are planned afresh, with "
        f"means of batches of {batch_size:,} as the observations."
    )
    if not settled:
        text += _DOUBT
    yield Note(stage=tally.stage, text=text, basis={"batch_size": batch_size}, warning=not settled)
    rows = yield from _grow(tally, rows, [batches * batch_size] * k)
    return Batched(np.array(rows), batch_size)


def _grow(tally: Tally, rows: list[Floats], lengths: Iterable[float]) -> Steps[list[Floats]]:
    """Return each system's row, with more observations if it was short of its length."""
    owed = {}
    for system, length in enumerate(lengths):
        if length > len(rows[system]):
            owed[system] = int(length) - len(rows[system])
    taken = yield from tally.take(owed)
    grown = list(rows)
    for system, values in taken.items():
        grown[system] = np.concatenate([rows[system], values])
    return grown


def _evidence(rows: Iterable[Floats], crn: bool) -> float:
    """Return von Neumann's statistic, pooled over the systems, in standard errors."""
    varied = [row for row in rows if len(row) > 2 and np.ptp(row) > 0]
    if not varied:
        return 0.0
    lengths = np.array([len(row) for row in varied], dtype=float)
    precisions = (lengths**2 - 1) / (lengths - 2)
    pooled = precisions @ [von_neumann(row).statistic for row in varied]
    if crn:
        # Under common random numbers the systems may all be telling the same story.
        return float(pooled / np.sqrt(precisions).sum())
    return float(pooled / math.sqrt(precisions.sum()))
