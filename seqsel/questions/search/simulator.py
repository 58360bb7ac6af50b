"""Make the samples of an exploration, in this process or in a worker."""

import hashlib
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from seqsel.core import records
from seqsel.core.observations import NOTHING
from seqsel.core.settings import Settings
from seqsel.errors import ModelError
from seqsel.inspection.extra_calls import ExtraCalls
from seqsel.inspection.findings import NOT_INSPECTED, Findings
from seqsel.inspection.first_look import first_look
from seqsel.inspection.models import inspect_models
from seqsel.instruments import SharingNoticed, turn
from seqsel.questions.search.failures import Tolerated
from seqsel.questions.search.space import Design, Space
from seqsel.runtime.buffer import OutputEnded
from seqsel.runtime.feed import Seen
from seqsel.runtime.local import LocalFeed
from seqsel.runtime.survey import Survey
from seqsel.store.runs import Delivery, Shelf, StoredRun
from seqsel.support.arrays import Floats

_Found = TypeVar("_Found")
_EXPLORE = "explore"
_MOST_INSPECTED = 8
_STRETCH = 800
"""The observations of one long run that make a sample."""
_WARMUP = 200
"""The observations that come ahead of those, unless the user gives a warm-up."""


class Block(NamedTuple):
    """Some of a design's samples. Each is a replication, or a stretch with a seed of its own."""

    design: Design
    start: int
    length: int


class Order(NamedTuple):
    """A block to make, and the shelf of its design if there is a store."""

    block: Block
    shelf: Shelf | None = None


class Made(NamedTuple):
    """What has come of an `Order`."""

    table: Floats
    """The totals and the counts, by sample and then by estimand."""
    seconds: float
    """How long the model took, or had taken for runs that are stored."""
    runs: Sequence[StoredRun] = ()
    """Those that a worker has made, which are yet to be stored."""
    error: ModelError | None = None
    """What has put the design out, at the sample after those in the table."""


class _Drawn(NamedTuple):
    observations: Floats
    seconds_saved: float
    error: ModelError | None


class Errand(NamedTuple):
    """A check to run on a design."""

    design: Design
    check: Callable[[ExtraCalls], Any]


def seed_for(seed: int | None, purpose: str) -> int:
    """Return the seed of one part of a search."""
    return int.from_bytes(hashlib.sha256(f"{seed}/{purpose}".encode()).digest()[:4], "little")


@dataclass
class Simulator:
    """Runs one design at a time, and then puts back any state that it has changed.

    The model is inspected on the `examples`. What the first two of them can both reach is taken to
    be what all designs share.
    """

    space: Space
    settings: Settings
    examples: Sequence[Design]
    replicates: bool
    tolerated: Tolerated
    matches_derived_seeds: bool = True
    """Not for the file of an earlier release, which goes on with the streams that it had."""
    shares_seeds: bool = False
    """Whether to explore on the seeds that other questions use, as is done with a store."""
    _running: tuple[str, LocalFeed] | None = None

    @property
    def sample_length(self) -> int:
        """How many observations one sample takes."""
        if self.replicates:
            return 1
        if self.settings.warmup is None:
            return _WARMUP + _STRETCH
        return self.settings.warmup + _STRETCH

    def __call__(self, task: Order | Errand) -> Any:
        """Return what is `Made` for an order, or what an errand's check gives."""
        if isinstance(task, Errand):
            return self._examine(task.design, task.check, self._findings)
        findings = self._findings
        started = time.perf_counter()
        if self.replicates:
            drawn = self._draw(task.block, _EXPLORE, findings, task.shelf)
            table = self._totals(drawn.observations)
        else:
            table, drawn = self._stretches(task.block)
        seconds = time.perf_counter() - started + drawn.seconds_saved
        if isinstance(task.shelf, Delivery):
            return Made(table, seconds, task.shelf.made, drawn.error)
        return Made(table, seconds, error=drawn.error)

    def activity(self) -> tuple[str, object]:
        """Name the design that runs in this process, and give a mark that moves as it does."""
        running = self._running
        if running is None:
            return "", None
        name, feed = running
        return name, (name, feed.activity())

    def settings_for(self, name: str, purpose: str = _EXPLORE) -> Settings:
        """Return the settings under which one design is explored."""
        seed = self.settings.seed
        if not self.shares_seeds:
            seed = seed_for(seed, purpose)
        return replace(self.settings, names=(name,), seed=seed)

    @property
    def versioned_names(self) -> list[str]:
        """The user's objects that have been put back, after a design changed them."""
        if "_survey" not in vars(self):
            return []
        return list(self._survey.guard.versioned_names)

    @cached_property
    def _survey(self) -> Survey:
        systems = dict(enumerate(self.space.systems(self.examples[:2]).values()))
        survey = Survey(systems, self.settings, remote=False, may_separate=False)
        # A generator that was put back would give the same numbers again.
        survey.guard.tolerates_randomness = True
        if not self.settings.checks:
            survey.guard.allow_sharing()
        return survey

    @cached_property
    def _findings(self) -> Findings:
        if not (self.replicates and self.settings.checks):
            return NOT_INSPECTED
        systems = self.space.systems(self.examples)
        numbered = dict(enumerate(systems.values()))
        findings = inspect_models(numbered, list(systems), self._inspect)[0]
        if self.matches_derived_seeds:
            return findings
        return replace(findings, sites=frozenset())

    def _inspect(self, example: int) -> Findings | None:
        """Inspect the model on an example or, if that fails at once, on one of the next few."""
        findings = None
        for design in self.examples[example:][:: 1 + len(self.examples) // _MOST_INSPECTED]:
            findings = self._examine(design, first_look, NOT_INSPECTED)
            if findings != NOT_INSPECTED or not self.tolerated.kinds:
                break
        return findings

    def _examine(
        self, design: Design, check: Callable[[ExtraCalls], _Found], findings: Findings
    ) -> _Found | None:
        with self._feed(design, _EXPLORE, findings) as feed, suppress(SharingNoticed):
            return feed.examine(0, check)
        return None

    def _stretches(self, block: Block) -> tuple[Floats, _Drawn]:
        """Return the table of a block of one long run, and what came of its last stretch."""
        rows = [self._totals(NOTHING)]
        whole = Block(block.design, 0, self.sample_length)
        for number in range(block.start, block.start + block.length):
            drawn = self._draw(whole, f"stretch {number}", NOT_INSPECTED)
            if drawn.error is not None:
                break
            # Of a run that ends early, the last part counts.
            rows.append(self._totals(drawn.observations[-_STRETCH:]).sum(axis=0, keepdims=True))
        return np.concatenate(rows), drawn

    @contextmanager
    def _feed(self, design: Design, purpose: str, findings: Findings) -> Iterator[LocalFeed]:
        if self.settings.crn == "matched" and findings.cannot_match is not None:
            raise findings.cannot_match
        [(name, system)] = self.space.systems([design]).items()
        settings = self.settings_for(name, purpose)
        guard = self._survey.guard
        feed = partial(LocalFeed, {0: system}, settings, Seen(1), self._survey.generators)
        with turn:
            guard.remember()
            self._survey.generators.give_way()
            if self.replicates:
                with self._run_as(name, feed(guard)) as guarded:
                    guarded.go_by({0: findings})
                    yield guarded
                return
            # Shared state is not to be put back in the middle of one long run.
            with self._run_as(name, feed(is_exploring=True)) as unguarded:
                yield unguarded
            with suppress(SharingNoticed):
                guard.check(alone=True)

    @contextmanager
    def _run_as(self, name: str, feed: LocalFeed) -> Iterator[LocalFeed]:
        self._running = name, feed
        try:
            yield feed
        finally:
            self._running = None
            feed.close()

    def _draw(
        self, block: Block, purpose: str, findings: Findings, shelf: Shelf | None = None
    ) -> _Drawn:
        parts = [NOTHING]
        lacking = block.length
        error = None
        with self._feed(block.design, purpose, findings) as feed:
            if shelf is not None:
                feed.keep_in({0: shelf})
            if block.start:
                feed.seek(0, block.start)
            try:
                while lacking > 0:
                    with suppress(SharingNoticed):
                        parts.append(feed.take(0, lacking))
                        lacking -= len(parts[-1])
            except OutputEnded:
                pass
            except ModelError as raised:
                if not self.tolerated.covers(raised):
                    raise
                error = raised
            return _Drawn(records.joined(parts), feed.seconds_saved(0), error)

    def _totals(self, observations: Floats) -> Floats:
        table = np.ones((len(observations), 2, len(self.settings.estimands)))
        if not len(observations):
            return table
        for column, estimand in enumerate(self.settings.estimands):
            table[:, 0, column] = estimand.values(observations)
            counts = estimand.counts(observations)
            if counts is not None:
                table[:, 1, column] = counts
        return table
