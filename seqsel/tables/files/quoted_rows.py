"""Recognise a CSV file whose rows a spreadsheet has each put in one pair of quotation marks.

A spreadsheet that expects another delimiter opens such a file with each row in a single cell. When
it saves the file again, it quotes that cell and doubles the quotation marks inside. No option can
read the result, so the user is told the cause.
"""

import csv
import re

from seqsel.errors import InputError
from seqsel.tables.files.cells import is_number, is_word

# The spreadsheet may have added empty cells after the one that holds the row.
_ONE_QUOTED_CELL = re.compile(r'"((?:[^"]|"")*)"[,;\t]*')
_DELIMITERS = "\t;|,"


def refuse_quoted_rows(lines: dict[int, str], source: str) -> None:
    """Refuse a file if its first `lines`, given by their numbers, show rows that are quoted whole.

    A title may be quoted whole too, so one such line is no proof. Either most lines are like that,
    or one has doubled quotation marks and as many cells inside as the last line has.
    """
    quoted = {}
    for number, line in lines.items():
        inside = _inside_quotes(line)
        if inside is not None and not is_number(inside):
            quoted[number] = inside
    if not quoted:
        return
    last = max(lines)
    last_row = quoted.get(last, lines[last].strip())
    if is_number(last_row):
        return  # The file has one column, and any comma is part of a number.

    for delimiter in _DELIMITERS:
        last_cells = _cells(last_row, delimiter)
        if len(last_cells) < 2 or all(map(is_word, last_cells)):
            continue
        rows = []
        for number, inside in quoted.items():
            # A quoted label that empty cells follow is an ordinary row of this table.
            is_label = lines[number].strip(" \n").endswith(delimiter)
            if not is_label and len(_cells(inside, delimiter)) == len(last_cells):
                rows.append(number)
        if 2 * len(rows) > len(lines) or any('"' in quoted[number] for number in rows):
            raise InputError(
                f"{source}, line {rows[0]}: The whole row is inside one pair of quotation marks. "
                "Excel and other spreadsheets do that when they save a CSV file that they opened "
                "with the wrong delimiter. Use the original file, or split the rows with Text to "
                "Columns and save it again."
            )


def _inside_quotes(line: str) -> str | None:
    """Return the text of a line that is one quoted cell, and None for any other line."""
    match = _ONE_QUOTED_CELL.fullmatch(line.strip())
    if match is None:
        return None
    return match[1].replace('""', '"')


def _cells(row: str, delimiter: str) -> list[str]:
    return [cell.strip() for cell in next(csv.reader([row], delimiter=delimiter), [])]
