"""`seqsel run`: select among the systems of a model file."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import seqsel
from seqsel.cli.model_file import printing_to_stderr
from seqsel.cli.options import AsJson, Csv, with_options
from seqsel.cli.run_options import ModelOptions
from seqsel.errors import InputError

if TYPE_CHECKING:
    from seqsel.searching import Search

MODEL_HELP = "A Python file or module, and its variable that holds the systems (default: systems)."
Resume = Annotated[Path | None, typer.Option(help="Go on with the run in this trace.")]


@with_options
def run(
    model: Annotated[str, typer.Argument(metavar="MODEL.py[:NAME]", help=MODEL_HELP)],
    options: ModelOptions,
    resume: Resume = None,
    as_json: AsJson = False,
    csv: Csv = None,
) -> None:
    """Select the best of the systems that a Python file defines, or of a script's variants."""
    check_csv(csv)
    with printing_to_stderr():
        if resume is None:
            from seqsel.questions import answer

            with options.arguments(**options.objective()) as arguments:
                arguments |= {"store": options.store, "timeout": options.seconds}
                result = answer(options.systems(model), **arguments)
        else:
            from seqsel.cli.resuming import resumed

            result = resumed(resume, model, options)
    conclude(result, as_json, csv)


def check_csv(path: Path | None) -> None:
    """Refuse, before anything is simulated, a table that could not or must not be written."""
    if path is not None and (path.is_dir() or not path.parent.is_dir()):
        raise InputError(f"Cannot write {path}: it must be a file in a folder that exists")
    if path is not None and path.is_file() and path.suffix.lower() != ".csv":
        raise InputError(f"{path} exists and is not a .csv file, so --csv will not replace it")


def conclude(
    result: "seqsel.Result | seqsel.WhatIf | Search",
    as_json: bool,
    csv: Path | None,
    report: Path | None = None,
) -> None:
    """Print a result, and exit with status 3 if it is undecided."""
    print(json.dumps(result.to_dict(), indent=2) if as_json else result)
    # The text holds its warnings too, so a terminal that shows both streams needs them once.
    if as_json or not sys.stdout.isatty():
        for warning in result.warnings:
            print(f"Warning: {warning}", file=sys.stderr)
    if csv is not None:
        from seqsel.present.spreadsheet import write_csv

        write_csv(result._columns(), csv)
    if report is not None:
        result.report(report)
    if result.status not in ("selected", "done"):
        raise typer.Exit(3)
