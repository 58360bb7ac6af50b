"""Take the series out of a table, whichever of three layouts it has.

A tidy table has a key, which is one or more columns that name each row's system. A wide table has a
column for each system, and a sideways table has a row for each. When the user has to be asked, each
possible answer is tried first, so that only advice that works is given.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

import numpy as np

from seqsel.core.usable import LARGEST
from seqsel.support import checks
from seqsel.support.arrays import Flags, Floats, Indices
from seqsel.tables import doubts, roles, runs, sideways
from seqsel.tables.choices import Readings, UnclearError
from seqsel.tables.headings import BOOKKEEPING, is_numbered_run, says
from seqsel.tables.patterns import joint, split
from seqsel.tables.scenarios import find_key
from seqsel.tables.summaries import drop_summaries, summary_row
from seqsel.tables.table import MOST_LABELS, TEXT, Column, Table, listed
from seqsel.tables.units import common_unit, heading_warnings

MOST_SYSTEMS = 1000
# A few more series than that may yet turn out to be totals.
MOST_SERIES = MOST_SYSTEMS + 5
_MOST_READINGS = 8
_Groups = dict[Hashable, Indices]


@dataclass(kw_only=True)
class Found:
    """The series in a table, and what the table says about them."""

    series: dict[Hashable, Floats] = field(default_factory=dict)
    numbers: dict[Hashable, Floats] = field(default_factory=dict)
    """Each observation's run number, or else its place in the series."""
    key: Sequence[Hashable] = ()
    """The columns that the names come from; empty if the names are headings."""
    is_numbered: bool = False
    """Whether `numbers` are known to be run numbers."""
    is_timed: bool = False
    """Whether the rows have steps or times."""
    unit: str = ""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def find_series(table: Table) -> Found:
    """Return the series in `table`, or raise an error with the readings that would work."""
    checks.one_of("--systems-in", table.choices.systems_in or "rows", ("rows", "columns"))
    try:
        return _find(table)
    except UnclearError as error:
        error.readings = dict(islice(_readings_that_work(table, error.readings), _MOST_READINGS))
        raise


def _readings_that_work(table: Table, readings: Readings) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield the readings that work, each with the answers to any questions that follow it."""
    for premise, options in islice(readings.items(), _MOST_READINGS):
        if "last_line" in options:
            # This one cannot be tried without reading the file again.
            yield premise, options
            continue
        choices = {name: value for name, value in options.items() if name in vars(table.choices)}
        settled = replace(table, choices=replace(table.choices, **choices))
        try:
            found = _find(settled)
        except UnclearError as error:
            if settled.choices != table.choices:
                for next_premise, next_options in _readings_that_work(settled, error.readings):
                    yield f"{premise}, and {next_premise}", options | next_options
        else:
            if max(map(len, found.series.values())) > 1:
                yield premise, options


@np.errstate(invalid="ignore")  # An infinite cell is refused, but only once its column is known.
def _find(table: Table) -> Found:
    # The same table may be tried again with other choices, so a copy is worked on.
    table = replace(table, roles={}, notes=list(table.notes))
    _apply_choices(table)
    if sideways.assign_if_sideways(table):
        return _from_rows(table)
    roles.assign(table)
    return _from_columns(table)


def _apply_choices(table: Table) -> None:
    """Keep the rows and columns that may hold data, and give the roles that the user has stated."""
    choices = table.choices
    for name, wanted in choices.where.items():
        column = table.named(name)[-1]
        # With no value to look for, the search for None reports which values there are.
        kept = np.any([column.matches(value) for value in wanted or [None]], axis=0)
        table.keep(kept, f"Kept the {kept.sum():,} rows where {name!r} is {listed(wanted)}.")
    drop_summaries(table)
    table.give("ignored", table.named(*choices.ignore))
    table.give("chosen", table.named(*choices.column))
    table.give("by", table.named(*choices.by))
    table.give("run", table.named(*choices.run))
    in_use = [column for column in table.columns if column.filled or column.name != ""]
    if in_use:
        table.columns = in_use


def _from_rows(table: Table) -> Found:
    """Return the series of a sideways table."""
    key = table.having("by")
    groups = _groups(table, key)
    _ask_about_restarts(table, key)
    _check_counts(table, list(table.lines))
    _check_cells(table)
    _describe(table, key)
    found = Found(
        key=[column.name for column in key] or ["row"],
        unit=common_unit(table, is_wide=False),
        is_numbered=all(is_numbered_run(column.name) for column in table.measures),
        notes=table.notes,
    )

    cells = np.column_stack([column.numbers for column in table.measures])
    if key:
        rows = {name: _row_of(table, name, group, cells) for name, group in groups.items()}
    else:
        rows = {f"row {row + 1}": row for row in range(len(cells))}
    for name, row in rows.items():
        is_present = _present(table, name, cells[row], may_end_early=True, row=row)
        found.series[name] = cells[row, is_present]
        found.numbers[name] = np.flatnonzero(is_present).astype(float)
    if not found.is_numbered:
        _ask_about_last_columns(table, list(found.series.values()))
    return found


def _row_of(table: Table, name: Hashable, rows: Indices, cells: Floats) -> int:
    """Return the one row that a system has in a sideways table; refuse one that is no system."""
    if len(rows) > 1:
        problem = f"{name!r} has several rows, though each row should be a whole system."
        raise table.error(problem, "Name all that tells them apart with --by.", row=rows[-1])
    row = int(rows[0])
    values = cells[row][~np.isnan(cells[row])]
    kind = says(name)
    is_bookkeeping = kind in BOOKKEEPING and not roles.looks_observed(name, values)
    is_header = kind == "scenario" and not table.has_header
    is_summary = kind == "summary" and not table.choices.last_line
    if is_bookkeeping or is_header or is_summary or not len(values):
        readings = table.ending(table.lines == table.lines[row])
        problem = f"The row {name!r} is no system."
        raise table.error(problem, "Remove it, or see --header.", readings, row)
    return row


def _ask_about_last_columns(table: Table, series: list[Floats]) -> None:
    """Ask about last columns of a sideways table that sum up each row."""
    summary = summary_row(series)
    if summary is None:
        return
    names = [column.name for column in table.measures[-summary.from_end :]]
    readings = {"it is a summary": {"ignore": [*table.choices.ignore, *names]}}
    raise table.error(f"Column {names[0]!r} is the {summary.kind} of each row.", readings=readings)


def _from_columns(table: Table) -> Found:
    """Return the series of a tidy or a wide table."""
    key = find_key(table)
    is_wide = not key
    if not table.choices.column:
        doubts.ask_about_columns(table, is_wide)
    groups = _groups(table, key)
    _ask_about_restarts(table, key)
    _check_counts(table, list(groups or table.measures))
    _check_names(table)
    _check_cells(table)
    _describe(table, key)
    unit = common_unit(table, is_wide)
    numbers, is_numbered = runs.run_numbers(table, key)
    found = Found(
        key=[column.name for column in key],
        unit=unit,
        is_numbered=is_numbered,
        is_timed=runs.has_steps(table),
        notes=table.notes,
        warnings=doubts.level_warnings(table) + heading_warnings(table),
    )

    for column in table.measures:
        is_present = _present(table, column.name, column.numbers, may_end_early=is_wide)
        if is_wide:
            groups = {column.name: np.arange(len(table.lines))}
        for name, rows in groups.items():
            kept = is_present[rows]
            found.series[name] = column.numbers[rows][kept]
            if numbers is None:
                found.numbers[name] = np.flatnonzero(kept).astype(float)
            else:
                found.numbers[name] = numbers[rows][kept]
    if is_wide and not table.choices.last_line:
        doubts.ask_about_last_rows(table, list(found.series.values()))
    return found


def _groups(table: Table, key: list[Column]) -> _Groups:
    """Return the rows of each system, in order of first appearance; none without a key."""
    if not key:
        return {}
    for column in key:
        if column.codes is None:
            raise table.error(f"Column {column.name!r} has over {MOST_LABELS:,} different names.")
        if "" in column.labels:
            row = int(np.argmax(column.codes == column.labels.index("")))
            raise table.error(f"The name in column {column.name!r} is missing.", row=row)
    return {_system_name(key, rows[0]): rows for rows in sorted(split(joint(*key)), key=np.min)}


def _system_name(key: list[Column], row: int) -> Hashable:
    """Return the label in `row`, or a name such as "beds=2, staff=3" for several columns."""
    if len(key) > 1:
        return ", ".join(f"{column.name}={column.text(row)}" for column in key)
    [column] = key
    return column.labels[int(column.levels[row])]


def _ask_about_restarts(table: Table, key: list[Column]) -> None:
    if not table.choices.run:
        for run in table.having("run"):
            doubts.ask_about_restarts(table, key, run)


def _check_counts(table: Table, systems: list[Any]) -> None:
    """Refuse a table with no measure, or with too few or too many systems to compare."""
    if not table.measures:
        problem = f"None of its columns ({listed(table.columns)}) holds observations."
        raise table.error(problem, "If one does, name it with --column.")
    if table.choices.kind != "system":
        return
    if len(systems) < 2:
        remedy = "Give a file for each, or name the column that tells them apart with --by."
        raise table.error(f"Found only one system, {listed(systems)}.", remedy)
    if len(systems) > MOST_SERIES:
        raise table.error(f"Expected 2 to {MOST_SYSTEMS:,} systems, not {len(systems):,}.")


def _check_names(table: Table) -> None:
    """Refuse measures that have no name, or the same name."""
    remedy = "Name each, or give the line of names with --header."
    for name, count in Counter(str(column.name) for column in table.measures).items():
        if not name:
            raise table.error("A column has no name.", remedy)
        if count > 1:
            raise table.error(f"{count} columns are named {name!r}.", remedy)


def _check_cells(table: Table) -> None:
    """Refuse the first cell of a measure that is text, or too large to compute with."""
    for column in table.measures:
        is_bad = (column.forms == TEXT) | (np.abs(column.numbers) > LARGEST)
        if not is_bad.any():
            continue
        row = int(is_bad.argmax())
        if column.forms[row] == TEXT:
            fault = "not a number"
        else:
            fault = "too large"
        problem = f"{column.text(row)!r:.60} in column {column.name!r} is {fault}."
        readings = table.ending(np.isnan(column.numbers) | is_bad)
        raise table.error(problem, "Correct it, or see --header and --decimal.", readings, row)


def _describe(table: Table, key: list[Column]) -> None:
    """Note what each column was taken for."""
    used = {*key, *table.measures}
    left_out: dict[str, list[Column]] = defaultdict(list)
    for column in table.columns:
        if column not in used:
            left_out[_reason_left_out(table.roles[column])].append(column)

    note = "Took "
    if key:
        note += f"{listed(key)} as the scenario and "
    note += f"{listed(table.measures)} as the data."
    if left_out:
        parts = [f"{listed(columns)} ({reason})" for reason, columns in left_out.items()]
        note += f" Left out {'; '.join(parts)}."
    table.notes.append(note)


def _reason_left_out(role: str) -> str:
    """Return the user's word for the role of a column that was not used."""
    if role == "scenario":
        return "label"
    if role == "measure" or role in doubts.IN_DOUBT:
        return "not chosen"
    return role


def _present(
    table: Table, name: Hashable, cells: Floats, may_end_early: bool, row: int | None = None
) -> Flags:
    """Return which `cells` hold an observation; refuse gaps, unless the user allows them.

    If the series `may_end_early`, empty cells at its end are no gap. `row` is that of a series
    which runs along a row.
    """
    is_present: Flags = ~np.isnan(cells)
    end = len(cells)
    if may_end_early:
        empty_at_end = int(np.argmax(is_present[::-1]))
        end -= empty_at_end
    gaps = end - is_present.sum()
    if gaps and not table.choices.skip_gaps:
        if row is None:
            row = int(is_present.argmin())
        readings = {"the missing values do not matter": {"skip_gaps": True}}
        raise table.error(f"{name!r} has a gap in its series.", "Fill it in.", readings, row)
    if gaps:
        table.notes.append(f"Closed up {gaps:,} missing from {name!r}.")
    if end < len(cells):
        table.notes.append(f"{name!r} ends after {end:,} of {len(cells):,}.")
    return is_present
