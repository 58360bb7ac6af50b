"""Decide where the systems run, and move them apart if they turn out to share state."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import Any

import simpy

from seqsel.adapters import left_out
from seqsel.adapters.probe import Probe
from seqsel.adapters.systems import System, can_restart, twins
from seqsel.core.requests import AskLeastRun, LeastRun, Remark, Stages
from seqsel.core.settings import Name, Settings
from seqsel.errors import InputError, SeqselError
from seqsel.instruments.environments import clocks
from seqsel.instruments.state.guard import SharingNoticed
from seqsel.instruments.state.packing import NOT_COPIED
from seqsel.runtime import backlog, sameness
from seqsel.runtime.feed import Feed, Seen
from seqsel.runtime.inspection import Inspection
from seqsel.runtime.local import LocalFeed
from seqsel.runtime.parallel.remote import RemoteFeed
from seqsel.runtime.parallel.workforce import MAX_PROCESSES, workforce
from seqsel.runtime.remarks import Remarks
from seqsel.support.arrays import Floats, Indices
from seqsel.support.text import label, listing


class Placement:
    """The systems of one run, wherever they are."""

    def __init__(
        self, systems: Mapping[Name, System], settings: Settings, workers: Any, isolate: bool | None
    ) -> None:
        if isolate not in (None, True, False):
            raise InputError(f"isolate must be True, False or None, not {isolate!r}")
        self._force = workforce(workers)
        if isolate and len(systems) > MAX_PROCESSES:
            raise InputError(
                f"isolate=True is for up to {MAX_PROCESSES} systems, not {len(systems):,}"
            )
        self._systems = dict(enumerate(systems.values()))
        self._settings, self._workers, self._isolate = settings, workers, isolate
        self._twins = twins(systems)
        self._all_restart = all(map(can_restart, systems.values()))
        self.seen, self._sameness = Seen(len(systems)), sameness.Sameness(settings)
        self.remarks = Remarks(self._systems, settings.names)
        self.notes: list[str] = []
        """What has been done that the user should hear of."""
        self._feed: Feed | None = None
        self._inspection: Inspection | None = None
        self._reports: dict[int, Probe] = {}
        self.current: int | None = None
        """The one system that is being waited for, if it is one."""
        self._past_surplus = 0
        self._closed = False
        self._spreads = True
        self._shared = ""
        """What the systems share, if that is why each has a process."""

    @property
    def surplus(self) -> int:
        """How many observations were drawn ahead and not used."""
        return self._past_surplus + (self._feed.surplus if self._feed else 0)

    @property
    def can_restart(self) -> bool:
        """Whether every system can be rebuilt if it is cut short."""
        return self._all_restart or self.is_remote

    def begin(self) -> None:
        """Get ready to draw. What has changed since the last time was the caller's doing."""
        if self._closed:
            raise InputError("This selection has been closed, so it cannot go on")
        if self._feed is None:
            self._feed = self._new_feed()
        if self._inspection is not None and not self.is_remote:
            self._inspection.guard.remember()

    def pause(self) -> None:
        """Give the caller's shared state back, until the run goes on."""
        if self._inspection is not None:
            self._inspection.guard.versions.enter(None)

    def stages(self, request: Stages, most: int, longest_block: int) -> Floats:
        """Return up to `most` stages. Workers size their own blocks, to keep busy."""
        if isinstance(self.feed, LocalFeed):
            return self.feed.stages(request, most, longest_block)
        return self.feed.stages(request, most)

    def count(self, systems: Sequence[int], block: Floats) -> None:
        """Count a block that is used, or was before the run was resumed."""
        self.seen.add(systems, block)
        self._sameness.add(systems, block)

    def hand_over(self, systems: Sequence[int], block: Floats) -> dict[int, dict[int, Remark]]:
        """Count a block that the procedure is about to be given, with a row for each system.

        Return the remarks on it, by system and position.
        """
        self.count(systems, block)
        found, expected = {}, self.remarks.expected
        for system in sorted(expected.intersection(systems)) if expected else ():
            end, reported = int(self.seen.counts[system]), self.feed.probe(system).remarks
            positions = range(end - block.shape[1], end) if reported else ()
            if new := {at: reported.pop(at) for at in positions if at in reported}:
                found[system] = new
            self.remarks.add(system, new.values(), end)
        for system in systems if self._settings.crn == "matched" else ():
            self._remark_on_sources(system, found)
        return found

    def _remark_on_sources(self, system: int, found: dict[int, dict[int, Remark]]) -> None:
        """Add to `found` the sources that are new among the observations that were used."""
        known, reported = self.remarks.sources[system], self.feed.probe(system).sources
        for place in sorted(reported.keys() - known):
            if (position := reported[place]) < self.seen.counts[system]:
                known.add(place)
                found.setdefault(system, {}).setdefault(position, Remark()).sources.append(place)

    def least_run(self, question: AskLeastRun) -> LeastRun | None:
        """Answer from what the models showed by the last observations that were handed over."""
        k = len(self._systems)
        if self._settings.iid:
            return self.remarks.least_run(question.systems)
        readings, horizons = [], []
        for system in question.systems:
            probe, count = self.feed.probe(system), self.seen.counts[system]
            readings += self._readings(system)[-1:]
            horizons += [probe.horizon] * bool(0 < probe.horizon < count)
        if not readings:
            return None
        least = clocks.least_run(readings, question.share, k)
        # Until the least run is over, a rush that will pass looks like overload.
        judged = [i for i in question.systems if self.seen.counts[i] >= least.observations]
        backlogs = self._backlogs(() if least.warning else judged)
        overloaded = tuple((i, each.clause) for i, each in backlogs.items() if each.is_overload)
        return replace(least, horizon=min(horizons, default=0), overloaded=overloaded)

    def backlog_warnings(self, systems: Iterable[int]) -> list[str]:
        """Return a warning for each of `systems` that leaves too many waiting."""
        return [
            f"{label(self._settings.names[system])} has a backlog: {each.clause}. {each.advice}"
            for system, each in self._backlogs(systems).items()
        ]

    def left_out(self, systems: Iterable[int]) -> list[str]:
        """Return a note for each of `systems` of whose records `observe` has left some out."""
        records = {i: reading.records for i in systems for reading in self._readings(i)[-1:]}
        notes = (left_out.account(self._settings.names[i], each) for i, each in records.items())
        return list(filter(None, notes))

    def _backlogs(self, systems: Iterable[int]) -> dict[int, backlog.Backlog]:
        of_waits = backlog.is_of_waits(self._settings)
        found = {
            system: backlog.at_closing(self.remarks.first.get(system, ()), of_waits)
            or backlog.in_one_run(self._readings(system), of_waits)
            for system in systems
        }
        return {system: each for system, each in found.items() if each}

    def _readings(self, system: int) -> list[clocks.Reading]:
        """Return the readings up to the last observation that was handed over."""
        readings = self._feed.probe(system).clocks.readings if self._feed else []
        return readings[: bisect_right(readings, self.seen.counts[system], key=attrgetter("since"))]

    def explain(self, error: BaseException) -> None:
        """Add to an error of copying why the systems were to be copied, if nobody asked for it."""
        text = str(error) if isinstance(error, SeqselError) else ""
        if self._shared and NOT_COPIED in text and _CURE not in text:
            why = f"The systems share {self._shared}, so each needs a process of its own."
            error.args = (f"{text}\n{why} {_CURE}",)

    def release(self, system: int) -> None:
        """Close a system that is no longer needed."""
        self._keep_report(system)
        self.feed.release(system)

    def abort(self, signalled: bool) -> None:
        """Recover from a `KeyboardInterrupt` inside a model's code."""
        try:
            if signalled and isinstance(self.feed, LocalFeed):
                self.feed.check(alone=False)
        except SharingNoticed as noticed:
            return self.separate(noticed)
        if self._inspection is not None and self._inspection.guard.versions.places:
            # The systems' versions start afresh, so those that carry state over must run again.
            return self.separate(SharingNoticed("state", needs_processes=False))
        return self.feed.abort()

    def suspend(self) -> None:
        """Leave no process behind. The run can still go on."""
        if self._feed is not None and self.is_remote:
            self._feed.abort()

    def close(self) -> None:
        """Close all systems for good."""
        self.pause()
        self._closed, self._inspection = True, None
        if self._feed is not None:
            self._feed.close()

    def environment(self, system: int) -> simpy.Environment:
        """Return a system's paused environment."""
        name = self._settings.names[system]
        if self.is_remote:
            raise InputError(
                f"System {name!r} runs in another process, and its environment with it"
            )
        environment = None if self._feed is None else self._feed.probe(system).environment
        if environment is None:
            raise InputError(
                f"System {name!r} has no paused environment. It has one from its first observation "
                "until it is dropped or the run ends, if it uses observe(), time_average() or "
                "throughput()."
            )
        return environment

    def activity(self) -> tuple[str, object]:
        """Name what is being waited for, and give a mark that moves as observations come."""
        feed = self._feed
        system, mark = (None, None) if feed is None else feed.activity()
        system = self.current if system is None else system
        return "A system" if system is None else f"System {self._settings.names[system]!r}", mark

    def caveats(self, dropped: Indices) -> list[str]:
        """Return what the systems' way of running does to the promise."""
        for system in self._systems:
            self._keep_report(system)
        systems_by_text: dict[str, list[Name]] = defaultdict(list)
        for system, probe in sorted(self._reports.items()):
            is_biased = dropped[system] < probe.discarded < self.seen.counts[system]
            for text in [*probe.warnings, *[_DISCARDED] * bool(is_biased)]:
                systems_by_text[text].append(self._settings.names[system])
        caveats = [f"{listing(names)}: {text}" for text, names in systems_by_text.items()]
        if self._twins:
            caveats.append(
                f"{listing(self._twins)} were made from one function in a loop, so all see the "
                "loop's last values and are the same design. Use seqsel.grid(), or bind the value "
                "as in `lambda rng, n=n: ...`."
            )
        elif self._sameness.holds(self.seen.counts):
            caveats.append(sameness.WARNING)
        return caveats

    def sources(self, name: Name) -> list[str]:
        """Return the places at which the observations that were used drew matched numbers."""
        places = self.remarks.sources[self._settings.index[name]]
        # Shorter first puts the lines of a file in their order.
        return sorted(filter(None, places), key=lambda place: (len(place), place))

    @property
    def is_remote(self) -> bool:
        """Whether the systems run in other processes."""
        return bool(self._isolate) or self._workers is not None

    @property
    def feed(self) -> Feed:
        """Where observations come from, once it has begun."""
        assert self._feed is not None
        return self._feed

    def _keep_report(self, system: int) -> None:
        probe = self.feed.probe(system) if self._feed else None
        if probe and (probe.warnings or probe.discarded):
            warnings = probe.warnings_within(self.seen.counts[system])
            self._reports[system] = Probe(discarded=probe.discarded, warnings=warnings)

    def _new_feed(self) -> Feed:
        resumes = bool(self.seen.counts.any())
        if self._isolate is False and not self.is_remote and not resumes:
            return LocalFeed(self._systems, self._settings, self.seen, None)
        inspection = self._inspection or self._inspect()
        if not self.is_remote:
            rerun = inspection.in_order if resumes else ()
            guard = None if self._isolate is False else inspection.guard
            return LocalFeed(
                self._systems, self._settings, self.seen, guard, rerun, inspection.may_draw_globally
            )
        setup_for = partial(inspection.setup, guarded=self._isolate is None, spreads=self._spreads)
        isolated = bool(self._isolate)
        return RemoteFeed(setup_for, self.seen, inspection.replicating, self._force, isolated)

    def _inspect(self) -> Inspection:
        too_many = len(self._systems) > MAX_PROCESSES
        may_separate = self._isolate is not False and not too_many
        inspection = Inspection(self._systems, self._settings, self.is_remote, may_separate)
        inspection.guard.tolerates_randomness = too_many or not self._all_restart
        if inspection.overwritten and self._isolate is not False:
            self._isolate_for(inspection.overwritten, ", as it was when that system was made")
            self._twins = []
        self._inspection = inspection
        return inspection

    def separate(self, noticed: SharingNoticed) -> None:
        """Start all systems again, kept apart this time, and pass over what they have given."""
        self.feed.close()
        self._past_surplus, self._feed, self._spreads = self.surplus, None, False
        if noticed.needs_processes:
            self._isolate_for(str(noticed), "")
        self._feed = self._new_feed()

    def _isolate_for(self, shared: str, which_copy: str) -> None:
        if len(self._systems) > MAX_PROCESSES:
            self._closed = True
            raise InputError(
                f"The systems share {shared}, so each needs its own process, and the limit is "
                f"{MAX_PROCESSES} systems. {_CURE}"
            )
        self._isolate, self._shared = True, shared
        self.notes.append(
            f"The systems share {shared}, so each runs in a process of its own, "
            f"on a copy{which_copy}."
        )


_CURE = (
    "Keep that state inside each system's function or, if it cannot affect their output, pass "
    "isolate=False."
)
_DISCARDED = (
    "The model emptied or cut its list of results, as at the end of a warm-up, after some had "
    "been used. To leave those out, give observe() the length of the warm-up as after=."
)
