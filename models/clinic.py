"""A walk-in clinic, whose patients see a nurse and then a doctor. Times are in minutes."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import simpy
from simpy.events import ProcessGenerator

import seqsel

BETWEEN_ARRIVALS = 4.0
WITH_NURSE = 9.0
WITH_DOCTOR = 11.0
SEEN_IN_TIME = seqsel.Limit("wait", at_most=30, share=0.95, tolerance=0.01)


def visits(rng: np.random.Generator, nurses: int, doctors: int) -> Iterator[dict[str, float]]:
    """Yield each patient's wait in both queues together, and whole stay, starting from empty."""
    env = simpy.Environment()
    staff = [simpy.Resource(env, nurses), simpy.Resource(env, doctors)]
    finished: list[dict[str, float]] = []

    def patient(needs: list[float]) -> ProcessGenerator:
        arrived, wait = env.now, 0.0
        for resource, minutes in zip(staff, needs, strict=True):
            joined = env.now
            with resource.request() as turn:
                yield turn
                wait += env.now - joined
                yield env.timeout(minutes)
        finished.append({"wait": wait, "stay": env.now - arrived})

    def arrivals() -> ProcessGenerator:
        while True:
            means = BETWEEN_ARRIVALS, WITH_NURSE, WITH_DOCTOR
            for gap, *needs in rng.exponential(means, (256, 3)).tolist():
                yield env.timeout(gap)
                env.process(patient(needs))

    env.process(arrivals())
    return seqsel.observe(env, finished)


def cost(nurses: int, doctors: int) -> float:
    """Return the wages for an hour, in dollars."""
    return 45 * nurses + 110 * doctors


def staffings() -> Any:
    """Return a system for each number of nurses from 1 to 8, and of doctors from 1 to 6."""
    return seqsel.grid(visits, nurses=range(1, 9), doctors=range(1, 7))
