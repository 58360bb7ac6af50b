"""Problems for `search` whose optimum is known exactly. Each builds on a formula or a chain.

The method was shaped on those in `SHAPED_ON`, and first met those in `UNSEEN` once it was fixed.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache

import numpy as np
from scipy import stats

import seqsel
from seqsel.models import flow_line

_NORMALS = 1_000_003


@dataclass
class Problem:
    """`truth` gives the exact objective, and `levels` the exact mean that each limit tests."""

    run: Callable
    over: dict
    question: dict
    truth: Callable
    optimum: float
    levels: Callable = lambda **options: []
    totals: list = field(default_factory=list)
    """Groups of options, each with the total that it must have. The peers get one option fewer."""

    @property
    def limits(self):
        return self.question.get("subject_to", [])

    @property
    def sign(self):
        return -1 if self.question.get("goal") == "max" else 1

    @property
    def margin(self):
        """The gap that counts as a success: delta, or 1% of the least cost."""
        return self.question.get("delta", 0.01 * self.optimum)

    def gap(self, options):
        return self.sign * (self.truth(**options) - self.optimum)

    def spare(self, options):
        """By how many tolerances the tightest limit is met."""
        pairs = zip(self.limits, self.levels(**options), strict=True)
        return min(((x - limit.at_least) / limit.tolerance for limit, x in pairs), default=math.inf)


@cache
def normals():
    table = np.random.RandomState(0).standard_normal(_NORMALS + 20)
    return (table - table.mean()) / table.std()


def noise(seed, options, shared, own, size=None):
    """Return noise of which one part is common to all designs, and one is the design's own.

    It is looked up, since making two generators would take longer than all the rest.
    """
    table, i, j = normals(), hash((seed, 0)) % _NORMALS, hash((seed, *options.values())) % _NORMALS
    if size is None:
        return float(shared * table[i] + own * table[j])
    return shared * table[i : i + size] + own * table[j : j + size]


def line():
    """Rates that sum to at most 20, and 20 places: 21,660 designs."""
    exact = cache(flow_line.throughput)
    return Problem(
        lambda seed, r1, r2, r3, b2, b3: flow_line.replicate(seed, (r1, r2, r3), (b2, b3)),
        dict.fromkeys(["r1", "r2", "r3"], range(1, 19)) | dict.fromkeys(["b2", "b3"], range(1, 20)),
        {
            "goal": "max",
            "delta": 0.05,
            "allowed": lambda r1, r2, r3, b2, b3: r1 + r2 + r3 <= 20 and b2 + b3 == 20,
        },
        lambda r1, r2, r3, b2, b3: exact((r1, r2, r3), (b2, b3)),
        exact((6, 7, 7), (12, 8)),
        totals=[(["b2", "b3"], 20)],
    )


DEMAND, ORDER, UNIT, HOLDING, SHORTAGE = 25, 32, 3, 1, 5


def stock_run(seed, s, S):
    """Return the cost of whole cycles, for 100 periods or more. An order is placed below s."""
    level, cost = S, 0.0
    for period, demand in enumerate(np.random.default_rng(seed).poisson(DEMAND, 130).tolist(), 1):
        level -= demand
        cost += HOLDING * level if level > 0 else -SHORTAGE * level
        if level < s:
            cost, level = cost + ORDER + UNIT * (S - level), S
            if period >= 100:
                break
    return {"cost": cost, "periods": period}


@cache
def stock_cost(s, S):
    """Return the exact cost of a period, from the expected visits to each level in a cycle."""
    levels, demands = np.arange(S, s - 1, -1), np.arange(120)
    moves = stats.poisson.pmf(levels[:, None] - levels, DEMAND)
    visits = np.linalg.solve(np.eye(len(levels)) - moves.T, levels == S)
    left = levels[:, None] - demands
    costs = np.maximum(HOLDING * left, -SHORTAGE * left) @ stats.poisson.pmf(demands, DEMAND)
    return (ORDER + visits @ costs) / visits.sum() + UNIT * DEMAND


def stock():
    """Koenig and Law's (s, S) policy. Below s = 20 there are designs that are 0.05 cheaper."""
    return Problem(
        stock_run,
        {"s": range(20, 81), "S": range(40, 101)},
        {"goal": "min", "delta": 0.5, "allowed": lambda s, S: s <= S}
        | {"metric": "cost", "per": "periods"},
        stock_cost,
        stock_cost(20, 53),
    )


def blocking(load, most):
    """Return Erlang's B for 0 to `most` servers."""
    return list(
        itertools.accumulate(
            range(1, most + 1), lambda b, n: load * b / (n + load * b), initial=1.0
        )
    )


def service_levels(load, most):
    """Return Erlang C's share of calls that wait less than a ninth of a call, by agents."""
    return [
        1 - n * b / (n - load * (1 - b)) * math.exp((load - n) / 9) if n > load else 0.0
        for n, b in enumerate(blocking(load, most))
    ]


def roster(loads, wages, each_period):
    """Agents for each period, of whose calls 80% must be answered in time."""
    names, weights = [f"p{i}" for i in range(len(loads))], np.array(loads) / sum(loads)
    table = np.array([service_levels(load, 40) for load in loads])

    def by_period(options):
        return table[range(len(loads)), list(options.values())]

    def run(seed, **options):
        levels = by_period(options)
        spread = np.sqrt(levels * (1 - levels))
        levels = levels + spread * noise(seed, options, 0.2, 0.03, len(loads))
        return dict(zip(names, levels.tolist(), strict=True)) if each_period else weights @ levels

    def cost(**options):
        return sum(wage * n for wage, n in zip(wages, options.values(), strict=True))

    if each_period:
        limits = [seqsel.Limit(name, at_least=0.8, tolerance=0.02) for name in names]
        least = int(np.dot(wages, (table >= 0.8).argmax(axis=1)))
    else:
        limits = [seqsel.Limit(at_least=0.8, tolerance=0.005)]
        best = best_by_total(weights[:, None] * table, wages)
        least = min(total for total, level in best.items() if level >= 0.8)
    return Problem(
        run,
        dict.fromkeys(names, range(1, 41)),
        {"cost": cost, "subject_to": limits},
        cost,
        least,
        lambda **options: by_period(options) if each_period else [weights @ by_period(options)],
    )


def best_by_total(values, prices):
    """Return the largest sum of values[i][n], n >= 1, for each total of prices[i] * n."""
    best = {0: 0.0}
    for row, price in zip(values, prices, strict=True):
        earlier, best = best, {}
        for (total, value), n in itertools.product(earlier.items(), range(1, len(row))):
            best[total + price * n] = max(best.get(total + price * n, -math.inf), value + row[n])
    return best


def wards(loads, prices, total, is_fixed):
    """Beds for some wards, to turn the fewest patients away."""
    names = [f"w{i}" for i in range(len(loads))]
    lost = np.array([load * np.array(blocking(load, 60)) for load in loads])

    def by_ward(options):
        return lost[range(len(loads)), list(options.values())]

    def run(seed, **options):
        means = by_ward(options)
        return float(means.sum() + np.sqrt(means) @ noise(seed, options, 0.3, 0.06, len(loads)))

    def allowed(**options):
        spent = sum(price * n for price, n in zip(prices, options.values(), strict=True))
        return spent == total if is_fixed else spent <= total

    best = best_by_total(-lost, prices)
    return Problem(
        run,
        dict.fromkeys(names, range(1, 61)),
        {"goal": "min", "delta": 0.1, "allowed": allowed},
        lambda **options: by_ward(options).sum(),
        -max(value for spent, value in best.items() if spent <= total),
        totals=[(names, total)] * is_fixed,
    )


def formula(truth, over, optimum, delta, shared, own):
    def run(seed, **options):
        return truth(**options) + noise(seed, options, shared, own)

    return Problem(run, over, {"goal": "min", "delta": delta}, truth, optimum)


def valleys(depths, centres, widths, size):
    """Bell-shaped valleys, each a local optimum."""
    names = "xyz"[: len(centres[0])]
    places = np.indices([size] * len(names))
    surface = -sum(
        depth * np.exp(-sum((x - c) ** 2 for x, c in zip(places, centre, strict=True)) / 2 / w**2)
        for depth, centre, w in zip(depths, centres, widths, strict=True)
    )

    def truth(**options):
        return float(surface[tuple(options.values())])

    return formula(truth, dict.fromkeys(names, range(size)), surface.min(), 0.1, 1.0, 0.3)


def bowl(count, seed, coupling):
    """A quadratic in which each option interacts with the next."""
    rng = np.random.RandomState(seed)
    centre, scales = rng.randint(3, 28, count), rng.uniform(0.2, 0.6, count)

    def truth(**options):
        x = scales * (np.fromiter(options.values(), float) - centre)
        return float(x @ x + coupling * x[1:] @ x[:-1])

    return formula(truth, {f"x{i}": range(31) for i in range(count)}, 0.0, 0.25, 1.0, 0.15)


DAY = [4, 7, 12, 18, 22, 20, 16, 17, 19, 14, 9, 5]
DAY_WAGES = [5, 5, 4, 4, 4, 4, 4, 4, 4, 5, 6, 6]
LONG_DAY = [3, 6, 11, 19, 26, 28, 23, 18, 21, 25, 20, 13, 8, 4]
LONG_DAY_WAGES = [7, 5, 3, 3, 3, 3, 4, 4, 3, 3, 3, 5, 5, 7]
SHAPED_ON = {
    "flow line": line,
    "(s, S) stock": stock,
    "roster, one limit": lambda: roster(DAY, DAY_WAGES, each_period=False),
    "roster, 12 limits": lambda: roster(DAY, DAY_WAGES, each_period=True),
    "fixed total": lambda: wards([5, 8, 11, 14, 18, 24], [1] * 6, 90, is_fixed=True),
    "five valleys": lambda: valleys(
        [10, 9, 8.5, 8, 7],
        [(80, 22), (25, 30), (50, 55), (20, 80), (78, 78)],
        [8, 12, 9, 11, 13],
        100,
    ),
    "20 options": lambda: bowl(20, seed=1, coupling=-0.6),
}
UNSEEN = {
    "roster of 14": lambda: roster(LONG_DAY, LONG_DAY_WAGES, each_period=False),
    "budget": lambda: wards([6, 9, 12, 15, 20], [3, 1, 2, 1, 2], 120, is_fixed=False),
    "valleys in 3-D": lambda: valleys(
        [6, 5.5, 5, 4], [(8, 30, 12), (30, 10, 28), (28, 31, 9), (10, 9, 30)], [6, 7, 7, 8], 40
    ),
}
