"""Compare designs on a common sample, and keep track of the best that has been seen.

A design's *losses* are its objective, signed so that less is better, and then by how many
tolerances it misses each limit. All designs share their seeds, so on one sample there is no noise.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from seqsel.core.settings import Settings
from seqsel.procedures import relative_delta
from seqsel.questions.search.proposals import ranking
from seqsel.questions.search.samples import Samples, standard_errors
from seqsel.questions.search.space import Design, Space
from seqsel.support.arrays import Flags, Floats

CLEARLY = 2.5
"""Standard errors."""
FEW = 4
"""Samples. Fewer say little of their own spread."""
_FIRST_LOOK_IN = 8
"""A hasty comparison first looks at one in so many of its samples."""
_SHARE_OF_DELTA = 1 / 5
_SHARE_OF_TOLERANCE = 1 / 2
"""A standard error below these is too small to matter."""


class Lead(NamedTuple):
    """The best design after so many observations, as it then seemed."""

    observations: int
    design: Design
    objective: float
    meets_limits: bool


class Judge:
    """Its `history` has the leader at any moment."""

    def __init__(self, space: Space, settings: Settings, samples: Samples) -> None:
        self._space = space
        self._settings = settings
        self._samples = samples
        self._costs: dict[Design, float] = {}
        limits = settings.limits
        self._targets = np.array([0.0, *(limit._target for limit in limits)])
        self._scales = -np.array([settings.sign, *(x._sign / x.tolerance for x in limits)])
        self.size = 1
        """How many samples of each design are compared."""
        self.is_hasty = False
        """Whether one standard error is enough to give up on a design, or is needed to take it."""
        self.delta = settings.delta
        self.history: list[Lead] = []
        self._size_of_lead = 1
        """The largest sample on which the leader has been compared."""

    @property
    def leader(self) -> Design | None:
        """The best design so far that has not failed."""
        designs = (lead.design for lead in reversed(self.history))
        return next((design for design in designs if design not in self._space.failed), None)

    def losses(self, designs: Sequence[Design], size: int) -> tuple[Floats, Floats]:
        """Return each design's losses, and their errors by sample."""
        means, errors = self._samples.estimates(designs, size)
        if self._settings.costs is not None:
            means[:, 0] = self.costs(designs)
            errors[:, :, 0] = 0.0
        return (means - self._targets) * self._scales, errors * self._scales

    def costs(self, designs: Sequence[Design]) -> list[float]:
        """Return the known costs."""
        new = [design for design in dict.fromkeys(designs) if design not in self._costs]
        self._costs.update(zip(new, self._space.costs(new), strict=True))
        return [self._costs[design] for design in designs]

    def ranked(self, designs: Sequence[Design]) -> list[Design]:
        """Return some designs from the best down."""
        designs = list(dict.fromkeys(designs))
        return [designs[row] for row in ranking(self.losses(designs, self.size)[0])]

    def best(self, centre: Design, others: Sequence[Design], size: int | None = None) -> Design:
        """Return the best of some designs, which is `centre` in a tie."""
        losses, noise = self.against(centre, others, size)
        if self.is_hasty:
            # Each move has all the steps tried anew, so one that may be luck is not worth making.
            losses[:, 0] += np.nan_to_num(noise[:, 0], posinf=0)
        return [centre, *others][int(ranking(losses)[0])]

    def against(
        self, centre: Design, others: Sequence[Design], size: int | None = None
    ) -> tuple[Floats, Floats]:
        """Return the losses of `centre` and `others`, and the standard errors of their gaps to it.

        One that is clearly worse gets no more samples, unless it may be a way to meet a limit.
        """
        last = size or self.size
        designs = [centre, *others]
        gaps, noise = np.zeros((2, len(designs), len(self._scales)))
        rows = np.arange(len(designs))
        size = self._first_look(last)
        level = self.losses([centre], last)[0][0]
        while True:
            losses, errors = self.losses([designs[row] for row in rows], size)
            gaps[rows] = losses - losses[0]
            noise[rows] = standard_errors(errors - errors[0])
            if size >= last:
                found = losses[0] + gaps
                found[rows] = losses
                return found, noise
            rows = rows[~self._is_worse(level, gaps[rows], noise[rows], size)]
            size = min(2 * size, last)

    def are_all_worse(self, centre: Design, polled: Sequence[Design]) -> bool:
        """Whether each of some steps is worse than staying, by more than chance would make it."""
        losses, noise = self.against(centre, polled)
        return bool(self._is_worse(losses[0], losses - losses[0], noise, self.size)[1:].all())

    def is_noisy(self, centre: Design, polled: Sequence[Design]) -> bool:
        """Whether what some steps do to each simulated estimand is, on the whole, lost in noise."""
        losses, noise = self.against(centre, polled)
        signal = np.nansum((losses - losses[0]) ** 2, axis=0)
        is_lost = signal <= CLEARLY**2 * np.nansum(noise**2, axis=0)
        if self._settings.costs is not None:
            is_lost = is_lost[1:]
        return bool(is_lost.all())

    def is_settled(self, centre: Design, polled: Sequence[Design]) -> bool:
        """Whether more samples are unlikely to show that one of some steps matters."""
        losses, noise = self.against(centre, polled)
        # The objective is set against the centre's, and the rest against the limits.
        losses[:, 0] -= losses[0, 0]
        noise[:, 1:] = standard_errors(self.losses([centre], self.size)[1])[:, 1:]
        enough = np.full(len(self._scales), _SHARE_OF_TOLERANCE)
        enough[0] = _SHARE_OF_DELTA * (self.delta or 0.0)
        may_win = (losses <= CLEARLY * noise).all(axis=1)
        return not ((losses > -CLEARLY * noise) & (noise > enough))[may_win].any()

    def note(self, designs: Sequence[Design]) -> None:
        """Record who leads, now that `designs` have been seen on the present sample."""
        designs = [design for design in designs if design not in self._space.failed]
        earlier = self.leader
        if not designs:
            return
        self._size_of_lead = max(self._size_of_lead, self.size)
        if earlier is None:
            leader = self.ranked(designs)[0]
        else:
            leader = self.ranked([earlier, *designs])[0]
            # To take the lead, a design must do as well on all the samples that the leader did.
            leader = self.best(earlier, [leader], self._size_of_lead)
        [losses], [errors] = self.losses([leader], self._size_of_lead)
        objective = float(losses[0] * self._scales[0])
        meets_limits = bool((losses[1:] <= 0).all())
        self.history.append(Lead(self._samples.observations, leader, objective, meets_limits))
        if self._settings.relative_delta:
            mean, spread = np.nan_to_num([[objective], [errors[:, 0].std()]])
            fixed = next(relative_delta.fix(self._settings, mean, spread, 0, self._size_of_lead))
            self.delta = vars(fixed)["delta"]

    def runners_up(self, count: int) -> list[Design]:
        """Return the designs that seem nearest to the leader, with no further sample."""
        leader = self.leader
        assert leader is not None
        size = self._samples.size(leader)
        others = [x for x in self._samples.series if x != leader and x not in self._space.failed]
        most = max(map(self._samples.size, others), default=0)
        others = [design for design in others if 4 * self._samples.size(design) >= most]
        if not others:
            return []
        [level], _ = self.losses([leader], size)
        gaps = []
        for design in others:
            losses, _ = self.losses([leader, design], min(size, self._samples.size(design)))
            gaps.append(losses[1] - losses[0])
        # One that differs only in an option that the model ignores is no rival.
        rows = [row for row in ranking(level + np.array(gaps)) if gaps[row].any()]
        return [others[row] for row in rows[:count]]

    def _first_look(self, last: int) -> int:
        if self.is_hasty:
            # Else a step that was unlucky on two seeds would stay out, however deep the descent.
            return min(max(2, last // _FIRST_LOOK_IN), last)
        if self._settings.limits:
            return last
        return min(FEW, last)

    def _is_worse(self, level: Floats, gaps: Floats, noise: Floats, size: int) -> Flags:
        """Say which designs need no more samples, given the centre's losses as the `level`."""
        if not self.is_hasty:
            return np.asarray(gaps[:, 0] > CLEARLY * (1 + FEW / size) * noise[:, 0])
        hopes = level + gaps - noise
        misses = np.maximum(hopes[:, 1:], 0).sum(axis=1)
        own_misses = np.maximum(level[1:], 0).sum()
        is_dearer = (hopes[:, 0] > level[0]) & (own_misses == 0)
        is_worse = is_dearer | (misses > own_misses)
        is_worse[0] = False
        return np.asarray(is_worse)
