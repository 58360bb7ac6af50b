"""Worker processes on a Dask cluster.

A Dask worker only relays messages to a `Child` of its own. So a model has the global random
state of a process to itself, and one that crashes does not take the cluster with it.
"""

import asyncio
import logging
import math
import threading
import time
import uuid
from collections import Counter
from concurrent.futures import CancelledError, Future, wait
from contextlib import suppress
from typing import Any

from seqsel.errors import InputError
from seqsel.runtime.parallel.child import Child
from seqsel.runtime.parallel.messages import WorkerLost

_POLL_SECONDS = 0.5
_PATIENCE_SECONDS = 30.0
_MAX_PLACEHOLDERS = 10_000
# A client that is killed cannot end its children, so they go when they have been idle this long.
_IDLE_SECONDS = 3600.0

_children: dict[str, tuple[Child, threading.Timer] | None] = {}
"""On a Dask worker: its children by key, or None for one that has been ended."""
_children_lock = threading.Lock()


class Cluster:
    """Places children on the least busy workers of a client, as those come and go."""

    def __init__(self, client: Any) -> None:
        self.client = client
        self.threads: dict[str, int] = {}
        """By the address of each worker, at the last look."""
        self._placed: Counter[str] = Counter()
        self._looked_at = self._told_at = -math.inf
        self._empty_since: float | None = None
        self._backlog: list[Any] = []

    def size(self) -> int:
        """Return how many children can run at once, just now."""
        now = time.monotonic()
        if now - self._looked_at > _POLL_SECONDS:
            self.check_connection()
            self.threads = dict(self.client.nthreads())
            self._looked_at = now
        if self.threads:
            self._empty_since = None
        elif self._empty_since is None:
            self._empty_since = now
        elif now - self._empty_since > _PATIENCE_SECONDS:
            self._empty_since = math.inf  # So that the warning comes only once.
            logging.getLogger("seqsel").warning(
                "The Dask cluster has no workers, so the run waits for one. If none is on its "
                "way, call cluster.scale() or cluster.adapt(). Ctrl-C stops the run."
            )
        return sum(self.threads.values())

    def start(self, program: str, hash_seed: str) -> "Relay":
        """Return a new child, on one of the workers that `size` last found."""
        threads = self.threads
        address = min(threads, key=lambda address: self._placed[address] / threads[address])
        self._placed[address] += 1
        return Relay(self, address, (program, hash_seed))

    def vacate(self, address: str) -> None:
        """Note that a child has ended, perhaps with its worker."""
        self._placed[address] -= 1
        self._looked_at = -math.inf

    def expect(self, seconds: float, width: int) -> None:
        """Show the scheduler the work to come, so that an adaptive cluster grows and shrinks.

        Our own tasks are tied to workers, and sent one at a time. So the rest stands in the
        scheduler as placeholders: tasks that no worker can run, each of the default duration.
        """
        import dask
        from dask.utils import parse_timedelta

        now = time.monotonic()
        if now - self._told_at < _POLL_SECONDS:
            return
        self._told_at = now
        self.check_connection()
        per_task = parse_timedelta(dask.config.get("distributed.scheduler.unknown-task-duration"))
        per_thread = parse_timedelta(dask.config.get("distributed.adaptive.target-duration"))
        # Half a thread's worth is left for the tasks that are running.
        seconds_shown = min(seconds, (width - 0.5) * per_thread)
        wanted = min(max(1, int(seconds_shown / per_task)), _MAX_PLACEHOLDERS)
        self._trim_backlog(wanted)
        keys = [f"seqsel-backlog-{uuid.uuid4().hex}" for _ in range(wanted - len(self._backlog))]
        if keys:
            self._backlog += self.client.map(
                bool, range(len(keys)), key=keys, resources={"seqsel-backlog": 1}
            )

    def dismiss(self) -> None:
        """Let an adaptive cluster shrink."""
        self._trim_backlog(0)
        self._told_at = -math.inf

    def _trim_backlog(self, count: int) -> None:
        while len(self._backlog) > count:
            self._backlog.pop().release()

    def check_connection(self) -> None:
        """Raise if the client has been closed, or has lost its scheduler."""
        if self.client.status != "running":
            raise InputError("The Dask client that was given as workers= is not connected")


class Relay:
    """A `Child` of the Dask worker at `address`, made from `arguments` with the first job."""

    def __init__(self, cluster: Cluster, address: str, arguments: tuple[str, str]) -> None:
        self._cluster = cluster
        self._client = cluster.client
        self._address = address
        self._key = uuid.uuid4().hex
        self._arguments: tuple[str, str] | None = arguments
        self._killed = False

    @property
    def is_gone(self) -> bool:
        """Whether its worker had left the cluster at the last look."""
        return self._address not in self._cluster.threads

    def ask(self, message: bytes) -> bytes:
        """Send a job and wait for its reply, or raise `WorkerLost`."""
        from distributed import KilledWorker

        try:
            reply = self._fetch(message)
        except (KilledWorker, CancelledError, OSError) as error:
            reply = f"{type(error).__name__} from Dask: {error}"
        except InputError:
            raise
        except Exception as error:
            self._cluster.check_connection()
            raise InputError(
                f"Dask could not run a job on {self._address}: {type(error).__name__}: {error}. "
                "Each machine needs the same versions of Python, Dask and seqsel."
            ) from error
        if isinstance(reply, str):
            raise WorkerLost(reply)
        return reply

    def _fetch(self, message: bytes) -> bytes | str:
        """Return the child's reply or, as text, why there is none."""
        client = self._client
        arguments = self._arguments
        self._arguments = None
        task = client.submit(
            _relay, self._key, arguments, message, workers=[self._address], pure=False
        )
        try:
            # Not task.result(timeout). If that runs out just as the reply comes, it cancels a
            # request that all of the client's tasks share, and none can be fetched ever after.
            reply: Future[bytes | str] = asyncio.run_coroutine_threadsafe(
                client.gather(task, asynchronous=True), client.loop.asyncio_loop
            )
            # A task that is tied to a dead worker waits for ever, so keep looking for the worker.
            while not wait([reply], _POLL_SECONDS).done:
                if self._killed or not client.nthreads([self._address]):
                    return "its Dask worker has gone"
            return reply.result()
        finally:
            task.release()

    def kill(self) -> None:
        """End the child now, whatever it is doing."""
        self._killed = True
        self._cluster.vacate(self._address)
        # If the worker or the client has gone, so has the child, or it will when idle.
        with suppress(Exception):
            if self._client.status == "running" and self._client.nthreads([self._address]):
                self._client.run(_end, self._key, workers=[self._address], callback_timeout=10)


def _relay(key: str, arguments: tuple[str, str] | None, message: bytes) -> bytes | str:
    """Return the child's reply, or why there is none."""
    timer = threading.Timer(_IDLE_SECONDS, _end, [key])
    timer.daemon = True
    with _children_lock:
        if key not in _children:
            # Only a first job may start a child: a later one relies on what the child knew.
            if arguments is None:
                return "its Dask worker has restarted"
            _children[key] = Child(*arguments), timer
        known = _children[key]
        if known is None:
            return "it had been ended"
        child, earlier = known
        _children[key] = child, timer
    if earlier is not timer:
        earlier.cancel()
    try:
        return child.ask(message)
    except WorkerLost as lost:
        return str(lost)
    finally:
        timer.start()


def _end(key: str) -> None:
    with _children_lock:
        known = _children.get(key)
        _children[key] = None
    if known is not None:
        child, timer = known
        timer.cancel()
        child.kill()
