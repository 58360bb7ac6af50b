"""Find the line of names, among titles above it and data below."""

import re
from itertools import chain, repeat, starmap, zip_longest

from seqsel.tables.choices import UnclearError
from seqsel.tables.files.cells import MISSING, Row, is_number, is_word
from seqsel.tables.headings import BOOKKEEPING, says
from seqsel.tables.units import strip_format

_Cells = list[str]
_Places = tuple[int, int]
# A spreadsheet's error, or a number with something stuck to it.
_DAMAGED = re.compile(r"#[A-Z/0]+[!?]|(about |[^\w\s]\s?)?\d+[.,．]\d+\s?\S{0,4}")
_ZEROS = str.maketrans("123456789", "0" * 9)
_ROLES = ("scenario", "run?", "step?", *BOOKKEEPING)
_UNIT = re.compile(r"[-([].*|[%$£€#]|m?s|h|hrs?|mins?|secs?|(second|minute|hour|day)s|k[gm]|.+/.+")


def find_header(head: list[Row], source: str, given: int | None) -> tuple[int | None, int]:
    """Return the positions in `head`, a file's first rows, of the header and the first data row."""
    if given is not None:
        has_units = len(head) > 2 and _are_units(head[1][1], head[0][1])
        return (0, 1 + has_units) if given else (None, 0)
    # A few hundred columns show as much as thousands.
    rows = [cells[:300] for _, cells in head]
    if (start := _first_data_row(rows)) is None:
        return 0, 1
    filled = list(map(any, _columns(rows[start:])))
    # The lines that could hold the names, with no empty line between them and the data.
    near = [(n, row) for i, (n, row) in enumerate(head[:start]) if n + start - i == head[start][0]]
    tops = [n for n, r in near if sum(filled) > 1 and _spans(r, filled) and not is_number(r[-1])]
    if start and (tops or not _is_title(rows[start - 1], filled)):
        if (positions := _header_above(rows, start, filled, len(tops))) is None:
            raise _doubt(head, start - 1, source, tops)
        return positions
    first, later = rows[start], rows[start + 1 :]
    # pandas leaves the cell above its index empty.
    if not first[0] and all(first[1:]) and later and later[0][0] in ("0", "1"):
        return start, start + 1
    if sum(filled) > 1 and _could_name(first, later):
        raise _doubt(head, start, source, [])
    return None, start


def _header_above(rows: list[_Cells], start: int, filled: list[bool], tops: int) -> _Places | None:
    """Take the row above `start` for names, units or damaged data; None if that is in doubt."""
    above = rows[start - 1]
    # "rep, 2, 3, 4" is a header, but "1.5, oops, 2.5" may be a damaged row of data.
    is_named = any(says(cell) in BOOKKEEPING for cell in above)
    is_suspect = any(map(is_number, above)) and not (is_named or _could_name(above, rows[start:]))
    if start > 1 and _spans(rows[start - 2], filled):
        if is_suspect or all(map(_DAMAGED.fullmatch, filter(None, above))):
            return start - 2, start - 1
        if _are_units(above, rows[start - 2]):
            return start - 2, start
    is_doubtful = tops > _spans(above, filled) and not any(says(x) in _ROLES for x in above)
    return None if is_suspect or is_doubtful else (start - 1, start)


def _doubt(head: list[Row], position: int, source: str, tops: list[int]) -> UnclearError:
    line, cells = head[position]
    problem = f"{source}, line {line}: Cannot tell whether {', '.join(cells)!r:.80} is data."
    readings = {f"line {each} names the columns": {"header": each} for each in (*tops, line)}
    return UnclearError(problem, readings | ({} if position else {"it is data": {"header": 0}}))


def _is_title(cells: _Cells, filled: list[bool]) -> bool:
    """Whether a row has a lone cell, at the left of several columns of data."""
    used = [column for column, cell in enumerate(cells) if cell]
    return sum(filled) > 1 and len(used) == 1 and not any(filled[: used[0]])


def _spans(cells: _Cells, filled: list[bool]) -> bool:
    """Whether a row has a name above every column of data, but perhaps the first."""
    fits = [bool(cell) == bool(has_data) for cell, has_data in zip_longest(cells, filled)]
    return all(fits[1:] or fits) and not _is_title(cells, filled)


def _first_data_row(rows: list[_Cells]) -> int | None:
    # Titles come first, so the later rows show best which columns hold text.
    body = rows[min(len(rows) // 2, 30) :]
    is_text = [sum(map(is_word, cells)) > sum(map(is_number, cells)) for cells in _columns(body)]
    data = (i for i in range(len(rows)) if _starts_with_data(rows[i:], is_text))
    if (start := next(data, None)) is None:
        return None
    widths = [sum(map(bool, row)) for row in rows[max(start - 1, 0) : start + 1]]
    # A setting such as "Replications, 30" can pass for data, but then a row of names follows it.
    for i in range(start + 1, min((len(rows) + start) // 2, 30)):
        names = [cell for cell in rows[i] if cell]
        is_new = len(names) not in widths and len(rows[i]) == len(rows[i + 1])
        is_header = is_new or any(says(name) in _ROLES for name in names)
        is_names = names[1:] and all(map(is_word, names)) and rows[i] not in rows[:i]
        if is_header and is_names and not _starts_with_data(rows[i:], is_text):
            return next((later for later in data if later > i), i + 1)
    return start


def _starts_with_data(rows: list[_Cells], is_text: list[bool]) -> bool:
    cells = list(zip(rows[0], chain(is_text, repeat(False)), strict=False))
    # A row with a name or a date like those below it is data, however damaged its value.
    names = {(i, x.translate(_ZEROS)) for i, (x, text) in enumerate(cells) if text and is_word(x)}
    for later in rows[1:] if names else []:
        if names & {*enumerate(x.translate(_ZEROS) for x in later)} and any(map(is_number, later)):
            return True
    if any(is_word(cell) for cell, text in cells if not text):
        return False
    # A row of dashes says that the columns have no units; a row of NAs is missing data.
    if set(map(str.casefold, rows[0])) <= MISSING - {"-"}:
        return len(rows) == 1 or _starts_with_data(rows[1:], is_text)
    return any(map(is_number, rows[0]))


def _columns(rows: list[_Cells]) -> list[tuple[str, ...]]:
    return list(zip_longest(*rows, fillvalue=""))


def _could_name(cells: _Cells, later: list[_Cells]) -> bool:
    """Whether `cells` are all different, and any numbers are unlike those below them."""
    numbers = (pair for pair in zip(cells, _columns(later), strict=False) if is_number(pair[0]))
    return len(set(cells)) == len(cells) and all(starmap(_stands_out, numbers))


def _stands_out(cell: str, below: tuple[str, ...]) -> bool:
    """Whether `cell` is a whole number above fractions, or has a unit that no cell below has."""
    digits, unit, is_bracketed = strip_format(cell)
    if unit and any(below) and all(strip_format(other)[1] != unit for other in below):
        return True
    fractions = sum("." in other or "," in other for other in below)
    return digits[is_bracketed:].isdigit() and fractions > sum(map(bool, below)) / 2


def _are_units(cells: _Cells, names: _Cells) -> bool:
    """Whether `cells` give the units of the `names` above them."""
    units = [cell for cell in cells if cell]
    pairs = list(zip(cells, names, strict=False))[1:]
    is_repeated = len(set(units)) < len(units) and any(map(is_word, units))
    is_blank = any(cell in ("", "-") and says(name) == "run" for cell, name in pairs)
    is_names = any(says(unit) == "run" or is_number(unit) for unit in units)
    return not is_names and (is_repeated or is_blank or all(map(_UNIT.fullmatch, units)))
