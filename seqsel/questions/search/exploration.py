"""Look for good designs, with no promise, so that there is a fair leader at any moment.

One descent comes first, on few samples. Each value of a named choice then gets a descent of its
own. Only then does the search widen to starts from all over the space. Those descents pause when
noise hides what a step does, and the better half go on with twice the sample.
"""

import math
from collections.abc import Sequence

import numpy as np

from seqsel.core.settings import Settings
from seqsel.questions.search.descent import Descent
from seqsel.questions.search.judge import FEW, Judge
from seqsel.questions.search.proposals import AdditiveModel
from seqsel.questions.search.samples import Samples
from seqsel.questions.search.space import Change, Design, Space, changed

_TO_WIDEN = 1000
"""About the samples for each option that the descents from all over the space take."""
_LEAST_SIZE = 16
_LARGEST_SIZE = 1024
_DESCENTS_TIMES_OPTIONS = 24
_FEWEST_DESCENTS = 3
_MOST_DESCENTS = 8
_FINALISTS = 8
_LARGEST_TO_SCAN = 8
_NEAR = 0.2
"""A share of each option's range."""


class Exploration:
    """One search's exploration.

    Args:
        descends_first: Not for the file of an earlier release, which has the samples of the rest.
    """

    def __init__(
        self, space: Space, settings: Settings, samples: Samples, descends_first: bool = True
    ) -> None:
        self._space = space
        self._settings = settings
        self._samples = samples
        self._descends_first = descends_first
        self.judge = Judge(space, settings, samples)
        self._descent = Descent(space, self.judge)

    def finalists(self, starts: Sequence[Design], given: Sequence[Design]) -> list[Design]:
        """Explore from those `given` and the best `starts`; return the leader and the next."""
        ends = []
        if self._descends_first:
            ends = self._first_descents(starts, given)
        self.judge.size = FEW
        chosen = self._spread_out(self._ranked_starts([*given, *starts]))
        steps = dict.fromkeys([*chosen, *given], self._descent.longest_step)
        ends = self._knock_out(steps | dict.fromkeys(ends, 1))
        self._samples.stop_if_most_fail()
        finalists = dict.fromkeys([*ends[:_FINALISTS], *given])
        return [design for design in finalists if design not in self._space.failed]

    def _first_descents(self, starts: Sequence[Design], given: Sequence[Design]) -> list[Design]:
        """Descend from today's design or the middle, and then for each value of each choice."""
        self.judge.is_hasty = True
        start = self._space.nearest_the_middle(given or starts)
        ends = [self._descent.from_one_sample(start)]
        for choice in self._other_choices(ends[0]):
            part = self._space.holding(choice)
            candidates = [changed(each, [choice]) for each in (start, ends[0])] + list(starts)
            allowed = list(filter(part.is_allowed, candidates))
            if allowed:
                descent = Descent(part, self.judge)
                ends.append(descent.from_one_sample(part.nearest_the_middle(allowed)))
        leader = self.judge.leader
        if leader is not None:
            ends.append(self._descent.deepened(leader, self._largest_at_first()))
        self.judge.is_hasty = False
        return ends

    def _largest_at_first(self) -> int:
        """Return the first descent's last sample. It goes deeper if a wide search cannot end."""
        if self._samples.affordable < _TO_WIDEN * len(self._space.options):
            return _LARGEST_SIZE
        return _LEAST_SIZE

    def _other_choices(self, design: Design) -> list[Change]:
        """Return the values that a design's named options lack, unless they make up an order."""
        space = self._space
        swapped = space.swaps(design)
        choices = []
        for number, option in enumerate(space.options):
            is_in_order = any(other[number] != design[number] for other in swapped)
            if option.is_a_choice and not is_in_order:
                choices += [(number, place) for place in range(option.size)]
        return [(number, place) for number, place in choices if place != design[number]]

    def _ranked_starts(self, starts: list[Design]) -> list[Design]:
        try:
            return self.judge.ranked(starts)
        finally:
            if not self.judge.history:
                self.judge.note([x for x in starts if self._samples.size(x) >= self.judge.size])

    def _spread_out(self, ranked: list[Design]) -> list[Design]:
        """Choose where to descend from. Those that lie near a better one come last."""
        count = _DESCENTS_TIMES_OPTIONS // len(self._space.options)
        places = np.array(ranked) / [option.size for option in self._space.options]
        is_near = np.abs(places[:, None] - places).max(axis=2) < _NEAR
        order = np.argsort(np.tril(is_near, -1).any(axis=1), kind="stable")
        return [ranked[row] for row in order[: np.clip(count, _FEWEST_DESCENTS, _MOST_DESCENTS)]]

    def _knock_out(self, steps: dict[Design, int]) -> list[Design]:
        """Descend from some designs, each with its step. Return the ends, from the best down."""
        judge = self.judge
        ends: list[Design] = []
        while True:
            steps = dict(self._descent.on_this_sample(*each) for each in steps.items())
            if judge.size <= _LARGEST_TO_SCAN:
                steps |= self._jumps(judge.ranked(list(steps))[0])
            ranked = judge.ranked(list(steps))
            ends = ranked + ends
            judge.note(ranked)
            if judge.size >= _LARGEST_SIZE or self._is_done(ranked[0]):
                return list(dict.fromkeys(ends))
            judge.size *= 2
            # On a new sample the best may just miss a limit, which its next step will mend.
            if not self._settings.limits:
                ranked = judge.ranked(ranked)
            kept = ranked[: math.ceil(len(ranked) / 2)]
            steps = {design: self._next_step(steps[design]) for design in kept}

    def _next_step(self, step: int) -> int:
        """Return where a descent goes on from, on a sample that is twice as large."""
        return min(max(2 * step, self._descent.telling_step), self._descent.longest_step)

    def _is_done(self, leader: Design) -> bool:
        return self.judge.size >= _LEAST_SIZE and self._descent.has_settled(leader)

    def _jumps(self, leader: Design) -> dict[Design, int]:
        """Descend from what a scan of each option suggests, for as long as that ends better."""
        ends: dict[Design, int] = {}
        scanned = self._space.scan(leader)
        while scanned:
            losses, _ = self.judge.against(leader, scanned)
            suggested = AdditiveModel(self._space, leader, scanned, losses).trade_offs()
            end, step = self._descent.on_this_sample(next(iter(suggested), leader), 1)
            ends[end] = step
            if self.judge.ranked([leader, end])[0] == leader:
                break
            leader = end
            scanned = self._space.scan(leader)
        return ends
