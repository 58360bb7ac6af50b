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
    if minimise:
        return "min"
    return "max"


def with_options(command: _Command) -> _Command:
    """Let a command take a dataclass of options, so that commands can share them.

    Typer reads a command's flags from its signature. So it is shown one in which each dataclass is
    replaced by its fields, and the values that it passes are gathered into the dataclass again.
    """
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
            values = {member.name: given.pop(member.name) for member in members}
            given[group.name] = group.annotation(**values)
        command(**given)

    by_name = [parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY) for parameter in parameters]
    expanded.__signature__ = inspect.Signature(by_name)  # type: ignore[attr-defined]
    expanded.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return expanded


def _offered(group: type) -> list[inspect.Parameter]:
    """Return the fields of a dataclass of options, but for those that it lists as `not_offered`."""
    left_out = getattr(group, "not_offered", ())
    fields = inspect.signature(group).parameters.values()
    return [field for field in fields if field.name not in left_out]
