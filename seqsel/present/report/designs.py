"""A selection's designs side by side: each metric against cost, and a heat map of a grid."""

import numpy as np

from seqsel.core.estimands import Estimand
from seqsel.core.limits import quantity
from seqsel.core.records import UNNAMED
from seqsel.present.question import question_of
from seqsel.present.report.pictures import Figures, Picture, against_cost, heat_map
from seqsel.present.summary import outcomes
from seqsel.snapshot import Snapshot
from seqsel.support.arrays import Floats
from seqsel.support.text import plus_minus

_MOST_METRICS = 6
_MOST_IN_A_MAP = 1600


def pictures(run: Snapshot) -> list[Picture]:
    """Return those that suit the run. Each design is shown as it was when it was last simulated."""
    names, costs = run.settings.names, run.settings.costs
    if not run.stage or (costs is None and len(names) > _MOST_IN_A_MAP):
        return []
    pick = None if run.best is None else run.settings.index[run.best]
    # The mean of an overloaded design says only how long it ran.
    is_blank = [word == "overloaded" for word in map(outcomes(run).get, names)]

    def figures(title: str, means: Floats, halves: Floats) -> Figures:
        texts = [plus_minus(mean, half) for mean, half in zip(means, halves, strict=True)]
        return Figures(
            title, names, run.grid, np.where(is_blank, np.nan, means), halves, texts, marked=pick
        )

    limits = [
        figures(str(each.limit), each.means, each.half_widths)._replace(
            texts=each.figures(run.places(names)), level=each.limit._target, sign=each.limit._sign
        )
        for each in run.limit_estimates
    ]
    if costs is None:
        halves = run.bounds.half_widths(0)
        drawn = [
            heat_map(x)
            for x in (figures(question_of(run).objective, run.mean_array, halves), *limits)
        ]
        return list(filter(None, drawn))
    tested = {limit._estimand for limit in run.settings.limits}
    others = [
        figures(
            UNNAMED if each.metric == UNNAMED else quantity(each),
            run.totals[each].means,
            np.zeros(len(names)),
        )
        for each in map(Estimand, run.metric_names[:_MOST_METRICS])
        if each not in tested and Estimand() not in tested
    ]
    drawn = [*(against_cost(each, costs) for each in limits + others), *map(heat_map, limits)]
    return list(filter(None, drawn))
