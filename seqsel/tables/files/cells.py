"""Read cells as people write them: with a decimal point or comma, and with thousands marked."""

import math
import re
from array import array
from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from seqsel.tables.choices import UnclearError
from seqsel.tables.table import MOST_LABELS, SPACES, Column
from seqsel.tables.units import duration, strip_format

MISSING = frozenset({"", "-", "--", "na", "n/a", "#n/a", "<na>", "nan", "none", "null"})
Row = tuple[int, list[str]]  # A line number, and the cells of that line, which is never empty.


class Stored(str):
    """A number from a workbook. It is the same whatever the file's text uses for decimals."""


def _grammar(decimal: str, thousands: str) -> re.Pattern[str]:
    # Groups of two before the last are the Indian way: 12,34,567.
    grouped = rf"[1-9]\d{{0,2}}([{thousands} '’\xa0\u202f\u2009])(?:\d{{2,3}}\1)*\d{{3}}"
    # "5." is a number, but "5," is a row whose second cell is empty.
    fraction = r"\.\d*" if decimal == "." else r",\d+"
    digits = rf"(?:(?:{grouped}|\d+)(?:{fraction})?|[{decimal}]\d+)"
    return re.compile(rf"[-+−–]?{digits}(?:[eE][-+−]?\d+)?|[-+]?(?i:inf|infinity)")


_MARKS = {"point": (".", ","), "comma": (",", ".")}
_COMMON = {**dict.fromkeys(" '’\xa0\u202f\u2009"), "−": "-", "–": "-"}
_GRAMMARS = {name: _grammar(*marks) for name, marks in _MARKS.items()}
_TO_PYTHON = {name: str.maketrans({**_COMMON, d: ".", t: None}) for name, (d, t) in _MARKS.items()}


def _parse(cell: str, decimal: str) -> tuple[float, str, bool] | None:
    """Return the number in a stripped cell, its unit and whether it is in brackets; or None."""
    decimal = "point" if isinstance(cell, Stored) else decimal
    if (number := _plain(cell, decimal)) is not None:
        return number, "", False
    if length := duration(cell):
        return *length, False
    digits, unit, is_bracketed = strip_format(cell)
    return None if (number := _plain(digits, decimal)) is None else (number, unit, is_bracketed)


def _plain(digits: str, decimal: str) -> float | None:
    is_plain = _GRAMMARS[decimal].fullmatch(digits)
    return float(digits.translate(_TO_PYTHON[decimal])) if is_plain else None


def _parse_all(cells: Sequence[str], decimal: str) -> list[float] | None:
    """Return the numbers in `cells` quickly if all of them are plain, and else None."""
    joined = "\n".join(cells)
    # Python would read 1_000 as a number, and a point as a decimal point.
    if "_" in joined or (decimal == "comma" and "." in joined):
        return None
    cells = cells if decimal == "point" else joined.replace(",", ".").split("\n")
    try:
        return list(map(float, cells))
    except ValueError:
        return None


def is_number(cell: str) -> bool:
    """Whether a stripped cell holds a number, with either decimal mark."""
    return any(_parse(cell, decimal) is not None for decimal in _GRAMMARS)


def is_word(cell: str) -> bool:
    """Whether a stripped cell is neither a number nor missing."""
    return cell.casefold() not in MISSING and not is_number(cell)


def decimal_mark(rows: Iterable[Row], delimiter: str | None, source: str) -> tuple[str, list[str]]:
    """Return "point" or "comma", as the first number that can be read only one way shows."""
    doubts, has_whole_numbers = dict[str, tuple[int, int, str]](), set[int]()
    for line, cells in rows:
        for column, cell in enumerate(cells):
            digits = cell if cell.isdigit() else strip_format(cell.strip())[0]
            if len(digits) > 1 and digits.isdigit():
                has_whole_numbers.add(column)
            elif ("." in digits or "," in digits) and not isinstance(cell, Stored):
                marks = [mark for mark, grammar in _GRAMMARS.items() if grammar.fullmatch(digits)]
                if len(marks) == 1:
                    return marks[0], []
                if marks:
                    doubts.setdefault("point" if "." in digits else "comma", (line, column, digits))
    if not doubts:
        return "point", []
    # Every number with a mark is like 1,234, so the delimiter decides or the user is asked.
    usual = "comma" if delimiter == ";" else "point"
    line, column, cell = next(iter(doubts.values()))
    # 987 beside 1.234 suggests thousands, except where commas separate the cells.
    if list(doubts) == [usual] and (column not in has_whole_numbers or delimiter == ","):
        note = f"Read {cell} with a decimal comma; if it marks thousands, pass --decimal point."
        return usual, [note] if usual == "comma" else []
    readings = {f"it means {_plain(cell, mark):g}": {"decimal": mark} for mark in _GRAMMARS}
    raise UnclearError(f"{source}, line {line}: {cell!r} is ambiguous.", readings)


class ColumnBuilder:
    """Gathers a column in blocks: nine bytes a cell, and two more while few cells differ."""

    def __init__(self, name: Hashable, decimal: str) -> None:
        self._column = Column(name=name, numbers=np.empty(0), forms=np.empty(0, np.uint8))
        self._decimal, self._numbers, self._forms = decimal, array("d"), bytearray()
        self._codes: array[int] | None = array("h")
        self._labels: dict[str, int] = {}

    def add(self, cells: Sequence[str]) -> None:
        numbers = _parse_all(cells, self._decimal)
        self._forms += bytes(len(numbers or ()))
        self._numbers.fromlist(numbers or self._parse_each(cells))
        if self._codes is not None:
            tidied = {cell: cell.translate(SPACES).strip() for cell in dict.fromkeys(cells)}
            codes = {c: self._labels.setdefault(t, len(self._labels)) for c, t in tidied.items()}
            self._codes.extend(map(codes.__getitem__, cells))
            if len(self._labels) > MOST_LABELS:
                self._codes, self._labels = None, {}

    def finish(self) -> Column:
        column = self._column
        column.numbers, column.forms = np.frombuffer(self._numbers), np.frombuffer(self._forms, "B")
        if self._codes is not None:
            column.labels, column.codes = list(self._labels), np.frombuffer(self._codes, np.int16)
        return column

    def _parse_each(self, cells: Sequence[str]) -> list[float]:
        column, numbers, forms = self._column, {}, {}
        for cell in dict.fromkeys(cells):
            text = cell if type(cell) is not str else cell.strip()
            other = math.nan, "" if text.casefold() in MISSING else "text", False
            numbers[cell], form, is_bracketed = _parse(text, self._decimal) or other
            if form and not column.examples.get(form):
                column.examples[form] = text
            if is_bracketed:
                column.bracketed = column.bracketed or text
            forms[cell] = list(column.examples).index(form)
        self._forms.extend(map(forms.__getitem__, cells))
        return list(map(numbers.__getitem__, cells))
