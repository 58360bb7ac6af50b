"""Replications with a bad day now and then, on top of ordinary noise, and delta between designs."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks import studies
from benchmarks.cells import Cell, print_table
from seqsel import Limit

_AT_ONCE = 256


def costs(rng, mean: float, once_in: int = 1, adds: float = 0.0) -> Iterator[np.ndarray]:
    """A day's cost, with noise of 1. A repair comes `once_in` so many days, and `adds` to it."""
    while True:
        repairs = (rng.random(_AT_ONCE) < 1 / once_in) * adds * once_in
        yield rng.normal(mean - adds, 1, _AT_ONCE) + repairs


def _race(systems: list, delta: float, goal: str = "min", **more) -> Cell:
    return Cell(systems, 0, {"goal": goal, "delta": delta, "iid": True} | more)


def _cheapest(systems: list, limit: Limit, right: int) -> Cell:
    cost = dict(enumerate(range(len(systems))))
    return Cell(systems, right, {"cost": cost, "subject_to": [limit], "iid": True})


def tuned() -> dict[str, Cell]:
    """Return the cells on which the least run was chosen."""
    cells = {}
    for once_in, adds, delta in [(10, 4, 2), (17, 12, 6), (30, 4, 2), (30, 3, 1)]:
        day = partial(costs, once_in=once_in, adds=adds)
        what = f"a repair in 1 of {once_in} adds {adds / delta:g}δ"
        steady, limit = partial(costs, mean=100), Limit(at_most=100, tolerance=delta)
        cells[f"{what}, in the rival"] = _race([steady, partial(day, mean=100 + delta)], delta)
        cells[f"{what}, in the pick"] = _race([partial(day, mean=100 - delta), steady], delta)
        designs = [partial(day, mean=100 + delta), partial(day, mean=100 - delta)]
        cells[f"{what}, against a limit"] = _cheapest(designs, limit, 1)
    return cells


def _bursts(rng, mean: float, once_in: int, adds: float) -> Iterator[np.ndarray]:
    """The ordinary cost is skewed too, and a repair's is exponential."""
    while True:
        repairs = (rng.random(_AT_ONCE) < 1 / once_in) * rng.exponential(adds * once_in, _AT_ONCE)
        yield rng.gamma(4, (mean - adds) / 4, _AT_ONCE) + repairs


def _profits(rng, **day) -> Iterator[np.ndarray]:
    return (200 - block for block in costs(rng, **day))


def _shortfalls(rng, mean: float) -> Iterator[np.ndarray]:
    """Sales less 95% of an exponential demand of 100, from a stock that makes this their mean."""
    stock = -100 * np.log((5 - mean) / 100)
    while True:
        demand = rng.exponential(100, _AT_ONCE)
        yield np.minimum(demand, stock) - 0.95 * demand


def of_any_size() -> dict[str, Cell]:
    """Return the cells on which the allowance for skew was chosen."""
    cells = {}
    for once_in, adds, delta in [(12, 6, 2), (25, 5, 2)]:
        what, day = f"1 of {once_in}", partial(_bursts, once_in=once_in, adds=adds)
        steady = partial(_bursts, mean=20, once_in=1, adds=0)
        rivals = [partial(day, mean=20 + delta)] * 3
        cells[f"repairs of any size in {what}, in three rivals"] = _race([steady, *rivals], delta)
        cells[f"repairs of any size in {what}, in all"] = _race(
            [partial(day, mean=20), *rivals], delta
        )
        limit, designs = (
            Limit(at_most=20, tolerance=delta),
            [*rivals, partial(day, mean=20 - delta)],
        )
        cells[f"repairs of any size in {what}, against a limit"] = _cheapest(designs, limit, 3)
        profit = partial(_profits, once_in=once_in, adds=adds)
        rivals = [partial(_profits, mean=100), partial(profit, mean=100 + delta)]
        cells[f"a loss in {what}, in the rival's profit"] = _race(rivals, delta, "max")
        lucky = [
            partial(costs, mean=100 + delta, once_in=once_in, adds=adds),
            partial(costs, mean=100),
        ]
        cells[f"a windfall in {what}, in the pick's profit"] = _race(lucky, delta, "max")
    designs = [partial(_shortfalls, mean=mean) for mean in (-2, 2)]
    limit = Limit(at_least=0, tolerance=2)
    return cells | {"a shortage in 1 of 14, against a limit": _cheapest(designs, limit, 1)}


def _long_tailed(rng, mean: float, law: str, once_in: int, adds: float) -> Iterator[np.ndarray]:
    """An ordinary cost with noise of 4, and repairs whose size follows a `law` with a mean of 1."""
    while True:
        if law == "lognormal":
            sizes = rng.lognormal(-0.5, 1, _AT_ONCE)
        else:
            sizes = (1 + rng.pareto(2.5, _AT_ONCE)) * 0.6
        repairs = (rng.random(_AT_ONCE) < 1 / once_in) * sizes * adds * once_in
        yield rng.normal(mean - adds, 4, _AT_ONCE) + repairs


def held_out() -> dict[str, Cell]:
    """Return cells that were written after the rules were fixed."""
    cells = {}
    delta = 1.5
    for law, once_in in [("lognormal", 10), ("lognormal", 20), ("Pareto", 10), ("Pareto", 20)]:
        what = f"{law} repairs in 1 of {once_in}"
        day = partial(_long_tailed, law=law, once_in=once_in, adds=4)
        steady = partial(_long_tailed, mean=30, law=law, once_in=1, adds=0)
        rival = partial(day, mean=30 + delta)
        cells[f"{what}, in one rival"] = _race([steady, rival], delta)
        cells[f"{what}, in three rivals"] = _race([steady, rival, rival, rival], delta)
        cells[f"{what}, in all"] = _race([partial(day, mean=30), rival, rival], delta)
        designs = [rival, partial(day, mean=30 - delta)]
        limit = Limit(at_most=30, tolerance=delta)
        cells[f"{what}, against a limit"] = _cheapest(designs, limit, 1)
    return cells


def main() -> None:
    options = studies.arguments(__doc__, trials=400)
    print_table("Skewed replications", tuned, options)
    print_table("Bad days of any size", of_any_size, options)
    print_table("Held out", held_out, options)


if __name__ == "__main__":
    main()
