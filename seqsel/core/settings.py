"""The question that a selection answers.

The user's arguments are checked once, here, and turned into plain values. A trace stores them, so
that a run can be replayed or resumed with nothing else to say what was asked.
"""

from collections import Counter
from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, cast

import numpy as np

from seqsel.core.estimands import Estimand
from seqsel.core.limits import Limit, check_metric_names, one_sided
from seqsel.core.objectives import BestMean, LeastCost, Objective
from seqsel.core.study import Study
from seqsel.errors import InputError
from seqsel.support import checks
from seqsel.support.checks import Goal

Name = Hashable
Crn = bool | Literal["matched"]
MAX_SYSTEMS = 100_000
MAX_ENTRANTS = 10_000_000
"""The most systems in a grid or a tournament."""


def check_distinct(names: Sequence[Name]) -> None:
    """Refuse two names that are written alike."""
    if len(set(map(str, names))) < len(names):
        [(twice, _)] = Counter(map(str, names)).most_common(1)
        raise InputError(f"Two systems are both named {twice!r}")


def check_field_size(count: int) -> None:
    """Refuse more systems than one selection can hold."""
    if count > MAX_SYSTEMS:
        raise InputError(
            f"{count:,} systems are too many: {MAX_SYSTEMS:,} at most. "
            f"seqsel.tournament() takes up to {MAX_ENTRANTS:,}."
        )


def plain_name(name: Name) -> Name:
    """Return a system's name, with a NumPy scalar turned into the Python value it equals."""
    if name is None:
        raise InputError("A system cannot be named None, which stands for no system")
    if isinstance(name, np.generic):
        return cast(Name, name.item())
    return name


def _share(text: str) -> float:
    """Return the share that a delta such as "5%" stands for."""
    percentage = text.strip()
    if percentage.endswith("%"):
        with suppress(ValueError):
            share = float(percentage.removesuffix("%")) / 100
            if 1e-6 <= share <= 1:
                return share
    raise InputError(
        f'delta must be a positive number, or a share from "0.0001%" to "100%", not {text!r}'
    )


@dataclass(frozen=True, kw_only=True)
class Settings:
    """All that a procedure's decisions depend on, apart from the observations."""

    names: tuple[Name, ...]
    delta: float | None = None
    goal: Goal
    confidence: float = 0.95
    crn: Crn = False
    iid: bool = False
    """Whether each system's observations are known to be i.i.d."""
    subset: int = 1
    warmup: int | None = None
    seed: int | None = None
    relative_delta: float | None = None
    """The share of the leader's mean that `delta` is. Until the first stage ends it is None."""
    metric: str | None = None
    per: str | None = None
    limits: tuple[Limit, ...] = ()
    costs: tuple[float, ...] | None = None
    """The objective, if it is known without simulating. `metric` is then only reported."""
    keeps_empty_runs: bool = False
    """Whether a skipped replication is an observation with a count of zero, or is run again."""
    study: Study | None = None
    """What is asked by `what_if`, which selects nothing."""
    checks: bool = field(default=True, compare=False)
    """Whether seqsel looks inside the models."""
    counts_lines_from_top: bool = field(default=True, compare=False)
    """Whether a comment at the top of a script changes the streams of its top-level draws.

    It did up to release 0.3.0, whose results the published procedures and old traces must keep.
    """

    def __post_init__(self) -> None:
        self._check_names()
        checks.goal_sign(self.goal)
        if self.crn not in (True, False, "matched"):
            raise InputError(f'crn must be True or False, or "matched", not {self.crn!r}')
        if self.iid not in (True, False):
            raise InputError(f"iid must be True or False, not {self.iid!r}")
        if self.checks not in (True, False):
            raise InputError(f"checks must be True or False, not {self.checks!r}")
        crn: Crn = bool(self.crn)
        if self.crn == "matched":
            crn = "matched"
        # NumPy scalars become plain numbers, which JSON can hold.
        plain: dict[str, object] = {
            "confidence": checks.probability("confidence", self.confidence),
            "subset": checks.whole_number("subset", self.subset, 1),
            "crn": crn,
            "iid": bool(self.iid),
            "checks": bool(self.checks),
            "limits": one_sided(self.limits),
        }
        check_metric_names(self.metric, self.per)
        given_delta: object = self.delta
        if isinstance(given_delta, str):
            plain["delta"] = None
            plain["relative_delta"] = _share(given_delta)
        elif self.delta is not None:
            plain["delta"] = checks.positive("delta", self.delta)
            if not 1e-100 <= self.delta <= 1e100:
                raise InputError(f"delta must lie between 1e-100 and 1e100, not {self.delta!r}")
        if self.warmup is not None:
            plain["warmup"] = checks.whole_number("warmup", self.warmup, 0)
        if self.seed is not None:
            plain["seed"] = checks.whole_number("seed", self.seed, 0)
        for name, value in plain.items():
            object.__setattr__(self, name, value)

    def _check_names(self) -> None:
        if not self.names:
            raise InputError("There are no systems to choose from")
        check_field_size(len(self.names))
        check_distinct(self.names)

    @cached_property
    def sign(self) -> float:
        """The factor that makes larger better."""
        return checks.goal_sign(self.goal)

    @cached_property
    def index(self) -> dict[Name, int]:
        """Each system's position in `names`."""
        return {name: position for position, name in enumerate(self.names)}

    @cached_property
    def objective(self) -> Objective:
        """What makes one system better than another."""
        if self.costs is None:
            return BestMean()
        return LeastCost(self.costs)

    @cached_property
    def estimand(self) -> Estimand:
        """What each system's mean is of."""
        return Estimand(self.metric, per=self.per)

    @cached_property
    def estimands(self) -> tuple[Estimand, ...]:
        """The objective's estimand, and then what each limit tests."""
        return self.estimand, *(limit._estimand for limit in self.limits)

    @cached_property
    def wanted(self) -> tuple[str | None, ...]:
        """The metrics that decide, with the objective first. None stands for the only one."""
        names = [self.metric]
        if self.study is not None:
            names = list(self.study.wanted)
        names += [limit.metric for limit in self.limits]
        names += [estimand.per for estimand in self.estimands if estimand.per]
        return tuple(dict.fromkeys(names))

    @property
    def indifference_zone(self) -> float:
        """`delta`, for the procedures that cannot do without one."""
        if self.delta is None and self.relative_delta is not None:
            raise InputError("This procedure needs delta before it starts, so give it as a number")
        if self.delta is None:
            raise InputError(
                "delta is missing: give the smallest difference between two means that "
                "matters to you, in the units of the observations"
            )
        return self.delta
