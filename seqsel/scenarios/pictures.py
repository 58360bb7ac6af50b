"""Choose the pictures of a `what_if`."""

import numpy as np

from seqsel.present.report import pictures as kinds
from seqsel.present.report.pictures import Figures, Picture
from seqsel.scenarios.table import Table
from seqsel.scenarios.wording import MOST_METRICS, MOST_SCENARIOS, figure
from seqsel.support.text import label, percent


def pictures(table: Table) -> dict[str, list[Picture]]:
    """Return groups of them by title, with one for each metric that has a value."""
    known = (~np.isnan(table.cells["mean"]).all(axis=0)).nonzero()[0][:MOST_METRICS].tolist()
    means = [_figures(table, column, "mean") for column in known]
    confidence, costs = percent(table.settings.confidence), table.study.costs
    groups: dict[str, list[Picture | None]] = {}
    if table.baseline is not None:
        title = f"Changes from {label(table.names[table.baseline])}, with {confidence} intervals"
        changes = (_figures(table, column, "difference") for column in known)
        groups[title] = [kinds.forest(each, table.compared[:MOST_SCENARIOS]) for each in changes]
    title = f"Means, with {confidence} intervals"
    if costs:
        groups[f"{title}, against cost"] = [kinds.against_cost(each, costs) for each in means]
    else:
        everyone = range(len(table.names))[:MOST_SCENARIOS]
        groups[title] = [kinds.curves(each) or kinds.forest(each, everyone) for each in means]
    groups["Means over the grid"] = [kinds.heat_map(each) for each in means]
    return {title: drawn for title, each in groups.items() if (drawn := [*filter(None, each)])}


def _figures(table: Table, column: int, which: str) -> Figures:
    lows, highs = table.ends(which)
    limit = table.limits.get(table.metrics[column])
    return Figures(
        title=table.titles[column],
        names=table.names,
        grid=table.grid,
        centres=table.cells[which][:, column],
        halves=(highs - lows)[:, column] / 2,
        texts=[figure(table, row, column, which) for row in range(len(table.names))],
        level=0.0 if which == "difference" else limit._target if limit else None,
        sign=limit._sign if limit else 0.0,
        marked=table.baseline,
    )
