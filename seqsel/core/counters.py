"""A key that a `Counter` lacks is a zero, though nobody knows its name until some run has it.

So an observation that held a `Counter` has a hidden field with a zero in it. That field's history
is the history of every key that has yet to come, and a key that comes late starts as a copy of it.
"""

from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import numpy as np

from seqsel.core import records
from seqsel.support.arrays import Floats

ZERO = records.part_name("", "zero")
"""How such a field's name ends. It starts with the prefix that the names of the keys have."""


def zeros_among(names: Iterable[str]) -> list[str]:
    """Return those of some fields that stand for absent keys."""
    return [name for name in names if name.endswith(ZERO)]


def zero_for(metric: str, zeros: Iterable[str]) -> str | None:
    """Return the one of `zeros` that stands for a metric, if that is the key of a `Counter`."""
    if metric == records.UNNAMED or records.is_part(metric):
        return None
    for zero in zeros:
        if metric.startswith(zero.removesuffix(ZERO)):
            return zero
    return None


def zeros_in(observations: Floats) -> list[str]:
    """Return the fields of an array that stand for absent keys."""
    return _zeros_in(observations.dtype)


@lru_cache(maxsize=256)
def _zeros_in(dtype: Any) -> list[str]:
    return zeros_among(dtype.names or ())


def filled(observations: Floats, known: Iterable[str]) -> Floats:
    """Return observations with a zero for each absent key: their own, and those `known` before."""
    zeros = zeros_in(observations)
    if not zeros:
        return observations
    names = dict.fromkeys([*records.metric_names(observations), *known])
    keys = [name for name in names if zero_for(name, zeros)]
    fields = dict.fromkeys([*records.columns(observations), *keys])
    whole: Any = records.widened(observations, tuple(fields))
    for key in keys:
        whole[key] = np.where(np.isnan(whole[key]), whole[zero_for(key, zeros)], whole[key])
    return np.asarray(whole)
