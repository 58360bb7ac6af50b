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
SPACES = str.maketrans("\xa0\u2007\u2009\u202f", "    ", "\u200b\ufeff")


def listed(names: Iterable[Hashable]) -> str:
    """Write out the first few `names`, or those of columns."""
    shown = [f"{name.name if isinstance(name, Column) else name!r:.60}" for name in names]
    return ", ".join(shown[:8]) + (f" and {len(shown) - 8:,} more" if len(shown) > 8 else "")


@dataclass(kw_only=True, eq=False)
class Column:
    """One column's cells: as numbers, NaN where there is none, and as labels if they are few."""

    name: Hashable
    numbers: Floats
    forms: NDArray[np.uint8]  # Each cell's unit as a position in `examples`: 0 none, 1 text.
    examples: dict[str, str] = field(default_factory=lambda: {"": "", "text": ""})
    bracketed: str | None = None  # A cell whose brackets were read as a minus.
    stated_unit: str = ""  # Its cell in a row of units.
    labels: Sequence[Hashable] = ()
    codes: NDArray[np.int16] | None = None  # Positions in `labels`; None past `MOST_LABELS`.

    @property
    def values(self) -> Floats:
        return self.numbers[~np.isnan(self.numbers)]

    @cached_property
    def filled(self) -> int:
        return int(np.count_nonzero((self.forms == 1) | ~np.isnan(self.numbers)))

    @cached_property
    def is_text(self) -> bool:
        return 2 * len(self.values) < self.filled

    @cached_property
    def units(self) -> dict[str, int]:
        """The first row in each unit; "" is that of plain numbers other than 0."""
        shown = (self.forms > 1) | (np.abs(self.numbers) > 0)
        rows = {unit: shown & (self.forms == form) for form, unit in enumerate(self.examples)}
        return {unit: int(flags.argmax()) for unit, flags in rows.items() if flags.any()}

    @cached_property
    def levels(self) -> Indices:
        """A number from 0 up for each different cell."""
        return np.unique(self.numbers if self.codes is None else self.codes, return_inverse=True)[1]

    def text(self, row: int) -> str:
        """Return a cell as it was written, or else one like it."""
        example = list(self.examples.values())[self.forms[row]] or f"{self.numbers[row]:g}"
        return example if self.codes is None else str(self.labels[self.codes[row]])

    def matches(self, value: object) -> Flags:
        """Say which cells equal `value`, as a number or else as a label."""
        with suppress(ValueError):
            if (equal := np.asarray(self.numbers == float(str(value)))).any():
                return equal
        label = checks.look_up(f"{self.name!r} of", str(value).translate(SPACES), self.labels)
        return np.asarray(self.codes == self.labels.index(label))

    def take(self, rows: Flags) -> "Column":
        part = replace(self, numbers=self.numbers[rows], forms=self.forms[rows])
        if self.codes is not None:
            used, codes = np.unique(self.codes[rows], return_inverse=True)
            part.labels, part.codes = [self.labels[code] for code in used], codes.astype(np.int16)
        return part


@dataclass
class Table:
    """Columns of equal length, and the line of the file or the row of the frame of each row."""

    columns: list[Column]
    lines: Indices
    choices: Choices
    source: str | None = None
    has_header: bool = True
    roles: dict[Column, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @property
    def measures(self) -> list[Column]:
        return self.having("chosen") or self.having("measure")

    def having(self, *roles: str) -> list[Column]:
        return [column for column in self.columns if self.roles.get(column, "unknown") in roles]

    def named(self, name: Hashable) -> list[Column]:
        names = {column.name: str(column.name).casefold() for column in self.columns}
        alike = [each for each in names if names[each] == str(name).casefold()]
        known = alike[0] if len(alike) == 1 else checks.look_up("column", name, names)
        return [column for column in self.columns if column.name == known]

    def give(self, role: str, columns: Iterable[Column]) -> None:
        self.roles |= dict.fromkeys(columns, role)

    def keep(self, rows: Flags, note: str) -> None:
        self.columns, self.lines = [c.take(rows) for c in self.columns], self.lines[rows]
        self.notes.append(note)

    def error(
        self, problem: str, remedy: str = "", readings: Readings | None = None, row: int = -1
    ) -> UnclearError:
        """Return an error with the place, the `problem`, and the ways to settle it."""
        place = self.source if row < 0 else f"{self.source}, line {self.lines[row]}"
        if self.source is None:
            place = "The table" if row < 0 else f"Row {self.lines[row]} of the table"
            remedy = re.sub(r"--(column|by|ignore)", r"\1=", remedy)
            if "--" in remedy or self.choices.kind != "system":
                remedy = "Pass a mapping from each name to its values."
        return UnclearError(f"{place}: {problem} {remedy}".rstrip(), readings)

    def ending(self, rest: Flags, premise: str = "the data end above it") -> Readings:
        """Return the reading that ends a file above the `rest`, unless data follow them."""
        is_end = self.source and not rest[0] and rest[rest.argmax() :].all() == rest.any()
        return {premise: {"last_line": int(self.lines[~rest][-1])}} if is_end else {}
