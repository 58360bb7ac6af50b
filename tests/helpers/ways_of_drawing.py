"""The runs whose unfinished matched traces release 0.3.0 left in fixtures/, one for each way.

The lines within these functions name the sources of random numbers, and so must not move.
"""

import random
from random import gauss
from random import random as unit

import numpy as np
from numpy.random import normal
from scipy import stats

import seqsel

STORED = {"random": random.gauss, "numpy": np.random.normal}


def with_own_seed(seed):
    random.seed(seed)
    return random.gauss


WAYS = {
    "random": lambda given: random.gauss,
    "from-random": lambda given: lambda: gauss() + unit() - 0.5,
    "numpy": lambda given: np.random.normal,
    "from-numpy": lambda given: normal,
    "given": lambda given: np.random.default_rng(given).normal,
    "rvs-given": lambda given: _rvs(np.random.default_rng(given)),
    "rvs": lambda given: stats.norm.rvs,
    "stored": lambda given: STORED["random"],
    "Random": lambda given: random.Random(given).gauss,
    "RandomState": lambda given: np.random.RandomState(given).normal,
    "seeded": with_own_seed,
}
"""Each makes a function that draws a normal number, from a seed or a long run's generator."""
FOR_REPLICATIONS_ONLY = ("Random", "RandomState", "seeded")
OUT_OF_REACH = ("rvs", "stored")
"""Release 0.3.0 matched these through NumPy's and Python's private parts."""


def _rvs(rng):
    return lambda: stats.norm.rvs(random_state=rng)


def day(seed, way, mean):
    draw = WAYS[way](seed)
    first = draw()
    second = draw()
    return mean + first + second * (1 + 10 * mean)


def long_run(rng, way, mean):
    draw = WAYS[way](rng)
    while True:
        first = draw()
        second = draw()
        yield mean + first + second * (1 + 10 * mean)


def systems(way, iid):
    model = seqsel.replications(day) if iid else long_run
    return seqsel.grid(model, way=[way], mean=[0, 0.1])


def select(way, iid, **options):
    question = {"goal": "min", "delta": 0.1, "seed": 1, "crn": "matched"}
    procedure = seqsel.KN(n0=20)
    return seqsel.select(systems(way, iid), procedure=procedure, **question | options)
