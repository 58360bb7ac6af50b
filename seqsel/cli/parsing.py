"""Read the values of --vary, --limit, --procedure and --timeout."""

import ast
import math
import re
from dataclasses import fields
from fractions import Fraction
from typing import Any

import seqsel
from seqsel.errors import InputError
from seqsel.support import checks

_LIMIT = re.compile(
    r"(?:(?P<share>[\d.]+) *% of )?(?P<metric>.*)(?P<side><=|>=|≤|≥)(?P<bound>[^<>=]+?)"
    r"(?:\+/?-|±)(?P<tolerance>[^%]+)(?P<percent>%?)"
)
_NUMBER = r"[-+]?(?:\d+\.\d+|\.?\d+)"
# Quoted text is matched too, so that what looks like a range inside it is passed over.
_QUOTED_OR_RANGE = re.compile(
    rf"""'[^']*'|"[^"]*"|(?<![^,\s])({_NUMBER}) *\.\. *({_NUMBER})(?: *: *({_NUMBER}))?(?![^,\s])"""
)
_MOST_IN_A_RANGE = 100_000
_PARTS = (("<= or >=", "<=|>=|≤|≥"), ("a tolerance", r"\+/?-|±"))
_SECONDS_IN = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600}


def seconds(text: str) -> float:
    """Read a length of time such as 90, 90s, 10m or 1.5h."""
    found = re.fullmatch(rf"\s*({_NUMBER})\s*([a-z]*)\s*", text)
    if found is None or found[2] not in _SECONDS_IN:
        raise InputError(f"Cannot read --timeout {text!r}. Write it as in 90s, 10m or 2h.")
    return float(found[1]) * _SECONDS_IN[found[2]]


def variations(texts: list[str]) -> dict[str, list[Any]]:
    """Return the values that each name is to take."""
    choices = dict(map(_variation, texts))
    if len(choices) < len(texts):
        raise InputError("Give each name one --vary, with commas between its values")
    return choices


def _variation(text: str) -> tuple[str, list[Any]]:
    """Read NAME=A,B,... Each is a Python literal, a range, or a bare word for text."""
    name, _, listed = text.partition("=")
    listed = _QUOTED_OR_RANGE.sub(_spelt_out, listed)
    try:
        items = ast.parse(f"[{listed}]", mode="eval").body
        if not name.strip() or not isinstance(items, ast.List) or not items.elts:
            raise ValueError
        return name.strip(), [
            {"inf": math.inf, "true": True, "false": False}.get(item.id.lower(), item.id)
            if isinstance(item, ast.Name)
            else ast.literal_eval(item)
            for item in items.elts
        ]
    except (SyntaxError, ValueError, TypeError):
        raise InputError(
            f"Cannot read --vary {text!r}. List each value, as in TILLS=2,3,4 or RULE=fifo,lifo, "
            "or give a range, as in BEDS=23..28 or RATE=0.5..2:0.25. "
            "Other text needs quotes: \"SHIFT='9 to 5','6 to 2'\"."
        ) from None


def _spelt_out(found: re.Match[str]) -> str:
    """Write FIRST..LAST:STEP as a list, with both ends. Fractions keep 0.1 + 0.2 at 0.3."""
    if found[1] is None:
        return found[0]
    kind = float if any("." in part for part in found.groups("")) else int
    if kind is float and found[3] is None:
        raise InputError(f"The range {found[0]} needs a step, as in 0.5..2:0.25")
    first, last, step = map(Fraction, found.groups("1"))
    if step <= 0 or last < first:
        raise InputError(f"The range {found[0]} must go upwards, by a step above zero")
    if (count := (last - first) // step + 1) > _MOST_IN_A_RANGE:
        raise InputError(f"The range {found[0]} has {count:,} values: {_MOST_IN_A_RANGE:,} at most")
    return ",".join(repr(kind(first + place * step)) for place in range(count))


def limit(text: str) -> "seqsel.Limit":
    """Read a limit on a mean or a share, with its tolerance."""
    try:
        if not (parts := _LIMIT.fullmatch(text.strip())):
            raise ValueError
        bound, tolerance = float(parts["bound"]), float(parts["tolerance"])
        share = float(parts["share"]) / 100 if parts["share"] else None
    except ValueError:
        if parts and parts["bound"].strip().endswith("%"):
            raise InputError(
                f"In --limit {text!r}, the bound is a percentage. Write it in the metric's own "
                'units, as in "in_time >= 0.95 +- 0.01". For a share of the values, write '
                '"95% of wait <= 15 +- 1%".'
            ) from None
        lacks = "".join(f" It lacks {part}." for part, sign in _PARTS if not re.search(sign, text))
        raise InputError(
            f"Cannot read --limit {text!r}.{lacks} Give a metric, <= or >=, a bound, and after +- "
            'the largest miss that would not matter: "late <= 5 +- 0.25" for a mean, or '
            '"95% of wait <= 15 +- 1%" for a share.'
        ) from None
    if parts["percent"]:
        if not share and 0 <= bound < 1:
            raise InputError(
                f"In --limit {text!r}, is the tolerance {tolerance / 100:g}, or that share of the "
                "bound? Write it as a plain number."
            )
        tolerance *= (1 if share else abs(bound)) / 100
    side = {"at_most" if parts["side"] in ("<=", "≤") else "at_least": bound}
    metric, per = quotient(parts["metric"])
    return seqsel.Limit(metric, per=per, share=share, tolerance=tolerance, **side)


def quotient(text: str) -> tuple[str | None, str | None]:
    """Read a metric, and the denominator after any "per"."""
    metric, *per = re.split(r"\s+per\s+", text.strip(), maxsplit=1)
    return metric or None, next(iter(per), None)


def procedure(text: str) -> Any:
    """Read the name of a procedure, or a call of one."""
    from seqsel.procedures import BY_NAME

    name, bracket, rest = text.partition("(")
    name = name.strip().replace("+", "Plus")
    spelt = {known.lower(): known for known in BY_NAME}.get(name.lower(), name)
    kind = BY_NAME[checks.look_up("procedure", spelt, BY_NAME)]
    try:
        call = ast.parse(f"call({rest if bracket else ')'}", mode="eval").body
        if not isinstance(call, ast.Call) or call.args:
            raise ValueError
        options = {str(word.arg): ast.literal_eval(word.value) for word in call.keywords}
    except (SyntaxError, ValueError):
        raise InputError(
            f"Cannot read --procedure {text!r}. Write it like "
            "\"KNPlus(n0=2000, estimator='bm')\", with each option named and text in quotes."
        ) from None
    try:
        return kind(**options)
    except TypeError as error:
        known = ", ".join(field.name for field in fields(kind)) or "none"
        raise InputError(f"{error}. The options of {kind.__name__} are: {known}.") from None
