"""Check arguments, so that each kind of mistake gets the same message everywhere."""

import difflib
import heapq
import math
from collections.abc import Hashable, Iterable
from numbers import Integral, Real
from typing import Literal, TypeVar

from seqsel.errors import InputError

Goal = Literal["min", "max"]
_Key = TypeVar("_Key", bound=Hashable)
_MOST_OFFERED = 10


def whole_number(name: str, value: object, least: int) -> int:
    """Return `value` as an int of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def positive(name: str, value: object) -> float:
    """Return `value` as a finite float above zero."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} must be a positive number, not {value!r}")
    return float(value)


def probability(name: str, value: object, typical: float = 0.95) -> float:
    """Return `value` as a float strictly between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(f"{name} must lie between 0 and 1, such as {typical}, not {value!r}")
    return float(value)


def one_of(name: str, value: object, choices: Iterable[str]) -> None:
    """Refuse a `value` that is not among `choices`."""
    allowed = list(choices)
    if not isinstance(value, str) or value not in allowed:
        raise InputError(f"{name} must be one of {', '.join(map(repr, allowed))}, not {value!r}")


def goal_sign(goal: object) -> float:
    """Return the factor that makes larger better: 1 for "max", -1 for "min"."""
    one_of("goal", goal, ("min", "max"))
    return 1.0 if goal == "max" else -1.0


def _offered(wanted: str, names: list[str]) -> list[str]:
    """Return the names to choose from. Of too many, those that are most like `wanted`."""
    if len(names) <= _MOST_OFFERED:
        return names
    matcher = difflib.SequenceMatcher(b=wanted.casefold())

    def likeness(name: str) -> float:
        matcher.set_seq1(name.casefold())
        return matcher.ratio()

    return heapq.nlargest(_MOST_OFFERED, names, key=likeness)


def look_up(kind: str, wanted: object, known: Iterable[_Key]) -> _Key:
    """Return the one of `known` that is written like `wanted`, or suggest the nearest."""
    by_text = {str(key): key for key in known}
    if str(wanted) in by_text:
        return by_text[str(wanted)]
    folded = {text.casefold(): text for text in by_text}
    close = [text for text in folded if text.endswith(f"={wanted}")]
    if close := close or difflib.get_close_matches(str(wanted).casefold(), folded, n=1):
        hint = f"Did you mean {folded[close[0]]!r}?"
    else:
        more = ", ..." if len(by_text) > _MOST_OFFERED else ""
        hint = f"Choose from {', '.join(map(repr, _offered(str(wanted), [*by_text])))}{more}."
    raise InputError(f"There is no {kind} {str(wanted)!r}. {hint}")
