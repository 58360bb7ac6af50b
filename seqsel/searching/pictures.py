"""A search's pictures: its progress, the pick's options, and what a step in each would do."""

import math
import os
from collections.abc import Iterator, Sequence
from html import escape
from pathlib import Path

import numpy as np

from seqsel.adapters.grids import written
from seqsel.errors import InputError
from seqsel.present.report import drawing, page
from seqsel.present.report.pictures import Axis, Figures, Picture, Shape, _named, _scaled, heat_map
from seqsel.present.report.style import COLOURS, GREY
from seqsel.searching.space import Option
from seqsel.searching.wording import Account
from seqsel.support import markup
from seqsel.support.text import label
from seqsel.trace.progress_file import is_progress_file

_BLUE, _RED, _BLACK = COLOURS[0], COLOURS[1], COLOURS[-1]
_HALF_A_BAR = 0.3
_MOST_POINTS = 2000
_MOST_OPTIONS = 12


def pictures(account: Account) -> list[Picture]:
    """Return those that there is anything to show in."""
    drawn = [_progress(account), _options(account), _steps(account), *_heat_maps(account)]
    return list(filter(None, drawn))


def _heat_maps(account: Account) -> Iterator[Picture | None]:
    """Yield one for each simulated figure of the designs that were visited, if two options vary."""
    table, space, designs = account.columns(), account.found.space, list(account.visited)
    titles = [account.objective, *map(str, account.found.settings.limits)]
    grid, unknown = list(map(space.values, designs)), np.full(len(designs), np.inf)
    leader = designs.index(account.leader) if account.leader in designs else None
    for title in titles[account.found.has_costs :]:
        means, texts = np.array(table[title]), [f"{mean:.3g}" for mean in table[title]]
        yield heat_map(Figures(title, table["system"], grid, means, unknown, texts, marked=leader))


def write_page(account: Account, path: str | os.PathLike[str]) -> None:
    """Write the page, which has no script."""
    if isinstance(path, str | os.PathLike) and is_progress_file(Path(path)):
        raise InputError(f"{path} is a trace, which a report must not replace. Name another file.")
    page.save(
        path,
        str(Path(__file__).with_name("page.html")),
        headline=escape(account.headline()),
        verdict=markup.paragraphs(account.verdict()),
        warnings="".join(f'<p class="warning">Warning: {escape(x)}</p>' for x in account.warnings),
        pictures=drawing.section("The search", pictures(account))
        + drawing.section("Every design that was tried", list(_all_designs(account))),
        tables=markup.paragraphs(account.figures()) + markup.table(account.step_rows(), "<><"),
        footnotes=markup.paragraphs(account.footnotes()),
    )


def _all_designs(account: Account) -> Iterator[Picture]:
    """Yield their objectives in the order in which they were tried, and then along each option."""
    table = account.columns()
    designs = list(account.visited)
    means = np.array(table[account.objective], dtype=float)
    rows = np.flatnonzero(np.isfinite(means)).tolist()
    if not rows:
        return
    colours = [_BLUE] * len(designs)
    for limit in account.found.settings.limits:
        for row in np.flatnonzero(limit._sign * (limit._target - np.array(table[str(limit)])) > 0):
            colours[row] = _RED
    caption = "Most figures rest on few runs. Red seems to miss a limit, and black is the leader."
    if len(rows) > _MOST_POINTS:
        caption += f" Of {len(rows):,} designs, an even sample is shown."
        rows = rows[:: 1 + len(rows) // _MOST_POINTS]
    if account.leader in designs and np.isfinite(means[designs.index(account.leader)]):
        leader = designs.index(account.leader)
        colours[leader] = _BLACK
        rows = [row for row in rows if row != leader] + [leader]
    y = _scaled("", means[rows].tolist())

    def points(xs: Sequence[float], has_tips: bool = False) -> list[Shape]:
        shapes = []
        for row in rows:
            tip = ""
            if has_tips:
                tip = label(table["system"][row])
            shapes.append(Shape("point", [xs[row]], [means[row]], colours[row], tip=tip))
        return shapes

    order = range(1, len(designs) + 1)
    title = f"The {account.objective} of each design"
    yield Picture(title, _scaled("in the order tried", order), y, points(order, True), caption)
    options = account.found.space.options
    varied = [number for number, option in enumerate(options) if option.size > 1]
    for number in varied[:_MOST_OPTIONS]:
        x, xs = _along(options[number], [design[number] for design in designs])
        yield Picture(f"The {account.objective} by {label(options[number].name)}", x, y, points(xs))


def _along(option: Option, places: list[int]) -> tuple[Axis, list[float]]:
    """Return an option's axis, and where some of its values lie on it."""
    if not option.is_a_choice and math.isfinite(option.values[-1] - option.values[0]):
        xs = [float(option.values[place]) for place in places]
        return _scaled(option.name, xs), xs
    return _named(option.name, list(map(written, option.values))), list(map(float, places))


def _progress(account: Account) -> Picture | None:
    points = [
        (lead.observations, lead.objective, _BLUE if lead.meets_limits else _RED)
        for lead in account.found.exploration.judge.history
        if math.isfinite(lead.objective)
    ]
    if not points:
        return None
    if account.status == "selected":
        points.append((account.found.observations, float(account.estimate.means[0]), _BLACK))
    xs, ys, _ = zip(*points, strict=True)
    dots = [Shape("point", [x], [y], colour) for x, y, colour in points]
    return Picture(
        f"The best {account.objective} so far",
        _scaled("observations", xs),
        _scaled("", ys),
        [Shape("line", xs, ys, GREY), *dots],
        "The leader as it then seemed: red if it missed a limit, and black once confirmed.",
    )


def _options(account: Account) -> Picture | None:
    if account.leader is None:
        return None
    chosen = list(zip(account.found.space.options, account.leader, strict=True))[::-1]
    names = [f"{option.name}={written(option.values[place])}" for option, place in chosen]
    bars = [_bar(row, _length(*each), _BLUE) for row, each in enumerate(chosen)]
    caption = "Each number as a share of the largest that it could have been."
    return Picture("Its options", Axis("", 0, 1, []), _named("", names), bars, caption)


def _length(option: Option, place: int) -> float:
    if not option.is_ordered:
        return 0.0
    values: Sequence[float] = option.values
    if 0 <= values[0] < values[-1] < math.inf:
        return float(values[place]) / float(values[-1])
    return (place + 1) / option.size


def _steps(account: Account) -> Picture | None:
    if not (steps := [step for step in account.steps()[::-1] if math.isfinite(step.change)]):
        return None
    shapes = []
    for row, (_, change, half, _, misses) in enumerate(steps):
        shapes.append(_bar(row, change, _RED if misses else _BLUE))
        if 0 < half < math.inf:
            shapes.append(Shape("line", [change - half, change + half], [row, row], _BLACK))
    return Picture(
        "What a step up or down would do",
        _scaled("", [x for shape in shapes for x in shape.xs]),
        _named("", [step.step for step in steps]),
        shapes,
        f"The change in {account.objective}: red if the step seems to miss a limit.",
    )


def _bar(row: int, length: float, colour: str) -> Shape:
    low, high = row - _HALF_A_BAR, row + _HALF_A_BAR
    return Shape("band", [0, length, length, 0], [low, low, high, high], colour)
