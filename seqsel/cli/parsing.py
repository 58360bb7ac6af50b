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
_PARTS_OF_A_LIMIT = {"<= or >=": "<=|>=|≤|≥", "a tolerance": r"\+/?-|±"}
"""What an error calls each part, and the pattern that finds it."""
_WORDS = {"inf": math.inf, "true": True, "false": False}
_SECONDS_IN = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600}


def seconds(text: str) -> float:
    """Read a length of time such as 90, 90s, 10m or 1.5h."""
    match = re.fullmatch(rf"\s*(?P<amount>{_NUMBER})\s*(?P<unit>[a-z]*)\s*", text)
    if match is None or match["unit"] not in _SECONDS_IN:
        raise InputError(f"Cannot read --timeout {text!r}. Write it as in 90s, 10m or 2h.")
    return float(match["amount"]) * _SECONDS_IN[match["unit"]]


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
        return name.strip(), [_value(item) for item in items.elts]
    except (SyntaxError, ValueError, TypeError):
        raise InputError(
            f"Cannot read --vary {text!r}. List each value, as in TILLS=2,3,4 or RULE=fifo,lifo, "
            "or give a range, as in BEDS=23..28 or RATE=0.5..2:0.25. "
            "Other text needs quotes: \"SHIFT='9 to 5','6 to 2'\"."
        ) from None


def _value(item: ast.expr) -> Any:
    if isinstance(item, ast.Name):
        return _WORDS.get(item.id.lower(), item.id)
    return ast.literal_eval(item)


def _spelt_out(match: re.Match[str]) -> str:
    """Write FIRST..LAST:STEP as a list, with both ends. Fractions keep 0.1 + 0.2 at 0.3."""
    text = match[0]
    first_text, last_text, step_text = match.groups("")
    if not first_text:
        return text  # It is quoted text, and no range.
    kind: type[int | float] = int
    if "." in first_text + last_text + step_text:
        kind = float
        if not step_text:
            raise InputError(f"The range {text} needs a step, as in 0.5..2:0.25")
    first = Fraction(first_text)
    last = Fraction(last_text)
    step = Fraction(step_text or "1")
    if step <= 0 or last < first:
        raise InputError(f"The range {text} must go upwards, by a step above zero")
    count = (last - first) // step + 1
    if count > _MOST_IN_A_RANGE:
        raise InputError(f"The range {text} has {count:,} values: {_MOST_IN_A_RANGE:,} at most")
    return ",".join(repr(kind(first + place * step)) for place in range(count))


def limit(text: str) -> "seqsel.Limit":
    """Read a limit on a mean or a share, with its tolerance."""
    parts = _LIMIT.fullmatch(text.strip())
    if parts is None:
        raise _unreadable_limit(text)
    if parts["bound"].strip().endswith("%"):
        raise InputError(
            f"In --limit {text!r}, the bound is a percentage. Write it in the metric's own "
            'units, as in "in_time >= 0.95 +- 0.01". For a share of the values, write '
            '"95% of wait <= 15 +- 1%".'
        )
    share = None
    try:
        bound = float(parts["bound"])
        tolerance = float(parts["tolerance"])
        if parts["share"]:
            share = float(parts["share"]) / 100
    except ValueError:
        raise _unreadable_limit(text) from None

    # A tolerance in % is in percentage points of a share, and otherwise a share of the bound.
    if parts["percent"]:
        if share:
            tolerance *= 1 / 100
        elif 0 <= bound < 1:
            raise InputError(
                f"In --limit {text!r}, is the tolerance {tolerance / 100:g}, or that share of the "
                "bound? Write it as a plain number."
            )
        else:
            tolerance *= abs(bound) / 100
    metric, per = quotient(parts["metric"])
    if parts["side"] in ("<=", "≤"):
        return seqsel.Limit(metric, per=per, share=share, tolerance=tolerance, at_most=bound)
    return seqsel.Limit(metric, per=per, share=share, tolerance=tolerance, at_least=bound)


def _unreadable_limit(text: str) -> InputError:
    lacks = ""
    for part, pattern in _PARTS_OF_A_LIMIT.items():
        if not re.search(pattern, text):
            lacks += f" It lacks {part}."
    return InputError(
        f"Cannot read --limit {text!r}.{lacks} Give a metric, <= or >=, a bound, and after +- "
        'the largest miss that would not matter: "late <= 5 +- 0.25" for a mean, or '
        '"95% of wait <= 15 +- 1%" for a share.'
    )


def quotient(text: str) -> tuple[str | None, str | None]:
    """Read a metric, and the denominator after any "per"."""
    parts = re.split(r"\s+per\s+", text.strip(), maxsplit=1)
    metric = parts[0] or None
    if len(parts) == 1:
        return metric, None
    return metric, parts[1]


def procedure(text: str) -> Any:
    """Read the name of a procedure, or a call of one."""
    from seqsel.procedures import BY_NAME

    name, bracket, rest = text.partition("(")
    name = name.strip().replace("+", "Plus")
    spelt = {known.lower(): known for known in BY_NAME}.get(name.lower(), name)
    kind = BY_NAME[checks.look_up("procedure", spelt, BY_NAME)]
    if not bracket:
        rest = ")"
    try:
        call = ast.parse(f"call({rest}", mode="eval").body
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
