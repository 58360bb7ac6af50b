"""Find the columns that tell the systems apart, and the one measure to compare them on."""

import numpy as np

from seqsel.tables.choices import Readings, UnclearError
from seqsel.tables.doubts import which_way
from seqsel.tables.headings import name_measures, plain, says
from seqsel.tables.patterns import (
    are_apart,
    distinct,
    follows,
    is_designed,
    is_whole,
    joint,
    repeats,
)
from seqsel.tables.table import Column, Table, listed

_IF_WIDE = "If the columns are the systems, name each with --column."


def find_key(table: Table) -> list[Column]:
    """Return the scenario's columns, or none if the table is wide."""
    by, is_wide = table.having("by"), len(table.choices.column) > 1
    named = [column for column in table.having("scenario") if says(column.name) == "scenario"]
    labels = named if is_wide else table.having("scenario")
    labels = [column for column in labels if len(set(column.labels) - {""}) != 1]
    table.give("parameter", [] if is_wide else _parameters(table, is_keyed=bool(labels or by)))
    if not table.measures:
        table.give("measure", table.having("parameter")[-1:] or table.having("constant"))
    key = _choose_key(table, labels if by else labels + table.having("parameter"), named)
    if not key or not table.measures:
        return named[:1] if len(table.measures) == 1 else []
    if len(table.measures) > 1:
        raise _which_measure(table, key, is_named=key[0] in named)
    _ask_if_measures_are_stacked(table, key)
    if by:
        table.give("pooled", [c for c in table.having("parameter") if not follows(c, *by)])
    elif len(key) > 1 or key[0] not in labels or _may_count(key[0], table):
        _confirm(table, key)
    return by or sorted(key, key=table.columns.index)


def _choose_key(table: Table, candidates: list[Column], named: list[Column]) -> list[Column]:
    """Return the columns that the user gave, then each candidate that tells more rows apart."""
    runs, key = table.having("run"), table.having("by")

    def rank(c: Column) -> tuple[int, ...]:
        # Under common seeds a measure may repeat with the run, so what follows the run comes late.
        is_named, late = c in named and plain(c.name) != "name", sum(follows(c, r) for r in runs)
        return _names_measures(c), not is_named, late, not c.is_text, -len(c.labels)

    for column in sorted(candidates, key=rank):
        # Nothing is missing once the systems share their run numbers, and each run has one row.
        rows = [distinct(*key, run) for run in runs if repeats(run)]
        if not key or not (len(table.lines) in rows or follows(column, *key)):
            key.append(column)
    return key


def _parameters(table: Table, is_keyed: bool) -> list[Column]:
    """Return the columns of numbers that were set, and not measured."""
    numeric, steps = table.having("measure", "rising", "chosen"), table.having("step")
    few = [c for c in table.having("measure", "rising") if repeats(c) and c.filled == len(c.forms)]
    few = [c for c in few if not any(follows(c, step) for step in filter(repeats, steps))]
    designed = [column for column in few if is_designed(column, table.having("run"))]
    if designed or is_keyed or all(is_whole(c.values) for c in {*numeric} - {*few}):
        return designed
    # Rows may be in no order. Then a few values, each often, stand out beside real measurements.
    often = [c for c in few if table.choices.kind == "system" and np.bincount(c.levels).min() > 1]
    return often or [c for c in few if numeric[:-1] == [c] and is_whole(c.values)]


def _which_measure(table: Table, key: list[Column], is_named: bool) -> UnclearError:
    measures, by = table.measures, table.having("by")
    if key[0].is_text and len(key[0].labels) == len(table.lines):
        return which_way(table, f"Each name in column {key[0].name!r} has one row.")
    measures.sort(key=lambda c: (c.filled < len(c.numbers), is_whole(c.values)))
    problem = f"Beside {listed(by or key)}, any of {listed(measures)} could be the measure."
    picks = {f"{c.name!r} is the measure": {"column": [c.name]} for c in measures}
    return table.error(problem, "" if by or is_named else _IF_WIDE, picks)


def _ask_if_measures_are_stacked(table: Table, key: list[Column]) -> None:
    # One column of names may name anything, unless its heading says that they are measures.
    is_suspect = table.choices.kind == "system" and says(key[0].name) == "measure name"
    for column in reversed(key if is_suspect else key[1:]):
        is_label = table.roles[column] == "scenario"
        if is_label and (_names_measures(column) or _never_meet(column, table.measures[0])):
            problem = f"Column {column.name!r} seems to name measures: {listed(column.labels)}."
            said = {x: {**table.choices.where, column.name: [x]} for x in column.labels}
            stacked: Readings = {f"{x!r} is the measure": {"where": said[x]} for x in said}
            raise table.error(problem, "If it does not, pass it to --by or --ignore.", stacked)


def _confirm(table: Table, key: list[Column]) -> None:
    """Ask, unless a key that rests on a pattern or on several columns is beyond doubt."""
    clocks = [c.name for c in key if says(c.name) == "step?" or _may_count(c, table)]
    if table.choices.column and not clocks and _is_planned(key, table.having("run")):
        return
    options, last = [[column.name for column in table.columns if column in key]], key[-1]
    # Labels in no order, and in unequal numbers, more likely tell of an outcome or a patient.
    is_uneven = key[1:] and last.is_text and np.ptp(np.bincount(joint(*key)))
    if is_uneven and not is_designed(last, table.having("run")):
        options.insert(0, [name for name in options[0] if name != last.name])
    said = {"column": [table.measures[0].name]}
    readings = {f"the scenario is {listed(by)}": said | {"by": by} for by in options}
    for name in clocks:
        readings[f"{name!r} is a clock or count"] = said | {"ignore": [*table.choices.ignore, name]}
    alone = ", but then each has a single value" * (distinct(*key) == len(table.lines))
    remedy = "If only some do, use --by; if one numbers the runs, --run." if key[1:] else _IF_WIDE
    remedy = f"If {listed(clocks)} is a clock or a count, use --ignore." if clocks else remedy
    raise table.error(f"{listed(options[-1])} may tell the systems apart{alone}.", remedy, readings)


def _may_count(column: Column, table: Table) -> bool:
    """Whether numbers under a heading such as "system" come in no order, and unequally often."""
    runs, is_named = list(filter(repeats, table.having("run"))), says(column.name) == "scenario"
    is_uneven = is_named and not column.is_text and np.ptp(np.bincount(column.levels)) > 0
    is_crossed = is_uneven and any(distinct(column, run) == len(table.lines) for run in runs)
    return bool(is_uneven and not (is_crossed or is_designed(column, runs)))


def _is_planned(key: list[Column], runs: list[Column]) -> bool:
    """Whether the columns of `key` were set by a design, before each run."""
    systems = joint(*key)
    firsts = np.unique(joint(*key, runs[0]), return_index=True)[1] if runs else slice(None)
    is_replicated = not np.ptp(sizes := np.bincount(systems[firsts])) or sizes.min() > 3
    # What changes within a run may be a step, an agent or a measure's name, under any heading.
    is_steady = bool(runs) and not np.diff(systems)[np.diff(runs[0].levels) == 0].any()
    is_set = len(key) == 1 or (is_steady and all(follows(c, runs[0]) for c in key if c.is_text))
    return is_set and is_replicated and all(is_designed(c, runs) for c in key)


def _names_measures(column: Column) -> bool:
    is_named = says(column.name) == "measure name" or plain(column.name) in ("variable", "key")
    return is_named or (column.is_text and name_measures(column.labels))


def _never_meet(column: Column, measure: Column) -> bool:
    """Whether the values under one of a few labels all lie above those under another."""
    levels = range(len(column.labels) if says(column.name) != "scenario" else 0)
    parts = [measure.take(column.levels == level).values for level in levels if len(levels) <= 10]
    return are_apart([part for part in parts if len(part) > 3])
