"""Call a model for one replication: plainly, or with its draws matched, or watched.

A plain call seeds the global generators, if the model may use them, and does nothing else. Any
other call has instruments in place for just its own length, and returns what they saw.
"""

import enum
import random
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from seqsel.core.requests import Remark
from seqsel.core.seeds import global_seed
from seqsel.instruments.environments.watch import EnvironmentWatch
from seqsel.instruments.patches import Patches
from seqsel.instruments.randomness import global_random, numpy_generators, sites
from seqsel.instruments.randomness.sources import Sources
from seqsel.instruments.randomness.stand_ins import StandIns
from seqsel.instruments.randomness.streams import CannotMatch, Plan, Seeding, Streams


class Watch(enum.IntEnum):
    """What is watched in a replication. Each includes those before it, and costs more."""

    NOTHING = 0
    TIMEOUTS = 1
    QUEUES = 2
    SEEDS = 3


class Run(NamedTuple):
    """One call under instruments."""

    value: Any = None
    error: BaseException | None = None
    """What the call raised, in place of a value."""
    fault: CannotMatch | None = None
    """Why it must not count, though it may have a value."""
    remark: Remark | None = None
    seedings: tuple[Seeding, ...] = ()
    places: tuple[str, ...] = ()
    """Where it drew matched numbers."""


class Caller:
    """Makes the calls of one system.

    Args:
        stand_ins: For any call that is matched, or whose seeds are watched.
        following: The sites whose generators are known to follow the seed.
        counts_lines_from_top: As in `Settings`.
    """

    def __init__(
        self,
        seeds_globals: bool,
        stand_ins: StandIns | None = None,
        following: frozenset[str] = frozenset(),
        counts_lines_from_top: bool = False,
    ) -> None:
        self.following = following
        self._seeds_globals = seeds_globals
        self._stand_ins = stand_ins
        self._plan = Plan()
        if stand_ins is not None:
            self._plan = Plan(following, stand_ins.left_alone)
        self._sources = Sources(counts_lines_from_top)

    def plain(self, model: Callable[[int], Any], seed: int) -> Any:
        """Return what `model` gives for `seed`."""
        if self._seeds_globals:
            global_random.seed(global_seed(seed))
        return model(seed)

    def instrumented(
        self, model: Callable[[int], Any], seed: int, is_matched: bool, watch: Watch
    ) -> Run:
        """Call `model` with `seed`. An error, whether its own or an instrument's, is returned."""
        if self._seeds_globals:
            global_random.seed(global_seed(seed))
        streams = self._streams(seed, is_matched, watch)
        environments = None
        value = None
        error = None
        remark = Remark()
        try:
            with Patches() as patches:
                if streams is not None and self._stand_ins is not None:
                    patches.on_exit(streams.end)
                    self._stand_ins.follow_globals(streams)
                    self._stand_ins.install(streams, patches)
                if watch is not Watch.NOTHING:
                    environments = EnvironmentWatch(patches, watch >= Watch.QUEUES)
                value = model(seed)
            if environments is not None:
                remark = environments.remark()
        except (Exception, SystemExit) as raised:
            error = raised
        if streams is None:
            return Run(value, error, remark=remark)
        remark.starts = [zlib.crc32(str(start).encode()) for start in streams.derived_starts()]
        seedings: tuple[Seeding, ...] = ()
        if watch is Watch.SEEDS:
            draws = sum(follower.draws for follower in streams.followers)
            remark.draws = max(draws, numpy_generators.numbers_drawn(streams))
            seedings = streams.seedings() + self._unseen_uses(seed, streams)
        return Run(value, error, streams.fault, remark, seedings, tuple(streams.places))

    def matched_alone(self, model: Callable[[int], Any], seed: int) -> Any:
        """Return what a matched race gets from `model` for `seed`, with no inspection to go by.

        The model is called just once, unless it works out seeds of its own.
        """
        run = self.instrumented(model, seed, is_matched=True, watch=Watch.SEEDS)
        if any(seeding.site and not seeding.has_given_seed for seeding in run.seedings):
            other_seed = seed ^ 1
            other = self.instrumented(model, other_seed, is_matched=True, watch=Watch.SEEDS)
            following = sites.following_sites(run.seedings, other.seedings)
            if following:
                caller = Caller(self._seeds_globals, self._stand_ins, following)
                run = caller.instrumented(model, seed, is_matched=True, watch=Watch.NOTHING)
        if run.fault is not None:
            return self.plain(model, seed)
        if run.error is not None:
            raise run.error
        return run.value

    def _streams(self, seed: int, is_matched: bool, watch: Watch) -> Streams | None:
        watches_seeds = watch is Watch.SEEDS
        if is_matched:
            return Streams(self._sources, self._plan, seed, seed, watches_seeds)
        if watches_seeds:
            return Streams(self._sources, self._plan, None, seed, is_watched=True)
        return None

    def _unseen_uses(self, seed: int, streams: Streams) -> tuple[Seeding, ...]:
        """Describe the global generators that have moved, though no stand-in saw them used.

        Each is known by its next number, which is the same in every run if the model has fixed it.
        """
        if not self._seeds_globals:
            return ()
        after = _next_global_draws()
        global_random.seed(global_seed(seed))
        unused = _next_global_draws()
        uses = []
        for library, number in after.items():
            follower = streams.of_globals.get(library)
            was_seen = follower is not None and bool(follower.draws or follower.site)
            if number != unused[library] and not was_seen:
                uses.append(Seeding(None, (number,), sources=0))
        return tuple(uses)


def _next_global_draws() -> dict[str, int]:
    return {"random": random.getrandbits(62), "numpy": int(np.random.random() * 2**53)}
