"""A frame has an interval for every figure, under a name that says whose it is."""

import math

import numpy as np

import seqsel

IN_TIME = seqsel.Limit("wait", at_most=240, share=0.95, tolerance=0.01)


def day(seed, staff):
    rng = np.random.default_rng(seed)
    waits = list(rng.exponential(300 / staff, 100))
    return {"wait": waits, "lost": rng.normal(10, 1), "seen": rng.normal(100, 1)}


def test_each_figure_of_a_selection_is_followed_by_its_own_ends():
    few_lost = seqsel.Limit("lost", at_most=20, tolerance=1)
    staffings = seqsel.grid(seqsel.replications(day), staff=[2, 5])
    question = {"cost": lambda staff: staff, "subject_to": [IN_TIME, few_lost], "seed": 1}
    result = seqsel.cheapest(staffings, **question)
    row = result.to_frame().loc["staff=5"]
    truths = {"share wait <= 240": 1 - math.exp(-4), "wait": 60, "lost": 10}
    for figure, truth in truths.items():
        low, high = row[f"{figure} low"], row[f"{figure} high"]
        assert 0.9 * truth < low < row[figure] < high < 1.1 * truth
    assert (row["seen low"], row["seen high"]) == (-math.inf, math.inf)
    assert (row["low"], row["high"]) == result.mean_intervals["staff=5"]
    assert f"seen {row['seen']:.3g} (rough)" in " ".join(str(result).split())


def test_a_metric_that_is_named_like_an_end_keeps_its_column():
    def prices(seed, shift):
        price = np.random.default_rng(seed).normal(shift)
        return {"price": price, "price low": price - 100}

    shifts = seqsel.grid(seqsel.replications(prices), shift=[0, 5])
    result = seqsel.select(shifts, metric="price", goal="max", delta=1, seed=1)
    row = result.to_frame().loc[result.best]
    assert row["price low"] == result.metrics[result.best]["price low"]
    assert row["price low (interval)"] == result.mean_intervals[result.best][0]


def test_a_search_gives_the_ends_that_its_race_found():
    question = {"over": {"staff": range(3, 7)}, "cost": lambda staff: staff, "seed": 1}
    found = seqsel.search(seqsel.replications(day), subject_to=[IN_TIME], **question)
    row, raced = found.to_frame().loc[found.best], found.final.to_frame().loc[found.best]
    for side in ("low", "high"):
        assert row[f"{IN_TIME} {side}"] == raced[f"share wait <= 240 {side}"]
    assert "cost low" not in row
