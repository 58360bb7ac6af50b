"""Workers where users are: without a console, short of files, and with other hash seeds."""

import multiprocessing
import os
import random
import subprocess
import sys
import time

import psutil
import pytest

import seqsel
from seqsel.instruments.state.reach import Reach
from seqsel.instruments.state.sets import has_unordered_sets
from seqsel.models import Normal
from seqsel.runtime.parallel import hash_seed
from seqsel.runtime.parallel.child import Child

QUESTION = {"delta": 1, "goal": "min", "procedure": seqsel.KN(n0=5), "seed": 1}
WARDS = ["icu", "ward", "theatre", "x-ray", "recovery", "lab", "pharmacy", "day case"]
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs fork and resource limits")


def test_a_program_without_a_console(monkeypatch):
    def chatty(rng):
        print("hello")
        return Normal()(rng)

    for stream in ("stdout", "stderr", "__stderr__"):
        monkeypatch.setattr(sys, stream, None)
    assert seqsel.select([chatty, Normal(mean=9)], workers=1, **QUESTION).best == 0


@posix
def test_the_limit_of_open_files_is_raised_or_named(monkeypatch):
    import resource

    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    lowest_free = os.dup(2)
    os.close(lowest_free)
    try:
        resource.setrlimit(resource.RLIMIT_NOFILE, (lowest_free + 1, limits[1]))
        with monkeypatch.context() as patch:
            patch.setattr(resource, "setrlimit", lambda *arguments: None)
            with pytest.raises(seqsel.InputError, match="ulimit -n"):
                Child("seqsel.runtime.parallel.pool", "1")
        Child("seqsel.runtime.parallel.pool", "1").kill()
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)


@posix
@pytest.mark.parametrize("ending", ["ctrl-c", "crash"])
def test_a_models_own_processes_end_with_its_worker(ending, tmp_path):
    def model(rng):
        if not (tmp_path / "pids").exists():
            forked = multiprocessing.get_context("fork").Process(target=time.sleep, args=(60,))
            forked.start()
            (tmp_path / "pids").write_text(f"{forked.pid} {subprocess.Popen(['sleep', '60']).pid}")
            if ending == "crash":
                os._exit(1)
            raise KeyboardInterrupt
        return Normal()(rng)

    result = seqsel.select([model, Normal(mean=9)], workers=1, **QUESTION)
    assert result.status == {"ctrl-c": "interrupted", "crash": "selected"}[ending]

    def runs(pid):
        try:
            return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    pids, deadline = list(map(int, (tmp_path / "pids").read_text().split())), time.time() + 3
    while any(map(runs, pids)) and time.time() < deadline:
        time.sleep(0.01)
    assert not any(map(runs, pids))


def test_a_harmless_set_raises_no_alarm(monkeypatch):
    def day(seed, staff):
        return random.expovariate(staff) + len(set(WARDS))

    monkeypatch.delenv("PYTHONHASHSEED", raising=False)
    systems = seqsel.grid(seqsel.replications(day), staff=[2, 30])
    assert seqsel.select(systems, workers=1, **QUESTION) == seqsel.select(systems, **QUESTION)


def test_a_set_written_in_a_loop_is_suspect_and_one_that_is_only_searched_is_not():
    def loops(seed):
        return [random.expovariate(len(ward)) for ward in {"icu", "ward", "theatre"}]

    def searches(seed):
        return [ward in {"icu", "ward", "theatre"} for ward in WARDS]

    assert [has_unordered_sets(Reach({0: model})) for model in (loops, searches)] == [True, False]


def test_a_set_whose_order_changes_the_output_is_noticed(monkeypatch):
    def day(seed, staff):
        return sum(random.expovariate(staff / len(ward)) for ward in set(WARDS))

    monkeypatch.delenv("PYTHONHASHSEED", raising=False)
    systems = seqsel.grid(seqsel.replications(day), staff=[2, 30])
    assert hash_seed.WARNING in seqsel.select(systems, workers=1, **QUESTION).warnings[0]
    assert seqsel.tournament(systems, workers=2, **QUESTION).warnings == [hash_seed.WARNING]
