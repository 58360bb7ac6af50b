"""What seqsel's defaults cost on six SimPy models, beside a fixed sample and KN or KN++.

docs/savings.md has the method. No rule of `Auto` may be tuned on the models in this file.
"""

import argparse
import math
import random
import statistics
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice

import numpy as np
import simpy
from scipy import stats

import seqsel
from benchmarks import whole_study
from benchmarks.studies import print_table
from seqsel.models import mm1_queue

CONFIDENCE = 0.95
GUESSED_REPLICATIONS, GUESSED_RUN_LENGTH = 30, 10_000
BATCH = 500
"""Of one long run. At these loads, the means of such batches are as good as independent."""
REFERENCE_REPLICATIONS, REFERENCE_BATCHES = 3000, 300
RESAMPLES = 10_000


def shuttle(seed, leaves_with):
    """Return the cost of three hours, if the bus waits for so many passengers or for 15 minutes."""
    random.seed(seed)
    env, waiting, costs = simpy.Environment(), [], []

    def passengers():
        while env.now < 180:
            waiting.append(env.now)
            yield env.timeout(random.expovariate(1 / 2))

    def bus():
        while env.now < 180 or waiting:
            due = env.now + 15
            while len(waiting) < leaves_with and env.now < due:
                yield env.timeout(1)
            costs.append(16 + sum(env.now - arrived for arrived in waiting))
            waiting.clear()
            yield env.timeout(random.uniform(2, 8))

    env.process(passengers())
    env.process(bus())
    env.run()
    return sum(costs)


def chargers(seed, points):
    """Return a day's cost of charging points, and of the drivers who find a queue and go."""
    random.seed(seed)
    env, lost = simpy.Environment(), []
    station = simpy.Resource(env, points)

    def driver():
        if station.queue:
            lost.append(env.now)
            return
        with station.request() as turn:
            yield turn
            yield env.timeout(random.triangular(15, 60, 30))

    def road():
        while env.now < 720:
            yield env.timeout(random.expovariate(1 / 12))
            env.process(driver())

    env.process(road())
    env.run()
    return 60 * points + 10 * len(lost)


def border(rng, minutes):
    """Yield each traveller's time through passports and customs, which take so many minutes."""
    env, times = simpy.Environment(), []
    desks = [simpy.Resource(env) for _ in minutes]

    def traveller():
        arrived = env.now
        for desk, mean in zip(desks, minutes, strict=True):
            with desk.request() as turn:
                yield turn
                yield env.timeout(rng.exponential(mean))
        times.append(env.now - arrived)

    def arrivals():
        while True:
            yield env.timeout(rng.exponential(1))
            env.process(traveller())

    env.process(arrivals())
    return seqsel.observe(env, times)


def queue(rng, service_rate):
    return mm1_queue(rng, arrival_rate=0.7, service_rate=service_rate)


def dock(seed, forklifts):
    """Return the minute at which the last of a morning's 12 lorries is empty."""
    random.seed(seed)
    env = simpy.Environment()
    fleet = simpy.Resource(env, forklifts)

    def pallet():
        with fleet.request() as turn:
            yield turn
            yield env.timeout(random.lognormvariate(2.7, 0.5))

    def lorry():
        yield env.timeout(random.uniform(0, 120))
        for _ in range(random.randint(2, 8)):
            env.process(pallet())

    for _ in range(12):
        env.process(lorry())
    env.run()
    return env.now


def polling(seed, booths):
    """Return the mean time that 50 voters spend at the desk and in a booth."""
    random.seed(seed)
    env, times = simpy.Environment(), []
    desk, booth = simpy.Resource(env), simpy.Resource(env, booths)

    def voter():
        arrived = env.now
        with desk.request() as turn:
            yield turn
            yield env.timeout(random.uniform(0.3, 1.1))
        with booth.request() as turn:
            yield turn
            yield env.timeout(random.gammavariate(2, 1.4))
        times.append(env.now - arrived)

    def door():
        for _ in range(50):
            yield env.timeout(random.expovariate(1))
            env.process(voter())

    env.process(door())
    env.run()
    return statistics.fmean(times)


@dataclass(frozen=True)
class Selecting:
    """A question for `select`. An answer is the place of the pick among the designs."""

    title: str
    model: Callable
    designs: tuple
    margin: float
    """The question's delta, tolerance or precision."""
    exact_means: tuple[float, ...] | None = None
    is_long_run: bool = False

    def systems(self) -> dict:
        system = self.model if self.is_long_run else seqsel.replications(self.model)
        return seqsel.grid(system, **{self.model.__code__.co_varnames[1]: self.designs})

    def published(self) -> dict | None:
        """Return the arguments that ask for the published procedure, if there is one."""
        return {"procedure": seqsel.KNPlusPlus() if self.is_long_run else seqsel.KN(), "crn": True}

    def ask(self, **options) -> tuple:
        """Return seqsel's answer and its result."""
        systems = self.systems()
        result = seqsel.select(systems, delta=self.margin, goal="min", **options)
        return list(systems).index(result.best), result

    def answer_from(self, means: np.ndarray):
        """Return the answer of someone who takes these means at face value."""
        return means.argmin()

    def is_wrong(self, answer, truth: np.ndarray) -> bool:
        return truth[answer] - truth.min() > self.margin

    def worst_errors(self, noise: np.ndarray, truth: np.ndarray) -> np.ndarray:
        """For each row of errors in the means, return what the margin must exceed."""
        return noise[:, truth.argmin()] - noise.min(axis=1)


@dataclass(frozen=True, kw_only=True)
class Staffing(Selecting):
    """A question for `cheapest`, with the designs in the order of their cost."""

    at_most: float

    def published(self) -> dict:
        return {"procedure": seqsel.KN()}

    def ask(self, **options) -> tuple:
        systems, limit = self.systems(), seqsel.Limit(at_most=self.at_most, tolerance=self.margin)
        costs = dict(zip(systems, self.designs, strict=True))
        result = seqsel.cheapest(systems, cost=costs, subject_to=[limit], **options)
        return list(systems).index(result.best), result

    def answer_from(self, means: np.ndarray):
        return (means <= self.at_most).argmax()

    def is_wrong(self, answer, truth: np.ndarray) -> bool:
        excess = truth - self.at_most
        return excess[answer] > self.margin or (excess[:answer] < -self.margin).any()

    def worst_errors(self, noise: np.ndarray, truth: np.ndarray) -> np.ndarray:
        return noise[:, np.abs(truth - self.at_most).argmin()]


class Changing(Selecting):
    """A question for `what_if`. An answer is each design's difference from the first."""

    def published(self) -> None:
        return None

    def ask(self, **options) -> tuple:
        systems = self.systems()
        result = seqsel.what_if(
            systems, baseline=next(iter(systems)), precision=self.margin, **options
        )
        return np.mean([each["value"] for each in result.differences.values()], axis=1), result

    def answer_from(self, means: np.ndarray):
        return means[1:] - means[0]

    def is_wrong(self, answer, truth: np.ndarray) -> bool:
        return np.abs(answer - self.answer_from(truth)).max() > self.margin

    def worst_errors(self, noise: np.ndarray, truth: np.ndarray) -> np.ndarray:
        return np.abs(noise[:, 1:] - noise[:, :1]).max(axis=1)


_MINUTES, _RATES = ((0.5, 0.5), (0.42, 0.58), (0.58, 0.42), (0.35, 0.65)), (1.0, 1.2, 1.4)
_TIMES = tuple(sum(mean / (1 - mean) for mean in pair) for pair in _MINUTES)
_WAITS = tuple(0.7 / (rate * (rate - 0.7)) for rate in _RATES)
CASES = [
    Selecting("Shuttle: replications, close", shuttle, (2, 3, 4, 5, 6), 6),
    Selecting("Chargers: replications, close", chargers, (1, 2, 3, 4, 5, 6), 3),
    Selecting("Chargers: replications, easy", chargers, (1, 2, 4), 3),
    Selecting("Border: one long run, close", border, _MINUTES, 0.1, _TIMES, is_long_run=True),
    Selecting("Three M/M/1 queues: one long run, easy", queue, _RATES, 0.1, _WAITS, True),
    Staffing("Dock: `cheapest`", dock, tuple(range(3, 9)), 2, at_most=195),
    Changing("Polling: `what_if`", polling, (3, 4, 5), 0.25),
]


def reference(case: Selecting) -> tuple[np.ndarray, float]:
    """Return a large sample with a column for each design, and the seconds for an observation.

    A row is one replication or one batch. All designs get the same seeds, as careful users do it.
    """
    started = time.process_time()
    if not case.is_long_run:
        seeds = range(REFERENCE_REPLICATIONS)
        sample = np.array([[case.model(seed, design) for design in case.designs] for seed in seeds])
        return sample, (time.process_time() - started) / sample.size
    runs = [case.model(np.random.default_rng(0), design) for design in case.designs]
    values = np.array([list(islice(run, REFERENCE_BATCHES * BATCH)) for run in runs])
    seconds = (time.process_time() - started) / values.size
    return values.reshape(len(runs), -1, BATCH).mean(axis=2).T, seconds


def guess_is_wrong(case: Selecting, sample: np.ndarray, truth: np.ndarray, rows: int) -> float:
    """Return how often the means of so many rows give a wrong answer."""
    centred = sample - sample.mean(axis=0) + truth
    chosen = np.random.default_rng(0).integers(len(sample), size=(RESAMPLES, rows))
    means = centred[chosen].mean(axis=1)
    return statistics.fmean(case.is_wrong(case.answer_from(each), truth) for each in means)


def rows_for_promise(case: Selecting, sample: np.ndarray, truth: np.ndarray) -> int:
    """Return the fewest rows that keep the promise, for someone who knows the covariances."""
    noise = stats.multivariate_normal(cov=np.cov(sample.T)).rvs(10 * RESAMPLES, random_state=0)
    return math.ceil((np.quantile(case.worst_errors(noise, truth), CONFIDENCE) / case.margin) ** 2)


def trials(case: Selecting, truth: np.ndarray, seeds: range, **options) -> tuple:
    """Return the mean observations and seconds of an answer, and how many were wrong."""
    started = time.process_time()
    observations = wrong = 0
    for seed in seeds:
        answer, result = case.ask(seed=seed, **options)
        observations += sum(result.observations.values())
        wrong += case.is_wrong(answer, truth)
    return observations / len(seeds), (time.process_time() - started) / len(seeds), wrong


def _cell(observations: float, seconds: float, wrong: str = "") -> str:
    return f"{observations:,.0f} in {seconds:#.2g} s" + f", {wrong} wrong" * bool(wrong)


def measure(case: Selecting, seeds: range) -> list[str]:
    sample, seconds = reference(case)
    truth = np.array(case.exact_means or sample.mean(axis=0))
    print(case.title, "has means", truth.round(3), file=sys.stderr, flush=True)
    per_row = len(case.designs) * (BATCH if case.is_long_run else 1)
    guessed = GUESSED_RUN_LENGTH // BATCH if case.is_long_run else GUESSED_REPLICATIONS
    guess, enough = per_row * guessed, per_row * rows_for_promise(case, sample, truth)

    def sequential(**options) -> str:
        *cost, wrong = trials(case, truth, seeds, **options)
        return _cell(*cost, f"{wrong} of {len(seeds)}")

    case.ask(seed=0)  # Imports are not to be timed.
    published = case.published()
    return [
        case.title,
        sequential(),
        _cell(guess, guess * seconds, f"{guess_is_wrong(case, sample, truth, guessed):.0%}"),
        _cell(enough, enough * seconds),
        sequential(**published) if published else "",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=20)
    parser.add_argument("--studies", type=int, default=3, help="seeds for the whole study")
    parser.add_argument("--only", default="", help="run the cases whose title holds this text")
    options = parser.parse_args()
    rows = []
    for case in (case for case in CASES if options.only in case.title):
        rows.append(measure(case, range(1, options.trials + 1)))
        print(rows[-1], file=sys.stderr, flush=True)
    header = ["Problem", "seqsel", "The usual guess", "Fixed, same promise", "KN or KN++"]
    if rows:
        print_table("Observations and processor time for one answer", header, rows)
    if options.only in "A whole study":
        seeds = range(1, options.studies + 1)
        print_table("A whole study", whole_study.HEADER, whole_study.rows(seeds))


if __name__ == "__main__":
    main()
