"""A search's three pictures, as a page without scripts and in matplotlib."""

import math
import os
from collections.abc import Sequence
from html import escape
from importlib import resources
from pathlib import Path
from string import Template
from typing import TYPE_CHECKING

import numpy as np

from seqsel._version import __version__
from seqsel.adapters.grids import written
from seqsel.errors import InputError
from seqsel.present.report.style import COLOURS, GREY
from seqsel.searching.wording import Account
from seqsel.support import extras, markup
from seqsel.support.text import label, number
from seqsel.trace.frames import is_trace
from seqsel.trace.progress_file import is_progress_file

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BLUE, _RED = COLOURS[:2]
_LEFT, _TOP, _WIDTH, _HEIGHT = 70, 12, 510, 220
"""The plotting area of the page's chart of progress."""


def _progress(account: Account) -> list[tuple[float, float, str]]:
    """Return the best objective after so many observations, and then the pick's, with colours."""
    points = [
        (float(lead.observations), lead.objective, _BLUE if lead.meets_limits else _RED)
        for lead in account.found.exploration.history
    ]
    if account.status == "selected":
        points.append((account.found.observations, float(account.estimate.means[0]), "black"))
    return [point for point in points if math.isfinite(point[1])]


def _bars(account: Account) -> list[tuple[str, str, float]]:
    """Return each of the leader's options with its value, and a length from 0 to 1."""
    options = account.found.space.options if account.leader else []
    bars = []
    for option, place in zip(options, account.leader or (), strict=True):
        # Options with the same range, such as shifts, can then be compared by eye.
        value, ends = option.values[place], (option.values[0], option.values[-1])
        from_zero = option.is_ordered and 0 <= ends[0] < ends[1] < math.inf
        length = value / ends[1] if from_zero else option.is_ordered * (place + 1) / option.size
        bars.append((label(option.name), label(written(value)), float(length)))
    return bars


def figure(account: Account) -> "Figure":
    """Draw the pictures in one figure."""
    pyplot = extras.require("matplotlib.pyplot", extra="plot", purpose="Plotting")
    points, bars, steps = _progress(account), _bars(account), account.steps()
    height = 4 + 0.22 * max(len(bars), len(steps), 8)
    drawn: Figure = pyplot.figure(figsize=(12, height), layout="constrained")
    axes = drawn.subplot_mosaic("PP;OS", height_ratios=[3, height - 3])
    x, y, colours = zip(*points, strict=True) if points else ((), (), ())
    axes["P"].step(x, y, where="post", color=GREY, zorder=0)
    axes["P"].scatter(x, y, c=list(colours), s=16)
    axes["P"].set(xlabel="observations (red misses a limit; black is the pick)")
    options = axes["O"].barh(range(len(bars)), [bar[2] for bar in bars], color=_BLUE)
    axes["O"].bar_label(options, [_literal(bar[1]) for bar in bars], padding=3)
    axes["O"].set_xticks([])
    axes["S"].barh(
        range(len(steps)),
        [step.change for step in steps],
        xerr=[step.half_width if step.half_width < math.inf else 0 for step in steps],
        color=[_RED if step.misses else _BLUE for step in steps],
    )
    for key, rows in (("O", bars), ("S", steps)):
        axes[key].set_yticks(range(len(rows)), [_literal(row[0]) for row in rows])
        axes[key].invert_yaxis()
    titles = f"The best {account.objective} so far", "Its options", "What a step would change"
    for ax, title in zip(axes.values(), titles, strict=True):
        ax.set_title(_literal(title), loc="left", fontsize="medium")
        ax.spines[["top", "right"]].set_visible(False)
    if "inline" in pyplot.get_backend():
        # A notebook shows a cell's last value, and then once more each figure that is still open.
        vars(drawn)["_repr_mimebundle_"] = lambda **formats: pyplot.close(drawn)
    return drawn


def _literal(text: str) -> str:
    return text[:60].replace("$", r"\$")


def write_page(account: Account, path: str | os.PathLike[str]) -> None:
    """Write the page. It replaces an existing file, unless that holds a run."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"A report is written to the path of a file, not {path!r}")
    if is_trace(Path(path)) or is_progress_file(Path(path)):
        raise InputError(f"{path} is a trace, which a report must not replace. Name another file.")
    options = [
        f"<th>{escape(name)}</th><td>{escape(value)}</td>{_bar(0, length, _BLUE)}"
        for name, value, length in _bars(account)
    ]
    page = Template(_asset("seqsel.searching", "page.html")).substitute(
        style=_asset("seqsel.present.report", "page.css"),
        headline=escape(account.headline()),
        verdict=markup.paragraphs(account.verdict()),
        warnings="".join(f'<p class="warning">Warning: {escape(x)}</p>' for x in account.warnings),
        objective=escape(account.objective),
        progress=_chart(_progress(account)) if account.found.exploration.history else "",
        options=_table(options),
        figures=markup.paragraphs(account.figures()),
        steps=_table(_step_rows(account)),
        footnotes=markup.paragraphs(account.footnotes()),
        version=__version__,
    )
    try:
        Path(path).write_text(page, encoding="utf-8")
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot write the report {path}: {reason}") from None


def _asset(package: str, name: str) -> str:
    return resources.files(package).joinpath(name).read_text(encoding="utf-8")


def _table(rows: Sequence[str]) -> str:
    return f"<table>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>" if rows else ""


def _bar(start: float, end: float, colour: str) -> str:
    place = f"left:{min(start, end):.1%};width:{abs(end - start):.1%};background:{colour}"
    return f'<td class="bar"><div class="track"><i style="{place}"></i></div></td>'


def _step_rows(account: Account) -> list[str]:
    if not (steps := account.steps()):
        return []
    heading, *rows = account.step_rows()
    changes = np.nan_to_num([step.change for step in steps])
    low, high = min(changes.min(), 0.0), max(changes.max(), 0.0)
    zero, *ends = (np.append(0.0, changes) - low) / (high - low or 1.0)
    return ["".join(f"<th>{escape(text)}</th>" for text in heading)] + [
        "".join(f"<td>{escape(text)}</td>" for text in row)
        + _bar(zero, end, _RED if step.misses else _BLUE)
        for row, step, end in zip(rows, steps, ends, strict=True)
    ]


def _chart(points: Sequence[tuple[float, float, str]]) -> str:
    if not points:
        return ""
    counts, values, colours = zip(*points, strict=True)
    low, high, total = min(values), max(values), max(counts)
    xs = _LEFT + _WIDTH * np.array(counts) / total
    ys = _TOP + _HEIGHT * (high - np.array(values)) / (high - low or 1.0)
    path = f"M{xs[0]:.1f} {ys[0]:.1f}" + "".join(map("H{:.1f}V{:.1f}".format, xs, ys))
    parts = []
    for share in (0, 0.25, 0.5, 0.75, 1):
        x, y, level = _LEFT + share * _WIDTH, _TOP + share * _HEIGHT, high - share * (high - low)
        parts += [
            f'<path class="grid" d="M{_LEFT} {y}h{_WIDTH}"/>',
            f'<text x="{_LEFT - 8}" y="{y + 4}" text-anchor="end">{number(level)}</text>',
            f'<text x="{x}" y="254" text-anchor="middle">{share * total:,.0f}</text>',
        ]
    parts.append(f'<path class="path" stroke="{GREY}" d="{path}"/>')
    parts += map('<circle cx="{:.1f}" cy="{:.1f}" r="3" fill="{}"/>'.format, xs, ys, colours)
    return f'<svg viewBox="0 0 610 262" role="img" aria-labelledby="so-far">{"".join(parts)}</svg>'
