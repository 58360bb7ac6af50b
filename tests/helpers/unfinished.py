"""The runs whose unfinished traces release 0.2.0 left in fixtures/, each stopped by its budget."""

import random

import numpy as np

import seqsel


def day(seed, cost, late):
    rng = random.Random(seed)
    return {"cost": rng.gauss(cost, 1), "late": rng.gauss(late, 1)}


def long_run(rng, cost, late):
    """Correlated output that starts far too high, and so has a warm-up."""
    level = np.array([30.0, 30.0])
    while True:
        level = 0.7 * level + rng.normal(size=2) / 2
        yield {"cost": cost + level[0], "late": late + level[1]}


MEANS = {
    "fails": (9, 8),
    "near": (10, 5.3),
    "right": (11, 4.3),
    "rival": (11.2, 4),
    "dear": (14, 3),
}
LIMIT = seqsel.Limit("late", at_most=5, tolerance=0.1)


def systems(iid):
    model = seqsel.replications(day) if iid else long_run
    return {
        name: next(iter(seqsel.grid(model, cost=[cost], late=[late]).values()))
        for name, (cost, late) in MEANS.items()
    }


def select(iid, **options):
    question = {"metric": "cost", "goal": "min", "delta": 0.1, "subject_to": [LIMIT], "seed": 1}
    return seqsel.select(systems(iid), **question | options)


def cheapest(iid, **options):
    cost = {name: cost for name, (cost, _) in MEANS.items()}
    return seqsel.cheapest(systems(iid), cost=cost, subject_to=[LIMIT], seed=1, **options)
