"""What the records of a trace mean.

Each kind of entry has a function that turns it into a record, and `read` turns records back into
entries. Observations and variances are stored as raw numbers, which is exact and small. All else
is JSON. A letter tells the kinds of record apart, and docs/trace.md lists them.
"""

import json
import platform
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np
import simpy

from seqsel._version import __version__
from seqsel.core.engine import Engine
from seqsel.core.events import (
    CUT_SHORT,
    DeltaFixed,
    Elimination,
    Estimates,
    Event,
    LimitMet,
    Note,
    OwnVariances,
    Stop,
    VarianceUpdate,
    Warmup,
)
from seqsel.core.limits import Limit
from seqsel.core.records import dtype_of
from seqsel.core.requests import LeastRun, Remark
from seqsel.core.settings import Settings
from seqsel.core.study import CELL, Study
from seqsel.errors import TraceError
from seqsel.support.arrays import Floats
from seqsel.trace.frames import HEADER, Frame, RecordFile

_EVENTS: dict[str, type[Event]] = {
    kind.__name__: kind
    for kind in (VarianceUpdate, Elimination, Warmup, DeltaFixed, LimitMet, Note, Estimates, Stop)
}
_FLOAT = np.dtype("<f8")
_INDEX = np.dtype("<u4")


@dataclass(frozen=True)
class Header:
    """The question, and the procedure that was to answer it."""

    settings: Settings
    budget: int | None
    procedure: str
    options: dict[str, Any]
    description: str
    grid: Sequence[Mapping[str, Any]] = ()
    """Each system's options, if any came from a grid."""


@dataclass(frozen=True)
class Part:
    """Some of one system's observations in a stage of fixed size."""

    system: int
    values: Floats
    ends_stage: bool


@dataclass(frozen=True)
class Block:
    """Stages of one observation each: a row for each of `systems`, a column for each stage."""

    systems: Sequence[int]
    values: Floats


@dataclass(frozen=True)
class Recorded:
    """An event, which is `outside` unless the procedure gave it."""

    event: Event
    outside: bool


@dataclass(frozen=True)
class Budget:
    """The cap on observations was changed."""

    total: int | None


@dataclass(frozen=True)
class Answer:
    """What the sources said of the least run from when there were `total` observations."""

    total: int
    least_run: LeastRun | None
    system: int | None = None
    """The first of those that it is about. Before format 3 there was one answer for all."""


@dataclass(frozen=True)
class Remarked:
    """Remarks on some of one system's replications, by their position."""

    system: int
    remarks: dict[int, Remark]


Entry = Part | Block | Recorded | Budget | Answer | Remarked | OwnVariances
_BUDGET = "budget"
# Up to release 0.2.0 these notes were told by their text, which is thus part of the format.
_KINDS_OF_OLD_NOTES = {
    "The budget was changed.": _BUDGET,
    "The budget or the output ended early, but what had come was enough to decide on.": CUT_SHORT,
}


def header_of(engine: Engine) -> Header:
    """Return the header for a run that has just been started."""
    procedure: Any = engine.procedure
    ledger = engine.ledger
    options = asdict(procedure)
    return Header(
        ledger.settings, engine.budget, procedure._name, options, repr(procedure), ledger.options
    )


def header_record(header: Header) -> Frame:
    """Return the record that a trace starts with."""
    settings = _fields_of(header.settings, Settings)
    settings["names"] = list(map(_storable, header.settings.names))
    settings["limits"] = list(map(asdict, header.settings.limits))
    if header.settings.study is not None:
        settings["study"] = asdict(header.settings.study)
    grid = [_map_values(_storable, options) for options in header.grid]
    versions = {
        "seqsel": __version__,
        "python": platform.python_version(),
        "numpy": np.__version__,
        "simpy": simpy.__version__,
    }
    return HEADER, _json({**vars(header), "settings": settings, "grid": grid, "versions": versions})


def part_record(part: Part) -> Frame:
    """Return the record of a `Part`."""
    payload = part.system.to_bytes(4, "little") + _bytes(part.values)
    if part.ends_stage:
        return b"Q", payload
    return b"P", payload


def metrics_record(names: Sequence[str]) -> Frame:
    """Return the record that names the fields of the observations after it; none for numbers."""
    return b"M", _json(names)


def systems_record(systems: Sequence[int]) -> Frame:
    """Return the record that says whose observations the blocks after it hold."""
    return b"S", np.array(systems, dtype=_INDEX).tobytes()


def block_record(values: Floats) -> Frame:
    """Return the record of a `Block`'s values, stage by stage."""
    return b"B", _bytes(values.T)


def budget_record(budget: Budget) -> Frame:
    """Return the record of a `Budget`, which is stored as a note."""
    basis = {}
    if budget.total is not None:
        basis["budget"] = budget.total
    return b"O", _json({"event": "Note", "stage": 0, "text": "", "kind": _BUDGET, "basis": basis})


def answer_record(answer: Answer) -> Frame:
    """Return the record of an `Answer`."""
    return b"L", _json(asdict(answer))


def remarks_record(remarked: Remarked) -> Frame:
    """Return the record of a `Remarked`."""
    remarks = {}
    for position, remark in remarked.remarks.items():
        remarks[position] = {key: value for key, value in vars(remark).items() if value}
    return b"R", _json({"system": remarked.system, "remarks": remarks})


def variances_record(own: OwnVariances) -> Frame:
    """Return the record of some systems' own variances."""
    head = {"count": len(own.systems), "df": own.df, "first_stage": own.first_stage}
    numbers = own.variances
    if own.skews is not None:
        head["has_skews"] = True
        numbers = np.hstack([own.variances, own.skews])
    systems = np.array(own.systems, dtype=_INDEX).tobytes()
    return b"V", _json(head) + b"\0" + systems + numbers.astype(_FLOAT).tobytes()


def as_stored(event: Event) -> Event:
    """Return `event` if a trace has a record for its kind, and otherwise a note of its text."""
    if isinstance(event, tuple(_EVENTS.values())):
        return event
    return Note(stage=event.stage, text=str(event))


def event_record(entry: Recorded, settings: Settings) -> Frame:
    """Return the record of an event, in which systems are numbers."""
    event = as_stored(entry.event)
    kind = next(kind for kind in _EVENTS.values() if isinstance(event, kind))
    content = _fields_of(event, kind)
    _translate_systems(content, settings.index.__getitem__)
    tail = b""
    if kind is VarianceUpdate:
        variances = content.pop("variances")
        if content["rivals"] == content["systems"]:
            # The matrix is symmetric, so its upper triangle is enough.
            del content["rivals"]
            variances = variances[np.triu_indices(len(variances), 1)]
        tail = b"\0" + variances.astype(_FLOAT).tobytes()
    elif kind is Estimates:
        tail = b"\0" + content.pop("cells").tobytes()
    payload = _json({"event": kind.__name__, **content}) + tail
    if entry.outside:
        return b"O", payload
    return b"E", payload


def read(file: RecordFile, settings: Settings | None = None) -> tuple[Header, Iterator[Entry]]:
    """Return a trace's header, and an iterator of all that follows it."""
    records = iter(file)
    kind, payload = next(records)
    try:
        header = _header(json.loads(payload))
    except (ValueError, TypeError, KeyError) as error:
        raise _senseless(file, kind, error) from None
    return header, _entries(file, records, settings or header.settings)


def _header(content: dict[str, Any]) -> Header:
    settings = _map_values(_tuples, content["settings"])
    settings["limits"] = [Limit(**limit) for limit in settings.get("limits", ())]
    if settings.get("study"):
        settings["study"] = Study(**settings["study"])
    return Header(
        settings=Settings(**settings),
        grid=[_map_values(_tuples, options) for options in content.get("grid", ())],
        budget=content["budget"],
        procedure=content["procedure"],
        options=content["options"],
        description=content["description"],
    )


def _entries(file: RecordFile, records: Iterator[Frame], settings: Settings) -> Iterator[Entry]:
    reader = _Reader(settings)
    for kind, payload in records:
        try:
            entry = reader.read(kind, payload)
        except (ValueError, TypeError, LookupError) as error:
            raise _senseless(file, kind, error) from None
        if entry is not None:
            yield entry


class _Reader:
    """Reads the records after the header. Some only say how to read those that follow."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._everyone = range(len(settings.names))
        """Looking a system's number up in this refuses one that is out of range."""
        self._systems: list[int] = []
        self._names: tuple[str, ...] = ()

    def read(self, kind: bytes, payload: bytes) -> Entry | None:
        match kind:
            case b"S":
                self._systems = self._numbers(payload)
            case b"M":
                self._names = tuple(json.loads(payload))
            case b"B":
                values = _floats(payload, self._names)
                return Block(self._systems, values.reshape(-1, len(self._systems)).T)
            case b"P" | b"Q":
                [system] = self._numbers(payload[:4])
                return Part(system, _floats(payload[4:], self._names), ends_stage=kind == b"Q")
            case b"E" | b"O":
                return _recorded(_event(payload, self._settings), outside=kind == b"O")
            case b"L":
                return _answer(json.loads(payload))
            case b"R":
                return self._remarked(json.loads(payload))
            case b"V":
                return self._variances(payload)
            case _:
                raise ValueError("no such kind")
        return None

    def _numbers(self, payload: bytes) -> list[int]:
        return [self._everyone[i] for i in np.frombuffer(payload, _INDEX).tolist()]

    def _remarked(self, content: dict[str, Any]) -> Remarked:
        remarks = {}
        for position, stored in dict(content["remarks"]).items():
            remarks[int(position)] = Remark(**stored)
        return Remarked(self._everyone[content["system"]], remarks)

    def _variances(self, payload: bytes) -> OwnVariances:
        text, _, tail = payload.partition(b"\0")
        content = json.loads(text)
        count = content.pop("count")
        end = count * _INDEX.itemsize
        variances = _floats(tail[end:]).reshape(count, -1)
        if content.pop("has_skews", False):
            variances, content["skews"] = np.hsplit(variances, 2)
        return OwnVariances(self._numbers(tail[:end]), variances, **content)


def _answer(content: dict[str, Any]) -> Answer:
    stored = content.pop("least_run")
    least_run = None
    if stored:
        least_run = LeastRun(**stored)
    return Answer(least_run=least_run, **content)


def _recorded(event: Event, outside: bool) -> Recorded | Budget:
    """Return the entry of an event, or the change of budget that a note stands for."""
    if isinstance(event, Note) and event.kind == _BUDGET:
        if not event.basis:
            return Budget(None)
        return Budget(int(event.basis["budget"]))
    return Recorded(event, outside)


def _event(payload: bytes, settings: Settings) -> Event:
    text, _, tail = payload.partition(b"\0")
    content = _map_values(_tuples, json.loads(text))
    kind = _EVENTS[content.pop("event")]
    _translate_systems(content, settings.names.__getitem__)
    if kind is Note:
        content.setdefault("kind", _KINDS_OF_OLD_NOTES.get(content["text"], ""))
    if kind is Estimates:
        content["cells"] = np.frombuffer(tail, CELL).reshape(len(content["systems"]), -1)
    if kind is VarianceUpdate:
        k = len(content["systems"])
        if "rivals" in content:
            content["variances"] = _floats(tail).reshape(k, len(content["rivals"]))
        else:
            upper = np.zeros((k, k))
            upper[np.triu_indices(k, 1)] = _floats(tail)
            content.update(rivals=content["systems"], variances=upper + upper.T)
    return kind(**content)


def _translate_systems(content: dict[str, Any], translate: Callable[[Any], Any]) -> None:
    """Turn the systems in an event's fields from names to numbers or back, in place."""
    for key, value in content.items():
        if key in ("system", "by", "best") and value is not None:
            content[key] = translate(value)
        elif key in ("systems", "rivals"):
            content[key] = tuple(map(translate, value))
        elif key == "intervals":
            content[key] = tuple((translate(system), *ends) for system, *ends in value)


def _storable(name: Any) -> object:
    """Return a name that comes back from JSON written the same, since that seeds its stream."""
    try:
        same = str(_tuples(json.loads(json.dumps(name)))) == str(name)
    except (TypeError, ValueError):
        same = False
    if same:
        return name
    return str(name)


def _fields_of(instance: object, kind: Any) -> dict[str, Any]:
    """Return an instance's values of the fields of the dataclass `kind`, without copying them."""
    return {field.name: getattr(instance, field.name) for field in fields(kind)}


def _map_values(convert: Callable[[Any], Any], mapping: Mapping[str, Any]) -> dict[str, Any]:
    return {key: convert(value) for key, value in mapping.items()}


def _json(content: object) -> bytes:
    def plain(value: Any) -> object:
        if isinstance(value, np.generic):
            return value.item()
        return str(value)

    return json.dumps(content, separators=(",", ":"), default=plain).encode()


def _tuples(value: Any) -> Any:
    """Turn JSON's lists back into tuples, at every depth."""
    if isinstance(value, list):
        return tuple(map(_tuples, value))
    return value


def _bytes(values: Floats) -> bytes:
    if values.dtype.names:
        return values.tobytes()
    return values.astype(_FLOAT, copy=False).tobytes()


def _floats(payload: bytes, names: tuple[str, ...] = ()) -> Floats:
    if names:
        return np.frombuffer(payload, dtype_of(names))
    return np.frombuffer(payload, _FLOAT).astype(np.float64, copy=False)


def _senseless(file: RecordFile, kind: bytes, error: Exception) -> TraceError:
    return TraceError(f"{file.name} is damaged: a record of kind {kind!r} is unreadable ({error})")
