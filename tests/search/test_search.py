import json
import math
import random
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import simpy

import seqsel
from seqsel.questions.search import confirmation
from seqsel.questions.search.exploration import Exploration
from seqsel.questions.search.head_start import HeadStart

FIXTURES = Path(__file__).parents[1] / "fixtures"
OVER = {"x": range(30), "y": range(20)}
IN_TIME = seqsel.Limit(at_least=0.8, tolerance=0.002)


def noise(seed, *options):
    return random.Random(seed).gauss(0, 1) + random.Random(f"{seed}{options}").gauss(0, 0.2)


def bowl(seed, x, y):
    return (x - 21) ** 2 + (y - 4) ** 2 + noise(seed, x, y)


def level(a, b, c):
    return 1 - (math.exp(-a / 3) + math.exp(-b / 5) + math.exp(-c / 8)) / 3


def service(seed, a, b, c):
    return level(a, b, c) + 0.003 * noise(seed, a, b, c)


def wages(a, b, c):
    return 3 * a + 2 * b + c


def search(run=bowl, over=OVER, **arguments):
    question = {"goal": "min", "delta": 0.5, "seed": 1, "crn": True}
    return seqsel.search(seqsel.replications(run), over=over, **question | arguments)


def roster(**arguments):
    question = {"cost": wages, "subject_to": [IN_TIME], "seed": 1, "crn": True} | arguments
    return seqsel.search(seqsel.replications(service), dict.fromkeys("abc", range(25)), **question)


def recording(calls):
    # Isolation leaves alone what a model only adds to.
    return lambda seed, x, y: calls.append((seed, x, y)) or bowl(seed, x, y)


@pytest.fixture
def led_by(monkeypatch):
    """Return a function that puts a leader of its own in place of the exploration's."""
    return lambda design: monkeypatch.setattr(Exploration, "finalists", lambda *_: [design])


def test_the_optimum_is_found_and_confirmed_on_fresh_seeds():
    calls = []
    result = search(recording(calls), start={"x": 0, "y": 0}, checks=False)
    assert (result.status, result.best, result.options) == (
        "selected",
        "x=21, y=4",
        {"x": 21, "y": 4},
    )
    assert len(calls) == len(set(calls)) == result.observations + result.final.surplus
    assert result.visited == len({call[1:] for call in calls})
    neighbours = {(20, 4), (22, 4), (21, 3), (21, 5), (20, 5), (22, 3), (0, 0)}
    assert {f"x={x}, y={y}" for x, y in neighbours} <= set(result.final.means)

    own = [call for call in calls if call[1:] == (21, 4)]
    fresh = own[result._account.found.samples.size((21, 4)) :][
        : result.final.observations[result.best]
    ]
    assert result.mean == pytest.approx(np.mean([bowl(*call) for call in fresh]))
    assert "far-off design may be better" in " ".join(str(result).split())
    assert "trailed x=21, y=4" in result.explain({"x": 20, "y": 5}).sentence
    assert "was never simulated" in result.explain({"x": 1, "y": 18}).sentence
    steps = {step["step"]: step for step in json.loads(json.dumps(result.to_dict()))["steps"]}
    assert list(steps) == ["x=20", "x=22", "y=3", "y=5"]
    assert all(abs(step["change"] - 1) < 2 * step["half_width"] < 0.5 for step in steps.values())
    assert result.to_frame()["observations"].sum() == result.observations


def test_a_better_neighbour_takes_over_within_the_total_error(led_by):
    led_by((18, 4))
    result = search()
    assert [race.best for race in result.races] == [f"x={x}, y=4" for x in (19, 20, 21, 21)]
    errors = [1 - race.settings.confidence for race in result.races]
    assert errors == pytest.approx([0.05 / 2, 0.05 / 6, 0.05 / 12, 0.05 / 20])
    assert len({race.seed for race in result.races}) == 4


def test_the_leader_meets_a_crowd_of_rivals_in_turns(led_by, monkeypatch):
    led_by((21, 4))
    monkeypatch.setattr(confirmation, "MAX_LIMITED", 3)
    result = search()
    assert [len(race.means) for race in result.races] == [3, 3, 3]
    assert len({name for race in result.races for name in race.means}) == 7


def test_a_plateau_of_ties_ends():
    result = search(lambda seed, x, y: noise(seed, x, y))
    assert (result.status, len(result.races)) == ("selected", 1)


@pytest.mark.parametrize(("lead", "winner"), [(0.0, 0), (1.0, 1)])
@pytest.mark.parametrize("goal", ["min", "max"])
def test_a_head_start_keeps_a_tie_and_loses_to_delta(lead, winner, goal):
    sign, runs = 1 if goal == "max" else -1, 30
    systems = [seqsel.models.Normal(mean=sign * mean) for mean in (0, lead, 0)]
    picks = Counter(
        seqsel.select(systems, goal=goal, delta=1, iid=True, procedure=HeadStart(), seed=seed).best
        for seed in range(runs)
    )
    assert picks[winner] >= 0.95 * runs - 3 * math.sqrt(runs * 0.95 * 0.05)


def test_a_head_start_reaches_neither_the_record_nor_a_limit_on_the_same_metric():
    rng = np.random.default_rng(1)
    data = {"old": rng.normal(5.5, 0.1, 5000), "new": rng.normal(4.0, 0.1, 5000)}
    question = {"goal": "min", "delta": 4, "iid": True, "procedure": HeadStart()}
    free = seqsel.select(data, **question)
    assert free.best == "old"
    assert free.means["old"] == pytest.approx(5.5, abs=0.05)
    assert "head start of 2" in free.explain("new").sentence
    limit = seqsel.Limit(at_most=5, tolerance=0.1)
    assert seqsel.select(data, subject_to=[limit], **question).best == "new"


def test_the_cheapest_roster_is_found():
    result = roster()
    designs = [(a, b, c) for a in range(25) for b in range(25) for c in range(25)]
    assert level(**result.options) >= 0.8 - IN_TIME.tolerance
    assert result.mean == wages(**result.options)
    assert result.mean <= min(wages(*x) for x in designs if level(*x) >= 0.8 + IN_TIME.tolerance)
    assert result.final.best == result.best
    assert result.explain(result.options | {"a": result.options["a"] - 1}).rival_mean == 0.8
    assert "no cheaper than the pick" in result.explain(dict.fromkeys("abc", 24)).sentence
    assert max(map(len, str(result).splitlines())) < 80


@pytest.mark.parametrize("leader", [(3, 7, 12), (7, 9, 16)])
def test_confirming_mends_a_leader_that_misses_or_is_too_dear(led_by, leader):
    led_by(leader)
    result = roster()
    pick, space = tuple(result.options.values()), result._account.found.space
    assert len(result.races) > 1
    assert level(*pick) >= 0.8 - IN_TIME.tolerance
    cheaper = [x for x in space.neighbours(pick) if wages(*x) < wages(*pick)]
    assert max(level(*x) for x in cheaper) < 0.8 + IN_TIME.tolerance


def test_a_limit_that_nothing_meets_is_said_to_be_so():
    result = roster(subject_to=[seqsel.Limit(at_least=1.1, tolerance=0.01)])
    assert (result.status, result.best, result.options) == ("infeasible", None, None)
    assert "came nearest" in str(result)


def test_a_fixed_total_with_a_named_choice_and_a_ratio():
    def wards(seed, a, b, c, rule):
        assert a + b + c == 40
        days = random.Random(seed).randint(5, 15)
        lost = (a - 5) ** 2 + (b - 12) ** 2 + (c - 23) ** 2 + 100 + 5 * (rule != "lifo")
        return {"lost": days * (lost + noise(seed, a, b, c, rule)), "days": days}

    over = dict.fromkeys("abc", range(60)) | {"rule": ["fifo", "lifo", "random"]}
    question = {"metric": "lost", "per": "days", "delta": "1%"}
    result = search(wards, over, allowed=lambda a, b, c: a + b + c == 40, **question)
    assert result.options == {"a": 5, "b": 12, "c": 23, "rule": "lifo"}
    assert (result.mean, result.delta) == pytest.approx((100, 1), rel=0.02)


def test_a_pick_without_neighbours_is_raced_and_warned_of():
    over = dict.fromkeys("xy", range(3000))
    result = search(over=over, allowed=lambda x, y: x + 2 * y == 29, start={"x": 1, "y": 14})
    assert result.options == {"x": 21, "y": 4}
    assert "No neighbour of the pick is allowed" in result.warnings[0]


def test_a_small_space_is_raced_whole():
    over = {"x": range(19, 24), "y": range(3, 6)}
    result, systems = search(over=over), seqsel.grid(seqsel.replications(bowl), **over)
    assert result.final == seqsel.select(systems, goal="min", delta=0.5, seed=1, crn=True)
    assert result.observations == sum(result.final.observations.values())
    assert "All 15 allowed designs were raced" in str(result)


def queue(rng, servers, spares=0):
    env, waits = simpy.Environment(), []
    free = simpy.Container(env, init=servers)

    def customer():
        arrived = env.now
        yield free.get(1)
        waits.append(env.now - arrived)
        yield env.timeout(rng.exponential(0.1))
        free.put(1)

    def arrivals():
        while True:
            yield env.timeout(rng.exponential(1))
            env.process(customer())

    env.process(arrivals())
    return seqsel.observe(env, waits, patience=2000)


def test_a_design_that_serves_nobody_misses_its_limits(caplog):
    designs, limit = seqsel.grid(queue, servers=range(3)), seqsel.Limit(at_most=1, tolerance=0.1)
    result = seqsel.cheapest(designs, cost=lambda servers: servers, subject_to=[limit], seed=1)
    assert result.best == "servers=1"
    assert "no value to count" in result.explain("servers=0").sentence
    assert "is taken to serve nobody" in caplog.text


def test_one_long_run_is_explored_in_stretches(monkeypatch):
    monkeypatch.setattr("seqsel.questions.search.simulator._STRETCH", 10)
    limit, over = seqsel.Limit(at_most=1, tolerance=0.3), {"servers": range(201)}
    question = {"cost": lambda servers: servers, "subject_to": [limit], "warmup": 0, "seed": 1}
    result = seqsel.search(queue, over, **question)
    assert (result.finalists[0], result.best) == ("servers=1", "servers=1")


def test_exploring_leaves_shared_state_as_it_was():
    state = {}

    def leaky(seed, x, y):
        state["offset"] = state.get("offset", x)
        return bowl(seed, state["offset"], y)

    assert search(leaky).options == {"x": 21, "y": 4}
    assert state == {}


@pytest.fixture(scope="module")
def whole():
    """Return a search that nothing stopped, and its replications."""
    calls = []
    return search(recording(calls)), calls


@pytest.mark.parametrize("left", [500, 0, -50])
def test_a_budget_gives_an_unconfirmed_leader_and_the_search_goes_on(tmp_path, whole, left):
    (whole, _), calls, path = whole, [], tmp_path / "search.jsonl"
    budget = whole.observations - sum(whole.final.observations.values()) - left
    cut = search(recording(calls), budget=budget, trace=path, checks=False)
    assert (cut.status, cut.best, cut.mean) == ("budget", None, None)
    assert cut.observations <= budget
    assert f"The leader, unconfirmed, is {cut.leader}" in str(cut)
    assert search(recording(calls), trace=path, seed=None, checks=False) == whole
    # One replication is made again, to see that the model is the same.
    assert len(calls) - len(set(calls)) == 1


@pytest.mark.parametrize("error", [KeyboardInterrupt, ZeroDivisionError])
@pytest.mark.parametrize("count", [500, -50])
def test_an_interruption_or_an_error_loses_nothing(tmp_path, whole, error, count):
    (whole, calls), path = whole, tmp_path / "search.jsonl"
    fatal = calls[count]

    def failing(seed, x, y):
        if (seed, x, y) == fatal:
            raise error
        return bowl(seed, x, y)

    try:
        cut = search(failing, trace=path)
    except seqsel.ModelError as failure:
        cut = failure.result
    assert cut.status == ("interrupted" if error is KeyboardInterrupt else "running")
    assert cut.leader == whole.best
    later = []
    assert search(recording(later), trace=path) == whole
    # What was under way is made again: a block of the exploration, or a stage of the race.
    # The model is also inspected anew, before exploring and before the race.
    assert len(later) <= len(calls[count:]) + (8 if count > 0 else 7 * 64) + 8


def test_a_file_of_another_search_or_model_is_noticed(tmp_path):
    path = tmp_path / "search.jsonl"
    search(budget=100, trace=path)
    for other in ({"delta": 1}, {"over": OVER | {"y": range(21)}}):
        with pytest.raises(seqsel.TraceError, match="holds a search with"):
            search(trace=path, **other)
    edited = search(lambda seed, x, y: bowl(seed, x, y) + 1, budget=100, trace=path)
    assert "may be of another model" in edited.warnings[0]
    with pytest.raises(seqsel.InputError, match="must not replace"):
        edited.report(path)


def test_another_model_is_noticed_where_all_designs_were_raced(tmp_path):
    few = {"over": {"x": range(3), "y": range(3)}, "trace": tmp_path / "search.jsonl"}
    first = search(**few)
    assert search(**few) == first
    assert not first.warnings
    edited = search(lambda seed, x, y: bowl(seed, x, y) + 1, **few)
    assert "may be of another model" in edited.warnings[0]


@pytest.mark.parametrize("other", [{"cost": lambda a: a}, {"allowed": lambda c: c % 2}])
def test_a_race_under_other_costs_or_rules_is_not_taken_up(tmp_path, led_by, other):
    led_by((5, 7, 13))
    roster(budget=50, trace=tmp_path / "search.jsonl")
    with pytest.raises(seqsel.TraceError, match="holds a race with other costs"):
        roster(trace=tmp_path / "search.jsonl", **other)


def test_an_unfinished_search_of_format_1_goes_on(tmp_path):
    for file in FIXTURES.glob("search-1-unfinished.jsonl*"):
        shutil.copy(file, tmp_path)
    calls = []
    result = search(recording(calls), trace=tmp_path / "search-1-unfinished.jsonl")
    assert (result.best, result.warnings) == ("x=21, y=4", [])
    assert len(calls) < sum(result.final.observations.values())


def test_workers_and_a_cluster_change_nothing():
    distributed = pytest.importorskip("distributed")
    alone = search(crn=None)
    assert alone.final.settings.crn == "matched"
    assert search(crn=None, workers=2) == alone
    local = {"processes": False, "protocol": "tcp://", "host": "127.0.0.1", "n_workers": 1}
    local["dashboard_address"] = "127.0.0.1:0"
    with distributed.Client(**local, threads_per_worker=1) as client:
        assert search(crn=None, workers=client) == alone


def test_progress_shows_the_best_so_far(capsys):
    search(progress=True)
    shown = capsys.readouterr().err
    assert shown.startswith("Exploring")
    assert "Best so far: x=21, y=4" in shown


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"over": {f"x{i}": range(9) for i in range(101)}}, "101 options are too many: 100"),
        ({"over": {"x": range(10**12), "y": [1]}}, "x must have from 1 to 1,000,000 values"),
        ({"over": {"x": 3}}, "a list of values for each option"),
        ({"over": {"x": [1, 1.0]}}, "same value twice"),
        ({"over": {"x": range(999), "z": range(999)}}, "does not fit bowl"),
        ({"over": dict.fromkeys("xy", range(9999)), "allowed": lambda x: x < 0}, "as start="),
        ({"allowed": lambda x: x < 0}, "None of the 600 designs is allowed"),
        ({"allowed": lambda z: True}, "Cannot tell if x=0, y=0 is allowed"),
        ({"start": {"x": 1}}, "must give a value to each of x, y"),
        ({"start": {"x": 1, "y": 77}}, "no value of y like '77'"),
        ({"start": {"x": 1, "y": 1}, "allowed": lambda x: x > 1}, "x=1, y=1, which is not allowed"),
        ({"goal": None}, "needs an objective"),
        ({"cost": lambda x: x}, "needs limits"),
        ({"procedure": seqsel.KN()}, "confirms its pick with Auto"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(seqsel.InputError, match=message):
        search(**arguments)


def test_the_command_searches_a_script(tmp_path):
    (tmp_path / "rota.py").write_text(
        "import random\nEARLY = 1\nLATE = 1\n"
        "late = 20 / EARLY + 45 / LATE + random.gauss(0, 0.01)\n"
    )
    command = [sys.executable, "-m", "seqsel", "search", "rota.py", "--seed", "1", "--json"]
    command += ["--vary", "EARLY=1..20", "--vary", "LATE=1..20", "--allowed", "EARLY + LATE <= 30"]
    command += ["--cheapest", "EARLY + LATE", "--limit", "late <= 5.01 +- 0.005"]
    command += ["--start", "EARLY=15", "--start", "LATE=15", "--csv", "all.csv"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    assert result["options"] == {"EARLY": 10, "LATE": 15}
    assert len((tmp_path / "all.csv").read_bytes().splitlines()) == result["visited"] + 1
