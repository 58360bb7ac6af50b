"""Replications that fail, repeat a value or have none, and output that is not one measure."""

import datetime
import math
import random
import re
from itertools import islice

import numpy as np
import pandas as pd
import pytest

import seqsel
from seqsel.models import Normal

QUESTION = {"delta": 0.2, "goal": "min", "procedure": seqsel.KN(n0=20), "seed": 1}


def select(systems, **changes):
    return seqsel.select(systems, **QUESTION | changes)


def day(seed, share, nothing=None):
    rng = np.random.default_rng(seed)
    return nothing if rng.random() < share else rng.normal(share)


def days(function=day):
    return seqsel.grid(seqsel.replications(function, missing="skip"), share=[0, 0.2, 0.5])


def counts(result):
    (note,) = [e for e in result.events if isinstance(e, seqsel.Note) and "missing" in e.basis]
    return note.text, note.basis


@pytest.mark.parametrize("nothing", [None, math.nan, np.float32("nan"), pd.NA, pd.NaT])
def test_days_without_a_value_are_counted_and_passed_over(nothing):
    values = {0: [], 0.2: [], 0.5: []}

    def recorded(seed, share):
        values[share].append(day(seed, share))
        return day(seed, share, nothing)

    run = seqsel.Selection(days(recorded), checks=False, **QUESTION)
    list(run)  # A run that is stepped draws nothing ahead.
    result = run.result
    text, basis = counts(result)
    assert basis == {"missing": sum(seen.count(None) for seen in values.values())}
    for share, seen in values.items():
        assert f"{seen.count(None)} of {len(seen)} for share={share}" in text
        mean = np.mean([value for value in seen if value is not None])
        assert result.means[f"share={share}"] == pytest.approx(mean)


def test_skipping_gives_the_same_with_workers_and_on_resume(tmp_path):
    whole = select(days())
    assert "passed over" in str(select(days(), budget=90, trace=tmp_path / "trace"))
    resumed = seqsel.resume(tmp_path / "trace", days(), budget=10**6).run()
    for result in (resumed, select(days(), workers=2)):
        assert (result, counts(result)) == (whole, counts(whole))


def test_a_trace_that_was_cut_anywhere_keeps_its_counts(tmp_path):
    whole = select(days(), trace=tmp_path / "trace")
    data = (tmp_path / "trace").read_bytes()
    for length in range(1000, len(data), len(data) // 20):
        (tmp_path / "cut").write_bytes(data[:length])
        for _ in range(2):
            resumed = seqsel.resume(tmp_path / "cut", days()).run()
            assert (resumed, counts(resumed)) == (whole, counts(whole))


def test_skipping_leaves_the_other_seeds_as_they_are():
    def first(function, **options):
        return list(islice(seqsel.replications(function, **options)(np.random.default_rng(1)), 40))

    odd = first(lambda seed: {"x": seed} if seed % 2 else None, metric="x", missing="skip")
    assert all((new == old) == old % 2 for new, old in zip(odd, first(int), strict=True))


def test_a_system_that_never_has_a_value_is_an_error():
    with pytest.raises(seqsel.ModelError, match=r"share=1.*500 replications in a row"):
        select(seqsel.grid(seqsel.replications(day, missing="skip"), share=[0, 1]))


@pytest.mark.parametrize("workers", [None, 2])
@pytest.mark.parametrize("failure", [lambda x: {}[x], lambda x: str(x)])
def test_an_error_gives_the_seeds_that_repeat_it(workers, failure):
    def model(seed):
        mark = seed + random.random() + np.random.random()
        return None if seed % 3 == 0 else failure(mark) if seed % 10 == 1 else mark

    with pytest.raises(seqsel.ModelError) as caught:
        select([seqsel.replications(model, missing="skip")] * 2, workers=workers)
    seed, other = re.search(r"seed (\d+), after random.seed\((\d+)", str(caught.value)).groups()
    mark = int(seed) + random.Random(int(other)).random() + np.random.RandomState(int(other)).rand()
    assert str(mark) in str(caught.value)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda run: np.random.RandomState(run * 1000).rand(), r"not run numbers.*% 2\*\*32"),
        (lambda run: np.arange(100)[run], "not run numbers"),
        (lambda seed: math.nan, 'NaN, a missing value.*missing="skip".*with seed'),
        (lambda seed: pd.NA, "<NA>, a missing value"),
        (lambda seed: datetime.timedelta(minutes=seed), "total_seconds"),
        (lambda seed: np.timedelta64(seed, "s"), "total_seconds"),
        (lambda seed: pd.Series([np.timedelta64(seed, "ns")]), "total_seconds"),
    ],
)
def test_a_message_names_the_cause(function, message):
    with pytest.raises(seqsel.ModelError, match=message):
        select([seqsel.replications(function), Normal()])


@pytest.mark.parametrize("options", [{"metric": ["wait", "cost"]}, {"missing": "drop"}])
def test_bad_options_are_refused_at_once(options):
    with pytest.raises(seqsel.InputError, match=f"{next(iter(options))} must be"):
        seqsel.replications(day, **options)


@pytest.mark.parametrize("cost", [lambda n: 1000 * n / 12, lambda n: 100 * math.sqrt(n)])
@pytest.mark.parametrize("draw", [lambda s: random.random(), lambda s: random.Random(s).random()])
def test_a_fixed_cost_with_a_rare_penalty_is_no_fixed_seed(cost, draw):
    system = seqsel.replications(lambda seed, n: cost(n) + 50 * (draw(seed) < 0.02))
    assert select(seqsel.grid(system, n=[2, 5]), procedure=seqsel.KN(n0=300)).best == "n=2"


def test_a_model_may_set_the_global_bit_generator_for_itself():
    def swapping(rng):
        np.random.set_bit_generator(np.random.PCG64(7))
        while True:
            yield np.random.normal()

    def swapping_each_time(seed):
        np.random.set_bit_generator(np.random.Philox(seed))
        return np.random.normal()

    plain, callers = (
        seqsel.replications(lambda s: np.random.normal()),
        np.random.get_bit_generator(),
    )
    systems = {"plain": plain, "a": swapping, "b": seqsel.replications(swapping_each_time)}
    means = select(systems, delta=1e-3, budget=150).means
    assert means["a"] == pytest.approx(np.random.RandomState(np.random.PCG64(7)).randn(50).mean())
    assert (
        means["plain"]
        == select({"plain": plain, "c": plain}, delta=1e-3, budget=100).means["plain"]
    )
    assert np.random.get_bit_generator() is callers


TABLE = np.random.default_rng(1).normal([1, 100], size=(400, 2))
TIMES = np.arange(1, 99).astype("timedelta64[ns]")


@pytest.mark.parametrize("system", [TABLE, TABLE.T, pd.DataFrame(TABLE), lambda rng: TABLE])
def test_a_table_is_not_pooled(system):
    with pytest.raises(seqsel.SeqselError, match=r"System 0 .*a table of shape"):
        select([system, Normal()])


@pytest.mark.parametrize("form", [np.array, pd.DataFrame])
def test_one_column_is_a_series(form):
    assert select([form(TABLE[:, :1]), Normal()]) == select([TABLE[:, 0], Normal()])


@pytest.mark.parametrize(
    ("means", "warns"), [([1, 100], True), ([5, 5, 9], True), ([1, 1], False), ([1] * 8, False)]
)
def test_short_blocks_that_differ_by_position_get_a_warning(means, warns):
    def system(rng):
        while True:
            yield rng.normal(means).tolist()

    result = select([system] * 20, procedure=seqsel.KN(n0=200), delta=5)
    assert any("differ plainly by position" in text for text in result.warnings) == warns


@pytest.mark.parametrize(
    "times",
    [TIMES, list(TIMES), np.ma.array(TIMES), pd.Series(TIMES), TIMES.astype("datetime64[ns]")],
)
def test_times_do_not_pass_for_numbers(times):
    with pytest.raises(seqsel.ModelError, match=r"Observation 1 .* a time"):
        select([times, Normal()])


def test_nor_does_a_time_after_numbers():
    with pytest.raises(seqsel.ModelError, match=r"Observation 26 .* a time"):
        select(
            [iter([*TABLE[:25, 0].tolist(), *TIMES]), lambda rng: iter(rng.normal, 0)], delta=1e-3
        )


def test_a_setting_that_is_given_the_seed_is_warned_of():
    def one_day(doctors=1, nurses=1):
        return random.gauss(nurses, 1)

    def seeded(seed=42, nurses=1):
        return random.gauss(nurses, 1)

    found = [select(seqsel.grid(seqsel.replications(f), nurses=[1, 5])) for f in (one_day, seeded)]
    assert "`doctors`, was given the seed" in found[0].warnings[0]
    assert found[1].warnings == []
