"""Gather the cells of a file into a column, a block of rows at a time.

A file may hold millions of cells, so their text is not kept. A cell takes nine bytes, for its
number and its form, and two more for its label as long as the column has few different cells.
"""

import math
from array import array
from collections.abc import Hashable, Sequence

import numpy as np

from seqsel.tables.files.cells import MISSING, Number, Stored, parse
from seqsel.tables.table import MOST_LABELS, SPACES, Column

_NO_VALUE = Number(math.nan)
_TEXT = Number(math.nan, unit="text")


class ColumnBuilder:
    """Call `add` with each block of a column's cells, and then `finish` to get the column."""

    def __init__(self, name: Hashable, decimal: str) -> None:
        self._column = Column(name=name, numbers=np.empty(0), forms=np.empty(0, np.uint8))
        self._decimal = decimal
        self._numbers = array("d")
        self._forms = bytearray()
        self._codes: array[int] | None = array("h")  # None once there are too many labels.
        self._code_of_label: dict[str, int] = {}

    def add(self, cells: Sequence[str]) -> None:
        numbers = _parse_if_all_plain(cells, self._decimal)
        if numbers:
            self._numbers.fromlist(numbers)
            self._forms += bytes(len(numbers))  # The form of a plain number is 0.
        else:
            self._add_one_by_one(cells)
        self._add_labels(cells)

    def finish(self) -> Column:
        column = self._column
        column.numbers = np.frombuffer(self._numbers)
        column.forms = np.frombuffer(self._forms, np.uint8)
        if self._codes is not None:
            column.labels = list(self._code_of_label)
            column.codes = np.frombuffer(self._codes, np.int16)
        return column

    def _add_one_by_one(self, cells: Sequence[str]) -> None:
        """Add the numbers and forms of cells of any kind. Each different cell is parsed once."""
        column = self._column
        form_of_unit = {unit: form for form, unit in enumerate(column.examples)}
        value_of_cell: dict[str, float] = {}
        form_of_cell: dict[str, int] = {}
        for cell in dict.fromkeys(cells):
            text = cell
            if not isinstance(cell, Stored):  # Stripping would make it an ordinary string.
                text = cell.strip()
            value, unit, is_bracketed = _read(text, self._decimal)
            if unit and not column.examples.get(unit):
                column.examples[unit] = text
                form_of_unit.setdefault(unit, len(form_of_unit))
            if is_bracketed and not column.bracketed:
                column.bracketed = text
            value_of_cell[cell] = value
            form_of_cell[cell] = form_of_unit[unit]
        self._forms.extend(map(form_of_cell.__getitem__, cells))
        self._numbers.fromlist([value_of_cell[cell] for cell in cells])

    def _add_labels(self, cells: Sequence[str]) -> None:
        """Record each cell as a label, until there are too many different ones."""
        if self._codes is None:
            return
        code_of_label = self._code_of_label
        code_of_cell = {}
        for cell in dict.fromkeys(cells):
            label = cell.translate(SPACES).strip()
            code_of_cell[cell] = code_of_label.setdefault(label, len(code_of_label))
        self._codes.extend(map(code_of_cell.__getitem__, cells))
        if len(code_of_label) > MOST_LABELS:
            self._codes = None
            self._code_of_label = {}


def _read(cell: str, decimal: str) -> Number:
    """Return the number in a stripped cell, or else whether it is missing or text."""
    number = parse(cell, decimal)
    if number is not None:
        return number
    if cell.casefold() in MISSING:
        return _NO_VALUE
    return _TEXT


def _parse_if_all_plain(cells: Sequence[str], decimal: str) -> list[float] | None:
    """Return the numbers in `cells` quickly if `float` can read them all, and else None."""
    joined = "\n".join(cells)
    # Python would read 1_000 as a number, and a point as a decimal point.
    if "_" in joined or (decimal == "comma" and "." in joined):
        return None
    if decimal == "comma":
        cells = joined.replace(",", ".").split("\n")
    try:
        return list(map(float, cells))
    except ValueError:
        return None
