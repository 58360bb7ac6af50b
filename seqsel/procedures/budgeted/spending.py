"""Spend a fixed budget in rounds, each shared out by a procedure's own rule.

OCBA and Chick and Inoue's procedure differ only in that rule. Both take a first stage from every
system, estimate the means and variances again after each round, and pick the best mean at the end.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from seqsel.core.events import OwnVariances, Stop
from seqsel.core.requests import Steps
from seqsel.core.settings import Settings
from seqsel.errors import InputError
from seqsel.procedures.tally import MOST_HELD, Tally
from seqsel.support.arrays import Floats
from seqsel.support.text import label

Counts: TypeAlias = NDArray[np.int64]
Allocation = Callable[[int, Floats, Floats, Counts], Floats]
"""Splits a round, given its size and the means (larger is better), variances and counts."""

# Each round adds this share to what has been spent, so a large budget takes few rounds.
_GROWTH = 0.05
_SMALLEST_ROUND = 10


class Outcome(NamedTuple):
    """What is known when the budget has been spent."""

    tally: Tally
    variances: Floats
    """Each system's sample variance."""
    kept: list[int]
    """The systems that are picked, with the best mean first."""


def check_budget(name: str, n0: int, settings: Settings, budget: int | None) -> None:
    """Refuse a budget that is missing, or does not pay for the first stage."""
    if budget is None:
        raise InputError(f"{name} needs a budget: the total number of observations to spend")
    k = len(settings.names)
    per_system = n0 + (settings.warmup or 0)
    if budget < k * per_system:
        with_warmup = ""
        if settings.warmup:
            with_warmup = ", warm-up included,"
        raise InputError(
            f"A budget of {budget:,} cannot pay for {name}'s first stage: {k:,} systems with "
            f"{per_system:,} observations each{with_warmup} take {k * per_system:,}. "
            "Raise the budget, or lower n0."
        )


def spend(settings: Settings, n0: int, budget: int, allocate: Allocation) -> Steps[Outcome]:
    """Take `n0` observations of each system, and then rounds until the budget is spent."""
    everyone = range(len(settings.names))
    available = budget - len(everyone) * (settings.warmup or 0)
    tally = Tally(settings, if_correlated="replications, or Auto with a delta")
    data = yield from tally.first_stage(everyone, n0)
    squares = np.square(data - tally.origins[:, None]).sum(axis=1)
    yield from tally.measure(everyone, data)
    del data

    while True:
        counts = tally.counts
        spent = int(counts.sum())
        variances = np.maximum(squares - tally.sums**2 / counts, 0) / (counts - 1)
        if spent == available:
            break
        more = min(max(_SMALLEST_ROUND, int(spent * _GROWTH)), MOST_HELD, available - spent)
        wants = allocate(more, settings.sign * tally.means, variances, counts)
        taken = yield from tally.take(_share_out(more, wants))
        for system, values in taken.items():
            squares[system] += np.square(values - tally.origins[system]).sum()
        if spent + more == available:
            yield from tally.check_independence(taken.values())

    yield OwnVariances(everyone, variances[:, None], int(counts.min()) - 1, n0)
    yield from tally.check_variation(everyone, variances)
    bases = {
        i: {"own_variance": float(variances[i]), "observations": int(counts[i])} for i in everyone
    }
    kept = yield from tally.keep_best(everyone, bases)
    yield from tally.warn_of_tie()
    return Outcome(tally, variances, kept)


def rescaled(variances: Floats, counts: Counts) -> Floats:
    """Return the variances as positive shares of the largest, which must be above zero."""
    # A system that has not varied yet may still do so, and must not be starved for good.
    raised = np.where(variances > 0, variances, variances.mean() / counts)
    shares: Floats = np.maximum(raised / variances.max(), 1e-50)
    return shares


def verdict(tally: Tally, kept: list[int], text: str, caveat: str, basis: dict[str, float]) -> Stop:
    """Return the pick, with the procedure's own estimate in `text` and the `caveat` on it."""
    best = None
    headline = ""
    if len(kept) == 1:
        best = tally.settings.names[kept[0]]
        headline = f"Picked, with no guarantee: {label(best)}."
    return Stop(
        stage=tally.stage,
        status="selected",
        best=best,
        tie=tally.tie,
        headline=headline,
        text=text,
        promise=f"Nothing is promised. {caveat} For a guarantee, give a delta and use Auto.",
        basis=basis,
    )


def _share_out(total: int, wants: Floats) -> dict[int, int]:
    """Split `total` in proportion to `wants`, by the largest remainders."""
    exact = total * wants / wants.sum()
    parts = exact.astype(np.int64)
    by_remainder = np.argsort(parts - exact, kind="stable")
    left_over = total - parts.sum()
    parts[by_remainder[:left_over]] += 1
    return {system: int(parts[system]) for system in parts.nonzero()[0].tolist()}
