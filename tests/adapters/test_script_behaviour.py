"""What a script does with its values, its options and the process that it runs in."""

import argparse
import importlib
import logging
import multiprocessing
import os
import sys
import warnings
from functools import partial
from itertools import islice
from pathlib import Path

import cloudpickle
import numpy as np
import pytest
from scipy import stats

import seqsel

QUESTION = {"delta": 1, "goal": "min", "procedure": seqsel.KN(n0=5), "seed": 1}
DATA = "import dataclasses as d\n@d.dataclass\nclass P:\n    N: int = 1\n"
PARSER = "import argparse\np = argparse.ArgumentParser()\n"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("shop_settings.py").write_text("N = 5")


def shop(text, metric="out", **options):
    Path("shop.py").write_text(text)
    return seqsel.script("shop.py", metric=metric, **options)


def runs(text, count=1, **options):
    return list(islice(shop(text)(np.random.default_rng(1), **options), count))


def race(text, workers=None):
    systems = seqsel.grid(shop(f"{text}\nimport random\nout += random.random()"), N=[7, 2])
    return seqsel.select(systems, workers=workers, **QUESTION)


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ("N = 1\nfrom shop_settings import *\nout = N", 2),
        ("N = 1\nfrom shop_settings import *\nN *= 60\nout = N", 2),
        ("try:\n    from shop_settings import N\nexcept ImportError:\n    N = 1\nout = N", 2),
        ("N = 1\nglobals().update(N=5)\nout = N", 2),
        ("N = 1\nout = (N := 5)", 2),
        ("N = 1\nmatch 5:\n    case N: out = N", 3),
        ("N = 1\nwhile True:\n    N = out = 5\n    break", 2),
        ("class g: N = 1\nsetattr(g, 'N', 5)\nout = g.N", 2),
        ("class g: N = 1\nclass h: pass\nh.N = 5\ng.N = h.N\nout = g.N", 4),
        ("class g: N = 1\nc = g()\nc.N = 5\nout = c.N", 3),
        ("class g:\n    N = 1\n    def __init__(self, N=5): self.N = N\nout = g().N", 4),
        (DATA + "def main(): return P(5).N\nout = main()", 6),
        (DATA + "out = P(**{'N': 5}).N", 5),
        ("import typing\nclass P(typing.NamedTuple): N: int = 1\nout = P(5).N", 3),
        (PARSER + "p.add_argument('--N')\na = p.parse_args()\nout = a.N = 5", 5),
    ],
)
def test_a_value_that_is_set_again_is_refused_with_its_line(text, line):
    with pytest.raises(seqsel.InputError, match=f"N again by line {line} of shop.py, to 5"):
        race(text)


def test_so_is_one_in_a_script_that_exits_and_on_workers():
    text = "N = 1\ndef main():\n    global N\n    N = 5\n    raise SystemExit\nmain()"
    with pytest.raises(seqsel.InputError, match="by the end of the run, to 5"):
        race(text, workers=1)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("N = 1\nmatch 'day':\n    case 'day': N = 5\nout = N", 7),
        ("N = 1\nfrom shop_settings import *\nN = 2\nout = N", 7),
        ("'Doc.'\nfrom __future__ import annotations\nN = 1\nout = N\ndel N", 7),
        ("N = 1\nfor _ in range(3): N -= 1\nout = N", 4),
        ("N = 1\ndef sell():\n    global N\n    N = max(N - 2, 0)\nsell()\nout = N", 5),
        ("N = 1\ndef unused():\n    global N\n    N = 5\nout = N", 7),
        ("class g: N = 1\nclass W:\n    def __init__(s): s.N = 3\nout = g.N + W().N", 10),
        ("class g: N = 1\nout = g.N + dict(N=3)['N']", 10),
        ("class g: N = 1\nclass g: N = 2\nout = g.N", 7),
        ("class g:\n    N = 1\n    N = N * 2\nc = g()\ng.N += 1\nout = c.N", 15),
        ("class W:\n    N = 1\n    def __init__(s): s.N = [0] * W.N\nout = len(W().N)", 7),
        (DATA + "import copy\np = copy.deepcopy(P())\np.N *= 2\nout = p.N", 14),
        (DATA.replace("dataclass\n", "dataclass(slots=True, frozen=True)\n") + "out = P().N", 7),
        (DATA + "import cloudpickle as c\nout = c.loads(c.dumps(P))().N", 7),
    ],
)
def test_a_value_that_is_kept_or_worked_on_raises_no_alarm(text, expected):
    result = race(text)
    assert (int(result.means["N=7"]), list(result.warnings)) == (expected, [])


def test_instances_that_keep_their_own_value_are_warned_of():
    [warning] = race(DATA + "out = P().N - P(5).N").warnings
    assert "Some instances of P have their own N" in warning


@pytest.mark.parametrize("declared", ["default_factory=list", "default=None"])
@pytest.mark.parametrize("value", [[1, 2], np.array([1, 2])], ids=["list", "array"])
def test_each_instance_of_a_dataclass_gets_its_own_copy(declared, value):
    text = DATA.replace("int = 1", f"list = d.field({declared})")
    assert runs(text + "a = P()\na.N[0] = 10\nout = sum(a.N) + sum(P().N)", 2, N=value) == [15, 15]


@pytest.mark.parametrize(
    ("added", "used", "options"),
    [
        ("'--desks', type=int, default=1", "a.desks", {"desks": 6}),
        ("'desks', type=lambda text: 2 * int(text)", "a.desks", {"desks": 3}),
        ("'-d', '--open-desks', required=True", "a.open_desks", {"open-desks": 6}),
        ("'--fast', action='store_true'", "6 * a.fast", {"fast": True}),
        ("'--rule', choices=['1', '2']", "6 * (a.rule == '2')", {"rule": 2}),
        ("'--crews', type=int, nargs='+'", "sum(a.crews)", {"crews": [2, 4]}),
    ],
)
def test_an_argparse_option_is_varied(added, used, options):
    plain = argparse.ArgumentParser.parse_known_args
    Path("shop_cli.py").write_text(f"{PARSER}p.add_argument({added})")
    text = f"from shop_cli import p\ndef main():\n    a = p.parse_args()\n    return {used}\n"
    assert runs(text + "out = main()", **options) == [6]
    assert argparse.ArgumentParser.parse_known_args is plain


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PARSER + "p.add_argument('--NN')\np.parse_args()\nout = 0", "Did you mean 'NN'"),
        ("def main():\n    for i, N in enumerate([4]): pass", r"line 2.*`for N in \[CHOSEN\]:`"),
        ("M = 1\ndef main():\n    N = 2", "move it to the top level"),
    ],
)
def test_a_name_out_of_reach_is_refused_with_the_cure(text, message):
    with pytest.raises(seqsel.InputError, match=message):
        race(text)


def test_a_wrong_name_is_told_the_likeliest_of_many():
    constants = "".join(f"RATE_{i} = {i}\n" for i in range(20))
    Path("many.py").write_text(f"{constants}SEED = 1\nclass g:\n    beds = 2")
    with pytest.raises(seqsel.InputError, match="Choose from 'SEED'"):
        seqsel.script("many.py", metric="SEED", seed="THE_RANDOM_SEED")
    with pytest.raises(seqsel.InputError, match=r"write beds in place of g\.beds"):
        seqsel.grid(seqsel.script("many.py", metric="SEED"), **{"g.beds": [1, 2]})


@pytest.mark.parametrize(
    "loop", ["for run in range(3):\n", "run = 0\nwhile run < 3:\n    run += 1\n"]
)
def test_the_advice_on_a_counted_seed_keeps_the_counter_and_works(loop):
    text = f"import random\nN, xs = 1, []\n{loop}    random.seed(run)\n    xs += [random.random()]"
    text += "\nout = N + len({*xs}) + xs[0]"
    with pytest.raises(seqsel.ModelError, match=r"top-level constant SEED.*`SEED \+ run`"):
        race(text)
    mended = shop("SEED = 0\n" + text.replace("(run)", "(SEED + run)"), seed="SEED")
    result = seqsel.select(seqsel.grid(mended, N=[7, 2]), **QUESTION)
    assert (int(result.means["N=2"]), list(result.warnings)) == (5, [])


def test_an_argparse_option_can_take_the_seed():
    text = PARSER + "p.add_argument('--seed', type=int, default=1)\nN = 1\nimport random\n"
    text += "random.seed(p.parse_args().seed)\nout = N + random.random()"
    with pytest.raises(seqsel.ModelError, match="--seed-name seed,"):
        race(text)
    assert seqsel.select(seqsel.grid(shop(text, seed="seed"), N=[7, 2]), **QUESTION).best == "N=2"


@pytest.mark.parametrize(
    "helper",
    ["from shop import N\ndef work(): return N", "def work():\n    import shop\n    return shop.N"],
)
def test_a_helper_that_imports_the_script_gets_the_value(helper):
    Path("shop_helper.py").write_text(helper)
    text = "N = 1\nout = 0\nif __name__ == '__main__':\n"
    result = race(text + "    import shop_helper\n    out = shop_helper.work()")
    assert (int(result.means["N=7"]), list(result.warnings)) == (7, [])


def test_a_spawned_process_gets_the_value_in_each_run():
    multiprocessing.set_start_method(None, force=True)
    text = DATA + (
        "import multiprocessing as m\n"
        "def work(): return P()\n"
        "if __name__ == '__main__':\n"
        "    m.set_start_method('spawn')\n"
        "    with m.Pool(1) as pool: out = pool.apply_async(work).get(30).N"
    )
    assert runs(text, 2, N=7) == [7, 7]


PLANT = """
import dataclasses, enum, functools
Rule = enum.Enum("Rule", "FIFO SPT")
seen = []
@dataclasses.dataclass
class Plan:
    rule: Rule
    stock: int = 3
class Mode: pass
FAST = Mode()
def count(): return len(seen)
counts = {"all": lambda: len(seen)}
"""


@pytest.fixture
def plant(tmp_path, monkeypatch):
    Path("shop_plant.py").write_text(PLANT)
    monkeypatch.syspath_prepend(tmp_path)
    yield importlib.import_module("shop_plant")
    del sys.modules["shop_plant"]


@pytest.mark.parametrize("is_shipped", [False, True])
@pytest.mark.parametrize(
    ("make", "check"),
    [
        (lambda p: p.Rule.SPT, "X is Rule.SPT"),
        (lambda p: {p.Rule.SPT: ([1],)}, "X[Rule.SPT][0].pop()"),
        (lambda p: np.array([p.Rule.SPT]), "X[0] is Rule.SPT"),
        (lambda p: (np.zeros(2),), "np.add(X[0], 1, out=X[0])[0]"),
        (lambda p: p.Plan(p.Rule.SPT), "X == Plan(Rule.SPT) and not setattr(X, 'stock', 0)"),
        (lambda p: partial(p.count), "X()"),
    ],
)
def test_each_run_has_its_own_options_and_modules(plant, make, check, is_shipped):
    value = make(plant)
    if is_shipped:
        cloudpickle.register_pickle_by_value(plant)
        value = cloudpickle.loads(cloudpickle.dumps(value))
        cloudpickle.unregister_pickle_by_value(plant)
    text = "import numpy as np\nfrom shop_plant import *\nX = 0\nseen.append(1)\n"
    assert runs(text + f"out = len(seen) + 10 * ({check})", 3, X=value) == [11] * 3


@pytest.mark.parametrize(
    ("make", "text"),
    [
        (lambda p: p.FAST, "from shop_plant import *\nX = 0\nis_own = X is FAST"),
        (lambda p: p.counts["all"], "from shop_plant import *\nX = 0\nis_own = X() == len(seen)"),
        (lambda p: p.Rule.SPT, "X = 0\nfrom shop_plant import *\nis_own = X is Rule.SPT"),
    ],
)
def test_a_module_that_an_option_must_keep_is_warned_of_if_it_matters(plant, make, text):
    text += "\nimport random\nN = 1\nseen.append(1)\nout = N + random.random() + len(seen)"
    systems = seqsel.grid(shop(text + "\nassert is_own"), X=[make(plant)], N=[1, 90])
    assert any("run again" in each for each in seqsel.select(systems, **QUESTION).warnings)


@pytest.mark.parametrize("law", [stats.norm().rvs, np.random.default_rng(1).normal])
def test_a_generator_in_an_option_is_not_copied(law):
    assert len({*runs("X = 0\nimport copy\nY = 0\nout = X() - Y()", 3, X=law, Y=law)} - {0}) == 3


@pytest.mark.parametrize(
    "line",
    [
        "sys.stdout = io.TextIOWrapper(sys.stdout.buffer, encoding='utf-8')",
        "sys.stdout = io.TextIOWrapper(sys.__stdout__.buffer)",
        "sys.stdout = codecs.getwriter('utf-8')(sys.stdout.detach())",
        "sys.stderr = io.TextIOWrapper(sys.stderr.detach())",
        "sys.stdin = io.TextIOWrapper(sys.stdin.buffer)",
        "sys.stdout = open(sys.stdout.fileno(), 'w'); sys.exit()",
    ],
)
def test_the_callers_streams_outlive_a_script_that_wraps_them(line, capfd):
    assert runs(f"import codecs, io, sys\nout = 1\n{line}\nprint('muted')", 3) == [1] * 3
    print("out")
    print("err", file=sys.stderr)
    assert capfd.readouterr() == ("out\n", "err\n")


@pytest.mark.parametrize(
    "setting_up",
    [
        "log.addHandler(logging.FileHandler('log')); log.setLevel(10); log.propagate = False",
        "logging.basicConfig(filename='log', level=10, force=True)",
    ],
)
def test_logging_and_settings_are_as_they_were(setting_up, monkeypatch):
    def state():
        loggers = logging.root, logging.getLogger("shop")
        logs = [(x.handlers[:], x.level, x.propagate, x.isEnabledFor(40)) for x in loggers]
        return logs, dict(os.environ), warnings.filters[:], np.geterr()

    monkeypatch.setenv("SHOP", "a")
    before = state()
    text = (
        f"import logging, numpy, os, warnings\nlog = logging.getLogger('shop')\n{setting_up}\n"
        "log.info('open')\nlogging.disable()\nos.environ['SHOP'] += 'b'\nos.environ['NEW'] = ''\n"
        "warnings.simplefilter('error')\nnumpy.seterr(all='raise')\nout = len(os.environ['SHOP'])"
    )
    assert runs(text, 3) == [2] * 3
    assert (Path("log").read_text().count("open"), state()) == (3, before)
