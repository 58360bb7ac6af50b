"""Find the start-up transient: by eye with Welch's plot, or by the MSER rule."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from seqsel.analysis.inputs import as_runs, as_series
from seqsel.errors import InputError
from seqsel.stats.estimators import means_of_batches
from seqsel.support import checks
from seqsel.support.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def mser(x: ArrayLike, *, batch_size: int = 5) -> int:
    """Return how many leading observations to drop, by White's marginal standard error rule.

    The rule drops the batches whose loss leaves the smallest standard error. It looks in the
    first half only, so an answer near half of the series means that the run has not settled.
    """
    batch_size = checks.whole_number("batch_size", batch_size, 1)
    means = means_of_batches(as_series(x, least=4 * batch_size), batch_size)
    # Measured from the last mean, a settled tail keeps its precision after a huge transient.
    backwards = means[::-1] - means[-1]
    kept = np.arange(1.0, len(means) + 1)
    squares = np.cumsum(backwards**2) - np.cumsum(backwards) ** 2 / kept
    # Position d holds the squared standard error that is left when d batches are dropped.
    squared_errors = (squares / kept**2)[::-1]
    return int(np.argmin(squared_errors[: len(means) // 2 + 1])) * batch_size


def welch(runs: Iterable[ArrayLike], *, window: int) -> Floats:
    """Return Welch's curve: the average across `runs`, smoothed over ± `window` observations.

    Near the start the window shrinks to fit. The curve ends `window` short of the shortest run.
    """
    window = checks.whole_number("window", window, 0)
    series = as_runs(runs, least_runs=1)
    n = min(map(len, series))
    if 2 * window >= n:
        raise InputError(f"window must be less than half the shortest run ({n:,}), not {window:,}")
    average = np.mean([run[:n] for run in series], axis=0)
    sums = np.concatenate([[0], np.cumsum(average - average[-1])])
    centre = np.arange(n - window)
    half_window = np.minimum(centre, window)
    totals = sums[centre + half_window + 1] - sums[centre - half_window]
    curve: Floats = average[-1] + totals / (2 * half_window + 1)
    return curve


def welch_plot(runs: Iterable[ArrayLike], *, window: int, ax: Axes | None = None) -> Axes:
    """Draw Welch's curve, and return the axes. The warm-up ends where the curve levels off."""
    curve = welch(runs, window=window)
    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots()
    ax.plot(np.arange(1, len(curve) + 1), curve)
    ax.set(xlabel="observation", ylabel=f"mean across runs, smoothed over ±{window:,}")
    return ax
