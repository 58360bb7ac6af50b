"""Auto drops the hopeless on a handful of replications, and picks only on many."""

import itertools
import math
import random
from functools import partial

import numpy as np
import pytest
import simpy
from scipy import stats
from studied import cells, limits, skewed

import seqsel
from seqsel.models import MM1, Normal

QUESTION = {"goal": "min", "delta": 0.5, "seed": 1, "iid": True, "crn": False}


def fewest(systems, limit, **options):
    cost = dict(enumerate(range(len(systems))))
    return seqsel.cheapest(systems, cost=cost, subject_to=[limit], seed=1, crn=False, **options)


def test_the_further_behind_a_system_is_the_sooner_it_goes():
    result = seqsel.select([Normal(mean=mean) for mean in (-50, -49, -40, 0)], **QUESTION)
    best, near, far, hopeless = result.observations.values()
    assert (result.best, result.warnings) == (0, [])
    assert best == near == 160 > far > hopeless == 6
    assert result.explain(3).margin < 0
    assert "160 replications" in " ".join(result.to_dict()["notes"])


def test_a_system_that_waited_comes_back_when_the_leader_has_a_bad_day():
    noise = np.random.default_rng(1).normal(size=(2, 20_000))
    lucky = noise[0] - 100 + 4000 * (np.arange(20_000) % 20 == 19)
    result = seqsel.select({"lucky": lucky, "steady": noise[1] - 50}, **QUESTION)
    assert result.best == "steady"
    assert result.observations["steady"] >= 160


def test_a_wait_far_past_its_limit_goes_at_once_though_it_varies_much():
    # No run could be short enough to make up for it, since waits end at zero.
    def waits(rng, mean):
        while True:
            yield rng.gamma(16, mean / 16, 8)

    systems = [partial(waits, mean=mean) for mean in (429, 3)]
    result = fewest(systems, seqsel.Limit(at_most=5, tolerance=0.5), iid=True)
    assert result.best == 1
    assert result.observations[0] <= 12


def test_a_run_of_thousands_of_events_needs_fewer():
    def day(seed, mean):
        env = simpy.Environment()
        for _ in range(5000):
            env.timeout(1)
        env.run()
        return random.Random(seed).gauss(mean, 1)

    result = seqsel.select(seqsel.grid(seqsel.replications(day), mean=[-90, 0]), **QUESTION)
    assert result.observations == {"mean=-90": 300_000 // 5000, "mean=0": 6}


def test_a_subset_keeps_as_many_as_were_asked_for():
    systems = [Normal(mean=mean) for mean in (-900, -600, -300, 0)]
    assert seqsel.select(systems, subset=2, **QUESTION).survivors == [0, 1]


def test_a_budget_below_the_least_run_gives_a_verdict_with_a_warning(tmp_path):
    systems = [Normal(), Normal(mean=2)]
    result = seqsel.select(systems, budget=70, trace=tmp_path / "t", **QUESTION)
    assert (result.best, result.observations) == (0, {0: 35, 1: 35})
    assert "too short for an outcome that comes once in twenty" in result.warnings[0]
    assert seqsel.resume(tmp_path / "t", systems).run() == result
    assert seqsel.select(systems, budget=40, **QUESTION).status == "budget"


@pytest.mark.parametrize("where", ["in the rival", "against a limit"])
def test_a_bad_day_in_17_is_allowed_for(where):
    right, _ = cells.measure(skewed.tuned()[f"a repair in 1 of 17 adds 2δ, {where}"], 60, seed=1)
    assert right >= 0.95 - 2.5 * math.sqrt(0.95 * 0.05 / 60)


def test_intervals_are_within_about_twice_the_t_interval():
    runs = np.random.default_rng(1).normal([[400], [200], [151], [100]], 15, (4, 20_000))
    result = fewest(list(runs), seqsel.Limit(at_most=145, tolerance=2), iid=True)
    ratios = []
    for name, (low, high) in result.mean_intervals.items():
        seen = runs[name, : result.observations[name]]
        ratios.append((high - low) / 2 / (stats.sem(seen) * stats.t.ppf(0.975, len(seen) - 1)))
    # A dozen normal values can look skewed by chance, and one interval is then longer.
    assert min(ratios) > 1
    assert np.median(ratios) < 2.3


def test_a_shares_interval_stays_within_0_and_100():
    late = (np.arange(5000) % 100 == 99) * 1.0
    result = fewest([late], seqsel.Limit(at_most=0, share=0.8, tolerance=0.05), iid=True)
    assert "% to 100.0%)" in str(result)


@pytest.mark.parametrize("seed", range(4))
def test_a_nearly_overloaded_design_is_refused_wherever_its_output_starts(seed):
    # Its mean wait is 32, and it starts in steady state.
    limit = seqsel.Limit(at_most=0.6, tolerance=0.1)
    result = seqsel.cheapest([MM1(arrival_rate=0.97)], cost={0: 1}, subject_to=[limit], seed=seed)
    assert result.status == "infeasible"
    assert result.observations[0] < 20_000


def test_a_congested_start_is_not_taken_for_that():
    congested = [MM1(arrival_rate=0.8, first_wait=300)]
    # Its mean wait is 4, and 0.8 exp(-0.2 * 20), or 1.5%, wait longer than 20.
    mean = seqsel.Limit(at_most=6, tolerance=1)
    share = seqsel.Limit(at_most=20, share=0.95, tolerance=0.02)
    for seed, limit in itertools.product(range(5), [mean, share]):
        assert seqsel.cheapest(congested, cost={0: 1}, subject_to=[limit], seed=seed).best == 0


def test_a_design_that_is_slow_to_refuse_does_not_hold_up_the_next(tmp_path):
    # Their mean waits are 4, 1 and 0.25.
    systems = [partial(limits.waits, load=load, servers=1) for load in (0.8, 0.5, 0.2)]
    limit = seqsel.Limit(at_most=3.7, tolerance=0.01)
    stopped = fewest(systems, limit, budget=40_000, trace=tmp_path / "t")
    assert (stopped.status, stopped.observations[2]) == ("budget", 0)
    assert "0 is the cheapest that may meet the limits, and 1 does meet them" in " ".join(
        str(stopped).split()
    )
    whole = fewest(systems, limit)
    assert whole.best == 1
    assert seqsel.resume(tmp_path / "t", systems, budget=10**9).run() == whole
    assert fewest(systems, limit, workers=2) == whole
