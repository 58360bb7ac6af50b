"""`seqsel debug`: step through the decisions of a model's run, or of a trace."""

from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, ClassVar

import typer

import seqsel
from seqsel.cli.example import EXAMPLES, problem
from seqsel.cli.model_file import printing_to_stderr
from seqsel.cli.options import with_options
from seqsel.cli.run_options import ModelOptions
from seqsel.errors import InputError

_TARGET_HELP = "A trace, a model as for `seqsel run`, or an example: agile or clinic."
_NO_DECISIONS = "is of a what-if, which drops no system and so has no decisions to step through."


@dataclass(frozen=True)
class DebugOptions(ModelOptions):
    """The arguments of `Selection`, as they are given on a command line."""

    not_offered: ClassVar = ("store", "timeout")


@with_options
def debug(
    target: Annotated[str, typer.Argument(metavar="MODEL.py[:NAME]|TRACE", help=_TARGET_HELP)],
    options: DebugOptions,
) -> None:
    """Step through a selection, and ask why each system went.

    At the prompt, `help` lists the commands. They can also be piped in.
    """
    from seqsel.debugger.commands import Debugger

    with ExitStack() as stack:
        with printing_to_stderr():
            selection = stack.enter_context(_open(target, options, stack))
        Debugger(selection, quietly=printing_to_stderr).interact()


def _open(target: str, options: DebugOptions, stack: ExitStack) -> "seqsel.Selection":
    """Return the selection of an example, a trace or a model, whichever `target` names."""
    from seqsel.trace.frames import is_trace

    path = Path(target)
    if target in EXAMPLES and not path.is_file() and not Path(f"{target}.py").exists():
        if target == "ward":
            raise InputError(f"The ward example {_NO_DECISIONS} Run `seqsel example ward`.")
        systems, question = problem(target)
        return seqsel.Selection(systems, **stack.enter_context(options.arguments(**question)))
    if options == DebugOptions() and path.suffix != ".py" and (path.exists() or ":" not in target):
        # A model needs a goal at least, so this can only be meant as a trace.
        replay = seqsel.load(path)
        if isinstance(replay.result, seqsel.WhatIf):
            raise InputError(f"{target} {_NO_DECISIONS} Use `seqsel report {target}`.")
        return replay
    if is_trace(path):
        raise InputError(f"{target} is a trace, which holds its own settings: give no options")
    arguments = stack.enter_context(options.arguments(**options.objective()))
    return seqsel.Selection(options.systems(target), **arguments)
