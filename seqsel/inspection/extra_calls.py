"""Calls of one design that are made as checks, and count for nothing."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from seqsel.adapters.replications import Replications
from seqsel.core.requests import Remark
from seqsel.core.seeds import Seeds
from seqsel.core.settings import Settings
from seqsel.inspection.results import Numbers, numbers_of
from seqsel.instruments import Caller, CarriedState, Seeding, Watch


class Outcome(NamedTuple):
    """What came of one call."""

    numbers: Numbers = ()
    error: BaseException | None = None
    seedings: tuple[Seeding, ...] = ()
    remark: Remark | None = None


@dataclass(frozen=True)
class ExtraCalls:
    """All that a check needs to call a design, in whichever process that is."""

    system: Replications
    settings: Settings
    seeds: Seeds
    caller: Caller
    state: CarriedState
    """What the design could reach before the first of these calls."""
    on_call: Callable[[], None]
    """Is told of each call, so that many slow ones do not pass for a model that hangs."""

    def plain(self, seed: int, model: Callable[[int], Any] | None = None) -> Outcome:
        """Make a plain call of the design, or of a `model` that calls it."""
        self.on_call()
        try:
            result = self.caller.plain(model or self.system.result, seed)
        except (Exception, SystemExit) as error:
            return Outcome(error=error)
        return Outcome(self.numbers_of(result))

    def watched(
        self,
        seed: int,
        watch: Watch,
        is_matched: bool = False,
        model: Callable[[int], Any] | None = None,
    ) -> Outcome:
        """Make a watched call of the design, or of a `model` that calls it."""
        self.on_call()
        run = self.caller.instrumented(model or self.system.result, seed, is_matched, watch)
        error = run.error or run.fault
        if error is not None:
            return Outcome(error=error)
        return Outcome(self.numbers_of(run.value), None, run.seedings, run.remark)

    def numbers_of(self, result: Any) -> Numbers:
        """Return the numbers in one of the design's results that decide."""
        return numbers_of(result, self.settings, skips=self.system.missing == "skip")
