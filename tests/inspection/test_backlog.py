"""Those who are never served are not in the output, so the model's own queues are read."""

import inspect
import random
import re
from statistics import fmean

import numpy as np
import pytest
import simpy

import seqsel
from seqsel import Limit
from seqsel.instruments.environments import queues

WAIT = Limit(at_most=10, tolerance=2)


class Desk:
    """A job comes every 4 minutes and takes 10, so it needs 3 servers, and 4 for a wait of 10."""

    def __init__(self, rng, servers, style, gap=4, at_first=0, closes=float("inf")):
        self.rng, self.style, self.gap, self.closes = rng, style, gap, closes
        self.env = env = simpy.Environment()
        self.waits, self.pile, self.idle = [], [], servers
        self.staff = (simpy.Resource if style == "in turn" else simpy.PriorityResource)(
            env, servers
        )
        self.count, self.goods = simpy.Container(env), simpy.Store(env)
        stores = {"store": simpy.Store, "heap": simpy.PriorityStore, "filter": simpy.FilterStore}
        self.jobs = stores.get(style, simpy.Store)(env)
        self.has_workers = style in (*stores, "container")
        env.process(self.arrivals(at_first))
        for _ in range(servers * self.has_workers):
            env.process(self.worker())

    def arrivals(self, at_first):
        for _ in range(at_first):
            self.arrive()
        while self.env.now < self.closes:
            yield self.env.timeout(self.rng.expovariate(1 / self.gap))
            self.arrive()

    def arrive(self):
        now = self.env.now
        if self.style == "container":
            self.pile.append(now)
            self.count.put(1)
        elif self.has_workers:
            self.jobs.put((-now, now))
        else:
            self.env.process(self.called() if self.style == "events" else self.customer())

    def serve(self, came):
        self.waits.append(self.env.now - came)
        yield self.env.timeout(self.rng.expovariate(1 / 10))
        self.goods.put({"made": self.env.now})

    def customer(self):
        came, is_routine = self.env.now, self.rng.random() < 0.7
        how = {"newest": [-came], "classes": [is_routine]}.get(self.style, [])
        with self.staff.request(*how) as turn:
            yield turn  # The queue.
            yield from self.serve(came)

    def called(self):
        came = self.env.now
        if self.idle:
            self.idle -= 1
        else:
            self.pile.append(call := self.env.event())
            yield call
        yield from self.serve(came)
        if self.pile:
            self.pile.pop().succeed()
        else:
            self.idle += 1

    def worker(self):
        while True:
            if self.style == "container":
                yield self.count.get(1)
                came = self.pile.pop()
            elif self.style == "filter":
                _, came = yield self.jobs.get(lambda job: self.env.now - job[1] < 15)
            else:
                _, came = yield self.jobs.get()
            yield from self.serve(came)


def one_run(rng, servers, style="newest", where=None, **how):
    desk = Desk(random.Random(int(rng.integers(2**32))), servers, style, **how)
    return seqsel.observe(desk.env, desk.waits, where=where)


def day(seed, servers, style="newest", until=480, result=fmean, **how):
    desk = Desk(random.Random(seed), servers, style, **how)
    desk.env.run(until)
    return result(desk.waits)


def cheapest(system, servers, limit=WAIT, options=None, **how):
    options = {name: [value] for name, value in (options or {}).items()}
    systems = seqsel.grid(system, servers=servers, **options)
    costs = dict(zip(systems, servers, strict=True))
    return seqsel.cheapest(systems, cost=costs, subject_to=[limit], seed=1, **how)


def backlogs(result):
    return [text for text in result.warnings if "has a backlog" in text]


def line_of(text):
    lines, first = inspect.getsourcelines(Desk)
    return first + next(number for number, line in enumerate(lines) if text in line)


@pytest.fixture(autouse=True)
def floor(monkeypatch, low_floor):
    monkeypatch.setattr("seqsel.instruments.environments.clocks.FLOOR_EVENTS", 20_000)


def test_newest_first_is_called_overloaded_and_the_next_design_is_tried():
    result = cheapest(one_run, [1, 4])
    assert (result.best, result.warnings) == ("servers=4", [])
    reason = result.eliminations[0].reason
    assert f"`customer` (test_backlog.py:{line_of('# The queue.')})" in reason
    waiting, served = (
        int(n.replace(",", "")) for n in re.findall(r" ([\d,]+) (?:were|obs)", reason)
    )
    # 2.5 come in each service, with a variance of 2.5 + 2.5².
    assert waiting == pytest.approx(1.5 * served, abs=4 * (8.75 * served) ** 0.5)


def test_a_share_of_those_whom_priorities_let_through_does_not_pass():
    limit = Limit(at_most=60, share=0.6, tolerance=0.05)
    result = cheapest(one_run, [1, 4], limit, {"style": "classes"})
    assert result.best.startswith("servers=4")
    assert "were waiting" in result.eliminations[0].reason


@pytest.mark.parametrize(
    ("style", "place"),
    [("container", "`pile`"), ("heap", "`jobs`"), ("filter", "`jobs`"), ("events", "`called`")],
)
def test_a_backlog_that_may_not_be_of_the_customers_is_warned_of(style, place):
    result = cheapest(one_run, [1, 4], Limit(at_most=15, tolerance=2), {"style": style})
    [warning] = backlogs(result)
    assert warning.startswith(f"{result.best} has")
    assert place in warning


def test_with_where_the_question_may_be_of_those_who_are_served():
    result = cheapest(one_run, [1, 4], options={"where": lambda wait: wait < 20})
    assert result.best.startswith("servers=1")
    assert len(backlogs(result)) == 1


def test_a_model_that_runs_itself_is_read_too():
    def system(rng, servers):
        desk = Desk(random.Random(1), servers, "newest")
        return seqsel.observe(lambda: desk.env.run(10**9), desk.waits)

    assert cheapest(system, [1, 4]).best == "servers=4"


@pytest.mark.parametrize("style", ["in turn", "newest", "container", "heap", "events"])
@pytest.mark.parametrize("how", [{"gap": 2.7}, {"at_first": 500}], ids=["busy", "draining"])
def test_a_stable_queue_and_its_finished_goods_are_no_backlog(style, how):
    result = cheapest(one_run, [4], Limit(at_most=2000, tolerance=500), {"style": style, **how})
    assert (result.status, backlogs(result)) == ("selected", [])


def test_patients_with_long_stays_are_not_waiting():
    def ward(rng, servers):
        env, costs = simpy.Environment(), []

        def patient():
            costs.append(rng.exponential())
            yield env.timeout(1e7) | env.event()

        def admissions():
            while True:
                yield env.timeout(1)
                env.process(patient())

        env.process(admissions())
        return env, costs

    def month(seed, servers):
        env, costs = ward(np.random.default_rng(seed), servers)
        env.run(100)
        return fmean(costs)

    how = {"procedure": seqsel.Auto(n0=600)}
    long_run = cheapest(lambda rng, servers: seqsel.observe(*ward(rng, servers)), [1], **how)
    assert backlogs(long_run) == backlogs(cheapest(seqsel.replications(month), [1])) == []


@pytest.mark.parametrize("style", ["in turn", "store", "newest"])
def test_a_station_that_is_never_starved_has_its_throughput_taken_as_it_is(style):
    def system(rng, servers):
        desk = Desk(random.Random(1), servers, style)
        return seqsel.throughput(desk.env, lambda: len(desk.waits), every=30)

    result = cheapest(system, [1], Limit(at_least=2, tolerance=0.5))
    assert (result.status, result.warnings) == ("selected", [])


def test_a_level_does_not_show_a_backlog_elsewhere():
    def system(rng, servers):
        desk = Desk(random.Random(1), servers, "in turn")
        return seqsel.time_average(desk.env, lambda: desk.staff.count + rng.random(), every=30)

    assert len(backlogs(cheapest(system, [1]))) == 1


@pytest.mark.parametrize("style", ["in turn", "newest", "events", "store", "heap", "container"])
def test_those_left_at_closing_are_counted(style):
    limit = Limit(at_most=500, tolerance=50)
    [warning] = backlogs(cheapest(seqsel.replications(day), [1], limit, {"style": style}))
    left, everyone = map(int, re.search(r"(\d+) of (\d+) still waiting", warning).groups())
    # 120 come and 48 are served, both as Poisson counts, in each of 8 days.
    assert left == pytest.approx(72, abs=4 * (168 / 8) ** 0.5)
    assert everyone == pytest.approx(120, abs=4 * (120 / 8) ** 0.5)


def test_a_few_who_were_long_passed_over_matter():
    [warning] = backlogs(cheapest(seqsel.replications(day), [3], Limit(at_most=50, tolerance=5)))
    assert "passed over" in warning


@pytest.mark.parametrize(
    ("servers", "options"),
    [
        (3, {"style": "in turn"}),
        (3, {"style": "store"}),
        (4, {"style": "classes"}),
        (40, {"style": "store"}),
        (1, {"until": None, "closes": 480}),
    ],
    ids=["usual few", "usual few jobs", "usual few routine", "idle workers", "all served"],
)
def test_a_usual_closing_is_no_backlog(servers, options):
    limit = Limit(at_most=900, tolerance=100)
    assert backlogs(cheapest(seqsel.replications(day), [servers], limit, options)) == []


def test_a_days_throughput_is_taken_as_it_is_and_losers_get_no_warning():
    days = seqsel.replications(day)
    output = seqsel.grid(days, servers=[1, 2], style=["in turn"], result=[len])
    assert seqsel.select(output, goal="max", delta=5, seed=1).warnings == []
    waits = seqsel.grid(days, servers=[1, 4], style=["in turn"])
    assert seqsel.select(waits, goal="min", delta=5, seed=1).warnings == []


def test_a_script_is_told_its_own_line(tmp_path):
    (path := tmp_path / "shop.py").write_text(
        "import random, simpy\n"
        "servers, env, waits = 1, simpy.Environment(), []\n"
        "till = simpy.Resource(env, servers)\n"
        "def shopper(came):\n"
        "    yield env.timeout(came)\n"
        "    with till.request() as turn:\n"
        "        yield turn\n"
        "        waits.append(env.now - came)\n"
        "        yield env.timeout(1)\n"
        "for _ in range(40):\n"
        "    env.process(shopper(random.uniform(0, 10)))\n"
        "env.run(10)\n"
    )
    shop = seqsel.script(path, metric=lambda names: fmean(names["waits"]))
    [warning] = backlogs(cheapest(shop, [1]))
    assert "30 of 40 still waiting in `shopper` (shop.py:7)" in warning


@pytest.mark.parametrize(
    ("system", "options", "budget"),
    [
        (one_run, {"style": "container"}, 900),
        (one_run, {}, 900),
        (seqsel.replications(day), {}, 10),
    ],
    ids=["warned", "dropped", "replications"],
)
def test_workers_and_a_resumed_run_find_the_same(tmp_path, system, options, budget):
    serial = cheapest(system, [1, 4], options=options)
    assert backlogs(serial) or "were waiting" in serial.eliminations[0].reason
    on_workers = cheapest(system, [1, 4], options=options, workers=2)
    cut = cheapest(system, [1, 4], options=options, budget=budget, trace=tmp_path / "t")
    assert (cut.status, cut.warnings) == ("budget", [])
    assert "has a backlog" in " ".join(str(cut).split())
    systems = seqsel.grid(system, servers=[1, 4], **{k: [v] for k, v in options.items()})
    resumed = seqsel.resume(tmp_path / "t", systems, budget=10**6).run()
    for other in (on_workers, resumed):
        assert (other.best, other.warnings) == (serial.best, serial.warnings)
        assert list(map(str, other.eliminations)) == list(map(str, serial.eliminations))


def test_a_list_of_jobs_that_is_kept_on_the_environment_is_found():
    env = simpy.Environment()
    env.jobs = []

    def arrivals():
        while True:
            yield env.timeout(1.0)
            env.jobs.append(env.now)

    env.process(arrivals())
    env.run(until=50.5)
    assert [queue.length for queue in queues.read(env, {}, 0).values()] == [50]
