"""What a walk of the systems' objects shows before any has run, and the copies for workers."""

import inspect
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager
from functools import cached_property
from typing import Any

from seqsel.adapters.replications import Replications, replicating
from seqsel.adapters.systems import System
from seqsel.core.settings import Settings
from seqsel.errors import InputError
from seqsel.inspection.watching import Watching
from seqsel.instruments import NOT_COPIED, Entries, Guard, Parcel, Reach, pack, snapshots
from seqsel.runtime.generators import Generators
from seqsel.runtime.parallel.messages import Setup

_MOST_NAMED = 3


class Survey:
    """Running a system changes its objects, so any copy that may be needed is made now.

    One is needed if the systems are `remote`, or `may_separate` and have some state in common.
    """

    def __init__(
        self, systems: Mapping[int, System], settings: Settings, remote: bool, may_separate: bool
    ) -> None:
        reach = Reach(systems)
        self.replicating = replicating(systems)
        self.guard = Guard(reach, self.replicating)
        self.generators = Generators.of(reach, settings, bool(self.replicating))
        taken = _snapshots(systems)
        differing = self._set_for_each_system(taken.values())
        self._taken = taken
        self._differing = differing
        if not differing:
            self._taken = {}  # Their models can then be released.
        written = [place.written(name) for (_, name), place in differing.items()]
        self.overwritten = ", ".join(written[:_MOST_NAMED])
        """The variables that were set anew for each system as it was made, if any."""

        self._parcels: dict[int | None, Parcel] = {}
        self._obstacle: Exception | None = None
        try:
            if differing and may_separate:
                for key, system in systems.items():
                    with self.as_made(key):
                        self._parcels[key] = pack({key: system}, Reach({key: system}))
            elif remote or (may_separate and self.guard.has_work):
                self._parcels[None] = pack(systems, reach)
        except Exception as error:
            self._obstacle = error

    def as_made(self, system: int) -> AbstractContextManager[None]:
        """Give the `overwritten` variables the values that they had when a system was made."""
        return self._taken.get(system, snapshots.Snapshot()).restored(self._differing)

    @cached_property
    def in_order(self) -> set[int]:
        """The systems whose replications must all be run, in order, in one process."""
        return self.guard.carrying_over()

    def setup(
        self,
        system: int | None,
        settings: Settings,
        watching: Watching | None,
        guarded: bool,
        spreads: bool,
    ) -> Setup:
        """Return what a worker needs to run one system, or any."""
        if self._obstacle is not None:
            raise InputError(
                f"Something that the systems use {NOT_COPIED}: {self._obstacle}. Build it inside "
                "each system's function."
            )
        parcel = self._parcels.get(system) or self._parcels[None]
        skippable = frozenset(self.replicating - self.in_order)
        return Setup(parcel, settings, watching, self.guard.usage, skippable, guarded, spreads)

    def _set_for_each_system(self, taken: Iterable[snapshots.Snapshot]) -> dict[Any, Any]:
        """Return the variables that had another value as each system was made, as in a loop.

        Each system must run with its own value, and not the last. A variable that no model reads
        is left out. The entries of a container always count, since reading them leaves no name.
        """
        return {
            key: place
            for key, place in snapshots.differences(taken).items()
            if type(place) is Entries or self.guard.usage.reads_variable(key[1])
        }


def _snapshots(systems: Mapping[int, System]) -> dict[int, snapshots.Snapshot]:
    taken = {}
    for key, system in systems.items():
        if isinstance(system, Replications) and system.snapshot is not None:
            taken[key] = system.snapshot
        elif inspect.isgenerator(system) and system in snapshots.of_iterators:
            # An iterator runs once, and its snapshot would keep its model in memory.
            taken[key] = snapshots.of_iterators.pop(system)
    return taken
