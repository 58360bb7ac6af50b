"""Intervals of a fixed width (Chow and Robbins 1965), on Auto's least run, warm-up and variances.

All running scenarios are at one stage. Each stops once its own intervals are tight enough, and the
baseline when the last of them does. That hangs on widths alone, so the t interval needs no raising.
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
    _takes_limits = _takes_ratios = True

    def _check(self, settings: Settings, budget: int | None) -> None:
        if settings.study is None:
            raise InputError("ToPrecision selects nothing. Use what_if(), or `seqsel what-if`.")
        if (k := len(settings.names)) > MOST_SCENARIOS:
            raise InputError(f"what_if() takes up to {MOST_SCENARIOS:,} scenarios, not {k:,}")

    def _steps(self, settings: Settings, budget: int | None) -> Steps[Stop]:
        assert settings.study is not None
        return _Run(settings, settings.study, self.n0).steps()

    def _take_over(self, settings: Settings, past: Past) -> Steps[Stop]:
        assert settings.study is not None
        return _Run(settings, settings.study, self.n0).after(past)


class _Run:
    def __init__(self, settings: Settings, study: Study, n0: int) -> None:
        self._settings, self._wait = settings, Wait(settings, n0)
        self._running = Scenarios(settings, study)
        self._finished: list[int] = []
        self._still_owed = 1
        """What the least run lacked at the last look."""

    def after(self, past: Past) -> Steps[Stop]:
        """Go on from a trace that was written under other rules."""
        self._finished = yield from catch_up(self._running, self._settings, past)
        return (yield from self.steps())

    def steps(self) -> Steps[Stop]:
        running = self._running
        more = _FIRST_LOOK if self._settings.iid else tuning.FINE_BATCHES
        while running.systems:
            yield from self._extend(more)
            if not (owed := (yield from self._owed())):
                yield from self._drop_overloaded()
            if running.systems:
                yield from self._cut_warmup()
                self._still_owed = owed or self._watch()
                yield (estimates := running.estimates(self._still_owed))
                more = self._finish(estimates.needs)
                # Until a queue has had the time to form, a calm start proves nothing.
                for series in running.metrics.values() if owed else ():
                    series.ready[:] = False
        if not self._finished:
            text = "Every scenario is overloaded, so none has a steady state."
            return Stop(stage=running.length, status="unstable", text=text)
        return Stop(stage=running.length, status="done", headline="All is as precise as was asked.")

    def _extend(self, count: int) -> Steps[None]:
        """Take `count` more of each. If the budget or an output ends first, report on what came."""
        running = self._running
        most = max(1, _VALUES_AT_ONCE // (len(running.systems) * running.width))
        for size in [most] * (count // most) + [count % most] * bool(count % most):
            held = dict.fromkeys(running.systems, NOTHING)
            while any((counts := {i: size - len(x) for i, x in held.items()}).values()):
                if min(map(len, held.values())):
                    # A copy takes them, so that a run which goes on is as one that was never cut.
                    (trial := copy.deepcopy(running)).add_parts(held)
                    trial.admit(longest_warmup=0)
                    yield trial.estimates(self._still_owed)
                # A resumed run rebuilds those that owe nothing too, and so sees their backlogs.
                counts = dict.fromkeys(self._finished, 0) | counts
                taken = yield Take(
                    counts, whole=True, suffices=lambda x, _: any(map(len, x.values()))
                )
                held = {i: records.joined([values, taken[i]]) for i, values in held.items()}
            running.add_parts(held)

    def _owed(self) -> Steps[int]:
        """Return how much of the least run is still to come."""
        running, wait, n = self._running, self._wait, self._running.length
        if not self._settings.iid:
            return (yield from wait.remaining(running))
        if not (wait.n0 or wait.least_run):
            yield from wait.replications(running.systems, n)
        least = wait.least_run.observations if wait.least_run else wait.n0
        return max(0, max(least, first_replications(wait.n0)) - n)

    def _watch(self) -> int:
        """Return how much longer to wait for constant output to vary."""
        deciding = [each for each in self._running.metrics.values() if each.decides]
        still = [each for each in deciding if not (each.jump or each.ranges.any() or each.limit)]
        least, iid = self._wait.least_run, self._settings.iid
        watch = tuning.WATCH_IN_RUNS if iid else tuning.WATCH
        if len(still) < len(deciding) and not any(each.is_named for each in still):
            # A zero may count a rare event. Dear replications are watched for less long.
            has_zeros = any(not each.means.any() for each in still)
            if self._wait.n0 or not has_zeros:
                return 0
            if iid and least:
                watch = min(watch, watch * least.observations // tuning.CHEAP_REPLICATIONS)
        return max(0, watch - self._running.length)

    def _drop_overloaded(self) -> Steps[None]:
        running, least = self._running, self._wait.least_run
        backlogs = dict(least.overloaded if least else ())
        reasons = {running.systems.index(i): backlogs[i] for i in running.systems if i in backlogs}
        for key, flags in (yield from self._unsteady()).items():
            what = "its output" if key == records.UNNAMED else label(repr(key))
            reason = f"{what} shows no steady state after {running.length:,} observations"
            reasons = dict.fromkeys(flags.nonzero()[0].tolist(), reason) | reasons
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
        """Say, by metric, which scenarios have no steady state. One that none has is set aside."""
        metrics, least = self._running.metrics, self._wait.least_run
        patience = _LEAST_RUNS_OF_GROWTH * least.observations if least else tuning.WATCH
        found = {key: each.unsteady(patience) for key, each in metrics.items() if each.decides}
        for key in found:
            metrics[key].was_steady |= bool(metrics[key].ready.any() and not found[key].all())
        hopeless = [
            key for key, flags in found.items() if flags.all() and not metrics[key].was_steady
        ]
        if hopeless and any(metrics[key].was_steady for key in found):
            for key in hopeless:
                metrics[key].is_set_aside = True
                del found[key]
            text = (
                f"No scenario has a steady state in {listing(hopeless)}. Either all are "
                "overloaded, or that is a clock or a running count, which metric= can leave out."
            )
            yield Note(stage=self._running.length, text=text, warning=True)
        return found

    def _cut_warmup(self) -> Steps[None]:
        running, least = self._running, self._wait.least_run
        longest = 0 if self._settings.warmup is not None else running.objective.seen // 2
        if least and least.horizon:
            longest = min(longest, least.horizon // 2)
        if (start := running.admit(longest)) > running.objective.start:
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
        """Stop the scenarios that are precise; return the step to the next look."""
        running = self._running
        goes_on = needs > 1
        nearest = needs[goes_on].min(initial=np.inf)
        if running.baseline is not None:
            goes_on[running.baseline] = goes_on.any()
        if not goes_on.all():
            self._finished += np.compress(~goes_on, running.systems).tolist()
            running.keep(goes_on.nonzero()[0])
        least = _LEAST_GROWTH_IN_RUNS if self._settings.iid else tuning.GROWTH
        return math.ceil(running.length * (min(max(nearest, least), tuning.RENEWAL) - 1) - 1e-9)
