"""Check the arguments that only `what_if` takes."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from numbers import Real
from typing import Any

from seqsel.adapters.costs import costs_of
from seqsel.adapters.systems import System, options_of
from seqsel.core.limits import check_metric_names
from seqsel.core.records import EVERY
from seqsel.core.settings import Name
from seqsel.core.study import DEFAULT_PRECISION, Study
from seqsel.errors import InputError
from seqsel.support import checks
from seqsel.support.text import named_systems


def study_of(
    systems: Mapping[Name, System],
    baseline: Any,
    precision: Any,
    metric: Any,
    per: Any,
    cost: Any,
    percentiles: Any,
) -> Study:
    """Return the study that they stand for."""
    if not isinstance(per := {} if per is None else per, Mapping):
        raise InputError(
            f'per must map metrics to their denominators, as in {{"sold": "demand"}}, not {per!r}'
        )
    metrics, named = _listed(metric), precision if isinstance(precision, Mapping) else {}
    for name in [*metrics, *named, *per]:
        check_metric_names(name or "", per.get(name))
    study = Study(
        baseline=None if baseline is None else _position(systems, baseline),
        metrics=metrics,
        per=dict(per),
        precision=_widths(precision),
        costs=[] if cost is None else list(costs_of(systems, cost)),
        has_default_precision=precision is DEFAULT_PRECISION,
        percentiles=sorted(set(map(_percentile, _listed(percentiles)))),
    )
    chosen = list(dict.fromkeys(map(study.base_of, metrics)))
    if chosen:
        for name in [*map(study.base_of, named), *per]:
            _check_chosen(name, chosen)
    return replace(study, metrics=chosen)


def _check_chosen(name: str, chosen: list[str]) -> None:
    if not any(name.startswith(f"{metric}.") for metric in chosen):
        checks.look_up("metric, among those that were chosen, like", name, chosen)


def _percentile(given: Any) -> float:
    if isinstance(given, bool) or not isinstance(given, Real) or not 1 <= float(given) <= 99.9:
        raise InputError(f"A percentile is a number from 1 to 99.9, such as 95, not {given!r}")
    return float(given)


def _position(systems: Mapping[Name, System], baseline: Any) -> int:
    if len(systems) < 2:
        raise InputError(
            "A baseline must be one of the scenarios, and there is only one. List today's value "
            "beside the new one, as in --vary BEDS=24,26 or grid(ward, beds=[24, 26])."
        )
    if not isinstance(baseline, Mapping):
        return list(systems).index(checks.look_up("scenario", baseline, systems))
    fits = [name for name, x in systems.items() if baseline.items() <= options_of(x).items()]
    if len(fits) != 1:
        raise InputError(
            f"The baseline {dict(baseline)!r} must be the options of one scenario, but it fits "
            f"{len(fits) or 'none'} of these: {named_systems(fits or list(systems))}"
        )
    return list(systems).index(fits[0])


def _listed(metric: Any) -> list[Any]:
    is_several = isinstance(metric, Iterable) and not isinstance(metric, str)
    return list(metric) if is_several else [] if metric is None else [metric]


def _widths(precision: Any) -> dict[str, list[float]]:
    if not isinstance(precision, Mapping):
        return {EVERY: _width(precision)}
    if not precision:
        raise InputError('precision names no metric. Name one, or give a share such as "5%".')
    return {name: _width(given) for name, given in precision.items()}


def _width(given: Any) -> list[float]:
    with suppress(ValueError):
        if not isinstance(given, str):
            return [checks.positive("precision", given), 0.0]
        if given.strip().endswith("%") and 0 < (share := float(given.strip()[:-1]) / 100) <= 1:
            return [0.0, share]
    raise InputError(f'A precision is a positive number, or a share such as "5%", not {given!r}')
