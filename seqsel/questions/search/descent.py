"""Go downhill from one design, by steps that shrink when they no longer help."""

from seqsel.questions.search.judge import FEW, Judge
from seqsel.questions.search.proposals import AdditiveModel
from seqsel.questions.search.space import Design, Space, changed, differences

_LONGEST_IN_A_FINE_RANGE = 16
"""That is one of 64 values or more."""
_ENOUGH = 8
"""Samples. On fewer it does not pay to try changes of several options, or to call it settled."""


class Descent:
    """Descends within a `space`, and tells the `judge` of every better design."""

    def __init__(self, space: Space, judge: Judge) -> None:
        self._space = space
        self._judge = judge
        self._polls: dict[tuple[Design, int], list[Design]] = {}
        """Those around the latest design, by their step."""

    @property
    def longest_step(self) -> int:
        """About a quarter of the widest range. A narrower one takes a quarter of its own."""
        widest = max((each.size for each in self._space.options if each.is_ordered), default=1)
        return 1 << max(0, widest.bit_length() - 3)

    @property
    def telling_step(self) -> int:
        """A step that is long enough to show a slope through noise.

        In a fine range the next value differs mostly by chance, however far off the best one is.
        """
        if self.longest_step < _LONGEST_IN_A_FINE_RANGE:
            return 1
        return self.longest_step // 2

    def from_one_sample(self, design: Design) -> Design:
        """Return the end of a descent that begins on one sample.

        It takes the first step that helps, and spends as little as it can. That is so that
        a slow model has a good leader early.
        """
        judge = self._judge
        judge.size = 1
        step = self.longest_step
        while step > self.telling_step:
            design = self._swept(design, [step] * len(design))
            step //= 2
            judge.size = min(2 * judge.size, FEW)
        return self.deepened(design, FEW)

    def deepened(self, design: Design, largest: int) -> Design:
        """Descend by short steps, and double the sample up to `largest` when none helps.

        Each option has a step of its own, which is halved when it is worse in both directions.
        """
        judge = self._judge
        steps = [self.telling_step] * len(design)
        while True:
            better = self._swept(design, steps)
            if better == design and judge.size >= _ENOUGH:
                better = self._improved(design, max(steps))
            if better != design:
                design = better
                continue
            shorter = [self._next_step(design, *each) for each in enumerate(steps)]
            if shorter != steps:
                steps = shorter
            elif judge.size >= largest or (judge.size >= _ENOUGH and self.has_settled(design)):
                return design
            else:
                judge.size *= 2
                steps = [self.telling_step] * len(design)

    def has_settled(self, design: Design) -> bool:
        """Whether more samples are unlikely to show that a short step matters."""
        polls = (self._space.poll(design, step) for step in sorted({1, self.telling_step}))
        return all(self._judge.is_settled(design, polled) for polled in polls)

    def on_this_sample(self, design: Design, step: int) -> tuple[Design, int]:
        """Return where a descent ends, and its last step. It pauses when noise hides the steps."""
        judge = self._judge
        while True:
            better = self._improved(design, step)
            if better != design:
                design = better
                judge.note([design])
            elif step == 1 or self._is_hidden(design, step):
                return design, step
            else:
                step //= 2

    def _is_hidden(self, design: Design, step: int) -> bool:
        polled = self._space.poll(design, step)
        return self._judge.is_noisy(design, polled) and not self._judge.is_settled(design, polled)

    def _next_step(self, design: Design, option: int, step: int) -> int:
        if step > 1 and self._judge.are_all_worse(design, self._moves(design, option, step)):
            return step // 2
        return step

    def _moves(self, design: Design, option: int, step: int) -> list[Design]:
        """Return the designs of a poll in which one option has moved."""
        if (design, step) not in self._polls:
            self._polls = {key: x for key, x in self._polls.items() if key[0] == design}
            self._polls[design, step] = self._space.poll(design, step)
        return [other for other in self._polls[design, step] if other[option] != design[option]]

    def _swept(self, design: Design, steps: list[int]) -> Design:
        """Go through the options once, and take each step that helps for as long as it does."""
        self._judge.note([design])
        for option, step in enumerate(steps):
            for moved in self._moves(design, option, step):
                if self._judge.best(design, [moved]) == moved:
                    design = self._gone_on(design, moved)
                    break
        return design

    def _gone_on(self, before: Design, design: Design) -> Design:
        """Repeat the move from `before` to `design`, for as long as that helps."""
        while True:
            self._judge.note([design])
            further = self._twice_as_far(before, design)
            if self._judge.best(design, [further]) == design:
                return design
            before = design
            design = further

    def _improved(self, centre: Design, step: int) -> Design:
        """Return the best design that is found around `centre`, which may be that itself."""
        judge = self._judge
        polled = self._space.with_parts(centre, self._space.poll(centre, step))
        best = centre
        if polled:
            model = AdditiveModel(self._space, centre, polled, judge.against(centre, polled)[0])
            best = judge.best(centre, [*polled, *model.combinations()])
            if best == centre:
                best = judge.best(centre, model.pairs(max(4, len(centre))))
        if best == centre and step == 1:
            return judge.best(centre, self._space.swaps(centre))
        while best != centre:
            further = judge.best(best, [self._twice_as_far(centre, best)])
            if further == best:
                break
            best = further
        return best

    def _twice_as_far(self, centre: Design, design: Design) -> Design:
        changes = (self._space.stretched(centre, x, 2) for x in differences(centre, design))
        further = changed(design, filter(None, changes))
        if self._space.is_allowed(further):
            return further
        return design
