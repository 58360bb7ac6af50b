"""Give each system its own version of the state that they share, within one process."""

from typing import Any

from seqsel.instruments.state.containers import Place


class Versions:
    """Swaps what some places hold whenever another system's turn begins.

    Replications never interleave, so this keeps them apart as a process for each would.
    """

    def __init__(self) -> None:
        self.places: list[Place] = []
        self.owner: int | None = None
        """The system whose version is in place, or None for the caller's."""
        self._saved: dict[int | None, dict[Place, Any]] = {None: {}}

    def add(self, place: Place, owners_version: Any) -> None:
        """Start to keep versions of a place. It holds the caller's now, and gets the owner's."""
        self.places.append(place)
        self._saved[None][place] = place.save()
        place.load(owners_version)

    def enter(self, system: int | None) -> None:
        """Put a system's version in place. It starts as a copy of the caller's."""
        if system != self.owner and self.places:
            self._saved[self.owner] = {place: place.save() for place in self.places}
            callers = self._saved[None]
            own = self._saved.get(system, {})
            for place in self.places:
                place.load(own.get(place, callers[place]))
        self.owner = system

    def forget(self, system: int) -> None:
        """Drop a system's version, so that it would start afresh."""
        if system == self.owner:
            self.enter(None)
        self._saved.pop(system, None)
