"""Race a search's leader against its neighbours on fresh seeds, and move if one of them wins."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from seqsel.errors import TraceError
from seqsel.procedures.base import MAX_LIMITED
from seqsel.questions import answer
from seqsel.result import Result
from seqsel.searching.space import Design, Space
from seqsel.selection import resumed
from seqsel.trace.frames import is_trace
from seqsel.trace.progress_file import ProgressFile


@dataclass(frozen=True)
class Race:
    """The designs of one race, in the order of the result's names."""

    field: Sequence[Design]
    result: Result

    @property
    def winner(self) -> Design | None:
        """The design that was selected, if any."""
        best = self.result.best
        return None if best is None else self.field[self.result.settings.index[best]]

    def shortfalls(self) -> dict[Design, float]:
        """Return those that missed a limit, with the tolerances by which they seem to miss all."""
        result, missed = self.result, np.zeros(len(self.field))
        for limit, means, _ in result._snapshot.limit_estimates:
            missed += np.maximum(limit._sign * (limit._target - means), 0) / limit.tolerance
        refused = [
            result.settings.index[e.system] for e in result.eliminations if e.limit is not None
        ]
        return {self.field[i]: float(np.nan_to_num(missed[i], nan=np.inf)) for i in refused}


class Races:
    """Runs races. If the search has a `file`, each has a trace beside that."""

    def __init__(self, space: Space, file: ProgressFile | None, resources: Mapping[str, Any]):
        self._space, self._file, self._resources = space, file, resources
        entries = (entry for entry in (file.entries if file else ()) if entry[0] == "race")
        self._saved = {number: list(map(tuple, field)) for _, number, field in entries}
        self.done: list[Race] = []
        self.on_progress: Callable[[Race], object] | None = None

    @property
    def observations(self) -> int:
        """The total of all races."""
        return sum(race.result._snapshot.total for race in self.done)

    def run(self, field: Sequence[Design], budget: int | None, **question: Any) -> Race:
        """Run the next race, or go on with the one that was saved in its place."""
        number, resources = len(self.done) + 1, dict(self._resources)
        if report := self.on_progress:
            resources["progress"] = lambda result: report(Race(field, result))
        trace = Path(f"{self._file.path}.race{number}") if self._file else None
        if trace and number in self._saved and is_trace(trace):
            field = self._saved[number]
            with resumed(trace, self._space.systems(field), **resources) as selection:
                self._check(trace, field, selection.result.settings.costs)
                if not selection.result._snapshot.is_decided:
                    selection.budget = budget
                result = selection.run()
        else:
            if trace and self._file:
                if is_trace(trace):
                    trace.unlink()  # It is of an earlier search, whose own file has gone.
                self._file.add(["race", number, field])
            systems = self._space.systems(field)
            result = answer(systems, budget=budget, trace=trace, **question, **resources)
        self.done.append(Race(field, result))
        return self.done[-1]

    def _check(self, trace: Path, field: Sequence[Design], costs: Sequence[float] | None) -> None:
        """Functions cannot be saved, so see that they still say the same of a race's designs."""
        same_costs = costs is None or np.allclose(costs, self._space.costs(field), 1e-11, 0)
        if not (same_costs and all(map(self._space.is_allowed, field))):
            raise TraceError(
                f"{trace} holds a race with other costs, or of designs that are no longer allowed. "
                "To start anew, choose another trace= or delete the search's file."
            )


class Confirmation:
    """Decides who races next. A design that has missed a limit is not raced again."""

    def __init__(self, space: Space, finalists: Sequence[Design], has_costs: bool) -> None:
        self._space, self._finalists, self._has_costs = space, finalists, has_costs
        self.leader = finalists[0]
        self.won: Race | None = None
        """The last race that bears out the leader."""
        self._beaten: set[Design] = set()
        self._refused: dict[Design, float] = {}

    def run(self, race: Callable[[list[Design]], Race]) -> str:
        """Go on until the leader has no rival left; return the status."""
        while field := self._field():
            done = race(field)
            if not done.result._snapshot.is_decided:
                return done.result.status
            self._take_in(done)
        return "selected" if self.won else "infeasible"

    def _field(self) -> list[Design]:
        near = self._space.neighbours(self.leader) or self._space.poll(self.leader, 1)
        rivals = dict.fromkeys([self.leader, *self._finalists, *near])
        left = [x for x in rivals if x not in self._refused and x not in self._beaten]
        if self._has_costs and self.won:
            # That the leader meets the limits stands, so only cheaper designs need a test.
            own, *costs = self._space.costs([self.leader, *left])
            return [design for design, cost in zip(left, costs, strict=True) if cost < own]
        if self.won and left:
            left.insert(0, self.leader)
        # A race with limits holds only so many, and then the leader meets its rivals in turns.
        return left if self._has_costs else left[:MAX_LIMITED]

    def _take_in(self, race: Race) -> None:
        self._refused |= race.shortfalls()
        if race.winner == self.leader or (self._has_costs and (race.winner or self.won)):
            self._beaten.update(race.field)
            if race.winner:
                self.leader, self.won = race.winner, race
        else:
            self.leader = race.winner or min(self._refused, key=self._refused.__getitem__)
            self.won, self._beaten = None, set()
