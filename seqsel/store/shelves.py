"""The runs of one design in a store's file, as the controlling process reads and adds to them."""

from collections.abc import Iterable
from functools import lru_cache
from typing import TYPE_CHECKING, Any

from seqsel.core.seeds import Seeds
from seqsel.store import rows, wording
from seqsel.store.asked import Asked
from seqsel.store.keys import storable
from seqsel.store.lines import Lines
from seqsel.store.rows import RunKey
from seqsel.store.runs import Delivery, StoredRun
from seqsel.store.troubles import Unavailable
from seqsel.store.writer import Writer

if TYPE_CHECKING:
    from seqsel.store.database import Database


class Archive:
    """What all the shelves of one open store share. Once reading fails, it holds no runs."""

    def __init__(self, database: "Database") -> None:
        self.database = database
        self.writer = Writer(database)
        self.lines = Lines()
        self.read_failure = ""
        self.notes: dict[str, None] = {}
        self._as_today = lru_cache(maxsize=256)(self.lines.from_stored)
        self._sighting_row = lru_cache(maxsize=256)(self._as_row)

    def query(self, query: str, *arguments: object) -> list[Any]:
        """Return the rows of a query, or none if the file cannot be read."""
        if self.read_failure:
            return []
        try:
            return self.database.rows(query, *arguments)
        except Unavailable as trouble:
            self.read_failure = str(trouble)
            return []

    def read(self, key: RunKey, asked: Asked) -> StoredRun | None:
        """Return a run, if it is stored."""
        if self.read_failure:
            return None
        try:
            run = rows.read_run(self.database, key, asked.labels)
        except Unavailable as trouble:
            self.read_failure = str(trouble)
            return None
        if run is None:
            return None
        return run._replace(sighting=self._as_today(run.sighting))

    def write(self, key: RunKey, run: StoredRun, asked: Asked) -> None:
        """Add a run."""
        sighting = self._sighting_row(run.sighting)
        statements = rows.run_rows(key, run, sighting[1][0], asked.labels)
        self.writer.add([sighting, *statements], next_in=run.seconds)

    def _as_row(self, sighting: str) -> rows.Statement:
        return rows.sighting_row(self.lines.to_stored(sighting))


class FileShelf:
    """A `Shelf` that knows which of its runs were stored before this question was asked."""

    def __init__(self, archive: Archive, design: int, drawing: str, asked: Asked) -> None:
        self.asked = asked
        self._archive = archive
        self._design = design
        self._drawing = drawing
        self._found: set[int] = set()
        self._made: set[int] = set()
        self.witness: int | None = self._any_stored_seed()
        """The seed of a run that can be made again as a check, until that has been done."""

    def get(self, seed: int) -> StoredRun | None:
        """Return the run with this seed, if there is one."""
        run = self._archive.read(RunKey(self._design, self._drawing, seed), self.asked)
        if run is not None:
            self._found.add(seed)
            self._note_totals(run)
        return run

    def put(self, run: StoredRun) -> None:
        """Add a run that has just been made."""
        self._made.add(run.seed)
        self._note_totals(run)
        self._archive.write(RunKey(self._design, self._drawing, run.seed), run, self.asked)

    def count_reused(self, seeds: Seeds, positions: range) -> int:
        """Return how many of some replications came from the file, and were not run."""
        if not self._found:
            return 0
        used = map(seeds.at, positions)
        return sum(1 for seed in used if seed in self._found and seed not in self._made)

    def delivery(self, seeds: Seeds, positions: Iterable[int], skips: bool) -> Delivery:
        """Return a shelf for a worker, with the runs at some positions.

        With `skips`, it has those too that were made in place of runs without a value.
        """
        delivery = Delivery(self.asked)
        for position in positions:
            attempt = 0
            run = self.get(seeds.at(position))
            while run is not None:
                delivery.runs[run.seed] = run
                if not skips:
                    break
                attempt += 1
                run = self.get(seeds.at(position, attempt))
        return delivery

    def _any_stored_seed(self) -> int | None:
        keys = list(map(storable, self.asked.labels))
        found = self._archive.query(
            "SELECT seed FROM results WHERE design = ? AND drawing = ? "
            f"AND output IN ({', '.join('?' * len(keys))}) LIMIT 1",
            self._design,
            self._drawing,
            *keys,
        )
        if not found:
            return None
        [(seed,)] = found
        if not isinstance(seed, int):
            raise self._archive.database.damage("a seed is no number")
        return seed

    def _note_totals(self, run: StoredRun) -> None:
        if any(output.has_totals for output in run.outputs.values()):
            self._archive.notes[wording.ONLY_TOTALS] = None
