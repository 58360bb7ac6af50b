"""Say what matched random numbers saved."""

import numpy as np

from seqsel.snapshot import Snapshot

_GROWTH = 1.05
_LEAST_WORTH_SAYING = 1.5
_MOST_STEPS = 1000


def saving(run: Snapshot) -> str:
    """Return a sentence on how much longer independent runs would have been, if that is known."""
    if run.settings.crn != "matched" or (factor := _independent_factor(run)) is None:
        return ""
    if factor < _LEAST_WORTH_SAYING:
        return "Independent runs would have taken about as much simulation."
    rounded = float(f"{factor:.2g}")
    return f"Independent runs would have taken about {rounded:,g} times as much simulation."


def _independent_factor(run: Snapshot) -> float | None:
    """Keep each loser until its gap exceeds the allowance for the sum of the pair's variances."""
    falls = [fall for fall in run.eliminations if fall.by is not None and "variance" in fall.basis]
    if not (falls and run.updates):
        return None
    losers = run.places([fall.system for fall in falls])
    own = run.bounds.own_variances
    variances = own[losers] + own[run.places([fall.by for fall in falls])]
    if not np.isfinite(variances).all():
        return None
    gaps, stages = np.array([fall.gap for fall in falls]), run.counted[losers].astype(float)
    stage = max(1.0, stages.min())
    is_in = np.ones(len(falls), dtype=bool)
    for _ in range(_MOST_STEPS):
        stages[is_in] = np.maximum(stages[is_in], stage)
        is_in &= run.updates[-1].width(variances, int(stage)) > gaps
        if not is_in.any():
            break
        stage *= _GROWTH
    pick = max(0.0, stages.max() - run.counted[run.settings.index[run.best]])
    return float(1 + ((stages - run.counted[losers]).sum() + pick) / run.total)
