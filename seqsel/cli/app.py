"""The commands, and the exit status that each kind of error gives."""

import io
import os
import sys
import traceback
from pathlib import Path
from typing import Annotated, TextIO

import typer

from seqsel._version import __version__
from seqsel.cli.analyze import analyze
from seqsel.cli.compare import compare
from seqsel.cli.debug import debug
from seqsel.cli.example import example
from seqsel.cli.report import report
from seqsel.cli.run import run
from seqsel.cli.search import search
from seqsel.cli.what_if import what_if
from seqsel.errors import InputError, ModelError, SeqselError
from seqsel.support.text import SPELL_OUT, label

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    # Plain help spares importing rich, which would double the time that it takes.
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (example, run, what_if, search, debug, report, compare, analyze):
    app.command()(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"seqsel {__version__}")
        raise typer.Exit


@app.callback()
def _seqsel(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Pick the best simulated design, with a stated probability.

    Exit status: 0 decided, 1 the model failed, 2 bad usage or input, 3 undecided or infeasible.
    """


def main() -> None:
    """Run the command line."""
    sys.stdout = _ready_for_any_text(sys.stdout)
    sys.stderr = _ready_for_any_text(sys.stderr)
    try:
        app(prog_name="seqsel")
    except SeqselError as error:
        model_failed = isinstance(error, ModelError) and not isinstance(error, InputError)
        if model_failed and error.__cause__ and not isinstance(error.__cause__, SeqselError):
            _print_traceback(error.__cause__)
        if error.result is not None and max(error.result.observations.values()) > 1:
            print(f"The state so far:\n{error.result}\n", file=sys.stderr)
        print("Error:", "\n".join(map(label, str(error).splitlines())), file=sys.stderr)
        if model_failed:
            sys.exit(1)
        sys.exit(2)


def _ready_for_any_text(stream: TextIO | None) -> TextIO:
    """Return a standard stream that spells out the characters that its encoding lacks."""
    if stream is None:  # As under pythonw.
        stream = open(os.devnull, "w", encoding="utf-8")  # noqa: SIM115
    if isinstance(stream, io.TextIOWrapper):
        stream.reconfigure(errors=SPELL_OUT)
    return stream


def _print_traceback(error: BaseException) -> None:
    """Print a model's traceback, without seqsel's own frames."""
    home = str(Path(__file__).parents[1])
    report = traceback.TracebackException.from_exception(error)
    report.stack[:] = [frame for frame in report.stack if not frame.filename.startswith(home)]
    for line in "".join(report.format()).splitlines():
        print(label(line), file=sys.stderr)
