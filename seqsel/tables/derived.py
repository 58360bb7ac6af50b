"""Recognise the rows and series that were worked out from others, allowing for rounding."""

import math
import re
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from itertools import pairwise, product

import numpy as np

from seqsel.support.arrays import Flags, Floats
from seqsel.tables.headings import BOOKKEEPING, plain, says
from seqsel.tables.table import Column, Table, listed

_SAMPLE, _MOST_PAIRED, _MOST_SUMMARY_ROWS = 60, 40, 4
_STEPS = np.array([1, 0.1, 1 / 60, *(10.0**-digits for digits in range(2, 7))])
# How seldom independent values may fit a formula by luck, for the fit to count.
_LUCK_OF_SERIES, _LUCK_OF_NAMED_SERIES, _LUCK_OF_ROW = 1e-4, 1e-2, 5e-3
_WORKED_OUT = re.compile(
    r"\b(diff|diffs|difference|differenz|différence|delta|(?<!no )change|gap|savings?|gain|"
    r"improvement|reduction|ratio|total|sum|mean|average|avg|overall|minus|vs)\b|δ"
)
_OF_TWO: dict[str, Callable[[Floats, Floats], Floats]] = {
    "difference": lambda a, b: a - b,
    "sum": lambda a, b: a + b,
    "mean": lambda a, b: (a + b) / 2,
    "absolute difference": lambda a, b: np.abs(a - b),
    "ratio": lambda a, b: a / b,
    "ratio in percent": lambda a, b: 100 * a / b,
    "relative change": lambda a, b: a / b - 1,
    "relative fall": lambda a, b: 1 - a / b,
    "percentage change": lambda a, b: 100 * (a / b - 1),
    "percentage fall": lambda a, b: 100 * (1 - a / b),
}
_Fit = tuple[int, str, list[int], Floats, Floats]
"""A series, its formula, the operands, the formula's values, and how far rounding can move them."""


def formulas(series: Mapping[Hashable, Floats]) -> Iterator[tuple[Hashable, str, bool]]:
    """Yield each series that is a formula of others, and whether its name and place say so too."""
    length = min(map(len, series.values()), default=0)
    rows = np.linspace(0, length - 1, min(length, _SAMPLE)).astype(int)
    # A constant fits too many formulas to show anything.
    if length < 3 or len(names := [name for name in series if np.ptp(series[name][rows])]) < 3:
        return
    sample, found = np.array([series[name][rows] for name in names]), set[int]()
    rounding = np.array(list(map(_rounding, sample)))
    words = [{match[0] for match in _WORKED_OUT.finditer(plain(name))} for name in names]

    def is_hinted(fit: _Fit) -> bool:
        # "Mean" says nothing in "Mean of B" if there is a "Mean of A" too.
        return bool(words[fit[0]].difference(*(words[i] for i in fit[2])))

    with np.errstate(all="ignore"):
        fits = [*_fits_of_many(sample, rounding), *_fits_of_two(sample, rounding)]
    # Numbers cannot tell c = a - b from a = b + c, but a formula is usually added to the right.
    for fit in sorted(fits, key=lambda fit: (not is_hinted(fit), -fit[0])):
        target, formula, operands, values, slack = fit
        most = _LUCK_OF_NAMED_SERIES if is_hinted(fit) else _LUCK_OF_SERIES / len(names) ** 3
        is_new = found.isdisjoint([target, *operands])
        if is_new and _luck(sample[target], values, slack + rounding[target]) < most:
            found.add(target)
            wording = f"the {formula} of {listed(names[i] for i in operands)}"
            yield names[target], wording, is_hinted(fit) and target > max(operands)


def drop_summaries(table: Table) -> None:
    """Pass over the rows that plainly sum up others, with a note."""
    summaries = np.zeros(len(table.lines), bool)
    for column in table.columns:
        if says(column.name) in (*BOOKKEEPING, "run?", "scenario") or column is table.columns[0]:
            summaries |= _labelled(column)
        if says(column.name) in ("run", "run?") and not column.is_text:
            summaries |= _unnumbered(table, column)
    if summaries.any() and not summaries.all():
        lines = listed(table.lines[summaries].tolist())
        table.keep(~summaries, f"Passed over summary rows: {lines}.")


def _labelled(column: Column) -> Flags:
    """Say which rows are called "Total", "Mean" or the like."""
    if column.codes is None or not column.examples["text"]:
        return np.asarray((column.forms == 1) & (says(column.examples["text"]) == "summary"))
    marked = np.array([says(label) == "summary" for label in column.labels])
    if column.is_text and says(column.name) not in BOOKKEEPING:
        # A system may well be called "Max", but then it has as many rows as the others.
        marked &= (np.bincount(column.codes) == 1) & (len(marked) < len(column.codes))
    return np.asarray(marked[column.codes])


def _unnumbered(table: Table, run: Column) -> Flags:
    """Say which rows have no run number, if each block of them starts with a mean or a sum."""
    blank: Flags = np.isnan(run.numbers) & (run.forms == 0)
    blocks = list(pairwise(np.flatnonzero(np.diff(blank, prepend=True))))[::2]
    for column, kind in product(table.columns if blocks else [], ("mean", "sum")):
        x = column.numbers
        fits = (b - a > 1 and _luck_of_summary(x[a:b], x[b], kind) is not None for a, b in blocks)
        if not blank[0] and any(np.ptp(x[a:b]) > 0 for a, b in blocks) and all(fits):
            return blank
    return np.zeros_like(blank)


def summary_row(series: Sequence[Floats]) -> tuple[int, str] | None:
    """Find a last row that sums up those above: how far it is from the end, and what it holds."""
    places = range(min(_MOST_SUMMARY_ROWS, min(map(len, series)) - 3), 0, -1)
    for back, kind in product(places, ("sum", "mean")):
        chances = [_luck_of_summary(values[:-back], values[-back], kind) for values in series]
        fits = [chance for chance in chances if chance is not None]
        # One column may be summed up in another way, as a ratio is.
        misfits = len(series) - len(fits)
        if misfits <= (len(fits) > 1) and math.prod(fits) * len(series) ** misfits < _LUCK_OF_ROW:
            return back, kind
    return None


def _luck_of_summary(above: Floats, last: float, kind: str) -> float | None:
    """Return the chance that an observation fits as well as `last`; None if it does not fit."""
    mean, scale = float(above.mean()), len(above) if kind == "sum" else 1
    # The rounding errors of many values mostly cancel.
    slack = _rounding(np.array([last])) if last % 1 else _rounding(above[:_SAMPLE])
    slack += scale * _rounding(above[:_SAMPLE]) * min(1, 2 / math.sqrt(len(above)))
    if not abs(last - scale * mean) <= slack:
        return None
    if not (spread := float(above.std(ddof=1))):
        return 1.0 if abs(last - mean) <= slack else 0.0
    # Output is often skewed, so this allows for tails that are heavier than normal.
    return min(1.0, slack / spread) * math.exp(-max(abs(last - mean) - slack, 0) / spread)


def _rounding(values: Floats) -> float:
    """Return the most by which `values` can have been rounded, going by their digits."""
    steps = values / _STEPS[:, None]
    fits = (np.abs(steps - np.rint(steps)) < 1e-6).all(axis=1)
    return float(_STEPS[fits].max(initial=0) / 2 + 1e-9 * np.abs(values).max())


def _luck(target: Floats, values: Floats, slack: Floats) -> float:
    """Return the chance of a fit in every row, from how often one row fits another's formula."""
    # Small whole numbers nearly fit any formula, but seldom fit one exactly.
    if np.allclose(target, values, rtol=1e-9, atol=0):
        slack = 1e-9 * np.abs(values)
    elif np.median(slack) > target.std():
        return 1.0
    crossed = np.count_nonzero(np.abs(target[:, None] - values) <= slack) - (n := len(target))
    return float(((crossed + 1) / (n * (n - 1) + 1)) ** n)


def _fits_of_two(sample: Floats, rounding: Floats) -> Iterator[_Fit]:
    """Yield each series that equals a formula of two others, to within rounding."""
    first, second = np.nonzero(~np.eye(min(len(sample), _MOST_PAIRED), dtype=bool))
    a, b, da, db = sample[first], sample[second], rounding[first, None], rounding[second, None]
    for formula, function in _OF_TWO.items():
        values = function(a, b)
        moved = [function(a + i * da, b + j * db) for i, j in product((1, -1), repeat=2)]
        slack = np.abs(moved - values).max(axis=0)
        # A divisor that may be 0 leaves no bound, and would let anything fit.
        slack[np.isinf(slack)] = np.nan
        # Nearly every pair fails in the first rows, which spares a look at the others.
        near = np.abs(sample[:, :1] - values[:, 0]) - slack[:, 0] <= rounding[:, None]
        targets, pairs = np.nonzero(near)
        for row in (row for row in range(1, sample.shape[1]) if len(targets)):
            misses = np.abs(sample[targets, row] - values[pairs, row]) - slack[pairs, row]
            fits = misses <= rounding[targets]
            targets, pairs = targets[fits], pairs[fits]
        for target, pair in zip(targets.tolist(), pairs.tolist(), strict=True):
            if target not in (operands := [int(first[pair]), int(second[pair])]):
                yield target, formula, operands, values[pair], slack[pair]


def _fits_of_many(sample: Floats, rounding: Floats) -> Iterator[_Fit]:
    """Yield each series that is the sum or mean of all the others, or of a block at one end."""
    for target, observed in enumerate(sample):
        before, after = list(range(target)), list(range(target + 1, len(sample)))
        # Other formulas may stand between the data and this one.
        for operands in (before + after, before, before[:-1], before[:-2], after, after[1:]):
            total, slack = sample[operands].sum(axis=0), rounding[operands].sum()
            for formula, n in (("sum", 1), ("mean", len(operands))) if operands[2:] else ():
                if np.abs(observed - total / n).max() <= slack / n + rounding[target]:
                    yield target, formula, operands, total / n, slack / n
