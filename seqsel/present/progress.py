"""Show how a run is going, on standard error."""

import logging
import math
import statistics
import sys
import time
from collections import deque
from typing import TYPE_CHECKING, Self

import numpy as np

from seqsel.core.engine import Engine
from seqsel.core.events import Elimination, Estimates, Note
from seqsel.core.ledger import Ledger
from seqsel.core.records import UNNAMED
from seqsel.core.requests import Take
from seqsel.present.question import question_of
from seqsel.snapshot import Snapshot
from seqsel.support.text import label, listing, number

if TYPE_CHECKING:
    from rich.live import Live

_REFRESH_SECONDS = 0.2
_FORECAST_AFTER_SECONDS = 3.0
_LONG_RUN_SECONDS = 180.0
_LEAST_LOOKS = 5
_LOOKS_KEPT = 15
_MAX_LINES_AT_ONCE = 10
_MAX_COMPARED = 2000


class Progress:
    """A line for each elimination and note and, on a terminal, a status line below them.

    With `wanted=None` it shows on a terminal only, and not for a run that is over at once.
    """

    def __init__(self, engine: Engine, wanted: bool | None) -> None:
        self._engine = engine
        self._wanted = None if wanted is None else bool(wanted)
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
        self._to_come: deque[float] = deque(maxlen=_LEAST_LOOKS)
        self._events_shown = len(ledger.events)
        self._time_shown = self._holding_up = ""
        self._total_at_start = ledger.total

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
        if self._on_terminal:
            self._show_status()
        if self._on_terminal or self._wanted:
            self._show_events()
        self._forecast(now)
        return True

    def _show_events(self) -> None:
        events = self._ledger.events[self._events_shown :]
        self._events_shown += len(events)
        lines = [
            str(event)
            for event in events
            if isinstance(event, Note) or (isinstance(event, Elimination) and event.stage)
        ]
        if self._status is None and (metric := _holding_up(self._ledger)) != self._holding_up:
            self._holding_up = metric
            lines += [f"Waiting{self._time_left()} for {metric}."] * bool(metric)
        if (hidden := len(lines) - _MAX_LINES_AT_ONCE) > 1:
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
        if (ledger := self._ledger).settings.study is not None:
            # The end of the line may be cut off, so the count comes last.
            who = _holding_up(ledger) or "the first figures"
            line = f"Waiting{self._time_left()} for {who} | {ledger.total:,} observations"
        else:
            line = self._race_status()
        self._status.update(Text(line, "bold", no_wrap=True, overflow="ellipsis"), refresh=True)

    def _time_left(self) -> str:
        if not (done := self._ledger.total - self._total_at_start):
            return ""
        seconds = (time.monotonic() - self._started) / done * self._remaining(1)
        return f" about {duration(max(seconds, 2))} more"

    def _race_status(self) -> str:
        ledger, names = self._ledger, self._ledger.settings.names
        alive = ledger.alive.nonzero()[0]
        who = listing([names[i] for i in alive[:10]])
        if len(names) <= _MAX_COMPARED and (run := Snapshot.of(ledger)).within < math.inf:
            who = question_of(run).standing()
        return (
            f"stage {ledger.stage:,} | {ledger.total:,} observations{self._time_shown} | "
            f"{len(alive):,} of {len(names):,} left: {who}"
        )

    def _forecast(self, now: float) -> None:
        """Say early that a run is likely to take long, and again if that grows tenfold."""
        ledger, (then, total_then) = self._ledger, self._measured
        if ledger.total == total_then:
            return
        # Until every system has given something, the time goes into setting them up.
        if self._all_started:
            self._paces.append((now - then) / (ledger.total - total_then))
            self._to_come.append(self._remaining(1))
        self._measured = now, ledger.total
        one_at_a_time = not ledger.settings.objective.is_simulated
        self._all_started = one_at_a_time or bool(ledger.counts[ledger.alive].all())
        if len(self._paces) < _LEAST_LOOKS or now - self._started < _FORECAST_AFTER_SECONDS:
            return
        # One slow stretch is not the pace, and one bad estimate is not the outlook.
        pace, count = statistics.median(self._paces), min(self._to_come)
        if (seconds := pace * count) < self._least_seconds_to_warn:
            return
        self._least_seconds_to_warn = 10 * seconds
        self._time_shown = f" | about {duration(seconds)} more"
        metric = _holding_up(ledger)
        logging.getLogger("seqsel").warning(
            "This run may take long: about %s more, for some %s observations, as things stand.%s "
            "Ctrl-C stops the run and %s; a budget caps it.",
            duration(seconds),
            f"{float(f'{count:.2g}'):,.0f}",
            f" It is waiting for {metric}." if metric else self._advice_on_delta(seconds),
            "gives the table so far" if ledger.settings.study else "says how good the leader is",
        )

    def _remaining(self, widening: float) -> float:
        budget, count = self._engine.budget, _observations_to_come(self._engine, widening)
        return count if budget is None else min(count, budget - self._ledger.total)

    def _advice_on_delta(self, seconds: float) -> str:
        """Name a delta that would make the run quick, if delta is what makes it slow."""
        update, count = self._ledger.variances, self._remaining(1)
        delta = self._ledger.settings.delta if update is None else update.delta
        if delta is None or self._remaining(2) > 0.75 * count:
            return ""
        for widening in (factor * 10**power for power in range(12) for factor in (2, 5, 10)):
            if (shorter := seconds * self._remaining(widening) / count) < _LONG_RUN_SECONDS:
                break
        return (
            f" The cause is a delta that is small for this much noise: delta="
            f"{number(widening * delta)} in place of {number(delta)} would take about "
            f"{duration(max(shorter, 2))}."
        )


def _latest(ledger: Ledger) -> Estimates | None:
    events = reversed(ledger.events if ledger.settings.study else ())
    return next((event for event in events if isinstance(event, Estimates)), None)


def _holding_up(ledger: Ledger) -> str:
    """Name what keeps a `what_if` running, if anything."""
    if (look := _latest(ledger)) is None or look.needs.max() <= 1:
        return ""
    if look.least_run > look.stage:
        return "the least run"
    row = int(look.needs.argmax())
    metric = look.metrics[look.cells["need"][row].argmax()]
    return f"{'the value' if metric == UNNAMED else label(metric)} of {label(look.systems[row])}"


def _observations_to_come(engine: Engine, widening: float) -> float:
    """Return how many more observations are likely, were delta `widening` times what it is."""
    ledger, request, owed = engine.ledger, engine.request, sum(engine.owed.values())
    if look := _latest(ledger):
        # A series that has not settled is likely to need as long again.
        needs = np.nan_to_num(look.needs, posinf=2.0)
        baseline = [needs.max()] * (getattr(ledger.settings.study, "baseline", None) is not None)
        return max(owed, look.stage * float(np.maximum(np.append(needs, baseline) - 1, 0).sum()))
    if (update := ledger.variances) is None:
        # A first stage is the same for all systems, whatever delta is. A second goes with 1/delta².
        is_second = isinstance(request, Take) and (
            request.summed or len(set(request.counts.values())) > 1
        )
        return owed / widening**2 if is_second else owed
    index, means = ledger.settings.index, ledger.settings.sign * ledger.means()
    means[~ledger.alive] = np.nan
    rows, rivals = (
        means[[index[name] for name in side]] for side in (update.systems, update.rivals)
    )
    if np.isnan(rivals).all() or len(rows) < 2:
        return owed
    variances, delta = update.variances[:, np.nanargmax(rivals)], widening * update.delta
    # Most of the time goes to gaps near zero, and one that looks so is seldom that small.
    gaps = np.abs(np.nanmax(rivals) - rows) + np.sqrt(variances / ledger.stage)
    ends = update.h2 * variances / (delta * (2 * gaps + delta))
    if update.curve_error:
        z = update._boundary.edges(ledger.stage)[1].basis["z"]
        ends = np.minimum(ends, z**2 * variances / (gaps + delta) ** 2)
    stages = np.maximum(ends - ledger.stage, 0)
    # The leader runs for as long as its last rival.
    return owed + float(np.nansum(stages) + np.nanmax(stages))


def duration(seconds: float) -> str:
    units = (("years", 31_557_600), ("days", 86_400), ("hours", 3600), ("minutes", 60))
    unit, length = next((pair for pair in units if seconds >= 2 * pair[1]), ("seconds", 1))
    return f"{seconds / length:,.0f} {unit}"
