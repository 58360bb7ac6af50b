"""One replication as a store keeps it, and the shelf that holds those of one design."""

import json
from dataclasses import asdict, dataclass, field, replace
from functools import lru_cache
from typing import Any, NamedTuple, Protocol

from seqsel.core.requests import Remark
from seqsel.instruments import Line, Run, Seeding, Source, Watch
from seqsel.store.asked import Asked, Outputs


class StoredRun(NamedTuple):
    """All that it takes to stand in for a call of the model."""

    seed: int
    seconds: float
    watch: Watch
    sighting: str
    """What the instruments saw, and any warnings, as JSON. Most runs of a model have the same."""
    starts: tuple[int, ...]
    """As in a `Remark`. These differ from run to run."""
    outputs: Outputs


class Shelf(Protocol):
    """The runs of one design, under one way of drawing."""

    asked: Asked

    def get(self, seed: int) -> StoredRun | None:
        """Return the run with this seed, if there is one."""

    def put(self, run: StoredRun) -> None:
        """Add a run that has just been made."""


@dataclass
class Delivery:
    """A `Shelf` for a worker: the runs that its job may need, and those that it is to send back."""

    asked: Asked
    runs: dict[int, StoredRun] = field(default_factory=dict)
    made: list[StoredRun] = field(default_factory=list)

    def get(self, seed: int) -> StoredRun | None:
        """Return the run with this seed, if it was sent."""
        return self.runs.get(seed)

    def put(self, run: StoredRun) -> None:
        """Keep a run for the journey back."""
        self.made.append(run)

    def emptied(self) -> list[StoredRun]:
        """Return the runs that were made, and forget all."""
        made = self.made
        self.made = []
        self.runs = {}
        return made


def sighting_of(run: Run, warnings: list[str]) -> str:
    """Write what came with a run's value."""
    seen: dict[str, Any] = {"places": run.places, "warnings": warnings}
    if run.remark is not None and (run.remark.events or run.remark.draws):
        seen["remark"] = asdict(replace(run.remark, starts=[]))
    seen["seedings"] = list(map(_seeding_as_list, run.seedings))
    return json.dumps({name: value for name, value in seen.items() if value}, ensure_ascii=False)


def as_if_made(stored: StoredRun, value: Any, watch: Watch) -> tuple[Run, list[str]]:
    """Return the run and the warnings that a call would give which watches only `watch`."""
    seen = _parsed(stored.sighting)
    remark = Remark()
    seedings: tuple[Seeding, ...] = ()
    if watch:
        remark = Remark(**seen.get("remark", {}))
    if watch < Watch.QUEUES:
        remark.left = {}
    if watch < Watch.SEEDS:
        remark.draws = 0
    else:
        seedings = tuple(_seeding_from(*each) for each in seen.get("seedings", ()))
    remark.starts = list(stored.starts)
    places = tuple(seen.get("places", ()))
    return Run(value, remark=remark, seedings=seedings, places=places), seen.get("warnings", [])


@lru_cache(maxsize=64)
def _parsed(sighting: str) -> dict[str, Any]:
    return dict(json.loads(sighting))


def _seeding_as_list(seeding: Seeding) -> list[Any]:
    site = None
    if seeding.site is not None:
        site = [seeding.site.name, seeding.site.place, str(seeding.site.line or "")]
    return [site, list(map(int, seeding.start)), seeding.sources, seeding.has_given_seed]


def _seeding_from(site: Any, start: list[int], sources: int, has_given_seed: bool) -> Seeding:
    source = None
    if site is not None:
        name, place, written = site
        file, _, number = written.rpartition(":")
        line = None
        if number:
            line = Line(file, int(number))
        source = Source(name, place, line)
    return Seeding(source, tuple(start), sources, has_given_seed)
