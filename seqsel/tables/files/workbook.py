"""Take the rows of one sheet of an xlsx workbook.

Each cell is written out as text, with the unit that its format shows. From there on a sheet is read
by the same rules as a text file.
"""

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

MOST_BYTES = 2**31
MOST_COLUMNS = 10_000
MOST_WORKBOOK_CELLS = 20_000_000
_LEAST_BYTES_PER_CELL = 25


class SheetRows:
    """The rows of a sheet, with formulas as their last saved results."""

    delimiter = None

    def __init__(self, data: bytes, source: str, given: Choices) -> None:
        self._source = source
        self.notes: list[str] = []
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
        self.description = f"sheet {sheet.title!r}"
        self.length = len(self._rows)
        self.empty_rows = 0
        if self._rows:
            last_line, _ = self._rows[-1]
            self.empty_rows = last_line - len(self._rows)

    def __iter__(self) -> Iterator[Row]:
        return iter(self._rows)

    def _open(self, data: bytes) -> Any:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            self._unpacked_bytes = sum(member.file_size for member in archive.infolist())
        if self._unpacked_bytes > MOST_BYTES:
            raise InputError(f"{self._source} unpacks to more than {MOST_BYTES:,} bytes")
        openpyxl = extras.require("openpyxl", extra="xlsx", purpose="Reading a workbook")
        return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)

    def _choose(self, book: Any, name: str | None) -> Any:
        """Return the sheet of this `name`, or else the only one that holds numbers."""
        if name is not None:
            return book[checks.look_up("sheet", name, (sheet.title for sheet in book.worksheets))]
        filled = [sheet for sheet in book if self._has_numbers(sheet)]
        if len(filled) > 1:
            titles = [sheet.title for sheet in filled]
            readings = {f"{title!r} holds the data": {"sheet": title} for title in titles}
            raise UnclearError(f"{self._source} has several sheets with numbers.", readings)
        if filled:
            return filled[0]
        return book.worksheets[0]

    def _has_numbers(self, sheet: Any) -> bool:
        return any(any(map(is_number, cells)) for _, cells in self._read(sheet))

    def _read(self, sheet: Any) -> Iterator[Row]:
        """Yield the rows that are not empty, and refuse a sheet that is too large."""
        # Some programs record a wrong extent, so it counts only if the file is as large as that.
        recorded_extent = (sheet.max_row or 0) * (sheet.max_column or 0)
        extent = min(recorded_extent, self._unpacked_bytes // _LEAST_BYTES_PER_CELL)
        sheet.reset_dimensions()
        count = 0
        for line, values in enumerate(sheet.iter_rows(), 1):
            count += max(len(values), 1)
            is_too_wide = any(cell.value is not None for cell in values[MOST_COLUMNS:])
            if is_too_wide or max(count, extent) > MOST_WORKBOOK_CELLS:
                limits = f"{MOST_WORKBOOK_CELLS:,} cells or {MOST_COLUMNS:,} columns"
                raise InputError(f"{self._source} has more than {limits}. Save its data as CSV.")
            cells = [_as_text(cell) for cell in values]
            if "".join(cells).strip():
                yield line, cells


def _as_text(cell: Any) -> str:
    """Write a cell in full, with the unit that its format shows."""
    value = cell.value
    if value is None:
        return ""
    if type(value) in (int, float):
        unit = _unit(cell.number_format)
        if unit == "%":
            return Stored(f"{100 * value:.15g}%")
        return Stored(f"{value} {unit}".rstrip())
    duration = _as_duration(cell)
    if duration is not None:
        return _with_colons(duration)
    return " ".join(str(value).split())


def _as_duration(cell: Any) -> timedelta | None:
    """Return the length of time in a cell, or None if it holds a date or no time at all."""
    value = cell.value
    if isinstance(value, timedelta):
        return value
    if isinstance(value, time):
        return datetime.combine(date.min, value) - datetime.min
    if isinstance(value, datetime) and not re.search("[dy]", _codes(cell.number_format), re.I):
        # A duration of a day or more comes as a date just after the calendar's start.
        from openpyxl.utils.datetime import to_excel

        workbook = cell.parent.parent
        days = to_excel(value, workbook.epoch)
        if days < 366:
            return timedelta(seconds=round(86400 * days, 3))
    return None


def _with_colons(duration: timedelta) -> str:
    """Write `duration` as h:mm:ss, with any fraction of a second."""
    minutes, seconds = divmod(abs(duration), timedelta(minutes=1))
    fraction = f".{seconds.microseconds:06}".rstrip(".0")
    text = f"{minutes // 60}:{minutes % 60:02}:{seconds.seconds:02}{fraction}"
    if duration < timedelta():
        return f"-{text}"
    return text


def _codes(number_format: str) -> str:
    """Return a format without its literal text, colours and locale."""
    return re.sub(r'"[^"]*"|[\\_*].|\[[^]]*\]', "", number_format)


@functools.lru_cache(maxsize=256)
def _unit(number_format: str) -> str:
    """Return the percent or currency sign that a format shows, or "" if it has none."""
    if "%" in _codes(number_format):
        return "%"
    # [$€-407] is a sign with a locale, [$-407] a locale alone, and _€ a space of that width.
    shown = re.sub(r"\[\$([^]-]*)[^]]*\]|\[[^]]*\]|[_*].|[\\\"]", r"\1", number_format)
    match = re.search(CURRENCY, shown)
    if match is None:
        return ""
    return match[0]
