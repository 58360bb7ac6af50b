"""Optimal computing budget allocation (Chen, Lin, Yücesan and Chick 2000).

A rival's share of the observations is in proportion to its variance over the square of its gap to
the leader. So the budget goes to the systems that are noisy and close.
"""

from dataclasses import dataclass, replace

import numpy as np

from seqsel.core.events import Stop
from seqsel.core.requests import Steps
from seqsel.core.settings import Settings
from seqsel.procedures.base import Procedure, settle_first_stage
from seqsel.procedures.budgeted.spending import Counts, check_budget, rescaled, spend, verdict
from seqsel.support.arrays import Floats

_CAVEAT = (
    "OCBA carries no guarantee. That probability takes the sample variances for the true ones, "
    "and the observations for independent and normal; it can be too high."
)


@dataclass(frozen=True)
class OCBA(Procedure):
    """Spend a fixed `budget` where it helps most, after `n0` of each system. No guarantee."""

    n0: int = 10
    _for_crn_use = "KN with a delta"

    def __post_init__(self) -> None:
        settle_first_stage(self)

    def _check(self, settings: Settings, budget: int | None) -> None:
        # It uses neither delta nor confidence, so any will do.
        super()._check(replace(settings, delta=1.0, confidence=0.95), budget)
        check_budget("OCBA", self.n0, settings, budget)

    def _steps(self, settings: Settings, budget: int | None) -> Steps[Stop]:
        assert budget is not None
        tally, variances, kept = yield from spend(settings, self.n0, budget, _allocate)
        chance = _chance_correct(tally.means, variances / tally.counts, kept)
        figure = f"{chance:.1%}"
        if chance > 0.999:
            figure = "above 99.9%"
        text = f"The approximate probability of correct selection is {figure}."
        return verdict(tally, kept, text, _CAVEAT, {"approximate_pcs": chance})


def _allocate(more: int, means: Floats, variances: Floats, counts: Counts) -> Floats:
    """Return how far each system is short of its share, once `more` observations are added."""
    targets = (int(counts.sum()) + more) * shares(means, variances, counts)
    return np.maximum(targets - counts, 0)


def shares(means: Floats, variances: Floats, counts: Counts) -> Floats:
    """Return the share of all observations that each system should have; larger is better."""
    if not variances.any():
        return np.full(len(means), 1 / len(means))
    scale = variances.max()
    variances = rescaled(variances, counts)
    best = int(means.argmax())
    errors = np.sqrt(variances / counts + variances[best] / counts[best])
    # The limits keep a tie from claiming an infinite share, and all powers within range.
    gaps = np.clip((means[best] - means) / np.sqrt(scale), errors / 1000, 1e50)
    gaps[best] = np.inf
    weights: Floats = variances / gaps**2
    weights[best] = np.sqrt(variances[best] * (weights / gaps**2).sum())
    return weights / float(weights.sum())


def _chance_correct(means: Floats, squared_errors: Floats, kept: list[int]) -> float:
    """Return the product of the chances that the leader beats each system that was dropped."""
    from scipy.special import ndtr

    gaps = np.delete(np.abs(means - means[kept[0]]), kept)
    errors = np.delete(np.sqrt(squared_errors + squared_errors[kept[0]]), kept)
    return float(ndtr(gaps / np.maximum(errors, 1e-200)).prod())
