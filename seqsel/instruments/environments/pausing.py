"""The way to `PausedFunction`, which needs greenlet and so is imported only when it is used."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from seqsel.errors import MissingExtraError

if TYPE_CHECKING:
    from seqsel.instruments.environments.paused_function import PausedFunction


def paused(function: Callable[[], object]) -> "PausedFunction":
    """Return a model's own `run`, ready to be paused between events."""
    try:
        from seqsel.instruments.environments.paused_function import PausedFunction
    except ImportError as error:
        raise MissingExtraError(
            "Pausing a model's own run needs greenlet, which Python in a browser lacks. Pass the "
            "environment in place of the function, or use seqsel.replications() on whole runs. "
            "Elsewhere, run `pip install greenlet`."
        ) from error
    return PausedFunction(function)
