"""Find the text of a user's function, and the names that it uses.

seqsel reads no bytecode, which changes with every version of Python. A code object lists its names,
and the text says which of them are only attributes. Where there is no text, as for code that was
typed at a prompt, every caller assumes the worst.
"""

import ast
import linecache
import warnings
from collections import defaultdict
from functools import lru_cache
from types import CodeType
from typing import NamedTuple

_DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.Lambda, ast.GeneratorExp)


class Names(NamedTuple):
    """What a function, and those that are defined inside it, refer to."""

    outer: frozenset[str]
    """Those that may be global variables, or modules that it imports."""
    everything: frozenset[str]


@lru_cache(maxsize=4096)
def names_in(code: CodeType) -> Names:
    """Return the names that a function uses."""
    looked_up: set[str] = set()
    everything: set[str] = set()
    for part in _with_inner_code(code):
        looked_up.update(part.co_names)
        everything.update(part.co_names, part.co_freevars, part.co_varnames, part.co_cellvars)
    return Names(frozenset(looked_up - _only_attributes(code)), frozenset(everything))


def definitions_of(code: CodeType) -> list[ast.AST]:
    """Return the syntax tree of some code, or several if they share a line, or none."""
    text = "".join(linecache.getlines(code.co_filename))
    if code.co_name == "<module>":
        return _by_first_line(text).get(0, [])
    return _by_first_line(text).get(code.co_firstlineno, [])


def nodes_of(code: CodeType) -> list[ast.AST]:
    """Return all the nodes of `definitions_of` some code."""
    return [node for tree in definitions_of(code) for node in ast.walk(tree)]


def _with_inner_code(code: CodeType) -> list[CodeType]:
    parts = [code]
    for part in parts:  # The list grows, by the code that is defined in each part.
        parts += [constant for constant in part.co_consts if isinstance(constant, CodeType)]
    return parts


def _only_attributes(code: CodeType) -> set[str]:
    """Return the names that a function's text has only after a dot."""
    attributes = set()
    others = set()
    for node in nodes_of(code):
        if isinstance(node, ast.Attribute):
            attributes.add(node.attr)
        elif isinstance(node, ast.Name):
            others.add(node.id)
        elif isinstance(node, ast.alias):
            others.add(node.name)
        elif isinstance(node, ast.ImportFrom):
            others.add(node.module or "")
    return attributes - others


@lru_cache(maxsize=64)
def _by_first_line(text: str) -> dict[int, list[ast.AST]]:
    """Return the functions in a file's text by their first line, and the whole file under 0."""
    try:
        with warnings.catch_warnings(action="ignore"):
            module = ast.parse(text)
    except (SyntaxError, ValueError):
        return {}
    definitions: dict[int, list[ast.AST]] = defaultdict(list)
    if text:
        definitions[0].append(module)
    for node in ast.walk(module):
        if isinstance(node, _DEFINITIONS):
            decorators = getattr(node, "decorator_list", ())
            first_line = min(part.lineno for part in (node, *decorators))
            definitions[first_line].append(node)
    return dict(definitions)
