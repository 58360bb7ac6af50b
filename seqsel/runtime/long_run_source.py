"""A system that gives its observations one after another, running in this process."""

import sys
from collections.abc import Iterable, Iterator, Sized
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np
import simpy

from seqsel.adapters import opening
from seqsel.adapters.simulation import Simulation
from seqsel.adapters.systems import System
from seqsel.core import faults, records
from seqsel.core.customers import totalled
from seqsel.core.settings import Name, Settings
from seqsel.core.usable import SCALAR_TYPES
from seqsel.errors import ModelError, ObservationError
from seqsel.instruments import Clocks, MatchedRun, StandIns
from seqsel.runtime.report import Report
from seqsel.runtime.source import Source
from seqsel.runtime.streams import Stream

_TO_WAIT = (
    "If the record is filled in later, tell observe() to wait with ready=. If some never have that "
    'field, as with a wait for each class of customer, missing="skip" passes over them for that '
    "metric alone. To count callers who hang up, use a field that all have, such as a "
    "true-or-false `in_time`."
)


class LongRunSource(Source):
    """Draws from an iterator. If an adapter runs a SimPy model for that, it reads the clocks.

    Args:
        stand_ins: If its random numbers are to be matched.
    """

    def __init__(
        self,
        name: Name,
        system: System,
        settings: Settings,
        stand_ins: StandIns | None,
        is_exploring: bool,
    ) -> None:
        super().__init__(name, settings, {})
        self.stream = Stream.of(name, settings)
        self.matched: MatchedRun | None = None
        if stand_ins is not None:
            self.matched = MatchedRun(stand_ins, self.stream.key.hex(), self.progress)
        self._system = system
        self._iterator: Iterator[Any] | None = None
        self._opening = opening.Opening(settings, is_exploring, self.progress, self._enrol)
        self._simulations: list[Simulation] = []
        """Those that began with its first observation. The clocks of the last one are read."""
        self._clocks: Clocks | None = None

    @property
    def environment(self) -> simpy.Environment | None:
        """The paused environment of its model, if it has one."""
        if not self._simulations:
            return None
        return self._simulations[-1].env

    def report(self) -> Report:
        sources: dict[str, int] = {}
        if self.matched is not None:
            sources = self.matched.streams.places
        if self._clocks is None:
            return Report(self.warnings, sources=sources)
        warnings = dict(self.warnings)
        for simulation in self._simulations:
            warnings |= simulation.warnings
        notes = {}
        if self._clocks.failure:
            text = f"Its timeouts and queues could not be read ({self._clocks.failure})."
            notes[text] = self._clocks.failed_at
        last = self._simulations[-1]
        readings = self._clocks.readings
        return Report(warnings, notes, sources, {}, readings, last.discarded, last.horizon)

    def close(self) -> None:
        super().close()
        iterator = self._iterator
        self._iterator = self.matched = self._clocks = None
        self._simulations.clear()
        if hasattr(iterator, "close"):
            # A system that is no longer needed cannot fail the run by how it tidies up.
            with suppress(Exception):
                iterator.close()  # type: ignore[union-attr]

    def _enrol(self, simulation: Simulation) -> None:
        self._simulations.append(simulation)
        self._clocks = Clocks(simulation.cycle, looks_inside=self._settings.checks)

    def _most_at_once(self) -> int:
        # The model must stand at exactly the count at which its clocks are due to be read.
        if self._clocks is None or not self._simulations[-1].is_running:
            return sys.maxsize
        return max(1, self._clocks.due - self.drawn)

    def _draw(self, count: int) -> None:
        super()._draw(count)
        if self._clocks is None or self.drawn < self._clocks.due:
            return
        simulation = self._simulations[-1]
        if simulation.is_running:
            self._clocks.read(simulation.env, self.drawn, simulation.records)

    def _extend(self, items: list[Any], count: int) -> None:
        try:
            if self.drawn:
                items.extend(islice(self._output(), count))
            else:
                with opening.told(self._opening):
                    items.extend(islice(self._output(), count))
        finally:
            self._refuse_if_unsound(items)

    def _refuse_if_unsound(self, items: list[Any]) -> None:
        """Keep only what came before any fault of the matching, and raise that."""
        if self.matched is None or self.matched.streams.fault is None:
            return
        streams = self.matched.streams
        del items[max(0, streams.sound_for - self.drawn) :]
        assert streams.fault is not None
        raise streams.fault

    def _output(self) -> Iterator[Any]:
        if self._iterator is None:
            self._iterator = self._open()
        if not self.drawn or self._skips_missing:
            return map(self._with_counts, self._iterator)
        return self._copied(self._iterator)

    @property
    def _skips_missing(self) -> bool:
        return any(simulation.skips_missing for simulation in self._simulations)

    def _with_counts(self, item: Any) -> Any:
        """Return a record in which what is lacking counts for nothing, if the adapter says so."""
        if not self._skips_missing or records.entries_of(item, self._settings.wanted) is None:
            return item
        return totalled(item, self._settings, skips=True)

    def _open(self) -> Iterator[Any]:
        output: Any = self._system
        if callable(output):
            rng = self.stream.generator()
            if self.matched is not None:
                rng = self.matched.generator(rng)
            output = output(rng)
        if isinstance(output, str | dict) or not isinstance(output, Iterable):
            raise ModelError(
                f"Its function returned {output!r:.60}, but must yield observations. For one long "
                "run, end it with `yield from seqsel.observe(env, outputs)`. For a model that runs "
                "to its end and returns one result, use seqsel.replications(fn)."
            )
        if isinstance(output, list | tuple) and set(map(type, output)) <= SCALAR_TYPES:
            return iter([list(output)])
        problem = faults.table_problem(output)
        if problem:
            raise ModelError(f"Its function returned {problem}")
        if hasattr(output, "__array__"):
            return iter([np.asanyarray(output).ravel()])
        return iter(output)

    def _advice_on_value(self, error: ObservationError) -> list[str]:
        if error.missing and self.environment is not None:
            return [_TO_WAIT]
        return []

    def _advice_on_ending(self) -> str:
        if isinstance(self._system, Sized):
            return "For output that is already recorded, seqsel.mcb() uses all that there is."
        for simulation in reversed(self._simulations):
            if simulation.ending:
                return simulation.ending
        if self.drawn == 1:
            return "For a model that gives one result a run, use seqsel.replications(fn)."
        return ""
