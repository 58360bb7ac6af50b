"""Comparison with a standard, against Nelson and Goldsman (2001)."""

import itertools
import json
import math
import subprocess
import sys
from functools import partial

import numpy as np
import pytest

import seqsel
from seqsel import constants
from seqsel.models import AR1, Normal
from seqsel.procedures import CompareWithStandard
from seqsel.support.text import with_interval

compare = partial(seqsel.compare_with_standard, delta=0.5, goal="max", n0=10, seed=1, isolate=False)

# Table 8: the mean, and the lower and upper bounds.
TABLE_8 = {
    "FIFO": (5.79, 0, 2.10),
    "SEIZE1": (4.90, -0.79, 1.21),
    "SEIZE2": (7.79, 0, 4.10),
    "TH1(3)": (6.29, 0, 2.60),
    "TH2(3)": (5.36, -0.33, 1.67),
    "PREEMPT1": (8.19, 0, 4.50),
    "PREEMPT2": (4.69, -1.21, 0.79),
}


def wobbling(mean, size=1.0):
    return itertools.cycle([mean - size, mean + size])


def command(*arguments):
    return subprocess.run(
        [sys.executable, "-m", "seqsel", *arguments], capture_output=True, encoding="utf-8"
    )


def test_the_papers_example():
    # The largest variance of a difference is the paper's 7.682.
    size = math.sqrt(7.682 * 0.9)
    systems = {n: wobbling(row[0], size * (n == "PREEMPT1")) for n, row in TABLE_8.items()}
    result = compare(systems, standard="FIFO", delta=1, goal="min", confidence=0.9, crn=True)
    assert result.best == "PREEMPT2"
    # The paper prints 100, but its formula gives 120.
    assert set(result.observations.values()) == {120}
    assert result.to_dict()["basis"]["c"] == pytest.approx(0.64, abs=0.005)
    assert result.intervals == {name: pytest.approx(row[1:]) for name, row in TABLE_8.items()}


@pytest.mark.parametrize("batch_size", [1, 3])
@pytest.mark.parametrize("lead", [-0.1, 0.7])
@pytest.mark.parametrize(
    ("case", "known"), [("A", 0), ("B", None), ("C", None), ("D", None), ("D", 0)]
)
def test_each_case_follows_the_paper(case, known, lead, batch_size):
    rng = np.random.default_rng(4)
    raw = rng.normal([[0], [-1], [lead], [-0.2]], [[1], [0.5], [1.2], [0.8]], (4, 6000))
    raw += (case in "CD") * rng.normal(0, 2, 6000)
    x = raw.reshape(4, -1, batch_size).mean(axis=2)
    if known is not None:
        x[0] = known
    first, k = x[:, :10], 3
    residuals = first - first.mean(1, keepdims=True) - first.mean(0) + first.mean()
    s2 = {
        "C": [2 / (k * 9) * (residuals**2).sum()] * 4,
        "D": [max((a - b).var(ddof=1) for a, b in itertools.combinations(first, 2))] * 4,
    }.get(case, first.var(axis=1, ddof=1))
    h, g = constants.standard(case=case, k=k, n0=10, confidence=0.95)
    sizes = [max(10, math.ceil(g**2 * s / 0.25)) for s in s2]
    means, c = [row[:n].mean() for row, n in zip(x, sizes, strict=True)], 0.5 * h / g
    names = range(known is not None, 4)

    options = {"standard": 0} if known is None else {"known_mean": known}
    options |= {"crn": case in "CD", "case": "C" if case == "C" else None}
    result = compare({i: raw[i] for i in names}, batch_size=batch_size, **options)
    assert f"proved for case {case}" in result.to_dict()["promise"]
    assert result.observations == {i: batch_size * sizes[i] for i in names}
    assert (max(means[1:]) <= means[0] + c) == (lead < 0)
    if lead < 0:
        assert result.best == options.get("standard")
        # μ0 − μi ≤ X̄0 − X̄i + c
        expected = {i: (-(means[0] - means[i] + c), math.inf) for i in (1, 2, 3)}
    else:
        assert result.best == np.argmax(means)
        gaps = {i: means[i] - max(np.delete(means, i)) for i in names}
        expected = {i: (min(0, gap - 0.5), max(0, gap + 0.5)) for i, gap in gaps.items()}
    assert result.intervals == {i: pytest.approx(ends) for i, ends in expected.items()}


def sharing(rng, mean, stream):
    """Half of the variance is common under common random numbers."""
    own = np.random.default_rng([stream, rng.integers(2**62)])
    while True:
        yield mean + (rng.standard_normal(128) + own.standard_normal(128)) / math.sqrt(2)


def share_picked(means, pick, trials=300, **options):
    systems = [partial(sharing, mean=mean, stream=i) for i, mean in enumerate(means)]
    return np.mean([compare(systems, **options, seed=s).best == pick for s in range(trials)])


def error(p, trials=300):
    return 3 * math.sqrt(p * (1 - p) / trials)


@pytest.mark.parametrize("case", "ABCD")
def test_both_guarantees_hold(case):
    options = {"known_mean": 0} if case == "A" else {"standard": 0}
    options |= {"case": case, "crn": case in "CD", "confidence": 0.8}
    retained = share_picked([0, 0, 0], options.get("standard"), **options)
    assert 0.8 - error(0.8) < retained < 0.87 + error(0.87)
    assert share_picked([0, 0, 0.5], 2, **options) > 0.8 - error(0.8)


def test_separate_zones_and_error_rates_hold():
    options = {"standard": 0, "crn": True, "case": "C", "confidence": 0.7, "delta": 0.3}
    options |= {"retain_confidence": 0.9, "retain_delta": 0.1, "replace_delta": 0.2}
    # Case C is exact here, so it can be held to its figures from both sides.
    assert share_picked([0.1, 0, 0], 0, **options) == pytest.approx(0.9, abs=error(0.9))
    assert share_picked([0, -0.1, 0.2], 2, **options) == pytest.approx(0.7, abs=error(0.7))


def test_a_better_mean_is_not_enough_to_replace_the_standard():
    result = compare({"now": wobbling(5), "new": wobbling(4.9)}, standard="now", goal="min")
    assert (result.best, result.survivors) == ("now", ["now"])
    assert str(result).startswith("Standard retained: no alternative is clearly better than now (")
    assert "short of the 0.25 needed" in result.eliminations[0].why
    assert "than the standard by 0.5 or more is picked" in result.to_dict()["promise"]
    assert result.intervals["new"] == (-math.inf, pytest.approx(0.15, abs=0.03))


@pytest.mark.parametrize(("mean", "best"), [(29.9, None), (28, "new")])
def test_one_system_against_a_known_mean(mean, best, tmp_path):
    path = tmp_path / "trace"
    result = compare({"new": wobbling(mean)}, known_mean=30, goal="min", trace=path)
    assert (result.status, result.best) == ("selected", best)
    assert result.survivors == [best] * (best is not None)
    assert "the known mean 30." in str(result).splitlines()[0]
    assert str(result.events[-1]) == f"{str(result).splitlines()[0]} {result.events[-1].text}"
    replay = seqsel.load(path)
    assert str(replay.run()) == str(result)
    assert "known mean 30" in str(replay.explain("new"))


@pytest.mark.parametrize("batch_size", [1, 3])
@pytest.mark.parametrize(("lead", "named"), [(2, ["new", "now"]), (-2, ["now"])])
def test_the_headline_gives_each_mean_the_results_interval(lead, named, batch_size):
    systems = {"now": Normal(mean=30), "new": Normal(mean=30 + lead)}
    result = compare(systems, standard="now", batch_size=batch_size, warmup=5)
    headline = result.events[-1].headline
    assert headline.count("±") == len(named)
    for name in named:
        figure = with_interval(result.means[name], *result.mean_intervals[name])
        assert f"{name} (mean {figure})" in headline


def test_a_mean_without_an_interval_is_rough_and_a_known_mean_stands_alone():
    result = compare({"new": itertools.repeat(32)}, known_mean=30)
    headline = result.events[-1].headline
    assert headline == "Selected: new (mean 32 (rough)) in place of the known mean 30."


def test_a_name_that_is_no_scalar_survives_a_trace(tmp_path):
    systems = {(1, 2): Normal(), (2, 2): Normal(mean=-1)}
    compare(systems, standard=(1, 2), budget=25, trace=tmp_path / "trace")
    with seqsel.resume(tmp_path / "trace", systems, budget=10_000) as run:
        assert run.run() == compare(systems, standard=(1, 2))


def test_tied_alternatives_are_said_to_be_tied():
    result = compare([[0] * 10, [2] * 10, [2] * 10], standard=0)
    assert (result.best, result.tie) == (1, True)


def test_batches_make_one_long_run_usable():
    systems = [AR1(phi=0.8)] * 3
    assert "batch_size" in compare(systems, standard=0, delta=0.2, batch_size=1).warnings[0]
    assert not compare(systems, standard=0, delta=0.2, batch_size=100).warnings


def test_a_batch_size_is_found_for_correlated_output():
    trials, systems = 150, [AR1(phi=0.8)] * 3
    results = [compare(systems, standard=0, delta=0.2, seed=seed) for seed in range(trials)]
    assert np.mean([result.best == 0 for result in results]) > 0.95 - error(0.95, trials)
    assert "means of batches of " in results[0].to_dict()["promise"]


def test_looking_for_correlation_costs_independent_output_nothing():
    found, given = (compare([Normal()] * 3, standard=0, delta=0.2, batch_size=m) for m in (None, 1))
    assert (found.observations, found.means) == (given.observations, given.means)


def test_output_that_never_settles_is_warned_of(monkeypatch):
    monkeypatch.setattr("seqsel.procedures.two_stage.pilot._LONGEST", 2000)
    result = compare([itertools.count(), itertools.count()], standard=0, delta=1000)
    assert "steady state" in result.warnings[0]


@pytest.mark.parametrize(
    ("systems", "options", "warning"),
    [
        ([Normal(), Normal(variance=2)], {"known_mean": 0}, "counterproductive"),
        ([np.arange(900) % 2, Normal(), Normal()], {"standard": 0}, "counterproductive"),
        ([Normal(variance=v) for v in (1, 2, 3)], {"standard": 0, "case": "C"}, "Case C assumes"),
    ],
)
def test_doubtful_uses_of_common_random_numbers_are_warned_of(systems, options, warning):
    [given] = compare(systems, crn=True, **options).warnings
    assert warning in given


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Give either"),
        ({"standard": "now", "known_mean": 0}, "not both"),
        ({"standard": "Now"}, "Did you mean 'now'"),
        ({"known_mean": math.nan}, "finite"),
        ({"standard": "now", "case": "E"}, "case must be"),
        ({"standard": "now", "case": "A"}, "for a known_mean"),
        ({"known_mean": 0, "case": "B"}, "simulated standard"),
        ({"standard": "now", "case": "B", "crn": True}, "use case D"),
        ({"standard": "now", "confidence": 0.05}, "exceed 0.5"),
        ({"standard": "now", "retain_delta": -1}, "retain_delta"),
        ({"standard": "now", "batch_size": 10**9}, "above the limit"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(seqsel.InputError, match=message):
        compare({"now": Normal(), "new": Normal()}, **options)


def test_it_needs_an_alternative_and_picks_no_subset():
    question = {"delta": 1, "goal": "min", "procedure": CompareWithStandard(standard="a")}
    with pytest.raises(seqsel.InputError, match="no alternative"):
        seqsel.Controller(["a"], **question)
    with pytest.raises(seqsel.InputError, match="subset"):
        seqsel.Controller(["a", "b", "c"], subset=2, **question)


def test_the_command_line_takes_the_procedure(tmp_path):
    model = tmp_path / "model.py"
    model.write_text("from seqsel.models import Normal\nsystems = dict(a=Normal(), b=Normal())")
    options = ["--delta", "1", "--min", "--seed", "1", "--json", "--procedure"]
    done = command("run", str(model), *options, "CompareWithStandard(known_mean=-5, n0=10)")
    printed = json.loads(done.stdout)
    assert (done.returncode, printed["best"], printed["intervals"]["a"][0]) == (0, None, None)


def test_the_agile_example_prints_the_tables_of_its_own_run():
    done = command("example", "agile", "--standard")
    assert done.returncode == 0
    table_6 = done.stdout.split("Table 6")[1].split("\n\n")[1].splitlines()[1:]
    largest = max(float(cell) for line in table_6 for cell in line.split()[1:])
    used = float(done.stdout.split("3.951² × ")[1].split()[0])
    assert largest == pytest.approx(used, abs=0.006)
    assert f"= {math.ceil(3.9513**2 * used)}." in done.stdout
    assert "Table 8" in done.stdout
    assert "in place of the standard, FIFO" in " ".join(done.stdout.split())
