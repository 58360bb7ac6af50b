"""What `workers=` stands for: how many processes may run at once, and where they start."""

import os
import pickle
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from seqsel.errors import InputError
from seqsel.runtime.parallel import hash_seed
from seqsel.runtime.parallel.child import Child
from seqsel.runtime.parallel.cluster import Cluster
from seqsel.support import checks

MAX_PROCESSES = 128
THREAD_NAME = "seqsel-worker"


class _ThisMachine:
    """Has the methods of a `Cluster`, but never grows or shrinks."""

    start = Child

    def __init__(self, size: int) -> None:
        self._size = size

    def size(self) -> int:
        return self._size

    def expect(self, seconds: float, width: int) -> None: ...
    def dismiss(self) -> None: ...


Workforce = _ThisMachine | Cluster


class Process:
    """A worker process, with a thread that hands it its next job as soon as it has done one.

    It answers with the function `answer` of the module named `program`.
    """

    def __init__(self, force: Workforce, program: str, seed: str | None = None) -> None:
        self.child = force.start(program, seed or hash_seed.for_workers())
        self._sender = ThreadPoolExecutor(1, THREAD_NAME)

    def submit(self, job: object) -> Future[bytes]:
        """Queue a job, and return its reply to come."""
        return self._sender.submit(self.child.ask, pickle.dumps(job, protocol=5))

    def end(self) -> None:
        """End the process now, whatever it is doing."""
        self.child.kill()
        self._sender.shutdown(cancel_futures=True)


def cores() -> int:
    """Return how many cores this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def workforce(workers: Any) -> Workforce:
    """Return that of a Dask client, a number of local processes, or None for all cores."""
    if hasattr(workers, "nthreads"):
        return Cluster(workers)
    if workers is None:
        return _ThisMachine(min(cores(), MAX_PROCESSES))
    if not hasattr(workers, "__index__"):
        raise InputError(
            f"workers must be a number of processes or a dask.distributed.Client, not {workers!r}"
        )
    if checks.whole_number("workers", workers, 1) > MAX_PROCESSES:
        raise InputError(
            f"{workers:,} workers are too many: {MAX_PROCESSES} at most, or use a Dask cluster"
        )
    return _ThisMachine(int(workers))
