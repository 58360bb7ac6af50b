"""The error of a paused model, which callers must be able to catch where there is no greenlet."""

from seqsel.errors import ModelError


class PausedElsewhere(ModelError):
    """A model's own code is due, but its greenlet belongs to another thread."""
