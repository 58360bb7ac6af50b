"""The program of a worker process: run the systems asked for, and send what they give."""

import io
import pickle
import time
import traceback
from contextlib import redirect_stdout, suppress
from dataclasses import replace

import numpy as np

from seqsel.adapters.replications import replicating
from seqsel.core import records
from seqsel.errors import ModelError, SeqselError
from seqsel.instruments import Guard, Reach, SharingNoticed
from seqsel.runtime.buffer import OutputEnded
from seqsel.runtime.feed import Seen
from seqsel.runtime.generators import Generators
from seqsel.runtime.local import LocalFeed
from seqsel.runtime.parallel.messages import Chunk, Draw, Failure, Job, Reply, Setup
from seqsel.store.runs import Delivery
from seqsel.support.arrays import Floats

_host: "_Host | None" = None
# One buffer serves all jobs, since a model may hold on to what was `sys.stdout`.
_printed = io.StringIO()


def answer(message: bytes) -> bytes:
    """Do one `Job`, and return its `Reply`."""
    global _host
    reply = Reply()
    with redirect_stdout(_printed):
        try:
            job: Job = pickle.loads(message)
            if job.setup:
                _host = _Host(job.setup)
            assert _host is not None
            reply = _host.run(job)
        except KeyboardInterrupt:
            pass  # A model has raised this in a check, which then has found nothing.
        except SharingNoticed as noticed:
            reply.shared = str(noticed)
            reply.needs_processes = noticed.needs_processes
        except Exception:
            reply.broken = traceback.format_exc()
    reply.printed = _printed.getvalue()
    _printed.seek(0)
    _printed.truncate()
    return pickle.dumps(reply, protocol=5)


class _Host:
    """Keeps a worker's systems from one job to the next."""

    def __init__(self, setup: Setup) -> None:
        systems = setup.parcel.unpack()
        self._setup = setup
        reach = Reach(systems)
        self._guard = Guard(reach, replicating(systems), setup.usage)
        if setup.guarded:
            self._guard.remember()
        else:
            self._guard.allow_sharing()
        self._given = Seen(len(setup.settings.names))
        generators = Generators.with_stand_ins(reach)
        guard = None
        if setup.settings.checks:
            guard = self._guard
        seen = Seen(len(setup.settings.names))
        self._feed = LocalFeed(systems, setup.settings, seen, generators, guard, setup.watching)
        self._shelves: dict[int, Delivery] = {}
        self._feed.keep_in(self._shelves)

    def run(self, job: Job) -> Reply:
        if job.findings is not None:
            self._feed.go_by(job.findings)
        for system in job.release:
            self._forget(system)
        for system, delivery in job.deliveries.items():
            self._shelves.setdefault(system, delivery).runs = delivery.runs
        reply = Reply(chunks=list(map(self._draw, job.draws)))
        for system in job.deliveries:
            reply.made[system] = self._shelves[system].emptied()
        if job.check is not None:
            before = self._feed.extra_calls
            reply.found = self._feed.examine(*job.check)
            reply.extra_calls = self._feed.extra_calls - before
        if self._guard.versions.places and self._setup.spreads and self._setup.skippable:
            # A system's version must not fork, as it would on several workers.
            raise SharingNoticed("state", needs_processes=False)
        reply.changed = list(self._guard.changed_names)
        return reply

    def _forget(self, system: int) -> None:
        self._feed.release(system)
        self._given.counts[system] = self._given.checksums[system] = 0

    def _draw(self, draw: Draw) -> Chunk:
        """Bring a system to the start of a draw, and take the draw's observations."""
        system = draw.system
        checksum = None
        failure = None
        parts: list[Floats] = [np.empty(0)]
        started = self._time_on(system)
        try:
            if system in self._setup.skippable:
                if self._given.counts[system] != draw.start:
                    self._feed.seek(system, draw.start)
                    self._given.counts[system] = draw.start
            else:
                if self._given.counts[system] > draw.start:
                    self._forget(system)
                while self._given.counts[system] < draw.start:
                    self._take(system, draw.start)
                _, checksum = self._given.of(system)
                started = self._time_on(system)
            while self._given.counts[system] < draw.start + draw.count:
                parts.append(self._take(system, draw.start + draw.count))
        except SharingNoticed as noticed:
            if noticed.needs_processes:
                raise
            # They have a version each now, which a new worker would have to find out again.
            self._forget(system)
            return self._draw(draw)
        except (OutputEnded, ModelError, KeyboardInterrupt) as error:
            failure = _portable(error)
            if system in self._setup.skippable:
                self._given.counts[system] = -1  # Wherever the next draw starts, it must seek.
            elif self._given.counts[system] < draw.start:
                _, checksum = self._given.of(system)
        values = records.joined(parts)
        report = self._feed.report(system)
        positions = range(draw.start, draw.start + len(values))
        remarks = {at: remark for at, remark in report.remarks.items() if at in positions}
        report = replace(report, remarks=remarks)
        seconds_each = (self._time_on(system) - started) / max(1, len(values))
        return Chunk(draw, values, failure, checksum, seconds_each, report)

    def _time_on(self, system: int) -> float:
        """Read a clock on which a system's stored runs take as long as they once did."""
        return time.perf_counter() + self._feed.seconds_saved(system)

    def _take(self, system: int, upto: int) -> Floats:
        values = self._feed.take(system, upto - int(self._given.counts[system]))
        self._given.add([system], values[None])
        return values


def _portable(error: BaseException) -> Failure:
    cause = error.__cause__
    if cause is None or isinstance(cause, SeqselError):
        return Failure(type(error), str(error), infinity=getattr(error, "infinity", 0.0))
    pickled = b""
    with suppress(Exception):
        pickled = pickle.dumps(cause)
    kinds = tuple(kind.__name__ for kind in type(cause).__mro__)
    story = "".join(traceback.format_exception(cause))
    return Failure(type(error), str(error), pickled, story, kinds)
