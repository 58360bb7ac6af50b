"""Hand the draws of a `random.Random`, such as the global one, to the streams.

Every method of `Random` draws, seeds and saves through its base class. While a generator is hooked,
its class has `_Hooks` in between, which so sees even a method that was imported by name long ago.
"""

import _random
import random
from types import MethodType
from typing import Any

from seqsel.instruments.randomness.streams import Streams, active, is_matched, leave, stream_for

_Base: Any = _random.Random
GLOBAL: Any = random.random.__self__  # type: ignore[attr-defined]
_plain_seed = random.Random.seed


class _Hooks(_random.Random):
    __slots__ = ()

    def random(self) -> Any:
        return _Base.random(stream_for(self) or self)

    def getrandbits(self, k: int, /) -> Any:
        return _Base.getrandbits(stream_for(self) or self, k)

    def seed(self, n: object = None, /) -> None:
        _Base.seed(self, n)
        _seeded(self, n)

    def getstate(self) -> Any:
        leave(self)
        return _Base.getstate(self)

    def setstate(self, state: Any, /) -> None:
        leave(self, is_overwritten=True)
        _Base.setstate(self, state)


class _Hooked(random.Random, _Hooks):  # type: ignore[misc]
    @property
    def gauss_next(self) -> Any:
        """`gauss` makes two numbers at a time, and the spare one must not go to another source."""
        return None if is_matched(self) else vars(self)["gauss_next"]

    @gauss_next.setter
    def gauss_next(self, spare: float | None) -> None:
        vars(self)["gauss_next"] = spare

    def __reduce__(self) -> tuple[Any, ...]:
        return random.Random, (), self.getstate()


STAND_INS = {name: MethodType(getattr(_Hooks, name), GLOBAL) for name in ("random", "getrandbits")}
"""For the two functions of `random` that are bound to the base class itself."""


def follow_global(streams: Streams) -> None:
    """Put the global generator on the streams."""
    streams.follow(GLOBAL, "random", _stream)


def set_hooks(streams: Streams, on: bool) -> None:
    """Hook or unhook all the generators that `streams` has followed."""
    for generator in streams.generators:
        if type(generator) in (random.Random, _Hooked):
            generator.__class__ = _Hooked if on else random.Random


def seed(self: random.Random, a: Any = None, version: int = 2) -> None:
    """Stand in for `Random.seed`, which also seeds each new generator."""
    is_hooked = type(self) is _Hooked
    _plain_seed(self, a, version)
    if not is_hooked:
        _seeded(self, a)


def _seeded(generator: Any, seed: object) -> None:
    if (streams := active.streams) is None:
        return
    streams.note_seeding(generator, lambda: _Base.getstate(generator))
    if streams.is_given(seed) and type(generator) in (random.Random, _Hooked):
        generator.__class__ = _Hooked
        streams.follow_seeded(generator, "Random", _stream, is_global=generator is GLOBAL)


def _stream(digest: bytes) -> Any:
    return _Base(int.from_bytes(digest, "little"))
