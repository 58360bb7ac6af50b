"""Names are shortened by what differs, and figures by what their intervals support."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from seqsel.present.names import Names, shortened
from seqsel.support.text import plus_minus, with_interval


def test_an_option_stands_once_and_one_that_never_differs_not_at_all():
    names = Names(
        [f"number_of_nurses={n}, rota=(1, 2), number_of_doctors={d}" for n, d in ["25", "35", "34"]]
    )
    assert names.heading == "nurses, doctors"
    assert names.labels(range(3)) == ["2, 5", "3, 5", "3, 4"]
    assert [(x.title, x.cells) for x in names.columns([2, 0], "system")] == [
        ("nurses", ["3", "2"]),
        ("doctors", ["4", "5"]),
    ]


@pytest.mark.parametrize("given_names", [["a=1", "b=1"], ["a=1", "today"], [1, 2], ["a=1"]])
def test_other_names_stand_whole(given_names):
    names = Names(given_names)
    assert names.heading == ""
    assert names.labels(range(len(given_names))) == list(map(str, given_names))


def test_a_long_text_keeps_the_words_that_differ():
    texts = [f"the plan with {extra} extra nurses on every night" for extra in ("two", "three")]
    assert shortened(texts, 24) == ["…two…", "…three…"]
    assert shortened(texts, 60) == texts


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.lists(st.text("ab _,=…", max_size=6), min_size=2, max_size=8, unique=True))
def test_no_two_designs_get_the_same_label(middles):
    for pattern in ("{}", "x" * 30 + "{}" + "y" * 30, "a long option={}, another one=" + "z " * 20):
        labels = Names(list(map(pattern.format, middles))).labels(range(len(middles)))
        assert len(set(labels)) == len(middles)
        assert max(map(len, labels)) < 30


def test_options_whose_values_run_together_still_differ():
    assert len(set(Names(["a=1, 2, b=3", "a=1, b=2, 3"]).labels([0, 1]))) == 2


@pytest.mark.parametrize(
    ("half_width", "written"),
    [
        (0.0123, "12.346 ± 0.012"),
        (1.23, "12.3 ± 1.2"),
        (123, "10 ± 120"),
        (0, "12.346"),
        (math.inf, "12.3 (rough)"),
    ],
)
def test_a_figure_has_the_digits_that_its_interval_supports(half_width, written):
    assert plus_minus(12.3456, half_width) == written


def test_a_lopsided_interval_gives_both_ends():
    assert with_interval(12.3456, 11.11, 17.77) == "12.3 (11.1 to 17.8)"
    assert with_interval(1234.56, -math.inf, math.inf) == "1,235 (rough)"
