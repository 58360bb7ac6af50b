"""Running means, thinned so that a run of any length can be drawn from little memory."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from seqsel.support.arrays import Floats, Indices

_MAX_POINTS = 1024


class _Piece(NamedTuple):
    """Some means, with a row for each of `systems` and a column for each of `stages`."""

    stages: Indices
    systems: Indices
    means: Floats


@dataclass(frozen=True)
class Paths:
    """The exact running means at evenly spaced stages, and at the decisive ones."""

    system_count: int
    pieces: tuple[_Piece, ...]

    def table(self, systems: Indices | None = None) -> tuple[Indices, Floats]:
        """Return the stages in order, and a row of means for each of `systems`; NaN once out."""
        if systems is None:
            systems = np.arange(self.system_count)
        row_of = np.full(self.system_count, -1)
        row_of[systems] = np.arange(len(systems))
        of_pieces = [piece.stages for piece in self.pieces]
        stages = np.unique(np.concatenate([np.empty(0, np.intp), *of_pieces]))
        means = np.full((len(systems), len(stages)), np.nan)
        for piece in self.pieces:
            rows = row_of[piece.systems]
            columns = np.searchsorted(stages, piece.stages)
            means[np.ix_(rows[rows >= 0], columns)] = piece.means[rows >= 0]
        return stages, means


class PathLog:
    """Collects `Paths`. The spacing doubles as the run grows."""

    def __init__(self, system_count: int) -> None:
        self._system_count = system_count
        self._spacing = 1
        self._regular: list[_Piece] = []
        self._decisive: list[_Piece] = []
        self._samples: list[_Piece] = []
        self._offered = 0
        self._stride = 1
        """Of the irregular stages that are offered, one in so many is kept."""

    def due(self, first: int, last: int) -> range:
        """Return the stages from `first` to `last` at which means are wanted."""
        if last > self._spacing * _MAX_POINTS:
            while last > self._spacing * _MAX_POINTS:
                self._spacing *= 2
            self._thin_out()
        to_next_multiple = -first % self._spacing
        return range(first + to_next_multiple, last + 1, self._spacing)

    def _thin_out(self) -> None:
        """Forget the regular stages that are no multiple of the spacing."""
        thinned = []
        for piece in self._regular:
            kept = (piece.stages % self._spacing == 0).nonzero()[0]
            if len(kept):
                means = piece.means.take(kept, axis=1)
                thinned.append(_Piece(piece.stages[kept], piece.systems, means))
        self._regular = thinned

    def add(self, stages: Indices, systems: Indices, means: Floats) -> None:
        """Keep the means at stages that were `due`."""
        self._regular.append(_Piece(stages, systems, means))

    def sample(self, stage: int, systems: Indices, means: Floats) -> None:
        """Keep the means at an irregular stage. Of very many, every n-th is kept."""
        if self._offered % self._stride == 0:
            self._samples.append(_Piece(np.array([stage]), systems, means[:, None]))
        self._offered += 1
        if len(self._samples) > _MAX_POINTS:
            self._samples = self._samples[::2]
            self._stride *= 2

    def pin(self, stage: int, systems: Indices, means: Floats) -> None:
        """Keep the means at `stage` for good."""
        self._decisive.append(_Piece(np.array([stage]), systems, means[:, None]))

    def paths(self) -> Paths:
        """Return the paths so far."""
        return Paths(self._system_count, (*self._regular, *self._samples, *self._decisive))
