"""Keep what a paused model has set around its `env.run()` for it, and away from all others.

A model may run inside `with redirect_stdout(...)`, `catch_warnings()` or `np.errstate(...)`. While
it is paused that block is still open, and would apply to the other designs and to the caller. So
such settings are put in place whenever the model runs, and taken away when it pauses.
"""

import contextvars
import copy
import decimal
import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from greenlet import getcurrent


class _Setting(NamedTuple):
    """Something that a `with` block changes for the whole process, not in a context variable."""

    get: Callable[[], Any]
    put: Callable[[Any], object]


def _process_settings() -> list[_Setting]:
    attributes = [
        (sys, "stdout"),
        (sys, "stderr"),
        # `catch_warnings(record=True)` replaces all three.
        (warnings, "filters"),
        (warnings, "showwarning"),
        (warnings, "_showwarnmsg_impl"),
    ]
    settings = [
        _Setting(partial(getattr, module, name), partial(setattr, module, name))
        for module, name in attributes
        if hasattr(module, name)
    ]
    # From version 2 on, NumPy keeps its error settings in a context variable.
    if np.__version__.startswith("1."):
        settings.append(
            _Setting(lambda: tuple(np.geterr().values()), lambda how: np.seterr(None, *how))
        )
    return settings


_SETTINGS = _process_settings()
_UNSET = object()


class Surroundings:
    """A model's context variables, and those settings of the process that it has changed."""

    def __init__(self) -> None:
        self.context = contextvars.copy_context()
        # Models change the decimal context in place, so each needs its own.
        self._decimal = decimal.getcontext().copy()
        self.context.run(decimal.setcontext, self._decimal)
        self._inherited = dict(self.context)
        self._inherited_decimal = _rules(self._decimal)
        self._own: dict[_Setting, Any] = {}
        """The model's values of the settings that it has changed."""

    def call(self, function: Callable[..., object], *arguments: object) -> None:
        """Call `function` in these surroundings. What it changes is kept for the next call."""
        here = getcurrent()
        callers_values = [setting.get() for setting in _SETTINGS]
        callers_context = here.gr_context
        # Unlike Context.run, this works on a context that the paused model has entered.
        here.gr_context = self.context
        for setting, value in self._own.items():
            setting.put(value)
        try:
            function(*arguments)
        finally:
            here.gr_context = callers_context
            self._own = {}
            for position, setting in enumerate(_SETTINGS):
                value = setting.get()
                if not _same(value, callers_values[position]):
                    self._own[setting] = value
                    setting.put(callers_values[position])

    def around(self, step: Callable[[], None]) -> Callable[[], None]:
        """Return `step`, to run in these surroundings. If nothing was set, that costs nothing."""
        if self._are_as_inherited():
            return step
        return partial(self.call, step)

    def _are_as_inherited(self) -> bool:
        if self._own or _rules(self._decimal) != self._inherited_decimal:
            return False
        variables = self.context.items()
        return all(self._inherited.get(variable, _UNSET) is value for variable, value in variables)

    def as_they_are(self) -> "Surroundings":
        """Return a copy that outlasts the model's `with` blocks."""
        kept = copy.copy(self)
        kept.context = self.context.copy()
        return kept


def _same(one: object, other: object) -> bool:
    return one is other or (type(one) is tuple and one == other)


def _rules(context: decimal.Context) -> tuple[object, ...]:
    return context.prec, context.rounding, context.Emin, context.Emax, context.traps.copy()
