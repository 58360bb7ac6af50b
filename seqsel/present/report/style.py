"""What the page and the matplotlib plots have in common."""

from seqsel.core.settings import Name
from seqsel.present.history import History
from seqsel.stats.boundaries import CURVE
from seqsel.support.text import label

# Okabe and Ito's colours for readers of any colour vision, less the yellow that white swallows.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
GREY = "#9aa3ad"
MOST_SYSTEMS = 256
_LOG_SPAN = 25


def colour(place: int) -> str:
    """Return the colour of the system at this place in `History.order`."""
    return COLOURS[place] if place < len(COLOURS) else GREY


def wants_log_scale(history: History, names: list[Name]) -> bool:
    """Whether the first of `names` to go went so early that a linear axis would hide it."""
    return history.run.stage > _LOG_SPAN * min(map(history.last_stage, names)) > 0


def outcome(history: History, name: Name) -> str:
    """Say in a few words how a system ended."""
    if (event := history.run.dropped.get(name)) is None:
        return "selected" if history.run.status == "selected" else "in contention"
    if not event.stage:
        return "not needed"
    if event.limit is not None:
        return f"missed a limit at {event.stage:,}"
    by = "" if event.by is None or event.reason else f" by {label(event.by)}"
    return f"out at {event.stage:,}{by}{' (curve)' * (event.formula == CURVE)}"
