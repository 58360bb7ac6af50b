"""Who meets whom, and the playing of one match."""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from seqsel.adapters.systems import System
from seqsel.core.events import MISSING
from seqsel.core.settings import Name
from seqsel.errors import SeqselError
from seqsel.knockout.entrants import Entrants
from seqsel.present.counts import what_was_counted
from seqsel.questions.select import select
from seqsel.result import Result
from seqsel.support.arrays import Indices


class Match(NamedTuple):
    """A group of entrants, and what its `select` is given. Rounds and matches count from 1."""

    round: int
    number: int
    group: Indices
    confidence: float
    seed: int

    @property
    def key(self) -> tuple[int, int]:
        """Its round and number, by which matches are saved and sorted."""
        return self.round, self.number

    def __str__(self) -> str:
        return f"match {self.number:,} of round {self.round}"


class Summary(NamedTuple):
    """All that comes back from a match."""

    status: str
    winner: int
    """Its place in the group, if the status is "selected"."""
    mean: float
    observations: int
    delta: float
    warnings: list[str]
    remark: str
    """Why it is undecided, or else the procedure's caution."""


class PlayedMatch(NamedTuple):
    """A match that is over, and how it went."""

    match: Match
    summary: Summary

    @property
    def winner(self) -> int:
        """The winner's number among all entrants."""
        return int(self.match.group[self.summary.winner])


@dataclass(frozen=True)
class Rules:
    """All that is the same in every match. A worker is sent this once."""

    entrants: Entrants
    group_size: int
    confidence: float
    seed: int
    arguments: Mapping[str, Any]
    """The rest of those of `select`."""

    def match_counts(self) -> list[int]:
        """Return how many matches each round has."""
        counts = []
        left = self.entrants.count
        while left > 1:
            # Each match needs two systems at least, and leaves one.
            left = min(math.ceil(left / self.group_size), left // 2)
            counts.append(left)
        return counts

    def draw(self, round: int, field: Indices) -> list[Match]:
        """Split `field` into the matches of a round."""
        counts = self.match_counts()
        # Round r may err with probability α/2^r, and the final with all that is left.
        confidence = 1 - (1 - self.confidence) / 2 ** min(round, len(counts) - 1)
        # Neighbours in a grid are close rivals, and dear to tell apart, so they are scattered.
        # RandomState gives the same order in every version of NumPy.
        order = np.random.RandomState(self._seed(round, 0) % 2**32).permutation(field)
        return [
            Match(round, number, np.sort(group), confidence, self._seed(round, number))
            for number, group in enumerate(np.array_split(order, counts[round - 1]), 1)
        ]

    def systems(self, match: Match) -> dict[Name, System]:
        """Return the systems of a match, by name."""
        return {self.entrants.name(i): self.entrants.system(i) for i in match.group.tolist()}

    def play(self, match: Match) -> Result:
        """Run a match in this process."""
        try:
            result = select(
                self.systems(match),
                confidence=match.confidence,
                seed=match.seed,
                progress=False,
                **self.arguments,
            )
        except SeqselError as error:
            error.add_note(f"This was in {match}, whose select() had seed={match.seed}.")
            error.result = None
            raise
        if result.status == "interrupted":
            raise KeyboardInterrupt
        return result

    def __call__(self, match: Match) -> Summary:
        return summarise(self.play(match))

    def _seed(self, round: int, number: int) -> int:
        digest = hashlib.sha256(f"{self.seed}/{round}/{number}".encode()).digest()
        return int.from_bytes(digest[:6], "little")


def summarise(result: Result) -> Summary:
    """Keep of a match's result what the tournament needs."""
    winner = 0
    mean = 0.0
    if result.best is None:
        remark = result._snapshot.stop.text
    else:
        winner = result.settings.index[result.best]
        mean = result.means[result.best]
        remark = _caution(result)
    return Summary(
        status=result.status,
        winner=winner,
        mean=mean,
        observations=sum(result.observations.values()),
        delta=result.settings.delta or 0.0,
        warnings=result.warnings,
        remark=remark,
    )


def _caution(result: Result) -> str:
    """Return the procedure's caution, and what its pick's mean is of."""
    run = result._snapshot
    lines = [run.stop.caution, *what_was_counted(run, run.best)]
    lines += [str(note) for note in run.remarks if note.kind == MISSING]
    return " ".join(line for line in lines if line)
