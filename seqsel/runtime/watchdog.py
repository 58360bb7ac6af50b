"""Hear Ctrl-C at a safe moment, and speak up when a model has gone quiet."""

import logging
import signal
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Self

from seqsel.instruments import OWN_THREAD

QUIET_SECONDS = 10.0
_GRACE_SECONDS = 1.5


class Watchdog:
    """A context in which Ctrl-C only sets `interrupted`.

    An exception inside a SimPy process kills that process, so the first Ctrl-C waits for the
    models to pause. A second one raises `KeyboardInterrupt`, but only while `simulating`. If
    nothing is lost by it (`may_abort`), a short wait counts as the second. `activity` names what
    is running, and gives a mark that moves as observations come.
    """

    def __init__(self, may_abort: bool, activity: Callable[[], tuple[str, object]]) -> None:
        self._may_abort = may_abort
        self._activity = activity
        self.simulating = False
        self.interrupted = False
        self._interrupted_at = 0.0
        self._looked_at = time.monotonic()
        self._quiet_for = 0.0
        self._mark: object = None
        self._has_warned = False
        self._handles_signal = (
            threading.current_thread() is threading.main_thread()
            and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        )

    def __enter__(self) -> Self:
        if self._handles_signal:
            signal.signal(signal.SIGINT, self._on_signal)
        _timer.add(self)
        return self

    def __exit__(self, *exception: object) -> None:
        self.simulating = False
        _timer.remove(self)
        if self._handles_signal:
            signal.signal(signal.SIGINT, signal.default_int_handler)

    def heard(self) -> None:
        """Note that observations have come."""
        self._quiet_for = 0.0

    def _on_signal(self, number: int, frame: object) -> None:
        if not self.interrupted:
            self._interrupted_at = time.monotonic()
            self.interrupted = True
        elif self.simulating:
            self.simulating = False
            raise KeyboardInterrupt

    def look(self) -> None:
        """From another thread: act on a wait that has gone on too long."""
        now = time.monotonic()
        if self._interrupted_at and self._may_abort and now - self._interrupted_at > _GRACE_SECONDS:
            _interrupt_main_thread()
        running, mark = self._activity()
        if mark != self._mark:
            self._mark = mark
            self._quiet_for = 0.0
        elif self.simulating:
            self._quiet_for += now - self._looked_at
        self._looked_at = now
        if not self._has_warned and self._quiet_for > QUIET_SECONDS:
            self._has_warned = True
            logging.getLogger("seqsel").warning(
                "%s has run for %.0f seconds without giving an observation. If it should have, "
                "look for a loop that never yields. Ctrl-C stops the run.",
                running,
                QUIET_SECONDS,
            )


class _Timer:
    """One thread for all watchdogs, since starting one costs more than a step does."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._watchdogs: set[Watchdog] = set()
        self._thread: threading.Thread | None = None

    def add(self, watchdog: Watchdog) -> None:
        with self._lock:
            self._watchdogs.add(watchdog)
            if self._thread is None or not self._thread.is_alive():
                self._thread = threading.Thread(
                    target=self._look_regularly, name=OWN_THREAD, daemon=True
                )
                # Python in a browser has no threads. A second Ctrl-C still stops a run there.
                with suppress(RuntimeError):
                    self._thread.start()

    def remove(self, watchdog: Watchdog) -> None:
        with self._lock:
            self._watchdogs.remove(watchdog)

    def _look_regularly(self) -> None:
        while True:
            time.sleep(0.25)
            with self._lock:
                if not self._watchdogs:
                    self._thread = None
                    return
                for watchdog in self._watchdogs:
                    watchdog.look()


_timer = _Timer()


def _interrupt_main_thread() -> None:
    # Only a signal sent to that very thread wakes it from a sleep or a read.
    if hasattr(signal, "pthread_kill"):
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
    else:
        signal.raise_signal(signal.SIGINT)
