"""The opening of a race of replications: a handful for the hopeless, and many for the rest.

A few runs cannot show a bad day, so nothing wins on them. But they can show that a system would
lose even if all the kinds of run that they may have missed were remarkably good ones.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from seqsel.core import records, tuning
from seqsel.core.bounds import margins_of
from seqsel.core.estimands import Estimand
from seqsel.core.events import Elimination, OwnVariances
from seqsel.core.requests import Steps, Take
from seqsel.core.settings import Settings
from seqsel.procedures.auto.evidence import Evidence
from seqsel.procedures.auto.least_run import Wait
from seqsel.procedures.base import stacked
from seqsel.procedures.sequential.misses import Miss
from seqsel.stats import boundaries, skew
from seqsel.stats.diagnostics import ratio
from seqsel.support.arrays import Flags, Floats, Indices

IsDecided = Callable[[Settings, Evidence, Wait, bool], bool]


class _Summary(NamedTuple):
    """Of one estimand, by system, and signed so that larger is better. NaN if it is unknown."""

    means: Floats
    deviations: Floats
    highest: Floats
    skews: Floats

    @classmethod
    def of(cls, estimand: Estimand, sign: float, block: Floats) -> "_Summary":
        totals, counts = sign * estimand.values(block), estimand.counts(block)
        counts = np.ones(totals.shape) if counts is None else counts
        mean_counts = counts.mean(axis=1)
        means = ratio(totals.mean(axis=1), mean_counts)
        residuals = totals - means[:, None] * counts
        deviations = ratio(residuals.std(axis=1, ddof=1), mean_counts)
        is_clear = mean_counts * block.shape[1] ** 0.5 > tuning.CLEARLY * counts.std(axis=1)
        means = np.where(is_clear, means, np.nan)
        return cls(means, deviations, totals.max(axis=1), skew.of_means(residuals))


@dataclass
class Opening:
    """Takes replications until all that are within reach have had the least run.

    A system that is out of reach of a limit is dropped at once. One that is out of reach of the
    leader only waits, and comes back if the leader's own bad days bring that within reach.
    """

    settings: Settings
    wait: Wait
    is_decided: IsDecided

    def run(self, past: Mapping[int, Floats]) -> Steps[tuple[Evidence | None, list[Miss]]]:
        """Go on from each system's `past`; return the evidence on those left, and the misses."""
        self._systems, self._runs = np.array(list(past)), list(past.values())
        k, estimands = len(past), self.settings.estimands
        self._signs = [self.settings.sign, *(limit._sign for limit in self.settings.limits)]
        self._summaries = [_Summary(*np.full((4, k), np.nan)) for _ in estimands]
        self._counts = np.zeros(k, dtype=np.intp)
        self._own: dict[int, OwnVariances] = {}
        self._alive, self._misses = np.ones(k, dtype=bool), list[Miss]()
        level, racing = max(tuning.HANDFUL, *map(len, self._runs)), self._alive.nonzero()[0]
        while len(racing):
            level = yield from self._take(racing, level)
            yield from self._drop_for_limits()
            racing = (self._alive & ~self._out_of_reach_of_leader()).nonzero()[0]
            if len(racing) and (self._counts[racing] == level).all():
                if self.wait.was_cut_short:
                    break
                least = yield from self.wait.replications(self._systems[racing].tolist(), level)
                if level >= least:
                    break
                level = min(2 * level, least)
        yield from self._drop_for_objective(np.setdiff1d(self._alive.nonzero()[0], racing))
        return self._evidence(racing, self._runs, level) if len(racing) else None, self._misses

    def _take(self, racing: Indices, level: int) -> Steps[int]:
        """Bring some systems up to `level`; return how far they all got."""
        places = dict(zip(self._systems[racing].tolist(), racing.tolist(), strict=True))

        def with_(taken: dict[int, Floats]) -> tuple[list[Floats], int]:
            runs = list(self._runs)
            for system, values in taken.items():
                runs[places[system]] = records.joined([runs[places[system]], values])
            return runs, min(len(runs[place]) for place in places.values())

        def suffices(taken: dict[int, Floats], can_go_on: bool) -> bool:
            runs, reached = with_(taken)
            if reached < tuning.FIRST_REPLICATIONS:
                return False
            evidence = self._evidence(racing, runs, reached)
            return self.is_decided(self.settings, evidence, self.wait, can_go_on)

        owed = {system: level - len(self._runs[place]) for system, place in places.items()}
        self._runs, reached = with_((yield Take(owed, whole=True, suffices=suffices)))
        self.wait.was_cut_short = reached < level
        yield self._summarise(racing, reached)
        return reached

    def _summarise(self, places: Indices, count: int) -> OwnVariances:
        block, self._counts[places] = stacked([self._runs[i][:count] for i in places]), count
        for known, estimand, sign in zip(
            self._summaries, self.settings.estimands, self._signs, strict=True
        ):
            for whole, part in zip(known, _Summary.of(estimand, sign, block), strict=True):
                whole[places] = part
        variances = [np.where(np.isnan(x.means), np.inf, x.deviations**2) for x in self._summaries]
        skews = [sign * x.skews for sign, x in zip(self._signs, self._summaries, strict=True)]
        own = OwnVariances(
            self._systems[places].tolist(),
            np.column_stack(variances)[places],
            df=count - 1,
            first_stage=count,
            skews=np.column_stack(skews)[places],
        )
        self._own.update(dict.fromkeys(own.systems, own))
        return replace(own, to_decide=self._to_decide(own, block))

    def _to_decide(self, own: OwnVariances, block: Floats) -> Floats:
        """Return the variances against the leader and the limits, as the runs so far show them."""
        estimand = self.settings.estimand
        totals, counts = estimand.values(block), estimand.counts(block)
        if counts is None:
            counts = np.ones(totals.shape)
        means = ratio(totals.sum(axis=1), counts.sum(axis=1))
        residuals = totals - means[:, None] * counts
        errors = ratio(residuals, counts.mean(axis=1, keepdims=True))
        leader = np.argmax(self.settings.sign * means)
        to_leader = (errors - errors[leader]).var(axis=1, ddof=1)
        return np.column_stack([to_leader, own.variances[:, 1:]])

    def _evidence(self, places: Indices, runs: list[Floats], count: int) -> Evidence:
        block = stacked([runs[place][:count] for place in places])
        return Evidence(self.settings, self._systems[places].tolist(), block)

    @property
    def _error(self) -> float:
        return tuning.EARLY_ERROR * (1 - self.settings.confidence)

    def _chance(self, summary: _Summary) -> Floats:
        """Return by how much each mean may be off, as far as the runs that were seen tell."""
        counts = np.maximum(self._counts, 2)
        z: Floats = boundaries.student_z(self._error, counts - 1)
        return z * summary.deviations / np.sqrt(counts)

    def _reach(self, summary: _Summary, spread: float, bound: float) -> Floats:
        """Return the best that each mean can be. No run beats `bound`, if none has so far."""
        hopes = summary.means + self._chance(summary)
        spreads = np.maximum(summary.deviations, spread)
        gains = np.where(spreads > 0, tuning.UNSEEN_GAIN * spreads, np.inf)
        is_bounded = (summary.highest <= bound) | (bound > 0)
        gains = np.where(is_bounded, np.clip(bound - hopes, 0, gains), gains)
        unseen = 1 - self._error ** (1 / np.maximum(self._counts, 1))
        return np.asarray(hopes + unseen * gains)

    def _drop_for_limits(self) -> Steps[None]:
        limits, tested = self.settings.limits, self._summaries[1:]
        for number, (limit, summary) in enumerate(zip(limits, tested, strict=True)):
            level = limit._sign * limit._target
            reach = self._reach(summary, 0.0, 1.0 if limit.share else _zero_above(level))
            for place in (self._alive & (reach < level)).nonzero()[0].tolist():
                event = self._elimination(place, summary, limit._sign, level, reach)
                system = int(self._systems[place])
                below, above = margins_of(
                    self._own[system], system, 1 + number, event.stage, self.settings.confidence
                )
                finding = limit._finding(event.mean, event.mean - below, event.mean + above)
                means = (x._sign * y.means[place] for x, y in zip(limits, tested, strict=True))
                known = (pair for pair in zip(limits, means, strict=True) if pair[1] == pair[1])
                self._misses.append(Miss.of(event.system, known))
                yield replace(event, reason=finding, limit=number)

    def _leader(self) -> int | None:
        """Return the place of the best mean among those that plainly meet the limits."""
        able = self._alive & (self._counts == self._counts[self._alive].max(initial=0))
        for limit, summary in zip(self.settings.limits, self._summaries[1:], strict=True):
            able &= summary.means - self._chance(summary) > limit._sign * limit._target
        means = np.where(able, self._summaries[0].means, np.nan)
        return None if np.isnan(means).all() else int(np.nanargmax(means))

    def _reach_against(self, leader: int) -> Floats:
        """Return each system's reach, with an allowance for the error in the leader's mean."""
        summary = self._summaries[0]
        bound = _zero_above(summary.highest[leader])
        reach = self._reach(summary, summary.deviations[leader], bound)
        return np.asarray(reach + self._chance(summary)[leader])

    def _out_of_reach_of_leader(self) -> Flags:
        if (leader := self._leader()) is None:
            return np.zeros(len(self._alive), dtype=bool)
        self._beaten_by, means = leader, self._summaries[0].means
        is_out = self._reach_against(leader) < means[leader]
        # A subset of the best needs as many left to choose from.
        is_out[np.argsort(-np.where(self._alive, means, np.nan))[: self.settings.subset]] = False
        return np.asarray(is_out)

    def _drop_for_objective(self, places: Indices) -> Steps[None]:
        if len(places):
            summary, leader = self._summaries[0], self._beaten_by
            level, reach = float(summary.means[leader]), self._reach_against(leader)
            by = self.settings.names[self._systems[leader]]
            for place in places[np.argsort(summary.means[places], kind="stable")].tolist():
                event = self._elimination(place, summary, self.settings.sign, level, reach)
                yield replace(event, by=by)

    def _elimination(
        self, place: int, summary: _Summary, sign: float, level: float, reach: Floats
    ) -> Elimination:
        self._alive[place], count = False, int(self._counts[place])
        return Elimination(
            stage=count,
            system=self.settings.names[self._systems[place]],
            by=None,
            mean=float(sign * summary.means[place]),
            by_mean=sign * level,
            allowance=float(reach[place] - summary.means[place]),
            basis={
                "own_variance": float(summary.deviations[place] ** 2),
                "share of runs that may be unseen": 1 - self._error ** (1 / count),
            },
        )


def _zero_above(level: float) -> float:
    """Return zero if it may bound the values, as it does costs and waits, and else no bound."""
    return 0.0 if level <= 0 else math.inf
