"""`Auto(n0=...)` below its usual first stage is the user's choice, and is honoured."""

import math
import random

import pytest

import seqsel
from seqsel.models import Normal

FAR_APART = seqsel.grid(seqsel.replications(lambda seed, x: random.gauss(x, 1)), x=[10, 500])


def test_an_easy_race_ends_there():
    result = seqsel.select(FAR_APART, goal="min", delta=5, seed=1, procedure=seqsel.Auto(n0=6))
    assert result.observations == {"x=10": 6, "x=500": 6}


def test_so_does_a_loose_what_if():
    result = seqsel.what_if(FAR_APART, precision=5, seed=1, procedure=seqsel.Auto(n0=6))
    assert result.observations == {"x=10": 6, "x=500": 6}


@pytest.mark.parametrize("n0", [1, 6])
def test_the_promise_holds_on_normal_output(n0):
    trials = 60
    systems = [Normal(mean=1), Normal(), Normal(), Normal()]
    question = {"goal": "max", "delta": 1, "iid": True, "crn": False, "procedure": seqsel.Auto(n0)}
    right = sum(seqsel.select(systems, seed=seed, **question).best == 0 for seed in range(trials))
    assert right >= 0.95 * trials - 3 * math.sqrt(trials * 0.95 * 0.05)


def test_output_that_has_not_varied_yet_is_still_waited_for():
    rare = seqsel.grid(seqsel.replications(lambda seed, p: random.random() < p), p=[0.01, 0.05])
    result = seqsel.select(rare, goal="min", delta=0.03, seed=1, procedure=seqsel.Auto(n0=2))
    assert result.best == "p=0.01"
    assert result.stage > 100
