"""The problems of Auto's battery, and KN with known variances as the measure of their cost."""

import math
import random
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

import seqsel
from seqsel.models import AR1, MA1, MM1, Normal, Problem, configure
from seqsel.procedures.base import Procedure, sample
from seqsel.procedures.sequential.race import Race
from seqsel.procedures.sequential.rule import Estimate, Standing, VarianceRule
from seqsel.stats import estimators

# The paper's delta is v/√n0, where n0 Var(mean of n0) comes within 1% of v², and n0 is at least
# 24. It prints n0 for AR(1) at 0.9, MA(1), and M/M/1 at 0.6 and 0.9; the rest follow its rule.
AR_N0 = {-0.3: 70, 0: 24, 0.9: 1000, 0.99: 10_000}
MM1_N0 = {0.3: 200, 0.6: 1200, 0.9: 24_000}


@dataclass(frozen=True)
class Cell:
    """A slippage problem. `yardstick` is the same problem in steady state, as arrays."""

    name: str
    problem: Problem
    yardstick: Problem
    n0: int
    scale: int
    crn: bool = False

    @property
    def label(self) -> str:
        return f"{self.name}, k={len(self.problem.systems)}, {self.problem.goal}, {self.scale}δ"

    def known_variances(self) -> "KnownVariances":
        own = [system.variance_parameter for system in self.yardstick.systems.values()]
        if self.crn:
            own = self._under_crn()
        return KnownVariances(tuple(own))

    def _under_crn(self) -> list[float]:
        """Return parts that add up to the variance of each pair's difference."""
        best, *rivals = self.yardstick.systems.values()
        if isinstance(best, Mixed):
            return [best.variance_parameter * (1 - best.share)] * (1 + len(rivals))
        # The rival queues are one and the same under crn. No formula is known for their
        # difference from the best, so it comes from 16 million waits.
        first, second = (
            np.concatenate(list(islice(system(np.random.default_rng(0)), 4000)))
            for system in (best, rivals[0])
        )
        return [float(estimators.estimate(first - second, 20_000, "bm"))] + [0.0] * len(rivals)


@dataclass(frozen=True)
class KnownVariances(Procedure):
    """KN told the truth: a pair's variance is the sum of two `parts`. It needs no first stage."""

    parts: tuple[float, ...]

    def __repr__(self) -> str:
        return "KN with known variances"

    def _steps(self, settings, budget):
        everyone = range(len(settings.names))
        standing = Standing.after(settings, everyone, (yield from sample(everyone, 1)))
        return (yield from Race(settings, standing, _Known(np.array(self.parts)), "").run())


class _Known(VarianceRule):
    def __init__(self, parts):
        self._parts = parts

    def estimate(self, stage):
        def between(rows, columns):
            return (self._parts[rows, None] + self._parts[columns]) * (rows[:, None] != columns)

        batching = {"estimator": "known", "batch_size": 1, "batches": 1, "df": 1e9}
        return Estimate(variances=between, own=self._parts, **batching)


@dataclass(frozen=True, kw_only=True)
class Lognormal(Normal):
    """Independent lognormal observations with σ = 1, whose skewness is 6.2, scaled to `mean`."""

    mean: float = 1.0

    @property
    def variance_parameter(self) -> float:
        return self.mean**2 * (math.e - 1)

    def replicate(self, seed: int) -> float:
        return self.mean * random.lognormvariate(-0.5, 1)

    def __call__(self, rng) -> Iterator[np.ndarray]:
        while True:
            yield self.mean * rng.lognormal(-0.5, 1, 256)


@dataclass(frozen=True, kw_only=True)
class Bernoulli(Normal):
    """Independent events with probability `mean`."""

    @property
    def variance_parameter(self) -> float:
        return self.mean * (1 - self.mean)

    def replicate(self, seed: int) -> float:
        return float(random.random() < self.mean)

    def __call__(self, rng) -> Iterator[np.ndarray]:
        while True:
            yield (rng.random(256) < self.mean).astype(float)


@dataclass(frozen=True, kw_only=True)
class Mixed(AR1):
    """AR(1) output of which common random numbers line up only a `share` of the variance."""

    share: float
    tag: int = 0

    def __call__(self, rng) -> Iterator[np.ndarray]:
        private = np.random.default_rng([self.tag, rng.integers(2**62)])
        common = AR1(phi=self.phi, variance=self.share, mean=self.mean)(rng)
        return map(np.add, common, AR1(phi=self.phi, variance=1 - self.share)(private))


def _slippage(best, n0: int, k: int, goal: str, scale: int) -> Problem:
    delta = scale * math.sqrt(best.variance_parameter / n0)
    return configure(best, k=k, delta=delta, goal=goal)


def _changed(problem: Problem, change) -> Problem:
    return replace(problem, systems={i: change(i, s) for i, s in problem.systems.items()})


def plain(name: str, best, n0: int, k: int, goal: str = "max", scale: int = 1) -> Cell:
    problem = _slippage(best, n0, k, goal, scale)
    return Cell(name, problem, problem, n0, scale)


def ar(phi: float, k: int, scale: int = 1) -> Cell:
    return plain(f"AR(1) φ={phi}", AR1(phi=phi), AR_N0[phi], k, scale=scale)


def ma(k: int, scale: int = 1) -> Cell:
    return plain("MA(1) θ=0.9", MA1(theta=0.9), 60, k, scale=scale)


def queue(rho: float, start: str, k: int, goal: str, scale: int = 1, crn: bool = False) -> Cell:
    steady = _slippage(MM1(arrival_rate=rho), MM1_N0[rho], k, goal, scale)
    # Congested is 20 times the mean wait of a customer of the best system who has to wait.
    first_wait = {"steady": None, "empty": 0.0, "congested": 20 / (1 - rho)}[start]
    problem = _changed(steady, lambda _, system: replace(system, first_wait=first_wait))
    name = f"M/M/1 ρ={rho} {start}{', crn' if crn else ''}"
    return Cell(name, problem, steady, MM1_N0[rho], scale, crn)


def replicated(name: str, best, k: int, goal: str, scale: int = 1) -> Cell:
    # The paper's delta of v/√24 is more than a probability of 0.02, so to maximise one it is the
    # rivals who have that probability.
    if isinstance(best, Bernoulli) and goal == "max":
        delta = scale * math.sqrt(best.variance_parameter / 24)
        arrays = configure(best.with_mean(best.mean + delta), k=k, delta=delta, goal=goal)
    else:
        arrays = _slippage(best, 24, k, goal, scale)
    problem = _changed(arrays, lambda _, system: seqsel.replications(system.replicate))
    return Cell(f"{name} replications", problem, arrays, 24, scale)


def unequal(k: int, noisy: str, scale: int = 1) -> Cell:
    equal = ar(0.9, k, scale).problem
    rivals = 10.0 if noisy == "rivals" else 0.1
    problem = _changed(equal, lambda i, system: replace(system, variance=rivals if i else 1.0))
    return Cell(f"AR(1) φ=0.9, {noisy} 10 times as variable", problem, problem, 1000, scale)


def mixed(k: int, scale: int = 1) -> Cell:
    alike = _slippage(Mixed(phi=0.9, share=0.5), 1000, k, "max", scale)
    problem = _changed(alike, lambda i, system: replace(system, tag=i))
    return Cell("AR(1) φ=0.9, crn with correlation 0.5", problem, problem, 1000, scale, crn=True)


def battery() -> list[Cell]:
    """Return the cells on which Auto's constants were chosen, with other seeds."""
    lognormal, rare = ("lognormal", Lognormal()), ("Bernoulli(0.02)", Bernoulli(mean=0.02))
    return [
        ar(-0.3, 5),
        ar(0, 2),
        ar(0, 50),
        ar(0.9, 2),
        ar(0.9, 10),
        ar(0.99, 5),
        ma(10),
        queue(0.3, "steady", 2, "min"),
        queue(0.3, "empty", 10, "min"),
        queue(0.3, "congested", 5, "max"),
        queue(0.6, "steady", 10, "min"),
        queue(0.6, "empty", 2, "max"),
        queue(0.6, "empty", 10, "max"),
        queue(0.6, "congested", 5, "min"),
        queue(0.9, "steady", 5, "min"),
        queue(0.9, "empty", 2, "min"),
        queue(0.9, "congested", 2, "max"),
        replicated(*lognormal, 2, "min"),
        replicated(*lognormal, 5, "max"),
        replicated(*rare, 2, "max"),
        replicated(*rare, 5, "min"),
        unequal(5, "best"),
        unequal(2, "rivals"),
        mixed(5),
        queue(0.6, "empty", 5, "min", crn=True),
        ar(-0.3, 2, 3),
        ar(0.9, 50, 3),
        ar(0.99, 2, 3),
        ma(5, 3),
        queue(0.3, "empty", 2, "min", 3),
        queue(0.3, "steady", 50, "max", 3),
        queue(0.6, "empty", 2, "min", 3),
        queue(0.6, "congested", 10, "max", 3),
        queue(0.9, "empty", 5, "min", 3),
        queue(0.9, "steady", 2, "max", 3),
        queue(0.9, "congested", 2, "min", 3),
        replicated(*lognormal, 10, "min", 3),
        replicated(*lognormal, 2, "max", 3),
        replicated(*rare, 10, "min", 3),
        replicated(*rare, 2, "max", 3),
        unequal(10, "best", 3),
        mixed(2, 3),
    ]


def ladders() -> list[Cell]:
    """Return cells in which half of the rivals are δ/2 behind, and the rest just past δ."""

    def ladder(cell: Cell) -> Cell:
        problem, best = cell.problem, cell.yardstick.systems[0]
        step = problem.delta if problem.goal == "min" else -problem.delta
        means = [best.mean + step * (i and (0.5 if i % 2 else 1.01)) for i in problem.systems]
        systems = [best.with_mean(mean) for mean in means]
        if cell.problem is not cell.yardstick and isinstance(best, Lognormal):
            systems = [seqsel.replications(system.replicate) for system in systems]
        return replace(
            cell, name=f"{cell.name} ladder", problem=replace(problem, systems=systems, means=means)
        )

    lognormal = replicated("lognormal", Lognormal(), 5, "min")
    return list(map(ladder, [ar(0.9, 3), ar(0.9, 10), queue(0.6, "steady", 5, "min"), lognormal]))
