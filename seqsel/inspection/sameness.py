"""Notice designs that give identical results on common random numbers, run after run."""

import zlib
from collections.abc import Sequence

import numpy as np

from seqsel.core import nesting, records
from seqsel.core.settings import Settings
from seqsel.support.arrays import Floats, Indices

WARNING = (
    "All the designs gave identical results, run after run, so their options changed nothing. "
    "Check that the model reads them, and that they can affect what is measured."
)
_LEAST_RUNS = 10


class Sameness:
    """Keeps a checksum of each system's metrics in their order, until two are seen to differ."""

    def __init__(self, settings: Settings) -> None:
        self._wanted = settings.wanted
        self._is_possible = bool(settings.crn) and len(settings.names) > 1
        self._checksums = np.zeros((len(settings.names), len(self._wanted)), dtype=np.uint32)

    def add(self, systems: Sequence[int], block: Floats) -> None:
        """Take in a block with a row for each of `systems`. Several rows are of the same runs."""
        if not self._is_possible:
            return
        fields = block.dtype.names or ()
        kinds_left_out = [kind for _, kind in map(nesting.left_out_as, fields)]
        if any(kind in nesting.MEASUREMENTS for kind in kinds_left_out):
            self._is_possible = False  # The options may have changed what was left out.
            return
        for place, metric in enumerate(self._wanted):
            if metric is None or metric in fields:
                rows = records.column(block, metric)
            else:
                rows = block.copy().view(float)
            if not np.array_equal(rows[1:], rows[:-1], equal_nan=True):
                self._is_possible = False
                return
            for system, row in zip(systems, rows, strict=True):
                before = int(self._checksums[system, place])
                self._checksums[system, place] = zlib.crc32(row.tobytes(), before)

    def holds(self, counts: Indices) -> bool:
        """Whether all systems, with these `counts` of observations, have given the same ones."""
        is_known = self._is_possible and counts.min() >= _LEAST_RUNS
        return bool(is_known and (self._checksums == self._checksums[0]).all())
