"""Make the samples of an exploration, in this process or in a worker."""

import hashlib
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from seqsel.core import records
from seqsel.core.observations import NOTHING
from seqsel.core.settings import Settings
from seqsel.instruments.state.guard import SharingNoticed
from seqsel.instruments.turns import turn
from seqsel.runtime.buffer import OutputEnded
from seqsel.runtime.feed import Seen
from seqsel.runtime.inspection import Inspection
from seqsel.runtime.local import LocalFeed
from seqsel.searching.space import Design, Space
from seqsel.support.arrays import Floats

_STRETCH, _WARMUP = 800, 200
"""The observations of one long run that make a sample, and those ahead of them by default."""


class Block(NamedTuple):
    """Some of a design's samples. Each is a replication, or a stretch with a seed of its own."""

    design: Design
    start: int
    length: int


def seed_for(seed: int | None, purpose: str) -> int:
    """Return the seed of one part of a search."""
    return int.from_bytes(hashlib.sha256(f"{seed}/{purpose}".encode()).digest()[:4], "little")


@dataclass
class Simulator:
    """Runs one design at a time, and then puts back any state that it has changed.

    What the `examples` can both reach is taken to be what all designs share.
    """

    space: Space
    settings: Settings
    examples: Sequence[Design]
    replicates: bool

    @property
    def sample_length(self) -> int:
        """How many observations one sample takes."""
        warmup = self.settings.warmup
        return 1 if self.replicates else _STRETCH + (_WARMUP if warmup is None else warmup)

    def __call__(self, block: Block) -> Floats:
        """Return the totals and the counts, by sample and then by estimand."""
        if self.replicates:
            return self._totals(self._draw(block.design, "explore", block.start, block.length))
        stretches = (
            self._draw(block.design, f"stretch {number}", 0, self.sample_length)
            for number in range(block.start, block.start + block.length)
        )
        # Of a run that ends early, the last part counts.
        return np.array([self._totals(each[-_STRETCH:]).sum(axis=0) for each in stretches])

    @cached_property
    def _inspection(self) -> Inspection:
        systems = dict(enumerate(self.space.systems(self.examples).values()))
        inspection = Inspection(systems, self.settings, remote=False, may_separate=False)
        # A generator that was put back would give the same numbers again.
        inspection.guard.tolerates_randomness = True
        return inspection

    def _draw(self, design: Design, purpose: str, start: int, count: int) -> Floats:
        [(name, system)] = self.space.systems([design]).items()
        settings = replace(self.settings, names=(name,), seed=seed_for(self.settings.seed, purpose))
        guard, draws_globally = self._inspection.guard, self._inspection.may_draw_globally
        # Shared state is not to be put back in the middle of one long run.
        watching = guard if self.replicates else None
        feed = LocalFeed({0: system}, settings, Seen(1), watching, (), draws_globally)
        parts = [NOTHING]
        with turn:
            guard.remember()
            with closing(feed), suppress(OutputEnded):
                if start:
                    feed.seek(0, start)
                elif not self.replicates:
                    feed.take(0, 0)
                    feed.probe(0).is_exploring = True
                while (lacking := count - sum(map(len, parts))) > 0:
                    with suppress(SharingNoticed):
                        parts.append(feed.take(0, lacking))
            if not watching:
                with suppress(SharingNoticed):
                    guard.check(alone=True)
        return records.joined(parts)

    def _totals(self, observations: Floats) -> Floats:
        table = np.ones((len(observations), 2, len(self.settings.estimands)))
        for column, estimand in enumerate(self.settings.estimands):
            table[:, 0, column] = estimand.values(observations)
            if (counts := estimand.counts(observations)) is not None:
                table[:, 1, column] = counts
        return table
