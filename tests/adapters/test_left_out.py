"""`observe` passes over what it is told to, and the result says how much."""

import math
import re
from itertools import count, islice

import pytest
import simpy

import seqsel


def listing(item, **how):
    env, items = simpy.Environment(), []

    def source():
        for number in count():
            yield env.timeout(1)
            items.append(item(number))

    env.process(source())
    return seqsel.observe(env, items, **how)


def race(item, workers=None, **how):
    def system(rng, mean):
        return listing(lambda number: item(number, rng.normal(mean)), **how)

    systems = seqsel.grid(system, mean=[0, 1])
    return seqsel.select(systems, goal="min", delta=0.5, seed=1, workers=workers)


def accounts(result):
    said = " ".join(str(result).split())
    return re.findall(r"Of the first [\d,]+ records of (\S+), (.*?) [\d,]+ \(([\d.]+)%\)", said)


@pytest.mark.parametrize("nothing", [None, math.nan])
def test_a_plain_missing_value_is_passed_over(nothing):
    values = listing(lambda n: nothing if n % 2 else float(n), missing="skip")
    assert list(islice(values, 50)) == list(range(0, 100, 2))


def test_a_record_without_the_metric_is_passed_over_and_a_whole_record_is_passed_on():
    def item(n):
        return {"n": n} if n % 2 else {"n": n, "wait": n}

    assert list(islice(listing(item, metric="wait", missing="skip"), 3)) == [0, 2, 4]
    assert list(islice(listing(item, missing="skip"), 3)) == [item(0), item(1), item(2)]


def test_a_metric_that_no_record_has_is_named_as_the_cause():
    with pytest.raises(seqsel.ModelError, match="Is the metric the right one"):
        next(listing(lambda n: {"wait": n}, metric="wiat", missing="skip", patience=50))


def test_missing_is_checked():
    with pytest.raises(seqsel.InputError, match="missing"):
        listing(float, missing="drop")


def test_the_share_that_was_skipped_is_stated_for_the_pick_alone():
    [(name, cause, share)] = accounts(race(lambda n, x: x if n % 4 else None, missing="skip"))
    assert (name, cause) == ("mean=0", 'missing="skip" passed over')
    assert float(share) == pytest.approx(25, abs=0.5)


def test_the_share_that_where_left_out_is_of_what_follows_the_warm_up_and_the_same_on_workers():
    how = {"where": lambda r: r[0] > 500 and r[0] % 5 == 0, "metric": 1, "after": 500}
    serial = race(lambda *record: record, **how)
    [(_, cause, share)] = accounts(serial)
    assert (cause, float(share)) == ("where= left out", pytest.approx(80, abs=0.5))
    on_workers = race(lambda *record: record, workers=2, **how)
    assert on_workers.to_dict()["notes"] == serial.to_dict()["notes"]


def test_the_share_of_records_that_lack_a_field_is_stated():
    def system(rng):
        def record(n):
            return {"cost": rng.random()} | ({} if n % 4 else {"wait": rng.random()})

        return listing(record, missing="skip")

    limit = seqsel.Limit("wait", at_most=1, tolerance=0.1)
    result = seqsel.cheapest({"one": system}, cost={"one": 1}, subject_to=[limit], seed=1)
    [(_, cause, share)] = accounts(result)
    assert (cause, float(share)) == ("'wait' had no value in", pytest.approx(75, abs=0.5))
