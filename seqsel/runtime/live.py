"""Carry the engine's requests to the systems, and their observations back.

A run has three parts: the models are inspected, the race is run, and the pick is checked. If it
turns out that the random numbers cannot be matched, at whatever point, the race starts over.
"""

import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import NoReturn

from seqsel.core.engine import Engine
from seqsel.core.events import Elimination, Event, Status
from seqsel.core.ledger import Ledger
from seqsel.core.observations import NOTHING
from seqsel.core.requests import AskLeastRun, LeastRun, Stages, Take
from seqsel.core.settings import Crn
from seqsel.errors import InputError, ModelError
from seqsel.inspection import wording
from seqsel.inspection.models import designs_by_model
from seqsel.instruments import CannotMatch, SharingNoticed, Suspicion, turn
from seqsel.runtime.buffer import OutputEnded
from seqsel.runtime.closing_notes import ClosingNotes, picks
from seqsel.runtime.deadline import Deadline
from seqsel.runtime.listener import Listener
from seqsel.runtime.placement import Placement
from seqsel.runtime.reports import Reports
from seqsel.runtime.source import NotReproduced
from seqsel.runtime.stored_runs import StaleRuns
from seqsel.runtime.watchdog import Watchdog
from seqsel.support.arrays import Floats
from seqsel.trace.entries import Answer, Remarked, header_of
from seqsel.trace.frames import RecordFile
from seqsel.trace.recorder import Recorder

_MAX_PART = 1 << 20
_LAST_FORMAT_OF_OLD_MATCHING = 3
_CTRL_C = "It was stopped by Ctrl-C."
_TO_GO_ON = "With trace= it can be resumed, and with store= the same call goes on."
_STALE = "A stored run of the leader did not come again, so the race was started over."
_OTHER_NUMBERS = (
    "This trace is from release 0.3.0, and the model no longer gives the numbers in it. That "
    "release matched some ways of drawing that now keep the common seed, such as SciPy's rvs."
)


class Live:
    """A run whose systems are being simulated."""

    def __init__(
        self,
        engine: Engine,
        placement: Placement,
        reports: Reports,
        file: RecordFile | None,
        unrecorded: list[Event],
    ) -> None:
        self.engine = engine
        self.placement = placement
        self.file = file
        self.deadline = Deadline()
        self.recorder: Recorder | None = None
        if file is not None:
            self.recorder = Recorder(file, self.ledger.settings)
            self._record_the_rest(self.recorder, unrecorded)
        self.ledger.journal = self.recorder
        self._reports = reports
        self._answers: dict[int, LeastRun | None] = {}
        self._turns: deque[tuple[int, int]] = deque()
        self._ended: dict[int, OutputEnded] = {}
        self._driving = threading.RLock()
        self._is_stepped = self._is_resuming = self._is_asked_to_stop = False
        is_old = file is not None and file.version <= _LAST_FORMAT_OF_OLD_MATCHING
        self._has_old_matching = is_old and self.ledger.settings.crn == "matched"
        if not self.ledger.total:
            engine.conclude()  # With one system there may be nothing to simulate.

    def __reduce__(self) -> NoReturn:
        raise InputError(
            "A Selection holds running models, so it cannot be pickled or copied. To go on later, "
            "give it trace= and use seqsel.resume(). Its result can be pickled."
        )

    @property
    def ledger(self) -> Ledger:
        """That of the engine, which is a new one if the run has started over."""
        return self.engine.ledger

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
            self._is_asked_to_stop = False
            if self.file is not None and not self.engine.is_over:
                stack.enter_context(self.file.claimed())
            self._turns.clear()
            self._is_resuming = not self.ledger.settings.iid and (
                self.engine.has_asked or not self.ledger.steps
            )
            try:
                while not self.engine.is_over and self._take_turn(allowance, listener):
                    # Between turns the caller's state is in place, and other threads may run.
                    self._is_asked_to_stop = not self.engine.is_over and listener.asks_to_stop()
            except BaseException as error:
                self.placement.explain(error)
                self.placement.suspend()
                raise
            finally:
                self._save(at_once=True)
                if self.engine.is_over:
                    self.placement.close()

    def _record_the_rest(self, recorder: Recorder, unrecorded: list[Event]) -> None:
        if not unrecorded and self.engine.is_over:
            return
        # The trace may have been cut between the observations and the estimates from them.
        for own in self.ledger.own_variances:
            recorder.add_variances(own)
        for event in unrecorded:
            recorder.record(event, outside=False)

    def _take_turn(self, allowance: Callable[[], int], listener: Listener) -> bool:
        """Go on as `run` does; return True to pause for the listener or another thread's run."""
        with ExitStack() as held:
            try:
                held.enter_context(turn)
            except KeyboardInterrupt:
                self._stop("interrupted", _CTRL_C, None)
                return False
            held.callback(self.placement.pause)
            self.placement.begin()
            with Watchdog(self.placement.can_restart, self.placement.activity) as watchdog:
                if self._is_asked_to_stop:
                    self._stop("interrupted", "It was stopped on request.", watchdog)
                    return False
                while not self.engine.is_over:
                    most = allowance()
                    if most <= 0:
                        break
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
        can_check: Watchdog | None = watchdog
        try:
            if self.deadline.left <= 0:
                self._cut_short(by_budget=True)
                if self.engine.verdict is None:
                    self._check_stored_runs(watchdog)
                    self._stop("timeout", f"{self.deadline} {_TO_GO_ON}", watchdog)
                    return False
            elif not self._simulate(most, watchdog) and not self._cut_short(by_budget=True):
                self._check_stored_runs(watchdog)
                self._stop("budget", self.engine.why_unaffordable(), watchdog)
                return False
            if self.engine.verdict is not None:
                self._check_stored_runs(watchdog)
        except StaleRuns:
            self._start_over(self.placement.settings.crn, _STALE)
        except OutputEnded as ended:
            if not self._cut_short(by_budget=False):
                self._stop("exhausted", str(ended), watchdog)
                return False
        except CannotMatch as reason:
            self._start_over_unmatched(reason)
        except NotReproduced:
            if not self._has_old_matching:
                raise
            self._start_over_for_old_matching()
        except KeyboardInterrupt:
            self.placement.abort(signalled=watchdog.interrupted)
            watchdog.interrupted = True
            can_check = None
        if self.engine.verdict is not None:
            self._check_picks(can_check)
            ClosingNotes(self.engine, self.placement, self._reports).for_good()
            self.engine.conclude()
        elif watchdog.interrupted:
            self._stop("interrupted", _CTRL_C, can_check)
            return False
        return True

    def _simulate(self, most: int, watchdog: Watchdog) -> bool:
        """Do the next thing that takes the models; return False if the budget cannot pay for it."""
        if not self.placement.is_inspected:
            self._inspect(watchdog)
        if self.placement.stored is not None:
            with self._simulating(watchdog):
                self.placement.consult_store()
        request = self.engine.request
        if isinstance(request, Stages):
            return self._add_stages(request, most, watchdog)
        if request is not None:
            return self._add_part(watchdog)
        return True

    def _inspect(self, watchdog: Watchdog) -> None:
        with self._simulating(watchdog):
            # An old trace goes on with the streams that it had.
            self.placement.inspect(matches_derived_seeds=not self._has_old_matching)
        if self.ledger.settings.crn == "matched":
            for findings in self.placement.findings.values():
                if findings.cannot_match is not None:
                    raise findings.cannot_match
        self._note_findings()
        if self._has_old_matching:
            self._compare_with_old_matching(watchdog)

    def _note_findings(self, said: str = "") -> None:
        """Note what was not checked, unless that has just been `said`."""
        if not self.ledger.settings.checks:
            self.engine.note(wording.UNCHECKED)
        notes: list[str] = []
        for findings in self.placement.findings.values():
            notes += findings.notes
        for text in dict.fromkeys(notes):
            if text not in said:
                self.engine.note(text)

    def _compare_with_old_matching(self, watchdog: Watchdog) -> None:
        """See whether the replications to come will be matched as those in the trace were."""
        with self._simulating(watchdog):
            looks = list(map(self._reports.look_again, picks(self.ledger, is_decided=False)))
        if not any(look is not None and look.differs for look in looks):
            return
        watching = self.placement.watching
        if watching is None or not watching.reads_timeouts:
            # Only Auto estimates the variances anew, which are larger with less matching.
            self._start_over_for_old_matching()
            return
        self._reports.forget_first()
        self.engine.note(f"{_OTHER_NUMBERS} Its replications still count.")

    def _start_over_for_old_matching(self) -> None:
        self._has_old_matching = False
        self._start_over("matched", f"{_OTHER_NUMBERS} The race was therefore started over.")

    def _start_over_unmatched(self, reason: CannotMatch) -> None:
        if not self.placement.all_restart:
            raise ModelError(
                f"{reason} Its numbers cannot be matched, and an iterator cannot be started again "
                "without that. Pass crn=True."
            )
        self._has_old_matching = False
        text = f"{reason} The designs therefore had a common seed, and nothing was matched."
        self._start_over(True, text, is_warning=isinstance(reason, Suspicion))

    def _start_over(self, crn: Crn, why: str, is_warning: bool = False) -> None:
        """Let nothing count that has been simulated so far, and say `why`."""
        settings = replace(self.placement.settings, crn=crn)
        earlier = self.ledger
        self.placement.start_over(settings)
        self._reports = Reports(self.placement)
        self._answers.clear()
        self._turns.clear()
        self._ended.clear()
        self.engine.start(settings)
        self.ledger.options = earlier.options
        if self.recorder is not None and earlier.journal is not None:
            self.recorder.start_over(header_of(self.engine))
            self._record_the_rest(self.recorder, self.ledger.events)
            self.ledger.journal = self.recorder
        self.engine.note(why, warning=is_warning)
        self._note_findings(said=why)

    def _stop(self, status: Status, text: str, watchdog: Watchdog | None) -> None:
        """Stop undecided. With a `watchdog`, the leader is checked first."""
        self._check_picks(watchdog)
        notes = ClosingNotes(self.engine, self.placement, self._reports)
        if status == "exhausted":
            notes.for_good()
        else:
            text = " ".join([text, *notes.for_now()])
        if status in ("interrupted", "timeout"):
            self.placement.suspend()
        self.engine.stop(status, text)

    def _check_stored_runs(self, watchdog: Watchdog) -> None:
        if self.placement.stored is not None:
            with self._simulating(watchdog):
                self.placement.stored.check(picks(self.ledger, self.engine.verdict is not None))

    def _check_picks(self, watchdog: Watchdog | None) -> None:
        if watchdog is None or not self.placement.findings:
            return
        systems = picks(self.ledger, is_decided=self.engine.verdict is not None)
        for first, *_ in designs_by_model(self.placement.systems):
            # What a later design leaves behind shows only in one that ran before it.
            if self.placement.findings[first].hides_state:
                systems.append(first)
        try:
            with self._simulating(watchdog):
                for system in systems:
                    self._reports.look_again(system)
        except KeyboardInterrupt:
            self.placement.abort(signalled=watchdog.interrupted)
            self.engine.note("The last check, for a backlog and for leftovers, was cut short.")

    def _cut_short(self, by_budget: bool) -> bool:
        # An overloaded design is dropped only after its least run, and until then it looks good.
        leaders = picks(self.ledger, is_decided=False)
        if self.ledger.settings.study is None and any(map(self._reports.is_overloaded, leaders)):
            return False
        events = self.engine.cut_short(by_budget, self._least_run)
        self._release(events or [])
        return events is not None

    def _least_run(self, question: AskLeastRun) -> LeastRun | None:
        least = self._reports.least_run(question)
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
            self._release(self.engine.deliver_stages(block, self._least_run))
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
            for system, count in parts.items():
                if system not in self._ended:
                    self._turns.append((system, count))
            if not self._turns:
                if parts:
                    raise self._ended[min(parts)]
                return False
            self.placement.feed.expect(dict(self._turns))
            take = self.engine.request
            if self._is_resuming and isinstance(take, Take):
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
        if 0 < len(values) < count and self.placement.shares_a_stream:
            # Its turn goes on, or else the clock would decide which system gets which numbers.
            self._turns.appendleft((system, count - len(values)))
        if len(values):
            self._hand_over([system], values[None])
            self._release(self.engine.deliver_part(system, values, self._least_run))
        return True

    def _draw(self, draw: Callable[[], Floats], watchdog: Watchdog) -> Floats:
        with self._simulating(watchdog):
            try:
                values = draw()
            except SharingNoticed as noticed:
                self.placement.separate(noticed)
                self._turns.clear()
                return NOTHING
        if values.size:
            watchdog.heard()
        return values

    @contextmanager
    def _simulating(self, watchdog: Watchdog) -> Iterator[None]:
        watchdog.simulating = True
        try:
            yield
        finally:
            watchdog.simulating = False
            while self.placement.notes:
                self.engine.note(self.placement.notes.pop(0))

    def _hand_over(self, systems: Sequence[int], block: Floats) -> None:
        if self.placement.stored is not None:
            counts = self.placement.seen.counts
            self.ledger.reused += self.placement.stored.count(systems, counts, block.shape[1])
        for system, remarks in self._reports.hand_over(systems, block).items():
            if self.recorder is not None:
                self.recorder.add_remarks(Remarked(system, remarks))

    def _release(self, events: list[Event]) -> None:
        for event in events:
            if isinstance(event, Elimination):
                system = self.ledger.settings.index[event.system]
                self._reports.keep(system)
                self.placement.feed.release(system)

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
