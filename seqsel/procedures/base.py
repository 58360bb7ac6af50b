"""What all procedures have in common.

A procedure is a frozen set of options and a coroutine. The coroutine asks for observations, reports
what it decides, and returns a verdict. It runs no model and writes no file, so the same code serves
a live run, recorded data and a run that is resumed from its trace.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from seqsel.core import records
from seqsel.core.events import Note, Stop
from seqsel.core.requests import Past, Steps, Take
from seqsel.core.settings import Settings
from seqsel.errors import InputError
from seqsel.stats import estimators
from seqsel.support import checks
from seqsel.support.arrays import Floats
from seqsel.support.text import number, percent

# The procedures hold their first stage in memory.
MAX_FIRST_STAGE = 500_000_000
# A race with limits remembers the outcome of each pair.
MAX_LIMITED = 2000
MEASURED = "measured, not proved"
"""The grounds of all that `Auto` promises."""
DERIVED: Any = None
"""The default of an option that is worked out from the others."""
BY_NAME: dict[str, type["Procedure"]] = {}
"""Every procedure by its class name, for traces and the command line."""


@dataclass(frozen=True)
class Procedure(ABC):
    """A frozen set of options, and the coroutine that decides by them."""

    _name: ClassVar[str]
    _takes_limits: ClassVar[bool] = False
    _takes_ratios: ClassVar[bool] = False
    _for_crn_use: ClassVar[str] = ""
    """If it needs independent systems: what to use in its place under common random numbers."""

    def __init_subclass__(cls) -> None:
        # A user's class never takes the place of one of ours.
        cls._name = cls.__name__
        namesake = BY_NAME.get(cls.__name__)
        if namesake is not None and namesake.__module__.startswith("seqsel."):
            cls._name = f"{cls.__module__}.{cls.__name__}"
        BY_NAME[cls._name] = cls

    def _completed(self, settings: Settings) -> Settings:
        """Return `settings` with this procedure's defaults filled in."""
        return settings

    def _check(self, settings: Settings, budget: int | None) -> None:
        """Refuse, before anything is simulated, a question that this procedure cannot answer."""
        k = len(settings.names)
        if not self._takes_ratios and any(estimand.per for estimand in settings.estimands):
            raise InputError(
                f"{type(self).__name__} cannot estimate a ratio of totals, as per= asks. Use Auto."
            )
        if settings.limits:
            self._check_limits(settings)
            return
        if k < 2:
            raise InputError(
                f"A selection needs two systems or more, not only {settings.names[0]!r}"
            )
        if settings.subset >= k:
            raise InputError(f"subset must be less than the {k} systems, not {settings.subset}")
        if settings.confidence <= 1 / k:
            raise InputError(
                f"confidence must exceed {1 / k:.3g}, which a guess among {k} systems achieves; "
                f"got {settings.confidence}. For 95% give 0.95."
            )
        if k * getattr(self, "n0", 0) > MAX_FIRST_STAGE:
            raise InputError(
                f"The first stage of {self!r} for {k:,} systems is above the limit of "
                f"{MAX_FIRST_STAGE:,} observations. Use a smaller n0."
            )
        _require_delta(settings)
        if settings.crn and self._for_crn_use:
            raise InputError(
                f"{type(self).__name__} needs systems that are simulated independently. Turn "
                f"common random numbers off (crn=False), or use {self._for_crn_use}."
            )

    def _check_limits(self, settings: Settings) -> None:
        if not self._takes_limits:
            raise InputError(f"{type(self).__name__} cannot test limits. Use Auto or KN.")
        if settings.subset != 1:
            raise InputError("With limits one system is picked: leave subset out")
        if settings.confidence <= 0.5:
            raise InputError(
                f"confidence must exceed 0.5; got {settings.confidence}. For 95% give 0.95."
            )
        if settings.objective.is_simulated:
            if len(settings.names) > MAX_LIMITED:
                raise InputError(
                    f"With limits, select() takes up to {MAX_LIMITED:,} systems, not "
                    f"{len(settings.names):,}. If their costs are known, cheapest() takes more."
                )
            _require_delta(settings)

    @abstractmethod
    def _steps(self, settings: Settings, budget: int | None) -> Steps[Stop]:
        """Yield requests and events, and return the verdict.

        The controller drops a fixed warm-up and stops at the budget, so most procedures need
        think of neither.
        """

    def _take_over(self, settings: Settings, past: Past) -> Steps[Stop] | None:
        """Go on with a run that other rules began; return None if that would void the promise."""
        return None


def _require_delta(settings: Settings) -> None:
    """Refuse settings that give delta neither as a number nor as a share."""
    if settings.relative_delta is None:
        _ = settings.indifference_zone  # Reading it raises the error if there is no delta.


def settle_first_stage(procedure: Any, default_batches: int | None = None) -> None:
    """Check a procedure's `n0` and, given `default_batches`, its `m0` and `estimator`."""
    n0 = checks.whole_number("n0", procedure.n0, 2)
    object.__setattr__(procedure, "n0", n0)
    if default_batches is not None:
        m0 = procedure.m0
        if m0 is DERIVED:
            m0 = max(1, n0 // default_batches)
        object.__setattr__(procedure, "m0", checks.whole_number("m0", m0, 1))
        estimators.check_batching(n0, procedure.m0, procedure.estimator)


def sample(systems: Iterable[int], count: int, whole: bool = False) -> Steps[Floats]:
    """Take one stage of `count` observations from each system; return a row for each."""
    taken = yield Take(dict.fromkeys(systems, count), whole=whole)
    return stacked(list(taken.values()))


def stacked(rows: Sequence[Floats]) -> Floats:
    """Return one array of some rows of equal length, whatever fields each has."""
    return records.joined(rows).reshape(len(rows), -1)


def promised(confidence: float, claim: str, grounds: str) -> str:
    """Word a promise as one sentence. `grounds` says whether it is proved or measured."""
    return f"Promised, with probability at least {percent(confidence)}: {claim} ({grounds})."


def best_is_picked(delta: float, outcome: str = "picked") -> str:
    """Word the indifference-zone claim, and where it ends."""
    return (
        f"if one system is best by {number(delta)} or more, it is {outcome}, but a smaller lead "
        "may be missed"
    )


def promise(settings: Settings, grounds: str) -> str:
    """Word the indifference-zone guarantee."""
    if settings.subset == 1:
        outcome = "picked"
    else:
        outcome = "kept in the subset"
    claim = best_is_picked(settings.indifference_zone, outcome)
    return promised(settings.confidence, claim, grounds)


def warn_if_correlated(settings: Settings, data: Floats, instead: str) -> Steps[None]:
    """Warn if a first stage that is taken for i.i.d. plainly is not."""
    if settings.iid:
        return
    n = data.shape[1]
    centred = data - data.mean(axis=1, keepdims=True)
    squares = np.einsum("ij,ij->i", centred, centred)
    products = np.einsum("ij,ij->i", centred[:, 1:], centred[:, :-1])
    varied = np.ptp(data, axis=1) > 0
    if not varied.any():
        return
    # For i.i.d. data each lag-1 correlation has mean -1/n and a variance below 1/n.
    correlation = float(np.mean(products[varied] / squares[varied])) + 1 / n
    if settings.crn:
        independent_series = 1
    else:
        independent_series = int(varied.sum())
    if correlation * (n * independent_series) ** 0.5 > 4:
        yield Note(
            stage=n,
            text=f"Successive observations are correlated ({correlation:.2f} at lag 1), but this "
            f"procedure needs independent ones, so its promise does not hold. Use {instead}.",
            basis={"lag-1 correlation": correlation},
            warning=True,
        )
