"""Take the series out of a table: tidy, wide, or with a system in each row."""

import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from typing import Any

import numpy as np

from seqsel.core.usable import LARGEST
from seqsel.support import checks
from seqsel.support.arrays import Flags, Floats, Indices
from seqsel.tables import doubts, roles
from seqsel.tables.choices import Readings, UnclearError
from seqsel.tables.derived import drop_summaries, summary_row
from seqsel.tables.headings import BOOKKEEPING, is_numbered_run, plain, says
from seqsel.tables.patterns import climbs, distinct, follows, joint, rises, split
from seqsel.tables.scenarios import find_key
from seqsel.tables.table import MOST_LABELS, Column, Table, listed
from seqsel.tables.units import common_unit, has_colons, heading_warnings

MOST_SYSTEMS, _MOST_READINGS = 1000, 8
_Groups = dict[Hashable, Indices]


@dataclass(kw_only=True)
class Found:
    """The series in a table, with each observation's run number or else its place."""

    series: dict[Hashable, Floats] = field(default_factory=dict)
    numbers: dict[Hashable, Floats] = field(default_factory=dict)
    key: Sequence[Hashable] = ()  # The columns that the names come from; none for headings.
    is_numbered: bool = False
    is_timed: bool = False
    unit: str = ""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def find_series(table: Table) -> Found:
    """Return the series in `table`, or raise an error with the readings that would work."""
    checks.one_of("--systems-in", table.choices.systems_in or "rows", ("rows", "columns"))
    try:
        return _find(table)
    except UnclearError as error:
        error.readings = dict(islice(_tried(table, error.readings), _MOST_READINGS))
        raise


def _tried(table: Table, readings: Readings) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield the readings that work, each with the answers to any questions that follow it."""
    for premise, said in islice(readings.items(), _MOST_READINGS):
        known = {option: said[option] for option in said.keys() & vars(table.choices)}
        settled = replace(table, choices=replace(table.choices, **known))
        try:
            if "last_line" in said or max(map(len, _find(settled).series.values())) > 1:
                yield premise, said
        except UnclearError as error:
            if settled.choices != table.choices:
                for more, extra in _tried(settled, error.readings):
                    yield f"{premise}, and {more}", said | extra


@np.errstate(invalid="ignore")  # An infinite cell is refused, but only once its column is known.
def _find(table: Table) -> Found:
    table = replace(table, roles={}, notes=[*table.notes])
    _apply_choices(table)
    if not (is_sideways := roles.assign_if_sideways(table)):
        roles.assign(table)
    key = table.having("by") if is_sideways else find_key(table)
    if not (is_sideways or table.choices.column):
        doubts.ask_about_columns(table, is_wide=not key)
    groups = _groups(table, key)
    for run in [] if table.choices.run else table.having("run"):
        doubts.ask_about_restarts(table, key, run)
    _check_counts(table, list(table.lines if is_sideways else groups or table.measures))
    _check_measures(table, need_names=not is_sideways)
    _describe(table, key)
    found = Found(key=[c.name for c in key] or ["row"] * is_sideways, notes=table.notes)
    found.unit = common_unit(table, is_wide=not found.key)
    if is_sideways:
        return _from_rows(table, groups, found)
    return _from_columns(table, key, groups, found)


def _apply_choices(table: Table) -> None:
    """Keep the rows and columns that may hold data, and give the roles that the user has stated."""
    said = table.choices
    for name, wanted in said.where.items():
        kept = np.any(list(map(table.named(name)[-1].matches, wanted or [None])), axis=0)
        table.keep(kept, f"Kept the {kept.sum():,} rows where {name!r} is {listed(wanted)}.")
    drop_summaries(table)
    stated = {"ignored": said.ignore, "chosen": said.column, "by": said.by, "run": said.run}
    for role, names in stated.items():
        table.give(role, chain(*map(table.named, names)))
    table.columns = [c for c in table.columns if c.filled or c.name != ""] or table.columns


def _from_rows(table: Table, groups: _Groups, found: Found) -> Found:
    cells = np.column_stack([column.numbers for column in table.measures])
    found.is_numbered = all(is_numbered_run(column.name) for column in table.measures)
    rows = {name: _row_of(table, name, group, cells) for name, group in groups.items()}
    for name, row in rows.items() or [(f"row {row + 1}", row) for row in range(len(cells))]:
        kept = _present(table, name, cells[row], row, may_end=True)
        found.series[name] = cells[row, kept]
        found.numbers[name] = np.flatnonzero(kept).astype(float)
    if not found.is_numbered and (summary := summary_row(list(found.series.values()))):
        names = [column.name for column in table.measures[-summary[0] :]]
        reading = {"it is a summary": {"ignore": [*table.choices.ignore, *names]}}
        raise table.error(f"Column {names[0]!r} is the {summary[1]} of each row.", "", reading)
    return found


def _row_of(table: Table, name: Hashable, rows: Indices, cells: Floats) -> int:
    """Return the one row that a system has; refuse one that is no system."""
    if len(rows) > 1:
        problem = f"{name!r} has several rows, though each row should be a whole system."
        raise table.error(problem, "Name all that tells them apart with --by.", row=rows[-1])
    row, kind = int(rows[0]), says(name)
    values = cells[row][~np.isnan(cells[row])]
    is_heading = kind in BOOKKEEPING and not roles.looks_observed(name, values)
    is_heading |= kind == "scenario" and not table.has_header
    if is_heading or not len(values) or (kind == "summary" and not table.choices.last_line):
        problem, end = f"The row {name!r} is no system.", table.lines == table.lines[row]
        raise table.error(problem, "Remove it, or see --header.", table.ending(end), row)
    return row


def _from_columns(table: Table, key: list[Column], groups: _Groups, found: Found) -> Found:
    numbers, found.is_numbered = _run_numbers(table, key)
    # Days that are counted afresh for each system are as often replications as steps.
    days = [c for c in table.having("step") if re.match("day|week|month|year", plain(c.name))]
    found.is_timed = any(c not in days or rises(c.values) for c in table.having("step"))
    found.warnings = doubts.level_warnings(table) + heading_warnings(table)
    for column in table.measures:
        kept = _present(table, column.name, column.numbers, row=-1, may_end=not key)
        for name, rows in groups.items() or [(column.name, np.arange(len(kept)))]:
            places = np.arange(len(rows), dtype=float) if numbers is None else numbers[rows]
            found.series[name] = column.numbers[rows][kept[rows]]
            found.numbers[name] = places[kept[rows]]
    if not (key or table.choices.last_line):
        doubts.ask_about_last_rows(table, list(found.series.values()))
    return found


def _check_counts(table: Table, systems: list[Any]) -> None:
    if not table.measures:
        problem = f"None of its columns ({listed(table.columns)}) holds observations."
        raise table.error(problem, "If one does, name it with --column.")
    if table.choices.kind == "system" and len(systems) < 2:
        remedy = "Give a file for each, or name the column that tells them apart with --by."
        raise table.error(f"Found only one system, {listed(systems)}.", remedy)
    # A few more may yet turn out to be totals.
    if table.choices.kind == "system" and len(systems) > MOST_SYSTEMS + 5:
        raise table.error(f"Expected 2 to {MOST_SYSTEMS:,} systems, not {len(systems):,}.")


def _check_measures(table: Table, need_names: bool) -> None:
    for name, count in Counter(str(c.name) for c in table.measures if need_names).items():
        if count > 1 or not name:
            problem = f"{count} columns are named {name!r}." if name else "A column has no name."
            raise table.error(problem, "Name each, or give the line of names with --header.")
    for column in table.measures:
        if (is_bad := (column.forms == 1) | (np.abs(column.numbers) > LARGEST)).any():
            row, end = int(is_bad.argmax()), table.ending(np.isnan(column.numbers) | is_bad)
            fault = "not a number" if column.forms[row] == 1 else "too large"
            problem = f"{column.text(row)!r:.60} in column {column.name!r} is {fault}."
            raise table.error(problem, "Correct it, or see --header and --decimal.", end, row)


def _describe(table: Table, key: list[Column]) -> None:
    """Note what each column was taken for."""
    used, rest = {*key, *table.measures}, defaultdict[str, list[Column]](list)
    for column in (column for column in table.columns if column not in used):
        role = table.roles[column].replace("scenario", "label")
        rest["not chosen" if role in (*doubts.IN_DOUBT, "measure") else role].append(column)
    scenario = f"{listed(key)} as the scenario and " if key else ""
    taken = f"Took {scenario}{listed(table.measures)} as the data."
    parts = "; ".join(f"{listed(columns)} ({role})" for role, columns in rest.items())
    table.notes.append(f"{taken} Left out {parts}." if rest else taken)


def _groups(table: Table, key: list[Column]) -> _Groups:
    """Return the rows of each system, in order of first appearance."""
    for column in key:
        if column.codes is None:
            raise table.error(f"Column {column.name!r} has over {MOST_LABELS:,} different names.")
        if "" in column.labels:
            row = int(np.argmax(column.codes == column.labels.index("")))
            raise table.error(f"The name in column {column.name!r} is missing.", row=row)
    groups: _Groups = {}
    for rows in sorted(split(joint(*key)), key=np.min) if key else []:
        joined = ", ".join(f"{column.name}={column.text(rows[0])}" for column in key)
        groups[joined if key[1:] else key[0].labels[key[0].levels[rows[0]]]] = rows
    return groups


def _run_numbers(table: Table, key: list[Column]) -> tuple[Floats | None, bool]:
    """Return a number for each row that is the same within a run, and whether to trust them."""
    stated = [*chain(*map(table.named, table.choices.run))]
    if not (
        runs := [c for c in stated or table.having("run") if c.codes is not None or not c.is_text]
    ):
        return (numbers := _restarts(table, key)), numbers is not None
    run = min(runs, key=lambda c: (follows(c, *key), says(c.name) == "run?"))
    if (missing := np.isnan(run.numbers)).any() and not run.is_text:
        problem, row = f"This row has no number in column {run.name!r}.", int(missing.argmax())
        raise table.error(problem, "Fill it in, or remove the row.", table.ending(missing), row)
    is_sure = run in stated or says(run.name) != "run?" or distinct(*key, run) < len(missing)
    # Of the columns that number the same runs, one that the systems share can pair them.
    alike = [c for c in runs if follows(c, *key, run) and follows(run, *key, c)]
    run = min(alike, key=lambda c: (distinct(c), "seed" not in plain(c.name), c.is_text))
    return run.levels.astype(float) if np.isnan(run.numbers).any() else run.numbers, is_sure


def _restarts(table: Table, key: list[Column]) -> Floats | None:
    """Number the runs by a clock that goes back to its start, if there is one."""
    numbers = np.zeros(len(table.lines))
    # The hour of the day starts again too, so a clock of that kind does not count.
    steps = [c for c in table.having("step") if re.search("time|step|tick", plain(c.name))]
    for clock in [column for column in steps if not has_colons(column)][:1]:
        for rows in split(joint(*key)) if key else [np.arange(len(numbers))]:
            if climbs(times := clock.numbers[rows]):
                numbers[rows[1:]] = np.cumsum(np.diff(times) < -0.75 * np.ptp(times))
    return numbers if numbers.any() else None


def _present(table: Table, name: Hashable, cells: Floats, row: int, may_end: bool) -> Flags:
    """Return which `cells` hold an observation; refuse gaps."""
    present: Flags = ~np.isnan(cells)
    end = len(cells) - may_end * int(np.argmax(present[::-1]))
    if (gaps := end - present.sum()) and not table.choices.skip_gaps:
        reading = {"the missing values do not matter": {"skip_gaps": True}}
        row = int(present.argmin()) if row < 0 else row
        raise table.error(f"{name!r} has a gap in its series.", "Fill it in.", reading, row)
    table.notes += [f"Closed up {gaps:,} missing from {name!r}."] if gaps else []
    table.notes += [f"{name!r} ends after {end:,} of {len(cells):,}."] if end < len(cells) else []
    return present
