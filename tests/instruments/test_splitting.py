"""A generator's stream is split only where that cannot change the model."""

import copy
import json
import math
import pickle
import random
import re
import tempfile
from pathlib import Path

import numpy as np
import pytest
import ways_of_drawing
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.random import PCG64, SeedSequence
from scipy import stats

import seqsel
from seqsel.trace.frames import RecordFile
from seqsel.trace.resume import observations

QUESTION = {"delta": 0.2, "goal": "min", "seed": 1}
FIXTURES = Path(__file__).parents[1] / "fixtures"
RUNS = 150


def said(result):
    return " ".join(str(result).split())


def seeded(module, seed):
    module.seed(seed)
    return module


class OwnRandom(random.Random):
    pass


SEEDS = {
    "ours": lambda seed: seed,
    "offset": lambda seed: (seed + 1) % 2**32,
    "product": lambda seed: seed * 42 % 2**32,
    "fixed": lambda seed: 42,
    "one of three": lambda seed: seed % 3,
}
MAKERS = {
    "default_rng": lambda seed: np.random.default_rng(seed),
    "list": lambda seed: np.random.default_rng([seed]),
    "pair": lambda seed: np.random.default_rng([seed, 1]),
    "PCG64": lambda seed: np.random.Generator(PCG64(seed)),
    "sequence": lambda seed: np.random.default_rng(SeedSequence(seed).spawn(2)[1]),
    "spawn": lambda seed: np.random.default_rng(seed).spawn(2)[1],
    "RandomState": lambda seed: np.random.RandomState(seed),
    "RandomState of a list": lambda seed: np.random.RandomState([seed]),
    "Random": lambda seed: random.Random(seed),
    "subclass": lambda seed: OwnRandom(seed),
    "random.seed": lambda seed: seeded(random, seed),
    "numpy.random.seed": lambda seed: seeded(np.random, seed),
    "random": lambda seed: random,
    "numpy.random": lambda seed: np.random,
}


def state_of(generator):
    if hasattr(generator, "getstate"):
        return generator.getstate()
    if hasattr(generator, "get_state"):
        return generator.get_state()
    return generator.bit_generator.state


def restore(generator, state):
    if hasattr(generator, "setstate"):
        generator.setstate(state)
    elif hasattr(generator, "set_state"):
        generator.set_state(state)
    else:
        generator.bit_generator.state = state


def by_scipy(generator):
    if generator is np.random:
        return stats.uniform.rvs()
    if isinstance(generator, np.random.Generator | np.random.RandomState):
        return stats.uniform.rvs(random_state=generator)
    return generator.random()


def program(seed, first, steps):
    """Make, copy, reseed and read generators. Each number that is read is uniform."""
    generators, saved, numbers = [MAKERS[first[0]](SEEDS[first[1]](seed))], {}, []
    for action, which, maker, form in steps:
        generator = generators[which % len(generators)]
        is_module = generator in (random, np.random)
        if action == "make":
            generators.append(MAKERS[maker](SEEDS[form](seed)))
        elif action == "copy" and not is_module:
            generators.append(copy.deepcopy(generator))
        elif action == "pickle" and not is_module:
            generators.append(pickle.loads(pickle.dumps(generator)))
        elif action == "reseed" and hasattr(generator, "seed"):
            generator.seed(SEEDS[form](seed))
        elif action == "save":
            saved[id(generator)] = state_of(generator)
        elif action == "restore" and id(generator) in saved:
            restore(generator, saved[id(generator)])
        elif action == "scipy":
            numbers.append(by_scipy(generator))
        elif action == "read":
            numbers.append(generator.random())
    for generator in generators:
        numbers.append(generator.random())
        numbers.append(generator.random())
    return {f"x{place}": number for place, number in enumerate(numbers)}


def table_of(system, **options):
    """Return what the first of two like designs gave, with a row for each replication."""
    question = {"metric": "x0", "delta": 9, "goal": "min", "procedure": seqsel.KN(n0=RUNS)}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "trace")
        seqsel.select([system, system], seed=1, trace=path, **question, **options)
        blocks = [block[0] for rows, block in observations(RecordFile.open(path)) if rows == [0]]
    return np.array(np.concatenate(blocks).tolist())


ACTIONS = ["make", "make", "read", "read", "scipy", "copy", "pickle", "reseed", "save", "restore"]
a_maker, a_seed = st.sampled_from(list(MAKERS)), st.sampled_from(list(SEEDS))
a_step = st.tuples(st.sampled_from(ACTIONS), st.integers(0, 3), a_maker, a_seed)


def step(action, which=0, maker="random", form="ours"):
    return action, which, maker, form


@settings(max_examples=60)
@given(st.tuples(a_maker, a_seed), st.lists(a_step, max_size=5))
@example(("default_rng", "ours"), [step("read"), step("make", maker="PCG64")])
@example(("Random", "ours"), [step("make", maker="RandomState of a list")])
@example(("numpy.random.seed", "ours"), [step("scipy"), step("reseed")])
@example(("RandomState", "offset"), [step("read"), step("reseed", form="offset")])
@example(("PCG64", "product"), [step("read"), step("save"), step("read"), step("restore")])
@example(("Random", "ours"), [step("make", maker="subclass")])
@example(("pair", "one of three"), [])
def test_a_model_gets_its_plain_output_or_that_distribution(first, steps):
    system = seqsel.replications(program, constant_ok=True).bind({"first": first, "steps": steps})
    matched, plain = table_of(system, crn="matched"), table_of(system, crn=True, checks=False)
    are_few = np.array([len(set(column)) <= 3 for column in plain.T])
    assert (matched[:, are_few] == plain[:, are_few]).all()
    matched, plain = matched[:, ~are_few], plain[:, ~are_few]
    if not np.array_equal(matched, plain):
        # Five standard errors, since the examples hold some thousands of these figures.
        assert np.abs(matched.mean(axis=0) - 0.5).max() < 5 / math.sqrt(12 * RUNS)
        assert np.abs(matched.var(axis=0) - 1 / 12).max() < 5 / math.sqrt(180 * RUNS)
        gaps = np.corrcoef(matched.T) - np.corrcoef(plain.T)
        assert np.abs(gaps).max() < 5 * math.sqrt(2 / RUNS)


def arrivals(seed):
    rng = np.random.default_rng(seed)
    return rng.exponential(1.0, rng.poisson(60))


def services(seed, count, mean):
    rng = np.random.default_rng(seed)
    is_urgent = rng.random(count) < 0.2
    return rng.exponential(mean, count) * np.where(is_urgent, 1.5, 0.9)


def with_two_helpers(seed, mean):
    gaps = arrivals(seed)
    wait = total = 0.0
    for gap, work in zip(gaps, services(seed, len(gaps), mean), strict=True):
        wait = max(0.0, wait + work - gap)
        total += wait
    return total / len(gaps)


def antithetic(seed, mean):
    random.seed(seed + 1)
    first = -math.log(random.random())
    random.seed(seed + 1)
    second = -math.log(1 - random.random())
    return mean * (first + second)


def in_a_rare_branch(seed, mean):
    noise = np.random.default_rng(seed).normal()
    if seed % 40 == 0:
        noise -= np.random.default_rng(seed).normal()
    return mean * (1 + noise)


@pytest.mark.parametrize("workers", [None, 2])
@pytest.mark.parametrize("day", [with_two_helpers, antithetic, in_a_rare_branch])
def test_a_model_that_reads_numbers_twice_gets_the_common_seed_and_is_told_where(day, workers):
    systems = seqsel.grid(seqsel.replications(day), mean=[0.7, 0.8])
    question = {"baseline": "mean=0.7", "precision": 0.2, "seed": 1}
    table = seqsel.what_if(systems, workers=workers, **question)
    plain = seqsel.what_if(systems, crn=True, **question)
    assert (table.means, table.differences) == (plain.means, plain.differences)
    [warning] = table.warnings
    assert "reads the same random numbers twice" in warning
    assert len(set(re.findall(r"test_splitting.py:\d+", warning))) >= 2
    assert "matched random numbers" not in said(table)


def test_so_does_a_search():
    system = seqsel.replications(lambda seed, x: in_a_rare_branch(seed, 1) + (x - 7) ** 2)
    result = seqsel.search(system, {"x": range(300)}, **QUESTION)
    plain = seqsel.search(system, {"x": range(300)}, crn=True, **QUESTION)
    assert (result.options, result.mean) == ({"x": 7}, plain.mean)
    assert "reads the same random numbers twice" in result.warnings[0]


@pytest.mark.parametrize("is_stored", [False, True])
def test_and_its_file_goes_on_without_what_was_matched(is_stored, tmp_path):
    system = seqsel.replications(lambda seed, x: antithetic(seed, 1) + (x - 7) ** 2)
    question, path = QUESTION | {"over": {"x": range(300)}}, tmp_path / "search.jsonl"
    if is_stored:
        path.write_bytes((FIXTURES / "search-2-unfinished.jsonl").read_bytes())
    else:
        assert seqsel.search(system, budget=100, trace=path, **question).status == "budget"
    assert seqsel.search(system, trace=path, **question) == seqsel.search(system, **question)


def late_copy(rng, mean):
    for _ in range(150):
        yield rng.normal(mean)
    twin = copy.deepcopy(rng)
    while True:
        yield mean + rng.normal() - twin.normal()


@pytest.mark.parametrize(
    "systems",
    [
        seqsel.grid(seqsel.replications(in_a_rare_branch), mean=[0.7, 0.8]),
        seqsel.grid(late_copy, mean=[0, 0.01]),
    ],
    ids=["replications", "one run"],
)
def test_nothing_counts_that_came_before_a_late_sign(systems, tmp_path):
    path, plain = tmp_path / "trace", seqsel.select(systems, crn=True, **QUESTION)
    cut = seqsel.select(systems, budget=10, trace=path, **QUESTION)
    assert (cut.status, cut.settings.crn) == ("budget", "matched")
    before = path.read_bytes()
    result = seqsel.resume(path, systems, budget=10**6).run()
    assert (result.means, result.eliminations) == (plain.means, plain.eliminations)
    assert result.settings.crn is True
    assert re.search(r"at test_splitting.py:\d+", said(result))
    assert path.read_bytes().startswith(before)
    assert seqsel.load(path).run() == result == seqsel.resume(path, systems).run()

    stepped = seqsel.Selection(systems, **QUESTION)
    assert list(stepped)[-1] == result.events[-1]
    stepped.back()
    assert stepped.run() == result


def test_a_trace_that_was_started_over_opens_whole():
    expected = json.loads((FIXTURES / "version-4-started-over.json").read_text())
    found = seqsel.load(FIXTURES / "version-4-started-over.trace").run().to_dict()
    assert {key: found[key] for key in expected} == expected


def test_a_sign_in_the_surplus_does_not_count():
    question = QUESTION | {"procedure": seqsel.KN(n0=140), "crn": "matched"}
    result = seqsel.select(seqsel.grid(late_copy, mean=[0, 9]), workers=2, **question)
    assert (result.stage, result.settings.crn) == (140, "matched")


def test_a_failure_that_only_matched_numbers_bring_is_not_hidden():
    def day(seed, mean):
        number = random.random()
        return mean + number / (number != fatal[0])

    seen = []
    probe = seqsel.replications(lambda seed, mean: seen.append(seed) or random.random())
    seqsel.select(seqsel.grid(probe, mean=[0, 1]), checks=False, **QUESTION)
    fatal = [None]
    systems = seqsel.grid(seqsel.replications(day), mean=[0, 1])
    fatal[0] = systems["mean=0"].repeat(seen[4])
    [warning, *_] = seqsel.select(systems, **QUESTION).warnings
    assert "raised ZeroDivisionError" in warning
    assert f".repeat({seen[4]})" in warning


def out_of_step(make):
    """Return designs that are equal if matched, though one draws more from the same generator."""

    def day(seed, extra):
        rng = make(seed)
        for _ in range(extra):
            rng.random()
        return sum(rng.random() for _ in range(5))

    return seqsel.grid(seqsel.replications(day), extra=[0, 9])


@pytest.mark.parametrize("form", ["offset", "product"])
@pytest.mark.parametrize("maker", [name for name in MAKERS if name != "subclass"])
def test_any_seed_that_follows_ours_is_matched(maker, form):
    systems = out_of_step(lambda seed: MAKERS[maker](SEEDS[form](seed)))
    question = QUESTION | {"procedure": seqsel.KN(n0=10), "crn": "matched"}
    result = seqsel.select(systems, **question)
    assert result.means["extra=0"] == result.means["extra=9"]
    assert "matched random numbers at 1 source;" in said(result)


def test_workers_match_the_same_seeds_and_so_does_repeat():
    seeds = []
    systems = out_of_step(lambda seed: seeds.append(seed) or np.random.default_rng([seed, 1]))
    question = QUESTION | {"procedure": seqsel.KN(n0=10), "crn": "matched"}
    result = seqsel.select(systems, **question)
    raced = seeds[3:13]
    assert result.means == seqsel.select(systems, workers=2, **question).means
    assert result.means["extra=9"] == pytest.approx(
        np.mean([systems["extra=9"].repeat(seed) for seed in raced])
    )


def with_a_layout(seed, fee):
    def generator(value):
        return np.random.default_rng(value)

    layout = generator(42).random()
    noise = generator(seed + 1).random()
    return {"cost": fee + noise, "layout": layout}


def test_a_fixed_layout_keeps_its_numbers_beside_a_generator_that_is_matched():
    systems = seqsel.grid(seqsel.replications(with_a_layout, constant_ok=True), fee=[0, 1])
    result = seqsel.select(systems, metric="cost", **QUESTION)
    assert result.metrics["fee=0"]["layout"] == pytest.approx(np.random.default_rng(42).random())
    assert "matched random numbers at 1 source;" in said(result)


def for_each_source(seed, fee):
    gaps, work = map(np.random.default_rng, SeedSequence(seed).spawn(2))
    gap = gaps.random()
    return fee + gap * work.random()


def for_each_patient(seed, fee):
    total = fee
    for patient in range(20):
        rng = np.random.default_rng([seed, patient])
        total += rng.random()
        total *= rng.random()
    return total


def with_held_bits(seed, fee):
    bits = PCG64(seed)
    rng, state = np.random.Generator(bits), bits.state
    first = rng.random()
    bits.state = state
    return fee + first * rng.random()


def with_a_stored_maker(seed, fee, make=np.random.default_rng):
    first = make(seed).random()
    return fee + first * np.random.default_rng(seed).random()


def with_a_stored_seeder(seed, fee, reseed=random.seed):
    reseed(seed % 2)
    return fee + random.random()


@pytest.mark.parametrize(
    ("day", "why"),
    [
        (for_each_source, "a generator for each source"),
        (for_each_patient, "each customer"),
        (with_held_bits, ""),
        (with_a_stored_maker, ""),
        (with_a_stored_seeder, ""),
        (lambda seed, fee: fee + stats.norm.rvs(), "draws none through the functions"),
    ],
)
def test_what_is_best_left_or_out_of_reach_has_the_common_seed_and_the_result_says_so(day, why):
    systems = seqsel.grid(seqsel.replications(day, constant_ok=True), fee=[0, 1])
    result = seqsel.select(systems, **QUESTION)
    assert result.means == seqsel.select(systems, crn=True, **QUESTION).means
    assert re.search(f"No source .* was matched, since .*{why}", said(result))
    assert "matched random numbers" not in said(result)


def test_seeding_everything_is_no_cause():
    def day(seed, fee):
        random.seed(seed), np.random.seed(seed), np.random.seed(seed)
        spare = random.Random(seed), np.random.RandomState(seed)
        return fee + spare[0].random() + np.random.random()

    result = seqsel.select(seqsel.grid(seqsel.replications(day), fee=[0, 1]), **QUESTION)
    assert (result.warnings, result.settings.crn) == ([], "matched")


def test_a_what_if_lists_its_sources_and_says_about_what_they_saved():
    def day(seed, mean):
        shared = 2 * random.gauss()
        return mean + shared + random.Random(f"{seed} {mean}").gauss(0, 0.5)

    systems = seqsel.grid(seqsel.replications(day), mean=[0, 0.1, 0.2])
    question = {"baseline": "mean=0", "precision": 0.1, "seed": 1}
    matched, plain = (seqsel.what_if(systems, crn=crn, **question) for crn in (None, False))
    text = said(matched.explain())
    assert re.search(r"each source that was found: test_splitting.py:\d+, test_splitting", text)
    factor = float(re.search(r"taken about ([\d.]+) times", text)[1])
    # A variance from 250 runs is good to 9%, and the factor is a ratio of two.
    taken = sum(plain.observations.values()) / sum(matched.observations.values())
    assert factor == pytest.approx(taken, rel=4 * 0.13)
    assert matched.explain("mean=0.1").sentence.startswith("mean=0.1 had")
    assert "independent random numbers" in said(plain.explain())
    with pytest.raises(seqsel.InputError, match="scenario"):
        matched.explain("mean=3")


def test_no_private_name_of_numpy_is_used():
    private = {"_rand", "capsule", "lock"}
    for kind in (np.random, np.random.Generator, np.random.RandomState, PCG64):
        private.update(name for name in dir(kind) if re.fullmatch(r"_[a-z]\w*", name))
    for path in (Path(seqsel.__file__).parent / "instruments").rglob("*.py"):
        if path.name == "simpy_internals.py":
            continue  # A SimPy process has a `_generator` too.
        used = set(re.findall(r"(?<!self)\.(\w+)", path.read_text()))
        assert not used & private, path.name


OLD_RUNS = [
    (way, iid)
    for way in ways_of_drawing.WAYS
    for iid in (True, False)
    if iid or way not in ways_of_drawing.FOR_REPLICATIONS_ONLY
]


@pytest.mark.parametrize(("way", "iid"), OLD_RUNS)
def test_an_unfinished_matched_trace_of_the_last_release_goes_on(way, iid, tmp_path):
    name = f"{way}-{'replications' if iid else 'one-run'}"
    folder, path = FIXTURES / "version-3-matched", tmp_path / "trace"
    recorded = (folder / f"{name.replace('Random', 'own-Random')}.trace").read_bytes()
    path.write_bytes(recorded)
    assert seqsel.load(path).run().status == "budget"
    result = seqsel.resume(path, ways_of_drawing.systems(way, iid), budget=10**6).run()
    assert result == ways_of_drawing.select(way, iid) == seqsel.load(path).run()
    assert path.read_bytes().startswith(recorded)
    if way in ways_of_drawing.OUT_OF_REACH:
        assert "The race was therefore started over" in said(result)
    else:
        then = json.loads((folder / "results.json").read_text())[name]
        assert (result.best, result.observations) == (then["best"], then["observations"])
        assert result.means == pytest.approx(then["means"], rel=1e-12)
        assert "started over" not in said(result)


def test_under_auto_its_replications_still_count(tmp_path):
    path = tmp_path / "trace"
    path.write_bytes((FIXTURES / "version-3-matched" / "rvs-auto.trace").read_bytes())
    before = seqsel.load(path).run()
    result = seqsel.resume(path, ways_of_drawing.systems("rvs", iid=True), budget=10**6).run()
    assert result.events[: len(before.events)] == before.events
    assert (result.status, result.warnings) == ("selected", [])
    assert "Its replications still count" in said(result)
