"""The systems of a tournament by number, so that a match is a few numbers to send."""

import hashlib
import itertools
from collections.abc import Iterable

import numpy as np

from seqsel.adapters.grids import LazyGrid, Product
from seqsel.adapters.replications import Replications
from seqsel.adapters.systems import System, Systems, by_name
from seqsel.core.settings import MAX_ENTRANTS, Name, Settings, check_distinct, plain_name
from seqsel.errors import InputError
from seqsel.instruments import snapshots
from seqsel.runtime.survey import Survey
from seqsel.support import checks
from seqsel.support.arrays import Indices


class Entrants:
    """Numbers the systems, and gives the name or the system for a number.

    The combinations of a lazy grid come first, and are made only when a match needs them. All other
    systems are listed after those.
    """

    def __init__(self, systems: Systems) -> None:
        self._product: Product | None = None
        self._made: dict[int, System] = {}
        self._deleted: list[int] = []
        self._first_listed = 0
        if isinstance(systems, LazyGrid):
            self._product = systems.product
            self._made = dict(systems.made)
            self._deleted = sorted(systems.deleted)
            self._first_listed = systems.product.size
            systems = systems.added
        listed = _listed(systems)
        self._names = [plain_name(name) for name, _ in listed]
        for number, (_, system) in enumerate(listed, self._first_listed):
            self._made[number] = system
        self.count = self._first_listed - len(self._deleted) + len(listed)
        self._check()

    def numbers(self) -> Indices:
        """Return the numbers of all, in their order."""
        return np.delete(np.arange(self._first_listed + len(self._names)), self._deleted)

    def name(self, number: int) -> Name:
        """Return a system's name."""
        if self._product and number < self._first_listed:
            return self._product.name(number)
        return self._names[number - self._first_listed]

    def system(self, number: int) -> System:
        """Return a system, which is not kept if it has to be made."""
        if self._product and number not in self._made:
            return self._product.system(number)
        return self._made[number]

    def number(self, name: Name) -> int:
        """Return the number of the system that is written like `name`."""
        if self._product:
            position = self._product.position(name)
            if position is not None and position not in self._deleted:
                return position
        for number, listed in enumerate(self._names, self._first_listed):
            if str(listed) == str(name):
                return number
        # A search of all for the nearest name would take minutes.
        some: dict[Name, int] = {
            self.name(number): number for number in self.numbers()[:1000].tolist()
        }
        return some[checks.look_up("system", name, some)]

    def digest(self) -> str:
        """Return a fingerprint of the names, in their order."""
        digest = hashlib.sha256()
        for number in map(int, self.numbers()):
            digest.update(f"{self.name(number)}\0".encode("utf-8", "surrogatepass"))
        return digest.hexdigest()

    def overwritten(self, settings: Settings) -> str:
        """Name the variables that were set anew for each system as it was made, if any."""
        made: dict[int, Replications] = {}
        for number, system in self._made.items():
            if isinstance(system, Replications):
                made[number] = system
        taken = {system.snapshot for system in made.values() if system.snapshot}
        if not snapshots.differences(taken):
            return ""
        return Survey(made, settings, remote=False, may_separate=False).overwritten

    def _check(self) -> None:
        if self.count > MAX_ENTRANTS:
            raise InputError(f"There are too many systems: {MAX_ENTRANTS:,} at most")
        if self.count < 2:
            raise InputError(f"A tournament needs two systems or more, not {self.count}")
        check_distinct(self._names)
        for number, system in self._made.items():
            if not callable(system):
                raise InputError(
                    f"System {self.name(number)!r} cannot be run afresh in each round. Give a "
                    "function of a random generator, or replications(fn)."
                )


def _listed(systems: Systems) -> list[tuple[Name, System]]:
    """Return names and systems. Of an endless supply, take one more than is allowed."""
    if not isinstance(systems, Iterable) or isinstance(systems, str):
        by_name(systems)  # It refuses these.
    if hasattr(systems, "items"):
        return list(itertools.islice(systems.items(), MAX_ENTRANTS + 1))
    return list(itertools.islice(enumerate(systems), MAX_ENTRANTS + 1))
