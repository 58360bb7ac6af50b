"""Play a trace back into a ledger, with neither the model nor the procedure."""

from dataclasses import replace

from seqsel.core.events import OwnVariances
from seqsel.core.ledger import Ledger
from seqsel.core.settings import Settings
from seqsel.trace import entries
from seqsel.trace.entries import Block, Budget, Part, Recorded
from seqsel.trace.frames import RecordFile


class Replay:
    """A recorded run, from its start. `settings` may give the systems their original names."""

    def __init__(self, file: RecordFile, settings: Settings | None = None) -> None:
        self.header, self._entries = entries.read(file, settings)
        self.ledger = Ledger(settings or self.header.settings, self.header.description)
        self.ledger.options = self.header.grid
        self.budget = self.header.budget
        self._next = self._past_events()

    @property
    def is_over(self) -> bool:
        """Whether all of the trace has been played."""
        return self._next is None

    def advance(self, most: int) -> None:
        """Play up to `most` stages, and no further than the next events."""
        entry = self._next
        if isinstance(entry, Part):
            self.ledger.add_part(entry.system, entry.values)
            if entry.ends_stage:
                self.ledger.end_stage()
        elif isinstance(entry, Block):
            self.ledger.add_stages(entry.systems, entry.values[:, :most])
            if most < entry.values.shape[1]:
                self._next = replace(entry, values=entry.values[:, most:])
                return
        self._next = self._past_events()

    def _past_events(self) -> Part | Block | None:
        """Play all entries up to the next observations, and return those."""
        for entry in self._entries:
            if isinstance(entry, Recorded):
                self.ledger.record(entry.event)
            elif isinstance(entry, Budget):
                self.budget = entry.total
            elif isinstance(entry, OwnVariances):
                self.ledger.add_variances(entry)
            elif isinstance(entry, Part | Block):
                return entry
        return None
