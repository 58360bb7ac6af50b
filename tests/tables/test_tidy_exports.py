"""Tables in the shapes that simulators export, through the command and through `mcb`."""

import io
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from tidy import advice, design, means

from seqsel import analysis, mcb
from seqsel.errors import InputError
from seqsel.tables import recorded
from seqsel.tables.files import reading

PREAMBLE = (
    '"BehaviorSpace results (NetLogo 6.4.0)"\n"bank.nlogo"\n"tills"\n"02/03/2026 09:00:00:000"\n'
    '"min-pxcor","max-pxcor","min-pycor","max-pycor"\n"-8","8","-8","8"\n'
)


def test_a_scenario_number_and_the_parameters_that_repeat_it_are_one_key(run):
    frame = design(scenario=range(3), run=range(4)).assign(nurses=lambda f: f.scenario + 5, beds=9)
    # Under common seeds, a measure can repeat as regularly as a parameter.
    frame["arrivals"] = frame.run.map({0: 91, 1: 88, 2: 93, 3: 97})
    result = run("compare a.csv --min --column wait", frame.set_index(frame.run.values).to_csv())
    assert result["means"] == means(frame, "scenario")
    assert (
        "Took 'scenario' as the scenario and 'wait' as the data. Left out '' (index); 'run' (run); "
        "'served' (not chosen); 'nurses', 'arrivals' (parameter); 'beds' (constant)."
    ) in result["said"]


def test_each_measure_gets_a_whole_command(run):
    frame = design(policy=["old", "new"], rep=range(4)).rename(columns={"wait": "Bob's $wait"})
    commands = advice(run, "compare a.csv --max --confidence 0.9 --paired", frame)
    for command, column in zip(commands, ["Bob's $wait", "served"], strict=True):
        result = run(command)
        assert result["means"] == means(frame, "policy", column)
        assert (result["goal"], result["confidence"], result["paired"]) == ("max", 0.9, True)


def test_parameters_and_constants_are_never_systems(run):
    frame = design(iteration=range(4), tills=[2, 3, 4]).drop(columns="served")
    frame = frame.assign(RunId=range(12), Step=100, width=20).sample(frac=1, random_state=1)
    [command] = advice(run, "compare a.csv --max", frame)
    assert command == "seqsel compare a.csv --max --json --by tills --column wait"
    assert run(command)["means"] == run("compare a.csv --max --column wait")["means"]
    assert run(command)["means"] == means(frame, "tills")

    wide = design(rep=range(6)).rename(columns={"wait": "A", "served": "B"}).assign(width=20)
    assert list(run(advice(run, "compare a.csv --max", wide)[0])["means"]) == ["A", "B"]


def test_a_system_in_which_nobody_waits_is_no_constant(run):
    assert run("compare a.csv --min", "A,B\n0,0\n0,4.5\n0,3.5\n0,6.1\n")["best"] == "A"


@given(seed=st.integers(0, 999), order=st.permutations(["tills", "speed", "rep"]))
def test_a_grid_in_any_order_is_read_or_leads_to_the_right_call(seed, order):
    levels = {"tills": [2, 3, 5], "speed": [0.5, 1.5], "rep": [1, 2, 3]}
    data = design(seed, **{name: levels[name] for name in order})
    data = data.sample(frac=1, random_state=seed) if seed % 2 else data
    try:
        result = mcb(data, goal="min", column="wait")
    except InputError:
        result = eval(advice(mcb, data, goal="min", column="wait")[0])
    expected = data.groupby(["tills", "speed"]).wait.mean()
    assert sorted(result.means.values()) == pytest.approx(sorted(expected))


def test_a_grid_without_replications_gets_no_command(run):
    frame = design(cost=[1.5, 2.5], size=[10, 20, 40], rate=[3, 5])
    assert advice(run, "compare a.csv --min --column wait", frame) == []


@pytest.mark.parametrize("flags", ["", "--by ExpName"])
@pytest.mark.parametrize(
    ("heading", "names"),
    [("ResponseName", ["x", "y"]), ("what", ["Wait", "Served"]), ("what", ["x", "y"])],
)
def test_stacked_measures_are_never_averaged(run, flags, heading, names):
    tidy = design(ExpName=["two", "three"], RepNum=range(5))
    tidy.columns = ["ExpName", "RepNum", *names]
    stacked = tidy.melt(["ExpName", "RepNum"], var_name=heading, value_name="Average")
    commands = advice(run, f"compare a.csv --min {flags}", stacked)
    for command, name in zip(commands, names, strict=True):
        assert f"--where {heading}={name}" in command
        assert run(command)["means"] == means(tidy, "ExpName", name)


def test_a_label_within_runs_does_not_split_the_systems(run):
    frame = design(scenario=["a", "b"], run=range(4), patient=range(10))
    frame["arrived by"] = np.random.default_rng(1).choice(["foot", "ambulance"], len(frame))
    pooled, apart = advice(run, "compare a.csv --min --column wait", frame)
    assert run(pooled)["means"] == means(frame, "scenario")
    assert len(run(apart)["means"]) == 4


def test_where(run):
    frame = design(tills=[2, 3, 4], speed=[0.5, 1.0], rep=range(4))
    line = "compare a.csv --min --column wait --where speed=1"
    kept = frame[(frame.speed == 1) & (frame.tills > 2)]
    assert run(f"{line} --where tills=3 --where tills=4", frame)["means"] == means(kept, "tills")
    result = mcb(frame, goal="min", column="wait", where={"speed": 1, "tills": [3, 4]})
    assert result.to_dict()["means"] == means(kept, "tills")
    for condition, message in [
        ("tills", "COLUMN=VALUE"),
        ("till=2", "'tills'"),
        ("tills=9", "'9'"),
    ]:
        with pytest.raises(InputError, match=message):
            run(f"{line} --where {condition}")


@pytest.mark.parametrize("has_run", [True, False])
def test_steps_are_never_replications(run, has_run):
    frame = design(tills=[2, 3], rep=range(4), step=range(15))
    frame["[run number]"] = frame.index // 15 + 1
    columns = ["[run number]"] * has_run + ["tills", "step", "wait", "served"]
    text = frame[columns].rename(columns={"step": "[step]"}).to_csv(index=False, quoting=1)
    result = run("compare a.csv --min --column wait --warmup 3", PREAMBLE + text)
    expected = frame[frame.step >= 3].groupby(["tills", "rep"]).wait.mean().unstack(0)
    by_hand = mcb(dict(expected.items()), goal="min", method="replications")
    assert result["observations"] == {"2": 4, "3": 4}
    assert result["intervals"]["2"] == pytest.approx(by_hand.intervals[2])


@pytest.mark.parametrize("columns", [["wait"], ["wait", "served"]])
def test_a_preamble_as_long_as_the_table(run, columns):
    frame = design(tills=[2, 3], rep=range(3)).assign(**{"[run number]": range(1, 7), "[step]": 9})
    text = frame[["[run number]", "tills", "[step]", *columns]].to_csv(index=False)
    assert run("compare a.csv --min --column wait", PREAMBLE + text)["means"] == means(
        frame, "tills"
    )


@pytest.mark.parametrize(("heading", "method"), [("day", "replications"), ("step", "bmev")])
def test_a_few_days_pass_for_replications_but_steps_do_not(run, heading, method):
    frame = design(scenario=["a", "b"], **{heading: range(1, 31)})
    assert run("compare a.csv --min --column wait", frame)["method"] == method


def test_netlogos_spreadsheet_form_is_named(run):
    with pytest.raises(InputError, match="Export its table"):
        run("compare a.csv --min", PREAMBLE + '"[run number]","1","2"\n"tills","2","3"\n')


def with_summaries(frame, label=""):
    """Write a table as JaamSim does: each scenario ends with its mean and half-width."""
    lines = ["Scenario\tReplication\t[Till].Wait\t"]
    for name, rows in frame.groupby("scenario"):
        lines += [f"{name}\t{row.rep}\t{row.wait}\t" for row in rows.itertuples()]
        lines.append(f"{name}\t{label}\t{rows.wait.mean():.5f}\t0.71")
    return "\n".join(lines)


@pytest.mark.parametrize("label", ["", "Mean"])
@pytest.mark.parametrize("flags", ["", "--column [Till].Wait --ignore Replication"])
def test_summary_rows_are_never_data(run, label, flags):
    frame = design(scenario=[1, 2, 3], rep=range(1, 6))
    result = run(f"compare a.csv --min {flags}", with_summaries(frame, label))
    assert result["observations"] == dict.fromkeys("123", 5)
    assert result["means"] == means(frame, "scenario")
    assert "Passed over summary rows: 7, 13, 19." in result["said"]


def test_no_command_cuts_off_data_below_a_bad_row(run):
    frame = design(scenario=["a", "b"], rep=[1, 2, None, 4]).drop(columns="served")
    assert advice(run, "compare a.csv --min", frame) == []


def test_files_that_name_their_series_alike_are_named_after_themselves(run):
    a, b = (design(seed, scenario=[1], rep=range(1, 6)) for seed in (1, 2))
    expected = pytest.approx({"a": a.wait.mean(), "b": b.wait.mean()})
    line = "compare a.csv b.csv --min"
    assert run(line, with_summaries(a), with_summaries(b))["means"] == expected
    scalars = [
        f.melt("rep", ["wait", "served"], var_name="name").assign(module="Net.sink") for f in (a, b)
    ]
    assert run(line, *(f[f.name == "wait"] for f in scalars))["means"] == expected
    assert run(advice(run, line, *scalars)[0])["means"] == expected


@pytest.mark.parametrize("units", [",-,min", ",,patients", ",,(s)"])
@pytest.mark.parametrize("flags", ["", "--header 1"])
def test_a_row_of_units_and_no_break_spaces_make_no_difference(run, units, flags):
    frame = design(scenario=["Base case", "Extra"], replication=range(4)).drop(columns="served")
    text = frame.to_csv(index=False).replace("\n", f"\n{units}\n", 1).replace(" ", "\xa0", 2)
    assert run(f"compare a.csv --min {flags}", text)["means"] == means(frame, "scenario")


def test_columns_that_are_measures_get_a_warning(run):
    frame = design(run_number=range(6))
    [as_systems] = advice(run, "compare a.csv --min", frame)
    warned = run(as_systems)
    assert "look like different measures" in warned["said"]
    frame.columns = ["run_number", "wait now", "wait then"]
    assert len(run("compare a.csv --min", frame)["warnings"]) == len(warned["warnings"]) - 1


@pytest.mark.parametrize(
    "factors",
    [
        {"scenario": ["a", "b"], "run": range(5), "patient": range(40)},
        {"scenario": ["a", "b"], "run": range(30)},
        {"scenario": ["a", "b"], "time": range(200)},
    ],
)
def test_the_function_and_the_command_agree(run, factors):
    frame = design(**factors)
    result = mcb(frame, goal="min", column="wait", by="scenario", delta=0.01).to_dict()
    printed = run("compare a.csv --min --column wait --by scenario --delta 0.01", frame)
    assert result | {"notes": [], "said": printed["said"]} == printed
    assert result["observations"]["a"] == len(factors.get("run") or factors["time"])


@pytest.mark.parametrize("name", ["now", "trial", "time", "run"])
def test_a_system_with_a_bookkeeping_name_is_asked_about(run, name):
    data = pd.DataFrame(np.random.default_rng(1).normal([3, 8, 9], 1, (9, 3)), None, [name, *"AB"])
    assert eval(advice(mcb, data, goal="min")[0]).best == name
    kept, dropped = advice(run, "compare a.csv --min", data)
    assert (run(kept)["best"], list(run(dropped)["means"])) == (name, ["A", "B"])
    assert list(analysis.bonferroni(data)) == [name, "A", "B"]


@pytest.mark.parametrize("name", ["trial", "treatment"])
def test_counts_under_an_everyday_name_are_asked_about(name):
    data = pd.DataFrame(np.random.default_rng(1).poisson([2, 9, 9], (30, 3)), None, [name, *"AB"])
    assert eval(advice(mcb, data, goal="min")[0]).best == name


def test_analyze_prints_a_command_for_each_system(run):
    frame = design(scenario=["a", "b"], rep=range(5))
    commands = advice(run, "analyze a.csv --column wait", frame)
    assert {run(line)["name"]: run(line)["mean"] for line in commands} == means(frame, "scenario")


def test_sizes_are_checked_before_the_work(run, monkeypatch):
    wide = pd.DataFrame(np.random.default_rng(1).random((3, 1100))).add_prefix("s")
    monkeypatch.setattr("seqsel.tables.doubts.summary_row", None)
    with pytest.raises(InputError, match="2 to 1,000 systems, not 1,100"):
        run("compare a.csv --min", wide)
    monkeypatch.setattr(reading, "MOST_CELLS", 3000)
    monkeypatch.setattr(reading, "ColumnBuilder", None)
    with pytest.raises(InputError, match="3 lines of 1,100 columns"):
        run("compare a.csv --min")


def test_a_workbook_is_refused_at_its_first_cell_past_the_limit(run):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.active.cell(1, 16384, 1.5)
    book.save(saved)
    Path("a.xlsx").write_bytes(saved.getvalue())
    with pytest.raises(InputError, match="10,000 columns"):
        run("compare a.xlsx --min")


def test_running_out_of_memory_is_bad_input(run, monkeypatch):
    monkeypatch.setattr(recorded, "read_table", lambda *_: bytearray(2**62))
    with pytest.raises(InputError, match="too large for the memory"):
        run("compare a.csv --min")
