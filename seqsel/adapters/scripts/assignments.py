"""Find a script's constants, give them other values, and see what would undo that."""

import ast
import re
from collections.abc import Iterable, Iterator
from functools import cache, lru_cache
from types import CodeType

GIVEN = "__seqsel__"
"""The global from which a compiled script takes the new values."""
_Definition = ast.FunctionDef | ast.ClassDef


class Constants:
    """The names that a script sets at its top level, or else in the body of one class there."""

    def __init__(self, source: str) -> None:
        self._source, self._tree = source, ast.parse(source)
        self._statements = [s for block in _blocks(self._tree.body) for s in block]
        self._top = _by_name(self._statements)
        classes = [s for s in self._statements if isinstance(s, ast.ClassDef)]
        in_classes = _by_name(statement for each in classes for statement in each.body)
        self._fields = {n: s for n, s in in_classes.items() if n not in self._top and not s[1:]}
        self.names = [*self._top, *self._fields]
        # A grid asks once for each of its systems.
        self.set_again = cache(self._set_again)

    def _set_again(self, name: str) -> str:
        """Say where a statement that is not replaced sets `name` to something else, if any does."""
        for loop in self._statements:
            if isinstance(loop, ast.For | ast.While) and name in self._top:
                is_target = isinstance(loop, ast.For) and name in _words(loop.target, ast.Store)
                if is_target or name in _by_name(s for block in _blocks(loop.body) for s in block):
                    return f"in a loop at line {loop.lineno}"
        for node in ast.walk(self._tree):
            if name in self._fields and _sets_field(node, name):
                return f"at line {getattr(node, 'lineno', 0)}"
            if name in self._top and isinstance(node, ast.FunctionDef):
                inner = (each for each in ast.walk(node) if isinstance(each, ast.stmt))
                if _declares_global(node, name) and (found := _by_name(inner).get(name)):
                    return f"in {node.name}() at line {found[0].lineno}"
        return ""

    def is_read(self, name: str) -> bool:
        """Whether any code of the script may read `name`."""
        if name in self._fields:
            return len(re.findall(rf"\b{name}\b", self._source)) > 1
        by_any_name = not {"globals", "locals", "vars", "eval", "exec"}.isdisjoint(
            _words(self._tree)
        )
        return by_any_name or _reads_global(self._tree, name)

    def lines_after_use(self, name: str) -> list[int]:
        """Return the lines that set `name`, if it is used before the last of them."""
        lines, users = sorted(statement.lineno for statement in self._top.get(name, ())), {name}
        if not lines[1:]:
            return []
        # Twice, since a function may call one that is defined below it.
        for statement in self._statements * 2:
            if isinstance(statement, _Definition) and not users.isdisjoint(_words(statement)):
                users.add(statement.name)
        for statement in self._statements:
            # What a block holds is among the statements itself.
            part = getattr(statement, "test", statement)
            is_plain = not isinstance(part, _Definition | ast.With | ast.Try)
            if is_plain and lines[0] < statement.lineno < lines[-1] and users & {*_words(part)}:
                return lines
        return []

    def seed_advice(self, seed_name: str | None, varied: Iterable[str], lines: list[int]) -> str:
        """Say how to free a seed that the script was seen to fix at `lines`."""
        taken, text = (seed_name, *varied), self._source.split("\n")
        free = [
            name
            for name, (first, *_) in self._top.items()
            if name not in taken and not _is_collection(first)
        ]
        used = [word for line in lines for word in re.findall(r"\w+", text[line - 1])]
        names = [n for n in free if "seed" in n.lower()] or [n for n in free if n in used]
        if names and seed_name is None:
            name = min(names, key=lambda name: name not in used)
            return f'Free it with --seed-name {name}, or with seed="{name}" in script().'
        name = seed_name or "SEED"
        return (
            f"Take the seed{f' at line {min(lines)}' if lines else ''} from a top-level constant "
            f'{name}, and pass --seed-name {name}, or seed="{name}" to script().'
        )


constants_of = lru_cache(maxsize=16)(Constants)


@lru_cache(maxsize=16)
def compiled(path: str, source: str, replaced: frozenset[str]) -> CodeType:
    """Compile a script that takes `replaced` from `GIVEN`. Every line keeps its number."""
    tree = ast.parse(source, path)
    blocks = list(_blocks(tree.body))
    statements = [statement for block in blocks for statement in block]
    fields = replaced.difference(_by_name(statements))
    for block in blocks:
        _replace(block, replaced, keeps=False)
    for statement in statements:
        if isinstance(statement, ast.ClassDef):
            # A dataclass needs its annotations.
            _replace(statement.body, fields, keeps=True)
    return compile(tree, path, "exec", dont_inherit=True)


def _replace(block: list[ast.stmt], replaced: frozenset[str], keeps: bool) -> None:
    statements = []
    for statement in block:
        names = _assigned(statement)
        # What is replaced altogether is not worked out: it may read input() or sys.argv.
        if keeps or not names or not replaced.issuperset(_words(statement, ast.Store)):
            statements.append(statement)
        for name in sorted(replaced.intersection(names)):
            replacement = ast.parse(f"{name} = {GIVEN}[{name!r}]").body[0]
            for node in ast.walk(replacement):
                ast.copy_location(node, statement)
            statements.append(replacement)
    block[:] = statements


def _by_name(statements: Iterable[ast.stmt]) -> dict[str, list[ast.stmt]]:
    found: dict[str, list[ast.stmt]] = {}
    for statement in statements:
        for name in _assigned(statement):
            found.setdefault(name, []).append(statement)
    return found


def _declares_global(function: ast.FunctionDef, name: str) -> bool:
    return any(isinstance(node, ast.Global) and name in node.names for node in ast.walk(function))


def _reads_global(node: ast.AST, name: str) -> bool:
    if isinstance(node, ast.Name):
        return node.id == name and isinstance(node.ctx, ast.Load)
    if isinstance(node, ast.AugAssign) and name in _words(node.target, ast.Store):
        return True
    inside = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.FunctionDef) and not _declares_global(node, name):
        inside = [node.args] if name in _by_name(node.body) else inside
    return any(_reads_global(each, name) for each in inside)


def _sets_field(node: ast.AST, name: str) -> bool:
    """Whether `node` is like `g.name = 3` or `Settings(name=3)`, and does not pass the value on."""
    if isinstance(node, ast.keyword):
        sets = node.arg == name
    elif isinstance(node, ast.Assign):
        sets = any(getattr(target, "attr", None) == name for target in node.targets)
    else:
        return False
    return sets and not re.search(rf"\b{name}\b", ast.unparse(node.value))


def _is_collection(statement: ast.stmt) -> bool:
    value = getattr(statement, "value", None)
    return isinstance(value, ast.List | ast.Tuple) and len(_assigned(statement)) == 1


def _blocks(statements: list[ast.stmt]) -> Iterator[list[ast.stmt]]:
    """Yield the blocks that run once at the top level, such as that of the `__main__` guard."""
    yield statements
    for statement in statements:
        if isinstance(statement, ast.If | ast.With | ast.Try):
            inner = [getattr(statement, part, []) for part in ("body", "orelse", "finalbody")]
            for block in inner + [handler.body for handler in getattr(statement, "handlers", ())]:
                yield from _blocks(block)


def _words(node: ast.AST, use: type[ast.expr_context] = ast.Load) -> list[str]:
    return [n.id for n in ast.walk(node) if isinstance(n, ast.Name) and isinstance(n.ctx, use)]


def _assigned(statement: ast.stmt) -> list[str]:
    """Return the names that a statement sets, but for one it derives from itself: `T = T * 60`."""
    if not isinstance(statement, ast.Assign | ast.AnnAssign) or statement.value is None:
        return []
    targets = statement.targets if isinstance(statement, ast.Assign) else [statement.target]
    read = _words(statement.value)
    return [name for target in targets for name in _words(target, ast.Store) if name not in read]
