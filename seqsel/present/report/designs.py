"""A selection's answer in pictures: each design against the best, the limits and its cost."""

from dataclasses import replace

import numpy as np

from seqsel.core.estimands import Estimand
from seqsel.core.events import Elimination, LimitMet
from seqsel.core.limits import quantity
from seqsel.errors import InputError
from seqsel.present import summary
from seqsel.present.document import Picture
from seqsel.present.names import Names
from seqsel.present.report import charts
from seqsel.present.report.canvas import NOTHING_YET
from seqsel.present.report.charts import Estimates
from seqsel.snapshot import LimitEstimates, Snapshot
from seqsel.support import checks
from seqsel.support.arrays import Floats
from seqsel.support.text import percent, with_interval

_MOST_METRICS = 6
_ON_EARLIER_MEANS = (
    "The line is at the leader's mean. A design that went early rests on fewer runs. The gaps in "
    "the table are measured on pairs, so they can be tighter than these intervals suggest."
)


class Designs:
    """Each design is shown as it was when it was last simulated."""

    def __init__(self, run: Snapshot) -> None:
        if not run.stage:
            raise InputError(NOTHING_YET)
        self._run = run
        self._names = Names(run.settings.names)
        self._outcomes = list(map(summary.outcomes(run).__getitem__, run.settings.names))
        self._places = run.places(summary.ranked(run)).tolist()
        self._axis_title = f"{percent(run.settings.confidence)} intervals"

    def answer(self) -> list[Picture]:
        """Draw each design against the leader, unless costs decide, and against each limit."""
        pictures = [self._rows(self._of_limit(each)) for each in self._run.limit_estimates]
        if self._run.settings.costs is None:
            pictures.insert(0, self.means())
        return pictures

    def pictures(self) -> list[Picture]:
        """Return all that suit the run, with the answer first."""
        costs = self._run.settings.costs
        limits = [self._of_limit(each) for each in self._run.limit_estimates]
        if costs is None:
            overview = [charts.heat_map(self._of_objective())]
        else:
            figures = limits + self._of_other_metrics()
            overview = [charts.against_cost(each, costs) for each in figures]
        overview += map(charts.heat_map, limits)
        return self.answer() + list(filter(None, overview))

    def means(self) -> Picture:
        """Draw each design's mean, against the leader's or against a limit on that mean."""
        run = self._run
        if run.settings.costs is None:
            return self._rows(self._of_objective(), _ON_EARLIER_MEANS)
        tests = [limit for limit in run.settings.limits if limit._estimand == run.settings.estimand]
        return self._rows(replace(self._of_objective(), level=None, limit=next(iter(tests), None)))

    def limits(self, wanted: object) -> Picture:
        """Draw one limit or, if none is `wanted` of several, the tightest for each design."""
        by_title = {str(each.limit): each for each in self._run.limit_estimates}
        if not by_title:
            raise InputError("This run has no limits to draw: use plot_designs()")
        if wanted is not None:
            return self._rows(self._of_limit(by_title[checks.look_up("limit", wanted, by_title)]))
        if len(by_title) == 1:
            return self._rows(self._of_limit(*by_title.values()))
        return charts.intervals(self._of_tightest(), self._places, "tolerances to spare")

    def _rows(self, estimates: Estimates, caption: str = "") -> Picture:
        return charts.intervals(estimates, self._places, self._axis_title, caption)

    def _of_objective(self) -> Estimates:
        run = self._run
        lows, highs = np.array(list(run.mean_intervals.values())).T
        estimates = self._estimates(quantity(run.settings.estimand), run.mean_array, lows, highs)
        if run.leader is None:
            return estimates
        return replace(estimates, level=run.means[run.leader])

    def _of_limit(self, found: LimitEstimates) -> Estimates:
        """A design stands against a limit as the run found, or else as its interval says."""
        limit, means, lows, highs = found
        spare = np.sort(limit._sign * (np.array([lows, highs]) - limit._target), axis=0)
        standings = np.select([spare[0] >= 0, spare[1] < 0], ["meets", "misses"], "open").tolist()
        which = self._run.settings.limits.index(limit)
        for event in self._run.events:
            if isinstance(event, LimitMet) and event.limit == which:
                standings[self._run.settings.index[event.system]] = "meets"
            elif isinstance(event, Elimination) and event.limit == which:
                standings[self._run.settings.index[event.system]] = "misses"
        texts = found.figures(np.arange(len(means)))
        estimates = self._estimates(str(limit), means, lows, highs, texts)
        if estimates.marked is not None:
            standings[estimates.marked] = "selected"
        return replace(estimates, limit=limit, standings=standings)

    def _of_tightest(self) -> Estimates:
        """Measure all limits in tolerances, and take the worst for each design."""
        limits = self._run.settings.limits
        each = [self._of_limit(found) for found in self._run.limit_estimates]
        spare = np.array([[one.means, one.lows, one.highs] for one in each])
        for which, limit in enumerate(limits):
            spare[which] = limit._sign * (spare[which] - limit._target) / limit.tolerance
        passes = np.array([one.standings for one in each]) != "misses"
        tightest = np.lexsort((spare[:, 0], passes), axis=0)[0]
        means, *ends = spare[tightest, :, np.arange(len(tightest))].T
        lows, highs = np.sort(ends, axis=0)
        texts = [f"({which + 1}) {each[which].texts[i]}" for i, which in enumerate(tightest)]
        standings = [each[which].standings[i] for i, which in enumerate(tightest)]
        numbered = [f"({number}) {limit}" for number, limit in enumerate(limits, start=1)]
        title = f"The tightest of {', '.join(numbered)}"
        estimates = self._estimates(title, means, lows, highs)
        return replace(estimates, texts=texts, standings=standings, level=0.0)

    def _of_other_metrics(self) -> list[Estimates]:
        """No variance is kept of a metric that decides nothing, so these are rough."""
        run = self._run
        tested = {limit._estimand for limit in run.settings.limits}
        if Estimand() in tested:
            return []
        unknown = np.full(len(run.means), np.inf)
        others = [Estimand(name) for name in run.metric_names if Estimand(name) not in tested]
        return [
            self._estimates(quantity(each), run.totals[each].means, -unknown, unknown)
            for each in others[:_MOST_METRICS]
        ]

    def _estimates(
        self, title: str, means: Floats, lows: Floats, highs: Floats, texts: list[str] | None = None
    ) -> Estimates:
        if texts is None:
            texts = list(map(with_interval, means, lows, highs))
        means = means.copy()
        for place, outcome in enumerate(self._outcomes):
            # The mean of an overloaded design says only how long it ran.
            if outcome == "overloaded":
                means[place] = np.nan
                texts[place] = outcome
            elif np.isnan(means[place]):
                texts[place] = "no value"
        return Estimates(
            title=title,
            names=self._names,
            means=means,
            lows=lows,
            highs=highs,
            texts=texts,
            standings=self._outcomes,
            marked=self._run.settings.index.get(self._run.best),
        )
