"""What one race has from a store: a shelf for each system, once its stored runs pass a check."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any

from seqsel.core.seeds import Seeds
from seqsel.core.settings import Name, Settings
from seqsel.inspection.extra_calls import ExtraCalls
from seqsel.runtime.streams import seeds_of
from seqsel.store.shelves import FileShelf
from seqsel.store.store import Store, only_replications
from seqsel.support.arrays import Indices

_Check = Callable[[ExtraCalls], Any]


class StaleRuns(Exception):
    """The race has used runs of the model as it was before some change."""


class StoredRuns:
    """Goes between a race, which numbers its systems, and a store, which names them.

    Args:
        examine: Runs a check on a system, wherever that runs.
    """

    def __init__(
        self, store: Store, systems: Mapping[Name, object], examine: Callable[[int, _Check], Any]
    ) -> None:
        self.store = store
        self.shelves: dict[int, FileShelf] = {}
        self._systems = only_replications(systems)
        self._numbers = {name: number for number, name in enumerate(systems)}
        self._examine = examine
        self._settings: Settings | None = None
        self._seeds: dict[int, Seeds] = {}

    @property
    def is_consulted(self) -> bool:
        """Whether the `shelves` have been found."""
        return self._settings is not None

    def identify(
        self, as_made: Callable[[int], AbstractContextManager[object]] | None = None
    ) -> None:
        """Take note of what the systems are made of, before any has run."""
        if as_made is None:
            self.store.identify(self._systems)
        else:
            self.store.identify(self._systems, lambda name: as_made(self._numbers[name]))

    def consult(self, settings: Settings) -> None:
        """Find the shelves."""
        by_name = self.store.shelves(self._systems, settings, self._examine_named)
        self.shelves = {self._numbers[name]: shelf for name, shelf in by_name.items()}
        self._seeds = {self._numbers[name]: seeds_of(name, settings) for name in by_name}
        self._settings = settings

    def forget(self) -> None:
        """Give up the shelves, since the race starts over."""
        self.shelves = {}
        self._settings = None

    def check(self, systems: Iterable[int]) -> None:
        """Make a stored run of each of some systems again, and raise `StaleRuns` if one differs."""
        if self._settings is None:
            return
        for system in systems:
            name = self._settings.names[system]
            model = self._systems[name]
            if not self.store.holds_for(name, model, self._settings, self._examine_named):
                raise StaleRuns

    def count(self, systems: Sequence[int], given: Indices, more: int) -> int:
        """Return how many came from the store, of `more` after those that each has `given`."""
        reused = 0
        for system in systems:
            if system in self.shelves:
                positions = range(int(given[system]), int(given[system]) + more)
                reused += self.shelves[system].count_reused(self._seeds[system], positions)
        return reused

    def _examine_named(self, name: Name, check: _Check) -> Any:
        return self._examine(self._numbers[name], check)
