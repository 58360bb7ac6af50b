"""Notice when the order of a set of strings could change a result.

That order depends on the seed of Python's hashes. A process draws its own unless PYTHONHASHSEED is
set, and one that was drawn cannot be given to another.
"""

import os
import sys

from seqsel.instruments import Parcel

TO_COMPARE = ("1", "2", "3", "4")
WARNING = (
    "The model's output differs from one process to the next, so the seed does not reproduce this "
    "run. The likely cause is a loop over a set of strings, or hash(): use sorted(), or set "
    "PYTHONHASHSEED before Python starts."
)


def for_workers() -> str:
    """Return the hash seed of this process if it can be passed on, or else one for all workers."""
    return _given() or "1"


def _given() -> str | None:
    """Return the hash seed that this process was started with, if one was set."""
    given = os.environ.get("PYTHONHASHSEED", "")
    if given.isdigit() and not sys.flags.ignore_environment:
        return given
    return None


def may_matter(parcel: Parcel) -> bool:
    """Whether a model has sets whose order could be another in a worker."""
    return _given() is None and parcel.has_unordered_sets
