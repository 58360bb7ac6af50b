"""The report's pictures in matplotlib."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from seqsel.core.limits import quantity
from seqsel.core.settings import Name
from seqsel.errors import InputError
from seqsel.present import summary
from seqsel.present.history import History
from seqsel.present.report import designs, style
from seqsel.present.report.drawing import literal, new_figure, on_axes, pyplot
from seqsel.snapshot import LimitEstimates, Snapshot
from seqsel.stats.boundaries import NAMES
from seqsel.support.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_BARS = 20
_EDGE, _REGION = "#4a6f8a", "#e4f0f8"


def overview(run: Snapshot, system: Name, rival: Name) -> Figure:
    """Draw all the pictures in one figure."""
    history, limits = _history(run), run.limit_estimates
    # A comparison with a known standard may have one system only.
    has_pairs = len(history.order) > 1 and history.question.side_by_side
    chosen = history.choose_pair(system, rival) if has_pairs else None
    rows: Any = [["T", "M"], *[["P", "P"]] * has_pairs, *([i, i] for i in range(len(limits)))]
    pictures = {f"D{place}": each for place, each in enumerate(designs.pictures(run))}
    keys = [*pictures, "."]
    rows += [keys[i : i + 2] for i in range(0, len(pictures), 2)]
    figure = new_figure(12, max(8, 3 * len(rows) + len(pictures) / 2))
    axes = figure.subplot_mosaic(rows)
    figure.suptitle(literal(summary.headline(run), 110))
    timeline(run, axes["T"])
    means(run, axes["M"])
    if chosen:
        pair(run, *chosen, axes["P"])
    for which, estimates in enumerate(limits):
        _limit(history, estimates, axes[which])
    for key, picture in pictures.items():
        on_axes(picture, axes[key])
    return figure


def timeline(run: Snapshot, ax: Axes | None) -> Axes:
    """Draw who was dropped when, and by whom."""
    history, ax = _history(run), ax or _new_axes()
    names = history.drawn[:_MOST_BARS]
    ends = [history.last_stage(name) for name in names]
    places = range(len(names))
    ax.barh(places, ends, height=0.5, color=[style.colour(place) for place in places])
    _name_rows(ax, names)
    outcomes = ax.secondary_yaxis("right")
    outcomes.set_ticks(places, [literal(history.outcome(name), 40) for name in names])
    outcomes.tick_params(length=0, labelsize="small")
    outcomes.spines["right"].set_visible(False)
    return _over_stages(ax, "Who was dropped when, and by whom", history, names)


def means(run: Snapshot, ax: Axes | None) -> Axes:
    """Draw the running means."""
    history, ax = _history(run), ax or _new_axes()
    names = history.drawn[: style.MOST_SYSTEMS]
    stages, rows = history.means(names)
    lines = []
    for place, row in enumerate(rows):
        known, coloured = ~np.isnan(row), place < len(style.COLOURS)
        lines += ax.plot(
            stages[known],
            row[known],
            color=style.colour(place),
            linewidth=1.4 if coloured else 0.5,
            zorder=3 - place / len(rows),
            marker="x" if names[place] in run.dropped else "o",
            markersize=5 if coloured else 2,
            markevery=[-1] if known.any() else None,
        )
    named = len(style.COLOURS)
    legend = ax.legend(
        lines[:named],
        ["name"] * len(lines[:named]),
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
        fontsize="small",
    )
    # Set afterwards, since a legend leaves out any label that starts with an underscore.
    for text, name in zip(legend.get_texts(), names, strict=False):
        text.set_text(literal(name))
    ax.set_ylabel(f"{literal(quantity(run.settings.estimand))}{history.question.direction}")
    return _over_stages(ax, "Running means", history, names)


def pair(run: Snapshot, system: Name, rival: Name, ax: Axes | None) -> Axes:
    """Draw a pair's summed difference inside its continuation region."""
    history = _history(run)
    if not history.question.side_by_side:
        raise InputError("cheapest() tests each design alone, so it has no pairs: use plot()")
    (system, rival), ax = history.choose_pair(system, rival), ax or _new_axes()
    stages, (first, second) = history.pair(system, rival)
    path = (first - second) * (stages if run.updates else 1)
    upper, onward = history.region(system, rival)
    ax.plot(stages, path, color=style.COLOURS[1], marker="o", markevery=[-1] if len(path) else None)
    ax.axhline(0, color=style.GREY, linewidth=0.8, zorder=1.5)
    top, verb = float(np.abs(path).max(initial=0)), "is behind"
    if upper.size:
        top, verb = _region(upper, onward, top, ax), "is dropped"
    ax.set_ylim(-1.25 * top or -1, 1.25 * top or 1)
    ax.set_xlim(left=0)
    return _label_pair(run, system, rival, verb, ax)


def _label_pair(run: Snapshot, system: Name, rival: Name, verb: str, ax: Axes) -> Axes:
    above, below = (system, rival) if run.settings.goal == "min" else (rival, system)
    corner: dict[str, Any] = {"transform": ax.transAxes, "ha": "right"}
    ax.text(0.99, 0.98, f"↑ {literal(above)} {verb}", va="top", **corner)
    ax.text(0.99, 0.02, f"↓ {literal(below)} {verb}", va="bottom", **corner)
    ax.set_ylabel("summed difference" if run.updates else "difference of the means")
    decided = [e.formula for e in run.eliminations if {e.system, e.by} == {system, rival}]
    how = "".join(f", decided by the {NAMES[formula]}" for formula in decided if formula in NAMES)
    return _titled(ax, f"{literal(system)} − {literal(rival)}{how}")


def _limit(history: History, estimates: LimitEstimates, ax: Axes) -> None:
    names = history.drawn[:_MOST_BARS]
    places = history.run.places(names)
    limit, centres, halves = estimates.limit, estimates.means, estimates.half_widths
    errors = np.where(np.isfinite(halves), halves, np.nan)[places]
    if limit.share is not None:
        errors = np.minimum(errors, [centres[places], 1 - centres[places]])
    ax.errorbar(centres[places], range(len(names)), xerr=errors, fmt="o", color=style.COLOURS[0])
    ax.axvline(limit._target, color=style.GREY, linestyle="--")
    _name_rows(ax, names)
    _titled(ax, f"Limit: {literal(limit, 80)}", x_label="")


def _region(upper: Floats, onward: Floats, swing: float, ax: Axes) -> float:
    """Draw the region, and dashed how it would have closed; return the height to show."""
    for (stages, heights), line, alpha in ((upper, "-", 1.0), (onward, "--", 0.45)):
        ax.fill_between(stages, -heights, heights, color=_REGION, alpha=alpha, linewidth=0)
        ax.plot(stages, heights, line, stages, -heights, line, color=_EDGE, linewidth=1)
    end, apex = upper[0, -1], onward[0].max(initial=0)
    ax.set_xlim(0, max(1.12 * end, 1.03 * apex if apex < 3 * end else 0))
    # A first estimate on few degrees of freedom can dwarf all that follows, so it may be cut off.
    enough = max(swing, float(upper[1, -1]))
    return max(enough, min(float(upper[1].max()), 2.5 * enough))


def _name_rows(ax: Axes, names: list[Name]) -> None:
    ax.set_yticks(range(len(names)), [literal(name) for name in names])
    ax.set_ylim(len(names) - 0.5, -0.5)


def _over_stages(ax: Axes, title: str, history: History, names: list[Name]) -> Axes:
    """Finish a plot of the first `names` in the history's order."""
    if history.wants_log_scale(names):
        ax.set_xscale("log")
        ax.tick_params(axis="x", which="minor", labelbottom=False)
    if len(history.order) > len(names):
        title += f"\n(the {len(names)} of {len(history.order):,} that lasted longest)"
    return _titled(ax, title)


def _titled(ax: Axes, title: str, x_label: str = "stage") -> Axes:
    ax.set_title(title, loc="left", fontsize="medium")
    ax.set_xlabel(x_label)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _history(run: Snapshot) -> History:
    if not run.stage:
        raise InputError("There is nothing to plot before the first stage is complete")
    return History(run)


def _new_axes() -> Axes:
    ax: Axes = pyplot().subplots(figsize=(8, 4.5), layout="constrained")[1]
    return ax
