"""Find out which rows of a table belong to the same run.

The rows of one run are correlated, so a run must count once however many rows it has. A column of
run numbers tells which they are. Without one, a clock that goes back to its start does.
"""

import re
from typing import NamedTuple

import numpy as np

from seqsel.support.arrays import Floats
from seqsel.tables.headings import plain, says
from seqsel.tables.patterns import climbs, distinct, follows, joint, rises, split
from seqsel.tables.table import Column, Table
from seqsel.tables.units import has_colons


class RunNumbers(NamedTuple):
    numbers: Floats | None
    """A number for each row that is the same within a run; None if nothing shows the runs."""
    are_sure: bool
    """False if the numbers may as well count the observations of one run."""


def run_numbers(table: Table, key: list[Column]) -> RunNumbers:
    """Number the runs of a table whose systems are told apart by `key`."""
    stated = table.named(*table.choices.run)
    candidates = stated or table.having("run")
    # Text with too many different cells was not kept, so it cannot number anything.
    runs = [column for column in candidates if column.codes is not None or not column.is_text]
    if not runs:
        numbers = _numbers_from_clock(table, key)
        return RunNumbers(numbers, are_sure=numbers is not None)

    # Prefer a column that varies within a system, and then one with a clear heading.
    run = min(runs, key=lambda column: (follows(column, *key), says(column.name) == "run?"))
    _refuse_missing_numbers(table, run)
    has_several_rows_a_run = distinct(*key, run) < len(table.lines)
    are_sure = run in stated or says(run.name) != "run?" or has_several_rows_a_run

    run = _best_for_pairing(run, runs, key)
    if np.isnan(run.numbers).any():
        return RunNumbers(run.levels.astype(float), are_sure)
    return RunNumbers(run.numbers, are_sure)


def _refuse_missing_numbers(table: Table, run: Column) -> None:
    is_missing = np.isnan(run.numbers)
    if is_missing.any() and not run.is_text:
        problem = f"This row has no number in column {run.name!r}."
        remedy = "Fill it in, or remove the row."
        raise table.error(problem, remedy, table.ending(is_missing), row=int(is_missing.argmax()))


def _best_for_pairing(run: Column, runs: list[Column], key: list[Column]) -> Column:
    """Of the columns that mark the same runs as `run`, return the one that can best pair them.

    That is the one with the fewest values, since the systems share them. A seed wins a tie.
    """

    def rank(column: Column) -> tuple[int, bool, bool]:
        return distinct(column), "seed" not in plain(column.name), column.is_text

    alike = [other for other in runs if follows(other, *key, run) and follows(run, *key, other)]
    return min(alike, key=rank)


def _numbers_from_clock(table: Table, key: list[Column]) -> Floats | None:
    """Number the runs by a clock that goes back to its start, if there is one."""
    # The hour of the day starts again too, so a clock of that kind does not count.
    clocks = [
        column
        for column in table.having("step")
        if re.search("time|step|tick", plain(column.name)) and not has_colons(column)
    ]
    if not clocks:
        return None
    systems = [np.arange(len(table.lines))]
    if key:
        systems = split(joint(*key))
    numbers = np.zeros(len(table.lines))
    for rows in systems:
        times = clocks[0].numbers[rows]
        if climbs(times):
            starts_again = np.diff(times) < -0.75 * np.ptp(times)
            numbers[rows[1:]] = np.cumsum(starts_again)
    if not numbers.any():
        return None
    return numbers


def has_steps(table: Table) -> bool:
    """Whether a column shows that the rows follow each other in time."""
    for column in table.having("step"):
        # Days that are counted afresh for each system are as often replications as steps.
        counts_days = re.match("day|week|month|year", plain(column.name))
        if not counts_days or rises(column.values):
            return True
    return False
