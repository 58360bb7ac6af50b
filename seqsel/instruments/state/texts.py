"""Digest code that is not in memory, by its text: a script, and what is imported only as it runs.

A text is known by its syntax, so comments and blank lines between its statements count for nothing.
"""

import ast
import hashlib
import os
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cache
from importlib import metadata
from importlib.machinery import PathFinder
from importlib.util import resolve_name
from pathlib import Path
from types import CodeType
from typing import NamedTuple

from seqsel.instruments.origins import home_of
from seqsel.instruments.scripts.cells import Cell
from seqsel.instruments.syntax import nodes_of

VERSION_OF = "the version of "
TEXT_OF = "the text of "
_DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)


class Span(NamedTuple):
    """Where a function or a statement stands today, and a label that it keeps if it is moved."""

    label: str
    file: str
    """The last part of its path."""
    first: int
    last: int


def digest_of(*plain: object) -> str:
    """Return a digest of values whose `repr` says all about them."""
    return hashlib.sha256(ascii(plain).encode()).hexdigest()[:16]


class Texts:
    """Gathers parts of a fingerprint.

    Args:
        folder: Where imports are looked for first.
    """

    def __init__(self, folder: str | None = None) -> None:
        self.parts: dict[str, str] = {}
        self.spans: list[Span] = []
        self._path = list(sys.path)
        if folder:
            self._path.insert(0, folder)
        self._imported: set[str] = set()

    def add_library(self, module: str) -> None:
        """Add the version of the library that a module belongs to."""
        package = module.partition(".")[0]
        if package in sys.stdlib_module_names or package == "seqsel":
            return
        version = getattr(sys.modules.get(package), "__dict__", {}).get("__version__")
        self.parts[VERSION_OF + package] = str(version or _installed_version(package))

    def add_span(self, code: CodeType, digest: str) -> None:
        """Note where a function stands."""
        lines = [line for _, _, line in code.co_lines() if line]
        last = max([code.co_firstlineno, *lines, *_inner_lines(code)])
        file = os.path.basename(code.co_filename)
        self.spans.append(Span(digest, file, code.co_firstlineno, last))

    def add_script(self, cells: Sequence[Cell]) -> None:
        """Add each function, class and variable of a script, the order of all, and its imports."""
        statements: list[str] = []
        for cell in cells:
            tree = _parsed(cell.text)
            for statement, digest in self._statements(tree, os.path.basename(cell.file)):
                name = _name_defined_by(statement)
                if name:
                    self.parts[name] = digest_of(self.parts.get(name), digest)
                statements.append(name or digest)
            self._add_imports(ast.walk(tree), package=None)
        self.parts[f"{TEXT_OF}the script"] = digest_of(statements)

    def add_imports_in(self, code: CodeType, package: str | None) -> list[str]:
        """Add what a function imports as it runs. Return the modules that are the user's."""
        return self._add_imports(nodes_of(code), package)

    def _statements(self, tree: ast.Module, file: str) -> Iterator[tuple[ast.stmt, str]]:
        """Yield each top-level statement with its digest, and note where it stands."""
        for statement in tree.body:
            decorators = getattr(statement, "decorator_list", ())
            first = min(node.lineno for node in (statement, *decorators))
            nodes = ast.walk(statement)
            lines = [getattr(node, "lineno", first) - first for node in nodes]
            digest = digest_of(ast.dump(statement), lines)
            self.spans.append(Span(digest, file, first, statement.end_lineno or first))
            yield statement, digest

    def _add_imports(self, nodes: Iterable[ast.AST], package: str | None) -> list[str]:
        users = []
        for node in nodes:
            for module in _imported_by(node, package):
                if self._add_module(module):
                    users.append(module)
        return users

    def _add_module(self, module: str) -> bool:
        """Add a module without importing it. Return whether it is a file of the user's."""
        package = module.partition(".")[0]
        if package in sys.stdlib_module_names or package == "seqsel":
            return False
        file = self._file_of(module)
        if file is None:
            return False
        if home_of(file) != "user" or not file.endswith(".py"):
            self.parts.setdefault(VERSION_OF + package, _installed_version(package))
            return False
        if module not in self._imported:
            self._imported.add(module)
            self._add_file(module, Path(file))
        return True

    def _add_file(self, module: str, file: Path) -> None:
        try:
            tree = _parsed(file.read_bytes())
        except (OSError, SyntaxError, ValueError):
            return  # Then the model cannot import it either.
        digests = [digest for _, digest in self._statements(tree, file.name)]
        self.parts[TEXT_OF + module] = digest_of(digests)
        package = module
        if file.name != "__init__.py":
            package = module.rpartition(".")[0]
        self._add_imports(ast.walk(tree), package)

    def _file_of(self, module: str) -> str | None:
        path = self._path
        file = None
        for name in module.split("."):
            spec = PathFinder.find_spec(name, path)
            if spec is None:
                # An editable install has a finder of its own.
                return getattr(sys.modules.get(module), "__file__", None)
            file = spec.origin
            path = [os.path.join(folder, name) for folder in path]
        return file


def _parsed(text: str | bytes) -> ast.Module:
    with warnings.catch_warnings(action="ignore"):
        return ast.parse(text)


def _inner_lines(code: CodeType) -> Iterator[int]:
    """Yield the lines of the functions that are defined inside `code`."""
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from (line for _, _, line in constant.co_lines() if line)
            yield from _inner_lines(constant)


def _name_defined_by(statement: ast.stmt) -> str:
    if isinstance(statement, _DEFINITIONS):
        return statement.name
    match statement:
        case ast.Assign([ast.Name(name)]) | ast.AnnAssign(ast.Name(name)):
            return name
    return ""


def _imported_by(node: ast.AST, package: str | None) -> list[str]:
    """Return all that a statement may import, with the packages that those are in."""
    names = []
    if isinstance(node, ast.Import):
        names = [alias.name for alias in node.names]
    elif isinstance(node, ast.ImportFrom):
        with suppress(ImportError):
            base = resolve_name("." * node.level + (node.module or ""), package)
            names = [f"{base}.{alias.name}" for alias in node.names]
    modules = []
    for name in names:
        steps = name.split(".")
        modules += [".".join(steps[:end]) for end in range(1, len(steps) + 1)]
    return modules


@cache
def _installed_version(package: str) -> str:
    with suppress(metadata.PackageNotFoundError, ValueError):
        return metadata.version(package)
    distributions = metadata.packages_distributions().get(package, [])
    return ", ".join(map(metadata.version, distributions))
