"""A limit that a system must meet to be chosen.

Every limit is tested in one way: the mean of some series is set against a target. For a limit on a
mean, the series is the metric and the target is the bound. For a limit on a share, the series is 1
where a value respects the bound and 0 elsewhere, and the target is the share.
"""

import math
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, replace
from numbers import Real
from typing import Any

from seqsel.core.estimands import Estimand
from seqsel.core.usable import LARGEST
from seqsel.errors import InputError
from seqsel.support import checks
from seqsel.support.text import ROUGH, label, number, percent, with_interval

_REQUIRED: Any = None


@dataclass(frozen=True)
class Limit:
    """The mean of a metric must respect a bound or, with `share`, that share of its values must.

    A system that misses the limit by more than `tolerance` is refused, and one that meets it with
    `tolerance` to spare is accepted. One that is nearer than that may go either way.

    Args:
        metric: The name of one of the records' numbers. None stands for the only one.
        per: The name of another. The bound is then on the metric's total over the total of that.
        at_most: The upper bound, if there is one.
        at_least: The lower bound, if there is one.
        share: The least share of the observations that must respect the bound, such as 0.95.
        tolerance: The largest miss that would not matter: in the metric's units or, with
            `share`, as a share.
    """

    metric: str | None = None
    _: KW_ONLY
    per: str | None = None
    at_most: float | None = None
    at_least: float | None = None
    share: float | None = None
    tolerance: float = _REQUIRED

    def __post_init__(self) -> None:
        check_metric_names(self.metric, self.per)
        if self.per is not None and self.share is not None:
            raise InputError(
                "A Limit is on a share of the values or on a total per another, not both"
            )
        if self.at_most is None and self.at_least is None:
            raise InputError("A Limit needs a bound: give at_most= or at_least=")
        if self.tolerance is _REQUIRED:
            raise InputError("A Limit needs a tolerance: the largest miss that would not matter")
        plain = {"tolerance": checks.positive("tolerance", self.tolerance)}
        if self.at_most is not None:
            plain["at_most"] = _finite("at_most", self.at_most)
        if self.at_least is not None:
            plain["at_least"] = _finite("at_least", self.at_least)
        if plain.get("at_least", -math.inf) > plain.get("at_most", math.inf):
            raise InputError(f"Nothing is at least {self.at_least} and at most {self.at_most}")
        if self.share is not None:
            plain["share"] = checks.probability("share", self.share)
            if plain["tolerance"] >= min(plain["share"], 0.5):
                raise InputError(
                    "With share=, the tolerance is a share too, such as 0.005 for half a "
                    f"percentage point; {self.tolerance} is too large"
                )
        for field, value in plain.items():
            object.__setattr__(self, field, value)

    def __str__(self) -> str:
        if self.share is None:
            return f"{self._quantity} {self._condition}"
        name = "values"
        if self.metric is not None:
            name = label(self.metric)
        return f"{percent(self.share)} of {name} {self._condition}"

    def _as_dict(self) -> dict[str, Any]:
        """Return its fields as plain data. Only a limit on a ratio has `per`."""
        fields = dict(vars(self))
        if self.per is None:
            del fields["per"]
        return fields

    @property
    def _quantity(self) -> str:
        return quantity(self._estimand)

    @property
    def _remark(self) -> str:
        """A note for the user if no share could meet the limit with the tolerance to spare."""
        if self.share is None or self.share + self.tolerance <= 1 + 1e-12:
            return ""
        return (
            f"Nothing can meet the limit {self} with the tolerance of {self.tolerance:g} to spare, "
            f"so any system may be refused, and one with {percent(self.share - self.tolerance)} "
            f"accepted. A tolerance of {1 - self.share:.2g} or less avoids that."
        )

    @property
    def _condition(self) -> str:
        if self.at_most is not None and self.at_least is not None:
            return f"from {number(self.at_least)} to {number(self.at_most)}"
        if self.at_most is None:
            return f">= {number(self._bound)}"
        return f"<= {number(self._bound)}"

    @property
    def _bound(self) -> float:
        """The upper bound or, if there is none, the lower."""
        bound = self.at_most
        if bound is None:
            bound = self.at_least
        assert bound is not None
        return bound

    @property
    def _target(self) -> float:
        """What the mean of the tested series is set against."""
        if self.share is None:
            return self._bound
        return self.share

    @property
    def _sign(self) -> float:
        """The factor that makes larger better, in the tested series."""
        if self.share is None and self.at_most is not None:
            return -1.0
        return 1.0

    @property
    def _estimand(self) -> Estimand:
        """What is tested: the metric's mean, or the share of its values that respect the bound."""
        if self.share is None:
            return Estimand(self.metric, per=self.per)
        low = -math.inf
        if self.at_least is not None:
            low = self.at_least
        high = math.inf
        if self.at_most is not None:
            high = self.at_most
        return Estimand(self.metric, within=(low, high))

    def _figure(self, estimate: float, low: float = -math.inf, high: float = math.inf) -> str:
        """Write an estimate of the tested series with its interval, or nothing if there is none."""
        if math.isnan(estimate):
            return ""
        if self.share is None:
            return with_interval(estimate, low, high)
        if math.isfinite(high - low):
            return with_interval(100 * estimate, 100 * max(low, 0.0), 100 * min(high, 1.0), "%")
        if 0.99 < estimate < 1:
            return f"{estimate:.1%}{ROUGH}"
        return f"{estimate:.0%}{ROUGH}"

    def _finding(self, estimate: float, low: float = -math.inf, high: float = math.inf) -> str:
        """Say, as a clause, how an estimate stands against the limit."""
        figure = self._figure(estimate, low, high)
        misses = self._sign * (estimate - self._target) < 0
        if self.share is None:
            if not misses:
                side = "within"
            elif estimate > self._target:
                side = "above"
            else:
                side = "below"
            return f"its {self._quantity} was {figure}, {side} the limit of {number(self._target)}"
        if misses:
            figure = f"only {figure}"
        values = "values"
        if self.metric is not None:
            values = f"{label(self.metric)} values"
        condition = self._condition_in_words
        return f"{figure} of its {values} were {condition}, where {percent(self.share)} must be"

    @property
    def _condition_in_words(self) -> str:
        if self.at_most is None:
            return f"{number(self._bound)} or more"
        if self.at_least is None:
            return f"{number(self._bound)} or less"
        return self._condition


def _finite(side: str, bound: object) -> float:
    if isinstance(bound, bool) or not isinstance(bound, Real) or not abs(float(bound)) <= LARGEST:
        raise InputError(f"{side} must be a finite number, not {bound!r}")
    return float(bound)


def quantity(estimand: Estimand) -> str:
    """Name a mean or a ratio, as "mean wait" or "cost per drops"."""
    name = label(str(estimand))
    if estimand.per:
        return name
    return f"mean {name}".rstrip()


def check_metric_names(metric: object, per: object) -> None:
    """Refuse what cannot be the names of a record's numbers."""
    for name in (metric, per):
        if name is not None and not (isinstance(name, str) and name):
            raise InputError(
                f"Here a metric is the name of one of the records' numbers, not {name!r}. To work "
                "one out, give a function as metric= to observe() or replications()."
            )
    if per is not None and metric in (None, per):
        raise InputError(
            f"per={per!r} needs another metric, whose total is divided by that of {per}"
        )


def one_sided(limits: Any) -> tuple[Limit, ...]:
    """Return what `subject_to` stands for, with a range for a mean as two limits."""
    if limits is None:
        return ()
    if isinstance(limits, str) or not isinstance(limits, Iterable):
        limits = [limits]
    tests: list[Limit] = []
    for limit in limits:
        if not isinstance(limit, Limit):
            raise InputError(f"subject_to must be a list of seqsel.Limit(...), not of {limit!r}")
        if limit.share is None and None not in (limit.at_most, limit.at_least):
            tests += [replace(limit, at_most=None), replace(limit, at_least=None)]
        else:
            tests.append(limit)
    return tuple(tests)
