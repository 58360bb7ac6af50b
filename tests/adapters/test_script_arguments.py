"""A varied argparse option gets what typing it would give."""

import argparse
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

import seqsel

START = """
import argparse
class Hours(argparse.Action):
    def __call__(self, parser, parsed, value, option=None):
        parsed.n, parsed.by = value * 60, option
class More(argparse.Action):
    def __call__(self, parser, parsed, value, option=None):
        parsed.n += value
p = argparse.ArgumentParser()
add = p.add_argument
"""


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def given(declared, value, parse="parse_args"):
    Path("shop.py").write_text(f"{START}{declared}\nout = vars(p.{parse}())")
    return seqsel.script("shop.py", metric="out").bind({"n": value}).repeat(1)


@pytest.mark.parametrize("parse", ["parse_args", "parse_intermixed_args"])
@pytest.mark.parametrize(
    ("declared", "value", "line"),
    [
        ("add('--n', default='1')", 2, "--n 2"),
        ("add('--n', type=float)", -1e-9, "--n=-1e-9"),
        ("add('--n', type=lambda text: 60 * float(text))", np.int64(3), "--n 3"),
        ("add('--n', type=int)", np.float64(3), "--n 3"),
        ("add('--n', type=lambda text: text == 'True')", False, "--n False"),
        ("add('--n', nargs='+', default=['x'])", "fifo", "--n fifo"),
        ("add('--n', nargs='+', default=['x'])", [1, 2], "--n 1 2"),
        ("add('--n', nargs=2, type=float)", np.array([1, 2]), "--n 1 2"),
        ("add('--n', nargs='?', const=5, type=int)", "3", "--n 3"),
        ("add('--n', action='append')", "fifo", "--n fifo"),
        ("add('--n', action='append', type=int, default=[0])", (1, 2), "--n 1 --n 2"),
        ("add('--n', action='append', type=int, nargs=2)", [[1, 2], [3, 4]], "--n 1 2 --n 3 4"),
        ("add('--n', action='extend', nargs='+')", ["a", "b"], "--n a b"),
        ("add('--n', type=int, action=Hours)", 3, "--n 3"),
        ("add('--n', type=int, action=More, default=1)", 3, "--n 3"),
        ("add('--n', action='store_const', const=9, default=4)", True, "--n"),
        ("add('--n', action='store_const', const=9, default=4)", False, ""),
        ("add('--n', action='count', default=0)", 2, "--n --n"),
        ("add('--n', type=int); add('--hours', dest='n', type=int, action=Hours)", 3, "--n 3"),
        ("p.add_mutually_exclusive_group(required=True).add_argument('--n')", "a", "--n a"),
        ("add('n', type=float, nargs='+')", 3, "3"),
    ],
)
def test_the_script_gets_what_typing_gives(declared, value, line, parse, monkeypatch):
    if parse == "parse_intermixed_args" and hasattr(argparse.ArgumentParser, "_parse_known_args2"):
        pytest.skip("This Python's parse_intermixed_args does not call parse_known_args")
    varied = given(declared, value, parse)
    monkeypatch.setattr(sys, "argv", ["shop.py", *line.split()])
    typed = runpy.run_path("shop.py")["out"]
    assert repr(sorted(varied.items())) == repr(sorted(typed.items()))


@pytest.mark.parametrize(
    ("declared", "value"),
    [
        ("add('--n', default=1)", 2),
        ("add('--n', nargs='+', default=[1])", [2, 3]),
        ("add('--n', choices=[1, 2])", 2),
        ("add('--n', type=bool, default=True)", False),
        ("add('--no-n', dest='n', action='store_false')", False),
        ("add('--n', type=int, default=1)", None),
        ("add('--n', type=eval)", max),
        ("add('--n', type=lambda text: text.split(','))", ["a", "b"]),
    ],
)
def test_a_value_that_no_text_would_give_is_handed_over_as_it_is(declared, value):
    assert given(declared, value) == {"n": value}


@pytest.mark.parametrize(
    ("declared", "value", "message"),
    [
        ("add('--n', type=int)", 2.5, "n=2.5: invalid int value"),
        ("add('--n', type=int, choices=[1, 2])", 3, "n=3: invalid choice"),
        ("add('--n', type=int, nargs=2)", 3, "expected 2"),
        ("add('--n', type=int, nargs=2)", [1, 2, 3], "expected 2"),
    ],
)
def test_a_value_that_the_parser_refuses_is_named(declared, value, message):
    with pytest.raises(seqsel.InputError, match=message):
        given(declared, value)


@pytest.mark.parametrize(
    ("declared", "values", "warning"),
    [
        ("add('--n')", [1, 2], "no type and no default"),
        ("add('--n', action=Hours)", [min, max], "Hours was not called"),
        ("add('--n')", ["a", "b"], None),
        ("add('--n', default=1)", [1, 2], None),
    ],
)
def test_a_value_that_the_script_may_not_expect_is_warned_of(declared, values, warning):
    text = f"{START}{declared}\np.parse_args()\nimport random\nout = random.random()"
    Path("shop.py").write_text(text)
    designs = seqsel.grid(seqsel.script("shop.py", metric="out"), n=values)
    result = seqsel.select(designs, delta=1, goal="min", procedure=seqsel.KN(n0=5), seed=1)
    assert [warning in text for text in result.warnings] == ([True] if warning else [])
