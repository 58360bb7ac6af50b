"""What the user can say about a file or a frame, and the error that asks for more."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from seqsel.errors import InputError

Readings = dict[str, dict[str, Any]]
"""The ways to read a table, the likeliest first.

Each key is a premise, such as "it is data". Its value holds the options that say so.
"""


@dataclass(frozen=True, kw_only=True)
class Choices:
    """Each of these overrides a guess. They are named after the flags."""

    column: Sequence[Hashable] = ()
    by: Sequence[Hashable] = ()
    run: Sequence[Hashable] = ()
    ignore: Sequence[Hashable] = ()
    where: Mapping[Hashable, Sequence[Hashable]] = field(default_factory=dict)
    skip_gaps: bool = False
    systems_in: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: int | None = None
    last_line: int | None = None
    sheet: str | None = None
    kind: str = "series"  # What the caller takes each series for: "system", "run" or "measure".


class UnclearError(InputError):
    """A table cannot be read as it is, though one of `readings` may settle that."""

    def __init__(self, problem: str, readings: Readings | None = None) -> None:
        super().__init__(problem)
        self.readings = readings or {}

    def advised(self, write: Callable[[dict[str, Any]], str]) -> InputError:
        """Return the error with a command or a call for each reading, as `write` puts it."""
        message = str(self)
        for premise, options in self.readings.items():
            message += f"\nIf {premise}:\n  {write(options)}"
        return InputError(message)
