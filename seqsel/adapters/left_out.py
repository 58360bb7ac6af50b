"""Count the records that `observe` leaves out, and notice if they are those that decide."""

from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

from seqsel.adapters.simulation import Simulation
from seqsel.core.records import entries_of
from seqsel.core.usable import SCALAR_TYPES, is_missing
from seqsel.support.text import label

_ENOUGH = 10
_ALL = ""
_WHERE = "where= left out"
_NO_VALUE = 'missing="skip" passed over'


class _Case(NamedTuple):
    """Whether `where=` held for a record, and whether a true-or-false metric was true in it."""

    counts: bool
    flag: bool


class LeftOut:
    """Counts records by the cause for which they were left out, in the simulation's `records`."""

    def __init__(self, simulation: Simulation) -> None:
        self._simulation = simulation
        self._wanted = simulation.opening.wanted
        self._names = [name for name in self._wanted if name]
        self._watched = {name: Counter[_Case]() for name in self._names}
        """For each metric that may still only repeat `where=`, how often each case has come."""
        self._records = simulation.records
        self.start_again()

    def start_again(self) -> None:
        """Forget the counts so far."""
        self._records.clear()
        self._records[_ALL] = 0

    def add(self, counts: bool, value: Any) -> None:
        """Count a record, given whether `where=` held for it and, if so, its value."""
        self._records[_ALL] += 1
        if not counts:
            self._records[_WHERE] += 1
        elif self._simulation.skips_missing:
            # Counts of zero are entered too, so that the causes always stand in the same order.
            self._records[_NO_VALUE] += int(is_missing(value))
            if type(value) is not float:
                self._count_missing_fields(value)

    def _count_missing_fields(self, record: Any) -> None:
        entries = entries_of(record, self._wanted)
        if entries is None:
            return
        for name in self._names:
            self._records[f"{name!r} had no value in"] += int(is_missing(entries.get(name)))

    def watch_flags(self, record: Any, counts: bool) -> None:
        """Warn of a true-or-false metric that is one way in all records that `where=` keeps.

        A metric is watched for as long as it always agrees with `where=`, or always disagrees.
        The warning comes once enough records have been kept, and enough left out.
        """
        if not self._watched:
            return
        entries = entries_of(record, self._wanted) or {}
        for name, cases in list(self._watched.items()):
            value = entries.get(name)
            if not (type(value) in SCALAR_TYPES and value in (0, 1)):
                del self._watched[name]
                continue
            cases[_Case(counts, bool(value))] += 1
            agreements = {case.counts == case.flag for case in cases}
            if len(agreements) > 1:
                del self._watched[name]
            elif len(cases) == 2 and min(cases.values()) >= _ENOUGH:
                del self._watched[name]
                self._simulation.warn(
                    f"where= leaves out every record in which {name!r} differs, so its mean says "
                    "nothing, and this result may be wrong. Keep those records, and give all of "
                    "them a value for each metric, such as a true-or-false `in_time`."
                )


def causes(records: Mapping[str, int]) -> dict[str, int]:
    """Return how many records were left out for each cause that there was."""
    return {cause: count for cause, count in records.items() if cause != _ALL and count}


def account(name: object, records: Mapping[str, int]) -> str:
    """Say what shares of a system's records were left out, if any."""
    shares = [
        f"{cause} {count:,} ({100 * count / records[_ALL]:.3g}%)"
        for cause, count in causes(records).items()
    ]
    if not shares:
        return ""
    return (
        f"Of the first {records[_ALL]:,} records of {label(name)}, {' and '.join(shares)}. "
        "Its means are of the rest."
    )
