"""seqsel looks inside a model in a few runs, and calls it plainly in the rest."""

import copy
import dataclasses
import itertools
import pickle
import random
import re
import secrets

import numpy as np
import pytest
import simpy
from typer.testing import CliRunner

import seqsel
from seqsel.cli.app import app
from seqsel.inspection import wording
from seqsel.instruments.environments import queues

QUESTION = {"delta": 0.5, "goal": "min", "seed": 1}
OWNERS = (random, np.random, random.Random, simpy.core, simpy.Environment, simpy.Event)
OWNERS += (simpy.Process,)


class Untouched:
    """Knows how SimPy, `random` and NumPy were when the tests began."""

    # seqsel's walk of a model does not enter an object without a __dict__.
    __slots__ = ()
    _originals = tuple(dict(vars(owner)) for owner in OWNERS)

    def __bool__(self):
        for owner, originals in zip(OWNERS, self._originals, strict=True):
            # From Python 3.13 on, `random` has a None in place of what it imports on first use.
            known = {name: value for name, value in originals.items() if value is not None}
            if any(vars(owner).get(name) is not value for name, value in known.items()):
                return False
        return type(random.gauss.__self__) is random.Random


def said(result):
    return " ".join(str(result).split())


def bank(seed, tellers, breaks_after=None):
    rng, env, waits = random.Random(seed), simpy.Environment(), []
    desk = simpy.Resource(env, tellers)

    def customer():
        came = env.now
        with desk.request() as turn:
            yield turn
            waits.append(env.now - came)
            yield env.timeout(rng.expovariate(1))

    def arrivals():
        while True:
            env.process(customer())
            yield env.timeout(rng.expovariate(1))

    def wear():
        yield env.timeout(rng.expovariate(1 / breaks_after))

    env.process(arrivals())
    if breaks_after:
        env.process(wear())
    env.run(until=30)
    return sum(waits) / len(waits)


def banks(calls, **options):
    """Return designs that note, for each call, their tellers and whether anything was patched."""

    def day(seed, tellers):
        calls.append((tellers, not Untouched()))
        return bank(seed, tellers, **options)

    return seqsel.grid(seqsel.replications(day), tellers=[3, 4, 5])


def ask(question, systems, **options):
    limit = seqsel.Limit(at_most=1, tolerance=0.5)
    if question == "select":
        return seqsel.select(systems, **QUESTION | options)
    if question == "cheapest":
        return seqsel.cheapest(systems, cost=lambda tellers: tellers, subject_to=[limit], **options)
    if question == "what_if":
        return seqsel.what_if(systems, baseline="tellers=3", precision=0.5, **options)
    if question == "tournament":
        return seqsel.tournament(systems, **QUESTION | options)
    model = dataclasses.replace(systems["tellers=3"], options={})
    return seqsel.search(model, {"tellers": range(3, 300)}, budget=400, **QUESTION | options)


@pytest.mark.parametrize("crn", [False, True])
@pytest.mark.parametrize("question", ["select", "cheapest", "what_if", "tournament", "search"])
def test_without_checks_or_matching_no_replication_sees_anything_patched(question, crn):
    calls = []
    result = ask(question, banks(calls), checks=False, crn=crn, seed=1)
    assert len(calls) > 100
    assert not any(is_patched for _, is_patched in calls)
    assert wording.UNCHECKED in said(result)


def test_nor_on_a_worker():
    def plain(seed, mean):
        is_patched = simpy.Event.__init__.__module__ != "simpy.events"
        return mean + random.random() + 100 * is_patched

    systems = seqsel.grid(seqsel.replications(plain), mean=[0, 1])
    result = seqsel.select(systems, checks=False, crn=False, workers=1, **QUESTION)
    assert max(result.means.values()) < 2


def test_the_commands_take_no_checks(tmp_path):
    (path := tmp_path / "a.py").write_text("import random\nN = 1\ncost = N + random.random()\n")
    line = "--vary N=0,3 --metric cost --min --delta 1 --no-checks"
    printed = CliRunner().invoke(app, ["run", str(path), *line.split()]).stdout
    assert wording.UNCHECKED in " ".join(printed.split())


def test_a_resumed_run_stays_unchecked(tmp_path):
    calls = []
    options = {"checks": False, "crn": False, "trace": tmp_path / "t"}
    seqsel.select(banks(calls), budget=8, **QUESTION | options)
    assert seqsel.resume(tmp_path / "t", banks(calls), budget=10**5).run().status == "selected"
    assert not any(is_patched for _, is_patched in calls)


def test_checks_must_be_true_or_false():
    with pytest.raises(seqsel.InputError, match="checks must be True or False"):
        seqsel.select(banks([]), checks="no", **QUESTION)


@pytest.mark.parametrize("procedure", [None, seqsel.KN(n0=30)])
def test_the_first_call_is_plain_and_only_a_few_are_watched(procedure):
    calls = []
    result = seqsel.select(banks(calls), crn=False, procedure=procedure, **QUESTION)
    watched = [tellers for tellers, is_patched in calls if is_patched]
    pick = result.options["tellers"]
    assert calls[0] == (3, False)
    assert watched == [3, 3, 3, 3, 4, 4, 4, 5, 5, 5, pick]
    assert calls[-1] == (pick, True)
    assert len(calls) == sum(result.observations.values()) + result.surplus


@pytest.mark.parametrize(("procedure", "watched"), [(None, 24), (seqsel.KN(n0=30), 3)])
def test_more_are_watched_only_if_autos_least_run_needs_them(procedure, watched):
    calls = []
    seqsel.select(banks(calls, breaks_after=300), crn=False, procedure=procedure, **QUESTION)
    assert calls.count((4, True)) in (watched, watched + 1)


@pytest.mark.parametrize("how", [{"budget": 40}, {"progress": lambda result: True}])
def test_the_leader_of_a_stopped_run_is_checked_for_a_backlog(how, monkeypatch):
    monkeypatch.setattr("seqsel.runtime.listener._SECONDS_BETWEEN_CALLS", 0)
    crowded = seqsel.replications(lambda seed, room: crowd(seed) + room)
    result = seqsel.select(seqsel.grid(crowded, room=[0, 0.01]), **QUESTION | how)
    assert result.status != "selected"
    assert f"{result.leader} has a backlog" in said(result)


def crowd(seed, wait=lambda env, a, b: a, kind=simpy.Resource):
    """Three come for each one who is served."""
    rng, env, waits = random.Random(seed), simpy.Environment(), []
    doctor, room = kind(env, 1), simpy.Resource(env, 999)

    def patient():
        came = env.now
        with doctor.request() as turn, room.request() as place:
            yield wait(env, turn, place)
            waits.append(env.now - came)
            yield env.timeout(rng.expovariate(1))

    def arrivals():
        while True:
            env.process(patient())
            yield env.timeout(rng.expovariate(3))

    env.process(arrivals())
    env.run(until=20)
    return sum(waits) / len(waits)


@dataclasses.dataclass
class Ward(simpy.Resource):
    env: simpy.Environment
    beds: int

    def __post_init__(self):
        super().__init__(self.env, self.beds)


WAITS = {
    "a & b & c": lambda env, a, b: a & b & env.timeout(0),
    "(a & b) | timeout": lambda env, a, b: (a & b) | env.timeout(500),
    "((a | timeout) & b) | event": lambda env, a, b: ((a | env.timeout(500)) & b) | env.event(),
}


@pytest.mark.parametrize("how", [*({"wait": wait} for wait in WAITS.values()), {"kind": Ward}])
def test_a_backlog_is_found_however_the_wait_is_written(how):
    system = seqsel.replications(lambda seed, fee: crowd(seed, **how) + fee)
    [warning] = seqsel.select(seqsel.grid(system, fee=[0, 99]), **QUESTION).warnings
    left, everyone = map(int, re.search(r"(\d+) of (\d+) still waiting", warning).groups())
    # 60 come and 20 are served, both as Poisson counts, in each of 8 days.
    assert left == pytest.approx(40, abs=4 * (80 / 8) ** 0.5)
    assert everyone == pytest.approx(60, abs=4 * (60 / 8) ** 0.5)


@pytest.mark.parametrize("wait", WAITS)
def test_so_is_a_queue_in_one_long_run(wait):
    env = simpy.Environment()
    doctor, room = Ward(env, 1), simpy.Resource(env, 999)

    def patient():
        with doctor.request() as turn, room.request() as place:
            yield WAITS[wait](env, turn, place)
            yield env.timeout(100)

    for _ in range(30):
        env.process(patient())
    env.run(until=1)
    assert [queue.length for queue in queues.read(env, {}, 0).values()] == [29]


def test_a_long_run_whose_queues_cannot_be_read_goes_on_and_says_so(monkeypatch):
    monkeypatch.setattr(queues, "read", lambda *arguments: [][0])
    systems = seqsel.grid(seqsel.models.mm1_queue, arrival_rate=[0.2, 0.7])
    result = seqsel.select(systems, **QUESTION)
    assert result.best == "arrival_rate=0.2"
    assert "queues could not be read (IndexError" in said(result)


def test_a_long_runs_queues_are_read_as_often_as_its_length_doubles(monkeypatch):
    reads = []
    monkeypatch.setattr(queues, "read", lambda *arguments: reads.append(1) or {})

    def count(length, **options):
        reads.clear()
        systems = seqsel.grid(seqsel.models.mm1_queue, arrival_rate=[0.5, 0.5001])
        question = QUESTION | {"delta": 1e-4, "crn": False, "budget": 2 * length} | options
        seqsel.select(systems, **question)
        return len(reads) / 2

    assert count(8200) - count(1030) == 3
    assert count(1030, checks=False) == 0


@dataclasses.dataclass
class Stream(random.Random):
    number: int

    def __post_init__(self):
        super().__init__(self.number)


def exact_type(seed):
    assert type(np.random.default_rng(seed)) is np.random.Generator


def sees_the_watch(seed):
    assert simpy.Event.__init__.__module__ == "simpy.events"


@pytest.mark.parametrize("crn", [False, None])
@pytest.mark.parametrize(
    ("step", "trouble"),
    [
        (exact_type, "raised AssertionError"),
        (sees_the_watch, "raised AssertionError"),
        (lambda seed: pickle.dumps(np.random.RandomState), "raised PicklingError"),
        (lambda seed: random.random() if Untouched() else None, "gave another result"),
        (lambda seed: Stream(seed + 1).random(), None),
    ],
)
def test_a_model_that_runs_by_itself_runs_under_seqsel(step, trouble, crn):
    def day(seed, mean):
        step(seed)
        return mean + random.random()

    systems = seqsel.grid(seqsel.replications(day), mean=[0, 1])
    result = seqsel.select(systems, crn=crn, **QUESTION)
    assert (result.best, result.warnings) == ("mean=0", [])
    assert said(result).count("While it was watched") == bool(trouble)
    if trouble:
        assert f"the model {trouble}" in said(result)
        assert result == seqsel.select(systems, crn=crn is None, checks=False, **QUESTION)


@pytest.mark.parametrize("workers", [None, 2])
def test_so_does_one_whose_other_designs_cannot_be_watched(workers):
    def day(seed, mean):
        assert not mean or simpy.Event.__init__.__module__ == "simpy.events"
        return mean + random.random()

    systems = seqsel.grid(seqsel.replications(day), mean=[0, 1])
    result = seqsel.select(systems, crn=False, workers=workers, **QUESTION)
    assert "mean=1: While it was watched the model raised AssertionError" in said(result)
    assert result == seqsel.select(systems, crn=False, checks=False, **QUESTION)


def test_a_long_run_that_cannot_be_matched_goes_on_with_a_common_seed():
    def system(rng, mean):
        assert type(rng) is np.random.Generator
        while True:
            yield rng.normal(mean)

    systems = seqsel.grid(system, mean=[0, 1])
    result = seqsel.select(systems, **QUESTION)
    assert result == seqsel.select(systems, crn=True, **QUESTION)
    assert "raised AssertionError" in said(result)


@pytest.mark.parametrize("crn", [False, None])
def test_an_error_that_comes_only_once_is_still_the_models(crn):
    calls = []

    def day(seed, mean):
        calls.append(seed)
        if len(calls) == 4:
            raise OSError("the disk was busy")
        return mean + random.random()

    systems = seqsel.grid(seqsel.replications(day), mean=[0, 1])
    with pytest.raises(seqsel.ModelError, match="the disk was busy"):
        seqsel.select(systems, crn=crn, isolate=False, **QUESTION)


@pytest.mark.parametrize("crn", [False, None])
def test_numba_compiles_a_function_that_draws(crn):
    numba = pytest.importorskip("numba")

    @numba.njit
    def kernel(seed, mean):
        random.seed(seed)
        return mean + random.random()

    def day(seed, mean):
        # Each type of `mean` is compiled anew, in the middle of the race.
        return kernel(seed, mean) + np.random.default_rng(seed).random()

    systems = seqsel.grid(seqsel.replications(day), mean=[1, 2.5])
    result = seqsel.select(systems, crn=crn, **QUESTION)
    assert (result.best, result.warnings) == ("mean=1", [])
    assert "watched" not in said(result)
    assert result.settings.crn == (crn is None and "matched")


def test_a_model_may_refuse_to_run_a_seed_twice(tmp_path):
    def day(seed, mean):
        (tmp_path / f"{seed}-{mean}.csv").touch(exist_ok=False)
        return mean + random.random()

    result = seqsel.select(seqsel.grid(seqsel.replications(day), mean=[0, 1]), **QUESTION)
    assert (result.best, result.warnings, result.settings.crn) == ("mean=0", [], "matched")


def test_a_log_that_is_only_written_holds_every_call():
    log = {}

    def day(seed, staff):
        log.setdefault(staff, []).append(seed)
        return random.random() + staff

    result = seqsel.select(seqsel.grid(seqsel.replications(day), staff=[1, 2]), **QUESTION)
    assert sum(map(len, log.values())) == sum(result.observations.values()) + result.surplus
    assert "`log`" not in said(result)


@pytest.mark.parametrize("question", ["select", "what_if", "search"])
@pytest.mark.parametrize("workers", [None, 2])
def test_a_log_that_is_left_as_it_was_is_named(question, workers):
    log = {}

    def day(seed, tellers):
        if tellers not in log:
            log[tellers] = []
        log[tellers].append(seed)
        return random.random() + min(tellers, 9)

    systems = seqsel.grid(seqsel.replications(day), tellers=[3, 4])
    options = {"seed": 1, "workers": workers}
    if question == "search":
        result = seqsel.search(
            seqsel.replications(day), {"tellers": range(9)}, **QUESTION | options
        )
    else:
        result = ask(question, systems, **options)
    assert log == {}
    assert "`log`" in said(result)


def test_counters_and_generators_end_as_the_replications_alone_would_leave_them():
    def run(checks):
        rng, ids = np.random.default_rng(1), [0]

        def day(seed, mean):
            ids[0] += 1
            return mean + rng.random() + ids[0] % 2

        systems = seqsel.grid(seqsel.replications(day), mean=[0, 9])
        question = QUESTION | {"procedure": seqsel.KN(n0=10), "isolate": False}
        return seqsel.select(systems, checks=checks, **question), ids, rng.random()

    assert run(checks=True) == run(checks=False)


def test_a_model_that_draws_on_an_iterator_gets_no_extra_call_and_is_still_checked():
    ids = itertools.count()
    system = seqsel.replications(lambda seed, fee: crowd(seed) + fee + 0 * next(ids))
    question = QUESTION | {"procedure": seqsel.KN(n0=10), "isolate": False}
    result = seqsel.select(seqsel.grid(system, fee=[0, 99]), **question)
    assert (next(ids), result.surplus) == (20, 0)
    assert "has a backlog" in result.warnings[0]


class Shop:
    def __init__(self, make):
        self.rng = make()


@pytest.mark.parametrize("make", [np.random.default_rng, np.random.RandomState, random.Random])
@pytest.mark.parametrize("copied", [copy.deepcopy, lambda shop: pickle.loads(pickle.dumps(shop))])
def test_a_template_whose_generator_is_copied_is_warned_of(make, copied):
    template = Shop(make)

    def day(seed, slowness):
        return slowness * copied(template).rng.random() + random.random()

    systems = seqsel.grid(seqsel.replications(day), slowness=[1, 2])
    before = copy.deepcopy(template).rng.random()
    [warning] = seqsel.what_if(systems, baseline="slowness=1", seed=1).warnings
    assert "that part of the randomness is never sampled" in warning
    assert template.rng.random() == before


def test_so_it_is_refused_if_nothing_else_varies():
    template = Shop(np.random.default_rng)
    system = seqsel.replications(lambda seed, x: x + copy.deepcopy(template).rng.random())
    with pytest.raises(seqsel.ModelError, match=r"fix its own seed.*`rng`.*made from the seed"):
        seqsel.select(seqsel.grid(system, x=[0, 1]), **QUESTION)


@pytest.mark.parametrize("use", ["replaced", "idle", "rare"])
def test_a_generator_that_is_merely_within_reach_is_no_cause(use):
    template = Shop(np.random.default_rng)

    def day(seed, mean):
        shop = copy.deepcopy(template)
        if use == "replaced":
            shop.rng = np.random.default_rng(seed)
            return mean + shop.rng.random()
        if use == "rare" and random.random() < 0.02:
            return mean + template.rng.random()
        return mean + random.random()

    systems = seqsel.grid(seqsel.replications(day), mean=[0, 9])
    assert seqsel.select(systems, **QUESTION).warnings == []


@pytest.mark.parametrize("penalty", [lambda a: 1e9, lambda a: 1e6 * (202 + a) ** 0.5])
def test_a_design_with_a_fixed_penalty_is_not_accused_while_its_rivals_vary(penalty):
    def loss(seed, a):
        if a < 30:
            return penalty(a)
        return (a - 35) ** 2 + random.gauss(0, 1)

    system = seqsel.replications(loss)
    result = seqsel.select(seqsel.grid(system, a=range(40)), **QUESTION)
    assert (result.best, result.warnings) == ("a=35", [])
    assert seqsel.search(system, {"a": range(-200, 40)}, **QUESTION).options == {"a": 35}
    apart = {"out": seqsel.replications(lambda seed: penalty(1)), "in": system.bind({"a": 35})}
    assert seqsel.select(apart, **QUESTION).best == "in"


def test_but_a_model_of_which_no_design_varies_is():
    system = seqsel.replications(lambda seed, a: (2 + a) ** 0.5)
    with pytest.raises(seqsel.ModelError, match="seems to fix its own seed"):
        seqsel.select(seqsel.grid(system, a=range(1, 5)), **QUESTION)


def test_a_seed_that_only_one_design_fixes_is_named_for_that_design():
    def day(seed, layout):
        rng = np.random.default_rng(42 if layout == "old" else seed)
        return rng.random() + random.random()

    systems = seqsel.grid(seqsel.replications(day), layout=["new", "old"])
    [warning] = seqsel.select(systems, **QUESTION).warnings
    assert re.match(
        r"layout=old: In test_guest.py, the generator at line \d+ has the same", warning
    )


def test_a_set_that_is_never_emptied_is_warned_of():
    waits = set()

    def day(seed, mean):
        waits.add(mean + random.random())
        return max(waits) + len(waits)

    systems = seqsel.grid(seqsel.replications(day), mean=[0, 9])
    [warning] = seqsel.select(systems, procedure=seqsel.KN(), **QUESTION).warnings
    assert wording.LEFTOVERS in warning


def test_randomness_out_of_sight_is_noted_and_is_no_alarm():
    system = seqsel.replications(
        lambda seed, mean: mean + random.random() + secrets.randbits(40) / 2**40
    )
    result = seqsel.select(seqsel.grid(system, mean=[0, 9]), **QUESTION)
    assert result.warnings == []
    assert wording.DOES_NOT_REPEAT in said(result)


@pytest.mark.parametrize("others", [0, 1, 100])
@pytest.mark.parametrize("keeps_requests", [False, True])
def test_a_long_queue_is_counted_from_a_sample_only_if_all_in_that_are_alike(
    others, keeps_requests
):
    env, requests = simpy.Environment(), []
    doctor = simpy.Resource(env)

    def patient():
        request = doctor.request()
        requests.extend([request] * keeps_requests)
        yield request
        yield env.timeout(100)

    def visitor():
        yield doctor.request()

    for kind in [patient] * 500 + [visitor] * others:
        env.process(kind())
    env.run(until=1)
    found = queues.read(env, {}, 0).values()
    lengths = [queue.length for queue in found if queue.of_processes]
    assert sum(lengths) == pytest.approx(499 + others, abs=others % 2)
    assert len(lengths) == 1 + (others == 100)


def _from_its_own_generator(rng, mean):
    while True:
        yield rng.normal(mean)


def test_a_draw_that_no_code_showed_restarts_those_that_have_values_at_hand_too(monkeypatch):
    systems = seqsel.grid(_from_its_own_generator, mean=[0, 0.1])
    systems["recorded"] = np.random.default_rng(1).normal(0.05, 1, 10**5)
    question = {"goal": "min", "delta": 0.1, "seed": 1, "procedure": seqsel.KN()}
    undisturbed = seqsel.select(systems, **question)
    rounds = iter([False] * 3 + [True])
    monkeypatch.setattr(
        "seqsel.runtime.generators.Generators.has_missed_a_draw", lambda _: next(rounds, False)
    )
    monkeypatch.setattr("seqsel.runtime.generators._is_only_thread", lambda: True)
    assert seqsel.select(systems, **question) == undisturbed
