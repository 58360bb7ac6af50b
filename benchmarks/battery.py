"""Auto in the slippage configuration: how often it is right, and at what cost."""

import math
import statistics
from dataclasses import replace

import seqsel
from benchmarks import ratios, studies
from benchmarks.battery_cells import Cell, battery, ladders
from benchmarks.battery_unseen import unseen
from benchmarks.cells import print_table
from benchmarks.studies import Measured, Study
from seqsel.evaluation import Evaluation

CONFIDENCE = 0.95


def is_short(outcome: Evaluation) -> bool:
    """Whether a PCS is below the confidence, by a one-sided test at the 5% level."""
    error = math.sqrt(CONFIDENCE * (1 - CONFIDENCE) / outcome.trials)
    return outcome.pcs < CONFIDENCE - 1.645 * error


def _columns(outcome: Evaluation, known: Evaluation) -> list[str]:
    pcs = f"**{outcome.pcs:.3f}**" if is_short(outcome) else f"{outcome.pcs:.3f}"
    return [pcs, f"{outcome.observations / known.observations:.2f}"]


def _summarise(rows: list[tuple[Cell, Measured, Measured]]) -> None:
    lowest, label = min((outcome.pcs, cell.label) for cell, outcome, _ in rows)
    short = sum(is_short(outcome) for _, outcome, _ in rows)
    undecided = sum(sum(outcome.undecided.values()) for _, outcome, _ in rows)
    print(f"\n{short} of {len(rows)} cells short, {undecided} trials undecided.")
    print(f"Lowest PCS {lowest:.3f} ({label}).")
    for scale in sorted({cell.scale for cell, _, _ in rows}):
        costs = {
            cell.label: outcome.observations / known.observations
            for cell, outcome, known in rows
            if cell.scale == scale
        }
        worst = max(costs, key=costs.get)
        median = statistics.median(costs.values())
        print(f"Cost at {scale}δ: median {median:.2f}, worst {costs[worst]:.2f} ({worst}).")


def _coverage(title: str, outcomes: list[Measured]) -> list[str]:
    intervals = [each.intervals_hold for each in outcomes if each.intervals_finite]
    within = [each.within_holds for each in outcomes if each.within_finite]
    rough = statistics.fmean(1 - each.intervals_finite for each in outcomes)
    finite = statistics.fmean(each.within_finite for each in outcomes)
    return [title, _spread(intervals), f"{rough:.0%}", _spread(within), f"{finite:.0%}"]


def _spread(shares: list[float]) -> str:
    return f"{statistics.fmean(shares):.3f} ({min(shares):.3f})"


def main() -> None:
    options = studies.arguments(__doc__, trials=400)

    def measure(cells: list[Cell], study) -> list[Measured]:
        return studies.measure_all([study(cell) for cell in cells], options)

    def auto(cell: Cell) -> Study:
        return Study(cell.label, cell.problem, seqsel.Auto(), options.trials, cell.crn)

    def known(cell: Cell) -> Study:
        return Study(cell.label, cell.yardstick, cell.known_variances(), 250, cell.crn)

    def stopped(cell: Cell) -> Study:
        return replace(auto(cell), trials=options.trials // 2, budget=budgets[cell.label])

    coverage, budgets = [], {}
    for title, group in {"The battery": battery(), "Held out": unseen()}.items():
        if cells := [cell for cell in group if options.only in cell.label]:
            rows = list(zip(cells, measure(cells, auto), measure(cells, known), strict=True))
            studies.print_table(
                title,
                ["process, k, goal, delta", "known: observations", "PCS", "cost"],
                ([c.label, f"{kn.observations:,.0f}", *_columns(own, kn)] for c, own, kn in rows),
            )
            _summarise(rows)
            coverage.append(_coverage(title, [outcome for _, outcome, _ in rows]))
            budgets |= {cell.label: int(outcome.observations / 2) for cell, outcome, _ in rows}
    cells = [cell for cell in battery() if cell.scale == 1 and cell.label in budgets]
    if cells:
        coverage.append(_coverage("The battery at 1δ, on half its budget", measure(cells, stopped)))
    header = ["runs", "`mean_intervals` hold", "are rough", "`within` holds", "`within` is finite"]
    studies.print_table("Coverage: mean (lowest) over the cells", header, coverage)

    print_table("Ratios of totals", ratios.objectives, options)

    cells = [cell for cell in ladders() if options.only in cell.label]
    studies.print_table(
        "Ladders",
        ["process, k, goal, delta", "the best", "within delta"],
        (
            [cell.label, f"{outcome.pcs:.3f}", f"{outcome.within_delta:.3f}"]
            for cell, outcome in zip(cells, measure(cells, auto), strict=True)
        ),
    )


if __name__ == "__main__":
    main()
