"""`seqsel what-if`, and the other commands on its trace."""

import csv
import json
from pathlib import Path

import pytest
from typer.testing import CliRunner

from seqsel import InputError, SeqselError
from seqsel.cli.app import app

SHOP = """
import random
TILLS = 1
RULE = "fifo"
waits = [random.expovariate(TILLS) for _ in range(random.choice([2, 20]))]
served, late = len(waits), sum(wait > 1 for wait in waits)
"""
SCRIPT = ["what-if", "shop.py", "--vary", "TILLS=1..2", "--metric", "waits"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("shop.py").write_text(SHOP)


def run(*words):
    return CliRunner().invoke(app, list(words), catch_exceptions=False)


def test_a_script_gives_a_tidy_table():
    flags = "--vary RULE=fifo --baseline RULE=fifo,TILLS=1 --precision waits=0.1 --cost 9*TILLS"
    done = run(*SCRIPT, "--metric", "late per served", *flags.split(), "--seed=1", "--csv=out.csv")
    assert done.exit_code == 0
    rows = list(csv.DictReader(Path("out.csv").read_text(encoding="utf-8-sig").splitlines()))
    assert [(row["cost"], row["metric"], row["verdict"]) for row in rows] == [
        ("9.0", "waits", "baseline"),
        ("9.0", "late", "baseline"),
        ("18.0", "waits", "lower"),
        ("18.0", "late", "lower"),
    ]
    assert float(rows[2]["difference"]) == pytest.approx(-0.5, abs=0.1)
    # One wait in e² is above 1, and about 1,700 waits give a standard error of 0.008.
    assert float(rows[3]["mean"]) == pytest.approx(0.135, abs=0.033)


def test_a_trace_is_resumed_and_reported_but_not_debugged():
    flags = "--precision 0.2 --seed 1 --budget 50 --trace t"
    assert run(*SCRIPT, *flags.split()).exit_code == 3
    with pytest.raises(InputError, match="takes precision from the trace"):
        run(*SCRIPT, "--resume", "t", "--precision", "1")
    done = run(*SCRIPT, "--resume", "t", "--budget", "9999", "--json")
    assert (done.exit_code, json.loads(done.stdout)["status"]) == (0, "done")
    run("report", "t")
    assert "Expect waits to go from" in Path("t.html").read_text(encoding="utf-8")
    with pytest.raises(InputError, match="Use `seqsel report t`"):
        run("debug", "t")


def test_the_ward_example_fits_a_screen():
    done = run("example", "ward", "--budget", "16")
    assert "With beds=28 in place of 24" in " ".join(done.stdout.split())
    assert len(done.stdout.splitlines()) < 30


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--precision", "1", "--precision", "waits=1"], "one --precision for all"),
        (["--metric", "waits per served"], "each metric once"),
        (["--baseline", "TILLS=9"], "fits none"),
    ],
)
def test_bad_flags_are_refused(flags, message):
    with pytest.raises(InputError, match=message):
        run(*SCRIPT, *flags)


def test_a_scripts_frame_gives_its_columns_and_their_percentiles():
    Path("frame.py").write_text(
        "import random, pandas as pd\nTILLS = 1\n"
        "results = pd.DataFrame({'Q Time': [random.random() * TILLS for _ in range(30)], 'n': 2})\n"
    )
    words = ["frame.py", "--vary", "TILLS=1,2", "--metric", "results", "--seed=1"]
    flags = ["--percentile=90", "--procedure=Auto(n0=20)", "--precision=results.Q Time p90=0.1"]
    means = json.loads(run("what-if", *words, *flags, "--json").stdout)["means"]["TILLS=2"]
    assert means["results.n"] == 2
    # 600 uniform values give a standard error of 0.025.
    assert means["results.Q Time p90"] == pytest.approx(1.8, abs=0.1)
    with pytest.raises(SeqselError, match=r"`results\['n'\]`|`results\['Q Time'\]`"):
        run("run", *words, "--min", "--delta=1")


def test_a_scripts_own_percentile_gets_a_remark():
    flags = ["--metric", "median(waits)", "--precision=9", "--procedure=Auto(n0=6)", "--seed=1"]
    said = " ".join(run(*SCRIPT, *flags).stdout.split())
    assert "For 'median(waits)': this looks like the mean of each run's own percentile" in said


def test_run_writes_a_report_and_refuses_at_once_one_that_it_cannot_write():
    words = ["run", *SCRIPT[1:], "--min", "--delta=1", "--seed=1", "--procedure=Auto(n0=6)"]
    assert run(*words, "--report=shop.html").exit_code == 0
    assert "TILLS=2" in Path("shop.html").read_text(encoding="utf-8")
    with pytest.raises(InputError, match="folder that exists"):
        run(*words, "--report=nowhere/shop.html", "--trace=t")
    assert not Path("t").exists()
