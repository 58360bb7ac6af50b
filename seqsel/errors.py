"""The errors that seqsel raises: the caller's kept apart from the model's."""

from collections.abc import Hashable
from typing import Any


class SeqselError(Exception):
    """Base of every error that seqsel raises."""

    result: Any = None
    """The `Result` so far, if the error stopped a selection."""


class InputError(SeqselError, ValueError):
    """A setting, an argument or a file cannot be used."""


class TraceError(InputError):
    """A trace cannot be read, written or resumed."""


class MissingExtraError(SeqselError, ImportError):
    """A feature needs an optional dependency that is not installed."""


class UnknownArgument(InputError, TypeError):
    """A question was given an argument that it does not take."""


class ModelError(SeqselError, RuntimeError):
    """A system failed. If it raised an exception, that is the ``__cause__``."""

    def __init__(self, message: str, system: Hashable = None) -> None:
        super().__init__(message)
        self.system = system


class ModelInputError(ModelError, InputError):
    """An option cannot be used, which showed only when the system ran."""


class ObservationError(ModelError, ValueError):
    """A system gave something other than a finite number."""

    missing = False
    """Whether it gave no value at all."""
    infinity = 0.0
    """The infinity that it gave, if it gave one."""
