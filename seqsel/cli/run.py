"""`seqsel run`: select among the systems of a model file."""

from pathlib import Path
from typing import Annotated

import typer

from seqsel.cli.model_file import printing_to_stderr
from seqsel.cli.options import with_options
from seqsel.cli.output import Output
from seqsel.cli.run_options import ModelOptions

MODEL_HELP = "A Python file or module, and its variable that holds the systems (default: systems)."
Resume = Annotated[Path | None, typer.Option(help="Go on with the run in this trace.")]


@with_options
def run(
    model: Annotated[str, typer.Argument(metavar="MODEL.py[:NAME]", help=MODEL_HELP)],
    options: ModelOptions,
    output: Output,
    resume: Resume = None,
) -> None:
    """Select the best of the systems that a Python file defines, or of a script's variants."""
    with printing_to_stderr():
        if resume is None:
            from seqsel.questions.answer import answer

            with options.arguments(**options.objective()) as arguments:
                arguments |= options.store_and_timeout()
                result = answer(options.systems(model), **arguments)
        else:
            from seqsel.cli.resuming import resumed

            result = resumed(resume, model, options)
    output.conclude(result)
