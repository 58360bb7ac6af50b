"""What passes between a run and its worker processes, and how it is framed."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import IO, Any

from seqsel.core.settings import Settings
from seqsel.inspection.extra_calls import ExtraCalls
from seqsel.inspection.findings import Findings
from seqsel.inspection.watching import Watching
from seqsel.instruments import Parcel, Usage
from seqsel.runtime.report import Report
from seqsel.store.runs import Delivery, StoredRun
from seqsel.support.arrays import Floats

FATAL_LOSSES = 3
"""How many workers may die on the same work before the model is blamed."""


class WorkerLost(Exception):
    """A worker's process ended, or can no longer be reached."""


@dataclass(frozen=True)
class Setup:
    """All that a worker needs to run any of the systems."""

    parcel: Parcel
    settings: Settings
    watching: Watching | None
    usage: Usage
    skippable: frozenset[int]
    """The systems whose observations can be made in any order."""
    guarded: bool
    """Whether to look for state that systems share."""
    spreads: bool
    """Whether each of the `skippable` may run on several workers at once."""


@dataclass(frozen=True)
class Draw:
    """Wanted: `count` observations of `system`, after its first `start`."""

    system: int
    start: int
    count: int


@dataclass(frozen=True)
class Job:
    """Some draws, after closing the systems in `release`. A worker's first job has the `setup`."""

    draws: list[Draw]
    release: list[int]
    setup: Setup | None
    findings: Mapping[int, Findings] | None
    """Those to go by from now on, if they are new to the worker."""
    check: tuple[int, Callable[[ExtraCalls], Any]] | None = None
    """A system, and a check to run on it."""
    deliveries: Mapping[int, Delivery] = field(default_factory=dict)
    """By system: the stored runs that the draws may use."""


@dataclass(frozen=True)
class Failure:
    """What ended a system's output, in a form that always survives the journey."""

    kind: type[BaseException]
    message: str
    cause: bytes = b""
    """The model's own exception, if it can be pickled."""
    traceback: str = ""
    cause_kinds: tuple[str, ...] = ()
    """The names of its class and of those above that."""
    infinity: float = 0.0
    """As in an `ObservationError`."""


@dataclass(frozen=True)
class Chunk:
    """The answer to a `Draw`. It is short only if it has a `failure`."""

    draw: Draw
    values: Floats
    failure: Failure | None
    checksum_before: int | None
    """That of all the system's earlier observations, unless those were skipped."""
    seconds_each: float
    report: Report
    """Its remarks are only those on this chunk."""


@dataclass
class Reply:
    """The answer to a `Job`."""

    chunks: list[Chunk] = field(default_factory=list)
    made: dict[int, list[StoredRun]] = field(default_factory=dict)
    """By system: the runs that are to be stored."""
    found: Any = None
    """What the job's check has returned, and how many calls of the model that took."""
    extra_calls: int = 0
    changed: list[str] = field(default_factory=list)
    """The user's objects that the systems have changed, of which this worker has only copies."""
    printed: str = ""
    shared: str = ""
    """What the systems turned out to share. If anything, there are no chunks."""
    needs_processes: bool = True
    broken: str = ""
    """Why the worker can run none of the systems."""


def write(stream: IO[bytes], message: bytes) -> None:
    """Send one message down a pipe."""
    stream.write(len(message).to_bytes(8, "little"))
    stream.write(message)
    stream.flush()


def read(stream: IO[bytes]) -> bytes:
    """Return the next message from a pipe, or raise EOFError."""
    head = stream.read(8)
    size = int.from_bytes(head, "little")
    if len(head) < 8:
        raise EOFError
    message = stream.read(size)
    if len(message) < size:
        raise EOFError
    return message
