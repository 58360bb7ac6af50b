"""Read a table that has a system in each row."""

from collections.abc import Hashable

import numpy as np

from seqsel.support.arrays import Floats, Indices
from seqsel.tables.choices import UnclearError
from seqsel.tables.headings import BOOKKEEPING, is_numbered_run, name_measures, plain, says
from seqsel.tables.roles import looks_observed
from seqsel.tables.table import Column, Table, listed


def which_way(table: Table, problem: str, row: int = -1) -> UnclearError:
    """Ask whether the systems run along the rows or down the columns."""
    summaries = [plain(c.name) for c in table.columns if says(c.name) == "summary"]
    is_summary = len(summaries) > 1 and bool({"mean", "average", "avg"} & {*summaries})
    # A column such as "Reps" that is 30 throughout counts the runs behind each row.
    is_summary |= any(
        c.values.min() == c.values.max() > 1 for c in table.having("run") if c.values.size
    )
    if is_summary or name_measures(column.name for column in table.columns):
        return table.error(f"{problem} It takes a row for each run, not a summary of them.")
    ways = {f"each {way} is a system": {"systems_in": f"{way}s"} for way in ("row", "column")}
    return table.error(problem, "", ways, row)


def is_sideways(table: Table) -> bool:
    """Whether the systems run along rows. If so, the columns are given their roles."""
    way, free = table.choices.systems_in, [c for c in table.columns if c not in table.roles]
    runs = [c for c in free if is_numbered_run(c.name) and c.filled and not c.is_text]
    if is_counted := not runs and _are_counted(table, free):
        runs = free[1:]
    if way == "columns" or (way is None and (table.choices.column or len(runs) < 2)):
        return False
    names = table.having("by") or [c for c in free if says(c.name) == "scenario"][:1]
    if way is None and (is_counted or not names):
        raise which_way(table, f"Columns {listed(runs)} are named like replications, not systems.")
    names = (
        names
        or (free[:1] if is_counted else [])
        or [c for c in free if c.is_text][:1]
        or [c for c in free[:1] if not c.name]
    )
    rest = [c for c in free if c.filled and says(c.name) not in (*BOOKKEEPING, "summary")]
    table.give("ignored", free)
    table.give("measure", runs if runs[1:] else rest)
    table.give("by", names)
    return True


def _are_counted(table: Table, columns: list[Column]) -> bool:
    """Whether, after a named column, more than there are rows are headed 0, 1, 2, ..."""
    first, *others = [str(column.name) for column in columns] or [""]
    counts = [[str(n) for n in range(start, start + len(others))] for start in (0, 1)]
    is_named = says(first) in ("", "scenario") and not first.isdigit()
    return (
        is_named
        and table.choices.kind == "system"
        and others in counts
        and len(others) > len(table.lines)
    )


def by_row(table: Table, groups: dict[Hashable, Indices], cells: Floats) -> dict[Hashable, int]:
    """Return the row of `cells` that each system has."""
    for name, (row, *more) in groups.items():
        kind, values = says(name), cells[row][~np.isnan(cells[row])]
        if more:
            problem = f"{name!r} has several rows, though each row should be a whole system."
            raise table.error(problem, "Name all that tells them apart with --by.", row=more[-1])
        is_heading = kind in BOOKKEEPING and not looks_observed(name, values)
        is_heading |= kind == "scenario" and not table.has_header
        if is_heading or not len(values) or (kind == "summary" and not table.choices.last_line):
            problem, end = f"The row {name!r} is no system.", table.lines == table.lines[row]
            raise table.error(problem, "Remove it, or see --header.", table.ending(end), row)
    rows: dict[Hashable, int] = {name: int(rows[0]) for name, rows in groups.items()}
    return rows or {f"row {row + 1}": row for row in range(len(cells))}
