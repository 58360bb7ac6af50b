"""Take the rows of one sheet of an xlsx workbook."""

import functools
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from typing import Any

from seqsel.errors import InputError, SeqselError
from seqsel.support import checks, extras
from seqsel.tables.choices import Choices, UnclearError
from seqsel.tables.files.cells import Row, Stored, is_number
from seqsel.tables.units import CURRENCY

MOST_BYTES, MOST_COLUMNS, MOST_WORKBOOK_CELLS = 2**31, 10_000, 20_000_000


class SheetRows:
    """The rows of a sheet, with formulas as their last saved results."""

    delimiter = None

    def __init__(self, data: bytes, source: str, given: Choices) -> None:
        self._source, self.notes = source, list[str]()
        try:
            # openpyxl warns of styles and extensions, which have no bearing on the numbers.
            with warnings.catch_warnings(action="ignore"):
                sheet = self._choose(self._open(data), given.sheet)
                self._rows = list(self._read(sheet))
        except SeqselError:
            raise
        except Exception as error:
            problem = f"{source} is not a readable xlsx workbook ({type(error).__name__}: {error})."
            raise InputError(f"{problem} Save it again as xlsx or CSV.") from error
        self.description, self.length = f"sheet {sheet.title!r}", len(self._rows)
        self.empty_rows = self._rows[-1][0] - len(self._rows) if self._rows else 0

    def __iter__(self) -> Iterator[Row]:
        return iter(self._rows)

    def _open(self, data: bytes) -> Any:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            self._size = sum(member.file_size for member in archive.infolist())
        if self._size > MOST_BYTES:
            raise InputError(f"{self._source} unpacks to more than {MOST_BYTES:,} bytes")
        openpyxl = extras.require("openpyxl", extra="xlsx", purpose="Reading a workbook")
        return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)

    def _choose(self, book: Any, name: str | None) -> Any:
        if name is not None:
            return book[checks.look_up("sheet", name, (sheet.title for sheet in book.worksheets))]
        filled = [s for s in book if any(any(map(is_number, row)) for _, row in self._read(s))]
        if len(filled) > 1:
            readings = {f"{s.title!r} holds the data": {"sheet": s.title} for s in filled}
            raise UnclearError(f"{self._source} has several sheets with numbers.", readings)
        return (filled or book.worksheets)[0]

    def _read(self, sheet: Any) -> Iterator[Row]:
        # Some programs record a wrong extent, so it counts only if the file is as large as that.
        extent, count = min((sheet.max_row or 0) * (sheet.max_column or 0), self._size // 25), 0
        sheet.reset_dimensions()
        for line, values in enumerate(sheet.iter_rows(), 1):
            count += len(values) or 1
            is_too_wide = any(cell.value is not None for cell in values[MOST_COLUMNS:])
            if is_too_wide or max(count, extent) > MOST_WORKBOOK_CELLS:
                limits = f"{MOST_WORKBOOK_CELLS:,} cells or {MOST_COLUMNS:,} columns"
                raise InputError(f"{self._source} has more than {limits}. Save its data as CSV.")
            cells = ["" if cell.value is None else _cell(cell) for cell in values]
            if "".join(cells).strip():
                yield line, cells


def _cell(cell: Any) -> str:
    """Write a cell in full, with the unit that its format shows."""
    value = cell.value
    if type(value) in (int, float):
        unit = _unit(cell.number_format)
        return Stored(f"{100 * value:.15g}%" if unit == "%" else f"{value} {unit}".rstrip())
    if isinstance(value, time):
        value = datetime.combine(date.min, value) - datetime.min
    elif isinstance(value, datetime) and not re.search("[dy]", _codes(cell.number_format), re.I):
        # A duration of a day or more comes as a date just after the calendar's start.
        from openpyxl.utils.datetime import to_excel

        days = to_excel(value, cell.parent.parent.epoch)
        value = timedelta(seconds=round(86400 * days, 3)) if days < 366 else value
    if isinstance(value, timedelta):
        minutes, seconds = divmod(abs(value), timedelta(minutes=1))
        fraction = f".{seconds.microseconds:06}".rstrip(".0")
        sign = "-" if value < timedelta() else ""
        return f"{sign}{minutes // 60}:{minutes % 60:02}:{seconds.seconds:02}{fraction}"
    return " ".join(str(value).split())


def _codes(number_format: str) -> str:
    """Return a format without its literal text, colours and locale."""
    return re.sub(r'"[^"]*"|[\\_*].|\[[^]]*\]', "", number_format)


@functools.lru_cache(maxsize=256)
def _unit(number_format: str) -> str:
    if "%" in _codes(number_format):
        return "%"
    # [$€-407] is a sign with a locale, [$-407] a locale alone, and _€ a space of that width.
    shown = re.sub(r"\[\$([^]-]*)[^]]*\]|\[[^]]*\]|[_*].|[\\\"]", r"\1", number_format)
    match = re.search(CURRENCY, shown)
    return match[0] if match else ""
