"""Write to a store in batches, so that a run costs little and a kill loses less than a second."""

import threading
import time
from collections.abc import Iterable
from contextlib import suppress
from typing import TYPE_CHECKING

from seqsel.instruments import OWN_THREAD
from seqsel.store.rows import Statement
from seqsel.store.troubles import PATIENCE_SECONDS, DamagedStore, Unavailable

if TYPE_CHECKING:
    from seqsel.store.database import Database

_BATCH_SECONDS = 0.6
_LATEST_SECONDS = 0.8
"""By then a timer writes the batch, should the model be in a long run."""
_WAIT_SECONDS = 0.2
"""How long a batch waits for a lock. It is then tried again, with the next."""
_LOCKED_FOR_GOOD_SECONDS = 30.0


class Writer:
    """Never raises for a locked file or a full disk, but says so in `failure`."""

    def __init__(self, database: "Database") -> None:
        self._database = database
        self._lock = threading.Lock()
        self._waiting: list[Statement] = []
        self._since = 0.0
        """When the oldest of those was added."""
        self._due = 0.0
        self._timer: threading.Timer | None = None
        self.failure = ""
        """Why nothing more is written, if so."""

    def add(self, statements: Iterable[Statement], next_in: float = 0.0) -> None:
        """Have some statements done together. The next are expected in so many seconds."""
        with self._lock:
            if self.failure:
                return
            now = time.monotonic()
            if not self._waiting:
                self._since = now
                self._due = now + _BATCH_SECONDS
            self._waiting += statements
            if now + next_in >= self._due:
                self._write(_WAIT_SECONDS)
            if self._waiting and self._timer is None:
                self._start_timer()

    def write(self) -> None:
        """Write all that is waiting, or else give up."""
        with self._lock:
            self._write(PATIENCE_SECONDS)

    def _start_timer(self) -> None:
        self._timer = threading.Timer(_LATEST_SECONDS, self._on_timer)
        self._timer.name = OWN_THREAD
        self._timer.daemon = True
        with suppress(RuntimeError):  # Python in a browser has no threads.
            self._timer.start()

    def _on_timer(self) -> None:
        with self._lock:
            self._write(_WAIT_SECONDS)
            if self._waiting:
                self._start_timer()

    def _write(self, patience: float) -> None:
        if self._timer is not None:
            self._timer.cancel()
            self._timer = None
        try:
            if self._waiting and not self._database.is_damaged:
                with self._database.transaction("IMMEDIATE", patience) as connection:
                    for statement in self._waiting:
                        connection.execute(*statement)
        except Unavailable as trouble:
            now = time.monotonic()
            may_pass = trouble.is_locked and now - self._since < _LOCKED_FOR_GOOD_SECONDS
            if may_pass and patience < PATIENCE_SECONDS:
                self._due = now + _BATCH_SECONDS
                return
            self.failure = str(trouble)
        except DamagedStore:
            self.failure = "it is damaged"
        self._waiting = []
