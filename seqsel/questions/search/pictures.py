"""A search's pictures: its last race, its progress, the pick's options, and every design tried."""

import math
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from seqsel.present.document import Picture, Section
from seqsel.present.names import Names, shortened
from seqsel.present.report import canvas, charts
from seqsel.present.report.canvas import BLACK, BLUE, GREY, RED
from seqsel.present.report.charts import Estimates
from seqsel.present.report.designs import Designs
from seqsel.questions.search.option import Option
from seqsel.questions.search.wording import Account
from seqsel.support.arrays import Floats
from seqsel.support.text import label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS = 2000
_MOST_OPTIONS = 12
_MOST_CHOICES_NAMED = 16
_MISSES = "seems to miss a limit"
_COLOURS = {"tried": BLUE, "leader then": BLUE, _MISSES: RED, "leader": BLACK, "confirmed": BLACK}


def sections(account: Account) -> list[Section]:
    """Return the pictures of the page."""
    last_race = []
    if account.final is not None and account.final.stage:
        last_race = Designs(account.final._snapshot).answer()
    return [
        Section("The designs of the last race", last_race),
        Section("The search", of_the_search(account)),
        Section("Every design that was tried", _all_designs(account)),
    ]


def of_the_search(account: Account) -> list[Picture]:
    """Return the pictures of the search itself, but for those with nothing to show."""
    drawn = [_progress(account), _options(account), _steps(account), *_heat_maps(account)]
    return [picture for picture in drawn if picture is not None]


def _heat_maps(account: Account) -> list[Picture]:
    """Return a map of each simulated figure of the visited designs, if two options vary."""
    designs = list(account.visited)
    names = Names(list(map(account.found.space.name, designs)))
    limits = {str(limit): limit for limit in account.found.settings.limits}
    figures = dict(zip([account.objective, *limits], account.comparable_means().T, strict=True))
    if account.found.has_costs:
        del figures[account.objective]
    unknown = np.full(len(designs), np.inf)
    leader = None
    if account.leader in designs:
        leader = designs.index(account.leader)
    maps = []
    for title, means in figures.items():
        estimates = Estimates(
            title=title,
            names=names,
            means=means,
            lows=-unknown,
            highs=unknown,
            limit=limits.get(title),
            marked=leader,
        )
        picture = charts.heat_map(estimates)
        if picture is not None:
            maps.append(picture._replace(caption=picture.caption + _on_pairing(account)))
    return maps


def _on_pairing(account: Account) -> str:
    """Return a sentence to add to a caption, if the figures are not the designs' own means."""
    leader = account.paired_with
    if leader is None:
        return ""
    whose = "the leader"
    if leader != account.leader:
        whose = label(account.found.space.name(leader))
    return (
        f" For a design that was in no race, a simulated figure is that of {whose} plus the "
        "difference between the two on the runs that both had."
    )


def _all_designs(account: Account) -> list[Picture]:
    """Return their objectives in the order in which they were tried, and then along each option."""
    designs = list(account.visited)
    means, *tested = account.comparable_means().T
    rows = np.flatnonzero(np.isfinite(means))
    if not len(rows):
        return []
    kinds = np.full(len(designs), "tried", dtype=object)
    for limit, figures in zip(account.found.settings.limits, tested, strict=True):
        kinds[limit._sign * (limit._target - figures) > 0] = _MISSES
    caption = "Most figures are rough: they rest on few runs, and have no interval."
    caption += _on_pairing(account)
    if len(rows) > _MOST_POINTS:
        caption += f" Of {len(rows):,} designs, an even sample is shown."
        rows = rows[:: 1 + len(rows) // _MOST_POINTS]
    if account.leader in designs:
        kinds[designs.index(account.leader)] = "leader"
        rows = np.union1d(rows, [designs.index(account.leader)])
    means = means[rows]
    shown = kinds[rows].tolist()
    order = rows.astype(np.float64) + 1
    in_order = partial(_draw_points, order, means, shown, "in the order tried", account.objective)
    pictures = [Picture(f"The {account.objective} of each design", in_order, caption=caption)]
    options = account.found.space.options
    varied = [number for number, option in enumerate(options) if option.size > 1]
    for number in varied[:_MOST_OPTIONS]:
        option = options[number]
        places = [designs[row][number] for row in rows]
        draw = partial(_draw_by_option, option, places, means, shown, account.objective)
        pictures.append(Picture(f"The {account.objective} by {label(option.name)}", draw))
    return pictures


def _draw_by_option(
    option: Option, places: list[int], means: Floats, kinds: Sequence[str], title: str, ax: "Axes"
) -> None:
    """A number goes along the axis. The values of any other option are rows, which have room."""
    if not option.is_a_choice and math.isfinite(option.values[-1] - option.values[0]):
        xs = np.array([option.values[place] for place in places], dtype=float)
        _draw_points(xs, means, kinds, label(option.name), title, ax)
        return
    _draw_points(means, np.array(places), kinds, title, "", ax)
    labels = shortened([label(option.text(place)) for place in range(option.size)], 16)
    step = math.ceil(len(labels) / _MOST_CHOICES_NAMED)
    ax.set_yticks(range(0, len(labels), step), labels[::step], parse_math=False)
    ax.set_ylim(len(labels) - 0.5, -0.5)
    canvas.scale(ax.xaxis, title, letters=32)


def _draw_points(
    xs: Floats, ys: Floats, kinds: Sequence[str], x_title: str, y_title: str, ax: "Axes"
) -> None:
    entries = []
    for kind, colour in _COLOURS.items():
        chosen = np.array(kinds) == kind
        if chosen.any():
            [dots] = ax.plot(xs[chosen], ys[chosen], "o", color=colour, markersize=4)
            entries.append((dots, kind))
    canvas.scale(ax.xaxis, x_title, is_whole=bool((xs % 1 == 0).all()))
    canvas.scale(ax.yaxis, y_title, letters=100)
    canvas.legend(ax, entries)


def _progress(account: Account) -> Picture | None:
    points = []
    for lead in account.found.exploration.judge.history:
        kind = _MISSES
        if lead.meets_limits:
            kind = "leader then"
        if math.isfinite(lead.objective):
            points.append((lead.observations, lead.objective, kind))
    if not points:
        return None
    if account.status == "selected":
        points.append((account.found.observations, float(account.estimate.means[0]), "confirmed"))
    xs, ys, kinds = zip(*points, strict=True)

    def draw(ax: "Axes") -> None:
        ax.plot(xs, ys, color=GREY, linewidth=1)
        _draw_points(np.array(xs), np.array(ys), kinds, "observations", account.objective, ax)

    caption = "The leader as it then seemed. Until it is confirmed, its figure is rough."
    return Picture(f"The best {account.objective} so far", draw, caption=caption)


def _options(account: Account) -> Picture | None:
    if account.leader is None:
        return None
    chosen = list(zip(account.found.space.options, account.leader, strict=True))[: charts.MOST_ROWS]
    names = shortened([label(option.name) for option, _ in chosen], 20)
    values = shortened([label(option.text(place)) for option, place in chosen], 16)

    def draw(ax: "Axes") -> None:
        lengths = [_length(option, place) for option, place in chosen]
        ax.barh(range(len(chosen)), lengths, height=0.6, color=BLUE)
        ax.set_xlim(0, 1)
        canvas.rows(ax, names, "", values)
        canvas.scale(ax.xaxis, "of the largest allowed", is_share=True, letters=16)

    return Picture("Its options", draw, 0.8 + 0.25 * len(chosen))


def _length(option: Option, place: int) -> float:
    if not option.is_ordered:
        return 0.0
    values: Sequence[float] = option.values
    if 0 <= values[0] < values[-1] < math.inf:
        return float(values[place]) / float(values[-1])
    return (place + 1) / option.size


def _steps(account: Account) -> Picture | None:
    steps = [step for step in account.steps() if math.isfinite(step.change)]
    if not steps:
        return None
    changes = np.array([step.change for step in steps])
    halves = np.array([step.half_width for step in steps])
    estimates = Estimates(
        title="What a step up or down would do",
        names=Names([step.step for step in steps]),
        means=changes,
        lows=changes - halves,
        highs=changes + halves,
        texts=[step.figure for step in steps],
        standings=np.where([step.misses for step in steps], "misses", "").tolist(),
        level=0.0,
    )
    return charts.intervals(estimates, range(len(steps)), f"change in {account.objective}")
