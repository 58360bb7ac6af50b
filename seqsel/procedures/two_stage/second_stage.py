"""What the two-stage procedures share: the size of the second stage, and the MCB intervals.

The size is known before the stage begins, so it is announced, and refused if it is absurd. MCB
stands for multiple comparisons with the best: an interval for each mean less the best of the rest.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from seqsel.core.events import Note, Stop
from seqsel.core.requests import Steps
from seqsel.core.settings import Name, Settings
from seqsel.procedures.base import promise
from seqsel.procedures.tally import Tally
from seqsel.support.arrays import Floats
from seqsel.support.text import number, percent

MAX_OBSERVATIONS = 10**12
"""No stage is begun that would take more than this, in all."""
NORMAL = "proved for {} on independent, normally distributed observations"
Intervals = tuple[tuple[Name, float, float], ...]


def sample_sizes(constant: float, variances: Floats, delta: float, least: int) -> Floats:
    """Return N = max(least, ⌈(constant S / δ)²⌉), as floats, since it may overflow an integer."""
    with np.errstate(over="ignore"):
        sizes: Floats = np.maximum(least, np.ceil(constant**2 * variances / delta**2))
    return sizes


def second_stage(
    tally: Tally, systems: Sequence[int], sizes: Floats, basis: Mapping[str, float]
) -> Steps[Stop | None]:
    """Say how large the second stage is, then take it. Return a `Stop` if it is out of reach."""
    out_of_reach = yield from announce(tally, systems, sizes, basis)
    if out_of_reach is None:
        yield from tally.extend(dict(zip(systems, map(int, sizes), strict=True)))
    return out_of_reach


def announce(
    tally: Tally, systems: Sequence[int], sizes: Floats, basis: Mapping[str, float]
) -> Steps[Stop | None]:
    """Say how large the second stage is. Return a `Stop` if it is out of reach."""
    more = float((sizes - tally.counts[list(systems)]).sum())
    if more > MAX_OBSERVATIONS:
        size = "over 1e+308"
        if np.isfinite(more):
            size = f"{more:.3g}"
        return Stop(
            stage=tally.stage,
            status="budget",
            text=f"The second stage would take {size} observations, above the limit of "
            f"{MAX_OBSERVATIONS:.0e}, so it was not begun. Its size grows as 1/delta²: check that "
            "delta is in the units of the observations, and start again with a larger one.",
            basis=basis,
        )
    text = _describe_second_stage(more, sizes)
    yield Note(stage=tally.stage, text=text, basis={**basis, "second_stage": int(more)})
    return None


def _describe_second_stage(more: float, sizes: Floats) -> str:
    if not more:
        return "The first stage was large enough: no second stage is needed."
    fewest = int(sizes.min())
    most = int(sizes.max())
    if fewest == most:
        size = f"{most:,}"
    else:
        size = f"between {fewest:,} and {most:,}"
    if len(sizes) == 1:
        systems = "1 system"
    else:
        systems = f"{len(sizes):,} systems"
    return f"The second stage takes {more:,.0f} more observations, to bring {systems} to {size}."


def mcb_bounds(means: Floats, sign: float, width: float) -> list[tuple[float, float]]:
    """Return the interval for each mean less the best of the others (Nelson and Matejcik 1995)."""
    first, second = np.argsort(-sign * means)[:2]
    gaps = means - means[first]
    gaps[first] = means[first] - means[second]
    return [(min(0.0, gap - width), max(0.0, gap + width)) for gap in gaps.tolist()]


def word_for_best(settings: Settings) -> str:
    """Return "smallest" or "largest", whichever the goal makes the best."""
    if settings.goal == "min":
        return "smallest"
    return "largest"


def describe_mcb(settings: Settings, confidence: float, among: str = "") -> str:
    """Say what MCB intervals are intervals of; `among` qualifies the other systems."""
    best = word_for_best(settings)
    return (
        f"The intervals are for each mean less the {best} of the others{among}, and hold all "
        f"together with probability {percent(confidence)} or more"
    )


def conclude(
    tally: Tally,
    kept: Sequence[int],
    finalists: Sequence[int],
    grounds: str,
    basis: Mapping[str, float],
    screened: bool = False,
) -> Steps[Stop]:
    """Return the verdict, with intervals for the `finalists`, who had their full samples."""
    settings = tally.settings
    names = settings.names
    delta = settings.indifference_zone
    yield from tally.warn_of_tie()
    intervals: Intervals = ()
    meaning = ""
    if len(finalists) > 1:
        bounds = mcb_bounds(tally.means[list(finalists)], settings.sign, delta)
        intervals = tuple((names[i], *ends) for i, ends in zip(finalists, bounds, strict=True))
        if screened:
            meaning = describe_mcb(settings, settings.confidence, " that passed the screen")
            meaning += f" if the best system leads by {number(delta)}."
        else:
            meaning = f"{describe_mcb(settings, settings.confidence)}, whatever the true means."
    best = None
    if len(kept) == 1:
        best = names[kept[0]]
    return Stop(
        stage=tally.stage,
        status="selected",
        best=best,
        tie=tally.tie,
        promise=promise(settings, grounds),
        intervals=intervals,
        intervals_of=meaning,
        basis=basis,
    )
