"""Counts and means, for the procedures that sample in stages of fixed size.

The two-stage and the budgeted procedures all take observations, check their assumptions, and keep
the best means at the end. A `Tally` does that for them, so that each holds only its paper's steps.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from seqsel.core.bounds import margins_of
from seqsel.core.events import Elimination, Note, OwnVariances
from seqsel.core.requests import Steps, Take
from seqsel.core.settings import Settings
from seqsel.procedures import relative_delta
from seqsel.procedures.base import warn_if_correlated
from seqsel.stats import estimators
from seqsel.stats.estimators import Estimator, means_of_batches
from seqsel.support.arrays import Floats
from seqsel.support.text import label, number

MOST_HELD = 1 << 20
"""The most observations of a later stage that are in memory at once."""
# More would flag a correlation that is too slight to matter.
_MOST_TESTED = 500


class Tally:
    """Takes observations, checks them, and drops those who trail at the end.

    `if_correlated` names what to use if batches of `batch_size` turn out to be correlated. It is
    empty for a procedure that allows for correlation.
    """

    def __init__(self, settings: Settings, if_correlated: str = "") -> None:
        k = len(settings.names)
        self.settings = settings
        self.stage = 0
        self.counts = np.zeros(k, dtype=np.int64)
        # Sums are of distances from each system's first value, so an offset costs no digits.
        self.origins = np.zeros(k)
        self.sums = np.zeros(k)
        self.means = np.full(k, np.nan)
        self.tie = False
        self.if_correlated = if_correlated
        self.batch_size = 1
        self._measured: OwnVariances | None = None
        self._warned_of_constant = False
        self._dropped_means: set[float] = set()

    def take(self, counts: Mapping[int, int]) -> Steps[dict[int, Floats]]:
        """Take one stage, and return its observations."""
        taken: dict[int, Floats] = yield Take(counts)
        for system, values in taken.items():
            if not self.counts[system]:
                self.origins[system] = values[0]
            self._add(system, len(values), float((values - self.origins[system]).sum()))
        return taken

    def first_stage(self, systems: Sequence[int], count: int) -> Steps[Floats]:
        """Take `count` observations from each system; return a row for each."""
        taken = yield from self.take(dict.fromkeys(systems, count))
        data = np.array([taken[system] for system in systems])
        yield from self.check_independence(data)
        if self.settings.relative_delta:
            self.settings = yield from relative_delta.from_first_stage(self.settings, data)
        return data

    def extend(self, sizes: Mapping[int, int]) -> Steps[None]:
        """Bring each system up to its size. A long stage is summed, and needs no memory."""
        first_part = True
        owed = self._owed(sizes)
        while owed:
            if not first_part and self._can_be_summed(owed):
                totals = yield Take(owed, summed=True)
                for system, count in owed.items():
                    self._add(system, count, totals[system] - count * self.origins[system])
                return
            if sum(owed.values()) > MOST_HELD:
                owed = {system: min(n, MOST_HELD // len(owed)) for system, n in owed.items()}
            taken = yield from self.take(owed)
            if first_part:
                # A short first stage hides a correlation that this one shows.
                yield from self.check_independence(taken.values())
            first_part = False
            owed = self._owed(sizes)

    def check_independence(self, series: Iterable[Floats]) -> Steps[None]:
        """Warn, once, if the longer of these `series` are correlated."""
        if not self.if_correlated or self.settings.iid:
            return
        rows = list(series)
        median_length = sorted(map(len, rows))[len(rows) // 2]
        length = min(median_length, _MOST_TESTED * self.batch_size)
        if length < 3 * self.batch_size:
            return
        data = np.array([row[:length] for row in rows if len(row) >= length])
        means = means_of_batches(data, self.batch_size)
        for warning in warn_if_correlated(self.settings, means, self.if_correlated):
            assert isinstance(warning, Note)
            self.if_correlated = ""
            yield replace(warning, stage=self.stage)

    def measure(
        self, systems: Sequence[int], data: Floats, batch_size: int = 1, estimator: Estimator = "bm"
    ) -> Steps[Floats]:
        """Return each system's variance from a first stage, and pass it on for the intervals."""
        n = data.shape[1]
        variances = estimators.estimate(data, batch_size, estimator)
        df = estimators.degrees_of_freedom(n, batch_size, estimator)
        self._measured = OwnVariances(systems, variances[:, None], df, n)
        yield self._measured
        return variances

    def interval(self, system: int) -> tuple[float, float]:
        """Return the interval that the result gives the mean of a system that was last measured."""
        assert self._measured is not None
        below, above = margins_of(
            self._measured,
            system,
            series=0,
            count=int(self.counts[system]),
            confidence=self.settings.confidence,
        )
        mean = float(self.means[system])
        return mean - below, mean + above

    def check_variation(self, systems: Sequence[int], variances: Floats) -> Steps[None]:
        """Warn, once, of a variance estimate of zero."""
        if not self._warned_of_constant and not variances.all():
            self._warned_of_constant = True
            constant = [systems[position] for position in (variances == 0).nonzero()[0]]
            others = ""
            if len(constant) > 1:
                others = f" and {len(constant) - 1:,} more"
            yield Note(
                stage=self.stage,
                text=f"The variance was estimated as zero for {self.settings.names[constant[0]]}"
                f"{others}, from {self.counts[constant[0]]:,} observations. That is sound if the "
                "output is never random, but not if it hangs on rare events, or if the model "
                "fixes its own seed.",
                warning=True,
            )

    def ranked(self, systems: Iterable[int]) -> list[int]:
        """Return `systems` from the best mean to the worst; ties go by the order of the list."""
        return sorted(systems, key=lambda i: (-self.settings.sign * self.means[i], i))

    def keep_best(
        self, systems: Iterable[int], bases: Mapping[int, Mapping[str, float]]
    ) -> Steps[list[int]]:
        """Drop all but the `subset` best means, the worst first; return those that are kept."""
        names = self.settings.names
        ranking = self.ranked(systems)
        kept = ranking[: self.settings.subset]
        losers = ranking[self.settings.subset :]
        for loser in reversed(losers):
            mean = float(self.means[loser])
            by_mean = float(self.means[kept[0]])
            rival = label(names[kept[0]])
            if mean == by_mean:
                reason = f"it was tied with {rival}, and comes later in the list"
            else:
                reason = f"its final mean trailed {rival} by {number(abs(mean - by_mean))}"
            yield Elimination(
                stage=self.stage,
                system=names[loser],
                by=names[kept[0]],
                mean=mean,
                by_mean=by_mean,
                allowance=0.0,
                basis=bases[loser],
                reason=reason,
            )
        self._dropped_means.update(self.means[losers].tolist())
        self.tie = self.means[kept[-1]] in self._dropped_means
        return kept

    def warn_of_tie(self) -> Steps[None]:
        """Warn if the order of the list decided the choice."""
        if self.tie:
            text = "It was a tie: means were exactly equal, and the order of the list decided."
            yield Note(stage=self.stage, text=text, warning=True)

    def _owed(self, sizes: Mapping[int, int]) -> dict[int, int]:
        """Return how many more observations each system needs that is short of its size."""
        return {
            system: size - int(self.counts[system])
            for system, size in sizes.items()
            if size > self.counts[system]
        }

    def _add(self, system: int, count: int, distances: float) -> None:
        """Take in `count` observations, whose distances from the origin add up to `distances`."""
        self.counts[system] += count
        self.sums[system] += distances
        n = int(self.counts[system])
        origin = self.origins[system]
        total = self.sums[system]
        # In this form constants and whole numbers have exact means, so that ties stay ties.
        if total:
            self.means[system] = (origin * n + total) / n
        else:
            self.means[system] = origin
        self.stage = max(self.stage, n)

    def _can_be_summed(self, owed: Mapping[int, int]) -> bool:
        """Whether the worst rounding of a plain total would still be lost in delta."""
        worst = max(abs(self.means[system]) * count for system, count in owed.items()) * 2.0**-53
        return bool(worst < self.settings.indifference_zone / 1000)
