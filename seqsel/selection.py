"""A selection that can be run, stepped through, wound back and asked why.

A live run only goes forwards, and writes all that it sees to a trace. To go back, a `Selection`
replays that trace from its start, and it returns to the live run when the replay has caught up.
Every move is given as an allowance: a function that says how many more stages may be taken.
"""

import secrets
import sys
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import simpy

from seqsel.adapters.costs import Cost, costs_of
from seqsel.adapters.default_crn import resolved_crn
from seqsel.adapters.replications import Replications
from seqsel.adapters.systems import System, Systems, by_name, options_of
from seqsel.core.engine import Engine
from seqsel.core.events import Elimination, Event, Stop, VarianceUpdate
from seqsel.core.ledger import Ledger
from seqsel.core.limits import Limit, one_sided
from seqsel.core.settings import Crn, Name, Settings
from seqsel.errors import InputError, SeqselError, TraceError
from seqsel.present.explanation import Explanation
from seqsel.procedures import BY_NAME, Auto, Procedure, or_default
from seqsel.progress.display import Progress
from seqsel.questions.what_if.procedure import ToPrecision
from seqsel.result import Result
from seqsel.runtime.deadline import Deadline
from seqsel.runtime.listener import Listener, ProgressOption
from seqsel.runtime.live import Live
from seqsel.runtime.parallel.workforce import cores
from seqsel.runtime.placement import Placement
from seqsel.runtime.reports import Reports
from seqsel.store.store import Store
from seqsel.support.checks import Goal, look_up, whole_number
from seqsel.trace import entries
from seqsel.trace.frames import FilePath, RecordFile
from seqsel.trace.replay import Replay
from seqsel.trace.resume import observations, remarks, restore

if TYPE_CHECKING:
    from distributed import Client

_NO_LIMIT = sys.maxsize


class Selection:
    """A selection that has not started yet. The arguments are those of `select` or `cheapest`.

    How it is moved, forwards or back, never changes the outcome. Every move forwards returns the
    events that it met, and ends early if the run stops.
    """

    def __init__(
        self,
        systems: Systems,
        *,
        delta: float | str | None = None,
        goal: Goal | None = None,
        metric: str | None = None,
        per: str | None = None,
        subject_to: Iterable[Limit] = (),
        cost: Cost | None = None,
        confidence: float = 0.95,
        procedure: Procedure | None = None,
        seed: int | None = None,
        crn: Crn | None = None,
        iid: bool = False,
        subset: int = 1,
        warmup: int | None = None,
        budget: int | None = None,
        workers: "int | Client | None" = None,
        isolate: bool | None = None,
        checks: bool = True,
        trace: FilePath | None = None,
        progress: ProgressOption = None,
    ) -> None:
        # The signatures are the same, and at this point the locals are just the arguments.
        arguments = dict(locals())
        del arguments["self"], arguments["progress"]
        live = start(**arguments, goes_back=True)
        self._begin(live, live.file, progress)

    @property
    def result(self) -> Result:
        """The state so far, at the stage that has been moved to."""
        if self._live is None:
            return Result._of(self._ledger, 0)
        return Result._of(self._ledger, self._live.placement.surplus)

    @property
    def budget(self) -> int | None:
        """The cap on the total of observations. Raise it to go on after it is spent."""
        if self._live is not None:
            return self._live.engine.budget
        assert self._past is not None
        return self._past.budget

    @budget.setter
    def budget(self, budget: int | None) -> None:
        self._needs_model("Changing the budget").change_budget(budget)

    def run(self) -> Result:
        """Go on to the end."""
        self._move(_to_the_end)
        return self.result

    def step(self, stages: int = 1) -> list[Event]:
        """Go on by one stage, or several. A stage of fixed size, such as the first, is one step."""
        target = self._ledger.steps + whole_number("stages", stages, 1)
        return self._move(lambda: target - self._ledger.steps)

    def next_elimination(self) -> list[Event]:
        """Go on to the next stage at which a system is dropped."""
        return self._move(self._up_to(Elimination))

    def next_update(self) -> list[Event]:
        """Go on to the next stage at which the variances are estimated."""
        return self._move(self._up_to(VarianceUpdate))

    def until(self, condition: Callable[[Result], object]) -> list[Event]:
        """Go on, a stage at a time, to the first stage after which `condition(result)` holds."""
        if not callable(condition):
            raise InputError(f"until() needs a function of the result, not {condition!r}")
        asked_at = self._ledger.steps

        def allowance() -> int:
            nonlocal asked_at
            moved = self._ledger.steps > asked_at
            asked_at = self._ledger.steps
            if moved and condition(self.result):
                return 0
            return 1

        return self._move(allowance)

    def back(self, stages: int = 1) -> None:
        """Go back by one stage, or several. Nothing is simulated again on the way forwards."""
        target = self._ledger.steps - whole_number("stages", stages, 1)
        self._rewind()
        self._move(lambda: target - self._ledger.steps)

    def goto(self, stage: int) -> list[Event]:
        """Go back or on to `stage`, or to the end of the stage of fixed size that holds it."""
        goes_back = whole_number("stage", stage, 0) < self._ledger.stage
        if goes_back:
            self._rewind()
        events = self._move(lambda: stage - self._ledger.stage)
        if goes_back:
            return []
        return events

    def __iter__(self) -> Iterator[Event]:
        """Go on to the end, and yield the events as they happen."""
        goes_on = True
        while goes_on:
            if self._events_given == len(self._ledger.events):
                self._drive(self._up_to(Event))
                is_replaying = self._past is not None and not self._past.is_over
                goes_on = is_replaying or self._ledger.stop is None
            while self._events_given < len(self._ledger.events):
                self._events_given += 1
                yield self._ledger.events[self._events_given - 1]

    def explain(self, name: Name) -> Explanation:
        """Say why a system is out, or how close it is to going, with the arithmetic."""
        return self.result.explain(name)

    def environment(self, name: Name) -> simpy.Environment:
        """Return the paused SimPy environment of a system in contention, to look at."""
        settings = self._ledger.settings
        system = settings.index[look_up("system", name, settings.names)]
        live = self._needs_model("An environment")
        if self._past is not None:
            raise InputError(
                f"An environment cannot be wound back: go on to stage {live.ledger.stage} first"
            )
        return live.placement.environment(system)

    def close(self) -> None:
        """Close the systems, and end any process that was started for them."""
        if self._live is not None:
            self._live.placement.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return repr(self.result).replace("Result", "Selection", 1)

    def _repr_html_(self) -> str:
        return self.result._repr_html_()

    def _begin(self, live: Live | None, file: RecordFile | None, progress: ProgressOption) -> None:
        assert file is not None
        self._live = live
        self._file = file
        self._past: Replay | None = None
        """The replay at which it stands, while that is behind the live run or there is none."""
        self._events_given = 0
        """How many of the ledger's events the moves so far have returned."""
        if live is None:
            self._past = Replay(file)
        else:
            self._listener = Listener(progress, partial(result_of, live))
            weakref.finalize(self, live.placement.suspend)

    @property
    def _ledger(self) -> Ledger:
        current = self._past or self._live
        assert current is not None
        return current.ledger

    def _needs_model(self, what: str) -> Live:
        if self._live is None:
            raise InputError(f"{what} needs the model, and this is a replay. See seqsel.resume().")
        return self._live

    def _up_to(self, kind: type[Event]) -> Callable[[], int]:
        """Return an allowance that ends with the next event of this kind."""
        crn = self._ledger.settings.crn
        checked = len(self._ledger.events)

        def allowance() -> int:
            nonlocal crn, checked
            if self._ledger.settings.crn != crn:
                # The run has started over without matching, so all its events are new.
                crn = self._ledger.settings.crn
                checked = 0
            fresh = self._ledger.events[checked:]
            if any(isinstance(event, kind) for event in fresh):
                return 0
            checked += len(fresh)
            return _NO_LIMIT

        return allowance

    def _move(self, allowance: Callable[[], int]) -> list[Event]:
        """Go on as far as `allowance` lets it, and return the events that are new to the caller."""
        self._drive(allowance)
        events = self._ledger.events[self._events_given :]
        self._events_given += len(events)
        return events

    def _drive(self, allowance: Callable[[], int]) -> None:
        """Go on while `allowance`, the most stages to add next, is above zero."""
        past = self._past
        if past is not None:
            most = allowance()
            while most > 0 and not past.is_over:
                past.advance(most)
                most = allowance()
            if past.is_over and self._live is not None:
                self._past = None
            elif past.is_over and past.ledger.stop is None:
                text = "The trace ends here: its run was cut off, or is still going."
                past.ledger.record(Stop(stage=past.ledger.stage, status="interrupted", text=text))
            if most <= 0:
                return
        if self._live is not None:
            ledger = self._live.ledger
            drive(self._live, self._listener, allowance)
            if self._live.ledger is not ledger:
                self._events_given = 0  # The run has started over, so all its events are new.

    def _rewind(self) -> None:
        """Go back to the start of a replay of all that has happened."""
        if self._live is not None and self._live.recorder is not None:
            recorder = self._live.recorder
            recorder.save()
            if recorder.failure:
                raise TraceError(f"This run cannot go back. {recorder.failure}")
        options = self._ledger.options
        self._past = Replay(self._file)
        self._events_given = 0
        self._past.ledger.options = options


class _Opened(Selection):
    """A selection that comes from a trace. With `live` it stands at the end of it."""

    def __init__(self, file: RecordFile, live: Live | None = None, progress: ProgressOption = None):
        self._begin(live, file, progress)
        if live:
            self._events_given = len(live.ledger.events)


def start(
    systems: Systems,
    *,
    procedure: Procedure | None = None,
    budget: int | None = None,
    workers: "int | Client | None" = None,
    isolate: bool | None = None,
    trace: FilePath | None = None,
    seed: int | None = None,
    crn: Crn | None = None,
    iid: bool = False,
    subject_to: Iterable[Limit] = (),
    cost: Cost | None = None,
    goes_back: bool = False,
    store: Store | None = None,
    **question: Any,
) -> Live:
    """Check the arguments of `select`, and return a run that has simulated nothing yet."""
    named = by_name(systems)
    limits = one_sided(subject_to)
    if cost is not None:
        _check_cheapest(question, limits)
        question |= {"goal": "min", "metric": limits[0].metric, "per": limits[0].per}
        question["costs"] = costs_of(named, cost)
    chosen = or_default(procedure)
    is_auto = _is_auto(chosen)

    if store is not None:
        if seed is None:
            seed = store.seed
        if crn is None and is_auto:
            crn = "matched"  # So that all questions share their runs.
    if seed is None:
        seed = secrets.randbelow(2**32)
    settings = Settings(
        crn=resolved_crn(crn, named.values(), _uses_differences(chosen, question)),
        keeps_empty_runs=chosen._takes_ratios,
        counts_lines_from_top=not is_auto and store is None,
        limits=limits,
        names=tuple(named),
        iid=iid or _all_replicate(named),
        seed=seed,
        **question,
    )

    engine = Engine(settings, chosen, budget)
    engine.ledger.options = _grid_of(named)
    placement = Placement(named, settings, workers, isolate, is_auto, store)
    file = _new_trace(engine, trace, goes_back)
    return Live(engine, placement, Reports(placement), file, engine.ledger.events)


def _check_cheapest(question: Mapping[str, Any], limits: Sequence[Limit]) -> None:
    """Refuse a question that does not fit known costs."""
    if not limits:
        raise InputError("The cheapest system needs limits to meet: give subject_to=[Limit(...)]")
    for name in ("delta", "metric", "per"):
        if question.get(name) is not None:
            raise InputError(f"No {name} applies where the costs are known: leave it out")
    if question.get("goal") == "max":
        raise InputError("Where the costs are known, the goal is the cheapest: leave it out")


def _uses_differences(procedure: Procedure, question: Mapping[str, Any]) -> bool:
    """Whether the answer rests on paired differences, which matched random numbers sharpen."""
    if "study" in question:
        return question["study"].baseline is not None
    # Where the costs are known, each system is tested against the limits alone.
    return isinstance(procedure, Auto) and "costs" not in question


def _new_trace(engine: Engine, trace: FilePath | None, goes_back: bool) -> RecordFile | None:
    """Return the user's trace or, if there is none and the run may go back, a scratch file."""
    if trace is None and not goes_back:
        return None
    header = entries.header_record(entries.header_of(engine))
    if trace is None:
        return RecordFile.scratch(header)
    return RecordFile.create(trace, header)


def _is_auto(procedure: Procedure) -> bool:
    """Whether a procedure is one of seqsel's own, which wait for a model's rare events."""
    return isinstance(procedure, Auto | ToPrecision)


def _grid_of(systems: dict[Name, System]) -> list[Mapping[str, Any]]:
    """Return the options of each system, or nothing if none comes from a grid."""
    grid = list(map(options_of, systems.values()))
    if not any(grid):
        return []
    return grid


def _all_replicate(systems: dict[Name, System]) -> bool:
    return all(isinstance(system, Replications) for system in systems.values())


def _to_the_end() -> int:
    return _NO_LIMIT


def result_of(live: Live) -> Result:
    """Return a run's state so far."""
    return Result._of(live.ledger, live.placement.surplus)


def drive(live: Live, listener: Listener, allowance: Callable[[], int] = _to_the_end) -> None:
    """Simulate while `allowance`, the most stages to add next, is above zero."""
    idle_cores = cores() - 1
    if live.placement.is_remote:
        idle_cores = 0
    with Progress(live.engine, listener.shows, idle_cores) as shown:

        def after_showing() -> int:
            # Showing progress draws from the global `random`, and so may a caller's condition.
            if shown.refresh() or allowance is not _to_the_end:
                live.placement.expect_other_draws()
            return allowance()

        try:
            live.run(after_showing, is_stepped=allowance is not _to_the_end, listener=listener)
        except SeqselError as error:
            error.result = result_of(live)
            raise


def load(path: FilePath) -> Selection:
    """Return a selection that replays a trace from its start, as recorded and without the model."""
    return _Opened(RecordFile.open(path))


def resume(
    path: FilePath,
    systems: Systems,
    *,
    budget: int | None = None,
    workers: "int | Client | None" = None,
    isolate: bool | None = None,
    progress: ProgressOption = None,
) -> Selection:
    """Return a selection that stands where a trace ends, and adds to it as it goes on.

    Finished replications are not run again. A steady-state system is simulated again from its
    seed, and checked against the record. A `budget` replaces the one that was last set.
    """
    return resumed(path, systems, None, budget, workers, isolate, progress)


def resumed(
    path: FilePath,
    systems: Systems,
    store: Store | None,
    budget: int | None = None,
    workers: "int | Client | None" = None,
    isolate: bool | None = None,
    progress: ProgressOption = None,
    timeout: object = None,
) -> Selection:
    """Do as `resume` does, with a store that is open and a timeout."""
    deadline = Deadline.after(timeout)
    file = RecordFile.open(path)
    with file.claimed():
        pass  # This refuses a trace whose run is still going.
    header, _ = entries.read(file)
    named = _in_recorded_order(by_name(systems), header.settings.names, path)
    if _all_replicate(named) and not header.settings.iid:
        raise TraceError(
            f"{path} was recorded with other systems: its run did not use replications"
        )
    if header.procedure not in BY_NAME:
        raise TraceError(f"{path} used the procedure {header.procedure}, which is not defined here")

    settings = replace(header.settings, names=tuple(named))
    procedure = BY_NAME[header.procedure](**header.options)
    engine, unrecorded = restore(file, settings, procedure)
    placement = Placement(named, settings, workers, isolate, _is_auto(procedure), store)
    engine.ledger.options = _grid_of(named) or header.grid
    live = Live(engine, placement, _recorded_reports(file, placement), file, unrecorded)
    live.deadline = deadline
    if budget is not None:
        live.change_budget(budget)
    return _Opened(file, live, progress)


def _in_recorded_order(
    systems: dict[Name, System], recorded: Iterable[Name], path: FilePath
) -> dict[Name, System]:
    """Return the systems in the order of a trace, whose names are matched as text."""
    given = {str(name): name for name in systems}
    wanted = list(map(str, recorded))
    unmatched = set(wanted) ^ set(given)
    if unmatched:
        first = min(unmatched)
        side = "trace"
        if first in given:
            side = "systems given"
        raise TraceError(f"{path} was recorded with other systems: {first!r} is only in the {side}")
    return {given[text]: systems[given[text]] for text in wanted}


def _recorded_reports(file: RecordFile, placement: Placement) -> Reports:
    """Return what a trace holds of the models, and count its observations as seen."""
    reports = Reports(placement)
    for rows, block in observations(file):
        reports.count(rows, block)
    if reports.remarks.expected or placement.settings.crn == "matched":
        for system, recorded in remarks(file, placement.seen.counts).items():
            for position, remark in recorded.items():
                reports.remarks.add(system, position, remark)
    return reports
