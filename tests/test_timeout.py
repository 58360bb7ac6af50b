"""`timeout=` stops a question as a budget does. Here only the model moves the clock."""

import datetime
import math
import random
import types

import pytest
from typer.testing import CliRunner

import seqsel
from seqsel.cli import parsing
from seqsel.cli.app import app

RUNS = []
LIMIT = seqsel.Limit(at_most=0.05, tolerance=0.05)


@pytest.fixture(autouse=True)
def second_a_run(monkeypatch):
    RUNS.clear()
    clock = types.SimpleNamespace(monotonic=lambda: len(RUNS), perf_counter=lambda: len(RUNS))
    for module in (
        "runtime.deadline",
        "runtime.source",
        "runtime.local",
        "questions.search.simulator",
    ):
        monkeypatch.setattr(f"seqsel.{module}.time", clock)


def model(seed, x, y=0):
    RUNS.append(seed)
    return ((x - 7) ** 2 + y**2) / 10 + random.Random(f"{seed} {x} {y}").gauss(0, 1)


def designs():
    return seqsel.grid(seqsel.replications(model), x=[6, 7, 9])


QUESTIONS = {
    "select": lambda **more: seqsel.select(designs(), goal="min", delta=0.1, **more),
    "cheapest": lambda **more: seqsel.cheapest(
        designs(), cost=lambda x: x, subject_to=[LIMIT], **more
    ),
    "what_if": lambda **more: seqsel.what_if(designs(), precision=0.1, **more),
}


@pytest.mark.parametrize("question", QUESTIONS)
def test_a_question_stops_on_time_and_is_resumed_to_the_same_end(question, tmp_path):
    ask = QUESTIONS[question]
    cut = ask(seed=1, crn=True, timeout=datetime.timedelta(minutes=2), trace=tmp_path / "t")
    assert cut.status == "timeout"
    assert 120 <= len(RUNS) <= 125
    assert "The timeout of 120 seconds has passed" in " ".join(str(cut).split())
    if question == "select":
        assert cut.leader is not None
        assert math.isfinite(cut.within)
    assert seqsel.load(tmp_path / "t").run().status == "timeout"
    assert seqsel.resume(tmp_path / "t", designs()).run() == ask(seed=1, crn=True)


def test_a_timeout_that_is_not_reached_changes_nothing():
    assert QUESTIONS["select"](seed=2, timeout=1e9) == QUESTIONS["select"](seed=2)


@pytest.mark.parametrize("size", [13, 40])
def test_a_search_plans_for_its_timeout_and_goes_on(size, tmp_path):
    def search(**more):
        over = dict.fromkeys("xy", range(size))
        question = {"goal": "min", "delta": 1, "seed": 1, "crn": True} | more
        return seqsel.search(seqsel.replications(model), over, **question)

    cut = search(timeout=200, trace=tmp_path / "s")
    assert cut.status == "timeout"
    assert 185 <= len(RUNS) <= 210
    assert "Its estimates, on fresh seeds, with 95% intervals" in str(cut)
    assert search(trace=tmp_path / "s") == search()


@pytest.mark.parametrize("timeout", [0, -1, "10m", math.nan, datetime.timedelta(0)])
def test_a_bad_timeout_is_refused(timeout):
    with pytest.raises(seqsel.InputError, match="timeout must be"):
        QUESTIONS["select"](timeout=timeout)


def test_the_flag_takes_units():
    assert list(map(parsing.seconds, ["90", "90s", "10m", "1.5h"])) == [90, 90, 600, 5400]
    with pytest.raises(seqsel.InputError, match="as in 90s, 10m or 2h"):
        parsing.seconds("soon")


@pytest.mark.parametrize("command", ["run --min", "search --min", "what-if --precision 0.001"])
def test_each_command_takes_it(command, tmp_path, monkeypatch):
    monkeypatch.undo()
    script = tmp_path / "shop.py"
    script.write_text("import random\nN = 1\nwait = random.Random(random.random() + N).random()\n")
    name, *flags = command.split()
    flags += ["--vary", "N=1,2", "--metric", "wait", "--timeout", "0.2s", "--json"]
    done = CliRunner().invoke(app, [name, str(script), *flags], catch_exceptions=False)
    assert done.exit_code == 3
    assert '"status": "timeout"' in done.stdout
