"""Two stages under common random numbers (Nelson and Matejcik 1995).

Take a first stage, and estimate from it one variance S² for the differences of all pairs. Bring
every system to N = max(n0, ⌈(g S / δ)²⌉) observations, and pick the best mean. Common random
numbers make the differences less variable, and so the second stage shorter.
"""

import math
from dataclasses import dataclass

import numpy as np

from seqsel import constants
from seqsel.core.events import Note, Stop
from seqsel.core.requests import Steps
from seqsel.core.settings import Settings
from seqsel.errors import InputError
from seqsel.procedures.base import Procedure, settle_first_stage
from seqsel.procedures.tally import Tally
from seqsel.procedures.two_stage.second_stage import NORMAL, conclude, sample_sizes, second_stage
from seqsel.stats import estimators
from seqsel.stats.pairs import pair_variances
from seqsel.support.arrays import Floats

_PAIRS_AT_ONCE = 1 << 20
_FALSE_ALARMS = 0.01
# Against the systems' own variances, a variance this small is nothing but rounding.
_ROUNDING = 1e-24
_SPHERICAL = ", given sphericity: the differences of all pairs have one variance"


@dataclass(frozen=True)
class NelsonMatejcik(Procedure):
    """Two stages of one size for all systems, which may share their random numbers.

    The noisiest difference of two systems sizes the second stage. With `sphericity` the average
    one does, which costs less, but assumes that all differences are equally variable.
    """

    n0: int = 20
    sphericity: bool = False

    def __post_init__(self) -> None:
        settle_first_stage(self)
        if self.sphericity not in (True, False):
            raise InputError(f"sphericity must be True or False, not {self.sphericity!r}")
        object.__setattr__(self, "sphericity", bool(self.sphericity))

    def _steps(self, settings: Settings, budget: int | None) -> Steps[Stop]:
        from scipy.special import stdtrit

        k = len(settings.names)
        df = self.n0 - 1
        everyone = range(k)
        tally = Tally(settings, if_correlated="Auto, or replications")
        data = yield from tally.first_stage(everyone, self.n0)
        own = yield from tally.measure(everyone, data)
        rows = estimators.terms(estimators.cumulative(data - data[:, :1]), 1, "bm")
        del data

        grounds = NORMAL.format("Nelson and Matejcik's procedure")
        if self.sphericity:
            df *= k - 1
            g = constants.dunnett(dimensions=k - 1, df=df, confidence=settings.confidence)
            variance = mean_pair_variance(rows)
            grounds += _SPHERICAL
            yield from _check_sphericity(rows, variance, self.n0)
        else:
            g = -float(stdtrit(df, (1 - settings.confidence) / (k - 1)))
            variance = largest_pair_variance(rows)
        yield from tally.check_variation(everyone, own)
        if own.all() and variance <= _ROUNDING * own.max():
            text = (
                f"The differences between the systems did not vary in {self.n0:,} observations. "
                "That is sound if they never do, but not if they hang on rare events: raise n0."
            )
            yield Note(stage=tally.stage, text=text, warning=True)

        delta = tally.settings.indifference_zone
        basis = {"variance": variance, "g": g, "df": df, "delta": delta}
        sizes = sample_sizes(g, np.full(k, variance), delta, least=self.n0)
        out_of_reach = yield from second_stage(tally, everyone, sizes, basis)
        if out_of_reach:
            return out_of_reach

        bases = {i: {**basis, "observations": int(sizes[i])} for i in everyone}
        kept = yield from tally.keep_best(everyone, bases)
        return (yield from conclude(tally, kept, everyone, grounds, basis))


def largest_pair_variance(rows: Floats) -> float:
    """Return the largest variance of a difference, from each system's `estimators.terms`."""
    between = pair_variances(rows)
    systems = np.arange(len(rows))
    parts = np.array_split(systems, math.ceil(len(rows) ** 2 / _PAIRS_AT_ONCE))
    return float(max(between(part, systems).max() for part in parts))


def mean_pair_variance(rows: Floats) -> float:
    """Return the paper's S², which is the mean of those variances over all pairs."""
    rows = rows - rows[0]
    return float(2 * np.square(rows - rows.mean(axis=0)).sum() / (len(rows) - 1))


def _check_sphericity(rows: Floats, variance: float, n0: int) -> Steps[None]:
    """Warn if one system strays from the average of all by more than its share."""
    from scipy.special import betaincinv

    k = len(rows)
    half_df = (n0 - 1) / 2
    rows = rows - rows[0]
    strays = np.square(rows - rows.mean(axis=0)).sum(axis=1)
    if k == 2 or variance <= _ROUNDING * np.square(rows).max():
        return
    # Under sphericity each ratio has a beta distribution, as in Cochran's test of variances.
    ratio = strays.max() / strays.sum() * k / (k - 1)
    if ratio > 1 - betaincinv((k - 2) * half_df, half_df, _FALSE_ALARMS / k):
        yield Note(
            stage=n0,
            text="The differences between the systems are not equally variable, so the promise "
            "may not hold. Use sphericity=False.",
            warning=True,
        )
