"""`what_if`: what would each scenario do to every metric, and by how much?"""

from collections.abc import Iterable, Mapping
from datetime import timedelta
from typing import TYPE_CHECKING, Any, cast

from seqsel.adapters.costs import Cost
from seqsel.adapters.systems import Systems, by_name
from seqsel.core.limits import Limit
from seqsel.core.settings import Crn, Name
from seqsel.core.study import DEFAULT_PRECISION
from seqsel.errors import InputError
from seqsel.procedures import Auto
from seqsel.questions.answer import answer
from seqsel.questions.what_if.arguments import study_of
from seqsel.questions.what_if.procedure import ToPrecision
from seqsel.questions.what_if.result import WhatIf
from seqsel.runtime.listener import ProgressOption
from seqsel.support.checks import known_arguments
from seqsel.trace.frames import FilePath

if TYPE_CHECKING:
    from distributed import Client


@known_arguments
def what_if(
    systems: Systems,
    *,
    baseline: Name | Mapping[str, Any] = None,
    precision: float | str | Mapping[str, float | str] = DEFAULT_PRECISION,
    metric: str | Iterable[str] | None = None,
    percentiles: float | Iterable[float] = (),
    per: Mapping[str, str] | None = None,
    subject_to: Iterable[Limit] = (),
    cost: Cost | None = None,
    confidence: float = 0.95,
    procedure: Auto | None = None,
    seed: int | None = None,
    crn: Crn | None = None,
    iid: bool = False,
    warmup: int | None = None,
    budget: int | None = None,
    workers: "int | Client | None" = None,
    isolate: bool | None = None,
    checks: bool = True,
    trace: FilePath | None = None,
    store: FilePath | None = None,
    timeout: float | timedelta | None = None,
    progress: ProgressOption = None,
) -> WhatIf:
    """Simulate each of `systems` until its intervals are as tight as asked, and return the table.

    The other arguments are those of `select`.

    Args:
        baseline: The name of the system to set the others against, or its options as a dict.
        precision: The half-width to reach: of each difference if there is a baseline, else of each
            mean. A number or a share for every metric, or a mapping for those that are to decide.
            If none is given, it is 5%, but no finer than a quarter of a run's standard deviation.
        metric: The metrics to keep. By default, every number that the systems give.
        percentiles: Such as [50, 95]. Each adds a metric named like "wait p95", which is over all
            customers of all runs, or over the runs if a run gives one number.
        per: Maps a metric to its denominator. Its figures are then of the ratio of their totals.
        subject_to: Limits to set each system against, to within their tolerances.
        cost: As for `cheapest`. The plots are then of each metric against cost.
        procedure: `Auto(n0=...)`, for a least run in place of the one that is worked out.
    """
    if procedure is not None and not isinstance(procedure, Auto):
        raise InputError(f"what_if() selects nothing, so it takes Auto(n0=...), not {procedure!r}")
    procedure = procedure or Auto()
    named = by_name(systems)
    result = answer(
        named,
        study=study_of(named, baseline, precision, metric, per, cost, percentiles),
        procedure=ToPrecision(procedure.n0),
        crn=crn,
        goal="min",
        subject_to=subject_to,
        confidence=confidence,
        seed=seed,
        iid=iid,
        warmup=warmup,
        budget=budget,
        workers=workers,
        isolate=isolate,
        checks=checks,
        trace=trace,
        store=store,
        timeout=timeout,
        progress=progress,
    )
    return cast(WhatIf, result)
