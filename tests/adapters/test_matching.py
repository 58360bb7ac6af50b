"""Matched random numbers keep designs in step, and change nothing else about a model."""

import copy
import importlib
import math
import pickle
import random
import re
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from random import gauss, getstate, setstate
from random import random as unit
from random import seed as reseed

import numpy as np
import pytest
import simpy
from hypothesis import given
from hypothesis import strategies as st
from numpy.random import RandomState, SeedSequence, default_rng, normal
from scipy import special, stats
from typer.testing import CliRunner

import seqsel
from seqsel.adapters.default_crn import MOST_MATCHED
from seqsel.cli.app import app
from seqsel.models import Normal
from seqsel.trace.frames import RecordFile
from seqsel.trace.resume import remarks

QUESTION = {"delta": 0.2, "goal": "min", "seed": 1}
LAW = stats.norm()


def repeat(function, seed=7, **options):
    return seqsel.replications(function).bind(options).repeat(seed)


def seeded_globally(seed):
    reseed(seed)
    return gauss


def seeded_numpy(seed):
    np.random.seed(seed)
    return np.random.normal


NORMALS = {
    "random": lambda seed: random.normalvariate,
    "from random": lambda seed: gauss,
    "random.random": lambda seed: lambda: special.ndtri(random.random()),
    "from random import random": lambda seed: lambda: special.ndtri(unit()),
    "random.seed": seeded_globally,
    "Random": lambda seed: random.Random(seed).gauss,
    "numpy.random": lambda seed: np.random.randn,
    "from numpy.random": lambda seed: normal,
    "numpy.random.seed": seeded_numpy,
    "rvs": lambda seed: partial(LAW.rvs, random_state=default_rng(seed)),
    "RandomState": lambda seed: np.random.RandomState(seed).normal,
    "from numpy.random import RandomState": lambda seed: RandomState(seed=seed).normal,
    "default_rng": lambda seed: np.random.default_rng(seed).normal,
    "from numpy.random import default_rng": lambda seed: default_rng(seed).normal,
    "default_rng(base + seed)": lambda seed: default_rng(500 + seed).normal,
    "default_rng([seed, 1])": lambda seed: default_rng([seed, 1]).normal,
    "Random(seed * 42)": lambda seed: random.Random(seed * 42).gauss,
    "RandomState(seed + 1)": lambda seed: RandomState(seed + 1).normal,
    "random.seed(seed + 1)": lambda seed: seeded_globally(seed + 1),
    "Generator(PCG64(seed))": lambda seed: np.random.Generator(np.random.PCG64(seed)).normal,
    "rng from a SeedSequence": lambda seed: default_rng(SeedSequence(seed).spawn(2)[1]).normal,
    "rng.spawn": lambda seed: default_rng(seed).spawn(1)[0].normal,
}
"""For each kind of generator, what makes a function that draws a standard normal number."""


def two_sources(seed, make, extra):
    draw, firsts, seconds = make(seed), [], []
    for _ in range(200):
        firsts.append(draw())
        for _ in range(extra):
            seconds.append(draw())
    return firsts, seconds


@pytest.mark.parametrize("kind", NORMALS)
def test_a_source_keeps_its_numbers_and_their_law_whatever_another_draws(kind):
    make = NORMALS[kind]
    runs = [repeat(two_sources, seed, make=make, extra=1) for seed in range(4)]
    assert repeat(two_sources, 0, make=make, extra=2)[0] == runs[0][0]

    firsts, seconds = np.concatenate(runs, axis=1)
    random.seed(1), np.random.seed(1)
    plain = np.concatenate([two_sources(seed, make, 1) for seed in range(4)], axis=None)
    both = np.concatenate([firsts, seconds])
    assert stats.ks_2samp(both, plain).pvalue > 1e-4
    assert stats.kstest(both, "norm").pvalue > 1e-4
    assert len(set(both)) == len(both)
    for one, other in [(firsts, seconds), (firsts[1:], seconds[:-1]), (firsts[1:], firsts[:-1])]:
        assert abs(np.corrcoef(one, other)[0, 1]) < 4 / math.sqrt(len(one))


def test_all_kinds_of_generator_on_one_line_are_independent():
    def model(seed):
        makers = [random.Random, np.random.RandomState, np.random.default_rng]
        return [each.random() for each in (random, np.random, *(make(seed) for make in makers))]

    draws = np.array([repeat(model, seed) for seed in range(100)])
    assert np.abs(np.corrcoef(draws.T) - np.eye(5)).max() < 4 / math.sqrt(100)


def queue(rng, service, exponential=None):
    exponential = exponential or rng.exponential
    env, waits = simpy.Environment(), []
    server = simpy.Resource(env)

    def customer():
        arrived = env.now
        with server.request() as turn:
            yield turn
            waits.append(env.now - arrived)
            yield env.timeout(exponential(service))

    def arrivals():
        while True:
            yield env.timeout(exponential(1))
            env.process(customer())

    env.process(arrivals())
    return seqsel.observe(env, waits)


@pytest.mark.parametrize(
    "exponential",
    [None, lambda mean: np.random.exponential(mean), lambda mean: random.expovariate(1 / mean)],
)
def test_one_long_run_of_a_queue_has_its_closed_form_mean(exponential):
    systems, n = seqsel.grid(partial(queue, exponential=exponential), service=[0.4, 0.41]), 6000
    procedure = seqsel.KNPlus(n0=n, m0=n // 20)
    result = seqsel.select(systems, procedure=procedure, crn="matched", **QUESTION)
    errors = []
    for mean, service in zip(result.means.values(), [0.4, 0.41], strict=True):
        exact = seqsel.models.MM1(arrival_rate=1, service_rate=1 / service)
        errors.append((mean - exact.mean) / math.sqrt(exact.variance_parameter / n))
    assert max(map(abs, errors)) < 4
    assert abs(errors[0] - errors[1]) < 0.2


class Law:
    def sample(self):
        return random.random()


def shop(seed, machines=2, visitors=0):
    env, law, drawn = simpy.Environment(), Law(), {}

    def visitor():
        yield env.timeout(law.sample())

    def machine(name):
        while True:
            drawn.setdefault(name, []).append(law.sample())
            for _ in range(visitors):
                law.sample()
            yield env.timeout(1)

    for _ in range(visitors):
        env.process(visitor())
    for name in range(machines):
        env.process(machine(name))
    env.run(until=5)
    return drawn


def test_each_machine_and_each_caller_of_a_helper_is_a_source():
    small, large = repeat(shop), repeat(shop, machines=3, visitors=2)
    assert (large[0], large[1]) == (small[0], small[1])
    assert len({x for numbers in large.values() for x in numbers}) == 15


def test_streams_never_change_since_traces_resume_with_them():
    assert repeat(shop)[1][0] == 0.35115970413411357
    assert repeat(lambda seed: default_rng(seed).random()) == 0.40553652523673733


def own_seeds(seed):
    random.seed(3), np.random.seed(3)
    makers = [random.Random, np.random.RandomState, default_rng]
    generators = [random, np.random, *(make(3) for make in makers)]
    drawn = [each.random() for each in generators] + [gauss(), normal(), gauss(), normal()]
    return [*drawn, LAW.rvs(), LAW.rvs(random_state=3), unit(), random.getrandbits(70)]


def test_a_seed_of_the_users_own_gives_what_it_always_gave():
    assert repeat(own_seeds, 7) == own_seeds(7)


def test_so_does_a_state_of_the_users_own_with_a_spare_normal_number():
    random.seed(1), np.random.seed(1), gauss(), normal()
    states = getstate(), np.random.get_state()

    def model(seed):
        gauss(), normal(), setstate(states[0]), np.random.set_state(states[1])
        return gauss(), normal(), gauss(), normal()

    assert repeat(model) == model(0)


def test_and_a_long_run_that_seeds_itself_whatever_its_turns():
    def system(rng):
        random.seed(1), np.random.seed(1)
        while True:
            yield gauss() + normal()

    question = QUESTION | {"procedure": seqsel.KN(n0=5), "delta": 1e-3, "budget": 150}
    matched, plain = (
        seqsel.select([system, Normal()], crn=x, **question) for x in ("matched", True)
    )
    assert matched.means[0] == plain.means[0]


@given(st.integers(0, 3), st.sampled_from([copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]))
def test_a_generator_that_is_saved_repeats_itself(before, copied):
    def model(seed):
        pairs = []
        for each in (random.Random(seed), RandomState(seed), default_rng(seed)):
            name = "gauss" if isinstance(each, random.Random) else "normal"
            [getattr(each, name)() for _ in range(before)]
            pairs.append([[getattr(x, name)() for _ in range(3)] for x in (copied(each), each)])
        [(gauss(), normal()) for _ in range(before)]
        states = getstate(), np.random.get_state()
        first = gauss(), normal()
        setstate(states[0]), np.random.set_state(states[1])
        return [*pairs, [first, (gauss(), normal())]]

    assert all(one == other for one, other in repeat(model))


@pytest.mark.parametrize("is_late", [False, True])
@pytest.mark.parametrize("kind", [kind for kind in NORMALS if re.search("seed|Random|rng", kind)])
def test_two_generators_with_one_seed_still_repeat_each_other(kind, is_late):
    def model(seed):
        one = NORMALS[kind](seed)
        other = None if is_late or "seed" in kind else NORMALS[kind](seed)
        first = [one() for _ in range(3)]
        other = other or NORMALS[kind](seed)
        return first, [other() for _ in range(3)]

    first, second = repeat(model)
    assert first == second


def test_generators_are_of_their_usual_classes_and_libraries_can_use_them():
    def model(seed):
        class Own(np.random.RandomState):
            pass

        rng = np.random.default_rng(seed)
        assert isinstance(rng, np.random.Generator | None)
        assert isinstance(rng.bit_generator, np.random.PCG64)
        assert isinstance(Own(1), np.random.RandomState)
        assert not isinstance(RandomState(1), Own)
        return rng.spawn(1)[0].random(), stats.qmc.Sobol(1, seed=rng).random().item()

    assert repeat(model) == model(7)


def patched_things():
    spaces = [vars(x) for x in (random, np.random, random.Random, simpy.Process)]
    aliases = unit, default_rng, RandomState
    return [*map(dict, spaces), aliases, type(gauss.__self__), np.random.get_bit_generator()]


@pytest.mark.parametrize("error", [None, KeyError, KeyboardInterrupt])
def test_nothing_stays_patched_outside_a_turn(error):
    kept = random.Random()

    def model(seed):
        kept.seed(seed)
        if error:
            raise error
        return kept.random() + unit() + normal() + default_rng(seed).random()

    before = patched_things()
    run = seqsel.Selection([seqsel.replications(model), partial(queue, service=0.5)], **QUESTION)
    try:
        run.step()
    except seqsel.ModelError:
        assert error is KeyError
    assert (patched_things(), type(kept)) == (before, random.Random)


def test_another_thread_gets_the_numbers_that_it_always_got():
    def look(seed):
        made = random.Random(seed), np.random.RandomState(seed), np.random.default_rng(seed)
        random.seed(seed), np.random.seed(seed)
        return [each.random() for each in (*made, random, np.random)], list(map(type, made))

    with ThreadPoolExecutor(1) as pool:
        assert repeat(lambda seed: pool.submit(look, seed).result(), 7) == look(7)


def test_a_library_that_is_imported_meanwhile_keeps_no_stand_in(tmp_path, monkeypatch):
    (folder := tmp_path / "site-packages").mkdir()
    (folder / "a_library.py").write_text("from numpy.random import Generator, default_rng")
    monkeypatch.syspath_prepend(folder)
    library = repeat(lambda seed: importlib.import_module("a_library"))
    del sys.modules["a_library"]
    assert (library.Generator, library.default_rng) == (np.random.Generator, default_rng)


def day(seed, mean):
    rng = default_rng(seed)
    noise = sum(unit() for _ in range(mean + 1)) + rng.normal() * (1 + mean)
    return mean / 10 + noise + gauss() + LAW.rvs()


@pytest.mark.parametrize(
    "systems",
    [
        seqsel.grid(seqsel.replications(day), mean=[0, 1]),
        seqsel.grid(partial(queue, exponential=np.random.exponential), service=[0.3, 0.5]),
    ],
    ids=["replications", "one run"],
)
def test_workers_and_a_resumed_run_give_the_serial_result(systems, tmp_path):
    whole = seqsel.select(systems, **QUESTION)
    with seqsel.Selection(systems, trace=tmp_path / "t", **QUESTION) as run:
        run.step()
        assert run.result.status == "running"
    resumed = seqsel.resume(tmp_path / "t", systems).run()
    assert whole.settings.crn == resumed.settings.crn == "matched"
    assert resumed.means == whole.means
    assert seqsel.select(systems, isolate=False, **QUESTION) == whole
    assert seqsel.select(systems, workers=2, **QUESTION).events == whole.events


SCRIPT = """\
from random import random
import numpy as np
SEED, EXTRA = 1, 0
rng = np.random.default_rng(SEED)
spent = [random() + rng.random() for _ in range(EXTRA)]
cost = EXTRA + random() + rng.normal()
"""


def scripted(path, text=SCRIPT, **options):
    path.write_text(text)
    return seqsel.grid(seqsel.script(path, metric="cost", **options), EXTRA=[0, 3])


def test_a_script_is_matched_wherever_its_file_is(tmp_path):
    paths = tmp_path / "a.py", tmp_path / "b.py"
    here, there = (seqsel.select(scripted(path, seed="SEED"), **QUESTION) for path in paths)
    assert here.means == there.means
    cheap, dear = (each.repeat(5) for each in scripted(paths[0], seed="SEED").values())
    assert dear - cheap == pytest.approx(3)
    assert "matched random numbers" in " ".join(str(here).split())
    assert "each source that was found: a.py:6." in " ".join(str(here.explain(here.best)).split())


def test_explain_says_about_how_much_independent_runs_would_have_taken():
    def model(seed, mean):
        return mean + 2 * gauss() + random.Random(f"{seed} {mean}").gauss(0, 0.5)

    systems, said, taken = seqsel.grid(seqsel.replications(model), mean=[0, 0.1]), [], []
    for seed in range(3):
        question = {"delta": 0.1, "goal": "min", "seed": seed}
        matched, plain = (seqsel.select(systems, crn=crn, **question) for crn in (None, False))
        text = " ".join(str(matched.explain(matched.best)).split())
        factor = float(re.search(r"taken about ([\d.]+) times", text)[1])
        said.append(factor * sum(matched.observations.values()))
        taken.append(sum(plain.observations.values()))
    assert 1 / 3 < sum(said) / sum(taken) < 3


@pytest.mark.parametrize("workers", [None, 2])
def test_an_error_says_how_to_repeat_its_replication(workers):
    def model(seed, mean):
        mark = unit() + default_rng(seed).random() + normal()
        return {}[mark] if seed % 5 == 0 else mark + mean

    systems = seqsel.grid(seqsel.replications(model), mean=[0, 1])
    with pytest.raises(seqsel.ModelError) as caught:
        seqsel.select(systems, workers=workers, **QUESTION)
    seed = int(re.search(r"\.repeat\((\d+)\)", str(caught.value))[1])
    with pytest.raises(KeyError) as again:
        systems[caught.value.system].repeat(seed)
    assert again.value.args == caught.value.__cause__.args


LIMITED = {"subject_to": [seqsel.Limit(at_most=1, tolerance=0.1)]}


@pytest.mark.parametrize(
    ("systems", "options", "crn"),
    [
        ([Normal(), seqsel.replications(float)], {}, "matched"),
        ([Normal()] * 2, LIMITED, "matched"),
        ([Normal()] * 2, {"crn": True}, True),
        ([Normal()] * 2, {"crn": False}, False),
        ([Normal()] * 2, {"procedure": seqsel.KN()}, False),
        ([Normal()] * 2, {"procedure": seqsel.KN(), "crn": "matched"}, "matched"),
        ([Normal()] * 2, LIMITED | {"cost": {0: 1, 1: 2}, "delta": None}, False),
        ([Normal(), [1.0, 2.0]], {}, False),
        ([Normal(), iter(unit, None)], {}, False),
        ([Normal()] * (MOST_MATCHED + 1), {}, False),
    ],
)
def test_the_default_is_matched_where_auto_gains(systems, options, crn):
    assert seqsel.Selection(systems, **QUESTION | options).result.settings.crn == crn


@pytest.mark.parametrize(
    ("options", "message"),
    [({"crn": "match"}, 'or "matched"'), ({"procedure": seqsel.Rinott()}, "crn=False")],
)
def test_what_cannot_be_matched_is_refused(options, message):
    with pytest.raises(seqsel.InputError, match=message):
        seqsel.select([Normal()] * 2, **QUESTION | {"crn": "matched"} | options)


@pytest.mark.parametrize(
    ("flags", "crn"),
    [
        ("", '"matched"'),
        ("--crn", "true"),
        ("--no-crn", "false"),
        ("--matched --procedure KN", '"matched"'),
    ],
)
def test_the_command_asks_for_each(flags, crn, tmp_path):
    (path := tmp_path / "a.py").write_text(SCRIPT)
    line = f"--vary EXTRA=0,3 --seed-name SEED --metric cost --min --delta 1 --json {flags}"
    assert f'"crn": {crn}' in CliRunner().invoke(app, ["run", str(path), *line.split()]).stdout


@pytest.mark.parametrize("crn", [False, "matched"])
def test_the_first_replications_tell_how_many_numbers_they_drew(crn, tmp_path):
    def model(seed, size):
        rng = default_rng(seed)
        return sum(unit() + rng.random() + np.random.rand() for _ in range(size))

    systems = seqsel.grid(seqsel.replications(model), size=[2, 5])
    seqsel.select(systems, crn=crn, trace=tmp_path / "t", **QUESTION)
    found = remarks(RecordFile.open(tmp_path / "t"), np.array([3, 3]))
    assert [[remark.draws for remark in found[i].values()] for i in (0, 1)] == [[6] * 3, [15] * 3]


@pytest.mark.parametrize("crn", [False, "matched"])
@pytest.mark.parametrize(
    ("line", "is_fixed"),
    [
        ("rng = np.random.default_rng(seed=1)", True),
        ("rng = (lambda seed=ONE: np.random.RandomState(seed))()", True),
        ("rng = np.random.Generator(np.random.Philox(np.random.SeedSequence(ONE)))", True),
        ("rng = random.Random('layout')", True),
        ("rng = np.random; rng.seed(ONE)", True),
        ("rng = np.random.default_rng(SEED + 1)", False),
        ("rng = np.random.default_rng([ONE, SEED])", False),
        ("rng = np.random.default_rng(np.random.PCG64(ONE).jumped(SEED))", False),
        ("rng = random.Random(ONE); rng.seed(SEED)", False),
        ("rng = np.random; rng.seed(ONE); rng.seed(SEED)", False),
        ("rng = np.random; s = rng.get_state(); rng.seed(ONE); rng.set_state(s)", False),
    ],
)
def test_a_fixed_seed_is_named_however_it_is_spelt(line, is_fixed, crn, tmp_path):
    text = "import random, numpy as np\nSEED, EXTRA, ONE = 1, 0, 1\n"
    text += f"{line}\ncost = EXTRA + rng.random() + random.random()"
    systems = scripted(tmp_path / "plant.py", text, seed="SEED")
    found = seqsel.select(systems, crn=crn, procedure=seqsel.KN(n0=5), **QUESTION).warnings
    named = "In plant.py, the generator at line 3 has the same seed in every replication"
    assert [named in warning for warning in found] == [True] * is_fixed


@pytest.mark.parametrize(("effect", "warns"), [(0, True), (1, False)])
def test_options_that_change_nothing_are_warned_of(effect, warns):
    def model(seed, beds):
        return {"arrivals": unit(), "beds": beds, "wait": gauss() + effect * beds}

    systems = seqsel.grid(seqsel.replications(model), beds=[1, 2, 3])
    found = seqsel.select(systems, metric="wait", **QUESTION | {"delta": 2}).warnings
    assert any("their options changed nothing" in warning for warning in found) == warns
