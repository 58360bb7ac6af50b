"""One run of a script, whose values also reach its argparse options and any copy of itself."""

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
from seqsel.instruments.scripts.assignments import GIVEN, compiled, constants_of
from seqsel.instruments.scripts.cells import Cell
from seqsel.instruments.scripts.fresh_start import fresh_start
from seqsel.instruments.scripts.given import Given
from seqsel.instruments.scripts.options import Option
from seqsel.instruments.scripts.shell import Shell


class ScriptRun(Loader):
    """It is the finder and the loader too, for a helper that imports the script by its name."""

    def __init__(self, path: str, cells: tuple[Cell, ...], values: dict[str, Any]) -> None:
        self._path, self._cells, self.values = path, cells, values
        self._options = {name: Option(value) for name, value in values.items()}
        self.given, self.is_imported = Given(self._options), False
        self.shell = Shell()

    def measured(self, measure: Callable[[ModuleType], Any]) -> Any:
        """Run the script, and `measure` its module while all around it is as it has left it."""
        module = self._new_module("__main__")
        kept = {package for option in self._options.values() for package in option.kept}
        with fresh_start(module, constants_of(self._cells).source, kept), Patches() as patches:
            self._hook(patches)
            if self._cells[0].number and (folder := Path(self._path).parent).is_dir():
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
        is_alike = name.rpartition(".")[2] == Path(self._path).stem
        spec = PathFinder.find_spec(name, path) if is_alike else None
        if spec is None or os.path.realpath(spec.origin or "") != os.path.realpath(self._path):
            return None
        spec.loader, self.is_imported = self, True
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
        vars(module).update(
            self.shell.names_for(self._cells), __file__=self._path, **{GIVEN: self.given}
        )
        return module

    def _hook(self, patches: Patches) -> None:
        parser: Any = argparse.ArgumentParser
        plain_parse, plain_preparation = parser.parse_known_args, spawn.get_preparation_data

        def preparation(name: str) -> dict[str, Any]:
            # A process that is spawned would read the script from the disk.
            data = plain_preparation(name)
            data.pop("init_main_from_path", None)
            return data | {
                "script": _InChild(cloudpickle.dumps((self._path, self._cells, self.values)))
            }

        def parse(*arguments: Any, **options: Any) -> Any:
            return self.given.parse(plain_parse, *arguments, **options)

        patches.set_attribute(spawn, "get_preparation_data", preparation)
        patches.set_attribute(parser, "parse_known_args", parse)
        patches.on_exit(sys.meta_path.remove, self)
        sys.meta_path.insert(0, self)


class _InChild(bytes):
    """A `ScriptRun`'s arguments, packed since they need `sys.path`. Unpickling this starts it."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _start_child, (sys.path, sys.argv, bytes(self))


def _start_child(path: list[str], argv: list[str], packed: bytes) -> None:
    sys.path, sys.argv = path, argv
    ScriptRun(*pickle.loads(packed)).start_child()
