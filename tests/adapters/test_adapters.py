"""The SimPy adapters, `replications` and `grid`, on models with exact answers."""

import random
from collections import namedtuple
from itertools import islice
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import simpy
from hypothesis import given
from hypothesis import strategies as st

import seqsel
from seqsel.adapters.metric import value_of
from seqsel.models import Normal

QUESTION = {"delta": 0.001, "goal": "min", "procedure": seqsel.KN(n0=10), "seed": 1}


def every(env, gap, action):
    def process():
        while True:
            yield env.timeout(gap)
            action()

    env.process(process())


def stop_text(system):
    result = seqsel.select([system, Normal()], **QUESTION)
    assert result.status == "exhausted"
    return result.to_dict()["message"]


class Ticker:
    """Runs itself, with a warm-up, and tidies up."""

    def __init__(self):
        self.times, self.count, self.lines = [], 0, []

    def tick(self):
        self.times.append(float(self.env.now))
        self.count += 1

    def run(self):
        self.env = simpy.Environment()
        every(self.env, 1, self.tick)
        try:
            self.env.run(until=3.5)
            self.lines.append("warm")
            self.times, self.count = [], 0
            self.env.run(until=8)
            self.lines.append("done")
        finally:
            self.lines.append("tidied")


def test_observe_runs_just_far_enough():
    env, items = simpy.Environment(), []
    every(env, 2, lambda: items.extend([env.now, -env.now]))
    observed = seqsel.observe(env, items)
    assert [(next(observed), env.now) for _ in range(3)] == [(2, 2), (-2, 2), (4, 4)]


def test_a_model_that_runs_itself_is_paused_and_runs_as_written():
    model = Ticker()
    observed = seqsel.observe(model.run, lambda: model.times)
    assert (next(observed), model.env.now, model.lines) == (1, 1, [])
    assert list(observed) == [2, 3, 4, 5, 6, 7]
    assert model.lines == ["warm", "done", "tidied"]


def test_after_and_extend():
    model = Ticker()
    observed = seqsel.observe(model.run, lambda: model.times, after=3.5, extend=True)
    assert list(islice(observed, 7)) == [4, 5, 6, 7, 8, 9, 10]


def test_closing_early_runs_the_models_finally():
    model = Ticker()
    observed = seqsel.observe(model.run, lambda: model.times)
    next(observed)
    observed.close()
    assert model.lines == ["tidied"]


def test_the_end_of_a_models_own_run_points_to_extend():
    model = Ticker()
    assert "extend=True" in stop_text(seqsel.observe(model.run, lambda: model.times))


def test_simpy_is_as_before_for_other_code_even_after_an_error():
    before = dict(vars(simpy.Environment))

    def failing():
        env = simpy.Environment()
        every(env, 1, lambda: items.append(1 / (3 - env.now)))
        env.run(until=10)

    items = []
    observed = seqsel.observe(failing, items)
    next(observed)
    other = Ticker()
    other.run()
    assert other.times == [4, 5, 6, 7]
    with pytest.raises(ZeroDivisionError):
        list(observed)
    assert dict(vars(simpy.Environment)) == before


def test_a_model_may_step_by_hand_or_run_until_an_event():
    def model():
        env = simpy.Environment()
        every(env, 1, lambda: items.append(env.now))
        assert env.run(until=env.timeout(2.5, "value")) == "value"
        while env.peek() < 5:
            env.step()

    items = []
    assert list(seqsel.observe(model, items)) == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("record", "metric"),
    [
        (lambda t: {"id": 0, "wait": t}, "wait"),
        (lambda t: SimpleNamespace(wait=t), "wait"),
        (lambda t: namedtuple("Visit", "id wait")(0, t), "wait"),
        (lambda t: pd.Series({"id": 0, "wait": t}), "wait"),
        (lambda t: (0, t), 1),
        (lambda t: SimpleNamespace(came=1, left=t + 1), lambda r: r.left - r.came),
    ],
)
def test_a_metric_picks_the_value(record, metric):
    env, items = simpy.Environment(), []
    every(env, 1, lambda: items.append(record(env.now)))
    assert list(islice(seqsel.observe(env, items, metric=metric), 3)) == [1, 2, 3]
    system = seqsel.replications(lambda seed: record(7), metric=metric)
    assert next(system(np.random.default_rng(1))) == 7


def filled_in_later(record):
    """Return a model that lists record n at time n, and sets its wait to n at time n + 2.5."""
    env, items = simpy.Environment(), []

    def visit():
        items.append(record())
        position = len(items) - 1
        yield env.timeout(2.5)
        if isinstance(items[position], float):
            items[position] = position + 1.0
        else:
            getattr(items[position], "__dict__", items[position])["wait"] = position + 1

    every(env, 1, lambda: env.process(visit()))
    return env, items


@pytest.mark.parametrize(
    ("record", "metric"),
    [(lambda: {"wait": 0}, "wait"), (lambda: SimpleNamespace(wait=0), "wait"), (float, None)],
)
def test_records_that_are_filled_in_later_are_refused_unless_waited_for(record, metric):
    with pytest.raises(seqsel.ModelError, match=r"Item 1 of its list changed from 0.*ready="):
        list(islice(seqsel.observe(*filled_in_later(record), metric=metric), 10))
    ready = lambda item: value_of(item, metric) > 0  # noqa: E731
    waited_for = seqsel.observe(*filled_in_later(record), metric=metric, ready=ready)
    assert list(islice(waited_for, 400)) == list(range(1, 401))


def test_a_list_that_is_rebuilt_at_each_look_must_only_grow_at_its_end():
    env, items = simpy.Environment(), []
    every(env, 1, lambda: items.append({"at": env.now, "wait": env.now * 7 % 10}))
    in_order = seqsel.observe(env, lambda: [item["at"] for item in items])
    assert list(islice(in_order, 9)) == list(range(1, 10))
    with pytest.raises(seqsel.ModelError, match="changed from"):
        list(islice(seqsel.observe(env, lambda: sorted(item["wait"] for item in items)), 50))


def test_a_metric_may_read_the_clock():
    env, items = simpy.Environment(), []
    every(env, 1, lambda: items.append({"came": env.now - 0.5}))
    stays = seqsel.observe(env, items, metric=lambda item: env.now - item["came"])
    assert set(islice(stays, 20)) == {0.5}


def test_the_rows_of_a_growing_frame_are_records():
    env, model = simpy.Environment(), SimpleNamespace(frame=pd.DataFrame({"wait": []}))

    def add_row():
        model.frame = pd.concat([model.frame, pd.DataFrame({"wait": [float(env.now)]})])

    every(env, 1, add_row)
    assert list(islice(seqsel.observe(env, lambda: model.frame, metric="wait"), 3)) == [1, 2, 3]


@pytest.mark.parametrize(("metric", "cure"), [(None, "metric="), ("wiat", "Did you mean 'wait'")])
def test_a_record_without_the_right_metric_names_the_cure(metric, cure):
    system = seqsel.replications(lambda seed: {"wait": seed, "served": 9}, metric=metric)
    with pytest.raises(seqsel.ModelError, match=cure):
        seqsel.select([system, Normal()], **QUESTION)


@given(st.lists(st.tuples(st.integers(0, 12), st.integers(-5, 5)), min_size=1), st.integers(1, 9))
def test_time_average_is_exact(changes, window):
    env, state = simpy.Environment(), SimpleNamespace(level=0)

    def process():
        for duration, state.level in changes:
            yield env.timeout(duration)

    env.process(process())
    by_unit = [level for duration, level in changes for _ in range(duration)]
    expected = [np.mean(by_unit[i - window : i]) for i in range(window, len(by_unit) + 1, window)]
    averages = seqsel.time_average(env, lambda: state.level, every=window)
    assert list(averages) == pytest.approx(expected)


def test_resources_give_their_queue_or_level():
    def build():
        env = simpy.Environment()
        desk, tank, shelf = simpy.Resource(env), simpy.Container(env), simpy.Store(env)
        every(env, 1, lambda: (desk.request(), tank.put(10), shelf.put("box")))
        return env, (desk, tank, shelf)

    for which, expected in enumerate([[0, 1.5], [5, 25], [0.5, 2.5]]):
        env, things = build()
        assert list(islice(seqsel.time_average(env, things[which], every=2), 2)) == expected


def test_windows_on_a_model_that_runs_itself_and_resets_its_counter():
    model = Ticker()
    assert list(seqsel.throughput(model.run, lambda: model.count, every=2.5)) == [2, 2, 3]
    model = Ticker()
    assert list(seqsel.time_average(model.run, lambda: model.count, every=2, after=4)) == [1.5, 3.5]


def test_a_model_that_gives_nothing_is_reported():
    def busy(rng):
        env = simpy.Environment()
        every(env, 1, list)
        return seqsel.observe(env, [], patience=1000)

    with pytest.raises(seqsel.ModelError, match=r"System 0 .* without producing an observation"):
        seqsel.select([busy, Normal()], **QUESTION)
    env = simpy.Environment()
    every(env, 0, list)
    with pytest.raises(seqsel.ModelError, match="clock is standing still"):
        next(seqsel.time_average(env, lambda: 1, every=1, patience=1000))
    assert "never started" in stop_text(seqsel.observe(simpy.Environment(), []))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: seqsel.observe(simpy.RealtimeEnvironment(), []), "lateness"),
        (lambda: next(seqsel.observe(lambda: simpy.RealtimeEnvironment().run(1), [])), "lateness"),
        (lambda: seqsel.observe(None, []), "without calling it"),
        (lambda: seqsel.observe(simpy.Environment(), 3), "throughput"),
        (lambda: seqsel.time_average(simpy.Environment(), 3, every=1), "not the value itself"),
        (lambda: seqsel.time_average(simpy.Environment(), int, every=0), "every must be"),
        (lambda: seqsel.replications(3.5), "without calling it"),
        (lambda: seqsel.grid(print, nurses=3), "list of values"),
        (lambda: seqsel.grid(print, a=range(10_000), b=range(10_000)), "limit"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(seqsel.InputError, match=message):
        call()


def test_grid_names_and_binds_each_combination():
    rng = np.random.default_rng(1)
    systems = seqsel.grid(lambda rng, a, b: [a * b], a=[2, 3], b=[10])
    assert {n: s(rng) for n, s in systems.items()} == {"a=2, b=10": [20], "a=3, b=10": [30]}
    systems = seqsel.grid(seqsel.replications(lambda seed, a: a), a=[2, 3])
    assert {n: next(s(rng)) for n, s in systems.items()} == {"a=2": 2, "a=3": 3}


def test_replications_get_fresh_seeds_that_line_up_under_common_random_numbers():
    seeds = {"a": [], "b": []}

    def replication(seed, name):
        seeds[name].append(seed)
        return random.random() + np.random.random()

    systems = seqsel.grid(seqsel.replications(replication), name=["a", "b"])
    changes = {"procedure": seqsel.KN(n0=500), "crn": True, "checks": False}
    result = seqsel.select(systems, **QUESTION | changes)
    assert seeds["a"] == seeds["b"]
    assert len(set(seeds["a"])) == 500
    assert all(type(seed) is int and 0 <= seed < 2**32 for seed in seeds["a"])
    assert result.tie


def test_a_replication_that_expects_a_generator_is_told_how_to_make_one():
    def day(rng, servers):
        return rng.exponential(servers)

    with pytest.raises(seqsel.ModelError, match=r"integer seed.*default_rng\(seed\)"):
        seqsel.select(seqsel.grid(seqsel.replications(day), servers=[1, 2]), **QUESTION)
