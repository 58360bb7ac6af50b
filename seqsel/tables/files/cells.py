"""Read cells as people write them: with a decimal point or comma, and with thousands marked.

Python's `float` knows only one way to write a number. Here each decimal mark has a grammar, and a
cell counts as a number only if all of it fits that grammar. So a damaged cell stays text, and can
be reported, where a looser reading would turn it into a wrong number.
"""

import re
from typing import NamedTuple

from seqsel.tables.units import duration, strip_format

MISSING = frozenset({"", "-", "--", "na", "n/a", "#n/a", "<na>", "nan", "none", "null"})

Row = tuple[int, list[str]]
"""A line number, and the cells of that line, of which at least one is filled.

It is a plain tuple, to be unpacked, because one is made for every line of a file.
"""


class Number(NamedTuple):
    """What a cell holds: a value, its unit if it shows one, and whether it stood in brackets."""

    value: float
    unit: str = ""
    is_bracketed: bool = False


class Stored(str):
    """A number from a workbook. It is the same whatever the file's text uses for decimals."""


def _grammar(decimal: str, thousands: str) -> re.Pattern[str]:
    """Return the pattern of a number that is written with these two marks."""
    # Groups of two before the last are the Indian way: 12,34,567.
    grouped = rf"[1-9]\d{{0,2}}([{thousands} '’\xa0\u202f\u2009])(?:\d{{2,3}}\1)*\d{{3}}"
    # "5." is a number, but "5," is a row whose second cell is empty.
    if decimal == ".":
        fraction = r"\.\d*"
    else:
        fraction = r",\d+"
    digits = rf"(?:(?:{grouped}|\d+)(?:{fraction})?|[{decimal}]\d+)"
    return re.compile(rf"[-+−–]?{digits}(?:[eE][-+−]?\d+)?|[-+]?(?i:inf|infinity)")


GRAMMARS = {"point": _grammar(".", ","), "comma": _grammar(",", ".")}
# Under either mark, spaces and apostrophes only group digits, and any dash is a minus.
_EITHER_MARK = {**dict.fromkeys(" '’\xa0\u202f\u2009"), "−": "-", "–": "-"}
_TO_PYTHON = {
    "point": str.maketrans({**_EITHER_MARK, ",": None}),
    "comma": str.maketrans({**_EITHER_MARK, ",": ".", ".": None}),
}


def parse(cell: str, decimal: str) -> Number | None:
    """Return the number in a stripped cell, or None. `decimal` is "point" or "comma"."""
    if isinstance(cell, Stored):
        decimal = "point"
    value = parse_plain(cell, decimal)
    if value is not None:
        return Number(value)
    if ":" in cell:
        span = duration(cell)
        if span is None:
            return None
        return Number(span.length, span.unit)
    digits, unit, is_bracketed = strip_format(cell)
    value = parse_plain(digits, decimal)
    if value is None:
        return None
    return Number(value, unit, is_bracketed)


def parse_plain(digits: str, decimal: str) -> float | None:
    """Return the value of a number that has no unit or brackets, or None for any other text."""
    if not GRAMMARS[decimal].fullmatch(digits):
        return None
    return float(digits.translate(_TO_PYTHON[decimal]))


def is_number(cell: str) -> bool:
    """Whether a stripped cell holds a number, with either decimal mark."""
    return any(parse(cell, decimal) is not None for decimal in GRAMMARS)


def is_word(cell: str) -> bool:
    """Whether a stripped cell is neither a number nor missing."""
    return cell.casefold() not in MISSING and not is_number(cell)
