"""What every way of running systems offers, and what they have in common."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol, TypeVar

import numpy as np

from seqsel.core import records
from seqsel.core.observations import NOTHING
from seqsel.core.requests import Stages
from seqsel.inspection.extra_calls import ExtraCalls
from seqsel.inspection.findings import Findings
from seqsel.runtime.buffer import Buffer, checksum
from seqsel.runtime.report import Report
from seqsel.store.shelves import FileShelf
from seqsel.support.arrays import Floats, Indices

_Found = TypeVar("_Found")


class Feed(Protocol):
    """Runs systems. A call returns within about a time slice, with fewer observations if need be.

    When a system has nothing left to give, the call raises what ended its output.
    """

    @property
    def surplus(self) -> int:
        """How many observations were drawn ahead, or made as checks, and not handed over."""

    def activity(self) -> tuple[int | None, object]:
        """Return the system that is running, if known, and a mark that moves as observations come.

        Another thread calls this.
        """

    def expect(self, parts: Mapping[int, int]) -> None:
        """Learn how many observations `take` is about to be asked for."""

    def take(self, system: int, most: int) -> Floats:
        """Return up to `most` observations of one system. With 0, only see that it is built."""

    def stages(self, request: Stages, most: int) -> Floats:
        """Return up to `most` of the stages asked for."""

    def report(self, system: int) -> Report:
        """Return what a system has shown besides its observations."""

    def examine(self, system: int, check: Callable[[ExtraCalls], _Found]) -> _Found | None:
        """Run a check on a system of replications, wherever that runs; None if it kills workers."""

    def go_by(self, findings: Mapping[int, Findings]) -> None:
        """Learn the findings on each system, before it is drawn from."""

    def keep_in(self, shelves: Mapping[int, FileShelf]) -> None:
        """Learn where each system's runs are stored, before it is drawn from."""

    def release(self, system: int) -> None:
        """Close a system that is no longer needed."""

    def abort(self) -> None:
        """Forget all that can be rebuilt from what has been `Seen`, after a call was cut short."""

    def close(self) -> None:
        """Close all systems, and end any process that was started for them."""


@dataclass
class Seen:
    """The count and checksum of what each system has handed over.

    That is enough to rebuild a system from its seed, and to tell that it is the same one.
    """

    size: int
    counts: np.ndarray[tuple[int, ...], np.dtype[np.intp]] = field(init=False)
    checksums: np.ndarray[tuple[int, ...], np.dtype[np.uint64]] = field(init=False)

    def __post_init__(self) -> None:
        self.counts = np.zeros(self.size, dtype=np.intp)
        self.checksums = np.zeros(self.size, dtype=np.uint64)

    def add(self, systems: Sequence[int], block: Floats) -> None:
        """Count a block with a row for each of `systems`."""
        rows: slice | Indices
        if len(systems) == 1:
            rows = slice(systems[0], systems[0] + 1)  # That is quicker than an array.
        else:
            rows = np.array(systems)
        self.counts[rows] += block.shape[1]
        self.checksums[rows] += checksum(block)

    def of(self, system: int) -> tuple[int, int]:
        """Return one system's count and checksum."""
        return int(self.counts[system]), int(self.checksums[system])


def stages_at_hand(buffers: Sequence[Buffer], request: Stages, most: int) -> Floats:
    """Return the stages that all `buffers` hold already, as far as the request's watch allows."""
    width = min(most, min([len(buffer.values) - buffer.position for buffer in buffers]))
    if not width:
        for buffer in buffers:
            buffer.raise_if_spent()
        return np.empty((len(buffers), 0))
    if width == 1 and {buffer.values.dtype for buffer in buffers} == {NOTHING.dtype}:
        # A crowd goes a stage at a time, and numbers are quicker to gather than slices.
        rows = [np.array([buffer.values.item(buffer.position) for buffer in buffers])]
    else:
        rows = [buffer.values[buffer.position : buffer.position + width] for buffer in buffers]
    block = records.joined(rows).reshape(len(buffers), width)
    used = request.watch.scan(block)
    for buffer in buffers:
        buffer.position += used
    return block[:, :used]
