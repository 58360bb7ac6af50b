"""Search with Optuna, then let `select` tell the best of its top trials from the luckiest."""

from functools import partial

import numpy as np
import optuna

import seqsel


def daily_cost(seed: int, reorder_at: int, order_size: int) -> float:
    """Return a shop's mean cost of ordering, holding and running out, over 60 days."""
    stock, cost = reorder_at + order_size, 0
    for demand in np.random.default_rng(seed).poisson(10, 60).tolist():
        if stock <= reorder_at:
            stock, cost = stock + order_size, cost + 40
        cost += 12 * max(demand - stock, 0)
        stock = max(stock - demand, 0)
        cost += stock
    return cost / 60


def objective(trial: optuna.Trial) -> float:
    """Score a policy by one noisy replication."""
    reorder_at = trial.suggest_int("reorder_at", 0, 30)
    return daily_cost(trial.number, reorder_at, trial.suggest_int("order_size", 10, 60))


if __name__ == "__main__":
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    study = optuna.create_study(direction="minimize", sampler=optuna.samplers.TPESampler(seed=1))
    study.optimize(objective, n_trials=60)

    finished = study.get_trials(states=[optuna.trial.TrialState.COMPLETE])
    # A search repeats itself, so each set of parameters is entered once.
    ranked = {str(t.params): t.params for t in sorted(finished, key=lambda t: t.value)}
    finalists = {
        name: seqsel.replications(partial(daily_cost, **params))
        for name, params in list(ranked.items())[:8]
    }
    # The scores that got them here are biased by luck. `select` draws fresh seeds.
    result = seqsel.select(finalists, delta=0.1, goal="min", seed=1)

    favourite = str(study.best_params)
    print(f"Optuna's best trial, {favourite}, scored {study.best_value:.2f}.")
    print(f"On fresh seeds it costs {result.means[favourite]:.2f}.\n")
    print(result)
