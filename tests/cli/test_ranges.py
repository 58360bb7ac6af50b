"""Ranges in --vary."""

import pytest

from seqsel import InputError
from seqsel.cli import parsing


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("23..26", [23, 24, 25, 26]),
        ("0.5..1.25:0.25", [0.5, 0.75, 1.0, 1.25]),
        ("0..0.3:.1", [0.0, 0.1, 0.2, 0.3]),
        ("-2..7:4", [-2, 2, 6]),
        ("1, 4..5,inf", [1, 4, 5, float("inf")]),
        ("'a, 1..3 ,b',2..2", ["a, 1..3 ,b", 2]),
    ],
)
def test_a_range_is_spelt_out(text, values):
    assert repr(parsing.variations([f"X={text}"])) == repr({"X": values})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0.5..2", "needs a step"),
        ("5..1", "must go upwards"),
        ("1..5:0", "must go upwards"),
        ("1..1000000000", "1,000,000,000 values"),
        ("1..", "or give a range"),
        ("1..3..5", "or give a range"),
    ],
)
def test_a_bad_range_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        parsing.variations([f"X={text}"])
