"""The store's file: reading it, kills, two writers, locks, full disks and damage."""

import json
import os
import random
import shutil
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import seqsel
from seqsel.store import outputs

FIXTURES = Path(__file__).parent.parent / "fixtures"


@pytest.fixture(autouse=True)
def store(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path / "study.runs"


def clinic(seed, nurses):
    rng = random.Random(seed)
    count = 3 + seed % 3
    return [{"wait": rng.random() / nurses, "kind": rng.choice("ab")} for _ in range(count)]


def ask(store, model=clinic, **more):
    designs = seqsel.grid(seqsel.replications(model), nurses=[1, 2])
    question = {"goal": "min", "metric": "wait", "delta": 0.2, "seed": 1, "crn": True} | more
    return seqsel.select(designs, store=store, **question)


def test_read_store_has_a_row_for_each_run_or_each_customer(store):
    result = ask(store)
    runs = seqsel.read_store(store)
    about = ["design", "model", "version", "current", "drawing"]
    assert list(runs) == ["nurses", "seed", "wait", "kind", *about]
    assert runs.groupby("design").size().to_dict() == result.observations
    customers = seqsel.read_store(store, customers=True)
    assert list(customers) == ["nurses", "seed", "customer", "wait", "kind", *about]
    for (nurses, seed), rows in customers.groupby(["nurses", "seed"]):
        assert rows[["wait", "kind"]].to_dict("records") == clinic(int(seed), nurses)
    means = customers.groupby(["nurses", "seed"]).wait.mean()
    assert np.allclose(runs.set_index(["nurses", "seed"]).wait.sort_index(), means)
    assert customers.groupby("design").wait.mean().to_dict() == pytest.approx(result.means)


def test_read_store_keeps_lists_of_other_lengths_and_names_that_clash_apart(store):
    def model(seed, nurses):
        wait = random.Random(seed).random()
        return {"wait": [wait, wait], "calls": [1, 2, 3], "seed": "mine", "nurses": 7}

    ask(store, model)
    runs = seqsel.read_store(store)
    assert set(runs.nurses) == {1, 2}
    assert (set(runs.seed_), set(runs.nurses_)) == ({"mine"}, {7})
    customers = seqsel.read_store(store, customers=True)
    assert (customers.wait.isna() == customers.calls.notna()).all()
    assert len(customers) == 5 * len(runs)


def test_read_store_refuses_what_is_not_there_and_reads_an_empty_file(store):
    with pytest.raises(seqsel.InputError, match="There is no store"):
        seqsel.read_store(store)
    assert not store.exists()
    store.touch()
    assert seqsel.read_store(store).empty
    assert ask(store).status == "selected"


def test_the_tables_can_be_read_as_the_manual_says(store):
    ask(store)
    with closing(sqlite3.connect(store)) as file:
        options, seed, mean, data = file.execute(
            "SELECT options, seed, value, data FROM results JOIN designs ON designs.id = design "
            "WHERE metric = 'wait'"
        ).fetchone()
    waits = [each["wait"] for each in clinic(seed, **json.loads(options))]
    assert np.frombuffer(data, "<f8").tolist() == waits
    assert mean == pytest.approx(np.mean(waits))


NUMBERS = st.floats(allow_nan=False) | st.integers(-(2**52), 2**52) | st.booleans()
CELLS = NUMBERS | st.text() | st.none() | st.integers()
LISTS = st.lists(st.floats(allow_nan=False)) | st.lists(st.text() | st.none()) | st.lists(CELLS)
RESULTS = st.one_of(
    CELLS,
    LISTS,
    st.dictionaries(st.text(), CELLS | LISTS, min_size=1),
    st.lists(st.fixed_dictionaries({"a": NUMBERS, "b": CELLS}), min_size=1),
    st.tuples(CELLS, LISTS),
)


@given(RESULTS)
def test_what_is_called_whole_comes_back_equal(result):
    output = outputs.output_of(result)
    if output.is_whole:
        assert outputs.restored(output) == result


def test_a_plain_frame_comes_back_equal():
    frame = pd.DataFrame({"wait": [0.5, np.nan], "n": [1, 2], "late": [True, False], "who": "ab"})
    output = outputs.output_of(frame)
    assert output.is_whole
    pd.testing.assert_frame_equal(outputs.restored(output), frame)


def test_a_store_of_format_1_opens_whole_and_is_added_to(store):
    shutil.copy(FIXTURES / "store-1.runs", store)
    expected = json.loads((FIXTURES / "store-1.json").read_text())
    for name, customers in (("runs", False), ("customers", True)):
        frame = seqsel.read_store(store, customers=customers)
        assert json.loads(frame.to_json(orient="split", double_precision=15)) == expected[name]
    assert ask(store, seed=None).seed == expected["seed"]
    assert len(seqsel.read_store(store)) > len(expected["runs"]["data"])


def other_database(path):
    with closing(sqlite3.connect(path)) as file:
        file.execute("CREATE TABLE mine (x)")


def from_a_later_release(path):
    ask(path)
    with closing(sqlite3.connect(path)) as file:
        file.execute("PRAGMA user_version = 2")


def cut_short(path):
    ask(path)
    path.write_bytes(path.read_bytes()[:-5000])


def with_a_wrong_number(path):
    ask(path)
    with closing(sqlite3.connect(path)) as file, file:
        file.execute("UPDATE results SET data = zeroblob(length(data)) WHERE metric = 'wait'")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda path: path.write_text("nurses,wait\n" * 50), "is not a seqsel store"),
        (lambda path: path.write_text("x"), "is not a seqsel store"),
        (lambda path: ask(None, trace=path), "is not a seqsel store"),
        (other_database, "is not a seqsel store"),
        (from_a_later_release, "format 2, from a newer seqsel"),
        (cut_short, "is damaged"),
        (with_a_wrong_number, "is damaged"),
    ],
)
def test_a_file_that_cannot_serve_is_refused_and_left_untouched(store, make, message):
    make(store)
    before = store.read_bytes()
    for use in (ask, seqsel.read_store):
        with pytest.raises(seqsel.InputError, match=message):
            use(store)
    assert store.read_bytes() == before
    assert [path.name for path in store.parent.iterdir()] == [store.name]


def test_no_damage_anywhere_gives_a_wrong_answer(store):
    right = ask(store)
    whole = store.read_bytes()
    places = [place for place, byte in enumerate(whole) if byte]
    refusals = []
    for place in random.Random(1).sample(places, 80):
        damaged = bytearray(whole)
        damaged[place] ^= 0x15
        store.write_bytes(damaged)
        try:
            assert ask(store).means == right.means
        except seqsel.InputError as error:
            refusals.append((str(error), store.read_bytes() == damaged))
    assert len(refusals) > 40
    assert all("store" in message and is_untouched for message, is_untouched in refusals)


@pytest.mark.parametrize("path", [3, "", ".", "absent/study.runs"])
def test_a_path_that_cannot_be_a_store_is_refused(path):
    with pytest.raises(seqsel.InputError, match="store"):
        ask(path)


@pytest.fixture
def impatient(monkeypatch):
    for module in ("database", "writer"):
        monkeypatch.setattr(f"seqsel.store.{module}.PATIENCE_SECONDS", 0.25)


@pytest.mark.parametrize(("lock", "verb"), [("EXCLUSIVE", "read"), ("IMMEDIATE", "written to")])
def test_a_locked_file_gives_a_warning_and_the_run_goes_on(store, impatient, lock, verb):
    ask(store)
    with closing(sqlite3.connect(store, isolation_level=None)) as other:
        other.execute(f"BEGIN {lock}")
        result = ask(store, seed=2)
    assert result.means == ask(None, seed=2).means
    [warning] = result.warnings
    assert f"cannot be {verb} (database is locked)" in warning


PROGRAM = """
import json, os, random, sys, time
import seqsel

def model(seed, mean):
    time.sleep(float(os.getenv("PAUSE", 0)))
    if seed == int(os.getenv("HANG", -1)):
        time.sleep(60)
    rng = random.Random(seed + mean)
    waits = [rng.gauss(mean, 1) for _ in range(200)]
    os.write(2, f"{mean} {seed} {time.time()}\\n".encode())
    return waits

designs = seqsel.grid(seqsel.replications(model), mean=json.loads(sys.argv[1]))
result = seqsel.what_if(
    designs, precision=1, procedure=seqsel.Auto(n0=150), seed=1, crn=True, store="study.runs"
)
print(json.dumps(result.to_dict()))
"""


def launch(means, limit="", **variables):
    program = Path(f"program {means}.py")
    program.write_text(limit + PROGRAM)
    environment = os.environ | variables
    arguments = [sys.executable, program, json.dumps(means)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(arguments, env=environment, **pipes)


def finished(process):
    printed, errors = process.communicate()
    assert process.returncode == 0, errors
    return json.loads(printed)


def stored_runs(store):
    runs = seqsel.read_store(store)
    return set(zip(runs.get("mean", []), runs["seed"], strict=True))


def test_a_kill_at_any_moment_loses_at_most_a_second_and_the_same_call_goes_on(store):
    moments = random.Random(2)
    made = set()
    # The last two kills come after more than two seconds, so some runs must have been written.
    for lines in (1, moments.randrange(10, 30), *moments.sample(range(70, 90), 2)):
        with launch([0, 1], PAUSE="0.03") as process:
            calls = [process.stderr.readline().split() for _ in range(lines)]
            time.sleep(0.03 * moments.random())
            process.kill()
            killed_at = time.time()
        # A machine that is busy with other tests may hold the process up for a while.
        made |= {(int(m), int(s)) for m, s, at in calls if float(at) < killed_at - 1.5}
        kept = stored_runs(store)
    result = finished(launch([0, 1]))
    assert result["reused"] == len(kept)
    due = made & stored_runs(store)
    assert due
    assert kept >= due
    store.unlink()
    assert finished(launch([0, 1])) == result | {"reused": 0}


def test_runs_are_written_while_the_next_one_hangs(store):
    with launch([0]) as process:
        seeds = [line.split()[1] for line in process.stderr]
    store.unlink()
    with launch([0], PAUSE="0.06", HANG=seeds[20]) as process:
        while process.stderr.readline().split()[1] != seeds[19]:
            pass
        deadline = time.monotonic() + 20
        while (0, int(seeds[19])) not in stored_runs(store) and time.monotonic() < deadline:
            time.sleep(0.2)
        process.kill()
    assert (0, int(seeds[19])) in stored_runs(store)


def test_two_processes_share_a_store(store):
    both = [launch(means, PAUSE="0.003") for means in ([0, 1], [1, 2])]
    results = list(map(finished, both))
    assert [result["warnings"] for result in results] == [[], []]
    assert results[0]["means"]["mean=1"] == results[1]["means"]["mean=1"]
    assert len(stored_runs(store)) >= 450
    assert finished(launch([0, 1, 2]))["reused"] == 450


@pytest.mark.skipif(not hasattr(signal, "SIGXFSZ"), reason="Only Unix can limit a file's size")
def test_a_full_disk_gives_a_warning_and_the_run_goes_on(store):
    limit = "import resource\nresource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))\n"
    cramped = finished(launch([0, 1], limit))
    [warning] = cramped["warnings"]
    assert "cannot be written to" in warning
    assert finished(launch([0, 1]))["means"] == cramped["means"]


def test_seqsel_needs_no_sqlite_without_a_store():
    program = (
        "import sys; sys.modules['sqlite3'] = None; import seqsel, random;"
        "model = seqsel.replications(lambda seed, n: random.gauss(n, 1));"
        "print(seqsel.select(seqsel.grid(model, n=[0, 9]), goal='min', delta=1).best)"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "n=0\n"
