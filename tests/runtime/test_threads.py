"""Runs in several threads, and other threads beside a run."""

import random
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
import simpy

import seqsel
from seqsel.instruments import turns
from seqsel.instruments.randomness import global_draws, global_random
from seqsel.instruments.state.reach import Reach

QUESTION = {"delta": 0.2, "goal": "min", "procedure": seqsel.KN(n0=10), "progress": False}


def in_a_thread(action):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(action).result(30)


def steady(rng, mean):
    while True:
        time.sleep(0)
        yield random.gauss(mean, 1) + np.random.normal()


class Settings:
    mean = 0


def day(seed, mean):
    Settings.mean = mean
    time.sleep(0)
    return random.gauss(Settings.mean, 1)


@pytest.mark.parametrize("kind", ["steady", "replications", "script"])
def test_runs_in_threads_give_what_each_gives_alone(kind, tmp_path, monkeypatch):
    monkeypatch.setattr(turns, "_LEAST_SECONDS", 0)
    script = tmp_path / "model.py"
    script.write_text(
        "import random, sys, time\nmean = 0\ntime.sleep(0)\nprint('muted')\n"
        "wait = random.gauss(sys.modules['__main__'].mean, 1)"
    )
    system = {
        "steady": steady,
        "replications": seqsel.replications(day),
        "script": seqsel.script(script, metric="wait"),
    }[kind]

    def run(seed):
        return seqsel.select(seqsel.grid(system, mean=[seed, seed + 0.2]), seed=seed, **QUESTION)

    before = sys.modules["__main__"], sys.argv, sys.stdout, random.getstate()
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(run, [1, 2, 3])) == list(map(run, [1, 2, 3]))
    assert before == (sys.modules["__main__"], sys.argv, sys.stdout, random.getstate())


def test_a_long_run_lets_a_short_one_by():
    started, done = threading.Event(), threading.Event()

    def endless(rng):
        started.set()
        while not done.is_set():
            yield rng.normal()

    with ThreadPoolExecutor(1) as pool:
        question = QUESTION | {"delta": 1e-6}
        long = pool.submit(seqsel.select, [endless, endless], seed=1, **question)
        try:
            assert started.wait(30)
            assert seqsel.select(seqsel.grid(steady, mean=[0, 9]), **QUESTION).best == "mean=0"
            assert not long.done()
        finally:
            done.set()


def own_stream(rng, mean):
    while True:
        yield mean + rng.random() + np.random.default_rng(rng.integers(99)).normal()


def own_seed(seed, mean):
    return random.Random(seed).gauss(mean, 1)


@pytest.mark.parametrize("system", [own_stream, seqsel.replications(own_seed)])
def test_the_global_generators_are_left_alone_if_no_system_uses_them(system, monkeypatch):
    for name in ("seed", "put", "take"):
        monkeypatch.setattr(global_random, name, None)
    result = seqsel.select(seqsel.grid(system, mean=[0, 0.5]), seed=1, **QUESTION)
    assert result.best == "mean=0"


@pytest.mark.parametrize(
    ("imports", "draw"),
    [
        ("import random", "random.random()"),
        ("import random as r", "r.expovariate(1)"),
        ("from random import gauss", "gauss(0, 1)"),
        ("import numpy as np", "np.random.random()"),
        ("import numpy as np", "getattr(np, 'random').rand()"),
        ("import numpy.random as r", "r.rand()"),
        ("from numpy.random import seed", "seed(1)"),
        ("from numpy.random import ranf", "ranf()"),
        ("from numpy import random", "[random.rand() for _ in 'ab']"),
        ("from scipy import stats", "stats.norm.rvs()"),
        ("from scipy import stats; law = stats.expon()", "law.rvs()"),
        ("import pandas; data = pandas.Series([1, 2])", "data.sample()"),
        ("from statistics import NormalDist", "NormalDist().samples(1)"),
        ("import random; draws = iter(random.random, None)", "next(draws)"),
        ("", "eval('1')"),
        ("", "1; import random as r"),
    ],
)
def test_ways_to_a_global_generator_are_seen(imports, draw, tmp_path):
    text = f"{imports}\ndef system(rng): yield {draw}\ndef plain(rng): yield rng.random()"
    path = tmp_path / "model.py"
    path.write_text(text)
    model = {"__name__": "__main__"}
    exec(compile(text, path, "exec"), model)
    assert global_draws.are_possible(Reach({0: model["system"]}))
    assert not global_draws.are_possible(Reach({0: model["plain"]}))


def test_code_without_a_text_may_draw_from_them():
    model = {"__name__": "__main__"}
    exec("def typed_at_a_prompt(rng): yield rng.random()", model)
    assert global_draws.are_possible(Reach({0: model["typed_at_a_prompt"]}))


@pytest.mark.parametrize("calm", [0, 15])
def test_a_draw_that_the_code_hid_is_made_again_from_the_seed(calm, monkeypatch):
    def late(rng, mean):
        yield from rng.normal(mean, 1, calm).tolist()
        yield from steady(rng, mean)

    run = partial(seqsel.select, seqsel.grid(late, mean=[0, 0.2]), seed=1, **QUESTION)
    expected = run()
    monkeypatch.setattr(global_draws, "are_possible", lambda reach: False)
    monkeypatch.setattr(threading, "enumerate", lambda: [threading.current_thread()])
    assert run() == expected


def runs_itself(rng, mean, by_steps=False):
    waits = []

    def arrivals(env):
        while True:
            yield env.timeout(1)
            waits.append(random.gauss(mean, 1))

    def run():
        env = simpy.Environment()
        env.process(arrivals(env))
        while by_steps:
            env.step()
        env.run(until=14)
        env.run(until=10_000)

    return seqsel.observe(run, waits)


@pytest.mark.parametrize("by_steps", [False, True])
def test_a_model_that_runs_itself_goes_on_in_other_threads(by_steps):
    systems = seqsel.grid(partial(runs_itself, by_steps=by_steps), mean=[0, 0.1])
    with seqsel.Selection(systems, seed=1, **QUESTION) as run:
        run.step()
        for _ in range(6):
            in_a_thread(run.step)
        assert in_a_thread(run.run) == seqsel.select(systems, seed=1, **QUESTION)


def test_an_iterator_that_cannot_change_threads_says_what_to_do():
    run = seqsel.Selection([runs_itself(None, 0), runs_itself(None, 0.1)], seed=1, **QUESTION)
    run.step()
    with pytest.raises(seqsel.ModelError, match=r"another thread.*Give a function"):
        in_a_thread(run.run)
