"""Auto on what users bring, and a slice of its battery."""

import itertools
import math
import tracemalloc
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from studied import battery_cells as cells
from studied import blind_spots

import seqsel
from seqsel.core.estimands import Estimand
from seqsel.models import AR1, MM1, Normal, Problem, configure
from seqsel.procedures.auto import variances
from seqsel.procedures.auto.batch_sums import BatchSums
from seqsel.procedures.auto.first_stage import Output
from seqsel.stats import boundaries, checkpoints, diagnostics

QUESTION = {"delta": 0.5, "goal": "min", "seed": 1, "crn": False}


def select(systems, **options):
    return seqsel.select(systems, **QUESTION | options)


def waits(rng, load, wait=0.0):
    """An M/M/1 queue that, unlike the packaged one, may be overloaded."""
    while True:
        steps = rng.exponential(1, 2048) - rng.exponential(1 / load, 2048)
        walk = np.cumsum(np.concatenate([[wait], steps]))
        *_, wait = block = walk - np.minimum(np.minimum.accumulate(walk), 0.0)
        yield block[:-1]


def queues(*loads):
    return {load: partial(waits, load=load) for load in loads}


def recorded(system, n, seed):
    blocks, series = system(np.random.default_rng(seed)), np.empty(0)
    while len(series) < n:
        series = np.concatenate([series, next(blocks)])
    return series[:n]


def events(result, kind):
    return [event for event in result.events if isinstance(event, kind)]


def first_stage(result):
    return events(result, seqsel.VarianceUpdate)[0].stage


def screened(data):
    output = Output(Estimand(), data, iid=False, resolution=0.01)
    output.ready[:] = True
    return output


def decisions(result):
    return result.observations, [(e.system, e.by, e.stage) for e in result.eliminations]


@pytest.mark.parametrize(
    "cell",
    [
        cells.ar(0.9, 2),
        cells.queue(0.3, "empty", 2, "min", 3),
        cells.queue(0.6, "congested", 2, "max"),
        cells.replicated("rare", cells.Bernoulli(mean=0.02), 2, "max", 3),
    ],
    ids=lambda cell: cell.label,
)
def test_a_slice_of_the_battery(cell):
    auto = seqsel.evaluate(cell.problem, trials=250, seed=1, workers=1)
    assert auto.pcs >= 0.95 - 2.5 * math.sqrt(0.95 * 0.05 / 250)
    if cell.scale == 1:
        known = seqsel.evaluate(
            cell.yardstick, cell.known_variances(), trials=250, seed=1, workers=1
        )
        assert auto.observations < 1.75 * (known.observations + 3 * known.observations_se)


def test_it_is_the_default_and_says_that_its_promise_is_measured():
    result = select(queues(0.5, 0.7))
    assert (result.procedure, result.best) == ("Auto()", 0.5)
    assert "measured" in result.to_dict()["promise"]
    assert all(note.basis for note in events(result, seqsel.Note))


def test_the_first_stage_follows_the_memory_of_the_output():
    for phi, least, most in [(0, 128, 128), (0.9, 600, 4000), (0.99, 6000, 40_000)]:
        result = select([AR1(phi=phi), AR1(phi=phi, mean=1)])
        assert least <= first_stage(result) <= most


def test_easy_problems_are_cheap():
    assert select([Normal(), Normal(mean=9)], delta=3).observations == {0: 128, 1: 128}
    assert select([AR1(phi=0.999), AR1(phi=0.999, mean=90)], delta=30).stage <= 1024


def test_a_brief_run_points_to_a_longer_first_stage():
    systems = [Normal(), Normal(mean=9)]
    *promise, caution = select(systems).to_dict()["promise"].splitlines()
    assert "Auto(n0=" in caution
    longer = select(systems, procedure=seqsel.Auto(n0=1500))
    assert (first_stage(longer), longer.procedure) == (1500, "Auto(n0=1500)")
    assert longer.to_dict()["promise"].splitlines() == promise
    with pytest.raises(seqsel.InputError, match="n0"):
        seqsel.Auto(n0=-1)


def test_a_ward_that_starts_empty_is_not_judged_before_its_queue_forms():
    outcome = seqsel.evaluate(blind_spots.wards(18, 20, 21), trials=60, seed=1, workers=1)
    assert outcome.pcs >= 0.95 - 2.5 * math.sqrt(0.95 * 0.05 / 60)


def test_a_close_race_of_output_without_memory_is_kept_open_within_limits():
    n = 2048
    data = np.random.default_rng(1).normal(size=(3, n))
    everyone = np.arange(3)

    output = screened(data)
    seen = variances.Variances(output).between_rivals(0.1)
    output.memoryless[2] = False
    for closes_in_time, factor in [(1e9, 16), (0.1, 1)]:
        raised = variances.to_screen_with(seen, output, closes_in_time)(everyone, everyone)
        factors = [[1, factor, 1], [factor, 1, 1], [1, 1, 1]]
        assert raised == pytest.approx(seen(everyone, everyone) * factors)
    result = select([Normal(), Normal()], delta=0.05)
    assert events(result, seqsel.VarianceUpdate)[-1].bound == pytest.approx(20_000, abs=1)
    assert "looked independent" in " ".join(result.to_dict()["notes"])
    assert select([Normal(), Normal()], delta=0.05, iid=True).stage < result.stage


def test_swings_that_begin_after_the_first_stage_hold_up_only_their_own_system():
    n = 2048
    data = np.random.default_rng(1).normal(size=(3, n))
    data[2, 128:] += 3 * np.sin(np.arange(n - 128) / 50)
    output = screened(data)
    assert variances.short_run_factor(output).tolist() == [1, 1, 1]
    output.assess(None, longest_warmup=0)
    assert variances.short_run_factor(output).tolist() == [1, 1, 4]
    result = select(dict(zip(["a", "b", "late"], data, strict=True)), delta=0.01)
    assert "late showed slower swings" in " ".join(result.to_dict()["notes"])


def test_one_early_burst_does_not_end_the_first_stage():
    burst, later = np.zeros((2, 100_000))
    burst[100:120], later[np.arange(100_000) % 1000 >= 950] = 0.01, 1.0
    assert select({"burst": burst, "later": later}, delta=0.01).best == "burst"


def with_transient(n=40_000):
    """The better system, 0, starts so high that its plain mean is the worse one."""
    noise = np.random.default_rng(1).normal(size=(2, n))
    return [noise[0] + 50 * np.exp(-np.arange(n) / 200), noise[1] + 0.5]


def test_a_warmup_is_dropped_and_means_are_of_the_rest():
    data = with_transient()
    result = select(data)
    [warmup] = events(result, seqsel.Warmup)
    assert result.best == 0
    assert 600 < warmup.dropped < 3000
    for name, used in result.observations.items():
        assert result.means[name] == pytest.approx(data[name][warmup.dropped : used].mean())
    [loser] = result.eliminations
    assert loser.mean == pytest.approx(result.means[1])
    assert loser.by_mean == pytest.approx(result.means[0])


def test_a_given_warmup_replaces_detection():
    data = with_transient()
    result = select(data, warmup=3000)
    assert not events(result, seqsel.Warmup)
    assert result.means[0] == pytest.approx(data[0][3000 : result.observations[0]].mean())


def test_stepping_never_lowers_the_stage_and_a_trace_replays(tmp_path):
    with seqsel.Selection(with_transient(), trace=tmp_path / "run", **QUESTION) as run:
        stages = []
        while run.result.status == "running":
            run.step(1 if len(stages) < 40 else 500)
            stages.append(run.result.stage)
    assert stages == sorted(stages)
    assert seqsel.load(tmp_path / "run").run().to_dict() == select(with_transient()).to_dict()


@pytest.mark.parametrize("crn", [False, True])
def test_offsets_signs_and_blocks_change_nothing(crn):
    data = [recorded(MM1(arrival_rate=0.6, first_wait=w), 60_000, w) for w in (0, 90, 5)]
    data[1] += 0.4
    options = {"delta": 0.3, "crn": crn}
    expected = decisions(select(data, **options))
    assert len(expected[1]) == 2
    assert decisions(select([x + 1e9 for x in data], **options)) == expected
    assert decisions(select([-x for x in data], goal="max", **options)) == expected
    assert decisions(select([iter(x.tolist()) for x in data], **options)) == expected


@pytest.mark.parametrize("load", [1.05, 1.3, 5])
def test_an_overloaded_queue_is_dropped_for_that(load):
    result = select(queues(load, 0.5, 0.7))
    [dropped] = [e for e in result.eliminations if e.reason]
    assert (result.best, dropped.system) == (0.5, load)
    assert "no steady state" in dropped.reason
    # The wait is a random walk, whose steps have a standard deviation below √2.
    error = 3 * math.sqrt(2 / dropped.stage)
    assert dropped.basis["drift per observation"] == pytest.approx(1 - 1 / load, abs=error)


def test_a_queue_at_full_load_does_not_hold_up_the_rest():
    result = select(queues(1.0, 0.5))
    assert result.best == 0.5
    assert result.eliminations[0].reason
    assert result.stage < 3_000_000


def test_a_busy_queue_that_starts_empty_is_not_taken_for_overloaded():
    for seed in range(25):
        result = select(queues(0.95, 0.5), delta=10, seed=seed)
        assert result.best == 0.5
        drift = result.eliminations[0].basis.get("t statistic of the drift")
        # Only a system that is dropped for its distance from the leader has a formula instead.
        assert result.eliminations[0].formula or abs(drift) < diagnostics.DRIFT_THRESHOLD


def test_a_slow_system_that_is_plainly_behind_goes_long_before_it_settles():
    # At this load a first stage takes some 300,000 waits.
    stages = [select(queues(0.97, 0.5, 0.6), seed=seed).eliminations for seed in range(10)]
    assert np.median([e.stage for run in stages for e in run if e.system == 0.97]) < 5000


def test_a_slow_system_that_is_close_holds_up_only_the_leader():
    slow = AR1(phi=0.999, mean=1.5)
    result = select({"best": AR1(phi=0.5), "slow": slow, "quick": AR1(phi=0.5, mean=1)})
    assert result.best == "best"
    assert 10 * result.observations["quick"] < result.observations["slow"]


def test_a_slow_swing_without_a_bound_is_not_plainly_behind():
    systems = [AR1(phi=0.999, variance=100), Normal(mean=3, variance=0.01)]
    assert [select(systems, delta=3, seed=seed).eliminations[0].reason for seed in range(15)] == [
        ""
    ] * 15


def test_a_congested_start_is_waited_out():
    systems = {"drains": partial(waits, load=0.5, wait=5000), "worse": partial(waits, load=0.7)}
    assert select(systems).best == "drains"


@pytest.mark.parametrize(
    ("loads", "goal"), [((1.2, 0.5), "max"), ((1.2, 1.5), "min"), ((1.03, 3), "min")]
)
def test_a_leader_without_steady_state_stops_the_run(loads, goal):
    result = select(queues(*loads), goal=goal)
    assert (result.status, result.best) == ("unstable", None)
    assert f"{loads[0]}, shows no steady state" in result.to_dict()["message"]


def test_a_drift_that_the_first_stage_missed_is_caught():
    def creeping(rng):
        for start in itertools.count(0, 4096):
            yield rng.normal(size=4096) + np.maximum(np.arange(start, start + 4096) - 200, 0) / 50

    for goal, status in [("min", "selected"), ("max", "unstable")]:
        result = select([creeping, Normal()], delta=0.002, goal=goal)
        assert (first_stage(result), result.status) == (128, status)
        assert "no steady state" in str(result)


def test_a_random_walk_that_may_be_best_ends_the_run():
    def walk(rng):
        level = 0.0
        while True:
            *_, level = block = level + np.cumsum(rng.normal(size=1 << 16))
            yield block

    result = select([walk, walk])
    assert (result.status, result.best) == ("unstable", None)


def test_output_that_never_varies_earns_no_promise():
    for means, best in [((0, 0), 0), ((0.7, 0.1), 1)]:
        result = select([Normal(mean=mean, variance=0) for mean in means])
        assert (result.best, result.tie) == (best, means[0] == means[1])
        assert result.to_dict()["promise"].startswith("Nothing is promised")
        assert "No output varied" in result.warnings[-1]


def test_rare_events_are_waited_for():
    def costs(rng, chance):
        while True:
            yield (rng.random(4096) < chance) * rng.exponential(size=4096)

    means = [0.003, 0.001]
    systems = [partial(costs, chance=mean) for mean in means]
    problem = Problem(systems=systems, means=means, delta=0.002, goal="min")
    outcome = seqsel.evaluate(problem, trials=120, seed=1, workers=1)
    assert outcome.pcs >= 0.95 - 2.5 * math.sqrt(0.95 * 0.05 / 120)


def test_two_quiet_systems_do_not_tie_just_because_a_third_varies():
    late = np.zeros(5000)
    late[300::50] = 1
    busy = np.tile([0.0, 1.0], 2500)
    result = select({"late": late, "never": np.zeros(5000), "busy": busy}, delta=0.01)
    assert (result.best, result.tie) == ("never", False)


def test_identical_systems_under_crn_end_in_a_declared_tie():
    result = select([MM1(arrival_rate=0.5)] * 2, crn=True)
    assert result.tie
    assert result.warnings


def test_a_fixed_seed_inside_the_model_is_pointed_out():
    noise = np.random.default_rng(42).normal(size=5000)
    assert "own seed" in select([noise, noise + 1]).warnings[0]
    assert not select([noise, noise + 1], crn=True).warnings


def test_crn_saves_observations():
    systems = configure(MM1(arrival_rate=0.6), k=3, delta=0.1, goal="min").systems
    alone, common = (select(systems, delta=0.1, crn=crn) for crn in (False, True))
    assert common.best == 0
    assert 4 * common.stage < alone.stage


def test_recorded_series_of_a_few_thousand_values_suffice():
    data = [recorded(AR1(phi=0.8, mean=mean), 3000, seed) for seed, mean in enumerate([1, 0, 1])]
    assert select(data).best == 1


@pytest.mark.parametrize("n", [50, 700])
def test_a_run_cut_short_in_the_first_stage_says_so(n):
    data = [recorded(AR1(phi=0.99), 5000, seed) for seed in (1, 2)]
    spent, ended = select(data, budget=2 * n), select([x[:n] for x in data])
    for result, status in [(spent, "budget"), (ended, "exhausted")]:
        assert (result.status, result.best) == (status, None)
        assert ("Auto takes at least" if n == 50 else "first stage grew") in str(result)
        assert events(result, seqsel.VarianceUpdate) == []


def test_a_subset_holds_the_best():
    result = select(queues(0.7, 0.3, 0.5, 1.5), subset=2)
    assert result.status == "selected"
    assert 0.3 in result.survivors
    assert len(result.survivors) <= 2


def test_a_crowd_needs_no_table_of_pairs():
    k = 3000
    data = np.random.default_rng(1).normal(np.arange(k)[:, None], 1, (k, 700))
    tracemalloc.start()
    controller = seqsel.Controller(range(k), delta=1, goal="min")
    used = np.zeros(k, dtype=int)
    while request := controller.ask():
        used[request.system] += request.count
        controller.tell(data[request.system, : used[request.system]][-request.count :])
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert controller.result.best == 0
    assert peak < 8 * k * k


@given(st.lists(st.integers(1, 900), min_size=1, max_size=6), st.integers(1, 128))
def test_history_gives_the_literal_batch_means(sizes, count):
    data = np.random.default_rng(1).normal(size=(2, sum(sizes)))
    first, *rest = np.split(data, np.cumsum(sizes)[:-1], axis=1)
    history = BatchSums(first)
    for block in rest:
        if not history.start:
            history.cut(
                checkpoints.at_or_after(int(history.batches(3)[0][1 % history.seen])) % history.seen
            )
        history.add(block)
    edges, means = history.batches(count)
    assert (edges[0], edges[-1]) == (history.start, data.shape[1])
    np.testing.assert_allclose(history.deviations, data.std(axis=1), atol=1e-7)
    literal = [part.mean(axis=1) for part in np.split(data, edges[:-1], axis=1)[1:]]
    np.testing.assert_allclose(means + history.origins[:, None], np.transpose(literal), atol=1e-9)


def test_the_variance_of_a_pair_is_as_the_manual_defines_it():
    n = 1024
    data = np.array([recorded(MM1(arrival_rate=0.6), n, seed) for seed in range(4)])
    everyone = np.arange(4)
    pairs = variances.Variances(screened(data)).between_rivals(0.1)

    def wrapped_obm(x, m):
        means = np.array([np.roll(x, -start)[:m].mean() for start in range(0, n, n // 128)])
        return np.mean((means - x.mean()) ** 2) * m / (1 - m / n)

    fine = data.reshape(4, 128, -1).mean(axis=2)
    own = fine.var(axis=1)
    lumps = np.maximum(np.mean((fine - fine.mean(axis=1)[:, None]) ** 4, axis=1) / own**2 - 3, 0)
    for pair in map(list, itertools.combinations(range(4), 2)):
        difference = np.subtract(*data[pair])
        variance = max(wrapped_obm(difference, n // batches) for batches in (16, 64))
        for_events = 1 + 4 * np.average(lumps[pair], weights=own[pair]) / 128
        batches = np.subtract(*fine[pair])
        # The doubt is whether the true mean difference has the other sign.
        towards = -np.sign(difference.mean()) * stats.skew(batches) / math.sqrt(128)
        memory = max(variance / (batches.var(ddof=1) * n / 128), 1)
        towards = max(towards - math.sqrt(6) / 128, 0) * math.sqrt(memory)
        distance = min((abs(difference.mean()) + 0.1) / math.sqrt(variance / n), 4)
        for_skew = (1 + 1.5 * towards * distance) ** 2
        one_jump = np.ptp(data, axis=1).max() ** 2 / n
        expected = max(variance * for_events, variance * for_skew, one_jump)
        assert pairs(everyone, everyone)[*pair] == pytest.approx(expected)


def test_a_random_walk_is_seldom_taken_for_a_drift():
    walks = np.cumsum(np.random.default_rng(1).normal(size=(20_000, 32 * 4)), axis=1)
    drifts = diagnostics.drift(walks.reshape(-1, 32, 4).mean(axis=2))
    assert np.sum(np.abs(drifts) >= diagnostics.DRIFT_THRESHOLD) <= 4
    assert diagnostics.drift(2.0 ** np.arange(32)[None]) >= diagnostics.DRIFT_THRESHOLD


def test_the_curve_drops_a_clear_loser_where_its_formula_says():
    data = [recorded(Normal(mean=mean), 5000, seed) for seed, mean in enumerate([0, 0.3, 0.6])]
    result = select(data, delta=0.003, iid=True)
    for event in result.eliminations:
        assert event.formula == boundaries.CURVE
        t, d = event.stage / (160 / 4), event.basis["df"]
        normal = 2 * (1 + 1 / t) * math.log(1 + math.sqrt(1 + t) / (2 * 0.2 * 0.05 / 2))
        z = math.sqrt(d * (math.exp(normal / d) - 1))
        allowance = z * math.sqrt(event.basis["variance"] / event.stage) - 0.003
        assert event.gap > event.allowance == pytest.approx(allowance)
        assert "set by the curve" in str(result.explain(event.system))
    assert 10 * result.stage < select(data, delta=0.003, procedure=seqsel.KN()).events[0].bound


def test_the_curve_is_seldom_crossed_at_any_stage():
    walks = np.random.default_rng(1).normal(size=(4000, 2000)).cumsum(axis=1)
    stages = np.arange(1, 2001)
    crossed = (walks > boundaries.anytime_z(stages, 24, 0.1, 1e9) * np.sqrt(stages)).any(axis=1)
    assert 0.03 < crossed.mean() < 0.1 + 2.5 * math.sqrt(0.09 / 4000)


def test_a_close_race_is_still_decided_by_the_triangle():
    result = select([Normal(), Normal(mean=0.1)], delta=0.1, iid=True)
    assert "triangle" in str(result.explain(result.eliminations[0].system))
