"""Run the races of a search, each with a trace beside the search's own file if it has one."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from seqsel.errors import ModelError, TraceError
from seqsel.questions.answer import answer
from seqsel.questions.search.closing import WITHIN, ClosingRace
from seqsel.questions.search.failures import Tolerated
from seqsel.questions.search.space import Design, Space
from seqsel.result import Result
from seqsel.runtime.deadline import Deadline
from seqsel.selection import resumed
from seqsel.trace.frames import holds_no_run
from seqsel.trace.progress_file import ProgressFile


@dataclass(frozen=True)
class Race:
    """The designs of one race, in the order of the result's names."""

    field: Sequence[Design]
    result: Result
    was_given_up: bool = False

    @property
    def winner(self) -> Design | None:
        """The design that was selected, if any."""
        if self.result.best is None:
            return None
        return self.design(self.result.best)

    @property
    def counts(self) -> list[int]:
        """Each design's observations.

        Of a race that was given up only the whole stages count, since how far the next had got
        depends on the workers.
        """
        counts = list(self.result.observations.values())
        if not self.was_given_up:
            return counts
        return [min(count, self.result.stage) for count in counts]

    def design(self, name: Any) -> Design:
        """Return the design with one of the result's names."""
        return self.field[self.result.settings.index[name]]

    def lead_of_others(self, design: Design) -> float:
        """Return the most by which any other design can be better, at the race's confidence."""
        run = self.result._snapshot
        place = self.field.index(design)
        if run.settings.costs is not None or run.settings.names[place] not in run.survivors:
            return math.inf
        if run.procedure.startswith(ClosingRace.__name__):
            return run.stop.basis.get(WITHIN, math.inf)
        survivors = run.places(run.survivors)
        update = run.update_at(math.inf)
        return run.bounds.within(place, survivors, run.mean_array, update, run.eliminations)

    def shortfalls(self) -> dict[Design, float]:
        """Return those that missed a limit, with the tolerances by which they seem to miss all."""
        result = self.result
        missed = np.zeros(len(self.field))
        for limit, means, _, _ in result._snapshot.limit_estimates:
            missed += np.maximum(limit._sign * (limit._target - means), 0) / limit.tolerance
        refused = [
            result.settings.index[e.system] for e in result.eliminations if e.limit is not None
        ]
        return {self.field[i]: float(np.nan_to_num(missed[i], nan=np.inf)) for i in refused}


class Races:
    """Runs one race after another. One in which a design fails is given up."""

    def __init__(
        self,
        space: Space,
        file: ProgressFile | None,
        resources: Mapping[str, Any],
        tolerated: Tolerated,
    ) -> None:
        self._space = space
        self._file = file
        self._resources = resources
        self._tolerated = tolerated
        self._saved: dict[int, tuple[list[Design], Path]] = {}
        if file is not None:
            self._read(file)
        self.done: list[Race] = []
        self._given_up: list[Race] = []
        self.on_progress: Callable[[Race], object] | None = None

    @property
    def every_one(self) -> list[Race]:
        """Those that are done, and those that were given up."""
        return [*self.done, *self._given_up]

    @property
    def observations(self) -> int:
        """The total of all races."""
        return sum(sum(race.counts) for race in self.every_one)

    @property
    def first_saved(self) -> list[Design]:
        """The designs of the first race in the search's file, if it has one."""
        if 1 not in self._saved:
            return []
        return self._saved[1][0]

    def run(
        self, field: Sequence[Design], budget: int | None, deadline: Deadline, **question: Any
    ) -> Race | None:
        """Run the next race, or go on with the one that was saved in its place.

        Return None if a design has failed in it, which is then out.
        """
        number = len(self.every_one) + 1
        question["timeout"] = deadline
        if number not in self._saved:
            return self.run_unsaved(field, budget, trace=self._new_trace(number, field), **question)
        saved_field, trace = self._saved[number]
        if holds_no_run(trace):
            trace.unlink(missing_ok=True)
            return self.run_unsaved(saved_field, budget, trace=trace, **question)
        return self._record(saved_field, lambda: self._resume(trace, saved_field, budget, deadline))

    def run_unsaved(
        self, field: Sequence[Design], budget: int | None, **question: Any
    ) -> Race | None:
        """Do as `run` does, with a race that the search's file is not to go on from."""
        return self._record(field, lambda: self.answer(field, budget=budget, **question))

    def answer(self, field: Sequence[Design], **question: Any) -> Result:
        """Ask a question about some designs, which is not entered as a race."""
        return answer(self._space.systems(field), **self._resources_for(field) | question)

    def _read(self, file: ProgressFile) -> None:
        for entry in file.entries:
            if entry[0] == "race":
                _, number, field, *suffix = entry
                trace = Path(f"{file.path}.race{number}{''.join(suffix)}")
                self._saved[number] = list(map(tuple, field)), trace

    def _new_trace(self, number: int, field: Sequence[Design]) -> Path | None:
        """Choose a name that no file has, and save it."""
        if self._file is None:
            return None
        suffix = ""
        others = (f"-{count}" for count in itertools.count(2))
        while Path(f"{self._file.path}.race{number}{suffix}").exists():
            suffix = next(others)
        self._file.add(["race", number, field, suffix])
        return Path(f"{self._file.path}.race{number}{suffix}")

    def _resources_for(self, field: Sequence[Design]) -> dict[str, Any]:
        resources = dict(self._resources)
        report = self.on_progress
        if report is not None:
            resources["progress"] = lambda result: report(Race(field, result))
        return resources

    def _record(self, field: Sequence[Design], run: Callable[[], Result]) -> Race | None:
        try:
            self.done.append(Race(field, run()))
        except ModelError as error:
            if error.result is None or error.system is None or not self._tolerated.covers(error):
                raise
            race = Race(field, error.result, was_given_up=True)
            self._given_up.append(race)
            self._space.failed[race.design(error.system)] = error
            return None
        return self.done[-1]

    def _resume(
        self, trace: Path, field: Sequence[Design], budget: int | None, deadline: Deadline
    ) -> Result:
        systems = self._space.systems(field)
        with resumed(trace, systems, timeout=deadline, **self._resources_for(field)) as selection:
            self._check(trace, field, selection.result.settings.costs)
            if not selection.result._snapshot.is_decided:
                selection.budget = budget
            return selection.run()

    def _check(self, trace: Path, field: Sequence[Design], costs: Sequence[float] | None) -> None:
        """Functions cannot be saved, so see that they still say the same of a race's designs."""
        same_costs = costs is None or np.allclose(costs, self._space.costs(field), 1e-11, 0)
        if not (same_costs and all(map(self._space.is_admitted, field))):
            raise TraceError(
                f"{trace} holds a race with other costs, or of designs that are no longer allowed. "
                "To start anew, choose another trace= or delete the search's file."
            )
