"""`seqsel analyze`: the warm-up, and an interval for the mean or a quantile of one series."""

import json
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Context, Option, echo

from seqsel.cli import file_options as reading
from seqsel.cli.options import AsJson, with_options
from seqsel.errors import InputError
from seqsel.support import checks
from seqsel.support.text import label, wrapped
from seqsel.tables.choices import Choices, UnclearError

if TYPE_CHECKING:
    from seqsel.analysis import Interval
    from seqsel.tables.layout import Found

_COLUMN = Option(metavar="NAME", help="The column of observations.")
_SYSTEM = Option(metavar="NAME", help="The system, if a column names several.")
_METHOD = Option(metavar="bm|obm|area|lbatch|abatch", help="For one run; bm unless given.")
_WARMUP = Option(min=0, help="Observations to drop. For one run, MSER decides unless given.")
_QUANTILE = Option(metavar="P", help="Estimate this quantile, such as 0.95, and not the mean.")


@with_options
def analyze(
    context: Context,
    file: Annotated[Path, Argument(help="A CSV, text or xlsx file.")],
    column: Annotated[str | None, _COLUMN] = None,
    system: Annotated[str | None, _SYSTEM] = None,
    confidence: reading.Confidence = 0.95,
    replications: reading.Replications = None,
    method: Annotated[str | None, _METHOD] = None,
    warmup: Annotated[int | None, _WARMUP] = None,
    as_json: AsJson = False,
    *,
    quantile: Annotated[float | None, _QUANTILE] = None,
    options: reading.FileOptions,
) -> None:
    """Estimate the mean or a quantile of one recorded series, with a confidence interval."""
    from seqsel.analysis.one_run import METHODS
    from seqsel.tables.recorded import interpret

    checks.probability("--confidence", confidence)
    if quantile is not None:
        checks.probability("--quantile", quantile)
    if method is not None:
        if quantile is not None:
            raise InputError(f"--method {method} is for a mean, and does not go with --quantile")
        checks.one_of("--method", method, METHODS)
        if replications:
            raise InputError(
                f"--method {method} is for one run, and does not go with --replications"
            )
        replications = False

    columns: tuple[str, ...] = ()
    if column is not None:
        columns = (column,)
    with reading.advising(context):
        found, choices = options.read([file], columns, "series")
        found = _one_series(found, choices, file, system)
    rows, explanation = interpret(found, replications)
    reading.tell([explanation])
    interval = _interval(found, rows, method or "bm", quantile, warmup, confidence)
    if rows == "one run" and warmup is None:
        reading.tell([f"MSER put the warm-up at {interval.warmup:,}; --warmup overrides it."])
    [name] = found.series
    interval = replace(interval, warnings=(*found.warnings, *interval.warnings))
    echo(_shown(name, interval, quantile, as_json))
    reading.tell(interval.warnings, "Warning: ")


def _one_series(found: "Found", choices: Choices, file: Path, system: str | None) -> "Found":
    """Keep only the series that is to be analysed, or ask which that is."""
    from seqsel.tables.headings import is_numbered_run
    from seqsel.tables.recorded import one_of_several
    from seqsel.tables.table import listed

    if system is None and len(found.series) > 1:
        if all(map(is_numbered_run, found.series)):
            return _as_runs_of_one(found)
        problem = f"{file} holds several series: {listed(found.series)}."
        raise UnclearError(problem, one_of_several(found, choices, "system"))
    if system:
        name = checks.look_up("system", system, found.series)
    else:
        name = next(iter(found.series))
    return replace(found, series={name: found.series[name]})


def _as_runs_of_one(found: "Found") -> "Found":
    """Return one series, of which each that was `found` is a run."""
    import numpy as np

    name = f"{len(found.series):,} runs"
    runs = list(found.series.values())
    numbers = np.repeat(np.arange(len(runs), dtype=float), list(map(len, runs)))
    values = np.concatenate(runs)
    return replace(found, series={name: values}, numbers={name: numbers}, is_numbered=True)


def _interval(
    found: "Found", rows: str, method: str, p: float | None, warmup: int | None, confidence: float
) -> "Interval":
    """Estimate the mean, or else the `p` quantile, in the way that suits what the `rows` are."""
    from seqsel.analysis import inputs, one_run, replicated, sectioning
    from seqsel.tables.patterns import split

    [(name, series)] = found.series.items()
    if rows == "one run":
        if p is None:
            return one_run.analyze_run(series, method, warmup, confidence)
        quantile = partial(sectioning.steady_state_quantile, p=p)
        return one_run.analyze_run(series, quantile, warmup, confidence)
    warmup = warmup or 0
    if rows == "runs":
        runs = [series[run] for run in split(found.numbers[name])]
        if p is None:
            return replicated.replication_deletion(runs, warmup=warmup, confidence=confidence)
        return sectioning.quantile_of_runs(runs, p, warmup=warmup, confidence=confidence)
    kept = inputs.without_warmup(series, warmup, repr(name))
    if p is None:
        return replace(replicated.replication_interval(kept, confidence=confidence), warmup=warmup)
    return replace(replicated.quantile_interval(kept, p=p, confidence=confidence), warmup=warmup)


def _shown(name: object, interval: "Interval", p: float | None, as_json: bool) -> str:
    """Write the interval for the mean, or else for the `p` quantile, as JSON or as text."""
    if p is None:
        what = "Mean"
        answer = {"mean": interval.estimate}
    else:
        what = f"The {p} quantile"
        answer = {"p": p, "quantile": interval.estimate}
    if as_json:
        return json.dumps({"name": name, **answer, **interval.to_dict()}, indent=2)
    headline, *details = str(replace(interval, warnings=())).splitlines()
    return "\n".join([wrapped([f"{what} of {label(name)}: {headline}"]), *details])
