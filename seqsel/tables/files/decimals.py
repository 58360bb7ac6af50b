"""Find out whether a file writes its decimals with a point or with a comma.

Most numbers can be read in only one way, and the first of them settles the whole file. A number
such as 1,234 can be read in two. If the file has no others, its delimiter decides or the user is
asked, because the wrong reading is off by a factor of a thousand.
"""

from collections.abc import Iterable
from typing import NamedTuple

from seqsel.tables.choices import UnclearError
from seqsel.tables.files.cells import GRAMMARS, Row, Stored, parse_plain
from seqsel.tables.units import strip_format


class _Ambiguous(NamedTuple):
    """A number such as 1,234, with the name of the mark that it holds and its place in the file."""

    digits: str
    mark: str
    line: int
    column: int


def decimal_mark(rows: Iterable[Row], delimiter: str | None, source: str) -> tuple[str, list[str]]:
    """Return "point" or "comma", and a note for the user if that is a guess."""
    ambiguous: dict[str, _Ambiguous] = {}  # The first such number with each mark.
    whole_columns: set[int] = set()  # The columns that have a whole number of several digits.
    for line, cells in rows:
        for column, cell in enumerate(cells):
            digits = cell
            if not (cell.isdigit() or cell.isalpha()):  # Most cells have no format to strip.
                digits = strip_format(cell.strip()).digits
            if len(digits) > 1 and digits.isdigit():
                whole_columns.add(column)
            elif ("." in digits or "," in digits) and not isinstance(cell, Stored):
                possible = _possible_marks(digits)
                if len(possible) == 1:
                    return possible[0], []
                mark = _mark_in(digits)
                if possible and mark not in ambiguous:
                    ambiguous[mark] = _Ambiguous(digits, mark, line, column)
    if not ambiguous:
        return "point", []
    return _by_delimiter(list(ambiguous.values()), whole_columns, delimiter, source)


def _possible_marks(digits: str) -> list[str]:
    """Return each decimal mark with which `digits` are a number."""
    return [mark for mark, grammar in GRAMMARS.items() if grammar.fullmatch(digits)]


def _mark_in(digits: str) -> str:
    if "." in digits:
        return "point"
    return "comma"


def _by_delimiter(
    ambiguous: list[_Ambiguous], whole_columns: set[int], delimiter: str | None, source: str
) -> tuple[str, list[str]]:
    """Take the mark that usually goes with `delimiter`, or ask if the numbers speak against it."""
    usual = "point"
    if delimiter == ";":
        usual = "comma"
    first = ambiguous[0]
    has_only_usual_mark = len(ambiguous) == 1 and first.mark == usual
    # 987 beside 1.234 suggests thousands, except where commas separate the cells.
    suggests_thousands = first.column in whole_columns and delimiter != ","
    if suggests_thousands or not has_only_usual_mark:
        readings = {
            f"it means {parse_plain(first.digits, mark):g}": {"decimal": mark} for mark in GRAMMARS
        }
        raise UnclearError(f"{source}, line {first.line}: {first.digits!r} is ambiguous.", readings)
    if usual == "point":
        return usual, []
    note = f"Read {first.digits} with a decimal comma; if it marks thousands, pass --decimal point."
    return usual, [note]
