"""What spreadsheets add to output: units, durations, systems along rows, and formulas."""

import json
from datetime import datetime, time, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest
import typer

from seqsel import analysis
from seqsel.cli.analyze import analyze
from seqsel.cli.compare import compare
from seqsel.comparison import mcb
from seqsel.errors import InputError
from seqsel.tables.derived import formulas
from seqsel.tables.summaries import summary_row

app = typer.Typer()
app.command()(compare)
app.command()(analyze)
A, B, C = np.random.default_rng(1).normal([[30], [27], [24]], 2, (3, 12))
RUNS = "Run 1,Run 2,Run 3"
SIDEWAYS = "Old,5.5,7.5,5\nNew,3.5,1.5,4\n"


@pytest.fixture
def run(tmp_path, capsys):
    """Compare text, a frame or a workbook; give the result, and the remarks on one line."""

    def run(content, *flags, command=("compare", "--min")):
        path = tmp_path / "out"
        if isinstance(content, openpyxl.Workbook):
            content.save(path)
        else:
            text = content if isinstance(content, str) else content.to_csv(index=False)
            path.write_text(text, encoding="utf-8")
        capsys.readouterr()
        app([*command, str(path), "--json", *flags], standalone_mode=False)
        out, err = capsys.readouterr()
        return json.loads(out), " ".join(err.split())

    return run


def book(values, *formats):
    made = openpyxl.Workbook()
    made.active.append(["A", "B"])
    for value in values:
        made.active.append([value, value])
        for cell, number_format in zip(made.active[made.active.max_row], formats * 2, strict=False):
            cell.number_format = number_format
    return made


@pytest.mark.parametrize(
    ("cells", "values", "said"),
    [
        (["79.7%", "-5 %", "0"], [79.7, -5, 0], "percentages"),
        (["79,7 %", "5,25 %", "8 %"], [79.7, 5.25, 8], "percentages"),
        (["£3,233.82", "-£5.00", "£-4"], [3233.82, -5, -4], "in £"),
        (["3.233,82 €", "-5,00\xa0€", "4 €"], [3233.82, -5, 4], "in €"),
        (["CHF 3'233.80", "CHF 5", "9 CHF"], [3233.8, 5, 9], "in CHF"),
        (["$ (1,200.50)", "($3.00)", "$ -  "], [-1200.5, -3, 0], "as negative"),
        (["7.5", "(1,200.50)", "3"], [7.5, -1200.5, 3], "as negative"),
        (["$7.50", "2.25", "3.00"], [7.5, 2.25, 3], "in $ too"),
        (["00:27:03", "0:05:30.6", "0:41:00"], [27.05, 5.51, 41], "in minutes"),
        (["26:00:30", "0 days 00:05:00", "1 day, 0:01:00"], [1560.5, 5, 1441], "in minutes"),
        (["27:03", "5:30", "41:00"], [27.05, 5.5, 41], "hours if h:mm"),
    ],
)
@pytest.mark.parametrize("separator", [",", ";"])
def test_units_in_text(run, cells, values, said, separator):
    result, remarks = run(pd.DataFrame({"A": cells, "B": cells}).to_csv(sep=separator))
    assert result["means"] == pytest.approx(dict.fromkeys("AB", np.mean(values)))
    assert said in remarks


@pytest.mark.parametrize(
    ("values", "number_format", "mean", "said"),
    [
        ([0.797, 0.5, 0.803], "0%", 70, "percentages"),
        ([4.125, -1, 2.875], '"£"#,##0.00_);\\("£"#,##0.00\\)', 2, "in £"),
        ([4.125, -1, 2.875], "#,##0.00\\ [$€-407]", 2, "in €"),
        ([4.125, -1, 2.875], '[$-409]0.0"%"\\ _€', 2, "Read 3 rows"),
        ([time(0, 27, 3), time(0, 2, 57), time(0, 30)], "h:mm:ss", 20, "in minutes"),
        ([time(0, 27, 3), time(0, 2, 57), time(0, 30)], "mm:ss", 20, "in minutes"),
        ([timedelta(hours=h) for h in (30, 2, 4)], "[h]:mm", 720, "in minutes"),
        ([1.25, 2 / 24, 4 / 24], "h:mm", 720, "in minutes"),
    ],
)
def test_units_in_a_workbook(run, values, number_format, mean, said):
    result, remarks = run(book(values, number_format))
    assert result["means"] == pytest.approx({"A": mean, "B": mean})
    assert said in remarks
    assert ("Read the values as" in remarks) == (said != "Read 3 rows")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("A,B\n£3.5,$4.5\n£1.5,$2.5\n", "line 2.*different units.*£.*\\$"),
        ("A,B\n35.5%,0.45\n15.5%,0.25\n", "different units.*plain"),
        ("A,B\n0:35:00,45.5\n0:15:00,25.5\n", "different units.*minutes"),
        ("A,B\n35.5%,45%\n15.5%,25%\n0.2,30%\n", "line 4.*different units"),
        ("A,B\n" + "0.5,0.4\n0.2,0.7\n" * 200 + "5%,0.3\n", "line 402.*different units"),
        ("system,y\nA,£3\nA,£1\nB,€5\nB,€2\n", "line 4.*different units"),
        (book([0.5, 0.2, 0.7], "0%", "General"), "different units"),
        ('A,B\n"£1,234",£987\n"£1,111",£900\n', "(?s)ambiguous.*--decimal"),
        ("10%,20%\n71.5%,80.5%\n70.5%,83.5%\n", "--header 1"),
        ("$5,$10\n71,80\n70,83\n", "--header 1"),
        ("A,B\n3.5 kg,4.5 kg\n1.5 kg,2.5 kg\n", "write them as plain numbers"),
        (book([datetime(2024, 1, 1, 0, m) for m in (9, 2, 5)], "h:mm"), "None of its columns"),
    ],
)
def test_unclear_units_are_refused(run, content, message):
    with pytest.raises(InputError, match=message):
        run(content)


def test_files_in_different_units_are_refused(run, tmp_path):
    (tmp_path / "other").write_text("y\n$3\n$1\n")
    with pytest.raises(InputError, match=r"in \$, but .* in £"):
        run("y\n£3\n£1\n", str(tmp_path / "other"))


@pytest.mark.parametrize(
    ("name", "clock"),
    [
        ("x", [f"0:{4 * i + i % 3:02}:00" for i in range(12)]),
        ("x", [f"0:{m:02}:00" for m in (1, 5, 4, 9, 12, 20, 22, 30, 31, 40, 47, 55)]),
        ("x", [f"{h}:10:00" for h in (22, 23, 0, 1, 2, 4, 5, 6, 8, 9, 10, 11)]),
        ("x", [f"{int(x) % 8 + 9}:{int(x)}:00" for x in C]),
        ("x", [f"{int(x) % 8 + 1}:{int(x)} PM" for x in C]),
        ("Finished", [f"0:{int(x)}:00" for x in C]),
        ("Time", [f"0:{int(x)}:00" for x in C]),
    ],
)
@pytest.mark.parametrize("form", ["0:{:.0f}:00", "{:.0f}.5"])
def test_a_clock_is_never_a_system(run, name, clock, form):
    frame = pd.DataFrame({name: clock, "A": map(form.format, A), "B": map(form.format, B)})
    try:
        result, remarks = run(frame)
    except InputError as error:
        result, remarks = run(frame, "--ignore", name)[0], str(error)
    assert list(result["means"]) == ["A", "B"]
    assert f"Left out {name!r}" in remarks or f"--ignore {name}" in remarks


def test_durations_that_could_be_times_of_day(run):
    rows = "3:00:00,4:00:00\n1:00:00,2:00:00\n2:00:00,6:00:00\n"
    with pytest.raises(InputError, match=r"(?s)line 2.*--column A --column B"):
        run("A,B\n" + rows)
    assert run("A,B\n" + rows, "--column", "A", "--column", "B")[0]["means"] == {"A": 120, "B": 240}
    assert run("Stay A,Stay B\n" + rows)[0]["means"] == {"Stay A": 120, "Stay B": 240}


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        (f"Scenario,{RUNS}\n{SIDEWAYS}", []),
        (f"Scenario,Staff,{RUNS},Mean\nOld,2,5.5,7.5,5,6\nNew,3,3.5,1.5,4,3\n", []),
        (f"Scenario,{RUNS},Run 4\nOld,5.5,7.5,5,6\nNew,3.5,1.5,4\n", []),
        (f"Scenario,{RUNS}\nOld,£5.50,£7.50,£5\nNew,£3.50,£1.50,£4\n", []),
        (f"Scenario,{RUNS}\nOld,5.5,,6.5\nNew,3.5,1.5,4\n", ["--skip-gaps"]),
        (f"Scenario,{RUNS}\n{SIDEWAYS}Total,9,9,9\n", ["--last-line", "3"]),
        (f"Rota,{RUNS}\n{SIDEWAYS}", ["--systems-in", "rows"]),
        (f"Rota,{RUNS}\n{SIDEWAYS}", ["--by", "Rota"]),
        (f"Scenario,Mon,Tue,Wed\n{SIDEWAYS}", ["--systems-in", "rows"]),
        (f"Rota,Mon,Tue,Wed\n{SIDEWAYS}", ["--systems-in", "rows"]),
        (SIDEWAYS, ["--systems-in", "rows"]),
        ("Day,Old,New\nMon,5.5,3.5\nTue,7.5,1.5\nWed,5,4\n", ["--systems-in", "columns"]),
    ],
)
def test_a_system_in_each_row(run, text, flags):
    if flags:
        with pytest.raises(InputError, match=flags[0].replace("--by", "--systems-in")):
            run(text)
    assert run(text, *flags)[0]["means"] == pytest.approx({"Old": 6, "New": 3})
    assert run(text, *flags)[0]["method"] == "replications"


def test_one_row_can_be_analyzed(run):
    result, _ = run(f"Scenario,{RUNS}\n{SIDEWAYS}", "--system", "New", command=["analyze"])
    assert result["mean"] == 3


def test_runs_are_never_compared_unasked(run):
    with pytest.raises(InputError, match="named like replications"):
        run(f"Scenario,{RUNS}\n{SIDEWAYS}", "--ignore", "Scenario")
    with pytest.raises(InputError, match=r"line 4.*several rows"):
        run(f"Scenario,{RUNS}\n{SIDEWAYS}Old,1,2,3\n")
    frame = pd.DataFrame({"Run 1": A, "Run 2": B})
    with pytest.raises(InputError, match="named like replications"):
        mcb(frame, goal="min")
    assert analysis.replication_deletion(frame, warmup=0).estimate == pytest.approx(np.mean([A, B]))


@pytest.mark.parametrize("digits", [1, 15])
@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("Difference", A - B),
        ("Total", A + B + C),
        ("Average", (A + B + C) / 3),
        ("Mean", (A + C) / 2),
        ("Ratio", 100 * B / A),
        ("% saving", 100 * (A - B) / A),
    ],
)
def test_a_formula_is_no_system(run, name, values, digits):
    frame = pd.DataFrame({"A": A, "B": B, "C": C, name: values}).round(digits)
    result, remarks = run(frame)
    assert list(result["means"]) == ["A", "B", "C"]
    assert f"Left out {name!r}, which is" in remarks
    assert list(mcb(frame, goal="min").means) == ["A", "B", "C"]

    frame = frame.rename(columns={name: "D"})
    with pytest.raises(InputError, match="--ignore D"):
        run(frame)
    assert "'D' equals" in run(frame, *(f"--column={column}" for column in frame))[1]
    assert "'D' equals" in run(frame.melt())[1]


def test_a_word_in_a_real_systems_name_does_not_get_it_left_out(run):
    for names in (["Mean A", "Mean B", "D"], ["No change", "B", "D"]):
        with pytest.raises(InputError, match="--ignore D"):
            run(pd.DataFrame(dict(zip(names, [A, B, A - B], strict=True))))


@pytest.mark.parametrize("summaries", [["sum"], ["mean"], ["mean", "std"]])
def test_an_unlabelled_last_row_of_totals(run, summaries):
    data = pd.DataFrame({"A": A, "B": B})
    frame = pd.concat([data, data.agg(summaries)]).round(1)
    with pytest.raises(InputError, match=f"(?s)line 14.*{summaries[0]}.*--last-line 13"):
        run(frame)
    assert run(frame, "--last-line", "13")[0]["observations"]["A"] == 12
    assert run(frame, "--last-line", "14")[0]["observations"]["A"] == 13


@pytest.mark.parametrize("mean", [0.3, 3, 300])
def test_independent_counts_seldom_pass_for_formulas(mean):
    rng, alarms = np.random.default_rng(1), 0
    for _ in range(200):
        data = rng.poisson(mean, (rng.integers(1, 6), rng.integers(3, 15))).astype(float)
        alarms += bool(list(formulas(dict(enumerate(data)))) or summary_row(list(data)))
    # A rate of 0.5% gives 1 on average, with a standard deviation of 1.
    assert alarms <= 4


def test_prose_fits_a_terminal(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame({"as it is today": A, "one more nurse": 9 * B - 213}).to_csv("out.csv")
    app(["compare", "out.csv", "--min"], standalone_mode=False)
    app(
        [
            "analyze",
            "out.csv",
            "--column",
            "as it is today",
        ],
        standalone_mode=False,
    )
    assert max(map(len, "".join(capsys.readouterr()).splitlines())) <= 79
