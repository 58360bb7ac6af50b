"""How good the leader of `search` is after 150, 500 and 2,000 replications, beside Optuna's.

python -m benchmarks.search_budgets [--seeds 20] [--only NAME] [--cache FOLDER]
python -m benchmarks.search_budgets --optima

docs/search.md has the method. Optuna's `GPSampler` needs PyTorch.
"""

import argparse
import itertools
import json
from functools import cache
from pathlib import Path
from statistics import fmean, geometric_mean

import seqsel
from benchmarks.search_models import SHAPED_ON, UNSEEN, Model
from benchmarks.studies import print_table

MODELS = SHAPED_ON | UNSEEN
BUDGETS = (150, 500, 2000)
LONG_RUN = range(10**9, 10**9 + 1000)
"""The seeds that give a design's true mean. No method is given any of them."""
SHORT_RUN = LONG_RUN[:100]
FAR = 3
"""A design that is so many margins behind on these few is not worth the long run."""
LEAST_GAP = 0.1
"""In a geometric mean, a mean gap counts as at least so many margins, which is about its error."""
PENALTY = 2
"""In margins, for each tolerance by which a limit is missed."""
SPLITS = {"TPE": {1: 150, 3: 166, 10: 200, 30: 66}, "GP": {3: 50, 10: 50, 40: 50}}
"""The runs in a trial, and the most trials, of each study that a peer makes."""


class Results:
    """Keeps what takes long, in a folder if one is given. Empty that when the code changes."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self._kept = {}

    def of(self, key: str, work):
        file = self._folder and self._folder / f"{key}.json"
        if key not in self._kept and file and file.exists():
            self._kept[key] = json.loads(file.read_text())
        if key not in self._kept:
            self._kept[key] = work()
            if file:
                file.write_text(json.dumps(self._kept[key]))
        return self._kept[key]


def loss(model: Model, design, mean: float, forgiven: float = 0.0) -> float:
    """Return the objective, with a penalty for a miss of more than `forgiven` tolerances."""
    if model.limit is None:
        return mean
    missed = (model.limit.at_least - mean) / model.limit.tolerance
    return model.cost(*design) + PENALTY * model.margin * max(0.0, missed - forgiven)


def true_mean(name: str, design, results: Results) -> float:
    run = MODELS[name].run
    return results.of(f"{name} at {list(design)}", lambda: fmean(run(s, *design) for s in LONG_RUN))


def rough_mean(name: str, design, results: Results) -> float:
    """Return the best design's true mean, and the difference from it on the short run."""
    model = MODELS[name]

    def short(design):
        key = f"{name} roughly at {list(design)}"
        return results.of(key, lambda: fmean(model.run(seed, *design) for seed in SHORT_RUN))

    return true_mean(name, model.best, results) + short(design) - short(model.best)


def gap(name: str, design, results: Results) -> float:
    """Return a design's true gap to the best, in margins."""
    model = MODELS[name]
    best = loss(model, model.best, true_mean(name, model.best, results))
    own = loss(model, design, rough_mean(name, design, results), forgiven=1.0)
    if own - best < FAR * model.margin:
        own = loss(model, design, true_mean(name, design, results), forgiven=1.0)
    return max(0.0, own - best) / model.margin


def optimum(name: str, results: Results) -> tuple:
    """Descend on the long runs from the recorded best, by steps in one option or two."""
    model = MODELS[name]

    def value(design):
        mean = true_mean(name, design, results)
        misses = model.limit is not None and mean < model.limit.at_least
        return misses, loss(model, design, mean)

    design = model.best
    while True:
        steps = itertools.product((0, -1, 1), repeat=len(design))
        moves = [move for move in steps if sum(map(abs, move)) <= 2]
        near = [tuple(map(sum, zip(design, move, strict=True))) for move in moves]
        inside = [x for x in near if all(map(range.__contains__, model.over.values(), x))]
        best = min(inside, key=value)
        if best == design:
            return design
        design = best


def searched(model: Model, budget: int, seed: int) -> list:
    system = seqsel.replications(model.run)
    result = seqsel.search(system, model.over, budget=budget, seed=seed, **model.question)
    assert result.observations <= budget
    return list(result.options.values())


def studied(model: Model, peer: str, runs: int, seed: int) -> dict[str, list]:
    """Return a peer's best trial at each budget that one study reaches. It starts in the middle."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    kind = {"TPE": optuna.samplers.TPESampler, "GP": optuna.samplers.GPSampler}[peer]
    study = optuna.create_study(sampler=kind(seed=seed))
    study.enqueue_trial({name: values[len(values) // 2] for name, values in model.over.items()})

    @cache
    def sampled(*design):
        seeds = range(1000 * seed, 1000 * seed + runs)
        return loss(model, design, fmean(model.run(each, *design) for each in seeds))

    def objective(trial):
        return sampled(*(trial.suggest_int(name, x[0], x[-1]) for name, x in model.over.items()))

    leaders = {}
    for budget in BUDGETS:
        if budget // runs <= SPLITS[peer][runs]:
            study.optimize(objective, budget // runs - len(study.trials))
            leaders[str(budget)] = [study.best_params[name] for name in model.over]
    return leaders


def peers_gaps(name: str, peer: str, seeds: range, results: Results) -> list[float]:
    """Return its mean gap at each budget, with the split that turned out best there."""
    by_budget = {str(budget): [] for budget in BUDGETS}
    for runs in SPLITS[peer]:
        studies = [
            results.of(
                f"{name} by {peer}, {runs} runs, seed {seed}",
                lambda seed=seed, runs=runs: studied(MODELS[name], peer, runs, seed),
            )
            for seed in seeds
        ]
        for budget in studies[0]:
            # A split with fewer than a dozen trials is hardly past its random ones.
            if int(budget) // runs >= 12:
                by_budget[budget].append(fmean(gap(name, x[budget], results) for x in studies))
    return list(map(min, by_budget.values()))


def own_gaps(name: str, seeds: range, results: Results) -> list[float]:
    return [
        fmean(gap(name, searched(MODELS[name], budget, seed), results) for seed in seeds)
        for budget in BUDGETS
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--only", default="", help="run the models whose name holds this text")
    parser.add_argument("--methods", nargs="+", default=["search", *SPLITS])
    parser.add_argument("--cache", type=Path, help="a folder for the true means and the peers")
    parser.add_argument("--optima", action="store_true")
    options = parser.parse_args()
    results = Results(options.cache)
    names = [name for name in MODELS if options.only in name]
    if options.optima:
        for name in names:
            print(name, optimum(name, results), flush=True)
        return
    seeds = range(101, 101 + options.seeds)
    rows = {}
    for name in names:
        gaps = [
            own_gaps(name, seeds, results)
            if method == "search"
            else peers_gaps(name, method, seeds, results)
            for method in options.methods
        ]
        title = name + "*" * (name in UNSEEN)
        rows[title] = [gap for at_budget in zip(*gaps, strict=True) for gap in at_budget]
        print(title, rows[title], flush=True)
    columns = zip(*rows.values(), strict=True)
    rows["geometric mean"] = [geometric_mean(max(x, LEAST_GAP) for x in each) for each in columns]
    header = ["model", *(f"{budget:,}: {x}" for budget in BUDGETS for x in options.methods)]
    table = [[title, *(f"{gap:.2f}" for gap in gaps)] for title, gaps in rows.items()]
    print_table("The leader's mean true gap, in margins", header, table)


if __name__ == "__main__":
    main()
