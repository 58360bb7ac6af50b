"""All that has been released must keep working. fixtures/public_api.txt only ever grows.

After adding to the API, append what `python tests/test_public_api.py` prints.
"""

import dataclasses
import importlib
import inspect
import re
from pathlib import Path

import pytest
import typer

from seqsel.cli.app import app

ROOT = Path(__file__).parents[1]
MODULES = ["", ".analysis", ".comparison", ".constants", ".evaluation", ".knockout", ".models"]
MODULES += [".searching"]
AGILE = ["Parameters", "steady_state", "terminating"]


def arguments(name, function):
    """Yield a line for each argument. A positional one has its position, as part of the promise."""
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        is_keyword = parameter.kind in (parameter.KEYWORD_ONLY, parameter.VAR_KEYWORD)
        place = "" if is_keyword else f"{position}: "
        shown = getattr(parameter.default, "__name__", None) or repr(parameter.default)
        default = "" if parameter.default is parameter.empty else f"={shown}"
        if not parameter.name.startswith("_") and parameter.name != "self":
            yield f"{name}({place}{parameter.name}{default})"


def described(name, thing):
    yield name
    if callable(thing) and inspect.isfunction(inspect.unwrap(thing)):
        yield from arguments(name, thing)
    elif inspect.isclass(thing) and not issubclass(thing, Exception):
        if thing.__name__ not in MADE_BY_SEQSEL:
            yield from arguments(name, thing)
        fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
        for member in sorted({*dir(thing), *(field.name for field in fields)}):
            if not member.startswith("_"):
                method = getattr(thing, member, None)
                yield from described(f"{name}.{member}", inspect.isfunction(method) and method)


MADE_BY_SEQSEL = {
    *("Comparison", "Evaluation", "Explanation", "Interval", "Request", "Result", "Tournament"),
    *("Elimination", "Event", "Note", "Stop", "Search", "VarianceUpdate", "Warmup", "WhatIf"),
}


def public_api():
    for suffix in MODULES:
        module = importlib.import_module(f"seqsel{suffix}")
        for name in module.__all__:
            yield from described(f"{module.__name__}.{name}", getattr(module, name))
    agile = importlib.import_module("seqsel.models.agile")
    for name in AGILE:
        yield from described(f"{agile.__name__}.{name}", getattr(agile, name))
    for name, command in typer.main.get_command(app).commands.items():
        for parameter in command.params:
            for flag in (*parameter.opts, *parameter.secondary_opts):
                yield f"$ seqsel {name} {flag}"


def pinned():
    return (ROOT / "tests/fixtures/public_api.txt").read_text().splitlines()


def test_nothing_that_was_released_has_gone_or_changed():
    assert set(pinned()) - set(public_api()) == set()


def test_nothing_is_public_by_accident():
    assert set(public_api()) - set(pinned()) == set()


@pytest.mark.parametrize("suffix", MODULES)
def test_every_public_name_is_in_the_manual(suffix):
    # Only a name in backticks or a call counts: `grid` and `select` are everyday words too.
    manual = "\n".join(page.read_text() for page in (ROOT / "docs").glob("*.md"))
    words = {*re.findall(r"`(?:[\w.]+\.)?(\w+)`", manual), *re.findall(r"(\w+)\(", manual)}
    assert set(importlib.import_module(f"seqsel{suffix}").__all__) - words <= {"__version__"}


if __name__ == "__main__":
    known = set(pinned())
    print(*(line for line in public_api() if line not in known), sep="\n")
