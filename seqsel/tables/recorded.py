"""Read the series of one or more files, and say what their rows are."""

from collections.abc import Sequence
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
    parts = dict[Path, Found]()
    for path in paths:
        try:
            table = read_table(path, replace(choices, kind="series") if paths[1:] else choices)
            parts[path] = find_series(table)
        except MemoryError:
            raise InputError(f"{path} is too large for the memory that is free") from None
    return _merge(parts, choices, keep_names=len(paths) == 1 and table.has_header)


def _merge(parts: dict[Path, Found], choices: Choices, keep_names: bool) -> Found:
    """Join the series of the files. Each is named after its file, unless it has a name to keep."""
    names = [name for found in parts.values() for name in found.series]
    keep_names |= len(parts) == 1 < len(names)
    merged, first = Found(is_numbered=True), next(iter(parts))
    for path, found in parts.items():
        is_named = keep_names or (bool(found.key) and len(set(names)) == len(names))
        if len(found.series) > 1 and not is_named:
            problem = f"{path}: Each file stands for one system, but it has {listed(found.series)}."
            raise UnclearError(problem, one_of_several(found, choices, "where"))
        if found.unit != (unit := parts[first].unit):
            raise InputError(f"{path}: It holds {found.unit}, but {first} holds {unit}.")
        stem = path.stem if len({other.stem for other in parts}) == len(parts) else str(path)
        for key, values in found.series.items():
            if (name := key if is_named else stem) in merged.series:
                raise InputError(f"{path}: System {name!r} is in an earlier file too.")
            merged.series[name], merged.numbers[name] = values, found.numbers[key]
        merged.key, merged.is_timed = found.key, merged.is_timed or found.is_timed
        merged.is_numbered &= found.is_numbered
        merged.warnings += [text for text in found.warnings if text not in merged.warnings]
        merged.notes += [f"{path}: {note}" for note in found.notes]
    return merged


def one_of_several(found: Found, choices: Choices, flag: str) -> Readings:
    """Return a reading for each series. `flag` picks one whose name comes from cells."""
    readings = {}
    for name in list(found.series)[:8]:
        where = flag == "where" and found.key and {**choices.where, found.key[0]: [name]}
        readings[f"only {name!r} counts"] = {flag if found.key else "column": where or [name]}
    return readings


def interpret(found: Found, is_replications: bool | None) -> tuple[str, str]:
    """Say whether the values are "replications", "one run" or several "runs"; and why."""
    sizes = [len(values) for values in found.series.values()]
    counts = [len(np.unique(found.numbers[name])) for name in found.series if found.is_numbered]
    if counts != sizes and max(counts, default=0) > 1 and is_replications is not False:
        return "runs", "Each run has several rows, so it counts once, by their mean." + _START_UP
    if is_replications is not None:
        why = "as asked"
    elif found.is_numbered:
        is_replications, why = counts == sizes, "going by their run numbers"
    elif found.is_timed:
        is_replications, why = False, "since they have steps or times"
    else:
        is_replications = max(sizes) <= _MOST_UNMARKED
        why = f"since a series has {'at most' if is_replications else 'more than'} {_MOST_UNMARKED}"
    what = "independent replications" if is_replications else "the observations of one run"
    remedy = f" If they are not, pass {'--one-run' if is_replications else '--replications'}."
    explanation = f"Treated the values as {what}, {why}.{remedy * (why != 'as asked')}"
    return "replications" if is_replications else "one run", explanation
