"""Keep the places in a stored run true when the model's code has moved.

What was seen of a run names lines, as in "clinic.py:40". A store holds each as so many lines into
its function, and writes it out again for wherever that function stands today.
"""

import json
import re
from collections import defaultdict
from collections.abc import Iterable

from seqsel.instruments import Span

_STORED = re.compile(r"@([0-9a-f]{16})\+(\d+)")


class Lines:
    """Translates the JSON text of sightings."""

    def __init__(self) -> None:
        self._by_label: dict[str, Span] = {}
        self._by_file: dict[str, set[Span]] = defaultdict(set)
        self._place: re.Pattern[str] | None = None

    def add(self, spans: Iterable[Span]) -> None:
        """Learn where some code stands."""
        for span in spans:
            span = span._replace(file=json.dumps(span.file, ensure_ascii=False)[1:-1])
            self._by_label.setdefault(span.label, span)
            if span.file not in self._by_file:
                self._place = None
            self._by_file[span.file].add(span)

    def to_stored(self, text: str) -> str:
        """Return a text with its places counted from their functions."""
        if not self._by_file:
            return text
        if self._place is None:
            files = "|".join(map(re.escape, self._by_file))
            self._place = re.compile(rf"(?<![\w.-])({files}):(\d+)")
        return self._place.sub(self._relative, text)

    def from_stored(self, text: str) -> str:
        """Return a text with its places as they are today."""
        return _STORED.sub(self._absolute, text)

    def _relative(self, match: re.Match[str]) -> str:
        line = int(match[2])
        # Of two copies of one function, only the first can be found again by its label.
        spans = [span for span in self._by_file[match[1]] if self._by_label[span.label] == span]
        around = [span for span in spans if span.first <= line <= span.last]
        if not around:
            return match[0]
        innermost = max(around, key=lambda span: (span.first, span.label))
        return f"@{innermost.label}+{line - innermost.first}"

    def _absolute(self, match: re.Match[str]) -> str:
        span = self._by_label.get(match[1])
        if span is None:
            return "a line that has gone:0"
        return f"{span.file}:{span.first + int(match[2])}"
