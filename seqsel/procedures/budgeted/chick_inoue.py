"""Allocation by the expected value of information: Chick and Inoue's (2001) LL and 0-1.

Each system's mean has a Student posterior. Every round goes to the systems whose further
observations would most reduce the expected loss of picking the one that now leads.
"""

from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np

from seqsel.core.events import Stop
from seqsel.core.requests import Steps
from seqsel.core.settings import Settings
from seqsel.procedures.base import Procedure
from seqsel.procedures.budgeted.spending import Counts, check_budget, rescaled, spend, verdict
from seqsel.support import checks
from seqsel.support.arrays import Floats

Loss = Literal["linear", "zero-one"]
_CAVEAT = (
    "Chick and Inoue's procedure carries no guarantee. That loss is a Bayesian estimate, which "
    "takes the observations for independent and normal; it can be too low."
)


@dataclass(frozen=True)
class ChickInoue(Procedure):
    """Spend a fixed `budget` where it most reduces the expected `loss`. No guarantee.

    A "linear" loss is how far the pick's mean is from the best; "zero-one" is 1 for a wrong pick.
    """

    n0: int = 10
    loss: Loss = "linear"
    _for_crn_use = "KN or NelsonMatejcik, with a delta"

    def __post_init__(self) -> None:
        # With two observations a mean's posterior is Cauchy, and has no expected loss.
        object.__setattr__(self, "n0", checks.whole_number("n0", self.n0, 3))
        checks.one_of("loss", self.loss, get_args(Loss))

    def _check(self, settings: Settings, budget: int | None) -> None:
        # It uses neither delta nor confidence, so any will do.
        super()._check(replace(settings, delta=1.0, confidence=0.95), budget)
        check_budget("ChickInoue", self.n0, settings, budget)

    def _steps(self, settings: Settings, budget: int | None) -> Steps[Stop]:
        assert budget is not None
        tally, variances, kept = yield from spend(settings, self.n0, budget, self._allocate)
        loss = self._expected_loss(settings.sign * tally.means, variances, tally.counts, kept)
        if self.loss == "linear":
            text = f"The expected loss is about {loss:.2g}: how far its mean is from the best."
        else:
            figure = f"about {loss:.1%}"
            if loss < 0.001:
                figure = "below 0.1%"
            text = f"The expected loss is {figure}: the chance that another system is the best."
        return verdict(tally, kept, text, _CAVEAT, {"expected_loss": loss})

    def _allocate(self, more: int, means: Floats, variances: Floats, counts: Counts) -> Floats:
        """Return each system's part of `more` observations."""
        if not variances.any():
            return np.ones(len(means))
        best = int(means.argmax())
        gaps = (means[best] - means) / np.sqrt(variances.max())
        variances = rescaled(variances, counts)
        errors, d, df = _standardized_gaps(best, gaps, variances, counts)

        # The paper's γ, with λ = 1 / errors². In logarithms, since clear losers underflow.
        if self.loss == "linear":
            log_gamma = np.log((df + d**2) / (df - 1) / errors) + _log_density(d, df)
        else:
            # The floor keeps a rival that is exactly tied from being left out for good.
            log_gamma = np.log(np.maximum(d, 0.1) / errors**2) + _log_density(d, df)
        log_gamma[best] = -np.inf
        gamma = np.exp(log_gamma - log_gamma.max())
        gamma[best] = gamma.sum()

        # A system that already has more than its share gets nothing, and the rest share anew.
        weights = np.sqrt(variances * gamma)
        while True:
            total = more + counts[weights > 0].sum()
            parts: Floats = np.where(weights > 0, total * weights / weights.sum() - counts, 0)
            if parts.min() >= 0:
                return parts
            weights[parts < 0] = 0

    def _expected_loss(
        self, means: Floats, variances: Floats, counts: Counts, kept: list[int]
    ) -> float:
        """Return the sum of the leader's expected losses to each system that was dropped."""
        from scipy.special import stdtr

        leader = kept[0]
        errors, d, df = _standardized_gaps(leader, means[leader] - means, variances, counts)
        chances = stdtr(df, -d)
        if self.loss == "zero-one":
            chances = np.where(errors > 0, chances, 0.0)
            return min(1.0, float(np.delete(chances, kept).sum()))
        excess = (df + d**2) / (df - 1) * np.exp(_log_density(d, df)) - d * chances
        return float(np.delete(errors * np.maximum(excess, 0), kept).sum())


def _standardized_gaps(
    best: int, gaps: Floats, variances: Floats, counts: Counts
) -> tuple[Floats, Floats, Floats]:
    """Return each gap's standard error, the gap in those units, and Welch's degrees of freedom."""
    own = variances / counts
    both = own + own[best]
    share = own / np.maximum(both, 1e-300)
    df = 1 / (share**2 / (counts - 1) + (1 - share) ** 2 / (counts[best] - 1))
    errors = np.sqrt(both)
    # The floors keep a gap finite where its standard error is zero.
    divisors = np.maximum(errors, np.maximum(gaps / 1e50, 1e-300))
    return errors, gaps / divisors, df


def _log_density(d: Floats, df: Floats) -> Floats:
    """Return the logarithm of Student's density."""
    from scipy.special import betaln

    logs: Floats = -(df + 1) / 2 * np.log1p(d**2 / df) - np.log(df) / 2 - betaln(0.5, df / 2)
    return logs
