"""A search that is stopped early: its leader, its figure, its promise and its files."""

import math
import os
import random
import re
import statistics

import pytest
import simpy

import seqsel

OVER = dict.fromkeys("abc", range(40))


def truth(a, b, c):
    return ((a - 31) ** 2 + (b - 6) ** 2 + (c - 14) ** 2) / 20


def noisy(seed, a, b, c):
    return truth(a, b, c) + random.Random(f"{seed} {a} {b} {c}").gauss(0, 1)


def search(run=noisy, over=OVER, **arguments):
    question = {"goal": "min", "delta": 0.2, "seed": 1, "crn": True} | arguments
    return seqsel.search(seqsel.replications(run), over, **question)


def said(result):
    return " ".join(str(result).split())


def test_the_first_runs_go_downhill_from_the_start():
    calls = []

    def run(seed, a, b, c):
        calls.append((a, b, c))
        return truth(a, b, c) + random.Random(seed).random()

    result = search(run, start={"a": 2, "b": 2, "c": 2}, budget=70, checks=False)
    assert calls[0] == (2, 2, 2)
    assert result.options == {"a": 31, "b": 6, "c": 14}


def test_a_stopped_leaders_figure_is_unbiased_and_its_promise_holds():
    errors = []
    flattered = []
    broken = 0
    for seed in range(60):
        result = search(budget=300, seed=seed, checks=False)
        assert (result.status, result.best, result.observations <= 300) == ("budget", None, True)
        own = truth(**result.options)
        errors.append(result.final.means[result.leader] - own)
        found = result._account.found
        flattered.append(found.explored(found.leader).means[0] - own)
        claim = re.search(r"the leader is (?:within ([\d.]+) of )?the best of", said(result))
        within = float(claim[1] or 0)
        rivals = [truth(**found.space.values(design)) for design in found.closing.field]
        broken += own - min(rivals) > within
    assert abs(statistics.fmean(errors)) < 3 * statistics.stdev(errors) / math.sqrt(60)
    assert statistics.fmean(flattered) < statistics.fmean(errors)
    assert broken <= 60 * 0.05 + 3 * math.sqrt(60 * 0.05 * 0.95)


@pytest.mark.parametrize("budget", [1, 5, 20, 21, 60, 400, 1500, 4000])
@pytest.mark.parametrize("over", [OVER, dict.fromkeys("abc", range(2))])
def test_intervals_are_announced_only_if_they_are_printed(budget, over):
    result = search(over=over, budget=budget, delta=0.01)
    assert result.observations <= budget
    if "% intervals:" in said(result):
        assert re.search(r"intervals: mean: \S+ ± ", said(result))
    if budget >= 60 and over is OVER:
        assert "on fresh seeds, with" in said(result)


def test_a_leader_that_clearly_misses_a_limit_gives_way(monkeypatch):
    monkeypatch.setattr("seqsel.questions.search.judge.Judge.leader", (3, 3, 3))
    monkeypatch.setattr("seqsel.questions.search.judge.Judge.runners_up", lambda *_: [(9, 9, 9)])

    def level(seed, a, b, c):
        return a + b + c + random.Random(seed).gauss(0, 1)

    limit = seqsel.Limit(at_least=20, tolerance=1)
    question = {"cost": lambda a, b, c: a + b + c, "subject_to": [limit], "budget": 150}
    result = seqsel.search(seqsel.replications(level), OVER, seed=1, **question)
    assert result.options == {"a": 9, "b": 9, "c": 9}
    assert "By its intervals the leader meets the limits" in said(result)


def starving(seed, quick, slow):
    """Only finished jobs are listed, so it pays to starve the slow ones."""
    env = simpy.Environment()
    times = []

    def job(bays, mean):
        start = env.now
        with bays.request() as turn:
            yield turn
            yield env.timeout(random.expovariate(1 / mean))
        times.append(env.now - start)

    def source(bays, gap, mean):
        while True:
            yield env.timeout(random.expovariate(1 / gap))
            env.process(job(bays, mean))

    env.process(source(simpy.Resource(env, quick), 2, 4))
    env.process(source(simpy.Resource(env, slow), 8, 60))
    env.run(until=200)
    return times


def after_some_runs(result):
    return result.observations > 40


@pytest.mark.parametrize("stop", [{"budget": 18}, {"budget": 200}, {"progress": after_some_runs}])
def test_the_leader_gets_the_checks_of_a_pick(stop, monkeypatch):
    monkeypatch.setattr("seqsel.runtime.listener._SECONDS_BETWEEN_CALLS", 0)
    over = dict.fromkeys(["quick", "slow"], range(1, 16))
    result = search(starving, over, crn=None, start={"quick": 8, "slow": 2}, **stop)
    assert result.status in ("budget", "interrupted")
    assert any(f"{result.leader} has a backlog" in warning for warning in result.warnings)


def test_so_does_the_leader_of_a_space_that_is_raced_whole():
    result = search(starving, {"quick": [6, 8], "slow": [1, 2]}, crn=None, budget=40)
    assert any(f"{result.leader} has a backlog" in warning for warning in result.warnings)


def test_a_leader_that_a_stopped_race_has_dropped_gives_way(monkeypatch):
    monkeypatch.setattr(
        "seqsel.questions.search.exploration.Exploration.finalists", lambda *_: [(0, 6, 14)]
    )
    result = search(budget=1000, delta=0.01, checks=False, procedure=seqsel.Auto(24))
    assert (result.status, result.options["a"] > 0) == ("budget", True)


def test_with_known_costs_the_leader_gets_fresh_runs_though_cheaper_designs_come_first(monkeypatch):
    monkeypatch.setattr(
        "seqsel.questions.search.exploration.Exploration.finalists", lambda *_: [(7, 7, 7)]
    )

    def level(seed, a, b, c):
        return a + b + c + random.Random(seed).gauss(0, 3)

    limit = seqsel.Limit(at_least=20, tolerance=0.01)
    question = {"cost": lambda a, b, c: 3 * a + 2 * b + c, "subject_to": [limit], "budget": 400}
    result = seqsel.search(seqsel.replications(level), OVER, seed=1, **question)
    assert result.final.observations[result.leader] >= 400 // 7


def test_one_long_run_keeps_a_part_of_its_budget_too(monkeypatch):
    monkeypatch.setattr("seqsel.questions.search.simulator._STRETCH", 20)

    def stream(rng, a, b, c):
        while True:
            yield truth(a, b, c) + rng.normal()

    result = seqsel.search(stream, OVER, goal="min", delta=0.01, seed=1, warmup=0, budget=3000)
    assert (result.status, result.observations <= 3000) == ("budget", True)
    assert result.final.observations[result.leader] > 100


@pytest.mark.parametrize(
    ("budget", "text"), [(None, "750 to 12,000"), (200, "It will stop within")]
)
def test_progress_says_early_how_long_it_may_take(capsys, budget, text):
    search(progress=True, budget=budget, delta=2)
    assert text in capsys.readouterr().err.splitlines()[1]


FEW = {"a": range(29, 33), "b": [6], "c": [14]}


def test_a_file_with_the_name_of_a_races_trace_is_left_alone(tmp_path):
    others = [tmp_path / "s.race1", tmp_path / "s.race1-2"]
    search(over=FEW, delta=1, trace=tmp_path / "s")
    (tmp_path / "s").unlink()
    others[1].write_text("mine")
    before = [other.read_bytes() for other in others]
    assert search(over=FEW, delta=1, seed=2, trace=tmp_path / "s", budget=30).status == "budget"
    assert search(over=FEW, delta=1, seed=2, trace=tmp_path / "s") == search(
        over=FEW, delta=1, seed=2
    )
    assert [other.read_bytes() for other in others] == before


@pytest.mark.parametrize("size", [0, 5, 20, 100])
def test_a_race_whose_trace_was_cut_before_its_settings_is_run_anew(tmp_path, size):
    first = search(over=FEW, delta=1, trace=tmp_path / "s")
    os.truncate(tmp_path / "s.race1", size)
    assert search(over=FEW, delta=1, trace=tmp_path / "s") == first


def test_the_report_shows_every_design_and_each_option(tmp_path):
    result = search(budget=200)
    result.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    section = page.partition("Every design that was tried")[2]
    points = re.findall(r"<g clip-path=.*?</g>", section, re.DOTALL)
    assert "".join(points).count("<use") == 4 * result.visited
    assert all(f"The mean by {name}" in section for name in OVER)


def test_in_a_fine_range_the_descent_is_not_held_up_by_noise_between_neighbours():
    def rough(seed, a, b):
        bowl = ((a - 210) ** 2 + (b - 730) ** 2) / 2000
        return bowl + random.Random(f"{seed} {a} {b}").gauss(0, 2)

    over = dict.fromkeys("ab", range(1000))
    picks = [search(rough, over, budget=500, seed=seed, checks=False).options for seed in range(8)]
    gaps = [((pick["a"] - 210) ** 2 + (pick["b"] - 730) ** 2) / 2000 for pick in picks]
    # The last comparisons rest on 32 runs or more, which leaves a standard error of 0.5.
    assert statistics.fmean(gaps) < 1
