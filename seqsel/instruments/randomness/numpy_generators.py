"""Follow NumPy's generators: instances of `Generator` and `RandomState`, and the global one.

While a replication runs, the names by which a model makes a generator give it an instance of a
subclass, whose methods pass each draw on. SciPy and pandas draw through those methods too, if they
are given the generator. All of it is NumPy's public API.
"""

import sys
from functools import partial
from numbers import Integral
from types import FrameType
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISeedSequence

from seqsel.instruments.randomness.passing import GlobalGenerator, Method, first_of, passing_method
from seqsel.instruments.randomness.streams import (
    NOT_FOLLOWED,
    Follower,
    Kind,
    Start,
    Streams,
    running,
)

_Generator: Any = np.random.Generator
_RandomState: Any = np.random.RandomState
_default_rng = np.random.default_rng
_GENERATOR: Any = np.random.random.__self__  # type: ignore[attr-defined]
_NOT_DRAWS = ("spawn", "seed", "get_state", "set_state")
_STATE_FUNCTIONS = ("seed", "get_state", "set_state", "get_bit_generator", "set_bit_generator")
_LITTLE_ENDIAN: dict[Any, Any] = {np.uint32: np.dtype("<u4"), np.uint64: np.dtype("<u8")}
_MT_WORDS = 624
_MT_SEEDED_BY_ARRAY = 0x80000000
_SFC_SEEDING_ROUNDS = 13
"""Where the counter in the state of an SFC64 stands before its first draw."""


class _Digest(ISeedSequence):
    """Seeds a stream several times as fast as a `SeedSequence`, which would hash it once more."""

    def __init__(self, digest: bytes) -> None:
        self._digest = digest

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        return np.frombuffer(self._digest, _LITTLE_ENDIAN[dtype], n_words).astype(dtype)


def _new_bits(digest: bytes) -> np.random.SFC64:
    return np.random.SFC64(_Digest(digest))  # type: ignore[arg-type]


def _new_generator(digest: bytes) -> Any:
    return _Generator(_new_bits(digest))


def _start_in(state: Any) -> Start:
    """Return the start of a bit generator with this state.

    A Mersenne Twister that was seeded as Python seeds its own gets the same start as Python's, so
    that two which give the same numbers are seen to. One that got an integer is known by that.
    """
    parts = state["state"]
    if state["bit_generator"] != "MT19937":
        words = []
        for part in parts.values():
            if isinstance(part, np.ndarray):
                words += part.tolist()
            else:
                words.append(part)
        return tuple(words)
    first, *following = parts["key"][:5].tolist()
    if parts["pos"] == _MT_WORDS and first != _MT_SEEDED_BY_ARRAY:
        return (first,)
    return (*following, parts["pos"])


def _bits_of(generator: Any) -> Any:
    return _Generator.bit_generator.__get__(generator)


def _start_of_generator(generator: Any) -> Start:
    return _start_in(_bits_of(generator).state)


def _start_of_legacy(generator: Any, seed: object = None) -> Start:
    if isinstance(seed, Integral):
        # Such a seed is the first word of the state, which is slow to fetch.
        return (int(seed),)
    return _start_in(_RandomState.get_state(generator, legacy=False))


def _on_bits(name: str) -> Method:
    """Return a method of `RandomState` for a stream, which keeps no spare normal number."""
    plain = getattr(_RandomState, name)

    def draw(bits: Any, *arguments: Any, **options: Any) -> Any:
        return plain(_RandomState(bits), *arguments, **options)

    return draw


def _draws_of(kind: type) -> list[str]:
    methods = (name for name in dir(kind) if callable(getattr(kind, name, None)))
    return [name for name in methods if not name.startswith("_") and name not in _NOT_DRAWS]


_MODERN = Kind("Generator", "numpy", _new_generator, _start_of_generator)
_LEGACY = Kind("RandomState", "numpy", _new_bits, _start_of_legacy)


class _FollowedGenerator(_Generator):  # type: ignore[misc]
    follower: Follower = NOT_FOLLOWED

    @property
    def bit_generator(self) -> Any:
        self.follower.expose(sys._getframe(1))
        return _bits_of(self)

    def spawn(self, n_children: int) -> list[Any]:
        children = _bits_of(self).spawn(n_children)
        caller = sys._getframe(1)
        return [_followed_generator(bits, bits.seed_seq, caller) for bits in children]

    def __reduce__(self) -> Any:
        return _Generator(self.bit_generator).__reduce__()

    def __repr__(self) -> str:
        return repr(_Generator(_bits_of(self)))

    def __str__(self) -> str:
        return str(_Generator(_bits_of(self)))


class _FollowedRandomState(_RandomState):  # type: ignore[misc]
    follower: Follower = NOT_FOLLOWED

    def get_state(self, *arguments: Any, **options: Any) -> Any:
        self.follower.expose(sys._getframe(1))
        return super().get_state(*arguments, **options)

    def set_state(self, state: Any) -> None:
        self.follower.close(is_reseeded=True)
        super().set_state(state)
        _follow_legacy(self, state, sys._getframe(1))

    def seed(self, seed: Any = None) -> None:
        self.follower.close(is_reseeded=True)
        super().seed(seed)
        _follow_legacy(self, seed, sys._getframe(1))


for _name in _draws_of(_Generator):
    _plain = getattr(_Generator, _name)
    setattr(_FollowedGenerator, _name, passing_method(_plain, _plain))
for _name in _draws_of(_RandomState):
    _plain = getattr(_RandomState, _name)
    setattr(_FollowedRandomState, _name, passing_method(_plain, _on_bits(_name)))


def _references_to_bits(generator: Any) -> int:
    return sys.getrefcount(_bits_of(generator))


_REFERENCES_OF_ONE_OWNER = _references_to_bits(_Generator(np.random.PCG64(0)))


def _shares_its_bits(generator: Any) -> bool:
    """Whether anything else holds a generator's bits, and so could save or set their state."""
    return _references_to_bits(generator) > _REFERENCES_OF_ONE_OWNER


def _followed_generator(bits: Any, seed: object, caller: FrameType) -> Any:
    streams = running.streams
    if streams is None or not streams.follows_new_generators or _is_followed(bits, seed, streams):
        return _Generator(bits)
    generator = _FollowedGenerator(bits)
    start = _start_of_generator(generator)
    generator.follower = streams.follow_seeded(_MODERN, generator, seed, start, caller)
    generator.follower.is_shared = partial(_shares_its_bits, generator)
    return generator


def _is_followed(bits: Any, seed: object, streams: Streams) -> bool:
    """Whether another generator has these very bits. The two then read one stream, in turns."""
    if seed is not bits:
        return False
    modern = (follower for follower in streams.followers if follower.kind is _MODERN)
    return any(_bits_of(follower.generator) is bits for follower in modern)


def _follow_legacy(generator: Any, seed: object, caller: FrameType) -> None:
    streams = running.streams
    if streams is None:
        return
    start = _start_of_legacy(generator, seed)
    generator.follower = streams.follow_seeded(_LEGACY, generator, seed, start, caller)
    if isinstance(seed, np.random.BitGenerator):
        generator.follower.family = None


def default_rng(seed: Any = None) -> Any:
    """Stand in for `numpy.random.default_rng`."""
    generator = _default_rng(seed)
    if generator is seed:
        return generator
    return _followed_generator(generator.bit_generator, seed, sys._getframe(1))


def _make_generator(bit_generator: Any) -> Any:
    bits = _Generator(bit_generator).bit_generator
    return _followed_generator(bits, bits, sys._getframe(1))


def _make_random_state(*arguments: Any, **options: Any) -> Any:
    if running.streams is None:
        return _RandomState(*arguments, **options)
    generator = _FollowedRandomState(*arguments, **options)
    _follow_legacy(generator, first_of(arguments, options), sys._getframe(1))
    return generator


class _StandIn(type):
    """The type of a class that stands in for its base: it makes and owns the base's instances."""

    def __call__(cls, *arguments: Any, **options: Any) -> Any:
        if cls not in MAKERS.values():
            # This is a subclass that the model has defined meanwhile.
            return super().__call__(*arguments, **options)
        return vars(cls)["make"](*arguments, **options)

    def __instancecheck__(cls, instance: object) -> bool:
        return cls.__subclasscheck__(type(instance))

    def __subclasscheck__(cls, subclass: type) -> bool:
        if cls in MAKERS.values():
            return issubclass(subclass, cls.__mro__[1])
        return super().__subclasscheck__(subclass)


MAKERS: dict[str, Any] = {
    "default_rng": default_rng,
    "Generator": _StandIn("Generator", (_Generator,), {"make": _make_generator}),
    "RandomState": _StandIn("RandomState", (_RandomState,), {"make": _make_random_state}),
}
"""What stands in for the names in `numpy.random` that make a generator."""

GLOBAL = GlobalGenerator(_LEGACY, _GENERATOR, family="numpy.random")
FUNCTIONS: dict[str, Method] = {}
"""What stands in for its other functions."""
for _name in set(_draws_of(_RandomState)).intersection(np.random.__all__):
    FUNCTIONS[_name] = GLOBAL.drawing(getattr(np.random, _name), _on_bits(_name))
for _name in ("ranf", "sample"):
    FUNCTIONS[_name] = GLOBAL.drawing(getattr(np.random, _name), _on_bits("random_sample"))
for _name in ("get_state", "get_bit_generator"):
    FUNCTIONS[_name] = GLOBAL.exposing(getattr(np.random, _name))
for _name in ("seed", "set_state", "set_bit_generator"):
    FUNCTIONS[_name] = GLOBAL.seeding(getattr(np.random, _name), _start_of_legacy)

SEEDERS = [getattr(np.random, name) for name in (*_STATE_FUNCTIONS, *MAKERS)]
"""If a model has stored one of these, it can make or set a state without being seen."""


def followed_rng(streams: Streams, rng: np.random.Generator) -> Any:
    """Return a generator that stands in for the one that a long run is called with."""
    generator = _FollowedGenerator(rng.bit_generator)
    generator.follower = streams.follow_ours(_MODERN, generator, family="rng")
    return generator


def numbers_drawn(streams: Streams) -> int:
    """Return about how many numbers have come from NumPy's streams, where one draw may be many."""
    total = 0
    for follower in streams.followers:
        if follower.family is None or follower.kind.library != "numpy":
            continue
        for stream in follower.by_source.values():
            bits = getattr(stream, "bit_generator", stream)
            counter = int(bits.state["state"]["state"][-1])
            total += counter - _SFC_SEEDING_ROUNDS
    return total
