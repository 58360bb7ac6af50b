"""Match the random numbers of one long run, which takes many turns."""

from collections.abc import Callable

import numpy as np

from seqsel.instruments.patches import Patches
from seqsel.instruments.randomness import numpy_generators
from seqsel.instruments.randomness.sources import Sources
from seqsel.instruments.randomness.stand_ins import StandIns
from seqsel.instruments.randomness.streams import Plan, Streams


class MatchedRun:
    """Splits the `rng` that a system is given, and the global generators, until it reseeds them.

    Args:
        key: What its streams are derived from.
        position: Tells how many observations the system has given so far.
    """

    def __init__(self, stand_ins: StandIns, key: str, position: Callable[[], int]) -> None:
        plan = Plan(left_alone=stand_ins.left_alone)
        self.streams = Streams(Sources(), plan, key, position=position)
        self._stand_ins = stand_ins
        stand_ins.follow_globals(self.streams)

    def generator(self, rng: np.random.Generator) -> np.random.Generator:
        """Return what the system is called with in place of `rng`."""
        followed: np.random.Generator = numpy_generators.followed_rng(self.streams, rng)
        return followed

    def install(self, patches: Patches) -> None:
        """Put the stand-ins in place for one turn."""
        self._stand_ins.install(self.streams, patches)
