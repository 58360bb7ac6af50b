"""Matched random numbers on ten ordinary SimPy models: what they save, and the confidence.

Each model has three designs. A fixed cost for each puts their true means where a study wants them.
"""

import argparse
import json
import math
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import stats

import seqsel
from benchmarks import matched_models as models
from benchmarks.studies import print_table


def _replication(seed, model, design, cost):
    return model(seed, design) + cost


def _long_run(rng, model, design, cost):
    for value in model(rng, design):
        yield value + cost


@dataclass(frozen=True)
class Case:
    """`means` are closed forms for the long runs. The others are what this prints:

    python -m benchmarks.matched means --trials 5000 --first-seed 1
    """

    model: Callable
    designs: tuple
    means: tuple[float, ...]
    delta: float
    """For replications, about a fifteenth of their standard deviation."""
    is_long_run: bool = False

    @property
    def name(self) -> str:
        return self.model.__name__

    def systems(self, gaps: tuple[float, ...]) -> list:
        """Return the designs, with costs that put them so far behind the best."""
        made = []
        for design, mean, gap in zip(self.designs, self.means, gaps, strict=True):
            options = {"model": self.model, "design": design, "cost": gap - mean}
            if self.is_long_run:
                made.append(partial(_long_run, **options))
            else:
                made.append(seqsel.replications(partial(_replication, **options)))
        return made

    def trial(self, seed: int, behind: tuple[float, float], delta: float, **options) -> tuple:
        """Return whether the pick was right, and its observations. Each design is best in turn."""
        best = seed % 3
        gaps = np.roll([0.0, *behind], best) * delta
        result = seqsel.select(
            self.systems(tuple(gaps.tolist())), delta=delta, goal="min", seed=seed, **options
        )
        return result.best == best, sum(result.observations.values())


_MINUTES, _FAULTY = (1.2, 1.3, 1.4), (0.15, 0.2, 0.25)
CASES = [
    Case(models.clinic, (12, 10, 8), (24.596, 22.130, 20.082), 0.55),
    Case(models.callers, (9, 10, 11), (68.754, 48.168, 32.382), 2.3),
    Case(models.machines, (4.5, 5, 5.5), (341.388, 380.205, 419.473), 3.7),
    Case(models.stock, (25, 30, 35), (38.385, 37.068, 37.726), 0.33),
    Case(models.line, ((2, 2, 2), (3, 2, 1), (1, 3, 2)), (48.125, 48.452, 48.881), 0.37),
    Case(models.priorities, ((0, 1, 2), (1, 0, 2), (0, 0, 0)), (11.326, 11.449, 12.829), 0.8),
    Case(models.theatre, (12, 13, 14), (46.025, 36.070, 28.921), 1.7),
    Case(models.car_wash, (5, 5.5, 6), (9.180, 10.784, 12.473), 0.1),
    Case(models.bank, _MINUTES, tuple(m / (1 - (m / 2) ** 2) for m in _MINUTES), 0.08, True),
    Case(models.rework, _FAULTY, tuple(0.65 / 0.35 + p / (0.5 - p) for p in _FAULTY), 0.08, True),
]
_IN_RELEASE = """
import json, sys
sys.path.insert(0, sys.argv[1])
import seqsel
del sys.path[0]
from benchmarks.matched import CASES, race, replace
name, delta, seeds = json.loads(sys.argv[2])
case = replace(next(case for case in CASES if case.name == name), delta=delta)
print(json.dumps(race(case, seeds)))
"""


def race(case: Case, seeds: range, **options) -> tuple[int, float, float]:
    """Return the right picks of some close races, and their mean observations and seconds."""
    case.trial(0, (1, 2), case.delta, budget=30, **options)  # Imports are not to be timed.
    started = time.process_time()
    right, counts = zip(*(case.trial(s, (1, 2), case.delta, **options) for s in seeds), strict=True)
    return sum(right), statistics.fmean(counts), (time.process_time() - started) / len(seeds)


def _baseline(case: Case, seeds: range, release: str | None) -> tuple[int, float, float]:
    if release is None:
        return race(case, seeds, crn=False)
    question = json.dumps([case.name, case.delta, list(seeds)])
    command = [sys.executable, "-c", _IN_RELEASE, release, question]
    return tuple(json.loads(subprocess.check_output(command)))


def races(cases: list[Case], seeds: range, release: str | None) -> None:
    """Print what close races cost: with independent numbers, with `crn=True` and by default."""
    rows, savings = [], []
    for case in cases:
        runs = _baseline(case, seeds, release), race(case, seeds, crn=True), race(case, seeds)
        savings.append([runs[0][cost] / run[cost] for run in runs[1:] for cost in (1, 2)])
        right = ", ".join(str(run[0]) for run in runs)
        rows.append([case.name, f"{runs[0][1]:,.0f}", *(f"{x:.1f}" for x in savings[-1]), right])
        print(rows[-1], file=sys.stderr, flush=True)
    means = [f"{statistics.geometric_mean(column):.1f}" for column in zip(*savings, strict=True)]
    header = ["model", "baseline's observations"]
    header += [
        f"{how}: {what}" for how in ("`crn=True`", "default") for what in ("fewer", "faster")
    ]
    rows.append(["geometric mean", "", *means, ""])
    print_table("Close races", [*header, f"right, of {len(seeds)} each"], rows)


def slippage(cases: list[Case], seeds: range) -> None:
    """Print how often the default is right when both rivals are exactly delta behind."""
    rows = []
    for case in cases:
        trials = [case.trial(seed, (1, 1), case.delta) for seed in seeds]
        right, counts = zip(*trials, strict=True)
        chance = stats.binom.cdf(sum(right), len(seeds), 0.95)
        cells = f"{sum(right)} of {len(seeds)}", f"{chance:.2f}", f"{statistics.fmean(counts):,.0f}"
        rows.append([case.name, *cells])
        print(rows[-1], file=sys.stderr, flush=True)
    print_table("Slippage", ["model", "right", "p-value against 0.95", "observations"], rows)


def overhead(cases: list[Case], seeds: range) -> None:
    """Print the time of whole races by default, against as many plain calls as they made."""
    rows = []
    for case in (case for case in cases if not case.is_long_run):
        case.trial(0, (1, 2), case.delta, budget=30)  # Imports are not to be timed.
        systems = case.systems((0, case.delta, 2 * case.delta))
        ratios = []
        for seed in seeds:
            started = time.process_time()
            result = seqsel.select(systems, delta=case.delta, goal="min", seed=seed)
            raced = time.process_time()
            for system, count in zip(systems, result.observations.values(), strict=True):
                for number in range(count + result.surplus // 3):
                    system.function(number)
            plain = time.process_time() - raced
            ratios.append((raced - started) / plain)
        each = 1e3 * plain / (sum(result.observations.values()) + result.surplus)
        rows.append([case.name, f"{each:.2f}", f"{statistics.median(ratios):.2f}"])
        print(rows[-1], file=sys.stderr, flush=True)
    print_table("Overhead", ["model", "ms for a plain call", "times plain calls"], rows)


def means(cases: list[Case], seeds: range) -> None:
    """Print each design's mean, and the largest standard error of a difference between two."""
    rows = []
    for case in (case for case in cases if not case.is_long_run):
        system = seqsel.replications(case.model)
        option = case.model.__code__.co_varnames[1]
        result = seqsel.select(
            seqsel.grid(system, **{option: case.designs}),
            delta=1e3 * case.delta,
            goal="min",
            procedure=seqsel.KN(n0=len(seeds)),
            crn="matched",
            seed=seeds.start,
        )
        update = next(e for e in result.events if isinstance(e, seqsel.VarianceUpdate))
        error = math.sqrt(update.variances.max() / len(seeds))
        found = ", ".join(f"{mean:.3f}" for mean in result.means.values())
        rows.append([case.name, found, f"{error / case.delta:.3f}"])
        print(rows[-1], file=sys.stderr, flush=True)
    print_table("True means", ["model", "means", "standard error, in deltas"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["races", "slippage", "overhead", "means"])
    parser.add_argument("--trials", type=int, default=6)
    parser.add_argument("--first-seed", type=int, default=9000, help="tune on seeds below this")
    parser.add_argument("--only", nargs="+", choices=[case.name for case in CASES])
    parser.add_argument("--release", help="a checkout to be the baseline; by default, crn=False")
    parser.add_argument("--scale", type=float, default=1, help="a factor for delta and the gaps")
    options = parser.parse_args()
    cases = [case for case in CASES if not options.only or case.name in options.only]
    cases = [replace(case, delta=options.scale * case.delta) for case in cases]
    seeds = range(options.first_seed, options.first_seed + options.trials)
    studies = {
        "races": partial(races, release=options.release),
        "slippage": slippage,
        "overhead": overhead,
        "means": means,
    }
    studies[options.study](cases, seeds)


if __name__ == "__main__":
    main()
