"""Let an exploration use the runs in a store, and add its own."""

from collections.abc import Callable, Sequence
from typing import Any

from seqsel.core.seeds import Seeds
from seqsel.core.settings import Name
from seqsel.inspection.extra_calls import ExtraCalls
from seqsel.questions.search.simulator import Block, Errand, Made, Order, Simulator
from seqsel.questions.search.space import Design
from seqsel.runtime.streams import seeds_of
from seqsel.store.shelves import FileShelf
from seqsel.store.store import Store, only_replications


class StoredSamples:
    """Without a `store`, it passes blocks on as they are."""

    def __init__(
        self, store: Store | None, simulator: Simulator, run_errand: Callable[[Errand], Any]
    ) -> None:
        self._store = store
        self._simulator = simulator
        self._run_errand = run_errand
        self._shelves: dict[Design, FileShelf] = {}
        self.reused = 0
        if store is not None:
            store.identify(only_replications(simulator.space.systems(simulator.examples)))

    def orders(self, blocks: Sequence[Block], travel: bool) -> list[Order]:
        """Return an order for each block. Those that are to `travel` carry their stored runs."""
        self._find_shelves([block.design for block in blocks])
        orders = []
        for block in blocks:
            shelf = self._shelves.get(block.design)
            if shelf is None or not travel:
                orders.append(Order(block, shelf))
            else:
                delivery = shelf.delivery(self._seeds(block), _positions(block), skips=False)
                orders.append(Order(block, delivery))
        return orders

    def take_in(self, block: Block, made: Made) -> None:
        """Store the runs that a worker has made, and count those that nobody had to."""
        shelf = self._shelves.get(block.design)
        if shelf is None:
            return
        for run in made.runs:
            shelf.put(run)
        self.reused += shelf.count_reused(self._seeds(block), _positions(block))

    def _find_shelves(self, designs: list[Design]) -> None:
        space = self._simulator.space
        new: dict[Name, Design] = {space.name(x): x for x in designs if x not in self._shelves}
        if self._store is None or not new:
            return

        def examine(name: Name, check: Callable[[ExtraCalls], Any]) -> Any:
            return self._run_errand(Errand(new[name], check))

        systems = only_replications(space.systems(new.values()))
        for name, shelf in self._store.shelves(systems, self._simulator.settings, examine).items():
            self._shelves[new[name]] = shelf

    def _seeds(self, block: Block) -> Seeds:
        name = self._simulator.space.name(block.design)
        return seeds_of(name, self._simulator.settings_for(name))


def _positions(block: Block) -> range:
    return range(block.start, block.start + block.length)
