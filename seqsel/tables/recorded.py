"""Read the series of one or more files, and say what their rows are."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from seqsel.errors import InputError
from seqsel.tables.choices import Choices, Readings, UnclearError
from seqsel.tables.files.reading import read_table
from seqsel.tables.layout import Found, find_series
from seqsel.tables.table import listed

# Taking a run for replications gives intervals that are far too narrow. The reverse costs only a
# little width, and from this many rows on hardly any.
_MOST_UNMARKED = 100
_START_UP = " That includes its start-up, unless a warm-up is given."


def read_series(paths: Sequence[Path], choices: Choices) -> Found:
    """Return the series in one file; or those in several, which may hold one system each."""
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("The same file is given twice")
    file_choices = choices
    if len(paths) > 1:
        # One file need not hold several systems when there are other files.
        file_choices = replace(choices, kind="series")
    by_file: dict[Path, Found] = {}
    for path in paths:
        try:
            table = read_table(path, file_choices)
            by_file[path] = find_series(table)
        except MemoryError:
            raise InputError(f"{path} is too large for the memory that is free") from None
    keep_names = len(paths) == 1 and (table.has_header or len(by_file[path].series) > 1)
    return _merge(by_file, choices, keep_names)


def _merge(by_file: dict[Path, Found], choices: Choices, keep_names: bool) -> Found:
    """Join the series of the files.

    A series is named after its file, unless `keep_names` is set, or its name comes from a scenario
    column and no two series have the same name.
    """
    names: list[Hashable] = []
    for found in by_file.values():
        names += found.series
    are_names_unique = len(set(names)) == len(names)
    paths = list(by_file)
    first_unit = by_file[paths[0]].unit

    merged = Found(is_numbered=True)
    for path, found in by_file.items():
        has_own_names = keep_names or (bool(found.key) and are_names_unique)
        if len(found.series) > 1 and not has_own_names:
            problem = f"{path}: Each file stands for one system, but it has {listed(found.series)}."
            raise UnclearError(problem, one_of_several(found, choices, "where"))
        if found.unit != first_unit:
            raise InputError(f"{path}: It holds {found.unit}, but {paths[0]} holds {first_unit}.")
        for own_name, values in found.series.items():
            name = own_name
            if not has_own_names:
                name = _name_of_file(path, paths)
            if name in merged.series:
                raise InputError(f"{path}: System {name!r} is in an earlier file too.")
            merged.series[name] = values
            merged.numbers[name] = found.numbers[own_name]
        merged.key = found.key
        merged.is_timed |= found.is_timed
        merged.is_numbered &= found.is_numbered
        merged.warnings += [text for text in found.warnings if text not in merged.warnings]
        merged.notes += [f"{path}: {note}" for note in found.notes]
    return merged


def _name_of_file(path: Path, paths: list[Path]) -> str:
    """Return the stem of `path`, or all of it if two of `paths` have the same stem."""
    if len({other.stem for other in paths}) == len(paths):
        return path.stem
    return str(path)


def one_of_several(found: Found, choices: Choices, flag: str) -> Readings:
    """Return a reading for each of the first few series, in which only that one counts.

    A series that is a whole column is picked with --column. One whose name comes from the cells of
    a scenario column is picked with the option that `flag` names.
    """
    readings: Readings = {}
    for name in list(found.series)[:8]:
        premise = f"only {name!r} counts"
        if not found.key:
            readings[premise] = {"column": [name]}
        elif flag == "where":
            readings[premise] = {"where": {**choices.where, found.key[0]: [name]}}
        else:
            readings[premise] = {flag: [name]}
    return readings


def interpret(found: Found, is_replications: bool | None) -> tuple[str, str]:
    """Say whether the values are "replications", "one run" or several "runs", and explain why.

    `is_replications` is what the user has said, or None to go by the table.
    """
    sizes = [len(values) for values in found.series.values()]
    run_counts = []
    if found.is_numbered:
        run_counts = [len(np.unique(found.numbers[name])) for name in found.series]
    has_one_row_a_run = run_counts == sizes
    has_several_runs = max(run_counts, default=0) > 1
    if has_several_runs and not has_one_row_a_run and is_replications is not False:
        return "runs", "Each run has several rows, so it counts once, by their mean." + _START_UP

    was_asked = is_replications is not None
    if was_asked:
        why = "as asked"
    elif found.is_numbered:
        is_replications = has_one_row_a_run
        why = "going by their run numbers"
    elif found.is_timed:
        is_replications = False
        why = "since they have steps or times"
    elif max(sizes) <= _MOST_UNMARKED:
        is_replications = True
        why = f"since a series has at most {_MOST_UNMARKED}"
    else:
        is_replications = False
        why = f"since a series has more than {_MOST_UNMARKED}"

    if is_replications:
        kind = "replications"
        explanation = f"Treated the values as independent replications, {why}."
        other_flag = "--one-run"
    else:
        kind = "one run"
        explanation = f"Treated the values as the observations of one run, {why}."
        other_flag = "--replications"
    if not was_asked:
        explanation += f" If they are not, pass {other_flag}."
    return kind, explanation
