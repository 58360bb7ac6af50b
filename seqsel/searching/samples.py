"""Keep all that an exploration has simulated, so that nothing is simulated twice."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy import special

from seqsel.runtime.parallel.pool import Pool
from seqsel.searching.simulator import Block, Errand, Order, Simulator
from seqsel.searching.space import Design
from seqsel.searching.stored_samples import StoredSamples
from seqsel.store.store import Store
from seqsel.support.arrays import Floats
from seqsel.trace.progress_file import ProgressFile

_BLOCK = 8
"""The most samples that a worker makes in one go, and that a kill can lose."""


class BudgetSpent(Exception):
    """The budget cannot pay for the next samples."""


class Samples:
    """Every design's samples, of which the same number has the same seed."""

    def __init__(
        self,
        simulator: Simulator,
        file: ProgressFile | None,
        budget: int | None,
        store: Store | None = None,
    ) -> None:
        self._simulator = simulator
        self._file = file
        self.budget = budget
        self._stored = StoredSamples(store, simulator, self._run_errand)
        self.length = simulator.sample_length
        self._blocks: dict[Block, Floats] = {
            Block(tuple(entry[1]), entry[2], len(entry[3])): np.array(entry[3])
            for entry in (file.entries if file else ())
            if entry[0] == "samples"
        }
        """Those that are saved or have just come, and are not yet part of a design's series."""
        self.series: dict[Design, Floats] = {}
        self.observations = 0
        """The total that counts against the budget."""
        self.on_progress: Callable[[], None] = lambda: None

    @contextmanager
    def simulating(self, workers: Any) -> Iterator[None]:
        """Have processes at hand. They start when they are first needed."""
        with Pool(self._simulator, 1 if workers is None else workers) as self._pool:
            yield

    def is_of_this_model(self) -> bool:
        """Make the first of the saved samples again, since the file does not hold the model."""
        for block, saved in list(self._blocks.items())[:1]:
            again = self._first_of(block)
            return bool(np.allclose(again, saved[:1], rtol=1e-9, atol=0))
        return True

    def save_one(self, design: Design) -> None:
        """Give a file that has no samples one, by which a later call can tell the model."""
        if self._file and not self._blocks:
            table = self._first_of(Block(design, 0, 1))
            self._file.add(["samples", design, 0, table.tolist()])

    @property
    def versioned_names(self) -> list[str]:
        """The user's objects that were put back, after a design changed them in this process."""
        return self._simulator.versioned_names

    @property
    def reused(self) -> int:
        """How many samples have come from a store."""
        return self._stored.reused

    def size(self, design: Design) -> int:
        """Return how many samples a design has."""
        return len(self.series.get(design, ()))

    def estimates(self, designs: Sequence[Design], size: int) -> tuple[Floats, Floats]:
        """Return the estimands on `size` samples, by design; and by sample, their errors.

        An estimate is NaN where there was nothing to count.
        """
        self._extend(designs, size)
        table = np.array([self.series[design][:size] for design in designs])
        totals, counts = table[:, :, 0], table[:, :, 1]
        mean_counts = counts.mean(axis=1, keepdims=True)
        mean_counts[mean_counts <= 0] = np.nan
        means = totals.mean(axis=1, keepdims=True) / mean_counts
        return means[:, 0], (totals - means * counts) / mean_counts

    def _extend(self, designs: Sequence[Design], size: int) -> None:
        wanted = [
            Block(design, start, min(_BLOCK, size - start))
            for design in dict.fromkeys(designs)
            for start in range(self.size(design), size, _BLOCK)
        ]
        totals = np.cumsum([block.length for block in wanted]) * self.length
        left = np.inf if self.budget is None else self.budget - self.observations
        affordable = wanted[: int((totals <= left).sum())]
        new = [block for block in affordable if block not in self._blocks]
        try:
            orders = self._stored.orders(new, travel=self._pool.parcel is not None)
            for position, made in self._pool.outcomes(orders, self._describe):
                block = new[position]
                self._stored.take_in(block, made)
                self._blocks[block] = made.table
                if self._file:
                    self._file.add(["samples", block.design, block.start, made.table.tolist()])
                self.on_progress()
        finally:
            self._take_in(affordable)
        if len(affordable) < len(wanted):
            raise BudgetSpent

    def _take_in(self, blocks: Sequence[Block]) -> None:
        for block in blocks:
            if block in self._blocks and block.start == self.size(block.design):
                table = self._blocks.pop(block)
                earlier = self.series.get(block.design, table[:0])
                self.series[block.design] = np.concatenate([earlier, table])
                self.observations += block.length * self.length

    def _first_of(self, block: Block) -> Floats:
        """Simulate the first sample of a block, whether or not it is stored."""
        [(_, made)] = self._pool.outcomes([Order(block._replace(length=1))], self._describe)
        table: Floats = made.table
        return table

    def _run_errand(self, errand: Errand) -> Any:
        [(_, found)] = self._pool.outcomes([errand], self._describe)
        return found

    def _describe(self, task: Order | Errand) -> str:
        if isinstance(task, Order):
            return self._simulator.space.name(task.block.design)
        return self._simulator.space.name(task.design)


def half_widths(errors: Floats, confidence: float) -> Floats:
    """Return those of Student's intervals, given the same as `standard_errors`."""
    quantile = float(special.stdtrit(errors.shape[1] - 1, (1 + confidence) / 2))
    return quantile * standard_errors(errors)


def standard_errors(errors: Floats) -> Floats:
    """Return those of some estimates, given the errors by design, sample and estimand."""
    return np.asarray(errors.std(axis=1, ddof=1) / np.sqrt(errors.shape[1]))
