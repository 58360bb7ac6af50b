"""The steady-state cost of each policy of the agile cell, beside the paper's."""

from itertools import islice

import numpy as np

from seqsel.models import agile

HOURS, WINDOWS = 2000, 100
TABLE_8 = {
    "PREEMPT2": "4.69",
    "SEIZE2": "4.90, under SEIZE1",
    "TH2(3)": "5.36",
    "FIFO": "5.79",
    "TH1(3)": "6.29",
    "SEIZE1": "7.79, under SEIZE2",
    "PREEMPT1": "8.19",
}

if __name__ == "__main__":
    systems = agile.steady_state(hours=HOURS)
    print("| policy | measured | the paper's Table 8 |\n" + "| --- " * 3 + "|")
    for seed, (policy, paper) in enumerate(TABLE_8.items()):
        costs = list(islice(systems[policy](np.random.default_rng(seed)), 1, WINDOWS + 1))
        error = np.std(costs, ddof=1) / np.sqrt(WINDOWS)
        print(f"| {policy} | {np.mean(costs):.2f} ± {error:.2f} | {paper} |")
