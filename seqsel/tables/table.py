"""A table of recorded output, from a file or a frame, and the role of each of its columns."""

import re
from collections.abc import Hashable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from seqsel.support import checks
from seqsel.support.arrays import Flags, Floats, Indices
from seqsel.tables.choices import Choices, Readings, UnclearError

MOST_LABELS = 2000
# This makes unusual spaces ordinary ones, and deletes those that have no width.
SPACES = str.maketrans("\xa0\u2007\u2009\u202f", "    ", "\u200b\ufeff")
# These are the first two forms of a cell. Each higher one stands for a unit, such as percentages.
PLAIN = 0
TEXT = 1
_MOST_LISTED = 8


def listed(names: Iterable[Hashable]) -> str:
    """Write out the first few `names`. A column stands for its name."""
    shown = []
    for name in names:
        if isinstance(name, Column):
            name = name.name
        shown.append(f"{name!r:.60}")
    text = ", ".join(shown[:_MOST_LISTED])
    if len(shown) > _MOST_LISTED:
        text += f" and {len(shown) - _MOST_LISTED:,} more"
    return text


@dataclass(kw_only=True, eq=False)
class Column:
    """One column's cells, as numbers, and also as labels if few of them differ."""

    name: Hashable
    numbers: Floats
    """Each cell's number, or NaN if it is missing or text."""
    forms: NDArray[np.uint8]
    """Each cell's form, which is a position in `examples`. A missing cell is `PLAIN`."""
    examples: dict[str, str] = field(default_factory=lambda: {"": "", "text": ""})
    """The first cell in each unit. "" and "text" come first, for the forms `PLAIN` and `TEXT`."""
    bracketed: str | None = None
    """A cell whose brackets were read as a minus."""
    stated_unit: str = ""
    """The column's cell in a row of units."""
    labels: Sequence[Hashable] = ()
    """The different cells; empty if there are more than `MOST_LABELS`."""
    codes: NDArray[np.int16] | None = None
    """Each cell's position in `labels`; None if there are more than `MOST_LABELS`."""

    @property
    def values(self) -> Floats:
        """The numbers, without the cells that have none."""
        return self.numbers[~np.isnan(self.numbers)]

    @cached_property
    def filled(self) -> int:
        """How many cells hold a number or text."""
        return int(np.count_nonzero((self.forms == TEXT) | ~np.isnan(self.numbers)))

    @cached_property
    def is_text(self) -> bool:
        """Whether more than half of the filled cells are text."""
        return 2 * len(self.values) < self.filled

    @cached_property
    def units(self) -> dict[str, int]:
        """The first row in each unit. The unit "" is that of plain numbers other than 0."""
        shows_unit = (self.forms > TEXT) | (np.abs(self.numbers) > 0)
        first_rows = {}
        for form, unit in enumerate(self.examples):
            is_in_unit = shows_unit & (self.forms == form)
            if is_in_unit.any():
                first_rows[unit] = int(is_in_unit.argmax())
        return first_rows

    @cached_property
    def levels(self) -> Indices:
        """A number from 0 up for each cell, which is the same for equal cells."""
        if self.codes is None:
            _, levels = np.unique(self.numbers, return_inverse=True)
        else:
            _, levels = np.unique(self.codes, return_inverse=True)
        return levels

    def text(self, row: int) -> str:
        """Return a cell as it was written, or one of the same form if its text was not kept."""
        if self.codes is not None:
            return str(self.labels[self.codes[row]])
        example = list(self.examples.values())[self.forms[row]]
        return example or f"{self.numbers[row]:g}"

    def matches(self, value: object) -> Flags:
        """Say which cells equal `value`, as a number or else as a label."""
        with suppress(ValueError):
            is_equal = np.asarray(self.numbers == float(str(value)))
            if is_equal.any():
                return is_equal
        label = checks.look_up(f"{self.name!r} of", str(value).translate(SPACES), self.labels)
        return np.asarray(self.codes == self.labels.index(label))

    def take(self, rows: Flags) -> "Column":
        """Return a column of only these `rows`, with only the labels that they use."""
        part = replace(self, numbers=self.numbers[rows], forms=self.forms[rows])
        if self.codes is not None:
            used, codes = np.unique(self.codes[rows], return_inverse=True)
            part.labels = [self.labels[code] for code in used]
            part.codes = codes.astype(np.int16)
        return part


@dataclass
class Table:
    """Columns of equal length, with what has been decided about them so far."""

    columns: list[Column]
    lines: Indices
    """For each row, its line in the file or its place in the frame, counted from 1."""
    choices: Choices
    source: str | None = None
    """The name of the file; None for a frame or an array."""
    has_header: bool = True
    roles: dict[Column, str] = field(default_factory=dict)
    """What each column is taken for. The module `roles` lists the possible roles."""
    notes: list[str] = field(default_factory=list)

    @property
    def measures(self) -> list[Column]:
        """The columns of observations: those that the user chose, or else those that look so."""
        return self.having("chosen") or self.having("measure")

    def having(self, *roles: str) -> list[Column]:
        """Return the columns that have one of `roles`. One that has no role yet is "unknown"."""
        return [column for column in self.columns if self.roles.get(column, "unknown") in roles]

    def named(self, *names: Hashable) -> list[Column]:
        """Return the columns of these names. Letter case counts only where it tells two apart."""
        folded = {column.name: str(column.name).casefold() for column in self.columns}
        columns = []
        for name in names:
            alike = [heading for heading in folded if folded[heading] == str(name).casefold()]
            if len(alike) == 1:
                heading = alike[0]
            else:
                heading = checks.look_up("column", name, folded)
            columns += [column for column in self.columns if column.name == heading]
        return columns

    def give(self, role: str, columns: Iterable[Column]) -> None:
        """Give `role` to each of `columns`, in place of any that it had."""
        self.roles |= dict.fromkeys(columns, role)

    def keep(self, rows: Flags, note: str) -> None:
        """Drop all but these `rows`, and tell the user so with `note`."""
        self.columns = [column.take(rows) for column in self.columns]
        self.lines = self.lines[rows]
        self.notes.append(note)

    def error(
        self,
        problem: str,
        remedy: str = "",
        readings: Readings | None = None,
        row: int | None = None,
    ) -> UnclearError:
        """Return an error with the place, the `problem`, and the ways to settle it.

        Write `remedy` with the command's flags. For a frame, they are turned into arguments.
        """
        if self.source is None:
            remedy = re.sub(r"--(column|by|ignore)", r"\1=", remedy)
            if "--" in remedy or self.choices.kind != "system":
                remedy = "Pass a mapping from each name to its values."
        return UnclearError(f"{self._place(row)}: {problem} {remedy}".rstrip(), readings)

    def _place(self, row: int | None) -> str:
        if row is None:
            return self.source or "The table"
        if self.source is None:
            return f"Row {self.lines[row]} of the table"
        return f"{self.source}, line {self.lines[row]}"

    def ending(self, dropped: Flags, premise: str = "the data end above it") -> Readings:
        """Return the reading that ends a file above the `dropped` rows, if there can be one.

        There is none for a frame, if no row would be left, or if a kept row follows a dropped one.
        """
        kept = int(np.count_nonzero(~dropped))
        if not self.source or not kept or dropped[:kept].any():
            return {}
        return {premise: {"last_line": int(self.lines[kept - 1])}}
