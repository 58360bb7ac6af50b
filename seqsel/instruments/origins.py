"""Tell a user's code from that of libraries, and find the names that it uses."""

import ast
import dis
import linecache
import os
import sys
import sysconfig
import warnings
from functools import lru_cache
from pathlib import PurePath
from types import CodeType
from typing import NamedTuple

import simpy

# Homebrew, uv and others reach one installation by several paths, so its own modules are asked too.
_STANDARD_FOLDERS = (sysconfig.get_path("stdlib"), os.path.dirname(dis.__file__))
_INSTALLED = frozenset({"site-packages", "dist-packages"})


@lru_cache(maxsize=4096)
def home_of(file: str) -> str:
    """Return "installed", "standard" or "user", by whole folder names and through any link."""
    path = PurePath(file)
    if not _INSTALLED.isdisjoint(part.lower() for part in path.parts):
        return "installed"
    real = PurePath(os.path.realpath(file))
    is_standard = any(
        path.is_relative_to(folder) or real.is_relative_to(os.path.realpath(folder))
        for folder in _STANDARD_FOLDERS
    )
    return "standard" if is_standard else "user"


class Origins:
    """Says which modules are the user's. Modules come and go, so make one for each use."""

    def __init__(self) -> None:
        self._model_packages: dict[str, bool] = {}

    def is_users(self, module_name: str | None) -> bool:
        """Whether a module is outside the installed libraries, or in one that builds on SimPy."""
        module = sys.modules.get(module_name or "")
        package = (module_name or "").partition(".")[0]
        if package in ("seqsel", "simpy", "__main__"):
            return package == "__main__"
        file = None if module is None else vars(module).get("__file__")
        if file is None:
            return self._is_users_without_file(module_name, package)
        if not file.endswith((".py", ".pyw")) and getattr(module, "__name__", "") != "__model__":
            return False
        home = home_of(file)
        return self._builds_on_simpy(package) if home == "installed" else home == "user"

    def _is_users_without_file(self, name: str | None, package: str) -> bool:
        spec = getattr(sys.modules.get(name or ""), "__spec__", None)
        if package in sys.stdlib_module_names or getattr(spec, "origin", None):
            return False  # It is written in C.
        return package in ("", name) or self.is_users(package)

    def _builds_on_simpy(self, package: str) -> bool:
        if package not in self._model_packages:
            self._model_packages[package] = any(
                vars(module).get("simpy") is simpy
                or vars(module).get("Environment") is simpy.Environment
                for name, module in list(sys.modules.items())
                if name.startswith(package)
                and name.partition(".")[0] == package
                and hasattr(module, "__dict__")
            )
        return self._model_packages[package]


def source_nodes(filename: str) -> list[ast.AST]:
    """Return all of a file's syntax tree, or nothing if its text cannot be had."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return list(ast.walk(ast.parse("".join(linecache.getlines(filename)))))
    except (SyntaxError, ValueError):
        return []


class Names(NamedTuple):
    """What a function, and those defined inside it, refer to."""

    global_names: frozenset[str]
    imports: frozenset[str]
    everything: frozenset[str]


@lru_cache(maxsize=4096)
def names_in(code: CodeType) -> Names:
    """Return the names in compiled code."""
    operations = [(op.opname, op.argval) for op in dis.get_instructions(code)]
    global_names = {name for op, name in operations if op.endswith("_GLOBAL") or op == "LOAD_NAME"}
    imports = {name for op, name in operations if op == "IMPORT_NAME"}
    everything = {*code.co_names, *code.co_freevars, *code.co_varnames, *code.co_cellvars}
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            inner = names_in(constant)
            global_names |= inner.global_names
            imports |= inner.imports
            everything |= inner.everything
    return Names(frozenset(global_names), frozenset(imports), frozenset(everything))
