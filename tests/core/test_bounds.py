"""`mean_intervals` and `within`, against the true means."""

import math

import pytest

import seqsel
from seqsel.models import AR1, Normal

MEANS = [0.0, 0.05, 0.1, 0.6]
TRIALS = 100


@pytest.mark.parametrize(
    "options",
    [
        {"iid": True, "budget": 600},
        {"procedure": seqsel.KN(), "budget": 300, "crn": True},
        {"procedure": seqsel.KN(), "delta": 0.3},
        {"procedure": seqsel.SubsetRinott(), "delta": 0.3},
        {"procedure": seqsel.OCBA(), "budget": 100},
    ],
    ids=str,
)
def test_they_cover_however_the_run_stops(options):
    systems, covered, bounded = [Normal(mean=mean) for mean in MEANS], 0, 0
    for seed in range(TRIALS):
        result = seqsel.select(systems, goal="min", seed=seed, **{"delta": 0.02} | options)
        low, high = result.mean_intervals[result.leader]
        covered += low <= MEANS[result.leader] <= high
        bounded += MEANS[result.leader] <= result.within < 4
    assert min(covered, bounded) / TRIALS >= 0.95 - 2.5 * math.sqrt(0.95 * 0.05 / TRIALS)


def test_an_interval_is_the_normal_mixture():
    systems = [Normal(variance=4), Normal(mean=1, variance=4)]
    result = seqsel.select(systems, delta=0.5, goal="min", procedure=seqsel.Bechhofer(4), seed=1)
    # The mixture's origin is a quarter of the first stage, which here is the whole run.
    half = 2 / math.sqrt(result.stage) * math.sqrt(2.5 * math.log(1 + math.sqrt(5) / 0.05))
    assert result.mean_intervals[1] == pytest.approx(
        (result.means[1] - half, result.means[1] + half)
    )


def test_a_spent_budget_says_how_good_the_leader_is_and_more_says_more():
    systems = [AR1(phi=0.8), AR1(phi=0.8)]
    run = seqsel.Selection(systems, delta=0.001, goal="min", seed=1, crn=False, budget=100)
    assert (run.run().within, run.result.mean_intervals[0]) == (math.inf, (-math.inf, math.inf))
    run.budget = 10_000
    early = run.run()
    assert f"{early.leader} leads, and is within 0." in " ".join(str(early).split())
    run.budget = 1_000_000
    assert 0 < run.run().within < early.within / 4


def test_a_clear_winner_is_within_nothing_of_the_best():
    assert seqsel.select([Normal(), Normal(mean=9)], delta=0.1, goal="min", seed=1).within == 0


def test_the_table_gives_a_loser_its_gap_and_not_its_mean():
    result = seqsel.select([Normal(mean=m) for m in (7, 7.2, 9)], delta=0.1, goal="min", seed=1)
    [row] = [line.split() for line in str(result).splitlines() if line.startswith("2 ")]
    assert row[2:] == ["out", row[3], "±", row[5], "behind", str(result.eliminations[0].by)]
    assert float(row[3]) == pytest.approx(result.eliminations[0].gap, abs=0.05)
    assert abs(float(row[3]) - 2) < float(row[5])


@pytest.mark.parametrize(
    "question",
    [
        {"procedure": seqsel.OCBA(), "budget": 2000},
        {"procedure": seqsel.ChickInoue(), "budget": 2000},
        {"procedure": seqsel.KN(n0=10), "delta": 0.02},
    ],
    ids=["OCBA", "ChickInoue", "KN"],
)
def test_a_first_stage_without_an_event_does_not_narrow_the_intervals(question):
    def lost(rng, share):
        while True:
            yield 1.0 * (rng.random(64) < share)

    shares, trials, misses = [0.02, 0.025, 0.06], 20, 0
    for seed in range(trials):
        result = seqsel.select(seqsel.grid(lost, share=shares), goal="min", seed=seed, **question)
        for share, (low, high) in zip(shares, result.mean_intervals.values(), strict=True):
            assert low < high
            misses += not low <= share <= high
    count = trials * len(shares)
    assert misses <= 0.05 * count + 3 * math.sqrt(0.05 * 0.95 * count)
