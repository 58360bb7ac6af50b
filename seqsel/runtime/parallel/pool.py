"""Share independent tasks among processes: the trials of `evaluate`, a tournament's matches."""

import pickle
import time
import traceback
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any, Generic, Self, TypeVar

import cloudpickle

from seqsel.errors import InputError, ModelError
from seqsel.instruments import Parcel, Reach, pack
from seqsel.runtime.parallel.messages import FATAL_LOSSES, WorkerLost
from seqsel.runtime.parallel.workforce import Process, workforce

_Task = TypeVar("_Task")
_Outcome = TypeVar("_Outcome")
_IN_THIS_PROCESS = "With workers=1 everything runs in this process."
# Quick tasks travel together, so that the journey is a small part of a job.
_JOB_SECONDS = 0.5
_LOOK_SECONDS = 0.2

_function: Callable[[Any], Any] | None = None
"""In a worker process: what its first job brought."""


class _Member(Process):
    """A process of the pool."""

    is_new = True
    tasks: Sequence[int] = ()


class Pool(Generic[_Task, _Outcome]):
    """Calls one function on many tasks. The function is sent to each process once."""

    def __init__(self, function: Callable[[_Task], _Outcome], workers: Any) -> None:
        self._function = function
        self._force = workforce(workers)
        self._idle: list[_Member] = []
        self._busy: dict[Future[bytes], _Member] = {}
        self._seconds_each = 0.0
        self.parcel: Parcel | None = None
        """The packed function, unless it runs in this process."""
        if hasattr(workers, "nthreads") or self._force.size() > 1:
            try:
                self.parcel = pack(function, Reach({0: function}))
            except Exception as error:
                raise InputError(
                    f"The systems cannot be sent to other processes ({error}). {_IN_THIS_PROCESS}"
                ) from error

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        for member in (*self._idle, *self._busy.values()):
            member.end()
        self._force.dismiss()

    @property
    def size(self) -> int:
        """How many tasks can run at once."""
        if self.parcel is None:
            return 1
        return max(1, self._force.size())

    def running(self) -> list[int]:
        """Return the positions of the tasks that workers are busy with. Any thread may ask."""
        positions: list[int] = []
        for member in list(self._busy.values()):
            positions += member.tasks
        return positions

    def outcomes(
        self, tasks: Sequence[_Task], describe: Callable[[_Task], str]
    ) -> Iterator[tuple[int, _Outcome]]:
        """Yield each task's position and outcome, as they come. A lost task is done again."""
        if self.parcel is None:
            for position, task in enumerate(tasks):
                yield position, self._function(task)
            return
        waiting: deque[int] = deque(range(len(tasks)))
        losses: Counter[int] = Counter()
        while waiting or self._busy:
            left = len(waiting) + len(self._busy)
            self._force.expect(left * (self._seconds_each or _JOB_SECONDS), left)
            self._hand_out(tasks, waiting, losses)
            if not self._busy:
                time.sleep(_LOOK_SECONDS)
            for reply in wait(self._busy, _LOOK_SECONDS, FIRST_COMPLETED).done:
                member = self._busy[reply]
                try:
                    done, seconds, error = pickle.loads(reply.result())
                except WorkerLost as lost:
                    self._busy.pop(reply).end()
                    waiting.extendleft(reversed(member.tasks))
                    _count_loss(member, losses, f"({lost}) on {describe(tasks[member.tasks[0]])}")
                    continue
                member.is_new = False
                self._idle.append(self._busy.pop(reply))
                yield from zip(member.tasks, done, strict=False)
                if error is not None:
                    raise error
                waiting.extendleft(reversed(member.tasks[len(done) :]))
                self._seconds_each = seconds / len(done)

    def _hand_out(self, tasks: Sequence[_Task], waiting: deque[int], losses: Counter[int]) -> None:
        size = self._force.size()
        while waiting and len(self._busy) < size:
            # A task that was lost goes alone, so that the next loss names the cause.
            was_lost = waiting[0] in losses
            has_room = len(self._busy) + len(self._idle) < size
            if not self._idle or (was_lost and has_room):
                self._idle.append(_Member(self._force, __name__))
            member = self._idle[-1]
            count = 1
            if not was_lost:
                count = self._tasks_per_job(len(waiting), size)
            member.tasks = [waiting.popleft() for _ in range(count)]
            parcel = None
            if member.is_new:
                parcel = self.parcel
            reply = member.submit((parcel, [tasks[position] for position in member.tasks]))
            self._busy[reply] = self._idle.pop()

    def _tasks_per_job(self, waiting: int, processes: int) -> int:
        if not self._seconds_each:
            return 1
        affordable = _JOB_SECONDS / self._seconds_each
        return max(1, int(min(affordable, waiting / (2 * processes))))


def _count_loss(member: _Member, losses: Counter[int], how: str) -> None:
    """Mark a dead member's tasks as lost, and blame the model if that has happened too often."""
    for position in member.tasks:
        losses.setdefault(position, 0)
        # An older process may have left with its machine, before the task came.
        if member.is_new:
            losses[position] += 1
    if losses[member.tasks[0]] >= FATAL_LOSSES:
        raise ModelError(
            f"{FATAL_LOSSES} workers have died {how}. Does the model run out of memory, call "
            "os._exit(), or crash in a C library?"
        ) from None


def answer(job: bytes) -> bytes:
    """In a worker process: do tasks until the job's time is up, or one fails."""
    global _function
    done = []
    failure = None
    started = time.perf_counter()
    try:
        parcel, tasks = pickle.loads(job)
        if parcel:
            _function = parcel.unpack()
        assert _function is not None
        started = time.perf_counter()
        for task in tasks:
            done.append(_function(task))
            if time.perf_counter() - started > 2 * _JOB_SECONDS:
                break
    except (Exception, KeyboardInterrupt) as error:
        story = f"In a worker process:\n{''.join(traceback.format_exception(error))}"
        try:
            error.add_note(story)
            failure = pickle.loads(cloudpickle.dumps(error))
        except Exception:
            failure = ModelError(story)
    reply: bytes = cloudpickle.dumps((done, time.perf_counter() - started, failure))
    return reply
