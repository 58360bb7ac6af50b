"""The designs that a search may try, and which of them are neighbours."""

import bisect
import copy
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np

from seqsel.adapters.costs import Cost, costs_of, parameters_of
from seqsel.adapters.grids import bound, written, written_apart
from seqsel.adapters.systems import System
from seqsel.errors import InputError, ModelError, SeqselError
from seqsel.questions.search.rounding import Rounding
from seqsel.support import checks

Design = tuple[int, ...]
"""For each option, the place of its value."""
Change = tuple[int, int]
"""An option, and a new place for it."""

MAX_OPTIONS = 100
MAX_NUMBERS, MAX_NAMES = 1_000_000, 100
"""The most values of one option. Each name is a neighbour of all the others."""
EXCHANGE_RATES = (1, 2, 3)
"""Under a budget, a step of one option may be worth so many of another."""
_PARTNERS, _SCANNED = 2, 12
_STARTS, _EVEN_DRAWS = 64, 1000
_MOST_DRAWN = 50_000
MOST_LISTED = 2_000_000
"""To ask `allowed` about so many designs takes a few seconds."""
MAX_VALUES_HELD = 5_000_000
"""Of all options together. A `range` holds none."""


class Option:
    """One option's values. Numbers are put in order."""

    def __init__(self, name: object, values: object) -> None:
        if not isinstance(name, str):
            raise InputError(f"The keys of over= are the names of options, not {name!r}")
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise InputError(f"over= needs a list of values for each option: {name}=[{values!r}]")
        self.name = name
        self.values: Sequence[Any]
        self.is_ordered = True
        if isinstance(values, range):
            self.values = values[: MAX_NUMBERS + 1]
        else:
            self.values = list(itertools.islice(values, MAX_NUMBERS + 1))
            kinds = set(map(type, self.values))
            self.is_ordered = all(issubclass(kind, Real | Decimal) for kind in kinds)
        self.size = len(self.values)
        self._check_size()
        self._put_in_order(is_set=isinstance(values, set | frozenset))
        self._texts: list[str] = []
        if not self.is_ordered:
            self._texts = written_apart(self.values)
        self.looks_like_bounds = self._could_be_bounds(values)
        """Whether it was given as other libraries take a range, which here means two values."""

    @property
    def is_a_choice(self) -> bool:
        """Whether its values are names, or yes and no."""
        return not self.is_ordered or isinstance(self.values[0], bool)

    def text(self, place: int) -> str:
        """Return how one of its values is written."""
        if self.is_ordered:
            return written(self.values[place])
        return self._texts[place]

    def _check_size(self) -> None:
        most = MAX_NAMES
        if self.is_ordered:
            most = MAX_NUMBERS
        is_too_long = self.size > most and not self.is_ordered
        if is_too_long and any(isinstance(value, Real | Decimal) for value in self.values):
            odd = next(value for value in self.values if not isinstance(value, Real | Decimal))
            raise InputError(
                f"The option {self.name} has the value {odd!r}, which is no number, so its values "
                f"have no order, and it can have only {most:,}. Give a number in its place."
            )
        if not 0 < self.size <= most:
            raise InputError(f"The option {self.name} must have from 1 to {most:,} values")

    def _put_in_order(self, is_set: bool) -> None:
        if isinstance(self.values, range):
            if self.values.step < 0:
                self.values = self.values[::-1]
            return
        if self.is_ordered:
            self.values = sorted(self.values)
            distinct = set(self.values)
        else:
            distinct = set(written_apart(self.values))
            if is_set:
                # A set of names has no order that would be the same in the next run.
                self.values = sorted(self.values, key=written)
        if len(distinct) < self.size:
            raise InputError(f"The option {self.name} has the same value twice")

    def _could_be_bounds(self, given: object) -> bool:
        if type(given) is not tuple or self.size != 2 or self.is_a_choice:
            return False
        low, high = self.values
        return not (isinstance(low, Integral) and high == low + 1)

    def around(self, place: int, step: int) -> list[int]:
        """Return the places a step down and up, or those of all the other names."""
        step = max(1, min(step, self.size // 4))
        near = max(0, place - step), min(self.size - 1, place + step)
        return [
            other for other in (near if self.is_ordered else range(self.size)) if other != place
        ]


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
        self._system, self._allowed, self._cost = system, allowed, cost
        self._names = list(over)
        self._allowed_takes = parameters_of(allowed)
        has_fractions = any(isinstance(x, float) for each in self.options for x in each.values[:99])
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
        return {each.name: each.values[i] for each, i in zip(self.options, design, strict=True)}

    def name(self, design: Design, only: Sequence[str] = ()) -> str:
        """Return the name that `grid` would give a design, or that of `only` some options."""
        texts = {x.name: x.text(place) for x, place in zip(self.options, design, strict=True)}
        return _written({name: texts[name] for name in only or texts})

    def systems(self, designs: Iterable[Design]) -> dict[Any, System]:
        """Return a system for each design, by name."""
        return {self.name(each): bound(self._system, self.values(each)) for each in designs}

    def costs(self, designs: Iterable[Design]) -> list[float]:
        """Return the known costs, rounded so that the order of a sum's terms breaks no tie."""
        return [float(f"{cost:.12g}") for cost in costs_of(self.systems(designs), self._cost)]

    def design(self, given: object, what: str) -> Design:
        """Return the design with the options that the user has `given` as `what`."""
        names = [option.name for option in self.options]
        if not isinstance(given, Mapping) or set(given) != set(names):
            raise InputError(f"{what} must give a value to each of {', '.join(names)}, and no more")
        design = tuple(_place(option, given[option.name]) for option in self.options)
        if not self.is_allowed(design):
            raise InputError(f"{what} is {self.name(design)}, which is not allowed")
        return design

    def is_allowed(self, design: Design) -> bool:
        """Whether a design may be tried."""
        if design in self.failed or (self._held and design[self._held[0]] != self._held[1]):
            return False
        return self.is_admitted(design)

    def is_admitted(self, design: Design) -> bool:
        """Ask the user's function."""
        if self._allowed is None:
            return True
        return self._ask(self._allowed, self.values(design))

    def listed(self, most: int, out_of: int = MOST_LISTED) -> list[Design]:
        """Return all allowed designs, if there are at `most` so many `out_of` at most so many."""
        if self.size > out_of:
            return []
        places = itertools.product(*(range(option.size) for option in self.options))
        combinations = itertools.product(*(option.values for option in self.options))
        found = []
        for design, values in zip(places, combinations, strict=True):
            named = dict(zip(self._names, values, strict=True))
            if self._allowed is None or self._ask(self._allowed, named):
                found.append(design)
                if len(found) > most:
                    return []
        if not found:
            cause = " ".join(self.rounding.warnings())
            raise InputError(f"None of the {self.size:,} designs is allowed. {cause}".strip(". "))
        return found

    def _ask(self, allowed: Callable[..., object], values: dict[str, Any]) -> bool:
        given = values
        if self._allowed_takes:
            given = {name: values[name] for name in values if name in self._allowed_takes}
        try:
            verdict = bool(allowed(**given))
        except Exception as error:
            said = f"{type(error).__name__}: {error}"
            if isinstance(error, SeqselError):
                said = str(error)
            raise InputError(f"Cannot tell if {_written(values)} is allowed. {said}") from error
        if self.rounding.is_looked_for and self.rounding.decides(allowed, given, verdict):
            self.rounding.note(_written(values), verdict)
        return verdict

    def nearest_the_middle(self, designs: Sequence[Design]) -> Design:
        """Return one of some designs."""
        sizes = np.array([option.size for option in self.options])
        is_ordered = [option.is_ordered for option in self.options]
        offsets = (np.array(designs) - sizes // 2) / sizes * is_ordered
        return designs[int(np.argmin((offsets**2).sum(axis=1)))]

    def starts(self, given: Sequence[Design], seed: int) -> list[Design]:
        """Return some allowed designs from all over the space, after those `given`."""
        # Where designs that are too small serve nobody, the largest shows the way.
        sizes = [option.size for option in self.options]
        landmarks = tuple(size // 2 for size in sizes), tuple(size - 1 for size in sizes)
        found = [*given, *itertools.islice(self.drawn(seed), _STARTS)]
        found += filter(self.is_allowed, landmarks)
        if not found:
            raise InputError(
                f"None of {_MOST_DRAWN:,} designs that were drawn at random is allowed. "
                "Give one that is as start= (on the command line, with --start)."
            )
        found = list(dict.fromkeys(found))
        if len(found) == 1 and len(found := found + self.poll(found[0], 1)) == 1:
            raise InputError(
                f"{self.name(found[0])} is the only allowed design that was found, and no step "
                "from it is allowed. If one option follows from the others, leave it out and work "
                "it out in the model."
            )
        return found

    def drawn(self, seed: int) -> Iterator[Design]:
        """Yield allowed designs at random, for as long as it seems worth trying."""
        # RandomState gives the same numbers in every version of NumPy.
        rng, sizes = np.random.RandomState(seed), [option.size for option in self.options]
        may_be_an_order = len(set(sizes)) == 1 and len(sizes) <= sizes[0] <= MAX_NAMES
        for attempt in range(_MOST_DRAWN):
            # Even draws all have much the same total. Lopsided ones meet any budget or fixed total.
            power = 1.0 if attempt < _EVEN_DRAWS or attempt % 2 else math.exp(rng.uniform(-2, 3.5))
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
        ups = [(i, to) for i, to in changes if self.options[i].is_ordered and to > design[i]]
        downs = [(i, to) for i, to in changes if self.options[i].is_ordered and to < design[i]]
        moves = [[change] for change in changes]
        moves += [[up, down] for up in ups for down in downs if up[0] != down[0]]
        stepped = filter(self.is_allowed, (changed(design, move) for move in moves))
        return list(dict.fromkeys([*stepped, *self.swaps(design)]))

    def swaps(self, design: Design) -> list[Design]:
        """Return the allowed designs that swap two values, where neither change may come alone."""
        if self._allowed is None:
            return []
        found = []
        for i, j in itertools.combinations(range(len(design)), 2):
            one, other = self.options[i], self.options[j]
            to_one = _place_of(one, other.values[design[j]])
            to_other = _place_of(other, one.values[design[i]])
            if to_one is None or to_other is None or to_one == design[i]:
                continue
            halves = [(i, to_one), (j, to_other)]
            if not any(self.is_admitted(changed(design, [half])) for half in halves):
                found.append(changed(design, halves))
        return list(filter(self.is_allowed, found))

    def poll(self, design: Design, step: int, partners: int = _PARTNERS) -> list[Design]:
        """Return designs that show what a step does in each option.

        Where a step is not allowed by itself, each of a few other options makes up for it.
        """
        found, changes = [], self._changes(design, step)
        for position, change in enumerate(changes):
            if self.is_allowed(moved := changed(design, [change])):
                found.append(moved)
                continue
            others = [x for x in changes[position:] + changes[:position] if x[0] != change[0]]
            tries = (
                changed(moved, [further])
                for rate in EXCHANGE_RATES
                for other in others
                if (further := self.stretched(design, other, rate))
            )
            found += itertools.islice(filter(self.is_allowed, tries), partners)
        return list(dict.fromkeys(found))

    def with_parts(self, design: Design, moved: Sequence[Design]) -> list[Design]:
        """Add to some designs near `design` those that make just one of their changes."""
        parts = (changed(design, [x]) for each in moved for x in differences(design, each))
        known = dict.fromkeys(moved)
        return [*known, *(x for x in dict.fromkeys(parts) if x not in known and self.is_allowed(x))]

    def scan(self, design: Design) -> list[Design]:
        """Return allowed designs that differ in one option, all over its range."""
        moves = [[change] for step in (1, 2) for change in self._changes(design, step)]
        for i, option in enumerate(self.options):
            moves += [[(i, to)] for to in range(0, option.size, 1 + option.size // _SCANNED)]
        found = dict.fromkeys(changed(design, move) for move in moves)
        return [other for other in found if other != design and self.is_allowed(other)]

    def stretched(self, design: Design, change: Change, times: int) -> Change | None:
        """Return the change that goes so many `times` as far, if there is one."""
        option, place = self.options[change[0]], design[change[0]]
        to = place + times * (change[1] - place)
        exists = times == 1 or (option.is_ordered and 0 <= to < option.size)
        return (change[0], to) if exists else None

    def _changes(self, design: Design, step: int) -> list[Change]:
        return [(i, to) for i, x in enumerate(self.options) for to in x.around(design[i], step)]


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


def _written(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={written(value)}" for name, value in values.items())


def _place_of(option: Option, value: Any) -> int | None:
    """Return the place of a value among those of an option, if it is there."""
    if not option.is_ordered:
        for place, each in enumerate(option.values):
            if each is value:
                return place
        texts = written_apart(option.values)
        if written(value) in texts:
            return texts.index(written(value))
    elif isinstance(value, Real | Decimal):
        # A step of 0.1 seldom lands on the very number that the user would write.
        above = bisect.bisect_left(option.values, value)
        for place in range(max(0, above - 1), min(above + 1, option.size))[::-1]:
            if math.isclose(option.values[place], value, rel_tol=1e-12):
                return place
    return None


def _place(option: Option, value: object) -> int:
    place = _place_of(option, value)
    if place is not None:
        return place
    texts = written_apart(option.values[:1000])
    return texts.index(checks.look_up(f"value of {option.name} like", written(value), texts))
