"""Print a Markdown table of all cases, or of those that are named."""

import sys
from functools import partial

from benchmarks.speed import controller, growth, knockout, overhead, processes, store

CASES = {
    "overhead": overhead.rows,
    "global-random": partial(overhead.rows, overhead.queue_on_global_random, "the global `random`"),
    "model-run": partial(overhead.rows, overhead.queue_that_runs_itself, "`model.run`"),
    "replications": overhead.replications,
    "trace": overhead.with_a_trace,
    "storing": store.storing,
    "large-store": store.opening,
    "records": overhead.records,
    "peer": controller.against_peer,
    "field": controller.large_field,
    "growth": growth.rows,
    "workers": processes.workers,
    "crowd": processes.crowd,
    "million": knockout.million,
    "knockout": partial(knockout.speed_up, "normal"),
    "flow-line": partial(knockout.speed_up, "flow line"),
    "jobs": knockout.controller_cost,
    "help": processes.help_time,
}

if unknown := set(sys.argv[1:]) - set(CASES):
    sys.exit(f"There is no case {unknown.pop()!r}. Choose from {', '.join(CASES)}.")
print("| case | measured | target |\n| --- | --- | --- |")
for name in sys.argv[1:] or CASES:
    for row in CASES[name]():
        print("|", " | ".join(row), "|", flush=True)
