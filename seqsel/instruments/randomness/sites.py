"""Tell from two watched runs, on different seeds, which generators follow the seed.

What a seed was worked out from does not matter, so `base + seed`, `[seed, 1]` and a spawned
`SeedSequence` are all alike here. A site is the place in the model where a generator is seeded.
"""

from collections import defaultdict
from collections.abc import Sequence

from seqsel.instruments.randomness.sources import Line
from seqsel.instruments.randomness.streams import Seeding, Start

_MOST_AT_A_SITE = 8
"""A site that makes more has one for each patient or each source, which is best as it is."""

Seedings = Sequence[Seeding]


def fixed_starts(runs: Sequence[Seedings]) -> set[Start]:
    """Return the starting states that all of some runs had. One run alone shows none."""
    if len(runs) < 2:
        return set()
    starts = [{seeding.start for seeding in run if seeding.start} for run in runs]
    return set.intersection(*starts)


def fixed_lines(runs: Sequence[Seedings]) -> list[Line]:
    """Return the lines at which all of some runs gave a generator the same state."""
    fixed = fixed_starts(runs)
    lines = set()
    for run in runs:
        for seeding in run:
            if seeding.start in fixed and seeding.site and seeding.site.line:
                lines.add(seeding.site.line)
    return sorted(lines)


def draws_vary(runs: Sequence[Seedings]) -> bool:
    """Whether any of some runs drew from a generator that has no fixed start."""
    fixed = fixed_starts(runs)
    return any(seeding.start not in fixed for run in runs for seeding in run)


def own_varying(runs: Sequence[Seedings]) -> list[Seeding]:
    """Return the generators that the model seeded in the first of some runs, and did not fix."""
    fixed = fixed_starts(runs)
    return [seeding for seeding in runs[0] if seeding.site and seeding.start not in fixed]


def following_sites(one: Seedings, other: Seedings) -> frozenset[str]:
    """Return the sites whose generators are worth splitting, since their seeds follow ours."""
    varying = own_varying([one, other])
    if len(varying) > 1 and all(seeding.sources <= 1 for seeding in varying):
        return frozenset()  # It has a generator for each source already.
    fixed = fixed_starts([one, other])
    in_other = _starts_by_site(other)
    sites = set()
    for site, starts in _starts_by_site(one).items():
        is_regular = len(starts) == len(in_other.get(site, ())) <= _MOST_AT_A_SITE
        if is_regular and fixed.isdisjoint(starts):
            sites.add(site)
    return frozenset(sites)


def read_twice(run: Seedings, fixed: set[Start]) -> list[str]:
    """Return the places of generators that were read from one state, unless that is `fixed`."""
    places: dict[Start, list[str]] = defaultdict(list)
    for seeding in run:
        if seeding.site is not None and seeding.start not in fixed:
            places[seeding.start].append(seeding.site.place)
    for alike in places.values():
        if len(alike) > 1:
            return alike
    return []


def _starts_by_site(run: Seedings) -> dict[str, list[Start]]:
    starts: dict[str, list[Start]] = defaultdict(list)
    for seeding in run:
        if seeding.site is not None and not seeding.has_given_seed:
            starts[seeding.site.name].append(seeding.start)
    return starts
