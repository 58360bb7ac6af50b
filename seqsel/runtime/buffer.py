"""Observations that have been drawn from a system but not yet handed over."""

import numpy as np

from seqsel.core import records
from seqsel.core.observations import NOTHING
from seqsel.support.arrays import Floats

_HALF = np.uint64(32)


class OutputEnded(Exception):
    """A system has no more observations."""


class Buffer:
    """A queue of observations, and what ends it."""

    def __init__(self) -> None:
        self.values = NOTHING
        self.position = 0
        self.end: BaseException | None = None
        """Raised only once the values run out, so that an error past the last one used is moot."""

    def __len__(self) -> int:
        return len(self.values) - self.position

    def push(self, values: Floats) -> None:
        """Add observations at the back."""
        if len(self):
            values = records.joined([self.values[self.position :], values])
        self.values = values
        self.position = 0

    def pop(self, most: int) -> Floats:
        """Remove up to `most` observations from the front."""
        self.raise_if_spent()
        values = self.values[self.position : self.position + most]
        self.position += len(values)
        return values

    def raise_if_spent(self) -> None:
        """Raise what ended the output, if no observation is left ahead of it."""
        if self.end is not None and not len(self):
            raise self.end


def checksum(values: Floats) -> np.ndarray[tuple[int, ...], np.dtype[np.uint64]]:
    """Return the wrapping sum of the bits along the last axis, to recognise a rebuilt system."""
    # Folding the high half in makes whole numbers, whose low bits are all zero, count fully.
    bits = records.column(values).view(np.uint64)
    return np.add.reduce(bits ^ (bits >> _HALF), axis=-1)  # type: ignore[no-any-return]
