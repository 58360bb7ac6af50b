"""`seqsel example`: the agile cell's policies, a clinic's staff, and a call centre's roster."""

import sys
from typing import Annotated, Any

import typer

import seqsel
from seqsel.cli import search
from seqsel.cli.example_ward import ward_example
from seqsel.cli.options import with_options
from seqsel.cli.output import Output
from seqsel.cli.run_options import RunOptions
from seqsel.errors import InputError
from seqsel.support import checks

EXAMPLES = ("agile", "clinic", "ward")
_AGILE_INTRODUCTION = """\
One operator sets up the jobs of two stations. Which of seven policies keeps the holding cost
lowest? Each observation is the mean cost of one simulated hour, in dollars.
"""
_CLINIC_INTRODUCTION = """\
Patients see a nurse and then a doctor. What is the cheapest staff, in dollars an hour, with which
95% of them wait no more than 30 minutes in all? Each observation is one patient.
"""
_ROSTER_INTRODUCTION = """\
A call centre works five overlapping shifts, each of 1 to 16 agents. Which of the million rosters
is the cheapest that answers 80% of callers within a minute? Each observation is one day.
"""
_STANDARD_INTRODUCTION = """\
One operator sets up the jobs of two stations, first come, first served (FIFO). Is any of six
other policies clearly cheaper? Each observation is the mean holding cost per hour, in dollars,
over one replication of 100 hours. The tables follow Nelson and Goldsman (2001, section 6).
"""
_STANDARD_HELP = "Compare the policies with FIFO as the standard, with delta 1 and confidence 0.9."
_FIRST_STAGE = 10


@with_options
def example(
    name: Annotated[str, typer.Argument(help="Which example: agile, clinic, ward or roster.")],
    options: RunOptions,
    output: Output,
    standard: Annotated[bool, typer.Option("--standard", help=_STANDARD_HELP)] = False,
) -> None:
    """Run an example: the best operator policy, a clinic's staff, a ward's beds, or a roster.

    Unless told otherwise all use seed 1, and agile has delta 0.15 and common random numbers.
    """
    from seqsel.questions.answer import answer

    name = checks.look_up("example", name, (*EXAMPLES, "roster"))
    if standard:
        if name != "agile":
            raise InputError("--standard is for the agile example")
        return output.conclude(_against_fifo(options, output.as_json))
    if name == "ward":
        return output.conclude(ward_example(options))
    if name == "roster":
        return output.conclude(_roster(options))
    systems, question = problem(name)
    introduction = _CLINIC_INTRODUCTION
    if name == "agile":
        introduction = _AGILE_INTRODUCTION
    with options.arguments(**question) as arguments:
        print(introduction, file=sys.stderr)
        return output.conclude(answer(systems, **arguments))


def problem(name: str) -> tuple[Any, dict[str, Any]]:
    """Return an example's systems, and the arguments of `Selection` that ask its question."""
    from seqsel.models import agile, clinic

    if name == "agile":
        return agile.steady_state(), {"delta": 0.15, "goal": "min", "crn": True, "seed": 1}
    question = {"cost": clinic.cost, "subject_to": [clinic.SEEN_IN_TIME], "goal": "min", "seed": 1}
    return clinic.staffings(), question


def _roster(options: RunOptions) -> Any:
    from seqsel.models import call_centre

    if options.subset is not None:
        raise InputError("A search picks one design: leave out --subset")
    question = {"over": call_centre.ROSTERS, "cost": call_centre.wages, "goal": "min", "seed": 1}
    with options.arguments(**question, subject_to=[call_centre.ANSWERED_IN_TIME]) as arguments:
        print(_ROSTER_INTRODUCTION, file=sys.stderr)
        return search.answer(seqsel.replications(call_centre.day), arguments)


def _against_fifo(options: RunOptions, as_json: bool) -> "seqsel.Result":
    from seqsel.cli.example_tables import tables
    from seqsel.models import agile

    for option in ("procedure", "subset", "iid"):
        if getattr(options, option) is not None:
            raise InputError(f"--standard runs a procedure of its own: leave out --{option}")
    systems = agile.terminating()
    with options.arguments(delta=1, goal="min", confidence=0.9, crn=True, seed=1) as arguments:
        print(_STANDARD_INTRODUCTION, file=sys.stderr)
        result = seqsel.compare_with_standard(
            systems, standard="FIFO", n0=_FIRST_STAGE, **arguments
        )
    if result.status == "selected" and not as_json:
        print(tables(result, systems, _FIRST_STAGE), end="\n\n")
    return result
