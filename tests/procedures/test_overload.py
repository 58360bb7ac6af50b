"""`cheapest` tells a backlog from overload, and a small budget refuses no design for good."""

import simpy

import seqsel
from seqsel.instruments.environments import clocks

QUESTION = {"cost": lambda scanners: scanners, "seed": 1}
QUESTION["subject_to"] = [seqsel.Limit(at_most=1, tolerance=0.3)]


def waiting_list(rng, scanners):
    """M/M/c at load 5, after a backlog of 600. By Erlang C, seven scanners have a wait of 0.08."""
    env, waits = simpy.Environment(), []
    staff = simpy.Resource(env, scanners)

    def patient():
        referred = env.now
        with staff.request() as turn:
            yield turn
            waits.append(env.now - referred)
            yield env.timeout(rng.exponential(0.5))

    def referrals():
        for _ in range(600):
            env.process(patient())
        while True:
            yield env.timeout(rng.exponential(0.1))
            env.process(patient())

    env.process(referrals())
    return seqsel.observe(env, waits)


def test_a_backlog_that_is_draining_is_not_overload():
    result = seqsel.cheapest(seqsel.grid(waiting_list, scanners=[4, 7, 9]), **QUESTION)
    assert result.best == "scanners=7"
    assert "overloaded" in result.eliminations[0].reason


def test_a_budget_refuses_no_design_that_an_unbroken_run_accepts(tmp_path, monkeypatch):
    monkeypatch.setattr(clocks, "FLOOR_EVENTS", 30_000)
    systems = seqsel.grid(waiting_list, scanners=[6, 9])
    cut = seqsel.cheapest(systems, budget=1000, trace=tmp_path / "t", **QUESTION)
    assert (cut.status, cut.eliminations) == ("budget", [])
    resumed = seqsel.resume(tmp_path / "t", systems, budget=10**6).run()
    assert resumed == seqsel.cheapest(systems, **QUESTION)
