"""What can go wrong with a store's file."""

from seqsel.errors import InputError

PATIENCE_SECONDS = 5.0
"""How long to wait for another process to let go of the file."""


class DamagedStore(InputError):
    """The file does not hold what was written to it."""


class Unavailable(Exception):
    """The file is locked, or its disk is full or failing. The message says which."""

    def __init__(self, message: str, is_locked: bool) -> None:
        super().__init__(message)
        self.is_locked = is_locked
