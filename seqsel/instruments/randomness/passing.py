"""Make the methods that pass a draw on to the stream of its source.

Each calls the public method of an ordinary generator. So if a library changes how it draws, the
streams change with it, and stay right.
"""

import sys
from collections.abc import Callable
from functools import wraps
from types import MethodType
from typing import Any

from seqsel.instruments.randomness.streams import NOT_FOLLOWED, Follower, Kind, Start, running

Method = Callable[..., Any]


def passing_method(plain: Method, on_stream: Method) -> Method:
    """Return a method for a generator that has a `follower`.

    Args:
        plain: The method of the ordinary class, for a generator that is not split.
        on_stream: The same for a stream.
    """

    @wraps(plain)
    def draw(self: Any, *arguments: Any, **options: Any) -> Any:
        # A model may keep this method after its generator has been released.
        stream = getattr(self, "follower", NOT_FOLLOWED).stream(sys._getframe(1))
        if stream is None:
            return plain(self, *arguments, **options)
        if options:
            return on_stream(stream, *arguments, **options)
        return on_stream(stream, *arguments)  # Passing on an empty dict takes a tenth of the time.

    return draw


class GlobalGenerator:
    """Stands in for the generator behind the functions of `random` or `numpy.random`.

    A model may keep one of its functions for good. Outside a run, and in any other thread, that
    does just what the original does.
    """

    def __init__(self, kind: Kind, generator: Any, family: str) -> None:
        self.kind = kind
        self.generator = generator
        self.family = family

    def __reduce__(self) -> Any:
        # Copying a bound method copies its generator.
        self._expose(sys._getframe(1))
        return self.generator.__reduce__()

    def drawing(self, original: Method, on_stream: Method) -> Method:
        """Return what stands in for a function that draws."""
        library = self.kind.library

        @wraps(original)
        def draw(_: Any, *arguments: Any, **options: Any) -> Any:
            streams = running.streams
            if streams is None or library not in streams.of_globals:
                return original(*arguments, **options)
            stream = streams.of_globals[library].stream(sys._getframe(1))
            if stream is None:
                return original(*arguments, **options)
            if options:
                return on_stream(stream, *arguments, **options)
            return on_stream(stream, *arguments)

        # Unlike a function, and like the original, this does not bind as a class's attribute.
        return MethodType(draw, self)

    def exposing(self, original: Method) -> Method:
        """Return what stands in for a function that gives the generator's state."""

        @wraps(original)
        def expose(_: Any, *arguments: Any, **options: Any) -> Any:
            self._expose(sys._getframe(1))
            return original(*arguments, **options)

        return MethodType(expose, self)

    def seeding(self, original: Method, start_after: Callable[[Any, Any], Start]) -> Method:
        """Return what stands in for a function that gives the generator another state.

        Args:
            start_after: Returns the start of a generator that has just been given some seed.
        """

        @wraps(original)
        def seed(_: Any, *arguments: Any, **options: Any) -> Any:
            streams = running.streams
            follower = self._follower()
            if streams is None or follower is None:
                return original(*arguments, **options)
            follower.close(is_reseeded=True)
            original(*arguments, **options)
            given = first_of(arguments, options)
            start = start_after(self.generator, given)
            new = streams.follow_seeded(self.kind, self.generator, given, start, sys._getframe(1))
            streams.of_globals[self.kind.library] = new
            return None

        return MethodType(seed, self)

    def _follower(self) -> Follower | None:
        if running.streams is None:
            return None
        return running.streams.of_globals.get(self.kind.library)

    def _expose(self, caller: Any) -> None:
        follower = self._follower()
        if follower is not None:
            follower.expose(caller)


def first_of(arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """Return the seed among the arguments of a call, which comes first however it is given."""
    given = [*arguments, *options.values()]
    if not given:
        return None
    return given[0]
