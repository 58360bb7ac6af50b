"""Every metric is a total over a count: customers, `per=`, and values that are lacking."""

import math
import random
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import simpy
from hypothesis import given
from hypothesis import strategies as st

import seqsel
from seqsel.cli import main
from seqsel.procedures.auto.batch_sums import BatchSums

QUESTION = {"goal": "min", "delta": 0.5, "seed": 1, "isolate": False}


def said(result):
    return " ".join(str(result).split())


def waits(seed, level):
    """One day in four has nine times the callers, who wait ten times as long: a mean of 7.75."""
    rng = np.random.default_rng(seed)
    count, mean = (90, 10) if rng.random() < 0.25 else (10, 1)
    return rng.exponential(mean * level, rng.poisson(count)).tolist()


@dataclass
class Call:
    wait: float
    name: str = "a caller"


FORMS = {
    "list": (list, None),
    "array": (np.array, None),
    "series": (lambda x: pd.Series(x, dtype=float), None),
    "dicts": (lambda x: [{"wait": w, "late": w > 1, "kind": "a"} for w in x], "wait"),
    "objects": (lambda x: list(map(Call, x)), "wait"),
    "frame": (lambda x: pd.DataFrame({"wait": x, "kind": "a"}), "wait"),
    "field": (lambda x: {"cost": 3, "wait": x}, "wait"),
}


@pytest.mark.parametrize("form", FORMS)
def test_the_mean_is_over_all_customers_of_all_runs(form):
    shape, metric = FORMS[form]
    seen = {1: [], 2: []}

    def day(seed, level):
        seen[level].append(waits(seed, level))
        return shape(seen[level][-1])

    systems = seqsel.grid(seqsel.replications(day), level=[1, 2])
    result = seqsel.select(systems, metric=metric, checks=False, **QUESTION | {"delta": 2})
    runs = result.observations["level=1"]
    everyone = np.concatenate(seen[1][:runs])
    assert result.means["level=1"] == pytest.approx(everyone.mean())
    low, high = result.mean_intervals["level=1"]
    assert low < 7.75 < high
    assert f"over {len(everyone):,} customers in {runs:,} runs" in said(result)
    assert f"over {len(everyone):,} customers" in " ".join(str(result.explain("level=1")).split())


def test_a_share_is_of_all_customers_and_not_of_days():
    # Of all callers, 1 - (e^-5/level + 3 e^-0.5/level) / 4 wait 5 or less: 54% at level 1 and 94%
    # at 0.2. The mean of the daily shares is 84% at level 1.
    systems = seqsel.grid(seqsel.replications(waits), level=[1, 0.2])
    limit = seqsel.Limit(at_most=5, share=0.7, tolerance=0.03)
    result = seqsel.cheapest(systems, cost=lambda level: -level, subject_to=[limit], seed=1)
    assert result.options == {"level": 0.2}
    assert result.to_frame()["share <= 5"].tolist() == pytest.approx([0.54, 0.94], abs=0.1)


def store(seed, stock):
    demand = random.Random(seed).expovariate(1 / 100)
    return {"sold": min(demand, stock), "demand": demand}


FILL_RATE = seqsel.Limit("sold", per="demand", at_least=0.9, tolerance=0.02)


def test_a_fill_rate_is_all_sold_over_all_demanded(tmp_path):
    # That is 1 - exp(-stock / 100): 75% at 140, where the mean of the daily rates is 91%.
    systems = seqsel.grid(seqsel.replications(store), stock=[140, 300])
    question = {"cost": lambda stock: stock, "subject_to": [FILL_RATE], "seed": 1}
    result = seqsel.cheapest(systems, **question)
    assert result.options == {"stock": 300}
    metrics = result.metrics["stock=300"]
    assert metrics["sold per demand"] == pytest.approx(metrics["sold"] / metrics["demand"])
    assert "its sold per demand was 0." in result.explain("stock=140").sentence

    seqsel.cheapest(systems, budget=60, trace=tmp_path / "t", **question)
    assert seqsel.resume(tmp_path / "t", systems, budget=10**6).run() == result
    assert seqsel.load(tmp_path / "t").run() == result


def test_per_serves_an_objective_in_one_long_run_with_a_warmup():
    def trips(rng, cost):
        for trip in range(10**9):
            drops = rng.integers(0, 7)
            start = 300 * math.exp(-trip / 8)
            yield {"cost": float(cost + drops + start + rng.normal()), "drops": float(drops)}

    systems = seqsel.grid(trips, cost=[9, 6])
    with seqsel.Selection(systems, metric="cost", per="drops", **QUESTION) as run:
        while run.result.status == "running":
            run.step(7)
    assert run.result == seqsel.select(systems, metric="cost", per="drops", **QUESTION)
    assert any(isinstance(event, seqsel.Warmup) for event in run.result.events)
    low, high = run.result.mean_intervals["cost=6"]
    assert low < 6 / 3 + 1 < high
    metrics = run.result.metrics["cost=6"]
    assert run.result.means["cost=6"] == pytest.approx(metrics["cost"] / metrics["drops"])
    assert "smallest cost per drops" in said(run.result)


@given(st.lists(st.integers(1, 40), min_size=1, max_size=4))
def test_batch_sums_give_the_literal_delta_method(sizes):
    rng = np.random.default_rng(1)
    counts = rng.integers(0, 4, (2, 5 + sum(sizes))).astype(float)
    counts[:, :5] = 1
    totals = counts * rng.normal(3, 1, counts.shape)
    sums = BatchSums(totals[:, :5])
    for start, size in zip(np.cumsum([5, *sizes]), sizes, strict=False):
        sums.add(totals[:, start : start + size], counts[:, start : start + size])
    ratios = totals.sum(axis=1, keepdims=True) / counts.sum(axis=1, keepdims=True)
    literal = ratios + (totals - ratios * counts) / counts.mean(axis=1, keepdims=True)
    np.testing.assert_allclose(sums.means, ratios[:, 0])
    np.testing.assert_allclose(sums.batches(10**6)[1] + sums.origins[:, None], literal)
    sums.fix()
    np.testing.assert_allclose(sums.series(totals, counts), literal)


def shift(seed, staff):
    rng = random.Random(seed)
    emergency = rng.random() < 0.3
    wait = {"emergency": rng.expovariate(staff / 4)} if emergency else {}
    return {"overtime": (100 if emergency else 5) / staff} | wait


LIMITS = [
    seqsel.Limit("overtime", at_most=14, tolerance=2),
    seqsel.Limit("emergency", at_most=3, tolerance=0.5),
]


def test_a_lacking_field_counts_for_nothing_in_that_field_alone():
    # Overtime has the mean 33.5 / staff, and 100 / staff on days with an emergency.
    question = {"cost": lambda staff: staff, "subject_to": LIMITS, "seed": 1}
    systems = seqsel.grid(seqsel.replications(shift, missing="skip"), staff=[1, 4, 9])
    result = seqsel.cheapest(systems, **question)
    assert result.options == {"staff": 4}
    share = float(said(result).split("without a value (")[1].split("%")[0])
    assert share == pytest.approx(70, abs=300 * math.sqrt(0.21 / result.observations["staff=4"]))
    with pytest.raises(seqsel.ModelError, match=r"no metric 'emergency'.*missing=\"skip\""):
        seqsel.cheapest(seqsel.grid(seqsel.replications(shift), staff=[4]), **question)


def test_each_class_can_have_its_limit_in_one_long_run():
    # By Cobham's formula, urgent jobs wait 2.81 with 3 servers and 0.29 with 5.
    def unit(rng, servers):
        env, waits = simpy.Environment(), []
        staff = simpy.PriorityResource(env, servers)

        def job(urgent):
            came = env.now
            with staff.request(priority=not urgent) as turn:
                yield turn
                waits.append({"urgent" if urgent else "routine": env.now - came})
                yield env.timeout(rng.exponential(10))

        def jobs():
            while True:
                yield env.timeout(rng.exponential(4))
                env.process(job(rng.random() < 0.2))

        env.process(jobs())
        return seqsel.observe(env, waits, missing="skip")

    limits = [
        seqsel.Limit("urgent", at_most=1, tolerance=0.3),
        seqsel.Limit("routine", at_most=30, tolerance=10),
    ]
    systems = seqsel.grid(unit, servers=[3, 5])
    result = seqsel.cheapest(systems, cost=lambda servers: servers, subject_to=limits, seed=1)
    assert result.options == {"servers": 5}
    low, high = result.mean_intervals["servers=5"]
    assert low < 0.29 < high


@pytest.mark.parametrize(("nothing", "missing"), [([], "error"), (None, "skip")])
def test_a_design_that_serves_nobody_misses_its_limits(nothing, missing):
    def day(seed, staff):
        return waits(seed, 1 / staff) if staff else nothing

    systems = seqsel.grid(seqsel.replications(day, missing=missing), staff=[0, 9])
    limit = seqsel.Limit(at_most=3, tolerance=0.5)
    result = seqsel.cheapest(systems, cost=lambda staff: staff, subject_to=[limit], seed=1)
    assert result.options == {"staff": 9}
    assert "staff=0: it had no value to count in" in said(result)
    assert seqsel.select(systems, **QUESTION).best == "staff=9"
    nobody = seqsel.select([systems["staff=0"]] * 2, **QUESTION)
    assert (nobody.status, nobody.best) == ("exhausted", None)


@pytest.mark.parametrize(
    ("result", "metric", "message"),
    [
        ([1.0, None], None, r'customer, number 2, that is None.*missing="skip"'),
        ([{"wait": 1}, {}], "wait", r"number 2, whose 'wait' is None.*missing=\"skip\""),
        ([1.0, "slow"], None, "number 2, that is 'slow'"),
        ([1.0, math.inf], None, "infinite"),
        ([1.0, 2.0], "wait", "plain numbers, with no metric 'wait'"),
        ((1.0, 2.0), None, "tuple"),
        ([{"wait": 1, "cost": 2}] * 2, None, "Say which"),
    ],
)
def test_bad_customers_are_named(result, metric, message):
    with pytest.raises(seqsel.ModelError, match=f"Observation 1 of system 0.*{message}"):
        seqsel.select([seqsel.replications(lambda seed: result)] * 2, metric=metric, **QUESTION)


def test_two_measures_in_a_list_are_not_pooled_in_silence():
    def day(seed, cost):
        return [random.random(), cost + random.random()]

    result = seqsel.select(seqsel.grid(seqsel.replications(day), cost=[50, 90]), **QUESTION)
    assert "differ plainly by position" in result.warnings[0]


def test_a_log_beside_the_only_number_is_no_second_metric():
    def day(seed, cost):
        return {"cost": cost + random.Random(seed).random(), "log": [1, 2]}

    systems = seqsel.grid(seqsel.replications(day), cost=[5, 9])
    assert seqsel.select(systems, procedure=seqsel.KN(), **QUESTION).best == "cost=5"


def test_a_frame_of_one_row_is_a_record():
    def year(seed, beds):
        return pd.DataFrame([{"lost": random.Random(seed).gauss(12 / beds, 0.5), "busy": 0.9}])

    result = seqsel.cheapest(
        seqsel.grid(seqsel.replications(year), beds=[2, 3]),
        cost=lambda beds: beds,
        subject_to=[seqsel.Limit("lost", at_most=5, tolerance=0.25)],
        procedure=seqsel.KN(),
        seed=1,
    )
    assert result.options == {"beds": 3}


def test_the_published_procedures_refuse_ratios_by_name():
    systems = seqsel.grid(seqsel.replications(waits), level=[1, 2])
    with pytest.raises(seqsel.InputError, match="Rinott cannot estimate a ratio of totals"):
        seqsel.select(systems, procedure=seqsel.Rinott(), **QUESTION)


def test_per_is_refused_at_once_where_it_cannot_serve():
    systems = seqsel.grid(seqsel.replications(store), stock=[1, 2])
    with pytest.raises(seqsel.InputError, match="KN cannot estimate a ratio"):
        seqsel.select(systems, metric="sold", per="demand", procedure=seqsel.KN(), **QUESTION)
    with pytest.raises(seqsel.InputError, match="needs another metric"):
        seqsel.select(systems, per="demand", **QUESTION)
    with pytest.raises(seqsel.InputError, match="not both"):
        seqsel.Limit("sold", per="demand", at_least=1, share=0.9, tolerance=0.01)


@pytest.mark.parametrize("flat", [False, True])
def test_a_controller_is_told_each_runs_customers(flat):
    controller, told = seqsel.Controller([1, 1.5], goal="min", delta=1, iid=True), {1: [], 1.5: []}
    while request := controller.ask():
        level, past = request.system, told[request.system]
        runs = [waits([len(past) + i, int(2 * level)], level) for i in range(request.count)]
        controller.tell(runs[0] if flat and len(runs) == 1 else runs)
        past += runs
    assert controller.result.best == 1
    assert controller.result.means[1] == pytest.approx(np.concatenate(told[1]).mean())


def test_a_share_that_nothing_can_meet_with_the_tolerance_to_spare_gets_a_remark():
    def remarks(tolerance):
        limit = seqsel.Limit(at_most=1, share=0.999, tolerance=tolerance)
        controller = seqsel.Controller(["a", "b"], goal="min", subject_to=[limit])
        return [note for note in controller.result.to_dict()["notes"] if str(limit) in note]

    assert "0.001 or less" in remarks(0.01)[0]
    assert remarks(0.001) == []


STORE = """import random
STOCK = 100
demand = random.expovariate(1 / 100)
sold = min(demand, STOCK)
waits = [random.expovariate(STOCK) for _ in range(3) if random.random() < 0.3]
"""


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        (["--limit", "sold per demand >= 0.85 +- 0.03"], ["Selected: STOCK=300", "demand in"]),
        (["--limit", "sold / demand >= 0.85 +- 0.03"], ["STOCK=140", "counts equally", "per"]),
        (["--limit", "70% of waits <= 0.006 +- 5%"], ["Selected: STOCK=300", "customers in"]),
        (["--limit", "mean(waits) <= 1 +- 0.1", "--missing", "skip"], ["were passed over"]),
        (["--limit", "sold >= 95% +- 1%"], ["the bound is a percentage"]),
    ],
)
def test_a_scripts_metrics(tmp_path, capsys, monkeypatch, options, expected):
    (script := tmp_path / "store.py").write_text(STORE)
    line = ["run", str(script), "--vary", "STOCK=140,300", "--cheapest", "STOCK", "--seed", "1"]
    monkeypatch.setattr("sys.argv", ["seqsel", *line, *options])
    with pytest.raises(SystemExit):
        main()
    printed = " ".join("".join(capsys.readouterr()).split())
    assert [text for text in expected if text not in printed] == []


def test_a_tournament_says_what_its_winner_lacked():
    def run(seed, k):
        rng = random.Random(seed)
        return None if k == 1 and rng.random() < 0.75 else rng.gauss(3 * abs(k - 1), 1)

    systems = seqsel.grid(seqsel.replications(run, missing="skip"), k=range(4))
    for procedure in (seqsel.Auto(), seqsel.KN()):
        result = seqsel.tournament(systems, group_size=2, procedure=procedure, **QUESTION)
        assert (result.best, "passed over" in said(result)) == ("k=1", True)
    with pytest.raises(seqsel.InputError, match="cannot test limits"):
        seqsel.tournament(systems, subject_to=[FILL_RATE], **QUESTION)
