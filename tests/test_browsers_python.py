"""An imitation of Pyodide, which has no greenlet, threads or processes, and fewer modules."""

import json
import subprocess
import sys

import pytest

BROWSER = """
import os, sys, threading
absent = "greenlet fcntl termios resource pwd grp curses _multiprocessing _posixsubprocess".split()
sys.platform, platform = "emscripten", sys.platform
import subprocess
sys.platform = platform  # NumPy and SciPy were built for this one.
import numpy, scipy.stats
sys.platform = "emscripten"
sys.modules.update(dict.fromkeys(absent))
del os.fork, os.register_at_fork

def refuse(thread):
    raise RuntimeError("can't start new thread")

threading.Thread.start = refuse
"""
PROGRAM = """
import json, sys
import seqsel, simpy

def build(rng, mean):
    env, sizes = simpy.Environment(), []
    def orders():
        while True:
            yield env.timeout(1)
            sizes.append(rng.normal(mean))
    env.process(orders())
    return env, sizes

def long_run(rng, mean):
    return seqsel.observe(*build(rng, mean))

def day(seed, mean):
    import numpy
    env, sizes = build(numpy.random.default_rng(seed), mean)
    env.run(5)
    return sum(sizes)

def own_run(rng, mean):
    env, sizes = build(rng, mean)
    return seqsel.observe(env.run, sizes)

def outcome(call, system, **options):
    try:
        systems = seqsel.grid(system, mean=[1, 2, 3])
        return str(call(systems, delta=0.5, goal="min", seed=1, progress=True, **options))
    except seqsel.SeqselError as error:
        return f"Error: {error}"

said = [
    outcome(seqsel.select, long_run, procedure=seqsel.KN(), trace="trace"),
    str(seqsel.load("trace").run()),
    outcome(seqsel.select, seqsel.replications(day)),
    outcome(seqsel.tournament, seqsel.replications(day), trace="matches"),
]
has_greenlet = sys.modules.get("greenlet") is not None
print(json.dumps([said, has_greenlet, outcome(seqsel.select, own_run, procedure=seqsel.KN())]))
"""


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    def run(program):
        command, folder = [sys.executable, "-c", program], tmp_path_factory.mktemp("run")
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    return run(PROGRAM), run(BROWSER + PROGRAM)


def test_the_results_are_the_same(runs):
    (usual, imported_greenlet, _), (in_a_browser, _, _) = runs
    assert not imported_greenlet
    assert not any(text.startswith("Error") for text in usual)
    assert in_a_browser == usual


def test_a_model_that_runs_itself_is_told_what_to_do(runs):
    (*_, usual), (*_, in_a_browser) = runs
    assert "mean=1" in usual
    assert "needs greenlet" in in_a_browser
    assert "Pass the environment" in in_a_browser
