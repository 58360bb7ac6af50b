"""Run systems in this process, taking turns."""

import time
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from dataclasses import replace
from typing import TypeVar

import simpy

from seqsel.adapters import opening
from seqsel.adapters.replications import Replications
from seqsel.adapters.systems import System, can_restart
from seqsel.core.observations import NOTHING
from seqsel.core.requests import Stages
from seqsel.core.settings import Settings
from seqsel.errors import ModelError, SeqselError
from seqsel.inspection import wording
from seqsel.inspection.extra_calls import ExtraCalls
from seqsel.inspection.findings import NOT_INSPECTED, Findings
from seqsel.inspection.race_calls import RaceCalls
from seqsel.inspection.watching import Watching
from seqsel.instruments import (
    LOOKS_TO_WARN,
    CannotMatch,
    CarriedState,
    Guard,
    Patches,
    PausedElsewhere,
    SharingNoticed,
)
from seqsel.runtime import blocks
from seqsel.runtime.buffer import OutputEnded
from seqsel.runtime.feed import Seen, stages_at_hand
from seqsel.runtime.generators import Generators, OwnStates
from seqsel.runtime.long_run_source import LongRunSource
from seqsel.runtime.replication_source import ReplicationSource
from seqsel.runtime.report import NOTHING_TO_REPORT, Report
from seqsel.runtime.source import SLICE_SECONDS, Source
from seqsel.runtime.streams import seeds_of
from seqsel.store.keeper import Keeper
from seqsel.store.runs import Shelf
from seqsel.support.arrays import Floats

_LATEST_TRIED_AGAIN = 10_000
"""A matched long run that fails later than this is not run again to see who is to blame."""
_TIMES_AS_LONG = 4
_Found = TypeVar("_Found")


class LocalFeed:
    """A `Feed` that draws a block from one system after another.

    Args:
        guard: Is consulted after the systems' code has run, and before what it gave is handed over.
        watching: None if no replication is to be watched.
        rerun: The systems whose replications are run again if they were seen before, not skipped.
        is_exploring: Whether nothing is promised of the output.
    """

    def __init__(
        self,
        systems: Mapping[int, System],
        settings: Settings,
        seen: Seen,
        generators: Generators,
        guard: Guard | None = None,
        watching: Watching | None = None,
        rerun: Container[int] = (),
        is_exploring: bool = False,
    ) -> None:
        self._systems = systems
        self._settings = settings
        self._seen = seen
        self._generators = generators
        self._guard = guard
        self._watching = watching
        self._rerun = rerun
        self._is_exploring = is_exploring
        self._findings: Mapping[int, Findings] = {}
        self._sources: dict[int, Source] = {}
        self._shelves: Mapping[int, Shelf] = {}
        self._keepers: dict[int, Keeper] = {}
        self._own_states = OwnStates()
        self._parts: dict[int, int] = {}
        """How many observations `take` is about to be asked for, by system."""
        self._blocks: dict[int, int] = {}
        """The lengths of the blocks that are still being drawn for `stages`, by system."""
        self._running: int | None = None
        self.extra_calls = 0
        """How many calls have been made as checks."""
        self._released_surplus = 0

    @property
    def surplus(self) -> int:
        """How many observations were drawn ahead, or made as checks, and not handed over."""
        at_hand = sum(source.surplus for source in self._sources.values())
        return self._released_surplus + at_hand + self.extra_calls

    def activity(self) -> tuple[int | None, object]:
        """Return the system that is running, and a mark that moves as observations come."""
        system = self._running
        progress = None
        if system is not None:
            source = self._sources.get(system)
            progress = source is not None and source.progress()
        return system, (system, progress, self.extra_calls)

    def go_by(self, findings: Mapping[int, Findings]) -> None:
        """Learn the findings on each system, before it is drawn from."""
        self._findings = findings

    def keep_in(self, shelves: Mapping[int, Shelf]) -> None:
        """Learn where each system's runs are stored, before it is drawn from."""
        self._shelves = shelves

    def seconds_saved(self, system: int) -> float:
        """Return how long a system's runs took that have come from its shelf."""
        if system not in self._sources:
            return 0.0
        return self._sources[system].seconds_saved

    def expect(self, parts: Mapping[int, int]) -> None:
        """Learn the parts of a stage of fixed size, so that one round can serve many systems."""
        self._parts = dict(parts)

    def take(self, system: int, most: int) -> Floats:
        """Return up to `most` observations of one system."""
        self._parts.pop(system, None)
        if not self._sources.get(system):
            self._run_round({system: most} | self._parts, checks_each=True)
        if not most:
            return NOTHING
        try:
            return self._sources[system].pop(most)
        except ModelError as error:
            self._recover_from(error, [system])
            return NOTHING

    def seek(self, system: int, position: int) -> None:
        """Make a system of replications go on from number `position`."""
        if system not in self._sources:
            self._open(system)
        source = self._sources[system]
        assert isinstance(source, ReplicationSource)
        source.seek(position)

    def stages(self, request: Stages, most: int, longest_block: int = 1) -> Floats:
        """Return up to `most` of the stages asked for, drawing at most `longest_block` for it."""
        try:
            self._draw_blocks(request.systems, longest_block)
            # A round that had to be made again has closed those that had no turn in it.
            if not self._blocks and all(system in self._sources for system in request.systems):
                return stages_at_hand([self._sources[i] for i in request.systems], request, most)
        except ModelError as error:
            self._recover_from(error, request.systems)
        return NOTHING.reshape(len(request.systems), 0)

    def examine(self, system: int, check: Callable[[ExtraCalls], _Found]) -> _Found:
        """Run a check on a system of replications, with its own version of any shared state."""

        def run() -> _Found:
            self._enter(system)
            with opening.told(opening.ALONE):
                return check(self._extra_calls_of(system))

        while True:
            found = self._generators.run(run, forget=lambda: None)
            if self._guard is None:
                return found
            try:
                self._guard.check(alone=True)
            except SharingNoticed as noticed:
                if noticed.needs_processes:
                    raise
                continue  # It has a version of its own now, and only this check is in doubt.
            if system not in self._sources:
                self._guard.forget(system)
            return found

    def check(self, alone: bool) -> None:
        """Look for shared state that has changed, in a turn of one system `alone` or of several."""
        if self._guard is None:
            return
        self._guard.check(alone)
        for system, warning in self._guard.leftovers():
            if system in self._sources:
                self._sources[system].warnings[warning] = 0

    def report(self, system: int) -> Report:
        """Return what a system has shown besides its observations."""
        if system not in self._sources:
            return NOTHING_TO_REPORT
        return self._sources[system].report()

    def environment(self, system: int) -> simpy.Environment | None:
        """Return a system's paused environment, if it has one."""
        source = self._sources.get(system)
        if isinstance(source, LongRunSource):
            return source.environment
        return None

    def release(self, system: int) -> None:
        """Close a system that is no longer needed."""
        self._blocks.pop(system, None)
        self._keepers.pop(system, None)
        source = self._sources.pop(system, None)
        if source is None:
            return
        self._released_surplus += source.surplus
        with self._own_states.closing(system):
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
        sources = self._sources
        wanted = self._blocks
        spent = [system for system in systems if not sources.get(system)]
        if spent:
            for system in spent:
                if system in sources:
                    sources[system].raise_if_spent()
            # Blocks of one length run out together, so that one round serves them all.
            length = min(self._block_length(spent, len(systems)), max(1, longest))
            wanted |= dict.fromkeys(spent, length)
        if wanted:
            self._run_round(wanted, checks_each=len(wanted) == 1)
            self._blocks = {
                system: length
                for system, length in wanted.items()
                if system not in sources or sources[system].lacks(length)
            }

    def _block_length(self, spent: list[int], racing: int) -> int:
        count = int(self._seen.counts[spent[0]])
        paces = [self._sources[system].seconds_each for system in spent if system in self._sources]
        if not paces or self._order_may_matter:
            return blocks.by_count(count)
        return blocks.by_time(count, sum(paces) / len(paces), racing)

    @property
    def _order_may_matter(self) -> bool:
        """Whether the systems may share a generator, so that the clock must not set their turns."""
        if self._guard is None:
            return self._settings.checks
        return self._guard.shares_a_stream

    def _run_round(self, wanted: Mapping[int, int], checks_each: bool) -> None:
        """Give systems their turns, each to have so many at hand, for about a time slice."""
        wanted = dict(wanted)
        try:
            self._generators.run(lambda: self._take_turns(wanted, checks_each), forget=self.abort)
            self._confirm_runs(wanted)
        finally:
            for system in self._keepers.keys() & wanted:
                self._keepers[system].discard()

    def _confirm_runs(self, systems: Iterable[int]) -> None:
        """Store new runs, once it is known that they are no other system's doing."""
        for system in self._keepers.keys() & systems:
            self._keepers[system].confirm()

    def _take_turns(self, wanted: Mapping[int, int], checks_each: bool) -> None:
        """A system whose output has ended is the last to have its turn."""
        deadline = time.perf_counter() + SLICE_SECONDS / 2
        is_checked = True
        for system, count in wanted.items():
            is_new = system not in self._sources
            if is_new:
                self._open(system)
            source = self._sources[system]
            with self._turn_of(system, source):
                if is_new:
                    self._start(system, source, count, alone=is_checked)
                source.fill(count)
            is_checked = checks_each or (is_new and is_checked)
            if is_checked:
                self.check(alone=True)
            if source.end is not None or time.perf_counter() > deadline:
                break
            if source.lacks(count) and self._order_may_matter:
                break
        if not is_checked:
            self.check(alone=False)

    def _enter(self, system: int) -> None:
        self._running = system
        if self._guard is not None:
            self._guard.versions.enter(system)

    def _turn_of(self, system: int, source: Source) -> AbstractContextManager[object]:
        """Put in place all that a system has its own version of."""
        self._enter(system)
        # Each replication seeds the global generators anew, and has its own instruments.
        if not isinstance(source, LongRunSource):
            return nullcontext()
        if source.matched is None and not self._generators.may_draw_globally:
            return nullcontext()
        return self._own_randomness(system, source)

    @contextmanager
    def _own_randomness(self, system: int, source: LongRunSource) -> Iterator[None]:
        with Patches() as patches:
            if self._generators.may_draw_globally:
                patches.enter(self._own_states.of(system, source.stream.global_seed))
            if source.matched is not None:
                source.matched.install(patches)
            yield

    def _open(self, system: int) -> None:
        name = self._settings.names[system]
        model = self._systems[system]
        if isinstance(model, Replications):
            findings = self._findings.get(system, NOT_INSPECTED)
            watching = self._watching
            if watching is not None:
                watching = watching.given(findings)
            caller = self._generators.caller(findings.sites, self._settings)
            if system in self._shelves:
                self._keepers[system] = Keeper(model, self._shelves[system])
            keeper = self._keepers.get(system)
            calls = RaceCalls(model, self._settings, caller, findings, watching, keeper)
            self._sources[system] = ReplicationSource(name, model, self._settings, calls)
            return
        stand_ins = None
        if self._settings.crn == "matched":
            stand_ins = self._generators.stand_ins
        self._sources[system] = LongRunSource(
            name, model, self._settings, stand_ins, self._is_exploring
        )

    def _start(self, system: int, source: Source, wanted: int, alone: bool) -> None:
        count, checksum = self._seen.of(system)
        replicates = isinstance(source, ReplicationSource)
        if count and isinstance(source, ReplicationSource) and system not in self._rerun:
            source.skip(count)
        elif count:
            source.run_again(count, checksum)
        # What a replication leaves behind shows only between one and the next.
        if replicates and self._guard is not None and self._guard.lists:
            for count in range(1, min(wanted, LOOKS_TO_WARN + 1)):
                source.fill(count)
                self.check(alone)
                if self._keepers and not self._generators.has_missed_a_draw():
                    self._confirm_runs([system])

    def _extra_calls_of(self, system: int) -> ExtraCalls:
        model = self._systems[system]
        assert isinstance(model, Replications)
        findings = self._findings.get(system, NOT_INSPECTED)
        caller = self._generators.caller(findings.sites, self._settings)
        usage = None
        if self._guard is not None:
            usage = self._guard.usage
        seeds = seeds_of(self._settings.names[system], self._settings)
        state = CarriedState(model.function, model.options, usage)
        return ExtraCalls(model, self._settings, seeds, caller, state, self._count_extra_call)

    def _count_extra_call(self) -> None:
        self.extra_calls += 1

    def _recover_from(self, error: ModelError, systems: Sequence[int]) -> None:
        """Raise `error`, unless it is the matching's, or a model is paused in another thread."""
        failed = [i for i in systems if i in self._sources and self._sources[i].end is error]
        if not failed or not can_restart(self._systems[failed[0]]):
            raise error
        cause = error.__cause__
        if isinstance(cause, PausedElsewhere):
            self.release(failed[0])
            return
        source = self._sources[failed[0]]
        is_matched_run = isinstance(source, LongRunSource) and source.matched is not None
        is_models = cause is not None and not isinstance(cause, SeqselError)
        if is_matched_run and is_models and self._fails_only_if_matched(failed[0], source.drawn):
            assert cause is not None
            trouble = wording.in_one_line(cause)
            raise CannotMatch(
                f"With matched random numbers {source.name} raised {trouble}, as a plain run does "
                "not."
            )
        raise error

    def _fails_only_if_matched(self, system: int, count: int) -> bool:
        """Whether a plain run lasts well past `count`, and a matched one then fails again."""
        if count > _LATEST_TRIED_AGAIN:
            return False
        plain = replace(self._settings, crn=True)
        if self._fails_within(system, _TIMES_AS_LONG * (count + 1), plain):
            return False
        return self._fails_within(system, count + 1, self._settings)

    def _fails_within(self, system: int, count: int, settings: Settings) -> bool:
        seen = Seen(len(settings.names))
        with closing(LocalFeed(self._systems, settings, seen, self._generators)) as feed:
            while system not in feed._sources or feed._sources[system].lacks(count):
                feed._run_round({system: count}, checks_each=False)
            end = feed._sources[system].end
        return end is not None and not isinstance(end, OutputEnded)

    def _restart(self, systems: Sequence[int]) -> None:
        for system in systems:
            if can_restart(self._systems[system]):
                self.release(system)
