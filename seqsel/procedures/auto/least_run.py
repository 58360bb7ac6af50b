"""How long Auto waits for a model before it drops anything."""

from dataclasses import dataclass

from seqsel.core.events import LEAST_RUN, Note
from seqsel.core.requests import AskLeastRun, LeastRun, Steps
from seqsel.core.settings import Settings
from seqsel.procedures.auto.evidence import Evidence

# A wait is announced again when it has grown by this factor.
_WORTH_REPEATING = 1.25
# Where designs are tested one by one, a shorter wait is not worth a note.
_WORTH_A_NOTE = 2000
# Accepting a design would end the run, so it owes this much of the least work for a whole run.
_SHARE_OF_A_PICK = 0.5
_LEAST_STEPS = 16


@dataclass
class Wait:
    """The least run: `n0` if the user gave one, and otherwise what the models' clocks ask for."""

    settings: Settings
    n0: int
    least_run: LeastRun | None = None
    was_cut_short: bool = False
    """Whether the budget or the output ended before the least run."""
    _has_asked: bool = False
    _has_warned: bool = False
    _announced: int = 0

    def remaining(self, evidence: Evidence) -> Steps[int]:
        """Return how many more observations must come before anything is dropped."""
        settings, seen = self.settings, evidence.objective.seen
        # Only the first replications are read, so their answer stands.
        if not (self.was_cut_short or (settings.iid and self._has_asked)):
            self.least_run = yield AskLeastRun(evidence.systems, self._share(evidence))
            self._has_asked = True
        if (least := self.least_run) is None or self.n0 or self.was_cut_short:
            return max(0, self.n0 - seen)
        # The least run gives a queue the time to form.
        for output in evidence.outputs:
            output.memoryless[:] = False
        if least.warning and not self._has_warned:
            self._has_warned = True
            yield Note(stage=evidence.length, text=least.warning, warning=True)
        if (missing := least.observations - seen - (settings.warmup or 0)) <= 0:
            return 0
        yield from self._announce(least, evidence)
        return max(missing, evidence.length // _LEAST_STEPS)

    def _share(self, evidence: Evidence) -> float:
        if not self.settings.objective.is_simulated and evidence.seem_to_qualify.all():
            return _SHARE_OF_A_PICK
        return len(evidence.systems) / len(self.settings.names)

    def _announce(self, least: LeastRun, evidence: Evidence) -> Steps[None]:
        iid, together = self.settings.iid, self.settings.objective.is_simulated
        shortest = 0 if together or iid else _WORTH_A_NOTE
        if least.observations > max(_WORTH_REPEATING * self._announced, shortest):
            self._announced = least.observations
            yield Note(
                stage=evidence.length,
                text=f"Nothing is dropped before {least.observations:,} "
                f"{'replications' if iid else 'observations'} of "
                f"{'each system' if together else evidence.names[0]}: Auto is waiting for "
                f"{least.reason}.",
                basis={LEAST_RUN: least.observations},
            )
