"""A store's SQLite file: its tables, and how it is opened and read. The manual describes them too.

Every key is worked out from what it stands for, so a row can be written at any time, by any
process, without asking the file first.

Some builds of Python lack `sqlite3`, so this module is imported only when a store is opened.
"""

import secrets
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from seqsel.errors import InputError
from seqsel.store.troubles import PATIENCE_SECONDS, DamagedStore, Unavailable

FORMAT = 1
_APPLICATION = int.from_bytes(b"SQSL", "big")
_SIGNATURE = b"SQLite format 3\0"
_LARGEST_CHECKED_WHOLE = 32 << 20
"""In bytes. Damage to a larger file shows only when the damaged part is read."""
_NOT_THE_FILES_FAULT = frozenset(
    {
        sqlite3.SQLITE_BUSY,
        sqlite3.SQLITE_LOCKED,
        sqlite3.SQLITE_FULL,
        sqlite3.SQLITE_IOERR,
        sqlite3.SQLITE_READONLY,
        sqlite3.SQLITE_CANTOPEN,
        sqlite3.SQLITE_PERM,
        sqlite3.SQLITE_TOOBIG,
    }
)

_TABLES = (
    "CREATE TABLE store (seed TEXT NOT NULL)",
    """CREATE TABLE models (
        id INTEGER PRIMARY KEY,
        name TEXT NOT NULL,
        version INTEGER NOT NULL,
        made REAL NOT NULL,
        used REAL NOT NULL,
        identity TEXT NOT NULL
    )""",
    """CREATE TABLE designs (
        id INTEGER PRIMARY KEY,
        model INTEGER NOT NULL REFERENCES models,
        name TEXT NOT NULL,
        options TEXT NOT NULL,
        used REAL NOT NULL,
        parts TEXT NOT NULL
    )""",
    "CREATE INDEX designs_by_name ON designs (name)",
    "CREATE TABLE sightings (id INTEGER PRIMARY KEY, text TEXT NOT NULL)",
    """CREATE TABLE runs (
        design INTEGER NOT NULL REFERENCES designs,
        drawing TEXT NOT NULL,
        seed INTEGER NOT NULL,
        seconds REAL NOT NULL,
        watched INTEGER NOT NULL,
        sighting INTEGER NOT NULL REFERENCES sightings,
        starts TEXT NOT NULL,
        checksum INTEGER NOT NULL,
        PRIMARY KEY (design, drawing, seed)
    ) WITHOUT ROWID""",
    """CREATE TABLE results (
        design INTEGER NOT NULL REFERENCES designs,
        drawing TEXT NOT NULL,
        seed INTEGER NOT NULL,
        output TEXT NOT NULL,
        position INTEGER NOT NULL,
        label TEXT NOT NULL,
        shape TEXT NOT NULL,
        whole INTEGER NOT NULL,
        metric TEXT NOT NULL,
        kind TEXT NOT NULL,
        value REAL,
        customers INTEGER,
        checksum INTEGER NOT NULL,
        data BLOB,
        PRIMARY KEY (design, drawing, seed, output, position)
    )""",
)


class Database:
    """An open store. A file that is no store, is damaged or is too new is refused untouched."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._lock = threading.RLock()
        self.is_damaged = False
        self._refuse_other_files()
        with self._translating_errors():
            self._connection = sqlite3.connect(
                path.absolute(),
                timeout=PATIENCE_SECONDS,
                isolation_level=None,
                check_same_thread=False,
            )

    def seed(self) -> int | None:
        """Check the file, and return its seed; None if it is still empty."""
        with self.transaction("DEFERRED"):
            return self._checked_seed()

    def create(self, seed: int | None) -> int:
        """Make the tables of an empty file, unless another process has just done so."""
        with self.transaction("IMMEDIATE") as connection:
            known = self._checked_seed()
            if known is not None:
                return known
            if seed is None:
                seed = secrets.randbelow(2**32)
            for table in _TABLES:
                connection.execute(table)
            connection.execute("INSERT INTO store VALUES (?)", [str(seed)])
            connection.execute(f"PRAGMA application_id = {_APPLICATION}")
            connection.execute(f"PRAGMA user_version = {FORMAT}")
        return seed

    def rows(self, query: str, *arguments: object) -> list[Any]:
        """Return all rows of a query."""
        with self._lock, self._translating_errors():
            return self._connection.execute(query, arguments).fetchall()

    @contextmanager
    def transaction(
        self, kind: str, patience: float = PATIENCE_SECONDS
    ) -> Iterator[sqlite3.Connection]:
        """Do all of some statements, or none."""
        connection = self._connection
        with self._lock, self._translating_errors():
            connection.execute(f"PRAGMA busy_timeout = {int(1000 * patience)}")
            try:
                connection.execute(f"BEGIN {kind}")
                yield connection
                connection.execute("COMMIT")
            finally:
                connection.rollback()
                connection.execute(f"PRAGMA busy_timeout = {int(1000 * PATIENCE_SECONDS)}")

    def damage(self, how: str) -> DamagedStore:
        """Return the error for a damaged file, to which nothing more is written."""
        self.is_damaged = True
        return DamagedStore(
            f"The store {self.path} is damaged ({how}), and has been left as it is. Restore a copy "
            "of it, or choose another name."
        )

    def close(self) -> None:
        """Let go of the file."""
        with self._lock:
            self._connection.close()

    def _refuse_other_files(self) -> None:
        if self.path.is_dir() or not self.path.parent.is_dir():
            raise InputError(f"The store {self.path} must be a file in a folder that exists")
        try:
            # Not opened here, since closing any handle drops all of this process's locks on it.
            size = self.path.stat().st_size
        except FileNotFoundError:
            return
        if not self.path.is_file() or 0 < size < len(_SIGNATURE):
            raise self._no_store()

    def _no_store(self) -> InputError:
        return InputError(f"{self.path} exists, and is not a seqsel store. Choose another name.")

    def _checked_seed(self) -> int | None:
        [(application,)] = self.rows("PRAGMA application_id")
        [(version,)] = self.rows("PRAGMA user_version")
        size = self.path.stat().st_size
        if not size:
            return None
        if application != _APPLICATION:
            raise self._no_store()
        if version > FORMAT:
            raise InputError(
                f"The store {self.path} has format {version}, from a newer seqsel; this one reads "
                f"up to format {FORMAT}. Upgrade seqsel to use it."
            )
        if size <= _LARGEST_CHECKED_WHOLE and self.rows("PRAGMA quick_check(1)") != [("ok",)]:
            raise self.damage("SQLite's own check fails")
        try:
            [(seed,)] = self.rows("SELECT seed FROM store")
            return int(seed)
        except (ValueError, TypeError):
            raise self.damage("it has no seed") from None

    @contextmanager
    def _translating_errors(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.DatabaseError, UnicodeDecodeError) as error:
            code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF
            if code == sqlite3.SQLITE_NOTADB:
                raise self._no_store() from None
            if isinstance(error, sqlite3.Error) and code in _NOT_THE_FILES_FAULT:
                raise Unavailable(str(error), code == sqlite3.SQLITE_BUSY) from None
            raise self.damage(str(error)) from None
