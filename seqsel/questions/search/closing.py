"""The race that a search runs when its budget cannot pay for a verdict.

The exploration's figures flatter its leader, which was chosen by them. So a part of the budget is
kept back, and the best few designs share it equally, on fresh seeds. The first of them stays the
leader unless it clearly misses a limit or is clearly beaten, so its figure is all but unbiased.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from seqsel.core.events import Elimination, OwnVariances, Stop
from seqsel.core.requests import Steps
from seqsel.core.settings import Settings
from seqsel.procedures.base import Procedure, sample
from seqsel.questions.search.samples import half_widths, ratio_estimates, standard_errors
from seqsel.support.arrays import Floats

WITHIN = "within"
"""In the `basis` of its stop: the most by which a rival can be better than the leader."""
_MOST_FINALISTS = 4
_WORTH_A_FINALIST = 10


def affordable_finalists(runs: int) -> int:
    """Return among how many designs it is worth sharing so many replications."""
    return int(np.clip(runs // _WORTH_A_FINALIST, 1, _MOST_FINALISTS))


@dataclass(frozen=True)
class ClosingRace(Procedure):
    """Takes `n0` replications of each system, and drops those that are clearly out."""

    n0: int
    _takes_limits = _takes_ratios = True

    def _check(self, settings: Settings, budget: int | None) -> None:
        pass  # The search has checked its question, and a leader may run alone.

    def _steps(self, settings: Settings, budget: int | None) -> Steps[Stop]:
        systems = list(range(len(settings.names)))
        block = yield from sample(systems, self.n0, whole=True)
        means, errors = _estimates(settings, block)
        variances = np.nan_to_num(self.n0 * standard_errors(errors) ** 2, nan=np.inf)
        yield OwnVariances(systems, variances, self.n0 - 1, self.n0)

        # One side of an interval, for every ordered pair that the leader can be in.
        pairs = max(1, len(systems) * (len(systems) - 1))
        confidence = 1 - 2 * (1 - settings.confidence) / pairs
        falls = list(self._misses(settings, means, half_widths(errors, confidence)))
        if len(falls) < len(systems):
            yield from falls
            out = {settings.index[fall.system] for fall in falls}
            systems = [system for system in systems if system not in out]
        if settings.costs is not None:
            return self._stop({})
        while True:
            leader, *rivals = systems
            leads = settings.sign * (means[rivals, 0] - means[leader, 0])
            doubts = half_widths(errors[rivals] - errors[leader], confidence)[:, 0]
            if not (leads > doubts).any():
                return self._stop(_bound(leads, doubts))
            winner = int(np.nanargmax(leads - doubts))
            yield Elimination(
                stage=self.n0,
                system=settings.names[leader],
                by=settings.names[rivals[winner]],
                mean=float(means[leader, 0]),
                by_mean=float(means[rivals[winner], 0]),
                allowance=float(doubts[winner]),
            )
            systems = rivals

    def _misses(self, settings: Settings, means: Floats, halves: Floats) -> Iterator[Elimination]:
        for system, name in enumerate(settings.names):
            for place, limit in enumerate(settings.limits):
                mean = float(means[system, place + 1])
                half = float(halves[system, place + 1])
                if limit._sign * (limit._target - mean) > half:
                    yield Elimination(
                        stage=self.n0,
                        system=name,
                        by=None,
                        mean=mean,
                        by_mean=limit._target,
                        allowance=half,
                        reason=limit._finding(mean, mean - half, mean + half),
                        limit=place,
                    )
                    break

    def _stop(self, basis: dict[str, float]) -> Stop:
        text = f"What was left was enough for {self.n0:,} replications of each finalist."
        return Stop(stage=self.n0, status="budget", text=text, basis=basis)


def _bound(leads: Floats, doubts: Floats) -> dict[str, float]:
    """Return the basis of the promise, if every rival's gap has shown some spread."""
    if not len(leads) or not (doubts > 0).all():
        return {}
    return {WITHIN: max(0.0, float((leads + doubts).max()))}


def _estimates(settings: Settings, block: Floats) -> tuple[Floats, Floats]:
    """Return the estimands by system, and their errors by system and replication."""
    totals = np.stack([each.values(block) for each in settings.estimands], axis=-1)
    counts = np.ones(totals.shape)
    for column, estimand in enumerate(settings.estimands):
        counted = estimand.counts(block)
        if counted is not None:
            counts[..., column] = counted
    return ratio_estimates(totals, counts)
