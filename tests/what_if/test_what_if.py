"""`what_if`: its figures, when it stops, and what it says."""

import json
import math
import pickle
import random
import re
from pathlib import Path

import numpy as np
import pytest
import simpy
from scipy import stats

import seqsel
from seqsel import Limit, ModelError, grid, replications, what_if
from seqsel.models import MM1, Normal, mm1_queue
from seqsel.progress import display as progress

FIXTURES = Path(__file__).parents[1] / "fixtures"


def day(seed, tills):
    common, own = random.Random(seed), random.Random(seed * 7 + tills)
    demand = common.gauss(100, 10)
    return {"demand": demand, "wait": demand / tills + own.gauss(0, 4), "name": "shop"}


SHOPS = grid(replications(day), tills=[2, 4, 5])
TIGHT = {"baseline": "tills=4", "precision": {"wait": 0.7}, "seed": 1}


def words(result):
    return " ".join(str(result).split())


def half(interval):
    return (interval[1] - interval[0]) / 2


def covers(interval, value):
    """Whether the value is within twice the interval, which is four standard errors or more."""
    return abs(sum(interval) / 2 - value) <= 2 * half(interval) < math.inf


def test_intervals_are_paired_t_intervals_that_hold_together():
    rng = np.random.default_rng(1)
    common = rng.uniform(0, 10, 100)
    # Uniform output and differences have light tails, so nothing is added for rare events.
    data = {name: common + rng.uniform(0, width, 100) for width, name in enumerate("abc")}
    table = what_if(data, baseline="a", precision=9, iid=True, procedure=seqsel.Auto(n0=94))
    n = table.observations["a"]
    for name in "bc":
        own = stats.ttest_1samp(data[name][:n], 0).confidence_interval(0.95)
        paired = stats.ttest_rel(data[name][:n], data["a"][:n]).confidence_interval(0.975)
        assert table.intervals[name]["value"] == pytest.approx(tuple(own))
        assert table.differences[name]["value"] == pytest.approx(tuple(paired))
    assert (table.status, table.verdicts["c"]) == ("done", {"value": "higher"})


def test_each_scenario_runs_as_long_as_its_own_variance_needs():
    systems = {sd: Normal(variance=sd**2) for sd in (1, 3)}
    table = what_if(systems, precision=0.05, iid=True, seed=1)
    for sd, count in table.observations.items():
        # A variance on 127 degrees of freedom has a standard error of 12.5%.
        assert count == pytest.approx((1.96 * sd / 0.05) ** 2, rel=0.4)
        assert half(table.intervals[sd]["value"]) <= 0.05
    assert table.differences == table.verdicts == {}


def test_the_paragraph_names_only_the_options_that_change():
    def day(seed, floor, early, late):
        return random.Random(seed).gauss(early + late, 1)

    rosters = seqsel.grid(seqsel.replications(day), floor=[(1, 2)], early=[1, 5], late=[1, 5])
    table = what_if(rosters, baseline=next(iter(rosters)), precision=1, seed=1)
    assert "With late=5 in place of 1, expect" in words(table)
    assert "With early=5, late=5 in place of early=1, late=1, expect" in words(table)


def test_it_reads_as_a_paragraph():
    table = what_if(SHOPS, **TIGHT | {"baseline": {"tills": 4}})
    assert table.verdicts["tills=5"] == {"demand": "same", "wait": "lower"}
    ends = table.differences["tills=5"]["wait"]
    assert covers(ends, -5)
    centre = -sum(ends) / 2
    assert (
        f"With tills=5 in place of 4, expect wait to fall by {centre:.2f} "
        f"({-ends[1]:.2f} to {-ends[0]:.2f}), or about "
    ) in words(table)
    assert pickle.loads(pickle.dumps(table)) == table
    assert json.loads(json.dumps(table.to_dict()))["verdicts"] == table.verdicts
    assert "fall by" in table._repr_html_()
    frame = table.to_frame().set_index(["tills", "metric"])
    assert len(frame) == 6
    assert tuple(frame.loc[(5, "wait"), ["difference_low", "difference_high"]]) == ends


@pytest.mark.parametrize(
    ("asked", "most", "widest"), [({}, 1100, 0.025), ({"precision": "5%"}, 10_000, 0.003)]
)
def test_a_share_ends_on_awkward_metrics(asked, most, widest):
    def awkward(rng, shift):
        names = "constant,never,rare,centred,huge,usual"
        while True:
            z = rng.standard_normal((3, 256))
            rare = rng.random(256) < 0.01
            columns = [z[0] * 0 + shift, z[0] * 0, rare, z[0], 1e12 + 1e11 * z[1], 9 + shift + z[2]]
            yield np.rec.fromarrays(np.array(columns), names=names).view(np.ndarray)

    table = what_if(grid(awkward, shift=[0, 1]), iid=True, seed=1, **asked)
    assert (table.status, table.warnings) == ("done", [])
    assert max(table.observations.values()) < most
    found = table.intervals["shift=1"]
    assert (found["constant"], found["never"]) == ((1, 1), (0, 0))
    assert half(found["rare"]) < widest
    assert all(covers(found[x], y) for x, y in [("rare", 0.01), ("centred", 0), ("huge", 1e12)])
    assert "to be reached (name them in precision): rare, centred." in words(table)


def test_a_small_wait_that_is_seldom_there_does_not_hold_the_default_up():
    def day(seed, doctors):
        rng = random.Random(seed * 10 + doctors)
        bed = rng.expovariate(0.2) * (rng.random() < 0.04)
        return {"doctor": rng.gammavariate(2, 12 / doctors), "bed": bed}

    designs = grid(replications(day), doctors=[4, 5, 6])
    table = what_if(designs, baseline="doctors=4", seed=1)
    assert max(table.observations.values()) < 700
    assert table.verdicts["doctors=6"]["doctor"] == "lower"
    assert covers(table.differences["doctors=6"]["bed"], 0)


def test_output_that_never_varies_is_watched_and_warned_of():
    table = what_if({"a": replications(lambda seed: random.random() < 1e-9)}, seed=1)
    assert table.observations["a"] >= 1000
    assert "No output varied" in table.warnings[0]


def test_a_zero_is_watched_for_a_rare_event():
    def rows(rng):
        for n in range(10**6):
            yield {"x": rng.normal(50), "fires": float(n % 500 == 499), "floods": 0.0}

    table = what_if([rows], iid=True, seed=1)
    assert covers(table.intervals[0]["fires"], 0.002)
    assert "may not have shown: floods." in words(table)


def test_the_run_goes_on_while_there_is_nothing_to_count():
    sold = [0.0] * 30 + np.random.default_rng(1).random(900).tolist()
    rows = [{"sold": x, "asked": float(x > 0)} for x in sold]
    table = what_if([rows], metric="sold", per={"sold": "asked"}, precision=0.1, iid=True)
    assert covers(table.intervals[0]["sold"], 0.5)


def test_means_are_over_all_customers_and_ratios_are_of_totals():
    def run(seed, scale):
        count = random.choice([0, 1, 9])
        waits = [scale * count + random.random() for _ in range(count)]
        late = random.random() if count else None
        return {"waits": waits, "sold": min(count, 5), "demand": count, "late": late}

    systems = grid(replications(run, missing="skip"), scale=[1, 2])
    table = what_if(systems, per={"sold": "demand"}, precision="10%", seed=1)
    for metric, truth in {"waits": 2 * 8.2 + 0.5, "sold": 0.6, "late": 0.5}.items():
        assert covers(table.intervals["scale=2"][metric], truth)
    said = words(table)
    assert "For sold per demand: each mean is over all of a scenario's" in said
    assert said.count("had no value, and were passed over, in every scenario") == 1


def test_a_frame_of_customers_may_be_empty_and_hold_text():
    import pandas

    def run(seed):
        count = random.choice([0, 5])
        return pandas.DataFrame({"wait": np.random.random(count), "who": ["x"] * count})

    table = what_if([replications(run)], precision=1, procedure=seqsel.Auto(n0=24), seed=1)
    assert list(table.means[0]) == ["wait"]
    assert covers(table.intervals[0]["wait"], 0.5)


def test_a_metric_that_comes_late_or_in_one_scenario_is_found():
    def rows(rng, extra):
        for n in range(10**6):
            yield {"x": rng.normal(9)} | ({"y": rng.normal(20)} if extra and n > 30 else {})

    table = what_if(grid(rows, extra=[0, 1]), baseline="extra=0", iid=True, seed=1)
    assert covers(table.intervals["extra=1"]["y"], 20)
    assert math.isnan(table.means["extra=0"]["y"])
    assert (table.status, table.verdicts["extra=1"]["y"]) == ("done", "open")
    assert "For y:" in words(table)


@pytest.mark.parametrize("bad", [math.nan, None, math.inf, [1.0, math.nan]])
def test_every_metric_is_checked_unless_it_is_left_out(bad):
    systems = [replications(lambda seed: {"x": random.gauss(9, 1), "y": bad})]
    with pytest.raises(ModelError, match="'y'"):
        what_if(systems)
    assert list(what_if(systems, metric="x").means[0]) == ["x"]


def test_a_constant_first_metric_is_no_fixed_seed_and_no_twin():
    def run(seed, shift):
        return {"size": 2.5, "x": shift + seed / 2**32}

    systems = grid(replications(run), shift=[5, 6])
    assert what_if(systems, baseline="shift=5", seed=1).warnings == []
    twins = dict.fromkeys("ab", systems["shift=5"])
    assert "identical results" in what_if(twins, baseline="a", seed=1).warnings[0]


def test_limits_are_met_missed_or_borderline():
    def waits(seed, mean):
        return [random.expovariate(1 / mean) for _ in range(10)]

    limit = Limit(at_most=1, share=1 - math.exp(-1), tolerance=0.02)
    table = what_if(grid(replications(waits), mean=[0.5, 1, 2]), subject_to=[limit], seed=1)
    assert [x[str(limit)] for x in table.limits.values()] == ["meets", "borderline", "misses"]
    assert covers(table.intervals["mean=2"][str(limit)], 1 - math.exp(-0.5))
    assert "met by mean=0.5, missed by mean=2" in words(table)


def test_a_warmup_is_cut():
    def settling(rng):
        yield 10 + 50 * np.exp(-np.arange(200) / 30) + rng.standard_normal(200)
        while True:
            yield 10 + rng.standard_normal(200)

    table = what_if([settling], precision=0.05, seed=1)
    assert covers(table.intervals[0]["value"], 10)
    assert "dropped as warm-up" in words(table)
    given = what_if([settling], precision=0.05, warmup=20, seed=1)
    assert "by the MSER rule" in words(table)
    assert "by the MSER rule" not in words(given)


@pytest.mark.parametrize("baseline", [None, 0.5, 1.3])
def test_an_overloaded_scenario_is_reported_and_holds_nothing_up(baseline):
    systems = {rate: grid(mm1_queue, arrival_rate=[rate]).popitem()[1] for rate in (0.3, 0.5, 1.3)}
    table = what_if(systems, baseline=baseline, precision=0.2, seed=1)
    assert (table.status, table.overloaded) == ("done", [1.3])
    assert math.isnan(table.means[1.3]["value"])
    assert covers(table.intervals[0.5]["value"], 1)
    assert table.observations[1.3] < 20_000
    assert "Overloaded, with no steady state: 1.3." in words(table)
    assert ("The baseline is overloaded" in table.warnings[0]) == (baseline == 1.3)


def test_a_clock_among_the_metrics_is_not_taken_for_overload():
    def visits(rng):
        for n in range(10**6):
            yield {"arrived": n + rng.random(), "wait": rng.exponential()}

    table = what_if([visits], seed=1)
    assert (table.status, table.overloaded) == ("done", [])
    assert "No scenario has a steady state in arrived" in table.warnings[0]
    assert covers(table.intervals[0]["wait"], 1)


def test_one_warning_tells_of_every_scenario_with_a_backlog():
    def shop(seed, callers):
        env, waits = simpy.Environment(), []
        till = simpy.Resource(env)

        def caller():
            with till.request() as turn:
                yield turn
                waits.append(env.now)
                yield env.timeout(random.uniform(0.9, 1.1))

        for _ in range(callers):
            env.process(caller())
        env.run(until=10)
        return waits

    systems = grid(replications(shop), callers=[1, 20, 30, 40])
    table = what_if(systems, precision=1, procedure=seqsel.Auto(n0=24), seed=1)
    [warning] = table.warnings
    assert warning.startswith("callers=20 has a backlog")
    assert warning.endswith("The like holds for callers=30, callers=40.")


@pytest.mark.parametrize("budget", [2, 4, 100, 620])
def test_a_run_that_is_cut_short_gives_its_table_and_can_go_on(budget, tmp_path):
    trace = tmp_path / "run.trace"
    first = what_if(SHOPS, budget=budget, trace=trace, **TIGHT)
    assert first.status == "budget"
    assert "Stopped early (budget)" in words(first)
    assert seqsel.load(trace).run() == first
    assert ("* is not yet precise" in words(first)) == (budget > 2)
    whole = what_if(SHOPS, **TIGHT)
    assert seqsel.resume(trace, SHOPS, budget=10**6).run() == whole == seqsel.load(trace).run()


def test_a_run_that_is_cut_short_does_not_claim_to_have_decided(tmp_path):
    what_if(SHOPS, budget=100, trace=tmp_path / "run.trace", **TIGHT)
    table = seqsel.load(tmp_path / "run.trace").run()
    log = " ".join(map(str, table._table.notes))
    assert "the table is of what had come" in log
    assert "enough to decide" not in log


def test_output_that_ends_is_used_to_its_last():
    data = np.random.default_rng(1).normal(size=(2, 50))
    table = what_if(list(data), precision=0.01, iid=True)
    assert table.status == "exhausted"
    assert [x["value"] for x in table.means.values()] == pytest.approx(data.mean(axis=1))
    assert not table.to_frame()["precise"].any()


def test_ctrl_c_gives_the_table_so_far():
    def stopped(rng):
        yield from rng.normal(5, size=100).tolist()
        raise KeyboardInterrupt

    table = what_if([stopped], iid=True, seed=1)
    assert (table.status, covers(table.intervals[0]["value"], 5)) == ("interrupted", True)


def test_one_long_run_resumes_wherever_its_trace_was_cut(tmp_path):
    systems = {rate: MM1(arrival_rate=rate, first_wait=30) for rate in (0.3, 0.5)}
    whole = what_if(systems, baseline=0.3, precision=0.1, seed=1, trace=tmp_path / "whole")
    data = (tmp_path / "whole").read_bytes()
    for length in range(len(data) // 50, len(data), len(data) // 3):
        (tmp_path / "cut").write_bytes(data[:length])
        assert seqsel.resume(tmp_path / "cut", systems).run() == whole


def test_workers_change_nothing():
    assert what_if(SHOPS, workers=2, **TIGHT) == what_if(SHOPS, **TIGHT)


def test_a_stored_trace_opens_whole():
    expected = json.loads((FIXTURES / "version-3-what-if.json").read_text())
    replay = seqsel.load(FIXTURES / "version-3-what-if.trace")
    found = replay.run().to_dict()
    assert {key: found[key] for key in expected} == expected
    assert replay.explain("tills=2").sentence.startswith("tills=2 had")


def test_progress_names_what_holds_the_run_up(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_REFRESH_SECONDS", 0)
    what_if(SHOPS, progress=True, **TIGHT)
    assert re.search(r"Waiting for wait of tills=2", capsys.readouterr().err)


@pytest.mark.parametrize(("scenarios", "metrics"), [(40, 2), (2, 16), (62, 25)])
def test_a_large_table_fits_a_terminal(scenarios, metrics):
    def rows(rng, a_long_name_for_an_option, another_option_with_a_long_name):
        names = [f"the metric number {i}" for i in range(metrics)]
        while True:
            yield np.rec.fromarrays(rng.normal(1e4, 1, (metrics, 99)), names=names).view(np.ndarray)

    sizes = {"a_long_name_for_an_option": range(scenarios), "another_option_with_a_long_name": [1]}
    baseline = {"a_long_name_for_an_option": 0}
    table = what_if(grid(rows, **sizes), baseline=baseline, iid=True, seed=1)
    assert max(map(len, str(table).splitlines())) < 80
    assert len(table.to_frame()) == scenarios * metrics


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"baseline": "tills=3"}, "no scenario 'tills=3'"),
        ({"baseline": {"till": 4}}, "fits none"),
        ({"precision": 0}, "positive number"),
        ({"precision": "5"}, "or a share"),
        ({"precision": {}}, "names no metric"),
        ({"precision": {"weit": 1}}, "Did you mean 'wait'"),
        ({"precision": {"value": 1}}, "no metric 'value'"),
        ({"precision": {"wait": 1}, "metric": ["demand"]}, "that were chosen"),
        ({"per": "demand"}, "per must map"),
        ({"per": {"wait": "wait"}}, "needs another metric"),
        ({"procedure": seqsel.KN()}, "selects nothing"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(seqsel.SeqselError, match=message):
        what_if(SHOPS, **arguments)
