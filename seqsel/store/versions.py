"""The rows of a store's `models` table: each is a set of runs that are known to belong together.

New designs join a row only once one of its runs has been made again, and has come out the same.
Otherwise they get a row of their own. So a data file that was changed between two questions about
different designs never leaves old and new runs in one row.
"""

import json
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING

from seqsel.store import identity
from seqsel.store.keys import key_for, storable
from seqsel.store.rows import Statement
from seqsel.store.trials import Habits

if TYPE_CHECKING:
    from seqsel.store.database import Database


@dataclass(frozen=True)
class Version:
    """One row. Rows between which no change was seen have the same `number`."""

    key: int
    name: str
    number: int
    used: float
    parts: identity.Parts
    habits: Habits

    def changes(self, model: identity.Model) -> list[str]:
        """Name the parts in which a model differs from this."""
        return identity.differences(self.parts, model.parts, self.habits.model_logs)

    def key_of(self, design: identity.Design) -> int:
        """Return a design's key, which the logs in its options do not change."""
        return self.key_of_parts(identity.without(design.parts, self.habits.design_logs))

    def key_of_parts(self, parts: identity.Parts) -> int:
        """Return the key of a design with just these parts."""
        return key_for(self.key, sorted(parts.items()))

    def added(self) -> Statement:
        """Return the statement that adds this row."""
        text = json.dumps({"parts": self.parts, **asdict(self.habits)})
        row = (self.key, storable(self.name), self.number, self.used, self.used, text)
        return "INSERT OR IGNORE INTO models VALUES (?, ?, ?, ?, ?, ?)", row


def versions_named(database: "Database", name: str) -> list[Version]:
    """Return those of the models with this name, with the newest first."""
    query = "SELECT id, version, used, identity FROM models WHERE name = ? ORDER BY made DESC"
    versions = []
    for key, number, used, text in database.rows(query, storable(name)):
        try:
            stored = json.loads(text)
            names = [tuple(stored[each]) for each in ("unsteady", "model_logs", "design_logs")]
            habits = Habits(stored["repeats"], *names)
            versions.append(Version(key, name, int(number), float(used), stored["parts"], habits))
        except (ValueError, TypeError, KeyError):
            raise database.damage(f"its record of the model {name} cannot be read") from None
    return versions
