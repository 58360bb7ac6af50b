"""Tell from their digits how coarsely numbers were rounded."""

import numpy as np

from seqsel.support.arrays import Floats

# So many values of a series are enough to show their rounding, or to test a formula.
SAMPLE_SIZE = 60
# Values may be rounded to any of these. A sixtieth is a second, in a duration read as minutes.
_STEPS = np.array([1, 0.1, 1 / 60, *(10.0**-digits for digits in range(2, 7))])


def rounding_error(values: Floats) -> float:
    """Return the most by which `values` can have been rounded, going by their digits."""
    steps = values / _STEPS[:, None]
    fits = (np.abs(steps - np.rint(steps)) < 1e-6).all(axis=1)
    return float(_STEPS[fits].max(initial=0) / 2 + 1e-9 * np.abs(values).max())
