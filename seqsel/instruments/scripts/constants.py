"""Find the constants of a script, which are what can be varied, and how the script uses them.

All of this is read from the text, so that a wrong name can be refused before anything has run.
"""

import ast
import re
import symtable
import warnings
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache
from os.path import basename

from seqsel.instruments.randomness.sources import Line
from seqsel.instruments.scripts.cells import Cell
from seqsel.instruments.scripts.statements import (
    assignments_by_name,
    top_level_blocks,
    words_read,
    words_set,
)

_Definition = ast.FunctionDef | ast.ClassDef


class Constants:
    """The names that a script sets at its top level, or else in the body of one class there."""

    def __init__(self, cells: tuple[Cell, ...]) -> None:
        self.source = "\n".join(cell.text for cell in cells)
        self._lines: list[tuple[Cell, int]] = []
        """The cell of each line of the source, and its number there."""
        for cell in cells:
            self._lines += [(cell, index + 1) for index in range(cell.text.count("\n") + 1)]
        self._tree = ast.parse(self.source)
        self._statements: list[ast.stmt] = []
        for block in top_level_blocks(self._tree.body):
            self._statements += block
        self.top = assignments_by_name(self._statements)
        self.fields = _fields(self._statements).difference(self.top)
        self.names = [*self.top, *sorted(self.fields)]

    def globals_read(self) -> set[str]:
        """Return the top-level names that any of the script's code reads."""
        with warnings.catch_warnings(action="ignore"):
            scopes = [symtable.symtable(self.source, "<script>", "exec")]
        read = set()
        while scopes:
            scope = scopes.pop()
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
                read.update(words_read(node))
        return read

    def loop_over(self, name: str) -> str:
        """Return the line of a loop whose variable is `name`, or "" if there is none."""
        nodes: Iterable[ast.AST] = ast.walk(self._tree)
        if name in self.top:
            # A loop inside a function then has another variable, which only shares the name.
            nodes = self._statements
        for node in nodes:
            if isinstance(node, ast.For) and name in words_set(node.target):
                return self._place(node.lineno)
        return ""

    def lines_after_use(self, name: str) -> list[str]:
        """Return all the lines that set `name`, if it is used between the first and the last."""
        lines = sorted(statement.lineno for statement in self.top.get(name, ()))
        if len(lines) < 2:
            return []
        users = self._with_its_users(name)
        for statement in self._statements:
            # What a block holds is among the statements itself, so only an `if`'s test is read.
            part = getattr(statement, "test", statement)
            if isinstance(part, _Definition | ast.With | ast.Try):
                continue
            if lines[0] < statement.lineno < lines[-1] and not users.isdisjoint(words_read(part)):
                return [self._place(line) for line in lines]
        return []

    def seed_advice(self, seed_name: str | None, varied: Iterable[str], at: Sequence[Line]) -> str:
        """Say how to free a seed that the script was seen to fix `at` some lines."""
        seedings = self._texts_of(at)
        if seed_name is None:
            name = self._likeliest_seed(" ".join(seedings.values()), varied)
            if name is not None:
                return f'Free it with --seed-name {name}, or with seed="{name}" in script().'
        name = seed_name or "SEED"
        place = ""
        if seedings:
            first_line, *_ = seedings
            place = f" at line {first_line}"
        return (
            f"Take the seed{place} from a top-level constant {name}, and pass --seed-name {name}, "
            f'or seed="{name}" to script(). If the script seeds each of its own runs with a '
            f"counter, keep that, as in `{name} + run`."
        )

    def _place(self, line: int) -> str:
        """Write a line of the joined source as the user knows it."""
        cell, number = self._lines[line - 1]
        return cell.place(number)

    def _with_its_users(self, name: str) -> set[str]:
        """Return `name`, and the names of the functions and classes that read it or call those."""
        users = {name}
        definitions = [node for node in self._statements if isinstance(node, _Definition)]
        # Twice, since a function may call one that is defined below it.
        for _ in range(2):
            for definition in definitions:
                if not users.isdisjoint(words_read(definition)):
                    users.add(definition.name)
        return users

    def _texts_of(self, lines: Sequence[Line]) -> dict[str, str]:
        """Return the text of those of `lines` that are in the script, by their place."""
        texts = {}
        for (cell, number), text in zip(self._lines, self.source.split("\n"), strict=True):
            if Line(basename(cell.file), number) in lines:
                texts[cell.place(number)] = text
        return texts

    def _likeliest_seed(self, seeding_text: str, varied: Iterable[str]) -> str | None:
        """Return the constant or option that seems to hold the seed which some lines use."""
        used = re.findall(r"\w+", seeding_text)
        # Neither a counter nor a list of seeds can take a seed.
        taken = {*varied, *re.findall(r"(\w+)(?: *\+=|\[)", self.source)}
        options = re.findall(r"""['"]--([\w-]*seed)['"]""", self.source)
        free = [name for name in (*self.top, *options) if name not in taken]
        called_seed = [name for name in free if "seed" in name.lower()]
        for name in called_seed or free:
            if name in used:
                return name
        if called_seed:
            return called_seed[0]
        return None


constants_of = lru_cache(maxsize=16)(Constants)


def _fields(statements: list[ast.stmt]) -> set[str]:
    """Return the names that one class alone sets. A notebook may define that class twice."""
    names_by_class: dict[str, set[str]] = {}
    for statement in statements:
        if isinstance(statement, ast.ClassDef):
            names = names_by_class.setdefault(statement.name, set())
            names.update(assignments_by_name(statement.body))
    classes_with = Counter(name for names in names_by_class.values() for name in names)
    return {name for name, count in classes_with.items() if count == 1}
