"""How often the intervals of `what_if` hold, what they cost, and how it grows with the runs."""

import math
import random
import resource
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.stats import norm

import seqsel
from benchmarks import ratios, studies
from benchmarks.speed.measure import in_turns, used
from seqsel.models import AR1, MM1, mm1_queue

_AT_ONCE = 512
_SIMPY_TRIALS = 0.1
"""The share of the trials that a SimPy model gets."""


class Problem(NamedTuple):
    """`model(rng, mean)` has that mean. The first of `means` is the baseline, if there is one."""

    model: Callable
    means: list[float]
    question: dict
    deviation: float = 0.0
    """Of a normal replication or, with a baseline, of a difference."""


def _blocks(draw: Callable) -> Callable:
    def model(rng, mean: float) -> Iterator[np.ndarray]:
        while True:
            yield draw(rng, mean)

    return model


normal = _blocks(lambda rng, mean: rng.normal(mean, 1, _AT_ONCE))
lognormal = _blocks(lambda rng, mean: mean * rng.lognormal(-0.5, 1, _AT_ONCE))
mostly_zero = _blocks(
    lambda rng, mean: rng.exponential(20, _AT_ONCE) * (rng.random(_AT_ONCE) < mean / 20)
)


def paired(rng, mean: float) -> Iterator[np.ndarray]:
    """Under common random numbers, 99% of the variance is shared."""
    own = np.random.default_rng([rng.integers(2**32), int(100 * mean)])
    while True:
        yield mean + 0.99**0.5 * rng.standard_normal(_AT_ONCE) + own.normal(0, 0.1, _AT_ONCE)


def lost_sales(seed: int, mean: float) -> float:
    """Exponential demand beyond a stock. Most days lose nothing, and most differences are zero."""
    return max(0.0, random.expovariate(1) + math.log(mean))


def queue(rng, mean: float):
    return MM1(arrival_rate=mean / (1 + mean), first_wait=0)(rng)


def slow_start(rng, mean: float):
    for step, block in enumerate(AR1(phi=0.9, mean=mean)(rng)):
        yield block + (step == 0) * 10 * 0.9 ** np.arange(len(block))


def simpy_queue(rng, mean: float):
    return mm1_queue(rng, mean / (1 + mean))


RUNS, RATIO = {"iid": True, "crn": False}, {"metric": "total", "per": {"total": "count"}}
BASE = {"baseline": 0}
PROBLEMS = {
    "normal": Problem(normal, [1, 2, 3], RUNS | {"precision": 0.1}, 1),
    "normal, baseline": Problem(normal, [1, 1, 2, 3], RUNS | BASE | {"precision": 0.15}, 2**0.5),
    "normal, 99% shared, baseline": Problem(
        paired, [1, 2, 3], RUNS | BASE | {"crn": True, "precision": 0.015}, 0.02**0.5
    ),
    "lognormal": Problem(lognormal, [1, 2], RUNS),
    "lognormal, least run only": Problem(lognormal, [1, 2], RUNS | {"precision": 9}),
    "lognormal, baseline": Problem(lognormal, [1, 1.1, 2], RUNS | BASE | {"precision": "10%"}),
    "zero in 95% or 99% of runs": Problem(mostly_zero, [1, 0.2], RUNS),
    "zero in 95% or 98% of runs, loose": Problem(mostly_zero, [1, 0.4], RUNS | {"precision": 1}),
    "lost sales, matched, baseline": Problem(
        seqsel.replications(lost_sales), [0.1, 0.05, 0.02], BASE | {"precision": 0.03}
    ),
    "ratio, busy days": Problem(ratios.busy_days, [1, 2], RUNS | RATIO),
    "ratio, fill rate, baseline": Problem(
        ratios.fill_rate, [0.9, 0.8, 0.95], RUNS | RATIO | BASE | {"precision": 0.03}
    ),
    "ratio, a rare class": Problem(ratios.rare_class, [1, 2], RUNS | RATIO),
    "one run, M/M/1 at 50% and 80%": Problem(queue, [1, 4], {"precision": "10%"}),
    "one run, M/M/1, baseline": Problem(queue, [4, 1, 3], BASE | {"precision": "10%"}),
    "one run, M/M/1, baseline, loose": Problem(queue, [1.5, 2.5], BASE | {"precision": 9}),
    "one run, AR(1) from far off": Problem(slow_start, [5, 10], {}),
    "one run, M/M/1 in SimPy, baseline": Problem(
        simpy_queue, [3, 1, 2], BASE | {"precision": "20%"}
    ),
}


def _system(model: Callable, mean: float) -> Callable:
    [system] = seqsel.grid(model, mean=[mean]).values()
    return system


def _share(holds: list[bool], independent: int) -> str:
    """Bold is significantly below 0.94."""
    if not holds:
        return ""
    share = float(np.mean(holds))
    is_short = share < 0.94 - 1.645 * math.sqrt(0.94 * 0.06 / independent)
    return f"**{share:.3f}**" if is_short else f"{share:.3f}"


def _known_need(problem: Problem) -> float:
    k = len(problem.means)
    z = norm.ppf(1 - 0.025 / (k - 1 if "baseline" in problem.question else 1))
    return k * (z * problem.deviation / problem.question["precision"]) ** 2


def row(label: str, trials: int) -> list[str]:
    """Every trial counts, with or without a warning."""
    model, means, question, deviation = problem = PROBLEMS[label]
    trials = max(1, int(trials * _SIMPY_TRIALS)) if model is simpy_queue else trials
    systems = [_system(model, mean) for mean in means]
    own, together, warned, total = [], [], 0, 0
    for trial in range(trials):
        seed = zlib.crc32(label.encode()) + trial
        table = seqsel.what_if(systems, seed=seed, isolate=False, progress=False, **question)
        own += _holding(table.intervals, means)
        if table.differences:
            together.append(all(_holding(table.differences, np.subtract(means, means[0]))))
        warned, total = warned + bool(table.warnings), total + used(table)
    excess = f" ({total / trials / _known_need(problem):.2f} times)" if deviation else ""
    shares = _share(own, trials if together else len(own)), _share(together, trials)
    return [label, str(trials), *shares, str(warned), f"{total / trials:,.0f}{excess}"]


def _holding(intervals: dict, truths) -> list[bool]:
    return [low <= truths[i] <= high for i, x in intervals.items() for low, high in x.values()]


def _wide(runs: int) -> None:
    kind = np.dtype([(f"metric {i}", float) for i in range(50)])
    model = _blocks(lambda rng, mean: rng.normal(mean, 1, (32, 50)).view(kind)[:, 0])
    question = {"precision": 9, "procedure": seqsel.Auto(n0=runs), "progress": False}
    str(seqsel.what_if([_system(model, 5)] * 200, seed=1, **RUNS, **BASE, **question))


def growth() -> list[list[str]]:
    """Run 200 scenarios with 50 metrics, and then for ten times as long.

    Tracing each allocation would take minutes, so memory is the peak of the whole process.
    """
    rows = []
    for runs in (160, 1600):
        [[seconds]] = in_turns([partial(_wide, runs)], 1)
        kilobytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        rows.append([f"{runs:,}", f"{seconds:.1f} s", f"{kilobytes / 1000:.0f} MB"])
    return rows


if __name__ == "__main__":
    options = studies.arguments(__doc__, trials=300)
    heading = ["problem", "trials", "means hold", "differences hold", "warned", "observations"]
    rows = (row(label, options.trials) for label in PROBLEMS if options.only in label)
    studies.print_table("Coverage", heading, rows)
    if options.only in "growth":
        studies.print_table("Growth", ["runs", "time", "peak memory"], growth())
