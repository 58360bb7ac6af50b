"""Bring a fresh procedure to where a trace ends, from the recorded observations.

A procedure's state is never stored. It is given the recorded observations again, and must come to
the recorded decisions. If it does not, another version wrote the trace. Those decisions then stand,
and a procedure that is able to takes over among the survivors.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from seqsel.core import records
from seqsel.core.engine import Decider, Engine
from seqsel.core.events import CUT_SHORT, NEVER, DeltaFixed, Event, Note, Stop
from seqsel.core.ledger import Ledger
from seqsel.core.requests import AskLeastRun, LeastRun, Past, Remark, Stages, Steps
from seqsel.core.settings import Settings
from seqsel.errors import TraceError
from seqsel.support.arrays import Floats, Indices
from seqsel.trace import entries
from seqsel.trace.entries import Answer, Block, Budget, Entry, Part, Recorded, Remarked
from seqsel.trace.frames import RecordFile
from seqsel.trace.replay import Replay

_TAKEN_OVER = "An earlier version of seqsel ran up to here. Its decisions stand; this one goes on."
_DECIDED = ("selected", "infeasible", "unstable", "done")


class _Disagreement(Exception):
    """The procedure decides otherwise than the trace says that it did."""


def restore(file: RecordFile, settings: Settings, procedure: Decider) -> tuple[Engine, list[Event]]:
    """Return an engine that stands where the trace ends, and its events that the trace lacks."""
    with suppress(_Disagreement):
        return _CatchUp(file, settings, procedure).run()
    replay = Replay(file, settings)
    while not replay.is_over:
        replay.advance(NEVER)
    steps = procedure._take_over(replay.ledger.settings, _past(file, replay.ledger))
    if steps:
        return _take_over(Engine(settings, procedure, replay.budget), replay.ledger, steps)
    # A delta that was a share of another leader's mean stands as it was recorded.
    catch_up = _CatchUp(file, replace(settings, delta=replay.ledger.settings.delta), procedure)
    try:
        return catch_up.run()
    except _Disagreement:
        raise TraceError(
            f"{file.name} cannot be resumed: at stage {catch_up.engine.ledger.stage:,} this "
            "version of seqsel decides otherwise than the one that wrote it. It can still be "
            "replayed as it was recorded, or be resumed with that version."
        ) from None


def observations(file: RecordFile) -> Iterator[tuple[Sequence[int], Floats]]:
    """Yield all that a trace holds, as systems and a row for each."""
    _, recorded = entries.read(file)
    for entry in recorded:
        if isinstance(entry, Part):
            yield [entry.system], entry.values[None]
        elif isinstance(entry, Block):
            yield entry.systems, entry.values


def remarks(file: RecordFile, counts: Indices) -> dict[int, dict[int, Remark]]:
    """Return the remarks on each system's first `counts` replications, by position."""
    # Those that outlived their replications in a cut were recorded again on resuming.
    by_system: dict[int, dict[int, Remark]] = {}
    _, recorded = entries.read(file)
    for entry in recorded:
        if isinstance(entry, Remarked):
            by_system.setdefault(entry.system, {}).update(entry.remarks)
    for system, by_position in by_system.items():
        positions = sorted(position for position in by_position if position < counts[system])
        by_system[system] = {position: by_position[position] for position in positions}
    return by_system


class _CatchUp:
    """Gives a procedure the recorded observations, and holds it to the recorded decisions.

    Plain notes decide nothing, so they may be reworded, added and left out. The run's history
    stays as it was recorded.
    """

    def __init__(self, file: RecordFile, settings: Settings, procedure: Decider) -> None:
        header, self._entries = entries.read(file, settings)
        self.engine = Engine(settings, procedure, header.budget)
        self._has_delta = settings.delta is not None
        self._unmatched = deque(self.engine.ledger.events)
        """The procedure's latest events, for as long as the trace has not shown them too."""
        self._answers: list[Answer] = []

    def run(self) -> tuple[Engine, list[Event]]:
        """Return the engine at the end of the trace, and its events that the trace lacks."""
        history = []
        for entry in self._entries:
            self._take(entry)
            if isinstance(entry, Recorded):
                history.append(entry.event)
        self.engine.ledger.events[:] = [*history, *self._unmatched]
        return self.engine, list(self._unmatched)

    def _take(self, entry: Entry) -> None:
        match entry:
            case Answer():
                self._answers.append(entry)
            case Budget(total):
                self.engine.budget = total
            case Recorded(Note(kind=kind), outside=True) if kind == CUT_SHORT:
                self._follow(self.engine.cut_short(answers=self._least_run))
            case Recorded(event, outside) if outside or self._is_given(event):
                self.engine.ledger.record(event)
            case Recorded(event):
                self._match(event)
            case Part(system, values):
                _require(len(values) <= self.engine.owed.get(system, 0))
                self._follow(self.engine.deliver_part(system, values, self._least_run))
            case Block(systems, values):
                self._add_stages(systems, values)

    def _is_given(self, event: Event) -> bool:
        return isinstance(event, DeltaFixed) and self._has_delta

    def _least_run(self, question: AskLeastRun) -> LeastRun | None:
        """Return the latest recorded answer that had been given by now, on these systems."""
        total = self.engine.ledger.total
        for answer in reversed(self._answers):
            if answer.total <= total and answer.system in (None, question.systems[0]):
                return answer.least_run
        return None

    def _add_stages(self, systems: Sequence[int], block: Floats) -> None:
        while block.shape[1]:
            request = self.engine.request
            if not isinstance(request, Stages):
                raise _Disagreement
            _require(list(request.systems) == systems)
            used = request.watch.scan(block[:, : request.limit])
            self._follow(self.engine.deliver_stages(block[:, :used], self._least_run))
            block = block[:, used:]

    def _follow(self, events: list[Event] | None) -> None:
        """Take in the events that new observations led to. No decision may be left over."""
        _require(events is not None and not any(map(_decision, self._unmatched)))
        self._unmatched = deque(events or ())

    def _match(self, event: Event) -> None:
        """Pair a recorded event with the procedure's next one. A decision must be the same."""
        if isinstance(event, Stop):
            self._unmatched += self.engine.conclude()
        unmatched = self._unmatched
        recorded = _decision(event)
        while unmatched and not _decision(unmatched[0]):
            unmatched.popleft()
            if not recorded:
                return
        if recorded:
            _require(bool(unmatched) and _decision(unmatched.popleft()) == recorded)
        if isinstance(event, Stop):
            self.engine.ledger.stop = event  # With the promise in the words that were recorded.


def _require(agreement: bool) -> None:
    if not agreement:
        raise _Disagreement


def _decision(event: Event) -> tuple[object, ...]:
    """Return what an event decides, if anything, without figures whose last bits may vary."""
    event = entries.as_stored(event)
    if type(event) is Note:
        return ()
    decided = ("system", "best", "status", "limit", "dropped", "delta")
    return type(event), event.stage, *(getattr(event, field, None) for field in decided)


def _past(file: RecordFile, ledger: Ledger) -> Past:
    """Return the survivors' observations after any fixed warm-up, and all the events."""
    fixed = ledger.settings.warmup or 0
    survivors = ledger.alive.nonzero()[0].tolist()
    parts: dict[int, list[Floats]] = {system: [np.empty(0)] for system in survivors}
    for systems, block in observations(file):
        for system, row in zip(systems, block, strict=True):
            if system in parts:
                parts[system].append(row)
    return Past(
        {system: records.joined(rows)[fixed:] for system, rows in parts.items()},
        {system: int(ledger.dropped[system]) - fixed for system in survivors},
        list(ledger.events),
    )


def _take_over(engine: Engine, ledger: Ledger, steps: Steps[Stop]) -> tuple[Engine, list[Event]]:
    """Keep the recorded decisions, and let the procedure go on among the survivors."""
    known = len(ledger.events)
    if ledger.status in _DECIDED:
        engine.ledger = ledger
        engine.request = engine.verdict = None
    else:
        engine.take_over(ledger, steps)
        engine.note(_TAKEN_OVER)
    return engine, ledger.events[known:]
