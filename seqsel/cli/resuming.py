"""`--resume`: go on with a trace, unless the command line asks another question."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import seqsel
from seqsel import selection
from seqsel.adapters.costs import costs_of
from seqsel.adapters.systems import System, by_name
from seqsel.cli.run_options import ModelOptions
from seqsel.core.limits import one_sided
from seqsel.core.settings import Name, Settings
from seqsel.core.study import Study
from seqsel.errors import InputError
from seqsel.procedures import BY_NAME, Auto
from seqsel.questions.what_if.procedure import ToPrecision
from seqsel.trace import entries
from seqsel.trace.frames import RecordFile

_Systems = dict[Name, System]
_TO_ASK_AGAIN = (
    "To ask another question without simulating it all again, leave --resume out, and give every "
    "question the same --store FILE."
)
_FLAGS = {"subject_to": "limit", "per": "metric"}


def resumed(
    trace: Path,
    model: str,
    options: ModelOptions,
    study_of: Callable[[_Systems], Study] | None = None,
) -> "seqsel.Result":
    """Go on with a trace. It holds the question, so any part that is typed must be the same.

    Args:
        study_of: For `what-if`, gives what is typed of that question.
    """
    if options.store is not None:
        raise InputError(f"--resume takes no --store. {_TO_ASK_AGAIN}")
    typed = options.question()
    if typed and not trace.exists():
        raise InputError(
            f"--resume takes {', '.join(typed)} from the trace, but there is no {trace}"
        )
    header, _ = entries.read(RecordFile.open(trace))
    systems = by_name(options.systems(model))
    differing = [name for name, value in typed.items() if _differs(name, value, header, trace)]
    in_order = _in_order_of(header.settings, systems)
    if in_order is not None and study_of is None:
        differing += _differences_in_objective(options.objective(), header.settings, in_order)
    elif in_order is not None and study_of is not None:
        differing += _differences_in_study(options, study_of(in_order), header.settings)
    if differing:
        names = ", ".join(dict.fromkeys(_FLAGS.get(name, name) for name in differing))
        raise InputError(
            f"--resume takes {names} from the trace, and what you gave differs. {_TO_ASK_AGAIN}"
        )
    with (
        options.resources() as resources,
        selection.resumed(trace, systems, None, timeout=options.seconds, **resources) as going_on,
    ):
        return going_on.run()


def _in_order_of(settings: Settings, systems: _Systems) -> _Systems | None:
    """Return the systems as the trace lists them; None if it has others, which `resume` refuses."""
    given = {str(name): name for name in systems}
    if given.keys() != set(map(str, settings.names)):
        return None
    names = [given[str(name)] for name in settings.names]
    return {name: systems[name] for name in names}


def _differs(name: str, value: Any, header: entries.Header, trace: Path) -> bool:
    """Whether a typed argument of `select` is other than the trace has it."""
    settings = header.settings
    if name == "trace":
        return bool(value.absolute() != trace.absolute())
    if name == "procedure":
        if settings.study is not None and isinstance(value, Auto):
            value = ToPrecision(value.n0)
        kind = BY_NAME.get(header.procedure)
        return kind is None or bool(value != kind(**header.options))
    if name == "delta":
        return replace(settings, delta=value, relative_delta=None) != settings
    return bool(value != getattr(settings, name))


def _differences_in_objective(
    typed: Mapping[str, Any], settings: Settings, systems: _Systems
) -> Iterator[str]:
    if typed["subject_to"] and one_sided(typed["subject_to"]) != settings.limits:
        yield "subject_to"
    if "cost" in typed and list(costs_of(systems, typed["cost"])) != list(settings.costs or ()):
        yield "cheapest"
    if "metric" in typed and settings.study is None:
        is_same = (typed["metric"], typed["per"]) == (settings.metric, settings.per)
        if not is_same or settings.costs is not None:
            yield "metric"


def _differences_in_study(options: Any, typed: Study, settings: Settings) -> Iterator[str]:
    recorded = settings.study or Study(None, [settings.metric or ""], {}, {}, [])
    if options.limit and one_sided(options.limits()) != settings.limits:
        yield "subject_to"
    if options.metric and (typed.metrics, typed.per) != (recorded.metrics, recorded.per):
        yield "metric"
    if options.baseline and typed.baseline != recorded.baseline:
        yield "baseline"
    if options.precision and typed.precision != recorded.precision:
        yield "precision"
    if options.percentile and typed.percentiles != recorded.percentiles:
        yield "percentile"
    if options.cost and typed.costs != recorded.costs:
        yield "cost"
