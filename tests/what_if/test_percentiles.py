"""`percentiles=`, against known distributions and against the customers themselves."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq

import seqsel
from seqsel.models import MM1

FEW = seqsel.Auto(n0=60)


def day(seed, scale):
    """One day in five is ten times as slow."""
    rng = np.random.default_rng(seed)
    mean = scale * rng.choice([1, 1, 1, 1, 10])
    return {"wait": rng.exponential(mean, 150).tolist(), "cost": rng.random()}


P95 = brentq(lambda x: 0.8 * math.exp(-x) + 0.2 * math.exp(-x / 10) - 0.05, 0, 100)
DAYS = seqsel.grid(seqsel.replications(day), scale=[1, 2])
QUESTION = {"baseline": "scale=1", "percentiles": [95, 50], "seed": 1}


def holds(interval, truth):
    """At twice the half-width, which is about four standard errors."""
    low, high = interval
    return abs((low + high) / 2 - truth) <= high - low < math.inf


def test_a_percentile_is_of_all_customers_and_as_precise_as_asked():
    table = seqsel.what_if(DAYS, precision={"wait p95": 1.5}, **QUESTION)
    assert list(table.means["scale=1"]) == [
        *("wait", "wait p50", "wait p95", "cost", "cost p50", "cost p95")
    ]
    # The mean of the days' own percentiles is 8.4, and this is 13.9.
    assert holds(table.intervals["scale=1"]["wait p95"], P95)
    low, high = table.differences["scale=2"]["wait p95"]
    assert holds((low, high), P95)
    assert high - low <= 3
    assert table.verdicts["scale=2"]["wait p95"] == "higher"
    assert holds(table.intervals["scale=1"]["cost p95"], 0.95)
    assert not table.warnings


def test_one_number_a_run_gives_the_percentile_of_just_those_runs():
    values = np.random.default_rng(2).lognormal(size=400)
    question = {"iid": True, "procedure": seqsel.Auto(n0=200), "precision": {"value p90": 9}}
    table = seqsel.what_if([values.tolist()], percentiles=90, **question)
    used = values[: table.observations[0]]
    assert table.means[0]["value p90"] == np.quantile(used, 0.9, method="inverted_cdf")


def test_one_long_run_gives_the_percentiles_of_a_queue():
    queues = [MM1(arrival_rate=0.3), MM1(arrival_rate=0.6)]
    table = seqsel.what_if(queues, baseline=0, percentiles=[50, 95], precision="15%", seed=3)
    quiet, busy = (math.log(load / 0.05) / (1 - load) for load in (0.3, 0.6))
    assert table.intervals[0]["value p50"] == (0, 0)
    assert holds(table.intervals[1]["value p95"], busy)
    assert holds(table.differences[1]["value p95"], busy - quiet)


def test_a_tail_that_has_not_been_seen_has_no_interval():
    uniform = seqsel.replications(lambda seed: np.random.default_rng(seed).random())
    question = {"precision": {"value": 1}, "procedure": FEW, "seed": 1}
    table = seqsel.what_if([uniform], percentiles=99, **question)
    assert table.intervals[0]["value p99"] == (-math.inf, math.inf)
    assert "no interval for 'value p99'" in table.warnings[0]


def test_a_percentile_on_a_jump_ends_with_a_warning():
    halves = [0.0, 10.0] * 10_000
    table = seqsel.what_if([halves], iid=True, percentiles=50, precision={"value p50": 1})
    assert table.status == "done"
    assert "where the values jump" in table.warnings[0]


def test_workers_a_trace_and_a_store_change_nothing(tmp_path):
    question = QUESTION | {"precision": 99, "procedure": FEW, "metric": "wait"}
    plain = seqsel.what_if(DAYS, **question)
    assert seqsel.what_if(DAYS, workers=2, **question) == plain

    trace = tmp_path / "days.trace"
    assert seqsel.what_if(DAYS, budget=51, trace=trace, **question).status == "budget"
    assert seqsel.resume(trace, DAYS, budget=10_000).run().intervals == plain.intervals
    assert seqsel.load(trace).run().differences == plain.differences

    store = tmp_path / "days.runs"
    seqsel.what_if(DAYS, store=store, **question | {"percentiles": [60]})
    stored = seqsel.what_if(DAYS, store=store, **question)
    assert stored == plain
    assert stored.reused == sum(plain.observations.values())


def crowd(seed):
    return np.random.default_rng(seed).random(100_001)


def test_a_store_has_the_percentiles_of_runs_too_long_to_keep(tmp_path):
    systems = [seqsel.replications(crowd)]
    question = {"procedure": seqsel.Auto(n0=6), "precision": 1, "seed": 1, "crn": True}
    seqsel.what_if(systems, store=tmp_path / "s", **question)
    stored = seqsel.what_if(systems, store=tmp_path / "s", percentiles=95, **question)
    assert stored.reused == stored.observations[0]
    assert stored.intervals == seqsel.what_if(systems, percentiles=95, **question).intervals
    assert holds(stored.intervals[0]["value p95"], 0.95)


@pytest.mark.parametrize("given", [0.95, 100, "95", [50, None], True])
def test_what_is_no_percentile_is_refused(given):
    with pytest.raises(seqsel.InputError, match=r"from 1 to 99\.9, such as 95"):
        seqsel.what_if(DAYS, percentiles=given)


def test_a_metric_may_not_have_the_name_of_a_percentile():
    both = seqsel.replications(lambda seed: {"wait": seed % 7, "wait p95": seed % 5})
    with pytest.raises(seqsel.InputError, match="Rename it"):
        seqsel.what_if([both], percentiles=95, seed=1)


def waits(seed):
    return day(seed, 1)["wait"]


def by_code(seed):
    return {"long": np.percentile(waits(seed), 95), "wait": np.mean(waits(seed))}


def by_name(seed):
    return {"wait_p95": sorted(waits(seed))[142]}


@pytest.mark.parametrize(
    ("system", "named"),
    [
        (seqsel.replications(by_code), "For 'long': "),
        (seqsel.replications(by_name), "For 'wait_p95': "),
        (seqsel.replications(waits, metric=lambda waits: np.median(waits)), "For 'value': "),
        (DAYS["scale=1"], None),
    ],
)
def test_each_runs_own_percentile_gets_a_remark(system, named):
    table = seqsel.what_if([system], precision=99, procedure=seqsel.Auto(n0=6), seed=1)
    remarks = [note for note in table.to_dict()["notes"] if "each run's own" in note]
    if named is None:
        assert not remarks
    else:
        assert named in remarks[0]
        assert "percentiles=[95]" in remarks[0]


def test_a_percentile_of_a_ratio_is_titled_as_one_and_said_to_be_over_the_runs():
    def shop(seed):
        return {"lost": np.random.default_rng(seed).binomial(1000, 0.1), "callers": 1000}

    question = {"metric": "lost", "per": {"lost": "callers"}, "percentiles": 90, "seed": 1}
    table = seqsel.what_if({"shop": seqsel.replications(shop)}, budget=29, **question)
    said = " ".join(str(table).split())
    assert table.means["shop"]["lost p90"] < 1
    assert "For (lost per callers) p90: it is of each run's own ratio, over a scenario's 29" in said
    assert "lost p90" not in said
    assert "customers" not in said
