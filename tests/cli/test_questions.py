"""--metric, --limit, --cheapest and --csv."""

import csv
import json
from pathlib import Path

import pytest
from typer.testing import CliRunner

from seqsel import InputError, Limit
from seqsel.cli import parsing
from seqsel.cli.app import app

SHOP = """
import random
TILLS = 1
waits = [random.expovariate(TILLS) for _ in range(20)]
"""
VANS = """
import random, seqsel
def one_day(seed, vans):
    return {"profit": random.gauss(100 - 10 * vans, 5), "late": random.gauss(12 / vans, 1)}
systems = seqsel.grid(seqsel.replications(one_day), vans=range(1, 5))
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("shop.py").write_text(SHOP)
    Path("vans.py").write_text(VANS)


def run(*words):
    return CliRunner().invoke(app, list(words), catch_exceptions=False)


def test_the_best_of_a_metric_within_a_limit():
    flags = "run vans.py --max --metric profit --seed 1 --json --csv out.csv"
    done = run(*flags.split(), "--limit", "late <= 5 +- 0.25")
    assert (done.exit_code, json.loads(done.stdout)["options"]) == (0, {"vans": 3})
    rows = list(csv.DictReader(Path("out.csv").read_text(encoding="utf-8-sig").splitlines()))
    assert [row["outcome"] for row in rows] == ["misses", "misses", "selected", "out"]
    assert float(rows[2]["late"]) == pytest.approx(4, abs=3 / 24**0.5)


@pytest.mark.parametrize(
    ("bound", "status", "said"), [(1.5, 0, "Selected: TILLS=3"), (0.1, 3, "TILLS=4 came nearest")]
)
def test_the_cheapest_variant_of_a_script(bound, status, said):
    # The longest of 20 waits has a mean of 3.6 / TILLS.
    flags = "run shop.py --vary TILLS=4,2,3 --cheapest TILLS --seed 1"
    done = run(*flags.split(), "--limit", f"max(waits) <= {bound} +- 0.1")
    assert (done.exit_code, said in done.stdout) == (status, True)


def test_the_clinic_example():
    result = json.loads(run("example", "clinic", "--json").stdout)
    assert (result["best"], result["warnings"]) == ("nurses=4, doctors=4", [])
    # Three doctors are 92% busy, and see half the patients in time. That needs no long run.
    assert result["observations"]["nurses=6, doctors=3"] < 10_000


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        ("late<=5+-.25", Limit("late", at_most=5, tolerance=0.25)),
        (">= -2e-3 ± 10%", Limit(at_least=-0.002, tolerance=0.0002)),
        ("95% of wait <= 15 +/- 1%", Limit("wait", at_most=15, share=0.95, tolerance=0.01)),
        (
            "sum(w >= 3 for w in x) <= 1 +- 1",
            Limit("sum(w >= 3 for w in x)", at_most=1, tolerance=1),
        ),
    ],
)
def test_a_limit_is_read(text, limit):
    assert parsing.limit(text) == limit


def test_a_percentage_beside_a_rate_is_asked_about():
    with pytest.raises(InputError, match=r"is the tolerance 0\.01, or that share"):
        parsing.limit("lost <= 0.05 +- 1%")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--max --metric profit --limit late<=5", "Cannot read --limit"),
        ("--cheapest vans --delta 1 --limit late<=5+-1", "No delta applies"),
        ("--cheapest vans --max --limit late<=5+-1", "the goal is the cheapest"),
        ("--cheapest van --limit late<=5+-1", "Did you mean 'vans'"),
        ("--max --metric profit --csv vans.py", "will not replace it"),
    ],
)
def test_bad_flags_are_refused(flags, message):
    with pytest.raises(InputError, match=message):
        run("run", "vans.py", *flags.split())
