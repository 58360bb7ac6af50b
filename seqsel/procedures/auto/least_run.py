"""How long Auto waits for a model before it gives a verdict."""

import math
from dataclasses import dataclass, replace

import numpy as np

from seqsel.core import tuning
from seqsel.core.events import LEAST_RUN, Note
from seqsel.core.requests import AskLeastRun, LeastRun, Steps
from seqsel.core.settings import Settings
from seqsel.procedures.auto.evidence import Evidence

# Where designs are tested one by one, a shorter wait is not worth a note.
_WORTH_A_NOTE = 2000
# A wait that the clocks keep lengthening a little is looked at so many times in each doubling.
_MOST_STEPS = 16
_FEWEST_FOR_A_VARIANCE = 2


def first_replications(n0: int) -> int:
    """Return the replications that come before any verdict. A user's `n0` may ask for fewer."""
    if not n0:
        return tuning.FIRST_REPLICATIONS
    return min(max(n0, _FEWEST_FOR_A_VARIANCE), tuning.FIRST_REPLICATIONS)


@dataclass
class Wait:
    """The least run: `n0` if the user gave one, and otherwise what the models ask for."""

    settings: Settings
    n0: int
    least_run: LeastRun | None = None
    was_cut_short: bool = False
    """Whether the budget or the output ended before the least run."""
    _has_warned: bool = False
    _said: int = 0
    """The least run that was last announced."""

    def replications(self, systems: list[int], count: int) -> Steps[int]:
        """Return the least run of some systems of replications, which have had `count`."""
        if count < tuning.FIRST_REPLICATIONS:
            return tuning.FIRST_REPLICATIONS
        told = (yield AskLeastRun(systems, 0.0)) or LeastRun(observations=0, reason="")
        for_the_work = math.ceil(tuning.FLOOR_EVENTS / max(told.work, 1))
        wanted = min(for_the_work, tuning.CHEAP_REPLICATIONS)
        least = told
        if wanted > told.observations:
            reason = "an outcome that comes once in twenty runs"
            least = LeastRun(observations=wanted, reason=reason, warning=told.warning)
        self.least_run = yield from self._announced(least, systems, count, count)
        return self.least_run.observations

    def remaining(self, evidence: Evidence) -> Steps[int]:
        """Return how many more observations must come before anything is dropped."""
        settings = self.settings
        seen = evidence.objective.seen
        if self.was_cut_short or settings.iid:
            return max(0, self.n0 - seen)
        self.least_run = yield AskLeastRun(evidence.systems, self._share(evidence))
        if self.least_run is None or self.n0:
            return max(0, self.n0 - seen)
        # The least run gives a queue the time to form.
        for output in evidence.outputs:
            output.memoryless[:] = False
        seen += settings.warmup or 0
        self.least_run = yield from self._announced(
            self.least_run, evidence.systems, evidence.length, seen
        )
        missing = self.least_run.observations - seen
        if missing <= 0:
            return 0
        return max(missing, evidence.length // _MOST_STEPS)

    def longest_warmup(self, seen: int) -> int:
        """Return the most that may be cut as warm-up from so many observations."""
        if self.settings.warmup is not None:
            return 0
        if self.least_run and self.least_run.horizon:
            return min(seen, self.least_run.horizon) // 2
        return seen // 2

    def _share(self, evidence: Evidence) -> float:
        """Return how much of the floor of events some long runs owe."""
        if not self.settings.objective.is_simulated and evidence.seem_to_qualify.all():
            return tuning.SHARE_OF_A_PICK
        share = len(evidence.systems) / len(self.settings.names)
        if self._has_a_clear_leader(evidence):
            return share * tuning.SHARE_IF_CLEAR
        return share

    def _has_a_clear_leader(self, evidence: Evidence) -> bool:
        settings = self.settings
        if settings.study or settings.limits or len(evidence.systems) <= settings.subset:
            return False
        merits = np.sort(settings.sign * evidence.objective.means)[::-1]
        lead = merits[settings.subset - 1] - merits[settings.subset]
        delta = evidence.objective.resolution
        return bool(delta and lead >= tuning.CLEAR_LEAD * delta)

    def _announced(
        self, least: LeastRun, systems: list[int], stage: int, seen: int
    ) -> Steps[LeastRun]:
        """Say so if the least run has changed much. After a slight fall, keep to what was said."""
        if least.warning and not self._has_warned:
            self._has_warned = True
            yield Note(stage=stage, text=least.warning, warning=True)
        wanted = least.observations
        if wanted <= self._said <= tuning.GROWTH * wanted:
            return replace(least, observations=self._said)
        whose = self.settings.names[systems[0]]
        shortest = _WORTH_A_NOTE
        if self.settings.objective.is_simulated:
            whose = "each contender"
        if self.settings.objective.is_simulated or self.settings.iid:
            shortest = 0
        unit = "observations"
        if self.settings.iid:
            unit = "replications"
        if wanted > max(tuning.GROWTH * self._said, shortest, seen):
            text = (
                f"There is no verdict before {wanted:,} {unit} of {whose}: Auto is waiting for "
                f"{least.reason}."
            )
        elif wanted < self._said and seen < self._said:
            text = f"The least run of {whose} has come down to {wanted:,} {unit}, as more was seen."
        else:
            return least
        self._said = wanted
        yield Note(stage=stage, text=text, basis={LEAST_RUN: wanted})
        return least
