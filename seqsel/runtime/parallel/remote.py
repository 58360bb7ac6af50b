"""Run systems in worker processes, and read ahead so that the workers seldom wait.

A procedure asks for one stage at a time, which is far too little for a message to a worker. So each
system has a `Channel` that is filled ahead of need, by jobs of about a tenth of a second. What an
observation is never depends on who made it or when, so the result is that of a single process.

A long run lives on one worker. If that worker dies, or another stands idle, the system is rebuilt
elsewhere from its seed, and a checksum shows that it is the same one.
"""

import math
import pickle
import time
from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, wait
from contextlib import ExitStack
from typing import TypeVar

from seqsel.core.observations import NOTHING
from seqsel.core.requests import Stages
from seqsel.errors import InputError
from seqsel.inspection.extra_calls import ExtraCalls
from seqsel.inspection.findings import Findings
from seqsel.inspection.watching import FIRST_WATCHED
from seqsel.instruments import NOT_COPIED, SharingNoticed, pending
from seqsel.runtime.feed import Seen, stages_at_hand
from seqsel.runtime.parallel import hash_seed
from seqsel.runtime.parallel.channel import Channel, RemoteTraceback
from seqsel.runtime.parallel.cluster import Cluster
from seqsel.runtime.parallel.messages import FATAL_LOSSES, Chunk, Draw, Reply, Setup, WorkerLost
from seqsel.runtime.parallel.worker import Sent, Worker
from seqsel.runtime.parallel.workforce import Workforce
from seqsel.runtime.report import NOTHING_TO_REPORT, Report
from seqsel.runtime.source import SLICE_SECONDS
from seqsel.runtime.streams import seeds_of
from seqsel.store.runs import Delivery
from seqsel.store.shelves import FileShelf
from seqsel.support.arrays import Floats

_JOB_SECONDS = 0.1
_AHEAD_SECONDS = 0.5
_MAX_AHEAD = 1 << 21
_MAX_DRAWS = 256
_LARGE_FIELD = 64
_TIMED_FIRST = 4
_WORTH_A_DRAW = 128
_WORKERS_EACH = 8
_OBSERVATIONS_COMPARED = 200
_REPLICATIONS_COMPARED = 5
_PATIENCE_SECONDS = 2.0
"""How long a check waits for a busy worker, which may hang on a run that nobody needs."""
_Found = TypeVar("_Found")
CLUSTER_ADVICE = (
    " A cluster also needs the same versions of Python, seqsel and the model's libraries."
)


class RemoteFeed:
    """A `Feed` whose systems run in the processes of a workforce.

    A system lives on one worker, unless its observations can be made in any order. If `isolated`,
    each system has a worker to itself. Workers start when they are first needed.
    """

    def __init__(
        self,
        setup_for: Callable[[int | None], Setup],
        seen: Seen,
        replicating: Container[int],
        force: Workforce,
        isolated: bool,
    ) -> None:
        self._setup_for = setup_for
        self._seen = seen
        self._replicating = replicating
        setup = setup_for(0)
        self._settings = setup.settings
        self._names = setup.settings.names
        self._shelves: Mapping[int, FileShelf] = {}
        self._spread: frozenset[int] = frozenset()
        """The systems that may run on several workers at once."""
        if setup.spreads:
            self._spread = setup.skippable
        self._force = force
        self._isolated = isolated
        self._width = 0
        """How many workers can run at once, as of the last look."""
        self._workers: list[Worker] = []
        self._channels: dict[int, Channel] = {}
        self._worker_of: dict[int, Worker] = {}
        self._unmovable: set[int] = set()
        self._findings: Mapping[int, Findings] = {}
        self.changed_names: dict[str, None] = {}
        """The user's objects that the systems have changed on the workers."""
        self._reads_ahead = False
        self._discarded = self._replies = 0
        self._checks_hash_seed = hash_seed.may_matter(setup.parcel) and not isolated
        self._latest: Channel | None = None
        """The last to have been given observations."""
        self._next_plan_at = self._seconds_worked = 0.0

    @property
    def surplus(self) -> int:
        """How many observations were drawn ahead and not handed over."""
        return self._discarded + sum(channel.unused for channel in self._channels.values())

    def activity(self) -> tuple[int | None, object]:
        """Return no system, since several run at once, and the number of replies so far."""
        if not self._width:
            # No model is to blame for a wait for a cluster's first worker, so the mark moves.
            return None, time.monotonic()
        return None, self._replies

    def expect(self, parts: Mapping[int, int]) -> None:
        """Start on all the parts of a stage of fixed size."""
        for system, count in parts.items():
            channel = self._channel(system)
            channel.needed = max(channel.needed, channel.used + count)
        self._reads_ahead = False

    def take(self, system: int, most: int) -> Floats:
        """Return up to `most` observations of one system."""
        channel = self._channel(system)

        def has_answered() -> bool:
            return len(channel) > 0 or channel.end is not None

        if not most:
            # It takes one observation, drawn ahead, to have the system rebuilt.
            channel.needed = max(channel.needed, channel.used + 1)
            while not (len(channel) or channel.end or channel.report.readings):
                self._run_until(has_answered)
            return NOTHING
        self._run_until(has_answered)
        if not has_answered():
            return NOTHING
        return channel.pop(most)

    def stages(self, request: Stages, most: int) -> Floats:
        """Return up to `most` of the stages asked for."""
        # This runs for every system at every elimination, so it spares itself calls.
        try:
            channels = [self._channels[system] for system in request.systems]
        except KeyError:
            channels = [self._channel(system) for system in request.systems]
        self._reads_ahead = True

        def is_ready() -> bool:
            # The first system with nothing to give decides, so the same error comes as in turns.
            spent = [channel for channel in channels if channel.position == len(channel.values)]
            return not spent or spent[0].end is not None

        if not self._run_until(is_ready, channels):
            return NOTHING.reshape(len(channels), 0)
        return stages_at_hand(channels, request, most)

    def report(self, system: int) -> Report:
        """Return what a system has shown besides its observations."""
        if system not in self._channels:
            return NOTHING_TO_REPORT
        return self._channels[system].report

    def go_by(self, findings: Mapping[int, Findings]) -> None:
        """Learn the findings on each system, before it is drawn from."""
        self._findings = findings
        for worker in self._workers:
            worker.go_by(findings)

    def keep_in(self, shelves: Mapping[int, FileShelf]) -> None:
        """Learn where each system's runs are stored, before it is drawn from."""
        self._shelves = shelves

    def examine(self, system: int, check: Callable[[ExtraCalls], _Found]) -> _Found | None:
        """Run a check on a worker that has the system; None if it keeps killing workers."""
        for _ in range(FATAL_LOSSES):
            worker = self._idle_worker_for(system)
            future = worker.send_check(system, check)
            while not future.done():
                wait([future], SLICE_SECONDS)
            try:
                reply: Reply = pickle.loads(future.result())
            except WorkerLost:
                self._replace(worker)
                continue
            self._take_note_of(reply)
            print(reply.printed, end="")
            self._discarded += reply.extra_calls
            found: _Found | None = reply.found
            return found
        return None

    def release(self, system: int) -> None:
        """Close a system that is no longer needed."""
        channel = self._channels.pop(system, None)
        if channel is not None:
            self._discarded += channel.unused
        owner = self._worker_of.pop(system, None)
        if owner is not None and self._isolated:
            self._end_worker(owner)
            return
        for worker in self._workers:
            worker.release(system)

    def abort(self) -> None:
        """End the workers. New ones rebuild the systems if they are asked for again."""
        while self._workers:
            self._end_worker(self._workers[-1])
        self._discarded = self.surplus
        self._channels.clear()
        self._force.dismiss()

    close = abort

    def _channel(self, system: int) -> Channel:
        if system not in self._channels:
            name = self._names[system]
            seen = self._seen.of(system)
            self._channels[system] = Channel(system, name, seen, system in self._replicating)
        return self._channels[system]

    def _idle_worker_for(self, system: int) -> Worker:
        """Return a worker that can run a system, and has nothing else to do."""
        self._review_workforce([self._channel(system)])
        while not self._width:
            time.sleep(SLICE_SECONDS)
            self._review_workforce([self._channel(system)])
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while True:
            for worker in list(self._workers):
                self._collect(worker)
            able = self._workers_for(system)
            idle = [worker for worker in able if not worker.sent]
            if idle:
                return idle[0]
            if not able:
                return self._new_worker_for(system)
            if time.monotonic() > deadline:
                self._replace(able[0])
                return self._new_worker_for(system)
            self._await_reply(SLICE_SECONDS)

    def _workers_for(self, system: int) -> list[Worker]:
        if system in self._worker_of:
            return [self._worker_of[system]]
        if self._isolated:
            return []
        return list(self._workers)

    def _new_worker_for(self, system: int) -> Worker:
        if self._isolated:
            return self._assign(system, self._start_worker(system))
        # All start at once, so that the race need not wait for the others.
        width = min(self._width, len(self._names))
        worker = self._start_worker()
        while len(self._workers) < width:
            self._start_worker()
        return worker

    def _run_until(self, is_ready: Callable[[], bool], racing: Iterable[Channel] = ()) -> bool:
        """Collect replies and send jobs until `is_ready`, or for one time slice; say which.

        Of the `racing` systems, only the next observation is sure to be needed.
        """
        deadline = time.monotonic() + SLICE_SECONDS
        while True:
            collected = [self._collect(worker) for worker in list(self._workers)]
            ready = is_ready()
            has_room = any(collected) or self._running() < max(1, self._width)
            if not ready or (has_room and time.monotonic() >= self._next_plan_at):
                self._plan(racing)
            left = deadline - time.monotonic()
            if ready or left <= 0:
                return ready
            self._await_reply(left)

    def _plan(self, racing: Iterable[Channel]) -> None:
        started = time.monotonic()
        for channel in racing:
            channel.needed = channel.used + 1
        self._dispatch()
        # Planning looks at every system, so in a large field it must not come at every call.
        self._next_plan_at = started + min(10 * (time.monotonic() - started), _JOB_SECONDS / 2)

    def _await_reply(self, seconds: float) -> None:
        if not self._running():
            time.sleep(seconds / 10)
        replies = [worker.sent[0].future for worker in self._workers if worker.sent]
        wait(replies, seconds, FIRST_COMPLETED)

    def _running(self) -> int:
        return len([worker for worker in self._workers if worker.sent])

    def _collect(self, worker: Worker) -> bool:
        """Take in the replies that a worker has ready; return whether there were any."""
        collected = False
        while worker.sent and worker.sent[0].future.done():
            collected = True
            try:
                reply: Reply = pickle.loads(worker.sent[0].future.result())
            except WorkerLost as lost:
                self._lose(worker, str(lost))
                break
            self._receive(worker, worker.sent.popleft(), reply)
        return collected

    def _take_note_of(self, reply: Reply) -> None:
        self._replies += 1
        self.changed_names |= dict.fromkeys(reply.changed)
        if reply.shared:
            raise SharingNoticed(reply.shared, reply.needs_processes)
        if reply.broken:
            advice = ""
            if isinstance(self._force, Cluster):
                advice = CLUSTER_ADVICE
            raise InputError(
                f"Something that the systems use {NOT_COPIED}: loading it there gave "
                f"{reply.broken.strip().splitlines()[-1]}. Build it inside each "
                f"system's function.{advice}"
            ) from RemoteTraceback(f"\n{reply.broken}")

    def _receive(self, worker: Worker, sent: Sent, reply: Reply) -> None:
        self._take_note_of(reply)
        for system, runs in reply.made.items():
            for run in runs:
                self._shelves[system].put(run)
        if sent.is_rebuild:
            self._after_rebuild(worker, sent.expected, reply.chunks[0])
            return
        print(reply.printed, end="")
        awaited = set(sent.draws)
        for chunk in reply.chunks:
            if chunk.draw in awaited and chunk.draw.system in self._channels:
                self._latest = self._channels[chunk.draw.system]
                self._latest.receive(chunk)
                self._seconds_worked += chunk.seconds_each * len(chunk.values)
            else:
                self._discarded += len(chunk.values)

    def _lose(self, worker: Worker, how: str) -> None:
        for draw in worker.sent[0].draws:
            if draw.count and draw.system in self._channels:
                self._channels[draw.system].lose(draw, how)
        self._replace(worker)

    def _replace(self, worker: Worker) -> None:
        """Forget a worker. What it owed is asked of others, which rebuild its systems."""
        affected = set(worker.systems)
        for sent in worker.sent:
            affected.update(draw.system for draw in sent.draws if draw.count)
        self._end_worker(worker)
        for system in affected & self._channels.keys():
            self._start_over(system)

    def _start_over(self, system: int) -> None:
        self._channels[system].start_over()
        for worker in self._workers:
            for sent in worker.sent:
                sent.draws = [draw for draw in sent.draws if draw.system != system]

    def _end_worker(self, worker: Worker) -> None:
        self._workers.remove(worker)
        for system in worker.systems:
            self._worker_of.pop(system, None)
        worker.end()

    def _start_worker(self, only_for: int | None = None) -> Worker:
        worker = Worker(self._force, self._setup_for(only_for))
        worker.go_by(self._findings)
        self._workers.append(worker)
        return worker

    def _review_workforce(self, channels: list[Channel]) -> None:
        """Tell a cluster what is to come, and learn who has joined or left."""
        seconds_owed = sum(
            max(0, channel.needed - channel.received) * channel.seconds_each for channel in channels
        )
        width = len(channels)
        if self._spread:
            width *= _WORKERS_EACH
        # A race is likely to go on for about as long as it has lasted.
        self._force.expect(max(seconds_owed, self._seconds_worked), width)
        self._width = self._force.size()
        for worker in list(self._workers):
            if worker.child.is_gone and not worker.sent:
                self._end_worker(worker)

    def _compare_hash_seeds(self, channel: Channel) -> None:
        """Warn if a system starts differently in processes whose sets are in another order."""
        count = _OBSERVATIONS_COMPARED
        if channel.system in self._replicating:
            count = _REPLICATIONS_COMPARED
        draw = Draw(channel.system, 0, count)
        chunks: list[Chunk] = []
        with ExitStack() as stack:
            replies = []
            for seed in hash_seed.TO_COMPARE:
                worker = Worker(self._force, self._setup_for(None), seed)
                stack.callback(worker.end)
                worker.go_by(self._findings)
                worker.send([draw])
                replies.append(worker.sent[0].future)
            for reply in replies:
                if not reply.exception():
                    chunks += pickle.loads(reply.result()).chunks
        self._checks_hash_seed = False
        if len({chunk.values.tobytes() for chunk in chunks}) > 1:
            channel.report = channel.report.joined(Report({hash_seed.WARNING: 0}))

    def _dispatch(self) -> None:
        """Give a job to each worker that has room for one."""
        channels = list(self._channels.values())
        self._review_workforce(channels)
        if not self._width:
            return
        if self._checks_hash_seed:
            self._compare_hash_seeds(channels[0])
        ahead = 0
        if self._reads_ahead:
            ahead = self._how_far_ahead(channels)
        if self._isolated:
            openings = self._isolated_openings(channels)
        else:
            openings = self._openings(channels)
        for worker in openings:
            channels.sort(key=_spare)
            draws = self._job_for(worker, channels, ahead)
            if draws:
                worker.send(draws, deliveries=self._deliveries(draws))
            elif not worker.sent and self._reads_ahead and not self._isolated:
                self._rebuild(worker)

    def _deliveries(self, draws: list[Draw]) -> dict[int, Delivery]:
        """Return the stored runs that a worker can use for some draws."""
        deliveries = {}
        for draw in draws:
            if draw.system not in self._shelves:
                continue
            positions = set(range(draw.start, draw.start + draw.count))
            if draw.start < pending.READ:
                positions.update(range(FIRST_WATCHED))  # They say what more is to be watched.
            seeds = seeds_of(self._names[draw.system], self._settings)
            may_pass_over = not self._settings.keeps_empty_runs
            shelf = self._shelves[draw.system]
            deliveries[draw.system] = shelf.delivery(seeds, positions, may_pass_over)
        return deliveries

    def _how_far_ahead(self, channels: list[Channel]) -> int:
        """Return how many observations of each system to ask for, beyond those needed."""
        if not all(channel.seconds_each for channel in channels):
            return 1
        seconds = sum(channel.seconds_each for channel in channels) / self._width
        # However slow the model, there must be enough asked for to keep all workers busy.
        least = 0
        if self._width > 1:
            least = math.ceil(self._width / len(channels))
        used = max(channel.used for channel in channels)
        # A draw of only a few cheap observations costs more than they do.
        most = min(_MAX_AHEAD // len(channels), max(used // 4, min(4 * used, _WORTH_A_DRAW)))
        return max(least, min(int(_AHEAD_SECONDS / seconds), most))

    def _isolated_openings(self, channels: list[Channel]) -> Iterator[Worker]:
        """Yield the idle workers of the systems that are most behind, while there is room."""
        for channel in sorted(channels, key=_spare):
            worker = self._worker_of.get(channel.system)
            if self._running() >= self._width:
                break
            if worker is None and channel.end is None and _spare(channel) < 0:
                worker = self._assign(channel.system, self._start_worker(channel.system))
            if worker is not None and not worker.sent:
                yield worker

    def _openings(self, channels: list[Channel]) -> Iterator[Worker]:
        """Place new systems. Then yield the idle workers, and those that have only one job."""
        unplaced = [channel.system for channel in channels if channel.system not in self._worker_of]
        wanted = self._width
        if self._spread.isdisjoint(unplaced):
            wanted = min(wanted, len(channels))
        while len(self._workers) < wanted:
            self._start_worker()
        for system in unplaced:
            if system not in self._spread:
                self._assign(system, min(self._workers, key=lambda worker: len(worker.systems)))
        for jobs in (0, 1):
            yield from (worker for worker in self._workers if len(worker.sent) == jobs)

    def _assign(self, system: int, worker: Worker) -> Worker:
        self._worker_of[system] = worker
        worker.systems.add(system)
        if worker.incoming == system:
            worker.incoming = None
        return worker

    def _job_for(self, worker: Worker, channels: list[Channel], ahead: int) -> list[Draw]:
        """Return draws that take about `_JOB_SECONDS`, for the systems that are most behind."""
        mine = self._channels_for(worker, channels)
        is_large = len(channels) > _LARGE_FIELD
        untimed_seconds = _JOB_SECONDS * self._width / len(channels)
        draws: list[Draw] = []
        seconds = 0.0
        for channel in mine:
            # A system that was in a lost job goes alone, so that the next loss names the cause.
            if channel.losses and draws:
                continue
            # In a large field, a few systems are timed for all.
            if is_large and not self._find_pace(channel) and len(draws) == _TIMED_FIRST:
                break
            draw = channel.next_draw(ahead, _JOB_SECONDS / min(len(mine), 4))
            if draw:
                draws.append(draw)
                seconds += draw.count * channel.seconds_each or untimed_seconds
                if channel.losses or seconds >= _JOB_SECONDS or len(draws) == _MAX_DRAWS:
                    break
        return draws

    def _channels_for(self, worker: Worker, channels: list[Channel]) -> list[Channel]:
        """Return those of its own systems and, unless isolated, those that can run anywhere."""
        owners = self._worker_of
        if self._isolated:
            return [channel for channel in channels if owners.get(channel.system) is worker]
        return [channel for channel in channels if owners.get(channel.system, worker) is worker]

    def _find_pace(self, channel: Channel) -> bool:
        """Give an untimed system the pace of the latest; return whether there is any to go by."""
        if not channel.seconds_each and self._latest is not None:
            channel.pace_like(self._latest)
        return self._latest is not None

    def _rebuild(self, worker: Worker) -> None:
        """Have an idle worker rebuild a system of a busier one, bit by bit, to take it over."""
        if worker.incoming not in self._worker_of:
            taken = {other.incoming for other in self._workers}
            busiest = max(self._workers, key=lambda other: len(other.systems - taken))
            movable = busiest.systems - taken - self._unmovable
            if not movable or len(busiest.systems - taken) < len(worker.systems) + 2:
                return
            worker.incoming = min(movable)
            worker.rebuilt = 0
        assert worker.incoming is not None
        channel = self._channels[worker.incoming]
        if channel.seconds_each and channel.end is None:
            bit = math.ceil(_JOB_SECONDS / channel.seconds_each)
            worker.rebuilt = min(channel.received, worker.rebuilt + bit)
            expected = None
            if worker.rebuilt == channel.received:
                expected = channel.checksum
            worker.send([Draw(channel.system, worker.rebuilt, 0)], expected)

    def _after_rebuild(self, worker: Worker, expected: int | None, chunk: Chunk) -> None:
        """Move a system to `worker` if its copy there has caught up, and is the same."""
        system = chunk.draw.system
        if system not in self._worker_of or (expected is None and chunk.failure is None):
            return
        # A process can run a system only once, since its run may have changed its objects.
        self._unmovable.add(system)
        worker.incoming = None
        if chunk.failure is not None or chunk.checksum_before != expected:
            worker.to_release.append(system)
        elif self._worker_of[system] is not worker:
            self._worker_of[system].release(system)
            self._assign(system, worker)


def _spare(channel: Channel) -> int:
    """Return how many more observations have been asked for than are needed."""
    return channel.requested - channel.needed
