"""Write all that enters a ledger to a trace, in few and large records.

A record for each stage would cost more than a cheap model does. So observations are gathered until
something else has to be recorded, and are then sealed into one record. Records are kept in memory
too, and written many times a second.
"""

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from seqsel.core.events import Event, OwnVariances
from seqsel.core.settings import Settings
from seqsel.support.arrays import Floats
from seqsel.trace import entries
from seqsel.trace.entries import Part, Recorded
from seqsel.trace.frames import Frame, RecordFile, Unavailable

_SAVE_EVERY_SECONDS = 0.05
_MAX_UNSAVED = 1 << 17
# A virus scanner or a backup may hold a file for a while. Meanwhile its records are kept.
_MAX_KEPT_BYTES = 1 << 26
_RETRY_AFTER_SECONDS = (0.01, 0.05, 0.2, 0.75, 1.0)


class Recorder:
    """A ledger's `Journal`. If the disk fails it stops, and the run goes on without it."""

    def __init__(self, file: RecordFile, settings: Settings) -> None:
        self._file = file
        self._settings = settings
        self.failure = ""
        """Why it stopped recording, if it has."""
        self._records: list[Frame] = []
        self._latest_observations = 0
        """The place in `_records` of the last observations that were sealed."""
        self._systems: list[int] = []
        self._names: tuple[str, ...] | None = None
        self._blocks: list[Floats] = []
        self._part: Part | None = None
        self._unsaved = 0
        self._saved_at = time.monotonic()

    def add_part(self, system: int, values: Floats) -> None:
        """Record part of a stage of fixed size."""
        self._seal()
        self._name_fields(values)
        self._part = Part(system, values.copy(), ends_stage=False)
        self._unsaved += len(values)

    def end_stage(self) -> None:
        """Mark the last part, so that no cut can fall between it and the end of its stage."""
        assert self._part is not None
        self._part = replace(self._part, ends_stage=True)

    def add_stages(self, systems: Sequence[int], block: Floats) -> None:
        """Record a block of stages."""
        self._name_fields(block)
        if self._part is not None or list(systems) != self._systems:
            self._seal()
            self._systems = list(systems)
            self._records.append(entries.systems_record(systems))
        self._blocks.append(block.copy())
        self._unsaved += block.size

    def record(self, event: Event, outside: bool) -> None:
        """Record an event."""
        self._seal()
        self._records.append(entries.event_record(Recorded(event, outside), self._settings))

    def add_variances(self, own: OwnVariances) -> None:
        """Record some systems' own variances."""
        self._seal()
        self._records.append(entries.variances_record(own))

    def add_answer(self, answer: entries.Answer) -> None:
        """Record a least run ahead of the observations that led to it, so that no cut loses it."""
        record = entries.answer_record(answer)
        if self._part is None and not self._blocks:
            self._records.insert(self._latest_observations, record)
            self._latest_observations += 1
        else:
            self._records.append(record)  # Those observations will be sealed after it.

    def add_remarks(self, remarked: entries.Remarked) -> None:
        """Record remarks ahead of the replications that they are on, for the same reason."""
        self._records.append(entries.remarks_record(remarked))

    def start_over(self, header: entries.Header) -> None:
        """Record that nothing so far counts, and that the run begins again with `header`."""
        self._seal()
        self._records.append(entries.header_record(header))
        self._systems = []
        self._names = None
        self.save(durably=True)

    def change_budget(self, total: int | None) -> None:
        """Record a new cap on observations, at once."""
        self._seal()
        self._records.append(entries.budget_record(entries.Budget(total)))
        self.save(durably=True)

    def save_if_due(self) -> None:
        """Save if much has been simulated, or for long, since the last time."""
        if self._unsaved > _MAX_UNSAVED or time.monotonic() - self._saved_at > _SAVE_EVERY_SECONDS:
            kept = sum(len(payload) for _, payload in self._records)
            self._write(durably=False, may_wait=kept < _MAX_KEPT_BYTES)

    def save(self, durably: bool = False) -> None:
        """Write all that has been recorded to the file and, if `durably`, to the disk itself."""
        for seconds in _RETRY_AFTER_SECONDS:
            if self._write(durably, may_wait=True):
                return
            time.sleep(seconds)
        self._write(durably, may_wait=False)

    def _write(self, durably: bool, may_wait: bool) -> bool:
        """Return False if the records have to wait for the file."""
        self._seal()
        self._unsaved = 0
        try:
            if not self.failure:
                self._file.append(self._records, durably)
        except OSError as error:
            if may_wait and isinstance(error, Unavailable):
                return False
            self.failure = (
                f"Writing {self._file.name} failed ({error.strerror or error}). "
                "It holds the run up to that point, and the run went on without it."
            )
        finally:
            self._saved_at = time.monotonic()
        self._records = []
        self._latest_observations = 0
        return True

    def _name_fields(self, values: Floats) -> None:
        """Record the names of the observations' fields, if they are new."""
        names = values.dtype.names or ()
        if names != self._names:
            self._seal()
            self._names = names
            self._records.append(entries.metrics_record(names))

    def _seal(self) -> None:
        """Turn the observations that have been gathered into a record."""
        if self._part is not None or self._blocks:
            self._latest_observations = len(self._records)
        if self._part is not None:
            self._records.append(entries.part_record(self._part))
        if self._blocks:
            self._records.append(entries.block_record(np.hstack(self._blocks)))
        self._part = None
        self._blocks = []
