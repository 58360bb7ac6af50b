"""`select` on SimPy queues, against running the same queues for as long with nothing attached."""

import itertools
import random
import statistics
import tempfile
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import simpy

import seqsel
from benchmarks.speed.measure import in_turns, ratio, used
from seqsel.models import clinic
from seqsel.runtime.streams import Stream

RATES = [0.70, 0.705, 0.71, 0.715, 0.72]
ROUNDS = 9
DAY = 3000


def build(exponential, rate):
    env, waits = simpy.Environment(), []
    server = simpy.Resource(env)

    def customer():
        arrived = env.now
        with server.request() as turn:
            yield turn
            waits.append(env.now - arrived)
            yield env.timeout(exponential(1))

    def arrivals():
        while True:
            yield env.timeout(exponential(1 / rate))
            env.process(customer())

    env.process(arrivals())
    return env, waits


class Queue:
    """The same model, as one that runs itself and makes its own list."""

    def __init__(self, rng, rate):
        self.rng, self.rate = rng, rate

    def run(self):
        env, self.waits = build(self.rng.exponential, self.rate)
        env.run(until=1e9)


def queue(rng, rate):
    yield from seqsel.observe(*build(rng.exponential, rate))


def global_exponential(mean):
    return random.expovariate(1 / mean)


def queue_on_global_random(rng, rate):
    yield from seqsel.observe(*build(global_exponential, rate))


def queue_that_runs_itself(rng, rate):
    model = Queue(rng, rate)
    yield from seqsel.observe(model.run, lambda: model.waits)


def _select(system, procedure, **more):
    systems = seqsel.grid(system, rate=RATES)
    question = {"delta": 0.1, "goal": "min", "seed": 1, "budget": 150_000, "progress": False}
    return seqsel.select(systems, procedure=procedure, **question, **more)


def _bare_run_as_long_as(result, system):
    """Return a function that simulates the observations that were used, and no surplus."""

    def built(name, rate):
        stream = Stream.of(name, result.settings)
        random.seed(stream.global_seed)
        is_global = system is queue_on_global_random
        return build(global_exponential if is_global else stream.generator().exponential, rate)

    plans = []
    for rate, (name, count) in zip(RATES, result.observations.items(), strict=True):
        env, waits = built(name, rate)
        while len(waits) < count:
            env.step()
        plans.append((name, rate, env.now))

    def run():
        for name, rate, until in plans:
            built(name, rate)[0].run(until)

    return run


def rows(system=queue, how="its own generator"):
    ways = {
        "KN++": (seqsel.KNPlusPlus(), False),
        "`Auto` with `crn=False`": (None, False),
        "the defaults": (None, None),
    }
    for name, (procedure, crn) in ways.items():
        run = partial(_select, system, procedure, crn=crn)
        result = run()
        bare, ours = in_turns([_bare_run_as_long_as(result, system), run], ROUNDS)
        yield (
            f"SimPy M/M/1 with {how}, k = 5, {used(result):,} observations and a surplus of "
            f"{result.surplus:,}, {name}, against `env.run`",
            f"{ratio(ours, bare):.2f} times",
            "at most 1.12" if crn is False else "",
        )


def day(seed, rate):
    """A replication of about 20 ms."""
    env, waits = build(np.random.default_rng(seed).exponential, rate)
    env.run(until=DAY)
    return statistics.fmean(waits)


def replications():
    """A whole race, with its extra calls, against as many plain calls as it has observations."""
    systems = seqsel.grid(seqsel.replications(day), rate=RATES[::2])
    question = {"goal": "min", "seed": 1, "progress": False}
    # With the wider delta the race ends at Auto's least run, where the checks weigh most.
    for delta, crn in ((0.1, False), (0.3, False), (0.1, None)):
        name = "`crn=False`" if crn is False else "the defaults"
        run = partial(seqsel.select, systems, delta=delta, crn=crn, **question)
        result = run()

        def call_plainly(result=result):
            for rate, count in zip(RATES[::2], result.observations.values(), strict=True):
                for seed in range(count):
                    day(seed, rate)

        plain, ours = in_turns([call_plainly, run], ROUNDS)
        yield (
            f"{used(result):,} replications of {1e3 * min(plain) / used(result):.0f} ms and a "
            f"surplus of {result.surplus:,}, with {name}, against plain calls",
            f"{ratio(ours, plain):.2f} times",
            "at most 1.05" if crn is False else "",
        )


def with_a_trace():
    run = partial(_select, queue, None)
    with tempfile.TemporaryDirectory() as folder:
        paths = (Path(folder, str(number)) for number in itertools.count())
        plain, traced = in_turns([run, lambda: run(trace=next(paths))], ROUNDS)
    yield (
        "SimPy M/M/1 with a trace, against without",
        f"{ratio(traced, plain):.2f} times",
        "at most 1.05",
    )


def records():
    """The clinic's dicts under `cheapest`, against the same designs with no observer."""
    question = {"cost": clinic.cost, "subject_to": [clinic.SEEN_IN_TIME], "progress": False}
    systems = clinic.staffings()
    run = partial(seqsel.cheapest, systems, seed=1, budget=8_000, **question)
    result = run()

    def built(name):
        # The clinic returns an iterator, and keeps its environment to itself.
        with mock.patch("seqsel.observe", lambda env, finished: (env, finished)):
            return systems[name](Stream.of(name, result.settings).generator())

    ends = {}
    for name, count in result.observations.items():
        if count:
            env, finished = built(name)
            while len(finished) < count:
                env.step()
            ends[name] = env.now

    def run_bare():
        for name, end in ends.items():
            built(name)[0].run(end)

    bare, ours = in_turns([run_bare, run], 3 * ROUNDS)
    yield (
        f"the clinic's records under `cheapest`, {used(result):,} observations, against `env.run`",
        f"{ratio(ours, bare):.2f} times ({1e6 * min(ours) / used(result):.0f} µs each)",
        "at most 1.25",
    )
