"""The library against the literal transcription in reference.py."""

from itertools import islice, takewhile

import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st

import seqsel
from seqsel.procedures.sequential import screen
from seqsel.stats import batching, estimators

ESTIMATORS = ["bm", "obm", "area"]
BATCHINGS = ["cbrt", "sqrt", "two-thirds"]
RULES = [
    ("iid", None),
    *((estimator, None) for estimator in ESTIMATORS),
    *((estimator, rule) for estimator in ESTIMATORS for rule in BATCHINGS),
]


def procedure(n0, m0, estimator, rule):
    if estimator == "iid":
        return seqsel.KN(n0=n0)
    if rule is None:
        return seqsel.KNPlus(n0=n0, m0=m0, estimator=estimator)
    return seqsel.KNPlusPlus(n0=n0, m0=m0, estimator=estimator, batching=rule)


def correlated(rng, k, length, common=0.0):
    noise = rng.normal(size=(k, length + 1)) * rng.uniform(0.5, 1.5, (k, 1))
    noise += common * rng.normal(size=length + 1)
    return noise[:, 1:] + 0.5 * noise[:, :-1] + rng.uniform(0, 0.6, (k, 1))


def one_by_one(row):
    return iter(row.tolist())


def in_ragged_blocks(row):
    return iter(np.split(row, np.cumsum(np.resize([1, 40, 0, 9, 300], 60))))


def through_controller(data, **settings):
    controller, rows = seqsel.Controller(range(len(data)), **settings), list(map(iter, data))
    while (request := controller.ask()) is not None:
        controller.tell(list(islice(rows[request.system], request.count)))
    return controller.result


def assert_agrees(result, survivors, eliminations):
    assert result.survivors == survivors
    assert [(e.system, e.stage) for e in result.eliminations] == [e[:2] for e in eliminations]
    for event, (_, _, beaten_by) in zip(result.eliminations, eliminations, strict=True):
        assert event.allowance == pytest.approx(beaten_by[event.by], rel=1e-7, abs=1e-9)


@pytest.mark.parametrize(("estimator", "rule"), RULES)
def test_every_driver_eliminates_as_the_paper_says(estimator, rule):
    later_eliminations = 0
    for seed in range(20):
        rng = np.random.default_rng([seed, RULES.index((estimator, rule))])
        k, m0, crn = int(rng.integers(2, 7)), int(rng.integers(2, 7)), bool(seed % 2)
        n0 = m0 * int(rng.integers(6, 10)) + int(rng.integers(0, 2))
        delta, subset = rng.uniform(0.25, 0.6), 2 if k > 3 and seed % 5 == 0 else 1
        data = correlated(rng, k, 20_000, common=3 * crn)
        expected = reference.run(data, delta, n0, m0, estimator, rule, 0.1, crn, subset)
        later_eliminations += sum(stage > n0 for _, stage, _ in expected[1])

        goal, seen = ("min", -data) if seed % 3 == 0 else ("max", data)
        settings = {"delta": delta, "goal": goal, "confidence": 0.9, "crn": crn, "subset": subset}
        settings["procedure"] = procedure(n0, m0, estimator, rule)
        mixed = [(one_by_one, in_ragged_blocks)[i % 2](row) for i, row in enumerate(seen)]
        for systems in (seen, map(one_by_one, seen), map(in_ragged_blocks, seen), mixed):
            assert_agrees(seqsel.select(list(systems), **settings), *expected)
        assert_agrees(through_controller(seen, **settings), *expected)
    assert later_eliminations > 20


@pytest.mark.parametrize(("estimator", "rule"), [("iid", None), ("bm", "sqrt")])
@pytest.mark.parametrize("tabled", [2048, 0])
def test_the_shortcuts_for_large_fields_change_nothing(monkeypatch, estimator, rule, tabled):
    monkeypatch.setattr(screen, "SMALL_FIELD", 3)
    monkeypatch.setattr(screen, "_FRONT_RUNNERS", 2)
    monkeypatch.setattr(screen, "_MAX_TABLED", tabled)
    for seed in range(3):
        data = correlated(np.random.default_rng(seed), 15, 5000)
        expected = reference.run(data, 0.7, 24, 3, estimator, rule)
        for systems in (data, map(one_by_one, data)):
            chosen = procedure(24, 3, estimator, rule)
            result = seqsel.select(list(systems), delta=0.7, goal="max", procedure=chosen)
            assert_agrees(result, *expected)


def test_near_identical_systems_keep_their_small_variance():
    rng = np.random.default_rng(1)
    data = 1e3 * rng.normal(size=5000) + 1e-4 * correlated(rng, 4, 5000)
    expected = reference.run(data, 4e-5, 40, 5, "obm", "sqrt", crn=True)
    chosen = procedure(40, 5, "obm", "sqrt")
    result = seqsel.select(list(data), delta=4e-5, goal="max", crn=True, procedure=chosen)
    assert_agrees(result, *expected)


@given(st.integers(0, 2**32), st.sampled_from(ESTIMATORS), st.integers(2, 9), st.integers(0, 50))
def test_the_estimators_are_the_papers(seed, estimator, m, extra):
    x = np.random.default_rng(seed).exponential(size=2 * m + extra)
    value, df = reference.ESTIMATORS[estimator](x.tolist(), m)
    assert estimators.estimate(x, m, estimator) == pytest.approx(value, rel=1e-9)
    assert estimators.degrees_of_freedom(len(x), m, estimator) == df


@given(st.integers(1, 30), st.integers(2, 9), st.sampled_from(BATCHINGS))
def test_the_batching_sequence_is_the_papers(m0, batches, rule):
    n0 = m0 * batches
    steps = zip(range(n0 + 1, 5000), reference.batch_sizes(n0, m0, rule), strict=False)
    expected = [(n0, m0), *((r, m) for r, (m, is_update) in steps if is_update)]
    assert list(takewhile(lambda u: u[0] < 5000, batching.updates(n0, m0, rule))) == expected


DOUBLINGS = {100: (50, 2), 200: (50, 4), 400: (50, 8), 800: (50, 16), 1600: (50, 32)}
TABLE_2 = {
    "cbrt": {**DOUBLINGS, 3200: (50, 64)},
    "sqrt": {**DOUBLINGS, 2500: (50, 50), 2601: (51, 51), 2704: (52, 52), 3200: (56, 56)},
}


@pytest.mark.parametrize("rule", TABLE_2)
def test_table_2(rule):
    data = np.random.default_rng(1).normal(size=(2, 3200))
    chosen = seqsel.KNPlusPlus(n0=100, m0=50, estimator="bm", batching=rule)
    result = seqsel.select(list(data), delta=1e-3, goal="max", procedure=chosen)
    updates = [event for event in result.events if isinstance(event, seqsel.VarianceUpdate)]
    for r, (m, b) in TABLE_2[rule].items():
        in_force = [update for update in updates if update.stage <= r][-1]
        assert (in_force.batch_size, in_force.batches) == (m, b)
        assert in_force.stage == (3136 if (rule, r) == ("sqrt", 3200) else r)
