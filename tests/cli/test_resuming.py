"""`--resume` answers the trace's question, so it refuses any flag that asks another."""

from pathlib import Path

import pytest
from typer.testing import CliRunner

from seqsel import InputError
from seqsel.cli.app import app

SHOP = "import random\nSTAFF = 1\nwaits = [random.expovariate(STAFF) for _ in range(20)]\n"
LIMIT = "90%~of~waits~<=~0.5~+-~2%"
CHEAPEST = f"run --cheapest STAFF --limit {LIMIT} --seed 1"
BEST = "run --min --metric waits --delta 0.05 --seed 1 --procedure Auto(n0=30) --confidence 0.9"
WHAT_IF = (
    f"what-if --metric waits --baseline STAFF=4 --precision 0.05 --cost STAFF --limit {LIMIT} "
    "--procedure Auto(n0=30)"
)


@pytest.fixture(autouse=True)
def shop(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("shop.py").write_text(SHOP)


def run(line):
    command, *flags = [word.replace("~", " ") for word in line.split()]
    words = [command, "shop.py", "--vary", "STAFF=4..6", *flags]
    return CliRunner().invoke(app, words, catch_exceptions=False)


@pytest.mark.parametrize("question", [CHEAPEST, BEST, WHAT_IF])
def test_the_same_flags_may_be_typed_again(question):
    assert run(f"{question} --budget 20 --trace t").exit_code == 3
    assert run(f"{question} --budget 9999 --resume t").exit_code == 0


@pytest.mark.parametrize(
    ("question", "old", "new", "name"),
    [
        (CHEAPEST, "90%", "80%", "limit"),
        (CHEAPEST, "~2%", "~3%", "limit"),
        (CHEAPEST, "cheapest STAFF", "cheapest 9-STAFF", "cheapest"),
        (CHEAPEST, "seed 1", "seed 2", "seed"),
        (BEST, "waits", "max(waits)", "metric"),
        (BEST, "--min", "--max", "goal"),
        (BEST, "0.05", "5%", "delta"),
        (BEST, "30", "40", "procedure"),
        (BEST, "0.9", "0.95", "confidence"),
        (BEST, "--min", f"--min --limit {LIMIT}", "limit"),
        (BEST, "--min", "--min --no-checks", "checks"),
        (WHAT_IF, "--metric waits", "--metric waits --metric max(waits)", "metric"),
        (WHAT_IF, "STAFF=4", "STAFF=5", "baseline"),
        (WHAT_IF, "0.05", "0.01", "precision"),
        (WHAT_IF, "cost STAFF", "cost 2*STAFF", "cost"),
        (WHAT_IF, "90%", "80%", "limit"),
    ],
)
def test_a_flag_that_differs_is_refused_and_a_store_is_offered(question, old, new, name):
    run(f"{question} --budget 20 --trace t")
    recorded = Path("t").read_bytes()
    with pytest.raises(InputError, match=rf"takes {name} from the trace.*--store FILE"):
        run(f"{question.replace(old, new)} --resume t")
    assert Path("t").read_bytes() == recorded
