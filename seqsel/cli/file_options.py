"""The options with which `compare` and `analyze` read files."""

import shlex
from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from seqsel.errors import InputError
from seqsel.support.text import label, wrapped
from seqsel.tables.choices import Choices, UnclearError

if TYPE_CHECKING:
    from seqsel.tables.layout import Found


def _reading(*flags: str, **settings: Any) -> Any:
    return typer.Option(*flags, rich_help_panel="Reading the file", show_default=False, **settings)


Confidence = Annotated[float, typer.Option(help="The confidence level.")]
Replications = Annotated[
    bool | None,
    typer.Option(
        "--replications/--one-run",
        help="Whether rows are independent replications, or one run's observations in order.",
        show_default=False,
    ),
]
_Names = list[str] | None


@dataclass(frozen=True)
class FileOptions:
    """What a command line can say about how to read a file."""

    by: Annotated[_Names, _reading(metavar="NAME", help="A scenario column. Repeatable.")] = None
    run: Annotated[_Names, _reading(metavar="NAME", help="The column of run numbers.")] = None
    where: Annotated[_Names, _reading(metavar="COLUMN=VALUE", help="Keep only such rows.")] = None
    ignore: Annotated[_Names, _reading(metavar="NAME", help="A column to leave out.")] = None
    systems_in: Annotated[
        str | None, _reading(metavar="rows|columns", help="Which way each system's values run.")
    ] = None
    skip_gaps: Annotated[bool, _reading("--skip-gaps", help="Close up missing values.")] = False
    header: Annotated[
        int | None, _reading(metavar="LINE", min=0, help="The line of column names; 0 for none.")
    ] = None
    last_line: Annotated[int | None, _reading(metavar="LINE", min=1, help="Where data end.")] = None
    delimiter: Annotated[
        str | None, _reading(help="comma, semicolon, tab, space, bar, none, or any one character.")
    ] = None
    decimal: Annotated[str | None, _reading(metavar="point|comma", help="The decimal mark.")] = None
    encoding: Annotated[str | None, _reading(help="The text's encoding, such as cp1252.")] = None
    sheet: Annotated[str | None, _reading(metavar="NAME", help="The sheet of a workbook.")] = None

    def read(
        self, paths: Sequence[Path], column: Sequence[str], kind: str
    ) -> "tuple[Found, Choices]":
        """Return the series in the files and what was said of them; tell how they were read."""
        from seqsel.tables.recorded import read_series

        where: dict[Hashable, list[str]] = {}
        for condition in self.where or ():
            name, equals, value = condition.partition("=")
            if not equals:
                raise InputError(f"--where takes COLUMN=VALUE, not {name!r}")
            where.setdefault(name.strip(), []).append(value.strip())
        said = {key: value for key, value in vars(self).items() if value is not None}
        choices = replace(Choices(**said), column=column, where=where, kind=kind)
        found = read_series(paths, choices)
        tell(found.notes)
        return found, choices


@contextmanager
def advising(context: typer.Context) -> Iterator[None]:
    """Add to a refusal the whole command for each likely reading."""
    try:
        yield
    except UnclearError as error:
        raise error.advised(lambda reading: _command(context, context.params | reading)) from None


def _command(context: typer.Context, given: dict[str, Any]) -> str:
    """Write the present command as it would be typed with the `given` values, --column last."""
    words = ["seqsel", str(context.command.name)]
    parameters = sorted(context.command.params, key=lambda parameter: parameter.name == "column")
    for parameter in parameters:
        words += _words_for(parameter, given.get(str(parameter.name)))
    return shlex.join(words)


def _words_for(parameter: Any, value: Any) -> list[str]:
    """Return what to type to give a parameter this value, which is nothing for its default."""
    flag = parameter.opts[0]
    if value is True:
        return [flag]
    if value is False:
        return list(parameter.secondary_opts)
    if value in (None, parameter.default):
        return []
    words = []
    for text in _as_texts(value):
        if flag.startswith("-"):
            words.append(flag)
        words.append(text)
    return words


def _as_texts(value: Any) -> list[str]:
    """Return one text for each time that an option has to be typed."""
    if isinstance(value, dict):
        conditions = []
        for column, kept in value.items():
            conditions += [f"{column}={cell}" for cell in kept]
        return conditions
    if isinstance(value, list | tuple):
        return list(map(str, value))
    return [str(value)]


def tell(lines: Iterable[str], prefix: str = "") -> None:
    """Write remarks to stderr, where they stay out of a piped result."""
    for line in lines:
        typer.echo(wrapped([prefix + label(line)], "  "), err=True)
