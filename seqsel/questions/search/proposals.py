"""Guess at better designs, by adding up what a step did in each option.

It works on *losses*, as `judge` defines them.
"""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from seqsel.questions.search.space import (
    EXCHANGE_RATES,
    Change,
    Design,
    Space,
    changed,
    differences,
)
from seqsel.support.arrays import Floats, Indices

_FRONT_KEPT, _FRONT_TRIED = 200, 2
_LOOKED_AT_FOR_EACH = 50


def ranking(losses: Floats) -> Indices:
    """Order designs by how far they miss the limits, then by objective, then by room to spare."""
    misses = np.maximum(losses[:, 1:], 0).sum(axis=1)
    misses[np.isnan(losses).any(axis=1)] = np.inf
    return np.lexsort((_strain(losses), losses[:, 0], misses))


def _strain(losses: Floats) -> Floats:
    """Return a smooth measure of how near the limits are, which the tightest dominates."""
    return np.asarray(np.logaddexp(0, np.nan_to_num(losses[:, 1:])).sum(axis=1))


class AdditiveModel:
    """The effects of changes to a `centre`, fitted to the `losses` of it and of those `polled`."""

    def __init__(
        self, space: Space, centre: Design, polled: Sequence[Design], losses: Floats
    ) -> None:
        self._space, self._centre, self._base = space, centre, losses[0]
        gains = losses[1:] - losses[0]
        usable = np.flatnonzero(~np.isnan(gains).any(axis=1)).tolist()
        moves = [differences(centre, polled[row]) for row in usable]
        self._changes = sorted({change for move in moves for change in move})
        columns = {change: column for column, change in enumerate(self._changes)}
        made = np.zeros((len(moves), len(columns)))
        for row, move in enumerate(moves):
            made[row, [columns[change] for change in move]] = 1.0
        self._effects = np.linalg.lstsq(made, gains[usable], rcond=1e-9)[0]

    def combinations(self) -> list[Design]:
        """Return a few designs that make many changes at once, some bolder than others."""
        path = list(self._greedy_path())
        found = [path[(len(path) - 1) >> halvings] for halvings in range(len(path).bit_length())]
        return found + (self.trade_offs() if len(self._base) > 1 else [])

    def pairs(self, count: int) -> list[Design]:
        """Return the most promising changes of two options, of which one may go further."""
        moves = (move for move, _ in self._moves(EXCHANGE_RATES) if len(move) == 2)
        designs = (changed(self._centre, x) for x in islice(moves, _LOOKED_AT_FOR_EACH * count))
        return list(islice(filter(self._space.is_allowed, designs), count))

    def _moves(
        self, rates: Sequence[int], only_gains: bool = False
    ) -> Iterator[tuple[list[Change], Floats]]:
        """Yield each change of one or two options with its effect, from the best down."""
        found = [
            (further, rate * effect, rate)
            for rate in rates
            for change, effect in zip(self._changes, self._effects, strict=True)
            if (further := self._space.stretched(self._centre, change, rate))
        ]
        # Pairing with a change of nothing gives the single ones, and staying put comes first.
        changes, effects, times = zip(((-1, 0), 0 * self._base, 1), *found, strict=True)
        options, table = np.array(changes)[:, 0], np.array(effects)
        first, second = np.triu_indices(len(changes))
        kept = (options[first] != options[second]) & (np.array(times)[first] == 1) | (second == 0)
        first, second = first[kept], second[kept]
        sums = table[first] + table[second]
        for row in ranking(self._base + sums).tolist():
            if only_gains and not row:
                return
            yield [changes[i] for i in (first[row], second[row]) if i], sums[row]

    def _greedy_path(self) -> Iterator[Design]:
        """Make the best moves one after another, as far as each is allowed and still helps."""
        design, losses, used = self._centre, self._base, set[int]()
        for move, effect in self._moves([1], only_gains=True):
            if not used.isdisjoint(option for option, _ in move):
                continue
            helps = ranking(np.array([losses, losses + effect]))[0]
            if helps and self._space.is_allowed(moved := changed(design, move)):
                design, losses = moved, losses + effect
                used.update(option for option, _ in move)
                yield design

    def trade_offs(self) -> list[Design]:
        """Solve the knapsack problem of spending the limits' room where it saves most.

        Option by option, it keeps the designs that no other beats in both objective and strain.
        """
        designs, losses = np.array([self._centre]), self._base[None]
        for option in range(len(self._centre)):
            own = [i for i, change in enumerate(self._changes) if change[0] == option]
            places = [self._centre[option], *(self._changes[i][1] for i in own)]
            designs = np.tile(designs, (len(places), 1))
            designs[:, option] = np.repeat(places, len(losses))
            losses = np.concatenate([losses, *(losses + self._effects[i] for i in own)])
            strain = _strain(losses)
            order = np.lexsort((strain, losses[:, 0]))
            least_before = np.minimum.accumulate(np.append(np.inf, strain[order]))[:-1]
            front = order[strain[order] < least_before]
            front = front[:: 1 + len(front) // _FRONT_KEPT]
            designs, losses = designs[front], losses[front]
        ranked = map(tuple, designs[ranking(losses)].tolist())
        return list(islice(filter(self._space.is_allowed, ranked), _FRONT_TRIED))
