"""Bring a fresh procedure to where a trace ends, from the recorded observations."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from seqsel.core import records, series
from seqsel.core.engine import Decider, Engine
from seqsel.core.events import CUT_SHORT, Event
from seqsel.core.requests import AskLeastRun, LeastRun, Remark, Stages
from seqsel.core.settings import Settings
from seqsel.errors import TraceError
from seqsel.support.arrays import Floats, Indices
from seqsel.trace import entries
from seqsel.trace.entries import Answer, Block, Budget, Entry, Part, Recorded, Remarked
from seqsel.trace.frames import RecordFile
from seqsel.trace.replay import Replay

_TAKEN_OVER = "An earlier version of seqsel ran up to here. Its decisions stand; this one goes on."


class _Disagreement(Exception):
    """The procedure decides otherwise than the trace says that it did."""


def restore(file: RecordFile, settings: Settings, procedure: Decider) -> tuple[Engine, list[Event]]:
    """Return an engine that stands where the trace ends, and its events that the trace lacks."""
    header, recorded = entries.read(file)
    engine = Engine(settings, procedure, header.budget)
    try:
        return engine, _catch_up(engine, recorded)
    except _Disagreement:
        stage = engine.ledger.stage
    if (fresh := _take_over(engine, file, settings)) is None:
        raise TraceError(
            f"{file.name} cannot be resumed: at stage {stage:,} this version of seqsel decides "
            "otherwise than the one that wrote it. It can still be replayed as it was recorded, "
            "or be resumed with that version."
        )
    return engine, fresh


def observations(file: RecordFile) -> Iterator[tuple[Sequence[int], Floats]]:
    """Yield all that a trace holds, as systems and a row for each."""
    for entry in entries.read(file)[1]:
        if isinstance(entry, Part):
            yield [entry.system], entry.values[None]
        elif isinstance(entry, Block):
            yield entry.systems, entry.values


def remarks(file: RecordFile, counts: Indices) -> dict[int, list[Remark]]:
    """Return the remarks on each system's first `counts` replications."""
    # Those that outlived their replications in a cut were recorded again on resuming.
    found: dict[int, dict[int, Remark]] = {}
    for entry in entries.read(file)[1]:
        if isinstance(entry, Remarked):
            found.setdefault(entry.system, {}).update(entry.remarks)
    return {i: [each[at] for at in sorted(each) if at < counts[i]] for i, each in found.items()}


def _catch_up(engine: Engine, recorded: Iterable[Entry]) -> list[Event]:
    unmatched, answers = deque(engine.ledger.events), list[Answer]()

    def least_run(question: AskLeastRun) -> LeastRun | None:
        given = (answer for answer in reversed(answers) if answer.total <= engine.ledger.total)
        return next(given, Answer(0, None)).least_run

    def require(agreement: bool) -> None:
        if not agreement:
            raise _Disagreement

    engine.least_run = least_run
    for entry in recorded:
        if isinstance(entry, Answer):
            answers.append(entry)
        elif isinstance(entry, Budget):
            engine.budget = entry.total
        elif isinstance(entry, Recorded) and not entry.outside:
            require(bool(unmatched) and _gist(unmatched.popleft()) == _gist(entry.event))
        elif isinstance(entry, Recorded) and getattr(entry.event, "kind", "") == CUT_SHORT:
            require((following := engine.cut_short()) is not None)
            unmatched += following or ()
        elif isinstance(entry, Recorded):
            engine.ledger.record(entry.event)
        elif isinstance(entry, Part):
            require(not unmatched and len(entry.values) <= engine.owed.get(entry.system, 0))
            unmatched += engine.deliver_part(entry.system, entry.values)
        elif isinstance(entry, Block):
            block = entry.values
            while block.shape[1]:
                request = engine.request
                require(not unmatched and isinstance(request, Stages))
                assert isinstance(request, Stages)
                require(list(request.systems) == entry.systems)
                used = request.watch.scan(block[:, : request.limit])
                unmatched += engine.deliver_stages(block[:, :used])
                block = block[:, used:]
    return list(unmatched)


def _gist(event: Event) -> tuple[object, ...]:
    """Return what an event decides, without the figures whose last bits vary among machines."""
    event = entries.as_stored(event)
    return event.stage, *(str(getattr(event, field, "")) for field in ("system", "best", "status"))


def _take_over(engine: Engine, file: RecordFile, settings: Settings) -> list[Event] | None:
    """Keep the recorded decisions, and let the procedure go on among the survivors, if it can."""
    replay = Replay(file, settings)
    while not replay.is_over:
        replay.advance(2**62)
    ledger, fixed = replay.ledger, settings.warmup or 0
    parts: dict[int, list[Floats]] = {i: [np.empty(0)] for i in ledger.alive.nonzero()[0].tolist()}
    for systems, block in observations(file):
        for system, row in zip(systems, block, strict=True):
            parts.get(system, []).append(row)
    past = {
        system: series.deciding(settings, records.joined(rows)[fixed:])
        for system, rows in parts.items()
    }
    cut = int(ledger.dropped[ledger.alive].max(initial=fixed)) - fixed
    if (steps := engine.procedure._take_over(ledger.settings, past, cut)) is None:
        return None
    engine.budget, known = replay.budget, len(ledger.events)
    if ledger.status in ("selected", "unstable"):
        engine.ledger, engine.request = ledger, None
    else:
        engine.take_over(ledger, steps)
        engine.note(_TAKEN_OVER)
    return ledger.events[known:]
