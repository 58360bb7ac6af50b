"""The frame of a trace file: a signature, a version, and checksummed records.

A run may be killed at any moment, so records are only ever appended, and each can be checked by
itself. A last record that was cut short is passed over, and is overwritten when the run goes on.
Damage anywhere else is an error. This module knows nothing of what the records mean.
"""

import os
import struct
import tempfile
import time
import weakref
import zlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import IO

from seqsel.errors import InputError, TraceError
from seqsel.trace import disk

SIGNATURE = b"seqsel trace\r\n"
VERSION = 4
FilePath = str | os.PathLike[str]
Frame = tuple[bytes, bytes]
"""A one-byte kind, and a payload."""

_START = struct.Struct(f"<{len(SIGNATURE)}sH")
# Kind, length, a check of those two, and the payload's CRC-32. The first check tells a damaged
# length from a record that was cut short.
_HEAD = struct.Struct("<cIHI")
HEADER = b"H"
"""The kind of record that a run starts with. A later one starts it over."""
_SCRATCH_IN_MEMORY = 1 << 20
_SYNC_EVERY_SECONDS = 1.0


class Unavailable(OSError):
    """A file could not be opened or locked, and nothing was written. It may work later."""


class _Taken(Unavailable):
    """Another run has the file's lock."""


def is_trace(path: Path) -> bool:
    """Whether `path` is a file that starts as a trace does."""
    try:
        if path.is_file():
            with path.open("rb") as file:
                return file.read(len(SIGNATURE)) == SIGNATURE
    except OSError:
        pass
    return False


def holds_no_run(path: Path) -> bool:
    """Whether a trace is not there, or was cut off before the end of its first record."""
    try:
        with path.open("rb") as file:
            start = file.read(_START.size + _HEAD.size)
            size = file.seek(0, os.SEEK_END)
    except FileNotFoundError:
        return True
    except OSError:
        return False
    if not SIGNATURE.startswith(start[: len(SIGNATURE)]):
        return False
    if size < _START.size + _HEAD.size:
        return True
    kind, length, check, _ = _HEAD.unpack(start[_START.size :])
    return bool(check == _head_check(kind, length) and size < len(start) + length)


def _frame(kind: bytes, payload: bytes) -> bytes:
    size = len(payload)
    return _HEAD.pack(kind, size, _head_check(kind, size), zlib.crc32(payload)) + payload


def _head_check(kind: bytes, size: int) -> int:
    return zlib.crc32(kind + size.to_bytes(4, "little")) & 0xFFFF


def as_path(path: object) -> Path:
    """Return the path of a trace, or refuse what is none."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise InputError(f"A trace is given by the path of a file, not {path!r}")
    return Path(path)


class RecordFile:
    """A file of records. It is open only while in use, so nobody has to close it."""

    def __init__(self, name: str, place: Path | IO[bytes]) -> None:
        self.name = name
        self._place = place
        self._path: Path | None = None
        """None for a scratch file, which has no name and stays open."""
        if isinstance(place, Path):
            self._path = place
        self.version = VERSION
        """The format in which the file was begun."""
        self.size = 0
        """The number of bytes up to the end of the last whole record."""
        self._run_start = _START.size
        """Where the last header is. What comes before it stays in the file, but is not read."""
        self._torn = 0
        """How many bytes of a record that was cut short follow the last whole one."""
        self._claim: IO[bytes] | None = None
        """The open and locked file, while this run is writing."""
        self._synced_size = 0
        self._synced_at = time.monotonic()

    @classmethod
    def create(cls, path: FilePath, first: Frame) -> "RecordFile":
        """Start a new file. An existing one is never overwritten."""
        file = cls(str(path), as_path(path).absolute())
        start = _START.pack(SIGNATURE, VERSION) + _frame(*first)
        try:
            with ExitStack() as undo:
                with file._open("xb") as stream:
                    # A start that fails holds no run, and must not bar the name.
                    undo.callback(os.remove, path)
                    file.size = stream.write(start)
                    stream.flush()
                    disk.sync(stream)
                undo.pop_all()
            disk.sync_name(Path(path))
        except FileExistsError:
            raise TraceError(
                f"{path} exists already, and a trace never overwrites a file. "
                "Choose another name, delete the file, or resume the run that it holds."
            ) from None
        except OSError as error:
            raise TraceError(f"Cannot write the trace {path}: {error.strerror}") from None
        return file

    @classmethod
    def scratch(cls, first: Frame) -> "RecordFile":
        """Start a file without a name, which goes when it is no longer used."""
        stream = tempfile.SpooledTemporaryFile(_SCRATCH_IN_MEMORY)  # noqa: SIM115
        file = cls("the temporary record of this run", stream)
        weakref.finalize(file, stream.close)
        file.size = stream.write(_START.pack(SIGNATURE, VERSION) + _frame(*first))
        return file

    @classmethod
    def open(cls, path: FilePath) -> "RecordFile":
        """Check a file from end to end. A last record that was cut short does not count."""
        file = cls(str(path), as_path(path).absolute())
        try:
            with file._open("rb") as stream:
                file._check_start(stream.read(_START.size))
                file.size = _START.size
                while True:
                    record = file._read(stream)
                    if record is None:
                        break
                    kind, _ = record
                    if kind == HEADER:
                        file._run_start = file.size
                    file.size = stream.tell()
                file._torn = stream.seek(0, os.SEEK_END) - file.size
        except OSError as error:
            raise TraceError(f"Cannot read the trace {path}: {error.strerror}") from None
        if file.size == _START.size:
            raise TraceError(f"{path} was cut off before its settings, so it holds no run")
        file._synced_size = file.size
        return file

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Keep other runs from writing meanwhile, or refuse if one is at it."""
        with ExitStack() as stack:
            try:
                stack.enter_context(self._writing())
            except _Taken:
                raise TraceError(
                    f"Another run is writing {self.name}. Let it end, or resume a copy of the file."
                ) from None
            except OSError:
                pass  # If that lasts, `append` will say so.
            yield

    def append(self, records: list[Frame], durably: bool = False) -> None:
        """Add records after the last whole one, or raise OSError.

        The file is forced to the disk now and then, or at once if `durably`.
        """
        if not records and not (durably and self._synced_size < self.size):
            return
        data = b"".join(_frame(*record) for record in records)
        with self._writing() as stream:
            if stream.seek(0, os.SEEK_END) != self.size + self._torn:
                raise OSError("something else has changed the file")
            if self._torn:
                stream.seek(self.size)
                stream.truncate(self.size)
                self._torn = 0
            stream.write(data)
            stream.flush()
            for kind, payload in records:
                if kind == HEADER:
                    self._run_start = self.size
                self.size += _HEAD.size + len(payload)
            is_due = durably or time.monotonic() - self._synced_at > _SYNC_EVERY_SECONDS
            if is_due and self._path is not None:
                disk.sync(stream)
                self._synced_size = self.size
                self._synced_at = time.monotonic()
                # An open file can be written to even after it has been deleted.
                self._path.stat()

    @contextmanager
    def _writing(self) -> Iterator[IO[bytes]]:
        """Give the file open and locked. Inside another such block, it is so already."""
        if self._claim is not None:
            yield self._claim
            return
        try:
            opened = self._open("r+b")
        except FileNotFoundError:
            raise
        except OSError as error:
            raise Unavailable(error.errno, error.strerror) from error
        stream = opened.__enter__()
        if self._path is None:
            yield stream
            return
        try:
            if not disk.lock(stream):
                raise _Taken("another run is writing it")
            self._claim = stream
            yield stream
        finally:
            if self._claim is not None:
                self._claim = None
                disk.unlock(stream)
            # Only what `append` has already failed to write can fail here.
            with suppress(OSError):
                stream.close()

    def __iter__(self) -> Iterator[Frame]:
        offset = self._run_start
        while offset < self.size:
            try:
                with self._open("rb") as stream:
                    stream.seek(offset)
                    record = self._read(stream)
                    offset = stream.tell()
            except OSError as error:
                raise TraceError(f"Cannot read {self.name}: {error.strerror}") from None
            if record is None:
                raise TraceError(f"{self.name} has become shorter since it was opened")
            yield record

    def _open(self, mode: str) -> AbstractContextManager[IO[bytes]]:
        if isinstance(self._place, Path):
            return self._place.open(mode)
        return nullcontext(self._place)

    def _check_start(self, start: bytes) -> None:
        if not start:
            raise TraceError(f"{self.name} is empty, not a seqsel trace")
        if len(start) < _START.size or not start.startswith(SIGNATURE):
            raise TraceError(
                f"{self.name} is not a seqsel trace. Write one with trace= or --trace."
            )
        _, self.version = _START.unpack(start)
        if self.version > VERSION:
            raise TraceError(
                f"{self.name} has trace format {self.version}, from a newer seqsel; this one "
                f"reads up to format {VERSION}. Upgrade seqsel to open it."
            )

    def _read(self, stream: IO[bytes]) -> Frame | None:
        """Return the next record, or None if the file ends before the record does."""
        offset = stream.tell()
        head = stream.read(_HEAD.size)
        if len(head) < _HEAD.size:
            return None
        kind, size, head_check, crc = _HEAD.unpack(head)
        last = head
        if head_check == _head_check(kind, size):
            last = stream.read(size)
            if len(last) < size:
                return None
            if zlib.crc32(last) == crc:
                return kind, last
        # After a power cut, a file can end in zeros that were never written.
        rest = iter(lambda: stream.read(1 << 20), b"")
        if last.endswith(bytes(8)) and not any(chunk.strip(b"\0") for chunk in rest):
            return None
        raise TraceError(
            f"{self.name} is damaged: the record at byte {offset} fails its checksum. "
            f"A copy of its first {offset} bytes will open, and holds the run up to there."
        )
