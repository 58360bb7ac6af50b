"""A store while one question uses it."""

import os
import secrets
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from seqsel.adapters.replications import Replications
from seqsel.core.settings import Name, Settings
from seqsel.errors import InputError
from seqsel.inspection.extra_calls import ExtraCalls
from seqsel.instruments import digest_of
from seqsel.store import identity, trials, wording
from seqsel.store.catalogue import Catalogue, Entrant
from seqsel.store.shelves import Archive, FileShelf
from seqsel.store.troubles import Unavailable
from seqsel.support.checks import whole_number

Examine = Callable[[Name, Callable[[ExtraCalls], Any]], Any]
"""Runs a check on a design, wherever that runs. It gives None if the design kills its workers."""


class Store:
    """Opens the file at `path`, or makes it with `seed` as its own.

    A file that is locked, or on a full disk, leaves a store that holds nothing and has a warning.
    """

    def __init__(self, path: object, seed: int | None) -> None:
        self._path = as_path(path)
        if seed is not None:
            seed = whole_number("seed", seed, 0)
        self.seed = secrets.randbelow(2**32)
        """That of a question which gives none."""
        self.refutations = 0
        """How often runs turned out to be stale after they had been used."""
        self._asked_at = time.time()
        self._identities = identity.Identities()
        self._designs: dict[Name, identity.Design] = {}
        self._catalogues: dict[tuple[str, str], Catalogue] = {}
        self._catalogue_of: dict[Name, Catalogue] = {}
        self._archive: Archive | None = None
        self._failure = ""
        try:
            self._open(seed)
        except Unavailable as trouble:
            self._failure = wording.cannot_read(self._path, str(trouble))

    def identify(
        self,
        systems: Mapping[Name, Replications],
        as_made: Callable[[Name], AbstractContextManager[object]] | None = None,
    ) -> None:
        """Take note of what some designs are made of, which is best done before they have run.

        Args:
            as_made: Sets the variables that a design is to run with, if they differ by design.
        """
        for name, system in systems.items():
            if name in self._designs:
                continue
            if as_made is None:
                self._designs[name] = self._identities.design(system)
            else:
                self._identities.forget_models()
                with as_made(name):
                    self._designs[name] = self._identities.design(system)

    def shelves(
        self, systems: Mapping[Name, Replications], settings: Settings, examine: Examine
    ) -> dict[Name, FileShelf]:
        """Return the shelves of some designs, whose stored runs have been checked."""
        if self._archive is None:
            return {}
        self.identify(systems)
        by_model: dict[identity.Model, list[Name]] = defaultdict(list)
        for name in systems:
            design = self._designs[name]
            by_model[design.model].append(name)
            self._archive.lines.add(design.spans)
        shelves: dict[Name, FileShelf] = {}
        for model, names in by_model.items():
            drawing = examine(names[0], trials.drawing_of)
            if drawing is None:
                continue
            catalogue = self._catalogue(self._archive, model, drawing)
            entrants = [self._entrant(name, systems[name], settings, examine) for name in names]
            found = catalogue.shelves(entrants)
            shelves |= {name: found[str(name)] for name in names if str(name) in found}
            self._catalogue_of |= dict.fromkeys(names, catalogue)
        return shelves

    def holds_for(
        self, name: Name, system: Replications, settings: Settings, examine: Examine
    ) -> bool:
        """Whether a stored run of a design comes again. If not, ask for all shelves anew."""
        if name not in self._catalogue_of:
            return True
        if self._catalogue_of[name].holds_for(self._entrant(name, system, settings, examine)):
            return True
        self.refutations += 1
        return False

    def save(self) -> None:
        """Write all runs that are waiting."""
        if self._archive is not None:
            self._archive.writer.write()

    @property
    def notes(self) -> list[str]:
        """What has changed, and what is not kept."""
        if self._archive is None:
            return []
        return list(self._archive.notes)

    @property
    def warnings(self) -> list[str]:
        """Why runs were not reused, or not kept."""
        if self._archive is None:
            return [self._failure]
        warnings = [text for each in self._catalogues.values() for text in each.warnings]
        if self._archive.read_failure:
            warnings.append(wording.cannot_read(self._path, self._archive.read_failure))
        if self._archive.writer.failure:
            warnings.append(wording.cannot_write(self._path, self._archive.writer.failure))
        return list(dict.fromkeys(warnings))

    def close(self) -> None:
        """Write what is waiting, and let go of the file."""
        if self._archive is not None:
            try:
                self.save()
            finally:
                self._archive.database.close()

    def _open(self, seed: int | None) -> None:
        from seqsel.store.database import Database

        database = Database(self._path)
        try:
            known = database.seed()
            if known is None:
                known = database.create(seed)
        except BaseException:
            database.close()
            raise
        self.seed = known
        self._archive = Archive(database)

    def _catalogue(self, archive: Archive, model: identity.Model, drawing: str) -> Catalogue:
        key = (digest_of(model.name, sorted(model.parts.items())), drawing)
        if key not in self._catalogues:
            archive.lines.add(model.spans)
            self._catalogues[key] = Catalogue(archive, model, drawing, self._asked_at)
        return self._catalogues[key]

    def _entrant(
        self, name: Name, system: Replications, settings: Settings, examine: Examine
    ) -> Entrant:
        asked = self._identities.asked(system, settings)
        return Entrant(str(name), self._designs[name], asked, partial(examine, name))


def as_path(path: object) -> Path:
    """Return the path of a store, or refuse what is none."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise InputError(f"A store is given by the path of a file, not {path!r}")
    return Path(path)


def only_replications(systems: Mapping[Name, object]) -> dict[Name, Replications]:
    """Return the systems, or refuse one whose runs a store cannot keep."""
    found = {}
    for name, system in systems.items():
        if not isinstance(system, Replications):
            raise InputError(wording.ONLY_REPLICATIONS.format(f"system {name!r}"))
        found[name] = system
    return found


@contextmanager
def opened(
    given: object, systems: Mapping[Name, object], seed: int | None
) -> Iterator[Store | None]:
    """Give the store that a question's `store=` names. One that is open already stays open."""
    if given is None or isinstance(given, Store):
        yield given
        return
    only_replications(systems)
    store = Store(given, seed)
    try:
        yield store
    finally:
        store.close()
