"""Subset + Rinott, whole or by groups (Nelson, Swann, Goldsman and Song 2001).

Half of the error goes to a screen on the first stage, and half to Rinott's second stage. A best
system that would pass the screen against all the others passes it against those seen so far, so
one proof covers any grouping.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from seqsel import constants
from seqsel.core.events import Elimination, Stop
from seqsel.core.requests import Steps
from seqsel.core.settings import Settings
from seqsel.procedures.base import Procedure, settle_first_stage
from seqsel.procedures.tally import Tally
from seqsel.procedures.two_stage.second_stage import NORMAL, conclude, sample_sizes, second_stage
from seqsel.support import checks
from seqsel.support.arrays import Floats

_ALLOWANCE_FORMULA = "max(0, {t} × √(({own_variance} + {rival_variance}) / {n0}) − {delta})"


@dataclass(frozen=True)
class SubsetRinott(Procedure):
    """Rinott's procedure, with a screen that spares clear losers the second stage."""

    n0: int = 20
    _for_crn_use = "KN or NelsonMatejcik"

    def __post_init__(self) -> None:
        settle_first_stage(self)

    def _steps(self, settings: Settings, budget: int | None) -> Steps[Stop]:
        return _by_groups(settings, self.n0, len(settings.names), "Subset + Rinott")


@dataclass(frozen=True)
class GroupScreening(SubsetRinott):
    """Subset + Rinott on `group_size` systems at a time. Only they and the best so far are open."""

    group_size: int = 20

    def __post_init__(self) -> None:
        super().__post_init__()
        size = checks.whole_number("group_size", self.group_size, 1)
        object.__setattr__(self, "group_size", size)

    def _steps(self, settings: Settings, budget: int | None) -> Steps[Stop]:
        return _by_groups(settings, self.n0, self.group_size, "group screening")


def _by_groups(settings: Settings, n0: int, group_size: int, title: str) -> Steps[Stop]:
    """Screen each group on its first stage, and give those that pass Rinott's second stage."""
    from scipy.special import stdtrit

    k = len(settings.names)
    half = (1 - settings.confidence) / 2
    error_per_rival = -math.expm1(math.log1p(-half) / (k - 1))
    t = -float(stdtrit(n0 - 1, error_per_rival))
    h = constants.rinott(k=k, df=n0 - 1, confidence=1 - half)

    tally = Tally(settings, if_correlated="Auto, or replications")
    screen = _Screen(tally, n0, t)
    kept: list[int] = []
    finalists: dict[int, dict[str, float]] = {}
    for start in range(0, k, group_size):
        group = range(k)[start : start + group_size]
        data = yield from tally.first_stage(group, n0)
        delta = tally.settings.indifference_zone
        basis = {"t": t, "h": h, "df": n0 - 1, "delta": delta}
        variances = yield from tally.measure(group, data)
        yield from tally.check_variation(group, variances)
        passed = yield from screen.apply(group, variances)

        if group.stop == k and len(kept) + len(passed) <= settings.subset:
            # The screen alone has left few enough, so no second stage is needed.
            kept += passed
        elif passed:
            variances = screen.variances[passed]
            sizes = sample_sizes(h, variances, delta, least=n0)
            out_of_reach = yield from second_stage(tally, passed, sizes, basis)
            if out_of_reach:
                return out_of_reach
            for i, variance, size in zip(passed, variances.tolist(), sizes, strict=True):
                finalists[i] = {"own_variance": variance, **basis, "observations": int(size)}
            # These means are final, so whoever trails now can never be picked.
            kept = yield from tally.keep_best(kept + passed, finalists)

    grounds = NORMAL.format(title)
    return (yield from conclude(tally, kept, list(finalists), grounds, basis, screened=True))


class _Screen:
    """Compares first-stage means with those of all the systems that have been seen."""

    def __init__(self, tally: Tally, n0: int, t: float) -> None:
        self._tally = tally
        self._n0 = n0
        self._t = t
        self._means = np.zeros(len(tally.counts))
        self.variances = np.zeros(len(tally.counts))
        self._rivals = np.zeros(0, dtype=np.intp)

    def apply(self, group: Sequence[int], variances: Floats) -> Steps[list[int]]:
        """Drop those of a new `group` that trail by too much; return the rest."""
        settings = self._tally.settings
        sign = settings.sign
        delta = settings.indifference_zone
        left = np.array(group)
        self._means[left] = self._tally.means[left]
        self.variances[left] = variances

        # Whoever loses to some system also loses to one with a better mean and no more variance.
        rivals = np.concatenate([self._rivals, left])
        rivals = rivals[np.argsort(-sign * self._means[rivals], kind="stable")]
        least = np.minimum.accumulate(self.variances[rivals])
        self._rivals = rivals[np.diff(least, prepend=np.inf) < 0]

        for rival in self._rivals.tolist():
            spread = np.sqrt((self.variances[left] + self.variances[rival]) / self._n0)
            allowances = np.maximum(0.0, self._t * spread - delta)
            lost = sign * (self._means[rival] - self._means[left]) > allowances
            for loser, allowance in zip(left[lost], allowances[lost].tolist(), strict=True):
                yield Elimination(
                    stage=self._tally.stage,
                    system=settings.names[loser],
                    by=settings.names[rival],
                    mean=float(self._means[loser]),
                    by_mean=float(self._means[rival]),
                    allowance=allowance,
                    basis={
                        "own_variance": float(self.variances[loser]),
                        "rival_variance": float(self.variances[rival]),
                        "n0": self._n0,
                        "t": self._t,
                        "delta": delta,
                    },
                    formula=_ALLOWANCE_FORMULA,
                )
            left = left[~lost]
        passed: list[int] = left.tolist()
        return passed
