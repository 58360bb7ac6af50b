"""One system's observations on their way from the workers, put back in order and checked."""

import pickle
from contextlib import suppress

from seqsel.core.settings import Name
from seqsel.errors import ModelError, ObservationError
from seqsel.inspection.race_calls import FIRST_COMPARED
from seqsel.runtime.buffer import Buffer, checksum
from seqsel.runtime.parallel.messages import FATAL_LOSSES, Chunk, Draw, Failure
from seqsel.runtime.report import NOTHING_TO_REPORT
from seqsel.runtime.source import not_reproduced

_MAX_GROWTH = 8
"""A draw is at most this many times the largest so far, in case the pace was misjudged."""
_MAX_CHUNK = 1 << 18


class RemoteTraceback(Exception):
    """The traceback of a model's exception in another process."""

    kinds: tuple[str, ...] = ()
    """The names of its class and of those above that."""


class Channel(Buffer):
    """A system's buffer, which asks workers for draws and takes in their chunks.

    Positions count all of a system's observations, from its first. `seen` is the count and the
    checksum of those that were handed over before this channel was made.
    """

    def __init__(self, system: int, name: Name, seen: tuple[int, int], replicates: bool) -> None:
        super().__init__()
        self.system = system
        self.name = name
        self._replicates = replicates
        self.received, self.checksum = seen
        self.requested = self.received
        """The position up to which workers have been asked."""
        self.needed = self.received
        """The position up to which the procedure is sure to need observations."""
        self.seconds_each = 0.0
        self.report = NOTHING_TO_REPORT
        self.losses = 0
        """How many workers have died, in a row, on what this system has yet to give."""
        self._lost_by = 0
        self._largest = 0
        self._early: dict[int, Chunk] = {}
        """Chunks that came ahead of their turn, by their start."""

    @property
    def used(self) -> int:
        """How many observations have been handed over."""
        return self.received - len(self)

    @property
    def unused(self) -> int:
        """How many observations have arrived and not been handed over."""
        return len(self) + sum(len(chunk.values) for chunk in self._early.values())

    def pace_like(self, other: "Channel") -> None:
        """Until it has a pace of its own, go by that of another system."""
        self.seconds_each = other.seconds_each
        self._largest = other._largest

    def next_draw(self, ahead: int, seconds: float) -> Draw | None:
        """Return a draw of about `seconds`, up to `ahead` beyond what is needed, if one is due."""
        # After a second loss, only what a decision needs may put another worker at risk.
        missing = self.needed - self.requested
        if self.losses < 2:
            missing += ahead
        if self.end is not None or missing <= 0:
            return None
        affordable = 1.0
        if self.seconds_each:
            affordable = seconds / self.seconds_each
        count = max(1, int(min(affordable, _MAX_GROWTH * self._largest, _MAX_CHUNK)))
        if self.requested >= self.needed and 2 * missing < min(count, ahead):
            return None  # Nothing is needed yet, so wait until a larger draw is due.
        count = min(count, missing)
        if self._replicates and not self.requested and self.losses < 2:
            # One process has to see all of the first few, to catch a fixed seed.
            count = max(count, FIRST_COMPARED)
        self.requested += count
        return Draw(self.system, self.requested - count, count)

    def receive(self, chunk: Chunk) -> None:
        """Take in a worker's answer."""
        if len(chunk.values):
            self.seconds_each = chunk.seconds_each
            self._largest = max(self._largest, len(chunk.values))
        self.report = self.report.joined(chunk.report)
        self._early[chunk.draw.start] = chunk
        while self.end is None and self.received in self._early:
            chunk = self._early.pop(self.received)
            if chunk.checksum_before not in (None, self.checksum):
                self.end = not_reproduced(self.name)
                return
            self.push(chunk.values)
            self.received += len(chunk.values)
            self.checksum = (self.checksum + int(checksum(chunk.values))) % 2**64
            if chunk.failure is not None:
                self.end = self._rebuilt(chunk.failure)
        if self.received >= self._lost_by:
            self.losses = 0

    def lose(self, draw: Draw, how: str) -> None:
        """Note that a worker died on `draw`."""
        self.losses += 1
        self._lost_by = max(self._lost_by, draw.start + draw.count)
        if self.losses >= FATAL_LOSSES and self.end is None:
            self.end = ModelError(
                f"System {self.name!r} keeps killing its worker process: {self.losses} have died "
                f"({how}) before its observation {draw.start + draw.count + 1:,}. Does it run "
                "out of memory, call os._exit(), or crash in a C library?",
                self.name,
            )

    def start_over(self) -> None:
        """Ask again for all that has not been received."""
        self.requested = self.received
        self._early.clear()

    def _rebuilt(self, failure: Failure) -> BaseException:
        """Return a worker's error as an exception, with the model's own as its cause."""
        error = failure.kind(failure.message)
        if isinstance(error, ModelError):
            error.system = self.name
        if isinstance(error, ObservationError):
            error.infinity = failure.infinity
        if failure.traceback:
            remote = RemoteTraceback(f"\n{failure.traceback}")
            remote.kinds = failure.cause_kinds
            error.__cause__ = remote
            with suppress(Exception):
                error.__cause__ = pickle.loads(failure.cause)
                error.__cause__.__cause__ = remote
        return error
