"""Tell the systems in a table from its totals, and from columns that are different measures."""

from dataclasses import replace

from seqsel.errors import InputError
from seqsel.tables.choices import Choices, UnclearError
from seqsel.tables.derived import formulas
from seqsel.tables.headings import name_measures
from seqsel.tables.layout import MOST_SYSTEMS, Found
from seqsel.tables.table import listed


def only_systems(found: Found, choices: Choices | None) -> tuple[Found, list[str], list[str]]:
    """Leave out totals and the like; return the rest, notes, and warnings of other non-systems."""
    kept, notes, suspects = dict(found.series), [], []
    derived = formulas(found.series) if len(kept) <= MOST_SYSTEMS + 5 else ()
    for name, formula, is_certain in derived:
        if is_certain:
            del kept[name]
            notes.append(f"Left out {name!r}, which is {formula}.")
        else:
            suspects.append((name, formula))
    if not 2 <= len(kept) <= MOST_SYSTEMS:
        raise InputError(
            f"A comparison takes 2 to {MOST_SYSTEMS:,} systems, not {len(kept):,}"
            f"{f' ({listed(kept)})' if kept else ''}. {' '.join(found.notes + notes)}".rstrip()
        )
    found, warnings = replace(found, series=kept), [*found.warnings]
    for name, formula in suspects:
        doubt = f"{name!r} equals {formula}, so one of them may be worked out from the others."
        if choices and not (choices.column or found.key):
            readings = {f"{name!r} is": {"ignore": [*choices.ignore, name]}}
            readings["all are systems"] = {"column": list(kept)}
            raise UnclearError(f"Column {doubt}", readings)
        warnings.append(f"{doubt} If so, leave it out: the intervals need independent systems.")
    return found, notes, warnings + _measure_warnings(found)


def _measure_warnings(found: Found) -> list[str]:
    """Warn if the series are named like measures, and some two of them do not overlap."""
    filled = [values for values in found.series.values() if len(values)]
    are_apart = filled and min(x.max() for x in filled) < max(x.min() for x in filled)
    if not (are_apart and name_measures(found.series)):
        return []
    return [
        f"{listed(found.series)} look like different measures, not systems. If they are, this "
        "comparison means nothing: it takes one measure, from the runs of several scenarios."
    ]
