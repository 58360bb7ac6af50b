"""The modified batching sequence (Goldsman, Kim, Marshall and Nelson 2002, section 6.2).

KN++ estimates its variances again as the run grows. The sequence says at which stages r it does so,
and with what batch size m. The size follows a power u(r) of the stage, so that both the length and
the number of the batches grow without bound.
"""

from collections.abc import Iterator
from itertools import count
from typing import Literal

Batching = Literal["cbrt", "sqrt", "two-thirds"]

# u(r) = r^(p/q) is a whole number just where r = j^q, and then it is j^p.
_POWERS = {"cbrt": (1, 3), "sqrt": (1, 2), "two-thirds": (2, 3)}


def updates(n0: int, m0: int, batching: Batching) -> Iterator[tuple[int, int]]:
    """Yield (r, m) for the first stage, and for each later stage that brings new batches."""
    p, q = _POWERS[batching]
    yield n0, m0
    # While u(r) < m0 the batch size stands, and the number of batches doubles.
    r = 2 * n0
    while r**p < m0**q:
        yield r, m0
        r *= 2
    for j in count(2):
        if j**q > n0 and j**p >= m0:
            yield j**q, j**p
