"""Show how a run is going, on standard error."""

import logging
import math
import statistics
import sys
import time
from collections import deque
from typing import TYPE_CHECKING, Self

from seqsel.core.engine import Engine
from seqsel.core.events import Elimination, Note
from seqsel.core.ledger import Ledger
from seqsel.core.records import UNNAMED
from seqsel.present.question import question_of
from seqsel.progress import forecast, shortcuts
from seqsel.progress.forecast import Outlook
from seqsel.snapshot import Snapshot
from seqsel.support.text import duration, label, listing

if TYPE_CHECKING:
    from rich.live import Live

_REFRESH_SECONDS = 0.2
_SECONDS_BETWEEN_FORECASTS = 1.0
_WIDEST_RANGE = 10.0
# A machine's speed drifts, and the designs that are left may be dearer or cheaper than the others.
# The first runs are slow besides, since they are watched.
_MOST_SPEED_UP = 2.0
_MOST_SLOW_DOWN = 1.4
_LEAST_WORTH_SAYING = 60.0
_LONG_RUN_SECONDS = 180.0
_LEAST_LOOKS = 5
_LOOKS_KEPT = 15
_MAX_LINES_AT_ONCE = 10
_MAX_COMPARED = 2000


class Progress:
    """A line for each elimination and note and, on a terminal, a status line below them.

    With `wanted=None` it shows on a terminal only, and not for a run that is over at once.
    `idle_cores` are those that workers could use, for the advice on a long run.
    """

    def __init__(self, engine: Engine, wanted: bool | None, idle_cores: int = 0) -> None:
        self._engine = engine
        self._idle_cores = idle_cores
        self._wanted = wanted
        if wanted is not None:
            self._wanted = bool(wanted)
        self._on_terminal = sys.stderr is not None and sys.stderr.isatty()
        self._refreshed = time.monotonic()
        self._least_seconds_to_warn = _LONG_RUN_SECONDS
        self._status: Live | None = None
        self._follow(engine.ledger)

    def _follow(self, ledger: Ledger) -> None:
        """Measure a run from where it now stands."""
        self._ledger = ledger
        self._started = time.monotonic()
        self._measured = self._started, ledger.total
        self._all_started = False
        self._paces: deque[float] = deque(maxlen=_LOOKS_KEPT)
        """The seconds for each observation, between each of the latest looks and the next."""
        self._forecast: Outlook | None = None
        """Of the whole run's time, in seconds."""
        self._next_forecast = 0.0
        self._events_shown = len(ledger.events)
        self._holding_up = ""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._wanted or self._status is not None:
            self._show_events()
        if self._status is not None:
            self._status.stop()

    def refresh(self) -> bool:
        """Catch up with the run if it is time to, and say whether it was."""
        if self._ledger is not self._engine.ledger:
            # The run has started over, and its first notes say why.
            self._follow(self._engine.ledger)
            self._events_shown = 0
        now = time.monotonic()
        if self._wanted is False or now - self._refreshed < _REFRESH_SECONDS:
            return False
        self._refreshed = now
        self._measure_pace(now)
        self._renew_forecast(now)
        if self._on_terminal:
            self._show_status()
        if self._on_terminal or self._wanted:
            self._show_events()
        return True

    def _show_events(self) -> None:
        events = self._ledger.events[self._events_shown :]
        self._events_shown += len(events)
        lines = [
            str(event)
            for event in events
            if isinstance(event, Note) or (isinstance(event, Elimination) and event.stage)
        ]
        metric = _holding_up(self._ledger)
        if self._status is None and metric != self._holding_up:
            self._holding_up = metric
            if metric:
                lines.append(f"Waiting for {metric}.")
        hidden = len(lines) - _MAX_LINES_AT_ONCE
        if hidden > 1:
            lines[:hidden] = [f"... {hidden:,} more ..."]
        for line in lines:
            if self._status is None:
                print(line, file=sys.stderr)
            else:
                self._status.console.out(line, highlight=False)

    def _show_status(self) -> None:
        from rich.console import Console
        from rich.live import Live
        from rich.text import Text

        if self._status is None:
            # What a model prints to the same terminal goes above the status line.
            self._status = Live(
                console=Console(file=sys.stderr, markup=False, highlight=False, emoji=False),
                transient=True,
                auto_refresh=False,
                redirect_stdout=sys.stdout is not None and sys.stdout.isatty(),
            )
            self._status.start()
        ledger = self._ledger
        if ledger.settings.study is not None:
            # The end of the line may be cut off, so the count comes last.
            who = _holding_up(ledger) or "the first figures"
            parts = [self._time_in_all(), f"waiting for {who}", f"{ledger.total:,} observations"]
            line = " | ".join(filter(None, parts))
        else:
            line = self._race_status()
        self._status.update(Text(line, "bold", no_wrap=True, overflow="ellipsis"), refresh=True)

    def _time_in_all(self) -> str:
        if self._forecast is None or not is_firm(self._forecast):
            return ""
        return f"{span(self._forecast)} in all"

    def _race_status(self) -> str:
        ledger = self._ledger
        names = ledger.settings.names
        alive = ledger.alive.nonzero()[0]
        who = listing([names[i] for i in alive[:10]])
        if len(names) <= _MAX_COMPARED:
            run = Snapshot.of(ledger)
            if run.within < math.inf:
                who = question_of(run).standing()
        parts = [
            f"stage {ledger.stage:,}",
            f"{ledger.total:,} observations",
            self._time_in_all(),
            f"{len(alive):,} of {len(names):,} left: {who}",
        ]
        return " | ".join(filter(None, parts))

    def _measure_pace(self, now: float) -> None:
        ledger = self._ledger
        then, total_then = self._measured
        if ledger.total == total_then:
            return
        # Until every system has given something, the time goes into setting them up.
        if self._all_started:
            self._paces.append((now - then) / (ledger.total - total_then))
        self._measured = now, ledger.total
        one_at_a_time = not ledger.settings.objective.is_simulated
        self._all_started = one_at_a_time or bool(ledger.counts[ledger.alive].all())

    def _renew_forecast(self, now: float) -> None:
        if len(self._paces) < _LEAST_LOOKS or now < self._next_forecast:
            return
        self._next_forecast = now + _SECONDS_BETWEEN_FORECASTS
        counts = forecast.observations_to_come(self._engine)
        if counts is None:
            self._forecast = None
            return
        # One slow stretch is not the pace.
        pace = statistics.median(self._paces)
        elapsed = now - self._started
        self._forecast = Outlook(
            least=elapsed + pace * counts.least / _MOST_SPEED_UP,
            likely=elapsed + pace * counts.likely,
            most=elapsed + pace * counts.most * _MOST_SLOW_DOWN,
        )
        seconds_left = pace * counts.likely
        if seconds_left >= self._least_seconds_to_warn:
            self._least_seconds_to_warn = 10 * seconds_left
            self._warn(self._forecast, seconds_left)

    def _warn(self, seconds: Outlook, seconds_left: float) -> None:
        """Say that a run is likely to take long. This comes again if that grows tenfold."""
        how_long = "its end cannot be told yet"
        if is_firm(seconds):
            how_long = f"{span(seconds)} in all"
        elif seconds.least >= _LEAST_WORTH_SAYING:
            how_long = f"at least {duration(seconds.least)} in all, and perhaps far more"
        outcome = "says how good the leader is"
        if self._ledger.settings.study:
            outcome = "gives the table so far"
        sentences = [
            f"This run may take long: {how_long}.",
            shortcuts.best_of(self._engine, seconds_left, self._idle_cores),
            f"Ctrl-C stops the run and {outcome}; a timeout caps it.",
        ]
        logging.getLogger("seqsel").warning("%s", " ".join(filter(None, sentences)))


def is_firm(outlook: Outlook) -> bool:
    """Whether a range is narrow enough to be called a forecast."""
    return 0 < outlook.most <= _WIDEST_RANGE * outlook.least


def span(seconds: Outlook) -> str:
    """Write a range of times, as in "3 to 12 minutes"."""
    least = duration(max(seconds.least, 2))
    most = duration(max(seconds.most, 2))
    if least == most:
        return f"about {most}"
    unit = most.split()[1]
    return f"{least.removesuffix(' ' + unit)} to {most}"


def _holding_up(ledger: Ledger) -> str:
    """Name what keeps a `what_if` running, if anything."""
    look = forecast.latest_look(ledger)
    if look is None or look.needs.max() <= 1:
        return ""
    if look.least_run > look.stage:
        return "the least run"
    row = int(look.needs.argmax())
    metric = look.metrics[look.cells["need"][row].argmax()]
    if metric == UNNAMED:
        metric = "the value"
    return f"{label(metric)} of {label(look.systems[row])}"
