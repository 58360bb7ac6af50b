"""Know a design by what it is made of, and never by its name or its place in a list.

A model is a function's code with the global variables that it reaches, or a script's text. A design
is a model with all that the function is given: its options, its defaults, its closure and its
`self`. So a hundred lambdas from one loop are one model.
"""

import json
import sys
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from types import FunctionType, MethodType
from typing import Any

import numpy as np

from seqsel.adapters.grids import written
from seqsel.adapters.metric import Expression
from seqsel.adapters.replications import Replications
from seqsel.adapters.script import Script
from seqsel.core.settings import Settings
from seqsel.instruments import VERSION_OF, Span, Texts, digest_of, fingerprint
from seqsel.store.asked import RETURNED, Asked

Parts = Mapping[str, str]
"""Digests by name, as in a `Fingerprint`."""
_IN_JSON = (bool, int, float, str)


@dataclass(frozen=True, eq=False)
class Model:
    """What designs have in common."""

    name: str
    parts: Parts
    spans: list[Span]


@dataclass(frozen=True)
class Design:
    """A system as a store knows it."""

    model: Model
    parts: Parts
    spans: list[Span]
    given: list[str]
    """The names of all that its function is given."""
    options: Mapping[str, Any]
    """As a table can show them."""
    plain_options: list[str]
    """The names of the numbers and texts that `grid` gave it."""
    mentions: fingerprint.Mentions


class Identities:
    """Works out designs, and each model only once."""

    def __init__(self) -> None:
        self._models: dict[object, Model] = {}
        self._mentions: dict[object, fingerprint.Mentions] = {}
        self._of_function: dict[int, fingerprint.Mentions] = {}
        self._keys: dict[int, str] = {}
        self._alive: list[object] = []
        """Kept, so that no address is used again for another object."""

    def design(self, system: Replications) -> Design:
        """Return a system's identity, as things stand now."""
        self._alive.append(system)
        function, given = _taken_apart(system)
        mentions = self._mentions_of(system)
        key: object = id(function)
        if isinstance(function, FunctionType):
            key = (id(function.__code__), id(function.__globals__), id(mentions))
        if key not in self._models:
            self._models[key] = model_of(function, mentions)
        parts, spans = fingerprint.of_values(given, mentions)
        options = {
            name: _shown(value)
            for name, value in given.items()
            if name in system.options or isinstance(value, (*_IN_JSON, np.number))
        }
        plain = [name for name, value in system.options.items() if isinstance(value, _IN_JSON)]
        return Design(self._models[key], parts, spans, list(given), options, plain, mentions)

    def forget_models(self) -> None:
        """Work the models out anew from here on, since their variables have been set anew."""
        self._models.clear()

    def asked(self, system: Replications, settings: Settings) -> Asked:
        """Return what a question wants of a system's runs."""
        self._alive.append(system)
        named = tuple(filter(None, settings.wanted))
        needs_customers = any(estimand.within for estimand in settings.estimands)
        keys = {}
        key = RETURNED
        metric = repr(system.metric)
        if isinstance(system.function, Script):
            measures = system.function.metric
            if isinstance(measures, dict):
                keys = {name: self._key_of(measure) for name, measure in measures.items()}
            else:
                key = self._key_of(measures)
        elif callable(system.metric):
            metric = self._key_of(system.metric)
        return Asked(keys, key, f"metric {digest_of(key, metric, named)}", named, needs_customers)

    def _mentions_of(self, system: Replications) -> fingerprint.Mentions:
        if not all(isinstance(value, _IN_JSON) for value in system.options.values()):
            return fingerprint.Mentions.of(system, self._mentions)
        # Plain options lead to no code, so one walk serves a whole grid.
        key = id(system.function)
        if key not in self._of_function:
            self._of_function[key] = fingerprint.Mentions.of(system.function, self._mentions)
        return self._of_function[key]

    def _key_of(self, measure: Callable[[Any], Any]) -> str:
        """Return an expression's text, or else a digest of the function."""
        expression = getattr(measure, "__self__", None)
        if isinstance(expression, Expression):
            return expression.text.strip()
        if id(measure) not in self._keys:
            mentions = fingerprint.Mentions.of(measure, self._mentions)
            parts = fingerprint.of_values({"metric": measure}, mentions).parts
            self._keys[id(measure)] = f"function {digest_of(sorted(parts.items()))}"
        return self._keys[id(measure)]


def model_of(function: Any, mentions: fingerprint.Mentions) -> Model:
    """Return the model that a function or a script is."""
    texts = Texts()
    if isinstance(function, Script):
        texts = Texts(str(Path(function.path).parent))
        texts.add_script(function.cells)
        name = Path(function.path).name
        parts = {"the name that gets the seed": digest_of(function.seed_name)}
        spans = texts.spans
    else:
        name = _name_of(function)
        parts, spans = fingerprint.of_function(function, mentions)
    texts.add_library("numpy")
    texts.add_library("simpy")
    python = {f"{VERSION_OF}Python": "{}.{}".format(*sys.version_info)}
    return Model(name, texts.parts | parts | python, spans)


def parts_now(system: Replications, mentions: fingerprint.Mentions) -> tuple[Parts, Parts]:
    """Return the parts of a system's model, and those of its design."""
    function, given = _taken_apart(system)
    of_design = fingerprint.of_values(given, mentions).parts
    if isinstance(function, Script):
        return {}, of_design  # No run changes a text.
    return model_of(function, mentions).parts, of_design


def differences(one: Parts, other: Parts, logs: Iterable[str] = ()) -> list[str]:
    """Return the names of the parts that differ, but for those in some `logs`."""
    one = without(one, logs)
    other = without(other, logs)
    return [name for name in {**one, **other} if one.get(name) != other.get(name)]


def without(parts: Mapping[str, Any], logs: Iterable[str]) -> dict[str, Any]:
    """Return all parts but some variables, and their entries and attributes."""
    names = set(logs)
    starts = tuple(name + mark for name in names for mark in ".[")
    return {
        name: digest
        for name, digest in parts.items()
        if name not in names and not name.startswith(starts)
    }


def _taken_apart(system: Replications) -> tuple[Any, dict[str, Any]]:
    """Return the function that does a system's work, and all that it is given besides the seed."""
    function: Any = system.function
    given = dict(system.options)
    while not isinstance(function, FunctionType | Script):
        call = getattr(type(function), "__call__", None)  # noqa: B004
        if isinstance(function, partial):
            arguments = {f"argument {n}": value for n, value in enumerate(function.args, 1)}
            given = arguments | function.keywords | given
            function = function.func
        elif isinstance(function, MethodType):
            given.setdefault("self", function.__self__)
            function = function.__func__
        elif isinstance(call, FunctionType):
            given.setdefault("self", function)
            function = call
        else:
            return function, given
    if isinstance(function, FunctionType):
        for name, value in fingerprint.defaults_and_closure(function).items():
            given.setdefault(name, value)
    return function, given


def _name_of(function: Any) -> str:
    """Name a model, so that its versions can be told from other models."""
    name = str(getattr(function, "__name__", type(function).__name__))
    if name != "<lambda>":
        return name
    code = function.__code__
    return f"lambda {', '.join(code.co_varnames[: code.co_argcount])}"


def _shown(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or type(value) in _IN_JSON:
        return value
    if isinstance(value, dict | list):
        return json.dumps(value, default=written, skipkeys=True)[:1000]
    return written(value)[:1000]
