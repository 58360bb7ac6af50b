"""Silence a script's prints, and keep it from closing or rewrapping the caller's streams."""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_STREAMS = ("stdout", "stderr", "__stdout__", "__stderr__")
_duplicates: ContextVar[dict[int, int] | None] = ContextVar("duplicates", default=None)
"""While a script runs, a duplicate of each file descriptor that it has asked for. Else None."""


@contextmanager
def muted() -> Iterator[None]:
    """Put silent streams in place of the standard ones."""
    originals = {name: getattr(sys, name) for name in _STREAMS}
    duplicates: dict[int, int] = {}
    token = _duplicates.set(duplicates)
    try:
        vars(sys).update({name: _Muted(stream) for name, stream in originals.items()})
        yield
    finally:
        vars(sys).update(originals)
        _duplicates.reset(token)
        # A stream that the script opened on one of these has closed it by now.
        for number, duplicate in duplicates.items():
            os.dup2(duplicate, number)
            os.close(duplicate)


def _is_in_a_script() -> bool:
    return _duplicates.get() is not None


class _Muted:
    """A stream that is silent for scripts alone. A log handler may keep it, and serve others."""

    def __init__(self, stream: Any) -> None:
        if stream is None:  # Under pythonw there is none.
            stream = io.StringIO()
        self._stream = stream

    def write(self, text: str) -> Any:
        if _is_in_a_script():
            return len(text)
        return self._stream.write(text)

    def writelines(self, lines: list[str]) -> None:
        self.write("".join(lines))

    def close(self, **settings: object) -> None:
        """Leave the caller's stream as it is."""

    reconfigure = close

    def detach(self) -> Any:
        """Give a script a buffer of its own, since a wrapper closes that as it is collected."""
        if _is_in_a_script():
            return io.BytesIO()
        return self._stream.buffer

    buffer = property(detach)

    def fileno(self) -> int:
        """Return the real descriptor, and keep a duplicate in case the script closes it."""
        number: int = self._stream.fileno()
        duplicates = _duplicates.get()
        if duplicates is not None and number not in duplicates:
            duplicates[number] = os.dup(number)
        return number

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)
