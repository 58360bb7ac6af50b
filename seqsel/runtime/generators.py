"""Give each system its own state of the global `random` and `numpy.random`, if it may use them.

Systems whose code shows no way to either are run without touching them, since another thread may
be drawing from them. If that turns out to be wrong, what they gave is made again.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from seqsel.core.settings import Settings
from seqsel.instruments import (
    OWN_THREAD,
    Caller,
    Reach,
    StandIns,
    global_draws,
    global_random,
    turn,
)

_Outcome = TypeVar("_Outcome")


class Generators:
    """How the systems of one process get their random numbers.

    Args:
        stand_ins: If any run is to be matched, or have its seeds watched.
    """

    def __init__(self, may_draw_globally: bool = True, stand_ins: StandIns | None = None) -> None:
        self.may_draw_globally = may_draw_globally
        self.stand_ins = stand_ins
        self._mark: object = None
        """The state of the global generators, if no other code can have run since it was taken."""
        self._mark_before: object = None
        """Their state as the action under way began, if it is to leave them alone."""

    @classmethod
    def of(cls, reach: Reach, settings: Settings, has_replications: bool) -> "Generators":
        """Go by a walk of the systems."""
        may_draw_globally = global_draws.are_possible(reach)
        if cls.need_stand_ins(settings, has_replications):
            return cls(may_draw_globally, StandIns(reach, may_draw_globally))
        return cls(may_draw_globally)

    @classmethod
    def with_stand_ins(cls, reach: Reach) -> "Generators":
        """Return those that serve any question, and always seed the global generators."""
        return cls(True, StandIns(reach, may_draw_globally=True))

    @staticmethod
    def need_stand_ins(settings: Settings, has_replications: bool) -> bool:
        """Whether any run is to be matched, or have its seeds watched."""
        return settings.crn == "matched" or (settings.checks and has_replications)

    def caller(self, following: frozenset[str], settings: Settings) -> Caller:
        """Return what makes the calls of one system of replications."""
        from_top = settings.counts_lines_from_top
        return Caller(self.may_draw_globally, self.stand_ins, following, from_top)

    def give_way(self) -> None:
        """Note that the caller's own code is about to run, which may draw from the generators."""
        self._mark = None

    def run(self, action: Callable[[], _Outcome], forget: Callable[[], None]) -> _Outcome:
        """Call `action`, which runs models, and leave the caller's random state as it was.

        Args:
            forget: Drops what `action` has made, if it has to be called a second time.
        """
        self._mark_before = None
        if self.may_draw_globally:
            with global_random.preserved():
                return action()
        before = self._mark
        self._mark = None
        if not _is_only_thread():
            return action()
        before = before or global_random.mark()
        self._mark_before = before
        outcome = action()
        if not self.has_missed_a_draw():
            self._mark = before
            return outcome
        # A draw that the code did not show came from the caller's state, so it is made again.
        self.may_draw_globally = True
        if self.stand_ins is not None:
            self.stand_ins.expect_global_draws()
        forget()
        return self.run(action, forget)

    def has_missed_a_draw(self) -> bool:
        """Whether the action under way has drawn from the caller's state, and must be repeated."""
        return self._mark_before is not None and global_random.mark() != self._mark_before


class OwnStates:
    """The states of the global generators that long runs have, between their turns."""

    def __init__(self) -> None:
        self._states: dict[int, global_random.State] = {}

    @contextmanager
    def of(self, system: int, seed: int) -> Iterator[None]:
        """Put a system's state in place. It starts from `seed`."""
        if system in self._states:
            global_random.put(self._states[system])
        else:
            global_random.seed(seed)
        try:
            yield
        finally:
            self._states[system] = global_random.take()

    @contextmanager
    def closing(self, system: int) -> Iterator[None]:
        """Drop a system's state, and keep what it draws as it closes from the caller's."""
        if self._states.pop(system, None) is None:
            with turn:
                yield
        else:
            with global_random.preserved():
                yield


def _is_only_thread() -> bool:
    """Whether no other thread is running, apart from seqsel's own."""
    return len([thread for thread in threading.enumerate() if thread.name != OWN_THREAD]) == 1
