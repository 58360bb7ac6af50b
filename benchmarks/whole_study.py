"""A study of six questions on an emergency department, with a store and without.

`benchmarks.headline` prints it, and docs/savings.md has the method. No rule may be tuned on it.
"""

import math
import random
import statistics
import tempfile
import time
from pathlib import Path

import numpy as np
import simpy

import seqsel

GUESSED_REPLICATIONS = 30
HEADER = ["A study of six questions", "Calls of the model", "Distinct", "Processor time"]
CALLS = []
TODAY = {"nurses": 2, "doctors": 3, "cubicles": 6}
SPACE = {"nurses": range(1, 6), "doctors": range(2, 9), "cubicles": range(4, 12)}


def department(seed, nurses, doctors, cubicles):
    """Return the minutes until a doctor came, and until leaving, for three days' patients."""
    CALLS.append((seed, nurses, doctors, cubicles))
    rng = random.Random(seed)
    env = simpy.Environment()
    triage = simpy.Resource(env, nurses)
    rooms = simpy.Resource(env, cubicles)
    staff = simpy.Resource(env, doctors)
    patients = []

    def patient():
        arrived = env.now
        with triage.request() as turn:
            yield turn
            yield env.timeout(rng.triangular(3, 12, 6))
        with rooms.request() as room:
            yield room
            with staff.request() as turn:
                yield turn
                wait = env.now - arrived
                yield env.timeout(rng.gammavariate(3, 6))
            yield env.timeout(rng.uniform(5, 25))
        patients.append({"wait": wait, "stay": env.now - arrived})

    def door():
        while env.now < 3 * 1440:
            yield env.timeout(rng.expovariate(1 / 8))
            env.process(patient())

    env.process(door())
    env.run()
    return patients


def wages(nurses, doctors, cubicles):
    return 4 * nurses + 9 * doctors + cubicles


def ninetieth_percentile(patients):
    return float(np.percentile([patient["wait"] for patient in patients], 90))


def questions():
    """Yield each question as a function of further arguments, and the number of its designs."""
    model = seqsel.replications(department)
    few = {"nurses": [2, 3], "doctors": [3, 4], "cubicles": [6]}
    more = {"nurses": [2, 3], "doctors": [3, 4, 5], "cubicles": [6, 7, 8]}
    scenarios = seqsel.grid(model, **few)
    staffings = seqsel.grid(model, **more)
    tails = seqsel.grid(seqsel.replications(department, metric=ninetieth_percentile), **few)
    strict = seqsel.Limit("wait", at_most=25, share=0.9, tolerance=0.01)
    softer = seqsel.Limit("wait", at_most=25, share=0.85, tolerance=0.01)

    def what_if(designs, precision):
        return lambda **more: seqsel.what_if(designs, baseline=TODAY, precision=precision, **more)

    def cheapest(limit):
        return lambda **more: seqsel.cheapest(staffings, cost=wages, subject_to=[limit], **more)

    def search(**more):
        return seqsel.search(model, SPACE, cost=wages, subject_to=[strict], start=TODAY, **more)

    yield what_if(scenarios, 0.75), len(scenarios)
    yield what_if(scenarios, 1.5), len(scenarios)
    yield cheapest(strict), len(staffings)
    yield cheapest(softer), len(staffings)
    yield what_if(tails, 2), len(tails)
    yield search, math.prod(map(len, SPACE.values()))


def study(**options) -> tuple[int, int, float]:
    """Return the calls of the model, the distinct ones among them, and the seconds for all."""
    CALLS.clear()
    started = time.process_time()
    for ask, _ in questions():
        ask(progress=False, **options)
    return len(CALLS), len(set(CALLS)), time.process_time() - started


def usual_guess() -> tuple[int, int, float]:
    """Return the same for 30 runs of every design in every question, timed on today's design."""
    calls = GUESSED_REPLICATIONS * sum(designs for _, designs in questions())
    distinct = GUESSED_REPLICATIONS * math.prod(map(len, SPACE.values()))
    started = time.process_time()
    for seed in range(200):
        department(seed, **TODAY)
    return calls, distinct, calls * (time.process_time() - started) / 200


def rows(seeds: range) -> list[list[str]]:
    """Return the means over some seeds."""
    found = {"Without a store": [], "With a store": [], "All again, with that store": []}
    without, first, again = found.values()
    with tempfile.TemporaryDirectory() as folder:
        for seed in seeds:
            store = Path(folder, f"{seed}.runs")
            without.append(study(seed=seed))
            first.append(study(seed=seed, store=store))
            again.append(study(store=store))
    found["The usual guess"] = [usual_guess()]
    table = []
    for title, measured in found.items():
        calls, distinct, seconds = map(statistics.fmean, zip(*measured, strict=True))
        table.append([title, f"{calls:,.0f}", f"{distinct:,.0f}", f"{seconds:.1f} s"])
    return table
