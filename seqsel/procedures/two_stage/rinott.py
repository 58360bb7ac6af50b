"""Rinott's (1978) two stages, and R+ (Goldsman, Kim, Marshall and Nelson 2002).

Take n0 observations of each system, and estimate its variance S². Bring it to
N = max(n0, ⌈(h S / δ)²⌉) observations, where h is Rinott's constant, and pick the best mean. R+
does the same on one long run, with S² estimated from batches.
"""

from dataclasses import dataclass

from seqsel import constants
from seqsel.core.events import Stop
from seqsel.core.requests import Steps
from seqsel.core.settings import Settings
from seqsel.procedures.base import DERIVED, Procedure, settle_first_stage
from seqsel.procedures.tally import Tally
from seqsel.procedures.two_stage.second_stage import NORMAL, conclude, sample_sizes, second_stage
from seqsel.stats import estimators
from seqsel.stats.estimators import Estimator

_APPROXIMATE = (
    "approximate for R+, like the intervals: it needs output in steady state, and "
    "batches long enough to be nearly independent and normal"
)


@dataclass(frozen=True)
class Rinott(Procedure):
    """Two stages for i.i.d. normal observations; the first, of `n0`, sizes the second."""

    n0: int = 20
    _for_crn_use = "KN or NelsonMatejcik"

    def __post_init__(self) -> None:
        settle_first_stage(self)

    def _steps(self, settings: Settings, budget: int | None) -> Steps[Stop]:
        tally = Tally(settings, if_correlated="RinottPlus or Auto")
        # The sample variance is the batch-means estimator with batches of one.
        return _two_stages(tally, self.n0, 1, "bm", NORMAL.format("Rinott's procedure"))


@dataclass(frozen=True)
class RinottPlus(Procedure):
    """Rinott for one long run, with variances from batches of `m0` (default n0 // 10)."""

    n0: int = 2000
    m0: int = DERIVED
    estimator: Estimator = "obm"
    _for_crn_use = "Auto or KNPlus (or NelsonMatejcik, on replications)"

    def __post_init__(self) -> None:
        settle_first_stage(self, default_batches=10)

    def _steps(self, settings: Settings, budget: int | None) -> Steps[Stop]:
        return _two_stages(Tally(settings), self.n0, self.m0, self.estimator, _APPROXIMATE)


def _two_stages(
    tally: Tally, n0: int, batch_size: int, estimator: Estimator, grounds: str
) -> Steps[Stop]:
    settings = tally.settings
    everyone = range(len(settings.names))
    df = estimators.degrees_of_freedom(n0, batch_size, estimator)
    h = constants.rinott(k=len(everyone), df=df, confidence=settings.confidence)

    data = yield from tally.first_stage(everyone, n0)
    variances = yield from tally.measure(everyone, data, batch_size, estimator)
    del data
    delta = tally.settings.indifference_zone
    basis = {"h": h, "df": df, "delta": delta}
    yield from tally.check_variation(everyone, variances)

    sizes = sample_sizes(h, variances, delta, least=n0)
    out_of_reach = yield from second_stage(tally, everyone, sizes, basis)
    if out_of_reach:
        return out_of_reach

    bases = {
        i: {"own_variance": float(variances[i]), **basis, "observations": int(sizes[i])}
        for i in everyone
    }
    kept = yield from tally.keep_best(everyone, bases)
    return (yield from conclude(tally, kept, everyone, grounds, basis))
