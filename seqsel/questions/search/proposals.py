"""Guess at better designs, by adding up what a step did in each option.

Designs that are a step from a centre have been simulated. If the effects of steps simply add up,
that tells how any combination of them would do, and the best guesses are worth simulating next.

It works on *losses*, as `judge` defines them: a row for each design, with the objective first and
then the distance from each limit, which is positive for a miss. Smaller is always better.
"""

from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import NamedTuple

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

_NO_OPTION = -1
_FRONT_KEPT = 200
_FRONT_TRIED = 2
_LOOKED_AT_FOR_EACH = 50


def ranking(losses: Floats) -> Indices:
    """Order designs by how far they miss the limits, then by objective, then by room to spare."""
    misses = np.maximum(losses[:, 1:], 0).sum(axis=1)
    misses[np.isnan(losses).any(axis=1)] = np.inf
    return np.lexsort((_strain(losses), losses[:, 0], misses))


def _strain(losses: Floats) -> Floats:
    """Return a smooth measure of how near the limits are, which the tightest dominates."""
    return np.asarray(np.logaddexp(0, np.nan_to_num(losses[:, 1:])).sum(axis=1))


class _Step(NamedTuple):
    """A change of one option that goes so many `times` as far as one that was simulated."""

    change: Change
    effect: Floats
    times: int


class AdditiveModel:
    """The effects of changes to a `centre`, fitted to the `losses` of it and of those `polled`."""

    def __init__(
        self, space: Space, centre: Design, polled: Sequence[Design], losses: Floats
    ) -> None:
        self._space = space
        self._centre = centre
        self._base = losses[0]
        gains = losses[1:] - losses[0]
        usable = np.flatnonzero(~np.isnan(gains).any(axis=1)).tolist()
        moves = [differences(centre, polled[row]) for row in usable]
        self._changes = sorted(set(chain.from_iterable(moves)))
        columns = {change: column for column, change in enumerate(self._changes)}
        made = np.zeros((len(moves), len(columns)))
        for row, move in enumerate(moves):
            made[row, [columns[change] for change in move]] = 1.0
        self._effects = np.linalg.lstsq(made, gains[usable], rcond=1e-9)[0]

    def combinations(self) -> list[Design]:
        """Return a few designs that make many changes at once, some bolder than others."""
        path = list(self._greedy_path())
        # Take the end of the path, its middle, the design a quarter of the way along, and so on.
        last = len(path) - 1
        designs = [path[last // 2**halvings] for halvings in range(len(path).bit_length())]
        has_limits = len(self._base) > 1
        if has_limits:
            designs += self.trade_offs()
        return designs

    def pairs(self, count: int) -> list[Design]:
        """Return the most promising changes of two options, of which one may go further."""
        moves = (move for move, _ in self._moves(EXCHANGE_RATES) if len(move) == 2)
        best_moves = islice(moves, _LOOKED_AT_FOR_EACH * count)
        designs = (changed(self._centre, move) for move in best_moves)
        return list(islice(filter(self._space.is_allowed, designs), count))

    def _steps(self, rates: Sequence[int]) -> Iterator[_Step]:
        """Yield each known change at each of the `rates`, where its option goes that far."""
        for rate in rates:
            for change, effect in zip(self._changes, self._effects, strict=True):
                further = self._space.stretched(self._centre, change, rate)
                if further is not None:
                    yield _Step(further, rate * effect, rate)

    def _moves(
        self, rates: Sequence[int], only_gains: bool = False
    ) -> Iterator[tuple[list[Change], Floats]]:
        """Yield each change of one or two options with its effect, from the best down.

        All pairs of steps are ranked at once. Step 0 changes nothing, so a pair with it is a change
        of one option, and pair 0, which has it twice, is to stay at the centre.
        """
        no_step = _Step(change=(_NO_OPTION, 0), effect=0 * self._base, times=1)
        steps = [no_step, *self._steps(rates)]
        options = np.array([step.change[0] for step in steps])
        effects = np.array([step.effect for step in steps])
        times = np.array([step.times for step in steps])
        first, second = np.triu_indices(len(steps))
        is_move = (options[first] != options[second]) & (times[first] == 1)
        is_staying = second == 0
        first = first[is_move | is_staying]
        second = second[is_move | is_staying]
        sums = effects[first] + effects[second]
        for pair in ranking(self._base + sums).tolist():
            if only_gains and pair == 0:
                return
            yield [steps[step].change for step in (first[pair], second[pair]) if step], sums[pair]

    def _greedy_path(self) -> Iterator[Design]:
        """Make the best moves one after another, as far as each is allowed and still helps."""
        design = self._centre
        losses = self._base
        used: set[int] = set()
        for move, effect in self._moves([1], only_gains=True):
            if not used.isdisjoint(option for option, _ in move):
                continue
            better, _ = ranking(np.array([losses, losses + effect]))
            if better == 0:
                continue  # It is no worse without this move.
            moved = changed(design, move)
            if self._space.is_allowed(moved):
                design = moved
                losses = losses + effect
                used.update(option for option, _ in move)
                yield design

    def trade_offs(self) -> list[Design]:
        """Solve the knapsack problem of spending the limits' room where it saves most.

        Option by option, it keeps the designs that no other beats in both objective and strain.
        """
        designs = np.array([self._centre])
        losses = self._base[np.newaxis]
        for option in range(len(self._centre)):
            places = [self._centre[option]]
            blocks = [losses]
            for (changed_option, place), effect in zip(self._changes, self._effects, strict=True):
                if changed_option == option:
                    places.append(place)
                    blocks.append(losses + effect)
            designs = np.tile(designs, (len(places), 1))
            designs[:, option] = np.repeat(places, len(losses))
            losses = np.concatenate(blocks)
            front = _front(losses)
            designs = designs[front]
            losses = losses[front]
        ranked = map(tuple, designs[ranking(losses)].tolist())
        return list(islice(filter(self._space.is_allowed, ranked), _FRONT_TRIED))


def _front(losses: Floats) -> Indices:
    """Return the rows that no other beats in both objective and strain. Of many, a sample."""
    strain = _strain(losses)
    order = np.lexsort((strain, losses[:, 0]))
    least_before = np.minimum.accumulate(np.append(np.inf, strain[order]))[:-1]
    front: Indices = order[strain[order] < least_before]
    return front[:: 1 + len(front) // _FRONT_KEPT]
