"""What many trials of a procedure add up to."""

from __future__ import annotations

import math
import statistics
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from seqsel.core.settings import Name
from seqsel.support import checks
from seqsel.support.text import label, table

if TYPE_CHECKING:
    from seqsel.models import Problem


class Trial(NamedTuple):
    """How one selection ended. `picks` is empty if it was undecided."""

    seed: int
    status: str
    picks: tuple[Name, ...]
    observations: int
    warned: bool
    procedure: str


@dataclass(frozen=True, kw_only=True)
class Evaluation:
    """A procedure's record on one problem. Each `_se` is the standard error of its namesake."""

    pcs: float
    """The share of all trials that selected a best system, or a subset that holds one."""
    pcs_se: float
    within_delta: float
    """The share of all trials whose pick is less than delta worse than the best."""
    within_delta_se: float
    observations: float
    """The mean total of observations in a trial, warm-up included."""
    observations_se: float
    undecided: dict[str, int]
    """How many trials selected nothing, by status. They count as wrong."""
    warned: int
    """How many trials ended with a warning."""
    picks: dict[Name, int]
    """How often each system was selected, or was in the selected subset."""
    wrong_seeds: list[int] = field(repr=False)
    """The seeds with which `select` repeats the trials that were not correct."""
    trials: int
    seed: int
    procedure: str

    def to_dict(self) -> dict[str, Any]:
        """Return plain data that JSON can hold. Names become strings."""
        return vars(self) | {"picks": {str(name): count for name, count in self.picks.items()}}

    def __str__(self) -> str:
        rows = [
            ["", "estimate", "standard error"],
            ["correct selection", f"{self.pcs:.3f}", f"{self.pcs_se:.3f}"],
            ["within delta", f"{self.within_delta:.3f}", f"{self.within_delta_se:.3f}"],
            ["observations", f"{self.observations:,.1f}", f"{self.observations_se:,.1f}"],
        ]
        lines = [f"{label(self.procedure)}: {self.trials:,} trials, seed {self.seed}"]
        lines.append(table(rows, "<>>"))
        for status, count in self.undecided.items():
            lines.append(f"Undecided ({status}), and counted as wrong: {count:,} trials.")
        if self.warned:
            lines.append(f"With a warning: {self.warned:,} trials.")
        return "\n".join(lines)


def score(problem: Problem, trials: Sequence[Trial], seed: int) -> Evaluation:
    """Judge `trials` by the problem's true means."""
    best, near = _good_picks(problem)
    n = len(trials)
    wrong_seeds = [trial.seed for trial in trials if best.isdisjoint(trial.picks)]
    pcs = (n - len(wrong_seeds)) / n
    near_trials = [trial for trial in trials if not near.isdisjoint(trial.picks)]
    within_delta = len(near_trials) / n
    costs = [trial.observations for trial in trials]
    picks = Counter(name for trial in trials for name in trial.picks)
    return Evaluation(
        pcs=pcs,
        pcs_se=math.sqrt(pcs * (1 - pcs) / n),
        within_delta=within_delta,
        within_delta_se=math.sqrt(within_delta * (1 - within_delta) / n),
        observations=statistics.fmean(costs),
        observations_se=statistics.stdev(costs) / math.sqrt(n),
        undecided=dict(Counter(trial.status for trial in trials if not trial.picks)),
        warned=sum(trial.warned for trial in trials),
        picks=dict.fromkeys(problem.means, 0) | picks,
        wrong_seeds=wrong_seeds,
        trials=n,
        seed=seed,
        procedure=trials[0].procedure,
    )


def _good_picks(problem: Problem) -> tuple[set[Name], set[Name]]:
    """Return the best systems, and those that are less than delta behind."""
    sign = checks.goal_sign(problem.goal)
    top = max(sign * mean for mean in problem.means.values())
    behind = {name: top - sign * mean for name, mean in problem.means.items()}
    # Means that are meant to be equal, or exactly delta apart, are so only up to rounding.
    rounding = max(1e-9 * problem.delta, 4 * math.ulp(top))
    best = {name for name in behind if behind[name] <= rounding}
    near = best | {name for name in behind if behind[name] < problem.delta - rounding}
    if problem.best is not None:
        best = {problem.best}
    return best, near
