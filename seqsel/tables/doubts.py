"""Ask or warn where a table can be read in more than one way.

A new doubt about one column is a role in `roles.py` and a line in `IN_DOUBT`. Any other is a
function that raises `table.error` with its readings, and a call in `layout.py`, which tries them.
"""

import re

import numpy as np

from seqsel.support.arrays import Floats
from seqsel.tables.choices import Readings, UnclearError
from seqsel.tables.headings import SPREAD, name_measures, plain, says
from seqsel.tables.patterns import are_apart, distinct, first_rows, is_whole, joint
from seqsel.tables.summaries import summary_row
from seqsel.tables.table import PLAIN, Column, Table, listed

_LEVEL = re.compile(r"^queue( length| size)?$|in (system|queue)|level$|stock|inventory|wip|census")
_RESULT = re.compile(rf"{SPREAD}|\b(mean|average|avg) \D*[a-z]{{2}}$")  # But not "Mean wait B".
IN_DOUBT = {
    "misnamed": "is named like bookkeeping, but holds what look like observations, such as {}",
    "rising": "never falls, so it may be a clock",
    "clock": "could hold durations or the times of a clock, such as {}",
    "steady": "is {} throughout, so it may be a setting and not a system",
    "text": "holds text, such as {}",
}


def ask_about_columns(table: Table, is_wide: bool) -> None:
    """Ask about the first column whose role is in doubt."""
    kind = table.choices.kind
    if is_wide and (kind != "series" or len(table.having("measure")) > 1):
        _reconsider_constants(table)
    are_systems = is_wide and kind == "system"
    doubtful = table.having(*IN_DOUBT)
    if doubtful:
        raise _question(table, doubtful[0], are_systems)
    if are_systems:
        _ask_if_systems(table, table.measures)


def _reconsider_constants(table: Table) -> None:
    """Take each constant column of a wide table for a series, or put it in doubt."""
    measures = table.having("measure")
    for column in table.having("constant"):
        # A system may never vary, as when nobody waits; but neither does a setting.
        is_idle = column.numbers[0] == 0 and any(0 in other.numbers for other in measures)
        if is_idle or table.choices.kind != "system" or not table.has_header:
            table.roles[column] = "measure"
        else:
            table.roles[column] = "steady"


def _question(table: Table, column: Column, are_systems: bool) -> UnclearError:
    """Ask whether a column in doubt holds observations, or is to be left out."""
    role = table.roles[column]
    name = column.name
    row = int(np.argmax(column.forms != PLAIN))
    example = f"{column.text(row)!r:.60}"
    problem = f"Column {name!r} {IN_DOUBT[role].format(example)}."

    options: dict[str, object] = {"ignore": [*table.choices.ignore, name]}
    if role in ("rising", "clock") and not table.having("run"):
        options["replications"] = False
    left_out: Readings = {f"{name!r} is to be left out": options}
    if role == "text":
        if re.match(r"\W?\d+[.,]\d", column.text(row)):
            return table.error(problem, "To use them, write them as plain numbers.", row=row)
        if column is table.columns[0]:
            return which_way(table, f"{problem} Each system may run along a row.", row)
        return table.error(problem, readings=left_out, row=row)

    chosen = [name]
    if are_systems:
        chosen = [system.name for system in table.having("measure", role)]
    kept: Readings = {f"{name!r} holds observations": {"column": chosen}}
    if role in ("misnamed", "clock"):
        likeliest_first = kept | left_out
    else:
        likeliest_first = left_out | kept
    return table.error(problem, readings=likeliest_first, row=row)


def _ask_if_systems(table: Table, columns: list[Column]) -> None:
    """Ask about columns with two signs that they are measures. Real systems often show one."""
    names = [column.name for column in columns]
    signs = [
        are_apart([column.values for column in columns if len(column.values)]),
        name_measures(names),
        any(_RESULT.search(plain(name)) for name in names),
    ]
    if signs.count(True) >= 2:
        problem = f"{listed(names)} look like different measures or summaries, not systems."
        remedy = "It takes one measure, with a row for each run and a column to name the scenario."
        raise table.error(problem, remedy, {"they are systems after all": {"column": names}})


def ask_about_restarts(table: Table, key: list[Column], run: Column) -> None:
    """Ask about a system whose run numbers come again, with no step or label to say why."""
    rows = np.arange(len(table.lines))
    if key:
        rows = np.argsort(joint(*key), kind="stable")
    # With the rows sorted by system, a stretch is a block of rows that have one run number.
    stretch_starts = rows[np.diff(joint(*key, run)[rows], prepend=-1) != 0]

    # A stretch is a repeat if an earlier one starts alike in every column that could explain it.
    others = table.having("run", "step", "index", "scenario", "parameter", "pooled", "ignored")
    explanations = [column for column in others if 2 * distinct(column) <= len(rows)]
    identities = joint(*key, run, *explanations)[stretch_starts]
    repeated = np.delete(stretch_starts, first_rows(identities))
    if not len(repeated):
        return
    row = repeated[0]
    readings = table.ending(table.lines >= table.lines[row], "only the first set counts")
    readings["rows with the same number are of one run"] = {"run": [run.name]}
    problem = f"The numbers in column {run.name!r} start again."
    remedy = "Name each scenario in a column, or give each run a number of its own."
    raise table.error(problem, remedy, readings, row)


def ask_about_last_rows(table: Table, series: list[Floats]) -> None:
    """Ask about last rows that sum up the others, or lack the number that those have."""
    filled_rows = np.flatnonzero(~np.isnan(table.measures[0].numbers))
    for column in table.having("index", "step"):
        numbered = len(column.values)
        unnumbered = len(filled_rows) - numbered
        if 0 < unnumbered < numbered and not np.isnan(column.numbers[:numbered]).any():
            problem = f"This row has no number in column {column.name!r}."
            raise _summary_or_data(table, problem, row=numbered)
    summary = summary_row(series)
    if summary is not None:
        problem = f"This row holds the {summary.kind} of the values above it."
        raise _summary_or_data(table, problem, row=int(filled_rows[-summary.from_end]))


def _summary_or_data(table: Table, problem: str, row: int) -> UnclearError:
    """Ask whether the data end above `row`, or go on to the last line."""
    no_rows = np.zeros(len(table.lines), bool)
    readings = table.ending(table.lines >= table.lines[row], "it is a summary")
    readings |= table.ending(no_rows, "it is data")
    return table.error(problem, "If it is a summary, remove it.", readings, row)


def which_way(table: Table, problem: str, row: int | None = None) -> UnclearError:
    """Ask whether the systems run along the rows or down the columns."""
    # A column such as "Reps" that is 30 throughout counts the runs behind each row.
    counts_runs = any(
        len(set(run.values)) == 1 and run.values[0] > 1 for run in table.having("run")
    )
    if counts_runs or name_measures(column.name for column in table.columns):
        return table.error(f"{problem} It takes a row for each run, not a summary of them.")
    readings = {
        "each row is a system": {"systems_in": "rows"},
        "each column is a system": {"systems_in": "columns"},
    }
    return table.error(problem, readings=readings, row=row)


def level_warnings(table: Table) -> list[str]:
    """Warn of measures that look like a queue or a stock, with a row for each change."""
    if not _has_uneven_times(table):
        return []
    levels = [column for column in table.measures if _is_level(column)]
    if not levels:
        return []
    return [
        f"{listed(levels)} may hold a level that was logged when it changed, at uneven times. If "
        "so, the mean of its rows is not its average over time: log it at even intervals, or "
        "resample it."
    ]


def _has_uneven_times(table: Table) -> bool:
    """Whether the table's first clock moves on by many different amounts."""
    clocks = [
        step for step in table.having("step") if says(step.name) == "step" and step.filled > 20
    ]
    if not clocks:
        return False
    gaps = np.diff(clocks[0].values)
    gaps = gaps[gaps > 0]
    return len(gaps) >= 20 and len(np.unique(gaps.round(6))) > 5


def _is_level(column: Column) -> bool:
    """Whether whole numbers are named like a queue or a stock, or move up and down by one."""
    if not is_whole(column.values) or column.filled < 20:
        return False
    moves = np.abs(np.diff(column.values))
    counts_up_and_down = np.mean(moves <= 1) > 0.95 and np.mean(moves == 1) > 0.3
    is_named = _LEVEL.search(plain(column.name)) and "time" not in plain(column.name)
    return bool(is_named or (counts_up_and_down and np.ptp(column.values) > 1))
