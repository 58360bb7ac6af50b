"""How many observations to draw from a system in one turn, when only the next is sure to be used.

Each turn has a fixed cost, so a block should last a few milliseconds. What is left of the last one
is wasted, so it is never longer than the run so far, unless it is over in less time than a turn
costs. No decision depends on where blocks end.
"""

_BLOCKS_IN_A_RUN = 24
"""A slow model's block is one in so many of its observations so far, which bounds its surplus."""
_LONGEST_BY_COUNT = 2048
_LEAST_SECONDS = 0.003
_NEGLIGIBLE_SECONDS = 0.0001
_MOST_AT_HAND = 1 << 20
"""For all systems together."""


def by_count(count: int) -> int:
    """Return the length of the next block of a system that has given `count` observations."""
    return max(1, min(count // _BLOCKS_IN_A_RUN, _LONGEST_BY_COUNT))


def by_time(count: int, seconds_each: float, systems: int) -> int:
    """Return the same for one of so many `systems`, whose observations take `seconds_each`."""
    if not seconds_each:
        return by_count(count)
    affordable = max(count, _NEGLIGIBLE_SECONDS / seconds_each)
    length = min(_LEAST_SECONDS / seconds_each, affordable, _MOST_AT_HAND / systems)
    return max(by_count(count), int(length))
