"""Models written as people write them. Each variant must behave as if it ran alone."""

import itertools
import random
import subprocess
import sys
import textwrap
from functools import partial

import numpy as np
import pytest
import simpy

import seqsel
from seqsel.runtime import placement
from seqsel.runtime.parallel.remote import CLUSTER_ADVICE
from seqsel.runtime.streams import Stream
from seqsel.trace import entries
from seqsel.trace.frames import RecordFile

QUESTION = {"delta": 0.3, "goal": "min", "procedure": seqsel.KNPlus(n0=60, m0=6), "seed": 1}

PRELUDE = """
import itertools, random
import numpy as np, simpy, seqsel

def queue(env, desk, gap, service, record):
    def customer():
        came = env.now
        with desk.request() as turn:
            yield turn
            yield env.timeout(service())
        record(env.now - came)
    while True:
        yield env.timeout(gap())
        env.process(customer())
"""

# Each defines `variant(rng, rate)`, and says whether it needs a process for each variant.
HABITS = {
    "well behaved": (False, """
        def variant(rng, rate):
            env, times = simpy.Environment(), []
            service = lambda: rng.exponential(1 / rate)
            env.process(queue(env, simpy.Resource(env), rng.exponential, service, times.append))
            yield from seqsel.observe(env, times)
        """),
    "class attributes": (True, """
        class g:
            rate = 2
        def variant(rng, rate):
            if rate != 2:
                g.rate = rate
            env, times = simpy.Environment(), []
            service = lambda: rng.exponential(1 / g.rate)
            env.process(queue(env, simpy.Resource(env), rng.exponential, service, times.append))
            yield from seqsel.observe(env, times)
        """),
    "module globals": (True, """
        RATE = None
        def variant(rng, rate):
            global RATE
            RATE = rate
            env, times = simpy.Environment(), []
            service = lambda: rng.exponential(1 / RATE)
            env.process(queue(env, simpy.Resource(env), rng.exponential, service, times.append))
            yield from seqsel.observe(env, times)
        """),
    "a dict of parameters that is changed mid-run": (True, """
        PARAMETERS = {"desk": {"rate": 3}}
        def variant(rng, rate):
            env, times = simpy.Environment(), []
            def shift():
                yield env.timeout(64)
                PARAMETERS["desk"].update(rate=rate)
            env.process(shift())
            service = lambda: rng.exponential(1 / PARAMETERS["desk"]["rate"])
            env.process(queue(env, simpy.Resource(env), rng.exponential, service, times.append))
            yield from seqsel.observe(env, times)
        """),
    "a variable of an enclosing function": (True, """
        def make():
            current = None
            def choose(rate):
                nonlocal current
                current = rate
            def variant(rng, rate):
                choose(rate)
                while True:
                    yield rng.exponential(1 / current)
            return variant
        variant = make()
        """),
    "the global generators": (False, """
        def variant(rng, rate):
            env, times = simpy.Environment(), []
            gap, service = lambda: random.expovariate(1), lambda: abs(np.random.normal()) / rate
            env.process(queue(env, simpy.Resource(env), gap, service, times.append))
            yield from seqsel.observe(env, times)
        """),
    "names imported from the global generators, and a shared parameter": (True, """
        from random import expovariate
        from numpy.random import normal
        from scipy.stats import uniform
        NOISE, PARAMETERS = uniform(0, 0.1), {}
        def variant(rng, rate):
            PARAMETERS["rate"] = rate
            while True:
                yield expovariate(PARAMETERS["rate"]) + normal() + NOISE.rvs()
        """),
    "a global generator that is first used late": (False, """
        def variant(rng, rate):
            yield from rng.exponential(1, 65).tolist()
            while True:
                yield random.expovariate(rate)
        """),
    "seeding the global generators": (False, """
        def variant(rng, rate):
            random.seed(42)
            np.random.seed(42)
            env, times = simpy.Environment(), []
            gap, service = lambda: random.expovariate(1), lambda: np.random.exponential(1 / rate)
            env.process(queue(env, simpy.Resource(env), gap, service, times.append))
            yield from seqsel.observe(env, times)
        """),
    "a module-level list of results": (True, """
        TIMES = []
        def record(time):
            TIMES.append(time)
        def variant(rng, rate):
            env = simpy.Environment()
            service = lambda: rng.exponential(1 / rate)
            env.process(queue(env, simpy.Resource(env), rng.exponential, service, record))
            yield from seqsel.observe(env, TIMES)
        """),
    "a config object with resources": (True, """
        class Config:
            pass
        def variant(rng, rate, config=Config()):
            env, times = simpy.Environment(), []
            config.desk = simpy.Resource(env)
            def customer():
                came = env.now
                with config.desk.request() as turn:
                    yield turn
                    yield env.timeout(rng.exponential(1 / rate))
                times.append(env.now - came)
            def arrivals():
                while True:
                    yield env.timeout(rng.exponential())
                    env.process(customer())
            env.process(arrivals())
            yield from seqsel.observe(env, times)
        """),
    "a config object with generators": (True, """
        def gaps(rng):
            while True:
                yield rng.exponential()
        class Config:
            def __init__(self):
                self.rng, self.gaps = random.Random(3), gaps(np.random.default_rng(4))
                self.shifts = itertools.count(5)
        CONFIG = Config()
        def variant(rng, rate):
            env, times = simpy.Environment(), []
            service = lambda: CONFIG.rng.expovariate(rate + next(CONFIG.shifts) % 2)
            gap = lambda: next(CONFIG.gaps)
            env.process(queue(env, simpy.Resource(env), gap, service, times.append))
            yield from seqsel.observe(env, times)
        """),
    "its own run(), a warm-up that replaces the list, and records": (False, """
        class Clinic:
            def __init__(self, rate):
                self.rate, self.visits = rate, []
            def record(self, time):
                self.visits.append({"time": time})
            def run(self):
                env = simpy.Environment()
                gap, service = lambda: random.expovariate(1), lambda: random.expovariate(self.rate)
                env.process(queue(env, simpy.Resource(env), gap, service, self.record))
                env.run(until=20)
                self.visits = []
                env.run(until=1e6)
        def variant(rng, rate):
            clinic = Clinic(rate)
            return seqsel.observe(clinic.run, lambda: clinic.visits, metric="time", after=20)
        """),
    "a log and counters that are never read": (False, """
        LOG, CALLS = [], {}
        def note(log, entry):
            log.append(entry)
        def variant(rng, rate):
            while True:
                CALLS[rate] = CALLS.get(rate, 0) + 1
                note(LOG, rate)
                yield rng.exponential(3 / rate)
        """),
}  # fmt: skip
RATES = [3, 2, 2.5]


def load(tmp_path, body):
    """Return the namespace of a fresh run of a model's file."""
    path = tmp_path / "model.py"
    path.write_text(PRELUDE + textwrap.dedent(body))
    namespace = {"__name__": "habit"}
    exec(compile(path.read_text(), str(path), "exec"), namespace)
    return namespace


def recorded(path):
    header, recording = entries.read(RecordFile.open(path))
    series = [[] for _ in header.settings.names]
    for entry in recording:
        if isinstance(entry, entries.Part):
            series[entry.system] += entry.values.tolist()
        elif isinstance(entry, entries.Block):
            for system, row in zip(entry.systems, entry.values.tolist(), strict=True):
                series[system] += row
    return dict(zip(header.settings.names, series, strict=True))


def alone(system, name, result):
    stream = Stream.of(name, result.settings)
    random.seed(stream.global_seed)
    np.random.seed(stream.global_seed)
    return list(itertools.islice(system(stream.generator()), result.observations[name]))


def was_isolated(result):
    return any("process of its own" in note for note in result.to_dict()["notes"])


def assert_as_if_alone(tmp_path, body, isolates, **changes):
    systems = seqsel.grid(load(tmp_path, body)["variant"], rate=RATES)
    changes |= {"delta": 0.001, "budget": 600, "trace": tmp_path / "trace"}
    result = seqsel.select(systems, **QUESTION | changes)
    assert max(result.observations.values()) > 70
    for name, seen in recorded(tmp_path / "trace").items():
        fresh = seqsel.grid(load(tmp_path, body)["variant"], rate=RATES)[name]
        assert seen == alone(fresh, name, result)
    assert was_isolated(result) == isolates


@pytest.mark.parametrize("habit", HABITS)
def test_each_variant_behaves_as_if_alone(tmp_path, habit):
    isolates, body = HABITS[habit]
    assert_as_if_alone(tmp_path, body, isolates)


@pytest.mark.parametrize("habit", ["class attributes", "seeding the global generators"])
def test_workers_keep_variants_apart_too(tmp_path, habit):
    isolates, body = HABITS[habit]
    assert_as_if_alone(tmp_path, body, isolates, workers=2)


REPLICATING = {
    "class attributes": (False, """
        class g:
            rate = 2
        def replication(seed, rate):
            if rate != 2:
                g.rate = rate
            return random.expovariate(g.rate)
        """),
    "a module-level generator": (False, """
        RNG = np.random.default_rng(42)
        def replication(seed, rate):
            return RNG.exponential(1 / rate)
        """),
    "a run counter as the seed": (False, """
        class Trial:
            run = 0
        def replication(seed, rate):
            Trial.run += 1
            return random.Random(Trial.run).expovariate(rate)
        """),
    "a list, a counter and a frame that are reset at the start": (False, """
        import pandas as pd
        WAITS, TABLE = [0.5] * 5000, pd.DataFrame({"wait": [0.0, 0.0]})
        class g:
            served = 0
        def replication(seed, rate):
            WAITS.clear()
            g.served = 0
            for _ in range(3):
                WAITS.append(random.expovariate(rate))
                g.served += 1
            TABLE.iloc[0, 0] = sum(WAITS)
            return TABLE.iloc[0, 0] / g.served
        """),
    "a cache with too few keys": (False, """
        CACHE = {}
        def replication(seed, rate):
            return random.expovariate(CACHE.setdefault("rate", rate))
        """),
    "a cached function of a shared parameter": (False, """
        import functools
        RATE = {}
        @functools.lru_cache
        def mean():
            return 1 / RATE
        def replication(seed, rate):
            global RATE
            RATE = rate
            return mean() * random.expovariate(1)
        """.replace("{}", repr(RATES[0]))),
    "a singleton": (False, """
        class Config:
            _instance = None
            def __new__(cls, rate):
                if cls._instance is None:
                    cls._instance = super().__new__(cls)
                    cls._instance.rate = rate
                return cls._instance
        def replication(seed, rate):
            return random.expovariate(Config(rate).rate)
        """),
    "a stock that is first touched late, and carried over": (False, """
        STOCK, RUNS = 0.0, [0]
        def replication(seed, rate):
            global STOCK
            RUNS[0] += 1
            if RUNS[0] > 65:
                STOCK += rate / 1000
            return random.expovariate(1) + STOCK
        """),
    "an iterator, which cannot be wound back": (True, """
        SEEDS = itertools.count()
        def replication(seed, rate):
            return random.Random(next(SEEDS)).expovariate(rate)
        """),
    "the global generators": (False, """
        def replication(seed, rate):
            return random.expovariate(rate) + np.random.normal(0, 0.1)
        """),
}  # fmt: skip


@pytest.mark.parametrize("workers", [None, 2])
@pytest.mark.parametrize("habit", REPLICATING)
def test_replications_behave_as_if_alone(tmp_path, habit, workers):
    isolates, body = REPLICATING[habit]
    body = textwrap.dedent(body) + "variant = seqsel.replications(replication)"
    assert_as_if_alone(tmp_path, body, isolates, workers=workers)


def test_replications_that_reset_shared_state_have_no_limit_and_leave_it_as_it_was(tmp_path):
    body = """
        WAITS, DESK = ["mine"], None
        def replication(seed, rate):
            global DESK
            DESK = simpy.Resource(simpy.Environment(), rate)
            del WAITS[:]
            WAITS.append(random.gauss(abs(DESK.capacity - 70), 0.1))
            return WAITS[0]
        """
    model = load(tmp_path, body)
    systems = seqsel.grid(seqsel.replications(model["replication"]), rate=range(1, 201))
    result = seqsel.select(systems, **QUESTION | {"procedure": seqsel.KN(n0=5)})
    assert (result.best, result.warnings, was_isolated(result)) == ("rate=70", [], False)
    assert (model["WAITS"], model["DESK"]) == (["mine"], None)


def test_a_model_that_needs_isolation_and_cannot_be_shipped_says_what_is_shared(tmp_path):
    body = """
        class Licence:
            def __reduce__(self):
                return int, ("not for this process",)
        RATE, LICENCE = None, Licence()
        def variant(rng, rate):
            global RATE
            RATE = rate
            while LICENCE:
                yield rng.exponential(1 / RATE)
        """
    with pytest.raises(
        seqsel.InputError, match=r"(?s)not for this.*`RATE`.*isolate=False"
    ) as error:
        seqsel.select(seqsel.grid(load(tmp_path, body)["variant"], rate=RATES), **QUESTION)
    # That advice is for clusters alone.
    assert CLUSTER_ADVICE not in str(error.value)


def test_isolation_can_be_forbidden_and_forced(tmp_path):
    def run(**changes):
        variant = load(tmp_path, HABITS["module globals"][1])["variant"]
        return seqsel.select(
            seqsel.grid(variant, rate=RATES), **QUESTION | {"delta": 0.1} | changes
        )

    assert run(isolate=True) == run() != run(isolate=False)


def test_shared_state_is_left_as_it_was(tmp_path):
    model = load(tmp_path, HABITS["class attributes"][1])
    result = seqsel.select(seqsel.grid(model["variant"], rate=RATES), **QUESTION)
    assert "The systems share `g.rate`" in str(result)
    assert model["g"].rate == 2


def test_models_that_were_built_beforehand_are_isolated_too(tmp_path):
    body = """
        TIMES = []
        def built(rate):
            env, rng = simpy.Environment(), np.random.default_rng(int(10 * rate))
            service, record = lambda: rng.exponential(1 / rate), lambda t: TIMES.append(t)
            env.process(queue(env, simpy.Resource(env), rng.exponential, service, record))
            return seqsel.observe(env, TIMES)
        """
    model = load(tmp_path, body)
    systems = {rate: model["built"](rate) for rate in RATES}
    assert was_isolated(seqsel.select(systems, trace=tmp_path / "trace", **QUESTION))
    for rate, seen in recorded(tmp_path / "trace").items():
        assert seen == list(itertools.islice(load(tmp_path, body)["built"](rate), len(seen)))


SET_BEFORE_MAKING = """
    class g:
        rate = None
    SETTINGS = {"rate": None}
    class Model:
        def __init__(self, rate):
            self.times, self.rng = [], random.Random(int(10 * rate))
        def run(self):
            env = simpy.Environment()
            service = lambda: self.rng.expovariate(g.rate)
            env.process(queue(env, simpy.Resource(env), lambda: 1, service, self.times.append))
            env.run()
    def replication(seed):
        return random.expovariate(SETTINGS["rate"])
    def observing(rates):
        systems = {}
        for rate in rates:
            g.rate, model = rate, Model(rate)
            systems[rate] = seqsel.observe(model.run, lambda: model.times)
        return systems
    def replicating(rates):
        systems = {}
        for rate in rates:
            SETTINGS["rate"] = rate
            systems[rate] = seqsel.replications(replication)
        return systems
    """


@pytest.mark.parametrize("maker", ["observing", "replicating"])
def test_a_parameter_set_before_each_system_is_made_is_that_systems(tmp_path, maker):
    systems = load(tmp_path, SET_BEFORE_MAKING)[maker](RATES)
    result = seqsel.select(systems, trace=tmp_path / "trace", **QUESTION)
    assert "as it was when that system was made" in " ".join(str(result).split())
    for rate, seen in recorded(tmp_path / "trace").items():
        only = load(tmp_path, SET_BEFORE_MAKING)[maker]([rate])[rate]
        assert seen == alone(only if callable(only) else lambda rng, only=only: only, rate, result)


def test_what_cannot_be_moved_names_the_cure():
    def gaps():
        yield from itertools.count()

    started = gaps()
    next(started)
    with pytest.raises(seqsel.ModelError, match=r"gaps\(\), after it has started.*Make it inside"):
        seqsel.select([lambda rng: (rng.normal(gap) for gap in started)] * 2, **QUESTION)


def test_too_many_variants_to_isolate_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(placement, "MAX_PROCESSES", 2)
    variant = load(tmp_path, HABITS["module globals"][1])["variant"]
    with pytest.raises(seqsel.InputError, match=r"share `RATE`.*isolate=False"):
        seqsel.select(seqsel.grid(variant, rate=RATES), **QUESTION)


def test_a_change_that_the_caller_makes_between_steps_is_not_sharing():
    shift = {"by": 0.0}

    def variant(rng):
        while True:
            yield rng.normal() + shift["by"]

    run = seqsel.Selection([variant, variant], **QUESTION)
    run.step()
    shift["by"] = 1.0
    assert not was_isolated(run.run())
    assert shift == {"by": 1.0}


@pytest.mark.parametrize("habit", ["seeding the global generators", "well behaved"])
def test_the_callers_random_state_is_as_it_was(tmp_path, habit):
    def next_draws(between):
        random.seed(5)
        np.random.seed(5)
        # An odd number of normals leaves each generator holding a spare.
        random.gauss(), np.random.normal()
        between()
        return random.gauss(), random.random(), np.random.normal(), np.random.random()

    systems = seqsel.grid(load(tmp_path, HABITS[habit][1])["variant"], rate=RATES)
    systems["replications"] = seqsel.replications(lambda seed: random.random() + 1)
    assert next_draws(partial(seqsel.select, systems, **QUESTION)) == next_draws(list)


def reseeds(seed):
    random.seed(42)
    return random.randrange(100)


def own_fixed_generator(seed):
    return np.random.default_rng(42).exponential()


def fixed_count(seed):
    return int(np.random.default_rng(42).poisson(30))


def passes_its_seed_on_in_vain(seed):
    return own_fixed_generator(seed)


@pytest.mark.parametrize(
    "function", [reseeds, own_fixed_generator, fixed_count, passes_its_seed_on_in_vain]
)
@pytest.mark.parametrize("workers", [None, 2])
def test_a_seed_fixed_inside_a_replication_is_an_error(function, workers):
    systems = [seqsel.replications(lambda seed: random.random()), seqsel.replications(function)]
    with pytest.raises(seqsel.ModelError, match=r"System 1 .* fix its own seed.*Remove that line"):
        seqsel.select(systems, workers=workers, **QUESTION)


def test_a_constant_result_can_be_vouched_for():
    constant = seqsel.replications(own_fixed_generator, constant_ok=True)
    assert seqsel.select([constant, seqsel.replications(lambda s: s % 7)], **QUESTION).best == 0


def test_a_list_that_replications_never_empty_gets_a_warning(tmp_path):
    body = """
        TIMES = []
        def replication(seed, rate):
            TIMES.append(random.expovariate(rate))
            return np.mean(TIMES)
        """
    systems = seqsel.grid(seqsel.replications(load(tmp_path, body)["replication"]), rate=RATES)
    assert "keep adding to `TIMES`" in seqsel.select(systems, **QUESTION).warnings[0]


def test_a_list_that_the_first_replication_uses_up_gets_a_warning():
    def day(seed, jobs, machines):
        time = 0
        while jobs:
            time += jobs.pop() / machines
        return time + random.random()

    systems = seqsel.grid(seqsel.replications(day), jobs=[[10, 20]], machines=[1, 2])
    assert "first replications emptied" in seqsel.select(systems, **QUESTION).warnings[0]


def test_a_cache_that_no_system_changes_the_inputs_of_is_kept(tmp_path):
    body = """
        import functools
        class Setup:
            size, rate = 3, 1
        @functools.lru_cache
        def table():
            return Setup.size
        def replication(seed, rate):
            Setup.rate = rate
            return table() * random.expovariate(Setup.rate)
        """
    model = load(tmp_path, body)
    seqsel.select(seqsel.grid(seqsel.replications(model["replication"]), rate=RATES), **QUESTION)
    assert model["table"].cache_info().misses == 1


@pytest.mark.parametrize("workers", [None, 2])
def test_the_warning_of_a_list_names_the_guilty_system(tmp_path, workers):
    body = """
        TIMES = []
        def replication(seed, rate):
            if rate != 2.5:
                TIMES.clear()
            TIMES.append(random.expovariate(rate))
            return np.mean(TIMES)
        """
    systems = seqsel.grid(seqsel.replications(load(tmp_path, body)["replication"]), rate=RATES)
    (warning,) = seqsel.select(systems, workers=workers, **QUESTION).warnings
    assert warning.startswith("rate=2.5: Its replications keep adding")


class ReplacesItsList:
    def __init__(self):
        self.waits = []

    def run(self):
        env = simpy.Environment()
        env.process(self.work(env))
        env.run(until=20)
        self.waits = []
        env.run(until=5000)

    def work(self, env):
        while True:
            yield env.timeout(1)
            self.waits.append(random.random())


def test_watching_a_dead_list_names_the_cure():
    models = [ReplacesItsList(), ReplacesItsList()]
    result = seqsel.select([seqsel.observe(m.run, m.waits) for m in models], **QUESTION)
    assert result.status == "exhausted"
    assert "lambda: model.waits" in result.to_dict()["message"]


def test_using_what_the_model_discards_gets_a_warning():
    models = [ReplacesItsList(), ReplacesItsList()]
    systems = [seqsel.observe(m.run, lambda m=m: m.waits) for m in models]
    assert "after=" in seqsel.select(systems, **QUESTION).warnings[0]


WRAPPER = """
import seqsel, clinic
clinic.OFFSET = 100

def variant(rng, rate):
    clinic.RATE = rate
    return clinic.waits(rng)

result = seqsel.select(seqsel.grid(variant, rate=[1, 9]), delta=0.2, goal="min", seed=1,
                       procedure=seqsel.KN())
print(result.best, round(result.means["rate=1"]), result.to_dict()["notes"])
"""
CLINIC = """
import functools, threading
RATE, OFFSET, LOCK, LOG = 0, 0, threading.Lock(), open("log.txt", "w")

@functools.cache
def doubled(x):
    return 2 * x

def waits(rng):
    print("starting")
    while True:
        with LOCK:
            yield doubled(OFFSET) + rng.exponential(1 / RATE)
"""
IN_IPYTHON = """
from IPython.core.interactiveshell import InteractiveShell
for cell in open("wrapper.py").read().split("\\n\\n"):
    InteractiveShell.instance().run_cell(cell).raise_error()
"""


@pytest.mark.parametrize("command", [["wrapper.py"], ["-c", WRAPPER], ["-c", IN_IPYTHON]])
def test_isolation_works_without_a_main_guard_or_a_file(tmp_path, monkeypatch, command):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    (tmp_path / "wrapper.py").write_text(WRAPPER)
    (tmp_path / "clinic.py").write_text(CLINIC)
    done = subprocess.run([sys.executable, *command], cwd=tmp_path, capture_output=True, text=True)
    assert "rate=9 201 ['The systems share `clinic.RATE`" in done.stdout, done.stdout + done.stderr
    assert "starting" in done.stdout
