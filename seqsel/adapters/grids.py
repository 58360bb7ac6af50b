"""Make one system for each combination of some options.

A small grid is a plain dict. A large one would take too much time and memory to make at once, so it
is a `LazyGrid`: its combinations are numbered, and a name or a system is worked out from its number
when it is asked for.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import (
    Callable,
    ItemsView,
    Iterable,
    Iterator,
    KeysView,
    Mapping,
    MutableMapping,
    Sequence,
    ValuesView,
)
from contextlib import suppress
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, cast

from seqsel.adapters.replications import Replications
from seqsel.adapters.systems import System
from seqsel.core.settings import MAX_ENTRANTS
from seqsel.errors import InputError

_MADE_AT_ONCE = 10_000


def grid(system: Callable[..., Iterable[Any]], /, **options: Iterable[Any]) -> dict[str, System]:
    """Return one system for each combination of `options`, named like "nurses=3, beds=10".

    The options are passed by keyword to `system` or, for `replications(fn)`, to `fn`. A large grid
    makes each system only when it is asked for.
    """
    if not callable(system):
        raise InputError(f"grid() needs a function or replications(fn), not {system!r}")
    if not options:
        raise InputError("grid() needs options to vary, as in grid(clinic, nurses=[2, 3, 4])")
    product = Product(system, [_Option(name, values) for name, values in options.items()])
    if product.size > MAX_ENTRANTS:
        raise InputError(
            f"The grid has {product.size:,} systems or more; the limit is {MAX_ENTRANTS:,}"
        )
    if product.size > _MADE_AT_ONCE and product.has_plain_names:
        return LazyGrid(product)

    systems: dict[str, System] = {}
    for position in range(product.size):
        name = product.name(position)
        if name in systems:
            raise InputError(f"Two systems of the grid would both be named {name!r}")
        systems[name] = product.system(position)
    return systems


class _Option:
    """The values of one option, and how each is written in a name."""

    def __init__(self, name: str, values: object) -> None:
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise InputError(f"grid() needs a list of values for each option: {name}=[{values!r}]")
        self.name = name
        self.values: Sequence[Any]
        self.texts: Sequence[object]
        if isinstance(values, range):
            self.values = self.texts = values[: MAX_ENTRANTS + 1]
        else:
            self.values = list(itertools.islice(values, MAX_ENTRANTS + 1))
            self.texts = written_apart(self.values)
        if not self.values:
            raise InputError(f"grid() was given no values for {name}")

    @cached_property
    def places(self) -> dict[object, int]:
        """The place of each value in the list, by its text. A range needs no such table."""
        if isinstance(self.texts, range):
            return {}
        return {text: place for place, text in enumerate(self.texts)}

    def place(self, text: str) -> int:
        """Return the place of the value that is written as `text`."""
        if isinstance(self.texts, range):
            return self.texts.index(int(text))
        return self.places[text]


class Product:
    """All combinations of some options, numbered with the last option changing fastest."""

    def __init__(self, function: Callable[..., Iterable[Any]], options: list[_Option]) -> None:
        self._function = function
        self._options = options
        self.size = math.prod(len(option.values) for option in options)

    @property
    def has_plain_names(self) -> bool:
        """Whether each name is sure to stand for one combination, which can be read from it."""
        separators = [f", {option.name}=" for option in self._options[1:]]
        for option in self._options:
            if isinstance(option.texts, range):
                continue
            if len(option.places) != len(option.texts):
                return False  # Two values are written alike.
            for separator in separators:
                if any(separator in str(text) for text in option.texts):
                    return False
        return True

    def name(self, position: int) -> str:
        """Return the name of a combination."""
        parts = [f"{option.name}={option.texts[place]}" for option, place in self._at(position)]
        return ", ".join(parts)

    def system(self, position: int) -> System:
        """Make the system of a combination."""
        options = {option.name: option.values[place] for option, place in self._at(position)}
        return bound(self._function, options)

    def position(self, name: object) -> int | None:
        """Return the number of the combination with this name, if there is one."""
        if not isinstance(name, str):
            return None
        position = 0
        rest = name.partition("=")[2]
        with suppress(KeyError, ValueError):
            for option, following in itertools.zip_longest(self._options, self._options[1:]):
                text = rest
                if following is not None:
                    text, _, rest = rest.partition(f", {following.name}=")
                position = position * len(option.values) + option.place(text)
            if self.name(position) == name:
                return position
        return None

    def _at(self, position: int) -> list[tuple[_Option, int]]:
        """Return each option, with the place of the value that it has in a combination."""
        places = []
        for option in reversed(self._options):
            position, place = divmod(position, len(option.values))
            places.append((option, place))
        return places[::-1]


# A dict's own methods read its storage directly, so those of a mapping must come before them.
if TYPE_CHECKING:

    class _MappingMethods: ...

else:
    _MappingMethods = MutableMapping


class LazyGrid(_MappingMethods, dict[str, System]):
    """A dict of systems that holds only those that have been asked for, set or added."""

    def __init__(self, product: Product) -> None:
        self.product = product
        self.made: dict[int, System] = {}
        self.deleted: set[int] = set()
        self.added: dict[str, System] = {}

    def __len__(self) -> int:
        return self.product.size - len(self.deleted) + len(self.added)

    def __iter__(self) -> Iterator[str]:
        return itertools.chain(self._names(range(self.product.size)), self.added)

    def __reversed__(self) -> Iterator[str]:
        return itertools.chain(reversed(self.added), self._names(range(self.product.size)[::-1]))

    def __contains__(self, name: object) -> bool:
        return name in self.added or self._position(name) is not None

    def __getitem__(self, name: str) -> System:
        position = self._position(name)
        if position is None:
            return self.added[name]
        if position not in self.made:
            self.made[position] = self.product.system(position)
        return self.made[position]

    def __setitem__(self, name: str, system: System) -> None:
        position = self._position(name)
        if position is None:
            self.added[name] = system
        else:
            self.made[position] = system

    def __delitem__(self, name: str) -> None:
        position = self._position(name)
        if position is None:
            del self.added[name]
        else:
            self.deleted.add(position)
            self.made.pop(position, None)

    def keys(self) -> Any:
        return _Names(self)

    def values(self) -> Any:
        return _Systems(self)

    def items(self) -> Any:
        return _Entries(self)

    def popitem(self) -> tuple[str, System]:
        for name in reversed(self):
            return name, self.pop(name)
        raise KeyError("popitem(): the grid is empty")

    def clear(self) -> None:
        self.made = {}
        self.deleted = set(range(self.product.size))
        self.added = {}

    def copy(self) -> "LazyGrid":
        new = LazyGrid(self.product)
        new.made = dict(self.made)
        new.deleted = set(self.deleted)
        new.added = dict(self.added)
        return new

    __copy__ = copy

    def __or__(self, other: Any) -> Any:
        if not isinstance(other, Mapping):
            return NotImplemented
        merged = self.copy()
        merged.update(other)
        return merged

    def __ror__(self, other: Any) -> Any:
        if not isinstance(other, Mapping):
            return NotImplemented
        return {**other, **self}

    def __ior__(self, other: Any) -> Any:
        self.update(other)
        return self

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __reduce__(self) -> tuple[Any, ...]:
        return LazyGrid, (self.product,), vars(self)

    def __repr__(self) -> str:
        return f"<grid of {len(self):,} systems, from {next(iter(self), None)!r}>"

    def _position(self, name: object) -> int | None:
        position = self.product.position(name)
        if position in self.deleted:
            return None
        return position

    def _names(self, positions: range) -> Iterator[str]:
        return (self.product.name(i) for i in positions if i not in self.deleted)


class _Reversible:
    """The views of a dict can be reversed, and those of a plain mapping cannot."""

    def __reversed__(self: Any) -> Iterator[Any]:
        return iter(list(self)[::-1])


class _Names(_Reversible, KeysView[str]): ...


class _Systems(_Reversible, ValuesView[System]): ...


class _Entries(_Reversible, ItemsView[str, System]): ...


def bound(system: Callable[..., Iterable[Any]], options: dict[str, Any]) -> System:
    """Return a system that is called with `options`, and remembers them for `options_of`."""
    if isinstance(system, Replications):
        return system.bind(options)
    design: Any = partial(system, **options)
    design._grid_options = options
    return cast(System, design)


def written(value: object) -> str:
    """Write an option's value for a name, which seeds a stream and so must hold no address."""
    text = str(value)
    if " at 0x" in text:
        return getattr(value, "__name__", type(value).__name__)
    return text


def written_apart(values: Sequence[object]) -> list[str]:
    """Write an option's values, and tell apart objects with one name, as lambdas have."""
    texts = list(map(written, values))
    if len(set(texts)) == len(texts):
        return texts
    # For each text, the objects that share it are numbered from 1, by their ids.
    namesakes: dict[str, dict[int, int]] = defaultdict(dict)
    for text, value in zip(texts, values, strict=True):
        if " at 0x" in str(value):
            namesakes[text].setdefault(id(value), len(namesakes[text]) + 1)
    for place, value in enumerate(values):
        numbers = namesakes[texts[place]]
        if len(numbers) > 1 and id(value) in numbers:
            texts[place] = _as_distribution(value) or f"{texts[place]} #{numbers[id(value)]}"
    return texts


def _as_distribution(value: Any) -> str:
    """Write one of SciPy's frozen distributions as it was made, and anything else as nothing."""
    if not type(value).__module__.startswith("scipy.stats") or not hasattr(value, "kwds"):
        return ""
    arguments = [str(argument) for argument in value.args]
    arguments += [f"{key}={argument}" for key, argument in value.kwds.items()]
    return f"{value.dist.name}({'; '.join(arguments)})"
