"""Which of a design's replications are watched, and for what.

The first three tell how much work a run is, and how it seeds its generators. More are watched only
if those three leave something that must be counted over more runs. The rule depends on nothing
else, so workers and a resumed run come to the same findings.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from seqsel.core.requests import Remark
from seqsel.inspection import backlog
from seqsel.inspection.findings import Findings
from seqsel.instruments import Watch, pending

FIRST_WATCHED = 3


@dataclass(frozen=True)
class Watching:
    """What a question needs to have watched in the race itself."""

    reads_timeouts: bool
    """Whether the procedure waits for rare events."""
    counts_queues: bool
    """Whether the backlog of every design matters, and not only that of the pick."""
    of_waits: bool
    """Whether what decides may be a wait or a share, which a backlog would flatter."""

    def given(self, findings: Findings) -> "Watching":
        """Return what to watch in one model. If it cannot be run again, the race counts queues."""
        if findings.can_run_again:
            return self
        return replace(self, counts_queues=True)

    def at(self, position: int, first: Sequence[Remark] | None) -> Watch:
        """Return what to watch, given the remarks on the `first` three if they are at hand."""
        if position < FIRST_WATCHED:
            return Watch.SEEDS
        wants_timeouts = self.reads_timeouts and position < pending.READ
        wants_queues = self.counts_queues and position < backlog.RUNS_COUNTED
        if first is not None:
            wants_timeouts = wants_timeouts and any(remark.timeouts for remark in first)
            wants_queues = wants_queues and backlog.is_suspected(first, self.of_waits)
        if wants_queues:
            return Watch.QUEUES
        if wants_timeouts:
            return Watch.TIMEOUTS
        return Watch.NOTHING
