"""What it costs to store runs, and to open a large store."""

import itertools
import random
import sqlite3
import tempfile
import time
from contextlib import closing
from pathlib import Path

import simpy

import seqsel
from benchmarks.speed.measure import in_turns, ratio

ROUNDS = 9
MILLION = 1_000_000


def day(seed, rate, as_dicts):
    """Return the waits of 500 customers, each of whom visits seven desks."""
    rng = random.Random(seed)
    env = simpy.Environment()
    desks = [simpy.Resource(env) for _ in range(7)]
    served = []

    def customer():
        came = env.now
        work = 0.0
        for desk in desks:
            with desk.request() as turn:
                yield turn
                service = rng.expovariate(rate)
                work += service
                yield env.timeout(service)
        served.append({"wait": env.now - came - work, "work": work, "came": came})

    def door():
        for _ in range(500):
            yield env.timeout(rng.expovariate(1))
            env.process(customer())

    env.process(door())
    env.run()
    if as_dicts:
        return served
    return {"wait": [each["wait"] for each in served]}


def storing():
    """The same race with an empty store and without one. The time includes waits for the disk."""
    for as_dicts, shape in ((False, "a list of 500 numbers"), (True, "500 dicts of three numbers")):
        designs = seqsel.grid(seqsel.replications(day), rate=[1.5, 2], as_dicts=[as_dicts])

        def ask(store=None, designs=designs):
            question = {"precision": 5, "seed": 1, "crn": True, "progress": False}
            return seqsel.what_if(designs, procedure=seqsel.Auto(n0=150), store=store, **question)

        runs = sum(ask().observations.values())
        with tempfile.TemporaryDirectory() as folder:
            paths = (Path(folder, str(number)) for number in itertools.count())
            calls = [ask, lambda ask=ask, paths=paths: ask(next(paths))]
            plain, stored = in_turns(calls, ROUNDS, time.perf_counter)
        yield (
            f"{runs} runs of {1e3 * min(plain) / runs:.0f} ms that give {shape}, with a store, "
            "against without",
            f"{ratio(stored, plain):.3f} times",
            "at most 1.03",
        )


def quick(seed, size):
    return random.Random(seed).gauss(size, 1)


def _ask(sizes, store, n0=24):
    designs = seqsel.grid(seqsel.replications(quick), size=sizes)
    question = {"precision": 5, "seed": 1, "crn": True, "progress": False}
    return seqsel.what_if(designs, procedure=seqsel.Auto(n0=n0), store=store, **question)


def opening():
    """A question about five of a thousand designs, each of which has a thousand runs."""
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder, "large.runs")
        for first in range(0, 1000, 100):
            _ask(range(first, first + 100), store, n0=MILLION // 1000)
        with closing(sqlite3.connect(store)) as file:
            [(runs,)] = file.execute("SELECT count(*) FROM runs")
        started = time.perf_counter()
        result = _ask(range(500, 505), store)
        seconds = time.perf_counter() - started
        megabytes = store.stat().st_size / 1e6
    yield (
        f"a question that reuses {result.reused} runs of five designs, from a store of {runs:,} "
        f"({megabytes:.0f} MB)",
        f"{seconds:.2f} s",
        "under 1 s",
    )
