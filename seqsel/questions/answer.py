"""Run a question to its end, with its store and its timeout."""

from typing import TYPE_CHECKING, Any

from seqsel.adapters.systems import Systems, by_name
from seqsel.result import Result
from seqsel.runtime.deadline import Deadline
from seqsel.runtime.listener import Listener, ProgressOption
from seqsel.runtime.live import Live
from seqsel.selection import drive, result_of, start
from seqsel.store.store import opened

if TYPE_CHECKING:
    pass


def answer(
    systems: Systems,
    *,
    store: object = None,
    timeout: object = None,
    progress: ProgressOption = None,
    **arguments: Any,
) -> Result:
    """Run to the end what `Selection` would step through, and keep no history."""
    deadline = Deadline.after(timeout)
    named = by_name(systems)
    with opened(store, named, arguments.get("seed")) as open_store:
        live = start(named, store=open_store, **arguments)
        live.deadline = deadline
        return to_the_end(live, progress)


def to_the_end(live: Live, progress: ProgressOption) -> Result:
    """Simulate until the run stops, and let go of its models and workers."""
    try:
        drive(live, Listener(progress, lambda: result_of(live)))
        return result_of(live)
    finally:
        live.placement.close()
