"""Find the line of names, among titles above it and data below.

The data are the easiest part to recognise, so their first row is found first. The row above it is
then taken for the header, unless it is a title, a row of units or a damaged row of data. Where that
cannot be told the user is asked, since a wrong guess would lose a row or invent one.
"""

import re
from itertools import zip_longest
from typing import NamedTuple

from seqsel.tables.choices import Readings, UnclearError
from seqsel.tables.files.cells import MISSING, Row, is_number, is_word
from seqsel.tables.headings import BOOKKEEPING, says
from seqsel.tables.units import strip_format

_Cells = list[str]
# A spreadsheet's error, or a number with something stuck to it.
_DAMAGED = re.compile(r"#[A-Z/0]+[!?]|(about |[^\w\s]\s?)?\d+[.,．]\d+\s?\S{0,4}")
_DIGITS_TO_ZEROS = str.maketrans("123456789", "0" * 9)
# A word that `says` one of these is a heading, and hardly ever data.
_HEADING_KINDS = ("scenario", "run?", "step?", *BOOKKEEPING)
_UNIT = re.compile(r"[-([].*|[%$£€#]|m?s|h|hrs?|mins?|secs?|(second|minute|hour|day)s|k[gm]|.+/.+")
# A few hundred columns show as much as thousands.
_COLUMNS_LOOKED_AT = 300
_MOST_TITLE_ROWS = 30


class Start(NamedTuple):
    """Where a table starts, as positions among the first rows of its file."""

    header: int | None
    data: int


def find_header(head: list[Row], source: str, given: int | None) -> Start:
    """Find the header and the first row of data in `head`, which holds a file's first rows.

    `given` is the user's --header. It is 0 for none, or else the line at which `head` begins.
    """
    if given is not None:
        return _as_given(head, given)
    rows = [cells[:_COLUMNS_LOOKED_AT] for _, cells in head]
    start = _first_data_row(rows)
    if start is None:
        return Start(header=0, data=1)

    has_data = [any(column) for column in _columns(rows[start:])]
    candidates = _lines_that_could_name(head, start, has_data)
    if start > 0 and (candidates or not _is_title(rows[start - 1], has_data)):
        found = _header_above(rows, start, has_data, len(candidates))
        if found is None:
            raise _question(head, start - 1, source, candidates)
        return found

    # Nothing but titles stands above, so the only header can be the row that looks like data.
    first = rows[start]
    later = rows[start + 1 :]
    if _is_header_from_pandas(first, later):
        return Start(header=start, data=start + 1)
    if sum(has_data) > 1 and _could_name(first, later):
        raise _question(head, start, source, [])
    return Start(header=None, data=start)


def _as_given(head: list[Row], given: int) -> Start:
    if given == 0:
        return Start(header=None, data=0)
    rows = [cells for _, cells in head]
    if len(rows) > 2 and _are_units(rows[1], names=rows[0]):
        return Start(header=0, data=2)
    return Start(header=0, data=1)


def _lines_that_could_name(head: list[Row], start: int, has_data: list[bool]) -> list[int]:
    """Return the lines above the data that fit its columns, with no empty line in between."""
    if sum(has_data) < 2:
        return []
    data_line, _ = head[start]
    lines = []
    for position, (line, cells) in enumerate(head[:start]):
        # Empty lines are not in `head`, so they would make the two distances differ.
        adjoins_data = data_line - line == start - position
        if adjoins_data and _spans(cells, has_data) and not is_number(cells[-1]):
            lines.append(line)
    return lines


def _is_header_from_pandas(cells: _Cells, later: list[_Cells]) -> bool:
    """Whether only the first cell is empty, above an index that starts at 0 or 1."""
    if cells[0] or not all(cells[1:]) or not later:
        return False
    return later[0][0] in ("0", "1")


def _header_above(
    rows: list[_Cells], start: int, has_data: list[bool], candidates: int
) -> Start | None:
    """Take the row above `start` for names, units or damaged data; return None if in doubt.

    `candidates` is the number of lines above the data that could hold the names.
    """
    above = rows[start - 1]
    # "rep, 2, 3, 4" is a header, but "1.5, oops, 2.5" may be a damaged row of data.
    is_named = any(says(cell) in BOOKKEEPING for cell in above)
    may_be_data = any(map(is_number, above)) and not (is_named or _could_name(above, rows[start:]))
    if start > 1 and _spans(rows[start - 2], has_data):
        if may_be_data or all(_DAMAGED.fullmatch(cell) for cell in above if cell):
            return Start(header=start - 2, data=start - 1)
        if _are_units(above, names=rows[start - 2]):
            return Start(header=start - 2, data=start)
    if may_be_data:
        return None

    other_candidates = candidates
    if _spans(above, has_data):
        other_candidates -= 1
    if other_candidates > 0 and not _has_known_heading(above):
        return None
    return Start(header=start - 1, data=start)


def _question(head: list[Row], position: int, source: str, candidates: list[int]) -> UnclearError:
    """Ask whether the row at `position`, or one of the `candidates` lines, names the columns."""
    line, cells = head[position]
    problem = f"{source}, line {line}: Cannot tell whether {', '.join(cells)!r:.80} is data."
    readings: Readings = {}
    for header in (*candidates, line):
        readings[f"line {header} names the columns"] = {"header": header}
    if position == 0:
        readings["it is data"] = {"header": 0}
    return UnclearError(problem, readings)


def _has_known_heading(cells: _Cells) -> bool:
    return any(says(cell) in _HEADING_KINDS for cell in cells)


def _is_title(cells: _Cells, has_data: list[bool]) -> bool:
    """Whether a row has a lone cell, at the left of several columns of data."""
    used = [column for column, cell in enumerate(cells) if cell]
    return sum(has_data) > 1 and len(used) == 1 and not any(has_data[: used[0]])


def _spans(cells: _Cells, has_data: list[bool]) -> bool:
    """Whether a row is filled above just the columns of data. The first of several may differ."""
    fits = [bool(cell) == bool(is_used) for cell, is_used in zip_longest(cells, has_data)]
    if len(fits) > 1:
        del fits[0]
    return all(fits) and not _is_title(cells, has_data)


def _first_data_row(rows: list[_Cells]) -> int | None:
    """Return the position of the first row of data, or None if no row looks like data."""
    # Titles come first, so the later rows show best which columns hold text.
    body = rows[min(len(rows) // 2, _MOST_TITLE_ROWS) :]
    is_text = [sum(map(is_word, cells)) > sum(map(is_number, cells)) for cells in _columns(body)]
    start = _next_data_row(rows, 0, is_text)
    if start is None:
        return None
    # A setting such as "Replications, 30" can pass for data, but then a row of names follows it.
    header = _later_header(rows, start, is_text)
    if header is None:
        return start
    start = _next_data_row(rows, header + 1, is_text)
    if start is None:
        return header + 1
    return start


def _next_data_row(rows: list[_Cells], first: int, is_text: list[bool]) -> int | None:
    for position in range(first, len(rows)):
        if _starts_with_data(rows[position:], is_text):
            return position
    return None


def _later_header(rows: list[_Cells], start: int, is_text: list[bool]) -> int | None:
    """Return the position of a row of names below `start`, which had looked like data."""
    widths_so_far = [sum(map(bool, row)) for row in rows[max(start - 1, 0) : start + 1]]
    for position in range(start + 1, min((len(rows) + start) // 2, _MOST_TITLE_ROWS)):
        row = rows[position]
        names = [cell for cell in row if cell]
        if len(names) < 2 or not all(map(is_word, names)) or row in rows[:position]:
            continue
        starts_new_width = len(names) not in widths_so_far and len(row) == len(rows[position + 1])
        is_header = starts_new_width or _has_known_heading(names)
        if is_header and not _starts_with_data(rows[position:], is_text):
            return position
    return None


def _starts_with_data(rows: list[_Cells], is_text: list[bool]) -> bool:
    """Whether the first of `rows` is data. `is_text` says which columns hold words."""
    first, *later = rows
    labels = {}
    has_word_among_numbers = False
    for column, cell in enumerate(first):
        if not is_word(cell):
            continue
        if column < len(is_text) and is_text[column]:
            labels[column] = cell
        else:
            has_word_among_numbers = True
    # A row with a name or a date like those below it is data, however damaged its value.
    if labels and _recur_in_data(labels, later):
        return True
    if has_word_among_numbers:
        return False
    # A row of dashes says that the columns have no units; a row of NAs is missing data.
    if {cell.casefold() for cell in first} <= MISSING - {"-"}:
        return not later or _starts_with_data(later, is_text)
    return any(map(is_number, first))


def _recur_in_data(labels: dict[int, str], rows: list[_Cells]) -> bool:
    """Whether a row with numbers has one of `labels` in the same column, but for its digits."""
    shapes = {column: label.translate(_DIGITS_TO_ZEROS) for column, label in labels.items()}
    for row in rows:
        has_label = any(
            column < len(row) and row[column].translate(_DIGITS_TO_ZEROS) == shape
            for column, shape in shapes.items()
        )
        if has_label and any(map(is_number, row)):
            return True
    return False


def _columns(rows: list[_Cells]) -> list[tuple[str, ...]]:
    return list(zip_longest(*rows, fillvalue=""))


def _could_name(cells: _Cells, later: list[_Cells]) -> bool:
    """Whether `cells` are all different, and any numbers are unlike those below them."""
    if len(set(cells)) < len(cells):
        return False
    for cell, below in zip(cells, _columns(later), strict=False):
        if is_number(cell) and not _stands_out(cell, below):
            return False
    return True


def _stands_out(cell: str, below: tuple[str, ...]) -> bool:
    """Whether `cell` is a whole number above fractions, or has a unit that no cell below has."""
    digits, unit, is_bracketed = strip_format(cell)
    if unit and any(below) and all(strip_format(other).unit != unit for other in below):
        return True
    if is_bracketed:
        digits = digits.removeprefix("-")
    fractions = sum("." in other or "," in other for other in below)
    return digits.isdigit() and fractions > sum(map(bool, below)) / 2


def _are_units(cells: _Cells, names: _Cells) -> bool:
    """Whether `cells` give the units of the `names` above them."""
    units = [cell for cell in cells if cell]
    if any(says(unit) == "run" or is_number(unit) for unit in units):
        return False
    # Names differ from each other, but several columns may have the same unit.
    has_repeats = len(set(units)) < len(units) and any(map(is_word, units))
    is_blank_under_run = any(
        cell in ("", "-") and says(name) == "run"
        for cell, name in zip(cells[1:], names[1:], strict=False)
    )
    return has_repeats or is_blank_under_run or all(map(_UNIT.fullmatch, units))
