"""Tell a user's code from that of libraries.

seqsel looks for shared state in the user's code, sends that code to workers by value, and imports
it afresh for each run of a script. It does none of that to a library, wherever that is installed.
"""

import os
import statistics
import sys
import sysconfig
from functools import lru_cache
from importlib import metadata
from pathlib import PurePath

import simpy

# Homebrew, uv and others reach one installation by several paths, so its own modules are asked too.
_STANDARD_FOLDERS = (sysconfig.get_path("stdlib"), os.path.dirname(statistics.__file__))
_INSTALLED = frozenset({"site-packages", "dist-packages"})


@lru_cache(maxsize=4096)
def home_of(file: str) -> str:
    """Return "installed", "standard" or "user", by whole folder names and through any link."""
    path = PurePath(file)
    if not _INSTALLED.isdisjoint(part.lower() for part in path.parts):
        return "installed"
    real = PurePath(os.path.realpath(file))
    for folder in _STANDARD_FOLDERS:
        if path.is_relative_to(folder) or real.is_relative_to(os.path.realpath(folder)):
            return "standard"
    if _was_installed_elsewhere(path):
        return "installed"
    return "user"


def _was_installed_elsewhere(path: PurePath) -> bool:
    """Whether an installer has recorded the file's package, as after `pip install --target`."""
    for entry in sys.path:
        folder = os.path.abspath(entry)
        if path.is_relative_to(folder) and path != PurePath(folder):
            package = path.relative_to(folder).parts[0]
            if package in _installed_in(folder):
                return True
    return False


@lru_cache(maxsize=256)
def _installed_in(folder: str) -> frozenset[str]:
    """Return the names in a folder that an installer put there."""
    names = set()
    for distribution in metadata.distributions(path=[folder]):
        # A project's own egg-info lists its sources too, but only an installer writes a RECORD.
        for line in (distribution.read_text("RECORD") or "").splitlines():
            file = line.partition(",")[0]
            names.add(file.partition("/")[0])
    return frozenset(names)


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
        file = None
        if module is not None:
            file = vars(module).get("__file__")
        if file is None:
            return self._is_users_without_file(module_name, package)
        if not file.endswith((".py", ".pyw")) and getattr(module, "__name__", "") != "__model__":
            return False
        home = home_of(file)
        if home == "installed":
            return self._builds_on_simpy(package)
        return home == "user"

    def _is_users_without_file(self, name: str | None, package: str) -> bool:
        spec = getattr(sys.modules.get(name or ""), "__spec__", None)
        if package in sys.stdlib_module_names or getattr(spec, "origin", None):
            return False  # It is written in C.
        return package in ("", name) or self.is_users(package)

    def _builds_on_simpy(self, package: str) -> bool:
        if package not in self._model_packages:
            self._model_packages[package] = _imports_simpy(package)
        return self._model_packages[package]


def _imports_simpy(package: str) -> bool:
    """Whether any loaded module of a package has imported SimPy, or its `Environment`."""
    for name, module in list(sys.modules.items()):
        # The first test is the quicker, and nearly all modules fail it.
        if name.startswith(package) and name.partition(".")[0] == package:
            names = getattr(module, "__dict__", {})
            if names.get("simpy") is simpy or names.get("Environment") is simpy.Environment:
                return True
    return False
