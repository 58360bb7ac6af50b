"""Follow the generators of the standard library: instances of `random.Random`, and the global one.

`Random.seed` sees every new instance. For the rest of the run, the instance then belongs to a
subclass whose methods pass each draw on.
"""

import random
import sys
from typing import Any

from seqsel.instruments.randomness.passing import GlobalGenerator, Method, passing_method
from seqsel.instruments.randomness.streams import (
    NOT_FOLLOWED,
    Follower,
    Kind,
    Start,
    Streams,
    running,
)

_Random = random.Random
_plain_seed = _Random.seed
_GENERATOR: Any = random.random.__self__  # type: ignore[attr-defined]
_STATE_METHODS = ("seed", "getstate", "setstate")
_DRAWS = [name for name in random.__all__ if hasattr(_Random, name) and name not in _STATE_METHODS]


def _new_stream(digest: bytes) -> random.Random:
    stream = _Random.__new__(_Random)
    _plain_seed(stream, int.from_bytes(digest, "little"))
    return stream


def _start_of(generator: random.Random, seed: object = None) -> Start:
    _, words, _ = _Random.getstate(generator)
    # Seeding sets the first word to a constant. The last is the position among them.
    return (*words[1:5], words[-1])


def _gauss(stream: random.Random, *arguments: Any, **options: Any) -> float:
    """Draw as traces expect: each normal number from uniform ones of its own, with no spare."""
    value = stream.gauss(*arguments, **options)
    stream.gauss_next = None  # type: ignore[attr-defined]
    return value


def _on_stream(name: str) -> Method:
    if name == "gauss":
        return _gauss
    method: Method = getattr(_Random, name)
    return method


KIND = Kind("Random", "random", _new_stream, _start_of)
GLOBAL = GlobalGenerator(KIND, _GENERATOR, family="random")
FUNCTIONS = {name: GLOBAL.drawing(getattr(random, name), _on_stream(name)) for name in _DRAWS}
"""What stands in for the functions of `random`."""
FUNCTIONS["getstate"] = GLOBAL.exposing(random.getstate)
FUNCTIONS["setstate"] = GLOBAL.seeding(random.setstate, _start_of)
FUNCTIONS["seed"] = GLOBAL.seeding(random.seed, _start_of)
SEEDERS = [getattr(random, name) for name in _STATE_METHODS]
"""If a model has stored one of these, it can set a state without being seen."""


class _Followed(random.Random):
    """What a `random.Random` is from its seeding to the end of the run."""

    follower: Follower = NOT_FOLLOWED

    def getstate(self) -> Any:
        self.follower.expose(sys._getframe(1))
        return _Random.getstate(self)

    def setstate(self, state: Any) -> None:
        self.follower.close(is_reseeded=True)
        _Random.setstate(self, state)
        _follow(self, state, sys._getframe(1))

    def __reduce__(self) -> tuple[Any, ...]:
        return _Random, (), self.getstate()


for _name in _DRAWS:
    setattr(_Followed, _name, passing_method(getattr(_Random, _name), _on_stream(_name)))


def seed(self: random.Random, a: Any = None, version: int = 2) -> None:
    """Stand in for `Random.seed`, which also seeds each new generator."""
    if isinstance(self, _Followed):
        self.follower.close(is_reseeded=True)
    _plain_seed(self, a, version)
    _follow(self, a, sys._getframe(1))


def _follow(generator: Any, seed: object, caller: Any) -> None:
    streams = running.streams
    if streams is None or generator is _GENERATOR:
        return
    follower = streams.follow_seeded(KIND, generator, seed, _start_of(generator), caller)
    if type(generator) in (_Random, _Followed):
        generator.__class__ = _Followed
        generator.follower = follower
    else:
        # The user's own subclass is not split, but it may repeat a generator that is.
        follower.family = None


def release(streams: Streams) -> None:
    """Give the generators of a run that has ended their own class again."""
    for follower in streams.followers:
        generator = follower.generator
        if type(generator) is _Followed:
            del generator.follower
            generator.__class__ = _Random  # type: ignore[assignment]
