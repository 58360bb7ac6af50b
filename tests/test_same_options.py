"""Options and their values mean the same in every question."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import seqsel

NOISE = seqsel.replications(lambda seed, **options: seed % 97)
QUICK = {"precision": 99, "procedure": seqsel.Auto(n0=4), "seed": 1}


@pytest.mark.parametrize(
    ("values", "baseline"),
    [
        (np.arange(0.1, 0.45, 0.1)[1:], "x=0.3"),
        (np.arange(0.1, 0.45, 0.1)[1:], {"x": 0.3}),
        ([0.5, 1.0], "x = 1"),
        ([False, True], "x=true"),
        ([np.array([2, 2]), np.array([1, 2])], {"x": np.array([1, 2])}),
        ([np.array([2]), np.array([1, 2])], "x=[1, 2]"),
        ([pd.DataFrame({"n": [k, 2]}) for k in (2, 1)], {"x": pd.DataFrame({"n": [1, 2]})}),
    ],
)
def test_a_baseline_is_found_by_the_value_of_its_options(values, baseline):
    designs = seqsel.grid(NOISE, x=values)
    assert seqsel.what_if(designs, baseline=baseline, **QUICK).baseline == list(designs)[1]


def test_options_that_fit_several_scenarios_are_no_baseline():
    with pytest.raises(seqsel.InputError, match="fits 2 of these"):
        seqsel.what_if(seqsel.grid(NOISE, x=[1.0, 2.0], y=[1, 2]), baseline="x=1")


def drawn(seed, x):
    return x.mean() + seed % 2


def ruled(seed, x):
    return x(1) + seed % 2


@pytest.mark.parametrize(
    ("model", "values", "best"),
    [
        (drawn, [stats.expon(scale=9), stats.expon(scale=1)], "x=expon(scale=1)"),
        (ruled, [lambda job: 9 * job, lambda job: -job], "x=<lambda> #2"),
    ],
)
def test_different_objects_with_one_name_are_different_values(model, values, best, tmp_path):
    system = seqsel.replications(model)
    question = {"goal": "min", "delta": 1, "seed": 1}
    assert (
        seqsel.select(seqsel.grid(system, x=values), store=tmp_path / "s", **question).best == best
    )
    assert (
        seqsel.search(system, over={"x": values}, start={"x": values[1]}, **question).best == best
    )
    with pytest.raises(seqsel.InputError, match="same value twice"):
        seqsel.search(system, over={"x": [*values, values[0]]}, **question)


def test_too_many_values_are_put_down_to_the_one_that_is_no_number():
    with pytest.raises(seqsel.InputError, match="None, which is no number"):
        seqsel.search(NOISE, over={"x": [*range(200), None]}, goal="min")


@pytest.mark.parametrize(
    "name", ["select", "cheapest", "what_if", "search", "compare_with_standard", "tournament"]
)
def test_a_mistyped_argument_gets_the_same_error_from_every_question(name):
    with pytest.raises(seqsel.InputError) as raised:
        getattr(seqsel, name)([NOISE], confidnce=0.9)
    assert str(raised.value) == f"{name}() takes no confidnce. Did you mean confidence?"
    assert isinstance(raised.value, TypeError)
