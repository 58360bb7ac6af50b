"""Questions with one right answer, and how often it is given."""

import math
import multiprocessing
import zlib
from argparse import Namespace
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import partial

import seqsel
from benchmarks import studies


@dataclass(frozen=True)
class Cell:
    """`right` is the one pick that keeps the promise; None if that is to find nothing."""

    systems: list[Callable]
    right: int | None
    question: dict = field(default_factory=dict)


def measure(cell: Cell, trials: int, seed: int) -> tuple[float, float]:
    """Return the share of trials that keep the promise, and their mean observations."""
    ask = seqsel.cheapest if "cost" in cell.question else seqsel.select
    right = used = 0
    for trial in range(trials):
        question = {"seed": seed * trials + trial, "isolate": False, "crn": False} | cell.question
        result = ask(cell.systems, **question)
        right += result.best == cell.right and result.status in (
            "selected",
            "infeasible",
            "unstable",
        )
        used += sum(result.observations.values())
    return right / trials, used / trials


def _row(cells: Callable[[], dict[str, Cell]], trials: int, label: str) -> list[str]:
    right, used = measure(cells()[label], trials, zlib.crc32(label.encode()))
    is_short = right < 0.95 - 1.645 * math.sqrt(0.95 * 0.05 / trials)
    return [label, f"**{right:.3f}**" if is_short else f"{right:.3f}", f"{used:,.0f}"]


def print_table(title: str, cells: Callable[[], dict[str, Cell]], options: Namespace) -> None:
    """Measure the cells that the options name. Bold is significantly below 0.95."""
    labels = [label for label in cells() if options.only in label]
    with ProcessPoolExecutor(options.workers, multiprocessing.get_context("spawn")) as pool:
        rows = list(pool.map(partial(_row, cells, options.trials), labels))
    studies.print_table(title, ["problem", "promise kept", "observations"], rows)
