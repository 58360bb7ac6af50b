"""Draw the intervals of a comparison with the best."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from seqsel.support import extras
from seqsel.support.text import label, percent

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_KINDS = [("could be the best", "C0", True), ("not the best", "0.6", False)]


def draw(
    ax: Axes | None,
    means: Mapping[Hashable, float],
    intervals: Mapping[Hashable, tuple[float, float]],
    survivors: list[Hashable],
    goal: str,
    confidence: float,
) -> Axes:
    """Draw one bar for each interval, with a dot at its estimate. `means` start with the best."""
    names, centres = list(means), np.array(list(means.values()))
    leads = centres - centres[0]
    leads[0] = centres[0] - centres[1]
    if ax is None:
        pyplot = extras.require("matplotlib.pyplot", extra="plot", purpose="Plotting")
        height = min(1.6 + 0.3 * len(names), 100)
        ax = pyplot.subplots(figsize=(7, height), layout="constrained")[1]
    ax.axvline(0, color="black", linewidth=0.8)
    # The survivors need not be the first few, since a small sample is hard to rule out.
    for caption, colour, survives in _KINDS:
        rows = [row for row, name in enumerate(names) if (name in survivors) == survives]
        if rows:
            lows, highs = zip(*(intervals[names[row]] for row in rows), strict=True)
            ax.hlines(rows, lows, highs, color=colour, linewidth=3, label=caption)
            ax.plot(leads[rows], rows, "o", color=colour)
    ax.set_yticks(range(len(names)), [label(name)[:60] for name in names], parse_math=False)
    ax.set_ylim(len(names) - 0.5, -0.5)
    way = "smaller" if goal == "min" else "larger"
    ax.set_xlabel(f"mean less the best of the others ({way} is better)")
    ax.set_title(f"Simultaneous {percent(confidence)} intervals")
    ax.legend()
    return ax
