"""The course of one search: explore, confirm and, if it is stopped short, close."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from seqsel.core.tuning import FIRST_REPLICATIONS, HANDFUL
from seqsel.errors import ModelError, SeqselError
from seqsel.instruments import CannotMatch
from seqsel.questions.search import closing
from seqsel.questions.search.allowance import LEAST_RUNS, Allowance
from seqsel.questions.search.closing import ClosingRace
from seqsel.questions.search.confirmation import Confirmation
from seqsel.questions.search.failures import stop_if_most_fail
from seqsel.questions.search.findings import Findings
from seqsel.questions.search.head_start import HeadStart
from seqsel.questions.search.outcome import Search
from seqsel.questions.search.progress import Progress
from seqsel.questions.search.races import Race
from seqsel.questions.search.samples import BudgetSpent
from seqsel.questions.search.simulator import seed_for
from seqsel.questions.search.space import Design
from seqsel.runtime.listener import ProgressOption
from seqsel.trace.progress_file import ProgressFile

_ALWAYS_RACED_WHOLE = 20
_OTHER_MODEL = (
    "The saved samples may be of another model: made again, the first came out otherwise. If the "
    "model has changed, this result is no guide: delete the file, or choose another trace=."
)
_EXPLORED_STALE = (
    "Some stored runs turned out to be stale after the exploration had used them. The races did "
    "not, but a new search may find a better design."
)


class Course:
    """Takes a search to its end.

    Args:
        question: The arguments of `select` that its races share.
    """

    def __init__(
        self,
        findings: Findings,
        question: dict[str, Any],
        allowance: Allowance,
        workers: Any,
        progress: ProgressOption,
    ) -> None:
        self._found = findings
        self._question = question
        self._allowance = allowance
        self._workers = workers
        self._replicates = allowance.replicates
        self._progress = Progress(findings, progress, allowance)

    def to_the_end(
        self, designs: list[Design], given: list[Design], file: ProgressFile | None
    ) -> Search:
        """Race all `designs` if the space is whole, and otherwise start from them."""
        found = self._found
        refutations = 0
        if found.store is not None:
            refutations = found.store.refutations
        try:
            status = self._status_after(designs, given)
        except SeqselError as error:
            error.result = Search._of(found, "running")
            raise
        finally:
            if file is not None:
                file.write()
                found.warnings += filter(None, [file.failure])
        if found.store is not None:
            found.store.save()
            found.warnings += found.store.warnings
            if found.store.refutations > refutations and not found.is_whole:
                found.warnings.append(_EXPLORED_STALE)
        return Search._of(found, status)

    def _status_after(self, designs: list[Design], given: list[Design]) -> str:
        found = self._found
        try:
            if found.is_whole and self._is_too_dear_to_race(designs):
                found.is_whole = False
            if found.is_whole:
                status = self._race_all(designs)
            else:
                status = self._search(designs, given)
        except BudgetSpent:
            status = self._allowance.status(found.observations)
        except KeyboardInterrupt:
            status = "interrupted"
        if status in ("budget", "timeout", "interrupted"):
            with suppress(KeyboardInterrupt):
                self._close(can_race=status != "interrupted" and not found.is_whole)
        return status

    @property
    def _left(self) -> float:
        """How many more observations the budget and the time allow."""
        return self._allowance.left(self._found.observations)

    def _run_race(
        self, field: list[Design], question: dict[str, Any], keeping_back: bool = False
    ) -> Race | None:
        budget, deadline = self._allowance.for_a_race(self._found.observations, keeping_back)
        return self._found.races.run(field, budget, deadline, **question)

    def _is_too_dear_to_race(self, designs: list[Design]) -> bool:
        """Whether the allowance does better by exploring some designs than by racing all."""
        samples = self._found.samples
        if not self._replicates or len(designs) <= _ALWAYS_RACED_WHOLE:
            return False
        if self._found.races.first_saved:
            return self._found.races.first_saved != designs  # It goes on as it began.
        if math.isfinite(self._allowance.deadline.seconds):
            with samples.simulating(self._workers):
                samples.learn_pace(designs[len(designs) // 2])
        return self._left < 2 * HANDFUL * len(designs)

    def _race_all(self, designs: list[Design]) -> str:
        found = self._found
        samples = found.samples
        with samples.simulating(self._workers):
            self._compare_with_saved_samples()
            # A design at either end may give the same, such as no wait, under any model.
            samples.save_one(designs[len(designs) // 2])
        field = designs
        while True:
            if self._left <= 0:
                raise BudgetSpent
            race = self._run_race(field, self._question)
            if race is not None:
                return race.result.status
            field = self._without_those_that_fail(field)
            stop_if_most_fail(found.space.failed, len(designs))
            if len(field) == 1 and not found.settings.limits:
                raise next(iter(found.space.failed.values()))  # One design makes no race.

    def _without_those_that_fail(self, field: Sequence[Design]) -> list[Design]:
        """Try each design once, so that those which always fail do not spoil a race each."""
        found = self._found
        with found.samples.simulating(self._workers, found.races.observations):
            found.samples.estimates(field, 1)
        return [design for design in field if design not in found.space.failed]

    def _search(self, starts: list[Design], given: list[Design]) -> str:
        found = self._found
        samples = found.samples
        with samples.simulating(self._workers, keeps_back=True):
            self._compare_with_saved_samples()
            found.finalists = found.exploration.finalists(starts, given)
        found.confirmation = Confirmation(found.space, found.finalists, found.has_costs)
        status = found.confirmation.run(self._race)
        if status == "selected":
            self._look_around_the_pick()
        return status

    def _compare_with_saved_samples(self) -> None:
        if not self._found.samples.is_of_this_model():
            self._found.warnings.append(_OTHER_MODEL)

    def _look_around_the_pick(self) -> None:
        """Measure a step in each option. The pick stands, even if this is cut short."""
        found = self._found
        self._progress.fall_silent()
        with (
            suppress(BudgetSpent, KeyboardInterrupt, CannotMatch),
            found.samples.simulating(self._workers, found.races.observations),
        ):
            found.measure_steps()

    def _race(self, field: list[Design]) -> Race | None:
        """Run the next race that confirms, unless the budget is better spent on closing."""
        found = self._found
        # With known costs the cheaper designs come first, and a race may not reach the leader.
        keeping_back = found.has_costs and found.leader not in found.raced()
        if self._allowance.left(found.observations, keeping_back) < self._least_for(field):
            raise BudgetSpent
        count = len(found.races.done) + 1
        # These errors of all the races that there may be add up to that of the search.
        error = (1 - found.settings.confidence) / (count * (count + 1))
        question: dict[str, Any] = self._question | {"confidence": 1 - error}
        question["seed"] = seed_for(found.settings.seed, f"race {count}")
        if not found.has_costs:
            question["delta"] = found.exploration.judge.delta
            question["procedure"] = HeadStart(**vars(question["procedure"]))
        self._progress.say(f"Race {count}, among {len(field):,} designs.")
        return self._run_race(field, question, keeping_back)

    def _least_for(self, field: list[Design]) -> int:
        """Return the budget below which a race cannot come to say anything of its leader."""
        if not self._replicates:
            return 1
        if self._found.has_costs:
            return FIRST_REPLICATIONS  # It tests only a few designs at a time.
        return (FIRST_REPLICATIONS + HANDFUL * (len(field) - 1)) * 2

    def _close(self, can_race: bool) -> None:
        """Give the leader a figure from fresh seeds if the budget allows, and a pick's checks."""
        found = self._found
        question: dict[str, Any] = self._question | {"crn": found.settings.crn}
        question["seed"] = seed_for(found.settings.seed, "closing")
        question["delta"] = found.exploration.judge.delta
        if found.has_costs:
            del question["delta"]
        while can_race and found.leader is not None and found.leader not in found.raced():
            left = int(self._left)
            field = self._closing_field(left)
            if left < LEAST_RUNS * len(field):
                break
            self._progress.say(f"A last race, among {len(field):,} designs.")
            if self._replicates:
                question["procedure"] = ClosingRace(left // len(field))
            found.closing = found.races.run_unsaved(field, left, **question)
            if found.closing is not None:
                return
        if found.leader is not None and self._replicates and found.settings.checks:
            self._check_leader(found.leader, question)

    def _closing_field(self, left: int) -> list[Design]:
        found = self._found
        assert found.leader is not None
        count = 2
        if self._replicates:
            count = closing.affordable_finalists(left)
        rivals = found.finalists
        if not rivals:
            rivals = found.exploration.judge.runners_up(count)
        field = dict.fromkeys([found.leader, *rivals])
        return [design for design in field if design not in found.space.failed][:count]

    def _check_leader(self, leader: Design, question: dict[str, Any]) -> None:
        """Watch a few runs of the leader, as a race does with its pick. They count for nothing."""
        found = self._found
        question["procedure"] = ClosingRace(LEAST_RUNS)
        question["progress"] = False
        try:
            found.warnings += found.races.answer([leader], **question).warnings
        except ModelError as error:
            found.warnings.append(f"The leader failed when it was run again. {error}")
