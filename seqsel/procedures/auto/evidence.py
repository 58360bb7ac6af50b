"""All that Auto knows of the survivors' output."""

from collections.abc import Iterable

import numpy as np

from seqsel.core.estimands import Estimand
from seqsel.core.settings import Name, Settings
from seqsel.procedures.auto.first_stage import Output
from seqsel.procedures.auto.limit_output import LimitOutput
from seqsel.procedures.base import stacked
from seqsel.support.arrays import Flags, Floats, Indices


class Evidence:
    """The survivors' series, for the objective and for each limit, all of one length."""

    def __init__(self, settings: Settings, systems: Iterable[int], opening: Floats) -> None:
        self.systems = list(systems)
        self.names: list[Name] = [settings.names[system] for system in self.systems]
        self._sign = settings.sign
        self.objective = Output(settings.estimand, opening, settings.iid, settings.delta or 0.0)
        self.limits = [LimitOutput(limit, opening, settings.iid) for limit in settings.limits]
        self.outputs = [self.objective]
        for each in self.limits:
            self.outputs.append(each.metric)
            if each.tested is not each.metric:
                self.outputs.append(each.tested)
        self.first_stage = 0
        """The length at which screening began, once it has."""
        self.least_jump = 0.0
        """How far an objective that has been constant so far may yet move."""

    @property
    def length(self) -> int:
        """How many observations of each system count."""
        return self.objective.length

    @property
    def seem_to_qualify(self) -> Flags:
        """Which systems' means are on the good side of all limits."""
        return np.asarray(np.all([each.seems_met for each in self.limits], axis=0))

    @property
    def leader(self) -> int:
        """The position of the best mean among those that seem to meet the limits, if any do."""
        merits = self._sign * self.objective.means
        qualify = self.seem_to_qualify
        merits[self.objective.lowest == np.inf] = -np.inf
        return int(np.where(qualify | ~qualify.any(), merits, -np.inf).argmax())

    def add(self, block: Floats) -> None:
        """Append a block of stages."""
        for output in self.outputs:
            output.add(output.estimand.values(block), output.estimand.counts(block))

    def series(self, estimand: Estimand, block: Floats) -> Floats:
        """Return the series of an estimand for a block of stages that is still to be added."""
        output = next(output for output in self.outputs if output.estimand == estimand)
        return output.series(estimand.values(block), estimand.counts(block))

    def add_parts(self, taken: dict[int, Floats]) -> int:
        """Append as many stages as all of `taken` fill; return their number."""
        length = min(map(len, taken.values()))
        if length:
            self.add(stacked([values[:length] for values in taken.values()]))
        return length

    def keep(self, positions: Indices) -> None:
        """Forget all systems but those at `positions`."""
        self.systems = [self.systems[position] for position in positions.tolist()]
        self.names = [self.names[position] for position in positions.tolist()]
        for output in self.outputs:
            output.keep(positions)

    def cut(self, start: int) -> None:
        """End the warm-up at `start`."""
        for output in self.outputs:
            output.cut(start)
