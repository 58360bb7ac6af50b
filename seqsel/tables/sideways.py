"""Recognise a sideways table, which has a system in each row and a run in each column.

Read the usual way, such a table would have its runs compared with each other. Headings such as
"Rep 1" and "Rep 2" give it away. Unless a column also names the systems, the user is asked.
"""

from seqsel.tables.doubts import which_way
from seqsel.tables.headings import BOOKKEEPING, is_numbered_run, says
from seqsel.tables.table import Column, Table, listed


def assign_if_sideways(table: Table) -> bool:
    """Return whether the table is sideways, and if so give its columns their roles."""
    systems_in = table.choices.systems_in
    if systems_in == "columns":
        return False
    unassigned = table.having("unknown")
    runs = [column for column in unassigned if _holds_one_run(column)]
    has_bare_numbers = not runs and _are_headed_by_count(table, unassigned)
    if has_bare_numbers:
        runs = unassigned[1:]
    scenarios = [column for column in unassigned if says(column.name) == "scenario"]
    names = table.having("by") or scenarios[:1]

    if systems_in is None:
        if table.choices.column or len(runs) < 2:
            return False
        if has_bare_numbers or not names:
            problem = f"Columns {listed(runs)} are named like replications, not systems."
            raise which_way(table, problem)
    if has_bare_numbers and not names:
        names = unassigned[:1]
    _assign(table, runs, names)
    return True


def _holds_one_run(column: Column) -> bool:
    return is_numbered_run(column.name) and column.filled > 0 and not column.is_text


def _are_headed_by_count(table: Table, columns: list[Column]) -> bool:
    """Whether a column of names is followed by more columns than rows, headed 0, 1, 2, ...

    The count may also start at 1.
    """
    if table.choices.kind != "system" or not columns:
        return False
    first, *others = [str(column.name) for column in columns]
    if first.isdigit() or says(first) not in ("", "scenario") or len(others) <= len(table.lines):
        return False
    count = [str(number) for number in range(len(others) + 1)]
    return others in (count[:-1], count[1:])


def _assign(table: Table, runs: list[Column], names: list[Column]) -> None:
    """Take `runs` for the data and `names` for the systems' names, or find others if they lack."""
    unassigned = table.having("unknown")
    if len(runs) < 2:
        runs = [
            column
            for column in unassigned
            if column.filled and says(column.name) not in (*BOOKKEEPING, "summary")
        ]
    if not names:
        names = [column for column in unassigned if column.is_text][:1]
    if not names and unassigned and not unassigned[0].name:
        names = unassigned[:1]
    table.give("ignored", unassigned)
    table.give("measure", runs)
    table.give("by", names)
