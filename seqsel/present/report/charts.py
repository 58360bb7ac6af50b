"""Pictures of one figure across designs: in rows, along an option, against cost, and as a map."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from seqsel.core.limits import Limit
from seqsel.core.objectives import LeastCost
from seqsel.present.document import Picture
from seqsel.present.names import Names, shortened
from seqsel.present.report import canvas
from seqsel.present.report.canvas import AMBER, BLACK, BLUE, COLOURS, GREEN, GREY, PINK, RED
from seqsel.support.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_ROWS = 60
_MOST_CELLS_A_SIDE = 40
_MOST_TICKS = 12
_ROW_HEIGHT = 0.2
_LETTERS_IN_A_ROW = 52
# An overloaded design can be a thousand times as far from a limit as those that matter.
_FARTHEST = 30
_MARKERS = "osD^vPX"
# Green, black and the cross mark the pick or the baseline. Five by six gives thirty styles.
_OTHER_COLOURS = [colour for colour in COLOURS if colour not in (GREEN, BLACK)]
_OTHER_MARKERS = _MARKERS.replace("X", "")
_STANDINGS = {
    "selected": GREEN,
    "baseline": BLACK,
    "": BLUE,
    "meets": BLUE,
    "higher": BLUE,
    "lower": PINK,
    "open": AMBER,
    "in contention": BLUE,
    "could be the best": BLUE,
    "the best": GREEN,
    "misses": RED,
}


@dataclass(frozen=True, kw_only=True)
class Estimates:
    """One figure of each design. A mean is NaN if there is none, and a rough one has no ends."""

    title: str
    names: Names
    means: Floats
    lows: Floats
    highs: Floats
    texts: Sequence[str] = ()
    standings: Sequence[str] = ()
    """A word for each, such as "meets", which sets its colour."""
    limit: Limit | None = None
    """The limit that tests this figure."""
    level: float | None = None
    """Any other value to set them against, such as zero."""
    marked: int | None = None
    """The pick, or the baseline."""
    marked_as: str = "selected"

    @property
    def known(self) -> list[int]:
        return [int(place) for place in np.flatnonzero(np.isfinite(self.means))]

    @property
    def is_share(self) -> bool:
        return self.limit is not None and self.limit.share is not None


def intervals(
    estimates: Estimates, places: Sequence[int], axis_title: str = "", caption: str = ""
) -> Picture:
    """Draw an interval for each of `places`, one below the other."""
    title = estimates.title
    if len(places) > MOST_ROWS:
        title += f" ({MOST_ROWS} of {len(places):,})"
    shown = list(places[:MOST_ROWS])
    draw = partial(_draw_intervals, estimates, shown, axis_title)
    return Picture(title, draw, height_of_rows(len(shown)), caption)


def height_of_rows(count: int) -> float:
    """Return the height of a picture with so many rows, a heading and a legend."""
    return 1.6 + _ROW_HEIGHT * count


def _draw_intervals(estimates: Estimates, places: list[int], axis_title: str, ax: "Axes") -> None:
    entries = []
    for standing in dict.fromkeys(estimates.standings[place] for place in places):
        rows = [row for row, place in enumerate(places) if estimates.standings[place] == standing]
        alike = [places[row] for row in rows]
        colour = _STANDINGS.get(standing, GREY)
        ax.hlines(rows, *ends(estimates, alike), color=colour, linewidth=2)
        [dots] = ax.plot(estimates.means[alike], rows, "o", color=colour, markersize=5)
        if standing and np.isfinite(estimates.means[alike]).any():
            entries.append((dots, standing))
    entries += _target(estimates, ax.axvline, ax.axvspan)
    if estimates.limit is not None and estimates.level is None:
        _keep_near(estimates.limit, estimates, places, ax)
    label_rows(estimates, places, axis_title, ax)
    canvas.legend(ax, entries)


def label_rows(estimates: Estimates, places: list[int], axis_title: str, ax: "Axes") -> None:
    """Put each design's label on the left and its figure on the right, and number the axis."""
    labels = estimates.names.labels(places)
    texts = [estimates.texts[place] for place in places]
    canvas.rows(ax, labels, estimates.names.heading, texts)
    left = max([len(estimates.names.heading[:14]), *map(len, labels)])
    room = _LETTERS_IN_A_ROW - left - max(map(len, texts), default=0)
    canvas.scale(ax.xaxis, axis_title, is_share=estimates.is_share, letters=room)
    ax.grid(axis="y", color="#edf0f3")
    ax.set_axisbelow(True)


def ends(estimates: Estimates, places: list[int]) -> tuple[Floats, Floats]:
    """Return both ends of some intervals. A rough figure has only its point."""
    means = estimates.means[places]
    lows = estimates.lows[places]
    highs = estimates.highs[places]
    is_rough = ~np.isfinite(lows) | ~np.isfinite(highs)
    if estimates.is_share and estimates.level is None:
        lows = lows.clip(0, 1)
        highs = highs.clip(0, 1)
    return np.where(is_rough, means, lows), np.where(is_rough, means, highs)


def _target(estimates: Estimates, line: Any, band: Any) -> list[tuple[Any, str]]:
    """Draw what the figures are set against, and return the entries for a legend."""
    limit = estimates.limit
    if estimates.level is not None:
        line(estimates.level, color=GREY, linewidth=1, zorder=1)
        return []
    if limit is None:
        return []
    edges = limit._target - limit.tolerance, limit._target + limit.tolerance
    tolerance = band(*edges, color=canvas.TINT, linewidth=0, zorder=0)
    target = line(limit._target, color=BLACK, linestyle="--", linewidth=1, zorder=1)
    return [(target, "limit"), (tolerance, "tolerance")]


def _keep_near(limit: Limit, estimates: Estimates, places: list[int], ax: "Axes") -> None:
    """Fit the axis to the designs near a limit. An arrow marks one that is off the scale."""
    reaches = np.abs(np.array(ends(estimates, places)) - limit._target).max(axis=0)
    nearest = min(reaches[np.isfinite(reaches)], default=0.0)
    reach = _FARTHEST * max(limit.tolerance, nearest)
    low, high = ax.get_xlim()
    low = max(low, limit._target - reach)
    high = min(high, limit._target + reach)
    ax.set_xlim(low, high)
    for row, place in enumerate(places):
        colour = _STANDINGS.get(estimates.standings[place], GREY)
        if estimates.means[place] < low:
            ax.plot(low, row, "<", color=colour, clip_on=False)
        elif estimates.means[place] > high:
            ax.plot(high, row, ">", color=colour, clip_on=False)


def _points(ax: "Axes", xs: Floats, estimates: Estimates, places: list[int], **style: Any) -> Any:
    """Draw some designs with upright intervals, and return the artist of their points."""
    ax.vlines(xs[places], *ends(estimates, places), color=style["color"], linewidth=1.5)
    defaults: dict[str, Any] = {"marker": "o", "markersize": 5, "linestyle": "none"}
    style = defaults | style
    [dots] = ax.plot(xs[places], estimates.means[places], **style)
    is_rough = ~np.isfinite(estimates.highs[places] - estimates.lows[places])
    style |= {"markerfacecolor": "white", "linestyle": "none"}
    ax.plot(xs[places][is_rough], estimates.means[places][is_rough], **style)
    return dots


def _on_rough_points(estimates: Estimates) -> str:
    if np.isfinite(estimates.highs[estimates.known]).all():
        return ""
    return "A hollow point is rough: it has no interval."


def curves(estimates: Estimates) -> Picture | None:
    """Draw the means along an option that is a number, with a line for each value of any second."""
    options = list(estimates.names.options.values())
    sizes = [len(set(values)) for values in options]
    numeric = [which for which, values in enumerate(options) if _numbers(values) is not None]
    if not numeric or len(options) > 2:
        return None
    along = max(numeric, key=sizes.__getitem__)
    if len(options) == 2 and sizes[1 - along] > len(COLOURS):
        return None
    draw = partial(_draw_curves, estimates, along)
    return Picture(estimates.title, draw, caption=_on_rough_points(estimates))


def _draw_curves(estimates: Estimates, along: int, ax: "Axes") -> None:
    options = list(estimates.names.options.values())
    headings = list(estimates.names.headings)
    xs = _numbers(options.pop(along))
    assert xs is not None
    axis_title = headings.pop(along)
    groups = [""] * len(xs)
    if options:
        groups = shortened(options[0], 24)
    entries = []
    for group, colour, marker in zip(_in_order(groups), COLOURS, _MARKERS, strict=False):
        places = [place for place in estimates.known if groups[place] == group]
        places.sort(key=xs.__getitem__)
        line = _points(ax, xs, estimates, places, color=colour, marker=marker, linestyle="-")
        if group:
            entries.append((line, group))
    _target(estimates, ax.axhline, ax.axhspan)
    canvas.scale(ax.xaxis, axis_title, is_whole=bool((xs % 1 == 0).all()))
    canvas.scale(ax.yaxis, is_share=estimates.is_share, letters=100)
    canvas.legend(ax, entries, "".join(headings))


def against_cost(estimates: Estimates, costs: Sequence[float]) -> Picture | None:
    """Draw each design at its cost, and join those that nothing cheaper beats."""
    if not estimates.known:
        return None
    front, sign = _unbeaten(estimates, np.array(costs))
    way = "lower"
    if sign > 0:
        way = "higher"
    xs = np.array(costs)
    axis_title = "cost"
    rival = "cheaper"
    if LeastCost(tuple(costs)).is_of_value:
        xs = -xs
        axis_title = "value"
        rival = "of more value"
    caption = f"The line joins the designs that are {way} than any that is {rival}."
    draw = partial(_draw_against_cost, estimates, xs, axis_title, front)
    return Picture(estimates.title, draw, 3.8, f"{caption} {_on_rough_points(estimates)}")


def _unbeaten(estimates: Estimates, costs: Floats) -> tuple[list[int], float]:
    """Return those that nothing cheaper beats, and the factor that makes larger better."""
    means = estimates.means
    places = estimates.known
    # Where nobody has said which way is better, it is the way that money moves the metric.
    trend = (costs[places] - costs[places].mean()) @ (means[places] - means[places].mean())
    sign = -1.0
    if estimates.limit is not None:
        sign = estimates.limit._sign
    elif trend > 0:
        sign = 1.0
    front: list[int] = []
    for place in sorted(places, key=lambda i: (costs[i], -sign * means[i])):
        if not front or sign * means[place] > sign * means[front[-1]]:
            front.append(place)
    return front, sign


def _draw_against_cost(
    estimates: Estimates, xs: Floats, axis_title: str, front: list[int], ax: "Axes"
) -> None:
    ax.step(xs[front], estimates.means[front], where="post", color=GREY, linewidth=1)
    # The legend has room for the marked design, and for some that are spread along the line.
    spread = front[:: math.ceil(len(front) / (len(COLOURS) - 1))]
    if estimates.marked in estimates.known:
        spread.append(estimates.marked)
    by_style = {_style_of(estimates, place): place for place in spread}
    named = list(by_style.values())
    others = [place for place in estimates.known if place not in named]
    _points(ax, xs, estimates, others, color="#b6bec7", markersize=4)
    entries = []
    labels = estimates.names.labels(named)
    for place, label, (colour, marker, size) in zip(named, labels, by_style, strict=True):
        dot = _points(ax, xs, estimates, [place], color=colour, marker=marker, markersize=size)
        if place == estimates.marked:
            label += f" ({estimates.marked_as})"
        entries.append((dot, label))
    _target(estimates, ax.axhline, ax.axhspan)
    canvas.scale(ax.xaxis, axis_title)
    canvas.scale(ax.yaxis, is_share=estimates.is_share, letters=100)
    canvas.legend(ax, entries, estimates.names.heading)


def _style_of(estimates: Estimates, place: int) -> tuple[str, str, int]:
    """Return a design's colour, marker and size, which are the same in every picture of costs."""
    if place == estimates.marked:
        return _STANDINGS[estimates.marked_as], "*", 11
    colour = _OTHER_COLOURS[place % len(_OTHER_COLOURS)]
    return colour, _OTHER_MARKERS[place % len(_OTHER_MARKERS)], 6


def heat_map(estimates: Estimates) -> Picture | None:
    """Draw a grid of two options, with a deeper colour for a larger mean."""
    sides = [_in_order(values) for values in estimates.names.options.values()]
    if len(sides) != 2 or not estimates.known or max(map(len, sides)) > _MOST_CELLS_A_SIDE:
        return None
    caption = "The colours show means without their intervals. A grey cell has no figure."
    if estimates.marked is not None:
        caption += f" The cross marks {estimates.names.full[estimates.marked]}."
    return Picture(estimates.title, partial(_draw_heat_map, estimates, sides), caption=caption)


def _draw_heat_map(estimates: Estimates, sides: list[list[str]], ax: "Axes") -> None:
    across, up = estimates.names.options.values()
    xs = [sides[0].index(value) for value in across]
    ys = [sides[1].index(value) for value in up]
    cells = np.full((len(sides[1]), len(sides[0])), np.nan)
    cells[ys, xs] = estimates.means
    # Within Tukey's fences, since one design that is far off would leave all the others alike.
    least, low, high, most = np.quantile(estimates.means[estimates.known], [0, 0.25, 0.75, 1])
    if low < high:
        least = max(least, low - 1.5 * (high - low))
        most = min(most, high + 1.5 * (high - low))
    mesh = ax.pcolormesh(
        range(len(sides[0])), range(len(sides[1])), cells, cmap="GnBu", vmin=least, vmax=most
    )
    if estimates.marked is not None:
        cell = xs[estimates.marked], ys[estimates.marked]
        ax.plot(*cell, "X", color=RED, markersize=10, markeredgecolor="white")
    ax.set_facecolor("#d9dee4")
    for axis, values, heading in zip(
        (ax.xaxis, ax.yaxis), sides, estimates.names.headings, strict=True
    ):
        step = math.ceil(len(values) / _MOST_TICKS)
        labels = shortened(values, 14)[::step]
        axis.set_ticks(range(0, len(values), step), labels, parse_math=False)
        canvas.name(axis, heading)
    longest = max(len(label.get_text()) for label in ax.get_xticklabels())
    if (longest + 1) * len(ax.get_xticks()) > 32:
        ax.tick_params(axis="x", labelrotation=90)
    bar = ax.figure.colorbar(mesh, cax=ax.inset_axes((1.03, 0, 0.04, 1)), extend="both")
    # As a bitmap it would be an image, which the page does not allow.
    assert bar.solids is not None
    bar.solids.set(rasterized=False, edgecolor="face")
    canvas.scale(bar.ax.yaxis, is_share=estimates.is_share, letters=100)


def _numbers(texts: Sequence[str]) -> Floats | None:
    try:
        numbers = np.array(texts, dtype=float)
    except ValueError:
        return None
    if not np.isfinite(numbers).all():
        return None
    return numbers


def _in_order(values: Sequence[str]) -> list[str]:
    """Return each value once, and from the least up if they are numbers."""
    distinct = list(dict.fromkeys(values))
    if _numbers(distinct) is not None:
        distinct.sort(key=float)
    return distinct
