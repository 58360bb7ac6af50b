"""A sample of a run's customers, which travels with its totals and gives percentiles.

An observation has a fixed size, however many customers its run had. So they are sorted and cut into
strata, which are narrowest in the tails, and one customer stands for each stratum. Which one moves
on from run to run. The share of customers below any value is thus estimated without bias, and the
noise that this adds shows between runs, where an interval sees it.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from seqsel.core import records
from seqsel.core.estimands import COUNT
from seqsel.support.arrays import Floats, Indices

SIZE = 64
MOST_CUSTOMERS = 100_000
"""A longer list is sampled from its outline, which is all that a store keeps of it."""
_OUTLINE = 16_384
_GOLDEN = (5**0.5 - 1) / 2
_EDGES = np.sin(np.linspace(0, np.pi / 2, SIZE + 1)) ** 2
_STEPS = np.arange(SIZE + 1)


def outline(values: Floats) -> Floats:
    """Return some of very many values, at evenly spaced ranks."""
    ranks = (2 * np.arange(_OUTLINE) + 1) * len(values) // (2 * _OUTLINE)
    return np.sort(values)[ranks]


def fields_of(metric: str, values: Floats, position: int) -> dict[str, float]:
    """Return the hidden fields that hold a sample of the `values` of the run at `position`."""
    if len(values) > MOST_CUSTOMERS:
        values = outline(values)
    sample = [0.0] * SIZE
    if len(values):
        edges = _strata(np.array(len(values)))
        offset = (0.5 + position * _GOLDEN) % 1
        ranks = edges[:-1] + (offset * (edges[1:] - edges[:-1])).astype(np.intp)
        sample = np.sort(values)[np.minimum(ranks, len(values) - 1)].tolist()
    return dict(zip(_names(metric), sample, strict=True))


def is_sampled(observations: Floats, metric: str) -> bool:
    """Whether some of the observations hold a sample of a metric's customers."""
    return _names(metric)[0] in (observations.dtype.fields or ())


def weighted(observations: Floats, metric: str, per: str | None) -> tuple[Floats, Floats]:
    """Return a row of values for each observation, and how many each value stands for.

    Of a ratio, the value is the observation's own quotient.
    """
    fields = observations.dtype.names or (records.UNNAMED,)
    if metric not in fields or (per and per not in fields):
        return np.zeros((len(observations), 1)), np.zeros((len(observations), 1))
    totals = records.column(observations, metric)
    counts = records.part(observations, metric, COUNT)
    if counts is None:
        counts = np.ones(len(totals))
    counts = np.where(np.isnan(totals), 0.0, np.nan_to_num(counts, nan=1.0))
    divisors = counts
    if per is not None:
        divisors = np.nan_to_num(records.column(observations, per))
        counts = np.where((divisors > 0) & (counts > 0), 1.0, 0.0)
    means = np.where(counts > 0, totals, 0.0) / np.where(counts > 0, divisors, 1.0)
    if per is not None or not is_sampled(observations, metric):
        return means[:, None], counts[:, None]
    table = np.ascontiguousarray(observations).view(float).reshape(len(observations), -1)
    values = table[:, _places(observations.dtype, metric)]
    sampled = np.where(counts > MOST_CUSTOMERS, _OUTLINE, counts)
    weights = np.diff(_strata(sampled)) * (counts / np.maximum(sampled, 1))[:, None]
    # Another run may have given one number for the same metric.
    return np.where(np.isnan(values), means[:, None], values), weights


def _strata(counts: Floats) -> Indices:
    """Return the ranks at which the strata of so many customers begin, and the last one ends."""
    counts = counts[..., None]
    shared_out = np.rint(np.maximum(counts - SIZE, 0) * _EDGES)
    return np.asarray(np.minimum(_STEPS + shared_out, counts), dtype=np.intp)


@lru_cache(maxsize=1024)
def _names(metric: str) -> tuple[str, ...]:
    return tuple(records.part_name(metric, str(stratum)) for stratum in range(SIZE))


@lru_cache(maxsize=1024)
def _places(dtype: Any, metric: str) -> list[int]:
    """Return the columns that hold a metric's sample, if the records are viewed as floats."""
    return [dtype.fields[name][1] // np.dtype(float).itemsize for name in _names(metric)]
