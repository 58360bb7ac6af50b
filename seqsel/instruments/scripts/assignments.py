"""Find a script's constants, and compile it to take other values for them."""

import __future__

import ast
import linecache
import re
import symtable
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from os.path import basename
from types import CodeType

from seqsel.instruments.randomness.sources import Line
from seqsel.instruments.scripts.cells import Cell

GIVEN = "__seqsel__"
"""The global under which a compiled script finds its `Given`."""
_Definition = ast.FunctionDef | ast.ClassDef


class Constants:
    """The names that a script sets at its top level, or else in the body of one class there."""

    def __init__(self, cells: tuple[Cell, ...]) -> None:
        self.source = "\n".join(cell.text for cell in cells)
        self._lines = [(c, n + 1) for c in cells for n in range(c.text.count("\n") + 1)]
        """The cell of each line of the source, and its number there."""
        self._tree = ast.parse(self.source)
        self._statements = [s for block in _blocks(self._tree.body) for s in block]
        self.top = _by_name(self._statements)
        self.fields = _fields(self._statements).difference(self.top)
        self.names = [*self.top, *sorted(self.fields)]

    def globals_read(self) -> set[str]:
        """Return the top-level names that any of the script's code reads."""
        with warnings.catch_warnings(action="ignore"):
            scopes = [symtable.symtable(self.source, "<script>", "exec")]
        read = set()
        for scope in scopes:
            scopes += scope.get_children()
            for symbol in scope.get_symbols():
                # A class's body falls back on a global that it has yet to set itself.
                may_be_global = symbol.is_global() or scope.get_type() == "class"
                if may_be_global and symbol.is_referenced():
                    read.add(symbol.get_name())
        for node in ast.walk(self._tree):
            if isinstance(node, ast.AugAssign) and isinstance(node.target, ast.Name):
                read.add(node.target.id)
            elif isinstance(node, ast.ListComp | ast.SetComp | ast.DictComp):
                # From Python 3.12 on these have no table, and what they read is not marked.
                read.update(_words(node, ast.Load))
        return read

    def loop_over(self, name: str) -> str:
        """Return the line of a loop whose variable is `name`, unless that is another `name`."""
        for loop in self._statements if name in self.top else ast.walk(self._tree):
            if isinstance(loop, ast.For) and name in _words(loop.target, ast.Store):
                return Cell.place(*self._lines[loop.lineno - 1])
        return ""

    def lines_after_use(self, name: str) -> list[str]:
        """Return the lines that set `name`, if it is used before the last of them."""
        lines, users = sorted(statement.lineno for statement in self.top.get(name, ())), {name}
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
                return [Cell.place(*self._lines[line - 1]) for line in lines]
        return []

    def seed_advice(self, seed_name: str | None, varied: Iterable[str], at: Sequence[Line]) -> str:
        """Say how to free a seed that the script was seen to fix `at` some lines."""
        lines = zip(self._lines, self.source.split("\n"), strict=True)
        seedings = {c.place(n): text for (c, n), text in lines if (basename(c.file), n) in at}
        used = re.findall(r"\w+", " ".join(seedings.values()))
        # Neither a counter nor a list of seeds can take a seed.
        taken = {seed_name, *varied, *re.findall(r"(\w+)(?: *\+=|\[)", self.source)}
        options = re.findall(r"""['"]--([\w-]*seed)['"]""", self.source)
        free = [name for name in (*self.top, *options) if name not in taken]
        names = [n for n in free if "seed" in n.lower()] or [n for n in free if n in used]
        if names and seed_name is None:
            name = min(names, key=lambda name: name not in used)
            return f'Free it with --seed-name {name}, or with seed="{name}" in script().'
        name, place = seed_name or "SEED", "".join(f" at line {n}" for n in [*seedings][:1])
        return (
            f"Take the seed{place} from a top-level constant {name}, and pass --seed-name {name}, "
            f'or seed="{name}" to script(). If the script seeds each of its own runs with a '
            f"counter, keep that, as in `{name} + run`."
        )


constants_of = lru_cache(maxsize=16)(Constants)


@lru_cache(maxsize=16)
def compiled(cells: tuple[Cell, ...], varied: frozenset[str]) -> list[CodeType]:
    """Compile cells that take the `varied` names from `GIVEN`. Every line keeps its number."""
    codes, flags, fields = [], 0, varied & constants_of(cells).fields
    for cell in cells:
        tree = ast.parse(cell.text, cell.file)
        for block in list(_blocks(tree.body)) if varied else ():
            block[:] = [new for old in block for new in _replaced(old, varied, fields)]
        _mark_updates(tree, {*varied, *(f".{name}" for name in varied)})
        code = compile(tree, cell.file, "exec", flags, dont_inherit=True)
        flags |= code.co_flags & __future__.annotations.compiler_flag
        if cell.number:
            code = code.replace(co_qualname=f"<cell {cell.number}>")
            linecache.cache[cell.file] = 0, None, cell.text.splitlines(keepends=True), cell.file
        codes.append(code)
    return codes


def _replaced(old: ast.stmt, varied: frozenset[str], fields: frozenset[str]) -> list[ast.stmt]:
    """Return what runs in place of a top-level statement."""
    is_docstring = isinstance(old, ast.Expr) and isinstance(old.value, ast.Constant)
    if is_docstring or getattr(old, "module", "") == "__future__":
        return [old]  # No statement may come ahead of such an import.
    names = sorted(varied.intersection(_assigned(old)))
    added = [f"{name} = {GIVEN}.value({name!r})" for name in names]
    if isinstance(old, ast.ClassDef):
        for name in sorted(fields.intersection(found := _by_name(old.body))):
            added.append(f"{GIVEN}.watch_class({old.name}, {name!r})")
            for each in found[name]:
                new = _at(each, f"{name} = {GIVEN}.field({name!r}, {name})")
                old.body.insert(old.body.index(each) + 1, new)
    # What is replaced altogether is not worked out: it may read input() or sys.argv.
    kept = [] if names and varied.issuperset(_words(old, ast.Store)) else [old]
    return kept + [_at(old, text) for text in (*added, f"{GIVEN}.check()")]


def _mark_updates(node: ast.AST, names: set[str]) -> None:
    """Have `GIVEN` accept what any statement in `node` makes of one of `names` from itself."""
    if isinstance(node, ast.FunctionDef):
        declared = [n for x in ast.walk(node) if isinstance(x, ast.Global) for n in x.names]
        names = {name for name in names if name[0] == "." or name in declared}
    for _, block in ast.iter_fields(node):
        for each in block[:] if isinstance(block, list) else ():
            if names.intersection(_updated(each)):
                before, after = (_at(each, f"{GIVEN}.{call}()") for call in ("check", "accept"))
                block[(place := block.index(each)) : place + 1] = before, each, after
            elif isinstance(each, ast.AST):
                _mark_updates(each, names)


def _at(statement: ast.stmt, text: str) -> ast.stmt:
    return ast.increment_lineno(ast.parse(text).body[0], statement.lineno - 1)


def _by_name(statements: Iterable[ast.stmt]) -> dict[str, list[ast.stmt]]:
    found: dict[str, list[ast.stmt]] = {}
    for statement in statements:
        for name in _assigned(statement):
            found.setdefault(name, []).append(statement)
    return found


def _fields(statements: list[ast.stmt]) -> set[str]:
    """Return the names that one class alone sets. A notebook may define that class twice."""
    classes = [each for each in statements if isinstance(each, ast.ClassDef)]
    owners = {(name, each.name) for each in classes for name in _by_name(each.body)}
    return {name for name, count in Counter(name for name, _ in owners).items() if count == 1}


def _blocks(statements: list[ast.stmt]) -> Iterator[list[ast.stmt]]:
    """Yield the blocks that run once at the top level, such as that of the `__main__` guard."""
    yield statements
    for statement in statements:
        if isinstance(statement, ast.If | ast.With | ast.Try | ast.Match):
            branches = (*getattr(statement, "handlers", ()), *getattr(statement, "cases", ()))
            inner = [getattr(statement, part, []) for part in ("body", "orelse", "finalbody")]
            for block in inner + [branch.body for branch in branches]:
                yield from _blocks(block)


def _words(node: ast.AST, use: type[ast.expr_context] = ast.Load) -> list[str]:
    """Return the names in `node`, and its attributes with a dot in front."""
    used = (each for each in ast.walk(node) if isinstance(getattr(each, "ctx", None), use))
    return [getattr(each, "id", f".{getattr(each, 'attr', '')}") for each in used]


def _assigned(statement: ast.stmt) -> list[str]:
    """Return the names that a statement sets, but for one it derives from itself: `T = T * 60`."""
    if not isinstance(statement, ast.Assign | ast.AnnAssign) or statement.value is None:
        return []
    targets = statement.targets if isinstance(statement, ast.Assign) else [statement.target]
    stored, read = (n for each in targets for n in _words(each, ast.Store)), _words(statement.value)
    return [name for name in stored if name.isidentifier() and name not in read]


def _updated(statement: ast.AST) -> set[str]:
    """Return the words that a statement derives from themselves. `g.n = other.n` is a mere copy."""
    if isinstance(statement, ast.AugAssign):
        return {*_words(statement.target, ast.Store)}
    value = statement.value if isinstance(statement, ast.Assign | ast.AnnAssign) else None
    if value is None or isinstance(value, ast.Attribute):
        return set()
    return {*_words(statement, ast.Store)} & {*_words(value)}
