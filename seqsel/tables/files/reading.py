"""Read one file into a table."""

import io
from array import array
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain, dropwhile, islice, takewhile, zip_longest
from pathlib import Path

import numpy as np

from seqsel.errors import InputError
from seqsel.support import checks
from seqsel.support.arrays import Indices
from seqsel.tables.choices import Choices
from seqsel.tables.files.cells import ColumnBuilder, Row, decimal_mark, is_word
from seqsel.tables.files.delimited import TextRows
from seqsel.tables.files.header import find_header
from seqsel.tables.files.workbook import MOST_BYTES, MOST_COLUMNS, SheetRows
from seqsel.tables.table import Table

MOST_CELLS, _HEAD_ROWS = 100_000_000, 100
# Larger blocks set off the garbage collector, which doubles the time.
_BLOCK_ROWS = 300
_Rows = TextRows | SheetRows


def read_table(path: Path, given: Choices) -> Table:
    """Return the table in a text file or a workbook, with notes on how it was read."""
    checks.one_of("--decimal", given.decimal or "point", ("point", "comma"))
    rows, source = _open(path, given), str(path)
    head, spaced = _head(rows, source, given), rows.delimiter == " "
    header, start = find_header(head, source, given.header)
    body = [cells for _, cells in head[start:] if given.header is None]
    if len({*map(len, body)}) > 2 and np.mean([*map(is_word, islice(chain(*body), 2000))]) > 0.5:
        remedy = "Export the results as CSV, or mark out one table with --header and --last-line."
        raise InputError(f"{source} looks like a report, not a table. {remedy}")
    first_line, first_cells = head[start]
    names = [] if header is None else _names(head[header], len(first_cells), source, spaced)
    data = partial(_between, rows, first_line, given.last_line)
    width = len(names) or max(_filled(cells) for _, cells in islice(data(), _HEAD_ROWS))
    length = min(rows.length, given.last_line or rows.length) - first_line + 1
    if width > MOST_COLUMNS or length * width > MOST_CELLS:
        limits = f"the limits are {MOST_CELLS:,} cells and {MOST_COLUMNS:,} columns"
        raise InputError(f"{source} has {length:,} lines of {width:,} columns; {limits}")
    decimal, doubts = given.decimal, list[str]()
    if decimal is None:
        decimal, doubts = decimal_mark(data(), rows.delimiter, source)
    headings = names or [f"column {number}" for number in range(1, width + 1)]
    builders = [ColumnBuilder(name, decimal) for name in headings]
    lines = _fill(builders, data(), source, spaced)
    columns = [builder.finish() for builder in builders]
    if header is not None and header + 1 < start:
        for column, unit in zip(columns, head[header + 1][1], strict=False):
            column.stated_unit = unit
    notes = [*_notes(rows, lines, head[:start], header, decimal), *doubts]
    return Table(columns, lines, given, source, has_header=bool(names), notes=notes)


def _notes(rows: _Rows, lines: Indices, top: list[Row], header: int | None, mark: str) -> list[str]:
    facts = rows.description + ", decimal commas" * (mark == "comma")
    facts += ", no header" if header is None else ""
    read = f"Read {len(lines):,} rows, from lines {lines[0]} to {lines[-1]} ({facts})."
    titles = {n: " ".join(filter(None, cells)) for i, (n, cells) in enumerate(top) if i != header}
    notes = [read, *rows.notes, *(f"Passed over line {n}: {titles[n]!r:.70}." for n in titles)]
    return notes + [f"Passed over empty rows: {rows.empty_rows:,}."] * bool(rows.empty_rows)


def _open(path: Path, given: Choices) -> _Rows:
    try:
        with path.open("rb") as file:
            # A pipe has no size, so the read itself is capped too.
            content = io.BytesIO()
            while (size := max(path.stat().st_size, content.tell())) <= MOST_BYTES:
                if not content.write(file.read(1 << 24)):
                    break
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}") from None
    if size > MOST_BYTES:
        raise InputError(f"{path} is larger than the limit of {MOST_BYTES:,} bytes")
    if (data := content.getvalue()).startswith(b"PK\x03\x04"):
        return SheetRows(data, str(path), given)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or encrypted workbook. Save it as plain xlsx or CSV.")
    if given.sheet is not None:
        raise InputError(f"{path} is not a workbook, so --sheet does not apply")
    return TextRows(data, str(path), given)


def _head(rows: _Rows, source: str, given: Choices) -> list[Row]:
    """Return the first rows, from the header on if the user has given its line."""
    later = islice(_between(rows, given.header or 0, given.last_line), _HEAD_ROWS)
    head = [(line, list(map(str.strip, cells))) for line, cells in later]
    if given.header and (not head or head[0][0] != given.header):
        raise InputError(f"{source}, line {given.header}: --header points at no names")
    if len(head) < (1 if given.header == 0 else 2):
        raise InputError(f"{source} holds {'only one row' if head else 'no rows'}")
    if given.header is None and ["[run number]", "1"] in (cells[:2] for _, cells in head):
        raise InputError(f"{source} is BehaviorSpace's spreadsheet form. Export its table instead.")
    return head


def _between(rows: Iterable[Row], first: int, last: int | None) -> Iterator[Row]:
    below = dropwhile(lambda row: row[0] < first, rows)
    return below if last is None else takewhile(lambda row: row[0] <= last, below)


def _names(header: Row, width: int, source: str, spaced: bool) -> list[str]:
    names = [" ".join(cell.split()) for cell in header[1]]
    # numpy.savetxt starts its header with "# ".
    if spaced and names[0] == "#" and len(names) > width:
        del names[0]
    if spaced and len(names) != width:
        problem = f"{len(names)} names stand above {width} columns."
        raise InputError(f"{source}, line {header[0]}: {problem} Quote those with spaces.")
    return [names[0].removeprefix("# "), *names[1:]]


def _fill(builders: list[ColumnBuilder], rows: Iterator[Row], source: str, spaced: bool) -> Indices:
    """Hand every cell to its column, and return the line of each row."""
    width, lines = len(builders), array("q")
    while block := list(islice(rows, _BLOCK_ROWS)):
        numbers, cells = zip(*block, strict=True)
        columns = list(zip_longest(*cells, fillvalue=""))
        if set(map(len, cells)) != {width} or "\n" in "".join(map("".join, columns)):
            for line, row in block:
                _check_shape(row, width, f"{source}, line {line}:", spaced)
        lines.extend(numbers)
        columns += [("",) * len(block)] * (width - len(columns))
        for builder, column in zip(builders, columns, strict=False):
            builder.add(column)
    return np.asarray(lines)


def _check_shape(cells: list[str], width: int, place: str, spaced: bool) -> None:
    if "\n" in "".join(cells):
        raise InputError(f"{place} A quotation mark opens here and does not close on this line.")
    if len(cells) > width and _filled(cells) > width:
        problem = f"It has {_filled(cells)} cells, but the table has {width} columns."
        remedy = "Quote any cell that holds the delimiter, or pass --delimiter or --header."
        raise InputError(f"{place} {problem} {remedy}")
    if spaced and len(cells) < width:
        problem = f"It has {len(cells)} of {width} cells, and spaces do not show which are missing."
        raise InputError(f"{place} {problem} Write NA for those, or end the data with --last-line.")


def _filled(cells: list[str]) -> int:
    """Return how many cells there are up to the last that is not blank."""
    return max(position for position, cell in enumerate(cells, 1) if cell.strip())
