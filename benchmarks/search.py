"""How often `search` finds a known optimum, how its exploration compares, and what it costs.

python -m benchmarks.search [--seeds 20] [--only "flow line"]
python -m benchmarks.search --own-work
"""

import argparse
import random
import time
from statistics import fmean, geometric_mean

import seqsel
from benchmarks.search_problems import SHAPED_ON, UNSEEN

LEAST_GAP = 0.01
"""In a geometric mean, a mean gap counts as at least this share of the margin."""


def promise_holds(problem, found):
    """Judge the pick against the exact means of its neighbours and the finalists."""
    space = found.space
    pick = space.values(found.leader)
    rivals = map(space.values, [*space.neighbours(found.leader), *found.finalists])
    by = problem.question.get("delta", 1e-9)
    return problem.spare(pick) >= -1 and not any(
        problem.gap(rival) <= problem.gap(pick) - by and problem.spare(rival) >= 1
        for rival in rivals
    )


def trial(problem, seed):
    from benchmarks import search_peers as peers

    def gap(options):
        """In margins. A miss beyond the tolerance is charged as the peers' penalty is."""
        missed = max(0.0, -1 - problem.spare(options)) * peers.PENALTY * problem.optimum
        return (max(0.0, problem.gap(options)) + missed) / problem.margin

    system = seqsel.replications(problem.run)
    result = seqsel.search(system, problem.over, seed=seed, **problem.question)
    found, is_picked = result._account.found, result.status == "selected"
    space, explored = found.space, found.samples.observations
    # Under limits the peers start from the largest design, which meets them.
    start = space.values(space.starts([], seed)[-1 if problem.limits else 0])
    return {
        "near": is_picked and problem.spare(result.options) >= -1 and gap(result.options) <= 1,
        "holds": is_picked and promise_holds(problem, found),
        "explored": explored,
        "total": result.observations,
        "search": gap(space.values(found.finalists[0])),
        "R-SPLINE": gap(peers.r_spline(problem, start, explored, seed)),
    }


def table(names, seeds):
    print("| problem | near | promise | explored | in all | gap | R-SPLINE |")
    print("| --- " * 7 + "|")
    gaps = []
    for name in names:
        problem = (SHAPED_ON | UNSEEN)[name]()
        trials = [trial(problem, seed) for seed in range(seeds)]
        near, holds, explored, total, *own = (fmean(t[key] for t in trials) for key in trials[0])
        gaps.append([max(gap, LEAST_GAP) for gap in own])
        cells = [f"{near * seeds:.0f}", f"{holds * seeds:.0f}", f"{explored:,.0f}", f"{total:,.0f}"]
        row = " | ".join([name + "*" * (name in UNSEEN), *cells, *(f"{x:.2f}" for x in own)])
        print(f"| {row} |", flush=True)
    means = (f"{geometric_mean(column):.2f}" for column in zip(*gaps, strict=True))
    print(f"| geometric mean | | | | | {' | '.join(means)} |")


def own_work(options=50, seconds_each=0.01):
    """Time a search of a model that does next to nothing, and charge all of that to the search."""

    def run(seed, **x):
        return sum((n - 7 - i % 9) ** 2 for i, n in enumerate(x.values())) + random.gauss(0, 1)

    over, started = {f"x{i}": range(1, 41) for i in range(options)}, time.process_time()
    result = seqsel.search(seqsel.replications(run), over, goal="min", delta=0.5, seed=1)
    each = (time.process_time() - started) / result.observations
    print(
        f"{result.status}: {result.observations:,} replications, at {1000 * each:.2f} ms each. "
        f"That is {each / (each + seconds_each):.1%} of a run whose model takes 10 ms."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--only", action="append", choices=[*SHAPED_ON, *UNSEEN])
    parser.add_argument("--own-work", action="store_true")
    arguments = parser.parse_args()
    if arguments.own_work:
        own_work()
    else:
        table(arguments.only or [*SHAPED_ON, *UNSEEN], arguments.seeds)
