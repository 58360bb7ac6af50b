"""What a paused model has set around its `env.run()`, kept for it and away from all others."""

import contextvars
import copy
import decimal
import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from greenlet import getcurrent

# `catch_warnings(record=True)` replaces all three.
_OF_WARNINGS = ("filters", "showwarning", "_showwarnmsg_impl")
# How to get and set what `with` blocks change for the whole process, and not in a context variable.
_SETTINGS: list[tuple[Callable[[], Any], Callable[[Any], object]]] = [
    (partial(getattr, module, name), partial(setattr, module, name))
    for module, names in ((sys, ("stdout", "stderr")), (warnings, _OF_WARNINGS))
    for name in names
    if hasattr(module, name)
]
if np.__version__.startswith("1."):
    _SETTINGS.append((lambda: tuple(np.geterr().values()), lambda how: np.seterr(None, *how)))


class Surroundings:
    """A model's context variables, and those settings of the process that it has changed."""

    def __init__(self) -> None:
        self.context = contextvars.copy_context()
        # Models change the decimal context in place, so each needs its own.
        self._decimal = decimal.getcontext().copy()
        self.context.run(decimal.setcontext, self._decimal)
        self._inherited, self._inherited_decimal = dict(self.context), _rules(self._decimal)
        self._own: dict[int, Any] = {}

    def call(self, function: Callable[..., object], *arguments: object) -> None:
        """Call `function` in these surroundings, and keep to them what it changes."""
        here, callers = getcurrent(), [get() for get, _ in _SETTINGS]
        # Unlike Context.run, this works on a context that the paused model has entered.
        context, here.gr_context = here.gr_context, self.context
        for setting, value in self._own.items():
            _SETTINGS[setting][1](value)
        try:
            function(*arguments)
        finally:
            here.gr_context, self._own = context, {}
            for setting, (get, put) in enumerate(_SETTINGS):
                if not _same(value := get(), callers[setting]):
                    self._own[setting] = value
                    put(callers[setting])

    def around(self, step: Callable[[], None]) -> Callable[[], None]:
        """Return `step`, to run in these surroundings. If nothing was set, that costs nothing."""
        as_inherited = (
            not self._own
            and _rules(self._decimal) == self._inherited_decimal
            and all(self._inherited.get(name, self) is now for name, now in self.context.items())
        )
        return step if as_inherited else partial(self.call, step)

    def as_they_are(self) -> "Surroundings":
        """Return a copy that outlasts the model's `with` blocks."""
        kept = copy.copy(self)
        kept.context = self.context.copy()
        return kept


def _same(one: object, other: object) -> bool:
    return one is other or (type(one) is tuple and one == other)


def _rules(context: decimal.Context) -> tuple[object, ...]:
    return context.prec, context.rounding, context.Emin, context.Emax, context.traps.copy()
