"""Let one thread at a time run models, since they share the state of the process."""

import logging
import os
import threading
import time

OWN_THREAD = "seqsel"
"""The name of seqsel's own threads that run no model."""
_LEAST_SECONDS = 0.05
_PATIENCE_SECONDS = 10.0


class _Turn:
    """A re-entrant lock that goes to a waiting thread before it returns to its last holder."""

    def __init__(self) -> None:
        self._holder: int | None = None
        self._depth = 0
        self._since = 0.0
        self._held = threading.Lock()
        self._next_in_line = threading.Lock()
        """A thread holds this while it waits, so that the last holder cannot get in ahead of it."""

    def __enter__(self) -> None:
        if self._holder != threading.get_ident():
            with self._next_in_line:
                self._wait()
                self._holder = threading.get_ident()
                self._since = time.monotonic()
        self._depth += 1

    def __exit__(self, *exception: object) -> None:
        self._depth -= 1
        if not self._depth:
            self._holder = None
            self._held.release()

    @property
    def is_up(self) -> bool:
        """Whether the holder should leave, and come back after a thread that is waiting."""
        return (
            self._next_in_line.locked()
            and self._depth == 1
            and time.monotonic() - self._since > _LEAST_SECONDS
        )

    def _wait(self) -> None:
        if self._held.acquire(timeout=_PATIENCE_SECONDS):
            return
        logging.getLogger("seqsel").warning(
            "This run is waiting for a model in another thread to give its next observation. If "
            "that model is itself waiting for this run, call seqsel from the model's own thread."
        )
        # Windows hears Ctrl-C only between waits.
        while not self._held.acquire(timeout=1):
            pass

    def _after_fork(self) -> None:
        """Forget the other threads, which a forked process lacks."""
        self._next_in_line = threading.Lock()
        if self._holder != threading.get_ident():
            self._holder = None
            self._depth = 0
            self._held = threading.Lock()


turn = _Turn()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=turn._after_fork)
