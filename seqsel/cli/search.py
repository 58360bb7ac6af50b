"""`seqsel search`: find a good design among more than can be listed."""

import builtins
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

import typer

import seqsel
from seqsel.cli import parsing
from seqsel.cli.model_file import load_systems, printing_to_stderr
from seqsel.cli.options import with_options
from seqsel.cli.output import Output
from seqsel.cli.run_options import ModelOptions
from seqsel.errors import InputError, SeqselError
from seqsel.support import checks

if TYPE_CHECKING:
    from seqsel.questions.search.outcome import Search

_MODEL_HELP = "A plain script; or a file or module with :NAME, the variable that holds one system."
_ALLOWED_HELP = 'What a design must satisfy, such as "EARLY + LATE <= 30". Repeatable.'
_START_HELP = "One option of a design to start from. Give one for each --vary."
_CATCH_HELP = "A built-in error, such as ValueError, that puts only its design out. Repeatable."
_TRACE_HELP = "Save progress in this file. If it exists, the search goes on from it."


@dataclass(frozen=True)
class SearchOptions(ModelOptions):
    """The arguments of `search`, as they are given on a command line."""

    not_offered: ClassVar = ("subset",)
    trace: Annotated[Path | None, typer.Option(help=_TRACE_HELP)] = None


@with_options
def search(
    model: Annotated[str, typer.Argument(metavar="SCRIPT.py|MODEL.py:NAME", help=_MODEL_HELP)],
    options: SearchOptions,
    output: Output,
    allowed: Annotated[list[str] | None, typer.Option(metavar="TEST", help=_ALLOWED_HELP)] = None,
    start: Annotated[list[str] | None, typer.Option(metavar="NAME=A", help=_START_HELP)] = None,
    catch: Annotated[list[str] | None, typer.Option(metavar="ERROR", help=_CATCH_HELP)] = None,
) -> None:
    """Search all combinations of the values in --vary, and confirm the best that is found."""
    from seqsel.adapters.metric import Expression

    if not options.vary:
        raise InputError("Say what to search over, as in --vary EARLY=1..20 --vary LATE=1..20")
    tests = list(map(Expression, allowed or ()))
    question: dict[str, Any] = {"over": parsing.variations(options.vary), "start": _start(start)}
    question["catch"] = list(map(_exception, catch or ()))
    if tests:
        question["allowed"] = lambda **values: all(test(values) for test in tests)
    with printing_to_stderr(), options.arguments(**options.objective()) as arguments:
        is_named = ":" in model and model.rpartition(":")[2].isidentifier()
        if is_named:
            system = load_systems(model)
        else:
            system = options._script(model)
        arguments |= options.store_and_timeout()
        result = answer(system, question | arguments)
    output.conclude(result)


def _exception(name: str) -> Any:
    known = {key: value for key, value in vars(builtins).items() if key.endswith("Error")}
    known["Exception"] = Exception
    return known[checks.look_up("built-in error", name, known)]


def _start(texts: list[str] | None) -> dict[str, Any] | None:
    given = parsing.variations(texts or [])
    if any(len(values) != 1 for values in given.values()):
        raise InputError("Each --start gives one value, as in --start EARLY=5 --start LATE=8")
    return {name: value for name, [value] in given.items()} or None


def answer(system: Any, arguments: dict[str, Any]) -> "Search":
    """Search, and print what had been found if an error ends that."""
    try:
        return seqsel.search(system, **arguments)
    except SeqselError as error:
        if error.result is not None and error.result.leader is not None:
            print(f"The state so far:\n{error.result}\n", file=sys.stderr)
        error.result = None
        raise
