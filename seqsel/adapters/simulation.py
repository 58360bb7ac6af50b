"""Advance a SimPy model one event at a time, even one that calls `env.run()` itself.

Systems take turns, so each model must be able to wait between two events. An environment is simply
stepped. A function that runs its own environment is paused inside `env.run()`, and so runs as it
was written. With `extend`, its environment then runs on past the function's end, unless there are
signs that it has become another model there.
"""

import math
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager
from types import FrameType, MethodType
from typing import TYPE_CHECKING, Any

import simpy
from simpy.core import EmptySchedule, StopSimulation
from simpy.rt import RealtimeEnvironment

from seqsel.adapters import opening
from seqsel.errors import InputError, ModelError
from seqsel.instruments import horizon, paused, time_of, times
from seqsel.support import checks

if TYPE_CHECKING:
    from seqsel.instruments import PausedFunction, Surroundings

Model = simpy.Environment | Callable[[], object]
PATIENCE = 2_000_000

_OTHER_SIMULATORS = (
    "For another simulator, such as salabim, return one result from each run and use "
    "seqsel.replications(fn)."
)
_LONGER = "Give the model a longer horizon, or use seqsel.replications() on whole runs."


class Simulation:
    """A model that is paused between events."""

    def __init__(self, model: Model, after: float, extend: bool, cycle: float | None) -> None:
        if isinstance(model, simpy.Environment):
            _refuse_real_time(model)
        elif not callable(model):
            raise InputError(
                "The model must be a simpy.Environment, or a function without arguments that "
                f"builds and runs one, not {model!r}. Pass model.run, without calling it. "
                f"{_OTHER_SIMULATORS}"
            )
        self._given = {"after": after}
        """The user's times as they were given, to be checked against the clock once it is known."""
        self.after = times.as_number(after)
        self.start = 0.0
        if math.isnan(self.after):
            raise InputError(f"after must be a time on the model's clock, not {after!r}")
        self.cycle = 0.0
        """The length of the model's cycle, if the user has stated one."""
        if cycle is not None:
            self.cycle = self.length("cycle", cycle)
        self.runs_itself = callable(model)
        self._model = model
        self._extend = extend and self.runs_itself
        self.env: simpy.Environment | None = None
        self.run_is_over = False
        """Whether this pause follows the model's own last line, so that no event is due."""
        self.opening = opening.ALONE
        self.ending = ""
        """Why the output ended, and what to do about it."""
        self.horizon = 0
        """How many observations had been given when the model's own run ended; 0 if it has not."""
        self.discarded = 0
        """How many had been given when the model first threw some of them away."""
        self.records: Counter[str] = Counter()
        """What `observe` has left out, as a `Reading` has it."""
        self.skips_missing = False
        """Whether a field that a record lacks is to count for nothing, in that field alone."""
        self.warnings: dict[str, int] = {}
        """Each with the number of observations that came before its cause."""
        self.is_running = False
        self.step: Callable[[], None] | None = None
        """Runs one event without a pause, while the model's own code has no say in between."""
        self.raised: Exception | None = None
        """Whoever calls `step` leaves here what it raised, for the model to meet."""
        self._signs: horizon.Signs | None = None
        self._ran_on_from: float | None = None
        """The time at which the model's own run ended, once it is being run on past that."""

    @property
    def now(self) -> float:
        """The simulated time as a number, once the model has started."""
        assert self.env is not None
        return time_of(self.env)

    def at(self, time: float | None = None) -> str:
        """Write a time, or else the present one, for a message."""
        if time is None:
            time = self.now
        if self.env is None:
            return times.written(time, None)
        return times.written(time, self.env.now)

    def length(self, name: str, given: Any) -> float:
        """Return a length of time that the user has given, as a positive number."""
        self._given[name] = given
        length = times.as_number(given)
        if math.isnan(length):
            return checks.positive(name, given)  # Its error shows the value as it was given.
        return checks.positive(name, length)

    @property
    def may_step(self) -> bool:
        """Whether the caller may run events with `step`, before it asks for the next pause."""
        return self.step is not None and self.raised is None

    @contextmanager
    def pauses(self) -> Iterator[Generator[None, None, None]]:
        """Give what runs the model, pausing before each event and after its own last line."""
        self.opening = opening.current()
        self.opening.enrol(self)
        if isinstance(self._model, simpy.Environment):
            self._use(self._model)
            pauses = self._to_last_event(self._model, self._model.step)
        else:
            pauses = self._as_written(self._model)
        self.is_running = True
        try:
            yield pauses
        finally:
            self.is_running = False
            pauses.close()

    def observations(self, output: Generator[float, None, None]) -> Iterator[float]:
        """Return an adapter's `output`, which ends where the model becomes another one."""
        if self._extend:
            output = self._while_the_same(output)
        return opening.with_snapshot(output)

    def warn(self, text: str) -> None:
        """Add a warning that counts only if the observation under way is used."""
        self.warnings.setdefault(text, self.opening.drawn())

    def stalled(self, patience: int, advice: str) -> Exception:
        """Return the error for a model that runs and runs without giving an observation."""
        if self.horizon:
            return horizon.ModelChanged(f"its output stops for {patience:,} events (see patience=)")
        now = ""
        if self.env is not None:
            now = f", up to time {self.at()},"
        return ModelError(
            f"The model ran {patience:,} events{now} without producing an observation. {advice} "
            "If it does need longer, raise patience=."
        )

    def _while_the_same(self, output: Generator[float, None, None]) -> Generator[float, None, None]:
        """Yield `output`, and end it if the model turns out to change past its own horizon.

        The first values past the horizon are held back until they have been compared with the last
        ones before it.
        """
        earlier: deque[float] = deque(maxlen=horizon.COMPARED)
        held: list[float] = []
        given = 0
        next_count = 1
        with closing(output):
            try:
                for value in output:
                    if self._ran_on_from is not None:
                        held.append(value)
                        horizon.look_ahead(earlier, output, held, self.opening.wanted)
                        break
                    earlier.append(value)
                    given += 1
                    if given == next_count and self._signs:
                        self._signs.count_processes()
                        next_count *= 2
                    yield value
            except horizon.ModelChanged as change:
                return self._refuse(str(change))
            except Exception:
                # A failure counts only once the observations ahead of it have been used.
                yield from held
                raise
            earlier.clear()
            try:
                yield from held
                yield from output
            except horizon.ModelChanged as change:
                self._refuse(str(change))

    def _refuse(self, change: str) -> None:
        self.ending = (
            f"The model's own run ended at time {self.at(self._ran_on_from)}, and extend=True "
            f"would measure another model past that: {change}. {_LONGER}"
        )

    def _use(self, env: simpy.Environment) -> None:
        _refuse_real_time(env)
        self.env = env
        self.start = time_of(env)
        if math.isnan(self.start):
            raise InputError(f"The model's clock shows {env.now!r}, which is no number or date")
        for name, time in self._given.items():
            _check_kind(name, time, env.now)

    def _until_an_error(self, step: Callable[[], None]) -> Generator[None, None, None]:
        """Pause before each event, until a step raises."""
        self.step = step
        try:
            while True:
                yield
                if self.raised is not None:
                    raise self.raised
                step()
        finally:
            self.step = self.raised = None

    def _to_last_event(
        self, env: simpy.Environment, step: Callable[[], None]
    ) -> Generator[None, None, None]:
        """Pause before each event until none is left or the model stops, and note which it was."""
        try:
            yield from self._until_an_error(step)
        except EmptySchedule:
            self.ending = (
                f"SimPy had no event left at time {self.at()}: its processes have all ended, "
                "were never started with env.process(), or are waiting for each other."
            )
        except StopSimulation:
            self.ending = f"The model stopped its simulation at time {self.at()}."
            yield

    def _as_written(self, function: Callable[[], object]) -> Generator[None, None, None]:
        """Run `function` up to its end, and then perhaps its last environment past that."""
        with closing(paused(function)) as model:
            surroundings = yield from self._to_own_end(model)
        if self.env is None or self._signs is None:
            raise ModelError(
                f"{getattr(function, '__qualname__', 'The model')} returned without running a "
                "SimPy environment. Pass the function that calls env.run(), or the environment. "
                f"{_OTHER_SIMULATORS}"
            )
        self.run_is_over = True
        yield
        self.run_is_over = False
        env = self.env
        change = self._signs.at_horizon()
        ended = f"The model's own run ended at time {self.at()}"
        if times.as_number(env.peek()) == math.inf:
            self.ending = f"{ended}, with no event left. {_LONGER}"
        elif self._extend:
            self._ran_on_from = self.now
            if change:
                raise horizon.ModelChanged(change)
            yield from self._to_last_event(env, surroundings.around(env.step))
        elif change:
            self.ending = f"{ended}, and it cannot be extended: {change}. {_LONGER}"
        else:
            self.ending = (
                f"{ended}. {_LONGER} If nothing in the model depends on that horizon, "
                "extend=True in observe(), time_average() or throughput() runs on past it."
            )

    def _to_own_end(self, model: "PausedFunction") -> Generator[None, None, "Surroundings"]:
        """Run a model's function, and return the surroundings of its last `env.run()`.

        Whatever a step raises is thrown back in, so SimPy's own `run` deals with `until`.
        """
        step = simpy.Environment.step
        last_surroundings = model.surroundings
        last_run = None
        model.resume()
        while model.stepping is not None:
            env, caller, hands_over = model.stepping
            if env is not self.env or self._signs is None:
                self._use(env)
                self._signs = horizon.Signs(env, self.after)
            run = _run_frame(caller)
            if run is None or run is not last_run:
                if run is None:
                    self._signs.called_from(caller)
                else:
                    self._signs.called_from(run.f_back)
                last_surroundings = model.surroundings.as_they_are()
                last_run = run
            raised = None
            try:
                if hands_over:
                    own_step = model.surroundings.around(MethodType(step, env))
                    yield from self._until_an_error(own_step)
                else:
                    yield
            except Exception as error:
                raised = error
            model.resume(raised)
        return last_surroundings


def _check_kind(name: str, time: Any, clock: Any) -> None:
    """Refuse a time whose unit would have to be guessed."""
    kind = times.kind_of(clock)
    if kind == times.DATE and name != "after":
        kind = times.DURATION
    if times.kind_of(time) != kind and times.as_number(time) > -math.inf:
        raise InputError(f"The clock shows {clock!r}, so {name} must be {kind}, not {time!r}")


def _run_frame(frame: FrameType | None) -> FrameType | None:
    """Return the frame of the `env.run()` that is under way, if there is one."""
    while frame is not None and frame.f_code is not horizon.RUN_CODE:
        frame = frame.f_back
    return frame


def _refuse_real_time(env: simpy.Environment) -> None:
    if isinstance(env, RealtimeEnvironment):
        raise InputError(
            "A RealtimeEnvironment would count the other systems' turns as lateness. "
            "Use simpy.Environment, which also runs as fast as it can."
        )
