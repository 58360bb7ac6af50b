"""Read a notebook or a script as cells of plain Python.

A line that only IPython understands is replaced by Python that does the same, or by nothing. Every
line keeps its number, so that messages and tracebacks point to the user's own text.
"""

import ast
import importlib.util
import json
import re
import textwrap
from pathlib import Path
from typing import NamedTuple

from seqsel.errors import InputError

WRAPPING_MAGICS = ("time", "capture", "prun")
"""These run the code that they are given, which may be the model."""
_APPLIED_MAGICS = ("cd", "pushd", "popd", "env", "set_env")
"""These are handed to the `Shell` as the cell runs. All others are passed over."""
_IPYTHON_LINE = re.compile(r"(?:[\w, ]+= *)?[%!?](?!=)|[\w.]+\?+$|(?:pip3?|conda) +install\b")
_MAGIC = re.compile(r"(?P<assignment>[\w, ]+= *)?%%?(?P<name>\w+)\s*(?P<rest>.*)")
_OPTIONS_OF = {
    "time": re.compile(r"^--no-raise-error\s*"),
    # -D, -l, -s and -T take a value, and -q and -r do not.
    "prun": re.compile(r"""^(?:(?:-[qr]*[DlsT]\s*(?:"[^"]*"|'[^']*'|\S+)|-[qr]+|--)(?:\s+|$))*"""),
}


class Cell(NamedTuple):
    """A code cell, numbered among all of a notebook's cells. A script is one, with number 0."""

    path: str
    number: int
    text: str

    @property
    def file(self) -> str:
        """The name that its code is compiled under, which all messages and tracebacks show."""
        if self.number:
            return f"{self.path} cell {self.number}"
        return self.path

    def place(self, line: int) -> str:
        """Write the number of one of its lines."""
        if self.number:
            return f"{line} of cell {self.number}"
        return str(line)


def read_cells(file: Path) -> tuple[Cell, ...]:
    """Return the cells of a file. Every line keeps its number."""
    if file.suffix.lower() == ".ipynb":
        texts = _python_cells(file)
    else:
        texts = {0: importlib.util.decode_source(file.read_bytes())}
    return tuple(without_magics(Cell(str(file), number, text)) for number, text in texts.items())


def _python_cells(notebook: Path) -> dict[int, str]:
    """Return the text of each cell of Python code, by its number."""
    code = {}
    try:
        for number, cell in enumerate(json.loads(notebook.read_bytes())["cells"], 1):
            if cell["cell_type"] == "code":
                code[number] = "".join(cell["source"])
    except (ValueError, LookupError, TypeError):
        raise InputError(
            f"{notebook.name} is not a notebook of format 4. Open it in Jupyter and save it again."
        ) from None
    texts = {number: textwrap.dedent(text) for number, text in code.items() if _is_python(text)}
    if not texts:
        raise InputError(f"{notebook.name} has no cell of Python code")
    return texts


def _is_python(text: str) -> bool:
    """Whether a cell holds Python, unlike one that starts with `%%bash` or `%%html`."""
    text = text.lstrip()
    if not text.startswith("%%"):
        return True
    magic = _MAGIC.match(text)
    return magic is not None and magic["name"] in WRAPPING_MAGICS


def without_magics(cell: Cell) -> Cell:
    """Return a cell with IPython's lines turned into Python.

    Only a line at which Python's parser stops is taken for IPython's, since one inside a string or
    a bracket may look the same.
    """
    lines = cell.text.split("\n")
    while True:
        text = "\n".join(lines)
        try:
            ast.parse(text, cell.file)
        except SyntaxError as error:
            position = min(error.lineno or 1, len(lines)) - 1
            if not _IPYTHON_LINE.match(lines[position].strip()):
                raise
            _replace_line(lines, position)
        else:
            return cell._replace(text=text)


def _replace_line(lines: list[str], position: int) -> None:
    """Put Python in place of one of IPython's lines, and blank any lines that continue it."""
    line = lines[position].strip()
    indent = lines[position].partition(line)[0]
    magic = _MAGIC.match(line)
    # The code that is timed stays on its own lines, however many those are.
    if magic is None or magic["name"] not in _OPTIONS_OF:
        following = position + 1
        while line.endswith("\\") and following < len(lines):
            line = f"{line[:-1]} {lines[following]}"
            lines[following] = ""
            following += 1
    python = _as_python(line)
    if indent and not python:
        python = "pass"
    lines[position] = indent + python


def _as_python(line: str) -> str:
    """Return the Python that does what a line of IPython does, or "" to pass over it."""
    magic = _MAGIC.match(line)
    if magic is None:
        return ""
    name, rest = magic.group("name", "rest")
    assignment = magic["assignment"] or ""
    if name in _OPTIONS_OF:
        return assignment + _OPTIONS_OF[name].sub("", rest)
    if name in _APPLIED_MAGICS:
        return f"{assignment}get_ipython().run_line_magic({name!r}, {rest!r})"
    if name == "capture":
        return _start_of_capture(rest.partition("#")[0].split())
    return ""


def _start_of_capture(words: list[str]) -> str:
    """Return the Python for `%%capture`. Unless it names a variable, muting the prints will do."""
    flags = [word for word in words if word.startswith("-")]
    names = [word for word in words if word not in flags]
    if not names:
        return ""
    arguments = ", ".join(map(repr, [names[0], *flags]))
    return f"get_ipython().start_capture({arguments})"
