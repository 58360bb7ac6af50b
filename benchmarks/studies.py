"""Run many evaluations on all cores, and keep each one that is finished."""

import argparse
import hashlib
import json
import math
import multiprocessing
import os
import sys
import zlib
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import seqsel
from seqsel.evaluation import Evaluation
from seqsel.models import Problem
from seqsel.procedures import Procedure
from seqsel.runtime.parallel.workforce import cores


@dataclass(frozen=True)
class Study:
    """One procedure on one problem. `label` names the problem, and sets the seed."""

    label: str
    problem: Problem
    procedure: Procedure
    trials: int
    crn: bool = False
    iid: bool = False
    budget: int | None = None


@dataclass(frozen=True, kw_only=True)
class Measured(Evaluation):
    """With the share of `mean_intervals` and of `within` that hold, among those that are finite."""

    intervals_hold: float
    intervals_finite: float
    within_holds: float
    within_finite: float


def arguments(description: str, trials: int) -> argparse.Namespace:
    """Read the options that all studies have."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--trials", type=int, default=trials)
    parser.add_argument("--only", default="", help="run the cells whose label holds this text")
    parser.add_argument("--workers", type=int, default=cores())
    parser.add_argument(
        "--cache", type=Path, help="a folder for finished cells; empty it when the code changes"
    )
    return parser.parse_args()


def measure(study: Study, cache: Path | None = None) -> Measured:
    """Evaluate one study in this process."""
    key = f"{study.label}; {study.procedure!r}; {study.trials} trials; budget {study.budget}"
    file = cache and cache / f"{hashlib.sha256(key.encode()).hexdigest()[:16]}.json"
    if file and file.exists():
        return Measured(**json.loads(file.read_text()))
    means, intervals, bounds = study.problem.means, [], []
    best = (min if study.problem.goal == "min" else max)(means.values())

    def select(systems, **question):
        result = seqsel.select(systems, procedure=study.procedure, iid=study.iid, **question)
        for name, (low, high) in result.mean_intervals.items():
            intervals.extend([low <= means[name] <= high] * math.isfinite(high))
        if math.isfinite(result.within):
            bounds.append(abs(means[result.leader] - best) <= result.within)
        return result

    evaluation = seqsel.evaluate(
        study.problem,
        select,
        trials=study.trials,
        seed=zlib.crc32(study.label.encode()),
        crn=study.crn,
        budget=study.budget,
        workers=1,
    )
    outcome = Measured(
        **vars(evaluation),
        intervals_hold=sum(intervals) / max(1, len(intervals)),
        intervals_finite=len(intervals) / (study.trials * len(means)),
        within_holds=sum(bounds) / max(1, len(bounds)),
        within_finite=len(bounds) / study.trials,
    )
    if file:
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(json.dumps(outcome.to_dict()))
    figures = f"{outcome.pcs:.3f}, {outcome.observations:,.0f}"
    intervals = f"{outcome.intervals_hold:.3f} of {outcome.intervals_finite:.0%} intervals hold"
    print(f"{key}: {figures}; {intervals}", file=sys.stderr, flush=True)
    return outcome


def measure_all(studies: Sequence[Study], options: argparse.Namespace) -> list[Measured]:
    """Evaluate whole studies side by side, which spares starting processes for each."""
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    with ProcessPoolExecutor(options.workers, multiprocessing.get_context("spawn")) as pool:
        return list(pool.map(partial(measure, cache=options.cache), studies))


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print a Markdown table, unless it has no rows."""
    if rows := list(rows):
        print(f"\n### {title}\n")
        for row in (header, ["---"] * len(header), *rows):
            print(f"| {' | '.join(row)} |")


def run_named(description: str, studies: Sequence[Callable[[int], None]], trials: int) -> None:
    """Call each of `studies` with the number of trials, or those that --only names."""
    by_name = {study.__name__: study for study in studies}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--only", choices=by_name, action="append")
    parser.add_argument("--trials", type=int, default=trials)
    options = parser.parse_args()
    for name in options.only or by_name:
        by_name[name](options.trials)
