"""Notice when the order of a set of strings could change a result.

That order depends on the seed of Python's hashes. A process draws its own unless PYTHONHASHSEED is
set, and one that was drawn cannot be given to another.
"""

import dis
import os
import sys
from itertools import pairwise
from types import CodeType

from seqsel.instruments.state.reach import Reach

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
    given = os.environ.get("PYTHONHASHSEED", "")
    return given if given.isdigit() and not sys.flags.ignore_environment else None


def may_matter(reach: Reach) -> bool:
    """Whether a model has sets whose order could be another in a worker."""
    if _given() is not None:
        return False
    held = (node.thing for node in reach.nodes.values() if not node.in_library)
    return any(map(_is_unordered, held)) or any(map(_makes_sets, reach.code))


def _is_unordered(thing: object) -> bool:
    """Whether this is a set whose order depends on the hash seed. That of numbers does not."""
    return isinstance(thing, set | frozenset) and not all(isinstance(x, int | float) for x in thing)


def _makes_sets(code: CodeType) -> bool:
    # The set in `for ward in {"a", "b"}` is compiled to a constant.
    return not {"set", "frozenset", "hash"}.isdisjoint(code.co_names) or any(
        op.opname == "BUILD_SET"
        or (following.opname == "GET_ITER" and _is_unordered(op.argval))
        or (isinstance(op.argval, CodeType) and _makes_sets(op.argval))
        for op, following in pairwise(dis.get_instructions(code))
    )
