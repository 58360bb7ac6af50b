"""The regenerative method (Crane and Iglehart; Fishman).

Some systems start afresh from time to time, as a queue does when it empties. The cycles between
those moments are independent, so they give an interval without batches or a warm-up.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from seqsel.analysis.inputs import as_series
from seqsel.analysis.interval import Interval, t_interval
from seqsel.analysis.sufficiency import run_warnings
from seqsel.errors import InputError

_FEW_CYCLES = 100


def regenerative(x: ArrayLike, *, starts: ArrayLike, confidence: float = 0.95) -> Interval:
    """Return an interval for a steady-state mean, from cycles in which the run starts afresh.

    `starts` marks the first observation of each cycle, by a mask or by positions: `waits == 0`
    for a single-server queue. Only whole cycles count, and no warm-up is needed.
    """
    series = as_series(x)
    edges = _positions(starts, len(series))
    cycles = len(edges) - 1
    if cycles < 2:
        raise InputError(f"It takes two whole cycles, so three starts; there are {len(edges)}")
    whole = series[edges[0] : edges[-1]]
    centred = whole - whole[0]
    # For each cycle, this is its sum less what the overall mean would give for its length.
    excesses = np.add.reduceat(centred - centred.mean(), edges[:-1] - edges[0])
    if cycles < _FEW_CYCLES:
        warning = f"With only {cycles} cycles, the interval is likely too narrow. Use a longer run."
        warnings: tuple[str, ...] = (warning,)
    else:
        warnings = run_warnings(whole)
    return t_interval(
        whole.mean(),
        float(excesses.var(ddof=1)) * cycles / len(whole) ** 2,
        df=cycles - 1,
        confidence=confidence,
        method=f"{cycles:,} regenerative cycles",
        observations=len(whole),
        warmup=int(edges[0]),
        warnings=warnings,
    )


def _positions(starts: ArrayLike, n: int) -> NDArray[np.intp]:
    """Return the positions that `starts` marks among `n` observations, or refuse it."""
    marks = np.asarray(starts)
    if marks.dtype == bool and marks.shape == (n,):
        return np.flatnonzero(marks)
    if marks.ndim == 1 and marks.dtype.kind in "iu":
        positions = marks.astype(np.intp)
        if np.all(np.diff(positions, prepend=-1, append=n + 1) > 0):
            return positions
    raise InputError(
        f"starts must hold True or False for each of the {n:,} observations, or rising positions "
        f"from 0 to {n:,}"
    )
