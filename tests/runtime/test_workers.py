"""Local worker processes and a Dask cluster give the serial result."""

import os
import signal
import subprocess
import sys
import threading
import time
from functools import cache, partial
from pathlib import Path

import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster

import seqsel
from seqsel.models import MA1, configure, mm1_queue

QUESTION = {"delta": 0.3, "goal": "min", "procedure": seqsel.KNPlus(n0=200, m0=10), "seed": 1}
QUEUES = seqsel.grid(mm1_queue, arrival_rate=[0.5, 0.52, 0.54, 0.7])
pytestmark = pytest.mark.xdist_group("workers")


def replication(seed, mean):
    return np.random.default_rng(seed).normal(mean, 2)


REPLICATIONS = seqsel.grid(seqsel.replications(replication), mean=[0, 0.1, 1])


def local_cluster():
    return LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )


@pytest.fixture(scope="module")
def client():
    with local_cluster() as cluster, Client(cluster) as client:
        yield client


@pytest.fixture(params=["local", "dask"])
def workers(request):
    yield 2 if request.param == "local" else request.getfixturevalue("client")
    assert not worker_processes()


def worker_processes():
    found = []
    for process in psutil.Process().children(recursive=True):
        try:
            found += [process] * ("seqsel.runtime.parallel.host" in " ".join(process.cmdline()))
        except psutil.Error:
            continue
    return found


def serial(systems, **changes):
    return seqsel.select(systems, **QUESTION | changes)


@cache
def queues_alone():
    return serial(QUEUES)


def meddling(system, at, action):
    """Return `system`, calling `action` before its observation `at` if in a worker."""
    home = os.getpid()

    def meddled(rng):
        for number, value in enumerate(system(rng), 1):
            if number == at and os.getpid() != home:
                action()
            yield value

    return meddled


def once(marker, action):
    if not marker.exists():
        marker.touch()
        action()


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def die_with_dask_worker():
    assert "multiprocessing" in " ".join(psutil.Process().parent().cmdline())
    os.kill(os.getppid(), signal.SIGKILL)
    die()


@pytest.mark.parametrize(
    "systems",
    [QUEUES, REPLICATIONS, configure(MA1(theta=0.5), k=70, delta=0.3, goal="min").systems],
    ids=["simpy", "replications", "arrays"],
)
def test_the_result_is_the_serial_one(workers, systems):
    result = seqsel.select(systems, workers=workers, **QUESTION)
    assert result == serial(systems)
    assert result.surplus > 0
    assert result.to_dict()["surplus"] == result.surplus


def test_replications_of_one_system_spread_over_all_workers(workers, tmp_path):
    def marked(seed, mean):
        (tmp_path / f"{mean}-{os.getpid()}").touch()
        time.sleep(0.005)
        return replication(seed, mean)

    systems = seqsel.grid(seqsel.replications(marked), mean=[0, 1])
    seqsel.select(systems, workers=workers, budget=500, **QUESTION | {"delta": 0.001})
    assert len(list(tmp_path.glob("0-*"))) == len(list(tmp_path.glob("1-*"))) == 2


def test_a_killed_worker_is_replaced(workers, tmp_path):
    name, kill = "arrival_rate=0.5", partial(once, tmp_path / "killed", die)
    systems = QUEUES | {name: meddling(QUEUES[name], 700, kill)}
    assert seqsel.select(systems, workers=workers, **QUESTION) == queues_alone()
    assert (tmp_path / "killed").exists()


def test_a_worker_killed_in_a_replication_is_replaced(workers, tmp_path):
    def fatal_once(seed, mean):
        if seed % 100 == 0:
            once(tmp_path / "killed", die)
        return replication(seed, mean)

    systems = seqsel.grid(seqsel.replications(fatal_once), mean=[0, 0.1, 1])
    assert seqsel.select(systems, workers=workers, **QUESTION) == serial(REPLICATIONS)
    assert (tmp_path / "killed").exists()


def test_a_killed_dask_worker_is_replaced(client, tmp_path):
    name, kill = "arrival_rate=0.5", partial(once, tmp_path / "killed", die_with_dask_worker)
    before = set(client.nthreads())
    systems = QUEUES | {name: meddling(QUEUES[name], 700, kill)}
    assert seqsel.select(systems, workers=client, **QUESTION) == queues_alone()
    assert before - set(client.nthreads())
    client.wait_for_workers(2)


def test_a_model_that_keeps_killing_workers_is_an_error(workers):
    systems = QUEUES | {"fatal": meddling(QUEUES["arrival_rate=0.5"], 50, die)}
    with pytest.raises(seqsel.ModelError, match="'fatal' keeps killing its worker"):
        seqsel.select(systems, workers=workers, **QUESTION)


def test_a_rebuilt_system_must_be_the_same(tmp_path):
    def unseeded(rng):
        return mm1_queue(np.random.default_rng(os.getpid()), 0.5)

    systems = QUEUES | {"unseeded": meddling(unseeded, 150, partial(once, tmp_path / "x", die))}
    with pytest.raises(seqsel.ModelError, match=r"'unseeded' was run again .* other observations"):
        seqsel.select(systems, workers=2, **QUESTION)


@pytest.mark.parametrize("failure", [lambda: 1 / 0, die], ids=["exception", "crash"])
def test_a_failure_in_the_surplus_does_not_fail_the_run(failure, tmp_path):
    def fail():
        (tmp_path / "reached").touch()
        failure()

    expected = queues_alone()
    systems = {n: meddling(s, expected.observations[n] + 1, fail) for n, s in QUEUES.items()}
    assert seqsel.select(systems, workers=2, **QUESTION) == expected
    assert (tmp_path / "reached").exists()


def test_an_error_names_the_system_and_keeps_its_traceback(workers):
    systems = QUEUES | {"bad": meddling(QUEUES["arrival_rate=0.5"], 250, lambda: {}["key"])}
    with pytest.raises(seqsel.ModelError, match="'bad' failed at observation 250") as caught:
        seqsel.select(systems, workers=workers, **QUESTION)
    assert isinstance(caught.value.__cause__, KeyError)
    assert "in meddled" in str(caught.value.__cause__.__cause__)
    assert caught.value.result.observations["bad"] == 249


def test_output_that_ends_and_budgets_stop_as_in_one_process():
    recorded = list(np.random.default_rng(1).normal(size=(3, 300)))
    for changes in ({}, {"budget": 700}, {"budget": 100}):
        changes |= {"delta": 0.001}
        assert seqsel.select(recorded, workers=2, **QUESTION | changes) == serial(
            recorded, **changes
        )


def test_ctrl_c_leaves_no_process_and_the_run_can_go_on(workers, tmp_path):
    marker, name = tmp_path / "hung", "arrival_rate=0.5"

    def interrupt_when_hung():
        while not marker.exists():
            time.sleep(0.01)
        os.kill(os.getpid(), signal.SIGINT)

    threading.Thread(target=interrupt_when_hung, daemon=True).start()
    hang = partial(once, marker, partial(time.sleep, 600))
    systems = QUEUES | {name: meddling(QUEUES[name], 700, hang)}
    run = seqsel.Selection(systems, workers=workers, **QUESTION)
    assert run.run().status == "interrupted"
    assert not worker_processes()
    assert run.run() == queues_alone()


def test_an_idle_worker_takes_over_a_system(tmp_path):
    def system(rng, mean):
        (tmp_path / f"{mean}-{os.getpid()}").touch()
        while True:
            yield rng.normal(mean)

    # Systems are dealt out in turn, so the two that last start on the same worker.
    systems = seqsel.grid(system, mean=[0, 8, 1e-9, 9])
    changes = {"delta": 0.004, "budget": 400_000}
    result = seqsel.select(systems, workers=2, **QUESTION | changes)
    assert len(list(tmp_path.glob("0-*"))) == 2
    assert result == serial(systems, **changes)


def test_the_command_line_sends_a_file_that_the_cluster_lacks(client, tmp_path):
    (tmp_path / "rates.py").write_text("SERVICE = 1")
    (tmp_path / "shop.py").write_text(
        "import os, rates, seqsel\n"
        "os.remove('rates.py'), os.remove('shop.py')\n"
        "def shop(rng, rate):\n"
        "    rates.SERVICE = rate\n"
        "    while True:\n"
        "        yield rng.exponential(1 / rates.SERVICE)\n"
        "systems = seqsel.grid(shop, rate=[1, 3, 2])\n"
    )
    options = f"--delta 0.1 --min --seed 1 --scheduler {client.scheduler.address}".split()
    command = [sys.executable, "-m", "seqsel", "run", "shop.py", *options]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout.startswith("Selected: rate=3"), done.stderr
    assert "share `rates.SERVICE`" in done.stdout


def test_workers_end_when_the_run_is_killed(tmp_path):
    script = (
        "import os, pathlib, time, seqsel\n"
        "def hang(rng):\n"
        "    pathlib.Path(f'{os.getpid()}.pid').touch()\n"
        "    time.sleep(600)\n"
        "seqsel.select([hang, hang], delta=1, goal='min', workers=2)\n"
    )
    with subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path) as run:
        while run.poll() is None and len(list(tmp_path.glob("*.pid"))) < 2:
            time.sleep(0.05)
        children = [psutil.Process(int(Path(file).stem)) for file in tmp_path.glob("*.pid")]
        run.kill()
    _, alive = psutil.wait_procs(children, timeout=3)
    assert len(children) == 2
    assert all(child.status() == psutil.STATUS_ZOMBIE for child in alive)
