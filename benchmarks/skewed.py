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


def main() -> None:
    options = studies.arguments(__doc__, trials=400)
    print_table("Skewed replications", tuned, options)


if __name__ == "__main__":
    main()
