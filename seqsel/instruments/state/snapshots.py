"""Remember the variables that a system could reach at the moment it was made.

A loop that sets a parameter and then makes a system means that value for that system. By the
time of the run, only the last value is left.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from seqsel.instruments.state.containers import MISSING, SAMPLE, Entries, Variables, same
from seqsel.instruments.state.reach import Reach

# Parameters lie near the start of the walk, and every system that is made pays for it.
_MAX_STEPS = 3000
Variable = tuple[int, str]
"""The identity of what holds a variable, and its name."""


class _Held(NamedTuple):
    place: Variables
    name: str
    value: Any


class Snapshot:
    """What the variables that `system` can reach hold now. A dict's entries count as variables."""

    # Without a __dict__, a later walk does not enter it.
    __slots__ = ("held",)

    def __init__(self, system: Any = None) -> None:
        self.held: dict[Variable, _Held] = {}
        for node in Reach({0: system}, _MAX_STEPS).nodes.values():
            place = node.place
            if isinstance(node.thing, dict) and len(node.thing) < SAMPLE:
                place = Entries(node.thing)
            if isinstance(place, Variables) and not node.in_library:
                for name, value in place.values().items():
                    self.held[id(place.thing), name] = _Held(place, name, value)

    def __reduce__(self) -> tuple[Any, ...]:
        return Snapshot, ()

    @contextmanager
    def restored(self, variables: Iterable[Variable]) -> Iterator[None]:
        """Give some variables the values that they had, for a while."""
        earlier = [self.held[variable] for variable in variables if variable in self.held]
        present = [
            _Held(place, name, place.values().get(name, MISSING)) for place, name, _ in earlier
        ]
        try:
            for place, name, value in earlier:
                if value is not MISSING:
                    place.assign(name, value)
            yield
        finally:
            for place, name, value in present:
                place.assign(name, value)


of_iterators: WeakKeyDictionary[Any, Snapshot] = WeakKeyDictionary()
"""The snapshots of the adapters' iterators that were made ahead of a run."""


def differences(snapshots: Iterable[Snapshot]) -> dict[Variable, Variables]:
    """Return the variables that held different things when different systems were made."""
    first_values: dict[Variable, Any] = {}
    differing = {}
    for snapshot in snapshots:
        for variable, held in snapshot.held.items():
            if held.value is MISSING:
                continue
            first_value = first_values.setdefault(variable, held.value)
            if not same(first_value, held.value):
                differing[variable] = held.place
    return differing
