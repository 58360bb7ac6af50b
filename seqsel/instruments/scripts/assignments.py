"""Compile a script so that it takes other values for some of its constants.

The assignments themselves are rewritten, so that whatever the script works out from a constant
follows. `N = 1` becomes `N = __seqsel__.value("N")`, and after each top-level statement comes a
call that checks whether the value is still there. `Given` answers these calls.
"""

import __future__

import ast
import linecache
from functools import lru_cache
from types import CodeType

from seqsel.instruments.scripts.cells import Cell
from seqsel.instruments.scripts.constants import constants_of
from seqsel.instruments.scripts.statements import (
    assignments_by_name,
    names_assigned,
    top_level_blocks,
    words_set,
    words_updated,
)

GIVEN = "__seqsel__"
"""The global under which a compiled script finds its `Given`."""


@lru_cache(maxsize=16)
def compiled(cells: tuple[Cell, ...], varied: frozenset[str]) -> list[CodeType]:
    """Compile cells that take the `varied` names from `GIVEN`. Every line keeps its number."""
    fields = varied & constants_of(cells).fields
    codes = []
    flags = 0
    for cell in cells:
        tree = ast.parse(cell.text, cell.file)
        if varied:
            _replace_assignments(tree, varied, fields)
            attributes = {f".{name}" for name in varied}
            _mark_updates(tree, attributes | varied)
        code = compile(tree, cell.file, "exec", flags, dont_inherit=True)
        # As in Jupyter, `from __future__ import annotations` holds for the later cells too.
        flags |= code.co_flags & __future__.annotations.compiler_flag
        if cell.number:
            code = code.replace(co_qualname=f"<cell {cell.number}>")
            # A traceback takes its lines from here, since the cell is no file.
            linecache.cache[cell.file] = 0, None, cell.text.splitlines(keepends=True), cell.file
        codes.append(code)
    return codes


def _replace_assignments(tree: ast.Module, varied: frozenset[str], fields: frozenset[str]) -> None:
    for block in list(top_level_blocks(tree.body)):
        statements = []
        for statement in block:
            statements += _replaced(statement, varied, fields)
        block[:] = statements


def _replaced(old: ast.stmt, varied: frozenset[str], fields: frozenset[str]) -> list[ast.stmt]:
    """Return what runs in place of a top-level statement."""
    is_docstring = isinstance(old, ast.Expr) and isinstance(old.value, ast.Constant)
    is_future_import = isinstance(old, ast.ImportFrom) and old.module == "__future__"
    if is_docstring or is_future_import:
        return [old]  # No statement may come ahead of such an import.
    names = sorted(varied.intersection(names_assigned(old)))
    added = [f"{name} = {GIVEN}.value({name!r})" for name in names]
    if isinstance(old, ast.ClassDef):
        for name in _replace_fields(old, fields):
            added.append(f"{GIVEN}.watch_class({old.name}, {name!r})")
    added.append(f"{GIVEN}.check()")
    new = [_on_line_of(old, text) for text in added]
    if names and varied.issuperset(words_set(old)):
        # What is replaced altogether is not worked out: it may read input() or sys.argv.
        return new
    return [old, *new]


def _replace_fields(definition: ast.ClassDef, fields: frozenset[str]) -> list[str]:
    """Set those of `fields` that a class has again, after its own lines. Return their names."""
    assignments = assignments_by_name(definition.body)
    names = sorted(fields.intersection(assignments))
    for name in names:
        for assignment in assignments[name]:
            new = _on_line_of(assignment, f"{name} = {GIVEN}.field({name!r}, {name})")
            definition.body.insert(definition.body.index(assignment) + 1, new)
    return names


def _mark_updates(node: ast.AST, words: set[str]) -> None:
    """Have `GIVEN` accept the new value after a statement such as `N += 1`, anywhere in `node`.

    Args:
        words: The varied variables, and the varied attributes with a dot in front.
    """
    if isinstance(node, ast.FunctionDef):
        # In a function, a variable is the script's only if it is declared global.
        declared = _declared_global(node)
        words = {word for word in words if word.startswith(".") or word in declared}
    for _, block in ast.iter_fields(node):
        if not isinstance(block, list):
            continue
        for child in list(block):
            if not words.isdisjoint(words_updated(child)):
                position = block.index(child)
                block.insert(position + 1, _on_line_of(child, f"{GIVEN}.accept()"))
                block.insert(position, _on_line_of(child, f"{GIVEN}.check()"))
            elif isinstance(child, ast.AST):
                _mark_updates(child, words)


def _declared_global(function: ast.FunctionDef) -> set[str]:
    names = set()
    for node in ast.walk(function):
        if isinstance(node, ast.Global):
            names.update(node.names)
    return names


def _on_line_of(statement: ast.stmt, text: str) -> ast.stmt:
    """Return `text` as a statement that has the line number of another."""
    return ast.increment_lineno(ast.parse(text).body[0], statement.lineno - 1)
