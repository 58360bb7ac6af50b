"""Split a text file into rows of cells.

The delimiter is the one that splits the first lines into numbers. Counting characters would not
do, because a comma or a space may as well be part of a number.
"""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import islice, takewhile
from typing import Any

from seqsel.errors import InputError
from seqsel.tables.choices import Choices, UnclearError
from seqsel.tables.files.cells import Row, is_number
from seqsel.tables.files.decoding import encoding_of
from seqsel.tables.files.quoted_rows import refuse_quoted_rows

# A character that no text holds, so that each line is one cell.
_NONE = "\x1f"
# In order of preference: a semicolon or a tab is seldom there for any other reason.
DELIMITERS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " ", "none": _NONE}
_SAMPLE_LINES = 200
_SAMPLE_WIDTH = 2000
# In "3.5 kg,4.5 kg" the spaces are not what separates the cells.
_BEFORE_NUMBER = re.compile(r"[,;|]-?\d[\d.]*$")
_MARKUP = re.compile(r'\s*(?:(?P<JSON>[\[{]\s*(?:[\[{"]|$)|\[[-\d.]+,)|(?P<XML><(?:[?!]|html)))')
_UNSPLIT_NUMBERS = re.compile(r"(?=.*[,;|\s])[-+\d.,;|\seE]+")


class TextRows:
    """The rows of a text file. They can be gone through more than once."""

    def __init__(self, data: bytes, source: str, given: Choices) -> None:
        self._data = data
        self._source = source
        self._encoding, self.notes = encoding_of(data, source, given.encoding)
        self.length = max(data.count(b"\n"), data.count(b"\r"))
        self.empty_rows = 0

        filled_lines = (line for line in self._lines() if line.strip())
        sample = list(islice(filled_lines, _SAMPLE_LINES))
        _refuse_markup(sample, source)
        refuse_quoted_rows(self._first_lines(given), source)
        declared = _declared_delimiter(sample)
        self._first_line = 1
        if declared is not None:
            self._first_line = 2

        if given.delimiter is not None:
            named = given.delimiter
        elif declared is not None:
            named = declared
        else:
            named = _detect([line[:_SAMPLE_WIDTH] for line in sample], source, given)
        self.delimiter = _as_character(named)
        self.description = _describe(self.delimiter)

    def __iter__(self) -> Iterator[Row]:
        """Yield the rows that are not empty, and count the empty ones that come before any."""
        reader = _split(self._lines(), self.delimiter)
        self.empty_rows = 0
        empty_since_last_row = 0
        line = 0
        try:
            for cells in reader:
                start = line + 1
                line = reader.line_num
                if not "".join(cells).strip():
                    empty_since_last_row += 1
                elif start >= self._first_line:
                    self.empty_rows += empty_since_last_row
                    empty_since_last_row = 0
                    yield start, cells
        except csv.Error as error:
            problem = f"{self._source}, line {line + 1}: Cannot split this into cells ({error})."
            remedy = "Is a quotation mark left open, or is --delimiter needed?"
            raise InputError(f"{problem} {remedy}") from None

    def _first_lines(self, given: Choices) -> dict[int, str]:
        """Return the first filled lines by their numbers, within any limits that the user gave."""
        lines = {}
        for number, line in enumerate(islice(self._lines(), given.last_line), 1):
            if line.strip() and number >= (given.header or 0):
                lines[number] = line[:_SAMPLE_WIDTH]
            if len(lines) == _SAMPLE_LINES:
                break
        return lines

    def _lines(self) -> Iterator[str]:
        text = io.TextIOWrapper(io.BytesIO(self._data), self._encoding)
        yield text.readline().lstrip("\ufeff")
        yield from text


def _refuse_markup(sample: list[str], source: str) -> None:
    """Refuse a file that starts as JSON or XML does."""
    if not sample:
        return
    markup = _MARKUP.match(sample[0])
    if markup:
        raise InputError(f"{source} holds {markup.lastgroup}, not a table. Save its data as CSV.")


def _declared_delimiter(sample: list[str]) -> str | None:
    """Return the delimiter from a first line such as "sep=;", which Excel obeys too."""
    if not sample:
        return None
    declaration = re.fullmatch(r'"?sep=(.)"?', sample[0].strip(" \r\n"))
    if declaration is None:
        return None
    return declaration[1]


def _as_character(named: str) -> str:
    """Return the delimiter that is given by its name or as itself, or refuse it."""
    delimiter = DELIMITERS.get(named, named.replace("\\t", "\t"))
    if len(delimiter) != 1 or delimiter in '"\r\n':
        known = ", ".join(DELIMITERS)
        raise InputError(f"--delimiter must be one character or one of {known}, not {named!r}")
    return delimiter


def _describe(delimiter: str) -> str:
    if delimiter == _NONE:
        return "one value a line"
    names = {character: name for name, character in DELIMITERS.items()}
    return f"{names.get(delimiter, repr(delimiter))}-separated"


def _detect(sample: list[str], source: str, given: Choices) -> str:
    """Return the delimiter that splits the lines of `sample` best."""
    clean_rows = {}
    for delimiter in DELIMITERS.values():
        clean_rows[delimiter] = sum(_is_split_well(line, delimiter) for line in sample)
    most = max(clean_rows.values())
    # Two clean rows are enough, since one column may go on alone for the rest of the sample.
    best = next(delimiter for delimiter, count in clean_rows.items() if count >= min(most, 2))

    # A line that is one number as it stands may mean that the file has a single column.
    lines = [line.strip() for line in sample]
    above = list(takewhile(lambda line: not is_number(line.strip('"')), lines))
    from_lone_number = lines[len(above) :]
    if not from_lone_number:
        if most:
            return best
        # Without one clean row, any delimiter that is there leads to the clearest message.
        return _any_delimiter_in("".join(lines[-3:]))
    if any(_has_only_numbers(line, best) for line in above):
        return best
    name_count = len(next(_split(above[-1:], best), []))
    if _is_one_column(from_lone_number, name_count, best, source, given):
        return _NONE
    return best


def _any_delimiter_in(text: str) -> str:
    for delimiter in "\t;|,":
        if delimiter in text:
            return delimiter
    return _NONE


def _has_only_numbers(line: str, delimiter: str) -> bool:
    """Whether `delimiter` splits `line` into several numbers and nothing else."""
    cells = [cell.strip() for cell in line.split(delimiter) if cell.strip()]
    return len(cells) > 1 and all(map(is_number, cells))


def _is_one_column(
    lines: list[str], name_count: int, delimiter: str, source: str, given: Choices
) -> bool:
    """Whether `lines`, the first of which is a lone number, are one column. Ask if that is unclear.

    The other possibility is that `delimiter` splits them: a wider table looks the same where only
    one column is filled, and 1,5 may be two cells. `name_count` is the number of cells into which
    `delimiter` splits the line above them, or 0 if there is no such line.
    """
    splittable = [line for line in lines if _is_split_well(line, delimiter)]
    if not splittable:
        return True
    if not all(map(is_number, splittable)):
        return delimiter == " " and 2 * len(splittable) <= len(lines)

    # Each line that could be split could also be read as one number.
    if name_count == 1:
        return True
    if delimiter == "," and not name_count and given.decimal is not None:
        return True
    if name_count and (delimiter == "," or all(len(line.split()) == name_count for line in lines)):
        return False
    delimiter_name = "space"
    if delimiter == ",":
        delimiter_name = "comma"
    readings = {"it is one": {"delimiter": "none"}, "it is two": {"delimiter": delimiter_name}}
    raise UnclearError(f"{source}: {splittable[0]!r} could be one number or two.", readings)


def _split(lines: Iterable[str], delimiter: str) -> Any:
    """Return a `csv.reader` of the cells in `lines`."""
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    elif delimiter == _NONE:
        # This is how pandas writes a missing value that is alone on its line.
        lines = ("NA" if line == '""\n' else line for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _is_split_well(line: str, delimiter: str) -> bool:
    """Whether `delimiter` gives several cells, with a number and no jumble of numbers."""
    row: list[str] = next(_split([line], delimiter), [])
    cells = [cell.strip() for cell in row if cell.strip()]
    words = [cell for cell in cells if not is_number(cell)]
    if delimiter == " " and any(map(_BEFORE_NUMBER.search, words)):
        return False
    return len(cells) > max(1, len(words)) and not any(map(_UNSPLIT_NUMBERS.fullmatch, words))
