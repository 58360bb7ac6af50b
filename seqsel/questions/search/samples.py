"""Keep all that an exploration has simulated, so that nothing is simulated twice."""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy import special

from seqsel.errors import ModelError
from seqsel.questions.search.allowance import Allowance
from seqsel.questions.search.failures import stop_if_most_fail
from seqsel.questions.search.simulator import Block, Errand, Made, Order, Simulator
from seqsel.questions.search.space import Design
from seqsel.questions.search.stored_samples import StoredSamples
from seqsel.runtime.parallel.pool import Pool
from seqsel.runtime.watchdog import Watchdog
from seqsel.store.store import Store
from seqsel.support.arrays import Floats
from seqsel.support.text import label, listing
from seqsel.trace.progress_file import ProgressFile

_LONGEST_BLOCK = 8
_BLOCK_SECONDS = 0.5
"""A block is made in one go, so it is what a kill can lose, and what Ctrl-C has to wait for."""
_TRIED_TO_GIVE_UP = 64
"""Designs. Among fewer, most may fail only because a descent has begun in the wrong place."""


class BudgetSpent(Exception):
    """The budget, or the time, cannot pay for the next samples."""


class Samples:
    """Every design's samples, of which the same number has the same seed."""

    def __init__(
        self,
        simulator: Simulator,
        file: ProgressFile | None,
        allowance: Allowance,
        store: Store | None = None,
    ) -> None:
        self._simulator = simulator
        self._space = simulator.space
        self._file = file
        self._allowance = allowance
        self._spent_elsewhere = 0
        self._keeps_back = False
        self._stored = StoredSamples(store, simulator, self._run_errand)
        self.length = simulator.sample_length
        self._at_hand: dict[Design, dict[int, Floats]] = defaultdict(dict)
        """By number: those that are saved or have just come, and are not yet part of a series."""
        self._errors: dict[Design, dict[int, ModelError]] = defaultdict(dict)
        """By number: those that could not be made."""
        self.series: dict[Design, Floats] = {}
        self.observations = 0
        """The total that counts against the budget."""
        self.seconds_each = 0.0
        """How long the model has taken for a sample, on average; 0 before it has run."""
        self._made = 0
        self._tasks: Sequence[Order | Errand] = ()
        self.on_progress: Callable[[], None] = lambda: None
        if file is not None:
            self._read(file)

    @contextmanager
    def simulating(
        self, workers: Any, spent_elsewhere: int = 0, keeps_back: bool = False
    ) -> Iterator[None]:
        """Have processes at hand. They start when they are first needed.

        Args:
            spent_elsewhere: The observations of the races so far.
            keeps_back: Whether to leave enough of the allowance for a closing race.
        """
        self._spent_elsewhere = spent_elsewhere
        self._keeps_back = keeps_back
        if workers is None:
            workers = 1
        self._watchdog = Watchdog(may_abort=True, activity=self._activity)
        with Pool(self._simulator, workers) as self._pool, self._watchdog:
            yield
        if self._watchdog.interrupted:
            raise KeyboardInterrupt

    def is_of_this_model(self) -> bool:
        """Make the first of the saved samples again, since the file does not hold the model."""
        for design, saved in list(self._at_hand.items())[:1]:
            number = min(saved)
            again = self._simulate(Block(design, number, 1)).table
            return len(again) == 1 and bool(np.allclose(again, saved[number], rtol=1e-9, atol=0))
        return True

    def save_one(self, design: Design) -> None:
        """Give a file that has no samples one, by which a later call can tell the model."""
        if self._file and not self._at_hand:
            table = self._simulate(Block(design, 0, 1)).table
            if len(table):
                self._file.add(["samples", design, 0, table.tolist()])

    @property
    def versioned_names(self) -> list[str]:
        """The user's objects that were put back, after a design changed them in this process."""
        return self._simulator.versioned_names

    @property
    def reused(self) -> int:
        """How many samples have come from a store."""
        return self._stored.reused

    @property
    def affordable(self) -> float:
        """How many more samples the allowance can pay for."""
        left = self._allowance.left(self.observations + self._spent_elsewhere, self._keeps_back)
        if math.isinf(left):
            return left
        return left // self.length

    def learn_pace(self, design: Design) -> None:
        """Time one sample, which does not count."""
        self._take_in_pace(self._simulate(Block(design, 0, 1)))

    def size(self, design: Design) -> int:
        """Return how many samples a design has."""
        return len(self.series.get(design, ()))

    def estimates(self, designs: Sequence[Design], size: int) -> tuple[Floats, Floats]:
        """Return the estimands on `size` samples, by design; and by sample, their errors.

        An estimate is NaN where there was nothing to count, or the design has failed.
        """
        self._extend(designs, size)
        table = np.zeros((len(designs), size, 2, len(self._simulator.settings.estimands)))
        for row, design in enumerate(designs):
            if design not in self._space.failed:
                table[row] = self.series[design][:size]
        return ratio_estimates(table[:, :, 0], table[:, :, 1])

    def stop_if_most_fail(self) -> None:
        """Raise the first error if most designs have failed."""
        failed = self._space.failed
        stop_if_most_fail(failed, len(self.series.keys() | failed.keys()))

    def _read(self, file: ProgressFile) -> None:
        for entry in file.entries:
            if entry[0] == "samples":
                _, design, start, table = entry
                self._at_hand[tuple(design)].update(enumerate(np.array(table), start))

    def _extend(self, designs: Sequence[Design], size: int) -> None:
        lacking = [x for x in designs if self.size(x) < size and x not in self._space.failed]
        if not lacking:
            return
        left = self.affordable
        affordable = {}
        for design in dict.fromkeys(lacking):
            count = int(max(0, min(size - self.size(design), left)))
            affordable[design] = self.size(design) + count
            left -= count
        try:
            self._make(list(self._blocks_up_to(affordable)))
        finally:
            for design, end in affordable.items():
                self._take_in(design, end)
        if len(self._space.failed) + len(self.series) >= _TRIED_TO_GIVE_UP:
            self.stop_if_most_fail()
        if min(affordable.values()) < size:
            raise BudgetSpent

    def _blocks_up_to(self, ends: dict[Design, int]) -> Iterator[Block]:
        longest = 1
        if self.seconds_each:
            longest = int(np.clip(_BLOCK_SECONDS / self.seconds_each, 1, _LONGEST_BLOCK))
        for design, end in ends.items():
            start = self.size(design)
            while start < end and start in self._at_hand.get(design, ()):
                start += 1
            for first in range(start, end, longest):
                yield Block(design, first, min(longest, end - first))

    def _make(self, blocks: list[Block]) -> None:
        orders = self._stored.orders(blocks, travel=self._pool.parcel is not None)
        for position, made in self._outcomes(orders):
            design, start, _ = blocks[position]
            self._stored.take_in(Block(design, start, len(made.table)), made)
            self._at_hand[design].update(enumerate(made.table, start))
            if made.error is not None:
                self._errors[design][start + len(made.table)] = made.error
            self._take_in_pace(made)
            if self._file and len(made.table):
                self._file.add(["samples", design, start, made.table.tolist()])
            self.on_progress()
            if self.affordable <= 0:
                raise BudgetSpent  # These samples have taken longer than was thought.

    def _take_in_pace(self, made: Made) -> None:
        if not len(made.table):
            return
        self._made += len(made.table)
        self.seconds_each += (made.seconds - len(made.table) * self.seconds_each) / self._made
        self._allowance.seconds_each = self.seconds_each / self.length / self._pool.size

    def _take_in(self, design: Design, end: int) -> None:
        """Add a design's next samples to its series, as far as they are at hand."""
        at_hand = self._at_hand.get(design, {})
        rows = []
        number = self.size(design)
        while number < end and number in at_hand:
            rows.append(at_hand.pop(number))
            number += 1
        if rows:
            table = np.array(rows)
            self.series[design] = np.concatenate([self.series.get(design, table[:0]), table])
            self.observations += len(rows) * self.length
        if number < end and number in self._errors.get(design, ()):
            self._space.failed[design] = self._errors[design][number]

    def _simulate(self, block: Block) -> Made:
        """Make a block anew, whether or not it is stored."""
        [(_, made)] = self._outcomes([Order(block)])
        found: Made = made
        return found

    def _run_errand(self, errand: Errand) -> Any:
        [(_, found)] = self._outcomes([errand])
        return found

    def _outcomes(self, tasks: Sequence[Order | Errand]) -> Iterator[tuple[int, Any]]:
        self._tasks = tasks
        watchdog = self._watchdog
        try:
            watchdog.simulating = True
            for outcome in self._pool.outcomes(tasks, self._describe):
                watchdog.simulating = False
                watchdog.heard()
                yield outcome
                if watchdog.interrupted:
                    raise KeyboardInterrupt
                watchdog.simulating = True
        finally:
            watchdog.simulating = False

    def _activity(self) -> tuple[str, object]:
        """Name what is being waited for, and give a mark that moves as observations come."""
        if self._pool.parcel is None:
            name, mark = self._simulator.activity()
            return f"The design {label(name)}", mark
        tasks = dict(enumerate(self._tasks))
        running = [tasks[position] for position in self._pool.running() if position in tasks]
        names = list(dict.fromkeys(map(self._describe, running)))
        if not names:
            return "A design", time.monotonic()  # A cluster has no worker yet.
        if len(names) == 1:
            return f"The design {label(names[0])}", None
        return f"One of the designs {listing(names, between='; ')}", None

    def _describe(self, task: Order | Errand) -> str:
        if isinstance(task, Order):
            return self._space.name(task.block.design)
        return self._space.name(task.design)


def ratio_estimates(totals: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """Return estimates by design and estimand, and their errors by design, sample and estimand."""
    mean_counts = counts.mean(axis=1, keepdims=True)
    mean_counts[mean_counts <= 0] = np.nan
    means = totals.mean(axis=1, keepdims=True) / mean_counts
    return means[:, 0], (totals - means * counts) / mean_counts


def half_widths(errors: Floats, confidence: float) -> Floats:
    """Return those of Student's intervals, given the same as `standard_errors`."""
    quantile = float(special.stdtrit(errors.shape[1] - 1, (1 + confidence) / 2))
    return quantile * standard_errors(errors)


def standard_errors(errors: Floats) -> Floats:
    """Return those of some estimates, given the errors by design, sample and estimand."""
    if errors.shape[1] == 1:
        return np.full(errors[:, 0].shape, np.inf)
    return np.asarray(errors.std(axis=1, ddof=1) / np.sqrt(errors.shape[1]))
