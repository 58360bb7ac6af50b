"""`mcb`: from recorded series to intervals, for the function and the command alike."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, cast, get_args

import numpy as np

from seqsel.analysis.inputs import as_series, named, runs_without_warmup, without_warmup
from seqsel.comparison import assumptions, bmev, hsu, pairing
from seqsel.comparison.bmev import FEWEST_BATCHES, Batcher
from seqsel.comparison.pairing import Series
from seqsel.comparison.ranking import Comparison
from seqsel.comparison.systems import only_systems
from seqsel.errors import InputError
from seqsel.support import checks
from seqsel.support.arrays import Flags, Floats
from seqsel.support.checks import Goal
from seqsel.tables.choices import Choices, UnclearError
from seqsel.tables.layout import Found
from seqsel.tables.patterns import split
from seqsel.tables.recorded import interpret

Method = Literal["bmev", "bm", "replications"]
_Names = Hashable | Iterable[Hashable]


class _Default(str):
    """A method that the caller did not choose, and that a table may overrule."""


_BMEV = cast(Method, _Default("bmev"))


@dataclass(frozen=True)
class Question:
    """The arguments of `mcb` that are not about reading the data, which may settle the method."""

    goal: Goal
    confidence: float
    warmup: int
    method: Method | None
    paired: bool
    delta: float | None

    def checked(self) -> "Question":
        """Return the question in plain types, or refuse it."""
        checks.goal_sign(self.goal)
        if (confidence := checks.probability("confidence", self.confidence)) <= 0.5:
            raise InputError(f"confidence must be above 0.5, such as 0.95, not {confidence!r}")
        if self.method is not None:
            checks.one_of("method", self.method, get_args(Method))
        if self.paired not in (True, False):
            raise InputError(f"paired must be True or False, not {self.paired!r}")
        warmup = checks.whole_number("warmup", self.warmup, 0)
        delta = None if self.delta is None else checks.positive("delta", self.delta)
        return Question(self.goal, confidence, warmup, self.method, bool(self.paired), delta)


def mcb(
    data: object,
    *,
    goal: Goal,
    confidence: float = 0.95,
    method: Method = _BMEV,
    warmup: int = 0,
    paired: bool = False,
    delta: float | None = None,
    column: _Names = None,
    by: _Names = None,
    where: Mapping[Hashable, _Names] | None = None,
    ignore: _Names = None,
    systems_in: Literal["rows", "columns"] | None = None,
    skip_gaps: bool = False,
    run: _Names = None,
) -> Comparison:
    """Compare each system's mean with the best of the others, by simultaneous intervals.

    Args:
        data: A mapping from names to series of any lengths, a list of series, an array with a
            column for each system, or a pandas frame, which is read as `seqsel compare` reads a
            file. The options from `column` on are that command's, and are for frames and arrays.
        method: "replications" if each value is an independent replication. For one long run of
            each system, "bmev" (20 to 40 batches each, chosen to even out the variances) or "bm"
            (20 batches each). If it is not given, a frame's columns say what its rows are.
        warmup: How many observations to drop from the start of each run.
        paired: Whether each run used the same seed in every system.
        delta: The smallest difference that matters. The result then says how much more output
            would settle the choice.
        column: The measure, or a list of the columns that are systems.
        by: The column, or a list of them, that tells the systems apart.
        run: The column that numbers the runs.
        where: Keep only the rows with this value, or one of a list, in each of these columns.
    """
    if not isinstance(where, Mapping | None):
        raise InputError(f"where must map columns to values, as in {{'day': 1}}, not {where!r}")
    choices = Choices(
        column=_as_list(column),
        by=_as_list(by),
        ignore=_as_list(ignore),
        where={name: _as_list(values) for name, values in (where or {}).items()},
        systems_in=systems_in,
        skip_gaps=skip_gaps,
        run=_as_list(run),
        kind="system",
    )
    is_frame = hasattr(data, "columns")
    if not (is_frame or isinstance(data, np.ndarray)) and choices != Choices(kind="system"):
        raise InputError("column, by, run, where, ignore, systems_in and skip_gaps need a frame")
    asked = Question(goal, confidence, warmup, None if method is _BMEV else method, paired, delta)
    question = asked if is_frame or paired else replace(asked, method=method)
    try:
        found = named(data, choices)
        result, _ = compare(found, choices if is_frame else None, question)
    except UnclearError as error:
        raise error.advised(partial(_call, vars(asked) | vars(choices))) from None
    return replace(result, notes=found.notes + result.notes)


def _call(given: dict[str, Any], reading: dict[str, Any]) -> str:
    """Write the call of `mcb` that has the arguments `given`, and those of one likely `reading`."""
    given = given | reading | ({"method": "bmev"} if "replications" in reading else {})
    implied = {"kind", "replications"} | ({"confidence"} if given["confidence"] == 0.95 else set())
    arguments = (f"{key}={value!r}" for key, value in given.items() if value and key not in implied)
    return f"mcb(data, {', '.join(arguments)})"


def _as_list(names: _Names) -> Sequence[Hashable]:
    if isinstance(names, Iterable) and not isinstance(names, str):
        return list(names)
    return () if names is None else [names]


def compare(found: Found, choices: Choices | None, question: Question) -> tuple[Comparison, str]:
    """Compare the series that were `found`, and say what their values were taken for.

    `choices` are those that read them, if they come from one table whose columns can be chosen.
    """
    question = question.checked()
    found, notes, warnings = only_systems(found, choices)
    method = question.method
    if method is None and question.paired and not (found.is_timed or found.is_numbered):
        method = "replications"
    rows, explanation = interpret(found, method and method == "replications")
    if rows != "one run":
        method = "replications"
    else:
        method = "bm" if question.paired or method == "bm" else "bmev"

    series, numbers = {}, {}
    for name, values in found.series.items():
        series[name], numbers[name] = _sample(name, values, found, rows, question.warmup)
    result = _comparison(series, numbers, replace(question, method=method))
    if rows == "runs":
        notes.append(explanation)
    else:
        result = replace(result, observations={name: len(x) for name, x in found.series.items()})
    return replace(result, warnings=result.warnings + warnings, notes=notes), explanation


def _sample(
    name: Hashable, values: Floats, found: Found, rows: str, warmup: int
) -> tuple[Floats, Floats]:
    """Return a system's values after the warm-up, or the means of its runs; and their numbers."""
    what, numbers = f"system {name!r}", found.numbers[name]
    if rows != "runs":
        return as_series(without_warmup(values, warmup, what), what), numbers[warmup:]
    runs = runs_without_warmup([values[run] for run in split(numbers)], warmup, f" of {name!r}")
    return as_series([run.mean() for run in runs], f"the runs of {what}"), np.unique(numbers)


def _comparison(series: Series, numbers: Series, question: Question) -> Comparison:
    names, sign, delta = list(series), checks.goal_sign(question.goal), question.delta
    lengths = list(map(len, series.values()))
    is_one_run = question.method != "replications"
    if is_one_run:
        sizes, correlated = bmev.batch_counts(series.values(), even_out=question.method == "bmev")
        doubts = assumptions.run_warnings(series, correlated)
    else:
        sizes, doubts = lengths, assumptions.replication_warnings(series)
    allowance, df, doubts = _allowances(series, numbers, sizes, doubts, question)

    # Taking off the first value keeps the mean of a constant series exact, so that ties are ties.
    means = np.array([values[0] + (values - values[0]).mean() for values in series.values()])
    low, high, could_be_best = hsu.intervals(sign * means, allowance)
    ranked = np.argsort(-sign * means, kind="stable")
    more = [0] * len(names)
    if delta is not None and -low[ranked[0]] > delta:
        more = _more(allowance, could_be_best, lengths, delta, question.paired)
    # Adding zero turns -0.0 into 0.0.
    ends = np.sort(sign * np.column_stack([low, high])) + 0.0
    return Comparison(
        **vars(question),
        intervals=dict(zip(names, map(tuple, ends.tolist()), strict=True)),
        survivors=[names[i] for i in ranked[could_be_best[ranked]]],
        means=dict(zip(names, means.tolist(), strict=True)),
        observations=dict(zip(names, lengths, strict=True)),
        batches=dict(zip(names, sizes, strict=True)) if is_one_run else {},
        df=df,
        more={} if delta is None else dict(zip(names, more, strict=True)),
        warnings=doubts,
        notes=[],
    )


def _allowances(
    series: Series, numbers: Series, sizes: list[int], doubts: list[str], question: Question
) -> tuple[Floats, int, list[str]]:
    """Return each pair's allowance, the degrees of freedom, and the `doubts` with any new ones."""
    is_one_run = question.method != "replications"
    if question.paired:
        pairs = pairing.matched(series, numbers, is_one_run)
        allowance = pairing.allowances(pairs, question.confidence)
        new = [] if allowance.any() else [assumptions.NO_VARIATION]
        return allowance, pairs.shape[1] - 1, doubts + new
    batched = zip(series.values(), sizes, strict=True)
    variances = np.array([Batcher(values).variance(size) for values, size in batched])
    dfs = np.array(sizes) - 1
    df = int(dfs.sum())
    pooled = float(variances @ dfs) / df
    new = assumptions.variance_warnings(list(series), variances, dfs, pooled)
    # Runs that share a start-up or a drift move together, whatever their seeds.
    may_drift = is_one_run and doubts and max(map(len, series.values())) >= FEWEST_BATCHES
    if not may_drift:
        new += pairing.warnings(series, numbers, is_one_run)
    return hsu.allowances(sizes, pooled, df, question.confidence), df, doubts + new


def _more(
    allowance: Floats, could_be_best: Flags, lengths: list[int], delta: float, paired: bool
) -> list[int]:
    """Return how many more observations bring every allowance among the survivors to `delta`."""
    if paired:
        widths = np.full(len(lengths), allowance[np.ix_(could_be_best, could_be_best)].max())
    else:
        widths = allowance.diagonal() * could_be_best
    if widths.max() > 1e9 * delta:
        raise InputError(f"delta is {delta!r}, which no amount of output could resolve")
    return [
        max(0, math.ceil(n * (w / delta) ** 2) - n) for n, w in zip(lengths, widths, strict=True)
    ]
