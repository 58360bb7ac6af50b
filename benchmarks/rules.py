"""Each of Auto's rules, with a cell on which it fails, or costs far more, without that rule."""

import math
import random
import sys
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from typing import NamedTuple
from unittest import mock

import numpy as np
import simpy

import seqsel
from benchmarks import battery_cells as battery
from benchmarks import blind_spots, limits, ratios, skewed, studies
from benchmarks.cells import Cell, measure
from seqsel import Limit
from seqsel.core import tuning
from seqsel.models import AR1, MM1, Normal, Problem
from seqsel.procedures.auto.rule import AutoRule

NEVER = 10**12
# The rules for slow clocks matter where the floor is too short. A low one keeps those cells quick.
LOW_FLOOR = {"FLOOR_EVENTS": 2000}


class Rule(NamedTuple):
    """`without` switches it off: constants in capitals, a dotted name, or an argument."""

    name: str
    without: dict[str, object]
    label: str
    cell: Cell
    trials: int
    always: dict[str, object] | None = None


@contextmanager
def changed(values: dict[str, object]) -> Iterator[None]:
    """Give some constants other values, in every module that holds them."""
    modules = [module for name, module in sys.modules.items() if name.startswith("seqsel.")]
    shipped = dict(vars(tuning))
    with ExitStack() as stack:
        for name, value in values.items():
            if "." in name:
                stack.enter_context(mock.patch(f"seqsel.{name}", value))
            for module in modules if name in shipped else ():
                if vars(module).get(name) is shipped[name]:
                    stack.enter_context(mock.patch.object(module, name, value))
        stack.enter_context(mock.patch.object(AutoRule, "curve_share", tuning.CURVE_SHARE))
        yield


def race(problem: Problem, **more) -> Cell:
    best = (min if problem.goal == "min" else max)(problem.means, key=problem.means.get)
    return Cell(problem.systems, best, {"goal": problem.goal, "delta": problem.delta} | more)


def least(systems: list, delta: float, right: int | None = 0, **more) -> Cell:
    return Cell(systems, right, {"goal": "min", "delta": delta} | more)


def cheapest(systems: list, bound: float, tolerance: float, right: int, **more) -> Cell:
    limit, cost = Limit(at_most=bound, tolerance=tolerance), dict(enumerate(range(len(systems))))
    return Cell(systems, right, {"cost": cost, "subject_to": [limit]} | more)


def rare_costs(rng, mean: float, adds: float) -> Iterator[np.ndarray]:
    for block in AR1(phi=0.8, variance=0.05, mean=mean - adds)(rng):
        yield block + (rng.random(len(block)) < 0.01) * adds * 100


def rare_jumps(rng, adds: float) -> Iterator[np.ndarray]:
    """On common days, a design that gains 0.1, and loses on one day in 300."""
    while True:
        days, jumps = rng.normal(size=512), rng.random(512) < 1 / 300
        yield days * 20 + (jumps * adds * 300 - 0.1) * bool(adds)


def emergencies(rng, mean: float, chance: float = 0.005) -> Iterator[np.ndarray]:
    while True:
        present = rng.random(512) < chance
        yield ratios.records(present * rng.exponential(mean, 512), present)


def after_a_rush(rng) -> Iterator[np.ndarray]:
    """Waits that rise while a backlog is served, fall as it clears, and then have a mean of 1."""
    rush = np.concatenate([np.linspace(0, 100, 500), np.linspace(100, 0, 1500)])
    yield rush + rng.exponential(1, len(rush))
    yield from MM1(arrival_rate=0.5)(rng)


def random_walk(rng) -> Iterator[np.ndarray]:
    level = 0.0
    while True:
        *_, level = block = level + np.cumsum(rng.normal(size=1 << 16))
        yield block


def shop(rng, weekday: float, weekend: float):
    env, costs = simpy.Environment(), []

    def trade():
        while True:
            yield env.timeout(1)
            costs.append(rng.normal(weekend if env.now % 2100 >= 1500 else weekday))

    env.process(trade())
    return seqsel.observe(env, costs, cycle=2100)


def worn_shift(seed: int, cost: float, life: float) -> float:
    """A shift of length 1, which costs 300 more if a part with a Weibull life of shape 4 fails."""
    rng, env, failed = random.Random(seed), simpy.Environment(), []
    env.timeout(life * rng.weibullvariate(1, 4)).callbacks.append(failed.append)
    env.run(until=1)
    return rng.gauss(cost, 0.3) + 300 * len(failed)


def no_jump(variances, jumps: np.ndarray) -> np.ndarray:
    return np.zeros_like(jumps)


def for_replications() -> list[Rule]:
    bad_days, iid, per = skewed.tuned(), {"iid": True}, {"metric": "total", "per": "count"}
    spaced = [Normal(mean=mean) for mean in range(-100, 100, 10)]
    rare = [battery.Bernoulli(mean=mean) for mean in (0.004, 0.001)]
    chances = [battery.Bernoulli(mean=mean) for mean in (0.02, 0.05, 0.05, 0.05, 0.05)]
    waits = [partial(emergencies, mean=mean) for mean in (1, 1.5)]
    nobody = [partial(emergencies, mean=1, chance=chance) for chance in (1, 0)]
    jumps = [partial(rare_jumps, adds=adds) for adds in (0, 0.2)]
    worn = [
        seqsel.replications(partial(worn_shift, cost=c, life=x)) for c, x in [(1, 1e9), (0.7, 4.7)]
    ]
    share = "99% service level, independent, cheapest"
    rival, windfall = (
        "a repair in 1 of {}δ, in the rival".format,
        "a windfall in 1 of 25, in the pick's profit",
    )
    return [
        Rule(
            "the curve",
            {"CURVE_SHARE": 0.0},
            "a gap of 100δ",
            least([Normal(), Normal(mean=0.3)], 0.003, **iid),
            50,
        ),
        Rule(
            "160 replications",
            {"CHEAP_REPLICATIONS": 24},
            rival("17 adds 2"),
            bad_days[rival("17 adds 2")],
            100,
        ),
        Rule(
            "the best case",
            {"EARLY_ERROR": 1e-100},
            "20 systems, 10σ apart",
            least(spaced, 1, **iid),
            20,
        ),
        Rule("unseen gains", {"UNSEEN_GAIN": 1e-9}, windfall, skewed.of_any_size()[windfall], 100),
        Rule(
            "more events",
            {"MORE_EVENTS": 0},
            "five chances, one of 0.02 and four of 0.05",
            least(chances, 0.03, **iid),
            1000,
        ),
        Rule(
            "one jump",
            {"procedures.auto.variances.Variances._one_jump": no_jump},
            "common days, a loss in 1 of 300",
            least(jumps, 0.1, crn=True, **iid),
            100,
        ),
        Rule(
            "unusual batches",
            {"LEAST_UNUSUAL": 0},
            "chances of 0.004 and 0.001",
            least(rare, 0.003, 1, **iid),
            60,
        ),
        Rule(
            "a share's least variance",
            {"procedures.auto.limit_output.least_variance": lambda _: 0},
            share,
            limits.cells()[share],
            300,
        ),
        Rule(
            "a clear count",
            {"CLEARLY": 0},
            "a class in 1 run of 200",
            least(waits, 0.5, **per, **iid),
            60,
        ),
        Rule(
            "nothing to count",
            {"LONGEST_GAP_IN_RUNS": NEVER},
            "a design that serves nobody",
            least(nobody, 0.5, budget=50_000, **per, **iid),
            10,
        ),
        Rule(
            "pending timeouts",
            {"PENDING_EVENTS": 0},
            "a breakdown in 1 shift of 150",
            race(blind_spots.shifts(150, has_clock=True)),
            30,
        ),
        Rule(
            "wear-out",
            {"WEAR_OUT": 0},
            "a part that wears out in 1 shift of 490",
            least(worn, 0.3),
            12,
        ),
    ]


def for_one_run() -> list[Rule]:
    slow = battery.plain("", AR1(phi=0.999), 100_000, 2, scale=3).problem
    costs = [partial(rare_costs, mean=1, adds=0), partial(rare_costs, mean=1.2, adds=0.6)]
    shops = [partial(shop, weekday=10, weekend=10), partial(shop, weekday=9, weekend=20)]
    congested = [MM1(arrival_rate=0.5, first_wait=3000), MM1(arrival_rate=0.6, first_wait=0)]
    ward = blind_spots.wards(18, 20, 21)
    clear = blind_spots.in_simpy(blind_spots.wards(5, 6, 7))
    return [
        Rule(
            "warm-up", {"warmup": 0}, "a congested start", least(congested, 0.5, budget=10**6), 20
        ),
        Rule("settled batches", {"SETTLED": 1.1}, "AR(1) φ=0.999, 3δ", race(slow), 40),
        Rule(
            "calm batches",
            {"CALM": 0},
            "AR(1) φ=0.999, 90σ apart",
            least([AR1(phi=0.999), AR1(phi=0.999, mean=90)], 30),
            10,
        ),
        Rule(
            "bursts",
            {"LEAST_BURSTS": 0},
            "waits at 20 or 21 servers, load 15",
            race(blind_spots.wards(15, 20, 21, False)),
            60,
        ),
        Rule(
            "skew",
            {"stats.skew.WEIGHT": 0},
            "a large cost in 1 job of 100",
            least(costs, 0.2),
            500,
        ),
        Rule(
            "a short run",
            {"MATURITY": 0, "SHORT_SERIES": 1},
            "M/M/1 ρ=0.6, k=10, 3δ",
            race(battery.queue(0.6, "steady", 10, "min", 3).problem),
            150,
        ),
        Rule(
            "a hidden queue",
            {"MOST_HIDDEN": 0},
            "stays at 20 or 21 servers, without SimPy",
            race(ward),
            60,
        ),
        Rule(
            "the floor of events",
            {"FLOOR_EVENTS": 1},
            "stays at 20 or 21 servers, in SimPy",
            race(blind_spots.in_simpy(ward)),
            30,
        ),
        Rule(
            "a clear lead",
            {"SHARE_IF_CLEAR": 1.0},
            "stays at 6 or 7 servers, in SimPy, 5δ apart",
            race(clear, delta=clear.delta / 5),
            20,
        ),
        Rule(
            "ten timeouts",
            {"instruments.environments.clocks._waits": lambda env: ()},
            "breakdowns, with a low floor",
            race(blind_spots.in_simpy(blind_spots.machines(0.04))),
            20,
            {"FLOOR_EVENTS": 300},
        ),
        Rule(
            "two cycles",
            {"CYCLES": 0},
            "a weekend, with a low floor",
            least(shops, 0.5),
            10,
            LOW_FLOOR,
        ),
    ]


def for_overload() -> list[Rule]:
    def queues(*loads: float) -> list:
        return [partial(limits.waits, load=load, servers=1) for load in loads]

    budget = {"budget": 2_000_000}
    in_time = Limit(at_most=8, share=0.95, tolerance=0.01)
    started_high = [MM1(arrival_rate=0.9, first_wait=200), MM1(arrival_rate=0.1)]
    return [
        Rule(
            "a drift",
            {"procedures.auto.stability.Trends.drifts_below": lambda self, _: self.wanders & False},
            "a load of 1.3, with a limit of 500",
            cheapest(queues(1.3, 0.5), 500, 10, 1),
            10,
        ),
        Rule(
            "far behind",
            {"FAR": NEVER},
            "a load of 0.97, with a limit of 2",
            cheapest(queues(0.97, 0.5), 2, 0.2, 1),
            10,
        ),
        Rule(
            "a share far behind",
            {"procedures.auto.stability.Trends.share_far_below": lambda self, _: False},
            "a load of 0.92, with 95% to wait under 8",
            Cell(queues(0.92, 0.3), 1, {"cost": {0: 0, 1: 1}, "subject_to": [in_time]}),
            20,
        ),
        Rule(
            "has worsened",
            {"WORSENED": 0},
            "a load of 0.9 that starts congested",
            cheapest(started_high, 12, 3, 0),
            40,
        ),
        Rule(
            "is draining",
            {"DRAINING": math.inf},
            "a rush that clears",
            cheapest([after_a_rush, Normal()], 2, 0.5, 0),
            10,
        ),
        Rule(
            "long behind",
            {"DROP_WANDERING_AFTER": NEVER},
            "AR(1) φ=0.99999, 9σ behind",
            least([Normal(), AR1(phi=0.99999, mean=9)], 0.5, **budget),
            6,
        ),
        Rule(
            "a drifting leader",
            {"STOP_DRIFTING_AFTER": NEVER},
            "two overloaded queues",
            least(queues(1.2, 1.5), 1, None, budget=500_000),
            3,
        ),
        Rule(
            "a wandering contender",
            {"STOP_WANDERING_AFTER": NEVER},
            "two random walks",
            least([random_walk] * 2, 1, None, budget=40_000_000),
            2,
        ),
    ]


def _row(rule: Rule) -> list[str]:
    seed, figures = zlib.crc32(rule.name.encode()), []
    arguments = {name: x for name, x in rule.without.items() if name.islower() and "." not in name}
    without = replace(rule.cell, question=rule.cell.question | arguments)
    for cell, values in ((rule.cell, {}), (without, rule.without)):
        with changed((rule.always or {}) | values):
            right, used = measure(cell, rule.trials, seed)
        figures.append(f"{round(right * rule.trials)} of {rule.trials}; {used:,.0f}")
    print(rule.name, figures, file=sys.stderr, flush=True)
    return [rule.name, rule.label, *figures]


def main() -> None:
    options = studies.arguments(__doc__, trials=0)
    rules = [*for_replications(), *for_one_run(), *for_overload()]
    rows = (_row(rule) for rule in rules if options.only in rule.name)
    studies.print_table("Right; observations", ["rule", "cell", "with", "without"], rows)


if __name__ == "__main__":
    main()
