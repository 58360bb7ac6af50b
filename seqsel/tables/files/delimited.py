"""Split a text file into rows of cells."""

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

# A character that no text holds, so that each line is one cell.
_NONE = "\x1f"
# In order of preference: a semicolon or a tab is seldom there for any other reason.
DELIMITERS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " ", "none": _NONE}
_SAMPLE_LINES, _SAMPLE_WIDTH = 200, 2000
# In "3.5 kg,4.5 kg" the spaces are not what separates the cells.
_BEFORE_NUMBER = re.compile(r"[,;|]-?\d[\d.]*$")
_MARKUP = re.compile(r'\s*(?:(?P<JSON>[\[{]\s*(?:[\[{"]|$)|\[[-\d.]+,)|(?P<XML><(?:[?!]|html)))')
_UNSPLIT_NUMBERS = re.compile(r"(?=.*[,;|\s])[-+\d.,;|\seE]+")


class TextRows:
    """The rows of a text file. They can be gone through more than once."""

    def __init__(self, data: bytes, source: str, given: Choices) -> None:
        self._data, self._source = data, source
        self._encoding, self.notes = encoding_of(data, source, given.encoding)
        self.length = max(data.count(b"\n"), data.count(b"\r"))
        sample = list(islice(filter(str.strip, self._lines()), _SAMPLE_LINES))
        if sample and (form := _MARKUP.match(sample[0])):
            raise InputError(f"{source} holds {form.lastgroup}, not a table. Save its data as CSV.")
        # Excel obeys a first line such as "sep=;".
        declared = re.fullmatch(r'"?sep=(.)"?', sample[0].strip(" \r\n")) if sample else None
        self._first_line = 2 if declared else 1
        named = given.delimiter if given.delimiter is not None else declared and declared[1]
        if named is None:
            named = _detect([line[:_SAMPLE_WIDTH] for line in sample], source, given)
        self.delimiter = DELIMITERS.get(named, named.replace("\\t", "\t"))
        if len(self.delimiter) != 1 or self.delimiter in '"\r\n':
            known = ", ".join(DELIMITERS)
            raise InputError(f"--delimiter must be one character or one of {known}, not {named!r}")
        name = next((k for k, v in DELIMITERS.items() if v == self.delimiter), repr(self.delimiter))
        self.description = "one value a line" if name == "none" else f"{name}-separated"

    def __iter__(self) -> Iterator[Row]:
        reader = _split(self._lines(), self.delimiter)
        self.empty_rows = waiting = line = 0  # Only empty rows that others follow are counted.
        try:
            for cells in reader:
                start, line = line + 1, reader.line_num
                if not "".join(cells).strip():
                    waiting += 1
                elif start >= self._first_line:
                    self.empty_rows, waiting = self.empty_rows + waiting, 0
                    yield start, cells
        except csv.Error as error:
            problem = f"{self._source}, line {line + 1}: Cannot split this into cells ({error})."
            remedy = "Is a quotation mark left open, or is --delimiter needed?"
            raise InputError(f"{problem} {remedy}") from None

    def _lines(self) -> Iterator[str]:
        text = io.TextIOWrapper(io.BytesIO(self._data), self._encoding)
        yield text.readline().lstrip("\ufeff")
        yield from text


def _detect(sample: list[str], source: str, given: Choices) -> str:
    """Return the delimiter that splits the lines of `sample` best."""
    scores = {d: sum(_is_split_well(line, d) for line in sample) for d in DELIMITERS.values()}
    top = max(scores.values())
    # Two clean rows are enough, since one column may go on alone for the rest of the sample.
    best = next(delimiter for delimiter, score in scores.items() if score >= min(top, 2))
    lines = list(map(str.strip, sample))
    above = list(takewhile(lambda line: not is_number(line.strip('"')), lines))
    if not (data := lines[len(above) :]):
        # Without one clean row, any delimiter that is there leads to the clearest message.
        return best if top else next((d for d in "\t;|," if d in "".join(lines[-3:])), _NONE)
    for line in above:
        cells = list(filter(None, map(str.strip, line.split(best))))
        if len(cells) > 1 and all(map(is_number, cells)):
            return best
    names = len(next(_split(above[-1:], best), []))
    return _NONE if _is_one_column(data, names, best, source, given) else best


def _is_one_column(data: list[str], names: int, best: str, source: str, given: Choices) -> bool:
    """Decide for lines that begin with a lone number, below a line of so many `names`."""
    # A wider table looks the same where only one column is filled, and 1,5 may be two cells.
    if not (split := [line for line in data if _is_split_well(line, best)]):
        return True
    if not all(map(is_number, split)):
        return best == " " and 2 * len(split) <= len(data)
    if names == 1 or (best == "," and not names and given.decimal is not None):
        return True
    if names and (best == "," or all(len(line.split()) == names for line in data)):
        return False
    two = "comma" if best == "," else "space"
    readings = {"it is one": {"delimiter": "none"}, "it is two": {"delimiter": two}}
    raise UnclearError(f"{source}: {split[0]!r} could be one number or two.", readings)


def _split(lines: Iterable[str], delimiter: str) -> Any:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    elif delimiter == _NONE:
        # This is how pandas writes a missing value that is alone on its line.
        lines = ("NA" if line == '""\n' else line for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _is_split_well(line: str, delimiter: str) -> bool:
    """Whether `delimiter` gives several cells, with a number and no jumble of numbers."""
    cells = [cell for cell in map(str.strip, next(_split([line], delimiter), [])) if cell]
    words = [cell for cell in cells if not is_number(cell)]
    if delimiter == " " and any(map(_BEFORE_NUMBER.search, words)):
        return False
    return len(cells) > max(1, len(words)) and not any(map(_UNSPLIT_NUMBERS.fullmatch, words))
