"""Look for good designs, with no promise: descend from several starts, on a sample that grows.

All designs share their seeds, so on one sample the problem has no noise. A descent polls a step
in each option, tries what those steps suggest, and halves the step when nothing helps. It pauses
when noise hides what a step does, and goes on with twice the sample.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from seqsel.core.settings import Settings
from seqsel.procedures import relative_delta
from seqsel.searching.proposals import AdditiveModel, ranking
from seqsel.searching.samples import Samples, standard_errors
from seqsel.searching.space import Design, Space, changed, differences
from seqsel.support.arrays import Floats

_FIRST_SIZE, _LEAST_SIZE, _LARGEST_SIZE = 4, 16, 1024
_DESCENTS_TIMES_OPTIONS, _FEWEST_DESCENTS, _MOST_DESCENTS = 24, 3, 8
_FINALISTS = 8
_LARGEST_TO_SCAN = 8
_NEAR = 0.2
"""A share of each option's range."""
_CLEARLY = 2.5
"""Standard errors."""
_SHARE_OF_DELTA, _SHARE_OF_TOLERANCE = 1 / 5, 1 / 2
"""A standard error below this is too small to matter."""


class Lead(NamedTuple):
    """The best design after so many observations, as it then seemed."""

    observations: int
    design: Design
    objective: float
    meets_limits: bool


class Exploration:
    """One search's exploration. Its `history` has the leader at any moment."""

    def __init__(self, space: Space, settings: Settings, samples: Samples) -> None:
        self._space, self._settings, self._samples = space, settings, samples
        self._costs: dict[Design, float] | None = None if settings.costs is None else {}
        limits = settings.limits
        self._targets = np.array([0.0, *(limit._target for limit in limits)])
        self._scales = -np.array([settings.sign, *(x._sign / x.tolerance for x in limits)])
        self.size = _FIRST_SIZE
        """How many samples of each design are compared."""
        self.delta = settings.delta
        self.history: list[Lead] = []

    def finalists(self, starts: Sequence[Design], given: Sequence[Design]) -> list[Design]:
        """Explore from the best `starts` and all those `given`; return the leader and the next."""
        try:
            chosen = [*self._spread_out(self._ranked([*given, *starts])), *given]
        finally:
            self._note([x for x in (*given, *starts) if self._samples.size(x) >= self.size])
        steps = dict.fromkeys(chosen, self._longest_step())
        ends: list[Design] = []
        while True:
            steps = dict(self._descend(design, step) for design, step in steps.items())
            if self.size <= _LARGEST_TO_SCAN:
                steps |= self._jumps(self._ranked(list(steps))[0])
            ranked = self._ranked(list(steps))
            ends = ranked + ends
            self._note(ranked)
            is_done = self.size >= _LEAST_SIZE and self._is_settled(ranked[0], 1)
            if is_done or self.size >= _LARGEST_SIZE:
                return list(dict.fromkeys([*list(dict.fromkeys(ends))[:_FINALISTS], *given]))
            self.size *= 2
            # On a new sample the best may just miss a limit, which its next step will mend.
            kept = ranked if self._settings.limits else self._ranked(ranked)
            kept = kept[: math.ceil(len(kept) / 2)]
            steps = {design: min(2 * steps[design], self._longest_step()) for design in kept}

    def _spread_out(self, ranked: list[Design]) -> list[Design]:
        """Choose where to descend from. Those that lie near a better one come last."""
        count = _DESCENTS_TIMES_OPTIONS // len(self._space.options)
        places = np.array(ranked) / [option.size for option in self._space.options]
        is_near = np.abs(places[:, None] - places).max(axis=2) < _NEAR
        order = np.argsort(np.tril(is_near, -1).any(axis=1), kind="stable")
        return [ranked[row] for row in order[: np.clip(count, _FEWEST_DESCENTS, _MOST_DESCENTS)]]

    def _jumps(self, leader: Design) -> dict[Design, int]:
        """Descend from what a scan of each option suggests, for as long as that ends better."""
        ends: dict[Design, int] = {}
        while scanned := self._space.scan(leader):
            model = AdditiveModel(self._space, leader, scanned, self._against(leader, scanned)[0])
            start = next(iter(model.trade_offs()), leader)
            end, ends[end] = self._descend(start, 1)
            if self._ranked([leader, end])[0] == leader:
                break
            leader = end
        return ends

    def _longest_step(self) -> int:
        widest = max(option.size if option.is_ordered else 1 for option in self._space.options)
        return 1 << max(0, widest.bit_length() - 3)

    def _descend(self, design: Design, step: int) -> tuple[Design, int]:
        """Return where a descent ends on the present sample, and its last step."""
        while True:
            if (better := self._improved(design, step)) != design:
                design = better
                self._note([design])
            elif step == 1 or (self._is_noisy(design, step) and not self._is_settled(design, step)):
                return design, step
            else:
                step //= 2

    def _improved(self, centre: Design, step: int) -> Design:
        """Return the best design that is found around `centre`, which may be that itself."""
        if not (polled := self._space.with_parts(centre, self._space.poll(centre, step))):
            return centre
        model = AdditiveModel(self._space, centre, polled, self._against(centre, polled)[0])
        best = self._best(centre, [*polled, *model.combinations()])
        if best == centre:
            best = self._best(centre, model.pairs(max(4, len(centre))))
        while (further := self._best(best, [self._twice_as_far(centre, best)])) != best:
            best = further
        return best

    def _twice_as_far(self, centre: Design, design: Design) -> Design:
        changes = (self._space.stretched(centre, x, 2) for x in differences(centre, design))
        further = changed(design, filter(None, changes))
        return further if self._space.is_allowed(further) else design

    def _is_noisy(self, centre: Design, step: int) -> bool:
        """Whether what a step does to each simulated estimand is, on the whole, lost in noise."""
        losses, noise = self._against(centre, self._space.poll(centre, step))
        signal, noise = np.nansum((losses - losses[0]) ** 2, axis=0), np.nansum(noise**2, axis=0)
        return bool((signal <= _CLEARLY**2 * noise)[self._costs is not None :].all())

    def _is_settled(self, centre: Design, step: int) -> bool:
        """Whether more samples are unlikely to show that a step matters."""
        losses, noise = self._against(centre, self._space.poll(centre, step))
        # The objective is set against the centre's, and the rest against the limits.
        losses[:, 0] -= losses[0, 0]
        noise[:, 1:] = standard_errors(self._losses([centre], self.size)[1])[:, 1:]
        enough = np.full(len(self._scales), _SHARE_OF_TOLERANCE)
        enough[0] = _SHARE_OF_DELTA * (self.delta or 0.0)
        may_win = (losses <= _CLEARLY * noise).all(axis=1)
        return not ((losses > -_CLEARLY * noise) & (noise > enough))[may_win].any()

    def _against(self, centre: Design, others: Sequence[Design]) -> tuple[Floats, Floats]:
        """Return the losses of `centre` and `others`, and the standard errors of their gaps to it.

        One that is clearly worse gets no more samples, unless it may be a way to meet a limit.
        """
        designs, size = [centre, *others], self.size if self._settings.limits else _FIRST_SIZE
        gaps, noise = np.zeros((2, len(designs), len(self._scales)))
        rows = np.arange(len(designs))
        while True:
            losses, errors = self._losses([designs[row] for row in rows], size)
            gaps[rows], noise[rows] = losses - losses[0], standard_errors(errors - errors[0])
            if size == self.size:
                found = losses[0] + gaps
                found[rows] = losses
                return found, noise
            # A few samples say little of their own spread.
            is_worse = gaps[rows, 0] > _CLEARLY * (1 + _FIRST_SIZE / size) * noise[rows, 0]
            rows, size = rows[~is_worse], 2 * size

    def _best(self, centre: Design, others: Sequence[Design]) -> Design:
        return [centre, *others][int(ranking(self._against(centre, others)[0])[0])]

    def _ranked(self, designs: Sequence[Design]) -> list[Design]:
        designs = list(dict.fromkeys(designs))
        return [designs[row] for row in ranking(self._losses(designs, self.size)[0])]

    def _losses(self, designs: Sequence[Design], size: int) -> tuple[Floats, Floats]:
        """Return each design's losses, and their errors by sample."""
        means, errors = self._samples.estimates(designs, size)
        if self._costs is not None:
            new = [design for design in dict.fromkeys(designs) if design not in self._costs]
            self._costs.update(zip(new, self._space.costs(new), strict=True))
            means[:, 0], errors[:, :, 0] = [self._costs[design] for design in designs], 0.0
        return (means - self._targets) * self._scales, errors * self._scales

    def _note(self, designs: Sequence[Design]) -> None:
        """Record who leads, now that `designs` have been seen."""
        if not designs:
            return
        leader = self._ranked([*(lead.design for lead in self.history[-1:]), *designs])[0]
        [losses], [errors] = self._losses([leader], self.size)
        objective, meets = float(losses[0] * self._scales[0]), bool((losses[1:] <= 0).all())
        self.history.append(Lead(self._samples.observations, leader, objective, meets))
        if self._settings.relative_delta:
            seen = np.nan_to_num([[objective], [errors[:, 0].std()]])
            fixed = next(relative_delta.fix(self._settings, seen[0], seen[1], 0, self.size))
            self.delta = vars(fixed)["delta"]
