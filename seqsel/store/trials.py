"""Check a model by what it does. These checks run wherever the model does, and may travel there."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from seqsel.inspection.extra_calls import ExtraCalls
from seqsel.inspection.results import Numbers, agree
from seqsel.instruments import Watch, digest_of, fingerprint
from seqsel.store import identity
from seqsel.store.asked import LACKING, Asked, Outputs
from seqsel.store.outputs import Field
from seqsel.store.runs import StoredRun

_FIRST, _SECOND = -3, -4
"""The positions of two seeds that neither a race nor an inspection uses."""
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Habits:
    """What running a model does to what it reaches, and to its result."""

    repeats: bool
    """Whether a seed gives the same numbers, as far as they decide."""
    unsteady: tuple[str, ...] = ()
    """The other fields that differ from call to call, such as the time that it took."""
    model_logs: tuple[str, ...] = ()
    """The parts that the model itself fills."""
    design_logs: tuple[str, ...] = ()


class _Call(NamedTuple):
    outputs: Outputs
    numbers: Numbers


def drawing_of(calls: ExtraCalls) -> str:
    """Name the way in which a design's runs draw their random numbers. This makes no call."""
    if calls.settings.crn != "matched":
        return "plain"
    if not calls.caller.following:
        return "matched"
    return f"matched {digest_of(sorted(calls.caller.following))[:8]}"


def habits_of(calls: ExtraCalls, asked: Asked, before: identity.Design) -> Habits | None:
    """Call a design on one seed, on another, and on the first again. None if it fails at once.

    Args:
        before: The design as it was before it had run.
    """
    mentions = before.mentions
    try:
        first = _call(calls, asked, calls.seeds.at(_FIRST), is_matched=False)
        if first is None:
            return None
        model_once, design_once = identity.parts_now(calls.system, mentions)
        _call(calls, asked, calls.seeds.at(_SECOND), is_matched=False)
        model_twice, design_twice = identity.parts_now(calls.system, mentions)
        again = _call(calls, asked, calls.seeds.at(_FIRST), is_matched=False)
    finally:
        calls.state.rewind()
    if again is None or not agree(first.numbers, again.numbers):
        return Habits(repeats=False)
    # A cache, or a log by design, changes only once.
    filled = [
        name
        for name, digest in model_twice.items()
        if digest != fingerprint.EMPTY and _was_empty(name, before.model.parts)
    ]
    # What is put in a log may lead to code, which the model's own parts have already.
    beyond = identity.without(design_twice, before.given)
    led_to = [name for name in beyond if name not in before.parts]
    return Habits(
        repeats=True,
        unsteady=tuple(_differing(first.outputs, again.outputs)),
        model_logs=_outermost([*identity.differences(model_once, model_twice), *filled]),
        design_logs=_outermost([*identity.differences(design_once, design_twice), *led_to]),
    )


def comes_again(
    calls: ExtraCalls, asked: Asked, stored: StoredRun, unsteady: tuple[str, ...]
) -> bool:
    """Whether a design gives what is stored for one of its seeds."""
    try:
        fresh = _call(calls, asked, stored.seed, calls.settings.crn == "matched")
    finally:
        calls.state.rewind()
    if fresh is None or not set(_differing(stored.outputs, fresh.outputs)).issubset(unsteady):
        return False
    result = asked.result_from(stored.outputs, calls.system)
    return result is LACKING or agree(calls.numbers_of(result), fresh.numbers)


def _call(calls: ExtraCalls, asked: Asked, seed: int, is_matched: bool) -> _Call | None:
    """Return None if the call fails."""
    kept: list[Outputs] = []

    def model(seed: int) -> Any:
        result, outputs = asked.taken_from(calls.system.returned(seed), calls.system)
        kept.append(outputs)
        return result

    if is_matched:
        outcome = calls.watched(seed, Watch.NOTHING, is_matched, model)
    else:
        outcome = calls.plain(seed, model)
    if outcome.error is not None:
        return None
    return _Call(kept[0], outcome.numbers)


def _was_empty(name: str, before: identity.Parts) -> bool:
    return before.get(name, fingerprint.EMPTY) == fingerprint.EMPTY


def _outermost(names: list[str]) -> tuple[str, ...]:
    """Leave out those that are entries or attributes of others."""
    kept: list[str] = []
    for name in sorted(set(names), key=len):
        if identity.without({name: ""}, kept):
            kept.append(name)
    return tuple(sorted(kept))


def _differing(one: Outputs, other: Outputs) -> list[str]:
    """Name the fields that differ, in the outputs that both runs have."""
    names = []
    for key in one.keys() & other.keys():
        ones = {field.name: field for field in one[key].fields}
        others = {field.name: field for field in other[key].fields}
        for name in ones | others:
            if name not in ones or name not in others or not _is_like(ones[name], others[name]):
                names.append(f"{key}/{name}")
    return sorted(names)


def _is_like(one: Field, other: Field) -> bool:
    """Whether two fields are the same, but for the order in which floats were added up."""
    if one == other:
        return True
    if (one.kind, one.customers) != (other.kind, other.customers) or "json" in one.kind:
        return False
    if one.value is None or other.value is None:
        return False
    if not math.isclose(one.value, other.value, rel_tol=_ROUNDING):
        return False
    ones = np.frombuffer(one.data or b"", "<f8")
    others = np.frombuffer(other.data or b"", "<f8")
    return bool(np.allclose(ones, others, rtol=_ROUNDING, atol=0, equal_nan=True))
