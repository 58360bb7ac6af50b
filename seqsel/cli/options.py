"""The options that several commands share."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import is_dataclass
from typing import Annotated, Any, Literal

import typer

from seqsel.errors import InputError

_Command = Callable[..., None]

Minimise = Annotated[bool, typer.Option("--min", help="Smaller is better.")]
Maximise = Annotated[bool, typer.Option("--max", help="Larger is better.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]


def goal_from(minimise: bool, maximise: bool) -> Literal["min", "max"]:
    """Return the goal that exactly one of the two flags names."""
    if minimise == maximise:
        raise InputError("Give either --min (smaller is better) or --max (larger is better)")
    return "min" if minimise else "max"


def with_options(command: _Command) -> _Command:
    """Show typer each parameter that is a dataclass as all the fields that it offers."""
    groups: dict[inspect.Parameter, list[inspect.Parameter]] = {}
    parameters = []
    for parameter in inspect.signature(command).parameters.values():
        if isinstance(parameter.annotation, type) and is_dataclass(parameter.annotation):
            groups[parameter] = _offered(parameter.annotation)
            parameters += groups[parameter]
        else:
            parameters.append(parameter)

    @functools.wraps(command)
    def expanded(**given: Any) -> None:
        for group, members in groups.items():
            given[group.name] = group.annotation(**{x.name: given.pop(x.name) for x in members})
        command(**given)

    by_name = [p.replace(kind=inspect.Parameter.KEYWORD_ONLY) for p in parameters]
    expanded.__signature__ = inspect.Signature(by_name)  # type: ignore[attr-defined]
    expanded.__annotations__ = {p.name: p.annotation for p in parameters}
    return expanded


def _offered(group: type) -> list[inspect.Parameter]:
    left_out = getattr(group, "not_offered", ())
    return [x for x in inspect.signature(group).parameters.values() if x.name not in left_out]
