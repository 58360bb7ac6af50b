"""`search`: check the question, explore, and confirm."""

import hashlib
import secrets
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from datetime import timedelta
from functools import partial
from typing import TYPE_CHECKING, Any

from seqsel.adapters.costs import Cost
from seqsel.adapters.default_crn import resolved_crn
from seqsel.adapters.grids import written, written_apart
from seqsel.adapters.replications import Replications
from seqsel.core.limits import Limit
from seqsel.core.settings import Crn, Settings
from seqsel.errors import InputError, TraceError
from seqsel.instruments import CannotMatch
from seqsel.procedures import Auto
from seqsel.questions.search.allowance import Allowance
from seqsel.questions.search.course import Course
from seqsel.questions.search.exploration import Exploration
from seqsel.questions.search.failures import Tolerated
from seqsel.questions.search.findings import Findings
from seqsel.questions.search.outcome import Search
from seqsel.questions.search.races import Races
from seqsel.questions.search.samples import Samples
from seqsel.questions.search.simulator import Simulator, seed_for
from seqsel.questions.search.space import Design, Space
from seqsel.runtime.deadline import Deadline
from seqsel.runtime.listener import ProgressOption
from seqsel.selection import start as start_selection
from seqsel.store.store import Store, opened
from seqsel.support.checks import Goal, known_arguments
from seqsel.trace.frames import FilePath
from seqsel.trace.progress_file import Format, ProgressFile

if TYPE_CHECKING:
    from distributed import Client

MOST_RACED_WHOLE = 200
_FORMAT = Format("search", 2, entries="samples", redone="its work will be done again")
_LISTED_IN_FORMAT_1 = 50_000
_MOST_VALUES_WRITTEN = 2_000_000


@known_arguments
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
    catch: Iterable[type[Exception]] | type[Exception] = (),
    budget: int | None = None,
    workers: "int | Client | None" = None,
    isolate: bool | None = None,
    checks: bool = True,
    trace: FilePath | None = None,
    store: FilePath | None = None,
    timeout: float | timedelta | None = None,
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
        catch: Types of exception. A design whose replication raises one is out, as is one that
            returns an infinite loss, and the result lists it in `failed`.
        budget: The most observations to use. A part is kept back to race the best few designs on
            fresh seeds, should the rest not be enough for a verdict.
        timeout: Seconds, or a `timedelta`. The search plans for it as for a budget.
        trace: A file to save progress in. If it exists, the search goes on from it.
    """
    deadline = Deadline.after(timeout)
    space = Space(system, over, allowed, cost, checks_rounding=checks is True)
    procedure = procedure or Auto()
    _check(procedure, has_objective=goal is not None or cost is not None)
    file = None
    if trace is not None:
        file = ProgressFile(trace, _FORMAT)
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
        plan = _Plan(space, system, given, question, resources, budget, deadline, file)
        return plan.answer(catch, progress)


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
        deadline: Deadline,
        file: ProgressFile | None,
    ) -> None:
        self._space = space
        self._replicates = isinstance(system, Replications)
        self._given = given
        self._resources = resources
        self._store: Store | None = resources["store"]
        self._file = file
        self._is_old_file = file is not None and file.question.get("version") == 1
        if self._is_old_file:
            self._whole = space.listed(MOST_RACED_WHOLE, _LISTED_IN_FORMAT_1)
        else:
            self._whole = space.listed(MOST_RACED_WHOLE)
        self._designs = self._whole or space.starts(given, seed_for(question["seed"], "starts"))
        # What `select` would refuse is refused now, before any trace is made or process started.
        examples = space.systems(self._designs[:2])
        trial = start_selection(examples, budget=budget, **question, **resources)
        self._allowance = Allowance(trial.engine.budget, deadline, self._replicates)
        # Even where the races test each design on its own, the exploration compares them.
        crn = resolved_crn(question["crn"], [system] * 2, uses_differences=True)
        settings = trial.ledger.settings
        self._settings = replace(settings, crn=crn, counts_lines_from_top=self._is_old_file)
        self._question: dict[str, Any] = question | {"subject_to": settings.limits}

    def answer(self, catch: object, progress: ProgressOption) -> Search:
        """Search, with matched numbers unless it turns out that they cannot be."""
        run = partial(self._run, Tolerated.of(catch, self._settings), progress)
        if self._file is not None:
            self._begin(self._file)
        if self._file is None or not self._file.why_started_over:
            try:
                return self._on_sound_runs(partial(run, self._settings))
            except CannotMatch as reason:
                # No sample may count that rests on split streams. Each race says why by itself.
                if self._file is not None:
                    self._file.start_over(str(reason))
        return self._on_sound_runs(partial(run, replace(self._settings, crn=True)))

    def _begin(self, file: ProgressFile) -> None:
        has_store = self._store is not None
        if file.question and file.question.get("has_store", False) != has_store:
            raise TraceError(
                f"{file.path} holds a search that differs in whether it has a store=, which sets "
                "the seeds that it explores on. Go on as it began, or choose another trace=."
            )
        procedure = self._question["procedure"]
        identity = _identity(self._settings, procedure)
        identity["start"] = list(map(self._space.name, self._given))
        identity["systems"] = _digest(self._space, self._whole, self._is_old_file)
        file.begin(identity, has_store=has_store)

    def _on_sound_runs(self, run: Callable[[], Search]) -> Search:
        """Search again if a race finds that the exploration has used stale runs."""
        store = self._store
        if store is None:
            return run()
        while True:
            before = store.refutations
            result = run()
            if store.refutations == before or result._account.found.is_whole:
                return result
            if self._file is not None or result.status == "interrupted":
                return result  # Its races are sound, and it has a warning.

    def _run(self, tolerated: Tolerated, progress: ProgressOption, settings: Settings) -> Search:
        space = self._space
        space.failed.clear()
        simulator = Simulator(
            space,
            settings,
            self._designs,
            self._replicates,
            tolerated,
            matches_derived_seeds=not self._is_old_file,
            shares_seeds=self._store is not None,
        )
        samples = Samples(simulator, self._file, self._allowance, self._store)
        exploration = Exploration(space, settings, samples, descends_first=not self._is_old_file)
        races = Races(space, self._file, self._resources | {"progress": progress}, tolerated)
        findings = Findings(space, settings, samples, exploration, races, bool(self._whole))
        findings.store = self._store
        workers = self._resources["workers"]
        course = Course(findings, self._question, self._allowance, workers, progress)
        return course.to_the_end(self._designs, self._given, self._file)


def _check(procedure: object, has_objective: bool) -> None:
    if type(procedure) is not Auto:
        raise InputError(f"A search confirms its pick with Auto, not with {procedure!r}")
    if not has_objective:
        raise InputError('search() needs an objective: goal="min", goal="max" or a known cost=')


def _identity(settings: Settings, procedure: Auto) -> dict[str, Any]:
    """Return what must be the same in the question, for a file to be of this search."""
    names = ("goal", "metric", "per", "delta", "relative_delta", "confidence", "seed", "crn")
    return {name: getattr(settings, name) for name in (*names, "iid", "warmup")} | {
        "subject_to": [limit._as_dict() for limit in settings.limits],
        "has_costs": settings.costs is not None,
        "procedure": repr(procedure),
    }


def _digest(space: Space, whole: list[Design], is_old_file: bool) -> str:
    """Return one of the options' values. Of very many, a range stands as its ends and its step."""
    are_many = sum(option.size for option in space.options) > _MOST_VALUES_WRITTEN
    values: list[tuple[str, object]] = []
    for option in space.options:
        if are_many and not is_old_file and isinstance(option.values, range):
            values.append((option.name, option.values))
        else:
            values.append((option.name, written_apart(option.values)))
    return hashlib.sha256(repr((values, whole)).encode()).hexdigest()
