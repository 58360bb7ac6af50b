"""The distributions behind the pictures of a `what_if`, against the values themselves."""

import numpy as np
import pytest

import seqsel
from seqsel.core import records, samples
from seqsel.core.estimands import COUNT
from seqsel.stats.histogram import MOST_BINS, Histogram

SHAPES = {
    "exponential": lambda rng, n: rng.exponential(1, n),
    "far from zero": lambda rng, n: rng.normal(1e6, 1, n),
    "many zeros": lambda rng, n: rng.exponential(1, n) * (rng.random(n) < 0.3),
    "two kinds": lambda rng, n: rng.random(n) + 100 * (rng.random(n) < 0.495),
    "whole numbers": lambda rng, n: rng.poisson(9, n).astype(float),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_a_histogram_has_the_quantiles_of_its_values_in_bounded_room(shape):
    values = SHAPES[shape](np.random.default_rng(1), 100_000)
    histogram = Histogram()
    for lot in values.reshape(50, -1):
        histogram = histogram.plus(lot, np.ones(len(lot)), np.zeros(len(lot), dtype=int))
    assert len(histogram.counts) <= MOST_BINS
    assert histogram.counts.sum() == len(values)
    for p in (0.05, 0.5, 0.95, 0.99):
        # Within what sampling alone would move it by.
        error = (p * (1 - p) / len(values)) ** 0.5
        low, high = np.quantile(values, [p - error, p + error])
        assert low <= histogram.quantile(p) <= high


@pytest.mark.parametrize("count", [1, 64, 65, 1000, 150_000])
def test_samples_of_a_run_give_its_shares_without_bias(count):
    customers = np.arange(float(count))
    totals = {"wait": customers.sum(), records.part_name("wait", COUNT): count}
    runs = [totals | samples.fields_of("wait", customers, position) for position in range(144)]
    observations = records.to_array(list(map(records.Record.of, runs)))
    values, weights = samples.weighted(observations, "wait", None)
    assert weights.sum(axis=1) == pytest.approx(count)
    for bound in (0.3 * count, 0.95 * count):
        share = weights[values <= bound].sum() / weights.sum()
        assert share == pytest.approx((customers <= bound).mean(), abs=5e-4)


def day(seed, scale):
    rng = np.random.default_rng(seed)
    return {"wait": rng.exponential(scale, 150).tolist(), "cost": rng.random()}


def test_a_distribution_is_of_all_customers_or_else_of_the_runs(tmp_path):
    designs = seqsel.grid(seqsel.replications(day), scale=[1, 2])
    table = seqsel.what_if(designs, seed=1, trace=tmp_path / "t")._table
    waits, costs = (table.distribution(1, table.metrics.index(x)) for x in ("wait", "cost"))
    assert (waits.is_of_runs, costs.is_of_runs) == (False, True)
    assert costs.counts.sum() == table.counts[1]
    assert waits.counts.sum() == 150 * table.counts[1]
    error = 2 * (0.9 / 0.1 / waits.counts.sum()) ** 0.5
    assert waits.quantile(0.9) == pytest.approx(2 * np.log(10), abs=4 * error)
    replayed = seqsel.load(tmp_path / "t").run()._table
    assert np.array_equal(replayed.distribution(1, 0).values, table.distribution(1, 0).values)


def test_the_distribution_of_one_long_run_leaves_out_the_warm_up():
    def starts_high(rng):
        yield np.full(30, 50.0)
        while True:
            yield rng.random(500)

    table = seqsel.what_if([starts_high], seed=1)._table
    spread = table.distribution(0, 0)
    assert spread.quantile(1) < 1
    assert spread.counts.sum() == table.cells["observations"][0, 0]
