"""A surgical ward, where a planned operation is cancelled if no bed is free. Times are in days."""

from typing import Any

import numpy as np
import simpy
from simpy.events import ProcessGenerator

import seqsel

EMERGENCIES_A_DAY = 2.0
PLANNED_A_WEEKDAY = 3
MEAN_STAY = 5.0
WARMUP = 28
YEAR = 364


def year(seed: int, beds: int = 24, demand: float = 1.0) -> dict[str, Any]:
    """Return a year's cancellations, emergencies sent elsewhere, percentage of beds in use, and
    each patient's stay. `demand` multiplies the emergencies."""
    rng, env = np.random.default_rng(seed), simpy.Environment()
    ward = simpy.Resource(env, beds)
    counts = {"cancelled": 0.0, "diverted": 0.0, "occupancy": 0.0}
    stays: list[float] = []

    def patient(if_full: str) -> ProcessGenerator:
        # Drawn on arrival, so that a patient needs the same stay in every scenario.
        stay = rng.gamma(2, MEAN_STAY / 2)
        if ward.count == beds:
            counts[if_full] += env.now >= WARMUP
            return
        days = min(env.now + stay, WARMUP + YEAR) - max(env.now, WARMUP)
        counts["occupancy"] += 100 * max(days, 0) / (beds * YEAR)
        stays.extend([stay] * (env.now >= WARMUP))
        with ward.request():
            yield env.timeout(stay)

    def emergencies() -> ProcessGenerator:
        while True:
            yield env.timeout(rng.exponential(1 / (EMERGENCIES_A_DAY * demand)))
            env.process(patient("diverted"))

    def planned() -> ProcessGenerator:
        while True:
            for _ in range(PLANNED_A_WEEKDAY * (env.now % 7 < 5)):
                env.process(patient("cancelled"))
            yield env.timeout(1)

    env.process(emergencies())
    env.process(planned())
    env.run(until=WARMUP + YEAR)
    return counts | {"stay": stays}


def sizes() -> Any:
    """Return a system for 22, 24, 26 and 28 beds."""
    return seqsel.grid(seqsel.replications(year), beds=range(22, 29, 2))
