"""What seqsel reads of SimPy's private attributes is there, and means what it did."""

import pytest
import simpy

from seqsel.instruments.environments import simpy_internals as internals


def sleeper(env):
    yield env.timeout(5)


CHECKS = {
    "Environment._now": lambda env: internals.clock(env) == 3,
    "Environment._queue": lambda env: (
        (timeout := env.timeout(2)) and internals.scheduled(env) == [(5, 1, 0, timeout)]
    ),
    "Environment._eid": lambda env: (
        [env.timeout(1), env.timeout(1)] and internals.next_serial_number(env) == 2
    ),
    "Timeout._delay": lambda env: internals.delay_of(env.timeout(2)) == 2,
    "Process._generator": lambda env: (
        internals.generator_of(env.process(generator := sleeper(env))) is generator
    ),
    "Condition._events": lambda env: (
        internals.events_of(env.any_of(events := (env.event(), env.event()))) == events
    ),
    "core.heappop, as called by Environment.step": lambda env: (
        callable(internals.core.heappop) and "heappop" in simpy.Environment.step.__code__.co_names
    ),
}


@pytest.mark.parametrize("name", CHECKS)
def test_simpy_still_has(name):
    assert CHECKS[name](simpy.Environment(initial_time=3)), f"SimPy's {name} has changed"
