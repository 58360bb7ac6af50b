"""A day in a minor injuries unit, with no thought of seqsel. docs/hospital.md uses it unchanged.

The doors are open for four shifts of three hours, and the last shift stays until all are treated.
Times are in minutes.
"""

import random

import simpy

SHIFT = 180
PATIENTS_AN_HOUR = [3, 8, 5, 3]
ROOMS = 8


def simulate_day(roster, demand=1.0):
    env, waits = simpy.Environment(), []
    rooms = simpy.PriorityResource(env, ROOMS)

    def patient():
        arrived = env.now
        with rooms.request(priority=1) as turn:
            yield turn
            waits.append(env.now - arrived)
            yield env.timeout(random.triangular(10, 50, 24))

    def doors(rate):
        closing = env.now + SHIFT
        while env.now + (gap := random.expovariate(rate / 60)) < closing:
            yield env.timeout(gap)
            env.process(patient())

    def shifts():
        closed = []
        for nurses, rate in zip(roster, PATIENTS_AN_HOUR, strict=True):
            # A room without a nurse is closed, as soon as its patient has left.
            while len(closed) < ROOMS - nurses:
                closed.append(rooms.request(priority=0))
            while len(closed) > ROOMS - nurses:
                closed[-1].cancel()
                rooms.release(closed.pop())
            env.process(doors(demand * rate))
            yield env.timeout(SHIFT)

    env.process(shifts())
    env.run()
    return {"wait": waits, "overtime": env.now - SHIFT * len(roster)}


if __name__ == "__main__":
    day = simulate_day(roster=[3, 3, 3, 3])
    print(f"{len(day['wait'])} patients; the longest wait was {max(day['wait']):.0f} minutes.")
