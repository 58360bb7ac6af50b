"""How long Auto waits for a model before it gives a verdict."""

import math
from dataclasses import dataclass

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
    _announced: int = 0

    def replications(self, systems: list[int], count: int) -> Steps[int]:
        """Return the least run of some systems of replications, which have had `count`."""
        if count < tuning.FIRST_REPLICATIONS:
            return tuning.FIRST_REPLICATIONS
        told = (yield AskLeastRun(systems, 0.0)) or LeastRun(observations=0, reason="")
        wanted = min(math.ceil(tuning.FLOOR_EVENTS / max(told.work, 1)), tuning.CHEAP_REPLICATIONS)
        self.least_run = told
        if wanted > told.observations:
            reason = "an outcome that comes once in twenty runs"
            self.least_run = LeastRun(observations=wanted, reason=reason, warning=told.warning)
        yield from self._announce(self.least_run, systems, count, count)
        return self.least_run.observations

    def remaining(self, evidence: Evidence) -> Steps[int]:
        """Return how many more observations must come before anything is dropped."""
        settings, seen = self.settings, evidence.objective.seen
        if not (self.was_cut_short or settings.iid):
            self.least_run = yield AskLeastRun(evidence.systems, self._share(evidence))
        if (least := self.least_run) is None or self.n0 or self.was_cut_short or settings.iid:
            return max(0, self.n0 - seen)
        # The least run gives a queue the time to form.
        for output in evidence.outputs:
            output.memoryless[:] = False
        seen += settings.warmup or 0
        yield from self._announce(least, evidence.systems, evidence.length, seen)
        missing = least.observations - seen
        return max(missing, evidence.length // _MOST_STEPS) if missing > 0 else 0

    def _share(self, evidence: Evidence) -> float:
        if not self.settings.objective.is_simulated and evidence.seem_to_qualify.all():
            return tuning.SHARE_OF_A_PICK
        return len(evidence.systems) / len(self.settings.names)

    def _announce(self, least: LeastRun, systems: list[int], stage: int, seen: int) -> Steps[None]:
        if least.warning and not self._has_warned:
            self._has_warned = True
            yield Note(stage=stage, text=least.warning, warning=True)
        iid, together = self.settings.iid, self.settings.objective.is_simulated
        shortest = 0 if together or iid else _WORTH_A_NOTE
        if least.observations > max(tuning.GROWTH * self._announced, shortest, seen):
            self._announced = least.observations
            whose = "each contender" if together else self.settings.names[systems[0]]
            yield Note(
                stage=stage,
                text=f"There is no verdict before {least.observations:,} "
                f"{'replications' if iid else 'observations'} of {whose}: Auto is waiting for "
                f"{least.reason}.",
                basis={LEAST_RUN: least.observations},
            )
