"""What a search says of its space: a leader at the end of a range, and designs that are out."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from seqsel.questions.search.findings import Findings
from seqsel.questions.search.samples import half_widths
from seqsel.questions.search.space import Design, Space
from seqsel.support.text import label, listing, number

_LEAST_RANGE = 3
"""Values. Of two, any pick is at an end."""


class End(NamedTuple):
    """An option whose range stops where the objective is still getting better."""

    text: str
    may_be_meant: bool
    """Whether it stops at 0 or 1, as counts and shares do, or is of a short list of designs."""


def ends_of_ranges(found: Findings, leader: Design, objective: str) -> Iterator[End]:
    """Yield the options that a wider range would probably improve."""
    polled = found.space.poll(leader, 1, partners=0)
    least = (found.delta or 0.0) / 2
    for place, option in enumerate(found.space.options):
        is_at_an_end = leader[place] in (0, option.size - 1)
        if option.is_a_choice or option.size < _LEAST_RANGE or not is_at_an_end:
            continue
        inwards = [design for design in polled if design[place] != leader[place]]
        losses = [_clear_loss(found, leader, design) for design in inwards]
        if not losses or min(losses) <= least:
            continue
        value = option.values[leader[place]]
        side = "largest"
        if not leader[place]:
            side = "smallest"
        text = (
            f"{label(option.name)}={label(option.text(leader[place]))} is the {side} value in its "
            f"range, and the {objective} still improved by {number(min(losses))} in the last step "
            "to it. If it can go further, widen that range."
        )
        yield End(text, may_be_meant=value in (0, 1) or found.is_whole)


def _clear_loss(found: Findings, leader: Design, other: Design) -> float:
    """Return by how much another design is worse, or 0 unless the runs at hand make that clear."""
    settings = found.settings
    if found.has_costs:
        own, others = found.space.costs([leader, other])
        return others - own
    size = min(found.samples.size(leader), found.samples.size(other))
    if size > 1:
        means, errors = found.samples.estimates([leader, other], size)
        loss = settings.sign * (means[0, 0] - means[1, 0])
        [[doubt, *_]] = half_widths(errors[1:] - errors[0], settings.confidence)
        return float(np.where(loss > doubt, loss, 0.0))
    race = found.last_race(other)
    if race is None or leader not in race.field or race.winner != leader:
        return 0.0
    # It has lost a race to the leader.
    means = race.result._snapshot.mean_array
    loss = settings.sign * (means[race.field.index(leader)] - means[race.field.index(other)])
    return float(np.nan_to_num(loss))


def on_bounds(space: Space) -> list[str]:
    """Remark on options that are given as a pair, which other libraries would take for bounds."""
    pairs = [option for option in space.options if option.looks_like_bounds]
    if not pairs:
        return []
    low, high = pairs[0].values
    cure = "list them"
    if isinstance(low, int) and isinstance(high, int):
        cure = f"write range({low}, {high + 1})"
    names = listing([option.name for option in pairs])
    return [
        f"A pair such as ({low}, {high}) means just those two values, and is not a pair of bounds. "
        f"For the values in between, {cure}. That holds for {names}."
    ]


def on_failed(space: Space) -> list[str]:
    """Say which designs are out for an error, and what the first was."""
    if not space.failed:
        return []
    names = listing(list(map(space.name, space.failed)), between="; ")
    first = str(next(iter(space.failed.values()))).partition("\n")[0]
    return [f"These designs failed, and are out: {names}. {label(first)}"]
