"""What a column's cells show: that they count, tell the time, or were set by a design."""

import numpy as np

from seqsel.support.arrays import Floats, Indices
from seqsel.tables.table import Column


def joint(*columns: Column) -> Indices:
    """Number the combinations of the cells in `columns`, from 0 up."""
    key = columns[0].levels
    for column in columns[1:]:
        key = np.unique(key * (column.levels.max() + 1) + column.levels, return_inverse=True)[1]
    return key


def distinct(*columns: Column) -> int:
    return int(joint(*columns).max()) + 1 if columns else 1


def follows(column: Column, *key: Column) -> bool:
    """Whether rows that agree in `key` agree in `column`."""
    return distinct(*key, column) == distinct(*key)


def split(numbers: Floats | Indices) -> list[Indices]:
    """Return the positions of each different number, from the smallest up."""
    order = np.argsort(numbers, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1)


def repeats(column: Column) -> bool:
    return column.codes is not None and 2 * len(column.labels) <= len(column.codes)


def is_whole(values: Floats) -> bool:
    return np.array_equal(np.trunc(values), values)


def rises(values: Floats) -> bool:
    return len(values) > 1 and values[0] < values[-1] and bool(np.all(values[1:] >= values[:-1]))


def climbs(*series: Floats) -> bool:
    """Whether `series` rise far more often than they fall."""
    steps = np.concatenate([np.diff(values) for values in series])
    ups, downs = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    # Of n steps between independent values, the rises less the falls have a variance near n / 3.
    return bool(ups - downs > 3 * np.sqrt((ups + downs + 2) / 3))


def are_apart(series: list[Floats]) -> bool:
    """Whether the values of one of `series` all lie above those of another."""
    return bool(series and min(map(np.max, series)) < max(map(np.min, series)))


def counts(values: Floats, least: int) -> bool:
    """Whether at least `least` values move in equal steps."""
    steps = np.diff(values)
    return len(values) >= least and bool(np.abs(steps - steps[0]).max() < 1e-6 * abs(steps[0]))


def is_numbering(values: Floats) -> bool:
    """Whether evenly spaced `values` come equally often, or count up again and again."""
    levels, sizes = np.unique(values, return_counts=True)
    goes_on = (values[1:] == values[:1]) | np.isin(np.diff(values), (0, 1))
    return counts(levels, 2) and bool(not np.ptp(sizes) or goes_on.all())


def is_designed(column: Column, runs: list[Column]) -> bool:
    """Whether `column` follows a plan, as a parameter does and a measure does not."""
    for run in runs if len(column.levels) > 5 else []:
        # Parallel runs end in any order, but their numbers keep the plan.
        by_run = column.levels[np.unique(run.numbers, return_index=True)[1]]
        is_ordered = follows(column, run) and _is_patterned(by_run, are_independent=True)
        changes_between = not np.diff(column.levels)[~(np.diff(run.numbers) < 0)].any()
        sizes = np.bincount(joint(run, column))
        is_crossed = len(sizes) == distinct(run) * distinct(column) > distinct(column)
        if is_ordered or changes_between or (is_crossed and not np.ptp(sizes)):
            return True
    return _is_patterned(column.levels, are_independent=False)


def _is_patterned(levels: Indices, are_independent: bool) -> bool:
    """Whether a few values come in blocks, or over and over in one order."""
    blocks = np.diff([-1, *np.flatnonzero(np.diff(levels)), len(levels) - 1])
    # Each value may stand several times in a row, as in 1, 1, 2, 2, 1, 1, 2, 2.
    period = (count := len(np.unique(levels))) * blocks[0]
    is_periodic = 2 * period <= len(levels) and np.array_equal(levels[period:], levels[:-period])
    is_sticky = are_independent and len(blocks) > 3 and blocks.min() > 2
    in_blocks = len(blocks) == count and blocks.min() > 1
    return count > 1 and len(levels) > 5 and bool(is_periodic or in_blocks or is_sticky)
