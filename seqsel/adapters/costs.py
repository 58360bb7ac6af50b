"""Work out each system's known cost, before anything is simulated."""

import inspect
from collections.abc import Callable, Mapping
from decimal import Decimal
from numbers import Real
from typing import Any

from seqsel.adapters.systems import System, options_of
from seqsel.core.settings import Name
from seqsel.errors import InputError, SeqselError

Cost = Mapping[Any, float] | Callable[..., float]


def costs_of(systems: Mapping[Name, System], cost: Any) -> tuple[float, ...]:
    """Return what a mapping by name, or a function of the grid's options, says of each system."""
    if not callable(cost) and not hasattr(cost, "keys"):
        raise InputError(
            f"cost must map names to costs, or be a function of the grid's options, not {cost!r}"
        )
    costs = []
    parameters = parameters_of(cost)
    for name, system in systems.items():
        if callable(cost):
            value = _call(cost, name, options_of(system), parameters)
        elif name in cost:
            value = cost[name]
        else:
            raise InputError(f"cost has no entry for system {name!r}")
        if not isinstance(value, Real | Decimal) or not abs(float(value)) <= 1e100:
            raise InputError(f"The cost of system {name!r} must be a finite number, not {value!r}")
        costs.append(float(value))
    return tuple(costs)


def parameters_of(cost: Any) -> set[str] | None:
    """Return the names that a function takes, or None if it takes any."""
    try:
        parameters = inspect.signature(cost).parameters
    except (TypeError, ValueError):
        return None
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        return None
    return set(parameters)


def _call(cost: Any, name: Name, options: Mapping[str, Any], parameters: set[str] | None) -> Any:
    """Call a cost function with those of a system's options that are among its `parameters`."""
    if not options:
        raise InputError(
            f"System {name!r} does not come from grid(), so it has no options for a cost function. "
            "Give cost as a mapping by name."
        )
    arguments = options
    if parameters is not None:
        arguments = {key: value for key, value in options.items() if key in parameters}
    try:
        return cost(**arguments)
    except Exception as error:
        reason = str(error)
        if not isinstance(error, SeqselError):
            reason = f"{type(error).__name__}: {error}"
        raise InputError(
            f"Cannot work out the cost of system {name!r}, whose options are "
            f"{', '.join(options)}. {reason}"
        ) from error
