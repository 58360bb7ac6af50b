"""Small questions about the statements of a script: which names they set, read and update."""

import ast
from collections.abc import Iterable, Iterator


def top_level_blocks(statements: list[ast.stmt]) -> Iterator[list[ast.stmt]]:
    """Yield the blocks that run once at the top level, such as that of the `__main__` guard."""
    yield statements
    for statement in statements:
        for block in _blocks_in(statement):
            yield from top_level_blocks(block)


def _blocks_in(statement: ast.stmt) -> list[list[ast.stmt]]:
    """Return the blocks of a statement, unless it is a loop or a definition."""
    if isinstance(statement, ast.If):
        return [statement.body, statement.orelse]
    if isinstance(statement, ast.With):
        return [statement.body]
    if isinstance(statement, ast.Try):
        handlers = [handler.body for handler in statement.handlers]
        return [statement.body, statement.orelse, statement.finalbody, *handlers]
    if isinstance(statement, ast.Match):
        return [case.body for case in statement.cases]
    return []


def words_read(node: ast.AST) -> list[str]:
    """Return the variables that `node` reads, and the attributes, each with a dot in front."""
    return _words(node, ast.Load)


def words_set(node: ast.AST) -> list[str]:
    """Return the variables that `node` sets, and the attributes, each with a dot in front."""
    return _words(node, ast.Store)


def _words(node: ast.AST, use: type[ast.expr_context]) -> list[str]:
    """An item such as `a[0]`, or a tuple, has no name, and is written as a dot alone."""
    words = []
    for part in ast.walk(node):
        if not isinstance(getattr(part, "ctx", None), use):
            continue
        if isinstance(part, ast.Name):
            words.append(part.id)
        elif isinstance(part, ast.Attribute):
            words.append(f".{part.attr}")
        else:
            words.append(".")
    return words


def names_assigned(statement: ast.stmt) -> list[str]:
    """Return the variables that a statement assigns anew. `T = T * 60` is an update instead."""
    if not isinstance(statement, ast.Assign | ast.AnnAssign) or statement.value is None:
        return []
    if isinstance(statement, ast.Assign):
        targets = statement.targets
    else:
        targets = [statement.target]
    stored = [word for target in targets for word in words_set(target)]
    read = words_read(statement.value)
    return [name for name in stored if name.isidentifier() and name not in read]


def words_updated(statement: ast.AST) -> set[str]:
    """Return the words that a statement derives from themselves. `g.n = other.n` is a mere copy."""
    if isinstance(statement, ast.AugAssign):
        return set(words_set(statement.target))
    if not isinstance(statement, ast.Assign | ast.AnnAssign):
        return set()
    if statement.value is None or isinstance(statement.value, ast.Attribute):
        return set()
    return set(words_set(statement)) & set(words_read(statement.value))


def assignments_by_name(statements: Iterable[ast.stmt]) -> dict[str, list[ast.stmt]]:
    """Return each variable that the statements assign, with those of them that do."""
    assignments: dict[str, list[ast.stmt]] = {}
    for statement in statements:
        for name in names_assigned(statement):
            assignments.setdefault(name, []).append(statement)
    return assignments
