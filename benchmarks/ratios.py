"""Ratios of totals with known values, for the battery and for the study of limits."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

import seqsel
from benchmarks.cells import Cell
from seqsel import Limit
from seqsel.models import MM1

_AT_ONCE = 512


def records(total, count) -> np.ndarray:
    return np.rec.fromarrays([total, count * 1.0], names="total,count").view(np.ndarray)


def busy_days(rng, mean: float) -> Iterator[np.ndarray]:
    """One day in four has nine times the callers, who wait ten times as long."""
    while True:
        busy = rng.random(_AT_ONCE) < 0.25
        callers = rng.poisson(np.where(busy, 90, 10))
        yield records(rng.gamma(callers, np.where(busy, 10, 1) * mean / 7.75), callers)


def fill_rate(rng, mean: float) -> Iterator[np.ndarray]:
    """Demand is exponential, so a stock of s meets 1 - exp(-s) of it."""
    while True:
        demand = rng.standard_exponential(_AT_ONCE)
        yield records(np.minimum(demand, -math.log1p(-mean)), demand)


def rare_class(rng, mean: float) -> Iterator[np.ndarray]:
    """One run in twenty has an emergency, whose wait is exponential."""
    while True:
        present = rng.random(_AT_ONCE) < 0.05
        yield records(present * rng.exponential(mean, _AT_ONCE), present)


def class_in_queue(rng, mean: float) -> Iterator[np.ndarray]:
    """The waits of one customer in ten, at an M/M/1 queue that starts empty."""
    for waits in MM1(arrival_rate=mean / (1 + mean), first_wait=0)(rng):
        present = rng.random(len(waits)) < 0.1
        yield records(waits * present, present)


def busy_spells(rng, mean: float) -> Iterator[np.ndarray]:
    """Hour by hour in one run: busy spells, a quarter of the time, last ten hours on average."""
    while True:
        busy = np.repeat(
            np.tile([False, True], 16), rng.geometric([1 / 30, 1 / 10], (16, 2)).ravel()
        )
        callers = rng.poisson(np.where(busy, 9, 1))
        yield records(rng.gamma(callers, np.where(busy, 10, 1) * mean / 7.75), callers)


def few_customers(seed: int, mean: float) -> list[float]:
    """None to three customers, who wait the longer the more there are."""
    rng = np.random.default_rng(seed)
    count = int(rng.integers(4))
    return rng.exponential(mean * count * 6 / 14, count).tolist()


def late_on_busy_days(seed: int, mean: float) -> np.ndarray:
    """Each caller's 1 if late. All who are come on the busy days, with three callers in four."""
    rng = np.random.default_rng(seed)
    count, late = (90, (1 - mean) / 0.75) if rng.random() < 0.25 else (10, 0)
    return rng.random(count) < late


_PER = {"metric": "total", "per": "count"}
# For each: the model, its metric, whether its observations are independent, a mean and a step.
_PROBLEMS = {
    "busy and quiet days": (busy_days, _PER, True, 7.75, 0.8),
    "a fill rate": (fill_rate, _PER, True, 0.9, 0.025),
    "a rare class": (rare_class, _PER, True, 1.0, 0.25),
    "few customers a run": (seqsel.replications(few_customers), {}, True, 1.0, 0.25),
    "a rare class in one long run": (class_in_queue, _PER, False, 1.0, 0.25),
    "busy spells in one long run": (busy_spells, _PER, False, 7.75, 0.8),
}


def _systems(model, means: list[float]) -> list:
    bind = getattr(model, "bind", lambda options: partial(model, **options))
    return [bind({"mean": mean}) for mean in means]


def objectives() -> dict[str, Cell]:
    """Two rivals are exactly delta worse than the best."""
    cells = {}
    for label, (model, metric, iid, mean, step) in _PROBLEMS.items():
        for goal, worse in (("min", step), ("max", -step)):
            question = metric | {"goal": goal, "delta": step, "iid": iid}
            systems = _systems(model, [mean + worse, mean, mean + worse])
            cells[f"ratio: {label}, {goal}"] = Cell(systems, 1, question)
    return cells


def limits() -> dict[str, Cell]:
    """Two cheaper designs miss by exactly the tolerance, and the third has that to spare."""
    cells, cost = {}, {"cost": dict(enumerate(range(4)))}
    for label, (model, metric, iid, mean, step) in _PROBLEMS.items():
        side, worse = ("at_least", -step) if model is fill_rate else ("at_most", step)
        limit = Limit(**metric, **{side: mean}, tolerance=step)
        systems = _systems(model, [mean + worse] * 2 + [mean - worse] * 2)
        cells[f"ratio: {label}"] = Cell(systems, 2, cost | {"subject_to": [limit], "iid": iid})
    share = Limit(at_most=0, share=0.8, tolerance=0.04)
    systems = _systems(seqsel.replications(late_on_busy_days), [0.76, 0.76, 0.84, 0.84])
    return cells | {"ratio: 80% of all callers": Cell(systems, 2, cost | {"subject_to": [share]})}
