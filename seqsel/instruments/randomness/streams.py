"""The rule that says when a generator's stream may be split, and the streams that it is split into.

To match random numbers is to hand each draw of a generator to an independent stream for its source.
That leaves the model's distribution alone only if the model reads the generator's own stream once,
from front to back, and if that stream is another in each replication. So a generator is split only
if its starting state is known to follow the replication's seed, and a run is void if any other
generator was read from the same state, or if the model took hold of the state to copy or save it.

Each seeding of a generator gets a `Follower`, which its draws pass through. `Streams` holds those
of one run, and judges them at its end.
"""

import hashlib
import threading
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral
from types import FrameType
from typing import Any, NamedTuple

from seqsel.errors import ModelError
from seqsel.instruments.randomness.sources import Key, Source, Sources
from seqsel.support.text import listing

Start = tuple[int, ...]
"""A few words of a generator's starting state, which tell it from any other."""


class CannotMatch(ModelError):
    """No result may rest on split streams. The message is a sentence that says why."""


class Suspicion(CannotMatch):
    """The reason may be a mistake in the model, so it is worth a warning."""


class ReadsTwice(Suspicion):
    """The model reads the same random numbers twice."""

    @classmethod
    def at(cls, places: list[str]) -> "ReadsTwice":
        """Return the error for generators that were given one state at these places."""
        return cls(
            f"The model reads the same random numbers twice, since it gives generators the same "
            f"seed at {listing(list(dict.fromkeys(places)))}. What it draws from them is not "
            "independent. If that is meant, pass crn=True. If not, make one generator and hand it "
            "on, or give each a seed of its own, as in default_rng([seed, 1])."
        )


@dataclass(frozen=True)
class Kind:
    """One of the three classes of generator that models use."""

    name: str
    """It is part of what seeds a stream, so traces depend on it."""
    library: str
    new_stream: Callable[[bytes], Any]
    start_of: Callable[[Any], Start]


@dataclass(frozen=True)
class Plan:
    """Which generators are to be split, beyond those that have the very seed of the replication."""

    sites: frozenset[str] = frozenset()
    """The names of the places whose seeds were found to follow it."""
    left_alone: frozenset[str] = frozenset()
    """The libraries of which none is, since the model can seed them where seqsel cannot see."""


class Seeding(NamedTuple):
    """A generator that a watched run drew from."""

    site: Source | None
    """Where the model seeded it; None for a global one that only seqsel had seeded."""
    start: Start
    sources: int
    """How many sources it served. Unless it was split, the count stops at two."""
    has_given_seed: bool = False
    """Whether its seed was the very one that the replication was given."""


class Follower:
    """Passes the draws of a generator to their streams, from one seeding of it to the next."""

    def __init__(
        self,
        streams: "Streams",
        kind: Kind,
        generator: Any,
        family: str | None,
        site: Source | None = None,
        start: Start = (),
    ) -> None:
        self.kind = kind
        self.generator = generator
        self.family = family
        """What tells its streams from those of other generators; None unless it is split."""
        self.site = site
        self.start = start
        self.draws = 0
        self.has_given_seed = False
        self.is_shared: Callable[[], bool] | None = None
        """Says whether the model holds the generator's state by another name as well."""
        self.by_source: dict[str, Any] = {}
        self._streams = streams
        self._key = streams.sources.key
        self._by_key: dict[Key, Any] = {}
        self._is_idle = False
        """Whether draws go to the generator itself, and are not even counted."""
        self._only_counts = False
        """Whether draws are counted, but their sources are no longer worked out."""
        self._is_closed = False
        """Whether the generator has been seeded again, so that its state is another's."""
        self._was_moved = False
        """Whether it had been read by then."""
        self._exposed_at: Source | None = None

    def stream(self, caller: FrameType) -> Any:
        """Return the stream for a draw by `caller`, or None if it is for the generator itself."""
        if self._is_idle:
            return None
        self.draws += 1
        if self._only_counts:
            return None
        key = self._key(caller)
        if key in self._by_key:
            return self._by_key[key]
        return self._open(caller, key)

    def expose(self, caller: FrameType) -> None:
        """Note that the model has taken the generator's state, and can read its numbers twice."""
        if self.family is None or self._is_idle:
            return
        self._exposed_at = self._streams.sources.source(caller)
        if self.draws:
            self._refuse_for_exposure()

    def close(self, is_reseeded: bool = False) -> None:
        """Leave the generator to its own state, which is about to be lost if it `is_reseeded`."""
        if is_reseeded and not self._is_closed:
            self._was_moved = self.was_read()
            self._is_closed = True
        self._is_idle = True

    def was_read(self) -> bool:
        """Whether anything has drawn from it. A library may do so without passing through here."""
        if self.draws or self._was_moved:
            return True
        if self._is_closed or not self.start:
            return False
        return self.kind.start_of(self.generator) != self.start

    def _open(self, caller: FrameType, key: Key) -> Any:
        """Return the stream for a key that is new, which may be that of a source that is not."""
        if self.draws == 1 and self.is_shared is not None and self.is_shared():
            self.family = None
        if self.family is None and not self._streams.is_watched:
            self._is_idle = True
            return None
        if self._exposed_at is not None:
            self._refuse_for_exposure()
        source = self._streams.sources.known.get(key)
        if source is None:
            source = self._streams.sources.source(caller)
            key = self._key(caller)
        if source.name not in self.by_source:
            self.by_source[source.name] = self._streams.open(self, source)
        stream = self.by_source[source.name]
        self._by_key[key] = stream
        # Of one that is only watched, it is enough to know that it has several sources.
        self._only_counts = self.family is None and len(self.by_source) > 1
        return stream

    def _refuse_for_exposure(self) -> None:
        assert self._exposed_at is not None
        self._streams.refuse(
            CannotMatch(
                f"The model copies or saves the state of a generator at {self._exposed_at.place}, "
                "so it can read the same random numbers twice."
            )
        )


class Streams:
    """The generators of one run of a model.

    Args:
        key: What all its streams are derived from. Without one, nothing is split.
        seed: The one that the model was given, if it is a replication.
        is_watched: Whether to keep count of the draws of generators that are not split, too.
        position: Tells how many observations the system has given so far.
    """

    def __init__(
        self,
        sources: Sources,
        plan: Plan,
        key: object,
        seed: int | None = None,
        is_watched: bool = False,
        position: Callable[[], int] = int,
    ) -> None:
        self.sources = sources
        self.is_watched = is_watched
        self.followers: list[Follower] = []
        self.of_globals: dict[str, Follower] = {}
        """The present followers of `random` and `numpy.random`, by library."""
        self.places: dict[str, int] = {}
        """Where matched numbers were drawn, and how many observations came before the first."""
        self.fault: CannotMatch | None = None
        self.sound_for = 0
        """If there is a `fault`: how many observations came before it."""
        self.follows_new_generators = seed is not None
        self._plan = plan
        self._key = key
        self._seed = seed
        self._position = position

    def follow_ours(self, kind: Kind, generator: Any, family: str) -> Follower:
        """Follow a generator that seqsel has seeded."""
        follower = Follower(self, kind, generator, None)
        if self._may_split(kind):
            follower.family = family
        self.followers.append(follower)
        return follower

    def follow_seeded(
        self, kind: Kind, generator: Any, seed: object, start: Start, caller: FrameType
    ) -> Follower:
        """Follow a generator that the model has just given `seed`."""
        site = self.sources.source(caller)
        follower = Follower(self, kind, generator, None, site, start)
        follower.has_given_seed = isinstance(seed, Integral) and seed == self._seed
        if self._may_split(kind) and follower.has_given_seed:
            follower.family = kind.name
        elif self._may_split(kind) and seed is not None and site.name in self._plan.sites:
            follower.family = f"{kind.name} {start}"
        if self.follows_new_generators:
            self.followers.append(follower)
        return follower

    def open(self, follower: Follower, source: Source) -> Any:
        """Return a new stream for one source of a generator, or None unless that is split."""
        if follower.family is None:
            return None
        if source.place not in self.places:
            self.places[source.place] = self._position()
        text = f"{self._key}/{follower.family}/{source.name}".encode("utf-8", "surrogatepass")
        return follower.kind.new_stream(hashlib.sha256(text).digest())

    def refuse(self, fault: CannotMatch) -> None:
        """Declare the run void from here on. The model goes on, since it might catch an error."""
        if self.fault is None:
            self.fault = fault
            self.sound_for = self._position()

    def end(self) -> None:
        """Judge a replication that has ended, and leave its generators to their own states."""
        alike: dict[Start, list[Follower]] = defaultdict(list)
        for follower in self.followers:
            follower.close()
            if follower.site is not None:
                alike[follower.start].append(follower)
        for followers in alike.values():
            if len(followers) > 1 and any(follower.family for follower in followers):
                self._refuse_if_read_twice(followers)
        self.sources.end_run()

    def seedings(self) -> tuple[Seeding, ...]:
        """Describe the generators that a watched run has drawn from."""
        return tuple(
            Seeding(follower.site, follower.start, len(follower.by_source), follower.has_given_seed)
            for follower in self.followers
            if follower.was_read()
        )

    def derived_starts(self) -> list[Start]:
        """Return the starts of the generators that were split on the strength of their site."""
        starts = []
        for follower in self.followers:
            was_split = follower.family is not None and follower.draws > 0
            if was_split and follower.site is not None and not follower.has_given_seed:
                starts.append(follower.start)
        return starts

    def _may_split(self, kind: Kind) -> bool:
        return self._key is not None and kind.library not in self._plan.left_alone

    def _refuse_if_read_twice(self, followers: list[Follower]) -> None:
        read = [follower for follower in followers if follower.was_read()]
        if len(read) > 1:
            places = [follower.site.place for follower in read if follower.site]
            self.refuse(ReadsTwice.at(places))


class _NotFollowed:
    """Takes the place of a `Follower`, for a generator that no run follows."""

    def stream(self, caller: FrameType) -> None: ...
    def expose(self, caller: FrameType) -> None: ...
    def close(self, is_reseeded: bool = False) -> None: ...


NOT_FOLLOWED: Any = _NotFollowed()


class _Running(threading.local):
    streams: Streams | None = None


running = _Running()
"""Holds the streams of the model that this thread is running, if it is running one."""
