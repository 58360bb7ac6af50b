"""All that is shown differently for the best mean and for the cheapest that meets the limits.

The two classes have the same members. Summaries, pictures and the debugger get one of them from
`question_of`, and so need not ask which question a run answers.
"""

import math
from collections.abc import Sequence

from seqsel.core.events import DRIFT, LimitMet
from seqsel.core.limits import quantity
from seqsel.core.objectives import LeastCost
from seqsel.core.settings import Name
from seqsel.present.names import Names
from seqsel.snapshot import Snapshot
from seqsel.support.text import Column, label, number, percent, rounded_up, with_interval


class BestMeanQuestion:
    """The systems run side by side, and are compared in pairs."""

    side_by_side = True
    leader_verb = "leads"

    def __init__(self, run: Snapshot) -> None:
        self._run = run
        settings = run.settings
        metric = label(str(settings.estimand))
        self.goal = f"{settings.goal} {metric}".strip()
        self.objective = quantity(settings.estimand)
        self.values = run.mean_array.tolist()
        """Each system's objective."""
        self.direction = " (larger is better)"
        if settings.goal == "min":
            self.direction = " (smaller is better)"
        self.ended_at = f" at stage {run.stage:,},"
        self.facts: list[str] = []
        """What the summary's last line must add."""
        self.known: list[dict[str, float]] = []
        """For each system, what is known without simulating."""
        self.unreached: set[Name] = set()
        """The systems whose turn has not come."""

    def standing(self) -> str:
        """Say who leads, and how near to the best it is sure to be."""
        leads = f"{label(self._run.leader)} leads"
        within = self._run.within
        if within == math.inf:
            return f"{leads}, but may not be best"
        if not within:
            return f"{leads}, and no other seems better"
        return f"{leads}, and is within {rounded_up(within)} of the best"

    def accuracy(self) -> str:
        """Say how near to the best the pick is, where no intervals show that."""
        run = self._run
        confidence = percent(run.settings.confidence)
        if run.best is None or run.intervals or not 0 < run.within < math.inf:
            return ""
        return (
            f"The pick is within {rounded_up(run.within)} of the best, at {confidence} confidence."
        )

    def stage_of(self, survivor: Name) -> int:
        """Return the stage that a survivor has reached."""
        return self._run.stage

    def rank(self, name: Name, last_stage: int) -> tuple[float, ...]:
        """Return a key that sorts those that lasted longest first, and then by their means."""
        run = self._run
        shortfall = -run.settings.sign * run.means[name]
        if math.isnan(shortfall):
            shortfall = math.inf
        return name in run.dropped, -last_stage, shortfall

    def with_objective(self, columns: list[Column], names: Sequence[Name]) -> list[Column]:
        """Add the objective to the columns that follow the names in the summary's table."""
        settings = self._run.settings
        title = f"{label(str(settings.estimand)) or 'estimate'} ({percent(settings.confidence)})"
        gaps = self._gaps(names)
        cells = [gaps.get(name) or self._mean(name) for name in names]
        return [*columns, Column(title, cells, "<")]

    def _mean(self, name: Name) -> str:
        mean = self._run.means[name]
        if math.isnan(mean):
            return ""
        figure = with_interval(mean, *self._run.mean_intervals[name])
        if self._run.settings.per:
            return figure
        return f"mean {figure}"

    def _gaps(self, names: Sequence[Name]) -> dict[Name, str]:
        """Say how far each loser was behind, since its mean is older than the winner's."""
        run = self._run
        naming = Names(run.settings.names)
        losses = [run.dropped[name] for name in names if name in run.dropped]
        gaps = {}
        for loss, half_width in zip(losses, run.bounds.gap_half_widths(losses), strict=True):
            if loss.by is None or run.intervals or DRIFT in loss.basis:
                continue
            gap = with_interval(loss.gap, loss.gap - half_width, loss.gap + half_width)
            gaps[loss.system] = f"{gap} behind {naming.mention(run.settings.index[loss.by])}"
            if loss.gap < min(half_width, run.settings.delta or 0):
                gaps[loss.system] += ", a near tie"
        return gaps


class CheapestQuestion:
    """Each is tested on its own, cheapest first. The members are documented above."""

    side_by_side = False
    leader_verb = "is being tested"
    direction = ""
    ended_at = ""

    def __init__(self, run: Snapshot, objective: LeastCost) -> None:
        self._run = run
        self._costs = objective.costs
        self.goal = "the cheapest"
        self.objective = "cost"
        self.values = list(objective.costs)
        if objective.is_of_value:
            self.goal = "the largest"
            self.objective = "value"
            self.values = [-cost for cost in self._costs]
        self.facts = [f"{percent(run.settings.confidence)} intervals"]
        self.known = [{"cost": cost} for cost in self._costs]
        self.unreached = {name for name, count in run.observations.items() if not count}

    def standing(self) -> str:
        run = self._run
        cheapest = min(run.survivors, key=lambda name: self._costs[run.settings.index[name]])
        text = f"{label(cheapest)} is {self.goal} that may meet the limits"
        met = [note.system for note in run.events if isinstance(note, LimitMet)]
        if run.leader != cheapest and met.count(run.leader) == len(run.settings.limits):
            text += f", and {label(run.leader)} does meet them"
        return text

    def accuracy(self) -> str:
        return ""

    def stage_of(self, survivor: Name) -> int:
        return max(0, int(self._run.counted[self._run.settings.index[survivor]]))

    def rank(self, name: Name, last_stage: int) -> tuple[float, ...]:
        """Sort those that were tested from the dearest down, then the rest from the cheapest up."""
        cost = self._costs[self._run.settings.index[name]]
        if name in self.unreached:
            return 1, cost
        return 0, -cost

    def with_objective(self, columns: list[Column], names: Sequence[Name]) -> list[Column]:
        costs = [number(self.values[place]) for place in self._run.places(names)]
        return [Column(self.objective, costs), *columns]


def question_of(run: Snapshot) -> BestMeanQuestion | CheapestQuestion:
    """Return the question that a run answers."""
    if isinstance(run.settings.objective, LeastCost):
        return CheapestQuestion(run, run.settings.objective)
    return BestMeanQuestion(run)
