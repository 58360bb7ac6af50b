"""Put pictures on the user's axes, in one figure, or into SVG for a page.

Every label is a tick, a title or an entry of a legend, so matplotlib finds room for it, and none
lies among the data. Users' names are never read as mathematics.
"""

import io
import textwrap
import warnings
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from seqsel.errors import InputError
from seqsel.present.document import Picture
from seqsel.support.text import number

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

# Okabe and Ito's colours for readers of any colour vision, less the yellow that white swallows.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
BLUE, RED, GREEN, PINK, AMBER = COLOURS[:5]
BLACK = COLOURS[-1]
GREY = "#8a939d"
TINT = "#dcebf5"
TEXT_SIZE = 9
NOTHING_YET = "There is nothing to plot before the first stage is complete"

# In inches. On a page one picture fits a phone, and a wider screen has several side by side.
_WIDTH_ON_A_PAGE = 4.8
_WIDTH = 6.0
_TITLE_HEIGHT = 0.5
_COLUMNS = 3
_LETTERS_IN_A_LINE = 44
_SVG_STYLE = {"svg.fonttype": "none", "font.size": TEXT_SIZE}


def on_axes(picture: Picture, ax: "Axes | None") -> "Axes":
    """Draw one picture with its title, in a figure of its own unless there are axes."""
    if ax is None:
        ax = _new_figure(_WIDTH + 1, picture.height + _TITLE_HEIGHT).add_subplot()
    _draw(picture, ax)
    title = textwrap.fill(picture.title, _LETTERS_IN_A_LINE, max_lines=3, placeholder="…")
    ax.set_title(title, loc="left", fontsize="medium", parse_math=False)
    return ax


def figure(pictures: Sequence[Picture], title: str = "") -> "Figure":
    """Draw pictures side by side in one figure."""
    if not pictures:
        raise InputError(NOTHING_YET)
    columns = min(_COLUMNS, len(pictures))
    rows = [pictures[first : first + columns] for first in range(0, len(pictures), columns)]
    heights = [_TITLE_HEIGHT + max(picture.height for picture in row) for row in rows]
    whole = _new_figure(_WIDTH * columns, sum(heights) + _TITLE_HEIGHT)
    if title:
        whole.suptitle(textwrap.fill(title, _LETTERS_IN_A_LINE * columns), parse_math=False)
    parts = whole.subfigures(len(rows), columns, height_ratios=heights, squeeze=False)
    for picture, part in zip(pictures, parts.flat, strict=False):
        on_axes(picture, part.add_subplot())
    return whole


def as_svg(picture: Picture) -> tuple[str, "Axes"]:
    """Return a picture without its title, whatever the user's style, and the axes as laid out."""
    from matplotlib import style
    from matplotlib.figure import Figure

    written = io.StringIO()
    # The salt makes the names of an SVG's parts the same in each report, and its own in a page.
    settings = _SVG_STYLE | {"svg.hashsalt": ascii(picture.title + picture.caption)}
    with style.context(["default", settings]), warnings.catch_warnings():
        # The browser draws the letters, so it is no fault that matplotlib's font lacks some.
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        drawn = Figure(figsize=(_WIDTH_ON_A_PAGE, picture.height), layout="constrained")
        ax = drawn.add_subplot()
        _draw(picture, ax)
        no_metadata = dict.fromkeys(["Creator", "Date", "Format", "Type"])
        drawn.savefig(written, format="svg", metadata=no_metadata)
    svg = written.getvalue()
    return svg[svg.index("<svg") :], ax


def _draw(picture: Picture, ax: "Axes") -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize=TEXT_SIZE)
    picture.draw(ax)


def _new_figure(width: float, height: float) -> "Figure":
    """Return an empty figure, which a notebook shows once."""
    from matplotlib import pyplot

    made = pyplot.figure(figsize=(width, height), layout="constrained")
    if "inline" in pyplot.get_backend():
        # A notebook shows a cell's last value, and then once more each figure that is still open.
        vars(made)["_repr_mimebundle_"] = partial(_close, made)
    return made


def _close(shown: "Figure", **formats: object) -> None:
    from matplotlib import pyplot

    pyplot.close(shown)


def scale(
    axis: "Axis",
    title: str = "",
    *,
    is_share: bool = False,
    is_whole: bool = False,
    letters: int = _LETTERS_IN_A_LINE,
) -> None:
    """Number an axis that has its data, with no more ticks than fit in a line of `letters`."""
    from matplotlib.ticker import MaxNLocator

    low, high = axis.get_view_interval()

    def written(value: float, position: object = None) -> str:
        value = round(value / (high - low), 9) * (high - low)
        if is_share:
            return f"{number(100 * value, 10 * (high - low))}%"
        if abs(value) >= 1000 and high - low >= 10 and abs(value) < 1e15:
            return f"{value:,.0f}"
        return number(value, (high - low) / 10)

    locator = MaxNLocator(6, steps=[1, 2, 5, 10], integer=is_whole)
    longest = max(len(written(tick)) for tick in locator.tick_values(low, high))
    locator.set_params(nbins=min(6, max(2, letters // (longest + 2))))
    axis.set_major_locator(locator)
    axis.set_major_formatter(written)
    name(axis, title)


def name(axis: "Axis", title: str) -> None:
    """Say what an axis stands for."""
    lines = textwrap.fill(title, _LETTERS_IN_A_LINE, max_lines=2, placeholder="…")
    axis.set_label_text(lines, size=TEXT_SIZE, parse_math=False)


def rows(ax: "Axes", labels: Sequence[str], heading: str, notes: Sequence[str] = ()) -> None:
    """Label rows from the top down, under a heading, and with any notes on their right."""
    points_a_row = 72 * ax.bbox.height / ax.figure.dpi / max(1, len(labels))
    style: dict[str, Any] = {"size": min(TEXT_SIZE, 0.8 * points_a_row), "parse_math": False}
    ax.set_yticks(range(len(labels)), labels, **style)
    ax.set_ylim(max(1, len(labels)) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)
    style["textcoords"] = "offset points"
    if heading:
        lines = textwrap.fill(heading, max([14, *map(len, labels)]), break_long_words=False)
        corner: dict[str, Any] = {"xycoords": "axes fraction", "ha": "right", "va": "bottom"}
        ax.annotate(lines, (0, 1), (-4, 1), weight="bold", **corner, **style)
    for row, note in enumerate(notes):
        ax.annotate(
            note, (1, row), (5, 0), xycoords=("axes fraction", "data"), va="center", **style
        )


def legend(ax: "Axes", entries: Sequence[tuple[Any, str]], heading: str = "") -> None:
    """Say below the axes what some artists stand for."""
    if not entries:
        return
    artists, labels = zip(*entries, strict=True)
    made = ax.legend(
        artists,
        ["name"] * len(artists),
        title=textwrap.fill(heading, _LETTERS_IN_A_LINE),
        ncols=max(1, _LETTERS_IN_A_LINE // (max(map(len, labels)) + 4)),
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        borderaxespad=2.5 + 1.3 * len(ax.get_xlabel().splitlines()),
        borderpad=0,
        columnspacing=1,
        handlelength=1.4,
        handletextpad=0.4,
        frameon=False,
        fontsize=TEXT_SIZE,
        title_fontproperties={"size": TEXT_SIZE, "weight": "bold"},
    )
    made.get_title().set_parse_math(False)
    # Set afterwards, since a legend leaves out any label that starts with an underscore.
    for entry, label in zip(made.get_texts(), labels, strict=True):
        entry.set(text=label, parse_math=False)
