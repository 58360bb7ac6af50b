"""What Auto does about output that has no steady state, or is very slow to reach it."""

from collections.abc import Sequence

import numpy as np

from seqsel.core.events import DRIFT, DRIFT_T, Elimination, Stop
from seqsel.core.settings import Name
from seqsel.procedures.auto.first_stage import COARSE_BATCHES, WANDERING, Output
from seqsel.stats import diagnostics
from seqsel.stats.diagnostics import DRIFT_THRESHOLD, FINE_BATCHES
from seqsel.support.arrays import Flags
from seqsel.support.text import number

# The observations after which each verdict may be given. The more a harmless series can look
# like the fault, the longer the wait: a congested queue drains as steadily as an overloaded
# one fills, and a busy queue wanders like one at full load.
DROP_AFTER = 1_000
STOP_DRIFTING_AFTER = 50_000
DROP_WANDERING_AFTER = 250_000
STOP_WANDERING_AFTER = 8_000_000
# By Markov's inequality, output that is bounded on its good side can seldom stay this many times
# as far from that bound as its mean is.
PLAINLY = 5.0

_ADVICE = (
    "Check the model for an overloaded queue, or an output that accumulates. If it is only slow "
    "to settle, give a warmup or longer windows; if it has no steady state, compare "
    "replications of a fixed length."
)
_DRAINING = 2.0
"""The t statistic, over the last quarter, of output that is on its way back."""
_EIGHTH = COARSE_BATCHES // 8


class Trends:
    """How each system's series has moved. In `merits`, its coarse batch means, larger is better."""

    def __init__(self, output: Output, sign: float) -> None:
        self._output, self._sign = output, sign
        _, fine = output.batches(FINE_BATCHES)
        self.correlations = diagnostics.correlation(fine)
        self.wanders = (self.correlations > WANDERING) & ~output.is_calm(fine)
        _, means = output.batches(COARSE_BATCHES)
        self.drifts = diagnostics.drift(means)
        self._slopes = (means[:, -1] - means[:, 0]) / (output.length * (1 - 1 / COARSE_BATCHES))
        self.merits = sign * (means + output.origins[:, None])
        self.quarters = self.merits.reshape(len(means), 4, -1).mean(axis=2)[:, 1:]
        """The merits of the last three quarters of the run."""
        # While a backlog is served its waits rise as if under overload. Then they fall steadily.
        steps = np.diff(self.merits[:, -2 * _EIGHTH - 1 :])
        self._drains = (
            steps.mean(axis=1) > _DRAINING * steps.std(axis=1, ddof=1) / (2 * _EIGHTH) ** 0.5
        )

    def drifts_below(self, level: float) -> Flags:
        """Say which get steadily worse, and are past `level`: they would level off behind it."""
        worse = self.merits[:, -_EIGHTH:].max(axis=1) < level
        return np.asarray((self._sign * self.drifts <= -DRIFT_THRESHOLD) & worse & ~self._drains)

    def plainly_below(self, level: float) -> Flags:
        """Say which began well, were never much better than `level`, and now stay far worse."""
        output, quarters = self._output, self.quarters
        best = output.highest if self._sign > 0 else -output.lowest
        began_well = (best >= level) & (self._sign * output.first > quarters.max(axis=1))
        far = best - np.median(quarters, axis=1) >= PLAINLY * (best - level)
        return np.asarray(
            self.wanders
            & ~output.ready
            & began_well
            & far
            & (quarters.max(axis=1) < level)
            & ~self._drains
        )

    def long_below(self, level: float) -> Flags:
        """Say which have wandered below `level` for most of a very long run."""
        below = self.merits[:, 2 * _EIGHTH :].max(axis=1) < level
        recovers = self._sign * self.drifts >= DRIFT_THRESHOLD / 3
        return np.asarray(
            self.wanders & below & ~recovers & (self._output.length >= DROP_WANDERING_AFTER)
        )

    def evidence(self, position: int) -> dict[str, float]:
        """Return the numbers behind a verdict on one system."""
        return {
            DRIFT: float(self._slopes[position]),
            DRIFT_T: float(self.drifts[position]),
            "lag-1 correlation of batch means": float(self.correlations[position]),
        }

    def in_words(self, position: int) -> str:
        """Say how one system drifts."""
        slope = self._slopes[position]
        size = number(float(f"{abs(slope):.2g}"))
        return f"drifts {'up' if slope > 0 else 'down'} by about {size} an observation"

    def stop(self, position: int, text: str) -> Stop:
        """Return the stop for a system that must be judged, and cannot be."""
        return Stop(
            stage=self._output.length,
            status="unstable",
            text=f"{text} {_ADVICE}",
            basis=self.evidence(position),
        )


def may_be_unstable(output: Output) -> bool:
    """Whether any series is long enough, and slow enough, to be worth a closer look."""
    if output.iid or output.length < DROP_AFTER:
        return False
    return bool(diagnostics.correlation(output.batches(FINE_BATCHES)[1]).max() > WANDERING)


def unstable(
    output: Output, sign: float, names: Sequence[Name], accepted: Flags
) -> dict[int, Elimination] | Stop:
    """Return the unstable systems to drop, by position, or the stop for an unstable leader."""
    if not (accepted.any() and may_be_unstable(output)):
        return {}
    n, trends, means = output.length, Trends(output, sign), output.means
    leader = int(np.where(accepted, trends.merits[:, -_EIGHTH:].sum(axis=1), -np.inf).argmax())
    rival = names[leader]
    if abs(trends.drifts[leader]) >= DRIFT_THRESHOLD:
        if n < STOP_DRIFTING_AFTER:
            return {}
        return trends.stop(
            leader,
            f"The leader, {rival}, shows no steady state: after {n:,} observations its output "
            f"still {trends.in_words(leader)}.",
        )

    leaders_worst = trends.merits[leader, 2 * _EIGHTH :].min()
    drifting = trends.drifts_below(leaders_worst)
    behind = trends.long_below(leaders_worst)
    # Output that piles up on its good side has a bound there, as waits have.
    room = output.highest - means if sign > 0 else means - output.lowest
    if room[leader] <= output.ranges[leader] / 4:
        behind |= trends.plainly_below(sign * means[leader])
    behind &= not trends.wanders[leader]

    dropped = {
        position: Elimination(
            stage=n,
            system=names[position],
            by=rival,
            mean=float(means[position]),
            by_mean=float(means[leader]),
            allowance=0.0,
            basis=trends.evidence(position),
            reason=f"it shows no steady state: its output {trends.in_words(position)}, as if "
            f"overloaded, and is already worse than that of {rival}"
            if drifting[position]
            else f"it has been far behind {rival} for most of {n:,} observations, and shows no "
            "steady state yet",
        )
        for position in (drifting | behind).nonzero()[0].tolist()
    }
    if n >= STOP_WANDERING_AFTER and trends.wanders.any() and not dropped:
        worst = int(np.where(trends.wanders, trends.correlations, 0).argmax())
        return trends.stop(
            worst,
            f"{names[worst]} shows no steady state: after {n:,} observations its output still "
            "wanders, and it may be the best.",
        )
    return dropped
