"""Notice generators that get the same seed in every replication, however the seed is spelt."""

from collections.abc import Iterable

from seqsel.instruments.randomness.sources import Line

_MOST_NAMED = 3


class FixedSeeds:
    """Compares the states that a system's replications gave their generators, line by line."""

    def __init__(self) -> None:
        self._recurring: set[tuple[Line, int]] | None = None

    def add(self, seedings: Iterable[tuple[Line, int]]) -> None:
        """Take in the seedings of one more replication."""
        known = self._recurring
        self._recurring = set(seedings) if known is None else known.intersection(seedings)

    @property
    def lines(self) -> list[Line]:
        """Where a generator has had the same seed in all so far."""
        return sorted({line for line, _ in self._recurring or ()})[:_MOST_NAMED]

    def findings(self) -> list[str]:
        """Return a sentence for each of `lines`, without its full stop."""
        return [
            f"In {file}, the generator at line {number} has the same seed in every replication"
            for file, number in self.lines
        ]
