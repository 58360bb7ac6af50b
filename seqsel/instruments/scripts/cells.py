"""Read a notebook or a script as cells of plain Python, and stand in for IPython."""

import ast
import importlib.util
import json
import re
import sys
import textwrap
from pathlib import Path
from typing import Any, NamedTuple

from seqsel.errors import InputError

_WRAPPING_MAGICS = ("time", "capture", "prun")
"""These run the code that they are given, which may be the model. Others are passed over."""
_WRAPPED = re.compile(rf"%%?(?:{'|'.join(_WRAPPING_MAGICS)})\b *")
_IPYTHON_LINE = re.compile(r"(?:[\w, ]+= *)?[%!?](?!=)|[\w.]+\?+$|(?:pip3?|conda) +install\b")
_EXPORTED_MAGIC = re.compile(r"get_ipython\(\)\.(?:run_|magic|system|getoutput)")


class Cell(NamedTuple):
    """A code cell, numbered among all of a notebook's cells. A script is one, with number 0."""

    path: str
    number: int
    text: str

    @property
    def file(self) -> str:
        """The name that its code is compiled under, which all messages and tracebacks show."""
        return f"{self.path} cell {self.number}" if self.number else self.path

    def place(self, line: int) -> str:
        """Write the number of one of its lines."""
        return f"{line} of cell {self.number}" if self.number else str(line)


def read_cells(file: Path) -> tuple[Cell, ...]:
    """Return the cells of a file. Every line keeps its number."""
    if file.suffix.lower() != ".ipynb":
        texts = {0: importlib.util.decode_source(file.read_bytes())}
    else:
        try:
            cells = enumerate(json.loads(file.read_bytes())["cells"], 1)
            code = {n: "".join(cell["source"]) for n, cell in cells if cell["cell_type"] == "code"}
        except (ValueError, LookupError, TypeError):
            raise InputError(
                f"{file.name} is not a notebook of format 4. Open it in Jupyter and save it again."
            ) from None
        texts = {n: textwrap.dedent(text) for n, text in code.items() if _is_python(text)}
        if not texts:
            raise InputError(f"{file.name} has no cell of Python code")
    return tuple(_without_magics(Cell(str(file), n, text)) for n, text in texts.items())


def _is_python(text: str) -> bool:
    return not text.lstrip().startswith("%%") or bool(_WRAPPED.match(text.lstrip()))


def _without_magics(cell: Cell) -> Cell:
    """Only a line that Python stops at is IPython's: one in a string or a bracket may look so."""
    lines = cell.text.split("\n")
    while True:
        try:
            ast.parse(text := "\n".join(lines), cell.file)
            return cell._replace(text=text)
        except SyntaxError as error:
            first = last = min(error.lineno or 1, len(lines)) - 1
            if not _IPYTHON_LINE.match(line := lines[first].strip()):
                raise
        indent = lines[first].partition(line)[0]
        if "%%" not in line and _WRAPPED.search(line):
            lines[first] = indent + _WRAPPED.sub("", line, count=1)
            continue
        while lines[last].endswith("\\") and lines[last + 1 :]:
            last += 1
        lines[first : last + 1] = [indent and f"{indent}pass"] + [""] * (last - first)


def ipython_names(cells: tuple[Cell, ...]) -> dict[str, Any]:
    """Return what IPython would define. A plain script may try `get_ipython` to see where it is."""
    if any(cell.number or _EXPORTED_MAGIC.search(cell.text) for cell in cells):
        return {"display": _do_nothing, "get_ipython": _Shell}
    return {"display": _do_nothing}


def _do_nothing(*arguments: object, **options: object) -> None:
    pass


class _Shell:
    def run_line_magic(self, name: str, *texts: str) -> None:
        if name in _WRAPPING_MAGICS:
            caller = sys._getframe(1)
            exec(_without_magics(Cell("<magic>", 0, texts[-1])).text, caller.f_globals)

    run_cell_magic = run_line_magic

    def __getattr__(self, name: str) -> Any:
        return _do_nothing
