"""Notices records that a system gives as lists, and that would be pooled into one series."""

import math

import numpy as np

from seqsel.support.arrays import Floats

_LONGEST_RECORD = 8
_LOOKS_AT = (4, 5, 8, 12, 16, 32, 64)
_CHANCE = 1e-5


class ShortBlocks:
    """Notices blocks that are really records, such as [wait, cost], by their first few."""

    def __init__(self) -> None:
        self._rows: list[Floats] | None = []

    def warning(self, block: Floats) -> str:
        """Take in the next block; return a warning, once, if its positions plainly differ."""
        rows = self._rows
        if rows is None:
            return ""
        rows.append(block)
        n, width = len(rows), len(rows[0])
        if not 2 <= len(block) == width <= _LONGEST_RECORD or n > _LOOKS_AT[-1]:
            self._rows = None
        if self._rows is None or n not in _LOOKS_AT:
            return ""
        table = np.array(rows)
        means = table.mean(axis=0)
        gaps = table[:, means.argmax()] - table[:, means.argmin()]
        # A bound on the tail of the paired t statistic. Equal gaps count as if they were signs.
        chance = 2.0 ** (1 - n)
        if np.ptp(gaps):
            chance = math.pow(gaps.var() / np.square(gaps).mean(), (n - 1) / 2)
        if not np.ptp(means) or chance * math.comb(width, 2) > _CHANCE:
            return ""
        self._rows = None
        return (
            f"It gives {width} numbers at a time, which are pooled as {width} observations of one "
            "measure, yet they differ plainly by position. If they are different measures, give "
            "a dict of them."
        )
