"""`search`: check the question, explore, and confirm."""

import hashlib
import secrets
import sys
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from copy import copy
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from seqsel.adapters.costs import Cost
from seqsel.adapters.default_crn import resolved_crn
from seqsel.adapters.grids import written
from seqsel.adapters.replications import Replications
from seqsel.core.limits import Limit
from seqsel.core.settings import Crn, Settings
from seqsel.errors import InputError, SeqselError, TraceError
from seqsel.instruments import CannotMatch
from seqsel.procedures import Auto
from seqsel.runtime.listener import Listener, ProgressOption
from seqsel.searching.confirmation import Confirmation, Race, Races
from seqsel.searching.exploration import Exploration
from seqsel.searching.findings import Findings
from seqsel.searching.head_start import HeadStart
from seqsel.searching.outcome import Search
from seqsel.searching.samples import BudgetSpent, Samples
from seqsel.searching.simulator import Simulator, seed_for
from seqsel.searching.space import Design, Space
from seqsel.selection import start as start_selection
from seqsel.store.store import Store, opened
from seqsel.support.checks import Goal
from seqsel.support.text import label, number
from seqsel.trace.frames import FilePath
from seqsel.trace.progress_file import Format, ProgressFile

if TYPE_CHECKING:
    from distributed import Client

MOST_RACED_WHOLE = 200
_FORMAT = Format("search", 2, entries="samples", redone="its work will be done again")
_SECONDS_BETWEEN_LINES = 2.0
_OTHER_MODEL = (
    "The saved samples may be of another model: made again, the first came out otherwise. If the "
    "model has changed, this result is no guide: delete the file, or choose another trace=."
)
_EXPLORED_STALE = (
    "Some stored runs turned out to be stale after the exploration had used them. The races did "
    "not, but a new search may find a better design."
)


def search(
    system: Callable[..., Iterable[Any]],
    /,
    over: Mapping[str, Iterable[Any]],
    *,
    allowed: Callable[..., object] | None = None,
    start: Mapping[str, Any] | None = None,
    goal: Goal | None = None,
    metric: str | None = None,
    per: str | None = None,
    delta: float | str | None = None,
    cost: Cost | None = None,
    subject_to: Iterable[Limit] = (),
    confidence: float = 0.95,
    procedure: Auto | None = None,
    seed: int | None = None,
    crn: Crn | None = None,
    iid: bool = False,
    warmup: int | None = None,
    budget: int | None = None,
    workers: "int | Client | None" = None,
    isolate: bool | None = None,
    checks: bool = True,
    trace: FilePath | None = None,
    store: FilePath | None = None,
    progress: ProgressOption = None,
) -> Search:
    """Find a good design among more than can be listed, and confirm that no neighbour is better.

    The objective is `goal`, `metric`, `per` and `delta` as for `select`, or `cost` as for
    `cheapest`. The other arguments are those of `select`, but for these:

    Args:
        system: What `grid` takes: `replications(fn)`, a `script`, or a function of a generator.
        over: The values of each option. Numbers are neighbours in their order, and other values
            are all neighbours.
        allowed: A function of the options, which says without simulating whether a design may be
            tried.
        start: The options of a design to start from, such as today's. It is always a finalist.
        procedure: `Auto`, with its options, for the races that confirm.
        trace: A file to save progress in. If it exists, the search goes on from it.
    """
    space, procedure = Space(system, over, allowed, cost), procedure or Auto()
    _check(procedure, has_objective=goal is not None or cost is not None)
    file = None if trace is None else ProgressFile(trace, _FORMAT)
    if seed is None and file is not None and file.question:
        seed = int(file.question["seed"])
    given = []
    if start is not None:
        given = [space.design(start, "start=")]
    question: dict[str, Any] = {"goal": goal, "metric": metric, "per": per, "delta": delta}
    question |= {"cost": cost, "subject_to": subject_to, "confidence": confidence, "seed": seed}
    question |= {"crn": crn, "iid": iid, "warmup": warmup, "procedure": procedure, "checks": checks}
    with opened(store, {written(system): system}, seed) as open_store:
        if seed is None and open_store is not None:
            question["seed"] = open_store.seed
        elif seed is None:
            question["seed"] = secrets.randbelow(2**32)
        resources = {"workers": workers, "isolate": isolate, "store": open_store}
        return _Plan(space, system, given, question, resources, budget, file, progress).answer()


class _Plan:
    """A search whose arguments have been checked, which can be run more than once."""

    def __init__(
        self,
        space: Space,
        system: Callable[..., Iterable[Any]],
        given: list[Design],
        question: dict[str, Any],
        resources: dict[str, Any],
        budget: int | None,
        file: ProgressFile | None,
        progress: ProgressOption,
    ) -> None:
        self._space = space
        self._replicates = isinstance(system, Replications)
        self._given = given
        self._resources = resources
        self._store: Store | None = resources["store"]
        self._file = file
        self._progress = progress
        whole = space.listed(MOST_RACED_WHOLE)
        self._is_whole = bool(whole)
        self._designs = whole or space.starts(given, seed_for(question["seed"], "starts"))
        # What `select` would refuse is refused now, before any trace is made or process started.
        examples = space.systems(self._designs[:2])
        trial = start_selection(examples, budget=budget, **question, **resources)
        self._budget = trial.engine.budget
        # Even where the races test each design on its own, the exploration compares them.
        crn = resolved_crn(question["crn"], [system] * 2, uses_differences=True)
        self._is_old_file = file is not None and file.question.get("version") == 1
        settings = trial.ledger.settings
        self._settings = replace(settings, crn=crn, counts_lines_from_top=self._is_old_file)
        self._question: dict[str, Any] = question | {"subject_to": settings.limits}
        if file is not None:
            self._begin(file, whole)

    def answer(self) -> Search:
        """Search, with matched numbers unless it turns out that they cannot be."""
        if self._file is None or not self._file.why_started_over:
            try:
                return self._on_sound_runs(self._settings)
            except CannotMatch as reason:
                # No sample may count that rests on split streams. Each race says why by itself.
                if self._file is not None:
                    self._file.start_over(str(reason))
        return self._on_sound_runs(replace(self._settings, crn=True))

    def _begin(self, file: ProgressFile, whole: list[Design]) -> None:
        has_store = self._store is not None
        if file.question and file.question.get("has_store", False) != has_store:
            raise TraceError(
                f"{file.path} holds a search that differs in whether it has a store=, which sets "
                "the seeds that it explores on. Go on as it began, or choose another trace=."
            )
        procedure = self._question["procedure"]
        identity = _identity(self._space, self._settings, procedure, self._given, whole)
        file.begin(identity, has_store=has_store)

    def _on_sound_runs(self, settings: Settings) -> Search:
        """Search again if a race finds that the exploration has used stale runs."""
        store = self._store
        if store is None:
            return self._run(settings)
        while True:
            before = store.refutations
            result = self._run(settings)
            if store.refutations == before or self._is_whole:
                return result
            if self._file is not None or result.status == "interrupted":
                return result  # Its races are sound, and it has a warning.

    def _run(self, settings: Settings) -> Search:
        space = self._space
        simulator = Simulator(
            space,
            settings,
            self._designs,
            self._replicates,
            matches_derived_seeds=not self._is_old_file,
            shares_seeds=self._store is not None,
        )
        samples = Samples(simulator, self._file, self._budget, self._store)
        exploration = Exploration(space, settings, samples)
        races = Races(space, self._file, self._resources | {"progress": self._progress})
        findings = Findings(space, settings, samples, exploration, races, self._is_whole)
        findings.store = self._store
        run = _Run(findings, self._question, self._resources["workers"], self._progress)
        return run.to_the_end(self._designs, self._given, self._file)


def _check(procedure: object, has_objective: bool) -> None:
    if type(procedure) is not Auto:
        raise InputError(f"A search confirms its pick with Auto, not with {procedure!r}")
    if not has_objective:
        raise InputError('search() needs an objective: goal="min", goal="max" or a known cost=')


def _identity(
    space: Space, settings: Settings, procedure: Auto, given: list[Design], whole: list[Design]
) -> dict[str, Any]:
    """Return what must be the same for a file to be of this search."""
    values = [(each.name, list(map(written, each.values))) for each in space.options]
    known = repr((values, whole)).encode()
    names = ("goal", "metric", "per", "delta", "relative_delta", "confidence", "seed", "crn")
    return {name: getattr(settings, name) for name in (*names, "iid", "warmup")} | {
        "subject_to": [limit._as_dict() for limit in settings.limits],
        "has_costs": settings.costs is not None,
        "procedure": repr(procedure),
        "start": list(map(space.name, given)),
        "systems": hashlib.sha256(known).hexdigest(),
    }


class _Run:
    def __init__(
        self, findings: Findings, question: dict[str, Any], workers: Any, progress: ProgressOption
    ) -> None:
        self._found, self._question, self._workers = findings, question, workers
        self._listener = Listener(progress, self._so_far)
        if callable(progress):
            findings.races.on_progress = lambda race: progress(self._so_far(race))
        shows = self._listener.shows
        on_terminal = sys.stderr is not None and sys.stderr.isatty()
        self._shows = sys.stderr is not None and (on_terminal if shows is None else shows)
        self._next_line_at = 0.0
        findings.samples.on_progress = self._show_leader

    def to_the_end(
        self, designs: list[Design], given: list[Design], file: ProgressFile | None
    ) -> Search:
        found = self._found
        refutations = 0
        if found.store is not None:
            refutations = found.store.refutations
        try:
            status = self._race_all(designs) if found.is_whole else self._search(designs, given)
        except BudgetSpent:
            status = "budget"
        except KeyboardInterrupt:
            status = "interrupted"
        except SeqselError as error:
            error.result = Search._of(found, "running")
            raise
        finally:
            if file:
                file.write()
                found.warnings += filter(None, [file.failure])
        if found.store is not None:
            found.store.save()
            found.warnings += found.store.warnings
            if found.store.refutations > refutations and not found.is_whole:
                found.warnings.append(_EXPLORED_STALE)
        return Search._of(found, status)

    def _race_all(self, designs: list[Design]) -> str:
        found, samples = self._found, self._found.samples
        with samples.simulating(self._workers):
            found.warnings += [] if samples.is_of_this_model() else [_OTHER_MODEL]
            # A design at either end may give the same, such as no wait, under any model.
            samples.save_one(designs[len(designs) // 2])
        return found.races.run(designs, samples.budget, **self._question).result.status

    def _search(self, starts: list[Design], given: list[Design]) -> str:
        found, samples = self._found, self._found.samples
        with samples.simulating(self._workers):
            found.warnings += [] if samples.is_of_this_model() else [_OTHER_MODEL]
            found.finalists = found.exploration.finalists(starts, given)
        found.confirmation = Confirmation(found.space, found.finalists, found.has_costs)
        if (status := found.confirmation.run(self._race)) == "selected":
            samples.budget = samples.budget and samples.budget - found.races.observations
            # The pick stands, even if this last look around it is cut short.
            with (
                suppress(BudgetSpent, KeyboardInterrupt, CannotMatch),
                samples.simulating(self._workers),
            ):
                self._shows = False
                found.measure_steps()
        return status

    def _race(self, field: list[Design]) -> Race:
        found, question = self._found, self._question
        count, budget = len(found.races.done) + 1, found.samples.budget
        if budget is not None and (budget := budget - found.observations) <= 0:
            raise BudgetSpent
        # These errors of all the races that there may be add up to that of the search.
        error = (1 - found.settings.confidence) / (count * (count + 1))
        own: dict[str, Any] = {"seed": seed_for(question["seed"], f"race {count}")}
        own["confidence"] = 1 - error
        if not found.has_costs:
            head_start = HeadStart(**vars(question["procedure"]))
            own |= {"delta": found.exploration.delta, "procedure": head_start}
        self._say(f"Race {count}, among {len(field):,} designs.")
        return found.races.run(field, budget, **question | own)

    def _so_far(self, *running: Race) -> Search:
        races = copy(self._found.races)
        races.done = [*races.done, *running]
        return Search._of(replace(self._found, races=races), "running")

    def _show_leader(self) -> None:
        if self._listener.asks_to_stop():
            raise KeyboardInterrupt
        history = self._found.exploration.history
        if self._shows and history and time.monotonic() >= self._next_line_at:
            self._next_line_at = time.monotonic() + _SECONDS_BETWEEN_LINES
            lead = history[-1]
            misses = "" if lead.meets_limits else ", but misses a limit"
            self._say(f"Exploring, at {number(lead.objective)}{misses}.")

    def _say(self, text: str) -> None:
        if self._shows and (leader := self._found.leader):
            name, total = label(self._found.space.name(leader)), self._found.observations
            print(f"{text} Best so far: {name} ({total:,} observations)", file=sys.stderr)
