"""The debugger's commands."""

import itertools
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import ClassVar

from seqsel.core.events import Note, Stop
from seqsel.core.settings import Name
from seqsel.debugger import views
from seqsel.debugger.breakpoints import AfterSteps, Breakpoint, OnElimination, OnUpdate, run_to
from seqsel.debugger.parsing import BREAK_KINDS, Names, whole_number
from seqsel.debugger.shell import Shell
from seqsel.errors import InputError, ModelError
from seqsel.present.explanation import explain, explain_pair
from seqsel.present.history import History
from seqsel.selection import Selection
from seqsel.snapshot import Snapshot
from seqsel.support.text import label

_FIRST_STEPS = "`next` runs to the first elimination, `why NAME` explains it, `help` has the rest."


class Debugger(Shell):
    """Moves a selection and answers questions on it. Models run inside `quietly()`."""

    shortcuts: ClassVar[dict[str, str]] = {
        "s": "step", "n": "next", "u": "update", "c": "continue", "cont": "continue",
        "run": "continue", "g": "goto", "jump": "goto", "b": "break", "cl": "clear",
        "delete": "clear", "w": "why", "explain": "why", "t": "table", "ls": "table",
        "list": "table", "contenders": "table", "p": "pair", "?": "help", "h": "help",
        "q": "quit", "exit": "quit",
    }  # fmt: skip
    repeatable = ("step", "next", "update", "continue", "back")

    def __init__(
        self,
        selection: Selection,
        quietly: Callable[[], AbstractContextManager[object]] = nullcontext,
    ) -> None:
        self._selection = selection
        self._quietly = quietly
        self._names = Names(selection.result.settings.names)
        self._breakpoints: dict[int, Breakpoint] = {}
        self._numbers = itertools.count(1)

    @property
    def _run(self) -> Snapshot:
        return self._selection.result._snapshot

    def interact(self) -> None:
        self.say(views.introduction(self._run), views.digest(self._run.events), _FIRST_STEPS)
        super().interact()

    def choices(self, command: str) -> Iterable[str]:
        if command == "break":
            return [*BREAK_KINDS, *self._names.by_label]
        if command in ("why", "pair", "env"):
            return self._names.by_label
        return super().choices(command)

    def do_step(self, arg: str) -> None:
        """step [N]: go on by one stage, or by N

        A stage is one more observation of each contender. The first stage counts as one step.
        """
        self._forwards(AfterSteps(whole_number("The number of stages", arg or "1", 1)))

    def do_next(self) -> None:
        """next: go on to the next elimination"""
        self._forwards(OnElimination())

    def do_update(self) -> None:
        """update: go on to the next variance update"""
        self._forwards(OnUpdate())

    def do_continue(self) -> None:
        """continue: go on to a breakpoint, or to the end"""
        self._forwards()

    def do_back(self, arg: str) -> None:
        """back [N]: go back by one stage, or by N

        Nothing is simulated again on the way forwards, and the outcome stays the same.
        """
        stages = whole_number("The number of stages", arg or "1", 1)
        self._move(lambda: self._selection.back(stages))

    def do_goto(self, arg: str) -> None:
        """goto STAGE: go back or on to a stage, past any breakpoint

        `goto 0` is the start. A stage inside the first stage takes you to the end of that.
        """
        stage = whole_number("The stage", arg, 0)
        self._move(lambda: self._selection.goto(stage))

    def do_break(self, arg: str) -> None:
        """break [WHERE]: set a breakpoint (NAME, stage N, update, margin X), or list them

        break NAME             when that system is dropped
        break elimination      when any system is dropped
        break stage N          at stage N
        break update           at each variance update
        break margin X [NAME]  when any margin, or that system's, falls below X

        A margin is looked at after every stage, which is slower. The others cost nothing.
        """
        if not arg:
            for number, point in self._breakpoints.items():
                self.say(f"Breakpoint {number}: {point}.")
            if not self._breakpoints:
                self.say("There are no breakpoints. See `help break`.")
            return
        point = self._names.breakpoint(arg)
        number = next(self._numbers)
        self._breakpoints[number] = point
        self.say(f"Breakpoint {number}: {point}.")

    def do_clear(self, arg: str) -> None:
        """clear [N]: remove breakpoint N, or all of them"""
        if not arg:
            self._breakpoints.clear()
            self.say("Cleared all breakpoints.")
            return
        number = whole_number("The breakpoint's number", arg, 1)
        if number not in self._breakpoints:
            raise InputError(f"There is no breakpoint {arg}. `break` lists them.")
        del self._breakpoints[number]
        self.say(f"Cleared breakpoint {arg}.")

    def do_why(self, arg: str) -> None:
        """why [NAME]: say why a system is out, or how close it is to going

        Without a name: the system that was dropped last or, if none was, the runner-up.
        """
        run = self._run
        if arg:
            name = self._names.one(arg)
        else:
            name = _likeliest_subject(run)
        self.say(explain(run, name))
        if not run.total:
            self.say(f"To see how it fares: `break {label(name)}`, `continue`, and ask again.")

    def do_table(self, arg: str) -> None:
        """table [all]: list the contenders, with their margins and nearest threats"""
        if arg not in ("", "all"):
            raise InputError(f"Write `table` or `table all`, not `table {arg}`")
        self.say(views.position(self._run), views.contenders(self._run, everyone=bool(arg)))

    def do_pair(self, arg: str) -> None:
        """pair NAME [NAME]: show one pair's gap, allowance and variance

        The second name is by default the system that dropped the first, or that leads it.
        """
        self.say(explain_pair(self._run, *self._names.pair(arg)))

    def do_notes(self) -> None:
        """notes: show the procedure's choices and warnings, with the numbers behind them"""
        notes = [event for event in self._run.events if isinstance(event, Note | Stop)]
        self.say(views.log(notes) or "There are no notes so far.")

    def do_events(self) -> None:
        """events: list all that has happened so far"""
        self.say(views.log(self._run.events) or "Nothing has happened so far.")

    def do_env(self, arg: str) -> None:
        """env NAME: show where a contender's SimPy environment is paused"""
        name = self._names.one(arg)
        with self._quietly():
            paused = self._selection.environment(name)
        self.say(views.environment(name, paused))

    def do_result(self) -> None:
        """result: print the result so far, with what is promised"""
        self.say(self._selection.result)

    def do_report(self, arg: str) -> None:
        """report FILE: write the run so far as an HTML page"""
        if not arg:
            raise InputError("Name the page to write, as in `report run.html`")
        self._selection.result.report(arg)
        self.say(f"Wrote {label(arg)}.")

    def do_budget(self, arg: str) -> None:
        """budget [N]: show the cap on observations, or change it"""
        if arg:
            self._selection.budget = whole_number("The budget", arg, 1)
        budget = self._selection.budget
        if budget is None:
            self.say("There is no budget.")
        else:
            self.say(f"The budget is {budget:,}.")

    def _forwards(self, *goal: Breakpoint) -> None:
        """Go on to the `goal` of a command, or to one of the user's breakpoints before it."""
        hit: list[Breakpoint] = []
        points = [*goal, *self._breakpoints.values()]
        self._move(lambda: hit.extend(run_to(self._selection, points)))
        for number, point in self._breakpoints.items():
            if any(point is other for other in hit):
                self.say(f"Stopped at breakpoint {number}: {point}.")

    def _move(self, move: Callable[[], object]) -> None:
        """Make a move, then say what happened and where it ended, even if it failed."""
        seen = len(self._run.events)
        failure = ""
        try:
            with self._quietly():
                move()
        except ModelError as error:
            failure = views.failure(error)
        except KeyboardInterrupt:
            self._recover()
            failure = "Interrupted."
        self.say(views.digest(self._run.events[seen:]), failure, views.position(self._run))

    def _recover(self) -> None:
        """Step back after Ctrl-C in a replay, which unlike a live run may stop in mid-stage."""
        while self._selection._past is not None:
            with suppress(KeyboardInterrupt):
                self._selection.back()
                return


def _likeliest_subject(run: Snapshot) -> Name:
    """Return the system that `why` explains if it is given no name."""
    # A system that is dropped at stage 0 was not needed, so there is less to say of it.
    simulated = [event for event in run.eliminations if event.stage > 0]
    if simulated:
        return simulated[-1].system
    if run.eliminations:
        return run.eliminations[-1].system
    order = History(run).order
    if len(order) > 1:
        return order[1]
    return order[0]
