import math

import numpy as np
import pytest

from seqsel import analysis, mcb
from seqsel.models import MM1


def waits(seed, n):
    blocks, drawn = MM1(arrival_rate=0.8)(np.random.default_rng(seed)), np.empty(0)
    while len(drawn) < n:
        drawn = np.r_[drawn, next(blocks)]
    return drawn[:n]


def mostly_zeros(rng, n):
    return rng.exponential(0.5, n) * (rng.random(n) < 0.1)


def test_precision_reaches_its_confidence_on_mostly_zeros():
    rng, trials = np.random.default_rng(1), 60
    outputs = (mostly_zeros(rng, 5000) for _ in range(trials))
    intervals = [analysis.run_to_precision(x, iid=True, absolute=0.04) for x in outputs]
    assert max(interval.half_width for interval in intervals) <= 0.04
    covered = np.mean([0.05 in interval for interval in intervals])
    assert covered > 0.95 - 3 * math.sqrt(0.95 * 0.05 / trials)


def test_one_event_does_not_keep_a_run_going_for_ever():
    interval = analysis.run_to_precision(np.r_[1, np.zeros(5000)], iid=True, absolute=0.1)
    assert 1000 <= interval.observations < 1020
    assert "Only 1 of" in interval.warnings[-1]


@pytest.mark.parametrize(
    "method",
    [
        analysis.batch_means,
        analysis.overlapping_batch_means,
        analysis.standardized_time_series,
        analysis.lbatch,
        analysis.abatch,
        lambda x: analysis.regenerative(x, starts=x == 0),
    ],
)
def test_a_short_run_of_a_queue_seldom_misses_in_silence(method):
    intervals = [method(waits(seed, 2000)) for seed in range(60)]
    silent = np.mean([4 not in interval and not interval.warnings for interval in intervals])
    assert silent < 0.05 + math.sqrt(0.95 * 0.05 / 60)


def test_long_or_independent_output_is_not_called_short():
    rng = np.random.default_rng(1)
    runs = [waits(seed, 100_000) for seed in range(5)] + list(rng.exponential(1, (50, 200)))
    [too_short] = analysis.batch_means(waits(0, 500)).warnings
    assert "too short" in too_short
    assert not any(too_short in analysis.batch_means(x).warnings for x in runs)


def test_a_comparison_of_short_runs_says_so():
    for seed in range(5):
        result = mcb([waits(seed, 2000), waits(seed + 5, 2000)], goal="min")
        assert any("Use longer runs" in warning for warning in result.warnings)


def test_few_events_get_a_warning():
    rng = np.random.default_rng(1)
    assert "few events" in analysis.replication_interval(mostly_zeros(rng, 60)).warnings[0]
    assert "few events" in analysis.batch_means(mostly_zeros(rng, 60)).warnings[0]
    assert not analysis.replication_interval(mostly_zeros(rng, 600)).warnings
