"""Pause a model's own `run` between events. Only this and its surroundings need greenlet."""

import sys
import threading
from collections.abc import Callable
from types import FrameType
from typing import Any

import simpy
from greenlet import getcurrent, greenlet

from seqsel.instruments.environments import simpy_internals
from seqsel.instruments.environments.errors import PausedElsewhere
from seqsel.instruments.environments.horizon import RUN_CODE
from seqsel.instruments.environments.surroundings import Surroundings
from seqsel.instruments.patches import Patches

_STEP_CODE = simpy.Environment.step.__code__
_patching = threading.RLock()


class PausedFunction:
    """A function in a greenlet, which pauses where SimPy is about to run an event."""

    def __init__(self, function: Callable[[], object]) -> None:
        self.surroundings = Surroundings()
        self.stepping: tuple[simpy.Environment, FrameType, bool] | None = None
        """While paused: the environment, the caller of its `step`, and whether that is SimPy's
        own loop, which then leaves all its steps to us. Any other caller takes its own."""
        self._env: simpy.Environment | None = None
        self._greenlet, self._thread = greenlet(function), threading.current_thread()
        self._greenlet.gr_context = self.surroundings.context

    def resume(self, error: Exception | None = None) -> None:
        """Run the model's own code up to its next step. SimPy is patched only meanwhile."""
        if threading.current_thread() is not self._thread:
            raise PausedElsewhere(
                "Its model is paused in another thread, and an iterator cannot be started again in "
                "this one. Give a function of `rng` that builds the model and returns the iterator."
            )
        model, core = self._greenlet, simpy_internals.core
        with _patching:
            step, heappop = simpy.Environment.step, core.heappop

            def is_models_own() -> bool:
                # A simulation that one of its processes runs is part of an event.
                return getcurrent() is model and not (self._env and self._env.active_process)

            def hand_over(env: simpy.Environment) -> None:
                if not (is_models_own() and sys._getframe(1).f_code is RUN_CODE):
                    return step(env)
                return self._pause(env, sys._getframe(1), True)

            def pop_event(queue: list[Any]) -> Any:
                # Even a `step` that was bound and wrapped long ago starts by calling this.
                frame: Any = sys._getframe(1)
                if is_models_own() and frame.f_code is _STEP_CODE:
                    env, caller = frame.f_locals["self"], frame.f_back
                    while caller.f_code is hand_over.__code__:
                        caller = caller.f_back
                    self._pause(env, caller, False)
                return heappop(queue)

            self.stepping, model.parent = None, getcurrent()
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
        self._env, self.stepping = env, (env, caller, hands_over)
        self._greenlet.parent.switch()
