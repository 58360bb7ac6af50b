"""A call centre's day of ten hours, worked in overlapping shifts. Times are in minutes."""

from collections.abc import Iterator

import numpy as np
import simpy
from simpy.events import ProcessGenerator

import seqsel

CALLS_BY_HOUR = (16, 32, 48, 44, 30, 28, 38, 32, 20, 12)
TALK = 9.0
PATIENCE = 6.0
SHIFTS = {
    "early": (0, 4),
    "morning": (1, 5),
    "midday": (3, 7),
    "afternoon": (5, 9),
    "late": (6, 10),
}
"""The hours after opening at which each starts and ends."""
WAGES = {"early": 100, "morning": 80, "midday": 80, "afternoon": 80, "late": 100}
ROSTERS = dict.fromkeys(SHIFTS, range(1, 17))
ANSWERED_IN_TIME = seqsel.Limit(at_most=1, share=0.8, tolerance=0.02)


def day(seed: int, **agents: int) -> list[float]:
    """Return each caller's wait. One who hangs up counts as having waited for an hour."""
    env, waits = simpy.Environment(), []
    free = simpy.Container(env)

    def shift(count: int, start: int, end: int) -> ProcessGenerator:
        yield env.timeout(60 * start)
        yield free.put(count)
        yield env.timeout(60 * (end - start))
        # Each goes home when next free, after the callers who were waiting by then.
        for _ in range(count):
            free.get(1)

    def call(talk: float, patience: float) -> ProcessGenerator:
        arrived = env.now
        with free.get(1) as agent:
            if not agent.triggered:
                yield agent | env.timeout(patience)
            is_answered = agent.triggered
        waits.append(env.now - arrived if is_answered else 60.0)
        if is_answered:
            yield env.timeout(talk)
            free.put(1)

    def arrivals() -> ProcessGenerator:
        for time, talk, patience in _calls(np.random.default_rng(seed)):
            yield env.timeout(max(0.0, time - env.now))
            env.process(call(talk, patience))

    for name, count in agents.items():
        if count:
            env.process(shift(count, *SHIFTS[name]))
    env.process(arrivals())
    env.run()
    return waits


def _calls(rng: np.random.Generator) -> Iterator[tuple[float, float, float]]:
    hours = np.repeat(np.arange(len(CALLS_BY_HOUR)), rng.poisson(CALLS_BY_HOUR))
    times = np.sort(60 * (hours + rng.random(len(hours))))
    talks, patiences = rng.exponential((TALK, PATIENCE), (len(times), 2)).T.tolist()
    return zip(times.tolist(), talks, patiences, strict=True)


def wages(**agents: int) -> int:
    """Return the day's wages, in dollars."""
    return sum(WAGES[name] * count for name, count in agents.items())
