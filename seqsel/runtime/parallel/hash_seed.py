"""Keep the order of a set of strings from changing a result, or notice that it does.

That order hangs on the salt of Python's hashes. A process draws its own unless PYTHONHASHSEED is
set, and one that was drawn cannot be given to another.
"""

import dis
import os
import sys
from collections.abc import Iterator
from types import CodeType
from typing import Any

from seqsel.isolation.reach import Reach

TO_COMPARE = ("1", "2", "3", "4")
WARNING = (
    "The model's output differs from one process to the next, so the seed does not reproduce this "
    "run. The likely cause is a loop over a set of strings, or hash(): use sorted(), or set "
    "PYTHONHASHSEED before Python starts."
)


def for_workers() -> str:
    """Return the salt of this process if it can be passed on, or else one for all workers."""
    return _given() or "1"


def _given() -> str | None:
    given = os.environ.get("PYTHONHASHSEED", "")
    return given if given.isdigit() and not sys.flags.ignore_environment else None


def may_matter(reach: Reach) -> bool:
    """Whether a model has sets whose order could be another in a worker."""
    if _given() is not None:
        return False
    held = (node.thing for node in reach.nodes.values() if not node.in_library)
    return any(isinstance(thing, set | frozenset) and _is_salted(thing) for thing in held) or any(
        map(_makes_sets, reach.code)
    )


def _is_salted(items: Any) -> bool:
    return not all(isinstance(item, int | float) for item in items)


def _makes_sets(code: CodeType) -> bool:
    return (
        not {"set", "frozenset", "hash"}.isdisjoint(code.co_names)
        or dis.opmap["BUILD_SET"] in code.co_code[::2]
        or any(_makes_sets(inner) for inner in code.co_consts if isinstance(inner, CodeType))
    )


def literal_orders(code: CodeType) -> list[Any]:
    """Return the order here of each set that is a constant, as in `for ward in {"a", "b"}`."""
    return [
        literal_orders(constant) if isinstance(constant, CodeType) else tuple(constant)
        for constant in code.co_consts
        if isinstance(constant, CodeType | frozenset)
    ]


def with_orders(code: CodeType, orders: list[Any]) -> CodeType:
    """Return `code` with constant sets that keep the `literal_orders` of another process."""
    remaining, constants = iter(orders), list(code.co_consts)
    for position, constant in enumerate(constants):
        if isinstance(constant, CodeType):
            constants[position] = with_orders(constant, next(remaining))
        elif isinstance(constant, frozenset):
            constants[position] = ordered = _Ordered(constant)
            ordered.order = next(remaining)
    return code.replace(co_consts=tuple(constants)) if orders else code


def plain(code: CodeType) -> CodeType:
    """Undo `with_orders`, since marshal takes no subclass."""
    constants = (
        plain(c) if isinstance(c, CodeType) else frozenset(c) if isinstance(c, _Ordered) else c
        for c in code.co_consts
    )
    return code.replace(co_consts=tuple(constants))


class _Ordered(frozenset[Any]):
    order: tuple[Any, ...]

    def __iter__(self) -> Iterator[Any]:
        return iter(self.order)
