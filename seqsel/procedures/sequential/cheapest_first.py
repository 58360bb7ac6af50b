"""Run the races that the objective calls for: one among all systems, or one for each in turn."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from seqsel.core.events import Elimination, Stop
from seqsel.core.objectives import LeastCost
from seqsel.core.requests import Steps
from seqsel.core.settings import Settings
from seqsel.procedures.sequential.misses import Miss
from seqsel.support.text import label, number

Racing = Callable[[Settings, Sequence[int]], Steps[Stop]]


def decide(settings: Settings, systems: Iterable[int], race: Racing) -> Steps[Stop]:
    """Return the verdict on `systems`."""
    if not isinstance(objective := settings.objective, LeastCost):
        return (yield from race(settings, list(systems)))
    order, failures = sorted(systems, key=objective.costs.__getitem__), []
    for place, system in enumerate(order):
        stop = yield from race(settings, [system])
        if stop.status == "selected":
            return (yield from _pick(settings, objective, order[place:], stop))
        if stop.status != "infeasible":
            return stop
        failures.append(stop)
    return min(failures, key=Miss.behind)


def _pick(settings: Settings, objective: LeastCost, order: list[int], stop: Stop) -> Steps[Stop]:
    """Drop all that follow the first in `order`, which has met the limits."""
    pick, cost = label(settings.names[order[0]]), objective.costs[order[0]]
    for other in reversed(order[1:]):
        how = "more than" if objective.costs[other] > cost else "as much as"
        yield Elimination(
            stage=0,
            system=settings.names[other],
            by=None,
            mean=math.nan,
            by_mean=math.nan,
            allowance=0.0,
            basis={"cost": objective.costs[other]},
            reason=f"it costs {how} {pick}, which meets the limits",
        )
    headline = f"Selected: {pick}, the cheapest that meets the limits (cost {number(cost)})."
    return replace(stop, headline=headline)
