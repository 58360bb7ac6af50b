"""Run systems in this process, taking turns, each with its own global random state."""

import threading
import time
from collections.abc import Container, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext

from seqsel.adapters.probe import Probe
from seqsel.adapters.simulation import PausedElsewhere
from seqsel.adapters.systems import System, can_restart
from seqsel.core.observations import NOTHING
from seqsel.core.requests import Stages
from seqsel.core.settings import Settings
from seqsel.errors import ModelError
from seqsel.instruments.randomness import global_random, patches
from seqsel.instruments.state.guard import LOOKS_TO_WARN, Guard
from seqsel.instruments.state.reach import Reach
from seqsel.instruments.turns import turn
from seqsel.runtime.feed import Seen, stages_at_hand
from seqsel.runtime.source import SLICE_SECONDS, Source
from seqsel.runtime.streams import Stream
from seqsel.runtime.watchdog import WATCHDOG_THREAD
from seqsel.support.arrays import Floats

BLOCKS_IN_A_RUN = 24
"""A block is one in so many of a system's observations so far, which bounds its surplus."""
_LONGEST_BLOCK = 2048


class LocalFeed:
    """A `Feed` that draws a block from one system after another.

    A `guard` is consulted after the systems' code has run, and before what it gave is handed over.
    Replications that were seen before are skipped, but those of the systems in `rerun` run again.
    Unless the systems `may_draw_globally`, the global generators are left alone.
    """

    def __init__(
        self,
        systems: Mapping[int, System],
        settings: Settings,
        seen: Seen,
        guard: Guard | None,
        rerun: Container[int] = (),
        may_draw_globally: bool = True,
    ) -> None:
        self._systems, self._settings, self._seen = systems, settings, seen
        self._guard, self._rerun = guard, rerun
        self._may_draw_globally = may_draw_globally
        namespaces = guard.namespaces if guard else []
        if guard is None and settings.crn == "matched":
            namespaces = Reach(systems).namespaces
        self._aliases = patches.aliases_in(namespaces)
        self._sources: dict[int, Source] = {}
        self._random_states: dict[int, global_random.State] = {}
        self._parts: dict[int, int] = {}
        """How many observations `take` is about to be asked for, by system."""
        self._blocks: dict[int, int] = {}
        """The lengths of the blocks that are still being drawn for `stages`, by system."""
        self._running: int | None = None
        self._released_surplus = 0

    @property
    def surplus(self) -> int:
        """How many observations were drawn ahead and not handed over."""
        return self._released_surplus + sum(source.surplus for source in self._sources.values())

    def activity(self) -> tuple[int | None, object]:
        """Return the system that is running, and a mark that moves as observations come."""
        system = self._running
        source = None if system is None else self._sources.get(system)
        return system, (system, source is not None and source.probe.drawn())

    def expect(self, parts: Mapping[int, int]) -> None:
        """Learn the parts of a stage of fixed size, so that one round can serve many systems."""
        self._parts = dict(parts)

    def take(self, system: int, most: int) -> Floats:
        """Return up to `most` observations of one system."""
        self._parts.pop(system, None)
        if not self._sources.get(system):
            self._run_round({system: most} | self._parts, checks_each=True)
        try:
            return self._sources[system].pop(most) if most else NOTHING
        except ModelError as error:
            self._rebuild_in_this_thread(error, [system])
            return NOTHING

    def seek(self, system: int, position: int) -> None:
        """Make a system of replications go on from number `position`."""
        if system not in self._sources:
            self._open(system)
        self._sources[system].seek(position)

    def stages(self, request: Stages, most: int, longest_block: int = 1) -> Floats:
        """Return up to `most` of the stages asked for, drawing at most `longest_block` for it.

        None are returned until every block is complete, so the surplus depends on counts alone.
        """
        try:
            self._draw_blocks(request.systems, min(longest_block, _LONGEST_BLOCK))
            if not self._blocks:
                return stages_at_hand([self._sources[i] for i in request.systems], request, most)
        except ModelError as error:
            self._rebuild_in_this_thread(error, request.systems)
        return NOTHING.reshape(len(request.systems), 0)

    def check(self, alone: bool) -> None:
        """Look for shared state that has changed, in a turn of one system `alone` or of several."""
        if self._guard is not None:
            self._guard.check(alone)
            for system, warning in self._guard.leftovers():
                self.probe(system).warnings.append(warning)

    def probe(self, system: int) -> Probe:
        """Return what a system's adapter has reported."""
        source = self._sources.get(system)
        return Probe() if source is None else source.probe

    def release(self, system: int) -> None:
        """Close a system that is no longer needed."""
        self._blocks.pop(system, None)
        if (source := self._sources.pop(system, None)) is None:
            return
        self._released_surplus += source.surplus
        has_own_state = self._random_states.pop(system, None) is not None
        with turn, global_random.preserved() if has_own_state else nullcontext():
            if self._guard is not None:
                self._guard.forget(system)
            source.close()

    def abort(self) -> None:
        """Forget the systems that can be rebuilt from their seeds."""
        self._restart(list(self._sources))

    def close(self) -> None:
        """Close all systems."""
        for system in list(self._sources):
            self.release(system)

    def _draw_blocks(self, systems: Sequence[int], longest: int) -> None:
        """Go on with a block for each of `systems` that has nothing at hand."""
        sources, blocks = self._sources, self._blocks
        for system in [system for system in systems if not sources.get(system)]:
            if system in sources:
                sources[system].raise_if_spent()
            length = int(self._seen.counts[system]) // BLOCKS_IN_A_RUN
            blocks[system] = max(1, min(length, longest))
        if blocks:
            self._run_round(blocks, checks_each=len(blocks) == 1)
            self._blocks = {
                system: length
                for system, length in blocks.items()
                if system not in sources or sources[system].lacks(length)
            }

    def _run_round(self, wanted: Mapping[int, int], checks_each: bool) -> None:
        """Give systems their turns, each to have so many at hand, for about a time slice."""
        if self._may_draw_globally:
            with global_random.preserved():
                self._take_turns(wanted, checks_each)
            return
        before = global_random.mark()
        ran = self._take_turns(wanted, checks_each)
        if global_random.mark() != before and _is_only_thread():
            # A draw that the code did not show came from the caller's state, so it is made again.
            self._may_draw_globally, wanted = True, dict(wanted)
            for source in self._sources.values():
                source.probe.may_draw_globally = True
            self._restart(ran)
            self._run_round(wanted, checks_each)

    def _take_turns(self, wanted: Mapping[int, int], checks_each: bool) -> list[int]:
        """Return the systems that had a turn. A system whose output has ended is the last."""
        deadline, ran = time.perf_counter() + SLICE_SECONDS / 2, []
        is_checked = True
        for system, count in wanted.items():
            is_new = system not in self._sources
            source = self._open(system) if is_new else self._sources[system]
            with self._turn_of(system, source):
                if is_new:
                    self._start(system, source, count, alone=is_checked)
                source.fill(count)
            ran.append(system)
            if is_checked := checks_each or (is_new and is_checked):
                self.check(alone=True)
            if source.end is not None or time.perf_counter() > deadline:
                break
        if not is_checked:
            self.check(alone=False)
        return ran

    @contextmanager
    def _turn_of(self, system: int, source: Source) -> Iterator[None]:
        """Put in place all that a system has its own version of."""
        self._running = system
        if self._guard is not None:
            self._guard.versions.enter(system)
        streams = source.streams
        drawing = nullcontext() if streams is None else patches.drawing_from(streams, self._aliases)
        # Each replication seeds the global generators anew.
        if source.replicates or not self._may_draw_globally:
            with drawing:
                yield
            return
        if system in self._random_states:
            global_random.put(self._random_states[system])
        else:
            global_random.seed(source.stream.global_seed)
            if streams is not None:
                patches.follow_globals(streams)
        try:
            with drawing:
                yield
        finally:
            self._random_states[system] = global_random.take()

    def _open(self, system: int) -> Source:
        name = self._settings.names[system]
        source = Source(
            name,
            self._systems[system],
            Stream.of(name, self._settings),
            self._settings,
            self._aliases,
        )
        source.probe.may_draw_globally = self._may_draw_globally
        self._sources[system] = source
        return source

    def _start(self, system: int, source: Source, wanted: int, alone: bool) -> None:
        if self._seen.counts[system]:
            source.catch_up(*self._seen.of(system), system in self._rerun)
        # What a replication leaves behind shows only between one and the next.
        if source.replicates and self._guard is not None and self._guard.lists:
            for count in range(1, min(wanted, LOOKS_TO_WARN + 1)):
                source.fill(count)
                self.check(alone)

    def _rebuild_in_this_thread(self, error: ModelError, systems: Sequence[int]) -> None:
        """Raise `error`, unless its system is only paused in another thread."""
        failed = [i for i in systems if i in self._sources and self._sources[i].end is error]
        is_elsewhere = isinstance(error.__cause__, PausedElsewhere)
        if not (is_elsewhere and failed and can_restart(self._systems[failed[0]])):
            raise error
        self.release(failed[0])

    def _restart(self, systems: Sequence[int]) -> None:
        for system in systems:
            if can_restart(self._systems[system]):
                self.release(system)


def _is_only_thread() -> bool:
    return sum(thread.name != WATCHDOG_THREAD for thread in threading.enumerate()) == 1
