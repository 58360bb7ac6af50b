"""Selection problems whose right answer is known."""

import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal

from seqsel import InputError

from .processes import MM1, Normal

Spacing = Literal["slippage", "equal", "even"]


@dataclass(frozen=True, kw_only=True)
class Problem:
    """Systems with their true means, and the question that is asked of them.

    `systems` and `means` are by name; lists are named 0, 1, ... `means` may also hold a standard
    whose mean is known, and which has no system.
    """

    systems: Mapping[Hashable, Any]
    means: Mapping[Hashable, float]
    delta: float
    goal: Literal["min", "max"]
    best: Hashable = None
    """The one right answer, if not every system with the best mean is: a standard wins ties."""

    def __post_init__(self) -> None:
        for field in ("systems", "means"):
            object.__setattr__(self, field, _by_name(field, getattr(self, field)))
        for name, system in self.systems.items():
            if not callable(system):
                raise InputError(
                    f"System {name!r} cannot be run afresh in each trial. Give a function of a "
                    "random generator, or replications(fn)."
                )
            if name not in self.means:
                raise InputError(f"means has no entry for system {name!r}")
        for name, mean in self.means.items():
            if not isinstance(mean, Real) or not math.isfinite(mean):
                raise InputError(f"The mean of {name!r} must be a finite number, not {mean!r}")
        if self.best is not None and self.best not in self.means:
            raise InputError(f"best must be one of the names in means, not {self.best!r}")
        if not isinstance(self.delta, Real) or not 0 < self.delta < math.inf:
            raise InputError(f"delta must be a positive number, not {self.delta!r}")


def _by_name(field: str, given: Any) -> dict[Hashable, Any]:
    if hasattr(given, "items"):
        return dict(given.items())
    if not isinstance(given, Iterable):
        raise InputError(f"{field} must be a mapping by name, or a list, not {given!r}")
    return dict(enumerate(given))


def configure(
    best: Normal | MM1,
    *,
    k: int,
    delta: float,
    goal: Literal["min", "max"],
    spacing: Spacing = "slippage",
) -> Problem:
    """Return `best`, named 0, with k - 1 processes of its kind that are worse or no better.

    With "slippage" they are all worse by `delta`, the hardest case that a promise covers. With
    "even" each is `delta` worse than the one before. With "equal" all have the same mean.
    """
    deltas_behind = {"slippage": [1] * (k - 1), "equal": [0] * (k - 1), "even": range(1, k)}
    if spacing not in deltas_behind:
        raise InputError(f"spacing must be 'slippage', 'equal' or 'even', not {spacing!r}")
    step = -delta
    if goal == "min":
        step = delta
    means = [best.mean + step * behind for behind in (0, *deltas_behind[spacing])]
    systems = []
    for mean in means:
        if mean == best.mean:
            systems.append(best)
        else:
            systems.append(best.with_mean(mean))
    return Problem(
        systems=dict(enumerate(systems)), means=dict(enumerate(means)), delta=delta, goal=goal
    )
