"""Hand the draws of a NumPy `Generator` or `RandomState`, such as the global one, to the streams.

Either takes its bit generator's `lock` before each draw, whoever calls it and under whatever name:
SciPy and pandas too. A `_Switch` stands in for that lock, and at that moment points the
generator at the stream of the source.
"""

import pickle
import sys
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISeedSequence

from seqsel.instruments.randomness.streams import Streams, active, is_matched, leave, stream_for

_GLOBAL: Any = np.random.random.__self__  # type: ignore[attr-defined]
_default_rng = np.random.default_rng
_SEEDING_ROUNDS = 13
"""Where the counter in the state of an SFC64 stands before its first draw."""


class _Switch:
    """Stands in for the lock of a generator's `own` bits, and turns it to the stream for a draw."""

    def __init__(self, generator: Any, bits: "type[_Bits]") -> None:
        self.generator = generator
        self.own = self._current = generator._bit_generator
        self._lock, self._is_turning = self.own.lock, False
        self._bits = object.__new__(bits)
        self._lent = vars(self._bits)
        self._lent["_switch"] = self
        self.turn_to(self.own)

    def __enter__(self) -> None:
        # Newer versions of NumPy take the lock in `__init__` too.
        bits = None if self._is_turning else stream_for(self) or self.own
        try:
            self._lock.acquire()
            if bits is not None and (bits is not self.own or self._current is not bits):
                self.turn_to(bits)
        except BaseException:
            self._lock.release()
            raise

    # The lock's own method, since Ctrl-C could stop one in Python short of the release.
    __exit__ = property(attrgetter("_lock.__exit__"))

    def turn_to(self, bits: Any) -> None:
        """This also clears the spare normal number, which must not go to another source."""
        lent = self._lent
        lent["capsule"], lent["lock"], self._is_turning = bits.capsule, self, True
        try:
            self.generator.__init__(self._bits)
        finally:
            # The generator has only an address, so `_current` must keep the bits alive.
            self._current, self._is_turning = bits, False
            del lent["capsule"], lent["lock"]

    def left(self, is_overwritten: bool = False) -> Any:
        """Leave the generator to its own bits, and return them."""
        leave(self, is_overwritten)
        if self._current is not self.own and self.generator._bit_generator is self._bits:
            self.turn_to(self.own)
        return self.own


class _Bits:
    """Stands in for a bit generator. Any use, such as a look at the state, ends the matching."""

    _kind: Any = np.random.PCG64
    _switch: _Switch
    __class__ = property(attrgetter("_switch.own.__class__"))

    def __new__(cls, *arguments: Any, **options: Any) -> Any:
        # SciPy makes further bit generators with `type(bits)(seed)`.
        return cls._kind(*arguments, **options)

    def __getattr__(self, name: str) -> Any:
        uses_state = name not in ("spawn", "seed_seq", "_seed_seq")
        return getattr(self._switch.left() if uses_state else self._switch.own, name)

    def __reduce__(self) -> Any:
        return self._switch.left().__reduce__()

    @property
    def state(self) -> Any:
        return self._switch.left().state

    @state.setter
    def state(self, state: Any) -> None:
        was_matched = is_matched(self._switch)
        self._switch.left(is_overwritten=True).state = state
        if was_matched and state.get("has_gauss"):
            self._switch.generator.set_state(state)  # Leaving has cleared the spare normal number.


class _LegacyBits(_Bits):
    _kind = np.random.MT19937

    def _legacy_seeding(self, seed: Any) -> None:
        """`RandomState.seed` and `numpy.random.seed` call this."""
        switch = self._switch
        switch.left()._legacy_seeding(seed)
        if (streams := active.streams) is not None:
            streams.sources.unlist(sys._getframe(1))
            streams.note_seeding(switch, lambda: pickle.dumps(switch.own.state))
            if streams.is_given(seed):
                streams.follow_seeded(switch, "RandomState", _stream, switch.generator is _GLOBAL)


class _Digest(ISeedSequence):
    """Seeds a stream several times as fast as a `SeedSequence`, which would hash it once more."""

    def __init__(self, digest: bytes) -> None:
        self._digest = digest

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        return np.frombuffer(self._digest, np.dtype(dtype).newbyteorder("<"), n_words).astype(dtype)


def _stream(digest: bytes) -> np.random.SFC64:
    return np.random.SFC64(_Digest(digest))  # type: ignore[arg-type]


def follow_global(streams: Streams) -> None:
    """Put the global generator on the streams, until its bit generator is set again."""
    streams.follow(_Switch(_GLOBAL, _LegacyBits), "numpy.random", _stream)


def follow_rng(streams: Streams, rng: np.random.Generator) -> None:
    """Put the generator that a system is called with on the streams."""
    streams.follow(_Switch(rng, _Bits), "rng", _stream)


def set_global_hook() -> None:
    """Hook the global generator again, after its state has been put back."""
    bits = _GLOBAL._bit_generator
    if type(bits) is _LegacyBits and is_matched(bits._switch):
        bits._switch.turn_to(bits._switch.own)


def numbers_drawn(streams: Streams) -> int:
    """Return about how many numbers have come from NumPy's streams, where one draw may be many."""
    states = (each.state for each in streams.made if isinstance(each, np.random.SFC64))
    return sum(int(state["state"]["state"][-1]) - _SEEDING_ROUNDS for state in states)


def _made(generator: Any, seed: object) -> Any:
    """Return a generator that the model has made, on the streams if its `seed` is ours."""
    if (streams := active.streams) is None or generator is seed:
        return generator
    bits, is_legacy = generator._bit_generator, not hasattr(generator, "bit_generator")
    if streams.is_given(seed):
        switch = _Switch(generator, _LegacyBits if is_legacy else _Bits)
        streams.follow_seeded(switch, "RandomState" if is_legacy else "Generator", _stream)
    else:
        streams.note_seeding(generator, lambda: pickle.dumps(bits.state))
    return generator


def default_rng(seed: Any = None) -> Any:
    """Stand in for `numpy.random.default_rng`."""
    return _made(_default_rng(seed), seed)


class _StandIn(type):
    """The type of a class that stands in for its base: it makes and owns the base's instances."""

    def __call__(cls, *arguments: Any, **options: Any) -> Any:
        if cls not in STAND_INS.values():
            return super().__call__(*arguments, **options)
        seed = arguments[0] if arguments else options.get("seed")
        return _made(cls.__mro__[1](*arguments, **options), seed)

    def __instancecheck__(cls, instance: object) -> bool:
        return cls.__subclasscheck__(type(instance))

    def __subclasscheck__(cls, subclass: type) -> bool:
        return type.__subclasscheck__(
            cls.__mro__[1] if cls in STAND_INS.values() else cls, subclass
        )


STAND_INS: dict[str, Any] = {"default_rng": default_rng} | {
    name: _StandIn(name, (getattr(np.random, name),), {}) for name in ("Generator", "RandomState")
}
