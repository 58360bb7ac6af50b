"""Stand in for IPython while a notebook runs, or a script that was exported from one.

Most magics only show or install something, and are passed over. Those that can change a model's
numbers are applied: the code under `%time`, `%prun` and `%%capture` runs, and `%cd` and `%env`
take effect. `fresh_start` puts the working directory and the environment back after the run.
"""

import io
import os
import re
import shlex
import sys
from types import FrameType
from typing import Any

from seqsel.instruments.patches import Patches
from seqsel.instruments.scripts.cells import WRAPPING_MAGICS, Cell, without_magics

_EXPORTED_MAGIC = re.compile(r"get_ipython\(\)\.(?:run_|magic|system|getoutput|start_capture)")
# IPython leaves a dollar sign alone between single quotes.
_DOLLAR_NAME = re.compile(r"\$(\$?[\w.]+)(?=[^']*(?:'[^']*'[^']*)*$)")


def _do_nothing(*arguments: object, **options: object) -> None:
    pass


class Captured:
    """What `%%capture out` calls `out`. It has a cell's prints, but none of its pictures."""

    def __init__(self) -> None:
        self.streams = {"stdout": io.StringIO(), "stderr": io.StringIO()}
        self.outputs: list[object] = []

    @property
    def stdout(self) -> str:
        return self.streams["stdout"].getvalue()

    @property
    def stderr(self) -> str:
        return self.streams["stderr"].getvalue()

    def __str__(self) -> str:
        return self.stdout

    show = __call__ = _do_nothing


class Shell:
    """What `get_ipython()` returns during one run. Any method that it lacks does nothing."""

    def __init__(self) -> None:
        self.warnings: list[str] = []
        self._previous_folder: str | None = None
        self._capturing = Patches()

    def __reduce__(self) -> tuple[Any, ...]:
        return Shell, ()  # joblib sends a script's functions with their globals.

    def __getattr__(self, name: str) -> Any:
        return _do_nothing

    def names_for(self, cells: tuple[Cell, ...]) -> dict[str, Any]:
        """Return what IPython would define. A plain script may try `get_ipython` as a test."""
        names: dict[str, Any] = {"display": _do_nothing}
        if any(cell.number or _EXPORTED_MAGIC.search(cell.text) for cell in cells):
            names["get_ipython"] = self.get_ipython
        return names

    def get_ipython(self) -> "Shell":
        return self

    def run_line_magic(self, name: str, line: str = "") -> Any:
        """Apply `%name line`, or pass over it."""
        caller = sys._getframe(1)
        if name in WRAPPING_MAGICS:
            _run(f"%{name} {line}", caller)
        elif name == "cd":
            self._change_folder(_expanded(line, caller).strip())
        elif name in ("env", "set_env"):
            return _environment(_expanded(line, caller).strip())
        elif name in ("pushd", "popd"):
            self.warnings.append(f"%{name} was passed over. If the folder matters, use %cd.")
        return None

    def run_cell_magic(self, name: str, line: str = "", cell: str = "") -> None:
        """Run the `cell` under `%%name line`, or pass over it."""
        if name not in WRAPPING_MAGICS:
            return
        outer = self._capturing
        self._capturing = Patches()
        try:
            _run(f"%%{name} {line}\n{cell}", sys._getframe(1))
        finally:
            self.end_cell()
            self._capturing = outer

    def start_capture(self, name: str, *flags: str) -> None:
        """Keep what is printed until the cell ends, in a global variable of this name."""
        captured = Captured()
        sys._getframe(1).f_globals[name] = captured
        for stream_name, stream in captured.streams.items():
            if f"--no-{stream_name}" not in flags:
                self._capturing.set_attribute(sys, stream_name, stream)

    def end_cell(self) -> None:
        """Stop any capture."""
        self._capturing.__exit__()

    def _change_folder(self, line: str) -> None:
        """As in IPython, the run goes on where it is if the folder cannot be entered."""
        here = os.getcwd()
        try:
            words = shlex.split(line, posix=os.name == "posix")
            folder = " ".join(word.strip('"') for word in words if word != "-q")
            if folder == "-" and self._previous_folder is not None:
                folder = self._previous_folder
            os.chdir(os.path.expanduser(folder or "~"))
        except (OSError, ValueError):
            self.warnings.append(
                f"`%cd {line}` names no folder that can be entered, so files were looked for in "
                "the folder that the run was already in."
            )
        else:
            self._previous_folder = here


def _run(text: str, caller: FrameType) -> None:
    exec(without_magics(Cell("<magic>", 0, text)).text, caller.f_globals)


def _expanded(line: str, caller: FrameType) -> str:
    """Fill in `$name` and `{expression}`. As in IPython, any failure leaves the line as it is."""

    def in_braces(match: re.Match[str]) -> str:
        if match[1].startswith("$"):
            return match[1]
        return "{" + match[1] + "}"

    template = _DOLLAR_NAME.sub(in_braces, line)
    try:
        return str(eval(f"f{template!r}", caller.f_globals, caller.f_locals))
    except Exception:
        return line


def _environment(line: str) -> Any:
    """Set a variable for `NAME=value` or `NAME value`. Otherwise return one, or all of them."""
    if not line:
        return dict(os.environ)
    name, separator, value = line.partition("=")
    if not separator:
        name, separator, value = line.partition(" ")
    if not separator:
        return os.environ.get(name)
    os.environ[name.strip()] = value.strip()
    return None
