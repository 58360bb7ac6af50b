"""Choose the random numbers of a question that leaves `crn` open."""

from collections.abc import Collection

from seqsel.adapters.systems import System
from seqsel.core.settings import Crn

MOST_MATCHED = 10_000
"""In a larger field nearly all go after the first stage, which matching only makes dearer."""


def resolved_crn(crn: Crn | None, systems: Collection[System], uses_differences: bool) -> Crn:
    """Return `crn` if it is given, and otherwise "matched" wherever that gains.

    That takes a procedure that `uses_differences` of paired observations, and systems that are yet
    to be built: recorded output and ready-made iterators have their random numbers already.
    """
    if crn is not None:
        return crn
    if uses_differences and 1 < len(systems) <= MOST_MATCHED and all(map(callable, systems)):
        return "matched"
    return False
