"""`script`: replications of a plain Python file, with some of its constants replaced."""

import copy
import importlib
import importlib.util
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from types import ModuleType
from typing import Any

from seqsel.adapters.matching.sources import Line
from seqsel.adapters.metric import Expression
from seqsel.adapters.replications import Missing, Replications
from seqsel.adapters.scripts.assignments import GIVEN, compiled, constants_of
from seqsel.adapters.scripts.fresh_start import fresh_start
from seqsel.errors import InputError
from seqsel.support import checks
from seqsel.support.text import listing

Measure = Callable[[Any], Any] | str


def script(
    path: str | os.PathLike[str],
    *,
    metric: Measure | Mapping[str, Measure],
    seed: str | None = None,
    missing: Missing = "error",
) -> Replications:
    """Return a system whose observations are whole runs of a Python file, each made afresh.

    The options that `grid` gives it replace the file's top-level assignments of the same names,
    or else those in a class such as `class g:`. The global `random` and `numpy.random` are seeded
    before each run.

    Args:
        path: The script. Its `if __name__ == "__main__"` block runs too, and its prints are muted.
        metric: A function of the finished namespace, as in `lambda ns: max(ns["waits"])`, or the
            text of an expression in it. It may give a list of customers. A mapping of these gives
            a dict for each run.
        seed: The top-level name that gets each replication's seed, if the script has one.
        missing: As for `replications`.
    """
    checks.one_of("missing", missing, ("error", "skip"))
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"script() needs the path of a Python file, not {path!r}")
    file = Path(path).absolute()
    try:
        source = importlib.util.decode_source(file.read_bytes())
        compiled(str(file), source, frozenset())
    except OSError as error:
        raise InputError(f"Cannot read the script {path}: {error.strerror}") from None
    except (SyntaxError, ValueError) as error:
        raise InputError(f"{path} is not a Python script that can run: {error}") from None
    measures: Any = (
        {name: _function(measure) for name, measure in metric.items()}
        if isinstance(metric, Mapping)
        else _function(metric)
    )
    function = _Script(str(file), source, measures, seed)
    function.check([] if seed is None else [seed])
    return _ScriptReplications(function, missing=missing)


def _function(measure: object) -> Callable[[Any], Any]:
    if isinstance(measure, str):
        return Expression(measure).measure
    if not callable(measure):
        raise InputError(
            "metric must be a function of the script's finished namespace, such as "
            f"`lambda ns: max(ns['waits'])`, not {measure!r}"
        )
    return measure


@dataclass(frozen=True)
class _Script:
    """One run of a script. It carries the text, which a worker may not have."""

    path: str
    source: str
    metric: Callable[[Any], Any] | dict[str, Callable[[Any], Any]]
    seed_name: str | None

    def __call__(self, seed: int, /, **options: Any) -> Any:
        # A script may use up a list that it is given.
        given = {
            name: copy.deepcopy(value) if isinstance(value, list | dict | set) else value
            for name, value in options.items()
        }
        if self.seed_name is not None:
            given[self.seed_name] = seed
        module = ModuleType("__main__")
        vars(module).update({"__file__": self.path, GIVEN: given})
        with fresh_start(module, self.source, given.values()):
            try:
                exec(compiled(self.path, self.source, frozenset(given)), vars(module))
            except SystemExit as stop:
                if stop.code not in (None, 0):
                    raise
            names = _Namespace(vars(module))
            if isinstance(self.metric, dict):
                return {name: measure(names) for name, measure in self.metric.items()}
            return self.metric(names)

    def check(self, names: list[str]) -> None:
        """Refuse names that cannot be given another value."""
        constants, file = constants_of(self.source), Path(self.path).name
        for name in names:
            if where := constants.set_again(name):
                raise InputError(
                    f"{file} sets {name} again {where}, which would undo the value that it is "
                    "given. Choose a constant, or remove that."
                )
            if not constants.names:
                raise InputError(f"{file} has no top-level assignment such as `{name} = 2`")
            checks.look_up(f"top-level assignment in {file} to", name, constants.names)

    def is_in_metric(self, name: str) -> bool:
        """Whether a metric may read `name`."""
        for measure in self.metric.values() if isinstance(self.metric, dict) else [self.metric]:
            code = getattr(measure, "__code__", None)
            text = str((code.co_names, code.co_consts)) if code else name
            text = getattr(getattr(measure, "__self__", None), "text", text)
            if name in text:
                return True
        return False


class _ScriptReplications(Replications):
    function: _Script

    def bind(self, options: Mapping[str, Any]) -> Replications:
        if self.function.seed_name in options:
            raise InputError(f"{self.function.seed_name} gets the seed, so it cannot be varied too")
        self.function.check(list(options))
        return super().bind(options)

    @property
    def ignores_seed(self) -> bool:
        return self.function.seed_name is None

    def seed_advice(self, lines: Sequence[Line]) -> str:
        script = self.function
        own = [line.number for line in lines if line.file == Path(script.path).name]
        return constants_of(script.source).seed_advice(script.seed_name, self.options, own)

    @property
    def doubts(self) -> list[str]:
        script = self.function
        unmeasured = tuple(name for name in self.options if not script.is_in_metric(name))
        return _doubts(script.source, tuple(self.options), unmeasured)


@lru_cache(maxsize=16)
def _doubts(source: str, varied: tuple[str, ...], unmeasured: tuple[str, ...]) -> list[str]:
    constants = constants_of(source)
    found = [
        f"The script never reads its top-level {name}, so varying that changes nothing."
        for name in unmeasured
        if not constants.is_read(name)
    ]
    found += [
        f"The script sets {name} at lines {listing(lines)}, and uses it in between. All were given "
        "the same value; if they stand for different things, give each its own name."
        for name in varied
        if (lines := constants.lines_after_use(name))
    ]
    return found


class _Namespace(dict[str, Any]):
    """A finished script's names, as keys and as attributes."""

    def __init__(self, names: dict[str, Any]) -> None:
        super().__init__(names)
        self.__dict__ = self

    def __missing__(self, name: str) -> Any:
        known = [known for known in self if not known.startswith("__")]
        return checks.look_up("top-level name", name, known)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return self[name]
