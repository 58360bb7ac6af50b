"""One system, running in this process: draw from it, check what it gives, and keep the rest."""

import sys
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from itertools import repeat
from typing import Any

import numpy as np

from seqsel.core import observations
from seqsel.core.records import Record
from seqsel.core.settings import Name, Settings
from seqsel.core.short_blocks import ShortBlocks
from seqsel.core.usable import SCALAR_TYPES, all_usable
from seqsel.errors import ModelError, ModelInputError, ObservationError, SeqselError
from seqsel.instruments import CannotMatch
from seqsel.runtime.buffer import Buffer, OutputEnded, checksum
from seqsel.runtime.report import Report
from seqsel.store.troubles import DamagedStore
from seqsel.support.arrays import Floats

SLICE_SECONDS = 0.1
"""How long to simulate before letting progress be shown, a trace be saved or Ctrl-C be heard."""
_MAX_CHUNK = 1 << 16
_PACE_TRUSTED_FOR = 32
"""So many times the observations that a system has given."""
_MAX_EMPTY_BLOCKS = 100_000


class NotReproduced(ModelError):
    """A system was rebuilt from its seed, and is not the same."""


def not_reproduced(name: Name) -> NotReproduced:
    """Return that error for a system."""
    return NotReproduced(
        f"System {name!r} was run again from its seed, and gave other observations than before. "
        "Either the model has changed, or it keeps state from an earlier run, or it has "
        "randomness that the seed does not reach, such as default_rng() without a seed.",
        name,
    )


class Source(Buffer, ABC):
    """What replications and one long run have in common."""

    def __init__(self, name: Name, settings: Settings, warnings: dict[str, int]) -> None:
        super().__init__()
        self.name = name
        self.warnings = warnings
        """Each with the number of observations that came before its cause."""
        self.drawn = 0
        self.seconds_each = 0.0
        """How long an observation has taken of late; 0 if they come in blocks of their own."""
        self._settings = settings
        self._items: list[Any] = []
        """What is being drawn, and is not yet checked."""
        self._yields_records: bool | None = None
        self._yields_singly = False
        """Whether each item is one number or record, so that many can be drawn in one go."""
        self._last_length = 1
        """How many observations the latest item held."""
        self._chunk = 1
        """How many items to draw before the next look at the time."""
        self._empty_blocks = 0
        self._short_blocks = ShortBlocks()

    @property
    def surplus(self) -> int:
        """How many observations are at hand, unless they are only the rest of an array."""
        if len(self) < self._last_length:
            return 0
        return len(self)

    @property
    def seconds_saved(self) -> float:
        """How long the observations that came from a store took when they were made."""
        return 0.0

    def progress(self) -> int:
        """Return how many observations the system has given, even while it is running."""
        return self.drawn + len(self._items)

    @abstractmethod
    def report(self) -> Report:
        """Return what the system has shown besides its observations."""

    def lacks(self, wanted: int) -> bool:
        """Whether fewer than `wanted` observations are at hand, and more can be drawn."""
        return self.end is None and len(self) < wanted

    def fill(self, wanted: int) -> None:
        """Draw until `wanted` observations are at hand, the output ends or a time slice is up."""
        start = time.perf_counter()
        now = start
        while self.lacks(wanted):
            count = 1
            if self._yields_singly:
                count = min(self._chunk, wanted - len(self), self._most_at_once())
            before = self.drawn
            # The next runs may not be stored, so those that are count at their own length.
            began = now + self.seconds_saved
            self._draw(count)
            now = time.perf_counter()
            self._learn_pace(self.drawn - before, now + self.seconds_saved - began)
            if len(self) and (now - start > SLICE_SECONDS / 2 or len(self) >= _MAX_CHUNK):
                return

    def run_again(self, count: int, expected: int) -> None:
        """Pass the first `count` observations, which must have the `expected` checksum."""
        total = 0
        while count and (len(self) or self.end is None):
            self.fill(count)
            if len(self):
                values = self.pop(count)
                total += int(checksum(values))
                count -= len(values)
        if count and not isinstance(self.end, OutputEnded):
            return
        if count or total % 2**64 != expected:
            self.close()
            self.end = not_reproduced(self.name)

    def close(self) -> None:
        """Release all that it holds."""
        self.values = observations.NOTHING
        self.position = 0

    @abstractmethod
    def _extend(self, items: list[Any], count: int) -> None:
        """Append the next `count` items of the system's output, or fewer if that ends."""

    @abstractmethod
    def _advice_on_value(self, error: ObservationError) -> list[str]: ...

    def _advice_on_error(self, error: BaseException) -> str:
        return ""

    def _advice_on_ending(self) -> str:
        return ""

    def _most_at_once(self) -> int:
        return sys.maxsize

    def _learn_pace(self, count: int, seconds: float) -> None:
        seconds_each = max(seconds, 1e-9) / max(1, count)
        if self._yields_singly:
            self.seconds_each = seconds_each
        affordable = min(SLICE_SECONDS / 2 / seconds_each, _PACE_TRUSTED_FOR * self.drawn)
        self._chunk = max(1, min(int(affordable), _MAX_CHUNK))

    def _draw(self, count: int) -> None:
        items = self._items
        error = None
        try:
            self._extend(items, count)
        except (Exception, SystemExit) as raised:
            error = raised
        finally:
            self._items = []
            if items:
                self._accept(items)
        if self.end is None and error is not None:
            self.end = self._failure(error)
        elif self.end is None and len(items) < count:
            self.end = self._ending()

    def _copied(self, output: Iterator[Any]) -> Iterator[Any]:
        """Return the output with each record copied at once, since a model may yet change it."""
        if not self._yields_records:
            return output
        return map(observations.as_record, output, repeat(self._settings.wanted))

    def _accept(self, items: list[Any]) -> None:
        """Check and keep items, up to the first bad observation."""
        kinds = set(map(type, items))
        wanted = self._settings.wanted
        self._yields_singly = kinds <= SCALAR_TYPES or kinds == {Record}
        if self._yields_singly:
            self._keep(*self._read_singles(items, kinds))
            self._last_length = 1
            self._empty_blocks = 0
            return
        for item in items:
            values, error = observations.read(item, self.name, self.drawn, wanted)
            self._note_block(values)
            self._keep(values, error)
            if self.end is not None:
                return

    def _read_singles(
        self, items: list[Any], kinds: set[type]
    ) -> tuple[Floats, ObservationError | None]:
        wanted = self._settings.wanted
        if kinds == {float} and not any(wanted):
            values = np.fromiter(items, float, len(items))
            if all_usable(values):
                return values, None
        return observations.read(items, self.name, self.drawn, wanted)

    def _keep(self, values: Floats, error: ObservationError | None) -> None:
        """Add `values` to the buffer. The output ends at any `error`."""
        are_records = values.dtype.names is not None
        if len(values) and self._yields_records not in (None, are_records):
            said = "no record, as others were"
            if are_records:
                said = "a record, after plain numbers"
            message = f"Observation {self.drawn + 1} of system {self.name!r} is {said}."
            values = observations.NOTHING
            error = ObservationError(message, self.name)
        elif len(values):
            self._yields_records = are_records
        self.push(values)
        self.drawn += len(values)
        if error is not None:
            self.end = self._with_advice(error)

    def _note_block(self, values: Floats) -> None:
        """Look out for blocks that are always empty, or are really records."""
        self._last_length = len(values)
        if len(values):
            self._empty_blocks = 0
        else:
            self._empty_blocks += 1
        if self._empty_blocks > _MAX_EMPTY_BLOCKS:
            problem = "It yields one empty block after another, and no observation."
            self.end = self._failure(ModelError(problem))
        elif not values.dtype.names:
            warning = self._short_blocks.warning(values)
            if warning:
                self.warnings[warning] = self.progress()

    def _with_advice(self, error: ObservationError) -> ObservationError:
        advised = ObservationError(" ".join([str(error), *self._advice_on_value(error)]), self.name)
        advised.infinity = error.infinity
        return advised

    def _ending(self) -> OutputEnded:
        count = f"{self.drawn:,} observations"
        if self.drawn == 1:
            count = "1 observation"
        text = f"The output of {self.name} ended after {count}. {self._advice_on_ending()}"
        return OutputEnded(text.strip())

    def _failure(self, error: BaseException) -> SeqselError:
        if isinstance(error, CannotMatch | DamagedStore):
            return error
        if isinstance(error, ObservationError) and error.system is None:
            error.args = (f"Observation {self.drawn + 1} of system {self.name!r} {error}",)
            return self._with_advice(error)
        said = str(error)
        if not isinstance(error, SeqselError):
            said = f"{type(error).__name__}: {error}"
        kind = ModelError
        if isinstance(error, ModelInputError):
            kind = ModelInputError
        opening = f"System {self.name!r} failed at observation {self.drawn + 1:,}."
        failure = kind(f"{opening} {said}{self._advice_on_error(error)}", self.name)
        failure.__cause__ = error
        return failure
