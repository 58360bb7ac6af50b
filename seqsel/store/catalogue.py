"""Find where a store keeps the runs of each design of one model, if they can still be trusted."""

import json
import time
from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

from seqsel.inspection.extra_calls import ExtraCalls
from seqsel.store import identity, trials, wording
from seqsel.store.asked import Asked
from seqsel.store.keys import key_for, storable
from seqsel.store.shelves import Archive, FileShelf
from seqsel.store.trials import Habits
from seqsel.store.troubles import Unavailable
from seqsel.store.versions import Version, versions_named

_MOST_TRIED = 8
"""Designs, until one does not fail."""
_ADD_DESIGN = (
    "INSERT INTO designs VALUES (?, ?, ?, ?, ?, ?) "
    "ON CONFLICT (id) DO UPDATE SET used = excluded.used"
)


class Entrant(NamedTuple):
    """A design that needs a shelf."""

    name: str
    design: identity.Design
    asked: Asked
    examine: Callable[[Callable[[ExtraCalls], Any]], Any]
    """Runs a check on it, wherever it runs. That gives None if it kills its workers."""


class Catalogue:
    """The versions of one model, and what the question under way has learnt of them.

    Args:
        asked_at: The time of the question, which marks the rows that it uses.
    """

    def __init__(
        self, archive: Archive, model: identity.Model, drawing: str, asked_at: float
    ) -> None:
        self._archive = archive
        self._model = model
        self._drawing = drawing
        self._asked_at = asked_at
        self.warnings: list[str] = []
        self._stored = self._read_versions()
        self._trusted: list[Version] = []
        """Those that have passed a check, or have just been made. New designs join the first."""
        self._refuted: list[Version] = []
        self._shelves: dict[str, tuple[Version, FileShelf]] = {}
        """By the name of a design."""
        self._owners: dict[int, identity.Parts] = {}
        """The parts of the design that has each key."""

    def shelves(self, entrants: list[Entrant]) -> dict[str, FileShelf]:
        """Return the shelves of some designs by name. A few stored runs are made again first.

        Designs that are new get none if the model fails on each that is tried.
        """
        for version in self._alike():
            self._look_in(version, self._lacking(entrants))
        lacking = self._lacking(entrants)
        if lacking and not self._trusted:
            self._add_version(lacking)
        if lacking and self._trusted:
            self._note_changed_designs(lacking)
            home = self._trusted[0]
            self._shelve(home, lacking, self._keys(home, lacking))
        placed = [entrant.name for entrant in entrants if entrant.name in self._shelves]
        return {name: self._shelves[name][1] for name in placed}

    def holds_for(self, entrant: Entrant) -> bool:
        """Make one of a design's stored runs again, unless that has been done.

        If it differs, all the shelves that belong with it are given up.
        """
        if entrant.name not in self._shelves:
            return True
        version, shelf = self._shelves[entrant.name]
        if self._comes_again(version, entrant, shelf):
            return True
        self._refute(version)
        return False

    def _read_versions(self) -> list[Version]:
        try:
            if not self._archive.read_failure:
                return versions_named(self._archive.database, self._model.name)
        except Unavailable as trouble:
            self._archive.read_failure = str(trouble)
        return []

    def _alike(self) -> list[Version]:
        """Return the stored versions whose code and data are the model's, with the newest first."""
        return [
            version
            for version in self._stored
            if version.habits.repeats
            and version not in self._refuted
            and not version.changes(self._model)
        ]

    def _lacking(self, entrants: list[Entrant]) -> list[Entrant]:
        return [entrant for entrant in entrants if entrant.name not in self._shelves]

    def _look_in(self, version: Version, entrants: list[Entrant]) -> None:
        """Give shelves to the designs that a version has, unless its runs do not come again."""
        keys = self._keys(version, entrants)
        query = "SELECT 1 FROM runs WHERE design = ? LIMIT 1"
        present = [each for each in entrants if self._archive.query(query, keys[each.name])]
        shelves = [self._shelf(each, keys[each.name]) for each in present]
        pairs = zip(present, shelves, strict=True)
        witnesses = [(each, shelf) for each, shelf in pairs if shelf.witness is not None]
        if witnesses and version not in self._trusted:
            for place in sorted({0, len(witnesses) // 2, len(witnesses) - 1}):
                if not self._comes_again(version, *witnesses[place]):
                    self._refute(version)
                    return
            self._trusted.append(version)
        self._shelve(version, present, keys, shelves)

    def _comes_again(self, version: Version, entrant: Entrant, shelf: FileShelf) -> bool:
        if shelf.witness is None:
            return True
        stored = shelf.get(shelf.witness)
        shelf.witness = None
        if stored is None:
            return True  # The file can no longer be read, so nothing more will come from it.
        unsteady = version.habits.unsteady
        check = partial(trials.comes_again, asked=entrant.asked, stored=stored, unsteady=unsteady)
        return bool(entrant.examine(check))

    def _refute(self, version: Version) -> None:
        self._refuted.append(version)
        if version in self._trusted:
            self._trusted.remove(version)
        self._shelves = {name: pair for name, pair in self._shelves.items() if pair[0] != version}

    def _keys(self, version: Version, entrants: list[Entrant]) -> dict[str, int]:
        """Return each design's key. Should two differ only in their logs, then those count."""
        sharing: dict[int, list[Entrant]] = defaultdict(list)
        for entrant in entrants:
            sharing[version.key_of(entrant.design)].append(entrant)
        keys = {}
        for key, alike in sharing.items():
            owner = self._owners.setdefault(key, alike[0].design.parts)
            are_one = all(entrant.design.parts == owner for entrant in alike)
            for entrant in alike:
                keys[entrant.name] = key
                if not are_one:
                    keys[entrant.name] = version.key_of_parts(entrant.design.parts)
        return keys

    def _shelf(self, entrant: Entrant, key: int) -> FileShelf:
        return FileShelf(self._archive, key, self._drawing, entrant.asked)

    def _shelve(
        self,
        version: Version,
        entrants: list[Entrant],
        keys: Mapping[str, int],
        shelves: list[FileShelf] | None = None,
    ) -> None:
        if not entrants:
            return
        if shelves is None:
            shelves = [self._shelf(entrant, keys[entrant.name]) for entrant in entrants]
        now = self._asked_at
        statements = [("UPDATE models SET used = ? WHERE id = ?", (now, version.key))]
        for entrant, shelf in zip(entrants, shelves, strict=True):
            self._shelves[entrant.name] = version, shelf
            logs = version.habits.design_logs
            options = json.dumps(identity.without(entrant.design.options, logs))
            parts = json.dumps(identity.without(entrant.design.parts, logs))
            row: Any = (
                keys[entrant.name],
                version.key,
                storable(entrant.name),
                options,
                now,
                parts,
            )
            statements.append((_ADD_DESIGN, row))
        self._archive.writer.add(statements)

    def _add_version(self, entrants: list[Entrant]) -> None:
        """Add a row for the model, and say why if it is a new version."""
        model = self._model
        alike = self._alike()
        newest_refuted = max((version.number for version in self._refuted), default=0)
        if alike and alike[0].number > newest_refuted:
            number = alike[0].number
            habits = alike[0].habits
        else:
            number = 1 + max((version.number for version in self._stored), default=0)
            found = self._habits(entrants)
            if found is None:
                return
            habits = found
            self._explain(habits)
        # Two processes that begin together come to the same key, and so share their runs.
        rows = len(self._stored) + len(self._refuted)
        key = key_for(model.name, sorted(model.parts.items()), rows, self._drawing)
        if not habits.repeats:
            key = key_for(key, time.time_ns())
        version = Version(key, model.name, number, self._asked_at, model.parts, habits)
        self._archive.writer.add([version.added()])
        self._trusted.append(version)

    def _habits(self, entrants: list[Entrant]) -> Habits | None:
        for entrant in entrants[:: 1 + len(entrants) // _MOST_TRIED]:
            check = partial(trials.habits_of, asked=entrant.asked, before=entrant.design)
            habits: Habits | None = entrant.examine(check)
            if habits is not None:
                return habits
        return None

    def _explain(self, habits: Habits) -> None:
        name = self._model.name
        earlier = [version for version in self._stored if version.used < self._asked_at]
        if not habits.repeats:
            self.warnings.append(wording.does_not_repeat(name))
        elif self._refuted:
            self._archive.notes[wording.behaves_otherwise(name)] = None
        elif earlier:
            latest = max(earlier, key=lambda version: version.used)
            changes = latest.changes(self._model)
            if changes:
                self._archive.notes[wording.changed(name, changes)] = None

    def _note_changed_designs(self, entrants: list[Entrant]) -> None:
        """Say what differs, if a design of the same name is stored with other defaults, say."""
        by_key = {version.key: version for version in self._alike()}
        query = "SELECT model, parts FROM designs WHERE name = ? ORDER BY used DESC"
        changes: dict[str, None] = {}
        for entrant in entrants:
            found = self._archive.query(query, storable(entrant.name))
            stored = [(by_key[key], text) for key, text in found if key in by_key]
            for version, text in stored[:1]:
                ignored = [*version.habits.design_logs, *entrant.design.plain_options]
                differing = identity.differences(json.loads(text), entrant.design.parts, ignored)
                changes |= dict.fromkeys(differing)
        if changes:
            self._archive.notes[wording.changed(self._model.name, list(changes))] = None
