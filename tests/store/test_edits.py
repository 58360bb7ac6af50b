"""What an edit does to stored runs. Each question loads the model anew, as a new kernel would."""

import json
import linecache
import random
import subprocess
import sys
import types

import numpy as np
import pytest
import simpy

import seqsel

MODEL = """
import random
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np
import simpy

import helpers

RATE = 1.0
PARAMS = {"service": 1.5, "shifts": [1, 2]}
TABLE = np.zeros(5000)
UNUSED = 1
LOG = []
BY_DESIGN = {}
WAITS = []
RUNS = 0
FOLDER = Path(__file__).parent


class g:
    customers = 20
    balked = 0


@dataclass
class Policy:
    bonus: float = 0.0


POLICY = Policy()


@lru_cache
def cached():
    return 0.0


def extra(clerks):
    return float((FOLDER / "extra.txt").read_text().split()[clerks])


def rare(seed):
    if seed == -1:
        return 1.0
    return 0.0


def model(seed, clerks, scale=1.0):
    global RUNS
    import lazy

    RUNS += 1
    WAITS.clear()
    layout = random.Random(5)
    env = simpy.Environment()
    staff = simpy.Resource(env, clerks)

    def customer():
        came = env.now
        with staff.request() as turn:
            yield turn
            WAITS.append(env.now - came + layout.random())
            yield env.timeout(helpers.service(PARAMS["service"]))

    def arrivals():
        for _ in range(g.customers):
            yield env.timeout(random.expovariate(RATE))
            env.process(customer())

    env.process(arrivals())
    env.run()
    if seed % 50 == 0:
        g.balked += 1
    LOG.append(seed)
    BY_DESIGN[f"{clerks} clerks"] = len(BY_DESIGN)
    fixed = extra(clerks) + rare(seed) + POLICY.bonus + cached() + lazy.NOTHING + TABLE[:9].sum()
    return scale * float(np.mean(WAITS)) + fixed
"""
FILES = {
    "model.py": MODEL,
    "helpers.py": (
        "import random\nFLOOR = 0.0\ndef service(mean):\n"
        "    return FLOOR + random.expovariate(1 / mean)\ndef spare():\n    return 1\n"
    ),
    "lazy.py": "NOTHING = 0.0\n",
    "extra.txt": "0 0 0 0 0 0 0 0 0",
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield tmp_path
    forget_modules()


def forget_modules():
    linecache.clearcache()
    for name in ("model", "helpers", "lazy"):
        sys.modules.pop(name, None)


def new_kernel():
    forget_modules()
    return __import__("model")


def ask(module=None, clerks=(2, 3, 4), store="study.runs", **more):
    designs = seqsel.grid(seqsel.replications((module or new_kernel()).model), clerks=clerks)
    return seqsel.select(designs, goal="min", store=store, **{"delta": 0.5, "seed": 1} | more)


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))


def said(result):
    return " ".join(str(result).split())


def is_all_reused(result):
    return result.reused == sum(result.observations.values())


CHANGES = {
    "a constant": ("model.py", "RATE = 1.0", "RATE = 1.1", "`RATE`"),
    "an entry": ("model.py", '"service": 1.5', '"service": 1.6', "`PARAMS['service']`"),
    "an entry without effect": ("model.py", "[1, 2]", "[1, 3]", "`PARAMS['shifts']`"),
    "a class attribute": ("model.py", "customers = 20", "customers = 21", "`g.customers`"),
    "an instance": ("model.py", "Policy()", "Policy(0.5)", "`POLICY.bonus`"),
    "one cell of an array": ("model.py", "UNUSED = 1", "TABLE[4321] = 1", "`TABLE`"),
    "a default": ("model.py", "scale=1.0", "scale=2.0", "`scale`"),
    "the function": ("model.py", "return scale *", "return 2 * scale *", "`model`"),
    "a rare branch": ("model.py", "return 1.0", "return 2.0", "`rare`"),
    "a cached function": (
        "model.py",
        "cached():\n    return 0.0",
        "cached():\n    return 1.",
        "`cached`",
    ),
    "a helper": ("helpers.py", "1 / mean", "1.1 / mean", "`helpers.service`"),
    "a helper's constant": ("helpers.py", "FLOOR = 0.0", "FLOOR = 0.1", "FLOOR`"),
    "a late import": ("lazy.py", "0.0", "0.25", "the text of lazy"),
    "a data file": ("extra.txt", "0", "1", "came out otherwise"),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_change_is_named_and_the_old_runs_serve_again_once_it_is_undone(folder, change):
    file, old, new, name = CHANGES[change]
    first = ask()
    edit(folder / file, old, new)
    changed = ask()
    assert changed.reused == 0
    assert changed == ask(store=None)
    assert name in said(changed)
    assert is_all_reused(ask())
    runs = seqsel.read_store("study.runs")
    assert runs.current.sum() >= sum(changed.observations.values())
    assert (~runs.current).sum() >= sum(first.observations.values())

    (folder / file).write_text(FILES[file])
    undone = ask()
    assert undone == first
    assert is_all_reused(undone)


HARMLESS = {
    "nothing": ("model.py", "import random", "import random"),
    "a comment at the top": ("model.py", "import random", "# A desk.\n\n\nimport random"),
    "a comment in a helper's file": ("helpers.py", "FLOOR = ", "# Minutes.\nFLOOR = "),
    "a comment in a late import": ("lazy.py", "NOTHING", "# None.\nNOTHING"),
    "an unused constant": ("model.py", "UNUSED = 1", "UNUSED = 2"),
    "an unused helper": ("helpers.py", "return 1\n", "return 2\n"),
    "a new function": ("model.py", "def rare(", "def report():\n    print(RATE)\n\n\ndef rare("),
    "what a log holds": ("model.py", "LOG = []", "LOG = [1, 2]"),
}


@pytest.mark.parametrize("change", HARMLESS)
def test_an_edit_elsewhere_loses_nothing_and_warnings_name_todays_lines(folder, change):
    file, old, new = HARMLESS[change]
    ask()
    edit(folder / file, old, new)
    again = ask()
    assert is_all_reused(again)
    assert "changed" not in said(again)
    fresh = ask(store=None)
    assert again == fresh
    assert again.to_dict()["notes"] == fresh.to_dict()["notes"]
    line = (folder / "model.py").read_text().splitlines().index("    layout = random.Random(5)")
    assert f"model.py:{line + 1}" in again.warnings[0] or f"line {line + 1}" in again.warnings[0]


@pytest.mark.parametrize("workers", [None, 2])
@pytest.mark.parametrize("checks", [True, False])
def test_logs_that_the_model_fills_are_no_change(checks, workers):
    module = new_kernel()
    first = ask(module, checks=checks, workers=workers)
    for seed in range(60):
        module.model(seed, clerks=5)
    again = ask(module, checks=checks)
    assert is_all_reused(again)
    assert again.means == first.means
    assert is_all_reused(ask(checks=checks))


def test_a_value_that_is_set_in_another_cell_is_a_change():
    module = new_kernel()
    ask(module)
    module.g.customers = 25
    assert "`g.customers`" in said(ask(module))
    sys.modules["lazy"].NOTHING = 1.0
    assert ask(module).reused == 0


def test_another_version_of_a_library_is_a_change(monkeypatch):
    ask()
    monkeypatch.setattr(simpy, "__version__", "99.0")
    result = ask()
    assert result.reused == 0
    assert "the version of simpy" in said(result)


@pytest.mark.parametrize("workers", [None, 2])
def test_a_change_in_the_data_of_the_pick_alone_is_caught(folder, workers):
    clerks = (2, 8, 3, 4, 5)
    (folder / "extra.txt").write_text("0 0 0 1 2 3 0 0 0")
    assert ask(clerks=clerks).best == "clerks=8"
    (folder / "extra.txt").write_text("0 0 0 1 2 3 0 0 9")
    result = ask(clerks=clerks, workers=workers, trace="run.trace")
    assert result == ask(clerks=clerks, store=None)
    assert result.reused == 0
    assert "came out otherwise" in said(result)
    assert seqsel.load("run.trace").run() == result


def test_runs_from_before_and_after_a_change_of_data_never_mix(folder):
    ask(clerks=(2, 3))
    (folder / "extra.txt").write_text("1 1 1 1 1 1 1 1 1")
    ask(clerks=(4, 5))
    (folder / "extra.txt").write_text(FILES["extra.txt"])
    ask(clerks=(6, 7))
    clerks = (2, 4, 3, 6, 5, 7)
    result = ask(clerks=clerks)
    assert result == ask(clerks=clerks, store=None)
    assert result.reused > 0


def test_a_search_explores_again_if_its_pick_was_stale(folder):
    def model(seed, x, y):
        best = float((folder / "best.txt").read_text()) * ((x, y) == (7, 12))
        return (x - 7) ** 2 + (y - 12) ** 2 + best + noise(seed)

    def search(store):
        over = {"x": range(20), "y": range(20)}
        question = {"goal": "min", "delta": 0.5, "seed": 2, "store": store}
        return seqsel.search(seqsel.replications(model), over, **question)

    (folder / "best.txt").write_text("0")
    assert search("study.runs").best == "x=7, y=12"
    (folder / "best.txt").write_text("9")
    assert search("study.runs") == search("empty.runs")


def noise(seed):
    return random.Random(seed).gauss(0, 1)


class Scenario:
    """As many public models have it: one object holds the options, the streams and the results."""

    def __init__(self, beds):
        self.beds = beds
        self.ward = None
        self.stays = []


class Porter:
    def walk(self):
        return FILES


def ward(seed, scenario):
    scenario.staff = [Porter() for _ in range(seed % 100)]
    scenario.rng = np.random.default_rng(seed)
    scenario.ward = simpy.Resource(simpy.Environment(), scenario.beds)
    scenario.stays = scenario.rng.exponential(10 / scenario.beds, 9).tolist()
    return scenario.stays


@pytest.mark.parametrize("checks", [True, False])
def test_an_option_that_the_model_writes_to_is_still_the_same_design(checks):
    def designs(scenarios):
        system = seqsel.replications(ward)
        return {each.beds: system.bind({"scenario": each}) for each in scenarios}

    question = {"goal": "min", "delta": 1, "seed": 3, "checks": checks}
    used = [Scenario(1), Scenario(2)]
    first = seqsel.select(designs(used), store="study.runs", **question)
    for scenarios in (used, [Scenario(1), Scenario(2)]):
        again = seqsel.select(designs(scenarios), store="study.runs", **question)
        assert again == first
        assert is_all_reused(again)
    other = seqsel.select(designs([Scenario(3), Scenario(4)]), store="study.runs", **question)
    assert other.reused == 0


def test_a_notebooks_cells_can_be_run_again_in_another_order():
    from IPython.core.interactiveshell import InteractiveShell

    model = "def model(seed, n):\n    return random.Random(seed).gauss(MEAN * n, 1)"
    question = (
        "result = seqsel.select(seqsel.grid(seqsel.replications(model), n=[1, 2]), goal='min', "
        "delta=1, store='study.runs')"
    )
    results = []
    main = sys.modules["__main__"]
    for cells in (["MEAN = 3", model], ["other = 1", f"# A model.\n{model}", "MEAN = 3"]):
        shell = InteractiveShell(user_module=types.ModuleType("__main__"))
        try:
            for cell in ["import random, seqsel", *cells, question]:
                shell.run_cell(cell, store_history=False).raise_error()
        finally:
            sys.modules["__main__"] = main
        results.append(shell.user_ns["result"])
    assert results[0] == results[1]
    assert is_all_reused(results[1])


SCRIPT = """import random
import helpers
STAFF = 1
SIZE = 40
waits = [helpers.service(1 / STAFF) for _ in range(SIZE)]
tips = [random.random() for _ in range(3)]
"""


def command(line):
    words = f"{line} --vary STAFF=4..8 --store study.runs --json".split()
    words = [word.replace("~", " ") for word in words]
    done = subprocess.run([sys.executable, "-m", "seqsel", *words], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_new_processes_share_a_scripts_runs_on_the_command_line(folder):
    (folder / "shop.py").write_text(SCRIPT)
    table = command("what-if shop.py --metric waits --precision 0.004 --seed 1")
    (folder / "shop.py").write_text(f"# A shop.\n\n{SCRIPT}")
    pick = command("run shop.py --cheapest STAFF --limit 90%~of~waits~<=~0.5~+-~2%")
    assert (table["reused"], pick["best"]) == (0, "STAFF=5")
    assert pick["reused"] == sum(pick["observations"].values())
    found = command("search shop.py --min --metric waits --delta 0.02")
    assert found["reused"] == found["observations"]


def ask_script(metric, store="study.runs"):
    forget_modules()
    designs = seqsel.grid(seqsel.script("shop.py", metric=metric), STAFF=[1, 2])
    return seqsel.what_if(designs, precision=1, seed=1, store=store, crn="matched")


def test_a_new_expression_on_a_script_is_run_once_and_added(folder):
    (folder / "shop.py").write_text(SCRIPT)
    ask_script({"wait": "waits"})
    both = {"renamed": "waits", "longest": "max(waits)", "tip": lambda ns: ns["tips"][0]}
    assert ask_script(both).reused == 0
    again = ask_script(both)
    assert is_all_reused(again)
    assert again == ask_script(both, store=None)
    assert is_all_reused(ask_script("max(waits)"))
    runs = seqsel.read_store("study.runs")
    assert not runs.duplicated(["STAFF", "seed"]).any()
    assert (runs.longest > runs.renamed).all()


@pytest.mark.parametrize(
    ("file", "old", "new", "name"),
    [
        ("shop.py", "SIZE = 40", "SIZE = 41", "`SIZE`"),
        ("shop.py", "tips = ", "waits.sort()\ntips = ", "the text of the script"),
        ("helpers.py", "FLOOR = 0.0", "FLOOR = 0.5", "the text of helpers"),
    ],
)
def test_an_edit_to_a_script_or_its_imports_is_named(folder, file, old, new, name):
    (folder / "shop.py").write_text(SCRIPT)
    ask_script("waits")
    edit(folder / file, old, new)
    result = ask_script("waits")
    assert result.reused == 0
    assert name in said(result)


@pytest.mark.parametrize(("procedure", "moves"), [(seqsel.Auto(), False), (seqsel.KN(), True)])
def test_only_the_published_procedures_count_a_scripts_lines_from_its_top(folder, procedure, moves):
    means = []
    for top in ("", "# A shop.\n"):
        (folder / "shop.py").write_text(top + SCRIPT)
        designs = seqsel.grid(seqsel.script("shop.py", metric="mean(waits)"), STAFF=[1, 2])
        question = {"goal": "min", "delta": 0.2, "seed": 1, "crn": "matched"}
        means.append(seqsel.select(designs, procedure=procedure, **question).means)
    assert (means[0] != means[1]) == moves
