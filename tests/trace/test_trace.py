"""Writing, replaying and resuming traces."""

import json
import random
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import seqsel
from seqsel.models import AR1, Normal, configure, mm1_queue
from seqsel.trace import frames
from seqsel.trace.resume import observations

PROCEDURE = seqsel.KNPlusPlus(n0=40, m0=4)
QUESTION = {"delta": 0.1, "goal": "max", "procedure": PROCEDURE, "seed": 1}
SYSTEMS = configure(AR1(phi=0.5), k=3, delta=0.1, goal="max").systems
FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.trace"


def test_a_replay_is_the_run_at_every_stage(path):
    names = ["</script>", (1, "a"), 2.5]
    live = seqsel.Selection(dict(zip(names, SYSTEMS.values(), strict=True)), trace=path, **QUESTION)
    steps = []
    while live.result.status == "running":
        steps.append((live.step(), live.result))
    replay = seqsel.load(path)
    assert replay.result.stage == 0
    assert [(replay.step(), replay.result) for _ in steps] == steps
    assert np.allclose(replay.result.events[0].variances, live.result.events[0].variances)
    assert replay.result.to_dict() == live.result.to_dict()


def test_a_replay_shows_what_was_recorded_though_a_new_version_would_differ(path, monkeypatch):
    result = seqsel.select(SYSTEMS, trace=path, **QUESTION)
    monkeypatch.setattr("seqsel.core.margins.eta", lambda *arguments: 1e-6)
    assert seqsel.load(path).run() == result != seqsel.select(SYSTEMS, **QUESTION)
    with pytest.raises(seqsel.TraceError, match="decides otherwise"):
        seqsel.resume(path, SYSTEMS)


def test_a_trace_takes_8_to_12_bytes_an_observation(path):
    result = seqsel.select(SYSTEMS, trace=path, delta=0.01, goal="max", seed=1)
    assert 8 < path.stat().st_size / sum(result.observations.values()) < 12


def test_a_file_is_never_overwritten(path):
    path.write_text("precious")
    with pytest.raises(seqsel.TraceError, match="exists already"):
        seqsel.select(SYSTEMS, trace=path, **QUESTION)
    assert path.read_text() == "precious"


def test_a_trace_cut_anywhere_opens_and_resumes_to_the_unbroken_result(path, tmp_path):
    whole = seqsel.select(SYSTEMS, trace=path, **QUESTION)
    data, cut = path.read_bytes(), tmp_path / "cut.trace"
    stages = []
    for length in [*range(600, len(data), len(data) // 40), len(data) - 1]:
        cut.write_bytes(data[:length])
        partial = seqsel.load(cut).run()
        assert (partial.status, partial.best) == ("interrupted", None)
        stages.append(partial.stage)
        assert seqsel.resume(cut, SYSTEMS).run() == whole
        assert seqsel.load(cut).run().events == whole.events
    assert stages == sorted(stages)
    assert stages[-1] == whole.stage


def test_zeros_after_a_power_cut_are_a_cut(path):
    whole = seqsel.select(SYSTEMS, trace=path, **QUESTION)
    path.write_bytes(path.read_bytes()[:3000] + bytes(5000))
    assert seqsel.resume(path, SYSTEMS).run() == whole


MODEL = """
import pathlib, random, time
import seqsel
from seqsel.models import mm1_queue

def replication(seed, mean):
    with open("calls", "a") as calls:
        print(mean, seed, file=calls)
    time.sleep(0.01 * pathlib.Path("slow").exists())
    return random.gauss(mean, 1)

def steady(rng, rate):
    for wait in mm1_queue(rng, rate):
        time.sleep(0.001 * pathlib.Path("slow").exists())
        yield wait

terminating = seqsel.grid(seqsel.replications(replication), mean=[0, 0.01, 0.02])
steady_state = seqsel.grid(steady, rate=[0.4, 0.41, 0.42])
"""


@pytest.mark.parametrize("name", ["terminating", "steady_state"])
def test_a_killed_run_resumes_to_the_unbroken_result(path, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    Path("model.py").write_text(MODEL)
    Path("slow").touch()
    options = f"--delta 0.1 --max --seed 1 --trace {path.name} --procedure".split()
    command = [sys.executable, "-m", "seqsel", "run", f"model.py:{name}", *options, repr(PROCEDURE)]
    with subprocess.Popen(command) as process:
        while process.poll() is None and not (path.exists() and path.stat().st_size > 3000):
            time.sleep(0.01)
        process.kill()
    assert process.returncode == -signal.SIGKILL
    Path("slow").unlink()
    Path("calls").write_text("")

    model = {"__name__": "killed"}
    exec(MODEL, model)
    partial = seqsel.load(path).run()
    assert partial.status == "interrupted"
    resumed = seqsel.resume(path, model[name]).run()
    if name == "terminating":
        new = sum(resumed.observations.values()) - sum(partial.observations.values())
        assert len(Path("calls").read_text().splitlines()) == new + resumed.surplus
    assert resumed == seqsel.select(model[name], **QUESTION)
    assert seqsel.load(path).run() == resumed


def test_a_budget_can_be_raised_on_resuming(path):
    seqsel.select(SYSTEMS, trace=path, budget=100, **QUESTION)
    assert seqsel.resume(path, SYSTEMS).run().status == "budget"
    run = seqsel.resume(path, SYSTEMS, budget=10**6)
    assert run.run() == seqsel.select(SYSTEMS, **QUESTION)
    run.goto(41)
    assert run.result.observations == {0: 41, 1: 41, 2: 41}


def test_a_raised_budget_is_recorded(path):
    with seqsel.Selection(SYSTEMS, trace=path, budget=100, **QUESTION) as run:
        run.run()
        run.budget = 130
    assert sum(seqsel.resume(path, SYSTEMS).run().observations.values()) == 129
    seqsel.resume(path, SYSTEMS, budget=10**6).step()
    assert seqsel.resume(path, SYSTEMS).run() == seqsel.select(SYSTEMS, **QUESTION)
    replay = seqsel.load(path)
    assert (replay.budget, replay.run().status, replay.budget) == (100, "selected", 10**6)


def test_replications_that_carry_a_generator_over_are_run_again(path):
    def systems():
        own = [random.Random(1), random.Random(2)]
        return [seqsel.replications(lambda seed, rng=rng: rng.gauss(0, 1)) for rng in own]

    seqsel.select(systems(), trace=path, budget=90, **QUESTION)
    assert seqsel.resume(path, systems(), budget=10**6).run() == seqsel.select(
        systems(), **QUESTION
    )


def test_resuming_with_another_model_is_refused(path):
    seqsel.select(SYSTEMS, trace=path, budget=130, **QUESTION)
    with pytest.raises(seqsel.TraceError, match="'2' is only in the trace"):
        seqsel.resume(path, [Normal(), Normal()])
    with pytest.raises(seqsel.ModelError, match=r"System 1 was run again .* other observations"):
        seqsel.resume(path, SYSTEMS | {1: lambda rng: mm1_queue(rng, 0.5)}, budget=999).run()
    with pytest.raises(seqsel.InputError, match="needs the model"):
        seqsel.load(path).environment(0)


def test_a_full_disk_costs_the_trace_its_end_but_not_the_run(path):
    resource = pytest.importorskip("resource")
    whole = seqsel.select(SYSTEMS, **QUESTION)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (3000, limits[1]))
    try:
        result = seqsel.select(SYSTEMS, trace=path, **QUESTION)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert result.eliminations == whole.eliminations
    assert "run.trace failed" in result.warnings[0]
    assert 0 < seqsel.load(path).run().stage < whole.stage


def flip(data, position):
    return data[:position] + bytes([data[position] ^ 0x40]) + data[position + 1 :]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda data: b"", "is empty"),
        (lambda data: b"system,wait\n1,2\n" * 9, "not a seqsel trace"),
        (lambda data: data.replace(b"\r\n", b"\n"), "not a seqsel trace"),
        (lambda data: data[:30], "before its settings"),
        (lambda data: flip(data, len(frames.SIGNATURE)), "format 68, from a newer seqsel"),
        (lambda data: flip(data, 20), "damaged: the record at byte 16"),
        (lambda data: flip(data, 2000), "damaged"),
    ],
)
def test_a_file_that_cannot_be_used_says_why(path, spoil, message):
    seqsel.select(SYSTEMS, trace=path, **QUESTION)
    path.write_bytes(spoil(path.read_bytes()))
    with pytest.raises(seqsel.TraceError, match=message):
        seqsel.load(path)


def test_a_missing_file_or_folder_says_so(path):
    with pytest.raises(seqsel.TraceError, match=r"Cannot read .*run\.trace"):
        seqsel.load(path)
    with pytest.raises(seqsel.TraceError, match="Cannot write"):
        seqsel.select(SYSTEMS, trace=path / "run.trace", **QUESTION)


@pytest.mark.parametrize("name", ["1-auto", "1-standard", "2-limits", "2-remarks", "3-ratios"])
def test_every_version_opens_whole(name):
    """Each .json file is `to_dict()` of the run that wrote the trace beside it."""
    expected = json.loads((FIXTURES / f"version-{name}.json").read_text())
    replayed = seqsel.load(FIXTURES / f"version-{name}.trace").run().to_dict()
    assert {key: replayed[key] for key in expected} == expected | {
        key: pytest.approx(expected[key]) for key in ("within",) if key in expected
    }


def test_an_unfinished_auto_run_of_version_1_is_taken_over(path):
    """The release wrote it for these systems, with delta 0.05, seed 1 and a budget of 600."""
    calls = []

    def day(seed, mean):
        calls.append(seed)
        return random.gauss(mean, 1)

    systems = seqsel.grid(seqsel.replications(day), mean=[0, 0.2, 3])
    recorded = (FIXTURES / "version-1-unfinished.trace").read_bytes()
    path.write_bytes(recorded)
    before = seqsel.load(path).run()
    assert (before.status, len(before.survivors)) == ("budget", 2)
    assert seqsel.resume(path, systems, isolate=False).run().status == "budget"
    calls.clear()
    result = seqsel.resume(path, systems, budget=10**6, isolate=False).run()
    assert (result.best, result.eliminations[0]) == ("mean=0", before.eliminations[0])
    new = sum(result.observations.values()) - sum(before.observations.values())
    assert len(calls) == new + result.surplus
    assert path.read_bytes().startswith(recorded)
    assert seqsel.load(path).run() == result == seqsel.resume(path, systems).run()


def test_a_version_1_run_with_a_warmup_is_taken_over_wherever_it_was_cut(path):
    whole = seqsel.load(FIXTURES / "version-1-auto.trace").run()
    series = {name: [] for name in whole.means}
    for systems, block in observations(frames.RecordFile.open(FIXTURES / "version-1-auto.trace")):
        for system, row in zip(systems, block, strict=True):
            series[whole.settings.names[system]].extend(row.tolist())
    series = {name: x + x[len(x) // 2 :] * 40 for name, x in series.items()}
    data = (FIXTURES / "version-1-auto.trace").read_bytes()
    for length in range(len(data) // 8, len(data), len(data) // 8):
        path.write_bytes(data[:length])
        result = seqsel.resume(path, series, budget=10**6).run()
        [*_, cut] = [e.dropped for e in result.events if isinstance(e, seqsel.Warmup)]
        used = series[whole.best][cut : result.observations[whole.best]]
        assert result.best == whole.best
        assert result.means[whole.best] == pytest.approx(np.mean(used))
