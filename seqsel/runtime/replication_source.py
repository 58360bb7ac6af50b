"""A system of replications, running in this process."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from seqsel.adapters import opening
from seqsel.adapters.replications import Replications
from seqsel.adapters.replicator import Refusal, Replicator
from seqsel.core import observations
from seqsel.core.requests import Remark
from seqsel.core.settings import Name, Settings
from seqsel.errors import InputError, ObservationError
from seqsel.inspection.race_calls import RaceCalls
from seqsel.runtime.report import Report
from seqsel.runtime.source import Source
from seqsel.runtime.streams import seeds_of

_TO_SKIP = (
    'If some have no value, missing="skip" (for a script, --missing skip) passes over them, for '
    "that metric alone."
)


class ReplicationSource(Source):
    """Its observations can be made in any order."""

    def __init__(
        self, name: Name, system: Replications, settings: Settings, calls: RaceCalls
    ) -> None:
        super().__init__(name, settings, calls.warnings)
        self._system = system
        self._calls = calls
        self._seeds = seeds_of(name, settings)
        self._replicator = Replicator(self._seeds, calls, settings, system.missing == "skip")

    @property
    def seconds_saved(self) -> float:
        if self._calls.memory is None:
            return 0.0
        return self._calls.memory.seconds_saved

    def report(self) -> Report:
        calls = self._calls
        return Report(calls.warnings, calls.notes, calls.sources, calls.remarks)

    def seek(self, position: int) -> None:
        """Go on from replication number `position`."""
        self.drawn = position
        self.values = observations.NOTHING
        self.position = 0
        self.end = None
        self._calls.recall_first(self._seeds)

    def skip(self, count: int) -> None:
        """Pass over the first `count` replications, which an earlier run has made."""
        self.seek(count)
        self._calls.first_position = count

    def _extend(self, items: list[Any], count: int) -> None:
        with opening.told(opening.ALONE):
            items.extend(self._copied(self._replications(count)))

    def _replications(self, count: int) -> Iterator[Any]:
        remarks = self._calls.remarks
        for position in range(self.drawn, self.drawn + count):
            replication = self._replicator.make(position)
            if replication.passed_over:
                remark = remarks.get(position, Remark())
                remarks[position] = replace(remark, missing=replication.passed_over)
            if replication.warning:
                self._calls.warn(replication.warning)
            yield replication.value

    def _advice_on_value(self, error: ObservationError) -> list[str]:
        attempt = self._calls.remarks.get(self.drawn, Remark()).missing
        seed = self._seeds.at(self.drawn, attempt)
        how_to_repeat = self._system.how_to_repeat(seed, self._is_matched, None)
        if error.missing:
            return [_TO_SKIP, how_to_repeat]
        return [how_to_repeat]

    def _advice_on_error(self, error: BaseException) -> str:
        if isinstance(error, Refusal | InputError):
            return ""
        return f"\n{self._system.how_to_repeat(self._replicator.seed, self._is_matched, error)}"

    @property
    def _is_matched(self) -> bool:
        return self._settings.crn == "matched"
