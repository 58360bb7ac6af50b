"""The one place between the race and the model: answer from a shelf, or note what a call gave."""

import time
from collections.abc import Callable
from typing import Any

from seqsel.adapters.replications import Replications
from seqsel.instruments import Run, Watch
from seqsel.store.asked import LACKING, Outputs
from seqsel.store.runs import Shelf, StoredRun, as_if_made, sighting_of

Warn = Callable[[str], None]


class Keeper:
    """Serves one system, in whichever process that runs."""

    def __init__(self, system: Replications, shelf: Shelf) -> None:
        self._system = system
        self._shelf = shelf
        self.seconds_saved = 0.0
        """How long the runs that were recalled took when they were made."""
        self._outputs: Outputs = {}
        self._warnings: list[str] = []
        self._seconds = 0.0
        self._unconfirmed: list[StoredRun] = []

    def recall(self, seed: int, watch: Watch, warn: Warn) -> Run | None:
        """Return the stored run with this seed, if it has all that is wanted of it."""
        stored = self._shelf.get(seed)
        if stored is None or stored.watch < watch:
            return None
        value = self._shelf.asked.result_from(stored.outputs, self._system)
        if value is LACKING:
            return None
        run, warnings = as_if_made(stored, value, watch)
        for warning in warnings:
            warn(warning)
        self.seconds_saved += stored.seconds
        return run

    def result(self, seed: int, warn: Warn) -> Any:
        """Call the model, as `Replications.result` does."""
        self._warnings = []
        started = time.perf_counter()
        returned = self._system.returned(seed, self._warnings.append)
        self._seconds = time.perf_counter() - started
        for warning in self._warnings:
            warn(warning)
        value, self._outputs = self._shelf.asked.taken_from(returned, self._system)
        return value

    def keep(self, seed: int, watch: Watch, run: Run) -> None:
        """Note that the latest call counts, and what was seen of it."""
        if not self._outputs:
            return
        starts: tuple[int, ...] = ()
        if run.remark is not None:
            starts = tuple(run.remark.starts)
        sighting = sighting_of(run, self._warnings)
        stored = StoredRun(seed, self._seconds, watch, sighting, starts, self._outputs)
        self._unconfirmed.append(stored)

    def confirm(self) -> None:
        """Put the new runs on the shelf, now that no other system is found to have touched them."""
        for run in self._unconfirmed:
            self._shelf.put(run)
        self._unconfirmed.clear()

    def discard(self) -> None:
        """Forget the new runs, which are in doubt."""
        self._unconfirmed.clear()
