"""Auto waits for the rare events whose timeouts a SimPy model's replications leave pending."""

import math
import random
from contextlib import suppress
from functools import partial

import pytest
import simpy

import seqsel
from seqsel.instruments.environments import clocks

QUESTION = {"delta": 0.1, "goal": "max", "seed": 1}
INIT = simpy.Environment.__init__


def shift(seed, rate, lasts=lambda env, rng: math.inf, machines=1, start=0):
    """Eight hours, in which a breakdown of any machine loses all the output."""
    rng, env, broken = random.Random(seed), simpy.Environment(start), []

    def wear():
        yield env.timeout(rng.random())
        yield env.timeout(lasts(env, rng))
        broken.append(True)

    for _ in range(machines):
        env.process(wear())
    env.run(until=start + 8)
    return 0.0 if broken else rng.gauss(rate, 0.01)


def worn(mean):
    return lambda env, rng: rng.expovariate(1 / mean)


def lines(lasts, rate=10.1, **how):
    return {
        "steady": seqsel.replications(lambda seed: shift(seed, 10)),
        "worn": seqsel.replications(lambda seed: shift(seed, rate, lasts, **how)),
    }


def least_run(result):
    return max(e.basis.get("least run", 0) for e in result.events if isinstance(e, seqsel.Note))


def test_a_breakdown_that_the_first_replications_lack_is_waited_for():
    # It comes in 1 shift of 40, which takes the mean from 10.1 down to 9.85.
    systems, seeds = lines(worn(300)), range(10)
    results = [seqsel.select(systems, **QUESTION | {"seed": seed}) for seed in seeds]
    hasty = {"procedure": seqsel.Auto(n0=24)}
    blind = [seqsel.select(systems, **QUESTION | hasty | {"seed": seed}) for seed in seeds]
    # At a true 95%, two wrong of ten have a chance of 9%, and three of 1%.
    assert sum(result.best == "steady" for result in results) >= 8
    assert sum(result.best == "steady" for result in blind) < 8
    line = shift.__code__.co_firstlineno + 6
    assert f"waiting for `wear` (test_pending.py:{line})" in " ".join(map(str, results[0].events))
    assert not any(result.warnings for result in results)
    assert simpy.Environment.__init__ is INIT


@pytest.mark.parametrize(("machines", "start"), [(1, 0), (4, 0), (1, 5000)])
def test_the_wait_spans_twenty_breakdowns_of_any_machine(machines, start):
    result = seqsel.select(lines(worn(800), 15, machines=machines, start=start), **QUESTION)
    # At least the mean of 24 exponential delays for each machine, less three standard errors. The
    # shape of a Weibull fit has an error of 20%, and is the power to which 100 is raised.
    expected, error = 20 * 800 / 8 / machines, 3 / math.sqrt(24 * machines)
    assert expected * (1 - error) < least_run(result) < expected * 100**error
    assert result.stage >= least_run(result)


@pytest.mark.parametrize(
    "lasts",
    [
        lambda env, rng: 800,
        lambda env, rng: 800 - env.now,
        worn(1e9),
        lambda env, rng: math.inf,
        lambda env, rng: rng.gauss(720, 48),
        lambda env, rng: rng.uniform(240, 400),
    ],
    ids=[
        "a fixed delay",
        "a fixed date",
        "switched off",
        "never",
        "a monthly service",
        "a lead time",
    ],
)
def test_what_no_replication_can_reach_is_neither_waited_for_nor_warned_of(lasts):
    result = seqsel.select(lines(lasts), **QUESTION)
    assert (result.best, result.stage, result.warnings) == ("worn", 160, [])


@pytest.mark.parametrize(("mean", "stage"), [(800, 250), (20_000, 160)])
def test_a_dear_model_waits_only_so_long_and_warns(mean, stage, monkeypatch):
    monkeypatch.setattr(clocks, "MOST_EVENTS", 10)
    monkeypatch.setattr(clocks, "MOST_EVENTS_EACH", 10)
    result = seqsel.select(lines(worn(mean), 15), **QUESTION)
    assert result.stage == stage
    assert "at most 250 observations of a system, which is too few for `wear`" in result.warnings[0]


def test_a_budget_that_ends_first_gives_a_verdict_that_says_so():
    result = seqsel.select(lines(worn(8000), 50), budget=100, **QUESTION)
    assert (result.best, result.observations) == ("worn", {"steady": 6, "worn": 94})
    assert "too short for `wear`" in result.warnings[0]
    assert "short of the" in result.to_dict()["promise"]


def test_cheapest_waits_before_it_accepts():
    # "worn" has a mean of 9.6, and looks like 10.1 until it breaks down.
    limit = seqsel.Limit(at_least=9.9, tolerance=0.1)
    result = seqsel.cheapest(
        lines(worn(150)), cost={"worn": 1, "steady": 2}, subject_to=[limit], seed=1
    )
    assert result.best == "steady"
    assert result.observations["worn"] >= least_run(result) > 150


def test_workers_and_a_trace_cut_anywhere_give_the_same_wait(tmp_path):
    systems = lines(worn(40), 15)
    whole = seqsel.select(systems, trace=tmp_path / "t", **QUESTION)
    assert least_run(whole) > 24
    assert seqsel.select(systems, workers=2, **QUESTION).events == whole.events
    data = (tmp_path / "t").read_bytes()
    for length in range(1000, len(data), len(data) // 25):
        (tmp_path / "cut").write_bytes(data[:length])
        seqsel.resume(tmp_path / "cut", systems).run()
        resumed = seqsel.resume(tmp_path / "cut", systems).run()
        assert (resumed, resumed.events) == (whole, whole.events)


@pytest.mark.parametrize(
    "lasts",
    [
        lambda env, rng: rng.weibullvariate(8 / 0.02 ** (1 / 3), 3),
        lambda env, rng: 8 * rng.lognormvariate(2.054 * 0.5, 0.5),
        lambda env, rng: max(0, rng.gauss(13.3, 2.6)),
    ],
    ids=["Weibull", "lognormal", "normal"],
)
def test_a_part_that_wears_out_is_waited_for_though_its_mean_life_is_short(lasts):
    # Each ends within eight hours 2% of the time. In 150 shifts, 5% of runs see no such end.
    assert least_run(seqsel.select(lines(lasts, 5), **QUESTION)) > 150


def shop(seed, rate, means=(400,), closes=False, then_paints=False):
    rng, env = random.Random(seed), simpy.Environment()

    def wear(mean):
        with suppress(simpy.Interrupt):
            while True:
                yield env.timeout(rng.expovariate(1 / mean))

    machines = [env.process(wear(mean)) for mean in means]
    env.run(until=8)
    if closes:
        machines[0].interrupt()
        env.run(until=9)
    if then_paints:
        simpy.Environment().run(until=8)
    return rng.gauss(rate, 0.01)


@pytest.mark.parametrize(
    "style", [{"means": (16, 1e9, 400, 16, 40)}, {"closes": True}, {"then_paints": True}]
)
def test_a_rare_breakdown_is_found_however_the_model_is_laid_out(style):
    systems = seqsel.grid(seqsel.replications(partial(shop, **style)), rate=[1, 2])
    # Twenty breakdowns take 900 shifts or more, less three standard errors of 24 delays.
    assert least_run(seqsel.select(systems, **QUESTION)) > 900 * (1 - 3 / math.sqrt(24))


def test_common_breakdowns_and_long_stays_need_no_wait():
    def ward(seed, rate):
        rng, env = random.Random(seed), simpy.Environment()

        def stay():
            yield env.timeout(rng.uniform(0, 8))
            yield env.timeout(24 * rng.triangular(1, 10, 3))

        for _ in range(40):
            env.process(stay())
        env.run(until=8)
        return rng.gauss(rate, 0.01)

    for model in (partial(shop, means=(8, 8)), ward):
        result = seqsel.select(seqsel.grid(seqsel.replications(model), rate=[1, 2]), **QUESTION)
        assert (result.stage, result.warnings) == (160, [])


def test_a_plain_script_is_read_too(tmp_path):
    (tmp_path / "press.py").write_text(
        "import random, simpy\n"
        "RATE = 1\n"
        "def wear(env):\n"
        "    yield env.timeout(random.expovariate(1 / 80))\n"
        "env = simpy.Environment()\n"
        "broken = env.process(wear(env))\n"
        "env.run(until=8)\n"
        "made = RATE * broken.is_alive + random.random()\n"
    )
    systems = seqsel.grid(seqsel.script(tmp_path / "press.py", metric="made"), RATE=[1, 5])
    result = seqsel.select(systems, crn=False, **QUESTION)
    assert "waiting for `wear` (press.py:4)" in " ".join(map(str, result.events))


def test_a_wrapper_that_the_model_puts_on_simpy_stays(monkeypatch):
    made = []

    def monitored(seed, rate):
        if not made:
            inner = simpy.Environment.__init__
            simpy.Environment.__init__ = lambda env, *time: made.append(1) or inner(env, *time)
        return shift(seed, rate)

    monkeypatch.setattr(simpy.Environment, "__init__", INIT)
    systems = seqsel.grid(seqsel.replications(monitored), rate=[1, 2])
    result = seqsel.select(systems, isolate=False, **QUESTION)
    assert len(made) == sum(result.observations.values()) + result.surplus
