"""One run of a script, with some of its values replaced.

The values must reach the script's assignments, its argparse options, and any copy of itself. There
is such a copy when a helper module imports the script by name, and when the script spawns a
process. Both would otherwise read the file, and get the values that are written there.
"""

import argparse
import os
import pickle
import sys
from collections.abc import Callable
from importlib.abc import Loader
from importlib.machinery import ModuleSpec, PathFinder
from multiprocessing import spawn
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from seqsel.instruments.patches import Patches
from seqsel.instruments.scripts.assignments import GIVEN, compiled
from seqsel.instruments.scripts.cells import Cell
from seqsel.instruments.scripts.constants import constants_of
from seqsel.instruments.scripts.fresh_start import fresh_start
from seqsel.instruments.scripts.given import Given
from seqsel.instruments.scripts.options import Option
from seqsel.instruments.scripts.shell import Shell


class ScriptRun(Loader):
    """Runs a script once. Meanwhile it is also the finder and loader for imports of that script."""

    def __init__(self, path: str, cells: tuple[Cell, ...], values: dict[str, Any]) -> None:
        self._path = path
        self._cells = cells
        self.values = values
        self._options = {name: Option(value) for name, value in values.items()}
        self.given = Given(self._options)
        self.shell = Shell()
        self.is_imported = False
        """Whether another module has imported the script, and so may have read its values."""

    def measured(self, measure: Callable[[ModuleType], Any]) -> Any:
        """Run the script, and `measure` its module before the process's settings are put back."""
        module = self._new_module("__main__")
        kept = {package for option in self._options.values() for package in option.kept}
        with fresh_start(module, constants_of(self._cells).source, kept), Patches() as patches:
            self._hook(patches)
            is_notebook = self._cells[0].number > 0
            folder = Path(self._path).parent
            if is_notebook and folder.is_dir():
                os.chdir(folder)  # As Jupyter does.
            try:
                self.exec_module(module)
            except SystemExit as stop:
                if stop.code not in (None, 0):
                    raise
            return measure(module)

    def start_child(self) -> None:
        """Make the script the main module of a process that it has spawned."""
        module = self._new_module("__mp_main__")
        sys.modules.update(__main__=module, __mp_main__=module)
        self._hook(Patches())
        self.exec_module(module)

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        """Take over the import of the script, which would bring the values that are on disk."""
        if name.rpartition(".")[2] != Path(self._path).stem:
            return None
        spec = PathFinder.find_spec(name, path)
        if spec is None or os.path.realpath(spec.origin or "") != os.path.realpath(self._path):
            return None
        spec.loader = self
        self.is_imported = True
        return spec

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return self._new_module(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        self.given.watch(module, self.values.keys() & constants_of(self._cells).top)
        for code in compiled(self._cells, frozenset(self.values)):
            try:
                exec(code, vars(module))
            finally:
                self.shell.end_cell()

    def _new_module(self, name: str) -> ModuleType:
        module = ModuleType(name)
        vars(module).update(self.shell.names_for(self._cells))
        vars(module)["__file__"] = self._path
        vars(module)[GIVEN] = self.given
        return module

    def _hook(self, patches: Patches) -> None:
        """Make the values reach argparse, spawned processes and imports of the script."""
        parser: Any = argparse.ArgumentParser
        plain_parse = parser.parse_known_args
        plain_preparation = spawn.get_preparation_data

        def preparation(name: str) -> dict[str, Any]:
            # A process that is spawned would read the script from the disk.
            data = plain_preparation(name)
            data.pop("init_main_from_path", None)
            packed = cloudpickle.dumps((self._path, self._cells, self.values))
            return data | {"script": _InChild(packed)}

        def parse(*arguments: Any, **options: Any) -> Any:
            return self.given.parse(plain_parse, *arguments, **options)

        patches.set_attribute(spawn, "get_preparation_data", preparation)
        patches.set_attribute(parser, "parse_known_args", parse)
        patches.on_exit(sys.meta_path.remove, self)
        sys.meta_path.insert(0, self)


class _InChild(bytes):
    """The pickled arguments of a `ScriptRun`. Unpickling this in a new process starts the script.

    They are pickled separately because they can be unpickled only once `sys.path` has been set.
    """

    def __reduce__(self) -> tuple[Any, ...]:
        return _start_child, (sys.path, sys.argv, bytes(self))


def _start_child(path: list[str], argv: list[str], packed: bytes) -> None:
    sys.path = path
    sys.argv = argv
    ScriptRun(*pickle.loads(packed)).start_child()
