"""Plain scripts, from Python and from the command line."""

import importlib
import math
import pickle
import random
import re
import subprocess
import sys
import textwrap
from itertools import islice
from pathlib import Path

import numpy as np
import pytest

import seqsel
from seqsel.adapters.metric import Expression

ROOT = Path(__file__).parents[2]
QUESTION = {"delta": 0.2, "goal": "min", "procedure": seqsel.KN(n0=10), "seed": 1}
SHOP = """
import random, sys
RANDOM_SEED = 42
TILLS = 1
waits = []
if __name__ == "__main__":
    random.seed(RANDOM_SEED)
    print("open")
    print("busy", file=sys.stderr)
    waits += [random.expovariate(TILLS) for _ in range(5)]
"""
FLAGS = "--vary TILLS=1,2,3 --seed-name RANDOM_SEED --metric sum(waits)/5"
ASKED = "--min --delta 0.2 --seed 1 --procedure KN(n0=10)"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(text, name="shop.py"):
    Path(name).write_text(textwrap.dedent(text))
    return name


def runs(text, metric, count=1, **options):
    system = seqsel.script(saved(text), metric=metric)
    return list(islice(system(np.random.default_rng(1), **options), count))


def command(line, **options):
    arguments = [sys.executable, "-m", "seqsel", *line.split()]
    return subprocess.run(arguments, capture_output=True, text=True, timeout=100, **options)


def retyped():
    def shop(seed, TILLS):
        rng = random.Random(seed)
        return sum(rng.expovariate(TILLS) for _ in range(5)) / 5

    return seqsel.select(seqsel.grid(seqsel.replications(shop), TILLS=[1, 2, 3]), **QUESTION)


@pytest.mark.parametrize("workers", [None, 2])
def test_a_script_gives_what_its_retyped_function_does_and_prints_nothing(workers, capfd):
    shop = seqsel.script(saved(SHOP), metric=lambda ns: sum(ns["waits"]) / 5, seed="RANDOM_SEED")
    Path("shop.py").unlink()
    before = sys.modules["__main__"], sys.argv, sys.stdout, list(sys.path)
    result = seqsel.select(seqsel.grid(shop, TILLS=[1, 2, 3]), workers=workers, **QUESTION)
    assert result == retyped()
    assert capfd.readouterr() == ("", "")
    assert (sys.modules["__main__"], sys.argv, sys.stdout, sys.path) == before


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("N = 1\nout = 2 * N", 14),
        ("N: int = 1\nout = N", 7),
        ("N, M = 1, 2\nout = N + M", 9),
        ("N = M = 1\nout = N + M", 8),
        ("N = 1\nN = N * 60\nN += 1\nout = N", 421),
        ("N = int(input())\nout = N", 7),
        ("N = 1\nif __name__ == '__main__':\n    N = 2\n    out = N", 7),
        ("N = 1\ndef f(n=N):\n    N = 100\n    return n + N\nout = f()", 107),
        ("import sys\nN = 1\nout = N\nsys.exit()\nout = 0", 7),
        ("import argparse\nargparse.ArgumentParser().parse_args()\nN = 1\nout = N", 7),
        ("import pickle\nclass A: pass\npickle.dumps(A())\nN = 1\nout = N", 7),
        ("class g:\n    N = 1\n    M = 2 * N\nout = g.M", 14),
        ("import dataclasses as d\n@d.dataclass\nclass P:\n    N: int = 1\nout = P().N", 7),
        ("N = 1\nclass Patient:\n    N = 0\nout = N + Patient.N", 7),
    ],
)
def test_top_level_assignments_are_replaced(text, expected):
    assert runs(text, "out", N=7) == [expected]


def test_each_run_starts_afresh_with_its_neighbours_and_options():
    saved("seen = []", "shop_records.py")
    text = "from shop_records import seen\nJOBS = []\nseen.append(JOBS.pop())"
    assert runs(text, "sum(seen)", 3, JOBS=[1, 2]) == [2, 2, 2]


def test_the_users_modules_start_afresh_wherever_they_are(tmp_path, monkeypatch):
    for folder in ("src", "model/parts", "elsewhere"):
        Path(folder).mkdir(parents=True)
    for name in ("src/shop_far.py", "model/shop_near.py", "model/parts/till.py"):
        saved("seen = [1]", name)
    saved("seen = [99]", "elsewhere/shop_near.py")
    monkeypatch.syspath_prepend(tmp_path / "elsewhere")
    monkeypatch.delitem(sys.modules, "shop_near", raising=False)
    callers = importlib.import_module("shop_near")
    text = """
        import os, sys
        sys.path.insert(0, "src")
        import shop_far, shop_near
        from parts import till
        for module in (shop_far, shop_near, till):
            module.seen.append(10)
        out = sum(shop_far.seen + shop_near.seen + till.seen)
        os.chdir("src")
        """
    system = seqsel.script(saved(text, "model/shop.py"), metric="out")
    assert list(islice(system(np.random.default_rng(1)), 3)) == [33, 33, 33]
    assert (sys.modules.pop("shop_near"), callers.seen) == (callers, [99])
    assert Path.cwd() == tmp_path


def test_an_option_from_a_neighbour_is_still_that_neighbours(tmp_path, monkeypatch):
    saved("import enum\nRule = enum.Enum('Rule', 'FIFO LIFO')", "shop_rules.py")
    monkeypatch.syspath_prepend(tmp_path)
    rules = importlib.import_module("shop_rules")
    text = "from shop_rules import Rule\nRULE = Rule.FIFO\nout = 2 + (RULE is Rule.LIFO)"
    assert runs(text, "out", RULE=rules.Rule.LIFO) == [3]
    del sys.modules["shop_rules"]


@pytest.mark.parametrize(
    ("text", "metric", "warning"),
    [
        ("def main():\n    N = 2\n    return N\nout = main()", "out", "never reads"),
        ("out = 0", "out + N", None),
        ("def f():\n    return N\nday = f()\nN = 1\nout = day + f()", "out", "lines 3, 7"),
        ("if N > 2:\n    N = 2\nout = N", "out", "lines 3, 5"),
        ("import sys\nif sys.argv[1:]:\n    N = int(sys.argv[1])\nout = N", "out", None),
        ("out = N + random.Random(7).random()", "out", "at line 4 has the same seed"),
    ],
)
def test_what_would_make_a_varied_script_mislead_is_warned_of(text, metric, warning):
    script = saved(f"import random\nnoise = random.random()\nN = 1\n{text}")
    systems = seqsel.grid(seqsel.script(script, metric=f"noise + {metric}"), N=[1, 2])
    warnings = seqsel.select(systems, **QUESTION).warnings
    assert [warning in each for each in warnings] == ([True] if warning else [])


def test_the_command_reads_true_and_false_and_shows_further_metrics():
    saved("import random\nLANE = True\nwait = random.random() + (0 if LANE else 5)\nn = 7")
    said = command("run shop.py --vary LANE=false,true --metric wait --metric n --min --delta 1")
    assert said.stdout.startswith("Selected: LANE=True ")
    assert "Other means of LANE=True: n 7 (rough)." in said.stdout


@pytest.mark.parametrize("metric", ["log", "max(log)", "list(map(list, log))"])
@pytest.mark.parametrize("is_named", [False, True])
def test_the_advice_on_a_log_of_rows_is_to_pick_the_field(metric, is_named):
    path = saved("import random\nN = 1\nlog = [(t, N + random.random()) for t in range(5)]")

    def ask(expression):
        if is_named:
            systems = seqsel.grid(seqsel.script(path, metric={"wait": expression}), N=[1, 2])
            return seqsel.what_if(systems, metric="wait", budget=20, seed=1)
        systems = seqsel.grid(seqsel.script(path, metric=expression), N=[1, 2])
        return seqsel.what_if(systems, budget=20, seed=1)

    with pytest.raises(seqsel.ModelError, match="pick the field") as refused:
        ask(metric)
    advice = str(refused.value).split("`")[1]
    [mean] = ask(advice).means["N=1"].values()
    assert 1 < mean < 2


def test_resuming_without_the_seeds_name_is_refused():
    def shops(seed):
        return seqsel.grid(seqsel.script(saved(SHOP), metric="sum(waits)", seed=seed), TILLS=[1, 2])

    seqsel.select(shops("RANDOM_SEED"), budget=30, trace="t", **QUESTION)
    with pytest.raises(seqsel.ModelError, match="--seed-name RANDOM_SEED"):
        seqsel.resume("t", shops(None), budget=1000).run()


def test_several_metrics_give_a_dict():
    metric = {"most": lambda ns: max(ns.items), "some": "sum(x > N for x in items)"}
    assert runs("N = 1\nitems = [1, 5, 9]", metric, N=4) == [{"most": 9, "some": 2}]
    assert pickle.loads(pickle.dumps(Expression("2 * N")))({"N": 4}) == 8


def test_plots_neither_block_nor_pile_up(monkeypatch):
    import matplotlib.pyplot as plt

    monkeypatch.setattr(plt, "show", blocking := lambda: pytest.fail("It would block"))
    before = plt.get_fignums()
    text = "from matplotlib.pyplot import *\nplot([1])\nshow()\nlines = len(gca().lines)"
    assert runs(text, "lines", 2) == [1, 1]
    assert (plt.get_fignums(), plt.show) == (before, blocking)


@pytest.mark.parametrize(
    ("text", "changes", "message"),
    [
        (SHOP, {"seed": "RANDOM_SED"}, "Did you mean 'RANDOM_SEED'"),
        (SHOP.replace("TILLS", "N_TILLS"), {}, "Did you mean 'N_TILLS'"),
        (SHOP, {"metric": "max(wait)"}, "Did you mean 'waits'"),
        (SHOP, {"metric": lambda ns: ns["wiats"]}, "Did you mean 'waits'"),
        (SHOP, {"metric": "max(waits"}, "not a Python expression"),
        (SHOP, {"seed": "TILLS"}, "cannot be varied too"),
        (SHOP + "for TILLS in (1, 2): pass", {}, "in a loop at line 11"),
        (SHOP + "def main():\n    global TILLS\n    TILLS = 4\nmain()", {}, "line 14 of shop.py"),
        ("RANDOM_SEED = 1\nclass g:\n    TILLS = 1\ng.TILLS = 4", {}, "again by line 4"),
        (SHOP.replace("= 42", "= [1, 2]").replace("SEED)", "SEED[0])"), {"seed": None}, "line 7"),
        (SHOP + "if", {}, "line 11"),
        (SHOP + "sys.exit('No stock')", {}, "No stock"),
        (SHOP, {"seed": None}, "--seed-name RANDOM_SEED"),
        (SHOP.replace("(RANDOM_SEED)", "(42)"), {}, "seed at line 7 from a top-level constant"),
        (
            "import numpy\nS = 3\nTILLS = 1\nwaits = numpy.random.default_rng(S).poisson(9, 5)",
            {"seed": None},
            "--seed-name S,",
        ),
    ],
)
def test_a_mistake_names_its_cure(text, changes, message):
    def select():
        options = {"metric": "max(waits)", "seed": "RANDOM_SEED"} | changes
        seqsel.select(seqsel.grid(seqsel.script(saved(text), **options), TILLS=[1, 2]), **QUESTION)

    with pytest.raises(seqsel.SeqselError, match=message):
        select()


def test_the_command_traces_resumes_and_debugs():
    saved(SHOP)
    assert command(f"run shop.py {FLAGS} {ASKED} --budget 20 --trace run.trace").returncode == 3
    resumed = command(f"run shop.py {FLAGS} --resume run.trace --budget 9999")
    # But for the metric's name, in the headline and above the table.
    assert resumed.stdout.splitlines()[-4:] == str(retyped()).splitlines()[-4:]
    assert resumed.stderr == ""
    debugged = command(f"debug shop.py {FLAGS} {ASKED}", input="continue\n")
    assert f"Selected {retyped().best}" in debugged.stdout.replace(":", "")


def test_the_flag_that_a_run_without_a_value_is_advised_works():
    saved("import random\nN = 1\nx = random.gauss(N, 1) if random.random() < 0.8 else None\n")
    line = "run shop.py --vary N=1,5 --metric x --min --delta 1 --seed 1"
    assert "--missing skip" in " ".join(command(line).stderr.split())
    assert "passed over" in " ".join(command(f"{line} --missing skip").stdout.split())


def test_a_traceback_shows_the_scripts_own_line():
    saved(SHOP + "    RULE = 'fifo'\n    {'fifo': 1}[RULE]  # the rule\n")
    done = command(f"run shop.py {FLAGS} --vary RULE=fifo,lifo {ASKED}")
    assert done.returncode == 1
    assert re.search(r'shop.py", line 12, in <module>\n.*# the rule', done.stderr)
    files = re.findall(r'File "(.*)", line', done.stderr)
    assert {Path(file).name for file in files} == {"shop.py"}


def test_the_manuals_command_picks_the_crew_that_queueing_theory_does():
    def profit(crew):
        weights = np.cumprod([1, *((12 - n) / 10 * 2 / min(n + 1, crew) for n in range(12))])
        return 100 * (12 - weights @ np.arange(13) / math.fsum(weights)) - 40 * crew

    manual = (ROOT / "docs/scripts.md").read_text()
    line = re.search(r"^seqsel (run examples/machine_shop.py .*)", manual, re.MULTILINE)[1]
    best = f"REPAIRERS={max(range(1, 6), key=profit)}"
    assert f"selects `{best}`" in manual
    assert command(line, cwd=ROOT).stdout.startswith(f"Selected: {best} ")
