"""Notebooks, and scripts that were exported or pasted from them."""

import json
import os
import traceback
from pathlib import Path

import numpy as np
import pytest
from IPython.core.inputtransformer2 import TransformerManager

import seqsel
from seqsel.cli.model_file import load_systems

QUESTION = {"delta": 1, "goal": "min", "seed": 1}
START = "import random, simpy\nN = 1\n"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def notebook(*texts, name="shop.ipynb"):
    """Save a heading and then `texts`, so that the first of them is cell 2."""
    cells = [{"cell_type": "markdown", "source": "# Shop\nN = 99"}]
    cells += [{"cell_type": "code", "source": text.splitlines(keepends=True)} for text in texts]
    Path(name).write_text(json.dumps({"cells": cells, "nbformat": 4}))
    return name


def value(path):
    return next(seqsel.script(path, metric="out")(np.random.default_rng(1), N=7))


def race(*texts, **options):
    systems = seqsel.grid(seqsel.script(notebook(*texts), metric="out"), N=[1, 4])
    return seqsel.select(systems, **QUESTION | options)


@pytest.mark.parametrize("form", ["notebook", "exported", "pasted"])
@pytest.mark.parametrize(
    "text",
    [
        "%matplotlib inline\n!echo don't (\nout = N\ndisplay(out)",
        "!pip install a \\\n    b\nfiles = !ls\nlen?\nout = N",
        "if N:\n    %cd elsewhere\nout = N",
        "%time out = N",
        "%%time\n!ls\nout = N",
        "%%capture printed\nout = N",
        "out = (N\n% 10\n!= 0) * N",
        "out = N + len('''\n%time\n!ls''') - 10",
        "get_ipython().system('ls')\nout = N",
    ],
)
def test_magics_are_passed_over_but_for_the_code_that_they_time(text, form):
    exported = TransformerManager().transform_cell(text)
    Path("shop.py").write_text("N = 1\n" + (exported if form == "exported" else text))
    assert value(notebook("N = 1", text) if form == "notebook" else "shop.py") == 7


@pytest.mark.parametrize("form", ["notebook", "exported"])
@pytest.mark.parametrize(
    "cells",
    [
        ["%prun -s cumulative out = N"],
        ["%prun -q -l 5 -stime -rT 'a b.txt' out = N"],
        ["%%prun -s cumulative\nout = N"],
        ["%%prun -q half = N / 2\nout = 2 * half"],
        ["%%capture said\nprint(N)", "print(1)\nsaid.show()\nout = int(said.stdout)"],
        ["%%capture --no-stdout said\nprint(N)", "out = N + len(said.stdout + said.stderr)"],
        ["%cd data", "out = read()"],
        ["%cd -q 'data/ward 1'\n%cd ..\nout = read()"],
        ["%cd data\n%cd ward 1\n%cd -\nout = read()"],
        ["def enter(folder):\n    %cd $folder\nenter('data')\nout = read()"],
        ["%env WARD=7", "out = int(os.environ['WARD'])"],
        ["%env KEPT 7", "out = int(os.environ['KEPT'])"],
        ["%set_env WARD={N - 1}\nout = int(os.environ['WARD']) + 1"],
        ["%env WARD=$N\ntext = %env WARD\nout = int(text)"],
        ["%env WARD=$nobody\nout = len(os.environ['WARD'])"],
    ],
)
def test_magics_that_change_the_numbers_are_applied_and_then_undone(cells, form, monkeypatch):
    Path("data/ward 1").mkdir(parents=True)
    Path("k.txt").write_text("1")
    Path("data/k.txt").write_text("7")
    monkeypatch.setenv("KEPT", "1")
    start = "import os, pathlib\nN = 1\nread = lambda: int(pathlib.Path('k.txt').read_text())\n"
    Path("shop.py").write_text(start + "".join(map(TransformerManager().transform_cell, cells)))
    before = os.getcwd(), dict(os.environ)
    assert value(notebook(start, *cells) if form == "notebook" else "shop.py") == 7
    assert (os.getcwd(), dict(os.environ)) == before


def test_a_run_that_fails_leaves_the_folder_and_the_environment_as_they_were():
    before = os.getcwd(), dict(os.environ)
    with pytest.raises(ZeroDivisionError):
        value(notebook("N = 1\n%cd ..\n%env WARD=1", "%%capture said\n1 / 0"))
    assert (os.getcwd(), dict(os.environ)) == before


@pytest.mark.parametrize("line", ["%cd nowhere", "%cd -b mark", "%pushd"])
def test_a_change_of_folder_that_is_not_made_is_warned_of(line):
    [warning] = race(START, line, "out = N + random.random()").warnings
    assert line in warning


def test_cells_run_as_jupyter_runs_them():
    Path("books").mkdir()
    Path("books/extra.txt").write_text("3")
    cells = (
        "pip install simpy",
        "from __future__ import annotations",
        "%%bash\nN=4; exit 1",
        "  N: Unknown = 1\n  def f(x: Unknown): pass",
        "",
        "out = N + int(__import__('pathlib').Path('extra.txt').read_text())",
    )
    assert value(notebook(*cells, name="books/shop.ipynb")) == 10


def test_a_script_that_asks_whether_it_is_in_a_notebook_is_not():
    Path("a.py").write_text("N = 1\ntry:\n    get_ipython()\nexcept NameError:\n    out = N")
    assert value("a.py") == 7


def test_each_cell_draws_matched_numbers_of_its_own_and_is_named():
    cells = START, "spent = random.sample(range(99), N)", "out = N + random.gauss(0, 1)"
    options = {"procedure": seqsel.KN(n0=5), "crn": "matched"}
    result = race(*cells, **options)
    assert result.means["N=4"] - result.means["N=1"] == pytest.approx(3)
    explained = " ".join(str(result.explain(result.best)).split())
    assert "shop.ipynb cell 3:1, shop.ipynb cell 4:1." in explained
    assert race(*cells, workers=2, **options).events == result.events


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("%ls\nout = (", r"shop.ipynb cell 3, line 2"),
        ("%ls\nout = {}[N]", r"KeyError: 1\nThat was at line 2 of shop.ipynb cell 3"),
        ("\nglobals().update(N=5)", "again by line 2 of shop.ipynb cell 3"),
        ("\nfor N in (1, 2): pass", "in a loop at line 2 of cell 3"),
        ("\nrandom.seed(3)\nout = N + random.random()", "cell 3, the gen.*at line 2 of cell 3"),
        ("S = 3\nrandom.seed(S)\nout = N + random.random()", "--seed-name S,"),
    ],
)
def test_an_error_names_the_cell(text, message):
    with pytest.raises(seqsel.SeqselError, match=message):
        race(START, text)


def test_an_error_in_a_process_shows_its_own_cell_and_line():
    process = "def till(env):\n    yield env.timeout(-N)  # too soon"
    with pytest.raises(seqsel.ModelError, match=r"line 2 of shop\.ipynb cell 3") as caught:
        race(START, process, "env = simpy.Environment()\nenv.process(till(env))\nenv.run()")
    assert "# too soon" in "".join(traceback.format_exception(caught.value))


def test_a_constant_that_two_cells_set_is_warned_of():
    [warning] = race(START, "first = N", "N = 2\nout = first + N + random.random()").warnings
    assert "at lines 2 of cell 2, 1 of cell 4" in warning


@pytest.mark.parametrize("text", ["", "[]", '{"worksheets": []}', '{"cells": [{}]}'])
def test_a_broken_notebook_is_named(text):
    Path("a.ipynb").write_text(text)
    with pytest.raises(seqsel.InputError, match=r"^a\.ipynb is not a notebook of format 4"):
        value("a.ipynb")


def test_a_notebook_without_code_or_without_vary_is_told_so():
    with pytest.raises(seqsel.InputError, match="no cell of Python code"):
        value(notebook("%%html\n<p>"))
    with pytest.raises(seqsel.InputError, match=r"is a notebook.*--vary"):
        load_systems(notebook("N = 1"))
