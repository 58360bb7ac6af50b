"""Nothing that a model gives is left out in silence, with a store or without."""

import datetime
from collections import Counter

import numpy as np
import pandas as pd
import pytest

import seqsel

QUICK = {"precision": 99, "procedure": seqsel.Auto(n0=40), "seed": 1, "crn": True}


def outcomes(seed, x):
    """Few are lost, and the first runs may have no key at all."""
    rng = np.random.default_rng(seed)
    return Counter(["lost"] * rng.binomial(2, 0.04 * x) + ["served"] * rng.integers(2))


def spelt_out(seed, x):
    counter = outcomes(seed, x)
    return {"lost": counter["lost"], "served": counter["served"]}


def nested_counter(seed, x):
    return {"calls": outcomes(seed, x)}


def designs(model, **options):
    return seqsel.grid(seqsel.replications(model, **options), x=[1, 3])


def ask(model, tmp_path, **question):
    """Return the answer, which an empty store and a full one must give too."""
    question = QUICK | {"baseline": "x=1"} | question
    table = seqsel.what_if(designs(model), **question)
    for _ in range(2):
        stored = seqsel.what_if(designs(model), store=tmp_path / "runs", **question)
        assert (stored.intervals, stored.warnings) == (table.intervals, table.warnings)
    assert stored.reused
    return table


@pytest.mark.parametrize(("model", "name"), [(outcomes, "lost"), (nested_counter, "calls.lost")])
@pytest.mark.parametrize("is_named", [False, True])
def test_an_absent_key_of_a_counter_is_zero(model, name, is_named, tmp_path):
    question = {"percentiles": 50}
    if is_named:
        question["metric"] = name
    table = ask(model, tmp_path, **question)
    right = seqsel.what_if(designs(spelt_out), baseline="x=1", percentiles=50, **QUICK)
    for scenario in ("x=1", "x=3"):
        for suffix in ("", " p50"):
            expected = right.intervals[scenario][f"lost{suffix}"]
            assert table.intervals[scenario][name + suffix] == pytest.approx(expected)
    assert table.differences["x=3"][name] == pytest.approx(right.differences["x=3"]["lost"])
    assert not table.warnings
    spread = table._table.distribution(0, table._table.metrics.index(name))
    assert spread.counts.sum() == table.observations["x=1"]


def test_a_counter_is_as_a_dict_with_zeros_in_a_selection_and_in_one_long_run():
    question = {"goal": "min", "delta": 0.2, "seed": 1, "crn": True}
    right = seqsel.select(designs(spelt_out), metric="lost", **question)
    result = seqsel.select(designs(outcomes), metric="lost", **question)
    assert result.metrics == right.metrics
    assert seqsel.select(designs(outcomes, metric="lost"), **question).means == right.means

    def stream(model):
        return [lambda rng: (model(seed, 1) for seed in range(10**6))]

    table, right = (seqsel.what_if(stream(x), precision=9, seed=1) for x in (outcomes, spelt_out))
    assert table.means[0] == pytest.approx(right.means[0])


def test_a_key_that_no_counter_has_gets_a_warning():
    table = seqsel.what_if(designs(outcomes), metric=["served", "lots"], **QUICK)
    assert "No Counter had any 'lots'" in table.warnings[-1]


def sometimes(seed, x):
    return {"cost": seed % 9, **outcomes(seed, x)}


def test_a_key_that_only_some_runs_have_gets_a_warning_unless_that_is_meant(tmp_path):
    [warning] = ask(sometimes, tmp_path).warnings
    assert "have no 'lost', 'served'" in warning
    assert not seqsel.what_if(designs(sometimes, missing="skip"), **QUICK).warnings


def nested(seed, x):
    rng = np.random.default_rng(seed)
    rows = [{"wait": x + k, "by": {"nurse": x}} for k in range(rng.integers(3))]
    frame = pd.DataFrame({"stay": [x, 3.0 * x]})
    return {"delay": {"urgent": x * rng.random(), 2: {"most": x}}, "rows": rows, "frame": frame}


def test_nested_records_are_flattened(tmp_path):
    table = ask(nested, tmp_path)
    means = table.means["x=3"]
    assert means.keys() == {
        *("delay.urgent", "delay.2.most", "rows.wait", "rows.by.nurse", "frame.stay")
    }
    assert (means["delay.2.most"], means["rows.by.nurse"], means["frame.stay"]) == (3, 3, 6)
    assert means["delay.urgent"] == pytest.approx(3 * table.means["x=1"]["delay.urgent"])
    assert not table.warnings
    assert "delay.2.most" in seqsel.read_store(tmp_path / "runs")
    assert list(ask(nested, tmp_path, metric="frame").means["x=1"]) == ["frame.stay"]
    question = {"goal": "min", "delta": 1, "seed": 1}
    assert seqsel.select(designs(nested), metric="delay.urgent", **question).best == "x=1"
    with pytest.raises(seqsel.SeqselError, match=r"Name one, as in 'frame\.stay'"):
        seqsel.select(designs(nested), metric="frame", **question)


def test_a_nested_record_leaves_the_only_number_the_only_one(tmp_path):
    def model(seed, x):
        return {"cost": x + seed % 2, "settings": {"x": x}}

    result = seqsel.select(designs(model), goal="min", delta=1, seed=1, store=tmp_path / "runs")
    assert result.best == "x=1"


def test_a_gap_in_a_nested_record_gets_a_warning(tmp_path):
    def model(seed, x):
        return {"cost": seed % 9, "log": {"wait": [x, None]}}

    table = ask(model, tmp_path)
    assert table.means["x=3"]["log.wait"] == 3
    assert "have no 'log.wait'" in table.warnings[0]


def timedelta(seed, x):
    return {"cost": seed % 9, "delay": datetime.timedelta(hours=x)}


def timedelta_column(seed, x):
    return pd.DataFrame({"cost": [seed % 9, 1], "delay": pd.to_timedelta([x, x], unit="h")})


def by_day_and_hour(seed, x):
    return {"cost": seed % 9, "delay": np.full((7, 24), x)}


def by_time(seed, x):
    return {"cost": seed % 9, "delay": {seed / 7: x}}


@pytest.mark.parametrize(
    ("model", "cure"),
    [
        (timedelta, "total_seconds"),
        (timedelta_column, "total_seconds"),
        (by_day_and_hour, "flat list"),
        (by_time, "as a list"),
    ],
)
def test_what_cannot_be_a_metric_is_named_with_its_cure(model, cure, tmp_path):
    [warning] = ask(model, tmp_path).warnings
    assert warning.startswith("Left out: 'delay'")
    assert cure in warning
    assert "Left out" not in str(seqsel.what_if(designs(model), metric="cost", **QUICK))


def in_words(seed, x):
    return {"cost": seed % 9, "delay": "long"}


def select_by_delay(model, **how):
    return seqsel.select(designs(model), metric="delay", goal="min", delta=1, **how)


def cheapest_by_delay(model, **how):
    limit = seqsel.Limit("delay", at_most=1, tolerance=0.1)
    return seqsel.cheapest(designs(model), cost=lambda x: x, subject_to=[limit], **how)


def search_by_delay(model, **how):
    system = seqsel.replications(model)
    return seqsel.search(system, over={"x": range(1, 5000)}, metric="delay", goal="min", **how)


@pytest.mark.parametrize("question", [select_by_delay, cheapest_by_delay, search_by_delay])
@pytest.mark.parametrize(
    ("model", "cure"),
    [
        (timedelta, "total_seconds"),
        (by_day_and_hour, "flat list"),
        (by_time, "as a list"),
        (in_words, "true or false"),
    ],
)
def test_asking_for_what_is_left_out_is_an_error_with_its_cure(question, model, cure, tmp_path):
    ask(model, tmp_path)
    for store in (None, tmp_path / "runs"):
        with pytest.raises(seqsel.ModelError, match=f"'delay'.*({cure})"):
            question(model, store=store, seed=1, crn=True)


def test_one_long_run_names_what_it_leaves_out_and_text_is_no_warning():
    def patients(rng):
        while True:
            yield {"wait": {"triage": rng.random()}, "name": "x", "visits": [1, 2]}

    table = seqsel.what_if([patients], precision=1, seed=1)
    assert list(table.means[0]) == ["wait.triage"]
    [warning] = table.warnings
    assert warning.startswith("Left out: 'visits'")
    assert any(note.startswith("Left out: 'name'") for note in table.to_dict()["notes"])
