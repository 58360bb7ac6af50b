"""The designs that a search may try, and which of them are neighbours.

A space may have far too many designs to list. So a design is only a tuple of places in the options'
values, and the user's `allowed` function is asked about each design as the search comes to it.
"""

import copy
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from seqsel.adapters.costs import Cost, costs_of, parameters_of
from seqsel.adapters.grids import bound
from seqsel.adapters.systems import System
from seqsel.errors import InputError, ModelError, SeqselError
from seqsel.questions.search.option import MAX_NAMES, Option
from seqsel.questions.search.rounding import Rounding

Design = tuple[int, ...]
"""For each option, the place of its value."""
Change = tuple[int, int]
"""An option, and a new place for it."""

MAX_OPTIONS = 100
EXCHANGE_RATES = (1, 2, 3)
"""Under a budget, a step of one option may be worth so many of another."""
_PARTNERS = 2
_SCANNED = 12
_STARTS = 64
_EVEN_DRAWS = 1000
_MOST_DRAWN = 50_000
MOST_LISTED = 2_000_000
"""To ask `allowed` about so many designs takes a few seconds."""
MAX_VALUES_HELD = 5_000_000
"""Of all options together. A `range` holds none."""


class Space:
    """All combinations of some options that are `allowed`."""

    def __init__(
        self,
        system: Callable[..., Iterable[Any]],
        over: Mapping[str, Iterable[Any]],
        allowed: Callable[..., object] | None,
        cost: Cost | None,
        checks_rounding: bool = False,
    ) -> None:
        if not callable(system):
            raise InputError(f"search() needs a function or replications(fn), not {system!r:.60}")
        if not isinstance(over, Mapping) or not over:
            raise InputError('over= maps options to their values, as in {"nurses": range(1, 9)}')
        if len(over) > MAX_OPTIONS:
            raise InputError(f"{len(over):,} options are too many: {MAX_OPTIONS} at most")
        if allowed is not None and not callable(allowed):
            raise InputError(f"allowed must be a function of the options, not {allowed!r}")
        self.options = _options_in(over)
        self.size = math.prod(option.size for option in self.options)
        self._system = system
        self._allowed = allowed
        self._cost = cost
        self._names = list(over)
        self._allowed_takes = parameters_of(allowed)
        has_fractions = any(option.has_fractions for option in self.options)
        self.rounding = Rounding(checks_rounding and has_fractions)
        self.failed: dict[Design, ModelError] = {}
        """The designs that are out, since a replication failed. They count as not allowed."""
        self._held: Change | None = None

    def holding(self, choice: Change) -> "Space":
        """Return the part of this space in which one option has one value."""
        part = copy.copy(self)
        part._held = choice
        return part

    def values(self, design: Design) -> dict[str, Any]:
        """Return a design's options by name."""
        chosen = zip(self.options, design, strict=True)
        return {option.name: option.values[place] for option, place in chosen}

    def name(self, design: Design, only: Sequence[str] = ()) -> str:
        """Return the name that `grid` would give a design, or that of `only` some options."""
        chosen = zip(self.options, design, strict=True)
        texts = {option.name: option.text(place) for option, place in chosen}
        return ", ".join(f"{name}={texts[name]}" for name in only or texts)

    def systems(self, designs: Iterable[Design]) -> dict[Any, System]:
        """Return a system for each design, by name."""
        return {self.name(design): bound(self._system, self.values(design)) for design in designs}

    def costs(self, designs: Iterable[Design]) -> list[float]:
        """Return the known costs, rounded so that the order of a sum's terms breaks no tie."""
        return [float(f"{cost:.12g}") for cost in costs_of(self.systems(designs), self._cost)]

    def design(self, given: object, what: str) -> Design:
        """Return the design with the options that the user has `given` as `what`."""
        names = [option.name for option in self.options]
        if not isinstance(given, Mapping) or set(given) != set(names):
            raise InputError(f"{what} must give a value to each of {', '.join(names)}, and no more")
        design = tuple(option.look_up(given[option.name]) for option in self.options)
        if not self.is_allowed(design):
            raise InputError(f"{what} is {self.name(design)}, which is not allowed")
        return design

    def is_allowed(self, design: Design) -> bool:
        """Whether a design may be tried."""
        if design in self.failed:
            return False
        if self._held is not None:
            option, place = self._held
            if design[option] != place:
                return False
        return self.is_admitted(design)

    def is_admitted(self, design: Design) -> bool:
        """Whether the user's `allowed` function, if there is one, admits a design."""
        if self._allowed is None:
            return True
        return self._ask(self._allowed, design, self.values(design))

    def listed(self, most: int, out_of: int = MOST_LISTED) -> list[Design]:
        """Return all allowed designs, or none if there are more than `most`.

        Args:
            out_of: A space with more combinations than this is not looked through at all.
        """
        if self.size > out_of:
            return []
        places = itertools.product(*(range(option.size) for option in self.options))
        combinations = itertools.product(*(option.values for option in self.options))
        designs = []
        for design, values in zip(places, combinations, strict=True):
            named = dict(zip(self._names, values, strict=True))
            if self._allowed is None or self._ask(self._allowed, design, named):
                designs.append(design)
                if len(designs) > most:
                    return []
        if not designs:
            cause = " ".join(self.rounding.warnings())
            raise InputError(f"None of the {self.size:,} designs is allowed. {cause}".strip(". "))
        return designs

    def _ask(self, allowed: Callable[..., object], design: Design, values: dict[str, Any]) -> bool:
        given = values
        if self._allowed_takes:
            given = {name: values[name] for name in values if name in self._allowed_takes}
        try:
            verdict = bool(allowed(**given))
        except Exception as error:
            said = f"{type(error).__name__}: {error}"
            if isinstance(error, SeqselError):
                said = str(error)
            raise InputError(f"Cannot tell if {self.name(design)} is allowed. {said}") from error
        if self.rounding.is_looked_for and self.rounding.decides(allowed, given, verdict):
            self.rounding.note(self.name(design), verdict)
        return verdict

    def nearest_the_middle(self, designs: Sequence[Design]) -> Design:
        """Return the one of `designs` whose numbers are nearest to the middles of their ranges."""
        sizes = np.array([option.size for option in self.options])
        is_ordered = [option.is_ordered for option in self.options]
        offsets = (np.array(designs) - sizes // 2) / sizes * is_ordered
        return designs[int(np.argmin((offsets**2).sum(axis=1)))]

    def starts(self, given: Sequence[Design], seed: int) -> list[Design]:
        """Return some allowed designs from all over the space, after those `given`."""
        middle = tuple(option.size // 2 for option in self.options)
        # Where designs that are too small serve nobody, the largest shows the way.
        largest = tuple(option.size - 1 for option in self.options)
        designs = [*given, *itertools.islice(self.drawn(seed), _STARTS)]
        designs += filter(self.is_allowed, [middle, largest])
        if not designs:
            raise InputError(
                f"None of {_MOST_DRAWN:,} designs that were drawn at random is allowed. "
                "Give one that is as start= (on the command line, with --start)."
            )
        designs = list(dict.fromkeys(designs))
        if len(designs) == 1:
            designs += self.poll(designs[0], 1)
        if len(designs) == 1:
            raise InputError(
                f"{self.name(designs[0])} is the only allowed design that was found, and no step "
                "from it is allowed. If one option follows from the others, leave it out and work "
                "it out in the model."
            )
        return designs

    def drawn(self, seed: int) -> Iterator[Design]:
        """Yield allowed designs at random, for as long as it seems worth trying.

        Even draws all have much the same total. So after the first, every second draw is lopsided,
        which meets any budget or fixed total. If the options could be the places in an order, every
        fourth is a permutation.
        """
        # RandomState gives the same numbers in every version of NumPy.
        rng = np.random.RandomState(seed)
        sizes = [option.size for option in self.options]
        may_be_an_order = len(set(sizes)) == 1 and len(sizes) <= sizes[0] <= MAX_NAMES
        for attempt in range(_MOST_DRAWN):
            power = 1.0
            if attempt >= _EVEN_DRAWS and attempt % 2 == 0:
                power = math.exp(rng.uniform(-2, 3.5))
            shares = np.minimum(rng.random_sample(len(sizes)) ** power, 1 - 1e-9)
            design = tuple((shares * sizes).astype(int).tolist())
            if may_be_an_order and attempt >= _EVEN_DRAWS and attempt % 4 == 1:
                design = tuple(rng.permutation(sizes[0])[: len(sizes)].tolist())
            if self.is_allowed(design):
                yield design

    def neighbours(self, design: Design) -> list[Design]:
        """Return the allowed designs with one option a step away, or one up and another down.

        Then come the `swaps`.
        """
        changes = self._changes(design, 1)
        ordered = [(option, place) for option, place in changes if self.options[option].is_ordered]
        ups = [(option, place) for option, place in ordered if place > design[option]]
        downs = [(option, place) for option, place in ordered if place < design[option]]
        moves = [[change] for change in changes]
        moves += [[up, down] for up, down in itertools.product(ups, downs) if up[0] != down[0]]
        stepped = filter(self.is_allowed, (changed(design, move) for move in moves))
        return list(dict.fromkeys([*stepped, *self.swaps(design)]))

    def swaps(self, design: Design) -> list[Design]:
        """Return the allowed designs that swap two values, where neither change may come alone."""
        if self._allowed is None:
            return []
        designs = []
        for i, j in itertools.combinations(range(len(design)), 2):
            one = self.options[i]
            other = self.options[j]
            to_one = one.place_of(other.values[design[j]])
            to_other = other.place_of(one.values[design[i]])
            if to_one is None or to_other is None or to_one == design[i]:
                continue
            halves = [(i, to_one), (j, to_other)]
            if not any(self.is_admitted(changed(design, [half])) for half in halves):
                designs.append(changed(design, halves))
        return list(filter(self.is_allowed, designs))

    def poll(self, design: Design, step: int, partners: int = _PARTNERS) -> list[Design]:
        """Return designs that show what a step does in each option.

        Where a step is not allowed by itself, each of a few other options makes up for it.
        """
        designs = []
        changes = self._changes(design, step)
        for position, change in enumerate(changes):
            moved = changed(design, [change])
            if self.is_allowed(moved):
                designs.append(moved)
                continue
            # Each change starts with the partners that follow it, so that all get their turn.
            in_turn = changes[position:] + changes[:position]
            others = [other for other in in_turn if other[0] != change[0]]
            tries = (changed(moved, [other]) for other in self._at_each_rate(design, others))
            designs += itertools.islice(filter(self.is_allowed, tries), partners)
        return list(dict.fromkeys(designs))

    def _at_each_rate(self, design: Design, changes: list[Change]) -> Iterator[Change]:
        """Yield the changes as they are, then those that go twice as far, and so on."""
        for rate, change in itertools.product(EXCHANGE_RATES, changes):
            further = self.stretched(design, change, rate)
            if further is not None:
                yield further

    def with_parts(self, design: Design, moved: Sequence[Design]) -> list[Design]:
        """Add to some designs near `design` those that make just one of their changes."""
        parts = []
        for other in moved:
            parts += [changed(design, [change]) for change in differences(design, other)]
        known = dict.fromkeys(moved)
        new = [part for part in dict.fromkeys(parts) if part not in known]
        return [*known, *filter(self.is_allowed, new)]

    def scan(self, design: Design) -> list[Design]:
        """Return allowed designs that differ in one option, all over its range."""
        changes = self._changes(design, 1) + self._changes(design, 2)
        for position, option in enumerate(self.options):
            stride = 1 + option.size // _SCANNED
            changes += [(position, place) for place in range(0, option.size, stride)]
        designs = dict.fromkeys(changed(design, [change]) for change in changes)
        return [other for other in designs if other != design and self.is_allowed(other)]

    def stretched(self, design: Design, change: Change, times: int) -> Change | None:
        """Return the change that goes so many `times` as far, if there is one."""
        position, place = change
        option = self.options[position]
        further = design[position] + times * (place - design[position])
        if times == 1 or (option.is_ordered and 0 <= further < option.size):
            return position, further
        return None

    def _changes(self, design: Design, step: int) -> list[Change]:
        """Return each change of one option by a `step`, whether it is allowed or not."""
        changes = []
        for position, option in enumerate(self.options):
            for place in option.around(design[position], step):
                changes.append((position, place))
        return changes


def changed(design: Design, changes: Iterable[Change]) -> Design:
    """Return `design` after some changes."""
    places = list(design)
    for option, place in changes:
        places[option] = place
    return tuple(places)


def differences(design: Design, other: Design) -> Sequence[Change]:
    """Return the changes that lead from `design` to `other`."""
    return [(i, place) for i, place in enumerate(other) if place != design[i]]


def _options_in(over: Mapping[str, Iterable[Any]]) -> list[Option]:
    options = []
    held = 0
    for name, values in over.items():
        options.append(Option(name, values))
        if not isinstance(values, range):
            held += options[-1].size
        if held > MAX_VALUES_HELD:
            raise InputError(
                f"The options have more than {MAX_VALUES_HELD:,} values in all. Give whole numbers "
                "as a range, which does not count, or take larger steps."
            )
    return options
