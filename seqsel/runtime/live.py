"""Carry the engine's requests to the systems, and their observations back."""

import sys
import threading
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import NoReturn

from seqsel.core.engine import Engine
from seqsel.core.events import Elimination, Event, Stop
from seqsel.core.observations import NOTHING
from seqsel.core.requests import AskLeastRun, LeastRun, Stages, Take
from seqsel.errors import InputError
from seqsel.instruments.state.guard import SharingNoticed
from seqsel.instruments.turns import turn
from seqsel.runtime.buffer import OutputEnded
from seqsel.runtime.listener import Listener
from seqsel.runtime.placement import Placement
from seqsel.runtime.watchdog import Watchdog
from seqsel.support.arrays import Floats
from seqsel.support.text import merged
from seqsel.trace.entries import Answer, Remarked
from seqsel.trace.frames import RecordFile
from seqsel.trace.recorder import Recorder

_MAX_PART = 1 << 20
_MOST_TOLD = 3


def _first_few(texts: list[str]) -> list[str]:
    more = len(texts) - _MOST_TOLD
    return texts[:_MOST_TOLD] + [f"The like holds for {more:,} more."] * (more > 0)


class Live:
    """A run whose systems are being simulated."""

    def __init__(
        self,
        engine: Engine,
        placement: Placement,
        file: RecordFile | None,
        unrecorded: list[Event],
    ) -> None:
        self.engine, self.placement, self.ledger = engine, placement, engine.ledger
        self.file = file
        self.recorder = None if file is None else Recorder(file, self.ledger.settings)
        # A trace that was cut as it came to its end lacks the notes that go before the verdict.
        lacks_verdict = engine.request is None and any(type(e) is Stop for e in unrecorded[-1:])
        if self.recorder is not None and (unrecorded or engine.request is not None):
            # The trace may have been cut between the observations and the estimates from them.
            for own in self.ledger.own_variances:
                self.recorder.add_variances(own)
            for event in unrecorded[:-1] if lacks_verdict else unrecorded:
                self.recorder.record(event, outside=False)
        self.ledger.journal = self.recorder
        engine.caveats = self._caveats
        engine.least_run, engine.sources = self._least_run, placement.sources
        self._answers: dict[int, LeastRun | None] = {}
        engine.missing = self._missing
        self._is_exhausted = False
        if lacks_verdict:
            engine.finish_again()
        self._turns: deque[tuple[int, int]] = deque()
        self._ended: dict[int, OutputEnded] = {}
        self._driving = threading.RLock()
        self._is_stepped = self._is_resuming = False

    def __reduce__(self) -> NoReturn:
        raise InputError(
            "A Selection holds running models, so it cannot be pickled or copied. To go on later, "
            "give it trace= and use seqsel.resume(). Its result can be pickled."
        )

    def change_budget(self, budget: int | None) -> None:
        """Set a new cap on observations, which a resumed run will keep to."""
        self.engine.budget = budget
        if self.recorder is not None:
            self.recorder.change_budget(self.engine.budget)

    def run(self, allowance: Callable[[], int], is_stepped: bool, listener: Listener) -> None:
        """Go on until the run stops, or `allowance`, the most stages to add next, is zero.

        If it `is_stepped`, no model in this process runs past the last observation that is used.
        """
        with self._driving, ExitStack() as stack:
            self._is_stepped = is_stepped
            if self.file is not None and self.engine.request is not None:
                stack.enter_context(self.file.claimed())
            self._turns.clear()
            self._is_resuming = not self.ledger.settings.iid and (
                self.engine.has_asked or not self.ledger.steps
            )
            try:
                while self.engine.request is not None and self._take_turn(allowance, listener):
                    # Between turns the caller's state is in place, and other threads may run.
                    if self.engine.request is not None and listener.asks_to_stop():
                        self._stop_for_interrupt("It was stopped on request.")
                        break
            except BaseException as error:
                self.placement.explain(error)
                self.placement.suspend()
                raise
            finally:
                self._save(at_once=True)
                if self.engine.request is None:
                    self.placement.close()

    def _take_turn(self, allowance: Callable[[], int], listener: Listener) -> bool:
        """Go on as `run` does; return True to pause for the listener or another thread's run."""
        with ExitStack() as held:
            try:
                held.enter_context(turn)
            except KeyboardInterrupt:
                self._stop_for_interrupt()
                return False
            held.callback(self.placement.pause)
            self.placement.begin()
            with Watchdog(self.placement.can_restart, self.placement.activity) as watchdog:
                while self.engine.request is not None and (most := allowance()) > 0:
                    if self.placement.is_remote:
                        held.close()
                    if not self._advance(most, watchdog):
                        break
                    self._save(at_once=False)
                    gives_way = turn.is_up and not self.placement.is_remote
                    if (gives_way or listener.is_due) and not watchdog.interrupted:
                        return True
        return False

    def _advance(self, most: int, watchdog: Watchdog) -> bool:
        """Simulate for about a time slice; return whether the run can go on."""
        request = self.engine.request
        try:
            if isinstance(request, Stages):
                paid = self._add_stages(request, most, watchdog)
            else:
                paid = self._add_part(watchdog)
            if not paid and not self._cut_short(by_budget=True):
                self.engine.stop_for_budget()
                return False
        except OutputEnded as ended:
            if not self._cut_short(by_budget=False):
                self._is_exhausted = True
                self.engine.stop("exhausted", str(ended))
                return False
        except KeyboardInterrupt:
            self.placement.abort(signalled=watchdog.interrupted)
            watchdog.interrupted = True
        if watchdog.interrupted and self.engine.request is not None:
            self._stop_for_interrupt()
            return False
        return True

    def _stop_for_interrupt(self, text: str = "It was stopped by Ctrl-C.") -> None:
        self.placement.suspend()
        self.engine.stop("interrupted", text)

    def _cut_short(self, by_budget: bool) -> bool:
        events = self.engine.cut_short(by_budget)
        self._release(events or [])
        return events is not None

    @property
    def _is_over(self) -> bool:
        """Whether the run, which is stopping, cannot go on."""
        return self.engine.request is None or self._is_exhausted

    def _survivors(self) -> list[int]:
        return [int(system) for system in (self.ledger.alive * self.ledger.counts).nonzero()[0]]

    def _caveats(self) -> list[str]:
        backlogs = self._told(self.placement.backlog_warnings, list) if self._is_over else []
        return self.placement.caveats(self.engine.ledger.dropped) + backlogs

    def _missing(self) -> tuple[str, int]:
        """Account for what the means leave out.

        A warning is for good, so while a survivor may yet lose, its backlog is only told of here.
        """
        placement = self.placement
        account, count = placement.remarks.missing(placement.seen.counts)
        backlogs = [] if self._is_over else self._told(placement.backlog_warnings, _first_few)
        parts = account, *self._told(placement.left_out, _first_few), *backlogs
        return " ".join(filter(None, parts)), count

    def _told(
        self, tell: Callable[[list[int]], list[str]], cut: Callable[[list[str]], list[str]]
    ) -> list[str]:
        """Return what there is to tell of the survivors. In a `what_if`, all of them matter."""
        settings, survivors = self.ledger.settings, self._survivors()
        if settings.study is None:
            return cut(tell(survivors))
        return [*merged((settings.names[i], x) for i in survivors for x in tell([i])).values()]

    def _least_run(self, question: AskLeastRun) -> LeastRun | None:
        least = self.placement.least_run(question)
        system = question.systems[0]
        if self.recorder and (system not in self._answers or least != self._answers[system]):
            self._answers[system] = least
            self.recorder.add_answer(Answer(self.ledger.total, least, system))
        return least

    def _add_stages(self, request: Stages, most: int, watchdog: Watchdog) -> bool:
        most = min(most, self.engine.affordable_stages(request))
        self.placement.current = None
        if not most:
            return False
        longest = self._longest_block(request)
        block = self._draw(lambda: self.placement.stages(request, most, longest), watchdog)
        if block.size:
            self._hand_over(request.systems, block)
            self._release(self.engine.deliver_stages(block))
        return True

    def _longest_block(self, request: Stages) -> int:
        """Return how many observations of a system may be drawn, though only one may be needed."""
        if self._is_stepped:
            return 1
        budget = self.engine.budget or sys.maxsize
        return (budget - self.ledger.total) // len(request.systems)

    def _add_part(self, watchdog: Watchdog) -> bool:
        """Give the next system its turn. All have theirs before one that ended stops the run."""
        if not self._turns:
            parts = self.engine.affordable_parts()
            self._turns.extend(part for part in parts.items() if part[0] not in self._ended)
            if not self._turns:
                if parts:
                    raise self._ended[min(parts)]
                return False
            self.placement.feed.expect(dict(self._turns))
            if self._is_resuming and isinstance(take := self.engine.request, Take):
                # Those that owe nothing more are rebuilt too, for the sake of their clocks.
                self._turns.extendleft((i, 0) for i in take.counts if i not in self.engine.owed)
            self._is_resuming = False
        system, count = self._turns.popleft()
        self.placement.current = system
        try:
            values = self._draw(
                lambda: self.placement.feed.take(system, min(count, _MAX_PART)), watchdog
            )
        except OutputEnded as ended:
            self._ended[system] = ended
            return True
        if len(values):
            self._hand_over([system], values[None])
            self._release(self.engine.deliver_part(system, values))
        return True

    def _draw(self, draw: Callable[[], Floats], watchdog: Watchdog) -> Floats:
        watchdog.simulating = True
        try:
            values = draw()
        except SharingNoticed as noticed:
            self.placement.separate(noticed)
            self._turns.clear()
            return NOTHING
        finally:
            watchdog.simulating = False
            while self.placement.notes:
                self.engine.note(self.placement.notes.pop(0))
        if values.size:
            watchdog.heard()
        return values

    def _hand_over(self, systems: Sequence[int], block: Floats) -> None:
        for system, remarks in self.placement.hand_over(systems, block).items():
            if self.recorder is not None:
                self.recorder.add_remarks(Remarked(system, remarks))

    def _release(self, events: list[Event]) -> None:
        for event in events:
            if isinstance(event, Elimination):
                self.placement.release(self.ledger.settings.index[event.system])

    def _save(self, at_once: bool) -> None:
        if self.recorder is None:
            return
        if at_once:
            self.recorder.save(durably=self.ledger.stop is not None)
        else:
            self.recorder.save_if_due()
        if self.recorder.failure and self.ledger.journal:
            self.ledger.journal = None
            self.engine.note(self.recorder.failure, warning=True)
