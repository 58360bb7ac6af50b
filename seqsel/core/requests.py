"""What a procedure asks for. Systems are numbered by their position in `Settings.names`.

A procedure never calls a model. It yields one of these requests, and is sent the reply. Whoever
drives it is thus free to get the observations from workers, from a store or from a trace.
"""

from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeVar

from seqsel.core.events import Event, OwnVariances
from seqsel.support.arrays import Floats


@dataclass(frozen=True)
class Take:
    """One stage of fixed size: `counts[i]` more observations from each system `i`.

    The procedure is sent a dict of arrays: of the objective or, with `whole`, of the observations
    with all their metrics. With `summed` it is sent a dict of totals instead, and the stage needs
    no memory however long it is.
    """

    counts: Mapping[int, int]
    summed: bool = False
    whole: bool = False
    suffices: Callable[[dict[int, Floats], bool], bool] | None = None
    """Says whether to be sent what there is, if the budget (True) or the output ends first."""


class Watch(Protocol):
    """Tells a driver when to stop drawing and let the procedure look."""

    def scan(self, block: Floats) -> int:
        """Return how many leading columns of `block` to hand over: at least one."""


@dataclass(frozen=True)
class Stages:
    """Up to `limit` stages, each of one observation from every one of `systems`.

    The procedure is sent whole observations: a row for each system, a column for each stage. A
    driver may stop after any stage, and must stop where `watch` says. So the procedure decides
    as if it were sent one stage at a time, but is not woken for stages that decide nothing.
    """

    systems: Sequence[int]
    limit: int
    watch: Watch


@dataclass(frozen=True)
class AskLeastRun:
    """Ask how long `systems` should run before they are judged.

    The procedure is sent a `LeastRun` at once, or None if their sources cannot tell.
    """

    systems: Sequence[int]
    share: float
    """How much of the least work for a whole run falls to them."""


@dataclass(frozen=True, kw_only=True)
class LeastRun:
    """What the models' own clocks say, as of the observations that have been handed over."""

    observations: int
    """How many observations each system should have, warm-up included."""
    reason: str
    """What is waited for, as a noun phrase."""
    warning: str = ""
    """A warning of anything that lies too far off to wait for."""
    is_floor: bool = False
    """Whether no timeout asks for more than the least work for any model."""
    horizon: int = 0
    """If a model has been run on past its own end: its observations by then."""
    work: float = 0.0
    """The events or random draws of an average replication, as far as those were seen."""
    overloaded: Sequence[tuple[int, str]] = ()
    """Systems whose backlog grows so that their output cannot be trusted, each with a clause."""


@dataclass
class Remark:
    """What is known of a replication besides its value. A trace keeps it, as it is run but once."""

    missing: int = 0
    """How many replications were passed over to get it."""
    events: int = 0
    timeouts: dict[str, list[list[float]]] = field(default_factory=dict)
    """For each place at which processes were left waiting for longer than a whole run, a pair for
    some of them: a number that tells it apart if it waited from the start, or else -1; and its
    delay, in runs."""
    waiting: dict[str, int] = field(default_factory=dict)
    """How many there were at each place."""
    left: dict[str, list[int]] = field(default_factory=dict)
    """For each place at which some were left in a queue: how many, how many of those had long
    been passed over, and how many came in all."""
    draws: int = 0
    """About how many random numbers it drew, from the generators that our seed reaches."""
    sources: list[str] = field(default_factory=list)
    """The places at which it was the first to draw matched numbers."""
    starts: list[int] = field(default_factory=list)
    """Checksums of the starting states of the matched generators whose seeds it worked out."""


@dataclass(frozen=True)
class Past:
    """What a run came to under other rules, for a procedure that is to take it over."""

    observations: Mapping[int, Floats] = field(default_factory=dict)
    """Each survivor's observations, from the end of any warm-up that the user gave."""
    warmups: Mapping[int, int] = field(default_factory=dict)
    """How many of those have been cut."""
    events: Sequence[Event] = ()


_Returned = TypeVar("_Returned")
Steps = Generator[Take | Stages | AskLeastRun | Event | OwnVariances, Any, _Returned]
"""A procedure, or a part of one, as a coroutine."""
