"""Run scenarios until their intervals are of a given width (Chow and Robbins 1965).

The least run, the warm-up and the variances are those of Auto. All running scenarios are at one
stage. Each stops once its own intervals are tight enough, and the baseline stops when the last of
them does. Stopping hangs on the widths alone and not on the means, so a plain t interval serves.
"""

import copy
import math
from dataclasses import dataclass

import numpy as np

from seqsel.core import records, tuning
from seqsel.core.events import DRIFT, Elimination, Note, Stop, Warmup
from seqsel.core.observations import NOTHING
from seqsel.core.requests import Past, Steps, Take
from seqsel.core.settings import Settings
from seqsel.core.study import Study
from seqsel.errors import InputError
from seqsel.procedures.auto.least_run import Wait, first_replications
from seqsel.procedures.base import Procedure
from seqsel.questions.what_if.scenarios import Scenarios
from seqsel.questions.what_if.taking_over import catch_up
from seqsel.support.arrays import Flags, Floats
from seqsel.support.text import label, listing

MOST_SCENARIOS = 2000
# The fewest replications that give an interval, so that Ctrl-C soon has a table to show.
_FIRST_LOOK = 2
_LEAST_GROWTH_IN_RUNS = 1.05
_VALUES_AT_ONCE = 1 << 21
# A slow start grows as an overloaded queue does, so growth must outlast so many least runs.
_LEAST_RUNS_OF_GROWTH = 4


@dataclass(frozen=True)
class ToPrecision(Procedure):
    """The procedure of `what_if`. `n0` is that of `Auto`."""

    n0: int = 0
    _takes_limits = True
    _takes_ratios = True

    def _check(self, settings: Settings, budget: int | None) -> None:
        if settings.study is None:
            raise InputError("ToPrecision selects nothing. Use what_if(), or `seqsel what-if`.")
        count = len(settings.names)
        if count > MOST_SCENARIOS:
            raise InputError(f"what_if() takes up to {MOST_SCENARIOS:,} scenarios, not {count:,}")

    def _steps(self, settings: Settings, budget: int | None) -> Steps[Stop]:
        assert settings.study is not None
        return _Run(settings, settings.study, self.n0).steps()

    def _take_over(self, settings: Settings, past: Past) -> Steps[Stop]:
        assert settings.study is not None
        return _Run(settings, settings.study, self.n0).after(past)


class _Run:
    """One run of `ToPrecision`."""

    def __init__(self, settings: Settings, study: Study, n0: int) -> None:
        self._settings = settings
        self._wait = Wait(settings, n0)
        self._running = Scenarios(settings, study)
        self._finished: list[int] = []
        self._still_owed = 1
        """What the least run lacked at the last look."""

    def after(self, past: Past) -> Steps[Stop]:
        """Go on from a trace that was written under other rules."""
        self._finished = yield from catch_up(self._running, self._settings, past)
        return (yield from self.steps())

    def steps(self) -> Steps[Stop]:
        """Take observations and look at the intervals, in turn, until no scenario is running."""
        running = self._running
        more = tuning.FINE_BATCHES
        if self._settings.iid:
            more = _FIRST_LOOK
        while running.systems:
            yield from self._extend(more)
            owed = yield from self._owed()
            if not owed:
                yield from self._drop_overloaded()
            if not running.systems:
                break
            yield from self._cut_warmup()
            self._still_owed = owed or self._watch()
            estimates = running.estimates(self._still_owed)
            yield estimates
            more = self._finish(estimates.needs)
            if owed:
                # Until a queue has had the time to form, a calm start proves nothing.
                for series in running.metrics.values():
                    series.ready[:] = False
        if not self._finished:
            text = "Every scenario is overloaded, so none has a steady state."
            return Stop(stage=running.length, status="unstable", text=text)
        return Stop(stage=running.length, status="done", headline="All is as precise as was asked.")

    def _extend(self, count: int) -> Steps[None]:
        """Take `count` more observations of each scenario, in blocks that fit in memory."""
        running = self._running
        most = max(1, _VALUES_AT_ONCE // (len(running.systems) * running.width))
        for start in range(0, count, most):
            yield from self._add_block(min(most, count - start))

    def _add_block(self, size: int) -> Steps[None]:
        """Take `size` more of each. If the budget or an output ends first, report on what came."""
        held = dict.fromkeys(self._running.systems, NOTHING)
        lacking = dict.fromkeys(held, size)
        while any(lacking.values()):
            if all(len(part) for part in held.values()):
                # A copy takes them, so that a run which goes on is as one that was never cut.
                trial = copy.deepcopy(self._running)
                trial.add_parts(held)
                trial.admit(longest_warmup=0)
                yield trial.estimates(self._still_owed)
            # A resumed run rebuilds those that owe nothing too, and so sees their backlogs.
            counts = dict.fromkeys(self._finished, 0) | lacking
            taken = yield Take(counts, whole=True, suffices=_has_any)
            held = {system: records.joined([part, taken[system]]) for system, part in held.items()}
            lacking = {system: size - len(part) for system, part in held.items()}
        self._running.add_parts(held)

    def _owed(self) -> Steps[int]:
        """Return how much of the least run is still to come."""
        running = self._running
        wait = self._wait
        if not self._settings.iid:
            return (yield from wait.remaining(running))
        if not (wait.n0 or wait.least_run):
            yield from wait.replications(running.systems, running.length)
        least = wait.n0
        if wait.least_run:
            least = wait.least_run.observations
        return max(0, max(least, first_replications(wait.n0)) - running.length)

    def _watch(self) -> int:
        """Return how much longer to wait for constant output to vary."""
        deciding = [series for series in self._running.metrics.values() if series.decides]
        constant = [
            series
            for series in deciding
            if not (series.jump or series.ranges.any() or series.limit)
        ]
        watch = tuning.WATCH
        if self._settings.iid:
            watch = tuning.WATCH_IN_RUNS
        if len(constant) < len(deciding) and not any(series.is_named for series in constant):
            # A zero may count a rare event. Dear replications are watched for less long.
            has_zeros = any(not series.means.any() for series in constant)
            if self._wait.n0 or not has_zeros:
                return 0
            least = self._wait.least_run
            if self._settings.iid and least:
                watch = min(watch, watch * least.observations // tuning.CHEAP_REPLICATIONS)
        return max(0, watch - self._running.length)

    def _drop_overloaded(self) -> Steps[None]:
        """Drop the scenarios whose backlog grows, or whose output has no steady state."""
        running = self._running
        reasons: dict[int, str] = {}
        if self._wait.least_run:
            backlogs = dict(self._wait.least_run.overloaded)
            for position, system in enumerate(running.systems):
                if system in backlogs:
                    reasons[position] = backlogs[system]
        unsteady = yield from self._unsteady()
        for key, flags in unsteady.items():
            what = label(repr(key))
            if key == records.UNNAMED:
                what = "its output"
            reason = f"{what} shows no steady state after {running.length:,} observations"
            for position in np.flatnonzero(flags).tolist():
                reasons.setdefault(position, reason)
        for position, reason in sorted(reasons.items()):
            yield Elimination(
                stage=running.length,
                system=running.names[position],
                by=None,
                mean=math.nan,
                by_mean=math.nan,
                allowance=0.0,
                basis={DRIFT: 0.0},
                reason=f"it is overloaded, or nearly so: {reason}",
            )
        if reasons:
            running.keep(np.delete(np.arange(len(running.systems)), list(reasons)))

    def _unsteady(self) -> Steps[dict[str, Flags]]:
        """Say, by metric, which scenarios have no steady state.

        A metric that was never steady in any scenario, while another metric was, is likely a clock
        or a running count. It is set aside with a warning, and drops no scenario.
        """
        patience = tuning.WATCH
        if self._wait.least_run:
            patience = _LEAST_RUNS_OF_GROWTH * self._wait.least_run.observations
        deciding = {key: series for key, series in self._running.metrics.items() if series.decides}
        unsteady = {key: series.unsteady(patience) for key, series in deciding.items()}
        never_steady = []
        for key, series in deciding.items():
            if series.ready.any() and not unsteady[key].all():
                series.was_steady = True
            if unsteady[key].all() and not series.was_steady:
                never_steady.append(key)
        if never_steady and any(series.was_steady for series in deciding.values()):
            for key in never_steady:
                deciding[key].is_set_aside = True
                del unsteady[key]
            text = (
                f"No scenario has a steady state in {listing(never_steady)}. Either all are "
                "overloaded, or that is a clock or a running count, which metric= can leave out."
            )
            yield Note(stage=self._running.length, text=text, warning=True)
        return unsteady

    def _cut_warmup(self) -> Steps[None]:
        running = self._running
        start = running.admit(self._wait.longest_warmup(running.objective.seen))
        if start > running.objective.start:
            running.cut(start)
            yield Warmup(
                stage=running.length,
                text=f"The first {start:,} observations were dropped as warm-up, by the MSER rule.",
                basis={"warm-up": start},
                dropped=start,
                systems=tuple(running.names),
                means=tuple(running.outputs[1].means.tolist()),
            )

    def _finish(self, needs: Floats) -> int:
        """Stop the scenarios that are precise; return the step to the next look.

        Args:
            needs: For each scenario, how many times its present length it seems to need.
        """
        running = self._running
        goes_on = needs > 1
        nearest = needs[goes_on].min(initial=np.inf)
        if running.baseline is not None:
            goes_on[running.baseline] = goes_on.any()
        if not goes_on.all():
            self._finished += np.compress(~goes_on, running.systems).tolist()
            running.keep(goes_on.nonzero()[0])
        least_growth = tuning.GROWTH
        if self._settings.iid:
            least_growth = _LEAST_GROWTH_IN_RUNS
        growth = min(max(nearest, least_growth), tuning.RENEWAL)
        return math.ceil(running.length * (growth - 1) - 1e-9)


def _has_any(taken: dict[int, Floats], _: object) -> bool:
    return any(len(part) for part in taken.values())
