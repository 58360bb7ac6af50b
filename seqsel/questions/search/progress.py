"""Tell the user how a search is going: on a terminal, or by calling a function."""

import sys
import time
from copy import copy
from dataclasses import replace

from seqsel.questions.search.allowance import Allowance
from seqsel.questions.search.findings import Findings
from seqsel.questions.search.outcome import Search
from seqsel.questions.search.races import Race
from seqsel.runtime.listener import Listener, ProgressOption
from seqsel.support.text import duration, label, number

_SECONDS_BETWEEN_LINES = 2.0
SAMPLES_FOR_AN_OPTION = (250, 4000)
"""About the fewest and the most that a whole search takes, by the tables in docs/search.md."""


class Progress:
    """Hooks itself into the samples and the races of a search."""

    def __init__(self, findings: Findings, progress: ProgressOption, allowance: Allowance) -> None:
        self._found = findings
        self._allowance = allowance
        self._listener = Listener(progress, self._so_far)
        if callable(progress):
            findings.races.on_progress = lambda race: progress(self._so_far(race))
        shows = self._listener.shows
        if shows is None:
            shows = sys.stderr is not None and sys.stderr.isatty()
        self._shows = shows and sys.stderr is not None
        self._next_line_at = 0.0
        self._has_forecast = False
        findings.samples.on_progress = self._after_samples

    def say(self, text: str) -> None:
        """Print a line, with the leader."""
        leader = self._found.leader
        if self._shows and leader is not None:
            name = label(self._found.space.name(leader))
            total = self._found.observations
            print(f"{text} Best so far: {name} ({total:,} observations)", file=sys.stderr)

    def fall_silent(self) -> None:
        """Print nothing more."""
        self._shows = False

    def _so_far(self, *running: Race) -> Search:
        races = copy(self._found.races)
        races.done = [*races.done, *running]
        return Search._of(replace(self._found, races=races), "running")

    def _after_samples(self) -> None:
        if self._listener.asks_to_stop():
            raise KeyboardInterrupt
        history = self._found.exploration.judge.history
        if not self._shows or not history or time.monotonic() < self._next_line_at:
            return
        self._next_line_at = time.monotonic() + _SECONDS_BETWEEN_LINES
        text = f"Exploring, at {number(history[-1].objective)}"
        if not history[-1].meets_limits:
            text += ", but misses a limit"
        self.say(f"{text}.")
        if not self._has_forecast and self._found.samples.seconds_each:
            self._has_forecast = True
            print(self._forecast(), file=sys.stderr)

    def _forecast(self) -> str:
        samples = self._found.samples
        varied = sum(option.size > 1 for option in self._found.space.options)
        fewest, most = (varied * each * samples.length for each in SAMPLES_FOR_AN_OPTION)
        seconds = self._allowance.seconds_each
        left = self._allowance.left(self._found.observations)
        if left < most:
            return f"It will stop within about {duration(left * seconds)}."
        return (
            f"A search like this takes {fewest:,} to {most:,} observations, or "
            f"{duration(fewest * seconds)} to {duration(most * seconds)}. "
            "The leader is good long before that: Ctrl-C gives it, and timeout= plans for an end."
        )
