"""Give each column its role: scenario, run, step, measure, constant, or one that is in doubt."""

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
_MOMENT = re.compile(
    r"\b(start|begin|began|end(s|ed)?\b|finish|stop|arriv|depart|admi[ts]|discharg|clock|stamp|"
    r"when|creat|logged|complet|(at|in|out)$|time of)"
)
_SPAN = re.compile(r"\b(wait|duration|elapsed|delay|stay|los\b|(cycle|lead|flow|service) time)")
_LEVEL = re.compile(r"^queue( length| size)?$|in (system|queue)|level$|stock|inventory|wip|census")
_ENTITY = re.compile(r"(customer|patient|caller|entity|job|arrival) ?\d+")
# Independent values rise this many times in a row about once in forty million.
_LONG_RISE = 11


def assign(table: Table) -> None:
    """Guess the roles that the user has not given."""
    columns, roles, choices = table.columns, table.roles, table.choices
    free = [column for column in columns if column not in roles]
    keys = [c for c in columns if repeats(c) and (c.is_text or says(c.name) in ("run", "scenario"))]
    roles |= {c: _guess(c, table, [key for key in keys if key is not c]) for c in free}
    if not all(map(has_colons, table.having("measure", "chosen"))):
        # Beside plain numbers, something like 09:30 with any other sign of a clock is one.
        table.give("step", filter(_has_signs_of_clock, table.having("clock")))
    for column in table.having("misnamed") if choices.column or choices.kind == "measure" else []:
        is_run = len(choices.column) == 1 and is_whole(column.values)
        is_time = choices.column and says(column.name) == "step"
        roles[column] = says(column.name) if is_run or is_time else "measure"
    # With nothing else to measure, a rising column is sorted data, and one called "time" is a
    # duration. A lone column without a name is the data, whatever it looks like.
    for c in [] if table.having("measure", "chosen") else free:
        is_duration = roles[c] == "step" and not (c.is_text or rises(c.values))
        is_lone = len(columns) == 1 and not table.has_header
        if roles[c] in ("rising", "misnamed") or is_duration or is_lone:
            roles[c] = "clock" if has_colons(c) and _could_be_clock(c) else "measure"
    first = columns[0]
    if choices.systems_in == "columns" and first.is_text and len(first.labels) in (0, first.filled):
        roles[first] = roles[first] if roles[first] in BOOKKEEPING else "ignored"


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


def is_level(column: Column, table: Table) -> bool:
    """Whether `column` looks like a queue or a stock, with a row for each change."""
    clocks = [c for c in table.having("step") if says(c.name) == "step" and c.filled > 20]
    gaps = np.diff(clocks[0].values) if clocks else np.empty(0)
    if len(gaps := gaps[gaps > 0]) < 20 or not is_whole(column.values) or column.filled < 20:
        return False
    moves = np.abs(np.diff(column.values))
    counts_up_and_down = np.mean(moves <= 1) > 0.95 and np.mean(moves == 1) > 0.3
    is_named = _LEVEL.search(plain(column.name)) and "time" not in plain(column.name)
    looks_so = is_named or (counts_up_and_down and np.ptp(column.values) > 1)
    return bool(looks_so) and len(np.unique(gaps.round(6))) > 5


def _guess(column: Column, table: Table, keys: list[Column]) -> str:
    kind, values, is_first = says(column.name), column.values, column is table.columns[0]
    if not column.filled:
        return "empty"
    if column.is_text:
        return kind if kind in BOOKKEEPING else _text_role(column, table)
    parts = patterns.split(patterns.joint(*keys)) if keys and kind else []
    runs = [column.numbers[rows] for rows in parts]
    if kind in BOOKKEEPING or (kind == "scenario" and repeats(column)):
        return (
            "misnamed"
            if not has_colons(column) and looks_observed(column.name, values, *runs)
            else kind
        )
    is_long_rise = len(values) > _LONG_RISE and rises(values)
    is_counter = counts(values, 3 if is_first and list(values[:2]) in ([0, 1], [1, 2]) else 6)
    if has_colons(column):
        is_sure = is_long_rise or is_counter
        return "step" if is_sure else "clock" if _could_be_clock(column) else "measure"
    if _may_be_setting(column, table):
        return "measure"
    if kind.endswith("?") and not (kind in ("clock?", "count?") and repeats(column)):
        role = {"clock?": "step", "count?": "index"}.get(kind, kind[:-1])
        if rises(values) and kind == "clock?" and len(values) < 8 and not is_counter:
            # Of "time A" and "time B", one may well rise by chance.
            role = "rising" if sum(says(c.name) == kind for c in table.columns) > 1 else role
        if rises(values):
            return "index" if role == "step" and len(values) < 5 else role
        is_index = is_first and column.name == "" and is_whole(values)
        if is_index or (len(values) > 3 and is_numbering(values)) or climbs(*runs or [values]):
            return role
    if len(values) == len(column.numbers) > 1 and not np.ptp(values):
        return "constant"
    return "index" if is_counter else "rising" if is_long_rise else "measure"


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


def _could_be_clock(column: Column) -> bool:
    is_in_day = 1 <= column.values.max() / (60 if MINUTES in column.units else 1) < 24
    return (is_in_day and not _SPAN.search(plain(column.name))) or _has_signs_of_clock(column)
