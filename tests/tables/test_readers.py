import csv
import io
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from seqsel.errors import InputError
from seqsel.tables.choices import Choices, UnclearError
from seqsel.tables.files import reading
from seqsel.tables.patterns import split
from seqsel.tables.recorded import interpret, read_series

SAMPLES = sorted((Path(__file__).parent / "recorded").glob("*-*"))
AB = {"A": [1.5, 3.25, 2.5], "B": [4.5, 2.75, 6.5]}
A = {"A": AB["A"]}
BODY = "1.5,4.5\n3.25,2.75\n2.5,6.5\n"
NOISE = [5.1, 3.2, 4.7, 6.3, 2.9, 5.5, 4.1, 3.8, 6.6, 2.2, 4.4, 5.9]


@pytest.fixture(scope="module")
def find(tmp_path_factory):
    path = tmp_path_factory.mktemp("files") / "out.csv"

    def find(content, **settings):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_series([path], Choices(**settings))

    return find


def lists(found):
    return {name: values.tolist() for name, values in found.series.items()}


def beside_noise(name, cells):
    return f"{name},A\n" + "".join(f"{c},{x}\n" for c, x in zip(cells, NOISE, strict=True))


@pytest.mark.parametrize("path", SAMPLES, ids=lambda path: path.name)
def test_saved_files_give_the_clean_result(path):
    assert lists(read_series([path], Choices())) == {
        "Café": [1213.5, 1232.25, 1190.75, 1204.5],
        "two nurses": [970.5, 1003.25, 988.75],
    }


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("A,B\n" + BODY.rstrip(), AB),
        ("A,B\n".replace("\n", "\r") + BODY.replace("\n", "\r"), AB),
        ("sep=;\nA;B\n" + BODY.replace(",", ";"), AB),
        ("A|B\n" + BODY.replace(",", "|"), AB),
        ("# A B\n" + BODY.replace(",", "   "), AB),
        ("# A,B\n" + BODY, AB),
        ("A B\n1,5 4,5\n3,25 2,75\n2,5 6,5\n", AB),
        ("A,B,\n" + BODY.replace("\n", ",\n"), AB),
        ("A,B\nmin,min\n" + BODY, AB),
        ("A,B\n-,-\n" + BODY, AB),
        ("rep,A\n1,1.5\n2,3.25\n3,2.5\nMean,2.4\n", A),
        ("rep,A\n1,1.5\n2,3.25\n3,2.5\n,2.4\n", A),
        ("system,y\nA,1.5\nA,3.25\nA,2.5\nTotal,7\n", A),
        ("Run of 3 May 2024\nModel,clinic\n\nA,B\n" + BODY, AB),
        ("Replications,30\nA,B\n" + BODY, AB),
        (",A,B\n0,1.5,4.5\n1,3.25,2.75\n2,2.5,6.5\n", AB),
        ("Rep #,A,B\n7,1.5,4.5\n3,3.25,2.75\n9,2.5,6.5\n", AB),
        ("A,SimTime (min),B\n1.5,9.1,4.5\n3.25,8.2,2.75\n2.5,11,6.5\n", AB),
        ("x,A,B\nRep 1,1.5,4.5\nRep 2,3.25,2.75\nRep 3,2.5,6.5\n", AB),
        ("when,A\n2024-01-01 10:00,1.5\n2024-01-01 11:00,3.25\n2024-01-02 10:00,2.5\n", A),
        ("model,A,B\n" + "".join(f"clinic,{row}\n" for row in BODY.split()), AB),
        ("A,1.5\nB,4.5\nA,3.25\nB,2.75\nA,2.5\nB,6.5\n", AB),
        ("time,who\n1.5,A\n3.25,A\n2.5,A\n4.5,B\n2.75,B\n6.5,B\n", AB),
        ("who;y\nA;1,5\nA;3,25\nA;2,5\nB;4,5\nB;2,75\nB;6,5\n", AB),
        ("policy,y\nNone,1\nNone,3\n1.10,2\n1.10,5\n", {"None": [1, 3], "1.10": [2, 5]}),
        ("system,y\n1,1.5\n2,2.5\n1,3.5\n2,0.5\n", {"1": [1.5, 3.5], "2": [2.5, 0.5]}),
        ("rep,2,3\n1,5,6\n2,8,4\n3,4,7\n", {"2": [5, 8, 4], "3": [6, 4, 7]}),
        (",2,3\n0,5,6\n1,8,4\n2,4,7\n", {"2": [5, 8, 4], "3": [6, 4, 7]}),
        ("day,night\n" + BODY, {"day": AB["A"], "night": AB["B"]}),
        (BODY, {"column 1": AB["A"], "column 2": AB["B"]}),
        ("1.5\n3.25\n2.5\n", {"out": AB["A"]}),
        ("1\n2\n3\n", {"out": [1, 2, 3]}),
        ('Results\n""\nA\n1.5\n3.25\n2.5\n', A),
        ("A\n1,5\n3,25\n2,5\n", A),
        ('A\n"1,5"\n"3,25"\n"2,5"\n', A),
        ("Results of 2024\nA\n1.5\n\n3.25\n2.5\n", A),
        ("Results\nMade on 2024-01-01\nA\n1.5\n3.25\n2.5\n", A),
        ("A\n1,234.5\n999\n2,000\n", {"A": [1234.5, 999, 2000]}),
        ("A\n1 234,5\n999\n2\xa0000\n", {"A": [1234.5, 999, 2000]}),
        ("A\n−1.5\n+2\n1E-3\n1'234.5\n", {"A": [-1.5, 2, 0.001, 1234.5]}),
        ("A\n1.234\n0.5\n2.345\n", {"A": [1.234, 0.5, 2.345]}),
        ("A\n3.234\n1.567\n2.345\n", {"A": [3.234, 1.567, 2.345]}),
        ("A;B\n3,234;2,345\n1,456;1,567\n", {"A": [3.234, 1.456], "B": [2.345, 1.567]}),
        ("A;B\n3.234;2.345\n1.456;1,5\n", {"A": [3234, 1456], "B": [2345, 1.5]}),
        (
            "A\tB\n1,5\t2,5\n3,5\t0,5\n" + "2,5\t\n" * 9,
            {"A": [1.5, 3.5] + [2.5] * 9, "B": [2.5, 0.5]},
        ),
        ("A,B\n3,4\n1,2\n5\n2\n", {"A": [3, 1, 5, 2], "B": [4, 2]}),
        ("A,B\n3.5,4\n1.5,2\n5.5,NA\n2.5,NA\n", {"A": [3.5, 1.5, 5.5, 2.5], "B": [4, 2]}),
    ],
)
def test_forms_that_need_no_flag(find, text, expected):
    assert lists(find(text)) == expected


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Größe", "cp1252"),
        ("Очередь первая", "cp1251"),
        ("待ち時間の平均", "cp932"),
        ("Größe", "utf-16-le"),
        ("Größe", "utf-16-be"),
        ("Größe", "utf-32"),
    ],
)
def test_encodings(find, name, encoding):
    assert lists(find(f"{name},B\n{BODY}".encode(encoding))) == {name: AB["A"], "B": AB["B"]}


@pytest.mark.parametrize(
    "cells",
    [range(12), range(100, 220, 10), np.arange(12) / 10, [f"09:{i:02}" for i in range(12)]],
)
def test_a_counter_or_clock_under_any_name_is_left_out_with_a_note(find, cells):
    found = find(beside_noise("xyz", cells))
    assert lists(found) == {"A": NOISE}
    assert any("Left out 'xyz'" in note for note in found.notes)


@pytest.mark.parametrize(
    ("text", "message", "flag", "expected"),
    [
        (
            "A,B\n1,4\n,2\n3,6\n",
            "line 3.*gap",
            {"skip_gaps": True},
            {"A": [1, 3], "B": [4, 2, 6]},
        ),
        ('A\n4\n""\n3\n', "line 3.*gap", {"skip_gaps": True}, {"A": [4, 3]}),
        ("s,y\nA,\nA,4\nA,3\nB,1\n", "line 2.*gap", {"skip_gaps": True}, {"A": [4, 3], "B": [1]}),
        ('A\n"1,234"\n987\n', "line 2.*ambiguous", {"decimal": "point"}, {"A": [1234, 987]}),
        ("A\n1.234\n987\n", "line 2.*ambiguous", {"decimal": "comma"}, {"A": [1234, 987]}),
        (
            "A;B\n3.234;5\n1.345;4\n",
            "ambiguous",
            {"decimal": "point"},
            {"A": [3.234, 1.345], "B": [5, 4]},
        ),
        ("1,5\n3,25\n2,5\n", "one number or two", {"delimiter": "none"}, {"out": AB["A"]}),
        ("2,3\n" + BODY, "line 1.*Cannot tell", {"header": 1}, {"2": AB["A"], "3": AB["B"]}),
        ("A,B\n" + BODY + "done\n", "line 5.*not a number", {"last_line": 4}, AB),
        ("rep,A\n1,1.5\n2,3.25\n3,2.5\n,0.9\n", "line 5.*no number", {"last_line": 4}, A),
        (
            "s,y,z\nA,4,1\nA,3,7\nB,5,2\n",
            "could be the measure",
            {"column": ["z"]},
            {"A": [1, 7], "B": [2]},
        ),
        ("A,note\n1.5,\n3.25,odd\n2.5,\n", "line 3.*holds text", {"ignore": ["note"]}, A),
        (
            beside_noise("nurses", [2] * 6 + [3] * 6),
            "'nurses' may tell the systems apart",
            {"by": ["nurses"]},
            {"2": NOISE[:6], "3": NOISE[6:]},
        ),
        (
            beside_noise("nurses", [2, 3] * 6),
            "'nurses' may tell the systems apart",
            {"by": ["nurses"]},
            {"2": NOISE[::2], "3": NOISE[1::2]},
        ),
        (
            beside_noise("x", np.cumsum(NOISE)),
            "'x' never falls",
            {"ignore": ["x"]},
            {"A": NOISE},
        ),
        (
            "p,q,y\na,u,4\na,v,2\nb,u,3\na,u,5\n",
            "--by",
            {"by": ["p", "q"]},
            {"p=a, q=u": [4, 5], "p=a, q=v": [2], "p=b, q=u": [3]},
        ),
    ],
)
def test_a_doubt_names_the_flag_that_settles_it(find, text, message, flag, expected):
    with pytest.raises(UnclearError, match=message) as caught:
        find(text)
    assert any(flag.items() <= options.items() for options in caught.value.readings.values())
    assert lists(find(text, **flag)) == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no rows"),
        ("A,B\n", "only one row"),
        ("A,B\nx,y\nz,w\n", "holds text"),
        ("A,A\n" + BODY, "2 columns are named 'A'"),
        ("A,B\n" + BODY + "A,B\n" + BODY, "line 5.*not a number"),
        ("A,B\n1.5,oops\n" + BODY, "line 2.*'oops'"),
        ("A\n#DIV/0!\n1.5\n2.5\n", "line 2.*#DIV/0!"),
        ("system,y\nA,oops\nA,1\nA,2\nB,3\nB,4\n", "line 2.*'oops'"),
        ("system,y\nA,1\nA,2\n,3\nB,4\n", "line 4.*name"),
        ("A,B\n" + BODY + "1,234.5,2\n", "line 5.*3 cells"),
        ("A,B\n" + BODY + "1_000,2\n", "line 5.*not a number"),
        ("A,B\n" + BODY + "inf,2\n", "line 5.*too large"),
        ("A;B\n1.5;2.5\n3.5;1.5\n2,5;1.5\n", "line 4.*--decimal"),
        ('time,A\n1,2.5\n2,1.5\n"3,3.5\n4,4.5\n', "line 4.*quotation"),
        ("A B\n1.5 2.5\n3.5 1.5\n4.5\n", "line 4.*spaces"),
        ("A,1.5,2.5,0.5\nB,3.5,1.5,2.5\n", "along a row"),
        ("s1,1.5,2.5,0.5\ns2,3.5,1.5,2.5\n", "along a row"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "binary"),
        (b"\xd0\xcf\x11\xe0 old", "old or encrypted"),
        (b"PK\x03\x04 cut short", "not a readable xlsx"),
        ("s,y\néé,1\néé,2\n".encode() + b"\xe9,3\n", "line 4.*--encoding"),
    ],
)
def test_what_cannot_be_read_says_why(find, content, message):
    with pytest.raises(InputError, match=message):
        find(content)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ({"encoding": "hex"}, "no encoding"),
        ({"delimiter": "ab"}, "one character"),
        ({"decimal": "dot"}, "--decimal"),
        ({"header": 9}, "no names"),
        ({"sheet": "x"}, "not a workbook"),
        ({"column": ["a "]}, "Did you mean 'A'"),
    ],
)
def test_bad_flags(find, setting, message):
    with pytest.raises(InputError, match=message):
        find("A,B\n" + BODY, **setting)


def test_lines_are_counted_across_blocks_and_empty_rows(find):
    with pytest.raises(InputError, match="line 60003:"):
        find("Title\nA,B\n" + "1.5,2.5\n\n" * 30_000 + "1.5,x\n")


@pytest.mark.parametrize("limit", ["MOST_BYTES", "MOST_CELLS", "MOST_COLUMNS"])
def test_limits(find, monkeypatch, limit):
    monkeypatch.setattr(reading, limit, 1)
    with pytest.raises(InputError, match="limit"):
        find("A,B\n" + BODY)


def test_workbook_with_two_sheets_and_numbers_typed_as_text(find):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.active.append([1])
    sheet = book.create_sheet("Waits")
    for value in ["A", 1.234, " 2,5", 0.5]:
        sheet.append([value])
    book.save(saved)
    with pytest.raises(InputError, match="several sheets"):
        find(saved.getvalue())
    assert lists(find(saved.getvalue(), sheet="Waits")) == {"A": [1.234, 2.5, 0.5]}


def test_one_file_for_each_system(tmp_path):
    paths = [tmp_path / "A.txt", tmp_path / "B.csv"]
    paths[0].write_text("1.5\n3.25\n2.5\n")
    paths[1].write_text("time,wait\n1,4.5\n4,2.75\n9,6.5\n")
    assert lists(read_series(paths, Choices())) == AB
    with pytest.raises(InputError, match="twice"):
        read_series([paths[0], paths[0]], Choices())
    with pytest.raises(InputError, match="Cannot read"):
        read_series([tmp_path], Choices())


@pytest.mark.parametrize(
    ("text", "is_replications"),
    [
        (beside_noise("rep", range(12)), True),
        (beside_noise("rep", [1] * 12), False),
        (beside_noise("time", range(12)), False),
        ("A\n" + "1.5\n2.5\n" * 50, True),
        ("A\n" + "1.5\n2.5\n" * 51, False),
    ],
)
def test_what_the_rows_are(find, text, is_replications):
    kinds = {True: "replications", False: "one run"}
    assert interpret(find(text), None)[0] == kinds[is_replications]
    assert interpret(find(text), not is_replications)[0] == kinds[not is_replications]


def test_repeated_replication_numbers_split_the_rows_into_runs(find):
    found = find(beside_noise("rep", [1, 2] * 6), run=["rep"])
    assert interpret(found, None)[0] == "runs"
    runs = [found.series["A"][rows] for rows in split(found.numbers["A"])]
    assert [run.tolist() for run in runs] == [NOISE[::2], NOISE[1::2]]


@given(
    seed=st.integers(0, 2**32),
    is_long=st.booleans(),
    delimiter=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    thousands=st.sampled_from(["", "other", " ", "'"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    title=st.booleans(),
)
def test_any_mix_of_habits(find, seed, is_long, delimiter, decimal, thousands, encoding, title):
    rng = np.random.default_rng(seed)
    data = {
        n: rng.normal(500, 2000, rng.integers(3, 9)).round(2).tolist() for n in ("Süd", "x=1, y=2")
    }
    marks = {".": decimal, ",": ".,".replace(decimal, "") if thousands == "other" else thousands}
    cells = {n: [f"{x:,.2f}".translate(str.maketrans(marks)) for x in v] for n, v in data.items()}
    if is_long:
        rows = [["design", "cost"], *([name, x] for name, v in cells.items() for x in v)]
    else:
        longest = max(map(len, cells.values()))
        padded = [v + [""] * (longest - len(v)) for v in cells.values()]
        rows = [["run", *cells], *zip(range(1, longest + 1), *padded, strict=True)]
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows([["Costs for 2024"], []] * title + rows)
    assert lists(find(text.getvalue().encode(encoding))) == data


@given(st.text('AB10 .,;"\t\n\n\n-#', max_size=40) | st.binary(max_size=40))
def test_any_content_gives_series_or_a_message(find, content):
    try:
        found = find(content)
    except InputError as error:
        message = str(error)
    else:
        message = found.notes[0]
        assert all(np.isfinite(values).all() for values in found.series.values())
    assert "out.csv" in message
