"""The questions that pick one of some listed designs: the best, the cheapest, or a standard."""

from collections.abc import Iterable, Sized
from dataclasses import fields
from datetime import timedelta
from typing import TYPE_CHECKING, Any

from seqsel.adapters.costs import Cost
from seqsel.adapters.systems import Systems, by_name
from seqsel.constants.quantiles import Case
from seqsel.core.limits import Limit
from seqsel.core.settings import Crn, Name
from seqsel.errors import InputError
from seqsel.procedures import Procedure
from seqsel.procedures.two_stage.nelson_goldsman import COUNTERPRODUCTIVE, CompareWithStandard
from seqsel.questions.answer import answer, to_the_end
from seqsel.result import Result
from seqsel.runtime.listener import ProgressOption
from seqsel.selection import start
from seqsel.support.checks import Goal, known_arguments, look_up
from seqsel.trace.frames import FilePath

if TYPE_CHECKING:
    from distributed import Client


@known_arguments
def select(
    systems: Systems,
    *,
    delta: float | str | None = None,
    goal: Goal,
    metric: str | None = None,
    per: str | None = None,
    subject_to: Iterable[Limit] = (),
    confidence: float = 0.95,
    procedure: Procedure | None = None,
    seed: int | None = None,
    crn: Crn | None = None,
    iid: bool = False,
    subset: int = 1,
    warmup: int | None = None,
    budget: int | None = None,
    workers: "int | Client | None" = None,
    isolate: bool | None = None,
    checks: bool = True,
    trace: FilePath | None = None,
    store: FilePath | None = None,
    timeout: float | timedelta | None = None,
    progress: ProgressOption = None,
) -> Result:
    """Simulate `systems` until the best is known, and return the result.

    Args:
        systems: Maps names to systems; those of a sequence are named 0, 1, ... A system is a
            function of a `numpy.random.Generator` that yields observations, or an iterable of them.
        delta: The smallest difference between two means that matters: a number, or a share
            of the leader's mean such as "2%". With `Auto` it is "1%" by default.
        goal: "min" if a smaller mean is better, "max" if a larger one is.
        metric: If the observations are records: the name of the number that is to be best.
        per: The name of another. The objective is then the total of `metric` over its total.
        subject_to: Limits that the pick must meet.
        confidence: The least probability of picking a best system that leads by `delta` or more.
        procedure: How to decide; by default `Auto()`.
        seed: Reproduces the run. By default one is drawn, and recorded in the result.
        crn: With "matched", the systems share a random stream for each source of randomness; with
            True, one seed; with False, nothing. By default "matched" where `Auto` gains by it.
        iid: Say that each system's observations are independent, as replications are.
        subset: Stop as soon as no more than this many systems are left.
        warmup: Observations to drop from each system. By default `Auto` detects the warm-up, and
            other procedures drop nothing.
        budget: The most observations to use, in all.
        workers: A number of local processes, or a `dask.distributed.Client`.
        isolate: Whether each system runs in a process of its own. By default they do so only if
            they turn out to share state, and replications seldom need to.
        checks: Whether to look inside the models, for fixed seeds, shared state, customers left
            waiting and rare events. Without that, the result says what was not checked.
        trace: The path of a new file to record the run in.
        store: The path of a file that keeps every replication, for this question and later ones to
            use. It is made if it is not there. Its seed is then the default.
        timeout: Seconds, or a `timedelta`, after which the run stops as at a budget. It finishes
            the replication under way, and checks the leader.
        progress: Whether to show progress on standard error. By default, only on a terminal.
            Or a function, which is called a few times a second with the result so far. If it
            returns True, the run stops as after Ctrl-C.
    """
    # At this point the locals are just the arguments.
    return answer(**locals())


@known_arguments
def cheapest(
    systems: Systems,
    *,
    cost: Cost,
    subject_to: Iterable[Limit],
    confidence: float = 0.95,
    procedure: Procedure | None = None,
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
    timeout: float | timedelta | None = None,
    progress: ProgressOption = None,
    **not_for_this: Any,
) -> Result:
    """Test `systems` from the cheapest up, until one is found to meet all the limits.

    The other arguments are those of `select`. There is no delta: a cheaper system is better,
    however little it saves.

    Args:
        cost: What each system costs, known without simulating: a mapping by name, or a function
            of the options that `grid` gave it.
        subject_to: The limits that the pick must meet.
    """
    # At this point the locals are just the arguments.
    arguments: dict[str, Any] = dict(locals())
    del arguments["not_for_this"]
    if cost is None:
        raise InputError("cheapest() needs a cost: it picks by that, within the limits")
    return answer(**arguments)


@known_arguments
def compare_with_standard(
    systems: Systems,
    *,
    standard: Name = None,
    known_mean: float | None = None,
    delta: float,
    goal: Goal,
    confidence: float = 0.95,
    n0: int = 20,
    metric: str | None = None,
    case: Case | None = None,
    batch_size: int | None = None,
    retain_confidence: float | None = None,
    retain_delta: float = 0.0,
    replace_delta: float | None = None,
    seed: int | None = None,
    crn: Crn = False,
    warmup: int | None = None,
    budget: int | None = None,
    workers: "int | Client | None" = None,
    isolate: bool | None = None,
    checks: bool = True,
    trace: FilePath | None = None,
    progress: ProgressOption = None,
) -> Result:
    """Simulate in two stages, and keep the standard unless an alternative is clearly better.

    If the standard is retained, the result's `best` equals `standard`: None for a `known_mean`.
    `metric`, and the arguments from `seed` on, are those of `select`.

    Args:
        systems: The alternatives and, unless its mean is known, the standard.
        standard: The name of the system to beat.
        known_mean: A value to beat, in place of a system.
        delta: The smallest improvement that must not be missed.
        goal: "min" if a smaller mean is better, "max" if a larger one is.
        confidence: The least probability of retaining a standard that nothing betters, and of
            picking an alternative that leads all else by `delta`.
        n0: The size of the first stage, in batches.
        case: The case of Nelson and Goldsman (2001). By default "D" with `crn`, else "A" for a
            known mean and "B" for a simulated standard. "C" is cheaper than "D", and less safe.
        batch_size: For one long run of each system: how many observations make one batch mean.
            By default 1, unless a simulation's output turns out to be correlated.
        retain_confidence: The probability of retaining the standard, if not `confidence`.
        retain_delta: The lead that the standard needs for that probability to be promised.
        replace_delta: The lead over the standard that must not be missed, if not `delta`.
    """
    # At this point the locals are just the arguments.
    arguments: dict[str, Any] = dict(locals())
    options = {field.name: arguments.pop(field.name) for field in fields(CompareWithStandard)}
    named = arguments["systems"] = by_name(systems)
    if batch_size is None and any(isinstance(system, Sized) for system in named.values()):
        # Recorded output cannot be made longer, as a search for a batch size would need.
        options["batch_size"] = 1
    del arguments["progress"]
    live = start(procedure=CompareWithStandard(**options), **arguments)
    if crn and standard is not None and case != "C" and any(map(callable, named.values())):
        name = look_up("system", standard, named)
        if not callable(named[name]):
            # Only here is it known that the standard is never given the common stream.
            live.engine.note(COUNTERPRODUCTIVE.format("is recorded output"), warning=True)
    return to_the_end(live, progress)
