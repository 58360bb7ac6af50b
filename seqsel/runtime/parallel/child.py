"""A worker process, seen from the process that starts it."""

import errno
import json
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress

from seqsel.errors import InputError
from seqsel.runtime.parallel import messages
from seqsel.runtime.parallel.messages import WorkerLost

# A fresh interpreter needs no `if __name__ == "__main__"` in the user's script, and works the
# same from a notebook, on every platform, and inside a Dask worker.
_START = (
    "import json, sys; sys.path[:] = json.loads(sys.argv.pop()); "
    "from seqsel.runtime.parallel.serving import serve; from {} import answer; serve(answer)"
)
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Child:
    """A worker on this machine. It ends by itself if this process does."""

    is_gone = False

    def __init__(self, program: str, hash_seed: str) -> None:
        try:
            try:
                self._process = _start(program, hash_seed)
            except OSError as error:
                if error.errno != errno.EMFILE:
                    raise
                _allow_more_files()
                self._process = _start(program, hash_seed)
        except OSError as error:
            raise InputError(
                f"Another worker process cannot be started: {error.strerror}. Each takes two open "
                "files. Use fewer workers or isolated systems, or raise the limit (ulimit -n)."
            ) from error
        self._ending = threading.Lock()
        self._in_use = threading.Lock()

    def ask(self, message: bytes) -> bytes:
        """Send a job and wait for its reply, or raise `WorkerLost`."""
        process = self._process
        assert process.stdin is not None
        assert process.stdout is not None
        with self._in_use:
            try:
                messages.write(process.stdin, message)
                return messages.read(process.stdout)
            except (OSError, EOFError, ValueError):
                status = self._end()
        if status < 0:
            raise WorkerLost(f"signal {-status}")
        raise WorkerLost(f"exit status {status}")

    def kill(self) -> None:
        """End the process now, whatever it is doing."""
        process = self._process
        self._end()
        with self._in_use:
            for pipe in (process.stdin, process.stdout):
                with suppress(OSError):
                    pipe.close()  # type: ignore[union-attr]

    def _end(self) -> int:
        with self._ending:
            # Once it has been waited for, its number may be another's.
            if self._process.returncode is None:
                end_with_descendants(self._process.pid)
                self._process.kill()
                self._process.wait()
                _await_descendants(self._process.pid)
            return self._process.wait()


def end_with_descendants(worker: int) -> None:
    """End a worker, and the programs that its model has started."""
    with suppress(OSError):
        if sys.platform == "win32":
            command = ["taskkill", "/F", "/T", "/PID", str(worker)]
            subprocess.run(command, capture_output=True, creationflags=subprocess.CREATE_NO_WINDOW)
        else:
            os.killpg(worker, signal.SIGKILL)


def _await_descendants(worker: int) -> None:
    """Give them a moment to go, so that their files and ports are free when the run returns."""
    if sys.platform != "win32":
        with suppress(OSError):
            for _ in range(50):
                os.killpg(worker, 0)
                time.sleep(0.01)


def _start(program: str, hash_seed: str) -> "subprocess.Popen[bytes]":
    # In a group of its own: Ctrl-C at the terminal is for the run to hear, not its workers.
    flags = 0
    if sys.platform == "win32":
        flags = subprocess.CREATE_NEW_PROCESS_GROUP
    path = json.dumps(list(map(str, sys.path)))
    stderr = None
    if sys.__stderr__ is None:
        stderr = subprocess.DEVNULL  # A windowed program has no standard error to pass on.
    return subprocess.Popen(
        [sys.executable, "-P", "-c", _START.format(program), path],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=stderr,
        env=_ONE_THREAD | dict(os.environ) | {"PYTHONHASHSEED": hash_seed},
        start_new_session=True,
        creationflags=flags,
    )


def _allow_more_files() -> None:
    """Double the soft limit of open files, which on macOS starts at 256."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = 2 * soft
        if hard != resource.RLIM_INFINITY:
            wanted = min(wanted, hard)
        with suppress(ValueError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
