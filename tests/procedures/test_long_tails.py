"""Output with a long tail: the allowance for skew, and intervals that reach towards the tail."""

import heapq
import itertools
import math
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from studied import cells, skewed

import seqsel
from seqsel.stats import skew


def skew_of_the_mean(values):
    """SciPy's figure, scaled to the mean of the values, less the noise that is taken off."""
    count = len(values)
    size = abs(stats.skew(values)) / math.sqrt(count) - math.sqrt(6) / count
    return math.copysign(max(size, 0), stats.skew(values))


@given(st.integers(0, 10**6), st.integers(8, 200), st.floats(0, 1e4))
def test_the_skewness_of_a_difference_is_scipys(seed, count, common):
    rng = np.random.default_rng(seed)
    data = rng.lognormal(size=(3, count)) + common * rng.lognormal(size=count)
    terms = data - data.mean(axis=1, keepdims=True)
    everyone = np.arange(3)
    found = skew.of_differences(terms)(everyone, everyone)
    for row, column in itertools.permutations(range(3), 2):
        literal = skew_of_the_mean(data[row] - data[column])
        assert found[row, column] == pytest.approx(literal, abs=1e-6)
    assert skew.of_means(terms) == pytest.approx(list(map(skew_of_the_mean, data)))


def test_only_the_side_of_the_tail_is_widened():
    skews = np.array([0.2, 0.2, 0.2, -0.2])
    distances = np.array([2.0, -2.0, 50.0, -2.0])
    assert skew.widening(skews, distances) == pytest.approx([1.6, 1.0, 2.2, 1.6])


def test_repairs_of_any_size_in_the_rivals_are_allowed_for():
    trials = 100
    cell = skewed.of_any_size()["repairs of any size in 1 of 25, in three rivals"]
    right, _ = cells.measure(cell, trials, seed=1)
    assert right >= 0.95 - 2 * math.sqrt(0.95 * 0.05 / trials)


def lognormal(rng, sign=1):
    while True:
        yield sign * rng.lognormal(0, 1.5, 64)


@pytest.mark.parametrize("sign", [1, -1])
def test_an_interval_reaches_towards_the_tail_and_holds_in_a_short_run(sign):
    truth = sign * math.exp(1.5**2 / 2)
    systems = [lambda rng: lognormal(rng, sign)] * 2
    sides = []
    covered = []
    for seed in range(100):
        question = {"delta": 0.01, "goal": "min", "iid": True, "crn": False, "budget": 96}
        result = seqsel.select(systems, seed=seed, **question)
        for name, (low, high) in result.mean_intervals.items():
            covered.append(low <= truth <= high)
            sides.append((high - result.means[name]) / (result.means[name] - low))
    assert np.mean(covered) >= 0.95 - 2 * math.sqrt(0.95 * 0.05 / len(covered))
    assert np.median(sides) ** sign > 2
    assert re.search(r"mean -?[\d.]+ \(-?[\d.]+ to -?[\d.]+\)", str(result))


def test_a_trace_keeps_the_lopsided_intervals(tmp_path):
    question = {"delta": 1, "goal": "min", "iid": True, "crn": False, "seed": 1}
    result = seqsel.select([lognormal] * 2, trace=tmp_path / "run.trace", **question)
    assert seqsel.load(tmp_path / "run.trace").run().mean_intervals == result.mean_intervals


def waits_at_departure(rng):
    """Eight servers at 97% load, whose mean wait is 54.7."""
    free = [0.0] * 8
    busy = []
    now = 0.0
    while True:
        now += rng.exponential(60 / 35)
        start = max(now, free[0])
        end = start + rng.exponential(60 / 4.5)
        heapq.heapreplace(free, end)
        heapq.heappush(busy, (end, start - now))
        while busy[0][0] < now:
            yield heapq.heappop(busy)[1]


def refused(limit, seed):
    systems = {"eight": waits_at_departure}
    return seqsel.cheapest(systems, cost={"eight": 8}, subject_to=[limit], seed=seed, budget=20_000)


@pytest.mark.parametrize("seed", range(11, 21))
def test_a_nearly_overloaded_queue_is_refused_though_its_start_looked_settled(seed):
    assert refused(seqsel.Limit(at_most=1, tolerance=0.1), seed).status == "infeasible"


def test_no_share_stands_without_an_interval_or_a_mark():
    limit = seqsel.Limit(at_most=1, share=0.9, tolerance=0.01)
    texts = [" ".join(str(refused(limit, seed)).split()) for seed in range(5)]
    for text in texts:
        assert re.search(r"(misses|overloaded) [\d.]+% (±|\(rough\)|\([\d.]+% to )", text)
        assert ("(rough)" in text) == ("A rough figure has no interval" in text)
    assert any("(rough)" in text for text in texts)
