"""Tables that pass for something else: levels, summaries, settings named like clocks, units."""

import numpy as np
import pandas as pd
import pytest
from tidy import advice, design, means

from seqsel import mcb
from seqsel.errors import InputError
from seqsel.tables.choices import Choices
from seqsel.tables.dataframes import as_table
from seqsel.tables.layout import find_series

WIDE = "1,11.8,9.8\n2,11.9,9.3\n3,11.4,10.7\n4,11.2,10.1\n5,12.3,9.9\n6,12.0,9.1\n"


def log(values, name, gaps=None):
    gaps = np.random.default_rng(1).exponential(size=len(values)) if gaps is None else gaps
    return pd.DataFrame({"time": np.cumsum(gaps), name: values})


def warnings_of_reading(frame):
    choices = Choices(column=[frame.columns[1]])
    return find_series(as_table(frame, choices)).warnings


def test_a_level_logged_at_each_change_is_warned_of(run):
    rng = np.random.default_rng(2)
    walk = np.abs(np.cumsum(rng.choice([-1, 1], 400)))
    for frame in (log(walk, "x"), log(rng.integers(0, 50, 400), "Stock")):
        (warning,) = warnings_of_reading(frame)
        assert "not its average over time" in warning
        assert warning in run("analyze a.csv", frame)["said"]
        both = pd.concat([frame.assign(scenario=name) for name in "AB"])
        assert warning in mcb(both, goal="min").warnings
    assert warning in run("analyze a.csv", frame)["warnings"]
    for frame in (
        log(walk, "queue", gaps=np.full(400, 0.1)),
        log(rng.integers(0, 2, 400), "late"),
        log(rng.integers(0, 50, 400), "time in queue"),
    ):
        assert warnings_of_reading(frame) == []


def test_stated_units_of_time_must_agree(run):
    for text in ("run,A,B\n-,min,h\n" + WIDE, "run,A,B\n-,[s],[min]\n" + WIDE):
        with pytest.raises(InputError, match="different units"):
            run("compare a.csv --min", text)
    assert run("compare a.csv --min", "run,A,B\n-,min,minutes\n" + WIDE)["best"] == "B"
    headed = run("compare a.csv --min", "run,A (min),B (h)\n" + WIDE)
    assert "headings have different units" in headed["said"]

    frame = design(scenario="ABC", run=range(4)).drop(columns="served")
    frame["Units"] = np.where(frame.scenario == "B", "Hours", "Minutes")
    with pytest.raises(InputError, match="different units: 'minutes', 'hours'"):
        run("compare a.csv --min", frame)
    assert list(run("compare a.csv --min --where Units=Minutes")["means"]) == ["A", "C"]
    wards = design(unit=["ICU", "ED"], run=range(4))
    assert run("compare a.csv --min --column wait", wards)["means"] == means(wards, "unit")


@pytest.mark.parametrize("name", ["T", "period"])
def test_a_setting_that_is_named_like_a_clock_is_asked_about(run, name):
    frame = design(policy=["RS", "sS"], **{name: [7, 14, 28]}, run=range(5))
    as_setting, as_clock = advice(run, "compare a.csv --min --column wait", frame)
    truth = frame.groupby(["policy", name]).wait.mean()
    assert list(run(as_setting)["means"].values()) == pytest.approx(list(truth))
    assert run(as_clock)["means"] == means(frame, "policy")
    steps = design(policy=["RS", "sS"], run=range(5), **{name: [7, 14, 21]})
    assert run("compare a.csv --min --column wait", steps)["means"] == means(steps, "policy")


@pytest.mark.parametrize(("heading", "label"), [("No.", "SEM"), ("Essai", "Écart-type"), ("", "")])
def test_a_foot_without_a_number_is_asked_about(run, heading, label):
    as_summary, as_data = advice(run, "compare a.csv --min", f"{heading},A,B\n{WIDE}{label},.2,.3")
    assert run(as_summary)["observations"] == {"A": 6, "B": 6}
    assert run(as_data)["observations"] == {"A": 7, "B": 7}


@pytest.mark.parametrize(
    "text",
    [
        "policy,mean,std,count\nA,12.1,0.37,8\nB,10.0,0.24,8\nC,14.0,0.35,8",
        "Scenario,Average,Minimum,Half Width\nA,12.1,11.2,0.4\nB,10.2,9.1,0.5\nC,14.3,13.1,0.6",
        "Scenario,Reps,Nurses,Wait\nA,30,2,12.1\nB,30,3,10.2\nC,30,4,14.3",
    ],
)
def test_a_table_of_summaries_gets_no_command_to_follow(run, text):
    with pytest.raises(InputError, match=r"not a summary of them\.$"):
        run("compare a.csv --min", text)


def test_the_names_of_customers_are_not_systems(run):
    frame = design(servers=[1, 2], replication=range(4), name=[f"customer{n}" for n in range(15)])
    result = run("compare a.csv --min --column wait", frame)
    assert (result["means"], result["observations"]) == (means(frame, "servers"), {"1": 4, "2": 4})


def test_a_pivot_with_a_column_for_each_run(run):
    frame = design(servers=[1, 2, 3], replication=range(8))
    pivot = frame.pivot(index="servers", columns="replication", values="wait")
    by_rows, _ = advice(run, "compare a.csv --min", pivot.to_csv())
    assert run(by_rows)["means"] == means(frame, "servers")
    assert mcb(pivot, goal="min").means == mcb(pivot.T, goal="min").means
    assert list(mcb(pivot, goal="min").means) == [1, 2, 3]


def test_one_systems_runs_side_by_side_give_one_interval(run):
    frame = design(run=[f"Run {n}" for n in range(1, 5)], step=range(30))
    wide = frame.pivot(index="step", columns="run", values="wait")
    pooled = run("analyze a.csv --systems-in columns", wide)
    tidy = run("analyze a.csv --column wait", frame)
    assert (pooled["low"], pooled["high"]) == pytest.approx((tidy["low"], tidy["high"]))
