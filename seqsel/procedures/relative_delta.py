"""Turn a delta that is a share of the leader's mean into a number.

A user may give `delta="5%"`, but the procedures need a fixed number. It is worked out once, from
the first stage, and recorded as an event, so that it does not move while the systems are compared.
"""

from dataclasses import replace

import numpy as np

from seqsel.core.events import DeltaFixed
from seqsel.core.requests import Steps
from seqsel.core.settings import Settings
from seqsel.support.arrays import Flags, Floats
from seqsel.support.text import number, percent

_CLEARLY = 2.0
"""A system clearly meets a limit if its mean has so many standard errors to spare."""


def from_first_stage(settings: Settings, data: Floats) -> Steps[Settings]:
    """Return `settings` with a delta, given a row of first-stage observations for each system."""
    if settings.delta is not None:
        return settings
    values = settings.estimand.values(data)
    means = values.mean(axis=1)
    candidates = _surest_to_qualify(settings, data)
    leader = int(np.where(candidates, settings.sign * means, -np.inf).argmax())
    return (yield from fix(settings, means, values.std(axis=1), leader, data.shape[1]))


def _surest_to_qualify(settings: Settings, data: Floats) -> Flags:
    """Say which systems clearly meet the limits or, if none does, which come nearest to that."""
    spare = np.full(len(data), _CLEARLY)
    for limit in settings.limits:
        tested = limit._estimand.values(data)
        errors = np.maximum(tested.std(axis=1), 1e-9 * limit.tolerance) / data.shape[1] ** 0.5
        spare = np.minimum(spare, limit._sign * (tested.mean(axis=1) - limit._target) / errors)
    return np.asarray(spare == spare.max())


def fix(
    settings: Settings, means: Floats, deviations: Floats, leader: int, stage: int
) -> Steps[Settings]:
    """Return `settings` with a delta, given each system's mean and standard deviation."""
    assert settings.relative_delta is not None
    scale = abs(float(means[leader]))
    what = "the leader's mean after the first stage"
    # A share of next to nothing would make a close race endless.
    if scale <= deviations[leader] * max(0.1, 3 / stage**0.5):
        scale = _spread(means, deviations, leader)
        what = "the output's spread, since the leader's mean is near zero"
    delta = max(1e-100, float(f"{settings.relative_delta * scale:.3g}"))
    yield DeltaFixed(
        stage=stage,
        text=f"Delta is {number(delta)}: {percent(settings.relative_delta)} of {what}.",
        basis={"delta": delta, "share": settings.relative_delta, "of": scale},
        delta=delta,
    )
    return replace(settings, delta=delta)


def _spread(means: Floats, deviations: Floats, leader: int) -> float:
    """Return a typical standard deviation or, if nothing varies, some other scale above zero."""
    spread = max(deviations[leader], float(np.median(deviations)))
    if spread == 0:
        spread = deviations.max()
    if spread == 0:
        spread = np.abs(means).max()
    if spread == 0:
        spread = 1.0
    return float(spread)
