"""How often the first forecast of a run's time holds, on the problems of `benchmarks.headline`.

Those runs take under a second, so their turns are 40 times as short as they are for users, and the
progress display looks 40 times as often. It is timed by the processor's clock, which other work on
the machine disturbs less.
"""

import argparse
import io
import statistics
import time
from contextlib import redirect_stderr
from types import SimpleNamespace
from typing import NamedTuple
from unittest import mock

from benchmarks.headline import CASES, Selecting
from benchmarks.studies import print_table
from seqsel.progress import display
from seqsel.runtime import local, source

SPEED_UP = 40


class Trial(NamedTuple):
    holds: bool
    span: float
    elapsed: float
    """The share of the run that was over when the forecast came."""


def first_forecast(case: Selecting, seed: int) -> Trial | None:
    """Run one question. Return how its first forecast fared, if it gave one."""
    renew = display.Progress._renew_forecast
    given = []

    def renew_until_firm(progress, now):
        if given:
            return
        renew(progress, now)
        if progress._forecast is not None and display.is_firm(progress._forecast):
            given.append((time.process_time(), progress._forecast))

    quicker = {
        "time": SimpleNamespace(monotonic=time.process_time),
        "_REFRESH_SECONDS": display._REFRESH_SECONDS / SPEED_UP,
        "_SECONDS_BETWEEN_FORECASTS": display._SECONDS_BETWEEN_FORECASTS / SPEED_UP,
    }
    with (
        mock.patch.multiple(display, **quicker),
        mock.patch.object(local, "SLICE_SECONDS", local.SLICE_SECONDS / SPEED_UP),
        mock.patch.object(source, "SLICE_SECONDS", source.SLICE_SECONDS / SPEED_UP),
        mock.patch.object(display.Progress, "_renew_forecast", renew_until_firm),
        redirect_stderr(io.StringIO()),
    ):
        started = time.process_time()
        case.ask(seed=seed, progress=True)
        ended = time.process_time()
    if not given:
        return None
    [(at, seconds)] = given
    return Trial(
        holds=seconds.least <= ended - started <= seconds.most,
        span=seconds.most / seconds.least,
        elapsed=(at - started) / (ended - started),
    )


def row(title: str, trials: list[Trial | None]) -> list[str]:
    given = [trial for trial in trials if trial is not None]
    if not given:
        return [title, f"0 of {len(trials)}", "", "", ""]
    return [
        title,
        f"{len(given)} of {len(trials)}",
        f"{sum(trial.holds for trial in given)} of {len(given)}",
        f"{statistics.median(trial.span for trial in given):.1f}",
        f"{statistics.median(trial.elapsed for trial in given):.0%}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=101)
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.trials)
    rows = []
    everything = []
    for case in CASES:
        case.ask(seed=0)  # Imports are not to be timed.
        trials = [first_forecast(case, seed) for seed in seeds]
        rows.append(row(case.title, trials))
        everything += trials
    header = ["problem", "gave a forecast", "it held", "median span", "median share elapsed"]
    print_table("The first forecast", header, [*rows, row("all", everything)])


if __name__ == "__main__":
    main()
