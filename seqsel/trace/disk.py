"""Lock a file and force it to the disk, as Linux, macOS and Windows each want it done."""

import errno
import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import IO

if sys.platform == "win32":
    import msvcrt

    # A lock there bars readers too, so it is put on a byte that no trace reaches.
    _LOCKED_BYTE = 1 << 40

    def _set_lock(stream: IO[bytes], on: bool) -> None:
        mode = msvcrt.LK_UNLCK
        if on:
            mode = msvcrt.LK_NBLCK
        position = os.lseek(stream.fileno(), 0, os.SEEK_CUR)
        os.lseek(stream.fileno(), _LOCKED_BYTE, os.SEEK_SET)
        try:
            msvcrt.locking(stream.fileno(), mode, 1)
        finally:
            os.lseek(stream.fileno(), position, os.SEEK_SET)

else:

    def _set_lock(stream: IO[bytes], on: bool) -> None:
        with suppress(ImportError):  # Python in a browser has no locks.
            import fcntl

            if on:
                fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
            else:
                fcntl.flock(stream, fcntl.LOCK_UN)


def lock(stream: IO[bytes]) -> bool:
    """Return False if another has the lock. Where a file system has no locks, nobody does."""
    try:
        _set_lock(stream, True)
    except OSError as error:
        return error.errno not in (errno.EAGAIN, errno.EACCES)
    return True


def unlock(stream: IO[bytes]) -> None:
    """Give the lock up. Closing would not, if a forked process still has the file."""
    with suppress(OSError):
        _set_lock(stream, False)


def sync(stream: IO[bytes]) -> None:
    """Wait until what has been flushed is on the disk, if the file system can tell."""
    if sys.platform == "darwin":
        import fcntl

        # Its fsync leaves the data in the drive's cache.
        with suppress(OSError):
            fcntl.fcntl(stream, fcntl.F_FULLFSYNC)
            return
    try:
        os.fsync(stream.fileno())
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):
            raise


def sync_name(path: Path) -> None:
    """Make a new file's name last too. Windows cannot open a folder to do so."""
    with suppress(OSError):
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
