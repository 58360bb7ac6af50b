"""Von Neumann's test for serial correlation."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from seqsel.analysis.inputs import as_series
from seqsel.support.arrays import Floats

# The normal approximation is poor with fewer values than this.
_FEWEST_TO_JUDGE = 8


class Independence(NamedTuple):
    """The outcome of von Neumann's test."""

    statistic: float
    """C, which is close to the lag-one correlation."""
    p_value: float
    """One-sided: small if successive values are positively correlated."""


def von_neumann(x: ArrayLike) -> Independence:
    """Test whether successive values of `x`, such as batch means, are independent.

    The p-value is a normal approximation, which is good from about eight values.
    """
    series = as_series(x, least=3)
    n = len(series)
    variance = float(np.var(series - series[0]))
    statistic = 0.0
    if variance:
        statistic = 1 - float(np.square(np.diff(series)).sum()) / (2 * n * variance)
    z = statistic * math.sqrt((n * n - 1) / (n - 2))
    return Independence(statistic, math.erfc(z / math.sqrt(2)) / 2)


def is_correlated(values: Floats, level: float) -> bool:
    """Whether there are enough `values` to test, and they fail at `level`."""
    return len(values) >= _FEWEST_TO_JUDGE and von_neumann(values).p_value < level
