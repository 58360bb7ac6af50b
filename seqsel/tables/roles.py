"""Give each column its role: scenario, run, step, measure, constant, or one that is in doubt."""

import re
from collections.abc import Hashable

import numpy as np

from seqsel.support.arrays import Floats
from seqsel.tables import patterns
from seqsel.tables.doubts import which_way
from seqsel.tables.headings import BOOKKEEPING, is_numbered_run, plain, says
from seqsel.tables.patterns import climbs, counts, is_numbering, is_whole, repeats, rises
from seqsel.tables.table import Column, Table, listed
from seqsel.tables.units import MINUTES, has_colons

_DATE = re.compile(r"\d[-/.]\d+[-/.]\d|\d:\d\d|\d[- ][a-z]{3,9}[- ,]+\d|[a-z]{3} \d+, \d", re.I)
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
    columns, roles, free = table.columns, table.roles, table.having("unknown")
    keys = [c for c in filter(repeats, columns) if c.is_text or says(c.name) in ("run", "scenario")]
    roles |= {column: _guess(column, table, keys) for column in free}
    _settle_doubts(table)
    if not table.measures:
        roles |= {c: _measure_or_clock(c) for c in free if _could_be_data(c, table)}
    names_rows = (first := columns[0]).is_text and len(first.labels) in (0, first.filled)
    if table.choices.systems_in == "columns" and names_rows and roles[first] not in BOOKKEEPING:
        roles[first] = "ignored"


def _settle_doubts(table: Table) -> None:
    """Decide the roles in doubt that the other columns, or the user's choices, make clear."""
    if not all(map(has_colons, table.having("measure", "chosen"))):
        # Beside plain numbers, something like 09:30 with any other sign of a clock is one.
        table.give("step", filter(_has_signs_of_clock, table.having("clock")))
    chosen = table.choices.column
    for column in table.having("misnamed") if chosen or table.choices.kind == "measure" else []:
        is_run = len(chosen) == 1 and is_whole(column.values)
        is_time = chosen and says(column.name) == "step"
        table.roles[column] = says(column.name) if is_run or is_time else "measure"


def _could_be_data(column: Column, table: Table) -> bool:
    """With nothing else to measure, a rising column is sorted data, and "time" is a duration."""
    is_duration = table.roles[column] == "step" and not (column.is_text or rises(column.values))
    is_alone = len(table.columns) == 1 and not table.has_header
    return table.roles[column] in ("rising", "misnamed") or is_duration or is_alone


def looks_observed(name: Hashable, values: Floats, *runs: Floats) -> bool:
    """Whether `values`, which fall into `runs`, look like observations despite their `name`."""
    # These are everyday names for systems, so it takes more than a chance rise to drop them.
    is_everyday = plain(name) in ("now", "trial", "treatment")
    if is_numbering(values) or climbs(values) or (rises(values) and not values[0]):
        return False
    if says(name) != "step":
        return (is_everyday and not runs) or not (is_whole(values) or says(name) == "scenario")
    is_bare = plain(name) in ("time", "clock", "zeit", "temps", "tiempo")
    is_clock = bool(runs) and (climbs(*runs) or all(map(rises, runs)))
    return not is_clock and (is_everyday or (is_bare and bool(np.any(np.diff(values) < 0))))


def _guess(column: Column, table: Table, keys: list[Column]) -> str:
    kind, others = says(column.name), [key for key in keys if key is not column]
    if not column.filled:
        return "empty"
    if column.is_text:
        return kind if kind in BOOKKEEPING else _text_role(column, table)
    parts = patterns.split(patterns.joint(*others)) if others and kind else []
    runs = [column.numbers[rows] for rows in parts]
    if kind in BOOKKEEPING or (kind == "scenario" and repeats(column)):
        is_misnamed = not has_colons(column) and looks_observed(column.name, column.values, *runs)
        return "misnamed" if is_misnamed else kind
    return _number_role(column, table, runs)


def _number_role(column: Column, table: Table, runs: list[Floats]) -> str:
    kind, values, role = says(column.name), column.values, _pattern_role(column, table)
    if has_colons(column):
        return "step" if role in ("index", "rising") else _measure_or_clock(column)
    if _may_be_setting(column, table):
        return "measure"
    if kind not in _HINTS or (kind in ("clock?", "count?") and repeats(column)):
        return role
    if rises(values):
        return _rising_role(column, table, is_counter=role == "index")
    is_index = column is table.columns[0] and column.name == "" and is_whole(values)
    is_numbered = is_index or (len(values) > 3 and is_numbering(values))
    return _HINTS[kind] if is_numbered or climbs(*runs or [values]) else role


def _pattern_role(column: Column, table: Table) -> str:
    values, is_first = column.values, column is table.columns[0]
    if len(values) == len(column.numbers) > 1 and values.min() == values.max():
        return "constant"
    if counts(values, 3 if is_first and list(values[:2]) in ([0, 1], [1, 2]) else 6):
        return "index"
    return "rising" if len(values) > _LONG_RISE and rises(values) else "measure"


def _rising_role(column: Column, table: Table, is_counter: bool) -> str:
    kind, length = says(column.name), len(column.values)
    # Of "time A" and "time B", one may well rise by chance.
    may_be_chance = kind == "clock?" and length < 8 and not is_counter
    if may_be_chance and sum(says(other.name) == kind for other in table.columns) > 1:
        return "rising"
    return "index" if _HINTS[kind] == "step" and length < 5 else _HINTS[kind]


def _may_be_setting(column: Column, table: Table) -> bool:
    """Whether a few values of T or "period" each go through all the runs, as a parameter's do."""
    if plain(column.name) not in ("t", "period") or not repeats(column) or column.labels[10:]:
        return False
    runs = [other for other in table.columns if says(other.name) == "run" and repeats(other)]
    changes = [np.count_nonzero(np.diff(each.levels)) for each in (column, *runs)]
    return bool(0 < changes[0] < max(changes))


def _text_role(column: Column, table: Table) -> str:
    word, is_named = column.examples["text"][:100], says(column.name) == "scenario"
    if _DATE.search(word) and not (is_named and repeats(column)):
        return "step"
    if is_numbered_run(word) and not is_named and not repeats(column):
        return "run"
    if _ENTITY.fullmatch(plain(word)) and (column.codes is None or column.labels[10:]):
        return "index"
    if is_named or 0 < len(column.labels) < column.filled:
        return "scenario"
    # Labels such as "A1" and "A2" beside more columns than rows are systems that run along rows.
    is_index = column is table.columns[0] and column.filled >= len(table.columns)
    return "index" if is_index and re.fullmatch(r"\D+\d+", word) else "text"


def _has_signs_of_clock(column: Column) -> bool:
    is_moment = _MOMENT.search(plain(column.name)) and not _SPAN.search(plain(column.name))
    return bool(is_moment or climbs(column.values) or not np.any(np.diff(column.values) < 0))


def _measure_or_clock(column: Column) -> str:
    if not has_colons(column):
        return "measure"
    is_in_day = 1 <= column.values.max() / (60 if MINUTES in column.units else 1) < 24
    may_be_time = is_in_day and not _SPAN.search(plain(column.name))
    return "clock" if may_be_time or _has_signs_of_clock(column) else "measure"


def assign_if_sideways(table: Table) -> bool:
    """Give the roles of a table that has a system in each row, and return whether it is one."""
    way, free = table.choices.systems_in, table.having("unknown")
    runs = [c for c in free if is_numbered_run(c.name) and c.filled and not c.is_text]
    if is_counted := not runs and _are_counted(table, free):
        runs = free[1:]
    if way == "columns" or (way is None and (table.choices.column or len(runs) < 2)):
        return False
    names = table.having("by") or [c for c in free if says(c.name) == "scenario"][:1]
    if way is None and (is_counted or not names):
        raise which_way(table, f"Columns {listed(runs)} are named like replications, not systems.")
    _assign_sideways(table, runs, names or (free[:1] if is_counted else []))
    return True


def _assign_sideways(table: Table, runs: list[Column], names: list[Column]) -> None:
    free = table.having("unknown")
    rest = [c for c in free if c.filled and says(c.name) not in (*BOOKKEEPING, "summary")]
    labels = [c for c in free if c.is_text] or [c for c in free[:1] if not c.name]
    table.give("ignored", free)
    table.give("measure", runs if runs[1:] else rest)
    table.give("by", names or labels[:1])


def _are_counted(table: Table, columns: list[Column]) -> bool:
    """Whether, after a named column, more than there are rows are headed 0, 1, 2, ..."""
    first, *others = [str(column.name) for column in columns] or [""]
    counts = [list(map(str, range(start, start + len(others)))) for start in (0, 1)]
    is_named = table.choices.kind == "system" and says(first) in ("", "scenario")
    return is_named and not first.isdigit() and others in counts and len(others) > len(table.lines)
