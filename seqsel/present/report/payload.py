"""The data of the page, thinned to a bounded size. Every number that is kept is exact.

Systems are numbered by their place in `History.order`, so the contenders at any stage are the
first few, and a table of pairs needs no index.
"""

import base64
from typing import Any

import numpy as np

from seqsel.core.events import Note, Stop, VarianceUpdate
from seqsel.core.margins import Margins
from seqsel.core.settings import Name
from seqsel.present import formulas
from seqsel.present.explanation import explain, layout
from seqsel.present.history import History, onward_stages
from seqsel.present.report import style
from seqsel.snapshot import LimitEstimates, Snapshot
from seqsel.stats.boundaries import NAMES, Edge
from seqsel.support.arrays import Floats, Indices
from seqsel.support.text import label, merged

# A number takes under 11 bytes, so these keep the page below 3 MB.
_MOST_NUMBERS = 200_000
_MOST_MEANS = 60_000
_MOST_FRAMES = 1200
_MOST_PINNED_UPDATES = 64
_MOST_NOTES = 200


def payload(run: Snapshot) -> dict[str, Any]:
    """Return all that the page's script needs."""
    history = History(run)
    question, names = history.question, (history.drawn or history.order)[: style.MOST_SYSTEMS]
    rivals, positions = _rivals(history, names), run.places(names)
    ends = np.array([history.last_stage(name) for name in names])
    stages, means = history.means(names)
    kept = _frames(run, stages, ends)
    stages = stages[kept]
    means = means[:, kept][stages <= ends[:, None]]
    dropped = np.searchsorted(sorted(history.dropped_at.values()), stages, side="right")
    return {
        "sign": run.settings.sign,
        "delta": run.settings.delta,
        "systemCount": len(history.order),
        "systems": [_system(history, name, i, rivals[i]) for i, name in enumerate(names)],
        "stages": stages.tolist(),
        "left": (len(history.order) - dropped).tolist(),
        "isLog": history.wants_log_scale(names),
        "grey": style.GREY,
        "means": _packed(means),
        **_regions(run, positions, rivals, ends, stages, room=_MOST_NUMBERS - len(means)),
        "notes": _notes(history),
        "symbols": formulas.SYMBOLS,
        "meanings": formulas.MEANINGS,
        "limits": [_limit(estimates, positions) for estimates in run.limit_estimates],
        "objective": {
            "name": question.objective,
            "values": _packed(np.array(question.values)[positions]),
            "first": question.goal,
            "isKnown": not question.side_by_side,
        },
    }


def _regions(
    run: Snapshot, positions: Indices, rivals: list[int], ends: Indices, stages: Indices, room: int
) -> dict[str, Any]:
    """Return what the pairs' regions are drawn from at `stages`, with `room` for variances."""
    starts = [update.stage for update in run.updates]
    in_force = np.unique(np.searchsorted(starts, stages, side="right") - 1)
    updates = [run.updates[i] for i in in_force.tolist() if i >= 0]
    # Those that lasted longest come first, so each update covers a leading run of the systems.
    sizes = [int((ends >= update.stage).sum()) for update in updates]
    columns = _columns_that_fit(sizes, room)
    variances = [
        _variances(Margins(update, run.settings), positions, rivals, size, columns)
        for update, size in zip(updates, sizes, strict=True)
    ]
    edges = updates[-1]._boundary.edges(updates[-1].stage) if updates else ()
    return {
        "updates": _updates(updates, sizes, stages),
        "columns": columns,
        "variances": _packed(np.concatenate([np.empty(0), *variances])),
        "boundaries": list(map(_boundary, edges)),
    }


def _rivals(history: History, names: list[Name]) -> list[int]:
    places = {name: place for place, name in enumerate(names)}
    return [places.get(history.rival_of(name), 0) for name in names] if len(names) > 1 else [0]


def _frames(run: Snapshot, stages: Indices, ends: Indices) -> Indices:
    """Return the positions of the stages to keep: the decisive ones, and every n-th other."""
    pinned = [*stages[:1], *ends]
    if len(run.updates) <= _MOST_PINNED_UPDATES:
        pinned += [update.stage for update in run.updates]
    decisive = np.isin(stages, pinned)
    contenders = (stages <= ends[:, None]).sum(axis=0)
    stride = 1
    while True:
        kept = decisive | (np.arange(len(stages)) % stride == 0)
        fits = kept.sum() <= _MOST_FRAMES and contenders[kept].sum() <= _MOST_MEANS
        if fits or stride >= len(stages):
            return np.flatnonzero(kept)
        stride += 1


def _columns_that_fit(sizes: list[int], room: int) -> int:
    """Return how many of the longest-lasting systems can have all their pairs on the page."""
    rows = np.concatenate([np.empty(0, np.intp), *map(np.arange, sizes)])
    columns = style.MOST_SYSTEMS
    while columns > 1 and (np.minimum(rows, columns) + 1).sum() > room:
        columns -= 1
    return columns


def _variances(
    margins: Margins, positions: Indices, rivals: list[int], size: int, columns: int
) -> Floats:
    """Row by row: a system against its own rival, then against the first `columns` before it."""
    systems = positions[:size]
    own = margins.variances(systems, positions[rivals[:size]])
    table = np.column_stack([own, margins.variances(systems[:, None], systems[:columns])])
    return table[np.arange(table.shape[1]) <= np.arange(size)[:, None]]


def _system(history: History, name: Name, place: int, rival: int) -> dict[str, Any]:
    return {
        "name": label(name),
        "colour": style.colour(place),
        "last": history.last_stage(name),
        "dropped": name in history.dropped_at,
        "outcome": history.outcome(name),
        "rival": rival,
        "ending": layout(explain(history.run, name))._asdict(),
    }


def _limit(estimates: LimitEstimates, positions: Indices) -> dict[str, Any]:
    limit = estimates.limit
    unit = 1 if limit.share is None else 100
    return {
        "title": str(limit),
        "isShare": limit.share is not None,
        "target": unit * limit._target,
        "tolerance": unit * limit.tolerance,
        "sign": limit._sign,
        "means": _packed(unit * estimates.means[positions]),
        "halves": _packed(unit * estimates.half_widths[positions]),
        "figures": estimates.figures(positions),
    }


def _boundary(edge: Edge) -> dict[str, Any]:
    name, remark = NAMES[edge.formula], formulas.BOUNDARIES[edge.formula]
    shape = {"formula": edge.formula, "power": edge.power, "offset": edge.offset}
    return {"name": name, "remark": remark, **shape}


def _updates(updates: list[VarianceUpdate], sizes: list[int], stages: Indices) -> list[Any]:
    """Give each update's boundaries at the frames that it covers, and the last one's beyond."""
    packed = []
    ends = [*(update.stage for update in updates), *stages[-1:].tolist()][1:]
    for update, size, end in zip(updates, sizes, ends, strict=False):
        covered = stages[(update.stage <= stages) & (stages <= end)]
        beyond = onward_stages(update, end) if update is updates[-1] else [end]
        fixed = [edge.basis for edge in update._boundary.edges(update.stage)]
        points = []
        for stage in np.unique([update.stage, *covered, *beyond]).tolist():
            edges = list(zip(update._boundary.edges(stage), fixed, strict=True))
            changed = {k: v for edge, old in edges for k, v in edge.basis.items() if v != old[k]}
            points.append([stage, [edge.scale for edge, _ in edges], changed])
        batching = {"batch_size": update.batch_size, "batches": update.batches}
        packed.append(
            {
                "stage": update.stage,
                "estimator": label(update.estimator),
                "size": size,
                "bases": [batching | basis for basis in fixed],
                "points": points,
            }
        )
    return packed


def _notes(history: History) -> list[dict[str, Any]]:
    notes = [
        (stage, event)
        for stage, event in history.events
        if isinstance(event, Note | Stop) and (event.text or event.basis)
    ][-_MOST_NOTES:]
    texts = dict(enumerate(str(event) for _, event in notes))
    if not history.question.side_by_side:
        # Designs that are tested in turn get the same notes. The last design's stands for all.
        names = sorted(map(label, history.drawn), key=len, reverse=True)
        about = [(next((x for x in names if x in text), ""), text) for text in texts.values()]
        texts = {len(notes) - 1 - place: text for place, text in merged(about[::-1]).items()}
    return [
        {
            "stage": stage,
            "text": texts[place],
            "warning": isinstance(event, Note) and event.warning,
            "basis": formulas.basis_rows(event.basis),
        }
        for place, (stage, event) in enumerate(notes)
        if place in texts
    ]


def _packed(values: Floats) -> str:
    return base64.b64encode(values.astype("<f8").tobytes()).decode()
