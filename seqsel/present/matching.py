"""Say what random numbers the designs had, and what matching them saved."""

from collections.abc import Sequence

import numpy as np

from seqsel.core.events import SOURCES, Note
from seqsel.core.settings import Settings
from seqsel.snapshot import Snapshot

_GROWTH = 1.05
_LEAST_WORTH_SAYING = 1.5
_MOST_STEPS = 1000


def note_on_sources(notes: Sequence[Note]) -> Note | None:
    """Return the latest note that lists the matched sources, or says why there are none."""
    return next((note for note in reversed(notes) if note.kind == SOURCES), None)


def random_numbers(settings: Settings, notes: Sequence[Note]) -> str:
    """Return a few words on what the designs had in common, if anything."""
    if not settings.crn:
        return ""
    if settings.crn != "matched":
        return "common random numbers"
    note = note_on_sources(notes)
    if note is None:
        return "matched random numbers"
    count = int(note.basis.get(SOURCES, 0))
    if count == 0:
        return "common random numbers"
    if count == 1:
        return "matched random numbers at 1 source"
    return f"matched random numbers at {count:,} sources"


def saving(run: Snapshot) -> str:
    """Return a sentence on how much longer independent runs would have been, if that is known."""
    if run.settings.crn != "matched":
        return ""
    return saving_by(_independent_factor(run))


def saving_by(factor: float | None) -> str:
    """Say that independent runs would have taken `factor` times as much, if that is known."""
    if factor is None:
        return ""
    if factor < _LEAST_WORTH_SAYING:
        return "Independent runs would have taken about as much simulation."
    rounded = float(f"{factor:.2g}")
    return f"Independent runs would have taken about {rounded:,g} times as much simulation."


def _independent_factor(run: Snapshot) -> float | None:
    """Estimate how many times as many observations independent runs would have taken.

    Without matching, the variance of a pair's difference is the sum of their own variances. Each
    loser would have stayed until the allowance for that variance fell below its gap.
    """
    losses = [loss for loss in run.eliminations if loss.by is not None and "variance" in loss.basis]
    if not (losses and run.updates):
        return None
    losers = run.places([loss.system for loss in losses])
    own = run.bounds.own_variances
    variances = own[losers] + own[run.places([loss.by for loss in losses])]
    if not np.isfinite(variances).all():
        return None
    gaps = np.array([loss.gap for loss in losses])
    stages = run.counted[losers].astype(float)
    stage = max(1.0, stages.min())
    is_in = np.ones(len(losses), dtype=bool)
    for _ in range(_MOST_STEPS):
        stages[is_in] = np.maximum(stages[is_in], stage)
        is_in &= run.updates[-1].width(variances, int(stage)) > gaps
        if not is_in.any():
            break
        stage *= _GROWTH
    pick = max(0.0, stages.max() - run.counted[run.settings.index[run.best]])
    return float(1 + ((stages - run.counted[losers]).sum() + pick) / run.total)
