"""Spaces as people write them, each in a few variations."""

import itertools
import math
import random
import tracemalloc

import numpy as np
import pytest

import seqsel
from seqsel.questions.search.space import Space


def search(truth, over, **arguments):
    def run(seed, **options):
        return truth(**options) + random.Random(f"{seed}{options}").gauss(0, 0.1)

    question = {"goal": "min", "delta": 0.5, "seed": 1, "crn": True, "procedure": seqsel.Auto(24)}
    return seqsel.search(seqsel.replications(run), over, **question | arguments)


def said(result):
    return " ".join(str(result).split())


def shares(a, b, c):
    return 100 * ((a - 0.7) ** 2 + (b - 0.2) ** 2 + (c - 0.1) ** 2)


TENTHS = {name: [i / 10 for i in range(11)] for name in "abc"}


@pytest.mark.parametrize(
    ("over", "allowed", "verdict"),
    [
        (TENTHS, lambda a, b, c: a + b + c == 1, "refuses"),
        (TENTHS, lambda **each: np.sum(list(each.values())) == 1.0, "refuses"),
        (TENTHS, lambda a, b, c: c == 1 - a - b, "refuses"),
        (TENTHS, lambda a, b, c: a + b <= 0.3, "refuses"),
        (TENTHS, lambda a, b, c: a + b < 0.8, "accepts"),
        (dict.fromkeys("abc", np.arange(0, 1.01, 0.05)), lambda a, b, c: a + b + c == 1, "refuses"),
    ],
)
def test_a_verdict_that_is_due_to_rounding_gets_a_warning(over, allowed, verdict):
    result = search(shares, over, allowed=allowed, budget=400)
    [warning] = [text for text in result.warnings if "rounding" in text]
    assert warning.startswith(f"allowed {verdict} a=")


@pytest.mark.parametrize(
    "allowed",
    [
        lambda a, b, c: math.isclose(a + b + c, 1),
        lambda a, b, c: round(a + b + c, 6) == 1,
        lambda a, b, c: np.isclose(a + b + c, 1),
        lambda a, b, c: abs(a + b + c - 1) < 1e-9,
        lambda a, b, c: b < a and c < b,
    ],
)
def test_a_sound_rule_gets_none(allowed):
    result = search(shares, TENTHS, allowed=allowed)
    assert (result.options, result.warnings) == ({"a": 0.7, "b": 0.2, "c": 0.1}, [])


HOURS = [3, 9, 1, 7, 5, 8, 2, 6, 4, 12, 10, 11]


@pytest.mark.parametrize(
    ("jobs", "slots"),
    [(range(6), 6), ([10, 20, 40, 45, 90, 91], 6), ("uvwxyz", 6), (range(8), 5), (range(12), 12)],
)
def test_an_order_is_improved_by_swaps(jobs, slots):
    hours = dict(zip(jobs, HOURS, strict=False))

    def total(**order):
        return sum(itertools.accumulate(hours[job] for job in order.values()))

    over = {f"slot{i}": list(jobs) for i in range(slots)}
    result = search(total, over, allowed=lambda **order: len(set(order.values())) == slots)
    assert total(**result.options) == sum(itertools.accumulate(sorted(hours.values())[:slots]))
    assert not result.warnings
    assert "swap their values" in said(result)


def test_swaps_are_neighbours_only_where_single_steps_are_not_allowed():
    system = seqsel.replications(lambda seed, **options: 0.0)
    over = {"a": range(9), "b": range(2, 9), "c": range(9)}
    assert not Space(system, over, None, None).swaps((1, 3, 7))
    fixed = Space(system, over, lambda a, b, c: a + b + c == 13, None)
    assert [fixed.name(x) for x in fixed.swaps((1, 3, 7))] == ["a=7, b=5, c=1", "a=1, b=7, c=5"]


@pytest.mark.parametrize("policies", [["old", "new"], ["a", "b", "old", "new"], [False, True]])
@pytest.mark.parametrize("budget", [None, 600])
def test_each_named_choice_is_tuned_before_it_is_judged(policies, budget):
    def cost(policy, level, period, batch):
        if policy == policies[-1]:
            return 6 + (period - 11) ** 2 / 2 + (batch - 83) ** 2 / 4
        return 10 + (level - 12) ** 2 / 10

    over = {"policy": policies, "level": range(40), "period": range(60), "batch": range(100)}
    assert cost(**search(cost, over, budget=budget).options) <= 6.5


def test_the_few_designs_of_an_exact_budget_are_raced_whole():
    def spends_it(a, b, c):
        return 7 * a + 11 * b + 13 * c == 500

    over = dict.fromkeys("abc", range(60))
    result = search(lambda a, b, c: abs(a - 21) + abs(b - 12), over, allowed=spends_it)
    count = sum(spends_it(*design) for design in itertools.product(*over.values()))
    assert f"All {count} allowed designs were raced" in said(result)
    assert result.options == {"a": 21, "b": 12, "c": 17}


def test_a_budget_too_small_to_race_a_space_whole_explores_it():
    over = dict.fromkeys("ab", range(14))
    result = search(lambda a, b: (a - 3) ** 2 + (b - 9) ** 2, over, budget=120)
    assert result.options == {"a": 3, "b": 9}


@pytest.mark.parametrize(
    ("best", "a", "arguments", "end"),
    [
        (50, range(30), {}, "a=29 is the largest"),
        (50, range(30), {"budget": 150}, "a=29 is the largest"),
        (-9, range(5, 30), {}, "a=5 is the smallest"),
    ],
)
def test_a_pick_at_the_end_of_a_falling_range_gets_a_warning(best, a, arguments, end):
    over = {"a": a, "b": range(8, 20)}
    result = search(lambda a, b: abs(a - best) + (b - 12) ** 2, over, **arguments)
    [warning] = result.warnings
    assert warning.startswith(f"{end} value in its range")


def test_an_end_that_is_flat_is_not_mentioned_and_one_at_zero_is_only_noted():
    over = dict.fromkeys("ab", range(30))
    flat = search(lambda a, b: -0.01 * a + (b - 12) ** 2, over)
    assert "in its range" not in said(flat)
    zero = search(lambda a, b: a + (b - 12) ** 2, over)
    assert not zero.warnings
    assert "a=0 is the smallest value in its range" in said(zero)
    few = search(lambda a, b: b - a, {"a": range(25, 30), "b": [1]})
    assert not few.warnings
    assert "a=29 is the largest value in its range" in said(few)


@pytest.mark.parametrize(
    ("a", "remarks"), [((1, 40), 1), ((0.5, 2.0), 1), ([1, 40], 0), ((0, 1), 0), (("x", "y"), 0)]
)
def test_a_pair_that_looks_like_bounds_is_remarked_on_once(a, remarks):
    result = search(lambda a, b, c: b + c, {"a": a, "b": [1], "c": (2, 3)})
    assert said(result).count("not a pair of bounds") == remarks


def test_ranges_take_no_memory_and_too_many_listed_values_are_refused():
    system = seqsel.replications(lambda seed, **options: 0.0)
    tracemalloc.start()
    space = Space(system, {f"a{i}": range(10**6, 0, -1) for i in range(100)}, None, None)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10**6
    assert space.design(dict.fromkeys(space.values((0,) * 100), 999_999), "") == (999_998,) * 100
    listed = list(range(10**6))
    with pytest.raises(seqsel.InputError, match="more than 5,000,000 values in all"):
        Space(system, dict.fromkeys("abcdef", listed), None, None)


@pytest.mark.parametrize("values", [range(5, 5), [], iter(())])
def test_an_option_without_values_is_refused(values):
    with pytest.raises(seqsel.InputError, match="a must have from 1 to"):
        search(lambda a: a, {"a": values})


def test_a_small_space_that_was_explored_for_want_of_budget_goes_on_so(tmp_path):
    def bowl(a, b):
        return (a - 3) ** 2 + (b - 9) ** 2

    over = dict.fromkeys("ab", range(14))
    first = search(bowl, over, budget=2300, trace=tmp_path / "s")
    assert first.status == "selected"
    assert search(bowl, over, trace=tmp_path / "s") == first
