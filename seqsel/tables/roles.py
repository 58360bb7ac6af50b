"""Give each column its role, from its heading and its cells together.

Neither is enough alone: a column headed "time" may be a clock or a measured duration, and whole
numbers that repeat may be run numbers or counts. These are the roles:

- The user gives "chosen" (--column), "by", "run" and "ignored".
- "measure" holds observations, and "scenario" holds the names of systems.
- "run", "step" and "index" are bookkeeping: they number the runs, tell the time or count the rows.
- "constant" and "empty" hold one value, or none.
- "misnamed", "rising", "clock", "steady" and "text" are in doubt, and `doubts` asks about them.
- `scenarios` later gives "parameter" to numbers that a design has set, and "pooled" to a parameter
  that varies within the systems that the user has named.
"""

import re
from collections.abc import Hashable

import numpy as np

from seqsel.support.arrays import Floats
from seqsel.tables import patterns
from seqsel.tables.headings import BOOKKEEPING, is_numbered_run, plain, says
from seqsel.tables.patterns import climbs, counts, is_numbering, is_whole, repeats, rises
from seqsel.tables.table import Column, Table
from seqsel.tables.units import MINUTES, has_colons

_DATE = re.compile(r"\d[-/.]\d+[-/.]\d|\d:\d\d|\d[- ][a-z]{3,9}[- ,]+\d|[a-z]{3} \d+, \d", re.I)
# Words for a point in time, and words for a length of time.
_MOMENT = re.compile(
    r"\b(start|begin|began|end(s|ed)?\b|finish|stop|arriv|depart|admi[ts]|discharg|clock|stamp|"
    r"when|creat|logged|complet|(at|in|out)$|time of)"
)
_SPAN = re.compile(r"\b(wait|duration|elapsed|delay|stay|los\b|(cycle|lead|flow|service) time)")
_ENTITY = re.compile(r"(customer|patient|caller|entity|job|arrival) ?\d+")
# The role that a heading hints at, if the cells bear it out.
_HINTS = {"run?": "run", "step?": "step", "clock?": "step", "index?": "index", "count?": "index"}
# Independent values rise this many times in a row about once in forty million.
_LONG_RISE = 11


def assign(table: Table) -> None:
    """Guess the roles that the user has not given."""
    unassigned = table.having("unknown")
    groupings = [column for column in table.columns if _groups_rows(column)]
    for column in unassigned:
        table.roles[column] = _guess(column, table, groupings)
    _settle_clocks(table)
    _settle_misnamed(table)
    if not table.measures:
        for column in unassigned:
            if _could_be_data(column, table):
                table.roles[column] = _measure_or_clock(column)
    if table.choices.systems_in == "columns":
        _ignore_names_of_rows(table)


def _groups_rows(column: Column) -> bool:
    """Whether the column seems to sort the rows into runs or systems."""
    return repeats(column) and (column.is_text or says(column.name) in ("run", "scenario"))


def _settle_clocks(table: Table) -> None:
    """Beside plain numbers, take something like 09:30 for a clock if it has any sign of one."""
    if all(map(has_colons, table.having("measure", "chosen"))):
        return
    table.give("step", [column for column in table.having("clock") if _has_signs_of_clock(column)])


def _settle_misnamed(table: Table) -> None:
    """Decide on columns whose heading and cells disagree, if the user's choices allow that."""
    chosen = table.choices.column
    if not chosen and table.choices.kind != "measure":
        return
    for column in table.having("misnamed"):
        kind = says(column.name)
        could_number_rows = len(chosen) == 1 and is_whole(column.values)
        could_tell_time = bool(chosen) and kind == "step"
        if could_number_rows or could_tell_time:
            table.roles[column] = kind
        else:
            table.roles[column] = "measure"


def _could_be_data(column: Column, table: Table) -> bool:
    """With nothing else to measure, a rising column is sorted data, and "time" is a duration."""
    is_duration = table.roles[column] == "step" and not (column.is_text or rises(column.values))
    is_alone = len(table.columns) == 1 and not table.has_header
    return table.roles[column] in ("rising", "misnamed") or is_duration or is_alone


def _ignore_names_of_rows(table: Table) -> None:
    """Leave out a first column of text that is different in every row."""
    first = table.columns[0]
    are_all_different = not first.labels or len(first.labels) == first.filled
    if first.is_text and are_all_different and table.roles[first] not in BOOKKEEPING:
        table.roles[first] = "ignored"


def looks_observed(name: Hashable, values: Floats, *runs: Floats) -> bool:
    """Whether `values` look like observations, though `name` is that of bookkeeping or a scenario.

    `runs` holds the same values, split by run or system, if the table has such groups.
    """
    rises_from_zero = rises(values) and values[0] == 0
    if is_numbering(values) or climbs(values) or rises_from_zero:
        return False
    # These are everyday names for systems, so it takes more than a chance rise to drop them.
    is_everyday = plain(name) in ("now", "trial", "treatment")
    if says(name) != "step":
        if is_everyday and not runs:
            return True
        return not is_whole(values) and says(name) != "scenario"

    is_clock_of_each_run = bool(runs) and (climbs(*runs) or all(map(rises, runs)))
    if is_clock_of_each_run:
        return False
    # Unlike "sim time", the bare word may as well head a duration.
    is_bare = plain(name) in ("time", "clock", "zeit", "temps", "tiempo")
    return is_everyday or (is_bare and _ever_falls(values))


def _guess(column: Column, table: Table, groupings: list[Column]) -> str:
    """Return the role of one column. `groupings` are the columns that sort rows into groups."""
    kind = says(column.name)
    if not column.filled:
        return "empty"
    if column.is_text:
        if kind in BOOKKEEPING:
            return kind
        return _text_role(column, table)

    others = [grouping for grouping in groupings if grouping is not column]
    runs = []
    if kind and others:
        runs = [column.numbers[rows] for rows in patterns.split(patterns.joint(*others))]
    if kind in BOOKKEEPING or (kind == "scenario" and repeats(column)):
        if not has_colons(column) and looks_observed(column.name, column.values, *runs):
            return "misnamed"
        return kind
    return _number_role(column, table, runs)


def _number_role(column: Column, table: Table, runs: list[Floats]) -> str:
    """Return the role of numbers whose heading gives at most a hint."""
    role_by_cells = _role_by_cells(column, table)
    if has_colons(column):
        if role_by_cells in ("index", "rising"):
            return "step"
        return _measure_or_clock(column)
    if _may_be_setting(column, table):
        return "measure"

    kind = says(column.name)
    if kind not in _HINTS or (kind in ("clock?", "count?") and repeats(column)):
        return role_by_cells
    if rises(column.values):
        return _rising_role(column, table, is_counter=role_by_cells == "index")
    if _bears_out_hint(column, table, runs):
        return _HINTS[kind]
    return role_by_cells


def _bears_out_hint(column: Column, table: Table, runs: list[Floats]) -> bool:
    """Whether the cells number the rows, or climb as a clock does."""
    values = column.values
    is_unnamed_index = column is table.columns[0] and column.name == "" and is_whole(values)
    if is_unnamed_index or (len(values) > 3 and is_numbering(values)):
        return True
    if runs:
        return climbs(*runs)
    return climbs(values)


def _role_by_cells(column: Column, table: Table) -> str:
    """Return the role that the numbers suggest, whatever their heading."""
    values = column.values
    if len(values) == len(column.numbers) > 1 and values.min() == values.max():
        return "constant"
    # A first column that starts as an index does needs fewer equal steps to be taken for one.
    fewest_for_index = 6
    if column is table.columns[0] and list(values[:2]) in ([0, 1], [1, 2]):
        fewest_for_index = 3
    if counts(values, fewest_for_index):
        return "index"
    if len(values) > _LONG_RISE and rises(values):
        return "rising"
    return "measure"


def _rising_role(column: Column, table: Table, is_counter: bool) -> str:
    """Return the role of numbers that never fall, under a heading that gives a hint."""
    kind = says(column.name)
    length = len(column.values)
    # Of "time A" and "time B", one may well rise by chance.
    may_be_chance = kind == "clock?" and length < 8 and not is_counter
    if may_be_chance and sum(says(other.name) == kind for other in table.columns) > 1:
        return "rising"
    if _HINTS[kind] == "step" and length < 5:
        return "index"
    return _HINTS[kind]


def _may_be_setting(column: Column, table: Table) -> bool:
    """Whether a few values of T or "period" each go through all the runs, as a parameter's do."""
    if plain(column.name) not in ("t", "period") or not repeats(column) or len(column.labels) > 10:
        return False
    runs = [other for other in table.columns if says(other.name) == "run" and repeats(other)]
    return any(0 < _changes(column) < _changes(run) for run in runs)


def _changes(column: Column) -> int:
    """Return how often a cell differs from the one above it."""
    return int(np.count_nonzero(np.diff(column.levels)))


def _text_role(column: Column, table: Table) -> str:
    """Return the role of a column of text, going by its first word and by how much it repeats."""
    word = column.examples["text"][:100]
    is_named_scenario = says(column.name) == "scenario"
    if _DATE.search(word) and not (is_named_scenario and repeats(column)):
        return "step"
    if is_numbered_run(word) and not is_named_scenario and not repeats(column):
        return "run"
    if _ENTITY.fullmatch(plain(word)) and (column.codes is None or len(column.labels) > 10):
        return "index"
    if is_named_scenario or 0 < len(column.labels) < column.filled:
        return "scenario"
    # Labels such as "A1" and "A2" beside more columns than rows are systems that run along rows.
    may_be_index = column is table.columns[0] and column.filled >= len(table.columns)
    if may_be_index and re.fullmatch(r"\D+\d+", word):
        return "index"
    return "text"


def _ever_falls(values: Floats) -> bool:
    return bool(np.any(np.diff(values) < 0))


def _has_signs_of_clock(column: Column) -> bool:
    """Whether the heading speaks of a point in time, or the values keep rising."""
    words = plain(column.name)
    if _MOMENT.search(words) and not _SPAN.search(words):
        return True
    return climbs(column.values) or not _ever_falls(column.values)


def _measure_or_clock(column: Column) -> str:
    """Return "clock" for cells like 09:30 that may be times of day, and else "measure"."""
    if not has_colons(column):
        return "measure"
    latest_hour = column.values.max()
    if MINUTES in column.units:
        latest_hour /= 60
    may_be_time_of_day = 1 <= latest_hour < 24 and not _SPAN.search(plain(column.name))
    if may_be_time_of_day or _has_signs_of_clock(column):
        return "clock"
    return "measure"
