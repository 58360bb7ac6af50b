"""The file that lets a long run go on: a line of JSON for its question, then one for each entry."""

import json
import math
import os
import time
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from seqsel.errors import TraceError
from seqsel.trace import disk
from seqsel.trace.frames import FilePath, as_path

_SYNC_SECONDS = 1.0
_TAKEN = "another run is writing to it, or has done so. Start again once that has ended"
_START_OVER = "start over"
_START = b'{"format": "seqsel '


class Format(NamedTuple):
    """What a file holds. Only `run` and `version` are stored; the rest is for messages."""

    run: str
    """The kind of run, such as "tournament"."""
    version: int
    entries: str
    """What is saved, such as "matches"."""
    redone: str
    """What becomes of an entry whose line is deleted."""


class ProgressFile:
    """Reads the file at `path`, if there is one. It is open only while a line is written."""

    def __init__(self, path: FilePath, format: Format) -> None:
        self.path = as_path(path).absolute()
        self._format = format
        self._name = f"seqsel {format.run}"
        self.question: dict[str, Any] = {}
        self.entries: list[list[Any]] = []
        """Those that the file held when it was opened."""
        self.why_started_over = ""
        self.failure = ""
        """Why the latest entries are not in the file, if they are not."""
        self._unwritten = b""
        self._synced_at = -math.inf
        self._size = 0
        """The number of bytes up to the end of the last whole line."""
        self._length = 0
        """The length of the whole file, as this run last read it or left it."""
        try:
            self._read()
        except FileNotFoundError:
            pass
        except OSError as error:
            raise TraceError(f"Cannot read {path}: {error.strerror}") from None

    def begin(self, question: dict[str, Any], **details: object) -> None:
        """Start the file with `question` and `details`, or see that it is of the same question."""
        if self.question:
            self._check_same(question)
        else:
            header = {"format": self._name, "version": self._format.version}
            self._unwritten = _line(header | question | details)
        self.write()
        if self.failure:
            raise TraceError(self.failure)

    def _check_same(self, question: dict[str, Any]) -> None:
        for key, value in question.items():
            saved = self.question.get(key)
            if saved == value:
                continue
            difference = f"{key}={saved!r}, not {value!r}"
            if key == "systems":
                difference = "other systems"
            raise TraceError(
                f"{self.path} holds a {self._format.run} with {difference}. To go on with it, ask "
                "the same question. To start anew, choose another name or delete the file."
            )

    def add(self, entry: Sequence[object]) -> None:
        """Save a list or tuple of values that JSON can hold."""
        self._unwritten += _line([_checksum(entry), *entry])
        self.write(sync=time.monotonic() - self._synced_at > _SYNC_SECONDS)

    def start_over(self, why: str) -> None:
        """Save that the entries so far no longer count. They stay in the file, but are not read."""
        self.add([_START_OVER, why])
        self.entries = []
        self.why_started_over = why

    def write(self, sync: bool = True) -> None:
        """Write what is owed after the last whole line. What fails is tried again next time."""
        mode = "r+b"
        if not self._size:
            mode = "ab"  # This makes the file, if there is none yet.
        try:
            # Closing the file gives up its lock.
            with self.path.open(mode, buffering=0) as file:
                if not disk.lock(file) or file.seek(0, os.SEEK_END) != self._length:
                    raise OSError(0, _TAKEN)
                file.seek(self._size)
                self._length = file.truncate(self._size)
                try:
                    if file.write(self._unwritten) < len(self._unwritten):
                        raise OSError(0, "there is no room left")
                    if sync:
                        disk.sync(file)
                        self._synced_at = time.monotonic()
                    self._length = self._size = self._size + len(self._unwritten)
                    self._unwritten = b""
                    self.failure = ""
                except BaseException:
                    file.truncate(self._size)  # Half a first line would bar the name.
                    raise
        except OSError as error:
            self.failure = (
                f"Cannot save the {self._format.entries} in {self.path}: {error.strerror}."
            )

    def _read(self) -> None:
        with self.path.open("rb") as file:
            first = file.readline(1 << 16)
            if not first:
                return
            self.question = self._header(first)
            self._size = len(first)
            self._length = len(first)
            for number, line in enumerate(file, 2):
                self._length += len(line)
                if not line.endswith(b"\n"):
                    return  # The run was killed as it wrote this.
                try:
                    check, *entry = json.loads(line)
                    if check != _checksum(entry):
                        raise ValueError
                    self._take_in(entry)
                except (ValueError, TypeError):
                    raise TraceError(
                        f"{self.path} is damaged at line {number:,}. Delete that line, and "
                        f"{self._format.redone}."
                    ) from None
                self._size += len(line)

    def _take_in(self, entry: list[Any]) -> None:
        if entry[0] == _START_OVER:
            self.entries = []
            self.why_started_over = entry[1]
        else:
            self.entries.append(entry)

    def _header(self, line: bytes) -> dict[str, Any]:
        try:
            header = dict(json.loads(line))
            is_ours = header["format"] == self._name and line.endswith(b"\n")
            is_newer = header["version"] > self._format.version
        except (ValueError, TypeError, KeyError):
            is_ours = False
        if not is_ours:
            raise TraceError(
                f"{self.path} exists, and is not the file of a {self._format.run}. "
                "Choose another name."
            )
        if is_newer:
            raise TraceError(
                f"{self.path} has format {header['version']}, from a newer seqsel; this one "
                f"reads up to format {self._format.version}. Upgrade seqsel to go on with it."
            )
        return header


def is_progress_file(path: Path) -> bool:
    """Whether `path` is a file that starts as these do."""
    try:
        if path.is_file():
            with path.open("rb") as file:
                return file.read(len(_START)) == _START
    except OSError:
        pass
    return False


def _line(entry: object) -> bytes:
    return f"{json.dumps(entry)}\n".encode()


def _checksum(entry: object) -> int:
    return zlib.crc32(_line(entry))
