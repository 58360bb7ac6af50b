"""A first replication is run again, to catch what one run leaves behind for the next."""

import functools
import random
import threading

import numpy as np
import pytest
import simpy

import seqsel
from seqsel.inspection import wording

QUESTION = {"delta": 1, "goal": "min", "procedure": seqsel.KN(n0=6), "seed": 1}
PATCH = """
import random, simpy
N, plain = 1, simpy.Store.__init__
simpy.Store.__init__ = lambda store, env, capacity: plain(store, env, capacity + 0.01)
out = N + random.random() + simpy.Store(simpy.Environment(), 1).capacity
"""


def scripts(folder, text, count=2):
    (folder / "shop.py").write_text(text)
    return seqsel.grid(seqsel.script(folder / "shop.py", metric="out"), N=range(0, 9 * count, 9))


def alarms(systems, **changes):
    found = seqsel.select(systems, **QUESTION | changes).warnings
    return [text.partition(":")[0] for text in found if wording.LEFTOVERS in text]


@pytest.mark.parametrize(("workers", "crn"), [(None, False), (None, "matched"), (2, "matched")])
def test_a_patch_that_piles_up_is_warned_of(tmp_path, monkeypatch, workers, crn):
    monkeypatch.setattr(simpy.Store, "__init__", simpy.Store.__init__)
    assert alarms(scripts(tmp_path, PATCH), workers=workers, crn=crn) == ["N=0, N=9"]


def test_so_is_a_file_that_each_run_reads_and_adds_to(tmp_path):
    text = f"""import random
N = 1
with open({str(tmp_path / "waits")!r}, "a+") as file:
    print(N + random.random(), file=file)
    file.seek(0)
    out = sum(map(float, file))"""
    assert alarms(scripts(tmp_path, text), budget=12) == ["N=0, N=9"]


@pytest.mark.parametrize("kind", ["local", "cache"])
@pytest.mark.parametrize("is_reset", [False, True])
def test_state_that_cannot_be_watched_is_warned_of_unless_it_is_reset(kind, is_reset):
    local, cached = threading.local(), functools.cache(dict)

    def day(seed, mean):
        state = vars(local) if kind == "local" else cached()
        state["wear"] = 0.1 + (0 if is_reset else state.get("wear", 0))
        return mean + state["wear"] + random.random()

    systems = seqsel.grid(seqsel.replications(day), mean=[0, 9])
    assert alarms(systems) == ([] if is_reset else ["mean=0, mean=9"])


def test_what_another_system_leaves_behind_shows_later():
    settings = functools.cache(lambda: {"mean": 0.1})

    def day(seed, is_fast):
        if is_fast:
            settings()["mean"] = 0
        return random.gauss(settings()["mean"], 1)

    systems = seqsel.grid(seqsel.replications(day), is_fast=[False, True])
    assert alarms(systems, delta=0.01, budget=80) == ["is_fast=False"]


def test_an_option_that_a_function_changes_is_warned_of_if_the_result_follows():
    def day(seed, mean, stock):
        stock -= 0.01
        return mean + stock[0] + random.random()

    systems = seqsel.grid(seqsel.replications(day), mean=[0, 9], stock=[np.ones(2)])
    assert len(alarms(systems)) == 1


def test_a_function_still_shares_its_options_and_they_show_no_repeat():
    def day(seed, mean, log):
        log.append(seed)
        return mean + random.random()

    log = []
    system = seqsel.replications(day)
    systems = {mean: system.bind({"mean": mean, "log": log}) for mean in (0, 9)}
    result = seqsel.select(systems, isolate=False, **QUESTION)
    assert (len(log), list(result.warnings)) == (sum(result.observations.values()), [])


@pytest.mark.parametrize(
    "noise",
    [
        "random.random() + np.random.default_rng().random()",
        "random.Random().random()",
        "random.seed() or random.random()",
        "random.SystemRandom().random()",
        "sum(sorted([random.random(), 1e-3, 0.7], key=lambda _: os.urandom(1)))",
    ],
)
def test_randomness_that_the_seed_does_not_reach_is_no_cause(tmp_path, noise):
    text = f"import os, random, numpy as np\nN = 1\nout = N + ({noise})"
    assert alarms(scripts(tmp_path, text)) == []


def with_a_generator(folder):
    rng, size = np.random.default_rng(1), functools.cache(lambda: 9)

    def day(seed, n):
        return n * size() + rng.random() + random.random()

    return seqsel.grid(seqsel.replications(day), n=[0, 1])


def with_a_counter(folder):
    run, size = 0, functools.cache(lambda: 9)

    def day(seed, n):
        nonlocal run
        run += 1
        return n * size() + random.Random(run).random()

    return seqsel.grid(seqsel.replications(day), n=[0, 1])


def close_scripts(folder):
    return scripts(folder, "import random\nN = 1\nout = random.gauss(N / 90, 1 + N / 9)")


@pytest.mark.parametrize("make", [with_a_generator, with_a_counter, close_scripts])
@pytest.mark.parametrize("crn", [False, "matched"])
def test_the_check_changes_nothing(tmp_path, monkeypatch, make, crn):
    # Without the checks nothing knows of the shared generator, so a pause could reorder its draws.
    for module in ("local", "source"):
        monkeypatch.setattr(f"seqsel.runtime.{module}.SLICE_SECONDS", 1000)

    def run(checks):
        question = QUESTION | {"crn": crn, "delta": 0.1, "budget": 60}
        return seqsel.select(make(tmp_path), checks=checks, isolate=False, **question)

    assert run(checks=True) == run(checks=False)


def test_a_model_is_run_again_only_a_few_times_however_many_designs_it_has(tmp_path):
    text = f"import random\nN = 1\nout = N + random.random()\nopen({str(tmp_path / 'n')!r}, 'a')"
    systems = scripts(tmp_path, text.replace("\nopen", "\nwith open") + " as f: f.write('x')", 10)
    result = seqsel.select(systems, **QUESTION)
    # A plain call and a watched one before the race, and one of the pick after it.
    assert result.surplus == 3
    assert len((tmp_path / "n").read_text()) == sum(result.observations.values()) + 3
