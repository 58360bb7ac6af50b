"""Numbers as people write them: with a decimal point or comma, and with thousands marked."""

import re
from collections.abc import Iterable, Sequence

from seqsel.tables.choices import UnclearError
from seqsel.tables.units import duration, strip_format

MISSING = frozenset({"", "-", "--", "na", "n/a", "#n/a", "<na>", "nan", "none", "null"})
Row = tuple[int, list[str]]
"""A line number, and the cells of that line. Empty rows are never among them."""


class Stored(str):
    """A number from a workbook. It is the same whatever the file's text uses for decimals."""


def _grammar(decimal: str, thousands: str) -> re.Pattern[str]:
    # Groups of two before the last are the Indian way: 12,34,567.
    grouped = rf"[1-9]\d{{0,2}}([{thousands} '’\xa0\u202f\u2009])(?:\d{{2,3}}\1)*\d{{3}}"
    # "5." is a number, but "5," is a row whose second cell is empty.
    fraction = r"\.\d*" if decimal == "." else r",\d+"
    digits = rf"(?:(?:{grouped}|\d+)(?:{fraction})?|[{decimal}]\d+)"
    return re.compile(rf"[-+−–]?{digits}(?:[eE][-+−]?\d+)?|[-+]?(?i:inf|infinity)")


_GRAMMARS = {"point": _grammar(".", ","), "comma": _grammar(",", ".")}
_COMMON = {**dict.fromkeys(" '’\xa0\u202f\u2009"), "−": "-", "–": "-"}
_TO_PYTHON = {
    "point": str.maketrans({**_COMMON, ",": None}),
    "comma": str.maketrans({**_COMMON, ".": None, ",": "."}),
}


def parse(cell: str, decimal: str) -> tuple[float, str, bool] | None:
    """Return the number in a stripped cell, its unit and whether it is in brackets; or None."""
    decimal = "point" if isinstance(cell, Stored) else decimal
    if (number := _plain(cell, decimal)) is not None:
        return number, "", False
    if length := duration(cell):
        return *length, False
    digits, unit, is_bracketed = strip_format(cell)
    return None if (number := _plain(digits, decimal)) is None else (number, unit, is_bracketed)


def _plain(digits: str, decimal: str) -> float | None:
    if _GRAMMARS[decimal].fullmatch(digits):
        return float(digits.translate(_TO_PYTHON[decimal]))
    return None


def parse_all(cells: Sequence[str], decimal: str) -> list[float] | None:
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
    return any(parse(cell, decimal) is not None for decimal in _GRAMMARS)


def is_word(cell: str) -> bool:
    """Whether a stripped cell is neither a number nor missing."""
    return cell.casefold() not in MISSING and not is_number(cell)


def decimal_mark(rows: Iterable[Row], delimiter: str | None, source: str) -> tuple[str, list[str]]:
    """Return "point" or "comma", as the first number that can be read only one way shows.

    If every number with a mark is like 1,234, the delimiter decides or the user is asked.
    """
    doubts: dict[str, tuple[int, int, str]] = {}
    has_whole_numbers: set[int] = set()
    for line, cells in rows:
        for column, cell in enumerate(map(str.strip, cells)):
            cell = cell if cell.isdigit() else strip_format(cell)[0]
            if "." not in cell and "," not in cell:
                if len(cell) > 1 and cell.isdigit():
                    has_whole_numbers.add(column)
                continue
            readings = [mark for mark, grammar in _GRAMMARS.items() if grammar.fullmatch(cell)]
            if isinstance(cells[column], Stored) or not readings:
                continue
            if len(readings) == 1:
                return readings[0], []
            doubts.setdefault("point" if "." in cell else "comma", (line, column, cell))

    if not doubts:
        return "point", []
    usual = "comma" if delimiter == ";" else "point"
    line, column, cell = next(iter(doubts.values()))
    # 987 beside 1.234 suggests thousands, except where commas separate the cells.
    if list(doubts) == [usual] and (column not in has_whole_numbers or delimiter == ","):
        note = f"Read {cell} with a decimal comma; if it marks thousands, pass --decimal point."
        return usual, [note] if usual == "comma" else []
    marks = {f"it means {_plain(cell, mark):g}": {"decimal": mark} for mark in _GRAMMARS}
    raise UnclearError(f"{source}, line {line}: {cell!r} is ambiguous.", marks)
