"""Runs that share their seeds: intervals on their differences, and a test for such runs."""

from collections.abc import Hashable
from functools import reduce

import numpy as np

from seqsel.comparison.bmev import FEWEST_BATCHES, Batcher
from seqsel.errors import InputError
from seqsel.support.arrays import Floats

Series = dict[Hashable, Floats]
# A warning takes a correlation that chance seldom gives, and that is large enough to matter.
_LEVEL, _LEAST_CORRELATION = 0.002, 0.3


def matched(series: Series, numbers: Series, is_one_run: bool) -> Floats:
    """Return a row for each system, with a column for each run or batch that they share."""
    (first, ours), *_ = numbers.items()
    for name, theirs in numbers.items():
        if len(theirs) != len(ours):
            raise InputError(
                f"Paired systems need the same runs, but {first!r} has {len(ours):,} values and "
                f"{name!r} has {len(theirs):,}"
            )
    if is_one_run:
        batches = min(FEWEST_BATCHES, len(ours))
        return np.array([Batcher(values).deviations(batches) for values in series.values()])
    every = np.unique(np.concatenate(list(numbers.values())))
    # Runs that are numbered right through the experiment pair up in their order.
    if len(ours) < len(every) < len(ours) * len(series):
        name = next(name for name in numbers if not np.isin(ours, numbers[name]).all())
        raise InputError(f"Paired systems need the same runs, but {first!r} and {name!r} differ")
    return np.array(
        [values[np.argsort(numbers[name], kind="stable")] for name, values in series.items()]
    )


def allowances(pairs: Floats, confidence: float) -> Floats:
    """Return, at [i, j], by how much j may seem to lead i if i is in truth the best.

    Each pair has its own variance, and Bonferroni's inequality shares the error among the best
    system's rivals. So this holds whatever the variances and correlations are.
    """
    from scipy.special import stdtrit

    k, n = pairs.shape
    centred = pairs - pairs[:, :1]
    deviations = np.array([(centred - row).std(axis=1, ddof=1) for row in centred])
    allowance: Floats = -stdtrit(n - 1, (1 - confidence) / (k - 1)) * deviations / np.sqrt(n)
    return allowance


def warnings(series: Series, numbers: Series, is_one_run: bool) -> list[str]:
    """Warn if the systems rise and fall together, by the F test for an effect of the run."""
    from scipy.special import fdtrc

    if not is_one_run and len(shared := reduce(np.intersect1d, numbers.values())):
        series = {name: x[np.isin(numbers[name], shared)] for name, x in series.items()}
        numbers = {name: x[np.isin(x, shared)] for name, x in numbers.items()}
    try:
        pairs = matched(series, numbers, is_one_run)
    except InputError:
        return []
    pairs = pairs[np.ptp(pairs, axis=1) > 0]
    k, n = pairs.shape
    if k < 2 or n < (4 if k == 2 else 3):
        return []
    scores = (pairs - pairs.mean(axis=1, keepdims=True)) / pairs.std(axis=1, keepdims=True)
    r = min(float(k * scores.mean(axis=0).var() - 1) / (k - 1), 1 - 1e-12)
    statistic = (1 + (k - 1) * r) / (1 - r)
    if r < _LEAST_CORRELATION or fdtrc(n - 2, (k - 1) * (n - 2), statistic) >= _LEVEL:
        return []
    return [
        f"The runs look paired: the systems rise and fall together (correlation {r:.3f}). If they "
        "share their seeds, --paired (paired=True) gives narrower intervals."
    ]
