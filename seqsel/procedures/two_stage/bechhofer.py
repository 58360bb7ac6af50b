"""Bechhofer's (1954) single stage, for a variance that is known.

Take N = ⌈(h σ / δ)²⌉ observations of each system, and pick the best mean. The promise rests on the
variance that the user gave, so the data are checked against it.
"""

import math
from dataclasses import dataclass

import numpy as np

from seqsel import constants
from seqsel.core.events import Note, OwnVariances, Stop
from seqsel.core.requests import Steps
from seqsel.core.settings import Settings
from seqsel.errors import InputError
from seqsel.procedures.base import Procedure
from seqsel.procedures.tally import MOST_HELD, Tally
from seqsel.procedures.two_stage.second_stage import MAX_OBSERVATIONS, conclude, sample_sizes
from seqsel.stats import estimators
from seqsel.support import checks
from seqsel.support.arrays import Floats
from seqsel.support.text import number

_FALSE_ALARMS = 0.001
_GROUNDS = (
    "proved for Bechhofer's procedure on independent, normally distributed "
    "observations whose variance is {} in every system"
)


@dataclass(frozen=True)
class Bechhofer(Procedure):
    """One stage of equal size, for i.i.d. normal observations with a known, common `variance`."""

    variance: float
    _for_crn_use = "KN or NelsonMatejcik"

    def __post_init__(self) -> None:
        object.__setattr__(self, "variance", checks.positive("variance", self.variance))

    def _steps(self, settings: Settings, budget: int | None) -> Steps[Stop]:
        k = len(settings.names)
        delta = settings.indifference_zone
        z = constants.dunnett(dimensions=k - 1, df=math.inf, confidence=settings.confidence)
        h = math.sqrt(2) * z
        size = float(sample_sizes(h, np.array(self.variance), delta, least=1))
        if k * size > MAX_OBSERVATIONS:
            raise InputError(
                f"{self!r} with delta {number(delta)} would take {k * size:.3g} observations, "
                f"above the limit of {MAX_OBSERVATIONS:.0e}. Use a larger delta."
            )
        n = int(size)
        everyone = range(k)
        basis = {"own_variance": self.variance, "h": h, "delta": delta, "observations": n}
        text = f"The single stage takes {k * n:,} observations, {n:,} from each system."
        yield Note(stage=0, text=text, basis=basis)

        yield OwnVariances(everyone, np.full((k, 1), self.variance), 1e9, n)
        tally = Tally(settings, if_correlated="RinottPlus or Auto")
        data = yield from tally.first_stage(everyone, min(n, MOST_HELD // k))
        yield from self._check_variance(settings, data)
        del data
        yield from tally.extend(dict.fromkeys(everyone, n))

        kept = yield from tally.keep_best(everyone, dict.fromkeys(everyone, basis))
        grounds = _GROUNDS.format(number(self.variance))
        return (yield from conclude(tally, kept, everyone, grounds, basis))

    def _check_variance(self, settings: Settings, data: Floats) -> Steps[None]:
        """Warn if the data vary more than was said. If they vary less, the promise holds."""
        k, n = data.shape
        if n < 2:
            return
        variances = estimators.estimate(data, 1, "bm")
        noisiest = int(variances.argmax())
        if self._is_too_high(variances[noisiest], n - 1, _FALSE_ALARMS / k):
            yield self._warning(n, f"{settings.names[noisiest]}", variances[noisiest])
        elif self._is_too_high(variances.mean(), k * (n - 1), _FALSE_ALARMS):
            yield self._warning(n, "the systems", variances.mean())

    def _is_too_high(self, sample_variance: float, df: int, level: float) -> bool:
        """Whether a chi-squared test at this `level` finds the given variance too low."""
        from scipy.special import chdtri

        # The floor spares long samples that are not quite normal, or a rounded variance.
        return bool(sample_variance > self.variance * max(1.1, chdtri(df, level) / df))

    def _warning(self, stage: int, whose: str, sample_variance: float) -> Note:
        return Note(
            stage=stage,
            text=f"The sample variance of {whose} is {number(sample_variance)}, well above the "
            f"{number(self.variance)} given, so the promise does not hold. Use Rinott or "
            "KN, which estimate it.",
            warning=True,
        )
