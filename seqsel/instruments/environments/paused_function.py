"""Pause a model's own `run` between events.

A model that calls `env.run()` itself would not return until its end. So it runs in a greenlet,
which switches back to seqsel whenever SimPy is about to take a step. Only this module and
`surroundings` need greenlet.
"""

import sys
import threading
from collections.abc import Callable
from types import FrameType
from typing import Any, NamedTuple

import simpy
from greenlet import getcurrent, greenlet

from seqsel.instruments.environments import simpy_internals
from seqsel.instruments.environments.errors import PausedElsewhere
from seqsel.instruments.environments.horizon import RUN_CODE
from seqsel.instruments.environments.surroundings import Surroundings
from seqsel.instruments.patches import Patches

_STEP_CODE = simpy.Environment.step.__code__
_patching = threading.RLock()


class Stepping(NamedTuple):
    """The step that a paused model is about to take."""

    env: simpy.Environment
    caller: FrameType
    """The frame that has called `env.step`."""
    hands_over: bool
    """Whether that is SimPy's own loop, which then leaves all its steps to seqsel. Any other caller
    takes its own."""


class PausedFunction:
    """A function in a greenlet, which pauses where SimPy is about to run an event."""

    def __init__(self, function: Callable[[], object]) -> None:
        self.surroundings = Surroundings()
        self.stepping: Stepping | None = None
        """This is None unless the function is paused."""
        self._env: simpy.Environment | None = None
        self._greenlet = greenlet(function)
        self._thread = threading.current_thread()
        self._greenlet.gr_context = self.surroundings.context

    def resume(self, error: Exception | None = None) -> None:
        """Run the model's own code up to its next step. SimPy is patched only meanwhile."""
        if threading.current_thread() is not self._thread:
            raise PausedElsewhere(
                "Its model is paused in another thread, and an iterator cannot be started again in "
                "this one. Give a function of `rng` that builds the model and returns the iterator."
            )
        model = self._greenlet
        core = simpy_internals.core
        with _patching:
            step = simpy.Environment.step
            heappop = core.heappop

            def is_models_own() -> bool:
                # A simulation that one of its processes runs is part of an event.
                return getcurrent() is model and not (self._env and self._env.active_process)

            def hand_over(env: simpy.Environment) -> None:
                if is_models_own() and sys._getframe(1).f_code is RUN_CODE:
                    self._pause(env, sys._getframe(1), hands_over=True)
                else:
                    step(env)

            def pop_event(queue: list[Any]) -> Any:
                # Even a `step` that was bound and wrapped long ago starts by calling this.
                frame: Any = sys._getframe(1)
                if is_models_own() and frame.f_code is _STEP_CODE:
                    env = frame.f_locals["self"]
                    caller = frame.f_back
                    while caller.f_code is hand_over.__code__:
                        caller = caller.f_back
                    self._pause(env, caller, hands_over=False)
                return heappop(queue)

            self.stepping = None
            model.parent = getcurrent()
            with Patches() as patches:
                patches.set_attribute(simpy.Environment, "step", hand_over)
                patches.set_attribute(core, "heappop", pop_event)
                if error is None:
                    self.surroundings.call(model.switch)
                else:
                    self.surroundings.call(model.throw, error)
        if not model.dead:
            self.surroundings.context = model.gr_context

    def close(self) -> None:
        """Unwind the function, if it is paused."""
        self.stepping = None
        can_switch = not sys.is_finalizing() and threading.current_thread() is self._thread
        if can_switch and self._greenlet:
            self._greenlet.parent = getcurrent()
            self.surroundings.call(self._greenlet.throw)

    def _pause(self, env: simpy.Environment, caller: FrameType, hands_over: bool) -> None:
        self._env = env
        self.stepping = Stepping(env, caller, hands_over)
        self._greenlet.parent.switch()
