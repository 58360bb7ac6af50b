"""Auto waits for what a SimPy model's own clocks say is still to come."""

import math
from functools import partial
from itertools import islice

import pytest
import simpy

import seqsel
from seqsel.instruments.environments import clocks

QUESTION = {"delta": 0.2, "goal": "max", "seed": 1}


def press(rng, speed, up=math.nan, down=0, ends=None):
    """Its mean output is speed × up / (up + down), or `speed` if it never wears."""
    env, made, working = simpy.Environment(), [], [True]

    def work():
        while True:
            yield env.timeout(1)
            made.append(float(rng.normal(speed, 0.2)) * working[0])

    def wear():
        while True:
            yield env.timeout(up) | env.event()
            working[0] = False
            yield env.timeout(down)
            working[0] = True

    env.process(work())
    if up == up:
        env.process(wear())
    return islice(seqsel.observe(env, made), ends)


def presses(**how):
    return {
        "steady": lambda rng: press(rng, 10, ends=how.get("ends")),
        "worn": lambda rng: press(rng, 10.5, **{"up": 1840, "down": 400} | how),
    }


def waits_for(result):
    return [e for e in result.events if isinstance(e, seqsel.Note) and "least run" in e.basis]


def test_nothing_is_dropped_before_ten_of_the_longest_timeout():
    result = seqsel.select(presses(), **QUESTION)
    assert (result.best, result.warnings) == ("steady", [])
    assert result.eliminations[0].stage >= 18_000
    line = press.__code__.co_firstlineno + 11
    wanted = f"waiting for `wear` (test_clocks.py:{line}), whose next event is 1,840 away"
    assert wanted in str(waits_for(result)[0])
    assert seqsel.select(presses(), procedure=seqsel.Auto(n0=200), **QUESTION).best == "worn"


def test_a_longer_timeout_renews_the_wait():
    result = seqsel.select(presses(up=300, down=900), **QUESTION)
    assert [note.basis["least run"] for note in waits_for(result)] == [3000, 9000]


def test_the_floor_is_counted_in_events_of_all_systems_together(monkeypatch):
    monkeypatch.setattr(clocks, "FLOOR_EVENTS", 6000)
    # The best leads by two deltas, which is too little to shorten the floor.
    question = QUESTION | {"delta": 0.5}
    assert seqsel.select(seqsel.grid(press, speed=[1, 2, 3]), **question).stage == 2000


@pytest.mark.parametrize("sentinel", [1e9, math.inf])
def test_a_sentinel_is_not_waited_for(sentinel):
    result = seqsel.select(presses(up=sentinel), **QUESTION)
    assert (result.best, result.stage) == ("worn", 1000)
    assert "`wear`" in result.warnings[0]


def test_patience_in_a_queue_is_not_waited_for():
    def desk(rng, service):
        env, waits = simpy.Environment(), []
        staff = simpy.Resource(env)

        def caller():
            called = env.now
            with staff.request() as turn:
                yield turn | env.timeout(99_999)
                waits.append(env.now - called)
                yield env.timeout(rng.exponential(service))

        def calls():
            while True:
                yield env.timeout(rng.exponential(1))
                env.process(caller())

        env.process(calls())
        return seqsel.observe(env, waits)

    result = seqsel.select(seqsel.grid(desk, service=[0.2, 0.7]), **QUESTION | {"goal": "min"})
    assert not any("`caller`" in str(note) and "99,999" in str(note) for note in result.events)
    assert not result.warnings


def test_a_model_that_is_left_behind_sets_no_floor():
    def afresh(rng, speed):
        while True:
            yield sum(press(rng, speed, ends=3))

    assert not waits_for(seqsel.select(seqsel.grid(afresh, speed=[1, 9]), **QUESTION))


@pytest.mark.parametrize("cut", [{"ends": 900}, {}])
def test_an_early_end_still_gives_a_verdict_with_a_caution(cut, tmp_path):
    budget = None if cut else 1800
    result = seqsel.select(presses(**cut), budget=budget, trace=tmp_path / "t", **QUESTION)
    assert (result.best, result.stage) == ("worn", 900)
    assert "too short for `wear`" in result.warnings[0]
    assert "Caution: the budget or the output ended" in result.to_dict()["promise"]
    assert seqsel.load(tmp_path / "t").run() == result
    assert seqsel.resume(tmp_path / "t", presses(**cut)).run() == result


def test_an_early_end_of_a_close_race_leaves_it_open_and_unchanged():
    systems, question = seqsel.grid(press, speed=[10, 10.001]), QUESTION | {"delta": 0.01}
    question["crn"] = False
    run = seqsel.Selection(systems, budget=700, **question)
    assert run.run().status == "budget"
    assert run.result.within < 0.2
    run.budget = None
    assert run.run() == seqsel.select(systems, **question)


def test_a_trace_cut_anywhere_resumes_with_the_same_wait(tmp_path):
    systems = presses(up=300, down=100)
    whole = seqsel.select(systems, trace=tmp_path / "t", **QUESTION)
    data = (tmp_path / "t").read_bytes()
    for length in range(1500, len(data), len(data) // 15):
        (tmp_path / "cut").write_bytes(data[:length])
        resumed = seqsel.resume(tmp_path / "cut", systems).run()
        assert (resumed, resumed.events) == (whole, whole.events)


def test_workers_that_draw_ahead_give_the_same_wait():
    systems = presses(up=300, down=900)
    alone, shared = (seqsel.select(systems, workers=n, **QUESTION) for n in (None, 2))
    assert alone.events == shared.events


WEEK = 7 * 300


def test_a_stated_cycle_is_waited_for():
    def shop(rng, weekday, weekend):
        env, sales = simpy.Environment(), []

        def sell():
            while True:
                yield env.timeout(1)
                sales.append(rng.normal(weekend if env.now % WEEK >= 1500 else weekday))

        env.process(sell())
        return seqsel.observe(env, sales, cycle=WEEK)

    systems = {"open": partial(shop, weekday=10, weekend=10)}
    systems["shut"] = partial(shop, weekday=11, weekend=0)
    result = seqsel.select(systems, **QUESTION)
    assert result.best == "open"
    assert result.eliminations[0].stage >= 2 * WEEK
    assert "the stated cycle, which lasts 2,100" in str(waits_for(result)[0])
