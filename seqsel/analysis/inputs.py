"""Turn what a user passes into arrays of observations, or say what is wrong with it."""

import reprlib
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seqsel.core.usable import LARGEST
from seqsel.errors import InputError
from seqsel.support.arrays import Floats
from seqsel.tables.choices import Choices
from seqsel.tables.dataframes import as_table
from seqsel.tables.headings import BOOKKEEPING, says
from seqsel.tables.layout import Found, find_series
from seqsel.tables.patterns import rises
from seqsel.tables.roles import looks_observed


def as_series(values: object, what: str = "the series", least: int = 2) -> Floats:
    """Return `values` as a 1-D array of at least `least` finite numbers."""
    series = _as_floats(values, what)
    if len(series) and not -LARGEST <= series.min() <= series.max() <= LARGEST:
        bad = int(np.argmin(np.abs(series) <= LARGEST))
        if np.isnan(series[bad]):
            reason = "missing (NaN)"
        else:
            reason = f"{series[bad]}, which is too large"
        raise InputError(f"Observation {bad + 1:,} of {what} is {reason}")
    if len(series) < least:
        raise InputError(
            f"Too few observations in {what}: {len(series):,}, and this takes {least:,} or more"
        )
    return series


def _as_floats(values: Any, what: str) -> Floats:
    if hasattr(values, "columns"):
        series = list(find_series(as_table(values, Choices())).series.values())
        if len(series) > 1:
            raise InputError(f"Expected one series, but the frame has {len(series)}: pick a column")
        return series[0]
    if isinstance(values, str | bytes | Mapping | set) or not isinstance(values, Iterable):
        raise InputError(f"Expected a sequence of numbers for {what}, not {reprlib.repr(values)}")
    array = _as_column(values, what)
    if array.dtype.kind in "fiub":
        return array.astype(float, copy=False)
    # One string among numbers makes NumPy turn them all into strings.
    items: Iterable[Any] = array
    if isinstance(values, list | tuple):
        items = values
    return np.array([_as_float(item, position, what) for position, item in enumerate(items)])


def _as_column(values: Any, what: str) -> NDArray[Any]:
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(float), np.nan)
    try:
        if not hasattr(values, "__array__"):
            values = list(values)
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"Expected one number for each observation of {what}") from None
    if array.ndim == 0 or array.shape[1:] not in ((), (1,)):
        raise InputError(f"Expected one column of numbers for {what}, not shape {array.shape}")
    return array.reshape(-1)


def _as_float(item: Any, position: int, what: str) -> float:
    if item is None or type(item).__name__ == "NAType":
        return np.nan
    if not isinstance(item, str | bytes | complex | np.datetime64 | np.timedelta64):
        try:
            return float(item)
        except (TypeError, ValueError, OverflowError):
            pass
    if isinstance(item, str):
        item = str(item)  # NumPy's strings would show their type.
    shown = reprlib.repr(item)
    raise InputError(f"Observation {position + 1:,} of {what} is {shown}, not a number")


def named(data: Any, choices: Choices) -> Found:
    """Return the series in a mapping, a frame, a list of series or the columns of an array."""
    kind = choices.kind
    is_matrix = isinstance(data, np.ndarray) and data.ndim == 2
    if is_matrix and data.shape[1] > data.shape[0]:
        raise InputError(
            f"An array needs a column for each {kind}, but this one has more columns "
            f"({data.shape[1]:,}) than rows ({data.shape[0]:,}). Pass list(data) if its rows "
            f"are the {kind}s, or list(data.T) if its columns are."
        )
    if is_matrix or hasattr(data, "columns"):
        found = find_series(as_table(data, choices))
        if not found.key:
            # A table of nothing but observations needs no account of its columns.
            found.notes = [note for note in found.notes if not note.endswith("data.")]
        return found
    if isinstance(data, list | tuple):
        data = dict(enumerate(data))
    return _from_mapping(data, kind)


def _from_mapping(data: Any, kind: str) -> Found:
    """Return the series in a mapping, less any that only counts the rows or tells the time."""
    found = Found()
    if not hasattr(data, "items"):
        raise InputError(f"Expected a mapping from {kind}s to values, not {reprlib.repr(data)}")
    for name, values in data.items():
        if isinstance(name, np.generic):
            name = name.item()
        series = as_series(values, f"{kind} {name!r}", least=1)
        if says(name) in BOOKKEEPING and rises(series) and not looks_observed(name, series):
            found.notes.append(f"Left out {name!r}, which counts the rows or tells the time.")
        else:
            found.series[name] = series
            found.numbers[name] = np.arange(len(series), dtype=float)
    if len(set(map(str, found.series))) < len(found.series):
        [(twice, _)] = Counter(map(str, found.series)).most_common(1)
        raise InputError(f"Two {kind}s are both named {twice!r}")
    return found


def as_runs(runs: object, least_runs: int) -> list[Floats]:
    """Return the runs in a list, a mapping, the rows of an array or the columns of a frame."""
    if hasattr(runs, "columns") or isinstance(runs, Mapping):
        runs = list(named(runs, Choices(kind="run", systems_in="columns")).series.values())
    if isinstance(runs, str) or not isinstance(runs, Iterable):
        raise InputError(f"Expected a list of runs, not {reprlib.repr(runs)}")
    series = [as_series(run, f"run {number}", least=1) for number, run in enumerate(runs, 1)]
    if len(series) < least_runs:
        raise InputError(f"Too few runs: {len(series)}, and this takes {least_runs} or more")
    return series


def without_warmup(series: Floats, warmup: int, what: str) -> Floats:
    """Return what is left of `series` after its first `warmup` observations."""
    if warmup >= len(series):
        raise InputError(
            f"A warm-up of {warmup:,} leaves nothing of {what}: it has {len(series):,}"
        )
    return series[warmup:]


def runs_without_warmup(runs: list[Floats], warmup: int, whose: str = "") -> list[Floats]:
    """Return what is left of each run after its `warmup`."""
    return [without_warmup(run, warmup, f"run {i}{whose}") for i, run in enumerate(runs, 1)]
