"""`seqsel what-if`: a table of every scenario and metric, as precise as is asked."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

from typer import Argument, Option

import seqsel
from seqsel.cli import parsing
from seqsel.cli.model_file import printing_to_stderr
from seqsel.cli.options import with_options
from seqsel.cli.output import Output
from seqsel.cli.run import MODEL_HELP, Resume
from seqsel.cli.run_options import ModelOptions
from seqsel.errors import InputError

if TYPE_CHECKING:
    from seqsel.core.study import Study

_METRIC_HELP = (
    'A metric to show, or a ratio of totals such as "sold per demand"; all by default. With '
    '--vary, a list such as waits, or an expression such as "max(waits)". Repeatable.'
)
_PRECISION_HELP = (
    "The half-width to reach: a number or a share for all metrics, 5% by default; or, repeated, "
    "METRIC=X for those that decide."
)
_PERCENTILE_HELP = 'Add this percentile of all customers, named like "waits p95". Repeatable.'
_BASELINE_HELP = "The scenario to set the others against, such as BEDS=24."
_COST_HELP = 'A known cost to plot against, in the options, such as "40 * nurses".'


@dataclass(frozen=True)
class WhatIfOptions(ModelOptions):
    """The arguments of `what_if`, as they are given on a command line."""

    not_offered: ClassVar = ("delta", "minimise", "maximise", "subset", "cheapest")
    metric: Annotated[list[str] | None, Option(metavar="METRIC", help=_METRIC_HELP)] = None
    procedure: Annotated[str | None, Option(help='"Auto(n0=500)" sets the least run.')] = None
    baseline: Annotated[str | None, Option(metavar="NAME", help=_BASELINE_HELP)] = None
    precision: Annotated[list[str] | None, Option(metavar="X|X%", help=_PRECISION_HELP)] = None
    percentile: Annotated[list[float] | None, Option(metavar="P", help=_PERCENTILE_HELP)] = None
    cost: Annotated[str | None, Option(metavar="EXPRESSION", help=_COST_HELP)] = None

    def study(self) -> dict[str, Any]:
        """Return the arguments that say what is to be estimated."""
        quotients = dict(map(parsing.quotient, self.metric or ()))
        if len(quotients) < len({*(self.metric or ())}):
            raise InputError("Give each metric once: either alone, or per one denominator")
        cost = None
        if self.cost:
            cost = _cost_function(self.cost)
        return {
            "baseline": self.baseline,
            "metric": list(quotients),
            "per": {metric: per for metric, per in quotients.items() if per},
            "precision": _precision(self.precision),
            "percentiles": self.percentile or (),
            "subject_to": self.limits(),
            "cost": cost,
        }

    def typed_study(self, systems: dict[Any, Any]) -> "Study":
        """Return the study that these options ask for."""
        from seqsel.questions.what_if.arguments import study_of

        given = self.study()
        del given["subject_to"]
        return study_of(systems, **given)


@with_options
def what_if(
    model: Annotated[str, Argument(metavar="MODEL.py[:NAME]", help=MODEL_HELP)],
    options: WhatIfOptions,
    output: Output,
    resume: Resume = None,
) -> None:
    """Say what happens in each scenario, and by how much it differs from a baseline."""
    from seqsel.adapters.systems import by_name

    if options.vary and not options.metric:
        raise InputError('--vary needs --metric, such as --metric waits --metric "max(waits)"')
    with printing_to_stderr():
        if resume is not None:
            from seqsel.cli.resuming import resumed

            result: Any = resumed(resume, model, options, options.typed_study)
        else:
            question = options.study() | options.question()
            question |= options.store_and_timeout()
            systems = by_name(options.systems(model))
            with options.resources() as resources:
                result = seqsel.what_if(systems, **question, **resources)
    output.conclude(result)


def _cost_function(text: str) -> Callable[..., Any]:
    from seqsel.adapters.metric import Expression

    expression = Expression(text)
    return lambda **options: expression(options)


def _precision(texts: list[str] | None) -> Any:
    """Read --precision: one half-width for all metrics, or a dict with one for each."""
    from seqsel.core.study import DEFAULT_PRECISION

    if not texts:
        return DEFAULT_PRECISION
    given: dict[str | None, Any] = {}
    for text in texts:
        name, _, width = text.rpartition("=")
        metric, _ = parsing.quotient(name)
        given[metric] = width
        with suppress(ValueError):
            given[metric] = float(width)
    if None in given and len(texts) > 1:
        raise InputError(
            "Give one --precision for all metrics, or a METRIC=X for each that decides"
        )
    if None in given:
        return given[None]
    return given
