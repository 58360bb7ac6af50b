"""Shorten names by what differs.

The designs of a grid are named like "nurses=2, doctors=4". Where many stand together, an option's
name is written once, as a heading, and each design by its values. Any text that is still too long
loses the words that all have in common. No two names ever get the same label.
"""

import re
from collections import Counter
from collections.abc import Sequence

from seqsel.support.text import Column, label, listing, named_systems

_BETWEEN_OPTIONS = re.compile(r", (?=[\w.]+=)")
_OPTION = re.compile(r"([\w.]+)=(.*)")
_BETWEEN_WORDS = re.compile(r"([\s_,]+)")
_GAPS = re.compile(r"[\s_,]*…[\s_,…]*")
_WIDEST_HEADING = 14
_WIDEST_CELL = 60
_WIDEST_LABEL = 24
_LONGEST_LIST = 120


class Names:
    """The names of some designs, which are asked for by their places."""

    def __init__(self, names: Sequence[object]) -> None:
        self.full = [label(name) for name in names]
        self.options = _options_that_differ(self.full)
        """Each design's value of each option, as text. It is empty unless they are of a grid."""
        self.headings = _headings(list(self.options))

    @property
    def heading(self) -> str:
        """What the `labels` are the values of, if anything."""
        return ", ".join(self.headings)

    def columns(self, places: Sequence[int], title: str) -> list[Column]:
        """Return a column for each option, or else one of whole names under `title`."""
        titles = self.headings or [title]
        columns = []
        for heading, texts in zip(titles, self.options.values() or [self.full], strict=True):
            cells = shortened([texts[place] for place in places], _WIDEST_CELL)
            columns.append(Column(heading, cells, "<"))
        return columns

    def labels(self, places: Sequence[int]) -> list[str]:
        """Return what stands for each design along an axis or in a legend."""
        texts = [self._values(place) for place in places]
        if len(set(texts)) < len(texts):
            # Values with commas of their own can run together.
            texts = [self.full[place] for place in places]
        return shortened(texts, _WIDEST_LABEL)

    def mention(self, place: int) -> str:
        """Name one design in a phrase, near a heading that names the options."""
        if len(self.options) > 1:
            return f"({self._values(place)})"
        if self.options:
            return f"{self.heading}={self._values(place)}"
        return self.full[place]

    def listed(self, places: Sequence[int]) -> str:
        """Name some designs in a sentence."""
        in_full = named_systems([self.full[place] for place in places])
        if len(in_full) <= _LONGEST_LIST or len(self.options) < 2:
            return in_full
        return f"({self.heading}) = {listing([self.mention(place) for place in places])}"

    def _values(self, place: int) -> str:
        if not self.options:
            return self.full[place]
        return ", ".join(values[place] for values in self.options.values())


def options_in(name: str) -> dict[str, str]:
    """Return the options that a name is made of; none unless it is written as `grid` does it."""
    options: dict[str, str] = {}
    for part in _BETWEEN_OPTIONS.split(name):
        found = _OPTION.fullmatch(part)
        if found is None or found[1] in options:
            return {}
        options[found[1]] = found[2]
    return options


def _options_that_differ(names: list[str]) -> dict[str, list[str]]:
    designs = [options_in(name) for name in names]
    if not designs or any(design.keys() != designs[0].keys() for design in designs):
        return {}
    options = {}
    for option in designs[0]:
        values = [design[option] for design in designs]
        if len(set(values)) > 1:
            options[option] = values
    return options


def _headings(options: list[str]) -> list[str]:
    if max(map(len, options), default=0) <= _WIDEST_HEADING:
        return options
    return [text.strip("…") for text in _without_common_words(options)]


def shortened(texts: Sequence[str], most: int) -> list[str]:
    """Cut texts to about `most` letters. Those that differ still do."""
    distinct = list(dict.fromkeys(texts))
    if max(map(len, distinct), default=0) <= most:
        return list(texts)
    short = [_cut(text, most) for text in _without_common_words(distinct)]
    if max(Counter(short).values()) > 1:
        short = [f"{text} #{number}" for number, text in enumerate(short, start=1)]
    by_text = dict(zip(distinct, short, strict=True))
    return [by_text[text] for text in texts]


def _without_common_words(texts: list[str]) -> list[str]:
    """Put "…" for the words that all the texts have, unless that leaves too little."""
    split = [_BETWEEN_WORDS.split(text) for text in texts]
    common = set.intersection(*(set(parts[::2]) for parts in split))
    short = []
    for parts in split:
        for place in range(0, len(parts), 2):
            if parts[place] in common:
                parts[place] = "…"
        short.append(_GAPS.sub("…", "".join(parts)))
    bare = {text.strip("…") for text in short}
    if "" in bare or len(bare) < len(texts):
        return texts
    return short


def _cut(text: str, most: int) -> str:
    if len(text) <= most:
        return text
    half = (most - 1) // 2
    return f"{text[:half]}…{text[-half:]}"
