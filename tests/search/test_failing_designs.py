"""Designs that raise, lose infinitely or hang."""

import logging
import math
import random
import time

import pytest

import seqsel

OVER = {"x": range(30), "y": range(20)}
FEW = {"x": range(18, 24), "y": range(2, 7)}


def bowl(seed, x, y):
    return (x - 21) ** 2 + (y - 4) ** 2 + random.Random(f"{seed}{x}{y}").gauss(0, 0.2)


def search(run, over=OVER, **arguments):
    question = {"goal": "min", "delta": 0.5, "seed": 1, "procedure": seqsel.Auto(24)} | arguments
    return seqsel.search(seqsel.replications(run), over, **question)


def jammed_where(is_jammed):
    class Jam(RuntimeError):
        pass

    def run(seed, x, y):
        if is_jammed(seed, x, y):
            raise Jam("the line is jammed")
        return bowl(seed, x, y)

    return run, Jam


@pytest.mark.parametrize("over", [OVER, FEW])
def test_a_design_that_raises_what_is_caught_is_out(over, tmp_path):
    run, jam = jammed_where(lambda seed, x, y: x == 22 or (x, y) == (15, 10))
    with pytest.raises(seqsel.ModelError, match="jammed"):
        search(run, over, catch=(KeyError,))
    result = search(run, over, catch=(KeyError, jam))
    assert (result.best, result.warnings) == ("x=21, y=4", [])
    assert "x=22, y=4" in result.failed
    assert all("x=22" in name or name == "x=15, y=10" for name in result.failed)
    assert "the line is jammed" in result.explain("x=22, y=4").sentence
    assert "These designs failed, and are out" in str(result)
    assert result.to_frame().outcome["x=22, y=4"] == "failed"
    assert search(run, over, catch=jam, workers=2) == result
    result.report(tmp_path / "report.html")


@pytest.mark.parametrize("over", [OVER, FEW])
@pytest.mark.parametrize("workers", [None, 2])
def test_a_leader_that_first_fails_in_a_race_is_replaced(over, workers, tmp_path):
    seeds = []
    search(lambda seed, x, y: seeds.append((seed, x, y)) or bowl(seed, x, y), over, checks=False)
    fatal = [call for call in seeds if call[1:] == (21, 4)][-10]
    run, jam = jammed_where(lambda *call: call == fatal)
    question = {"catch": [jam], "checks": False, "trace": tmp_path / "s", "workers": workers}
    result = search(run, over, **question)
    assert result.failed == ["x=21, y=4"]
    assert abs(result.options["x"] - 21) + abs(result.options["y"] - 4) == 1
    assert search(run, over, **question).best == result.best


@pytest.mark.parametrize("over", [OVER, FEW])
@pytest.mark.parametrize(
    ("shape", "question"),
    [
        (float, {}),
        (lambda loss: -loss, {"goal": "max"}),
        (lambda loss: {"loss": loss, "other": 1.0}, {"metric": "loss"}),
        (lambda loss: [loss, loss], {}),
    ],
)
def test_an_infinite_loss_puts_a_design_out(over, shape, question):
    def run(seed, x, y):
        if y == 3:
            return shape(math.inf)
        return shape(bowl(seed, x, y))

    result = search(run, over, **question)
    assert result.best == "x=21, y=4"
    assert "x=21, y=3" in result.failed


def test_an_infinite_gain_or_a_missing_value_is_still_an_error():
    for value in (-math.inf, math.nan):
        with pytest.raises(seqsel.ModelError, match="Observation 1 of system"):
            search(lambda seed, x, y, value=value: value, catch=Exception)


@pytest.mark.parametrize("over", [OVER, FEW])
@pytest.mark.parametrize("is_jammed", [lambda seed, x, y: True, lambda seed, x, y: y != 4])
def test_if_most_designs_fail_the_first_error_is_shown(over, is_jammed):
    run, jam = jammed_where(is_jammed)
    with pytest.raises(seqsel.ModelError, match=r"designs that were tried have failed.*jammed"):
        search(run, over, catch=jam)


def test_a_start_that_fails_costs_neither_the_checks_nor_the_store(tmp_path):
    def run(seed, x, y):
        if (x, y) == (0, 0):
            raise ValueError
        return bowl(seed, x, y) + random.Random(seed + 1).random()

    question = {"catch": ValueError, "start": {"x": 0, "y": 0}, "store": tmp_path / "runs"}
    first = search(run, **question)
    again = search(run, **question)
    assert (first.best, first.failed, first.warnings) == ("x=21, y=4", ["x=0, y=0"], [])
    assert (again, again.reused) == (first, first.observations)


@pytest.mark.parametrize("catch", ["ValueError", [ValueError()], KeyboardInterrupt, 3])
def test_catch_takes_only_exceptions(catch):
    with pytest.raises(seqsel.InputError, match="catch must be types of exception"):
        search(bowl, catch=catch)


@pytest.mark.parametrize("workers", [None, 2])
def test_a_design_that_hangs_is_named(monkeypatch, caplog, workers):
    monkeypatch.setattr("seqsel.runtime.watchdog.QUIET_SECONDS", 0.5)

    def run(seed, x, y):
        time.sleep(1.5 * ((x, y) == (3, 3)))
        return bowl(seed, x, y)

    with caplog.at_level(logging.WARNING, "seqsel"):
        search(run, start={"x": 3, "y": 3}, budget=1, checks=False, workers=workers)
    assert "The design x=3, y=3 has run for" in caplog.text
