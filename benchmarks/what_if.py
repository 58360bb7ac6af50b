"""How often the intervals of `what_if` hold, what they cost, and how it grows with the runs."""

import math
import random
import resource
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.stats import lognorm, norm, poisson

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
    quantile: Callable[[float, float], float] | None = None
    """Given a mean and a share. If there is one, the percentiles are judged and not the means."""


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


def busy_and_quiet(seed: int, mean: float, busy: float) -> list[float]:
    """On a share `busy` of days, twice as many come and they wait ten times as long."""
    rng = np.random.default_rng(seed)
    if rng.random() < busy:
        return rng.exponential(10 * mean, 200).tolist()
    return rng.exponential(mean, 100).tolist()


def busy_and_quiet_quantile(mean: float, p: float, busy: float) -> float:
    share = 2 * busy / (1 + busy)
    return mean * brentq(
        lambda x: share * math.exp(-x / 10) + (1 - share) * math.exp(-x) - (1 - p), 0, 1000
    )


def few_wait(seed: int, mean: float) -> np.ndarray:
    """A share `mean` of the customers wait at all."""
    rng = np.random.default_rng(seed)
    return rng.exponential(1, 40) * (rng.random(40) < mean)


def few_wait_quantile(mean: float, p: float) -> float:
    return max(0.0, math.log(mean / (1 - p)))


def partly_shared(seed: int, mean: float) -> float:
    """A lognormal, of whose logarithm's variance all scenarios share 99%."""
    own = np.random.default_rng([seed, int(100 * mean)]).normal(0, 0.1)
    return mean * math.exp(0.99**0.5 * np.random.default_rng(seed).normal() + own - 0.5)


def lognormal_quantile(mean: float, p: float) -> float:
    return lognorm.ppf(p, 1, scale=mean * math.exp(-0.5))


def whole_numbers(seed: int, mean: float) -> float:
    return float(np.random.default_rng(seed).poisson(mean))


def queue_quantile(mean: float, p: float) -> float:
    load = mean / (1 + mean)
    return max(0.0, math.log(load / (1 - p)) / (1 - load))


def _days(busy: float, means: list[float], question: dict) -> Problem:
    model = seqsel.replications(partial(busy_and_quiet, busy=busy))
    return Problem(model, means, question, quantile=partial(busy_and_quiet_quantile, busy=busy))


RUNS, RATIO = {"iid": True, "crn": False}, {"metric": "total", "per": {"total": "count"}}
BASE = {"baseline": 0}
SEEDED = BASE | {"crn": True, "checks": False}
P95 = {"percentiles": [95]}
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
    "percentiles: 1 day in 5 busy, baseline": _days(
        0.2, [1, 1.2], SEEDED | {"percentiles": [50, 95]}
    ),
    "percentiles: 1 day in 40 busy, independent": _days(
        0.025, [1, 2], SEEDED | P95 | {"crn": False, "precision": {"value p95": "50%"}}
    ),
    "percentiles: 80% to 96% zeros, baseline": Problem(
        seqsel.replications(few_wait),
        [0.2, 0.06, 0.04],
        SEEDED | P95 | {"precision": {"value p95": 0.15}},
        quantile=few_wait_quantile,
    ),
    "percentiles: lognormal runs": Problem(
        lognormal, [1, 2], RUNS | {"percentiles": [50, 90, 99]}, quantile=lognormal_quantile
    ),
    "percentiles: lognormal runs, 99% shared, baseline": Problem(
        seqsel.replications(partly_shared),
        [1, 1.1],
        SEEDED | {"percentiles": [50, 90]},
        quantile=lognormal_quantile,
    ),
    "percentiles: whole numbers, baseline": Problem(
        seqsel.replications(whole_numbers),
        [20, 23],
        SEEDED | {"percentiles": [50, 90]},
        quantile=lambda mean, p: poisson.ppf(p, mean),
    ),
    "percentiles: one run, M/M/1 at 50% and 80%": Problem(
        queue, [1, 4], P95 | {"precision": {"value p95": "15%"}}, quantile=queue_quantile
    ),
    "percentiles: one run, M/M/1, baseline": Problem(
        queue, [2.5, 1.5], BASE | {"percentiles": [50, 95]}, quantile=queue_quantile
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
    model, means, question, deviation, _ = problem = PROBLEMS[label]
    trials = max(1, int(trials * _SIMPY_TRIALS)) if model is simpy_queue else trials
    systems = [_system(model, mean) for mean in means]
    own, together, warned, total = [], [], 0, 0
    truths = _truths(problem)
    for trial in range(trials):
        seed = zlib.crc32(label.encode()) + trial
        table = seqsel.what_if(systems, seed=seed, isolate=False, progress=False, **question)
        for metric, truth in truths.items():
            own += _holding(table.intervals, metric, truth)
            if table.differences:
                together.append(all(_holding(table.differences, metric, truth - truth[0])))
        warned, total = warned + bool(table.warnings), total + used(table)
    excess = f" ({total / trials / _known_need(problem):.2f} times)" if deviation else ""
    shares = _share(own, trials if together else trials * len(means)), _share(together, trials)
    return [label, str(trials), *shares, str(warned), f"{total / trials:,.0f}{excess}"]


def _truths(problem: Problem) -> dict[str, np.ndarray]:
    """Return each scenario's true figure, for the metrics that are judged."""
    if problem.quantile is None:
        return {problem.question.get("metric", "value"): np.array(problem.means)}
    return {
        f"value p{p}": np.array([problem.quantile(mean, p / 100) for mean in problem.means])
        for p in problem.question["percentiles"]
    }


def _holding(intervals: dict, metric: str, truths: np.ndarray) -> list[bool]:
    return [each[metric][0] <= truths[i] <= each[metric][1] for i, each in intervals.items()]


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
    heading = ["problem", "trials", "figures hold", "differences hold", "warned", "observations"]
    rows = (row(label, options.trials) for label in PROBLEMS if options.only in label)
    studies.print_table("Coverage", heading, rows)
    if options.only in "growth":
        studies.print_table("Growth", ["runs", "time", "peak memory"], growth())
