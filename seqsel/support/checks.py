"""Check arguments, so that each kind of mistake gets the same message everywhere."""

import difflib
import functools
import heapq
import inspect
import math
from collections.abc import Callable, Hashable, Iterable
from numbers import Integral, Real
from typing import Literal, ParamSpec, TypeVar

from seqsel.errors import InputError, UnknownArgument

Goal = Literal["min", "max"]
_Key = TypeVar("_Key", bound=Hashable)
_Arguments = ParamSpec("_Arguments")
_Answer = TypeVar("_Answer")
_MOST_OFFERED = 10


class Default(str):
    """A default argument that reads as its text, and can be told from the same text when given."""


def known_arguments(question: Callable[_Arguments, _Answer]) -> Callable[_Arguments, _Answer]:
    """Make a function refuse a keyword that it does not name, and suggest the nearest."""
    parameters = inspect.signature(question).parameters.values()
    known = [
        parameter.name for parameter in parameters if parameter.kind is not parameter.VAR_KEYWORD
    ]

    @functools.wraps(question)
    def checked(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Answer:
        for name in kwargs:
            if name not in known:
                close = difflib.get_close_matches(name, known, n=1)
                hint = f"Its arguments are {', '.join(known)}."
                if close:
                    hint = f"Did you mean {close[0]}?"
                raise UnknownArgument(f"{question.__name__}() takes no {name}. {hint}")
        return question(*args, **kwargs)

    return checked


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
    if goal == "max":
        return 1.0
    return -1.0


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
    raise InputError(f"There is no {kind} {str(wanted)!r}. {_hint(wanted, list(by_text))}")


def _hint(wanted: object, names: list[str]) -> str:
    """Suggest the name that was probably meant or, if none is close, some to choose from."""
    by_folded = {name.casefold(): name for name in names}
    # A grid's design, such as "doctors=5", may have been asked for by its value alone.
    close = [folded for folded in by_folded if folded.endswith(f"={wanted}")]
    if not close:
        close = difflib.get_close_matches(str(wanted).casefold(), by_folded, n=1)
    if close:
        return f"Did you mean {by_folded[close[0]]!r}?"
    offered = ", ".join(map(repr, _offered(str(wanted), names)))
    if len(names) > _MOST_OFFERED:
        offered += ", ..."
    return f"Choose from {offered}."
