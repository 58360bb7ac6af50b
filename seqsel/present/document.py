"""What a result has to say, apart from where it is shown.

Every result fills a `Document` with plain text. This module lays that out for a terminal and for a
notebook, and `report.page` as a page. All text is escaped here, so no result writes any HTML.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from html import escape
from textwrap import indent
from typing import TYPE_CHECKING, NamedTuple, Self

from seqsel.support import text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SIDES = {"<": "left", ">": "right"}


@dataclass(frozen=True)
class Paragraphs:
    """In a terminal, `indent` sets off all but the first line of each."""

    texts: Sequence[str]
    indent: str = ""

    def as_text(self) -> str:
        return text.wrapped(self.texts, self.indent)

    def as_html(self) -> str:
        return paragraphs(self.texts)


@dataclass(frozen=True)
class Working:
    """Lines of arithmetic, which keep their breaks."""

    lines: str

    def as_text(self) -> str:
        return indent(text.in_plain_signs(self.lines), "  ")

    def as_html(self) -> str:
        if not self.lines:
            return ""
        return f"<pre>{escape(self.lines)}</pre>"


@dataclass(frozen=True)
class Table:
    """Its first `heading_rows` name the columns, and its first `heading_columns` the rows."""

    rows: Sequence[Sequence[str]]
    align: str
    """A "<" or a ">" for each column."""
    title: str = ""
    heading_rows: int = 1
    heading_columns: int = 1
    is_matrix: bool = False
    """Whether its cells are all of a kind, so that it may be turned and split to fit."""

    def as_text(self) -> str:
        if not self.rows:
            return ""
        laid_out = text.table(self.rows, self.align)
        if self.is_matrix:
            choices = self._in_blocks(), self._turned()._in_blocks()
            laid_out = min(choices, key=lambda choice: choice.count("\n"))
        if self.title:
            return f"{text.wrapped([self.title])}\n{laid_out}"
        return laid_out

    def as_html(self) -> str:
        if not self.rows:
            return ""
        if self.is_matrix and len(self.rows) < len(self.align):
            return self._turned().as_html()
        lines = "".join(f"<tr>{self._cells(row)}</tr>" for row in range(len(self.rows)))
        title = paragraphs([self.title], "strong")
        return f'{title}<div style="overflow-x:auto"><table>{lines}</table></div>'

    def _cells(self, row: int) -> str:
        cells = []
        for column, cell in enumerate(self.rows[row]):
            tag = "td"
            if row < self.heading_rows or column < self.heading_columns:
                tag = "th"
            side = _SIDES[self.align[column]]
            cells.append(f'<{tag} style="text-align:{side}">{escape(cell)}</{tag}>')
        return "".join(cells)

    def _turned(self) -> Self:
        return replace(
            self,
            rows=list(zip(*self.rows, strict=True)),
            align=("<" * self.heading_rows).ljust(len(self.rows), ">"),
            heading_rows=self.heading_columns,
            heading_columns=self.heading_rows,
        )

    def _in_blocks(self) -> str:
        """Lay it out in as many blocks of columns as it takes to fit a terminal."""
        widths = [max(map(len, column)) for column in zip(*self.rows, strict=True)]
        headings = list(range(self.heading_columns))
        blocks = [list(headings)]
        for column in range(self.heading_columns, len(widths)):
            taken = sum(widths[earlier] + 2 for earlier in blocks[-1])
            if taken + widths[column] > text.WIDTH and blocks[-1] != headings:
                blocks.append(list(headings))
            blocks[-1].append(column)
        return "\n\n".join(map(self._block, blocks))

    def _block(self, columns: list[int]) -> str:
        rows = [[row[column] for column in columns] for row in self.rows]
        return text.table(rows, "".join(self.align[column] for column in columns))


class Picture(NamedTuple):
    """Nothing is drawn, and matplotlib is not imported, until `draw` is given axes."""

    title: str
    draw: Callable[["Axes"], None]
    height: float = 3.2
    """In inches."""
    caption: str = ""


class Section(NamedTuple):
    """Pictures under a heading."""

    title: str
    pictures: Sequence[Picture]


@dataclass(frozen=True, kw_only=True)
class Document:
    """Its parts stand in the order in which a terminal shows them. Only a page has pictures."""

    answer: Sequence[str]
    """The sentences of the opening paragraph. The first is the headline."""
    promise: Sequence[str] = ()
    body: Sequence[Paragraphs | Table | Working] = ()
    warnings: Sequence[str] = ()
    footnotes: Sequence[str] = ()
    sections: Sequence[Section] = ()

    @property
    def warning_lines(self) -> list[str]:
        return [f"Warning: {text.label(warning)}" for warning in self.warnings]

    def as_text(self) -> str:
        """Lay it out for a terminal."""
        parts = [
            text.wrapped([" ".join(self.answer)]),
            text.wrapped(self.promise),
            *(part.as_text() for part in self.body),
            text.wrapped(self.warning_lines),
            text.wrapped(self.footnotes),
        ]
        return text.encodable("\n\n".join(filter(None, parts)))

    def as_html(self) -> str:
        """Lay it out for a notebook, which must read no name such as $x$ as mathematics."""
        parts = [
            paragraphs(self.answer[:1], "strong"),
            paragraphs([*self.answer[1:], *self.promise]),
            *(part.as_html() for part in self.body),
            paragraphs(self.warning_lines, "strong"),
            paragraphs(self.footnotes, "small"),
        ]
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def paragraphs(texts: Sequence[str], style: str = "span") -> str:
    """Return HTML with a paragraph for each text, inside the element `style`."""
    return "".join(f"<p><{style}>{escape(each)}</{style}></p>" for each in texts if each)
