"""`extend=True` runs on only while the model is the same one."""

import itertools
from collections import deque
from functools import partial

import numpy as np
import pytest
import simpy

import seqsel
from seqsel.adapters import opening
from seqsel.instruments.environments import horizon

END = 600


class Shop:
    """An M/M/2 queue with a monitor that ticks on for ever."""

    def __init__(self, rng, arrivals="endless", driver="once"):
        self.rng, self.waits, self.rate, self.days = rng, [], 1.0, 0
        self.env = simpy.Environment()
        self.tills = simpy.Resource(self.env, 2)
        self.env.process(getattr(self, arrivals)())
        self.env.process(self.monitor())
        self.run = getattr(self, driver)

    def customer(self):
        came = self.env.now
        with self.tills.request() as turn:
            yield turn
            self.waits.append(self.env.now - came)
            yield self.env.timeout(self.rng.exponential(1.4))

    def monitor(self):
        while True:
            yield self.env.timeout(5)

    def arrive_while(self, goes_on, admits=lambda: True):
        while goes_on():
            yield self.env.timeout(self.rng.exponential(1 / self.rate)) | self.env.event()
            if admits():
                self.env.process(self.customer())

    def endless(self):
        return self.arrive_while(lambda: True)

    def up_to_the_end(self):
        return self.arrive_while(lambda: self.env.now < END)

    def closing_early(self):
        return self.arrive_while(lambda: self.env.now < 0.9 * END)

    def started_by_another(self):
        yield self.env.timeout(7)
        self.env.process(self.up_to_the_end())

    def counted(self):
        return self.arrive_while(partial(next, iter([True] * 2 * END), False))

    def turned_away(self):
        return self.arrive_while(lambda: True, lambda: self.env.now < END)

    def with_a_warm_up_timer(self):
        self.env.process(self.endless())
        yield self.env.timeout(END / 2)

    def with_long_stays(self):
        self.env.process(self.endless())
        while True:
            self.env.process(self.stay())
            yield self.env.timeout(50)

    def stay(self):
        yield self.env.timeout(0.8 * END)

    def once(self):
        self.env.run(END)

    def after_a_warm_up(self):
        self.advance(100)
        self.days = 0
        self.advance(END)

    def advance(self, until):
        self.env.run(until)

    def in_stretches(self):
        for until in range(100, END + 1, 100):
            self.env.run(until=until)
            print(f"at {self.env.now}")

    def by_hand(self):
        while self.env.peek() < END:
            self.env.step()

    def acting_daily(self):
        for day in range(1, 7):
            self.env.run(100 * day)
            self.rate = 1 + day % 2 / 10

    def acting_by_hand(self):
        while self.env.peek() < END:
            self.env.step()
            self.days += 1

    def day_by_day(self):
        for _ in range(2):
            self.one_day()

    def one_day(self):
        self.days += 1
        self.env.run(self.env.now + END / 2)

    def in_phases(self):
        self.env.run(200)
        self.rate = 1.2
        self.env.run(400)
        self.rate = 1.0
        self.env.run(END)


def waits(shop, **options):
    return seqsel.observe(shop.run, shop.waits, patience=5000, **options)


def queue_length(shop, **options):
    return seqsel.time_average(shop.run, shop.tills, every=10, **options)


def drained(adapter, extend=True, most=3000, **kind):
    """Return a shop's output, and what its adapter reported."""
    simulations = []
    with opening.told(opening.Opening(enrol=simulations.append)):
        output = adapter(Shop(np.random.default_rng(1), **kind), extend=extend)
        return list(itertools.islice(output, most)), simulations[0]


@pytest.mark.parametrize("adapter", [waits, queue_length])
@pytest.mark.parametrize(
    ("kind", "cause"),
    [
        ({"arrivals": "up_to_the_end"}, "process arrive_while() ends at time 60"),
        ({"arrivals": "closing_early"}, "process arrive_while() ends at time 54"),
        ({"arrivals": "started_by_another"}, "process arrive_while() ends"),
        ({"arrivals": "turned_away"}, "its output stops"),
        ({"driver": "acting_daily"}, "acting_daily() has code of its own"),
        ({"driver": "acting_by_hand"}, "acting_by_hand() has code of its own"),
        ({"driver": "day_by_day"}, "one_day() has code of its own"),
        ({"driver": "in_phases"}, "in_phases() has code of its own"),
    ],
)
def test_nothing_of_another_model_is_given(adapter, kind, cause):
    output, report = drained(adapter, **kind)
    assert output == drained(adapter, extend=False, **kind)[0]
    assert cause in report.ending
    assert "longer horizon, or use seqsel.replications()" in report.ending


@pytest.mark.parametrize("adapter", [waits, queue_length])
@pytest.mark.parametrize(
    "kind",
    [
        {},
        {"arrivals": "with_a_warm_up_timer"},
        {"arrivals": "with_long_stays"},
        {"driver": "after_a_warm_up"},
        {"driver": "in_stretches"},
        {"driver": "by_hand"},
    ],
)
def test_the_same_model_runs_on_as_if_it_had_no_horizon(adapter, kind):
    count = 1500 if adapter is waits else 250
    output, report = drained(adapter, most=count, **kind)
    shop = Shop(np.random.default_rng(1), **kind)
    shop.run = shop.env
    assert output == list(itertools.islice(adapter(shop), count))
    own, without = drained(adapter, extend=False, **kind)
    assert report.horizon == without.horizon == len(own) < count
    assert "extend=True" in without.ending


def test_arrivals_that_end_long_after_the_horizon_end_the_output():
    output, report = drained(queue_length, arrivals="counted")
    assert len(output) < 1.2 * 2 * END / 10
    assert "arrive_while() ends" in report.ending


def test_extend_is_not_advised_where_it_is_known_to_be_unsound():
    assert "extend=True" not in drained(waits, extend=False, driver="acting_daily")[1].ending


@pytest.mark.parametrize("workers", [None, 2])
def test_a_shift_in_the_output_stops_the_run_undecided(workers):
    def costs(rng, later):
        env, items = simpy.Environment(), []

        def days():
            while True:
                yield env.timeout(1)
                items.append(rng.normal(0 if env.now < 200 else later))

        env.process(days())
        return seqsel.observe(lambda: env.run(200), items, extend=True)

    question = {"delta": 0.01, "goal": "min", "procedure": seqsel.KN(), "seed": 1}
    with seqsel.Selection(seqsel.grid(costs, later=[0, -3]), workers=workers, **question) as run:
        result = run.run()
        assert run._live.placement.report(1).horizon == 199
    assert (result.status, result.observations["later=-3"]) == ("exhausted", 199)
    assert "its output shifts" in result.to_dict()["message"]


@pytest.mark.parametrize(
    ("before", "after", "count", "least", "most"),
    [(0.5, 0.5, 128, 0, 0.005), (0.9, 0.9, 128, 0, 0.005), (0.8, 0.3, 1000, 0.75, 1)],
)
def test_how_often_the_waits_of_a_queue_are_taken_to_shift(before, after, count, least, most):
    rng, trials, refused = np.random.default_rng(1), 1000 if before == after else 200, 0
    for _ in range(trials):
        service = rng.exponential(np.repeat([before, after], count))
        walk = np.cumsum(service - rng.exponential(size=2 * count))
        series = (walk - np.minimum.accumulate(np.minimum(walk, 0))).tolist()
        try:
            horizon.look_ahead(deque(series[:count]), iter(series[count:]), [], (None,))
        except horizon.ModelChanged:
            refused += 1
    low, high = (p + z * (p * (1 - p) / trials) ** 0.5 for p, z in ((least, -3), (most, 3)))
    assert low <= refused / trials <= high
