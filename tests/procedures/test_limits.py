"""`select(subject_to=)` and `cheapest`."""

import csv
import math
import re
from decimal import Decimal
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from studied import cells
from studied import limits as study

import seqsel
from seqsel import Limit
from seqsel.models import Normal, clinic
from seqsel.present.spreadsheet import write_csv

RISK = Limit("risk", at_most=1, tolerance=0.25)
IN_TIME = Limit(at_most=5, share=0.95, tolerance=0.01)


def table(rng, profit, risk, length=4000):
    data = rng.normal([profit, risk], 1, (length, 2))
    return np.rec.fromarrays(data.T, names="profit,risk").view(np.ndarray)


def literal_andradottir_kim(data, delta, n0=20):
    """Return the pick and each system's count, one stage and one pair at a time."""
    k, tolerance = len(data), RISK.tolerance
    h2 = (n0 - 1) * ((2 * 0.05 / k) ** (-2 / (n0 - 1)) - 1)
    left, feasible, lost_to, counts = set(range(k)), set(), {i: set() for i in range(k)}, {}

    def reach(series, zone, r):
        return max(0, h2 * series[:n0].var(ddof=1) / (2 * zone) - zone * r / 2)

    for r in range(n0, len(data[0])):
        for i in left:
            for j in left - {i} - lost_to[i]:
                gaps = data[i]["profit"] - data[j]["profit"]
                if i not in lost_to[j] and gaps[:r].sum() < -reach(gaps, delta, r):
                    lost_to[i].add(j)
        for i in left - feasible:
            excess, room = (data[i]["risk"][:r] - 1).sum(), reach(data[i]["risk"], tolerance, r)
            if excess <= -room:
                feasible.add(i)
            elif excess >= room:
                left.remove(i)
                counts[i] = r
        for i in {i for i in left if lost_to[i] & feasible & left}:
            left.remove(i)
            counts[i] = r
        if len(left) <= 1 and left <= feasible:
            return min(left, default=None), counts | dict.fromkeys(left, r)
    raise AssertionError("too little data")


@given(st.integers(0, 10**6), st.integers(1, 4), st.booleans())
def test_kn_with_a_limit_is_the_literal_procedure(seed, k, one_by_one):
    rng = np.random.default_rng(seed)
    data = [table(rng, rng.normal(0, 0.7), rng.normal(0.9, 0.5), 1000) for _ in range(k)]
    systems = [iter(rows) for rows in data] if one_by_one else data
    question = {"metric": "profit", "goal": "max", "delta": 0.5, "procedure": seqsel.KN()}
    result = seqsel.select(systems, subject_to=[RISK], **question)
    assert (result.best, result.observations) == literal_andradottir_kim(data, 0.5)
    assert result.status == ("infeasible" if result.best is None else "selected")


@pytest.mark.parametrize("name", ["normal, select", "99% service level, independent, cheapest"])
def test_a_slice_of_the_study(name):
    right, _ = cells.measure(study.cells()[name], trials=100, seed=1)
    assert right >= 0.95 - 2.5 * math.sqrt(0.95 * 0.05 / 100)


def staff(*servers, load=3.5):
    return seqsel.grid(partial(study.waits, load=load), servers=servers)


def fewest(systems, limit=IN_TIME, **options):
    return seqsel.cheapest(
        systems, cost=lambda servers: servers, subject_to=[limit], seed=1, **options
    )


def test_the_cheapest_is_tested_first_and_no_dearer_one_is_started():
    limit = Limit(at_most=1, share=0.95, tolerance=0.01)
    assert [study.share_in_time(3.5, c, 1) > 0.95 for c in (5, 6)] == [False, True]
    result = fewest(staff(8, 7, 6, 5, 3, 1), limit)
    assert (result.options, result.within, result.warnings) == ({"servers": 6}, 0, [])
    assert [name[-1] for name, count in result.observations.items() if not count] == ["8", "7"]
    for name in ("servers=1", "servers=3"):
        assert "overloaded" in result.explain(name).sentence
        assert result.observations[name] < 3000
    why = result.explain("servers=5")
    assert re.search(r"only [\d.]+% (± |\([\d.]+% to )", why.sentence)
    assert "values were 1 or less, where 95% must be" in why.sentence
    assert why.margin < 0
    assert why.mean == pytest.approx(study.share_in_time(3.5, 5, 1), abs=why.allowance)
    assert "Limit met" in str(result.explain("servers=6"))
    assert "never simulated" in result.explain("servers=8").sentence


def test_a_queue_that_fills_slowly_is_not_accepted_while_nobody_is_late():
    result = fewest(staff(10, 12, load=10.1), Limit(at_most=30, share=0.95, tolerance=0.01))
    assert result.options == {"servers": 12}


@pytest.mark.parametrize("procedure", [None, seqsel.KN()])
def test_a_first_stage_in_which_nobody_is_late_is_no_proof(procedure):
    waits = np.tile(np.repeat([0.0, 9.0], [30, 10]), 200)
    options = {"cost": {0: 1}, "subject_to": [IN_TIME], "iid": True, "procedure": procedure}
    assert seqsel.cheapest([waits], **options).status == "infeasible"


@pytest.mark.parametrize("cost", [None, {0: 3, 1: 2, 2: 1}])
def test_if_nothing_qualifies_the_nearest_is_named(cost):
    systems = [Normal(mean=mean, variance=0.01) for mean in (4, 2, 3)]
    question = {"subject_to": [Limit(at_most=1, tolerance=0.1)], "iid": True, "seed": 1}
    result = seqsel.Selection(systems, cost=cost, goal="min", **question).run()
    assert (result.status, result.best, result.options) == ("infeasible", None, None)
    assert "1 came nearest: it missed mean <= 1 by about" in str(result)


def test_a_range_for_a_mean_is_two_limits():
    systems = [Normal(mean=mean) for mean in (0, 2, 4)]
    between = [Limit(at_least=1, at_most=3, tolerance=0.3)]
    assert seqsel.select(systems, goal="max", subject_to=between, iid=True, seed=1).best == 1


def test_an_overloaded_design_with_the_best_objective_does_not_stop_a_race():
    def with_wages(rng, servers):
        for waits in study.waits(rng, 3.5, servers):
            costs = servers + rng.normal(size=len(waits))
            yield np.rec.fromarrays([waits, costs], names="wait,cost").view(np.ndarray)

    limit = Limit("wait", at_most=0.5, tolerance=0.05)
    systems = seqsel.grid(with_wages, servers=range(2, 8))
    result = seqsel.select(systems, metric="cost", goal="min", subject_to=[limit], seed=1)
    assert (result.options, result.settings.delta) == ({"servers": 5}, pytest.approx(0.05, rel=0.3))


@pytest.mark.parametrize("known", [True, False])
def test_a_run_with_limits_is_stepped_traced_resumed_and_drawn(known, tmp_path):
    systems = seqsel.grid(lambda rng, risk: [table(rng, risk, risk)], risk=[2, 1.5, 0.5, 0])
    question = {"subject_to": [RISK], "iid": True, "seed": 1}
    question |= {"cost": lambda risk: -risk} if known else {"metric": "profit", "goal": "max"}
    run = seqsel.Selection(systems, trace=tmp_path / "t", **question)
    assert any(getattr(event, "system", "") == "risk=2" for event in run.next_elimination())
    then = run.result
    whole = run.run()
    assert whole.options == {"risk": 0.5}
    run.goto(0)
    run.next_elimination()
    assert run.result == then
    data = (tmp_path / "t").read_bytes()
    for length in range(1500, len(data), len(data) // 12):
        (tmp_path / "cut").write_bytes(data[:length])
        assert seqsel.resume(tmp_path / "cut", systems).run().to_dict() == whole.to_dict()
        assert seqsel.load(tmp_path / "cut").run().to_dict() == whole.to_dict()
    for name in systems:
        assert "nan" not in str(whole.explain(name))


def test_workers_give_the_same_cheapest():
    systems = staff(3, 5, 7)
    assert fewest(systems, workers=2) == fewest(systems)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Limit(tolerance=1), "needs a bound"),
        (lambda: Limit(at_most=1), "needs a tolerance"),
        (lambda: Limit(at_most=math.nan, tolerance=1), "at_most must be"),
        (lambda: Limit(at_most=1, at_least=2, tolerance=1), "Nothing is at least"),
        (lambda: Limit(at_most=1, share=95, tolerance=0.01), "share must lie between"),
        (lambda: Limit(at_most=15, share=0.95, tolerance=1), "is a share too"),
        (lambda: Limit(len, at_most=1, tolerance=1), "a metric is the name"),
    ],
)
def test_a_bad_limit_is_refused(make, message):
    with pytest.raises(seqsel.InputError, match=message):
        make()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cost": {"n=1": 1}}, "no entry for system 'n=2'"),
        ({"cost": lambda n: math.nan}, "cost of system 'n=1' must be a finite"),
        ({"cost": lambda nurses: 1}, "whose options are n"),
        ({"cost": None}, "needs a cost"),
        ({"delta": 1}, "takes no delta"),
        ({"subject_to": []}, "needs limits"),
        ({"subject_to": ["n <= 1"]}, "list of seqsel.Limit"),
        ({"procedure": seqsel.KNPlus()}, "KNPlus cannot test limits"),
        ({"procedure": seqsel.OCBA()}, "OCBA cannot test limits"),
    ],
)
def test_a_bad_question_is_refused_before_anything_is_simulated(options, message):
    systems = seqsel.grid(lambda rng, n: 1 / 0, n=[1, 2])
    with pytest.raises(seqsel.InputError, match=message):
        seqsel.cheapest(systems, **{"cost": lambda n: n, "subject_to": [RISK]} | options)


def test_the_frame_and_the_csv_have_options_metrics_and_outcomes(tmp_path):
    systems = seqsel.grid(
        lambda rng, rule, risk: [table(rng, 0, risk)], rule=["=1+1"], risk=[2, 0, -1]
    )
    result = seqsel.cheapest(systems, cost=lambda risk: -risk, subject_to=[RISK], iid=True, seed=1)
    frame = result.to_frame()
    assert frame["outcome"].tolist() == ["misses", "selected", "not needed"]
    assert frame[["risk", "cost"]].values.tolist() == [[2, -2], [0, 0], [-1, 1]]
    assert frame.loc[result.best, "risk (metric)"] == result.metrics[result.best]["risk"]
    assert frame["profit"].isna().tolist() == [False, False, True]
    write_csv(result._columns(), tmp_path / "r.csv")
    rows = list(csv.DictReader((tmp_path / "r.csv").read_text(encoding="utf-8-sig").splitlines()))
    assert [(row["rule"], row["risk"]) for row in rows] == [("'=1+1", r) for r in ("2", "0", "-1")]
    assert rows[2]["profit"] == ""


def test_the_clinic_has_the_waits_of_erlangs_formula():
    visits = clinic.visits(np.random.default_rng(1), nurses=20, doctors=4)
    waits = np.array([next(visits)["wait"] for _ in range(20_000)]).reshape(20, -1)
    shares = (waits <= 11).mean(axis=1)
    error = shares.std(ddof=1) / 20**0.5
    assert shares.mean() == pytest.approx(study.share_in_time(11 / 4, 4, 1), abs=3 * error)


def test_eliminations_without_a_mean_are_equal():
    def unneeded(system):
        nan = float("nan")
        return seqsel.Elimination(
            stage=0, system=system, by=None, mean=nan, by_mean=nan, allowance=0
        )

    assert unneeded("a") == unneeded("a") != unneeded("b")


def test_a_cost_may_be_a_decimal_and_a_metric_be_called_low():
    def day(seed, n):
        return {"low": seed % 2 / n}

    limit = seqsel.Limit("low", at_most=0.3, tolerance=0.1)
    systems = seqsel.grid(seqsel.replications(day), n=[1, 9])
    result = seqsel.cheapest(systems, cost=lambda n: Decimal(n) / 2, subject_to=[limit], seed=1)
    row = result.to_frame().iloc[1]
    assert (result.best, row["cost"]) == ("n=9", 4.5)
    assert row["low"] < row["low (metric)"] < row["high"]
