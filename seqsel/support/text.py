"""Format names, numbers and tables as plain text.

Every summary and message writes its figures through here, so that they all keep two rules. An
estimate shows only the digits that its interval supports, and is marked rough if it has none. A
user's text never reaches a terminal with a character that the terminal would obey.
"""

import codecs
import math
import re
import sys
import textwrap
import unicodedata
from collections.abc import Iterable, Sequence
from typing import NamedTuple

WIDTH = 79
"""The width of a terminal, in characters."""
_MOST_LISTED = 10
ROUGH = " (rough)"
"""The mark of a figure that has no interval, since too little was seen to give one."""
# An interval whose sides differ by less than this factor is written with ± the longer one.
_NEARLY_EVEN = 1.25
# Control characters, line separators and the marks that reverse the writing direction.
_UNSAFE_CATEGORIES = {"Cc", "Cs", "Zl", "Zp"}
_DIRECTION_MARKS = set("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069")
_SPELLINGS = {"δ": "delta", "η": "eta", "β": "beta", "ε": "epsilon", "√": "sqrt", "−": "-"}
_SPELLINGS |= {"⌈": "ceil(", "⌉": ")", "≤": "<=", "≥": ">=", "±": "+/-", "×": "*", "²": "^2"}
SPELL_OUT = "seqsel.spell_out"
"""As the `errors` of an encoding, this writes in ASCII what the encoding lacks."""


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    lacking = error.object[error.start : error.end]
    return "".join(_SPELLINGS.get(char, _escaped(char)) for char in lacking), error.end


def _escaped(char: str) -> str:
    """Return a character as Python would write it in ASCII, without the quotes."""
    return ascii(char)[1:-1]


codecs.register_error(SPELL_OUT, _spell_out)


def encodable(text: str, encoding: str | None = None) -> str:
    """Spell out what `encoding` lacks. By default it is that of standard output."""
    encoding = encoding or getattr(sys.stdout, "encoding", None) or "utf-8"
    try:
        return text.encode(encoding, SPELL_OUT).decode(encoding)
    except (LookupError, TypeError):
        return text


def in_plain_signs(mathematics: str) -> str:
    """Keep to the signs that a text file has by default on Windows, wherever the text may go."""
    return encodable(encodable(mathematics, "cp1252"))


def label(name: object) -> str:
    """Return a user's text with anything that a terminal would obey spelled out."""
    text = str(name)
    if text.isprintable():
        return text
    return "".join(map(_made_safe, text))


def _made_safe(char: str) -> str:
    if unicodedata.category(char) in _UNSAFE_CATEGORIES or char in _DIRECTION_MARKS:
        return _escaped(char)
    return char


def listing(names: Sequence[object], between: str = ", ") -> str:
    """Write the first ten of some names, and say how many more there are."""
    text = between.join(map(label, names[:_MOST_LISTED]))
    if len(names) > _MOST_LISTED:
        text += f" and {len(names) - _MOST_LISTED:,} more"
    return text


class _About(NamedTuple):
    position: int
    name: object
    text: str


def merged(texts: Iterable[tuple[object, str]]) -> dict[int, str]:
    """Merge texts that say the same of different systems. Each comes with its system's name.

    Texts are alike if they differ only in that name and in their figures. The first of each kind
    is returned under its position, with a sentence that names the other systems.
    """
    groups: dict[str, list[_About]] = {}
    for position, (name, text) in enumerate(texts):
        named = rf"(?<!\w){re.escape(label(name))}(?!\w)"
        wording = re.sub(rf"{named}|[\d,.]", "", text)
        groups.setdefault(wording, []).append(_About(position, name, text))
    kept = {}
    for first, *others in groups.values():
        text = first.text
        if others:
            text += f" The like holds for {named_systems([other.name for other in others])}."
        kept[first.position] = text
    return kept


def named_systems(systems: Sequence[object]) -> str:
    """Do as `listing` does, with semicolons between names that have commas in them."""
    if any("," in str(name) for name in systems):
        return listing(systems, "; ")
    return listing(systems)


def number(value: float, resolution: float | None = None) -> str:
    """Write `value` to five significant digits, or more if it takes more to show `resolution`."""
    digits = 5
    while resolution and digits < 16 and abs(value) > resolution * 10 ** (digits - 2):
        digits += 1
    if 1e5 <= abs(value) < 1e15 and abs(value) >= 10 ** (digits - 1):
        return f"{value:,.0f}"
    return f"{value + 0.0:.{digits}g}"  # Adding zero turns -0.0 into 0.0.


def supported(value: float, half_width: float) -> str:
    """Write a figure to the digits that an interval supports: two of its half-width.

    An exact figure keeps five digits. One without an interval has three, or its whole part.
    """
    if half_width == 0 or not math.isfinite(value):
        return number(value)
    if not math.isfinite(half_width):
        if 100 <= abs(value) < 1e15:
            return f"{value:,.0f}"
        return f"{value + 0.0:.3g}"
    places = 1 - math.floor(math.log10(half_width))
    if not -12 < places < 7:
        return number(value, half_width)
    return f"{round(value, places) + 0.0:,.{max(places, 0)}f}"


def plus_minus(value: float, half_width: float, unit: str = "") -> str:
    """Write an estimate with its interval, or mark it as rough. An exact one stands alone."""
    figure = supported(value, half_width) + unit
    if not math.isfinite(half_width):
        return figure + ROUGH
    if half_width == 0:
        return figure
    return f"{figure} ± {supported(float(f'{half_width:.2g}'), half_width)}{unit}"


def with_interval(value: float, low: float, high: float, unit: str = "") -> str:
    """Write an estimate with an interval that may be lopsided, or mark it as rough."""
    if not math.isfinite(high - low):
        return plus_minus(value, math.inf, unit)
    shorter, longer = sorted([value - low, high - value])
    if longer <= _NEARLY_EVEN * shorter:
        return plus_minus(value, longer, unit)
    middle = supported(value, (high - low) / 2)
    start, end = ends_of(low, high)
    return f"{middle}{unit} ({start}{unit} to {end}{unit})"


def ends_of(low: float, high: float) -> tuple[str, str]:
    """Write the ends of an interval to the digits that it supports."""
    half_width = (high - low) / 2
    return supported(low, half_width), supported(high, half_width)


def rounded_up(bound: float) -> str:
    """Write an upper bound to two digits, so that it still is one."""
    if not 0 < bound < math.inf:
        return number(bound)
    unit = 10.0 ** (math.floor(math.log10(bound)) - 1)
    return number(math.ceil(bound / unit) * unit)


def percent(probability: float) -> str:
    """Write 0.95 as 95%."""
    return f"{probability * 100:.10g}%"


def duration(seconds: float) -> str:
    """Write a time in the largest unit of which it has at least two."""
    units = {"years": 31_557_600, "days": 86_400, "hours": 3600, "minutes": 60}
    for unit, length in units.items():
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds:,.0f} seconds"


def wrapped(paragraphs: Iterable[str], indent: str = "") -> str:
    """Fill each paragraph to the width of a terminal, with `indent` on all but its first line."""
    wrapper = textwrap.TextWrapper(
        WIDTH, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )
    return "\n".join(map(wrapper.fill, paragraphs))


def table(rows: Sequence[Sequence[str]], align: str) -> str:
    """Lay out `rows` in columns; `align` holds "<" or ">" for each column."""
    widths = []
    for column in range(len(align)):
        widths.append(max(len(row[column]) for row in rows))
    lines = []
    for row in rows:
        cells = [
            f"{cell:{side}{width}}" for cell, side, width in zip(row, align, widths, strict=True)
        ]
        lines.append("  ".join(cells).rstrip())
    return "\n".join(lines)


class Column(NamedTuple):
    """One column of a table with a heading."""

    title: str
    cells: Iterable[str]
    align: str = ">"


def by_row(columns: Sequence[Column]) -> tuple[list[Sequence[str]], str]:
    """Return the rows and the alignment that `table` takes."""
    titled = [[column.title, *column.cells] for column in columns]
    rows = zip(*titled, strict=True)
    return list(rows), "".join(column.align for column in columns)
