"""Watch the state that several systems can reach, for a change that one of them could read.

Designs take turns in one process. If one changes a global or a shared object that another reads,
each is no longer the design that the user wrote. The guard compares such state between turns. Where
it can, it gives each system its own version; otherwise it asks for a process for each.

It also follows the lists that replications can reach, for one that a run fills and never empties.
"""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

from seqsel.instruments.state import containers, usage
from seqsel.instruments.state.reach import LIBRARY, Node, Reach
from seqsel.instruments.state.usage import Usage
from seqsel.instruments.state.versions import Versions

_MAX_LISTS_FOLLOWED = 200
_MOST_NAMED = 3
_GROWTHS_TO_WARN = 2
LOOKS_TO_WARN = _GROWTHS_TO_WARN + 1
_LEFTOVERS = (
    "Its replications keep adding to {}, which is never emptied. If a result is computed from it, "
    "they are not independent and the promise does not hold. Empty it at the start of each "
    "replication."
)
_USED_UP = (
    "Its first replications emptied {}. If the later ones need it too, this result is no guide: "
    "let each work on a copy."
)
_Changes = dict[Node, list[str | None]]
"""The variables that have changed in each thing; None stands for its contents."""


class _ListEnd(NamedTuple):
    """How a list ended at one look. The last item shows if it is emptied and filled again."""

    length: int
    last: Any
    growths: int = 0
    """At how many looks it had grown."""

    @classmethod
    def of(cls, items: list[Any], growths: int = 0) -> "_ListEnd":
        if not items:
            return cls(0, None, growths)
        return cls(len(items), items[-1], growths)

    def was_cut_from(self, items: list[Any]) -> bool:
        """Whether the list has since lost some of the items that it had."""
        if len(items) < self.length:
            return True
        return self.length > 0 and items[self.length - 1] is not self.last


class SharingNoticed(Exception):
    """A system has changed something that another can read. The message says what."""

    def __init__(self, shared: str, needs_processes: bool = True) -> None:
        super().__init__(shared)
        self.needs_processes = needs_processes
        """If not, they now have a version each, and only their latest output is in doubt."""


class Guard:
    """Compares what two or more systems can reach with how it was.

    A process without the model's source text is given the `known` usage.
    """

    def __init__(
        self, reach: Reach, replicating: Iterable[int], known: Usage | None = None
    ) -> None:
        self._code = list(reach.code)
        self.tolerates_randomness = False
        """Whether systems may draw from one generator, which still leaves them independent."""
        self.versions = Versions()
        self._known = known
        self._replicating = set(replicating)
        self._only_replications = self._replicating == reach.systems
        # Nothing else is kept, so that an eliminated system's own objects can be released.
        nodes = reach.nodes.values()
        self._shared = {node: node.place for node in nodes if node.place and node.is_shared}
        self._shares_a_generator = reach.shares_a_generator
        self._of_replications = [
            node for node in nodes if node.place and not self._replicating.isdisjoint(node.owners)
        ]
        self._caches = [
            node.thing for node in nodes if type(node.thing) is containers.CACHED_FUNCTION
        ]
        lists = [node for node in self._of_replications if type(node.thing) is list]
        self.lists = {node: _ListEnd.of(node.thing) for node in lists[:_MAX_LISTS_FOLLOWED]}
        """The lists that replications might leave things in, and how each ended at the start."""
        self.changed_names: dict[str, None] = {}
        """What the systems share and have changed, as the user would write it."""
        self.versioned_names: dict[str, None] = {}
        """Those of which each system has its own version."""
        self._growing: dict[tuple[Node, int], _ListEnd | None] = {}
        """By list and system, how it ended when it last grew. None once it has been judged."""

    @property
    def has_work(self) -> bool:
        """Whether the systems have any state in common."""
        return bool(self._shared)

    @cached_property
    def usage(self) -> Usage:
        """How the systems' code uses names."""
        return self._known or usage.analyse(self._code)

    @property
    def shares_a_stream(self) -> bool:
        """Whether systems may draw from one generator, so that the order of their turns matters."""
        return self.tolerates_randomness and self._shares_a_generator

    def allow_sharing(self) -> None:
        """Look for nothing but `leftovers`."""
        self._shared.clear()

    def remember(self) -> None:
        """Take the present state as the one to compare with."""
        for place in self._shared.values():
            place.remember()

    def check(self, alone: bool) -> None:
        """Look for changes that a system could read, and give each system its own version.

        Args:
            alone: Whether any change is known to be the doing of the system that has just run.

        Raises:
            SharingNoticed: If versions cannot be kept, or if output is already in doubt. The
                changes have then been undone, as far as they can be.
        """
        changed: _Changes = {}
        for node, place in self._shared.items():
            names = place.changes()
            if names:
                changed[node] = names
        for node, names in changed.items():
            self.changed_names[describe(node, names[0])] = None
        harmful = self._harmful(changed)
        if not harmful:
            return
        descriptions = list(dict.fromkeys(harmful.values()))
        shared = ", ".join(descriptions[:_MOST_NAMED])
        caches = self._stale_caches(changed)
        alone = alone and not caches
        theirs = {node: self._shared[node].save() for node in harmful}
        undone = [self._shared[node].undo() for node in harmful]
        if not (all(undone) and self._can_keep_versions(harmful, alone)):
            raise SharingNoticed(shared)
        self._keep_versions(theirs, caches)
        self.versioned_names |= dict.fromkeys(harmful.values())
        if not alone:
            raise SharingNoticed(shared, needs_processes=False)

    def _harmful(self, changed: _Changes) -> dict[Node, str]:
        """Describe the changes that a system could read, and accept the others."""
        harmful = {}
        for node, names in changed.items():
            readable = [name for name in names if self._matters(node, name)]
            if readable:
                harmful[node] = describe(node, readable[0])
            elif names == [None]:
                # Nothing reads its contents, so it need not be watched any more.
                del self._shared[node]
            else:
                self._shared[node].remember()
        return harmful

    def _stale_caches(self, changed: _Changes) -> list[Any]:
        """Return the cached functions that read what has changed, and may have been used since."""
        stale: set[str | None] = set()
        for node, names in changed.items():
            if any(names):
                stale.update(names)
            else:
                stale.update(node.all_names())
        return [cached for cached in self._caches if not stale.isdisjoint(_reads(cached))]

    def _can_keep_versions(self, nodes: Iterable[Node], alone: bool) -> bool:
        # Only part of a library's object is seen.
        if not self._only_replications or any(node.in_library for node in nodes):
            return False
        # Output that is in doubt must be made again, which a system with a generator or counter
        # of its own can do only from its copy.
        return alone or all(node.is_shared for node in self._carriers())

    def _keep_versions(self, theirs: dict[Node, Any], caches: list[Any]) -> None:
        for node, saved in theirs.items():
            self.versions.add(self._shared.pop(node), saved)
        for cached in caches:
            self._caches.remove(cached)
            self.versions.add(containers.Cache(cached), None)

    def leftovers(self) -> Iterator[tuple[int, str]]:
        """Yield each system that keeps adding to a list that it reads, or uses one up, and why."""
        for node, start in self.lists.items():
            system: int | None = node.owners[0]
            if node.is_shared:
                system = self.versions.owner
            if system is None:
                continue
            before = self._growing.get((node, system), start)
            if before is None:
                continue
            has_grown = len(node.thing) > before.length
            was_cut = before.was_cut_from(node.thing)
            if was_cut or (has_grown and before.growths == _GROWTHS_TO_WARN):
                self._growing[node, system] = None
                warning = self._list_warning(node, was_cut, before.last)
                if warning:
                    yield system, warning.format(describe(node, None))
            elif has_grown:
                self._growing[node, system] = _ListEnd.of(node.thing, before.growths + 1)

    def _list_warning(self, node: Node, was_cut: bool, last: object) -> str:
        """Return what to say, if anything, of a list that was cut or else has kept growing."""
        if was_cut:
            was_emptied = self.lists[node].length > 0 and not node.thing
            if was_emptied and self._is_taken_from(node):
                return _USED_UP
        elif _is_distinct(last) and self._matters(node, None):
            return _LEFTOVERS
        return ""

    def forget(self, system: int) -> None:
        """Let a system start afresh, should it run again."""
        self.versions.forget(system)
        for node in self.lists:
            self._growing.pop((node, system), None)

    def carrying_over(self) -> set[int]:
        """Return the systems whose replications may depend on those that ran before them."""
        carriers = list(self._carriers())
        if any(node.is_shared for node in carriers):
            return self._replicating
        return {node.owners[0] for node in carriers}

    def _is_taken_from(self, node: Node) -> bool:
        """Whether the model's code takes items from a list, as with `pop`."""
        names = set(node.all_names()) - {LIBRARY}
        if not names:
            # An option has no name here, so any list that the model takes items from will do.
            return bool(self.usage.advanced)
        return not self.usage.advanced.isdisjoint(names)

    def _carriers(self) -> Iterator[Node]:
        return (node for node in self._of_replications if carries_over(node, self.usage))

    def _matters(self, node: Node, variable: str | None) -> bool:
        """Whether a system could read a change to a variable of a thing, or to its contents."""
        if isinstance(node.place, containers.Randomness):
            return not self.tolerates_randomness
        if node.in_library:
            return True
        if variable is None:
            return not self.usage.read.isdisjoint(node.all_names())
        if isinstance(node.place, containers.Enclosed):
            return variable in self.usage.read
        return self.usage.reads_variable(variable)


def carries_over(node: Node, usage: Usage) -> bool:
    """Whether a thing is a generator, an iterator or a counter, or has a counter in it."""
    if isinstance(node.place, containers.Randomness | containers.Progression):
        return True
    if isinstance(node.place, containers.Variables):
        names = [name for name, value in node.place.values().items() if type(value) is int]
    else:
        names = node.all_names()
    return not usage.advanced.isdisjoint(names)


def _reads(cached: Any) -> tuple[str, ...]:
    """Return the global and attribute names that a cached function uses."""
    code = getattr(cached.__wrapped__, "__code__", None)
    return getattr(code, "co_names", ())


def _is_distinct(item: object) -> bool:
    """Whether an item's identity means anything. Python shares small ints, zeros and the like."""
    return item is not None and not isinstance(item, int | str) and not containers.same(item, 0.0)


def describe(node: Node, variable: str | None) -> str:
    """Write a thing, or one of its variables, as the user's code would."""
    is_users_variable = variable is not None and not node.in_library
    if is_users_variable and isinstance(node.place, containers.Variables):
        return node.place.written(str(variable))
    for name in node.all_names():
        if name != LIBRARY:
            return f"`{name}`"
    return f"one {type(node.thing).__name__}"
