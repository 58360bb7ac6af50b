"""Auto, with a head start for the first system, so that it stays unless another is better.

The head start is half of delta, and the race is to within the other half. So a rival that is
better by delta still leads by enough to win, and one that only ties trails by enough to lose.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from seqsel.core import records
from seqsel.core.estimands import COUNT
from seqsel.core.events import Elimination, Note, Stop, Warmup
from seqsel.core.requests import Past, Stages, Steps, Take
from seqsel.core.settings import Name, Settings
from seqsel.procedures import Auto
from seqsel.procedures.base import MEASURED, promised
from seqsel.procedures.sequential.limited import claim_with_limits
from seqsel.support.arrays import Floats
from seqsel.support.text import label, number


@dataclass(frozen=True, repr=False)
class HeadStart(Auto):
    """The races of a search. Auto is given shifted observations, and the record has true ones."""

    def _steps(self, settings: Settings, budget: int | None) -> Steps[Stop]:
        shift = _Shift(settings)
        yield Note(
            stage=0,
            text=f"{label(settings.names[0])} is the design to beat, and has a head start of "
            f"{number(shift.size)}, which is half of delta.",
        )
        return (yield from shift.around(super()._steps(shift.inner, budget)))

    def _take_over(self, settings: Settings, past: Past) -> Steps[Stop]:
        shift = _Shift(settings)
        shifted = shift.by_system(past.observations)
        return shift.around(super()._take_over(shift.inner, replace(past, observations=shifted)))


@dataclass(frozen=True)
class _ShiftedWatch:
    """Lets Auto's watch scan blocks of stages after they are shifted."""

    watch: Any
    shifted: Callable[[Floats], Floats]

    def scan(self, block: Floats) -> int:
        return int(self.watch.scan(self.shifted(block)))


class _Shift:
    """Stands between Auto and the engine. Auto runs under the `inner` settings."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.size = settings.indifference_zone / 2
        # The shifted objective gets a field of its own, since a limit may test the same metric.
        self._field = f"{settings.metric or 'value'} "
        self.inner = replace(settings, delta=self.size, metric=self._field)

    def around(self, steps: Steps[Stop]) -> Steps[Stop]:
        """Run `steps`, with shifted observations going in and true means coming out."""
        reply: Any = None
        while True:
            try:
                step = steps.send(reply)
            except StopIteration as finished:
                return self._with_promise(finished.value)
            if isinstance(step, Stages):
                is_first = np.array(step.systems)[:, np.newaxis] == 0
                shifted = partial(self.applied, is_first)
                block = yield replace(step, watch=_ShiftedWatch(step.watch, shifted))
                reply = shifted(block)
            elif isinstance(step, Take):
                taken = yield self._with_shifted_test(step)
                reply = self.by_system(taken)
            else:
                reply = yield self._unshifted(step)

    def applied(self, is_first: Any, observations: Floats) -> Floats:
        """Return `observations` with the shifted objective beside their other fields.

        Args:
            is_first: Whether they are of the first system: one flag, or one for each row.
        """
        if not observations.size:
            return observations
        estimand = self._settings.estimand
        fields = records.columns(observations)
        shift = np.where(is_first, self._settings.sign * self.size, 0.0)
        counts = estimand.counts(observations)
        if counts is not None:
            fields[records.part_name(self._field, COUNT)] = counts
            shift = shift * counts
        fields[self._field] = estimand.values(observations) + shift
        table = np.stack(list(fields.values()), axis=-1)
        return np.asarray(table.view(records.dtype_of(tuple(fields)))[..., 0])

    def by_system(self, taken: Mapping[int, Floats]) -> dict[int, Floats]:
        """Shift the observations of some systems, which are given by their numbers."""
        return {system: self.applied(system == 0, part) for system, part in taken.items()}

    def _with_shifted_test(self, take: Take) -> Take:
        """Return the same request, whose test of what suffices sees shifted observations."""
        assert take.whole
        suffices = take.suffices
        if suffices is None:
            return take
        return replace(take, suffices=lambda taken, flag: suffices(self.by_system(taken), flag))

    def _true(self, name: Name, mean: float) -> float:
        """Return a system's mean without any head start."""
        if name == self._settings.names[0]:
            return mean - self._settings.sign * self.size
        return mean

    def _unshifted(self, event: Any) -> Any:
        """Return an event with true means, and with a reason if the head start decided it."""
        if isinstance(event, Warmup):
            return replace(event, means=tuple(map(self._true, event.systems, event.means)))
        is_of_objective = isinstance(event, Elimination) and event.limit is None
        if not is_of_objective or self._settings.names[0] not in (event.system, event.by):
            return event
        mean = self._true(event.system, event.mean)
        by_mean = self._true(event.by, event.by_mean)
        event = replace(event, mean=mean, by_mean=by_mean)
        if event.by is None or (event.reason and not event.formula):
            return event
        gap = self._settings.sign * (by_mean - mean)
        if gap > event.allowance:
            return replace(event, reason="")
        verb = "trailed"
        if gap < 0:
            verb = "led"
        reason = (
            f"it {verb} {label(event.by)} by {number(abs(gap))}, so "
            f"with that one's head start of {number(self.size)} it trailed by more than the "
            f"{number(event.allowance)} allowed for chance"
        )
        return replace(event, reason=reason, formula="")

    def _with_promise(self, stop: Stop) -> Stop:
        if stop.status != "selected" or not stop.promise:
            return stop
        return replace(stop, promise=promise(self._settings, "other system of this race"))


def promise(settings: Settings, rival: str) -> str:
    """Word the promise that no such `rival` is better than the pick."""
    claim = f"no {rival} is {settings.objective.better(settings.delta)}, but"
    if settings.limits:
        claim = f"{claim_with_limits(settings, rival)}, and"
    return promised(settings.confidence, f"{claim} a far-off design may be better", MEASURED)
