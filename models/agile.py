"""The agile manufacturing cell of Nelson and Goldsman (2001, section 6), in SimPy.

Jobs pass two stations in turn. At each, the cell's one operator sets the job up, away from the
machine; the job then queues for the station's machine, which needs no operator. A policy says
which station the operator serves when both have jobs to set up. Times are in hours.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import simpy
from simpy.events import ProcessGenerator

import seqsel


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """Rates per hour and costs per job and hour; pairs are for stations 1 and 2."""

    arrival_rate: float = 2.0
    setup_rates: tuple[float, float] = (4.0, 6.0)
    processing_rates: tuple[float, float] = (4.0, 6.0)
    holding_costs: tuple[float, float] = (1.0, 1.0)
    threshold: int = 3


@dataclass(frozen=True)
class Policy:
    """First come, first served, except while the `favoured` station (0 or 1) has a `backlog`.

    The backlog counts jobs that await or are in set-up there.
    """

    favoured: int | None = None
    preempts: bool = False
    backlog: int = 1


PAPER = Parameters()


def policies(parameters: Parameters = PAPER) -> dict[str, Policy]:
    """Return the paper's seven policies by name."""
    n = parameters.threshold
    return {
        "FIFO": Policy(),
        "SEIZE1": Policy(favoured=0),
        "SEIZE2": Policy(favoured=1),
        "PREEMPT1": Policy(favoured=0, preempts=True),
        "PREEMPT2": Policy(favoured=1, preempts=True),
        f"TH1({n})": Policy(favoured=0, preempts=True, backlog=n),
        f"TH2({n})": Policy(favoured=1, preempts=True, backlog=n),
    }


@dataclass
class Setup:
    """A job's request for the operator. It keeps its place in the buffer until it is done."""

    requested: float
    work_left: float
    done: simpy.Event


class Cell:
    """The cell under one policy."""

    def __init__(self, rng: np.random.Generator, policy: Policy, parameters: Parameters) -> None:
        self.env = simpy.Environment()
        self.policy, self.parameters = policy, parameters
        self.jobs_at = [0, 0]
        self.buffers: list[deque[Setup]] = [deque(), deque()]
        self.machines = [simpy.Resource(self.env), simpy.Resource(self.env)]
        # With a stream for each source of randomness, the nth job brings the same work under
        # every policy. That is what makes common random numbers pay.
        rates = (parameters.arrival_rate, *parameters.setup_rates, *parameters.processing_rates)
        gaps, *work = map(_exponentials, rng.spawn(len(rates)), rates)
        self.gaps, self.setup_times, self.processing_times = gaps, work[:2], work[2:]
        self.serving: int | None = None
        self.call: simpy.Event | None = None
        self.operator = self.env.process(self.operate())
        self.env.process(self.arrivals())

    def cost_rate(self) -> float:
        """Return the holding cost per hour at this moment."""
        costs = self.parameters.holding_costs
        return costs[0] * self.jobs_at[0] + costs[1] * self.jobs_at[1]

    def arrivals(self) -> ProcessGenerator:
        for gap in self.gaps:
            yield self.env.timeout(gap)
            self.env.process(self.job())

    def job(self) -> ProcessGenerator:
        for station in (0, 1):
            self.jobs_at[station] += 1
            yield self.request_setup(station)
            with self.machines[station].request() as turn:
                yield turn
                yield self.env.timeout(next(self.processing_times[station]))
            self.jobs_at[station] -= 1

    def request_setup(self, station: int) -> simpy.Event:
        setup = Setup(self.env.now, next(self.setup_times[station]), self.env.event())
        self.buffers[station].append(setup)
        if self.call is not None:
            self.call.succeed()
            self.call = None
        elif self.policy.preempts and self.serving not in (None, self.next_station()):
            self.serving = None
            self.operator.interrupt()
        return setup.done

    def next_station(self) -> int | None:
        """Return the station that the policy wants served now, if any has a job to set up."""
        favoured = self.policy.favoured
        if favoured is not None and len(self.buffers[favoured]) >= self.policy.backlog:
            return favoured
        first, second = self.buffers
        if not first and not second:
            return None
        if not first:
            return 1
        if not second or first[0].requested <= second[0].requested:
            return 0
        return 1

    def operate(self) -> ProcessGenerator:
        while True:
            station = self.serving = self.next_station()
            if station is None:
                self.call = self.env.event()
                yield self.call
                continue
            setup = self.buffers[station][0]
            started = self.env.now
            try:
                yield self.env.timeout(setup.work_left)
            except simpy.Interrupt:
                setup.work_left = max(0.0, setup.work_left - (self.env.now - started))
            else:
                self.buffers[station].popleft().done.succeed()


def _exponentials(rng: np.random.Generator, rate: float) -> Iterator[float]:
    while True:
        yield from rng.exponential(1 / rate, 256).tolist()


def costs(
    rng: np.random.Generator, policy: Policy, parameters: Parameters = PAPER, hours: float = 1.0
) -> Iterator[float]:
    """Yield the mean holding cost per hour over successive windows, starting from empty."""
    cell = Cell(rng, policy, parameters)
    return seqsel.time_average(cell.env, cell.cost_rate, every=hours)


def steady_state(parameters: Parameters = PAPER, hours: float = 1.0) -> dict[str, Any]:
    """Return a system for each policy: one long run, observed in windows of `hours`."""
    return {
        name: partial(costs, policy=policy, parameters=parameters, hours=hours)
        for name, policy in policies(parameters).items()
    }


def terminating(parameters: Parameters = PAPER, hours: float = 100.0) -> dict[str, Any]:
    """Return a system for each policy: replications of `hours` from empty."""
    return {
        name: seqsel.replications(partial(_first_window, system=system))
        for name, system in steady_state(parameters, hours).items()
    }


def _first_window(seed: int, system: Any) -> float:
    cost: float = next(system(np.random.default_rng(seed)))
    return cost
