"""Observations that are records, from every kind of source."""

import random
from collections import namedtuple
from dataclasses import dataclass
from itertools import count

import numpy as np
import pandas as pd
import pytest
import simpy
from hypothesis import given
from hypothesis import strategies as st

import seqsel
from seqsel.core import records

QUESTION = {"delta": 0.2, "goal": "min", "seed": 1, "crn": False}
KN = QUESTION | {"procedure": seqsel.KN()}
Pair = namedtuple("Pair", "name cost wait")


@dataclass
class Visit:
    name: str
    cost: float
    wait: float


def plain(rng, mean):
    for n in count():
        yield mean + rng.normal() + 40 * np.exp(-n / 30)


def as_kind(kind):
    return lambda rng, mean: (kind(name="x", cost=3 * x + 1, wait=x) for x in plain(rng, mean))


def reused(rng, mean):
    record = {"name": None}
    for x in plain(rng, mean):
        record.update(cost=3 * x + 1, wait=x)
        yield record


def structured(rng, mean):
    values = plain(rng, mean)
    while True:
        waits = np.fromiter(values, float, 50)
        yield np.rec.fromarrays([3 * waits + 1, waits], names="cost,wait").view(np.ndarray)


KINDS = {
    "dict": as_kind(dict),
    "dataclass": as_kind(Visit),
    "named tuple": as_kind(Pair),
    "pandas row": as_kind(lambda **fields: pd.Series(fields)),
    "one dict, changed each time": reused,
    "structured blocks": structured,
}


@pytest.mark.parametrize("kind", KINDS)
def test_records_decide_as_their_metric_does_and_the_rest_is_averaged(kind, tmp_path):
    expected = seqsel.select(seqsel.grid(plain, mean=[0, 1]), **QUESTION)
    systems = seqsel.grid(KINDS[kind], mean=[0, 1])
    result = seqsel.select(systems, metric="wait", trace=tmp_path / "t", **QUESTION)
    assert any(isinstance(event, seqsel.Warmup) for event in result.events)
    assert (result.means, result.eliminations) == (expected.means, expected.eliminations)
    for name, mean in result.means.items():
        assert result.metrics[name] == pytest.approx({"wait": mean, "cost": 3 * mean + 1})
    assert seqsel.load(tmp_path / "t").run().to_dict() == result.to_dict() | {"surplus": 0}


def day(seed, mean):
    wait = random.gauss(mean, 1)
    return {"wait": wait, "late": wait if wait > 1 else None} | ({"rare": 7} if wait > 2 else {})


def test_workers_and_resuming_agree_on_metrics_that_come_and_go(tmp_path):
    systems = seqsel.grid(seqsel.replications(day), mean=[0, 0.2])
    whole = seqsel.select(systems, metric="wait", **KN)
    assert whole.metrics["mean=0"]["rare"] == 7
    assert whole.metrics["mean=0"]["late"] > 1
    seqsel.select(systems, metric="wait", budget=61, trace=tmp_path / "t", **KN)
    resumed = seqsel.resume(tmp_path / "t", systems, budget=10**6, workers=2).run()
    assert (resumed, resumed.metrics, resumed.options) == (whole, whole.metrics, {"mean": 0})


def test_each_record_that_is_drawn_is_used_or_surplus():
    calls = []

    def counted(rng, mean):
        for record in KINDS["dict"](rng, mean):
            calls.append(mean)
            yield record

    limit = seqsel.Limit("cost", at_most=20, tolerance=1)
    systems = seqsel.grid(counted, mean=[0, 1])
    result = seqsel.select(systems, metric="wait", subject_to=[limit], isolate=False, **QUESTION)
    assert len(calls) == sum(result.observations.values()) + result.surplus


@pytest.mark.parametrize(
    ("item", "metric", "message"),
    [
        ({"wait": 1, "cost": 2}, "wiat", "no metric 'wiat'.*'wait', 'cost'. Did you mean 'wait'"),
        ({"wait": 1, "cost": 2}, None, "is a record. Its numbers are: 'wait', 'cost'.*metric="),
        ({"wait": "long"}, "wait", "has a 'wait' that is 'long'"),
        ({"wait": float("nan")}, "wait", "has a 'wait' that is NaN"),
        (1.5, "wait", "is a plain number, with no metric 'wait'"),
    ],
)
@pytest.mark.parametrize("position", [0, 30])
def test_a_metric_that_cannot_be_had_names_the_system(item, metric, message, position):
    good = [{metric or "wait": x} for x in np.random.default_rng(1).normal(size=99).tolist()]
    systems = {"a": iter(good[::-1]), "b": iter([*good[:position], item, *good])}
    with pytest.raises(
        seqsel.ModelError, match=f"Observation {position + 1} of system 'b' .*{message}"
    ):
        seqsel.select(systems, metric=metric, **KN)


def test_the_only_number_of_a_record_needs_no_name():
    one = seqsel.grid(
        lambda rng, mean: ({"id": "x", "wait": x} for x in plain(rng, mean)), mean=[0]
    )
    result = seqsel.select(one | seqsel.grid(plain, mean=[1]), warmup=200, **KN)
    assert result.means == seqsel.select(seqsel.grid(plain, mean=[0, 1]), warmup=200, **KN).means
    assert result.metrics["mean=0"] == pytest.approx({"wait": result.means["mean=0"]})


def test_a_controller_is_told_records():
    rng = np.random.default_rng(1)
    limit = seqsel.Limit("risk", at_most=1, tolerance=0.5)
    run = seqsel.Controller(
        ["a", "b", "c"], metric="cost", subject_to=[limit], iid=True, **QUESTION
    )
    means = {"a": (0, 2), "b": (1, 0), "c": (2, 0)}
    while request := run.ask():
        rows = pd.DataFrame(
            rng.normal(means[request.system], 1, (request.count, 2)), columns=["cost", "risk"]
        )
        run.tell(rows if request.count > 1 else rows.iloc[0])
    assert run.result.best == "b"


def test_a_fixed_seed_and_a_missing_value_are_noticed_in_records():
    def fixed(seed):
        random.seed(1)
        return day(seed, 0)

    with pytest.raises(seqsel.ModelError, match="fix its own seed"):
        seqsel.select([seqsel.replications(fixed)] * 2, metric="wait", **KN)
    systems = seqsel.grid(seqsel.replications(day, missing="skip"), mean=[0, 3])
    result = seqsel.select(systems, metric="late", **KN)
    assert result.best == "mean=0"
    assert "0 of 20 for mean=3" in " ".join(str(result).split())


def test_time_average_takes_a_mapping_of_levels():
    env = simpy.Environment()
    tank = simpy.Container(env, init=1)

    def fill():
        while True:
            yield env.timeout(1)
            yield tank.put(2)

    env.process(fill())
    windows = seqsel.time_average(env, {"tank": tank, "twice": lambda: 2 * tank.level}, every=2)
    assert [next(windows), next(windows)] == [{"tank": 2, "twice": 4}, {"tank": 6, "twice": 12}]


def test_a_deciding_number_that_is_filled_in_later_is_refused():
    def ward(rng):
        env, visits = simpy.Environment(), []

        def arrivals():
            while True:
                visits.append(visit := Visit("x", cost=1.0, wait=0.0))
                yield env.timeout(1)
                visit.wait = rng.random()

        env.process(arrivals())
        return seqsel.observe(env, visits)

    with pytest.raises(seqsel.ModelError, match="ready="):
        seqsel.select([ward, ward], metric="wait", **KN)


@given(st.lists(st.lists(st.dictionaries(st.sampled_from("abc"), st.integers(0, 9), min_size=1))))
def test_joining_keeps_every_number_under_its_name(parts):
    parts = [[{key: float(x) for key, x in row.items()} for row in part] for part in parts or [[]]]
    whole = records.joined([records.to_array(list(map(records.Record.of, part))) for part in parts])
    rows = [dict(zip(whole.dtype.names, row.item(), strict=True)) for row in whole]
    kept = [{key: x for key, x in row.items() if x == x} for row in rows]
    assert kept == [row for part in parts for row in part]
