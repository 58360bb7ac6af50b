"""The opening of a race of replications: a handful for the hopeless, and many for the rest.

A few runs cannot show a bad day, so nothing wins on them. But they can show that a system would
lose even if all the kinds of run that they may have missed were remarkably good ones.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from seqsel.core import records, tuning
from seqsel.core.bounds import margins_of
from seqsel.core.estimands import Estimand
from seqsel.core.events import Elimination, OwnVariances
from seqsel.core.limits import Limit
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
        totals, counts = _totals_and_counts(estimand, block)
        totals = sign * totals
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

    A system's reach is the best that its true mean could be, which the manual calls its best case.
    One whose reach misses a limit is dropped at once. One whose reach falls short of the leader
    only pauses, and comes back if the leader's own bad days bring that within reach.
    """

    settings: Settings
    wait: Wait
    is_decided: IsDecided

    def run(self, past: Mapping[int, Floats]) -> Steps[tuple[Evidence | None, list[Miss]]]:
        """Go on from each system's `past`; return the evidence on those left, and the misses."""
        k = len(past)
        self._systems = np.array(list(past))
        self._runs = list(past.values())
        self._signs = [self.settings.sign, *(limit._sign for limit in self.settings.limits)]
        self._summaries = [_Summary(*np.full((4, k), np.nan)) for _ in self.settings.estimands]
        self._counts = np.zeros(k, dtype=np.intp)
        self._own: dict[int, OwnVariances] = {}
        self._alive = np.ones(k, dtype=bool)
        self._misses: list[Miss] = []

        level = max(tuning.HANDFUL, *map(len, self._runs))
        racing = np.flatnonzero(self._alive)
        while True:
            level = yield from self._take(racing, level)
            yield from self._drop_for_limits()
            racing = np.flatnonzero(self._alive & ~self._out_of_reach_of_leader())
            if not len(racing):
                break
            if (self._counts[racing] != level).any():
                continue  # One that had paused is back, and must catch up.
            if self.wait.was_cut_short:
                break
            least = yield from self.wait.replications(self._systems[racing].tolist(), level)
            if level >= least:
                break
            level = min(2 * level, least)

        yield from self._drop_for_objective(np.setdiff1d(np.flatnonzero(self._alive), racing))
        if not len(racing):
            return None, self._misses
        return self._evidence(racing, self._runs, level), self._misses

    def _take(self, racing: Indices, level: int) -> Steps[int]:
        """Bring some systems up to `level` replications; return how far they all got."""
        places = dict(zip(self._systems[racing].tolist(), racing.tolist(), strict=True))

        def extended_by(taken: dict[int, Floats]) -> tuple[list[Floats], int]:
            runs = list(self._runs)
            for system, values in taken.items():
                runs[places[system]] = records.joined([runs[places[system]], values])
            return runs, min(len(runs[place]) for place in places.values())

        def suffices(taken: dict[int, Floats], can_go_on: bool) -> bool:
            runs, reached = extended_by(taken)
            if reached < tuning.FIRST_REPLICATIONS:
                return False
            evidence = self._evidence(racing, runs, reached)
            return self.is_decided(self.settings, evidence, self.wait, can_go_on)

        owed = {system: level - len(self._runs[place]) for system, place in places.items()}
        taken = yield Take(owed, whole=True, suffices=suffices)
        self._runs, reached = extended_by(taken)
        self.wait.was_cut_short = reached < level
        yield self._summarise(racing, reached)
        return reached

    def _summarise(self, places: Indices, count: int) -> OwnVariances:
        """Bring the summaries of some systems up to their first `count` replications."""
        block = stacked([self._runs[place][:count] for place in places])
        self._counts[places] = count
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
        totals, counts = _totals_and_counts(self.settings.estimand, block)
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
        for number, limit in enumerate(self.settings.limits):
            summary = self._summaries[1 + number]
            level = limit._sign * limit._target
            bound = _zero_above(level)
            if limit.share:
                bound = 1.0
            reach = self._reach(summary, 0.0, bound)
            for place in np.flatnonzero(self._alive & (reach < level)).tolist():
                event = self._elimination(place, summary, limit._sign, level, reach)
                system = int(self._systems[place])
                below, above = margins_of(
                    self._own[system], system, 1 + number, event.stage, self.settings.confidence
                )
                finding = limit._finding(event.mean, event.mean - below, event.mean + above)
                self._misses.append(Miss.of(event.system, self._limit_estimates(place)))
                yield replace(event, reason=finding, limit=number)

    def _limit_estimates(self, place: int) -> Iterator[tuple[Limit, float]]:
        """Yield each limit with one system's estimate of what it tests, where that is known."""
        for limit, summary in zip(self.settings.limits, self._summaries[1:], strict=True):
            if not np.isnan(summary.means[place]):
                yield limit, limit._sign * summary.means[place]

    def _leader(self) -> int | None:
        """Return the place of the best mean among those that plainly meet the limits."""
        able = self._alive & (self._counts == self._counts[self._alive].max(initial=0))
        for limit, summary in zip(self.settings.limits, self._summaries[1:], strict=True):
            able &= summary.means - self._chance(summary) > limit._sign * limit._target
        means = np.where(able, self._summaries[0].means, np.nan)
        if np.isnan(means).all():
            return None
        return int(np.nanargmax(means))

    def _reach_against(self, leader: int) -> Floats:
        """Return each system's reach, with an allowance for the error in the leader's mean."""
        summary = self._summaries[0]
        bound = _zero_above(summary.highest[leader])
        reach = self._reach(summary, summary.deviations[leader], bound)
        return np.asarray(reach + self._chance(summary)[leader])

    def _out_of_reach_of_leader(self) -> Flags:
        leader = self._leader()
        if leader is None:
            return np.zeros(len(self._alive), dtype=bool)
        self._beaten_by = leader
        means = self._summaries[0].means
        is_out = self._reach_against(leader) < means[leader]
        # A subset of the best needs as many left to choose from.
        ranking = np.argsort(-np.where(self._alive, means, np.nan))
        is_out[ranking[: self.settings.subset]] = False
        return np.asarray(is_out)

    def _drop_for_objective(self, places: Indices) -> Steps[None]:
        if not len(places):
            return
        summary = self._summaries[0]
        level = float(summary.means[self._beaten_by])
        reach = self._reach_against(self._beaten_by)
        by = self.settings.names[self._systems[self._beaten_by]]
        for place in places[np.argsort(summary.means[places], kind="stable")].tolist():
            event = self._elimination(place, summary, self.settings.sign, level, reach)
            yield replace(event, by=by)

    def _elimination(
        self, place: int, summary: _Summary, sign: float, level: float, reach: Floats
    ) -> Elimination:
        """Take a system out, since its `reach` is short of `level`, and return the event."""
        self._alive[place] = False
        count = int(self._counts[place])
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
    if level <= 0:
        return 0.0
    return math.inf


def _totals_and_counts(estimand: Estimand, block: Floats) -> tuple[Floats, Floats]:
    totals = estimand.values(block)
    counts = estimand.counts(block)
    if counts is None:
        counts = np.ones(totals.shape)
    return totals, counts
