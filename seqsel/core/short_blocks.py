"""Notice records that a system gives as lists, and that would be pooled into one series.

A list is read as a block of observations of one measure, but `[wait, cost]` is a list too. The two
can be told apart by their numbers: in a true block, no position is steadily higher than another.
"""

import math

import numpy as np

from seqsel.support.arrays import Floats

_LONGEST_RECORD = 8
_LOOKS_AT = (4, 5, 8, 12, 16, 32, 64)
_CHANCE = 1e-5


class ShortBlocks:
    """Notices blocks that are really records, such as [wait, cost], by their first few."""

    def __init__(self) -> None:
        self._rows: list[Floats] = []
        self._is_done = False

    def warning(self, block: Floats) -> str:
        """Take in the next block; return a warning, once, if its positions plainly differ."""
        if self._is_done:
            return ""
        self._rows.append(block)
        width = len(self._rows[0])
        may_be_record = len(block) == width and 2 <= width <= _LONGEST_RECORD
        if not may_be_record or len(self._rows) > _LOOKS_AT[-1]:
            self._finish()
            return ""
        if len(self._rows) not in _LOOKS_AT or not _positions_differ(np.array(self._rows)):
            return ""
        self._finish()
        return (
            f"It gives {width} numbers at a time, which are pooled as {width} observations of one "
            "measure, yet they differ plainly by position. If they are different measures, give "
            "a dict of them."
        )

    def _finish(self) -> None:
        self._is_done = True
        self._rows = []


def _positions_differ(table: Floats) -> bool:
    """Whether the highest column of a table exceeds the lowest by more than chance explains."""
    n, width = table.shape
    means = table.mean(axis=0)
    if not np.ptp(means):
        return False
    gaps = table[:, means.argmax()] - table[:, means.argmin()]
    # A bound on the tail of the paired t statistic. Equal gaps count as if they were signs.
    chance = 2.0 ** (1 - n)
    if np.ptp(gaps):
        chance = math.pow(gaps.var() / np.square(gaps).mean(), (n - 1) / 2)
    may_be_chance = chance * math.comb(width, 2) > _CHANCE
    return not may_be_chance
