import itertools
import json
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import stats

from seqsel.comparison import bmev, mcb
from seqsel.constants.unequal import hsu
from seqsel.errors import InputError


def sample(seed, means, sizes, deviations=None):
    rng = np.random.default_rng(seed)
    specs = zip("ABCDEFG", means, sizes, deviations or itertools.repeat(1), strict=False)
    return {name: rng.normal(mean, deviation, size) for name, mean, size, deviation in specs}


def test_equal_sizes_against_the_textbook_form():
    data = sample(1, [0, 0.3, 0.6, 1, 2], [5] * 5)
    means = {name: x.mean() for name, x in data.items()}
    # Dunnett's tabled value for 4 dimensions and 20 degrees of freedom.
    width = 2.304 * math.sqrt(2 * np.mean([x.var(ddof=1) for x in data.values()]) / 5)
    result = mcb(data, goal="max", method="replications")
    for name, mean in means.items():
        lead = mean - max(other for rival, other in means.items() if rival != name)
        expected = min(0, lead - width), max(0, lead + width)
        assert result.intervals[name] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_unequal_sizes_against_equation_2(seed):
    n = [3, 30, 8, 12]
    data = sample(seed, [0, 0.5, 1, 1.5], n)
    y, df = [x.mean() for x in data.values()], sum(n) - 4
    s = math.sqrt(sum(x.var() * len(x) for x in data.values()) / df)
    d = hsu(n, df, 0.95)
    pairs = [
        [(j, s * math.sqrt(1 / n[i] + 1 / n[j])) for j in range(4) if j != i] for i in range(4)
    ]
    high = [max(0, min(y[i] - y[j] + d[i] * se for j, se in pairs[i])) for i in range(4)]
    low = [min([0] + [y[i] - y[j] - d[j] * se for j, se in pairs[i] if high[j]]) for i in range(4)]
    result = mcb(data, goal="max", method="replications")
    assert np.array(list(result.intervals.values())) == pytest.approx(np.c_[low, high])
    assert set(result.survivors) == {name for name, end in zip(data, high, strict=True) if end}


def test_coverage_is_exact_when_the_best_leads_by_a_hair():
    trials, truth = 1500, [1e-9, -1e-9, -1e-9]
    hits = 0
    for seed in range(trials):
        result = mcb(sample(seed, [1e-9, 0, 0], [4, 12, 7]), goal="max", method="replications")
        hits += all(a <= t <= b for t, (a, b) in zip(truth, result.intervals.values(), strict=True))
    assert abs(hits / trials - 0.95) < 4 * math.sqrt(0.95 * 0.05 / trials)


@given(st.lists(st.lists(st.floats(0, 100), min_size=1, max_size=5), min_size=2, max_size=4))
def test_the_search_equals_brute_force(options):
    picked = [values[i] for values, i in zip(options, bmev.most_even(options), strict=True)]
    least = np.var(list(itertools.product(*options)), axis=1).min()
    assert np.var(picked) == pytest.approx(least, abs=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_bmev_picks_the_counts_that_brute_force_does(seed):
    data = sample(seed, [0, 0, 0], [1000] * 3, [1.4, 1.2, 1])
    batchers = [bmev.Batcher(x) for x in data.values()]
    ranges = [range(20, bmev.most_batches(b, 3)[0] + 1) for b in batchers]
    table = [{count: b.variance(count) for count in range(20, 41)} for b in batchers]
    best = min(itertools.product(*ranges), key=lambda c: np.var([table[i][c[i]] for i in range(3)]))
    assert tuple(mcb(data, goal="max").batches.values()) == best
    assert table[0][25] == pytest.approx(data["A"].reshape(25, 40).mean(axis=1).var(ddof=1))


def test_uneven_batches_leave_the_variance_unbiased():
    rows = np.random.default_rng(1).standard_normal((4000, 30))
    estimates = [bmev.Batcher(row).variance(20) * 30 / 20 for row in rows]
    assert np.mean(estimates) == pytest.approx(1, abs=4 * math.sqrt(2 / 19 / 4000))


def test_plain_batching_is_hsu_on_twenty_batch_means():
    data = sample(2, [0, 0.1, 0.2], [400] * 3)
    batched = {name: x.reshape(20, 20).mean(axis=1) for name, x in data.items()}
    expected = mcb(batched, goal="min", method="replications").intervals
    for name, ends in mcb(data, goal="min", method="bm").intervals.items():
        assert ends == pytest.approx(expected[name])


@given(st.integers(0, 999), st.sampled_from(["bm", "replications"]), st.floats(-1e6, 1e6))
def test_min_mirrors_max(seed, method, shift):
    data = sample(seed, [0, 0.2, 0.4], [60, 90, 60])
    larger = mcb(data, goal="max", method=method)
    smaller = mcb({name: shift - x for name, x in data.items()}, goal="min", method=method)
    assert smaller.survivors == larger.survivors
    for name, (low, high) in larger.intervals.items():
        assert smaller.intervals[name] == pytest.approx((-high, -low), abs=1e-7)


def test_the_homogeneity_warning_follows_bartletts_test():
    failures = []
    for seed in range(60):
        data = sample(seed, [0, 0, 0], [6, 9, 14], [1, 1, 2])
        warnings = mcb(data, goal="max", method="replications").warnings
        failures.append(any("unequal" in warning for warning in warnings))
        assert failures[-1] == (stats.bartlett(*data.values()).pvalue < 0.05)
    assert 0 < sum(failures) < 60


def test_broken_assumptions_get_warnings():
    data = sample(3, [0, 0], [2000, 2000])
    drifting = {**data, "B": data["B"].cumsum()}
    assert "'B' fail the test of independence" in mcb(drifting, goal="max").warnings[0]
    assert "'B' are correlated" in mcb(drifting, goal="max", method="replications").warnings[0]
    cold = {**data, "A": data["A"] + 30 * (np.arange(2000) < 20)}
    assert any("start of 'A'" in warning for warning in mcb(cold, goal="max").warnings)
    assert mcb(cold, goal="max", warmup=20).warnings == []
    assert "too few to batch" in mcb(sample(1, [0, 0], [5, 2]), goal="max").warnings[0]


def test_constant_systems_that_tie_both_survive():
    result = mcb({"A": [0.1] * 30, "B": [0.1] * 70, "C": [1] * 30}, goal="min")
    assert (result.survivors, result.best) == (["A", "B"], None)
    assert "No variation" in result.warnings[0]


def test_frames_and_arrays_agree_with_a_mapping():
    data = sample(4, [0, 1, 2], [12, 9, 12])
    expected = mcb(data, goal="max").intervals
    wide = pd.DataFrame({"replication": range(12), **{n: pd.Series(x) for n, x in data.items()}})
    long = wide.melt("replication", var_name="design", value_name="cost").dropna()
    indexed = long.set_index(["design", "replication"])
    for form in (wide, wide.convert_dtypes(), long, indexed, {"time": range(9), **data}):
        result = mcb(form, goal="max")
        assert result.intervals == expected
        assert "Left out" in str(result)
    for form in (wide.to_numpy(), list(data.values())):
        assert list(mcb(form, goal="max").intervals.values()) == list(expected.values())


def test_a_long_list_of_survivors_keeps_an_option_that_they_share():
    names = [f"number_of_nurses={n}, number_of_doctors={d}" for n in (2, 3) for d in range(4)]
    values = np.random.default_rng(1).normal(size=30)
    data = {name: values + 50 * name.startswith("number_of_nurses=3") for name in names}
    said = " ".join(str(mcb(data, goal="min", method="replications")).split())
    assert "(nurses, doctors) = (2, 0), (2, 1), (2, 2), (2, 3) could each" in said


def test_names_stay_text():
    names = ["$x^$", "<b>\x1b[2J", 3]
    result = mcb(dict(zip(names, sample(5, [9, 0, 0], [30] * 3).values(), strict=True)), goal="max")
    assert str(result).startswith("Best: $x^$")
    assert "\x1b" not in str(result)
    assert "<b>" not in result._repr_html_()
    assert "&lt;b&gt;" in result._repr_html_()
    assert json.loads(json.dumps(result.to_dict()))["intervals"]["3"] == list(result.intervals[3])
    ax = result.plot(Figure().subplots())
    # As mathematics, this name would not parse.
    ax.figure.draw_without_rendering()
    assert ax.get_yticklabels()[0].get_text() == "$x^$"
    assert tuple(ax.collections[0].get_segments()[0][:, 0]) == result.intervals["$x^$"]


@pytest.mark.parametrize(
    ("data", "settings", "message"),
    [
        ({"A": [1, 2]}, {}, "2 to 1,000 systems"),
        ({"A": [1, 2], "B": [1]}, {}, "system 'B'"),
        ({"A": [1, 2], "B": [1, None, 2]}, {}, "Observation 2 of system 'B'"),
        ({1: [1, 2], "1": [1, 2]}, {}, "both named"),
        (pd.DataFrame({"A": [3, None, 2], "B": [5, 3, 4]}), {}, "Row 2.*gap"),
        (np.ones((3, 50)), {}, "column for each system"),
        ("results.csv", {}, "mapping"),
        ({"A": [1, 2], "B": [1, 2]}, {"method": "hsu"}, "method"),
        ({"A": [1, 2], "B": [1, 2]}, {"confidence": 0.05}, "above 0.5"),
        ({"A": [1, 2], "B": [1, 2]}, {"warmup": 2}, "leaves nothing"),
    ],
)
def test_bad_input(data, settings, message):
    with pytest.raises(InputError, match=message):
        mcb(data, goal="max", **settings)
