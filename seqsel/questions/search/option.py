"""One option of a search, and the values that it may take.

Numbers have an order, so a step leads to the next one. Any other values are names, and each of
those is a step from all the others. The rest of the search knows a value only by its place.
"""

import bisect
import itertools
import math
from collections.abc import Iterable, Sequence
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

from seqsel.adapters.grids import written, written_apart
from seqsel.errors import InputError
from seqsel.support import checks

MAX_NUMBERS = 1_000_000
MAX_NAMES = 100
"""The most values of one option. Each name is a neighbour of all the others."""


class Option:
    """One option's values. Numbers are put in order."""

    def __init__(self, name: object, values: object) -> None:
        if not isinstance(name, str):
            raise InputError(f"The keys of over= are the names of options, not {name!r}")
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise InputError(f"over= needs a list of values for each option: {name}=[{values!r}]")
        self.name = name
        self.values: Sequence[Any]
        self.is_ordered = True
        if isinstance(values, range):
            self.values = values[: MAX_NUMBERS + 1]
        else:
            self.values = list(itertools.islice(values, MAX_NUMBERS + 1))
            kinds = set(map(type, self.values))
            self.is_ordered = all(issubclass(kind, Real | Decimal) for kind in kinds)
        self.size = len(self.values)
        self._check_size()
        self._put_in_order(is_set=isinstance(values, set | frozenset))
        self._texts: list[str] = []
        if not self.is_ordered:
            self._texts = written_apart(self.values)
        self.looks_like_bounds = self._could_be_bounds(values)
        """Whether it was given as other libraries take a range, which here means two values."""

    @property
    def is_a_choice(self) -> bool:
        """Whether its values are names, or yes and no."""
        return not self.is_ordered or isinstance(self.values[0], bool)

    @property
    def has_fractions(self) -> bool:
        """Whether there is a float among its first values."""
        return any(isinstance(value, float) for value in self.values[:99])

    def text(self, place: int) -> str:
        """Return how one of its values is written."""
        if self.is_ordered:
            return written(self.values[place])
        return self._texts[place]

    def _check_size(self) -> None:
        most = MAX_NAMES
        if self.is_ordered:
            most = MAX_NUMBERS
        is_too_long = self.size > most and not self.is_ordered
        if is_too_long and any(isinstance(value, Real | Decimal) for value in self.values):
            odd = next(value for value in self.values if not isinstance(value, Real | Decimal))
            raise InputError(
                f"The option {self.name} has the value {odd!r}, which is no number, so its values "
                f"have no order, and it can have only {most:,}. Give a number in its place."
            )
        if not 0 < self.size <= most:
            raise InputError(f"The option {self.name} must have from 1 to {most:,} values")

    def _put_in_order(self, is_set: bool) -> None:
        if isinstance(self.values, range):
            if self.values.step < 0:
                self.values = self.values[::-1]
            return
        if self.is_ordered:
            self.values = sorted(self.values)
            distinct = set(self.values)
        else:
            distinct = set(written_apart(self.values))
            if is_set:
                # A set of names has no order that would be the same in the next run.
                self.values = sorted(self.values, key=written)
        if len(distinct) < self.size:
            raise InputError(f"The option {self.name} has the same value twice")

    def _could_be_bounds(self, given: object) -> bool:
        if type(given) is not tuple or self.size != 2 or self.is_a_choice:
            return False
        low, high = self.values
        return not (isinstance(low, Integral) and high == low + 1)

    def around(self, place: int, step: int) -> list[int]:
        """Return the places a step down and up, or those of all the other names."""
        if not self.is_ordered:
            return [other for other in range(self.size) if other != place]
        step = max(1, min(step, self.size // 4))
        near = max(0, place - step), min(self.size - 1, place + step)
        return [other for other in near if other != place]

    def place_of(self, value: Any) -> int | None:
        """Return the place of a value among those of this option, if it is there."""
        if not self.is_ordered:
            for place, own in enumerate(self.values):
                if own is value:
                    return place
            if written(value) in self._texts:
                return self._texts.index(written(value))
        elif isinstance(value, Real | Decimal):
            # A step of 0.1 seldom lands on the very number that the user would write.
            above = bisect.bisect_left(self.values, value)
            for place in (above, above - 1):
                if 0 <= place < self.size and math.isclose(
                    self.values[place], value, rel_tol=1e-12
                ):
                    return place
        return None

    def look_up(self, value: object) -> int:
        """Return the place of a value that the user has given, or raise an error with a hint."""
        place = self.place_of(value)
        if place is not None:
            return place
        texts = written_apart(self.values[:1000])
        return texts.index(checks.look_up(f"value of {self.name} like", written(value), texts))
