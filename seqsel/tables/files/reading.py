"""Read one file into a table.

The first rows show where the table starts and how wide it is. The file is then gone through for its
decimal mark, and once more to fill the columns. Each thing that was passed over gets a note.
"""

import io
from array import array
from collections.abc import Iterable, Iterator
from itertools import chain, dropwhile, islice, takewhile, zip_longest
from pathlib import Path

import numpy as np

from seqsel.errors import InputError
from seqsel.support import checks
from seqsel.support.arrays import Indices
from seqsel.tables.choices import Choices
from seqsel.tables.files.cells import Row, is_word
from seqsel.tables.files.columns import ColumnBuilder
from seqsel.tables.files.decimals import decimal_mark
from seqsel.tables.files.delimited import TextRows
from seqsel.tables.files.header import Start, find_header
from seqsel.tables.files.workbook import MOST_BYTES, MOST_COLUMNS, SheetRows
from seqsel.tables.table import Column, Table

MOST_CELLS = 100_000_000
_HEAD_ROWS = 100
# Larger blocks set off the garbage collector, which doubles the time.
_BLOCK_ROWS = 300
_BLOCK_BYTES = 1 << 24
# These are the first bytes of an xlsx file, and of an xls file or an encrypted workbook.
_ZIP_SIGNATURE = b"PK\x03\x04"
_OLE_SIGNATURE = b"\xd0\xcf\x11\xe0"
_Rows = TextRows | SheetRows


def read_table(path: Path, given: Choices) -> Table:
    """Return the table in a text file or a workbook, with notes on how it was read."""
    checks.one_of("--decimal", given.decimal or "point", ("point", "comma"))
    source = str(path)
    rows = _open(path, given)
    is_spaced = rows.delimiter == " "

    head = _head(rows, source, given)
    start = find_header(head, source, given.header)
    if given.header is None:
        _refuse_report(head[start.data :], source)
    first_line, first_cells = head[start.data]

    def data_rows() -> Iterator[Row]:
        return _between(rows, first_line, given.last_line)

    if start.header is None:
        names = _numbered_names(data_rows())
    else:
        names = _names(head[start.header], len(first_cells), source, is_spaced)
    last_line = min(rows.length, given.last_line or rows.length)
    _check_size(last_line - first_line + 1, len(names), source)

    decimal = given.decimal
    decimal_notes: list[str] = []
    if decimal is None:
        decimal, decimal_notes = decimal_mark(data_rows(), rows.delimiter, source)

    builders = [ColumnBuilder(name, decimal) for name in names]
    lines = _fill(builders, data_rows(), source, is_spaced)
    columns = [builder.finish() for builder in builders]
    _state_units(columns, head, start)
    notes = _notes(rows, lines, head, start, decimal) + decimal_notes
    return Table(columns, lines, given, source, has_header=start.header is not None, notes=notes)


def _open(path: Path, given: Choices) -> _Rows:
    """Return the rows of a workbook or of a text file, as its first bytes show it to be."""
    data = _read_bytes(path)
    if data.startswith(_ZIP_SIGNATURE):
        return SheetRows(data, str(path), given)
    if data.startswith(_OLE_SIGNATURE):
        raise InputError(f"{path} is an old or encrypted workbook. Save it as plain xlsx or CSV.")
    if given.sheet is not None:
        raise InputError(f"{path} is not a workbook, so --sheet does not apply")
    return TextRows(data, str(path), given)


def _read_bytes(path: Path) -> bytes:
    content = io.BytesIO()
    try:
        with path.open("rb") as file:
            # A pipe has no size, so the read itself is capped too.
            while max(path.stat().st_size, content.tell()) <= MOST_BYTES:
                block = file.read(_BLOCK_BYTES)
                if not block:
                    return content.getvalue()
                content.write(block)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}") from None
    raise InputError(f"{path} is larger than the limit of {MOST_BYTES:,} bytes")


def _head(rows: _Rows, source: str, given: Choices) -> list[Row]:
    """Return the first rows, stripped, from the header on if the user has given its line."""
    head = []
    for line, cells in islice(_between(rows, given.header or 0, given.last_line), _HEAD_ROWS):
        head.append((line, [cell.strip() for cell in cells]))
    if given.header and given.header not in (line for line, _ in head):
        raise InputError(f"{source}, line {given.header}: --header points at no names")
    if not head:
        raise InputError(f"{source} holds no rows")
    if len(head) == 1 and given.header != 0:
        raise InputError(f"{source} holds only one row")
    if given.header is None and any(cells[:2] == ["[run number]", "1"] for _, cells in head):
        raise InputError(f"{source} is BehaviorSpace's spreadsheet form. Export its table instead.")
    return head


def _between(rows: Iterable[Row], first: int, last: int | None) -> Iterator[Row]:
    """Return the rows from line `first` to line `last`, or to the end if that is None."""
    below = dropwhile(lambda row: row[0] < first, rows)
    if last is None:
        return below
    return takewhile(lambda row: row[0] <= last, below)


def _refuse_report(body: list[Row], source: str) -> None:
    """Refuse rows of many different lengths that hold mostly words."""
    rows = [cells for _, cells in body]
    if len({len(cells) for cells in rows}) <= 2:
        return
    first_cells = islice(chain.from_iterable(rows), 2000)
    if np.mean([is_word(cell) for cell in first_cells]) > 0.5:
        remedy = "Export the results as CSV, or mark out one table with --header and --last-line."
        raise InputError(f"{source} looks like a report, not a table. {remedy}")


def _names(header: Row, width: int, source: str, is_spaced: bool) -> list[str]:
    """Return the names in `header`, which stands above a row of `width` cells."""
    line, cells = header
    names = [" ".join(cell.split()) for cell in cells]
    # numpy.savetxt starts its header with "# ".
    if is_spaced and names[0] == "#" and len(names) > width:
        del names[0]
    if is_spaced and len(names) != width:
        problem = f"{len(names)} names stand above {width} columns."
        raise InputError(f"{source}, line {line}: {problem} Quote those with spaces.")
    names[0] = names[0].removeprefix("# ")
    return names


def _numbered_names(rows: Iterable[Row]) -> list[str]:
    """Return "column 1" and so on, for as many columns as the first rows fill."""
    width = max(_filled_width(cells) for _, cells in islice(rows, _HEAD_ROWS))
    return [f"column {number}" for number in range(1, width + 1)]


def _check_size(length: int, width: int, source: str) -> None:
    if width > MOST_COLUMNS or length * width > MOST_CELLS:
        limits = f"the limits are {MOST_CELLS:,} cells and {MOST_COLUMNS:,} columns"
        raise InputError(f"{source} has {length:,} lines of {width:,} columns; {limits}")


def _fill(
    builders: list[ColumnBuilder], rows: Iterator[Row], source: str, is_spaced: bool
) -> Indices:
    """Hand every cell to its column, and return the line of each row."""
    width = len(builders)
    lines = array("q")
    while block := list(islice(rows, _BLOCK_ROWS)):
        block_lines, block_cells = zip(*block, strict=True)
        columns = list(zip_longest(*block_cells, fillvalue=""))
        # Rows are looked at one by one only if something is amiss in the block as a whole.
        is_ragged = set(map(len, block_cells)) != {width}
        if is_ragged or any("\n" in "".join(column) for column in columns):
            for line, cells in block:
                _check_shape(cells, width, f"{source}, line {line}:", is_spaced)
        lines.extend(block_lines)
        while len(columns) < width:
            columns.append(("",) * len(block))
        for builder, column in zip(builders, columns, strict=False):
            builder.add(column)
    return np.asarray(lines)


def _check_shape(cells: list[str], width: int, place: str, is_spaced: bool) -> None:
    """Refuse a row whose cells cannot be matched with the table's `width` columns."""
    if "\n" in "".join(cells):
        raise InputError(f"{place} A quotation mark opens here and does not close on this line.")
    if len(cells) > width and _filled_width(cells) > width:
        problem = f"It has {_filled_width(cells)} cells, but the table has {width} columns."
        remedy = "Quote any cell that holds the delimiter, or pass --delimiter or --header."
        raise InputError(f"{place} {problem} {remedy}")
    if is_spaced and len(cells) < width:
        problem = f"It has {len(cells)} of {width} cells, and spaces do not show which are missing."
        raise InputError(f"{place} {problem} Write NA for those, or end the data with --last-line.")


def _filled_width(cells: list[str]) -> int:
    """Return how many cells there are up to the last that is not blank."""
    return max(position for position, cell in enumerate(cells, 1) if cell.strip())


def _state_units(columns: list[Column], head: list[Row], start: Start) -> None:
    """Give each column its cell from the row of units, if one lies between header and data."""
    if start.header is None or start.data == start.header + 1:
        return
    _, units = head[start.header + 1]
    for column, unit in zip(columns, units, strict=False):
        column.stated_unit = unit


def _notes(rows: _Rows, lines: Indices, head: list[Row], start: Start, decimal: str) -> list[str]:
    """Say which lines were read and how, and which were passed over."""
    facts = rows.description
    if decimal == "comma":
        facts += ", decimal commas"
    if start.header is None:
        facts += ", no header"
    notes = [f"Read {len(lines):,} rows, from lines {lines[0]} to {lines[-1]} ({facts})."]
    notes += rows.notes
    for position, (line, cells) in enumerate(head[: start.data]):
        if position != start.header:
            title = " ".join(cell for cell in cells if cell)
            notes.append(f"Passed over line {line}: {title!r:.70}.")
    if rows.empty_rows:
        notes.append(f"Passed over empty rows: {rows.empty_rows:,}.")
    return notes
