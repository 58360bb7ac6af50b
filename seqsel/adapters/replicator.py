"""Make a system's replications.

Each one gets the seed of its position, so they can be made in any order and in any process. The
model is called with that seed, and what it returns is reduced to the totals that a question needs.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from seqsel.core.customers import totalled
from seqsel.core.observations import lacking
from seqsel.core.records import ONLY
from seqsel.core.seeds import Seeds
from seqsel.core.settings import Settings
from seqsel.core.short_blocks import ShortBlocks
from seqsel.core.usable import SCALAR_TYPES
from seqsel.errors import ModelError

_MOST_ATTEMPTS = 500


class Refusal(ModelError):
    """A fault of all of a system's replications, so that it is no help to repeat one of them."""


@dataclass(slots=True)
class Replication:
    """One observation, and what came with it."""

    value: Any
    passed_over: int = 0
    """How many runs without a value were made in its place first."""
    warning: str = ""


class Replicator:
    """Makes the replication at any position.

    Args:
        call: Runs the model, given a seed and the position, and returns its result.
        settings: The question, if a run draws from the system.
        skips: Whether a value that is lacking counts for nothing.
    """

    def __init__(
        self,
        seeds: Seeds,
        call: Callable[[int, int], Any],
        settings: Settings | None,
        skips: bool,
    ) -> None:
        self._seeds = seeds
        self._call = call
        self._settings = settings
        self._skips = skips
        self._short_lists = ShortBlocks()
        self.seed = 0
        """The seed of the latest call."""

    def make(self, position: int) -> Replication:
        """Return one replication."""
        for attempt in range(_MOST_ATTEMPTS):
            self.seed = self._seeds.at(position, attempt)
            result = self._call(self.seed, position)
            if not self._is_run_again(result):
                return self._total(result, position, attempt)
        raise Refusal(
            f"{_MOST_ATTEMPTS} replications in a row gave no value, so it almost never has one. "
            "Is the metric the right one? If so, make each run longer, or leave this system out."
        )

    def _is_run_again(self, result: Any) -> bool:
        """Whether a result is passed over, for a procedure that needs a value from every run."""
        if not self._skips:
            return False
        if self._settings is None:
            return all(lacking(result, ONLY))
        return not self._settings.keeps_empty_runs and all(lacking(result, self._settings.wanted))

    def _total(self, result: Any, position: int, passed_over: int) -> Replication:
        if self._settings is None:
            return Replication(result, passed_over)
        warning = ""
        if isinstance(result, list) and {*map(type, result)} <= SCALAR_TYPES:
            warning = self._short_lists.warning(np.array(result, dtype=float))
        total = totalled(result, self._settings, self._skips, position)
        return Replication(total, passed_over, warning)
