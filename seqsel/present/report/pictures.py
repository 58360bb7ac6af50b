"""Pictures of one metric across designs, as plain shapes that `drawing` puts on a page or axes."""

import math
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, Literal, NamedTuple

import numpy as np

from seqsel.core.objectives import LeastCost
from seqsel.core.settings import Name
from seqsel.present.report.style import COLOURS, GREY, MOST_SYSTEMS
from seqsel.support.arrays import Floats
from seqsel.support.text import label, number, shortened

_MOST_TICKS, _MOST_CELLS_A_SIDE, _LONGEST_NAME = 6, 40, 22
_BAND = "33"
"""The opacity of a band, as the end of a colour."""
_PALEST, _DEEPEST = np.array([240, 247, 252]), np.array([86, 160, 211])


class Figures(NamedTuple):
    """One metric of each design."""

    title: str
    names: Sequence[Name]
    grid: Sequence[Mapping[str, Any]]
    centres: Floats
    halves: Floats
    texts: Sequence[str]
    level: float | None = None
    """A value to draw a line at, such as a limit."""
    sign: float = 0.0
    """The factor that makes larger better, if that is known."""
    marked: int | None = None
    """The baseline, or the pick."""

    def tip(self, place: int) -> str:
        return f"{label(self.names[place])}: {self.texts[place]}"

    def ends(self, places: Sequence[int]) -> tuple[Floats, Floats]:
        halves = np.nan_to_num(self.halves[list(places)], posinf=0.0)
        return self.centres[list(places)] - halves, self.centres[list(places)] + halves

    def known(self, places: Iterable[int]) -> list[int]:
        return [place for place in places if not math.isnan(self.centres[place])]


class Shape(NamedTuple):
    """Its `label` is written beside its last point or, for a cell, inside it."""

    kind: Literal["line", "rule", "band", "cell", "point"]
    xs: Sequence[float]
    ys: Sequence[float]
    colour: str
    label: str = ""
    tip: str = ""


class Axis(NamedTuple):
    """It runs from `low`, at the left or the bottom."""

    title: str
    low: float
    high: float
    ticks: list[tuple[float, str]]


class Picture(NamedTuple):
    """Shapes are drawn in their order, and labelled from the last back."""

    title: str
    x: Axis
    y: Axis
    shapes: list[Shape]
    caption: str = ""


def forest(figures: Figures, places: Sequence[int]) -> Picture:
    """Draw an interval for each of `places`, one below the other."""
    level = [] if figures.level is None else [figures.level]
    y = _named("", [figures.names[place] for place in places][::-1])
    shapes = [Shape("rule", [x, x], [y.low, y.high], GREY) for x in level]
    for row, place in enumerate(places[::-1]):
        for low, high in zip(*figures.ends(figures.known([place])), strict=True):
            is_clear = figures.halves[place] < math.inf and not any(low <= x <= high for x in level)
            colour = COLOURS[0] if is_clear else GREY
            shapes.append(Shape("line", [low, high], [row, row], colour))
            shapes.append(Shape("point", [(low + high) / 2], [row], colour, tip=figures.tip(place)))
    x = _scaled("", [*level, *np.concatenate(figures.ends(places))])
    return Picture(figures.title, x, y, shapes)


def curves(figures: Figures) -> Picture | None:
    """Draw a curve with its band along one option, for each value of any second one."""
    options = _varied(figures.grid)
    # An option with too many values for a colour each, or else a number, goes along the axis.
    keys = sorted(
        options, key=lambda k: (len(options[k]) <= len(COLOURS), not _are_numbers(options[k]))
    )
    if len(keys) not in (1, 2) or any(len(options[key]) > len(COLOURS) for key in keys[1:]):
        return None
    values = options[keys[0]]
    xs = [values.index(_value(each, keys[0])) for each in figures.grid]
    x = _named(keys[0], values)
    if _are_numbers(values):
        x, xs = _scaled(keys[0], values, are_ticks=True), [values[place] for place in xs]
    lines: dict[str, list[int]] = {}
    for place in sorted(figures.known(range(len(xs))), key=xs.__getitem__):
        name = "".join(f"{key}={_value(figures.grid[place], key)}" for key in keys[1:])
        lines.setdefault(shortened(name, _LONGEST_NAME), []).append(place)
    shapes = []
    for colour, (name, places) in zip(COLOURS, lines.items(), strict=False):
        along, (lows, highs) = [xs[place] for place in places], figures.ends(places)
        shapes.append(Shape("band", along + along[::-1], [*lows, *highs[::-1]], colour + _BAND))
        shapes.append(Shape("line", along, [*figures.centres[places]], colour, name))
        shapes += [
            Shape("point", [xs[i]], [figures.centres[i]], colour, tip=figures.tip(i))
            for i in places
        ]
    return _over(x, figures, shapes, "")


def against_cost(figures: Figures, costs: Sequence[float]) -> Picture | None:
    """Draw each design at its cost, and join those that nothing cheaper beats."""
    if not (places := figures.known(range(len(costs)))):
        return None
    means, prices = figures.centres, np.array(costs)
    front, sign = _unbeaten(figures, prices, places)
    is_value = LeastCost(tuple(costs)).is_of_value
    xs, keys = -prices if is_value else prices, list(_varied(figures.grid))
    shapes = [
        Shape(
            "line", [*xs[front].repeat(2)[1:]], [*means[front].repeat(2)[:-1]], COLOURS[0] + _BAND
        )
    ]
    for i in sorted(places, key=lambda i: (i == figures.marked, i in front))[-MOST_SYSTEMS:]:
        colour = COLOURS[1] if i == figures.marked else COLOURS[0] if i in front else GREY
        name = ", ".join(str(_value(figures.grid[i], key)) for key in keys) or figures.names[i]
        shapes.append(Shape("line", [xs[i]] * 2, [*np.concatenate(figures.ends([i]))], colour))
        shapes.append(
            Shape(
                "point", [xs[i]], [means[i]], colour, shortened(name, _LONGEST_NAME), figures.tip(i)
            )
        )
    rival = "of more value" if is_value else "cheaper"
    way = "higher" if sign > 0 else "lower"
    caption = f"The line joins the designs that are {way} than any that is {rival}."
    caption += f" Labels: {', '.join(keys)}." * bool(keys)
    return _over(
        _scaled("value" if is_value else "cost", [*xs[places]]),
        figures,
        shapes,
        caption + _orange(figures),
    )


def _unbeaten(figures: Figures, costs: Floats, places: list[int]) -> tuple[list[int], float]:
    """Return those that nothing cheaper beats, and the factor that makes larger better."""
    means = figures.centres
    # Where nobody has said which way is better, it is the way that money moves the metric.
    trend = (costs[places] - costs[places].mean()) @ (means[places] - means[places].mean())
    sign = figures.sign or (1.0 if trend > 0 else -1.0)
    front: list[int] = []
    for place in sorted(places, key=lambda i: (costs[i], -sign * means[i])):
        if not front or sign * means[place] > sign * means[front[-1]]:
            front.append(place)
    return front, sign


def heat_map(figures: Figures) -> Picture | None:
    """Draw a grid of two options, with a deeper colour for a larger mean."""
    options, places = _varied(figures.grid), figures.known(range(len(figures.names)))
    if len(options) != 2 or not places or max(map(len, options.values())) > _MOST_CELLS_A_SIDE:
        return None
    # Within Tukey's fences, since one design that is far off would leave all the others alike.
    low, high = np.quantile(means := figures.centres[places], [0.25, 0.75])
    means = means.clip(low - 1.5 * (high - low), high + 1.5 * (high - low)) if low < high else means
    depths = (means - means.min()) / (np.ptp(means) or 1)
    shapes, outline = [], []
    for place, depth in zip(places, depths, strict=True):
        x, y = (values.index(_value(figures.grid[place], key)) for key, values in options.items())
        xs, ys = (
            [x + dx / 2 for dx in (-1, 1, 1, -1, -1)],
            [y + dy / 2 for dy in (-1, -1, 1, 1, -1)],
        )
        colour = "#" + bytes((_PALEST + depth * (_DEEPEST - _PALEST)).astype(np.uint8)).hex()
        shapes.append(
            Shape("cell", xs, ys, colour, figures.texts[place].split()[0], figures.tip(place))
        )
        outline += [Shape("line", xs, ys, COLOURS[1])] * (place == figures.marked)
    across, up = (_named(key, values) for key, values in options.items())
    caption = "Deeper is larger." + " A blank has no figure." * (len(places) < len(figures.names))
    return Picture(figures.title, across, up, shapes + outline, caption + _orange(figures))


def _orange(figures: Figures) -> str:
    return "" if figures.marked is None else f" Orange: {label(figures.names[figures.marked])}."


def _over(x: Axis, figures: Figures, shapes: list[Shape], caption: str) -> Picture:
    if figures.level is not None:
        shapes.insert(0, Shape("rule", [x.low, x.high], [figures.level] * 2, GREY))
    return Picture(
        figures.title, x, _scaled("", [y for each in shapes for y in each.ys]), shapes, caption
    )


def _value(options: Mapping[str, Any], key: str) -> Any:
    value = options.get(key)
    return value if _are_numbers([value]) else label(getattr(value, "__name__", value))


def _are_numbers(values: Sequence[Any]) -> bool:
    return all(isinstance(x, Real) and not isinstance(x, bool) and math.isfinite(x) for x in values)


def _varied(grid: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
    """Return the values of each option that has several."""
    keys = grid[0] if grid and all(each.keys() == grid[0].keys() for each in grid) else ()
    found = {key: list(dict.fromkeys(_value(each, key) for each in grid)) for key in keys}
    return {key: sorted(x) if _are_numbers(x) else x for key, x in found.items() if len(x) > 1}


def _named(title: str, names: Sequence[Any]) -> Axis:
    ticks = [(float(place), shortened(name, _LONGEST_NAME)) for place, name in enumerate(names)]
    return Axis(title, -0.5, len(names) - 0.5, ticks)


def _scaled(title: str, values: Sequence[float], are_ticks: bool = False) -> Axis:
    finite = [float(value) for value in values if math.isfinite(value)] or [0.0]
    low, high = min(finite), max(finite)
    room = max(0.08 * (high - low), 1e-9 * abs(high)) if low < high else 0.05 * abs(high) or 1.0
    low, high = low - room, high + room
    unit = 10.0 ** math.floor(math.log10((high - low) / _MOST_TICKS))
    step = next(unit * x for x in (1, 2, 5, 10) if (high - low) / (unit * x) <= _MOST_TICKS)
    ticks = [n * step for n in range(math.ceil(low / step), math.floor(high / step) + 1)]
    ticks = finite if are_ticks and len(finite) <= 2 * _MOST_TICKS else ticks
    return Axis(title, low, high, [(tick, number(tick, step)) for tick in ticks])
