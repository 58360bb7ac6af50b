"""A run that draws in blocks decides as one that is stepped, and wastes little."""

import random
from itertools import count, islice

import numpy as np
import pytest
import simpy

import seqsel
from seqsel.models import Normal, mm1_queue
from seqsel.runtime import blocks, local, source

QUESTION = {"delta": 0.1, "goal": "min", "procedure": seqsel.KN(n0=20), "seed": 1}
MEANS = [0, 0.1, 0.3]


def stepped(systems, **question):
    run = seqsel.Selection(systems, **question)
    list(run)
    return run.result


def normal(rng, mean):
    while True:
        yield rng.normal(mean)


def on_global_generators(rng, mean):
    # Both keep a spare normal variate between calls.
    while True:
        yield mean + (random.gauss(0, 1) + np.random.normal()) / 2


@pytest.mark.parametrize(
    ("systems", "changes"),
    [
        (seqsel.grid(on_global_generators, mean=MEANS), {}),
        (seqsel.grid(seqsel.replications(lambda _, mean: random.gauss(mean, 1)), mean=MEANS), {}),
        (
            seqsel.grid(mm1_queue, arrival_rate=[0.3, 0.4]),
            {"procedure": seqsel.KNPlusPlus(n0=100), "delta": 0.2},
        ),
    ],
)
def test_blocks_change_no_decision(systems, changes):
    result = seqsel.select(systems, **QUESTION | changes)
    one_by_one = stepped(systems, **QUESTION | changes)
    assert result == one_by_one
    assert stepped(systems, checks=False, **QUESTION | changes).surplus == 0


@pytest.mark.parametrize("slice_seconds", [source.SLICE_SECONDS, 0])
@pytest.mark.parametrize("least_seconds", [0, 0.003, 10])
def test_only_the_surplus_depends_on_the_clock(slice_seconds, least_seconds, monkeypatch):
    calls = []

    def replication(seed, mean):
        calls.append(seed)
        return random.Random(seed).gauss(mean, 1)

    systems = seqsel.grid(seqsel.replications(replication), mean=MEANS)
    expected = stepped(systems, **QUESTION)
    calls.clear()
    for module in (local, source):
        monkeypatch.setattr(module, "SLICE_SECONDS", slice_seconds)
    monkeypatch.setattr(blocks, "_LEAST_SECONDS", least_seconds)
    result = seqsel.select(systems, **QUESTION)
    assert (result, result.events) == (expected, expected.events)
    assert result.surplus == len(calls) - sum(result.observations.values()) > 0


@pytest.mark.parametrize(
    ("count", "seconds_each", "length"),
    [(2400, 1.0, 100), (2400, 1e-5, 300), (50, 1e-5, 50), (20, 1e-7, 1000), (10, 1.0, 1)],
)
def test_a_block_lasts_some_milliseconds_but_wastes_little(count, seconds_each, length):
    assert blocks.by_time(count, seconds_each, systems=10) == pytest.approx(length, abs=1)


@pytest.mark.parametrize("how", [{"isolate": False}, {}])
def test_systems_that_share_a_generator_take_turns_that_the_clock_does_not_set(how, monkeypatch):
    def run(least_seconds):
        monkeypatch.setattr(blocks, "_LEAST_SECONDS", least_seconds)
        shared = np.random.default_rng(1)
        return seqsel.select([normal(shared, mean) for mean in MEANS], **QUESTION | how)

    assert run(0) == run(10)


def sharing_iterators():
    shared = np.random.default_rng(1)
    return [normal(shared, mean) for mean in MEANS]


def sharing_replications():
    shared = np.random.default_rng(1)
    return seqsel.grid(seqsel.replications(lambda seed, mean: shared.normal(mean)), mean=MEANS)


@pytest.mark.parametrize("procedure", [seqsel.KN(n0=20), seqsel.Rinott(n0=20)])
@pytest.mark.parametrize(
    ("make", "isolate"),
    [(sharing_iterators, None), (sharing_iterators, False), (sharing_replications, False)],
)
def test_a_pause_does_not_change_who_gets_which_shared_numbers(
    make, isolate, procedure, monkeypatch
):
    def run(slice_seconds):
        for module in (local, source):
            monkeypatch.setattr(module, "SLICE_SECONDS", slice_seconds)
        question = QUESTION | {"procedure": procedure, "delta": 0.4}
        return seqsel.select(make(), isolate=isolate, crn=False, **question)

    # With slices of no length, every turn is cut short, as one is by a long garbage collection.
    assert run(0) == run(1000)


def test_nothing_is_drawn_past_the_budget():
    result = seqsel.select([normal_zero] * 2, budget=1998, **QUESTION | {"delta": 1e-3})
    assert (result.status, result.surplus) == ("budget", 0)


def normal_zero(rng):
    return normal(rng, 0)


def test_the_rest_of_an_array_is_no_surplus():
    assert seqsel.select([Normal(), Normal(mean=0.2)], **QUESTION).surplus == 0


@pytest.mark.parametrize("fault", [lambda: 1 / 0, lambda: float("nan"), exit])
def test_a_failure_in_the_surplus_does_not_count(fault):
    expected = seqsel.select(seqsel.grid(normal, mean=MEANS), **QUESTION)
    faults = []

    def failing(rng, mean):
        yield from islice(normal(rng, mean), expected.observations[f"mean={mean}"])
        faults.append(mean)
        yield fault()

    assert seqsel.select(seqsel.grid(failing, mean=MEANS), isolate=False, **QUESTION) == expected
    assert faults


def test_a_warning_in_the_surplus_does_not_count():
    def warns_after(served):
        def calls(rng, mean):
            env, records = simpy.Environment(), []

            def callers():
                for number in count():
                    yield env.timeout(1)
                    if number == served:
                        records.extend([{"wait": 0.0, "lost": 1.0}] * 10)
                    records.append({"wait": rng.normal(mean), "lost": 0.0})

            env.process(callers())
            return seqsel.observe(env, records, where=lambda record: not record["lost"])

        limit = seqsel.Limit("lost", at_most=0.5, tolerance=0.1)
        systems = seqsel.grid(calls, mean=[0, 0.2])
        return seqsel.select(systems, metric="wait", subject_to=[limit], **QUESTION)

    quiet = warns_after(None)
    assert quiet.surplus > 0
    assert warns_after(quiet.stage).warnings == quiet.warnings
    assert any("where= leaves out" in text for text in warns_after(quiet.stage - 1).warnings)
