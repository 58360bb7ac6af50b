"""`seqsel compare`: which of the systems in a file could be the best."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Context, Option, echo

from seqsel.cli import file_options as reading
from seqsel.cli.options import AsJson, Maximise, Minimise, goal_from, with_options
from seqsel.errors import InputError
from seqsel.support import checks

_FILES = Argument(metavar="FILE...", help="One CSV, text or xlsx file, or one for each system.")
_METHOD = Option(metavar="bmev|bm|replications", help="How to estimate the variance.")
_WARMUP = Option(min=0, help="Observations to drop from the start of each run.")
_PAIRED = Option("--paired", help="Each run used the same seed in every system.")
_DELTA = Option(help="Say how many more runs would settle it to within this.")
_PLOT = Option(metavar="FILE", help="Also draw the intervals, as PNG, SVG or PDF.")
_COLUMN = Option(metavar="NAME", help="The measure; or, repeated, the systems.")


@with_options
def compare(
    context: Context,
    files: Annotated[list[Path], _FILES],
    minimise: Minimise = False,
    maximise: Maximise = False,
    confidence: reading.Confidence = 0.95,
    replications: reading.Replications = None,
    method: Annotated[str | None, _METHOD] = None,
    warmup: Annotated[int, _WARMUP] = 0,
    paired: Annotated[bool, _PAIRED] = False,
    delta: Annotated[float | None, _DELTA] = None,
    plot: Annotated[Path | None, _PLOT] = None,
    as_json: AsJson = False,
    column: Annotated[list[str] | None, _COLUMN] = None,
    *,
    options: reading.FileOptions,
) -> None:
    """Say which systems could be the best, from output that is already recorded."""
    from seqsel.comparison import with_best
    from seqsel.tables.table import listed

    goal = goal_from(minimise, maximise)
    checks.probability("--confidence", confidence)
    question = with_best.Question(
        goal, confidence, warmup, _method(method, replications), paired, delta
    )
    with reading.advising(context):
        found, choices = options.read(files, column or (), "system")
        if len(files) > 1:
            result, explanation = with_best.compare(found, None, question)
        else:
            result, explanation = with_best.compare(found, choices, question)
    systems = f"Found {len(result.means):,} systems: {listed(result.means)}."
    reading.tell(dict.fromkeys([*result.notes, systems, explanation]))
    result = replace(result, notes=[])
    if as_json:
        echo(json.dumps(result.to_dict(), indent=2))
    else:
        echo(replace(result, warnings=[]))
    reading.tell(result.warnings, "Warning: ")
    if plot is not None:
        _save(result.plot().figure, plot)


def _method(method: str | None, replications: bool | None) -> Any:
    """Return the method that the flags name or imply, or None if the file is to decide."""
    if method is not None:
        checks.one_of("--method", method, ("bmev", "bm", "replications"))
        if replications is True and method != "replications":
            raise InputError(f"--method {method} does not go with --replications")
        if replications is False and method == "replications":
            raise InputError(f"--method {method} does not go with --one-run")
        return method
    if replications is None:
        return None
    if replications:
        return "replications"
    return "bmev"


def _save(figure: Any, path: Path) -> None:
    try:
        figure.savefig(path)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot write the plot to {path}: {error}") from None
