"""Keep a function that was given as `progress=` up to date, and hear it ask for a stop."""

import time
from collections.abc import Callable
from typing import Any

ProgressOption = bool | Callable[[Any], object] | None
_SECONDS_BETWEEN_CALLS = 0.25


class Listener:
    """Calls `progress`, if that is a function, with the result that `so_far` makes."""

    def __init__(self, progress: ProgressOption, so_far: Callable[[], object]) -> None:
        self._so_far = so_far
        self._function: Callable[[Any], object] | None = None
        self.shows: bool | None = False
        """Whether progress is to be printed; None leaves that to the terminal."""
        if callable(progress):
            self._function = progress
        else:
            self.shows = progress
        self._called_at = time.monotonic()

    @property
    def is_due(self) -> bool:
        """Whether there is a function, and it is time to call it."""
        waited = time.monotonic() - self._called_at
        return self._function is not None and waited >= _SECONDS_BETWEEN_CALLS

    def asks_to_stop(self) -> bool:
        """Call the function if that is due; return whether the run is to stop."""
        if self._function is None or not self.is_due:
            return False
        try:
            # Only True counts, since a call that draws something may well return a widget.
            return self._function(self._so_far()) is True
        except KeyboardInterrupt:
            return True
        finally:
            self._called_at = time.monotonic()
