"""The options that several commands share."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from seqsel.errors import InputError

_Command = Callable[..., None]

Minimise = Annotated[bool, typer.Option("--min", help="Smaller is better.")]
Maximise = Annotated[bool, typer.Option("--max", help="Larger is better.")]
Csv = Annotated[Path | None, typer.Option(help="Also write a row for each system to this file.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]


def goal_from(minimise: bool, maximise: bool) -> Literal["min", "max"]:
    """Return the goal that exactly one of the two flags names."""
    if minimise == maximise:
        raise InputError("Give either --min (smaller is better) or --max (larger is better)")
    return "min" if minimise else "max"


def with_options(command: _Command) -> _Command:
    """Show typer a command's parameter `options` as all the fields that its dataclass offers."""
    own = inspect.signature(command).parameters
    group = own["options"].annotation
    left_out = getattr(group, "not_offered", ())
    members = {n: p for n, p in inspect.signature(group).parameters.items() if n not in left_out}
    parameters = []
    for parameter in own.values():
        parameters += list(members.values()) if parameter.name == "options" else [parameter]

    @functools.wraps(command)
    def expanded(**given: Any) -> None:
        options = group(**{name: given.pop(name) for name in members})
        command(options=options, **given)

    by_name = [p.replace(kind=inspect.Parameter.KEYWORD_ONLY) for p in parameters]
    expanded.__signature__ = inspect.Signature(by_name)  # type: ignore[attr-defined]
    expanded.__annotations__ = {p.name: p.annotation for p in parameters}
    return expanded
