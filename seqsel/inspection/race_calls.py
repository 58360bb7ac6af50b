"""Make the calls of one design that count in the race.

Nearly all are plain, apart from matched draws. An instrument is never the model's fault: if a call
fails under one, and a plain call does not, the race goes on without that instrument.
"""

from collections.abc import Callable
from typing import Any, Protocol

from seqsel.adapters.replications import Replications
from seqsel.adapters.replicator import Refusal
from seqsel.core.requests import Remark
from seqsel.core.seeds import Seeds
from seqsel.core.settings import Settings
from seqsel.errors import SeqselError
from seqsel.inspection import wording
from seqsel.inspection.findings import Findings
from seqsel.inspection.results import Numbers, could_be_a_rare_event, numbers_of
from seqsel.inspection.watching import FIRST_WATCHED, Watching
from seqsel.instruments import Caller, Line, Run, Suspicion, Watch, pending, sites

FIRST_COMPARED = 5
"""If a generator starts alike in the first three runs, it must do so in this many to be fixed."""


class Memory(Protocol):
    """A store of one design's runs, which answers for those that it has and keeps new ones."""

    seconds_saved: float
    """How long the runs that it has given took when they were made."""

    def recall(self, seed: int, watch: Watch, warn: Callable[[str], None]) -> Run | None:
        """Return what a call would give, if that is known."""

    def result(self, seed: int, warn: Callable[[str], None]) -> Any:
        """Call the model, as `Replications.result` does."""

    def keep(self, seed: int, watch: Watch, run: Run) -> None:
        """Note that the latest call counts, and what was seen of it."""


class RaceCalls:
    """Calls a design, and keeps what the instruments saw.

    Args:
        watching: None if nothing is to be watched.
    """

    def __init__(
        self,
        system: Replications,
        settings: Settings,
        caller: Caller,
        findings: Findings,
        watching: Watching | None,
        memory: Memory | None = None,
    ) -> None:
        self.memory = memory
        self.warnings: dict[str, int] = {}
        """Each warning, like each note, has the position of the replication that gave cause."""
        self.notes: dict[str, int] = {}
        self.sources: dict[str, int] = {}
        """Where matched numbers were drawn, and the position of the first replication that did."""
        self.remarks: dict[int, Remark] = {}
        self.first_position = 0
        """The position of the first replication that is run. It is above 0 on resuming."""
        self._system = system
        self._settings = settings
        self._caller = caller
        self._findings = findings
        self._watching = watching
        self._is_matched = settings.crn == "matched"
        self._position = 0
        self._compared: list[tuple[Numbers, sites.Seedings]] = []
        if watching is not None:
            self.warnings = dict.fromkeys(system.doubts, 0)

    def __call__(self, seed: int, position: int) -> Any:
        """Return the design's result for `seed`."""
        self._position = position
        watch = self._watch_at(position)
        if self.memory is None and not self._is_matched and not watch:
            return self._caller.plain(self._model, seed)
        run = None
        if self.memory is not None:
            run = self.memory.recall(seed, watch, self.warn)
        if run is None:
            run = self._make(seed, watch)
        self._take_in(run, watch)
        return run.value

    def warn(self, text: str) -> None:
        """Add a warning that counts only if the replication under way is used."""
        self.warnings.setdefault(text, self._position)

    def recall_first(self, seeds: Seeds) -> None:
        """Learn from memory what the first runs showed, where another process is to make them."""
        if self.memory is None or self._watching is None:
            return
        for position in range(FIRST_WATCHED):
            run = self.memory.recall(seeds.at(position), Watch.SEEDS, warn=lambda text: None)
            if run is not None and run.remark is not None:
                self.remarks.setdefault(position, run.remark)

    def _make(self, seed: int, watch: Watch) -> Run:
        """Call the model, and give the run to any memory if it counts."""
        if not self._is_matched and not watch:
            run = Run(self._caller.plain(self._model, seed))
        else:
            run = self._caller.instrumented(self._model, seed, self._is_matched, watch)
        if run.fault is None and run.error is not None:
            run = self._after_error(run.error, seed, watch)
            watch = Watch.NOTHING
        if run.fault is not None:
            raise run.fault
        if self.memory is not None:
            self.memory.keep(seed, watch, run)
        return run

    def _model(self, seed: int) -> Any:
        if self.memory is not None:
            return self.memory.result(seed, self.warn)
        return self._system.result(seed, self.warn)

    def _watch_at(self, position: int) -> Watch:
        if self._watching is None:
            return Watch.NOTHING
        if self._compares_seeds(position):
            return self._findings.watch
        if position >= pending.READ:
            return Watch.NOTHING
        first = [self.remarks[early] for early in range(FIRST_WATCHED) if early in self.remarks]
        if len(first) < FIRST_WATCHED:
            # Another process has made those, and the controller will drop what it has no use for.
            return min(self._watching.at(position, None), self._findings.watch)
        return min(self._watching.at(position, first), self._findings.watch)

    def _compares_seeds(self, position: int) -> bool:
        """Whether a replication is the next of those that are compared, to find a fixed seed."""
        count = position - self.first_position
        if count != len(self._compared) or count >= FIRST_COMPARED or self._system.constant_ok:
            return False
        if self._findings.watch < Watch.SEEDS:
            return False
        return count < FIRST_WATCHED or bool(self._fixed_lines())

    def _take_in(self, run: Run, watch: Watch) -> None:
        """Keep what the instruments saw of a run."""
        position = self._position
        for place in run.places:
            self.sources[place] = min(position, self.sources.get(place, position))
        if position < pending.READ and run.remark is not None:
            self.remarks[position] = run.remark
        if watch is Watch.SEEDS and self._watching and self._compares_seeds(position):
            skips = self._system.missing == "skip"
            self._compared.append((numbers_of(run.value, self._settings, skips), run.seedings))
            if len(self._compared) == FIRST_COMPARED:
                self._report_fixed_seeds()

    def _fixed_lines(self) -> list[Line]:
        return sites.fixed_lines([seedings for _, seedings in self._compared])

    def _report_fixed_seeds(self) -> None:
        """Warn of a seed that is fixed inside the model; refuse it if it makes all runs alike."""
        lines = self._fixed_lines()
        results = {numbers for numbers, _ in self._compared}
        are_alike = len(results) == 1 and not could_be_a_rare_event(results.pop())
        draws_vary = sites.draws_vary([seedings for _, seedings in self._compared])
        if lines and are_alike and not draws_vary and not self._findings.varies:
            raise Refusal(wording.refusal(self._system, lines))
        for finding in wording.fixed_seeds(lines):
            self.warn(wording.never_sampled(finding, self._system.seed_advice(lines)))

    def _after_error(self, error: BaseException, seed: int, watch: Watch) -> Run:
        """Raise an error that is the model's own. Otherwise return a run without the instrument."""
        if isinstance(error, SeqselError) or not self._is_due_to_instruments(seed, watch):
            raise error
        trouble = f"raised {wording.in_one_line(error)}"
        if watch:
            run = self._caller.instrumented(self._model, seed, self._is_matched, Watch.NOTHING)
            if run.error is None:
                self._watching = None
                note = wording.not_watched(trouble, wording.ALL_THAT_IS_WATCHED)
                self.notes[note] = self._position
                return run
        if not self._is_matched:
            raise error
        raise Suspicion(
            f"With matched random numbers the model {trouble}, as a plain call with the same seed "
            "does not. If that is a rare fault of its own, `.repeat"
            f"({seed})` on the design shows it."
        )

    def _is_due_to_instruments(self, seed: int, watch: Watch) -> bool:
        """Whether a plain call succeeds, and the call that failed then fails again."""
        try:
            self._caller.plain(self._model, seed)
        except (Exception, SystemExit):
            return False
        again = self._caller.instrumented(self._model, seed, self._is_matched, watch)
        return again.error is not None
