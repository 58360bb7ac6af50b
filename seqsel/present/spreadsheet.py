"""A run as a table with a row for each system, for pandas or a CSV file."""

import csv
import math
from collections.abc import Collection, Mapping
from itertools import chain
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from seqsel.errors import InputError
from seqsel.present.question import question_of
from seqsel.present.summary import outcomes
from seqsel.snapshot import Snapshot
from seqsel.support.arrays import Floats

_STARTS_A_FORMULA = ("=", "+", "-", "@", "\t", "\r")


def columns(run: Snapshot) -> dict[str, list[Any]]:
    """Return the table by column. A name that is taken already is followed by its kind."""
    table: dict[str, list[Any]] = {"system": list(run.means)}
    closing = _outcome_columns(run)
    kinds = {
        "option": _by_column(run.grid, None),
        "known": _by_column(question_of(run).known, None),
        "metric": _by_column(run.metrics.values(), math.nan),
    }
    intervals = _intervals_by_metric(run)
    ends: dict[str, tuple[Floats, Floats]] = {}
    unknown = np.full(len(run.means), np.inf)
    for kind, group in kinds.items():
        for key, cells in group.items():
            title = key
            if key in table or key in closing:
                title = f"{key} ({kind})"
            table[title] = cells
            if kind == "metric":
                ends[title] = intervals.get(key, (-unknown, unknown))
    for limit, shares, lows, highs in run.limit_estimates:
        if limit.share is not None:
            title = " ".join(word for word in ("share", limit.metric, limit._condition) if word)
            table[title] = shares.tolist()
            ends[title] = _as_shares(lows), _as_shares(highs)
    return with_ends(table | closing, ends)


def with_ends(
    table: dict[str, list[Any]], ends: Mapping[str, tuple[Floats, Floats]]
) -> dict[str, list[Any]]:
    """Put the ends of their intervals after some columns, as "wait low" and "wait high"."""
    widened: dict[str, list[Any]] = {}
    for title, cells in table.items():
        widened[title] = cells
        if title not in ends:
            continue
        for side, values in zip(("low", "high"), ends[title], strict=True):
            name = f"{title} {side}"
            if name in table:
                name += " (interval)"
            widened[name] = np.where(np.isnan(cells), np.nan, values).tolist()
    return widened


def _intervals_by_metric(run: Snapshot) -> dict[str, tuple[Floats, Floats]]:
    """Return those that are known: of the objective, and of each mean that a limit tests."""
    lows, highs = np.array(list(run.mean_intervals.values())).T
    intervals = {}
    if str(run.settings.estimand) or len(run.metric_names) <= 1:
        intervals[str(run.settings.estimand) or run.first_metric] = lows, highs
    for limit, _, lows, highs in run.limit_estimates:
        if limit.share is None:
            intervals[str(limit._estimand) or run.first_metric] = lows, highs
    return intervals


def _as_shares(ends: Floats) -> Floats:
    return np.where(np.isinf(ends), ends, ends.clip(0, 1))


def _by_column(rows: Collection[Mapping[str, Any]], blank: object) -> dict[str, list[Any]]:
    keys = dict.fromkeys(chain.from_iterable(rows))
    return {key: [row.get(key, blank) for row in rows] for key in keys}


def _outcome_columns(run: Snapshot) -> dict[str, list[Any]]:
    names = run.settings.names
    outcome = outcomes(run)
    ends = dict.fromkeys(names, (math.nan, math.nan))
    ends |= {name: run.mean_intervals[name] for name in names if run.observations[name]}
    reasons = {name: event.why for name, event in run.dropped.items()}
    return {
        "low": [low for low, _ in ends.values()],
        "high": [high for _, high in ends.values()],
        "observations": list(run.observations.values()),
        "outcome": [outcome[name] for name in names],
        "reason": [reasons.get(name, "") for name in names],
    }


def write_csv(table: Mapping[str, list[Any]], path: Path) -> None:
    """Write a table so that a spreadsheet reads it, and takes no name for a formula."""
    try:
        # The byte-order mark tells Excel the encoding.
        with path.open("w", encoding="utf-8-sig", errors="backslashreplace", newline="") as file:
            writer = csv.writer(file)
            writer.writerow(map(_cell, table))
            for row in zip(*table.values(), strict=True):
                writer.writerow(map(_cell, row))
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}") from None


def _cell(value: object) -> object:
    if value is None or (isinstance(value, float) and not math.isfinite(value)):
        return ""
    if isinstance(value, Real):
        return value
    text = str(value)
    starts = text.lstrip(" "), text.lstrip()
    if any(start.startswith(_STARTS_A_FORMULA) for start in starts):
        return f"'{text}"
    return text
