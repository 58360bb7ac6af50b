"""Ask or warn where a table can be read in more than one way.

A new doubt about one column is a role in `roles.py` and a line in `IN_DOUBT`. Any other is a
function that raises `table.error` with its readings, and a call in `layout.py`, which tries them.
"""

import re

import numpy as np

from seqsel.support.arrays import Floats
from seqsel.tables.choices import Readings, UnclearError
from seqsel.tables.derived import summary_row
from seqsel.tables.headings import SPREAD, name_measures, plain, says
from seqsel.tables.patterns import are_apart, distinct, is_whole, joint
from seqsel.tables.table import Column, Table, listed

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
    measures, kind = table.having("measure"), table.choices.kind
    could_be_series = is_wide and (kind != "series" or len(measures) > 1)
    for column in table.having("constant") if could_be_series else []:
        # A system may never vary, as when nobody waits; but neither does a setting.
        is_idle = not column.numbers[0] and any(0 in other.numbers for other in measures)
        is_sure = is_idle or kind != "system" or not table.has_header
        table.roles[column] = "measure" if is_sure else "steady"
    if doubtful := table.having(*IN_DOUBT):
        raise _question(table, doubtful[0], are_systems=is_wide and kind == "system")
    if is_wide and kind == "system":
        _ask_if_systems(table, table.measures)


def _ask_if_systems(table: Table, columns: list[Column]) -> None:
    """Ask about columns with two signs that they are measures. Real systems often show one."""
    names, values = [c.name for c in columns], [c.values for c in columns if len(c.values)]
    if are_apart(values) + name_measures(names) + any(map(_RESULT.search, map(plain, names))) > 1:
        problem = f"{listed(names)} look like different measures or summaries, not systems."
        remedy = "It takes one measure, with a row for each run and a column to name the scenario."
        raise table.error(problem, remedy, {"they are systems after all": {"column": names}})


def ask_about_restarts(table: Table, key: list[Column], run: Column) -> None:
    """Ask about a system whose run numbers come again, with no step or label to say why."""
    others = table.having("run", "step", "index", "scenario", "parameter", "pooled", "ignored")
    rows = np.argsort(joint(*key), kind="stable") if key else np.arange(len(table.lines))
    starts = rows[np.diff(joint(*key, run)[rows], prepend=-1) != 0]
    places = joint(*key, run, *(c for c in others if 2 * distinct(c) <= len(rows)))[starts]
    if len(again := np.delete(starts, np.unique(places, return_index=True)[1])):
        readings = table.ending(table.lines >= table.lines[again[0]], "only the first set counts")
        readings["rows with the same number are of one run"] = {"run": [run.name]}
        problem = f"The numbers in column {run.name!r} start again."
        remedy = "Name each scenario in a column, or give each run a number of its own."
        raise table.error(problem, remedy, readings, again[0])


def _question(table: Table, column: Column, are_systems: bool) -> UnclearError:
    role, name, row = table.roles[column], column.name, int(np.argmax(column.forms > 0))
    problem = f"Column {name!r} {IN_DOUBT[role].format(f'{column.text(row)!r:.60}')}."
    if role == "text" and re.match(r"\W?\d+[.,]\d", column.text(row)):
        return table.error(problem, "To use them, write them as plain numbers.", row=row)
    if role == "text" and column is table.columns[0]:
        return which_way(table, f"{problem} Each system may run along a row.", row)
    peers = table.having("measure", role) if are_systems else [column]
    kept: Readings = {f"{name!r} holds observations": {"column": [c.name for c in peers]}}
    dropped: dict[str, object] = {"ignore": [*table.choices.ignore, name]}
    if role in ("rising", "clock") and not table.having("run"):
        dropped["replications"] = False
    left_out = {f"{name!r} is to be left out": dropped}
    readings = kept | left_out if role in ("misnamed", "clock") else left_out | kept
    return table.error(problem, "", left_out if role == "text" else readings, row)


def ask_about_last_rows(table: Table, series: list[Floats]) -> None:
    """Ask about last rows that sum up the others, or lack the number that those have."""
    filled, problem = np.flatnonzero(~np.isnan(table.measures[0].numbers)), ""
    for column in table.having("index", "step"):
        row = len(column.values)
        if 0 < len(filled) - row < row and not np.isnan(column.numbers[:row]).any():
            problem = f"This row has no number in column {column.name!r}."
            break
    if not problem and (summary := summary_row(series)):
        row = int(filled[-summary[0]])
        problem = f"This row holds the {summary[1]} of the values above it."
    if problem:
        readings = table.ending(table.lines >= table.lines[row], "it is a summary")
        readings |= table.ending(table.lines < 0, "it is data")
        raise table.error(problem, "If it is a summary, remove it.", readings, row)


def which_way(table: Table, problem: str, row: int = -1) -> UnclearError:
    """Ask whether the systems run along the rows or down the columns."""
    # A column such as "Reps" that is 30 throughout counts the runs behind each row.
    counts = [c for c in table.having("run") if len({*c.values}) == 1 and c.values[0] > 1]
    if counts or name_measures(column.name for column in table.columns):
        return table.error(f"{problem} It takes a row for each run, not a summary of them.")
    ways = {f"each {way} is a system": {"systems_in": f"{way}s"} for way in ("row", "column")}
    return table.error(problem, "", ways, row)


def level_warnings(table: Table) -> list[str]:
    """Warn of measures that look like a queue or a stock, with a row for each change."""
    clocks = [c for c in table.having("step") if says(c.name) == "step" and c.filled > 20]
    gaps = np.diff(clocks[0].values) if clocks else np.empty(0)
    is_uneven = len(gaps := gaps[gaps > 0]) >= 20 and len(np.unique(gaps.round(6))) > 5
    levels = [column for column in table.measures if is_uneven and _is_level(column)]
    text = "may hold a level that was logged when it changed, at uneven times. If so, the mean of "
    text += "its rows is not its average over time: log it at even intervals, or resample it."
    return [f"{listed(levels)} {text}"] if levels else []


def _is_level(column: Column) -> bool:
    if not is_whole(column.values) or column.filled < 20:
        return False
    moves = np.abs(np.diff(column.values))
    counts_up_and_down = np.mean(moves <= 1) > 0.95 and np.mean(moves == 1) > 0.3
    is_named = _LEVEL.search(plain(column.name)) and "time" not in plain(column.name)
    return bool(is_named or (counts_up_and_down and np.ptp(column.values) > 1))
