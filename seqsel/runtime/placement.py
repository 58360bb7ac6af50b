"""Decide where the systems run, and move them apart if they turn out to share state."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, TypeVar

import simpy

from seqsel.adapters.replications import replicating
from seqsel.adapters.systems import System, can_restart, twins
from seqsel.core.requests import Stages
from seqsel.core.settings import Name, Settings
from seqsel.errors import InputError, SeqselError
from seqsel.inspection import backlog, wording
from seqsel.inspection.extra_calls import ExtraCalls
from seqsel.inspection.findings import Findings
from seqsel.inspection.first_look import first_look
from seqsel.inspection.models import inspect_models
from seqsel.inspection.watching import Watching
from seqsel.instruments import NOT_COPIED, Reach, SharingNoticed
from seqsel.runtime.feed import Feed, Seen
from seqsel.runtime.generators import Generators
from seqsel.runtime.local import LocalFeed
from seqsel.runtime.parallel.remote import RemoteFeed
from seqsel.runtime.parallel.workforce import MAX_PROCESSES, workforce
from seqsel.runtime.report import NOTHING_TO_REPORT, Report
from seqsel.runtime.stored_runs import StoredRuns
from seqsel.runtime.survey import Survey
from seqsel.store.store import Store
from seqsel.support.arrays import Floats
from seqsel.support.text import listing

_CURE = (
    "Keep that state inside each system's function or, if it cannot affect their output, pass "
    "isolate=False."
)
_Found = TypeVar("_Found")


class Placement:
    """The systems of one run, wherever they are.

    Args:
        reads_timeouts: Whether the procedure waits for the rare events that a model has pending.
    """

    def __init__(
        self,
        systems: Mapping[Name, System],
        settings: Settings,
        workers: Any,
        isolate: bool | None,
        reads_timeouts: bool,
        store: Store | None = None,
    ) -> None:
        if isolate not in (None, True, False):
            raise InputError(f"isolate must be True, False or None, not {isolate!r}")
        self._force = workforce(workers)
        if isolate and len(systems) > MAX_PROCESSES:
            raise InputError(
                f"isolate=True is for up to {MAX_PROCESSES} systems, not {len(systems):,}"
            )
        self.systems = dict(enumerate(systems.values()))
        self.settings = settings
        self.seen = Seen(len(systems))
        self.twins = twins(systems)
        self.watching: Watching | None = None
        if settings.checks:
            is_study = settings.study is not None
            self.watching = Watching(reads_timeouts, is_study, backlog.is_of_waits(settings))
        elif isolate is None:
            isolate = False
        self.findings: Mapping[int, Findings] = {}
        """By system, once the models have been inspected."""
        self.is_inspected = False
        self.stored: StoredRuns | None = None
        if store is not None:
            self.stored = StoredRuns(store, systems, self.examine)
        self.notes: list[str] = []
        """What has been done that the user should hear of."""
        self.current: int | None = None
        """The one system that is being waited for, if it is one."""
        self.all_restart = all(map(can_restart, systems.values()))
        self._workers = workers
        self._isolate = isolate
        self._feed: Feed | None = None
        self._survey: Survey | None = None
        self._past_surplus = 0
        self._closed = False
        self._spreads = True
        self._shared = ""
        """What the systems share, if that is why each has a process."""
        self._changed_elsewhere: dict[str, None] = {}

    @property
    def surplus(self) -> int:
        """How many observations were drawn ahead and not used."""
        if self._feed is None:
            return self._past_surplus
        return self._past_surplus + self._feed.surplus

    @property
    def can_restart(self) -> bool:
        """Whether every system can be rebuilt if it is cut short."""
        return self.all_restart or self.is_remote

    @property
    def is_remote(self) -> bool:
        """Whether the systems run in other processes."""
        return bool(self._isolate) or self._workers is not None

    @property
    def shares_a_stream(self) -> bool:
        """Whether systems are known to draw from one generator, so that their order matters."""
        if self.is_remote or not self.settings.checks:
            return False
        if self._isolate is False or self._survey is None:
            return self._reaches_a_shared_generator
        return self._survey.guard.shares_a_stream

    @cached_property
    def _reaches_a_shared_generator(self) -> bool:
        return Reach(self.systems).shares_a_generator

    @property
    def feed(self) -> Feed:
        """Where observations come from, once it has begun."""
        assert self._feed is not None
        return self._feed

    def begin(self) -> None:
        """Get ready to draw. What has changed since the last time was the caller's doing."""
        if self._closed:
            raise InputError("This selection has been closed, so it cannot go on")
        if self._feed is None:
            self._feed = self._new_feed()
            self._identify()
        if self._survey is not None and not self.is_remote:
            self._survey.guard.remember()

    def pause(self) -> None:
        """Give the caller's shared state back, until the run goes on."""
        if self._survey is not None:
            self._survey.guard.versions.enter(None)
        self.expect_other_draws()

    def expect_other_draws(self) -> None:
        """Note that code has run, or is about to, whose draws are not the systems'."""
        if self._survey is not None:
            self._survey.generators.give_way()

    def inspect(self, matches_derived_seeds: bool) -> None:
        """Come to the findings on each model, and have the race go by them."""
        if self.settings.checks:

            def inspect(system: int) -> Findings | None:
                findings = self.examine(system, first_look)
                if findings is None or matches_derived_seeds:
                    return findings
                return replace(findings, sites=frozenset())

            self.findings = inspect_models(self.systems, self.settings.names, inspect)
            self.feed.go_by(self.findings)
        self.is_inspected = True

    def consult_store(self) -> None:
        """Have the race use the stored runs that pass a check, and store its new ones."""
        if self.stored is not None and not self.stored.is_consulted:
            self.stored.consult(self.settings)
            self.feed.keep_in(self.stored.shelves)

    def examine(self, system: int, check: Callable[[ExtraCalls], _Found]) -> _Found | None:
        """Run a check on a system of replications; None if it keeps killing workers."""
        self.current = system
        while True:
            try:
                return self.feed.examine(system, check)
            except SharingNoticed as noticed:
                self.separate(noticed)

    def stages(self, request: Stages, most: int, longest_block: int) -> Floats:
        """Return up to `most` stages. Workers size their own blocks, to keep busy."""
        if isinstance(self.feed, LocalFeed):
            return self.feed.stages(request, most, longest_block)
        return self.feed.stages(request, most)

    def report(self, system: int) -> Report:
        """Return what a system has shown besides its observations, while it is open."""
        if self._feed is None:
            return NOTHING_TO_REPORT
        return self._feed.report(system)

    def untouched(self) -> str:
        """Name the user's objects that plain calls would have changed, and this run has not."""
        if self._shared or self._survey is None:
            return ""  # A note has said that each system has a copy.
        self._note_changes_elsewhere()
        if self._changed_elsewhere:
            names = listing(list(self._changed_elsewhere))
            return f"The workers changed only their own copies of {names}. Yours are as they were."
        if self._survey.guard.versioned_names:
            return wording.own_versions(list(self._survey.guard.versioned_names))
        return ""

    def explain(self, error: BaseException) -> None:
        """Add to an error of copying why the systems were to be copied, if nobody asked for it."""
        if not isinstance(error, SeqselError):
            return
        text = str(error)
        if self._shared and NOT_COPIED in text and _CURE not in text:
            why = f"The systems share {self._shared}, so each needs a process of its own."
            error.args = (f"{text}\n{why} {_CURE}",)

    def abort(self, signalled: bool) -> None:
        """Recover from a `KeyboardInterrupt` inside a model's code."""
        try:
            if signalled and isinstance(self.feed, LocalFeed):
                self.feed.check(alone=False)
        except SharingNoticed as noticed:
            return self.separate(noticed)
        if self._survey is not None and self._survey.guard.versions.places:
            # The systems' versions start afresh, so those that carry state over must run again.
            return self.separate(SharingNoticed("state", needs_processes=False))
        return self.feed.abort()

    def separate(self, noticed: SharingNoticed) -> None:
        """Start all systems again, kept apart this time, and pass over what they have given."""
        self._close_feed()
        self._spreads = False
        if noticed.needs_processes:
            self._isolate_for(str(noticed), "")
        self._feed = self._new_feed()

    def start_over(self, settings: Settings) -> None:
        """Start all systems again from their first observations, with other `settings`."""
        self._close_feed()
        self._past_surplus += int(self.seen.counts.sum())
        self.settings = settings
        self.seen = Seen(len(self.systems))
        if self.stored is not None:
            self.stored.forget()
        self._feed = self._new_feed()

    def suspend(self) -> None:
        """Leave no process behind. The run can still go on."""
        if self._feed is not None and self.is_remote:
            self._feed.abort()

    def close(self) -> None:
        """Close all systems for good."""
        self.pause()
        self._closed = True
        self._survey = None
        if self._feed is not None:
            self._feed.close()

    def environment(self, system: int) -> simpy.Environment:
        """Return a system's paused environment."""
        name = self.settings.names[system]
        if self.is_remote:
            raise InputError(
                f"System {name!r} runs in another process, and its environment with it"
            )
        environment = None
        if isinstance(self._feed, LocalFeed):
            environment = self._feed.environment(system)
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
        system = None
        mark = None
        if feed is not None:
            system, mark = feed.activity()
        if system is None:
            system = self.current
        if system is None:
            return "A system", mark
        return f"System {self.settings.names[system]!r}", mark

    def _close_feed(self) -> None:
        self.feed.close()
        self._note_changes_elsewhere()
        self._past_surplus = self.surplus
        self._feed = None

    def _note_changes_elsewhere(self) -> None:
        if isinstance(self._feed, RemoteFeed):
            self._changed_elsewhere |= self._feed.changed_names

    def _new_feed(self) -> Feed:
        feed = self._feed_in_its_place()
        feed.go_by(self.findings)
        if self.stored is not None:
            feed.keep_in(self.stored.shelves)
        return feed

    def _identify(self) -> None:
        if self.stored is None:
            return
        survey = self._survey
        if survey is not None and survey.overwritten and self._isolate:
            self.stored.identify(survey.as_made)
        else:
            self.stored.identify()

    def _feed_in_its_place(self) -> Feed:
        resumes = bool(self.seen.counts.any())
        is_unguarded = self._isolate is False and not self.is_remote
        if self._survey is None and (resumes or not is_unguarded):
            self._survey = self._new_survey()
        survey = self._survey
        if survey is not None and self.is_remote:
            setup_for = partial(
                survey.setup,
                settings=self.settings,
                watching=self.watching,
                guarded=self._isolate is None,
                spreads=self._spreads,
            )
            isolated = bool(self._isolate)
            return RemoteFeed(setup_for, self.seen, survey.replicating, self._force, isolated)
        local = partial(LocalFeed, self.systems, self.settings, self.seen, watching=self.watching)
        if survey is None:
            return local(self._unsurveyed_generators())
        rerun: set[int] = set()
        if resumes:
            rerun = survey.in_order
        if is_unguarded:
            return local(survey.generators, rerun=rerun)
        return local(survey.generators, survey.guard, rerun=rerun)

    def _unsurveyed_generators(self) -> Generators:
        if not Generators.need_stand_ins(self.settings, bool(replicating(self.systems))):
            return Generators()
        return Generators.with_stand_ins(Reach(self.systems))

    def _new_survey(self) -> Survey:
        too_many = len(self.systems) > MAX_PROCESSES
        may_separate = self._isolate is not False and not too_many
        survey = Survey(self.systems, self.settings, self.is_remote, may_separate)
        survey.guard.tolerates_randomness = too_many or not self.all_restart
        if survey.overwritten and self._isolate is not False:
            self._isolate_for(survey.overwritten, ", as it was when that system was made")
            self.twins = []
        return survey

    def _isolate_for(self, shared: str, which_copy: str) -> None:
        if len(self.systems) > MAX_PROCESSES:
            self._closed = True
            raise InputError(
                f"The systems share {shared}, so each needs its own process, and the limit is "
                f"{MAX_PROCESSES} systems. {_CURE}"
            )
        self._isolate = True
        self._shared = shared
        self.notes.append(
            f"The systems share {shared}, so each runs in a process of its own, "
            f"on a copy{which_copy}."
        )
