"""Find the columns that tell the systems apart, and the one measure to compare them on.

Those columns are called the key. They hold labels, such as a policy's name, or parameters, which
are numbers that a design has set. A parameter is known only by its pattern, which a measure may
show too, so the user is asked to confirm a key unless it is beyond doubt.
"""

import numpy as np

from seqsel.support.arrays import Floats
from seqsel.tables.choices import Readings, UnclearError
from seqsel.tables.doubts import which_way
from seqsel.tables.headings import name_measures, plain, says
from seqsel.tables.patterns import (
    are_apart,
    are_equally_frequent,
    distinct,
    first_rows,
    follows,
    is_designed,
    is_numbering,
    is_whole,
    joint,
    repeats,
)
from seqsel.tables.table import Column, Table, listed

_IF_WIDE = "If the columns are the systems, name each with --column."


def find_key(table: Table) -> list[Column]:
    """Return the scenario's columns, or none if the table has a column for each system."""
    by = table.having("by")
    # These have a heading such as "scenario" or "policy".
    named = [column for column in table.having("scenario") if says(column.name) == "scenario"]
    labels = _label_columns(table, named)
    _assign_parameters(table, has_labels=bool(labels or by))

    candidates = list(labels)
    if not by:
        candidates += table.having("parameter")
    key = _choose_key(table, candidates, named)
    if not key and len(table.measures) == 1:
        return named[:1]  # A scenario column that has one label still names the one system.
    if not key or not table.measures:
        return []

    if len(table.measures) > 1:
        raise _which_measure(table, key, is_named=key[0] in named)
    _ask_if_measures_are_stacked(table, key)
    if by:
        pooled = [column for column in table.having("parameter") if not follows(column, *by)]
        table.give("pooled", pooled)
        return by
    _ask_about_outputs(table, key, candidates)
    if len(key) > 1 or key[0] not in labels or _may_be_count(key[0], table):
        _confirm(table, key)
    return sorted(key, key=table.columns.index)


def _is_wide_by_choice(table: Table) -> bool:
    """Whether the user has chosen several columns, which are then the systems."""
    return len(table.choices.column) > 1


def _label_columns(table: Table, named: list[Column]) -> list[Column]:
    """Return the columns whose labels could tell systems apart."""
    columns = table.having("scenario")
    if _is_wide_by_choice(table):
        columns = named
    return [column for column in columns if len(set(column.labels) - {""}) != 1]


def _assign_parameters(table: Table, has_labels: bool) -> None:
    """Mark the parameters. If no measure is left, take the last of them, or else the constants."""
    if not _is_wide_by_choice(table):
        table.give("parameter", _parameters(table, has_labels))
    if not table.measures:
        table.give("measure", table.having("parameter")[-1:] or table.having("constant"))


def _parameters(table: Table, has_labels: bool) -> list[Column]:
    """Return the columns of numbers that were set, and not measured."""
    possible = [
        column for column in table.having("measure", "rising") if _may_be_set(column, table)
    ]
    designed = [column for column in possible if is_designed(column, table.having("run"))]
    if designed or has_labels:
        return designed

    # Rows may be in no order. Then a few values, each often, stand out beside real measurements.
    numeric = table.having("measure", "rising", "chosen")
    if all(is_whole(column.values) for column in numeric if column not in possible):
        return []
    if table.choices.kind == "system":
        recurring = [column for column in possible if np.bincount(column.levels).min() > 1]
        if recurring:
            return recurring
    # Of just two columns, the first may number the systems of the second.
    if len(numeric) == 2 and numeric[0] in possible and is_whole(numeric[0].values):
        return numeric[:1]
    return []


def _may_be_set(column: Column, table: Table) -> bool:
    """Whether the column has a few values and no gaps, and does not merely go with the step."""
    if not repeats(column) or column.filled < len(column.numbers):
        return False
    return not any(follows(column, step) for step in table.having("step") if repeats(step))


def _choose_key(table: Table, candidates: list[Column], named: list[Column]) -> list[Column]:
    """Return the columns that the user gave, then each candidate that tells more rows apart."""
    runs = table.having("run")
    key = table.having("by")

    def rank(column: Column) -> tuple[int, ...]:
        """Sort the likeliest scenario first. Each item is a reason to come later."""
        has_clear_heading = column in named and plain(column.name) != "name"
        # Under common seeds a measure may repeat with the run, so what follows the run comes late.
        runs_followed = sum(follows(column, run) for run in runs)
        return (
            _names_measures(column),
            not has_clear_heading,
            runs_followed,
            not column.is_text,
            -len(column.labels),
        )

    for column in sorted(candidates, key=rank):
        # Nothing is missing once the systems share their run numbers, and each run has one row.
        is_complete = any(distinct(*key, run) == len(table.lines) for run in runs if repeats(run))
        if not key or not (is_complete or follows(column, *key)):
            key.append(column)
    return key


def _which_measure(table: Table, key: list[Column], is_named: bool) -> UnclearError:
    """Ask which of several columns is the measure. `is_named` says the key has a clear heading."""
    if key[0].is_text and len(key[0].labels) == len(table.lines):
        return which_way(table, f"Each name in column {key[0].name!r} has one row.")

    def rank(column: Column) -> tuple[bool, bool]:
        has_gaps = column.filled < len(column.numbers)
        return has_gaps, is_whole(column.values)

    by = table.having("by")
    measures = sorted(table.measures, key=rank)
    problem = f"Beside {listed(by or key)}, any of {listed(measures)} could be the measure."
    readings = {f"{column.name!r} is the measure": {"column": [column.name]} for column in measures}
    if by or is_named:
        return table.error(problem, readings=readings)
    return table.error(problem, _IF_WIDE, readings)


def _ask_if_measures_are_stacked(table: Table, key: list[Column]) -> None:
    """Ask if a column of the key seems to say which measure each row holds."""
    suspects = key[1:]
    # One column of names may name anything, unless its heading says that they are measures.
    if table.choices.kind == "system" and says(key[0].name) == "measure name":
        suspects = key
    for column in reversed(suspects):
        if table.roles[column] != "scenario":
            continue
        if _names_measures(column) or _separates_values(column, table.measures[0]):
            problem = f"Column {column.name!r} seems to name measures: {listed(column.labels)}."
            readings: Readings = {}
            for label in column.labels:
                where = {**table.choices.where, column.name: [label]}
                readings[f"{label!r} is the measure"] = {"where": where}
            raise table.error(problem, "If it does not, pass it to --by or --ignore.", readings)


def _ask_about_outputs(table: Table, key: list[Column], candidates: list[Column]) -> None:
    """Ask about a parameter in the key that may be an output of the model.

    Under a fixed seed an output comes again with each run of its system. It then has the pattern
    of a parameter, and tells more rows apart than any one of the real parameters does.
    """
    outputs = [column for column in table.having("parameter") if _may_be_output(column, candidates)]
    suspects = [column for column in key if column in outputs]
    if not suspects:
        return
    measure = [table.measures[0].name]
    ignore = [*table.choices.ignore, *(column.name for column in outputs)]
    names = [column.name for column in table.columns if column in key]
    readings: Readings = {
        f"{suspects[0].name!r} is an output": {"column": measure, "ignore": ignore},
        f"the scenario is {listed(names)}": {"column": measure, "by": names},
    }
    problem = (
        f"Column {suspects[0].name!r} repeats as a parameter does, but it may be an output of runs "
        f"that share one seed: it holds values such as {suspects[0].text(0)}."
    )
    raise table.error(problem, "Name the scenario's columns with --by.", readings)


def _may_be_output(column: Column, candidates: list[Column]) -> bool:
    """Whether the column has more digits than people type, or simpler columns determine it."""
    values = np.unique(column.values)
    if is_whole(values) and is_numbering(column.values):
        return False  # It numbers the points of the design.
    if not is_whole(values) and _has_many_digits(values):
        return True
    simpler = [other for other in candidates if distinct(other) < distinct(column)]
    return bool(simpler) and follows(column, *simpler)


def _has_many_digits(values: Floats) -> bool:
    """Whether a value has over five digits, apart from a float's noise as in 0.1 + 0.2."""
    rounded = [float(f"{value:.5g}") for value in values]
    return not np.allclose(values, rounded, rtol=1e-7, atol=0)


def _confirm(table: Table, key: list[Column]) -> None:
    """Ask, unless a key that rests on a pattern or on several columns is beyond doubt."""
    clocks = [
        column.name
        for column in key
        if says(column.name) == "step?" or _may_be_count(column, table)
    ]
    if table.choices.column and not clocks and _is_planned(key, table.having("run")):
        return

    names = [column.name for column in table.columns if column in key]
    measure = [table.measures[0].name]
    readings: Readings = {}
    if _ends_with_outcome(key, table):
        others = [name for name in names if name != key[-1].name]
        readings[f"the scenario is {listed(others)}"] = {"column": measure, "by": others}
    readings[f"the scenario is {listed(names)}"] = {"column": measure, "by": names}
    for name in clocks:
        ignore = [*table.choices.ignore, name]
        readings[f"{name!r} is a clock or count"] = {"column": measure, "ignore": ignore}

    problem = f"{listed(names)} may tell the systems apart"
    if distinct(*key) == len(table.lines):
        problem += ", but then each has a single value"
    if clocks:
        remedy = f"If {listed(clocks)} is a clock or a count, use --ignore."
    elif len(key) > 1:
        remedy = "If only some do, use --by; if one numbers the runs, --run."
    else:
        remedy = _IF_WIDE
    raise table.error(f"{problem}.", remedy, readings)


def _ends_with_outcome(key: list[Column], table: Table) -> bool:
    """Whether the last of several columns has labels in no order, and in unequal numbers.

    Such labels more likely tell of an outcome or of a patient than of a scenario.
    """
    last = key[-1]
    if len(key) == 1 or not last.is_text or are_equally_frequent(joint(*key)):
        return False
    return not is_designed(last, table.having("run"))


def _may_be_count(column: Column, table: Table) -> bool:
    """Whether numbers under a heading such as "system" come in no order, and unequally often."""
    if says(column.name) != "scenario" or column.is_text or are_equally_frequent(column.levels):
        return False
    runs = [run for run in table.having("run") if repeats(run)]
    has_one_row_a_run = any(distinct(column, run) == len(table.lines) for run in runs)
    return not has_one_row_a_run and not is_designed(column, runs)


def _is_planned(key: list[Column], runs: list[Column]) -> bool:
    """Whether the columns of `key` were set by a design, before each run."""
    # What changes within a run may be a step, an agent or a measure's name, under any heading.
    if len(key) > 1 and not (runs and _is_fixed_within_runs(key, runs[0])):
        return False
    return _is_replicated(key, runs) and all(is_designed(column, runs) for column in key)


def _is_fixed_within_runs(key: list[Column], run: Column) -> bool:
    """Whether the key changes only when the run does, and each run number has only one label."""
    is_same_run = np.diff(run.levels) == 0
    if np.diff(joint(*key))[is_same_run].any():
        return False
    return all(follows(column, run) for column in key if column.is_text)


def _is_replicated(key: list[Column], runs: list[Column]) -> bool:
    """Whether all systems have the same number of runs, or else more than three each."""
    system_of_run = joint(*key)
    if runs:
        system_of_run = system_of_run[first_rows(joint(*key, runs[0]))]
    return are_equally_frequent(system_of_run) or bool(np.bincount(system_of_run).min() > 3)


def _names_measures(column: Column) -> bool:
    """Whether the heading or the labels say that the column holds the names of measures."""
    is_named = says(column.name) == "measure name" or plain(column.name) in ("variable", "key")
    return is_named or (column.is_text and name_measures(column.labels))


def _separates_values(column: Column, measure: Column) -> bool:
    """Whether the values under one of a few labels all lie above those under another."""
    if says(column.name) == "scenario" or len(column.labels) > 10:
        return False
    parts = [measure.take(column.levels == level).values for level in range(len(column.labels))]
    return are_apart([part for part in parts if len(part) > 3])
