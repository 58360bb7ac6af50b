"""Which errors put only their design out of a search, and when so many do that it must stop."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from seqsel.core.settings import Settings
from seqsel.errors import InputError, ModelError, ObservationError
from seqsel.runtime.parallel.channel import RemoteTraceback


@dataclass(frozen=True)
class Tolerated:
    """The exceptions that are to be caught, and the infinities that count as a loss."""

    kinds: tuple[type[BaseException], ...]
    infinities: frozenset[float]

    @classmethod
    def of(cls, catch: Any, settings: Settings) -> "Tolerated":
        """Check the argument `catch` of a search."""
        kinds = (catch,)
        if isinstance(catch, Iterable) and not isinstance(catch, str | type):
            kinds = tuple(catch)
        if not all(isinstance(kind, type) and issubclass(kind, Exception) for kind in kinds):
            raise InputError(
                f"catch must be types of exception, as in (ValueError,), not {catch!r}"
            )
        signs = [limit._sign for limit in settings.limits]
        if settings.costs is None:
            signs.append(settings.sign)
        return cls(kinds, frozenset(-sign * math.inf for sign in signs))

    def covers(self, error: ModelError) -> bool:
        """Whether an error puts its design out, and lets the search go on."""
        if isinstance(error, ObservationError):
            return error.infinity in self.infinities
        cause = error.__cause__
        if isinstance(cause, self.kinds):
            return True
        # A class of the user's own does not come back from a worker as the same object.
        for each in (cause, getattr(cause, "__cause__", None)):
            if isinstance(each, RemoteTraceback):
                return any(kind.__name__ in each.kinds for kind in self.kinds)
        return False


def stop_if_most_fail(failed: Mapping[Any, ModelError], tried: int) -> None:
    """Raise the first error, if it is more likely the model's than its design's."""
    if 2 * len(failed) <= tried:
        return
    first = next(iter(failed.values()))
    raise ModelError(
        f"{len(failed):,} of the {tried:,} designs that were tried have failed, so the search has "
        "stopped. If they are meant to, leave them out with allowed=. The first error was this. "
        f"{first}",
        first.system,
    ) from first.__cause__
