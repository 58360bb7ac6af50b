"""What a column's cells show: that they count, tell the time, or were set by a design."""

import numpy as np

from seqsel.support.arrays import Floats, Indices
from seqsel.tables.table import Column

# With fewer values than this, chance alone too often makes a pattern.
_FEWEST_FOR_PATTERN = 6


def joint(*columns: Column) -> Indices:
    """Number the combinations of the cells in `columns`, from 0 up."""
    key = columns[0].levels
    for column in columns[1:]:
        combined = key * (column.levels.max() + 1) + column.levels
        _, key = np.unique(combined, return_inverse=True)
    return key


def distinct(*columns: Column) -> int:
    """Return how many different combinations of cells `columns` have; 1 for no columns."""
    if not columns:
        return 1
    return int(joint(*columns).max()) + 1


def follows(column: Column, *key: Column) -> bool:
    """Whether rows that agree in `key` agree in `column`."""
    return distinct(*key, column) == distinct(*key)


def split(numbers: Floats | Indices) -> list[Indices]:
    """Return the positions of each different number, from the smallest up."""
    order = np.argsort(numbers, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1)


def first_rows(numbers: Floats | Indices) -> Indices:
    """Return the first position of each different number, from the smallest up."""
    _, positions = np.unique(numbers, return_index=True)
    return positions


def are_equally_frequent(levels: Indices) -> bool:
    """Whether each number from 0 to the largest of `levels` comes as often as any other."""
    return not np.ptp(np.bincount(levels))


def repeats(column: Column) -> bool:
    """Whether the column has few different cells, which come twice or more on average."""
    return column.codes is not None and 2 * len(column.labels) <= len(column.codes)


def is_whole(values: Floats) -> bool:
    return np.array_equal(np.trunc(values), values)


def rises(values: Floats) -> bool:
    """Whether `values` never fall, and end higher than they start."""
    return len(values) > 1 and values[0] < values[-1] and bool(np.all(values[1:] >= values[:-1]))


def climbs(*series: Floats) -> bool:
    """Whether `series` rise far more often than they fall."""
    steps = np.concatenate([np.diff(values) for values in series])
    ups = np.count_nonzero(steps > 0)
    downs = np.count_nonzero(steps < 0)
    # Of n steps between independent values, the rises less the falls have a variance near n / 3.
    return bool(ups - downs > 3 * np.sqrt((ups + downs + 2) / 3))


def are_apart(series: list[Floats]) -> bool:
    """Whether the values of one of `series` all lie above those of another."""
    if not series:
        return False
    return bool(min(map(np.max, series)) < max(map(np.min, series)))


def counts(values: Floats, least: int) -> bool:
    """Whether at least `least` values move in equal steps."""
    steps = np.diff(values)
    return len(values) >= least and bool(np.abs(steps - steps[0]).max() < 1e-6 * abs(steps[0]))


def is_numbering(values: Floats) -> bool:
    """Whether evenly spaced `values` come equally often, or count up again and again."""
    levels, sizes = np.unique(values, return_counts=True)
    starts_again = values[1:] == values[:1]
    counts_on = np.isin(np.diff(values), (0, 1))
    return counts(levels, 2) and bool(not np.ptp(sizes) or np.all(starts_again | counts_on))


def is_designed(column: Column, runs: list[Column]) -> bool:
    """Whether `column` follows a plan, as a parameter does and a measure does not."""
    if len(column.levels) < _FEWEST_FOR_PATTERN:
        return False
    if any(_is_planned_around(column, run) for run in runs):
        return True
    return _is_patterned(column.levels, are_independent=False)


def _is_planned_around(column: Column, run: Column) -> bool:
    """Whether the run numbers in `run` show that `column` follows a plan, in one of three ways."""
    # Parallel runs end in any order, but their numbers keep the plan.
    by_run = column.levels[first_rows(run.numbers)]
    if follows(column, run) and _is_patterned(by_run, are_independent=True):
        return True

    # The column changes only where the run numbers start again.
    starts_again = np.diff(run.numbers) < 0
    if not np.diff(column.levels)[~starts_again].any():
        return True

    # Each value comes with each of several runs, and all these pairs have as many rows.
    is_crossed = distinct(run) > 1 and distinct(run, column) == distinct(run) * distinct(column)
    return is_crossed and are_equally_frequent(joint(run, column))


def _is_patterned(levels: Indices, are_independent: bool) -> bool:
    """Whether a few values come in blocks, or over and over in one order.

    If the `levels` are of independent runs, it is enough that each value stays for a while.
    """
    count = len(np.unique(levels))
    if count < 2 or len(levels) < _FEWEST_FOR_PATTERN:
        return False
    block_lengths = np.diff([-1, *np.flatnonzero(np.diff(levels)), len(levels) - 1])
    # Each value may stand several times in a row, as in 1, 1, 2, 2, 1, 1, 2, 2.
    period = count * block_lengths[0]
    is_periodic = 2 * period <= len(levels) and np.array_equal(levels[period:], levels[:-period])
    has_one_block_each = len(block_lengths) == count and block_lengths.min() > 1
    has_long_blocks = are_independent and len(block_lengths) > 3 and block_lengths.min() > 2
    return bool(is_periodic or has_one_block_each or has_long_blocks)
