"""`observe`: the items that a SimPy model appends to a list, as they come.

The model is run one event at a time, and its list is looked at after each, so it runs no further
than the observations need. A full look copes with whatever the model has done to the list, but is
slow. So for as long as the model only appends plain items, a short loop takes them instead.
"""

import logging
import math
from collections.abc import Callable, Collection, Generator, Iterator, Sized
from itertools import repeat
from typing import Any, Literal

from seqsel.adapters.left_out import LeftOut
from seqsel.adapters.lists import ListReader, Test, check_list
from seqsel.adapters.metric import Metric, check_metric
from seqsel.adapters.simulation import PATIENCE, Model, Simulation
from seqsel.core.customers import totalled
from seqsel.errors import InputError
from seqsel.instruments import clock, times
from seqsel.support import checks

Outputs = Sized | Callable[[], Sized]
_LEAST_EVENTS_BETWEEN_AUDITS = 16
_SHARE_OF_PATIENCE_TO_EXPLORE = 0.02


def observe(
    model: Model,
    outputs: Outputs,
    *,
    metric: Metric = None,
    ready: Test = None,
    where: Test = None,
    missing: Literal["error", "skip"] = "error",
    after: float = -math.inf,
    extend: bool = False,
    cycle: float | None = None,
    patience: int = PATIENCE,
) -> Iterator[Any]:
    """Return an iterator of each new item of `outputs`, running `model` just far enough for each.

    Args:
        model: A `simpy.Environment`, or a function without arguments that builds and runs one.
        outputs: The list that the model appends to, or a function that returns the current list.
        metric: To keep only one value of a record: its key or attribute, or a function.
        ready: For records that are filled in after they are appended: a function that says
            whether one is complete. They are still read in order, so each must become so.
        where: A function that says whether a complete record counts. Others are passed over.
        missing: With "skip", None and NaN are counted and passed over, and a field that a record
            lacks counts for nothing in that field alone.
        after: Leave out items that are recorded before this simulated time.
        extend: Run on past the last `until` of a model that runs itself, while it stays the same.
        cycle: The length of a day, week or year that the model works out from its clock. `Auto`
            then runs it for two of them at least.
        patience: Raise an error after this many events without an item. Under limits, a design
            that has had none at all by then is taken to serve nobody, and misses them.
    """
    simulation = Simulation(model, after, extend, cycle)
    checks.whole_number("patience", patience, 1)
    check_metric(metric)
    checks.one_of("missing", missing, ("error", "skip"))
    if not callable(outputs):
        check_list(outputs)
    for name, test in (("ready", ready), ("where", where)):
        if test is not None and not callable(test):
            raise InputError(f"{name} must be a function of a record, not {test!r}")
    reader = ListReader(metric, ready, where, skips=missing == "skip")
    return simulation.observations(_Observer(simulation, outputs, reader, patience).values())


class _ServesNobody(Exception):
    """A design that is tested against limits has yet to give an item, and is not waited for."""


class _Observer:
    """Looks at a list after each event, so that a value is read with the model as it then is."""

    def __init__(
        self, simulation: Simulation, outputs: Outputs, reader: ListReader, patience: int
    ) -> None:
        self._simulation = simulation
        self._reader = reader
        self._patience = patience
        self._outputs = outputs
        self._fetch: Callable[[], Sized] | None = None
        """Returns the current list, if the user gave a function in place of the list."""
        if callable(outputs):
            self._fetch = outputs
        self._given = 0
        """How many values have been yielded."""
        self._idle = 0
        """How many events there have been since the last value."""
        self._passed_over = 0
        """How many records since the last value did not count."""
        self._last_time = 0.0
        """The simulated time of the last value."""

    def values(self) -> Generator[Any, None, None]:
        """Yield the value of each new item.

        A design that is tested against limits may never give one. It then yields, without end, the
        totals of a run that had no customers, so that it misses the limits.
        """
        try:
            return (yield from self._items())
        except _ServesNobody as silence:
            advice = str(silence)
        opening = self._simulation.opening
        if not opening.is_exploring:
            logging.getLogger("seqsel").warning(
                "A design gave no observation up to time %s, so it is taken to serve nobody, and "
                "misses the limits. %s",
                self._simulation.at(),
                advice.partition(" If this design")[0],
            )
        assert opening.settings is not None
        yield from repeat(totalled([], opening.settings, skips=True))

    @property
    def _may_serve_nobody(self) -> bool:
        """Whether there has been no value yet, and the question can do without one."""
        settings = self._simulation.opening.settings
        return bool(settings and settings.limits and settings.keeps_empty_runs and not self._given)

    def _items(self) -> Generator[Any, None, None]:
        """Run the model, and yield each value that is recorded from the time `after` on."""
        simulation = self._simulation
        if self._fetch is None:
            self._reader.skip(self._outputs)
        elif not simulation.runs_itself:
            self._reader.skip(self._fetch())
        with simulation.pauses() as pauses:
            simulation.skips_missing = self._reader.skips
            self._reader.left_out = LeftOut(simulation)
            for _ in pauses:
                while True:
                    fresh = self._read()
                    if fresh and self._last_time == math.inf:
                        simulation.ending = "Its only events left were infinitely far off."
                        return
                    if self._last_time >= simulation.after:
                        self._given += len(fresh)
                        yield from fresh
                    if not self._can_run_freely():
                        break
                    yield from self._run_freely()
                if simulation.run_is_over:
                    simulation.horizon = self._given
        if (
            self._may_serve_nobody
            and not simulation.runs_itself
            and simulation.now > simulation.start
        ):
            raise _ServesNobody(simulation.ending)
        simulation.ending += self._advice_at_the_end()

    def _read(self) -> list[Any]:
        """Return the values that are new since the last look, whatever has happened to the list."""
        simulation = self._simulation
        reader = self._reader
        items = reader.items
        if self._fetch:
            items = self._fetch()
        seen = reader.seen
        fresh = []
        if items is not reader.items or len(items) != seen or simulation.run_is_over:
            fresh = reader.read(items, simulation.run_is_over)
            self._passed_over += max(0, reader.seen - seen)
            if reader.left_out and simulation.now < simulation.after:
                reader.left_out.start_again()
            if reader.kept is not None and reader.kept < self._given and not simulation.discarded:
                simulation.discarded = self._given
        reader.audit_if_due(simulation.opening.wanted)
        self._idle += 1
        if fresh:
            self._idle = 0
            self._passed_over = 0
            self._last_time = simulation.now
        elif self._idle > self._patience * _SHARE_OF_PATIENCE_TO_EXPLORE:
            self._check_patience()
        return fresh

    def _check_patience(self) -> None:
        is_spent = self._idle > self._patience
        if self._may_serve_nobody and (is_spent or self._simulation.opening.is_exploring):
            raise _ServesNobody(self._advice_on_silence())
        if is_spent:
            raise self._simulation.stalled(self._patience, self._advice_on_silence())

    def _can_run_freely(self) -> bool:
        items = self._reader.items
        return self._simulation.may_step and type(items) is list and len(items) == self._reader.seen

    def _run_freely(self) -> Generator[Any, None, None]:
        """Run events for as long as all they do to the list is to append a usual item.

        Nearly all of a run is spent here. Any other change, and the audit, are left to `_read`.
        """
        # The loop uses only local names, which are the quickest to look up.
        simulation = self._simulation
        reader = self._reader
        fetch = self._fetch
        step: Any = simulation.step
        env: Any = simulation.env
        items = reader.items
        seen = reader.seen
        last = reader.last
        now = self._last_time
        inf = math.inf
        events = min(self._patience, _LEAST_EVENTS_BETWEEN_AUDITS + seen // 2 + self._idle)
        kinds: Collection[type] = ()
        if simulation.now >= simulation.after:
            kinds = reader.plain_kinds
        are_dicts = dict in kinds
        taken = []
        copies = []
        try:
            for _ in repeat(None, events):
                step()
                if fetch is not None and fetch() is not items:
                    break
                if len(items) == seen:
                    continue
                seen += 1
                if len(items) != seen:
                    break
                item = items[-1]
                if type(item) not in kinds or items[-2] is not last:
                    break
                now = clock(env)
                if now == inf:
                    break
                if are_dicts:
                    copies.append(item.copy())
                taken.append(item)
                last = item
                yield item
            else:
                self._idle += events
        except Exception as error:
            simulation.raised = error
        if taken:
            reader.took(taken, copies or taken)  # A number is its own copy.
            self._given += len(taken)
            self._idle = 0
            self._last_time = times.as_number(now)

    def _advice_on_silence(self) -> str:
        unread = len(self._reader.items) - self._reader.seen
        if unread > self._passed_over:
            return _NEVER_READY
        if self._passed_over:
            return self._none_counts()
        return _ADVICE

    def _none_counts(self) -> str:
        if self._reader.skips:
            return _NONE_HAS_A_VALUE
        return _NONE_COUNTS

    def _advice_at_the_end(self) -> str:
        if self._passed_over and not self._given:
            return f" {self._none_counts()}"
        # A model whose list fell silent long before its end has most likely replaced that list.
        simulation = self._simulation
        last = max(self._last_time, simulation.start)
        fell_silent = self._fetch is None and last < (simulation.start + simulation.now) / 2
        if fell_silent or not (self._given or self._reader.seen):
            return f" It added nothing to the list after time {simulation.at(last)}. {_ADVICE}"
        return ""


_NEVER_READY = (
    "The next record never became ready=, and those after it wait for it. If some never get a "
    "value, let ready= hold for them too, and leave them out with where=."
)
_NONE_COUNTS = (
    "It added records, but where= held for none of them. If this design never serves those, leave "
    "it out."
)
_NONE_HAS_A_VALUE = (
    'It added records, but missing="skip" or where= passed over them all. Is the metric the right '
    "one? If this design never gives it a value, leave it out."
)
_ADVICE = (
    "Is this the list that it appends to? If it replaces the list, pass a function that "
    "returns the current one, such as `lambda: model.waits`. If this design serves nobody, "
    "leave it out."
)
