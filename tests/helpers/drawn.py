"""Read back what a picture shows."""

import itertools

import numpy as np
from matplotlib.text import Text


def rows_of(ax):
    """Return, by each row's label, the ends of its interval and its point."""
    labels = [text.get_text() for text in ax.get_yticklabels()]
    ends, points = {}, {}
    for collection in ax.collections:
        for segment in filter(len, collection.get_segments()):
            ends[int(segment[0, 1])] = segment[:, 0]
    for line in ax.lines:
        if line.get_marker() == "o":
            points |= {int(y): x for x, y in line.get_xydata()}
    return {labels[row]: (low, points[row], high) for row, (low, high) in ends.items()}


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def standings_of(ax):
    """Return, by each row's label, what the legend says of its point's colour."""
    labels = [text.get_text() for text in ax.get_yticklabels()]
    entries = zip(ax.get_legend().legend_handles, legend_of(ax), strict=True)
    words = {x.get_color(): word for x, word in entries if word not in ("limit", "tolerance")}
    found = {}
    for line in ax.lines:
        if line.get_marker() == "o":
            found |= {labels[int(y)]: words.get(line.get_color()) for y in line.get_ydata()}
    return found


def faults_in(figure):
    """Return the labels that overlap one another, or reach beyond the figure."""
    drawn = {}
    original = Text.draw

    def draw(text, renderer):
        original(text, renderer)
        if text.get_visible() and text.get_text():
            drawn[text] = text.get_window_extent(renderer)

    # Only a text that is drawn counts, and not a tick beyond its axis. The first pass lays out.
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    Text.draw = draw
    try:
        figure.draw_without_rendering()
    finally:
        Text.draw = original
    assert drawn
    faults = []
    for (one, box), (other, other_box) in itertools.combinations(drawn.items(), 2):
        if box.padded(-0.5).overlaps(other_box.padded(-0.5)):
            faults.append((one.get_text(), other.get_text()))
    for text, box in drawn.items():
        if not np.all([figure.bbox.padded(1).contains(*corner) for corner in box.corners()]):
            faults.append(text.get_text())
    return faults
