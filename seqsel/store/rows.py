"""Write a run as rows of a store's tables, and read it back. Each has a checksum."""

import json
from collections.abc import Mapping
from itertools import groupby
from operator import itemgetter
from typing import TYPE_CHECKING, Any, NamedTuple

from seqsel.instruments import Watch
from seqsel.store.keys import checksum_of, key_for, storable
from seqsel.store.outputs import Field, Output
from seqsel.store.runs import StoredRun

if TYPE_CHECKING:
    from seqsel.store.database import Database

Statement = tuple[str, tuple[Any, ...]]
RESULT_COLUMNS = "output, shape, whole, checksum, metric, kind, value, customers, data"
_OF_ONE_RUN = "design = ? AND drawing = ? AND seed = ?"


class RunKey(NamedTuple):
    """What a run is known by."""

    design: int
    drawing: str
    seed: int


def sighting_row(text: str) -> Statement:
    """Return the statement that adds a sighting."""
    text = storable(text)
    return "INSERT OR IGNORE INTO sightings VALUES (?, ?)", (key_for(text), text)


def run_rows(
    key: RunKey, run: StoredRun, sighting: int, labels: Mapping[str, str]
) -> list[Statement]:
    """Return the statements that add a run. What was stored of it stays, unless this has more."""
    seen = (int(run.watch), sighting, json.dumps(run.starts))
    statements: list[Statement] = [
        (
            "INSERT INTO runs VALUES (?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT (design, drawing, seed) "
            "DO UPDATE SET watched = excluded.watched, sighting = excluded.sighting, "
            "starts = excluded.starts, checksum = excluded.checksum "
            "WHERE excluded.watched > watched",
            (*key, run.seconds, *seen, checksum_of((*key, *seen))),
        )
    ]
    for output_key, output in run.outputs.items():
        place = (*key, storable(output_key))
        fields = [field._replace(name=storable(field.name)) for field in output.fields]
        checksum = _checksum(place, Output(output.shape, output.is_whole, tuple(fields)))
        about = (storable(str(labels[output_key])), output.shape, output.is_whole)
        # An unsteady output may have other fields than it had, which must not be mixed.
        statements.append((f"DELETE FROM results WHERE {_OF_ONE_RUN} AND output = ?", place))
        for position, field in enumerate(fields):
            row = (*place, position, *about, *field[:-1], checksum, field.data)
            statements.append((f"INSERT INTO results VALUES ({', '.join('?' * len(row))})", row))
    return statements


def read_run(database: "Database", key: RunKey, wanted: Mapping[str, str]) -> StoredRun | None:
    """Return a run with those of its outputs that are `wanted`, if it is stored."""
    found = database.rows(
        "SELECT seconds, watched, sighting, starts, checksum, text FROM runs "
        f"LEFT JOIN sightings ON sightings.id = sighting WHERE {_OF_ONE_RUN}",
        *key,
    )
    if not found:
        return None
    [(seconds, watched, sighting, starts, checksum, text)] = found
    is_intact = checksum == checksum_of((*key, watched, sighting, starts))
    if not is_intact or sighting != key_for(text) or not isinstance(seconds, float):
        raise database.damage(f"the run with seed {key.seed} fails its checksum")
    marks = ", ".join("?" * len(wanted))
    rows = database.rows(
        f"SELECT {RESULT_COLUMNS} FROM results WHERE {_OF_ONE_RUN} AND output IN ({marks}) "
        "ORDER BY output, position",
        *key,
        *map(storable, wanted),
    )
    outputs = outputs_in(database, key, rows)
    return StoredRun(key.seed, seconds, Watch(watched), text, tuple(json.loads(starts)), outputs)


def outputs_in(database: "Database", key: RunKey, rows: list[Any]) -> dict[str, Output]:
    """Return the outputs in the `RESULT_COLUMNS` of one run, which are in order."""
    outputs = {}
    for output_key, group in groupby(rows, itemgetter(0)):
        of_output = list(group)
        _, shape, is_whole, checksum = of_output[0][:4]
        output = Output(shape, bool(is_whole), tuple(Field(*row[4:]) for row in of_output))
        has_blobs = all(isinstance(field.data, bytes | None) for field in output.fields)
        if not has_blobs or checksum != _checksum((*key, output_key), output):
            raise database.damage(f"the run with seed {key.seed} fails its checksum")
        outputs[output_key] = output
    return outputs


def _checksum(place: tuple[Any, ...], output: Output) -> int:
    plain = (place, output.shape, output.is_whole, [field[:-1] for field in output.fields])
    return checksum_of(plain, [field.data for field in output.fields])
