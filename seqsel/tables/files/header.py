"""Find the line of names, among titles above it and data below."""

import re
from itertools import chain, repeat, zip_longest

from seqsel.errors import InputError
from seqsel.tables.choices import UnclearError
from seqsel.tables.files.numbers import MISSING, Row, is_number, is_word
from seqsel.tables.headings import BOOKKEEPING, says
from seqsel.tables.units import strip_format

_Cells = list[str]
# A spreadsheet's error, or a number with something stuck to it.
_DAMAGED = re.compile(r"#[A-Z/0]+[!?]|(about |[^\w\s]\s?)?\d+[.,．]\d+\s?\S{0,4}")
_ROLES = ("scenario", "run?", "step?", *BOOKKEEPING)
_UNIT = re.compile(r"[-([].*|[%$£€#]|m?s|h|hrs?|mins?|secs?|(second|minute|hour|day)s|k[gm]|.+/.+")


def find_header(head: list[Row], source: str) -> tuple[int | None, int]:
    """Return the positions in `head`, a file's first rows, of the header and the first data row."""
    # A few hundred columns show as much as thousands.
    rows = [cells[:300] for _, cells in head]
    if any(cells[:2] == ["[run number]", "1"] for cells in rows):
        raise InputError(f"{source} is BehaviorSpace's spreadsheet form. Export its table instead.")

    def doubt(position: int) -> InputError:
        line, cells = head[position]
        problem = f"{source}, line {line}: Cannot tell whether {', '.join(cells)!r:.80} is data."
        headless = {} if position else {"it is data": {"header": 0}}
        return UnclearError(problem, {"it names the columns": {"header": line}} | headless)

    start = _first_data_row(rows)
    if start is None:
        return 0, 1
    filled = [any(cells) for cells in _columns(rows[start:])]

    def is_title(position: int) -> bool:
        """Whether a row has a lone cell, at the left of several columns of data."""
        cells = [column for column, cell in enumerate(rows[position]) if cell]
        return sum(filled) > 1 and len(cells) == 1 and not any(filled[: cells[0]])

    def spans(position: int) -> bool:
        """Whether a row has a name above every column of data, but perhaps the first."""
        cells = list(zip_longest(rows[position], filled))
        return position >= 0 and all(bool(a) == bool(b) for a, b in cells[len(cells) > 1 :])

    if not start or is_title(start - 1):
        first, later = rows[start], rows[start + 1 :]
        # pandas leaves the cell above its index empty.
        if not first[0] and all(first[1:]) and later and later[0][0] in ("0", "1"):
            return start, start + 1
        if sum(filled) > 1 and _could_name(first, later):
            raise doubt(start)
        return None, start

    above = rows[start - 1]
    # "rep, 2, 3, 4" is a header, but "1.5, oops, 2.5" may be a damaged row of data.
    is_suspect = any(map(is_number, above)) and not (
        any(says(cell) in BOOKKEEPING for cell in above) or _could_name(above, rows[start:])
    )
    if spans(start - 2) and not is_title(start - 2):
        if is_suspect or all(_DAMAGED.fullmatch(cell) for cell in above if cell):
            return start - 2, start - 1
        if are_units(above, rows[start - 2]):
            return start - 2, start
    if is_suspect:
        raise doubt(start - 1)
    return start - 1, start


def _first_data_row(rows: list[_Cells]) -> int | None:
    # Titles come first, so the later rows show best which columns hold text.
    body = rows[min(len(rows) // 2, 30) :]
    is_text = [sum(map(is_word, cells)) > sum(map(is_number, cells)) for cells in _columns(body)]

    def is_data(position: int) -> bool:
        cells = list(zip(rows[position], chain(is_text, repeat(False)), strict=False))
        # A row that bears a system's name is data, however damaged its value.
        names = [(i, cell) for i, (cell, text) in enumerate(cells) if text and is_word(cell)]
        for later in rows[position + 1 :] if names else []:
            if all(later[i : i + 1] == [name] for i, name in names) and any(map(is_number, later)):
                return True
        if any(is_word(cell) for cell, text in cells if not text):
            return False
        # A row of dashes says that the columns have no units; a row of NAs is missing data.
        texts = set(map(str.casefold, rows[position]))
        if texts <= MISSING and "-" not in texts:
            return position + 1 == len(rows) or is_data(position + 1)
        return any(map(is_number, rows[position]))

    start = next(filter(is_data, range(len(rows))), None)
    # A setting such as "Replications, 30" can pass for data, but then a row of names follows it.
    first = len(rows) if start is None else start
    for i in range(first + 1, min((len(rows) + first) // 2, 30)):
        names = [cell for cell in rows[i] if cell]
        is_new = len(rows[first]) != len(rows[i]) == len(rows[i + 1])
        is_header = is_new or any(says(name) in _ROLES for name in names)
        if is_header and names[1:] and all(map(is_word, names)) and rows[i] not in rows[:i]:
            return next(filter(is_data, range(i + 1, len(rows))), i + 1)
    return start


def _columns(rows: list[_Cells]) -> list[tuple[str, ...]]:
    return list(zip_longest(*rows, fillvalue=""))


def _could_name(cells: _Cells, later: list[_Cells]) -> bool:
    """Whether `cells` are all different, and any numbers are unlike those below them."""
    return len(set(cells)) == len(cells) and all(
        not is_number(cell) or _stands_out(cell, below)
        for cell, below in zip(cells, _columns(later), strict=False)
    )


def _stands_out(cell: str, below: tuple[str, ...]) -> bool:
    """Whether `cell` is a whole number above fractions, or has a unit that no cell below has."""
    digits, unit, is_bracketed = strip_format(cell)
    if unit and any(below) and all(strip_format(other)[1] != unit for other in below):
        return True
    fractions = sum("." in other or "," in other for other in below)
    return digits[is_bracketed:].isdigit() and fractions > sum(map(bool, below)) / 2


def are_units(cells: _Cells, names: _Cells) -> bool:
    """Whether `cells` give the units of the `names` above them."""
    units = [cell for cell in cells if cell]
    pairs = list(zip(cells, names, strict=False))[1:]
    is_repeated = len(set(units)) < len(units) and any(map(is_word, units))
    is_blank = any(cell in ("", "-") and says(name) == "run" for cell, name in pairs)
    is_names = any(says(unit) == "run" or is_number(unit) for unit in units)
    return not is_names and (is_repeated or is_blank or all(map(_UNIT.fullmatch, units)))
