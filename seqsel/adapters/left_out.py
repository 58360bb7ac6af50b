"""Notice that `where=` leaves out the very records that a deciding metric counts."""

from collections import Counter
from typing import Any

from seqsel.adapters.probe import Probe
from seqsel.core.records import entries_of
from seqsel.core.usable import SCALAR_TYPES

_ENOUGH = 10


class LeftOut:
    """Watches each deciding metric for as long as it is a flag that only repeats `where=`."""

    def __init__(self, probe: Probe) -> None:
        self._probe = probe
        self._seen = {name: Counter[tuple[bool, bool]]() for name in probe.wanted if name}

    def add(self, record: Any, counts: bool) -> None:
        """Take in a record, and whether `where=` held for it."""
        if not self._seen:
            return
        entries = entries_of(record, self._probe.wanted) or {}
        for name, seen in list(self._seen.items()):
            value = entries.get(name)
            is_flag = type(value) in SCALAR_TYPES and value in (0, 1)
            seen[counts, is_flag and bool(value)] += 1
            if not is_flag or len({counted == flag for counted, flag in seen}) > 1:
                del self._seen[name]
            elif len(seen) == 2 and min(seen.values()) >= _ENOUGH:
                del self._seen[name]
                self._probe.warn(
                    f"where= leaves out every record in which {name!r} differs, so its mean says "
                    "nothing, and this result may be wrong. Keep those records, and give all of "
                    "them a value for each metric, such as a true-or-false `in_time`."
                )
