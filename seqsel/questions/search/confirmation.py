"""Race a search's leader against its neighbours on fresh seeds, and move if one of them wins."""

from collections.abc import Callable, Sequence

from seqsel.procedures.base import MAX_LIMITED
from seqsel.questions.search.failures import stop_if_most_fail
from seqsel.questions.search.races import Race
from seqsel.questions.search.space import Design, Space


class Confirmation:
    """Decides who races next. A design that has missed a limit is not raced again."""

    def __init__(self, space: Space, finalists: Sequence[Design], has_costs: bool) -> None:
        self._space = space
        self._finalists = finalists
        self._has_costs = has_costs
        self.leader = finalists[0]
        self.won: Race | None = None
        """The last race that bears out the leader."""
        self._beaten: set[Design] = set()
        self._refused: dict[Design, float] = {}
        """The designs that have missed a limit, and by how much."""

    def run(self, race: Callable[[list[Design]], Race | None]) -> str:
        """Go on until the leader has no rival left; return the status.

        Args:
            race: Gives None if a design has failed in it.
        """
        field = self._field()
        while field:
            done = race(field)
            if done is None:
                self._replace_a_failed_leader()
            elif done.result._snapshot.is_decided:
                self._take_in(done)
            else:
                return done.result.status
            field = self._field()
        if self.won is None:
            return "infeasible"
        return "selected"

    def _replace_a_failed_leader(self) -> None:
        failed = self._space.failed
        if self.leader not in failed:
            return
        others = [*self._finalists, *self._space.neighbours(self.leader)]
        others = [design for design in others if design not in failed]
        if not others:
            stop_if_most_fail(failed, tried=len(failed))
        self.leader = others[0]
        self.won = None
        self._beaten = set()

    def _field(self) -> list[Design]:
        """Return the designs of the next race, or none if the leader has no rival left."""
        near = self._space.neighbours(self.leader) or self._space.poll(self.leader, 1)
        rivals = dict.fromkeys([self.leader, *self._finalists, *near])
        out = self._refused.keys() | self._beaten | self._space.failed.keys()
        left = [design for design in rivals if design not in out]
        if self._has_costs and self.won:
            # That the leader meets the limits stands, so only cheaper designs need a test.
            own, *costs = self._space.costs([self.leader, *left])
            return [design for design, cost in zip(left, costs, strict=True) if cost < own]
        if self.won and left:
            left.insert(0, self.leader)
        if self._has_costs:
            return left
        # A race with limits holds only so many, and then the leader meets its rivals in turns.
        return left[:MAX_LIMITED]

    def _take_in(self, race: Race) -> None:
        """Move to the winner of a race or, if all missed a limit, to the nearest miss."""
        self._refused |= race.shortfalls()
        if race.winner == self.leader or (self._has_costs and (race.winner or self.won)):
            self._beaten.update(race.field)
            if race.winner:
                self.leader = race.winner
                self.won = race
        else:
            self.leader = race.winner or min(self._refused, key=self._refused.__getitem__)
            self.won = None
            self._beaten = set()
