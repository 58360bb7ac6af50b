"""`script`: replications of a plain Python file or notebook, with some constants replaced.

Many models are scripts with constants at the top, and no function to call. Each replication runs
the whole text afresh, with other values for those constants, and reads its metrics from the names
that are left. A name that cannot be varied, or whose value the script ignores, would make all
designs the same, so much of this module is there to notice that.
"""

import os
import re
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

from seqsel.adapters.metric import Expression
from seqsel.adapters.replications import Missing, Replications
from seqsel.errors import InputError, ModelInputError
from seqsel.instruments import (
    Cell,
    Line,
    ScriptRun,
    compiled,
    constants_of,
    dest_of,
    read_cells,
)
from seqsel.support import checks
from seqsel.support.text import listing

Measure = Callable[[Any], Any] | str
_UNREAD = "The script never reads its top-level {}, so varying that changes nothing."
_READ_ANY_NAME = {"globals", "locals", "vars", "eval", "exec", "get_ipython"}


def script(
    path: str | os.PathLike[str],
    *,
    metric: Measure | Mapping[str, Measure],
    seed: str | None = None,
    missing: Missing = "error",
) -> Replications:
    """Return a system whose observations are whole runs of a Python file or notebook, each afresh.

    The options that `grid` gives it replace the file's top-level assignments of the same names,
    or else those in a class such as `class g:`, and its argparse options. The global `random` and
    `numpy.random` are seeded before each run.

    Args:
        path: The script or `.ipynb` file. Its `if __name__ == "__main__"` block runs too, and its
            prints are muted.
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
        cells = read_cells(file)
        compiled(cells, frozenset())
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read the script {path}: {error.strerror}") from None
    except (SyntaxError, ValueError) as error:
        raise InputError(f"{path} is not a Python script that can run: {error}") from None
    measures: Any
    if isinstance(metric, Mapping):
        measures = {name: _function(measure) for name, measure in metric.items()}
    else:
        measures = _function(metric)
    function = Script(str(file), cells, measures, seed)
    if seed is not None:
        function.check([seed])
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
class Script:
    """One run of a script. It carries the text, which a worker may not have."""

    path: str
    cells: tuple[Cell, ...]
    metric: Callable[[Any], Any] | dict[str, Callable[[Any], Any]]
    seed_name: str | None

    def __call__(self, seed: int, /, **options: Any) -> Any:
        return self.run(seed, options, warn=None)

    def run(self, seed: int, options: Mapping[str, Any], warn: Callable[[str], None] | None) -> Any:
        """Run the script, and return its metrics."""
        values = dict(options)
        if self.seed_name is not None:
            values[self.seed_name] = seed
        run = ScriptRun(self.path, self.cells, values)

        def measured(module: ModuleType) -> Any:
            for doubt in self._doubts(run, options):
                if doubt and warn is not None:
                    warn(doubt)
            names = _Namespace(vars(module))
            if isinstance(self.metric, dict):
                return {name: measure(names) for name, measure in self.metric.items()}
            return self.metric(names)

        return run.measured(measured)

    def check(self, names: list[str]) -> None:
        """Refuse names that cannot be given another value, as far as shows without a run."""
        for name in names:
            problem = _problem(self.path, self.cells, name, None)
            if problem:
                raise InputError(problem)

    def _doubts(self, run: ScriptRun, varied: Mapping[str, Any]) -> Iterator[str]:
        """Refuse a run that did not take or keep its values; yield the warnings on any other."""
        run.given.check("the end of the run")
        yield from run.shell.warnings
        arguments = frozenset(run.given.arguments)
        for name in run.values:
            if dest_of(name) not in arguments:
                problem = _problem(self.path, self.cells, name, arguments)
                if problem:
                    raise ModelInputError(problem)
                is_read = run.is_imported or _is_read(self.cells, name)
                if name in varied and not (is_read or self._is_in_metric(name)):
                    yield _UNREAD.format(name)
            yield run.given.verdict(name)

    def _is_in_metric(self, name: str) -> bool:
        """Whether a metric may read `name`."""
        if isinstance(self.metric, dict):
            return any(_may_read(measure, name) for measure in self.metric.values())
        return _may_read(self.metric, name)


def _may_read(measure: Callable[[Any], Any], name: str) -> bool:
    """Whether a metric's text or code mentions `name`. One that has neither may read anything."""
    expression = getattr(measure, "__self__", None)
    if isinstance(expression, Expression):
        return name in expression.text
    code = getattr(measure, "__code__", None)
    if code is None:
        return True
    return name in str((code.co_names, code.co_consts))


class _ScriptReplications(Replications):
    function: Script
    hides_state = True

    def bind(self, options: Mapping[str, Any]) -> Replications:
        if self.function.seed_name in options:
            raise InputError(f"{self.function.seed_name} gets the seed, so it cannot be varied too")
        self.function.check(list(options))
        return super().bind(options)

    def _call(self, seed: int, warn: Callable[[str], None] | None) -> Any:
        return self.function.run(seed, self.options, warn)

    @property
    def ignores_seed(self) -> bool:
        return self.function.seed_name is None

    @property
    def model(self) -> object:
        return self.function.path

    def seed_advice(self, lines: Sequence[Line]) -> str:
        script = self.function
        return constants_of(script.cells).seed_advice(script.seed_name, self.options, lines)

    def _origin(self, error: BaseException) -> str:
        # SimPy raises a copy of a process's error, with the original as its cause.
        for raised in (error.__cause__, error):
            if raised is None:
                continue
            for frame in reversed(traceback.extract_tb(raised.__traceback__)):
                if frame.filename.startswith(f"{self.function.path} cell "):
                    return f"That was at line {frame.lineno} of {Path(frame.filename).name}. "
        return ""

    @property
    def doubts(self) -> list[str]:
        doubts = []
        for name in self.options:
            lines = constants_of(self.function.cells).lines_after_use(name)
            if lines:
                doubts.append(
                    f"The script sets {name} at lines {listing(lines)}, and uses it in between. "
                    "All were given the same value; if they stand for different things, give each "
                    "its own name."
                )
        return doubts


@lru_cache(maxsize=256)
def _problem(
    path: str, cells: tuple[Cell, ...], name: str, arguments: frozenset[str] | None
) -> str:
    """Say why `name` cannot be varied, given the argparse `arguments` if a run has shown them."""
    constants = constants_of(cells)
    file = Path(path).name
    may_be_argument = arguments is None and re.search("pars|_args", constants.source)
    if name in constants.fields or (may_be_argument and name not in constants.top):
        return ""
    field = name.rpartition(".")[2]
    if field in constants.fields:
        return f"A field of a class goes by its own name: write {field} in place of {name}."
    line = constants.loop_over(name)
    if line:
        return (
            f"{file} sets {name} in a loop at line {line}, which would undo the value that it is "
            f"given. seqsel does the looping: put `CHOSEN = 1` at the top of the file, write `for "
            f"{name} in [CHOSEN]:`, and vary CHOSEN."
        )
    known = list(constants.names)
    if arguments is not None:
        known += sorted(arguments - {"help"})
    if not known:
        return f"{file} has no top-level assignment such as `{name} = 2`"
    try:
        checks.look_up(f"top-level assignment in {file} to", name, known)
    except InputError as unknown:
        return f"{unknown} If a function, a loop or another file sets it, move it to the top level."
    return ""


@lru_cache(maxsize=256)
def _is_read(cells: tuple[Cell, ...], name: str) -> bool:
    """Whether any code of the script may read `name`."""
    constants = constants_of(cells)
    if name in constants.fields:
        # One mention is the field's own definition.
        return len(re.findall(rf"\b{name}\b", constants.source)) > 1
    return not constants.globals_read().isdisjoint({name, *_READ_ANY_NAME})


def _may_be_a_result(name: str, value: object) -> bool:
    return not name.startswith("__") and not isinstance(value, ModuleType | FunctionType)


class _Namespace(dict[str, Any]):
    """A finished script's names, as keys and as attributes."""

    def __init__(self, names: dict[str, Any]) -> None:
        super().__init__(names)
        self.__dict__ = self

    def __missing__(self, name: str) -> Any:
        known = [key for key, value in self.items() if _may_be_a_result(key, value)]
        return checks.look_up("top-level name", name, known)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return self[name]
