"""One system, running in this process."""

import time
from collections.abc import Iterable, Iterator, Sized
from contextlib import suppress
from itertools import islice, repeat
from typing import Any

import numpy as np

from seqsel.adapters import probe
from seqsel.adapters.replications import Replications, Replicator
from seqsel.adapters.systems import System
from seqsel.core import faults, observations, records
from seqsel.core.customers import totalled
from seqsel.core.records import Record
from seqsel.core.settings import Name, Settings
from seqsel.core.short_blocks import ShortBlocks
from seqsel.core.usable import SCALAR_TYPES, all_usable
from seqsel.errors import InputError, ModelError, ModelInputError, ObservationError, SeqselError
from seqsel.instruments.randomness.numpy_hooks import follow_rng
from seqsel.instruments.randomness.patches import Aliases
from seqsel.instruments.randomness.streams import Streams
from seqsel.runtime.buffer import Buffer, OutputEnded, checksum
from seqsel.runtime.streams import Stream
from seqsel.support.arrays import Floats

SLICE_SECONDS = 0.1
"""How long to simulate before letting progress be shown, a trace be saved or Ctrl-C be heard."""
_MAX_CHUNK = 1 << 16
_PACE_TRUSTED_FOR = 32
"""So many times the observations that a system has given."""
_MAX_EMPTY_BLOCKS = 100_000
_TO_SKIP = (
    'If some have no value, missing="skip" (for a script, --missing skip) passes over them, for '
    "that metric alone."
)
_TO_WAIT = (
    "If the record is filled in later, tell observe() to wait with ready=. If some never have that "
    'field, as with a wait for each class of customer, missing="skip" passes over them for that '
    "metric alone. To count callers who hang up, use a field that all have, such as a "
    "true-or-false `in_time`."
)


def not_reproduced(name: Name) -> ModelError:
    """Return the error for a system that was rebuilt from its seed, and is not the same."""
    return ModelError(
        f"System {name!r} was run again from its seed, and gave other observations than before. "
        "Either the model has changed, or it keeps state from an earlier run, or it has "
        "randomness that the seed does not reach, such as default_rng() without a seed.",
        name,
    )


class Source(Buffer):
    """Draws from a system, checks what it gives, and keeps what is not yet asked for."""

    def __init__(
        self, name: Name, system: System, stream: Stream, settings: Settings, aliases: Aliases = ()
    ) -> None:
        super().__init__()
        self.name, self._system, self.stream = name, system, stream
        self._settings, self._aliases = settings, aliases
        self.replicates = isinstance(system, Replications)
        self._iterator: Iterator[Any] | None = None
        self.probe = probe.Probe(
            settings.wanted, settings, drawn=lambda: self.drawn + len(self._items)
        )
        is_one_run = stream.is_matched and not self.replicates
        self.streams = Streams(stream.key.hex(), self.probe) if is_one_run else None
        """Those of one long run with matched numbers. Each replication has its own."""
        self.drawn = 0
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
        return len(self) if len(self) >= self._last_length else 0

    def lacks(self, wanted: int) -> bool:
        """Whether fewer than `wanted` observations are at hand, and more can be drawn."""
        return self.end is None and len(self) < wanted

    def fill(self, wanted: int) -> None:
        """Draw until `wanted` observations are at hand, the output ends or a time slice is up."""
        start, before, clocks = time.perf_counter(), self.drawn, self.probe.clocks
        while self.lacks(wanted):
            # The model must stand at exactly the count at which its clocks are due to be read.
            count = min(self._chunk, wanted - len(self), max(1, clocks.due - self.drawn))
            self._draw(count if self._yields_singly else 1)
            if self.drawn >= clocks.due:
                clocks.read(self.probe.environment, self.drawn)
            elapsed, drawn = max(time.perf_counter() - start, 1e-9), self.drawn - before
            affordable = min(drawn * SLICE_SECONDS / 2 / elapsed, _PACE_TRUSTED_FOR * self.drawn)
            self._chunk = max(1, min(int(affordable), _MAX_CHUNK))
            if len(self) and (elapsed > SLICE_SECONDS / 2 or len(self) >= _MAX_CHUNK):
                return

    def catch_up(self, count: int, expected: int, rerun: bool) -> None:
        """Pass the first `count` observations, which must have the `expected` checksum.

        Replications are skipped without being run, unless `rerun`.
        """
        if self.replicates and not rerun:
            self.seek(count).first_position = count
        else:
            self._run_again(count, expected)

    def _run_again(self, count: int, expected: int) -> None:
        total = 0
        while count and (len(self) or self.end is None):
            self.fill(count)
            if len(self):
                values = self.pop(count)
                total, count = total + int(checksum(values)), count - len(values)
        if count and not isinstance(self.end, OutputEnded):
            return
        if count or total % 2**64 != expected:
            self.values, self.position = observations.NOTHING, 0
            self.end = not_reproduced(self.name)

    def seek(self, position: int) -> Replicator:
        """Go on from replication number `position`, and return what runs them."""
        assert isinstance(self._system, Replications)
        if not isinstance(self._iterator, Replicator):
            token = probe.opening.set(self.probe)
            self._iterator = self._replicator(self._system)
            probe.opening.reset(token)
        self._iterator.position = self.drawn = position
        self.values, self.position, self.end = observations.NOTHING, 0, None
        return self._iterator

    def close(self) -> None:
        """Close the system's generator, and release all that it holds."""
        iterator, self._iterator, self.streams = self._iterator, None, None
        self.values, self.position, self.probe.environment = observations.NOTHING, 0, None
        # A system that is no longer needed cannot fail the run by how it tidies up.
        with suppress(Exception):
            getattr(iterator, "close", bool)()

    def _draw(self, count: int) -> None:
        items, error = self._items, None
        token = None if self.drawn else probe.opening.set(self.probe)
        try:
            items.extend(islice(self._output(), count))
        except (Exception, SystemExit) as raised:
            error = raised
        finally:
            if token is not None:
                probe.opening.reset(token)
            self._items = []
            if items:
                self._accept(items)
        if len(items) < count and self.end is None:
            self.end = self._ending() if error is None else self._failure(error)

    def _output(self) -> Iterator[Any]:
        if self._iterator is None:
            self._iterator = self._open()
        if self.probe.skips_missing or not self.drawn:
            return map(self._with_counts, self._iterator)
        if not self._yields_records:
            return self._iterator
        # A record is copied at once, since a model may go on to change it.
        return map(observations.as_record, self._iterator, repeat(self.probe.wanted))

    def _with_counts(self, item: Any) -> Any:
        """Return a record in which what is lacking counts for nothing, if the adapter says so."""
        if not self.probe.skips_missing or records.entries_of(item, self.probe.wanted) is None:
            return item
        return totalled(item, self._settings, skips=True)

    def _accept(self, items: list[Any]) -> None:
        """Check and keep items, up to the first bad observation."""
        kinds, wanted = set(map(type, items)), self.probe.wanted
        self._yields_singly = kinds <= SCALAR_TYPES or kinds == {Record}
        if self._yields_singly:
            are_plain = kinds == {float} and not any(wanted)
            if are_plain and all_usable(values := np.fromiter(items, float, len(items))):
                self._keep(values, None)
            else:
                self._keep(*observations.read(items, self.name, self.drawn, wanted))
            self._last_length, self._empty_blocks = 1, 0
            return
        for item in items:
            values, error = observations.read(item, self.name, self.drawn, wanted)
            self._note_block(values)
            self._keep(values, error)
            if self.end is not None:
                return

    def _keep(self, values: Floats, error: ObservationError | None) -> None:
        """Add `values` to the buffer. The output ends at any `error`."""
        are_records = values.dtype.names is not None
        if len(values) and self._yields_records not in (None, are_records):
            said = "a record, after plain numbers" if are_records else "no record, as others were"
            message = f"Observation {self.drawn + 1} of system {self.name!r} is {said}."
            values, error = observations.NOTHING, ObservationError(message, self.name)
        elif len(values):
            self._yields_records = are_records
        self.push(values)
        self.drawn += len(values)
        if error is not None:
            self.end = self._with_advice(error)

    def _note_block(self, values: Floats) -> None:
        """Look out for blocks that are always empty, or are really records."""
        self._last_length = len(values)
        self._empty_blocks = 0 if len(values) else self._empty_blocks + 1
        if self._empty_blocks > _MAX_EMPTY_BLOCKS:
            problem = "It yields one empty block after another, and no observation."
            self.end = self._failure(ModelError(problem))
        elif not values.dtype.names and (warning := self._short_blocks.warning(values)):
            self.probe.warn(warning)

    def _with_advice(self, error: ObservationError) -> ObservationError:
        parts = [str(error)]
        if isinstance(self._iterator, Replicator):
            parts += [_TO_SKIP] * error.missing + [self._iterator.about(self.drawn)]
        elif error.missing and self.probe.environment is not None:
            parts.append(_TO_WAIT)
        return ObservationError(" ".join(parts), self.name)

    def _ending(self) -> OutputEnded:
        advice = self.probe.ending
        if isinstance(self._system, Sized):
            advice = "For output that is already recorded, seqsel.mcb() uses all that there is."
        elif self.drawn == 1 and not advice:
            advice = "For a model that gives one result a run, use seqsel.replications(fn)."
        count = f"{self.drawn:,} observation{'s' * (self.drawn != 1)}"
        return OutputEnded(f"The output of {self.name} ended after {count}. {advice}".strip())

    def _failure(self, error: BaseException) -> ModelError:
        if isinstance(error, ObservationError) and error.system is None:
            error.args = (f"Observation {self.drawn + 1} of system {self.name!r} {error}",)
            return self._with_advice(error)
        said = str(error) if isinstance(error, SeqselError) else f"{type(error).__name__}: {error}"
        is_a_slip = isinstance(error, InputError)
        if isinstance(self._iterator, Replicator) and not (self._iterator.is_refused or is_a_slip):
            said += f"\n{self._iterator.about(self._iterator.position, error)}"
        failure = (ModelInputError if isinstance(error, ModelInputError) else ModelError)(
            f"System {self.name!r} failed at observation {self.drawn + 1:,}. {said}", self.name
        )
        failure.__cause__ = error
        return failure

    def _replicator(self, system: Replications) -> Replicator:
        rng, is_matched = self.stream.generator(), self.stream.is_matched
        return Replicator(system, rng, is_matched, self._aliases, self.name)

    def _generator(self) -> np.random.Generator:
        rng = self.stream.generator()
        if self.streams is not None:
            follow_rng(self.streams, rng)
        return rng

    def _open(self) -> Iterator[Any]:
        system = self._system
        if isinstance(system, Replications):
            return self._replicator(system)
        output = system(self._generator()) if callable(system) else system
        if isinstance(output, str | dict) or not isinstance(output, Iterable):
            raise ModelError(
                f"Its function returned {output!r:.60}, but must yield observations. For one long "
                "run, end it with `yield from seqsel.observe(env, outputs)`. For a model that runs "
                "to its end and returns one result, use seqsel.replications(fn)."
            )
        if isinstance(output, list | tuple) and set(map(type, output)) <= SCALAR_TYPES:
            return iter([list(output)])
        if problem := faults.table_problem(output):
            raise ModelError(f"Its function returned {problem}")
        if not hasattr(output, "__array__"):
            return iter(output)
        return iter([np.asanyarray(output).ravel()])
