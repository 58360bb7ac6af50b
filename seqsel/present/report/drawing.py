"""Draw `pictures` as SVG and in matplotlib, with one layout for both."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Sequence
from functools import partial
from html import escape
from typing import TYPE_CHECKING, Any

from seqsel.errors import InputError
from seqsel.present.report.pictures import Picture, Shape
from seqsel.support import extras
from seqsel.support.text import label, shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# In pixels. One picture fits a phone, and a wider screen has several side by side.
_WIDTH, _HEIGHT, _TOP, _RIGHT, _BELOW = 360, 200, 8, 14, 36
_ROW, _LETTER, _LINE, _DOT = 17, 6.8, 12, 3.5
_COLUMNS = 3
_IN_A_CELL = 0.85
"""The size of a cell's figure, against other text."""
_Box = tuple[float, float, float, float]


class _Layout:
    """Where a picture's values, ticks and labels fall."""

    def __init__(self, picture: Picture) -> None:
        self._picture, y = picture, picture.y
        longest = max((len(text) for _, text in y.ticks), default=0)
        self.left = 10 + _LETTER * longest + 14 * bool(y.title)
        rows = _ROW * len(y.ticks)
        is_forest = y.low == -0.5 and not picture.x.title
        self.bottom = _TOP + (rows + _ROW if is_forest else max(_HEIGHT, rows))

    def x(self, value: float) -> float:
        _, low, high, _ = self._picture.x
        return self.left + (value - low) / (high - low) * (_WIDTH - _RIGHT - self.left)

    def y(self, value: float) -> float:
        _, low, high, _ = self._picture.y
        return self.bottom - (value - low) / (high - low) * (self.bottom - _TOP)

    def x_ticks(self) -> Iterator[tuple[float, str]]:
        """Yield those that have room."""
        end = 0.0
        for value, text in self._picture.x.ticks:
            half = _LETTER * len(text) / 2
            if self.x(value) - half >= end:
                end = self.x(value) + half + _LETTER
                yield value, text

    def labels(self) -> Iterator[tuple[Shape, float, float]]:
        """Yield each shape whose label has room, and that label's centre from its last point."""
        shapes = self._picture.shapes
        dots = [(self.x(x.xs[0]), self.y(x.ys[0])) for x in shapes if x.kind == "point"]
        taken: list[_Box] = [(x, y, _DOT, _DOT) for x, y in dots]
        for shape in (each for each in shapes[::-1] if each.label):
            x, y, half = self.x(shape.xs[-1]), self.y(shape.ys[-1]), _LETTER * len(shape.label) / 2
            if shape.kind == "cell":
                dx, dy = (self.x(shape.xs[2]) - x) / 2, (self.y(shape.ys[2]) - y) / 2
                yield from [(shape, dx, dy)] * bool(half * _IN_A_CELL <= dx)
                continue
            beside = half + 2 * _DOT
            offsets = [(dx, dy) for dy in (-_LINE, _LINE, 0) for dx in (beside, -beside, 0)]
            boxes = ((x + dx, y + dy, half, _LINE / 2) for dx, dy in offsets)
            if box := next((each for each in boxes if self._is_free(each, taken)), None):
                taken.append(box)
                yield shape, box[0] - x, box[1] - y

    def _is_free(self, box: _Box, taken: list[_Box]) -> bool:
        x, y, across, up = box
        is_inside = self.left <= x - across and x + across <= _WIDTH and up <= y <= self.bottom - up
        return is_inside and all(
            abs(x - a) >= across + c or abs(y - b) >= up + d for a, b, c, d in taken
        )


def section(title: str, pictures: Sequence[Picture]) -> str:
    """Return a part of a page, or nothing if there are no pictures."""
    figures = "".join(
        f"<figure><h3>{escape(label(each.title))}</h3>{_svg(each)}"
        f'<figcaption class="caption">{escape(label(each.caption))}</figcaption></figure>'
        for each in pictures
    )
    return figures and f'<section class="figures"><h2>{escape(title)}</h2>{figures}</section>'


def _svg(picture: Picture) -> str:
    at = _Layout(picture)

    def text(x: float, y: float, words: str, anchor: str = "middle", more: str = "") -> str:
        place = f'x="{x:.1f}" y="{y + 4:.1f}" text-anchor="{anchor}"'
        return f"<text {place}{more}>{escape(label(words))}</text>"

    parts = [
        f'<path class="grid" d="M{at.left:.1f} {at.y(y):.1f}H{_WIDTH - _RIGHT}"/>'
        + text(at.left - 6, at.y(y), words, "end")
        for y, words in picture.y.ticks
    ]
    parts += [text(at.x(x), at.bottom + _LINE, words) for x, words in at.x_ticks()]
    parts.append(text((at.left + _WIDTH - _RIGHT) / 2, at.bottom + 26, picture.x.title))
    parts.append(text(-at.bottom / 2, 6, picture.y.title, more=' transform="rotate(-90)"'))
    parts += [_element(shape, at) for shape in picture.shapes]
    for shape, dx, dy in at.labels():
        x, y = at.x(shape.xs[-1]) + dx, at.y(shape.ys[-1]) + dy
        size = 11.5 * (_IN_A_CELL if shape.kind == "cell" else 1)
        style = f"fill: {_ink(shape)}; font-size: {size:.1f}px"
        parts.append(text(x, y, shape.label, more=f' class="label" style="{style}"'))
    frame = (
        f'viewBox="0 0 {_WIDTH} {at.bottom + _BELOW}" aria-label="{escape(label(picture.title))}"'
    )
    return f'<svg role="img" {frame}>{"".join(parts)}</svg>'


def _element(shape: Shape, at: _Layout) -> str:
    tip = shape.tip and f"<title>{escape(shape.tip)}</title>"
    if shape.kind == "point":
        centre = f'cx="{at.x(shape.xs[0]):.1f}" cy="{at.y(shape.ys[0]):.1f}"'
        return f'<circle {centre} r="{_DOT}" fill="{shape.colour}">{tip}</circle>'
    points = " ".join(
        f"{at.x(x):.1f},{at.y(y):.1f}" for x, y in zip(shape.xs, shape.ys, strict=True)
    )
    paint = "fill" if shape.kind in ("band", "cell") else 'fill="none" stroke'
    look = f'class="{shape.kind}" {paint}="{shape.colour}"'
    return f'<polyline {look} points="{points}">{tip}</polyline>'


def _ink(shape: Shape) -> str:
    return shape.colour if shape.kind == "line" else "#1c232b"


def figure(pictures: Sequence[Picture]) -> Figure:
    """Draw pictures in one matplotlib figure."""
    if not pictures:
        raise InputError("There is nothing to plot before the first stage is complete")
    rows = [pictures[i : i + _COLUMNS] for i in range(0, len(pictures), _COLUMNS)]
    heights = [1.3 + max(_Layout(each).bottom for each in row) / 80 for row in rows]
    drawn = new_figure(4.6 * len(rows[0]), sum(heights))
    places = drawn.add_gridspec(len(rows), len(rows[0]), height_ratios=heights)
    for number, picture in enumerate(pictures):
        on_axes(picture, drawn.add_subplot(places[number]))
    return drawn


def on_axes(picture: Picture, ax: Axes) -> None:
    """Draw one picture."""
    at = _Layout(picture)
    for kind, xs, ys, colour, *_ in picture.shapes:
        if kind in ("band", "cell"):
            ax.fill(xs, ys, facecolor=colour)
        else:
            ax.plot(xs, ys, {"point": "o", "rule": "--"}.get(kind, "-"), color=colour, markersize=5)
    for shape, dx, dy in at.labels():
        place: dict[str, Any] = {"xytext": (0.75 * dx, -0.75 * dy), "textcoords": "offset points"}
        point = shape.xs[-1], shape.ys[-1]
        if shape.kind == "cell":
            point, place = (point[0] + 0.5, point[1] + 0.5), {}
        ax.annotate(
            literal(shape.label),
            point,
            ha="center",
            va="center",
            size=8,
            color=_ink(shape),
            **place,
        )
    for axis, ticks in ((ax.xaxis, list(at.x_ticks())), (ax.yaxis, picture.y.ticks)):
        axis.set_ticks([value for value, _ in ticks], [literal(text) for _, text in ticks], size=9)
    below = [literal(picture.x.title), *textwrap.wrap(literal(picture.caption, 200), 52)]
    ax.set(xlim=picture.x[1:3], ylim=picture.y[1:3], ylabel=literal(picture.y.title))
    ax.set_xlabel("\n".join(filter(None, below)), size=9)
    ax.set_title(literal(picture.title, 44), loc="left", fontsize="medium")
    ax.spines[["top", "right"]].set_visible(False)


def new_figure(width: float, height: float) -> Figure:
    """Return an empty figure, which a notebook shows once."""
    made: Figure = pyplot().figure(figsize=(width, height), layout="constrained")
    if "inline" in pyplot().get_backend():
        # A notebook shows a cell's last value, and then once more each figure that is still open.
        vars(made)["_repr_mimebundle_"] = partial(_close, made)
    return made


def _close(shown: Figure, **formats: object) -> None:
    pyplot().close(shown)


def literal(name: object, most: int = 28) -> str:
    """Return text that fits, and that matplotlib will not read as mathematics."""
    return shortened(name, most).replace("$", r"\$")


def pyplot() -> Any:
    """Return `matplotlib.pyplot`, or say how to install it."""
    return extras.require("matplotlib.pyplot", extra="plot", purpose="Plotting")
