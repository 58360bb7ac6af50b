"""The streams of one run of a model, and which of its generators draw from them.

A generator that is followed hands each draw to the stream of its source, and its own state rests.
That state is independent of all the streams. So at any moment the generator can be left to go on
from it, as when the model looks at it, and the draws stay independent and rightly distributed.
"""

import hashlib
import sys
import threading
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

from seqsel.adapters.probe import Probe
from seqsel.instruments.randomness.sources import Line, Sources, model_frames

_MOST_SEEDINGS = 1000


@dataclass
class _Follower:
    """One generator's streams, by source."""

    family: str
    make: Callable[[bytes], Any]
    order: list[str] | None
    """The source of each draw. Generators with one seed share it, and so repeat each other."""
    position: int = 0
    streams: dict[str, Any] = field(default_factory=dict)


class Streams:
    """Without a `key` to derive streams from, draws are only counted.

    Args:
        probe: Is told where each source is.
        seed: The one that the model was given, if it is a replication.
        notes_seeds: Whether to fill in `seedings`.
    """

    def __init__(
        self,
        key: object,
        probe: Probe,
        seed: int | None = None,
        notes_seeds: bool = False,
    ) -> None:
        self.key, self._seed, self._notes_seeds = key, seed, notes_seeds
        self.sources = Sources(probe)
        self.draws = 0
        self.made: list[Any] = []
        """All the streams that have been drawn from."""
        self.generators: dict[Any, _Follower | None] = {}
        """Those that are followed, and with None those that were."""
        self.seedings: dict[object, tuple[Line, int]] = {}
        """For each generator: where the model last seeded it, and a hash of the state it got."""
        self._orders: dict[str, list[str]] = {}
        self._own: Counter[str] = Counter()

    def follow(self, generator: object, family: str, make: Callable[[bytes], Any]) -> None:
        """Start a generator that we have seeded on the streams of a `family` of its own."""
        self.generators[generator] = _Follower(family, make, None)

    def follow_seeded(
        self, generator: object, family: str, make: Callable[[bytes], Any], is_global: bool = False
    ) -> None:
        """Start a generator that the model has given our seed, as it may any of its `family`."""
        order = self._orders.setdefault(family, [])
        self.generators[generator] = _Follower(family, make, order)
        self._own[family] += not is_global
        if self._own[family] > 1 and not order:
            # Several that are made at the outset serve a source each, and are best as they are.
            for each in self.generators if self._own[family] == 2 else [generator]:
                if (follower := self.generators[each]) and follower.family == family:
                    leave(each)

    def is_given(self, seed: object) -> bool:
        """Whether `seed` is the very one that the model was given."""
        return isinstance(seed, Integral) and seed == self._seed

    def note_seeding(self, generator: object, state: Callable[[], object]) -> None:
        """Leave a generator that the model has just seeded, and note where that was."""
        leave(generator)
        has_room = self._notes_seeds and len(self.seedings) < _MOST_SEEDINGS
        if has_room and (frames := model_frames(sys._getframe(1))):
            self.seedings[generator] = Line.of(frames[0]), hash(state())

    def _open(self, follower: _Follower, source: str) -> Any:
        text = f"{self.key}/{follower.family}/{source}".encode("utf-8", "surrogatepass")
        stream = follower.streams[source] = follower.make(hashlib.sha256(text).digest())
        self.made.append(stream)
        return stream


class _Active(threading.local):
    streams: Streams | None = None


active = _Active()
"""Holds the streams of the model that this thread is running, if it is running one."""


def stream_for(generator: object) -> Any:
    """Return the stream for the draw that a hook has been asked for; None for the generator's."""
    streams = active.streams
    if streams is None or (follower := streams.generators.get(generator)) is None:
        return None
    streams.draws += 1
    if streams.key is None:
        return None
    if (order := follower.order) is not None and follower.position < len(order):
        source = order[follower.position]
    else:
        source = streams.sources.name(sys._getframe(2))
        if order is not None:
            order.append(source)
    follower.position += 1
    return follower.streams.get(source) or streams._open(follower, source)


def is_matched(generator: object) -> bool:
    """Whether a generator's next draw would come from a stream."""
    streams = active.streams
    return bool(streams and streams.key is not None and streams.generators.get(generator))


def leave(generator: object, is_overwritten: bool = False) -> None:
    """Let a generator go on from its own state, which `is_overwritten` if it is being set."""
    if (streams := active.streams) is None:
        return
    if generator in streams.generators:
        streams.generators[generator] = None
    if is_overwritten:
        streams.seedings.pop(generator, None)
