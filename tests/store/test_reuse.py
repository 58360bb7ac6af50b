"""A study asks many questions of one store: what is reused, and that no answer changes."""

import itertools
import random
import time
from collections import Counter, namedtuple
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import simpy

import seqsel
from seqsel import Limit

CALLS = []
MOST_CHECKS = 9
"""Three to inspect the model, four stored runs made again, and a last look at the pick."""


@pytest.fixture(autouse=True)
def store(tmp_path):
    CALLS.clear()
    return tmp_path / "study.runs"


def desk(seed, clerks, patience=0.0):
    CALLS.append((clerks, seed))
    rng = np.random.default_rng(seed)
    env = simpy.Environment()
    staff = simpy.Resource(env, clerks)
    served = []

    def customer():
        came = env.now
        with staff.request() as turn:
            yield turn
            wait = env.now - came
            yield env.timeout(rng.exponential(1.5))
        served.append({"wait": wait + patience, "stay": env.now - came, "kind": "walk-in"})

    def arrivals():
        for _ in range(30):
            yield env.timeout(rng.exponential(1))
            env.process(customer())

    env.process(arrivals())
    env.run()
    return served


def desks(*clerks, **options):
    return seqsel.grid(seqsel.replications(desk, **options), clerks=clerks)


def calls_of(question):
    CALLS.clear()
    return question(), len(CALLS)


def total(result):
    if isinstance(result.observations, int):
        return result.observations
    return sum(result.observations.values())


def select(store, designs=None, **more):
    question = {"goal": "min", "metric": "wait", "delta": 0.2, "store": store} | more
    return seqsel.select(designs or desks(2, 3, 4), **question)


def cheapest(store, share=0.8, **more):
    limit = Limit("wait", at_most=1, share=share, tolerance=0.05)
    designs = desks(1, 2, 3, 4)
    return seqsel.cheapest(
        designs, cost=lambda clerks: clerks, subject_to=[limit], store=store, **more
    )


def what_if(store, precision=0.3, **more):
    designs = desks(2, 3)
    return seqsel.what_if(designs, baseline={"clerks": 2}, precision=precision, store=store, **more)


def bowl(seed, x, y):
    CALLS.append(((x, y), seed))
    rng = random.Random(seed)
    return (x - 7) ** 2 + (y - 12) ** 2 + rng.gauss(0, 1) + x * rng.gauss(0, 0.1)


def search(store, top=20, **more):
    over = {"x": range(top), "y": range(20)}
    model = seqsel.replications(bowl)
    return seqsel.search(model, over, goal="min", delta=0.5, store=store, **more)


QUESTIONS = [select, cheapest, what_if, search]


@pytest.mark.parametrize("ask", QUESTIONS)
def test_asking_again_runs_only_the_checks_and_changes_nothing(store, ask):
    first, made = calls_of(lambda: ask(store))
    again, checks = calls_of(lambda: ask(store))
    assert (first.reused, again.reused) == (0, total(again))
    assert again == first
    assert checks <= MOST_CHECKS * (1 + len(getattr(again, "races", ()))) < made
    assert f"{again.reused:,} of the observations were reused" in " ".join(str(again).split())
    assert again.to_dict()["reused"] == again.reused
    assert "reused" not in str(first)


@pytest.mark.parametrize("ask", [select, cheapest, what_if])
def test_a_store_gives_the_answer_that_none_does(store, ask):
    assert ask(store, seed=3) == ask(None, seed=3, crn="matched")


@pytest.mark.parametrize("ask", QUESTIONS)
def test_workers_use_and_fill_the_same_store(store, tmp_path, ask):
    serial = ask(store, seed=4)
    from_serial = ask(store, workers=2)
    parallel = ask(tmp_path / "other.runs", seed=4, workers=2)
    from_parallel = ask(tmp_path / "other.runs")
    assert serial == from_serial == parallel == from_parallel
    assert from_serial.reused == from_parallel.reused == total(serial)


def test_a_study_simulates_nothing_twice_and_answers_as_empty_stores_do(store, tmp_path):
    study = [
        what_if,
        lambda store, **more: what_if(store, precision=0.15, **more),
        cheapest,
        lambda store, **more: cheapest(store, share=0.7, **more),
        lambda store, **more: select(store, metric="stay", **more),
        lambda store, **more: select(store, desks(5, 4, 3, 2), **more),
    ]
    answers = [ask(store, seed=5) for ask in study]
    assert len(CALLS) - len(set(CALLS)) <= MOST_CHECKS * len(study)
    assert all(answer.reused for answer in answers[1:])
    for number, (ask, answer) in enumerate(zip(study, answers, strict=True)):
        assert ask(tmp_path / f"{number}.runs", seed=5) == answer


def test_a_percentile_needs_no_new_run(store):
    first = select(store, seed=6)
    stored = set(CALLS)

    def p90(customers):
        return np.percentile([each["wait"] for each in customers], 90)

    question = {"metric": None, "delta": 1.0, "seed": 6}
    result, _ = calls_of(lambda: select(store, desks(2, 3, 4, metric=p90), **question))
    assert len(stored.intersection(CALLS)) <= MOST_CHECKS < result.reused
    assert result.reused >= min(first.observations["clerks=4"], result.observations["clerks=4"])
    assert result == select(None, desks(2, 3, 4, metric=p90), **question)


def test_a_design_is_not_known_by_its_name_or_place(store):
    first = select(store, {"a": desks(2)["clerks=2"], "b": desks(3)["clerks=3"]})
    swapped = select(store, {"a": desks(3)["clerks=3"], "b": desks(2)["clerks=2"]})
    assert swapped.reused == total(swapped)
    assert (swapped.means["a"], swapped.means["b"]) == (first.means["b"], first.means["a"])


def test_a_default_is_the_same_design_as_its_value(store):
    select(store)
    spelt = seqsel.grid(seqsel.replications(desk), clerks=[2, 3, 4], patience=[0.0])
    result = select(store, spelt)
    assert result.reused == total(result)


def test_lambdas_from_a_loop_are_told_apart_and_checked_as_one_model(store):
    def designs(*numbers):
        return [seqsel.replications(lambda seed, n=n: desk(seed, n)) for n in numbers]

    first = select(store, designs(2, 3, 4, 5, 6))
    again, calls = calls_of(lambda: select(store, designs(6, 5, 4, 3, 2)))
    assert list(again.means.values()) == list(first.means.values())[::-1]
    assert calls <= MOST_CHECKS


def test_the_first_seed_becomes_the_stores_own_and_another_gives_fresh_runs(store):
    first = select(store, seed=7)
    assert select(store).seed == 7
    other = select(store, seed=8)
    assert other.reused == 0
    assert other.means != first.means
    assert select(store) == first


@pytest.mark.parametrize("crn", [True, False])
def test_matched_runs_do_not_stand_in_for_plain_ones(store, crn):
    select(store, seed=9)
    plain = select(store, crn=crn)
    assert plain.reused == 0
    assert plain == select(None, seed=9, crn=crn) == select(store, crn=crn)


def test_a_published_procedure_keeps_its_results(store):
    question = {"procedure": seqsel.KN(n0=10), "seed": 10, "metric": None, "delta": 1}
    designs = seqsel.grid(seqsel.replications(bowl), x=[6, 7, 8], y=[12])
    without = select(None, designs, **question)
    assert select(store, designs, **question) == without
    again = select(store, designs, **question)
    assert (again, again.reused) == (without, total(without))


def test_runs_that_were_not_watched_are_made_again_for_the_checks(store):
    select(store, seed=11, checks=False)
    checked = select(store)
    assert checked == select(None, seed=11)
    assert 0 < checked.reused < total(checked)


def test_a_search_explores_on_the_runs_of_other_questions_and_confirms_on_none(store):
    designs = seqsel.grid(seqsel.replications(bowl), x=[6, 7, 8], y=[11, 12, 13])
    seqsel.what_if(designs, precision=0.5, store=store, seed=12)
    shared = {seed for _, seed in CALLS}
    assert search(store).reused > 0
    explored = seqsel.read_store(store)

    def seeds_of(race):
        stream = seqsel.runtime.streams.seeds_of(race.best, race.settings)
        return {stream.at(position) for position in range(race.stage)}

    wider = search(store, top=30)
    for race in wider.races:
        assert seeds_of(race).isdisjoint(shared)
    assert wider.reused > 0
    assert len(seqsel.read_store(store)) - len(explored) < total(wider)


Pair = namedtuple("Pair", "wait cost")


@dataclass
class Patient:
    came: float
    seen: float
    note: object = None

    @property
    def wait(self):
        return self.seen - self.came


class Summary:
    def __init__(self, waits):
        self.wait = float(np.mean(waits))
        self.waits = waits
        self.log = {"nested": object()}


SHAPES = {
    "number": (lambda w: float(w[0]), None, None),
    "whole number": (lambda w: int(10 * w[0]), None, None),
    "yes or no": (lambda w: bool(w[0] > 2), None, None),
    "list": (lambda w: w.tolist(), None, None),
    "array": (lambda w: w, None, None),
    "small floats": (lambda w: w.astype("f4"), None, None),
    "series": (pd.Series, None, None),
    "tuple": (lambda w: (w[0], "text"), 0, None),
    "dict": (lambda w: {"wait": w[0], "all": w.tolist(), "who": "x", "no": None}, None, "wait"),
    "dict, picked": (lambda w: {"wait": w.tolist(), "nested": {"a": 1}}, "wait", None),
    "counter": (lambda w: Counter(wait=int(10 * w[0]), other=1), None, "wait"),
    "named tuple": (lambda w: Pair(w[0], 3), None, "wait"),
    "object": (Summary, None, "wait"),
    "object, by a function": (Summary, lambda summary: max(summary.waits), None),
    "dataclasses, a property": (lambda w: [Patient(1, 1 + x, object()) for x in w], None, "wait"),
    "dataclasses, picked": (lambda w: [Patient(1, x) for x in w], "seen", None),
    "uneven dicts": (lambda w: [{"wait": w[0]}, {"wait": w[1], "more": 2}], None, "wait"),
    "frame": (lambda w: pd.DataFrame({"wait": w, "who": "x", "n": range(8)}), None, "wait"),
    "frame, by a function": (
        lambda w: pd.DataFrame({"wait": w, "who": list("abababab")}),
        lambda frame: frame[frame.who == "a"].wait,
        None,
    ),
    "indexed frame": (
        lambda w: pd.DataFrame({"wait": w}, index=list("abcdefgh")),
        lambda frame: frame.loc["c", "wait"],
        None,
    ),
    "row": (lambda w: pd.Series({"wait": w[0], "cost": 2.0}), None, "wait"),
    "structured": (lambda w: np.array([(x, 1) for x in w], "f8,i4"), None, "f0"),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_every_kind_of_result_is_reused_and_gives_what_it_does_without_a_store(store, shape):
    make, pick, metric = SHAPES[shape]

    def model(seed, mean):
        return make(np.random.default_rng(seed).exponential(mean, 8))

    designs = seqsel.grid(seqsel.replications(model, metric=pick), mean=[1, 4])
    question = {"metric": metric, "delta": 1, "seed": 13}
    without = select(None, designs, **question)
    first = select(store, designs, **question)
    again = select(store, designs, **question)
    assert without == first == again
    assert without.metrics == first.metrics == again.metrics
    assert again.reused == total(again)


@pytest.mark.parametrize("procedure", [seqsel.Auto(), seqsel.KN(n0=10)])
@pytest.mark.parametrize("workers", [None, 2])
def test_runs_without_a_value_are_kept_too(store, procedure, workers):
    def model(seed, mean):
        rng = random.Random(seed)
        if rng.random() < 0.3:
            return None
        return rng.gauss(mean, 1)

    designs = seqsel.grid(seqsel.replications(model, missing="skip"), mean=[1, 2])
    question = {"metric": None, "delta": 1, "seed": 14, "procedure": procedure}
    first = select(store, designs, **question)
    kept = len(seqsel.read_store(store))
    again = select(store, designs, workers=workers, **question)
    assert first == again == select(None, designs, **question)
    assert again.reused == total(again) <= kept


def test_warnings_come_from_a_full_store_too(store):
    def model(seed, servers):
        layout = np.random.default_rng(1)
        rng = random.Random(seed)
        env = simpy.Environment()
        staff = simpy.Resource(env, servers)
        waits = []

        def customer():
            came = env.now
            with staff.request() as turn:
                yield turn
                waits.append(env.now - came)
                yield env.timeout(layout.exponential(5))

        def arrivals():
            while True:
                yield env.timeout(rng.expovariate(1))
                env.process(customer())

        env.process(arrivals())
        env.run(60)
        return {"wait": waits}

    designs = seqsel.grid(seqsel.replications(model), servers=[1, 2])
    first = select(store, designs, delta=5, seed=15)
    again = select(store, designs, delta=5)
    assert again.reused == total(again)
    assert again.warnings == first.warnings
    assert "backlog" in str(again.warnings)
    assert "test_reuse.py:" in str(again.warnings)


def test_past_the_limit_of_customers_only_totals_are_kept(store, monkeypatch):
    monkeypatch.setattr("seqsel.store.outputs.MOST_CUSTOMERS", 20)

    def model(seed, clerks):
        return {"wait": [each["wait"] for each in desk(seed, clerks)]}

    designs = seqsel.grid(seqsel.replications(model), clerks=[2, 3])
    first = select(store, designs, seed=16)
    again = select(store, designs)
    assert first == again == select(None, designs, seed=16)
    assert again.reused == total(again)
    assert "keeps only their totals" in " ".join(str(again).split())
    limit = [Limit("wait", at_most=1, share=0.6, tolerance=0.1)]
    share = select(store, designs, subject_to=limit)
    assert share.reused == 0
    assert share == select(None, designs, subject_to=limit, seed=16)
    assert seqsel.read_store(store, customers=True).empty


def unseeded(seed, mean):
    return np.random.default_rng().normal(mean)


SHARED = random.Random(1)
NUMBERS = itertools.count()


def from_one_generator(seed, mean):
    return SHARED.gauss(mean, 1)


def by_its_own_count(seed, mean):
    return random.Random(next(NUMBERS)).gauss(mean, 1)


@pytest.mark.parametrize("model", [unseeded, from_one_generator, by_its_own_count])
def test_a_model_that_does_not_repeat_gets_no_reuse_and_is_told_why(store, model):
    designs = seqsel.grid(seqsel.replications(model), mean=[0, 50])
    results = [select(store, designs, metric=None, delta=5) for _ in range(2)]
    for result in results:
        assert result.reused == 0
        assert "does not repeat from its seed" in result.warnings[-1]
    assert len(seqsel.read_store(store)) >= sum(map(total, results))


def test_a_timing_among_the_results_matters_only_if_it_decides(store):
    def model(seed, mean):
        return {"wait": random.Random(seed).gauss(mean, 1), "at": time.perf_counter() % 1e-3}

    designs = seqsel.grid(seqsel.replications(model), mean=[0, 5])
    select(store, designs)
    assert select(store, designs).reused > 0
    timed = select(store, designs, metric="at", delta=1)
    assert timed.reused == 0
    assert "does not repeat" in timed.warnings[-1]


class Settings:
    clerks = 1


def test_designs_that_differ_by_a_global_are_told_apart(store):
    def designs(*numbers):
        made = {}
        for number in numbers:
            Settings.clerks = number
            made[number] = seqsel.replications(lambda seed: desk(seed, Settings.clerks))
        return made

    first = select(store, designs(2, 4), seed=17)
    again = select(store, designs(4, 2))
    assert first.means == again.means == select(None, designs(2, 4), seed=17).means
    assert again.reused == total(again)


def test_one_long_run_is_refused_with_the_reason(store):
    def stream(rng, x=0, y=0):
        while True:
            yield rng.random()

    with pytest.raises(seqsel.InputError, match=r"'a' is one long run.*depends on all that came"):
        seqsel.select({"a": stream, "b": stream}, goal="min", store=store)
    with pytest.raises(seqsel.InputError, match="is one long run"):
        seqsel.search(stream, {"x": range(50), "y": range(50)}, goal="min", store=store)
    assert not store.exists()


def test_a_search_with_a_trace_goes_on_with_its_store(store, tmp_path):
    trace = tmp_path / "search.jsonl"
    whole = search(tmp_path / "whole.runs", seed=18)
    assert search(store, seed=18, trace=trace, budget=100).status == "budget"
    with pytest.raises(seqsel.TraceError, match="whether it has a store="):
        search(None, trace=trace)
    assert search(store, trace=trace) == whole
