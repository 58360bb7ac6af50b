"""Tell whether a model has sets of strings, whose order differs from one process to the next."""

import ast
from functools import lru_cache
from types import CodeType

from seqsel.instruments.state.reach import Reach
from seqsel.instruments.syntax import nodes_of

_UNORDERED = frozenset({"set", "frozenset", "hash"})


def has_unordered_sets(reach: Reach) -> bool:
    """Whether a model holds or makes sets whose order depends on the seed of Python's hashes."""
    held = (node.thing for node in reach.nodes.values() if not node.in_library)
    return any(map(_is_unordered, held)) or any(map(_makes_sets, reach.code))


def _is_unordered(thing: object) -> bool:
    """Whether a thing is a set of anything but numbers, whose hashes are the same everywhere."""
    if not isinstance(thing, set | frozenset):
        return False
    return not all(isinstance(item, int | float) for item in thing)


@lru_cache(maxsize=4096)
def _makes_sets(code: CodeType) -> bool:
    if not _UNORDERED.isdisjoint(code.co_names):
        return True
    nodes = nodes_of(code)
    # In `ward in {"a", "b"}` the order cannot matter.
    searched: set[ast.AST] = set()
    for node in nodes:
        if isinstance(node, ast.Compare):
            searched.update(node.comparators)
        elif isinstance(node, ast.Name) and node.id in _UNORDERED:
            return True
    return any(isinstance(node, ast.Set | ast.SetComp) for node in nodes if node not in searched)
