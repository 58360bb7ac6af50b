"""The part of a page that steps through a race.

Python writes every explanation and draws every picture beforehand. The script only chooses which
to show, so the page cannot disagree with `explain`. A frame is one of the stages that it can show.
"""

import json
import math
from html import escape
from typing import Any

import numpy as np

from seqsel.core.events import Note, Stop
from seqsel.core.settings import Name
from seqsel.present import formulas
from seqsel.present.document import Picture, paragraphs
from seqsel.present.explanation import document_of, explain, explain_earlier
from seqsel.present.history import History
from seqsel.present.report import canvas, page
from seqsel.present.report.race import Race
from seqsel.support.text import label, merged

# These keep the page below 3 MB, and the drawing to a few seconds.
_MOST_SYSTEMS = 30
_MOST_RIVALS = 256
_MOST_PAIRS = 8
_MOST_EVEN_FRAMES = 60
_MOST_EVEN_EXPLANATIONS = 300
_MOST_NOTES = 200
_NOT_ALL_MEANS = (
    "Not all means of this stage are on the page, so another system may be a nearer threat."
)


def as_html(race: Race) -> str:
    """Return the folded section, with its data and its script."""
    history = race.history
    names = history.drawn[:_MOST_SYSTEMS]
    stages = _frames(history, names)
    pictures = [_figure(each, stages) for each in (race.timeline(), race.means())]
    if race.has_pairs:
        pictures.insert(0, _pairs(race, names, stages))
    data = {
        "stages": [f"{stage:,}" for stage in stages],
        "left": [_left(history, stage) for stage in stages],
        "systems": _systems(history, names, stages),
    }
    left_out = ""
    if len(history.drawn) > len(names):
        left_out = (
            f"Of {len(history.drawn):,} systems, the {len(names)} that lasted longest are listed. "
            "explain() and plot_pair() take any."
        )
    return page.filled(
        "stepper.html",
        options="".join(f"<option>{escape(label(name))}</option>" for name in names),
        left_out=paragraphs([left_out], "small"),
        pictures="".join(pictures),
        notes=_notes(history),
        # With no "<" in it, no name can end the element that holds the data.
        data=json.dumps(data, ensure_ascii=False).replace("<", "\\u003c"),
        script=page.asset("stepper.js"),
    )


def _frames(history: History, names: list[Name]) -> list[int]:
    """Return the stages at which one of `names` went, and some that are evenly spread."""
    if not history.question.side_by_side:
        # Each design has its own count of stages, so there is no moment that they share.
        return [history.run.stage]
    known, _ = history.means(names)
    count = min(len(known), _MOST_EVEN_FRAMES, _MOST_EVEN_EXPLANATIONS // len(names))
    spread = known[np.linspace(0, len(known) - 1, count).astype(int)].tolist()
    ends = [history.last_stage(name) for name in names]
    return sorted({*spread, *ends, history.run.stage} - {0})


def _left(history: History, stage: int) -> str:
    gone = sum(at <= stage for at in history.dropped_at.values())
    return f"{len(history.order) - gone:,} of {len(history.order):,} left"


def _systems(history: History, names: list[Name], stages: list[int]) -> list[dict[str, Any]]:
    """Give each system an explanation for each frame, up to the one that is its last."""
    explanations: dict[Name, list[str]] = {name: [] for name in names}
    field = history.order[:_MOST_RIVALS]
    known, means = history.means(field)
    for stage in stages[:-1]:
        contenders = [name for name in history.order if history.last_stage(name) > stage]
        column = zip(field, means[:, np.searchsorted(known, stage)].tolist(), strict=True)
        recorded = {name: mean for name, mean in column if not math.isnan(mean)}
        rivals = {name: recorded[name] for name in contenders if name in recorded}
        listed = [name for name in contenders if name in explanations]
        for why in explain_earlier(history.run, stage, rivals, listed):
            explanation = document_of(why).as_html()
            if len(rivals) < len(contenders):
                explanation += paragraphs([_NOT_ALL_MEANS], "small")
            explanations[why.system].append(explanation)
    return [
        {
            "explanations": [*earlier, document_of(explain(history.run, name)).as_html()],
            "isDropped": name in history.dropped_at,
        }
        for name, earlier in explanations.items()
    ]


def _pairs(race: Race, names: list[Name], stages: list[int]) -> str:
    """Draw the first few against their rivals. The winner shares the runner-up's picture."""
    figures = [_figure(race.pair(name, None), stages) for name in names[1 : 1 + _MOST_PAIRS]]
    lacking = f"Only the {_MOST_PAIRS} closest rivals have a picture here: use plot_pair()."
    return f'<div id="pairs">{"".join(figures)}{paragraphs([lacking], "small")}</div>'


def _figure(picture: Picture, stages: list[int]) -> str:
    """Return a figure with a veil over its axes, which the script draws back as far as a frame."""
    svg, ax = canvas.as_svg(picture)
    to_shares = ax.transData + ax.figure.transSubfigure.inverted()
    box = ax.get_position()
    places = to_shares.transform([(stage, 0) for stage in stages])[:, 0].clip(box.x0, box.x1)
    lefts = " ".join(f"{place:.2%}" for place in places)
    inset = f"{1 - box.y1:.2%} {1 - box.x1:.2%} {box.y0:.2%} {box.x1:.2%}"
    veil = f'<div class="veil" style="inset:{inset}" data-lefts="{lefts}"></div>'
    return page.figure(picture, svg + veil)


def _notes(history: History) -> str:
    """List the choices and warnings, each with its numbers folded."""
    events = [(at, event) for at, event in history.events if isinstance(event, Note | Stop)]
    events = [(at, event) for at, event in events if event.text or event.basis][-_MOST_NOTES:]
    texts = dict(enumerate(str(event) for _, event in events))
    if not history.question.side_by_side:
        # Designs that are tested in turn get the same notes. The last design's stands for all.
        names = sorted(map(label, history.drawn), key=len, reverse=True)
        about = [(next((x for x in names if x in text), ""), text) for text in texts.values()]
        texts = {len(events) - 1 - place: text for place, text in merged(about[::-1]).items()}
    items = []
    for place in sorted(texts):
        stage, event = events[place]
        item = paragraphs([f"Stage {stage:,}: {texts[place]}"])
        if event.basis:
            numbers = formulas.Numbers(formulas.basis_rows(event.basis)).as_html()
            item += f"<details><summary>The numbers</summary>{numbers}</details>"
        items.append(f"<li>{item}</li>")
    return "".join(items)
