import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import typer

from seqsel import analysis
from seqsel.cli.analyze import analyze
from seqsel.cli.compare import compare
from seqsel.comparison import mcb
from seqsel.errors import InputError

app = typer.Typer()
app.command()(compare)
app.command()(analyze)
RNG = np.random.default_rng(1)
RUNS = pd.DataFrame({"A": RNG.normal(0, 1, 600), "B": RNG.normal(1, 5, 600)})


@pytest.fixture
def run(tmp_path, capsys):
    def run(command, frame, *flags):
        frame.to_csv(tmp_path / "out.csv", index=False)
        app([command, str(tmp_path / "out.csv"), *flags], standalone_mode=False)
        captured = capsys.readouterr()
        return captured._replace(err=" ".join(captured.err.split()))

    return run


@pytest.mark.parametrize(
    ("rows", "flags", "method"),
    [
        (600, [], "bmev"),
        (30, [], "replications"),
        (600, ["--replications"], "replications"),
        (600, ["--method", "bm"], "bm"),
    ],
)
def test_compare_prints_what_mcb_gives(run, rows, flags, method):
    out, err = run("compare", RUNS[:rows], "--min", "--json", *flags)
    assert json.loads(out) == mcb(RUNS[:rows], goal="min", method=method).to_dict()
    assert ("as independent replications" in err) == (method == "replications")


def test_results_go_to_stdout_and_remarks_to_stderr(run, tmp_path):
    out, err = run("compare", RUNS, "--max", "--plot", str(tmp_path / "plot.svg"))
    assert out.startswith("Best: B")
    assert out == f"{replace(mcb(RUNS, goal='max'), warnings=[])}\n"
    assert "Read 600 rows" in err
    assert "Warning: The variances are unequal" in err
    assert "not the best" in (tmp_path / "plot.svg").read_text()


def test_rows_within_replications_count_once_by_their_mean(run):
    frame = RUNS.assign(rep=np.arange(600) // 60)
    means = frame[np.arange(600) % 60 >= 5].groupby("rep").mean()
    compared = json.loads(run("compare", frame, "--min", "--json", "--warmup", "5").out)
    expected = mcb(means, goal="min", method="replications").intervals["B"]
    assert compared["intervals"]["B"] == pytest.approx(expected)
    analyzed = json.loads(run("analyze", frame, "--column", "A", "--json", "--warmup", "5").out)
    assert analyzed["low"] == pytest.approx(analysis.replication_interval(means.A).low)


def test_analyze_drops_the_warm_up(run):
    x = RUNS.A.to_numpy() + 20 * (np.arange(600) < 50)
    result = json.loads(run("analyze", pd.DataFrame({"wait": x}), "--json").out)
    assert result["warmup"] == analysis.mser(x) >= 50
    assert result["high"] == pytest.approx(analysis.batch_means(x[result["warmup"] :]).high)


def test_analyze_one_system_of_a_long_file(run):
    out, _ = run("analyze", RUNS.melt(), "--system", "B", "--method", "abatch", "--warmup", "0")
    assert out == f"Mean of B: {analysis.abatch(RUNS.B)}".split("\nWarning")[0] + "\n"


def test_analyze_warns_of_a_run_that_never_settles(run):
    assert "may not have settled" in run("analyze", RUNS[["A"]].abs().cumsum()).err


@pytest.mark.parametrize(
    ("command", "frame", "flags", "message"),
    [
        ("compare", RUNS, [], "--min"),
        ("compare", RUNS[["A"]], ["--min"], "only one system"),
        ("compare", RUNS, ["--min", "--method", "bm", "--replications"], "does not go with"),
        ("analyze", RUNS, [], "--column"),
        ("analyze", RUNS.melt(), [], "--system"),
        ("analyze", RUNS, ["--column", "A", "--method", "magic"], "--method"),
    ],
)
def test_bad_usage(run, command, frame, flags, message):
    with pytest.raises(InputError, match=message):
        run(command, frame, *flags)
