"""Recognise the series that were worked out from others, such as a difference or a total.

Such a series is no system, and must not be compared with those that it comes from. Common formulas
are tried on a sample of the rows, allowing for rounding. A fit counts only if independent values
would seldom fit so well by luck.
"""

import re
from collections.abc import Callable, Hashable, Iterator, Mapping
from itertools import product
from typing import NamedTuple

import numpy as np

from seqsel.support.arrays import Floats
from seqsel.tables.headings import plain
from seqsel.tables.rounding import SAMPLE_SIZE, rounding_error
from seqsel.tables.table import listed

_MOST_PAIRED = 40
# How seldom independent values may fit a formula by luck, for the fit to count. Less evidence will
# do for a series with a name such as "Difference".
_MOST_LUCK = 1e-4
_MOST_LUCK_IF_NAMED = 1e-2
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


class Derived(NamedTuple):
    """A series that equals a formula of others."""

    name: Hashable
    formula: str
    """The formula in words, such as "the sum of 'A', 'B'"."""
    is_certain: bool
    """Whether its name, and its place to the right of the others, say so too."""


class _Fit(NamedTuple):
    """A formula that fits the series `target`. Series are given by their positions."""

    target: int
    formula: str
    operands: list[int]
    values: Floats
    """The formula's value in each row."""
    slack: Floats
    """How far the rounding of the operands can move those values."""


def formulas(series: Mapping[Hashable, Floats]) -> Iterator[Derived]:
    """Yield each series that is a formula of others."""
    length = min(map(len, series.values()), default=0)
    if length < 3:
        return
    rows = np.linspace(0, length - 1, min(length, SAMPLE_SIZE)).astype(int)
    # A constant fits too many formulas to show anything.
    names = [name for name in series if np.ptp(series[name][rows])]
    if len(names) < 3:
        return
    sample = np.array([series[name][rows] for name in names])
    rounding = np.array([rounding_error(values) for values in sample])
    words = [_formula_words(name) for name in names]

    def is_named(fit: _Fit) -> bool:
        # "Mean" says nothing in "Mean of B" if there is a "Mean of A" too.
        words_of_operands = [words[operand] for operand in fit.operands]
        return bool(words[fit.target].difference(*words_of_operands))

    with np.errstate(all="ignore"):
        fits = [*_fits_of_many(sample, rounding), *_fits_of_two(sample, rounding)]
    # Numbers cannot tell c = a - b from a = b + c, but a formula is usually added to the right.
    fits.sort(key=lambda fit: (not is_named(fit), -fit.target))
    derived: set[int] = set()
    for fit in fits:
        if not derived.isdisjoint([fit.target, *fit.operands]):
            continue
        if is_named(fit):
            most_luck = _MOST_LUCK_IF_NAMED
        else:
            most_luck = _MOST_LUCK / len(names) ** 3
        if _luck(sample[fit.target], fit.values, fit.slack + rounding[fit.target]) < most_luck:
            derived.add(fit.target)
            operands = listed(names[operand] for operand in fit.operands)
            is_certain = is_named(fit) and fit.target > max(fit.operands)
            yield Derived(names[fit.target], f"the {fit.formula} of {operands}", is_certain)


def _formula_words(name: Hashable) -> set[str]:
    """Return the words in `name`, such as "total", that speak of a calculation."""
    return {match[0] for match in _WORKED_OUT.finditer(plain(name))}


def _luck(target: Floats, values: Floats, slack: Floats) -> float:
    """Return the chance of a fit in every row, from how often one row fits another's formula."""
    # Small whole numbers nearly fit any formula, but seldom fit one exactly.
    if np.allclose(target, values, rtol=1e-9, atol=0):
        slack = 1e-9 * np.abs(values)
    elif np.median(slack) > target.std():
        return 1.0
    rows = len(target)
    fits_across_rows = np.count_nonzero(np.abs(target[:, None] - values) <= slack) - rows
    chance_in_one_row = (fits_across_rows + 1) / (rows * (rows - 1) + 1)
    return float(chance_in_one_row**rows)


def _fits_of_two(sample: Floats, rounding: Floats) -> Iterator[_Fit]:
    """Yield each series that equals a formula of two others, to within rounding."""
    # Each ordered pair of different series is one row of `a` and `b`.
    first, second = np.nonzero(~np.eye(min(len(sample), _MOST_PAIRED), dtype=bool))
    a = sample[first]
    b = sample[second]
    error_a = rounding[first, None]
    error_b = rounding[second, None]
    for formula, function in _OF_TWO.items():
        values = function(a, b)
        extremes = [
            function(a + sign_a * error_a, b + sign_b * error_b)
            for sign_a, sign_b in product((1, -1), repeat=2)
        ]
        slack = np.abs(extremes - values).max(axis=0)
        # A divisor that may be 0 leaves no bound, and would let anything fit.
        slack[np.isinf(slack)] = np.nan
        for target, pair in _matches(sample, rounding, values, slack):
            operands = [int(first[pair]), int(second[pair])]
            if target not in operands:
                yield _Fit(target, formula, operands, values[pair], slack[pair])


def _matches(
    sample: Floats, rounding: Floats, values: Floats, slack: Floats
) -> Iterator[tuple[int, int]]:
    """Return the positions of each series and each pair whose `values` it matches in every row."""
    # Nearly every pair fails in the first rows, which spares a look at the others.
    fits_first_row = np.abs(sample[:, :1] - values[:, 0]) - slack[:, 0] <= rounding[:, None]
    targets, pairs = np.nonzero(fits_first_row)
    for row in range(1, sample.shape[1]):
        if not len(targets):
            break
        misses = np.abs(sample[targets, row] - values[pairs, row]) - slack[pairs, row]
        fits = misses <= rounding[targets]
        targets = targets[fits]
        pairs = pairs[fits]
    return zip(targets.tolist(), pairs.tolist(), strict=True)


def _fits_of_many(sample: Floats, rounding: Floats) -> Iterator[_Fit]:
    """Yield each series that is the sum or mean of all the others, or of a block at one end."""
    for target, observed in enumerate(sample):
        before = list(range(target))
        after = list(range(target + 1, len(sample)))
        # Other formulas may stand between the data and this one.
        for operands in (before + after, before, before[:-1], before[:-2], after, after[1:]):
            if len(operands) < 3:
                continue
            total = sample[operands].sum(axis=0)
            slack = rounding[operands].sum()
            for formula, divisor in (("sum", 1), ("mean", len(operands))):
                if np.abs(observed - total / divisor).max() <= slack / divisor + rounding[target]:
                    yield _Fit(target, formula, operands, total / divisor, slack / divisor)
