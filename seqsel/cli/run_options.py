"""The options of every command that runs a selection."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, cast

from typer import Option

import seqsel
from seqsel.cli import parsing
from seqsel.cli.model_file import load_systems
from seqsel.cli.options import Maximise, Minimise, goal_from
from seqsel.errors import InputError
from seqsel.support import extras

_DELTA_HELP = "The smallest difference that matters, or a share of the best mean. 1% by default."
_PROCEDURE_HELP = 'Auto by default. A name, or a call such as "KNPlus(n0=2000, m0=100)".'
_VARY_HELP = (
    "The file is a plain script or a notebook: try these values for a top-level constant or an "
    "argparse option, or a range such as 23..28 or 0.5..2:0.25. Repeatable."
)
_METRIC_HELP = (
    'Which number is to be best, or a ratio of totals such as "cost per drops". With --vary, a '
    'list such as waits, or an expression such as "max(waits)"; further ones are reported.'
)
_LIMIT_HELP = (
    'With its tolerance: "late <= 5 +- 0.25", "95% of wait <= 15 +- 1%" or '
    '"sold per demand >= 0.9 +- 0.01". Repeatable.'
)
_CHEAPEST_HELP = 'In place of --min: a known cost, in the options, such as "40 * nurses".'
_MISSING_HELP = "With skip, a script's metric that has no value in a run counts for nothing."
_SEED_NAME_HELP = "With --vary: the top-level constant that gets each replication's seed."
_MATCHED_HELP = "A common random stream for each source. The default where Auto gains by it."
_ISOLATE_HELP = "A process for each system. By default, only if they share state."
_STORE_HELP = "Keep every replication in this file, and reuse those that it has."
_TIMEOUT_HELP = "Stop as at a budget after this long, such as 90s, 10m or 2h."
_CHECKS_HELP = "Look inside the model for fixed seeds, shared state and backlogs. On by default."


@dataclass(frozen=True)
class RunOptions:
    """The arguments of `select`, as they are given on a command line."""

    delta: Annotated[str | None, Option(metavar="X|X%", help=_DELTA_HELP)] = None
    minimise: Minimise = False
    maximise: Maximise = False
    confidence: Annotated[float | None, Option(help="0.95 by default.")] = None
    procedure: Annotated[str | None, Option(help=_PROCEDURE_HELP)] = None
    seed: Annotated[int | None, Option(help="Reproduces a run. Drawn by default.")] = None
    crn: Annotated[bool | None, Option("--crn/--no-crn", help="Common random numbers.")] = None
    matched: Annotated[bool, Option("--matched", help=_MATCHED_HELP)] = False
    iid: Annotated[bool | None, Option("--iid", help="The observations are independent.")] = None
    subset: Annotated[int | None, Option(help="Stop when this many systems are left.")] = None
    warmup: Annotated[int | None, Option(help="Observations to drop from each system.")] = None
    budget: Annotated[int | None, Option(help="The most observations to use, in all.")] = None
    workers: Annotated[int | None, Option(help="A number of local processes.")] = None
    scheduler: Annotated[str | None, Option(help="The address of a Dask scheduler.")] = None
    isolate: Annotated[bool | None, Option("--isolate/--no-isolate", help=_ISOLATE_HELP)] = None
    checks: Annotated[bool | None, Option("--checks/--no-checks", help=_CHECKS_HELP)] = None
    trace: Annotated[Path | None, Option(help="Record the run in this new file.")] = None

    def question(self, **defaults: Any) -> dict[str, Any]:
        """Return the arguments of `select` that a trace records, over these `defaults`."""
        names = ("delta", "confidence", "seed", "crn", "iid", "subset", "warmup", "checks", "trace")
        given = {name: getattr(self, name) for name in names if getattr(self, name) is not None}
        if self.delta is not None:
            with suppress(ValueError):  # A share, such as "2%", stays text.
                given["delta"] = float(self.delta)
        if self.matched:
            if self.crn is not None:
                raise InputError("Give only one of --matched, --crn and --no-crn")
            given["crn"] = "matched"
        if self.minimise or self.maximise:
            given["goal"] = goal_from(self.minimise, self.maximise)
        if self.procedure is not None:
            given["procedure"] = parsing.procedure(self.procedure)
        return defaults | given

    @contextmanager
    def resources(self) -> Iterator[dict[str, Any]]:
        """Give the arguments of `select` that say what the run may use."""
        if self.scheduler is not None and self.workers is not None:
            raise InputError("Give either --workers or --scheduler, not both")
        with ExitStack() as stack:
            workers = self.workers
            if self.scheduler is not None:
                workers = stack.enter_context(_connect(self.scheduler))
            yield {"budget": self.budget, "workers": workers, "isolate": self.isolate}

    @contextmanager
    def arguments(self, **defaults: Any) -> Iterator[dict[str, Any]]:
        """Give all the arguments of `select` but the systems, over these `defaults`."""
        question = self.question(**defaults)
        if "goal" not in question:
            goal_from(self.minimise, self.maximise)  # Neither flag was given, so this raises.
        with self.resources() as resources:
            yield question | resources


@dataclass(frozen=True)
class ModelOptions(RunOptions):
    """Those of a command that runs a user's file, which may be a plain script."""

    vary: Annotated[list[str] | None, Option(metavar="NAME=A,B,...", help=_VARY_HELP)] = None
    metric: Annotated[list[str] | None, Option(metavar="METRIC", help=_METRIC_HELP)] = None
    limit: Annotated[list[str] | None, Option(metavar="TEXT", help=_LIMIT_HELP)] = None
    cheapest: Annotated[str | None, Option(metavar="EXPRESSION", help=_CHEAPEST_HELP)] = None
    seed_name: Annotated[str | None, Option(metavar="NAME", help=_SEED_NAME_HELP)] = None
    missing: Annotated[str, Option(metavar="error|skip", help=_MISSING_HELP)] = "error"
    store: Annotated[Path | None, Option(metavar="FILE", help=_STORE_HELP)] = None
    timeout: Annotated[str | None, Option(metavar="TIME", help=_TIMEOUT_HELP)] = None

    @property
    def seconds(self) -> float | None:
        """The timeout."""
        if self.timeout is None:
            return None
        return parsing.seconds(self.timeout)

    def store_and_timeout(self) -> dict[str, Any]:
        """Return the arguments that a question takes, and a `Selection` does not."""
        return {"store": self.store, "timeout": self.seconds}

    def limits(self) -> list["seqsel.Limit"]:
        """Return the limits that are typed."""
        return list(map(parsing.limit, self.limit or ()))

    def objective(self) -> dict[str, Any]:
        """Return the arguments of `Selection` that say what is to be best, and within what."""
        from seqsel.adapters.metric import Expression

        given: dict[str, Any] = {"subject_to": self.limits()}
        if self.cheapest is not None:
            cost = Expression(self.cheapest)
            return given | {"cost": lambda **options: cost(options), "goal": "min"}
        if self.metric and len(self.metric) > 1 and not self.vary:
            raise InputError(
                "Give one --metric to be best. All of a record's numbers are reported."
            )
        if self.metric:
            given["metric"], given["per"] = parsing.quotient(self.metric[0])
        return given

    def systems(self, target: str) -> Any:
        """Return the systems that a file defines or, with --vary, the variants of a script."""
        if self.vary:
            choices = parsing.variations(self.vary)
            return seqsel.grid(self._script(target), **choices)
        if self.seed_name is not None or self.missing != "error":
            flag = "--missing"
            if self.seed_name:
                flag = "--seed-name"
            raise InputError(
                f"{flag} is for a plain script. "
                "Say which of its constants to vary, as in --vary NURSES=2,3,4."
            )
        return load_systems(target)

    def _script(self, path: str) -> Any:
        """Return a script as a system that measures all that the metrics and limits name."""
        limits = self.limits()
        quotients = [parsing.quotient(text) for text in self.metric or ()]
        quotients += [(limit.metric, limit.per) for limit in limits]
        measures = [metric for metric, _ in quotients]
        measures += [per for _, per in quotients if per]
        if not (self.metric or self.cheapest) or not all(measures) or not measures:
            raise InputError(
                "--vary needs --metric, or --cheapest and --limit, each with an expression in the "
                'script\'s top-level names, such as --metric waits or --metric "cost per drops"'
            )
        metric = {str(text): str(text) for text in measures}
        missing = cast(Any, self.missing)
        return seqsel.script(path, metric=metric, seed=self.seed_name, missing=missing)


def _connect(address: str) -> Any:
    distributed = extras.require("distributed", extra="cluster", purpose="--scheduler")
    try:
        return distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from None
