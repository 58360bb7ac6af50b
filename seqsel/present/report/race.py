"""Pictures of how a race went: who lasted how long, the running means, and the path of a pair."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from seqsel.core.limits import quantity
from seqsel.core.settings import Name
from seqsel.errors import InputError
from seqsel.present.document import Picture
from seqsel.present.history import History
from seqsel.present.names import Names, shortened
from seqsel.present.report import canvas
from seqsel.present.report.canvas import BLUE, COLOURS, GREY, RED
from seqsel.snapshot import Snapshot
from seqsel.stats.boundaries import CURVE, NAMES
from seqsel.support.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BARS = 20
_MOST_LINES = 256
# In full, hundreds of lines would take megabytes of a page.
_POINTS_IN_A_GREY_LINE = 80
# A linear axis would hide a system that went this many times earlier than the last.
_LOG_SPAN = 25
_ON_THE_REGION = (
    "Neither drops the other while the path stays in the shaded region, which reaches r × W to "
    "either side and shifts at each variance update."
)


class Race:
    """Systems are drawn from the winner down to the first that was dropped."""

    def __init__(self, run: Snapshot) -> None:
        if not run.stage:
            raise InputError(canvas.NOTHING_YET)
        self._run = run
        self.history = History(run)
        self._names = Names(run.settings.names)

    @property
    def has_pairs(self) -> bool:
        """A comparison with a known standard may have one system only."""
        return len(self.history.order) > 1 and self.history.question.side_by_side

    def timeline(self) -> Picture:
        """Draw who was dropped when, and by whom."""
        names = self.history.drawn[:_MOST_BARS]
        title = self._of_some("Who was dropped when, and by whom", names)
        return Picture(title, partial(self._draw_timeline, names), 1.1 + 0.36 * len(names))

    def means(self) -> Picture:
        """Draw the running means."""
        names = self.history.drawn[:_MOST_LINES]
        return Picture(self._of_some("Running means", names), partial(self._draw_means, names), 3.8)

    def pair(self, system: Name, rival: Name) -> Picture:
        """Draw a pair's summed difference inside its continuation region."""
        if not self.history.question.side_by_side:
            raise InputError("cheapest() tests each design alone, so it has no pairs: use plot()")
        pair = self.history.choose_pair(system, rival)
        title = " − ".join(self._mentions(pair))
        for event in self._run.eliminations:
            if {event.system, event.by} == set(pair) and event.formula in NAMES:
                title += f", decided by the {NAMES[event.formula]}"
        caption = ""
        if self._run.updates:
            caption = _ON_THE_REGION
        return Picture(title, partial(self._draw_pair, pair), 3.6, caption)

    def _draw_timeline(self, names: list[Name], ax: "Axes") -> None:
        ends = [self.history.last_stage(name) for name in names]
        colours = [*COLOURS, *[GREY] * len(names)][: len(names)]
        ax.barh(range(len(names)), ends, height=0.5, color=colours)
        rivals = [self.history.dropped_by(name) for name in names]
        known = [rival for rival in dict.fromkeys(rivals) if rival is not None]
        mentions = dict(zip(known, self._mentions(tuple(known)), strict=True))
        notes = [self._ending(name) for name in names]
        for row, rival in enumerate(rivals):
            if rival is not None:
                notes[row] += f"\nby {mentions[rival]}"
        canvas.rows(ax, self._labels(names), self._names.heading, notes)
        self._number_stages(ax, names, letters=16)

    def _ending(self, name: Name) -> str:
        event = self._run.dropped.get(name)
        if event is None and self._run.status == "selected":
            return "selected"
        if event is None:
            return "in contention"
        if not event.stage or "cost" in event.basis:
            return "not needed"
        if event.limit is not None:
            return f"missed a limit\nat {event.stage:,}"
        if event.formula == CURVE:
            return f"out at {event.stage:,} (curve)"
        return f"out at {event.stage:,}"

    def _draw_means(self, names: list[Name], ax: "Axes") -> None:
        stages, rows = self.history.means(names)
        lines = []
        for place, row in enumerate(rows):
            known = np.flatnonzero(~np.isnan(row))
            if place >= len(COLOURS) and len(known) > _POINTS_IN_A_GREY_LINE:
                known = known[np.linspace(0, len(known) - 1, _POINTS_IN_A_GREY_LINE).astype(int)]
            [line] = ax.plot(stages[known], row[known], color=GREY, linewidth=0.5)
            if place < len(COLOURS):
                line.set(color=COLOURS[place], linewidth=1.4, zorder=3 - place / len(COLOURS))
                line.set(marker="o", markersize=4, markevery=slice(-1, None))
            lines.append(line)
        question = self.history.question
        title = f"{quantity(self._run.settings.estimand)}{question.direction}"
        canvas.scale(ax.yaxis, title, letters=100)
        self._number_stages(ax, names, letters=44)
        labels = self._labels(names[: len(COLOURS)])
        canvas.legend(ax, list(zip(lines, labels, strict=False)), self._names.heading)

    def _draw_pair(self, pair: tuple[Name, Name], ax: "Axes") -> None:
        stages, (first, second) = self.history.pair(*pair)
        path = first - second
        title = "difference of the means"
        if self._run.updates:
            path = stages * path
            title = "summed difference"
        ax.plot(stages, path, color=RED, marker="o", markevery=slice(-1, None))
        ax.axhline(0, color=GREY, linewidth=0.8, zorder=1.5)
        top = float(np.abs(path).max(initial=0))
        verb = "is behind"
        upper, onward = self.history.region(*pair)
        if upper.size:
            top = _draw_region(upper, onward, top, ax)
            verb = "is dropped"
        ax.set_ylim(-1.15 * top or -1, 1.15 * top or 1)
        ax.set_xlim(left=0)
        canvas.scale(ax.xaxis, "stage", is_whole=True)
        canvas.scale(ax.yaxis, title, letters=100)
        above, below = self._mentions(pair)
        if self._run.settings.goal == "max":
            above, below = below, above
        up, down = ax.plot([], [], "k^", [], [], "kv")
        canvas.legend(ax, [(up, f"above: {above} {verb}"), (down, f"below: {below} {verb}")])

    def _number_stages(self, ax: "Axes", names: list[Name], letters: int) -> None:
        earliest = min(map(self.history.last_stage, names))
        if earliest <= 0 or self._run.stage <= _LOG_SPAN * earliest:
            canvas.scale(ax.xaxis, "stage", is_whole=True, letters=letters)
            return
        ax.set_xscale("log")
        ax.locator_params(axis="x", numticks=max(2, letters // 8))
        ax.xaxis.set_major_formatter("{x:,.0f}")
        ax.minorticks_off()
        canvas.name(ax.xaxis, "stage (log scale)")

    def _labels(self, names: list[Name]) -> list[str]:
        return self._names.labels(self._run.places(names).tolist())

    def _mentions(self, names: tuple[Name, ...]) -> list[str]:
        return shortened([self._names.mention(place) for place in self._run.places(names)], 20)

    def _of_some(self, title: str, names: list[Name]) -> str:
        everyone = len(self.history.drawn)
        if everyone == len(names):
            return title
        return f"{title} (the {len(names)} of {everyone:,} that lasted longest)"


def _draw_region(upper: Floats, onward: Floats, swing: float, ax: "Axes") -> float:
    """Draw the region, and dashed how it would have closed; return the height to show."""
    for (stages, heights), line, alpha in ((upper, "-", 1.0), (onward, "--", 0.45)):
        ax.fill_between(stages, -heights, heights, color=canvas.TINT, alpha=alpha, linewidth=0)
        ax.plot(stages, heights, line, stages, -heights, line, color=BLUE, linewidth=1)
    end = upper[0, -1]
    apex = onward[0].max(initial=0)
    right = 1.12 * end
    if apex < 3 * end:
        right = max(right, 1.03 * apex)
    ax.set_xlim(0, right)
    # A first estimate on few degrees of freedom can dwarf all that follows, so it may be cut off.
    enough = max(swing, float(upper[1, -1]))
    return max(enough, min(float(upper[1].max()), 2.5 * enough))
