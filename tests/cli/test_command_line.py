"""`seqsel run` and `seqsel example`, as real processes."""

import json
import os
import pty
import re
import signal
import subprocess
import sys
import sysconfig
from contextlib import suppress
from pathlib import Path

import pytest

SEQSEL = [sys.executable, "-m", "seqsel"]
MODEL = """
import os, time, seqsel
print("loading")

def design(rng, mean):
    print("starting")
    os.write(1, b"from C\\n")
    while True:
        yield rng.normal(mean)

def slow(rng, mean):
    for value in design(rng, mean):
        time.sleep(0.005)
        yield value

def broken(rng):
    yield from range(5)
    raise KeyError("nurse")

def made():
    return systems

systems = seqsel.grid(design, mean=[0, 1, 2])
marked_up = {"[red]": lambda rng: slow(rng, 0), "[/]": lambda rng: slow(rng, 0.3), "c": [9] * 99}
endless = seqsel.grid(slow, mean=[0, 0.0001])
failing = {"fine": systems["mean=0"], "broken": broken}

if __name__ == "__main__":
    raise SystemExit("This part is not for seqsel")
"""
QUESTION = "--delta 0.5 --min --seed 1 --procedure KN"


@pytest.fixture(autouse=True)
def in_a_folder_with_a_model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.py").write_text(MODEL)


def seqsel(line):
    return subprocess.run([*SEQSEL, *line.split()], capture_output=True, text=True)


def test_the_agile_example_selects_preempt2():
    done = seqsel("example agile")
    assert done.returncode == 0
    assert done.stdout.startswith("Selected: PREEMPT2 ")
    assert done.stdout.count(" behind ") == 6
    assert len((done.stdout + done.stderr).splitlines()) <= 30
    assert "\x1b" not in done.stdout + done.stderr


@pytest.mark.parametrize("more", ["model.py", "model.py:made", "model:systems --workers 2"])
def test_what_a_model_prints_stays_out_of_the_json(more):
    done = seqsel(f"run {more} {QUESTION} --json")
    assert (done.returncode, json.loads(done.stdout)["best"]) == (0, "mean=0")
    assert {"loading", "starting", "from C"} <= set(done.stderr.splitlines())


def test_an_undecided_run_exits_with_3_and_can_be_resumed():
    stopped = seqsel(f"run model.py {QUESTION} --budget 30 --trace run.trace")
    assert (stopped.returncode, stopped.stdout[:9]) == (3, "No winner")
    resumed = seqsel("run model.py --resume run.trace --budget 9999")
    assert (resumed.returncode, resumed.stdout) == (0, seqsel(f"run model.py {QUESTION}").stdout)


def test_a_failing_model_exits_with_1_and_shows_its_own_traceback():
    done = seqsel(f"run model.py:failing {QUESTION}")
    assert (done.returncode, done.stdout) == (1, "")
    assert 'raise KeyError("nurse")' in done.stderr
    assert {Path(file).name for file in re.findall(r'File "(.*)"', done.stderr)} == {"model.py"}
    assert "The state so far" in done.stderr
    assert "System 'broken' failed at observation 6" in done.stderr


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run model.py --delta 1", "--min"),
        ("run model.py --delta 1 --min --max", "--min"),
        ("run model.py --min --procedure KN", "delta is missing"),
        ("run absent.py --delta 1 --min", "no Python file or module absent.py"),
        ("run model.py:sistems --delta 1 --min", "Did you mean 'systems'"),
        ("run model.py:design --delta 1 --min", "seqsel.grid"),
        ("run model.py --delta 1 --min --procedure KNPlas", "Did you mean 'KNPlus'"),
        ("run model.py --delta 1 --min --procedure KN(n=3)", "options of KN are: n0"),
        ("run model.py --delta 1 --min --procedure KN(n0=", "Cannot read --procedure"),
        ("run model.py --delta 1 --min --trace model.py", "exists already"),
        ("run model.py --delta 1 --resume run.trace", "takes delta from the trace"),
        ("run model.py --delta 1 --min --seed-name x", "--vary NURSES"),
        ("run model.py --delta 1 --min --vary N=1,2", "needs --metric"),
        ("run model.py --delta 1 --min --vary N=1-5 --metric x", "Cannot read --vary"),
        ("run model.py --delta 1 --min --vary endles=1,2 --metric x", "Did you mean 'endless'"),
        ("example agil", "Did you mean 'agile'"),
    ],
)
def test_bad_usage_exits_with_2(line, message):
    done = seqsel(line)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr
    assert done.stderr.removeprefix("loading\n").startswith(("Error: ", "Usage: "))


def test_ctrl_c_prints_the_survivors():
    command = [*SEQSEL, "run", "model.py:endless", "--delta", "0.001", "--min", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        while process.stderr.readline() not in (b"from C\n", b""):
            pass
        process.send_signal(signal.SIGINT)
        result = json.loads(process.communicate()[0])
    assert (process.returncode, result["status"], result["best"]) == (3, "interrupted", None)
    assert len(result["survivors"]) == 2


def test_a_terminal_shows_live_progress_with_names_as_text():
    ours, theirs = pty.openpty()
    command = [*SEQSEL, "run", "model.py:marked_up", *QUESTION.replace("0.5", "0.2").split()]
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "120"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=theirs, env=environment) as run:
        os.close(theirs)
        shown = b""
        with suppress(OSError):
            while chunk := os.read(ours, 4096):
                shown += chunk
        assert run.stdout.read().startswith(b"Selected: ["), shown.decode()[-3000:]
    os.close(ours)
    assert b"observations | 2 of 3 left: [" in shown
    assert b"] leads, and is within " in shown
    assert b"c was dropped at stage 20" in shown


@pytest.mark.parametrize(
    ("code", "allowed"),
    [
        ("from seqsel.cli import main; sys.argv[1:] = ['--help']; main()", []),
        ("import seqsel; seqsel.select([[1, 2] * 99] * 2, delta=1, goal='min')", ["numpy"]),
    ],
)
def test_heavy_libraries_are_imported_only_when_used(code, allowed):
    heavy = ["numpy", "scipy", "matplotlib", "distributed", "pandas"]
    report = f"atexit.register(lambda: print([m for m in {heavy} if m in sys.modules]))"
    command = [sys.executable, "-c", f"import atexit, sys; {report}; {code}"]
    assert subprocess.check_output(command, text=True).splitlines()[-1] == str(allowed)


def test_a_checkout_finds_its_models_without_an_editable_install():
    # Without site, no editable install is heard of, and the libraries come from the path alone.
    root, libraries = Path(__file__).parents[2], sysconfig.get_path("purelib")
    code = "import seqsel.models.agile as agile; print(agile.__file__)"
    environment = os.environ | {"PYTHONPATH": libraries}
    command = [sys.executable, "-S", "-c", code]
    found = subprocess.check_output(command, cwd=root, env=environment, text=True)
    assert Path(found.strip()) == root / "models" / "agile.py"
