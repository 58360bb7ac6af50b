"""`mcb`: from recorded series to intervals, for the function and the command alike.

The series are first turned into values that can be taken as independent: replications, the means of
runs, or batch means. Each pair of systems then gets an allowance for chance, and Hsu's intervals
follow from the means and those allowances.
"""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, NamedTuple, cast, get_args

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

_BMEV = cast(Method, checks.Default("bmev"))
"""The method if the caller chose none. A table may overrule it."""


@dataclass(frozen=True)
class Question:
    """The arguments of `mcb` that are not about reading the data, which may settle the method."""

    goal: Goal
    confidence: float
    warmup: int
    method: Method | None
    paired: bool
    delta: float | None

    @property
    def is_one_run(self) -> bool:
        """Whether the method, once it is settled, takes each series for one long run."""
        return self.method != "replications"

    def checked(self) -> "Question":
        """Return the question in plain types, or refuse it."""
        checks.goal_sign(self.goal)
        confidence = checks.probability("confidence", self.confidence)
        if confidence <= 0.5:
            raise InputError(f"confidence must be above 0.5, such as 0.95, not {confidence!r}")
        if self.method is not None:
            checks.one_of("method", self.method, get_args(Method))
        if self.paired not in (True, False):
            raise InputError(f"paired must be True or False, not {self.paired!r}")
        warmup = checks.whole_number("warmup", self.warmup, 0)
        delta = self.delta
        if delta is not None:
            delta = checks.positive("delta", delta)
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
    question = Question(goal, confidence, warmup, method, paired, delta)
    asked = question
    if method is _BMEV:
        asked = replace(question, method=None)
    # Frames and paired runs show what their values are. Other data get the default method.
    if is_frame or paired:
        question = asked
    try:
        found = named(data, choices)
        result, _ = compare(found, choices if is_frame else None, question)
    except UnclearError as error:
        raise error.advised(partial(_call, vars(asked) | vars(choices))) from None
    return replace(result, notes=found.notes + result.notes)


def _call(given: dict[str, Any], reading: dict[str, Any]) -> str:
    """Write the call of `mcb` that has the arguments `given`, and those of one likely `reading`."""
    arguments = given | reading
    del arguments["kind"]
    if "replications" in arguments:
        # This stands for the command's --one-run, which `mcb` takes as a method.
        del arguments["replications"]
        arguments["method"] = "bmev"
    if arguments["confidence"] == 0.95:
        del arguments["confidence"]
    written = [f"{name}={value!r}" for name, value in arguments.items() if value]
    return f"mcb(data, {', '.join(written)})"


def _as_list(names: _Names) -> Sequence[Hashable]:
    if names is None:
        return ()
    if isinstance(names, Iterable) and not isinstance(names, str):
        return list(names)
    return [names]


def compare(found: Found, choices: Choices | None, question: Question) -> tuple[Comparison, str]:
    """Compare the series that were `found`, and say what their values were taken for.

    `choices` are those that read them, if they come from one table whose columns can be chosen.
    """
    question = question.checked()
    found, notes, warnings = only_systems(found, choices)
    rows, explanation = interpret(found, _asks_for_replications(question, found))
    question = replace(question, method=_method_for(rows, question))

    series = {}
    numbers = {}
    for name in found.series:
        series[name], numbers[name] = _sample(name, found, rows, question.warmup)
    result = _comparison(series, numbers, question)
    if rows == "runs":
        notes.append(explanation)
    else:
        with_warmup = {name: len(values) for name, values in found.series.items()}
        result = replace(result, observations=with_warmup)
    return replace(result, warnings=result.warnings + warnings, notes=notes), explanation


def _asks_for_replications(question: Question, found: Found) -> bool | None:
    """Whether the user takes the values for replications; None if that is left to the table."""
    if question.method is not None:
        return question.method == "replications"
    if question.paired and not (found.is_timed or found.is_numbered):
        return True
    return None


def _method_for(rows: str, question: Question) -> Method:
    """Return the method for the kind of `rows` that `interpret` has found."""
    if rows != "one run":
        return "replications"
    # Paired batches must be equal in number, so their variances cannot be evened out.
    if question.paired or question.method == "bm":
        return "bm"
    return "bmev"


def _sample(name: Hashable, found: Found, rows: str, warmup: int) -> tuple[Floats, Floats]:
    """Return a system's values after the warm-up, or the means of its runs; and their numbers."""
    values = found.series[name]
    numbers = found.numbers[name]
    what = f"system {name!r}"
    if rows != "runs":
        return as_series(without_warmup(values, warmup, what), what), numbers[warmup:]
    runs = runs_without_warmup([values[run] for run in split(numbers)], warmup, f" of {name!r}")
    return as_series([run.mean() for run in runs], f"the runs of {what}"), np.unique(numbers)


def _comparison(series: Series, numbers: Series, question: Question) -> Comparison:
    """Work out the intervals, for a question whose method is settled."""
    names = list(series)
    lengths = [len(values) for values in series.values()]
    # A system's size is its number of independent values: batches, or else replications.
    if question.is_one_run:
        sizes, correlated = bmev.batch_counts(series.values(), even_out=question.method == "bmev")
        batches = dict(zip(names, sizes, strict=True))
        warnings = assumptions.run_warnings(series, correlated)
    else:
        sizes = lengths
        batches = {}
        warnings = assumptions.replication_warnings(series)

    if question.paired:
        allowances = _paired_allowances(series, numbers, question)
        warnings += allowances.warnings
    else:
        allowances = _pooled_allowances(series, sizes, question.confidence)
        # Runs that share a start-up or a drift move together, whatever their seeds.
        may_drift = question.is_one_run and bool(warnings) and max(lengths) >= FEWEST_BATCHES
        warnings += allowances.warnings
        if not may_drift:
            warnings += pairing.warnings(series, numbers, question.is_one_run)

    # Taking off the first value keeps the mean of a constant series exact, so that ties are ties.
    means = np.array([values[0] + (values - values[0]).mean() for values in series.values()])
    sign = checks.goal_sign(question.goal)
    low, high, could_be_best = hsu.intervals(sign * means, allowances.by_pair)
    ranked = np.argsort(-sign * means, kind="stable")
    # Adding zero turns -0.0 into 0.0.
    ends = np.sort(sign * np.column_stack([low, high])) + 0.0

    more = {}
    if question.delta is not None:
        counts = [0] * len(names)
        leaders_shortfall = -low[ranked[0]]
        if leaders_shortfall > question.delta:
            counts = _more(
                allowances.by_pair, could_be_best, lengths, question.delta, question.paired
            )
        more = dict(zip(names, counts, strict=True))
    return Comparison(
        **vars(question),
        intervals=dict(zip(names, map(tuple, ends.tolist()), strict=True)),
        survivors=[names[system] for system in ranked if could_be_best[system]],
        means=dict(zip(names, means.tolist(), strict=True)),
        observations=dict(zip(names, lengths, strict=True)),
        batches=batches,
        df=allowances.df,
        more=more,
        warnings=warnings,
        notes=[],
    )


class _Allowances(NamedTuple):
    by_pair: Floats
    """At [i, j], by how much j may seem to lead i if i is in truth the best."""
    df: int
    warnings: list[str]


def _paired_allowances(series: Series, numbers: Series, question: Question) -> _Allowances:
    """Return the allowances from the variance of each pair's differences."""
    pairs = pairing.matched(series, numbers, question.is_one_run)
    by_pair = pairing.allowances(pairs, question.confidence)
    warnings = []
    if not by_pair.any():
        warnings.append(assumptions.NO_VARIATION)
    return _Allowances(by_pair, df=pairs.shape[1] - 1, warnings=warnings)


def _pooled_allowances(series: Series, sizes: list[int], confidence: float) -> _Allowances:
    """Return the allowances from one variance, pooled over independent systems."""
    batched = zip(series.values(), sizes, strict=True)
    variances = np.array([Batcher(values).variance(size) for values, size in batched])
    dfs = np.array(sizes) - 1
    df = int(dfs.sum())
    pooled = float(variances @ dfs) / df
    warnings = assumptions.variance_warnings(list(series), variances, dfs, pooled)
    return _Allowances(hsu.allowances(sizes, pooled, df, confidence), df, warnings)


def _more(
    allowance: Floats, could_be_best: Flags, lengths: list[int], delta: float, paired: bool
) -> list[int]:
    """Return how many more observations bring every allowance among the survivors to `delta`."""
    if paired:
        widths = np.full(len(lengths), allowance[np.ix_(could_be_best, could_be_best)].max())
    else:
        widths = np.where(could_be_best, allowance.diagonal(), 0.0)
    if widths.max() > 1e9 * delta:
        raise InputError(f"delta is {delta!r}, which no amount of output could resolve")
    # An allowance shrinks with the square root of the number of observations.
    return [
        max(0, math.ceil(length * (width / delta) ** 2) - length)
        for length, width in zip(lengths, widths, strict=True)
    ]
