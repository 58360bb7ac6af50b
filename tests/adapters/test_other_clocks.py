"""A model gives the same output, readings and messages whatever type its clock has."""

from decimal import Decimal
from fractions import Fraction
from itertools import islice

import numpy as np
import pytest
import simpy

import seqsel
from seqsel.debugger import views
from seqsel.instruments import Patches
from seqsel.instruments.environments.clocks import Clocks
from seqsel.instruments.environments.watch import EnvironmentWatch

NEW_YEAR = np.datetime64("2025-01-01T00:00:00")


def seconds(count):
    return np.timedelta64(count, "s")


# The start, what makes a delay of so many ticks, and how the time 50 is written.
FLOAT = (0.0, float, "50")
CLOCKS = {
    "array": (0, lambda ticks: np.array([float(ticks)]), "50"),
    "matrix": (np.zeros((1, 1)), lambda ticks: np.array([[ticks]]), "50"),
    "float32": (0, np.float32, "50"),
    "Decimal": (Decimal(0), Decimal, "50"),
    "Fraction": (Fraction(0), Fraction, "50"),
    "timedelta64": (np.timedelta64(0, "ms"), seconds, "50"),
    "datetime64": (NEW_YEAR, seconds, "2025-01-01T00:00:50"),
    "datetime64, ns": (NEW_YEAR.astype("M8[ns]"), seconds, "2025-01-01T00:00:50"),
}
every_clock = pytest.mark.parametrize("clock", CLOCKS.values(), ids=list(CLOCKS))


class Desk:
    """An overloaded desk that takes the latest first, a pile of jobs, and a rare breakdown."""

    def __init__(self, clock):
        start, self.ticks, _ = clock
        self.env, self.sizes, self.jobs = simpy.Environment(start), [], []
        self.staff, self.rng = simpy.PriorityResource(self.env), np.random.default_rng(1)
        self.env.process(self.arrivals())
        self.env.process(self.breakdown())

    def arrivals(self):
        for number in range(10**9):
            yield self.env.timeout(self.ticks(2))
            self.jobs.append({"came": self.env.now, "shape": np.zeros(3)})
            self.env.process(self.customer(number))

    def customer(self, number):
        with self.staff.request(priority=-number) as turn:
            yield turn
            yield self.env.timeout(self.ticks(int(self.rng.integers(2, 6))))
            self.sizes.append(self.rng.normal())
            self.jobs.pop()

    def breakdown(self):
        yield self.env.timeout(self.ticks(9000))

    def run(self, length=50):
        self.env.run(self.env.timeout(self.ticks(length)))


def outputs(clock, runs_itself):
    start, ticks, _ = clock
    times = {"after": start + ticks(10), "cycle": ticks(60), "extend": True}
    for adapter in (
        lambda model, desk: seqsel.observe(model, desk.sizes, **times),
        lambda model, desk: seqsel.time_average(model, desk.staff, every=ticks(7), **times),
        lambda model, desk: seqsel.throughput(model, desk.sizes.__len__, every=ticks(7), **times),
    ):
        desk = Desk(clock)
        yield list(islice(adapter(desk.run if runs_itself else desk.env, desk), 30))


@every_clock
@pytest.mark.parametrize("runs_itself", [False, True])
def test_the_output_is_that_of_a_float_clock(clock, runs_itself):
    expected = list(outputs(FLOAT, runs_itself))
    assert all(expected)
    assert list(outputs(clock, runs_itself)) == [pytest.approx(each) for each in expected]


def reading(clock):
    desk, clocks = Desk(clock), Clocks()
    for drawn in (1, 64, 128, 256):
        clocks.due = drawn
        while len(desk.sizes) < drawn:
            desk.env.step()
        clocks.read(desk.env, drawn, {})
    return clocks.readings[-1]


@every_clock
def test_a_long_runs_timeouts_and_queues_are_read_alike(clock):
    expected = reading(FLOAT)
    assert max(expected.timeouts.values()) == 9000
    assert len(expected.queues) == 2
    assert reading(clock) == expected


def remark(clock):
    with Patches() as patches:
        watch = EnvironmentWatch(patches, counts_queues=True)
        Desk(clock).run(300)
    return watch.remark()


@every_clock
def test_what_a_replication_leaves_is_read_alike(clock):
    expected = remark(FLOAT)
    [[(_, rarity)]], [(left, passed_over, _)] = expected.timeouts.values(), expected.left.values()
    assert rarity == 9000 / 300
    assert left > passed_over > 0
    assert remark(clock) == expected


def test_a_plain_delay_on_a_calendar_is_in_the_calendars_unit():
    assert max(reading((NEW_YEAR.astype("M8[m]"), int, "")).timeouts.values()) == 9000 * 60


@every_clock
def test_messages_tell_the_time_as_the_model_does(clock):
    def system(rng):
        desk = Desk(clock)
        return seqsel.observe(desk.run, desk.sizes)

    result = seqsel.select([system, system], delta=0.01, goal="min", seed=1)
    assert f"own run ended at time {clock[2]}." in " ".join(str(result).split())
    (desk := Desk(clock)).run()
    assert f"paused at time {clock[2]};" in views.environment("A", desk.env)


@pytest.mark.parametrize(
    ("clock", "times", "message"),
    [
        (CLOCKS["datetime64"], {"every": 60}, "every must be a duration"),
        (CLOCKS["datetime64"], {"every": seconds(5), "after": 600}, "after must be a date"),
        (CLOCKS["timedelta64"], {"every": seconds(5), "cycle": 24}, "cycle must be a duration"),
        (FLOAT, {"every": seconds(5)}, "every must be a plain number"),
        (FLOAT, {"every": 5, "after": "noon"}, "after must be a time"),
        (CLOCKS["Decimal"], {"every": Decimal(-1)}, "every must be a positive number"),
    ],
)
def test_no_unit_of_time_is_guessed(clock, times, message):
    desk = Desk(clock)
    with pytest.raises(seqsel.InputError, match=message):
        next(seqsel.time_average(desk.env, desk.staff, **times))


@pytest.mark.parametrize("amount", [Decimal(3), Fraction(3), np.array([3.0])], ids=repr)
def test_a_level_may_be_of_those_types_too(amount):
    env = Desk(FLOAT).env
    levels = {"tank": simpy.Container(env, init=amount), "read": lambda: amount}
    assert next(seqsel.time_average(env, levels, every=5)) == {"tank": 3, "read": 3}


@pytest.mark.parametrize(
    ("name", "metric"),
    [("array", lambda wait: wait.item()), ("datetime64", lambda wait: wait / seconds(1))],
)
def test_a_metric_makes_numbers_of_recorded_times(name, metric):
    desk, times = Desk(CLOCKS[name]), []
    desk.env.timeout(desk.ticks(5)).callbacks.append(lambda _: times.append(desk.env.now - start))
    start = desk.env.now
    assert next(seqsel.observe(desk.env, times, metric=metric)) == 5
