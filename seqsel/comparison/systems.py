"""Tell the systems in a table from its totals, and from columns that are different measures."""

from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

from seqsel.errors import InputError
from seqsel.tables.choices import Choices, Readings, UnclearError
from seqsel.tables.derived import Derived, formulas
from seqsel.tables.headings import name_measures
from seqsel.tables.layout import MOST_SERIES, MOST_SYSTEMS, Found
from seqsel.tables.patterns import are_apart
from seqsel.tables.table import listed


class Systems(NamedTuple):
    """The series to compare, with notes on those left out and warnings about those kept."""

    found: Found
    notes: list[str]
    warnings: list[str]


def only_systems(found: Found, choices: Choices | None) -> Systems:
    """Leave out the series that are surely totals or the like, and ask or warn about the doubtful.

    The user is asked only if the series are columns that `choices` could leave out.
    """
    derived: list[Derived] = []
    if len(found.series) <= MOST_SERIES:
        derived = list(formulas(found.series))
    kept = dict(found.series)
    notes = []
    for name, formula, is_certain in derived:
        if is_certain:
            del kept[name]
            notes.append(f"Left out {name!r}, which is {formula}.")
    _check_count(list(kept), found.notes + notes)

    warnings = list(found.warnings)
    for name, formula, is_certain in derived:
        if is_certain:
            continue
        doubt = f"{name!r} equals {formula}, so one of them may be worked out from the others."
        if choices and not (choices.column or found.key):
            readings: Readings = {
                f"{name!r} is": {"ignore": [*choices.ignore, name]},
                "all are systems": {"column": list(kept)},
            }
            raise UnclearError(f"Column {doubt}", readings)
        warnings.append(f"{doubt} If so, leave it out: the intervals need independent systems.")
    systems = replace(found, series=kept)
    return Systems(systems, notes, warnings + _measure_warnings(systems))


def _check_count(names: list[Hashable], notes: list[str]) -> None:
    """Refuse too few systems or too many, with the `notes` that may explain their number."""
    if 2 <= len(names) <= MOST_SYSTEMS:
        return
    problem = f"A comparison takes 2 to {MOST_SYSTEMS:,} systems, not {len(names):,}"
    if names:
        problem += f" ({listed(names)})"
    raise InputError(" ".join([f"{problem}.", *notes]))


def _measure_warnings(found: Found) -> list[str]:
    """Warn if the series are named like measures, and some two of them do not overlap."""
    filled = [values for values in found.series.values() if len(values)]
    if not (are_apart(filled) and name_measures(found.series)):
        return []
    return [
        f"{listed(found.series)} look like different measures, not systems. If they are, this "
        "comparison means nothing: it takes one measure, from the runs of several scenarios."
    ]
