"""`read_store`: a store's runs as a frame."""

import json
import os
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing
from itertools import groupby
from typing import TYPE_CHECKING, Any, NamedTuple

from seqsel.core.study import VALUE
from seqsel.errors import InputError
from seqsel.store import rows
from seqsel.store.database import Database
from seqsel.store.outputs import LEFT_OUT, NESTED, Field, inner_of, value_of
from seqsel.store.store import as_path
from seqsel.store.troubles import Unavailable
from seqsel.support import extras

if TYPE_CHECKING:
    from pandas import DataFrame

_OWN_COLUMNS = ("seed", "customer", "design", "model", "version", "current", "drawing")


class _Design(NamedTuple):
    key: int
    options: dict[str, Any]
    about: dict[str, Any]


def read_store(path: str | os.PathLike[str], *, customers: bool = False) -> "DataFrame":
    """Return a pandas frame with a row for each replication in a store: options, seed and metrics.

    A metric that has a value for each customer is given as its mean. The last columns name the
    `design`, the `model` and its `version`, and the way of `drawing`. Runs from before a change to
    the model are there too, with `current` False.

    Args:
        customers: Return a row for each customer instead.
    """
    pandas = extras.require("pandas", extra="pandas", purpose="read_store()")
    file = as_path(path)
    if not file.exists():
        raise InputError(f"There is no store {file}")
    try:
        with closing(Database(file)) as database:
            blocks = list(_blocks(database, customers))
    except Unavailable as trouble:
        raise InputError(f"The store {file} cannot be read: {trouble}") from None
    frame: DataFrame = pandas.DataFrame(_joined(blocks))
    return frame


class _Block(NamedTuple):
    """Some rows of one run."""

    length: int
    options: dict[str, Any]
    keys: dict[str, list[Any]]
    metrics: dict[str, list[Any]]
    about: dict[str, Any]


def _blocks(database: Database, customers: bool) -> Iterator[_Block]:
    if database.seed() is None:
        return
    for design in _designs(database):
        found = database.rows(
            f"SELECT drawing, seed, label, {rows.RESULT_COLUMNS} FROM results WHERE design = ? "
            "ORDER BY drawing, seed, output, position",
            design.key,
        )
        for (drawing, seed), of_run in groupby(found, lambda row: row[:2]):
            fields = _named_fields(database, rows.RunKey(design.key, drawing, seed), list(of_run))
            about = design.about | {"drawing": drawing.partition(" ")[0]}
            if not customers:
                metrics = {name: [_one_value(field)] for name, field in fields.items()}
                yield _Block(1, design.options, {"seed": [seed]}, metrics, about)
                continue
            for length, metrics in _by_length(fields).items():
                keys = {"seed": [seed] * length, "customer": list(range(1, length + 1))}
                yield _Block(length, design.options, keys, metrics, about)


def _designs(database: Database) -> list[_Design]:
    """Return all designs. One is current unless a later question had other code or data for it."""
    found = database.rows(
        "SELECT designs.id, designs.name, options, designs.used, parts, models.name, version, "
        "version IN (SELECT version FROM models AS rival WHERE rival.name = models.name "
        "AND rival.used = (SELECT max(used) FROM models AS last WHERE last.name = models.name)) "
        "FROM designs JOIN models ON models.id = model ORDER BY made, designs.name"
    )
    latest_parts = {}
    for _, name, _, _, parts, model, version, _ in sorted(found, key=lambda row: row[3]):
        latest_parts[model, version, name] = parts
    designs = []
    for key, name, options, _, parts, model, version, is_latest in found:
        is_current = bool(is_latest) and latest_parts[model, version, name] == parts
        about = {"design": name, "model": model, "version": version, "current": is_current}
        try:
            designs.append(_Design(key, dict(json.loads(options)), about))
        except (ValueError, TypeError):
            raise database.damage(f"the options of {name} cannot be read") from None
    return designs


def _named_fields(database: Database, key: rows.RunKey, found: list[Any]) -> dict[str, Field]:
    """Return the fields of all a run's outputs, by the names of their columns."""
    labels = {row[3]: row[2] for row in found}
    fields: dict[str, Field] = {}
    for output_key, output in rows.outputs_in(database, key, [row[3:] for row in found]).items():
        label = labels[output_key]
        for field in _flattened(output.fields):
            name = ".".join(filter(None, [label, field.name]))
            if not name and not output_key.startswith("function "):
                name = output_key
            fields[_unused(name or VALUE, fields)] = field
    return fields


def _flattened(fields: tuple[Field, ...], prefix: str = "") -> Iterator[Field]:
    for field in fields:
        if field.kind == NESTED:
            yield from _flattened(inner_of(field).fields, f"{prefix}{field.name}.")
        elif field.kind != LEFT_OUT:
            yield field._replace(name=prefix + field.name)


def _unused(name: str, taken: Any) -> str:
    while name in taken:
        name += "_"
    return name


def _one_value(field: Field) -> Any:
    if field.customers is None and field.kind != "quotient":
        return value_of(field)
    return field.value


def _by_length(fields: dict[str, Field]) -> dict[int, dict[str, list[Any]]]:
    """Return a run's lists. Those of one length are taken to be of the same customers."""
    lists: dict[int, dict[str, list[Any]]] = defaultdict(dict)
    for name, field in fields.items():
        if field.customers and field.kind != "totals":
            lists[field.customers][name] = list(value_of(field))
    return lists


def _joined(blocks: list[_Block]) -> dict[str, list[Any]]:
    """Return the columns of the whole frame. A name that is taken gets an underscore."""
    options: dict[str, list[Any]] = defaultdict(list)
    keys: dict[str, list[Any]] = defaultdict(list, seed=[])
    metrics: dict[str, list[Any]] = defaultdict(list)
    about: dict[str, list[Any]] = defaultdict(list)
    count = 0
    for block in blocks:
        _extend(options, count, _repeated(block.options, block.length))
        _extend(keys, count, block.keys)
        _extend(metrics, count, block.metrics)
        _extend(about, count, _repeated(block.about, block.length))
        count += block.length
    columns: dict[str, list[Any]] = {}
    for group in (options, keys, metrics, about):
        for name, values in group.items():
            if group is options or group is metrics:
                name = _unused(name, {*columns, *_OWN_COLUMNS})
            columns[name] = values + [None] * (count - len(values))
    return columns


def _repeated(values: dict[str, Any], length: int) -> dict[str, list[Any]]:
    return {name: [value] * length for name, value in values.items()}


def _extend(columns: dict[str, list[Any]], start: int, more: dict[str, list[Any]]) -> None:
    for name, values in more.items():
        column = columns[name]
        column += [None] * (start - len(column))
        column += values
