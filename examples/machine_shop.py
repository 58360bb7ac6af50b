"""A week in a machine shop with breakdowns: a plain script, with no thought of seqsel.

Times are in hours. docs/scripts.md chooses REPAIRERS with one command.
"""

import random

import simpy

RANDOM_SEED = 42
MACHINES = 12
REPAIRERS = 1
HOURS_TO_FAILURE = 10
HOURS_TO_REPAIR = 2
HOURS = 168
WAGE = 40
EARNINGS_OF_A_MACHINE_HOUR = 100

hours_worked = []


def machine(env, crew):
    while True:
        uptime = random.expovariate(1 / HOURS_TO_FAILURE)
        hours_worked.append(min(uptime, HOURS - env.now))
        yield env.timeout(uptime)
        with crew.request() as repairer:
            yield repairer
            yield env.timeout(random.expovariate(1 / HOURS_TO_REPAIR))


if __name__ == "__main__":
    random.seed(RANDOM_SEED)
    env = simpy.Environment()
    crew = simpy.Resource(env, REPAIRERS)
    for _ in range(MACHINES):
        env.process(machine(env, crew))
    env.run(until=HOURS)

    profit = EARNINGS_OF_A_MACHINE_HOUR * sum(hours_worked) / HOURS - WAGE * REPAIRERS
    print(f"Repairers: {REPAIRERS}. Profit an hour: {profit:.0f}.")
