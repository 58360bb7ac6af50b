"""Explain a `what_if`: how one scenario stands, and what matched random numbers saved."""

from statistics import NormalDist

import numpy as np

from seqsel.core.settings import Name
from seqsel.present.explanation import Explanation
from seqsel.present.matching import note_on_sources, saving_by
from seqsel.questions.what_if import opening
from seqsel.questions.what_if.table import Table
from seqsel.support import checks
from seqsel.support.text import label


def explain(table: Table, name: Name) -> Explanation:
    """Explain one scenario or, without a `name`, the whole study."""
    rows = table.compared
    sentence = " ".join(opening.paragraph(table))
    if name is not None:
        name = checks.look_up("scenario", name, table.names)
        row = table.settings.index[name]
        sentence = _standing(table, row)
        if row in rows:
            rows = [row]
    remarks = [str(note_on_sources(table.notes) or _why_nothing_is_listed(table))]
    if table.settings.crn == "matched":
        remarks.append(saving_by(_independent_factor(table, rows)))
    return Explanation(
        system=name,
        status="estimated",
        stage=table.stop.stage,
        sentence=sentence,
        _remarks=tuple(remark for remark in remarks if remark),
    )


def _standing(table: Table, row: int) -> str:
    name = label(table.names[row])
    if row in table.overloaded:
        return f"{name}: {table.overloaded[row]}."
    sentence = f"{name} had {table.counts[row]:,} observations."
    if table.baseline is not None and row in table.compared and table.metrics:
        return f"{sentence} {opening.changes(table, row)}"
    return sentence


def _why_nothing_is_listed(table: Table) -> str:
    if table.settings.crn == "matched":
        return "The sources of matched random numbers are listed once the run stops."
    if table.settings.crn:
        return "The scenarios had a common seed, and no source of random numbers was matched."
    return "The scenarios had independent random numbers."


def _independent_factor(table: Table, rows: list[int]) -> float | None:
    """Return how many times as long some scenarios would have run, had they been independent."""
    if table.baseline is None or not rows or not table.metrics:
        return None
    cells = table.cells[rows]
    base = table.cells[table.baseline]
    # The baseline may have run for longer, and the differences of one metric hold together.
    variances = (
        cells["half"] ** 2 + base["half"] ** 2 * base["observations"] / cells["observations"]
    )
    tail = (1 - table.settings.confidence) / 2
    widening = NormalDist().inv_cdf(tail / len(table.compared)) / NormalDist().inv_cdf(tail)
    enough = np.maximum(cells["precision"], cells["difference_half"])
    decides = (cells["need"] > 0) & (enough > 0) & np.isfinite(variances) & np.isfinite(enough)
    if not decides.any():
        return None
    needs = np.ones(cells.shape)
    needs[decides] = widening**2 * variances[decides] / enough[decides] ** 2
    counts = np.array(table.counts)[rows]
    return float(counts @ np.maximum(needs.max(axis=1), 1) / counts.sum())
