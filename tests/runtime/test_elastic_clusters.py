"""Dask clusters that start empty, grow, shrink and restart."""

import asyncio
import os
import random
import threading
import time
from contextlib import contextmanager

import dask
import pytest
from distributed import Client, LocalCluster

import seqsel
from seqsel.runtime.parallel import cluster as relays
from seqsel.runtime.parallel.workforce import THREAD_NAME

QUESTION = {"delta": 0.5, "goal": "min", "procedure": seqsel.KN(n0=10), "seed": 1}


def normal(rng, mean):
    while True:
        yield rng.normal(mean)


PAIR = seqsel.grid(normal, mean=[0, 0.05])


@contextmanager
def client_of(workers):
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(
            n_workers=workers, threads_per_worker=1, processes=False, **options
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.mark.parametrize("decide", [seqsel.select, seqsel.tournament])
def test_an_empty_adaptive_cluster_grows_gives_the_serial_result_and_shrinks(decide, tmp_path):
    def day(seed, mean):
        if os.getpid() != home:
            (tmp_path / str(os.getpid())).touch()
            # Work is slow until a second worker shares it.
            time.sleep(0.05 * (len(list(tmp_path.iterdir())) < 2))
        return random.gauss(mean, 1)

    home, systems = os.getpid(), seqsel.grid(seqsel.replications(day), mean=range(24))
    question = QUESTION | ({"group_size": 2} if decide is seqsel.tournament else {})
    # The cluster's threads draw from the global `random` too, so this must come before it starts.
    serial = decide(systems, **question)
    with dask.config.set({"distributed.adaptive.target-duration": "2s"}), client_of(0) as client:
        client.cluster.adapt(minimum=0, maximum=2, interval="100ms", wait_count=5)
        assert decide(systems, workers=client, **question) == serial
        assert len(list(tmp_path.iterdir())) >= 2
        deadline = time.monotonic() + 10
        while client.nthreads() and time.monotonic() < deadline:
            time.sleep(0.05)
        assert not client.nthreads()


def test_a_worker_that_restarts_at_its_address_does_not_end_the_run():
    systems, question = PAIR, QUESTION | {"delta": 0.05}
    with client_of(1) as client, seqsel.Selection(systems, workers=client, **question) as run:
        run.step()
        # All that a restart changes: the worker, which is in this process, has no children.
        for key in list(relays._children):
            relays._end(key)
        relays._children.clear()
        assert run.run() == seqsel.select(systems, **question)


def test_a_reply_that_arrives_as_a_wait_runs_out_does_not_break_the_client(monkeypatch):
    question = QUESTION | {"delta": 0.05}
    with client_of(1) as client:
        fetch = client._gather_remote

        async def late(*arguments):
            await asyncio.sleep(0.1)
            return await fetch(*arguments)

        monkeypatch.setattr(client, "_gather_remote", late)
        monkeypatch.setattr(relays, "_POLL_SECONDS", 0.05)
        assert seqsel.select(PAIR, workers=client, **question) == seqsel.select(PAIR, **question)
        assert client.submit(abs, -1).result() == 1


@pytest.mark.parametrize("decide", [seqsel.select, seqsel.tournament])
def test_a_failure_of_the_cluster_is_not_blamed_on_the_model(decide, monkeypatch):
    def missing(*recipe):
        raise ModuleNotFoundError("No module named 'seqsel'")

    monkeypatch.setattr(relays, "Child", missing)
    with client_of(1) as client:
        with pytest.raises(seqsel.InputError, match=r"Dask could not run .* named 'seqsel'"):
            decide(PAIR, workers=client, **QUESTION)
        assert not [t for t in threading.enumerate() if t.name.startswith(THREAD_NAME)]
