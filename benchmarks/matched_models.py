"""Ten SimPy models as beginners write them: one generator, drawn from wherever it is needed.

Each gives a cost that is to be small. The first eight are replications, and the last two long runs.
"""

import random
from random import expovariate, uniform

import numpy as np
import simpy

import seqsel


def clinic(seed, doctor_minutes):
    """Reception and a nurse for all, and a doctor for some. The global `random`."""
    env, stays = simpy.Environment(), []
    desk, nurses, doctor = simpy.Resource(env), simpy.Resource(env, 2), simpy.Resource(env)

    def patient():
        arrived = env.now
        with desk.request() as turn:
            yield turn
            yield env.timeout(random.expovariate(1 / 2))
        with nurses.request() as turn:
            yield turn
            yield env.timeout(random.expovariate(1 / 8))
        if random.random() < 0.35:
            with doctor.request() as turn:
                yield turn
                yield env.timeout(random.expovariate(1 / doctor_minutes))
        stays.append(env.now - arrived)

    def arrivals():
        while env.now < 180:
            env.process(patient())
            yield env.timeout(random.expovariate(1 / 6))

    env.process(arrivals())
    env.run()
    return sum(stays) / len(stays)


def callers(seed, agents):
    """Callers who hang up: the minutes waited, and five for each who is lost. `numpy.random`."""
    np.random.seed(seed)
    env, costs = simpy.Environment(), []
    lines = simpy.Resource(env, agents)

    def call():
        rang = env.now
        with lines.request() as answer:
            outcome = yield answer | env.timeout(np.random.exponential(3))
            costs.append(env.now - rang + 5 * (answer not in outcome))
            if answer in outcome:
                yield env.timeout(np.random.lognormal(1.8, 0.5))

    def arrivals():
        while True:
            yield env.timeout(np.random.exponential(0.7))
            env.process(call())

    env.process(arrivals())
    env.run(until=40)
    return sum(costs)


class Machine:
    def __init__(self, env, fitters, repair_hours):
        self.down = 0.0
        env.process(self.work(env, fitters, repair_hours))

    def work(self, env, fitters, repair_hours):
        while True:
            yield env.timeout(expovariate(1 / 30))
            broke = env.now
            with fitters.request() as fitter:
                yield fitter
                yield env.timeout(repair_hours * uniform(0.2, 1.8))
            self.down += env.now - broke


def machines(seed, repair_hours):
    """The hours that eight machines are down, with two fitters. `from random import`."""
    env = simpy.Environment()
    fitters = simpy.Resource(env, 2)
    shop = [Machine(env, fitters, repair_hours) for _ in range(8)]
    env.run(until=300)
    return sum(machine.down for machine in shop)


def stock(seed, reorder_at):
    """The daily cost of a stock with random lead times. An own `default_rng(seed)`."""
    rng, env = np.random.default_rng(seed), simpy.Environment()
    shop = {"level": 60, "on_order": 0, "cost": 0.0}

    def delivery(amount):
        yield env.timeout(rng.uniform(1, 4))
        shop["level"] += amount
        shop["on_order"] -= amount

    def customers():
        while True:
            yield env.timeout(rng.exponential(0.4))
            shop["level"] -= rng.poisson(4)

    def review():
        while True:
            yield env.timeout(1)
            shop["cost"] += max(shop["level"], 0) + 5 * max(-shop["level"], 0)
            if shop["level"] + shop["on_order"] <= reorder_at:
                shop["cost"] += 30
                shop["on_order"] += 30
                env.process(delivery(30))

    env.process(customers())
    env.process(review())
    env.run(until=60.5)
    return shop["cost"] / 60


def line(seed, buffers):
    """The time that four stations with buffers take for 30 parts. An own `Random(seed)`."""
    rng, env = random.Random(seed), simpy.Environment()
    stores = [simpy.Store(env), *(simpy.Store(env, size) for size in buffers), simpy.Store(env)]
    stores[0].items += range(30)

    def station(before, after, minutes):
        while True:
            part = yield before.get()
            yield env.timeout(rng.expovariate(1 / minutes))
            yield after.put(part)

    for place, minutes in enumerate([1.0, 1.1, 1.0, 0.9]):
        env.process(station(stores[place], stores[place + 1], minutes))
    env.run()
    return env.now


class Exponential:
    def __init__(self, mean, rng):
        self.mean, self.rng = mean, rng

    def sample(self):
        return self.rng.exponential(self.mean)


def priorities(seed, order):
    """The weighted wait of three classes. Distribution objects on an own `RandomState(seed)`."""
    rng, env, waits = np.random.RandomState(seed), simpy.Environment(), []
    doctors = simpy.PriorityResource(env, 2)
    gaps = [Exponential(mean, rng) for mean in (20, 12, 10)]
    treatments = [Exponential(mean, rng) for mean in (10, 7, 5)]

    def patient(kind):
        arrived = env.now
        with doctors.request(priority=order[kind]) as turn:
            yield turn
            waits.append((env.now - arrived) * (3, 2, 1)[kind])
            yield env.timeout(treatments[kind].sample())

    def arrivals(kind):
        while env.now < 200:
            yield env.timeout(gaps[kind].sample())
            env.process(patient(kind))

    for kind in range(3):
        env.process(arrivals(kind))
    env.run()
    return sum(waits) / len(waits)


def theatre(seed, booked_minutes):
    """A list of operations: minutes waited, and twice the overtime. `default_rng(base + seed)`."""
    rng, env, waits = np.random.default_rng(2024 + seed), simpy.Environment(), []
    surgeon = simpy.Resource(env)

    def patient(due):
        yield env.timeout(due + rng.uniform(0, 10))
        arrived = env.now
        with surgeon.request() as turn:
            yield turn
            waits.append(env.now - arrived)
            yield env.timeout(rng.lognormal(2.2, 0.4))
            if rng.random() < 0.15:
                yield env.timeout(rng.exponential(12))

    def emergencies():
        while env.now < 400:
            yield env.timeout(rng.exponential(90))
            env.process(patient(0))

    for slot in range(40):
        env.process(patient(slot * booked_minutes))
    env.process(emergencies())
    env.run()
    return (sum(waits) + 2 * max(0, env.now - 480)) / 40


def car_wash(seed, wash_minutes):
    """Minutes spent by drivers, who pass by a long queue at a cost. `random.seed(seed * 42)`."""
    random.seed(seed * 42)
    env, costs = simpy.Environment(), []
    bays = simpy.Resource(env, 2)

    def car():
        arrived = env.now
        if len(bays.queue) > random.randint(1, 5):
            costs.append(20)
            return
        with bays.request() as bay:
            yield bay
            yield env.timeout(random.triangular(0.5, 2, 1) * wash_minutes)
        costs.append(env.now - arrived)

    def arrivals():
        while env.now < 240:
            yield env.timeout(random.expovariate(1 / 3.5))
            env.process(car())

    env.process(arrivals())
    env.run()
    return sum(costs) / len(costs)


def bank(rng, minutes):
    """One long run of each customer's time with two tellers: M/M/2. The `rng` that is given."""
    env, stays = simpy.Environment(), []
    tellers = simpy.Resource(env, 2)

    def customer():
        arrived = env.now
        with tellers.request() as turn:
            yield turn
            yield env.timeout(rng.exponential(minutes))
        stays.append(env.now - arrived)

    def arrivals():
        while True:
            yield env.timeout(rng.exponential(1))
            env.process(customer())

    env.process(arrivals())
    return seqsel.observe(env, stays)


def rework(rng, faulty):
    """One long run of each job's time in a Jackson network with rework. The global `random`."""
    env, stays = simpy.Environment(), []
    lathe, bench = simpy.Resource(env), simpy.Resource(env)

    def job():
        arrived = env.now
        with lathe.request() as turn:
            yield turn
            yield env.timeout(random.expovariate(1 / 0.65))
        if random.random() < faulty:
            with bench.request() as turn:
                yield turn
                yield env.timeout(random.expovariate(1 / 2))
        stays.append(env.now - arrived)

    def arrivals():
        while True:
            yield env.timeout(random.expovariate(1))
            env.process(job())

    env.process(arrivals())
    return seqsel.observe(env, stays)
