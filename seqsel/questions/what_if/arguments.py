"""Check the arguments that only `what_if` takes."""

import ast
import math
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from seqsel.adapters.costs import costs_of
from seqsel.adapters.grids import written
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
    """Check these arguments of `what_if`, and return the study that they stand for."""
    if per is None:
        per = {}
    if not isinstance(per, Mapping):
        raise InputError(
            f'per must map metrics to their denominators, as in {{"sold": "demand"}}, not {per!r}'
        )
    metrics = _listed(metric)
    with_own_precision = []
    if isinstance(precision, Mapping):
        with_own_precision = list(precision)
    for name in [*metrics, *with_own_precision, *per]:
        check_metric_names(name or "", per.get(name))
    position = None
    if baseline is not None:
        position = _position(systems, baseline)
    widths = _widths(precision)
    costs = []
    if cost is not None:
        costs = list(costs_of(systems, cost))
    study = Study(
        baseline=position,
        metrics=metrics,
        per=dict(per),
        precision=widths,
        costs=costs,
        has_default_precision=precision is DEFAULT_PRECISION,
        percentiles=sorted(set(map(_percentile, _listed(percentiles)))),
    )
    chosen = list(dict.fromkeys(map(study.base_of, metrics)))
    if chosen:
        for name in [*map(study.base_of, with_own_precision), *per]:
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
    """Return the place of the baseline, which is given by its name or by its options."""
    if len(systems) < 2:
        raise InputError(
            "A baseline must be one of the scenarios, and there is only one. List today's value "
            "beside the new one, as in --vary BEDS=24,26 or grid(ward, beds=[24, 26])."
        )
    texts = _options_in(baseline, systems)
    if isinstance(baseline, Mapping):
        baseline = dict(baseline)
        fits = _with_options(systems, baseline, _equal) or _with_options(systems, baseline, _close)
    elif texts:
        fits = _with_options(systems, texts, _is_written_as)
    else:
        fits = [checks.look_up("scenario", baseline, systems)]
    if not fits:
        known = named_systems(list(systems))
        raise InputError(f"There is no scenario {baseline!r}: it fits none of these: {known}")
    if len(fits) > 1:
        raise InputError(
            f"The baseline {baseline!r} must be the options of one scenario, but it fits "
            f"{len(fits)} of these: {named_systems(fits)}"
        )
    return list(systems).index(fits[0])


def _options_in(baseline: Any, systems: Mapping[Name, System]) -> dict[str, str]:
    """Return the text of each option, if a baseline is no scenario's name but reads as options."""
    if not isinstance(baseline, str) or "=" not in baseline or baseline in map(str, systems):
        return {}
    parts = [part.partition("=") for part in re.split(r",\s*(?=[\w.]+\s*=)", baseline)]
    texts = {name.strip(): text.strip() for name, _, text in parts}
    if any(texts.keys() <= options_of(system).keys() for system in systems.values()):
        return texts
    return {}


def _with_options(
    systems: Mapping[Name, System], given: Mapping[str, Any], agree: Callable[[Any, Any], bool]
) -> list[Name]:
    """Return the names of the systems whose options `agree` with all those `given`."""
    names = []
    for name, system in systems.items():
        options = options_of(system)
        if all(key in options and agree(options[key], given[key]) for key in given):
            names.append(name)
    return names


def _equal(value: Any, given: Any) -> bool:
    if value is given:
        return True
    if hasattr(value, "equals"):
        return bool(value.equals(given))
    if isinstance(value, Mapping) and isinstance(given, Mapping):
        return value.keys() == given.keys() and all(_equal(value[key], given[key]) for key in value)
    if isinstance(value, list | tuple) and isinstance(given, list | tuple):
        return len(value) == len(given) and all(map(_equal, value, given))
    return bool(np.array_equal(value, given))


def _close(value: Any, given: Any) -> bool:
    # A step of 0.1 seldom lands on the very number that the user would write.
    if isinstance(value, Real | Decimal) and isinstance(given, Real | Decimal):
        return math.isclose(value, given, rel_tol=1e-12)
    return _equal(value, given)


def _is_written_as(value: Any, text: str) -> bool:
    if text == written(value) or (isinstance(value, bool) and text.title() == str(value)):
        return True
    try:
        return _close(value, ast.literal_eval(text))
    except (SyntaxError, ValueError, TypeError):
        return False


def _listed(given: Any) -> list[Any]:
    """Return as a list an argument that may be None, one value or several."""
    if given is None:
        return []
    if isinstance(given, Iterable) and not isinstance(given, str):
        return list(given)
    return [given]


def _widths(precision: Any) -> dict[str, list[float]]:
    if not isinstance(precision, Mapping):
        return {EVERY: _width(precision)}
    if not precision:
        raise InputError('precision names no metric. Name one, or give a share such as "5%".')
    return {name: _width(given) for name, given in precision.items()}


def _width(given: Any) -> list[float]:
    """Return a precision as a half-width and a share of the mean, one of which is zero."""
    with suppress(ValueError):
        if not isinstance(given, str):
            return [checks.positive("precision", given), 0.0]
        text = given.strip()
        share = float(text.removesuffix("%")) / 100
        if text.endswith("%") and 0 < share <= 1:
            return [0.0, share]
    raise InputError(f'A precision is a positive number, or a share such as "5%", not {given!r}')
