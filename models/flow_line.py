"""The three-station flow line: share out service rate and buffer places for the most throughput.

The first station never lacks work, and service is exponential. A buffer's places include the one
in service, and a station that has finished a job holds it until the next has room.
"""

import math
from typing import Any

import numpy as np

import seqsel

from .problems import Problem

Rates = tuple[int, int, int]
Buffers = tuple[int, int]
_WINDOW_JOBS = 200


def replicate(seed: int, rates: Rates, buffers: Buffers) -> float:
    """Return the jobs that leave in a unit of time, over a window that follows a warm-up.

    The window is one of time, since jobs over the time that they took would be biased.
    """
    rng, (second_places, third_places) = np.random.default_rng(seed), buffers
    # A buffer's level is a random walk, so it forgets its start in about places² jobs.
    opens = max(50, sum(buffers) ** 2) / min(rates)
    window = _WINDOW_JOBS / min(rates)
    # When each job left the station. The zeros stand for the places that are free at the start.
    first, second, third = 0.0, [0.0] * second_places, [0.0] * third_places
    while third[-1] <= opens + window:
        for one, two, three in (rng.standard_exponential((128, 3)) / rates).tolist():
            first = max(first + one, second[-second_places])
            second.append(max(max(first, second[-1]) + two, third[-third_places]))
            third.append(max(second[-1], third[-1]) + three)
    before, by_the_end = np.searchsorted(third, [opens, opens + window])
    return float(by_the_end - before) / window


def throughput(rates: Rates, buffers: Buffers) -> float:
    """Return the exact throughput in steady state, from the line's Markov chain."""
    from scipy.sparse import coo_array
    from scipy.sparse.linalg import spsolve

    # A state counts the jobs that have left or finished one station, and not finished the next.
    shape = buffers[0] + 2, buffers[1] + 2
    second, third = np.indices(shape).reshape(2, -1)
    states = np.arange(math.prod(shape))
    is_blocked = third > buffers[1]
    # For each station: the states in which it works, and the step in state when it finishes a job.
    works = second + is_blocked <= buffers[0], (second > 0) & ~is_blocked, third > 0
    steps = shape[1], 1 - shape[1], -1
    # The balance equations, with the chances' total added to the first to make them regular.
    rows = [np.zeros_like(states)]
    columns = [states]
    flows = [np.ones(len(states))]
    for rate, working, step in zip(rates, works, steps, strict=True):
        source = states[working]
        rows += [source + step, source]
        columns += [source, source]
        flows += [np.full(len(source), rate), np.full(len(source), -rate)]
    balance = coo_array((np.concatenate(flows), (np.concatenate(rows), np.concatenate(columns))))
    chances = spsolve(balance.tocsc(), (states == 0).astype(float))
    return float(rates[2] * chances[third > 0].sum())


def systems(rate: int = 20, places: int = 20) -> dict[str, Any]:
    """Return every way to share out whole units: 3,249 designs, or 57,624 at 50 and 50."""
    if rate < 3 or places < 2:
        raise seqsel.InputError(
            f"A flow line needs a rate of 3 or more and 2 places or more, not {rate} and {places}"
        )
    rates = []
    for first in range(1, rate):
        for second in range(1, rate - first):
            rates.append((first, second, rate - first - second))
    return seqsel.grid(
        seqsel.replications(replicate),
        rates=rates,
        buffers=[(second, places - second) for second in range(1, places)],
    )


def problem(rate: int = 20, places: int = 20, delta: float = 0.1) -> Problem:
    """Return `systems` with their exact throughputs, which take a millisecond or more each."""
    designs = systems(rate, places)
    means = {name: throughput(**design.options) for name, design in designs.items()}
    return Problem(
        systems=dict(designs.items()), means=dict(means.items()), delta=delta, goal="max"
    )
