"""Tables that invite a wrong reading are asked about, and their harmless look-alikes are not."""

import json

import numpy as np
import pandas as pd
import pytest
from tidy import advice, design, means

from seqsel import mcb
from seqsel.errors import InputError

WAITS = [8.88, 7.28, 5.66, 8.66, 7.01, 8.18, 8.54, 6.83, 7.79, 9.95, 8.94, 6.45]
NAMES = ["Ann", "Bo", "Cy", "Di", "Ed", "Flo", "Gus", "Hal", "Ida", "Jo", "Kit", "Lu"]
LABELS = {
    "date": [f"2025-01-{day:02}" for day in range(1, 13)],
    "when": [f"{day} Jan 2025" for day in range(11, 23)],
    "label": [f"Rep {number}" for number in range(1, 13)],
    "who": NAMES,
}
SWEEPS = {
    "a row a run": design(sweep=range(3), run=range(1, 6)),
    "seeds in no order": design(sweep=range(2), Seed=[42, 7, 1234, 13]),
    "named runs": design(sweep=range(2), run=["Run 1", "Run 2", "Run 3"]),
    "patients": design(sweep=range(2), run=range(4), patient=range(12)),
    "a longer second": design(sweep=range(2), rep=range(7)).iloc[[0, 1, 2, *range(7, 14)]],
    "an index": design(sweep=range(3), run=range(4)).reset_index(),
}


@pytest.mark.parametrize("frame", SWEEPS.values(), ids=list(SWEEPS))
def test_run_numbers_that_start_again(run, frame):
    table, first = frame.drop(columns="sweep"), frame[frame.sweep == 0]
    for command in ("analyze", "compare --min"):
        with pytest.raises(InputError, match=f"line {len(first) + 2}:.* start again"):
            run(f"{command} a.csv --column wait", table)
    only_first, as_parts = advice(run, "analyze a.csv --column wait")
    assert run(only_first)["mean"] == pytest.approx(first.wait.mean())
    by_run = frame.groupby(frame.columns[frame.columns.get_loc("sweep") + 1]).wait.mean()
    assert run(as_parts)["mean"] == pytest.approx(by_run.mean())


def test_they_are_asked_about_within_a_system_and_in_a_frame():
    data = design(sweep=range(2), policy="AB", run=range(4)).drop(columns="sweep")
    *_, as_parts = advice(mcb, data, goal="min", column="wait")
    assert eval(as_parts).observations == {"A": 4, "B": 4}


@pytest.mark.parametrize(
    ("frame", "flags"),
    [
        (design(step=range(15), policy="AB", run=range(4)), ""),
        (design(policy="AB", run=range(4), patient=range(9)).sort_values("patient"), ""),
        (design(run=range(4), visit=range(9), policy="AB").drop(columns="visit"), ""),
        (design(policy="AB", tills=[2, 3], run=range(4)), "--by policy"),
        (design(policy="AB", ward="xy", run=range(4)), "--ignore ward"),
    ],
)
def test_runs_that_take_turns_for_a_plain_reason_are_read(run, frame, flags):
    result = run(f"compare a.csv --min --column wait {flags}", frame)
    assert (result["means"], result["observations"]) == (means(frame, "policy"), {"A": 4, "B": 4})


def wide(names, levels):
    values = np.random.default_rng(1).normal(levels, 1, (10, len(levels))).round(2)
    return pd.DataFrame(values, columns=names).rename_axis("Run Number").reset_index()


@pytest.mark.parametrize(
    ("names", "levels"),
    [
        (["Arrivals", "Mean Q Time Desk", "Mean Q Time Till"], [100, 5, 5]),
        (["Mean Q Time Recep", "Mean Q Time Nurse"], [4, 30]),
        (["avg_wait", "avg_queue_length"], [5, 5]),
        (["stay", "occupancy"], [6, 80]),
        (["mean", "stddev"], [5, 5]),
        (["median", "min", "max"], [20, 5, 40]),
        (["wait_mean", "wait_sd"], [5, 5]),
    ],
)
def test_measures_and_summaries_are_not_ranked_unasked(run, names, levels):
    data = wide(names, levels)
    with pytest.raises(InputError, match="measures or summaries, not systems"):
        mcb(data, goal="min")
    [as_systems] = advice(run, "compare a.csv --min", data)
    assert list(run(as_systems)["means"]) == names


@pytest.mark.parametrize(
    ("names", "levels"),
    [
        (["Mean wait A", "Mean wait B"], [4, 30]),
        (["mean wait, 2 nurses", "mean wait, 3 nurses"], [30, 4]),
        (["shared queue", "part time", "low cost"], [5, 5.5, 6]),
        (["Min", "Max"], [4, 30]),
    ],
)
def test_systems_with_one_sign_of_that_are_ranked(names, levels):
    assert list(mcb(wide(names, levels), goal="min").means) == names


@pytest.mark.parametrize("name", ["system", "System No", "group"])
@pytest.mark.parametrize("runs", [1, 3])
def test_a_count_under_a_scenarios_heading(run, name, runs):
    frame = design(replication=range(runs), time=range(40)).drop(columns="served")
    frame[name], frame["limit"] = np.random.default_rng(1).poisson(1.5, len(frame)), np.inf
    with pytest.raises(InputError, match=f"'{name}' is a clock or a count, use --ignore"):
        run("compare a.csv --min --column wait", frame)
    *_, as_count = advice(run, "analyze a.csv --column wait --warmup 0")
    result = run(as_count)
    assert (result["name"], result["mean"]) == ("wait", pytest.approx(frame.wait.mean()))


def test_numbered_systems_may_have_unequal_runs_in_any_order(run):
    frame = design(system=[1, 2, 3], run=range(6))[:-2]
    for table in (frame.sample(frac=1, random_state=1), frame.drop(columns="run")):
        assert run("compare a.csv --min --column wait", table)["means"] == means(frame, "system")


def with_bad_start(heading, bad):
    rows = zip(LABELS[heading], [*bad, *WAITS[len(bad) :]], strict=True)
    return f"{heading},wait\n" + "".join(f"{label},{wait}\n" for label, wait in rows)


@pytest.mark.parametrize("heading", LABELS)
@pytest.mark.parametrize("bad", [["#DIV/0!"], ["failed"], [""], ["", ""], ["oops", "again"]])
def test_a_bad_first_value_never_displaces_the_header(run, heading, bad):
    line, text = "analyze a.csv --column wait --replications", with_bad_start(heading, bad)
    # Names that are all different cannot show which row is data, so the user is asked.
    with pytest.raises(InputError, match=r"line 2: .*(not a number|gap)|Cannot tell") as caught:
        run(line, text)
    if "Cannot tell" in str(caught.value):
        assert heading == "who"
        line = advice(run, line)[0]
        assert "--header 1" in line
    if not bad[0]:
        assert run(f"{line} --skip-gaps")["mean"] == pytest.approx(np.mean(WAITS[len(bad) :]))


@pytest.mark.parametrize("top", ["Summary,,\nTime:,1000,\n,,\n", "Seed,1,\n", "2025-01-01,,\n"])
def test_a_title_that_is_padded_with_commas(run, top):
    frame = design(Class=["Queue", "Mill"], Object=range(5))[["Class", "wait", "served"]]
    result = run("compare a.csv --min --column wait", top + frame.to_csv(index=False))
    assert result["means"] == means(frame, "Class")


def test_rows_of_attributes_above_the_numbers(run):
    attributes = [f"r{n},attr,{key},Demo," for n in range(4) for key in ("configname", "network")]
    scalars = [f"r{n},scalar,,,{WAITS[n]}" for n in range(4)]
    text = "\n".join(["run,type,key,setting,value", *attributes, *scalars])
    result = run("analyze a.csv --column value --where type=scalar", text)
    assert result["mean"] == pytest.approx(np.mean(WAITS[:4]))


@pytest.mark.parametrize("name", ["MacroRep#", "SimRun", "Versuch"])
def test_a_column_of_runs_is_known_or_can_be_named(run, name):
    frame, line = design(point=range(3), **{name: range(5)}), "compare a.csv --max --column wait"
    if name == "Versuch":
        with pytest.raises(InputError, match="if one numbers the runs, --run"):
            run(line, frame)
        line += " --run versuch"
    assert run(line, frame)["means"] == means(frame, "point")


@pytest.mark.parametrize(
    ("text", "form"),
    [
        (json.dumps({"a": WAITS, "b": WAITS}), "holds JSON"),
        (json.dumps([{"wait": 1.5}, {"wait": 2.5}], indent=2), "holds JSON"),
        ('{"wait": 1.5}\n{"wait": 2.5}\n', "holds JSON"),
        (json.dumps(WAITS), "holds JSON"),
        ('<?xml version="1.0"?>\n<wait>1.5</wait>\n', "holds XML"),
        ("Run 1 of 2\nMean wait: 3.5 minutes on average\nServed 90\n" * 2, "looks like a report"),
        ("Results\nRun,1\nQueue,mean,3.5\nDesk,busy,share,0.8\nEnd of run\n" * 2, "a report"),
    ],
)
def test_what_is_no_table_is_named(run, text, form):
    with pytest.raises(InputError, match=f"{form}, not a table"):
        run("analyze a.csv", text)


def test_column_names_match_in_any_letter_case(run):
    frame = design(Policy="AB", Größe=[1, 2], run=range(4))
    line = "compare a.csv --min --column WAIT --by policy --where GRÖSSE=1 --ignore Served"
    assert run(line, frame)["means"] == means(frame[frame.Größe == 1], "Policy")
    frame["Wait"] = frame.wait + 1
    assert run(line.replace("WAIT", "Wait").replace("=1", "=2"), frame)["means"] == means(
        frame[frame.Größe == 2], "Policy", "Wait"
    )
    with pytest.raises(InputError, match="no column 'WAIT'"):
        run(line)


def with_fixed_seed(outputs, **factors):
    """Return five runs of each system, in which `outputs` depend on the system alone."""
    frame = design(iteration=range(5), **factors).drop(columns="served")
    frame.insert(0, "RunId", range(len(frame)))
    frame.insert(2, "seed", 42)
    for name, values in outputs.items():
        frame.insert(3, name, np.tile(values, 5))
    return frame


GRID = {"beds": [0.1, 0.2, 0.3], "staff": [2, 3]}
LONG = [0.20541873, 0.91827364, 0.5517209, 0.33019284, 0.7120398, 0.10293847]


@pytest.mark.parametrize(
    ("outputs", "factors"),
    [
        ({"spread": LONG}, GRID),
        ({"spread": LONG, "peak": LONG[::-1]}, GRID),
        ({"spread": np.round(LONG, 2)}, GRID),
        ({"treated": [96, 104, 91, 98, 107, 92]}, GRID),
        ({"spread": LONG[:3]}, {"beds": [10, 20, 40]}),
    ],
    ids=["long", "two outputs", "rounded", "whole", "one parameter"],
)
def test_an_output_under_a_fixed_seed_is_not_taken_for_the_scenario(run, outputs, factors):
    frame = with_fixed_seed(outputs, **factors)
    line = "compare a.csv --min --column wait"
    with pytest.raises(InputError, match="may be an output"):
        run(line, frame)
    with pytest.raises(InputError, match="may be an output"):
        mcb(frame, goal="min", column="wait")
    result = run(advice(run, line)[0])
    expected = frame.groupby(list(factors)).wait.mean()
    assert list(result["means"].values()) == pytest.approx(list(expected))
    assert f"Took {', '.join(map(repr, factors))} as the scenario" in result["said"]


def test_a_parameter_of_long_decimals_can_be_confirmed(run):
    frame = design(rate=LONG[:3], run=range(5))
    [confirmed] = advice(run, "compare a.csv --min --column wait", frame)
    assert run(confirmed)["means"] == means(frame, "rate")


@pytest.mark.parametrize(
    "rates", [[0.1, 0.2, 0.1 + 0.2], np.float32([0.1, 0.2, 0.3]), [125_001, 250_001, 1_000_001]]
)
def test_parameters_as_people_set_them_need_no_question(rates):
    frame = design(rate=rates, run=range(5))
    assert len(mcb(frame, goal="min", column="wait").means) == 3


def test_the_numbers_of_design_points_need_no_question(run):
    frame = with_fixed_seed({"point": range(1, 7)}, **GRID)
    assert run("compare a.csv --min --column wait", frame)["means"] == means(frame, "point")


def test_an_output_with_ties_has_no_parameters_pattern(run):
    frame = with_fixed_seed({"treated": [96, 104, 91, 96, 107, 92]}, **GRID)
    result = run("compare a.csv --min --column wait", frame)
    assert "Took 'beds', 'staff' as the scenario" in result["said"]


def quoted_whole(row):
    return '"' + row.replace('"', '""') + '"'


def rows_of(template):
    return [template.format("AB"[n % 2], n // 2, wait) for n, wait in enumerate(WAITS)]


@pytest.mark.parametrize(
    ("header", "template", "padding"),
    [
        ('policy,"run","wait"', '{},"{}","{}"', ""),
        ('"policy","run","wait"', '"{}",{},{}', ";;"),
        ("policy,run,wait", "{},{},{}", ""),
        ("policy;run;wait", "{};{};{}", ""),
        ("policy\trun\twait", "{}\t{}\t{}", ""),
    ],
)
@pytest.mark.parametrize("flags", ["", "--header 2", "--delimiter comma"])
def test_rows_that_a_spreadsheet_quoted_whole(run, header, template, padding, flags):
    lines = [quoted_whole(row) + padding for row in [header, *rows_of(template)]]
    with pytest.raises(InputError, match=r"line 2: The whole row is inside .* Excel"):
        run(f"compare a.csv --min --column wait {flags}", "\r\n".join(["Ward model", *lines]))


@pytest.mark.parametrize("position", [0, 4, 12])
def test_a_spreadsheet_quotes_only_the_rows_that_had_quotes(run, position):
    lines = ["policy,run,wait", *rows_of("{},{},{}")]
    start, _, end = lines[position].rpartition(",")
    lines[position] = quoted_whole(f'{start},"{end}"')
    with pytest.raises(InputError, match=f"line {position + 1}: The whole row is inside"):
        run("compare a.csv --min --column wait", "\n".join(lines))


@pytest.mark.parametrize(
    "lines",
    [
        ['"wait, in minutes"', *(f'"{wait}"'.replace(".", ",") for wait in WAITS)],
        ['"Ward, 2025"', "", "run,wait", *(f"{n},{wait}" for n, wait in enumerate(WAITS))],
        ['"The ""new"" ward"', '"run","wait"', *(f'"{n}","{w}"' for n, w in enumerate(WAITS))],
    ],
)
def test_quoted_numbers_and_titles_are_still_read(run, lines):
    result = run("analyze a.csv", "\n".join(lines))
    assert result["mean"] == pytest.approx(np.mean(WAITS))


def test_a_quoted_label_before_a_gap_is_no_quoted_row(run):
    label = quoted_whole('Ward "A", east')
    lines = ["scenario,wait", f"{label},", *(f"{label},{wait}" for wait in WAITS)]
    result = run("analyze a.csv --skip-gaps", "\n".join(lines))
    assert result["mean"] == pytest.approx(np.mean(WAITS))
