"""What Auto does about output that has no steady state, or is very slow to reach it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from seqsel.core import tuning
from seqsel.core.events import DRIFT, DRIFT_T, Elimination, Stop
from seqsel.core.settings import Name
from seqsel.procedures.auto.first_stage import Output
from seqsel.procedures.auto.limit_output import LimitOutput
from seqsel.stats import diagnostics
from seqsel.stats.diagnostics import DRIFT_THRESHOLD
from seqsel.support.arrays import Flags, Floats
from seqsel.support.text import number

_ADVICE = (
    "Check the model for an overloaded queue, or an output that accumulates. If it is only slow "
    "to settle, give a warmup or longer windows; if it has no steady state, compare "
    "replications of a fixed length."
)
_QUARTER = tuning.COARSE_BATCHES // 4

Verdict = dict[int, Elimination] | Stop
"""The systems to drop, by position, or the stop for one that must be judged and cannot be."""


class Trends:
    """How each system's series has moved. In `merits`, its coarse batch means, larger is better."""

    def __init__(self, output: Output, sign: float) -> None:
        self._output = output
        self._sign = sign
        _, fine = output.batches(tuning.FINE_BATCHES)
        self.correlations = diagnostics.correlation(fine)
        self.wanders = (self.correlations > tuning.WANDERING) & ~output.is_calm(fine)
        _, means = output.batches(tuning.COARSE_BATCHES)
        self.drifts = diagnostics.drift(means)
        self._slopes = np.diff(means).mean(axis=1) * means.shape[1] / output.length
        self.merits = sign * (means + output.origins[:, None])
        self.latest = self.merits[:, -_QUARTER // 2 :]
        # While a backlog is served its waits rise as if under overload. Then they fall steadily.
        steps = np.diff(self.merits[:, -_QUARTER - 1 :])
        errors = steps.std(axis=1, ddof=1) / _QUARTER**0.5
        self._drains = steps.mean(axis=1) > tuning.DRAINING * errors

    @property
    def quarters(self) -> Floats:
        """The merits of the last three quarters of the run."""
        return np.asarray(self.merits.reshape(len(self.merits), 4, -1).mean(axis=2)[:, 1:])

    def drifts_below(self, level: float) -> Flags:
        """Say which get steadily worse, and are past `level`: they would level off behind it."""
        worsens = self._sign * self.drifts <= -DRIFT_THRESHOLD
        return np.asarray(worsens & (self.latest.max(axis=1) < level) & ~self._drains)

    def far_below(self, level: float) -> Flags:
        """Say which have stayed many times as far from their bound as `level` is."""
        quarters = self.quarters
        best = -self._output.lowest
        if self._sign > 0:
            best = self._output.highest
        # The bound is the best value seen or, if that falls short of the level, zero.
        otherwise = np.inf
        if level <= 0:
            otherwise = 0.0
        bound = np.where(best >= level, best, otherwise)
        is_far = bound - quarters.max(axis=1) > tuning.FAR * (bound - level)
        has_worsened = bound - quarters[:, -1] >= tuning.WORSENED * (bound - best)
        return np.asarray(self.wanders & is_far & has_worsened & ~self._drains)

    def share_far_below(self, level: float) -> Flags:
        """Say which shares have fallen, to many times as far from 100% as `level` is."""
        is_far = 1 - np.median(self.quarters, axis=1) > tuning.FAR * (1 - level)
        # After a congested start the first quarter is the worst.
        has_fallen = self.merits[:, :_QUARTER].mean(axis=1) > self.quarters.min(axis=1)
        return np.asarray(is_far & has_fallen & ~self._drains)

    def long_below(self, level: float) -> Flags:
        """Say which have been below `level` for most of a very long run, and do not recover."""
        below = self.merits[:, _QUARTER:].max(axis=1) < level
        recovers = self._sign * self.drifts >= tuning.DRAINING
        return np.asarray(below & ~recovers & (self._output.length >= tuning.DROP_WANDERING_AFTER))

    def elimination(self, position: int, name: Name, drifts: bool, behind: str) -> Elimination:
        """Return that of a system which `drifts`, or else only wanders, `behind` something."""
        reason = (
            f"it has long been far {behind}, and shows no steady state, as if nearly overloaded"
        )
        if drifts:
            reason = (
                f"it is overloaded, with no steady state: its output {self.in_words(position)}, "
                f"and is already {behind}"
            )
        return Elimination(
            stage=self._output.length,
            system=name,
            by=None,
            mean=float(self._output.means[position]),
            by_mean=np.nan,
            allowance=0.0,
            basis=self._basis(position),
            reason=reason,
        )

    def in_words(self, position: int) -> str:
        """Say how one system drifts."""
        slope = self._slopes[position]
        size = number(float(f"{abs(slope):.2g}"))
        if slope > 0:
            return f"drifts up by about {size} an observation"
        return f"drifts down by about {size} an observation"

    def stop(self, position: int, text: str) -> Stop:
        """Return the stop for a system that must be judged, and cannot be."""
        stage = self._output.length
        basis = self._basis(position)
        return Stop(stage=stage, status="unstable", text=f"{text} {_ADVICE}", basis=basis)

    def stop_for_wandering(self, names: Sequence[Name], chance: str) -> Stop | None:
        """Return the stop for a series that still wanders after a very long run."""
        n = self._output.length
        if n < tuning.STOP_WANDERING_AFTER or not self.wanders.any():
            return None
        worst = int((self.correlations * self.wanders).argmax())
        text = f"shows no steady state: after {n:,} observations its output still wanders, and it"
        return self.stop(worst, f"{names[worst]} {text} {chance}.")

    def _basis(self, position: int) -> dict[str, float]:
        return {
            DRIFT: float(self._slopes[position]),
            DRIFT_T: float(self.drifts[position]),
            "lag-1 correlation of batch means": float(self.correlations[position]),
        }


def trends_of(output: Output, sign: float) -> Trends | None:
    """Return the trends, if any series is long enough and slow enough to be worth a closer look."""
    if output.iid or output.length < tuning.DROP_AFTER:
        return None
    slowest = diagnostics.correlation(output.batches(tuning.FINE_BATCHES)[1]).max()
    if slowest <= tuning.WANDERING:
        return None
    return Trends(output, sign)


def against_limit(each: LimitOutput, number: int, names: Sequence[Name]) -> Verdict:
    """Judge the systems that are past a limit with no steady state."""
    limit = each.limit
    sign = -1.0
    if limit.at_most is None:
        sign = 1.0
    trends = trends_of(each.metric, sign)
    if trends is None:
        return {}
    bound = sign * limit._bound
    miss = limit._sign * limit._target - limit.tolerance
    if limit.share is None:
        tested = trends
        far = trends.far_below(miss)
    else:
        # A share that has fallen to nothing stands still, while the metric wanders on.
        tested = Trends(each.tested, 1.0)
        far = trends.far_below(bound) | (trends.wanders & tested.share_far_below(miss))
    far &= tested.quarters.max(axis=1) < miss
    drifting = trends.drifts_below(bound)
    long_past = trends.wanders & tested.long_below(miss)
    failed = {}
    for position in np.flatnonzero(drifting | far | long_past).tolist():
        event = trends.elimination(position, names[position], drifting[position], "past the limit")
        mean = float(each.tested.means[position])
        reason = f"{event.reason}. So far {limit._finding(mean)}"
        failed[position] = replace(
            event, mean=mean, by_mean=limit._target, reason=reason, limit=number
        )
    return failed or trends.stop_for_wandering(names, f"may meet the limit {limit}") or {}


def against_leader(output: Output, sign: float, names: Sequence[Name], able: Flags) -> Verdict:
    """Judge the systems with no steady state against the best of those that are `able` to win."""
    if not able.any():
        return {}
    trends = trends_of(output, sign)
    if trends is None:
        return {}
    leader = int(np.where(able, trends.latest.sum(axis=1), -np.inf).argmax())
    rival = names[leader]
    mean = float(output.means[leader])
    if abs(trends.drifts[leader]) >= DRIFT_THRESHOLD:
        if output.length < tuning.STOP_DRIFTING_AFTER:
            return {}
        text = (
            f"The leader, {rival}, shows no steady state: after {output.length:,} observations "
            f"its output still {trends.in_words(leader)}."
        )
        return trends.stop(leader, text)
    worst = trends.merits[leader, _QUARTER:].min()
    drifting = trends.drifts_below(worst)
    behind = trends.wanders & trends.long_below(worst)
    # Output that piles up on its good side has a bound there, as waits have.
    room = mean - output.lowest[leader]
    if sign > 0:
        room = output.highest[leader] - mean
    if room <= output.ranges[leader] / (tuning.FAR - 1):
        behind |= trends.far_below(sign * mean)
    dropped = {}
    for position in np.flatnonzero(drifting | (behind & ~trends.wanders[leader])).tolist():
        event = trends.elimination(position, names[position], drifting[position], f"behind {rival}")
        dropped[position] = replace(event, by=rival, by_mean=mean)
    return dropped or trends.stop_for_wandering(names, "may be the best") or {}
