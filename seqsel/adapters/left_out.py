"""Count the records that `observe` leaves out, and notice if they are those that decide."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from seqsel.adapters.simulation import Simulation
from seqsel.core.records import entries_of
from seqsel.core.usable import SCALAR_TYPES, is_missing
from seqsel.support.text import label

_ENOUGH = 10
_ALL, _WHERE, _NO_VALUE = "", "where= left out", 'missing="skip" passed over'


class LeftOut:
    """Keeps the counts in the simulation's `records`, which each reading notes down."""

    def __init__(self, simulation: Simulation) -> None:
        self._simulation = simulation
        self._wanted = simulation.opening.wanted
        self._seen = {name: Counter[tuple[bool, bool]]() for name in self._wanted if name}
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
            self._records[_NO_VALUE] += is_missing(value)
            entries = None if type(value) is float else entries_of(value, self._wanted)
            for name in filter(None, self._wanted) if entries is not None else ():
                self._records[f"{name!r} had no value in"] += is_missing((entries or {}).get(name))

    def watch_flags(self, record: Any, counts: bool) -> None:
        """Watch each deciding metric for as long as it is a flag that only repeats `where=`."""
        if not self._seen:
            return
        entries = entries_of(record, self._wanted) or {}
        for name, seen in list(self._seen.items()):
            value = entries.get(name)
            is_flag = type(value) in SCALAR_TYPES and value in (0, 1)
            seen[counts, is_flag and bool(value)] += 1
            if not is_flag or len({counted == flag for counted, flag in seen}) > 1:
                del self._seen[name]
            elif len(seen) == 2 and min(seen.values()) >= _ENOUGH:
                del self._seen[name]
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
