"""SimPy models for `search` on a small budget. Each source of randomness has its own generator.

The method was shaped on those in `SHAPED_ON`. Those in `UNSEEN` were written once it was fixed.
Each `best` is where `python -m benchmarks.search_budgets --optima` ends, on long plain runs.
"""

import random
from collections.abc import Callable
from dataclasses import dataclass

import simpy

import seqsel


@dataclass(frozen=True)
class Model:
    """A problem whose objective is to be small. With a `limit`, that is its known `cost`."""

    run: Callable
    over: dict
    margin: float
    """Delta, or the difference in cost that counts as one."""
    best: tuple
    cost: Callable | None = None
    limit: seqsel.Limit | None = None

    @property
    def question(self) -> dict:
        if self.limit is None:
            return {"goal": "min", "delta": self.margin}
        return {"cost": self.cost, "subject_to": [self.limit]}


def generators(seed, count):
    return [random.Random(seed * count + number) for number in range(count)]


def department(seed, clerks, nurses, doctors, rooms, scanners):
    """Return the cost of staff and of waiting, for the 30 patients of a busy hour."""
    arrivals, needs = generators(seed, 2)
    env = simpy.Environment()
    desk, triage, staff, room, scanner = (
        simpy.Resource(env, count) for count in (clerks, nurses, doctors, rooms, scanners)
    )
    stays = []

    def use(resource, minutes):
        with resource.request() as turn:
            yield turn
            yield env.timeout(minutes)

    def patient(arrival, minutes, needs_scan):
        yield env.timeout(arrival)
        yield from use(desk, minutes[0])
        yield from use(triage, minutes[1])
        with room.request() as turn:
            yield turn
            yield from use(staff, minutes[2])
            if needs_scan:
                yield from use(scanner, minutes[3])
        stays.append(env.now - arrival)

    arrival = 0.0
    for _ in range(30):
        arrival += arrivals.expovariate(1 / 2)
        minutes = [needs.expovariate(1 / mean) for mean in (3, 7, 14, 18)]
        env.process(patient(arrival, minutes, needs.random() < 0.4))
    env.run()
    return sum(stays) + 25 * clerks + 40 * nurses + 70 * doctors + 20 * rooms + 90 * scanners


def help_line(seed, early, middle, late):
    """Return the share of three shifts' callers who were answered before they hung up."""
    arrivals, talks = generators(seed, 2)
    env = simpy.Environment()
    answered = []

    def caller(agents, talk, patience):
        with agents.request() as turn:
            yield turn | env.timeout(patience)
            answered.append(turn.triggered)
            if turn.triggered:
                yield env.timeout(talk)

    def shift(count, calls):
        agents = simpy.Resource(env, count)
        gaps = [arrivals.expovariate(calls / 30) for _ in range(calls)]
        needs = [(talks.expovariate(1 / 8), talks.expovariate(1)) for _ in range(calls)]
        for gap, (talk, patience) in zip(gaps, needs, strict=True):
            yield env.timeout(gap)
            env.process(caller(agents, talk, patience))

    for count, calls in ((early, 12), (middle, 36), (late, 22)):
        env.process(shift(count, calls))
    env.run()
    return sum(answered) / len(answered)


def warehouse(seed, reorder_at, batch):
    """Return the cost of 60 days of holding, ordering and lost sales, with uncertain lead times."""
    arrivals, sizes, leads = generators(seed, 3)
    env = simpy.Environment()
    stock = {"shelf": 60, "on order": 0}
    costs = []

    def delivery():
        stock["on order"] += batch
        costs.append(60)
        yield env.timeout(leads.uniform(2, 6))
        stock["on order"] -= batch
        stock["shelf"] += batch

    def customers():
        while True:
            gap = arrivals.expovariate(3)
            yield env.timeout(gap)
            wanted = sizes.randint(1, 5)
            sold = min(wanted, stock["shelf"])
            costs.append(0.25 * stock["shelf"] * gap + 9 * (wanted - sold))
            stock["shelf"] -= sold
            if stock["shelf"] + stock["on order"] <= reorder_at:
                env.process(delivery())

    env.process(customers())
    env.run(until=60)
    return sum(costs)


def assembly(seed, first, second, third, fitters):
    """Return the cost of buffers, fitters and time, for 40 parts through four failing machines."""
    machines = generators(seed, 4)
    env = simpy.Environment()
    buffers = [simpy.Store(env, size) for size in (first, second, third)]
    crew = simpy.Resource(env, fitters)

    def machine(number, rng):
        for part in range(40):
            if number:
                yield buffers[number - 1].get()
            minutes, chance, repair = rng.expovariate(1), rng.random(), rng.expovariate(1 / 4)
            yield env.timeout(minutes)
            if chance < 0.1:
                with crew.request() as turn:
                    yield turn
                    yield env.timeout(repair)
            if number < 3:
                yield buffers[number].put(part)

    for number, rng in enumerate(machines):
        env.process(machine(number, rng))
    env.run()
    return 10 * env.now + 6 * (first + second + third) + 25 * fitters


def ferry(seed, wait_up_to, leave_with, speed):
    """Return the cost of waiting and of fuel, on a ferry that leaves when it is full enough."""
    arrivals, tides = generators(seed, 2)
    env = simpy.Environment()
    quay = []
    costs = []

    def cars():
        while env.now < 600:
            yield env.timeout(arrivals.expovariate(1 / 6))
            quay.extend([env.now] * arrivals.randint(1, 7))

    def boat():
        while env.now < 600 or quay:
            due = env.now + wait_up_to
            while len(quay) < leave_with and env.now < due:
                yield env.timeout(min(3, due - env.now))
            costs.append(0.05 * sum(env.now - came for came in quay) + 30 + speed**2 / 100)
            quay.clear()
            yield env.timeout(tides.uniform(0.8, 1.2) * 1500 / speed)

    env.process(cars())
    env.process(boat())
    env.run()
    return sum(costs)


SHAPED_ON = {
    "emergency department": Model(
        department,
        {
            "clerks": range(1, 9),
            "nurses": range(1, 13),
            "doctors": range(1, 17),
            "rooms": range(1, 31),
            "scanners": range(1, 9),
        },
        margin=20,
        best=(3, 4, 6, 9, 3),
    ),
    "help line, with a limit": Model(
        help_line,
        dict.fromkeys(["early", "middle", "late"], range(1, 31)),
        margin=4,
        best=(3, 12, 6),
        cost=lambda early, middle, late: 5 * early + 4 * middle + 6 * late,
        limit=seqsel.Limit(at_least=0.9, tolerance=0.01),
    ),
    "warehouse": Model(
        warehouse, {"reorder_at": range(151), "batch": range(10, 201)}, margin=14, best=(47, 69)
    ),
}
UNSEEN = {
    "assembly line": Model(
        assembly,
        dict.fromkeys(["first", "second", "third"], range(1, 26)) | {"fitters": range(1, 5)},
        margin=10,
        best=(4, 4, 4, 2),
    ),
    "ferry": Model(
        ferry,
        {"wait_up_to": range(121), "leave_with": range(1, 101), "speed": range(10, 101)},
        margin=10,
        best=(42, 28, 29),
    ),
}
