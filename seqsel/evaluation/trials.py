"""Run a procedure many times on a problem whose answer is known."""

from __future__ import annotations

import secrets
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from seqsel.core.settings import Crn, Name
from seqsel.errors import InputError, SeqselError
from seqsel.evaluation.outcome import Evaluation, Trial, score
from seqsel.procedures import Procedure
from seqsel.questions.select import select
from seqsel.result import Result
from seqsel.runtime.parallel.pool import Pool
from seqsel.support import checks

if TYPE_CHECKING:
    from distributed import Client

    from seqsel.models import Problem

MAX_TRIALS = 10_000_000


def evaluate(
    problem: Problem,
    procedure: Procedure | Callable[..., Result] | None = None,
    *,
    trials: int = 1000,
    seed: int | None = None,
    confidence: float = 0.95,
    crn: Crn = False,
    subset: int = 1,
    warmup: int | None = None,
    budget: int | None = None,
    workers: int | Client | None = None,
) -> Evaluation:
    """Measure how often `procedure` is right on `problem`, and how many observations it takes.

    Args:
        problem: A `seqsel.models.Problem`: systems, their true means, delta and the goal.
        procedure: By default `Auto()`. It may also be a function that is called like `select`,
            such as `functools.partial(compare_with_standard, standard="now", n0=10)`.
        trials: How many independent selections to run.
        seed: Reproduces the evaluation. By default one is drawn, and recorded in the outcome.
        confidence: As for `select`, in each trial; so are `crn`, `subset`, `warmup` and `budget`.
        workers: A number of processes, or a `dask.distributed.Client`; by default one process for
            each core. With 1 the trials run in this process. The outcome is the same.
    """
    if not all(hasattr(problem, name) for name in ("systems", "means", "delta", "goal", "best")):
        raise InputError(
            "problem must be a seqsel.models.Problem(systems=, means=, delta=, goal=), "
            f"not a {type(problem).__name__}"
        )
    if checks.whole_number("trials", trials, 2) > MAX_TRIALS:
        raise InputError(f"{trials:,} trials are too many: {MAX_TRIALS:,} at most")
    if seed is None:
        seed = secrets.randbelow(2**32)
    seed = checks.whole_number("seed", seed, 0)

    options: dict[str, Any] = {"confidence": confidence, "crn": crn, "progress": False}
    # A function in the place of `select` need not know the options that are not used.
    if subset not in (1, None):
        options["subset"] = subset
    if warmup is not None:
        options["warmup"] = warmup
    if budget is not None:
        options["budget"] = budget
    decide: Callable[..., Result] = partial(select, procedure=procedure)  # type: ignore[arg-type]
    if callable(procedure) and not isinstance(procedure, type):
        decide = procedure
    run = partial(decide, problem.systems, delta=problem.delta, goal=problem.goal, **options)
    known = [name for name in problem.means if name not in problem.systems]
    # Of each seed 53 bits are kept, so that a float, as in JSON, holds it exactly.
    seeds = np.random.SeedSequence(seed).generate_state(trials, np.uint64) >> np.uint64(11)
    with Pool(partial(_trial, run, known), workers) as pool:
        done = dict(pool.outcomes(seeds.tolist(), "the trial with seed {}".format))
    return score(problem, [done[position] for position in range(trials)], seed)


def _trial(run: Callable[..., Result], known: list[Name], seed: int) -> Trial:
    """Run one selection. `known` names the problem's means that have no system to simulate."""
    try:
        result = run(seed=seed)
    except SeqselError as error:
        if error.result is not None:
            error.add_note(f"To repeat this trial, give select() seed={seed}.")
        raise
    if result.status == "interrupted":
        raise KeyboardInterrupt
    return Trial(
        seed=seed,
        status=result.status,
        picks=_picks(result, known),
        observations=sum(result.observations.values()),
        warned=bool(result.warnings),
        procedure=result.procedure,
    )


def _picks(result: Result, known: list[Name]) -> tuple[Name, ...]:
    """Return what a trial selected: one system, a subset, a standard of known mean, or nothing."""
    if result.status != "selected":
        return ()
    if result.best is not None:
        return (result.best,)
    if result.survivors:
        return tuple(result.survivors)
    # No system is left when a standard of known mean is retained.
    if len(known) != 1:
        raise InputError(
            "A known mean was retained. To judge that, the problem's means need exactly one "
            f"entry that has no system, for that standard; they have {len(known)}."
        )
    return (known[0],)
