"""Runs that share their seeds: intervals on their differences, and a test for such runs.

Systems that share their seeds rise and fall together, so their differences vary less than they do
themselves. Intervals on those differences are narrower than ones that assume independence.
"""

from collections.abc import Hashable
from functools import reduce

import numpy as np

from seqsel.comparison.bmev import FEWEST_BATCHES, Batcher
from seqsel.errors import InputError
from seqsel.support.arrays import Floats

Series = dict[Hashable, Floats]
# A warning takes a correlation that chance seldom gives, and that is large enough to matter.
_LEVEL = 0.002
_LEAST_CORRELATION = 0.3


def matched(series: Series, numbers: Series, is_one_run: bool) -> Floats:
    """Return a row for each system, with a column for each run or batch that they share."""
    first, *others = numbers
    count = len(numbers[first])
    for name in others:
        if len(numbers[name]) != count:
            raise InputError(
                f"Paired systems need the same runs, but {first!r} has {count:,} values and "
                f"{name!r} has {len(numbers[name]):,}"
            )
    if is_one_run:
        batches = min(FEWEST_BATCHES, count)
        return np.array([Batcher(values).deviations(batches) for values in series.values()])
    different_numbers = len(np.unique(np.concatenate(list(numbers.values()))))
    # Runs that are numbered right through the experiment pair up in their order.
    if count < different_numbers < count * len(series):
        name = next(name for name in numbers if not np.isin(numbers[first], numbers[name]).all())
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

    if not is_one_run:
        series, numbers = _shared_runs(series, numbers)
    try:
        pairs = matched(series, numbers, is_one_run)
    except InputError:
        return []
    pairs = pairs[np.ptp(pairs, axis=1) > 0]
    k, n = pairs.shape
    if k < 2 or n < 3 or (k == 2 and n < 4):
        return []
    scores = (pairs - pairs.mean(axis=1, keepdims=True)) / pairs.std(axis=1, keepdims=True)
    # This is the average correlation between two systems.
    r = min(float(k * scores.mean(axis=0).var() - 1) / (k - 1), 1 - 1e-12)
    statistic = (1 + (k - 1) * r) / (1 - r)
    if r < _LEAST_CORRELATION or fdtrc(n - 2, (k - 1) * (n - 2), statistic) >= _LEVEL:
        return []
    return [
        f"The runs look paired: the systems rise and fall together (correlation {r:.3f}). If they "
        "share their seeds, --paired (paired=True) gives narrower intervals."
    ]


def _shared_runs(series: Series, numbers: Series) -> tuple[Series, Series]:
    """Keep only the runs whose numbers every system has, or all of them if there are none such."""
    shared = reduce(np.intersect1d, numbers.values())
    if not len(shared):
        return series, numbers
    kept = {name: np.isin(numbers[name], shared) for name in series}
    shared_series = {name: series[name][kept[name]] for name in series}
    shared_numbers = {name: numbers[name][kept[name]] for name in series}
    return shared_series, shared_numbers
