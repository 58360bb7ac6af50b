"""A function as `progress=`: what it is given, and how it ends a run."""

from concurrent.futures import ThreadPoolExecutor
from itertools import count

import numpy as np
import psutil
import pytest

import seqsel
from seqsel.runtime import listener


def noisy(rng, x, y=0):
    while True:
        yield (x - 2) ** 2 + (y - 1) ** 2 + 5 + rng.normal()


def day(seed, x, y):
    return next(noisy(np.random.default_rng(seed), x, y))


SYSTEMS = seqsel.grid(noisy, x=range(4))
BEST = {"goal": "min", "delta": 0.5, "seed": 1}
LIMIT = seqsel.Limit(at_most=5.5, tolerance=0.2)


def search(size, **more):
    return seqsel.search(
        seqsel.replications(day), {"x": range(size), "y": range(2)}, **BEST, **more
    )


QUESTIONS = {
    "select": lambda **more: seqsel.select(SYSTEMS, **BEST, **more),
    "cheapest": lambda **more: seqsel.cheapest(
        SYSTEMS, cost=lambda x: x, subject_to=[LIMIT], seed=1, **more
    ),
    "what_if": lambda **more: seqsel.what_if(SYSTEMS, seed=1, **more),
    "search": lambda **more: search(101, **more),
    "small search": lambda **more: search(3, **more),
    "standard": lambda **more: seqsel.compare_with_standard(
        SYSTEMS, standard="x=0", **BEST, **more
    ),
    "tournament": lambda **more: seqsel.tournament(SYSTEMS, group_size=2, **BEST, **more),
    "Selection": lambda **more: seqsel.Selection(SYSTEMS, **BEST, **more).run(),
}
each_question = pytest.mark.parametrize("ask", QUESTIONS.values(), ids=QUESTIONS)


@pytest.fixture(autouse=True)
def always_due(monkeypatch):
    monkeypatch.setattr(listener, "_SECONDS_BETWEEN_CALLS", 0)


class Rerun(BaseException):
    """Like Streamlit's, it is no `Exception`."""


def rerun(result):
    raise Rerun


@each_question
def test_it_is_given_results_so_far_off_the_main_thread_and_changes_nothing(ask, capsys):
    seen = []

    def note(result):
        seen.append((result.status, " ".join(str(result).split())))
        return 1  # This is true, but not True.

    with ThreadPoolExecutor(1) as thread:
        result = thread.submit(ask, progress=note).result()
    assert result == ask()
    assert {status for status, _ in seen} == {"running"}
    assert all("still running" in text.lower() for _, text in seen)
    assert capsys.readouterr().err == ""


@each_question
def test_true_stops_the_run(ask):
    result = ask(progress=lambda result: True)
    assert result.status == "interrupted"
    assert "stopped on request" in " ".join(str(result).split())


@each_question
def test_its_error_reaches_the_caller(ask):
    with pytest.raises(Rerun):
        ask(progress=rerun)


def test_a_search_counts_the_race_that_is_running():
    seen = []
    result = search(3, progress=seen.append)
    counts = [each.observations for each in seen]
    assert counts == sorted(counts)
    assert counts[0] < counts[-1] <= result.observations
    assert seen[-1].leader == result.best


def test_after_an_error_the_models_are_closed_and_the_trace_goes_on(tmp_path):
    opened, closed = [], []

    def watched(rng, x):
        opened.append(x)
        try:
            yield from noisy(rng, x)
        finally:
            closed.append(x)

    systems, path = seqsel.grid(watched, x=range(4)), tmp_path / "trace"
    with pytest.raises(Rerun):
        seqsel.select(systems, **BEST, isolate=False, trace=path, progress=rerun)
    assert sorted(closed) == sorted(opened) != []
    calls = count()
    with seqsel.resume(
        path, systems, isolate=False, progress=lambda _: next(calls) == 0
    ) as selection:
        assert selection.run().status == "interrupted"
        assert selection.run() == seqsel.select(systems, **BEST, isolate=False)


def test_after_an_error_no_worker_is_left():
    before, workers = set(psutil.Process().children()), set()

    def look(result):
        workers.update(set(psutil.Process().children()) - before)
        if sum(result.observations.values()):
            raise Rerun

    with pytest.raises(Rerun):
        seqsel.select(SYSTEMS, **BEST, workers=2, progress=look)
    assert workers
    assert psutil.wait_procs(workers, timeout=10)[1] == []


def test_ctrl_c_inside_it_stops_the_run():
    def interrupted(result):
        raise KeyboardInterrupt

    assert QUESTIONS["select"](progress=interrupted).status == "interrupted"


def test_the_calls_are_spaced_by_the_time_since_the_last_one_ended(monkeypatch):
    now, calls = [0.0], []

    def slow(result):
        calls.append(now[0])
        now[0] += 10

    monkeypatch.setattr(listener, "_SECONDS_BETWEEN_CALLS", 2)
    monkeypatch.setattr(listener, "time", type("Clock", (), {"monotonic": lambda: now[0]}))
    listening = listener.Listener(slow, lambda: None)
    for _ in range(5):
        now[0] += 1
        listening.asks_to_stop()
    assert calls == [2, 14]
